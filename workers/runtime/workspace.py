"""An attempt's own folder, and how a run's files pass from one attempt to the next.

Between attempts they lie in the run's *home*, which is changed only behind the claim's fence.
"""

import errno
import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

from storage import files
from storage.fence import discard
from storage.inbox import Claim

SUCCEEDED = ".exited-0"
"""Marks a folder whose program has ended by itself, and so writes no more."""
FAILURE = "failure.txt"
_PASSES = 5


class Workspace:
    def __init__(self, claim: Claim, group: str, key: str) -> None:
        self._claim, self._home = claim, claim.directory.run(group, key)
        self.folder = self._shared = claim.directory.attempt(group, key, claim.task)

    @property
    def on_scratch(self) -> bool:
        return self.folder != self._shared

    def inherit(self, unfinished: bool) -> bool:
        """Take over an earlier attempt's files: those of an `unfinished` program only if asked.

        The program of a worker that was given up may still be writing. So its files are copied,
        and it is left to write into files that nobody will read.
        """
        if not files.exists(self._home):
            return False
        if files.exists(self._home / SUCCEEDED):
            return self._claim.fence.move(self._home, self._shared)
        if unfinished:
            files.patiently(_snapshot, self._home, self._shared)
        self._claim.fence.remove(self._home)
        return unfinished

    def begin_afresh(self) -> None:
        self._claim.fence.remove(self._shared)
        files.patiently(self._shared.mkdir, parents=True, exist_ok=True)

    def move_to(self, scratch: str) -> None:
        """The empty folder stays, to show when the run last wrote something."""
        place = Path(os.path.expandvars(scratch)).expanduser()
        place.mkdir(parents=True, exist_ok=True)
        self.folder = Path(tempfile.mkdtemp(self._home.name, dir=place))

    def show_writing(self) -> None:
        if self.on_scratch:
            newest = max((stamp for stamp, _ in _stamps(self.folder).values()), default=0)
            os.utime(self._shared, ns=(newest, newest))

    def keep(self, failure: str = "") -> None:
        """Leave the files at home, for the user or for the next attempt."""
        if self.on_scratch:
            files.patiently(_snapshot, self.folder, self._shared)
            self.leave_scratch()
        if failure:
            text = f"{failure}\n".encode(errors="replace")
            self._claim.fence.write(self._shared / FAILURE, text, sync=False)
        self._claim.fence.move(self._shared, self._home)

    def leave_scratch(self) -> None:
        if self.on_scratch:
            discard(self.folder)
            self.folder = self._shared

    def drop(self) -> None:
        self.leave_scratch()
        self._claim.fence.remove(self._shared)

    def abandon(self) -> None:
        """Once the driver has taken the files home, only what was written since is left here."""
        self.leave_scratch()
        if not files.exists(self._claim.path):
            discard(self._shared)

    def require_room(self, probe: bool = False) -> None:
        """On a full disk no failure or output can be believed. Only a write shows a quota."""
        if not self.folder.is_dir():
            return
        if shutil.disk_usage(self.folder).free < 65536:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(self.folder))
        if probe:
            with tempfile.TemporaryFile(dir=self.folder) as file:
                file.write(bytes(65536))
                file.flush()
                os.fsync(file.fileno())


def _snapshot(source: Path, target: Path) -> None:
    """Copy, with the files' times, and again whatever changed meanwhile.

    The newest go first, so that no log can vouch for a checkpoint that was copied before it.
    """
    target.mkdir(parents=True, exist_ok=True)
    copied: dict[Path, tuple[int, int]] = {}
    for _ in range(_PASSES):
        if (stamps := _stamps(source)) == copied:
            return
        for path in sorted(stamps, key=stamps.__getitem__, reverse=True):
            if stamps[path] != copied.get(path):
                _copy(path, target / path.relative_to(source))
        copied = stamps


def _copy(path: Path, copy: Path) -> None:
    copy.parent.mkdir(parents=True, exist_ok=True)
    if path.is_dir() and not path.is_symlink():
        copy.mkdir(exist_ok=True)
    elif path.is_file() or path.is_symlink():
        copy.unlink(missing_ok=True)
        with suppress(FileNotFoundError):
            shutil.copy2(path, copy, follow_symlinks=False)


def _stamps(folder: Path) -> dict[Path, tuple[int, int]]:
    stamps = {}
    for path in folder.rglob("*"):
        with suppress(FileNotFoundError):
            found = path.lstat()
            stamps[path] = found.st_mtime_ns, found.st_size
    return stamps
