"""A right to change a campaign that can be taken from a process while it sleeps.

The right is a folder of the holder's own. Each change is a rename into or out of that folder, so
the file system itself refuses it once the folder has gone. No test comes before a write, and so
there is no moment between the two at which to fall asleep.
"""

import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from storage import files
from storage.files import StoreError, patiently

_NOTE = ".bound-for"
"""Beside a folder that is passing through: where it is to go."""


class Superseded(StoreError):
    """This process has lost its lock or its claim, and can change nothing any more."""


@dataclass(frozen=True)
class Fence:
    folder: Path
    root: Path

    def check(self) -> None:
        """Spares work that could not be saved. Safety does not rest on it."""
        if not files.exists(self.folder):
            raise Superseded(f"another driver has taken over {self.root}")

    def write(self, path: Path, data: bytes, sync: bool = True) -> None:
        with self._explained():
            files.write(path, data, self.folder, sync)

    def remove(self, path: Path) -> bool:
        """A file or a folder. False if there was none."""
        taken = self._new_name()
        if found := self._take(path, taken):
            discard(taken)
        return found

    def move(self, source: Path, target: Path) -> bool:
        """False if there was no such folder. Whoever revokes this fence completes the move."""
        if not files.exists(source):
            return False
        taken = self._new_name()
        note = taken.with_suffix(_NOTE)
        self.write(note, bytes(target.relative_to(self.root)), sync=False)
        with self._explained():
            if found := self._take(source, taken, otherwise=target):
                self._deliver(note)
            patiently(note.unlink)
        return found

    def revoke(self, other: Path) -> None:
        """End another's right. Its folder is deleted too, since NFS follows a renamed one."""
        taken = self._new_name()
        if self._take(other, taken):
            with self._explained():
                for note in files.matching(taken, f"**/*{_NOTE}"):
                    self._deliver(note)
            discard(taken)

    def _new_name(self) -> Path:
        return self.folder / uuid.uuid4().hex

    def _take(self, path: Path, taken: Path, otherwise: Path | None = None) -> bool:
        try:
            patiently(path.rename, taken)
        except FileNotFoundError:
            self.check()
            return files.exists(taken)  # A try that reported an error may have worked.
        except OSError as error:
            if error.errno != errno.EXDEV and error.errno not in files.FULL:
                raise
            self.check()  # A full disk, or a link to another one, allows nothing better.
            if otherwise:
                path.rename(otherwise)
            else:
                discard(path)
        return True

    def _deliver(self, note: Path) -> None:
        if files.exists(taken := note.with_suffix("")):
            target = self.root / os.fsdecode(files.read(note))
            if not files.exists(target):
                patiently(target.parent.mkdir, parents=True, exist_ok=True)
                patiently(taken.rename, target)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except FileNotFoundError:
            self.check()
            raise


def discard(path: Path) -> None:
    """Delete what is this process's own, as far as it can be."""
    try:
        patiently(path.unlink, missing_ok=True)
    except OSError:
        shutil.rmtree(path, ignore_errors=True)
