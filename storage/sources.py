"""Where the files lie of runs that were not made in their own group's folder."""

import hashlib
import os
from dataclasses import dataclass, field
from pathlib import Path

from storage.directory import Directory
from storage.files import read_json

_SAMPLE = 1 << 16


@dataclass(frozen=True)
class Source:
    folder: str
    """From the campaign directory, so that both can be moved together."""
    identity: str
    """The group and key that it was first stored under, which its copies share."""
    files: dict[str, str] = field(default_factory=dict)
    """The fingerprints of an imported folder's files, as they were then."""
    table: str = ""
    """What listed an imported run, from the campaign directory too."""

    def is_held_by(self, files: dict[str, str]) -> bool:
        return self.files.items() <= files.items()


def relative(directory: Directory, path: Path) -> str:
    return os.path.relpath(path.resolve(), directory.root.resolve())


def fingerprints(folder: Path) -> dict[str, str]:
    """Of each file's size and both its ends, since a run's files can be very large."""
    found = {}
    for path in sorted(p for p in folder.iterdir() if p.is_file() and os.access(p, os.R_OK)):
        size = path.stat().st_size
        with path.open("rb") as file:
            head = file.read(_SAMPLE)
            file.seek(max(size - _SAMPLE, 0))
            found[path.name] = hashlib.sha256(b"%d %b" % (size, head + file.read())).hexdigest()[
                :12
            ]
    return found


class Sources(dict[str, Source]):
    """Those of one group, by key."""

    def __init__(self, directory: Directory, group: str) -> None:
        self._directory, self._group = directory, group
        self._path = directory.root / "sources" / f"{group}.json"
        super().__init__({key: Source(**s) for key, s in read_json(self._path, {}).items()})

    def save(self) -> None:
        if self or self._path.exists():
            self._directory.write_json(
                self._path, {key: vars(source) for key, source in self.items()}
            )

    def of(self, key: str) -> Source:
        own = self._directory.run(self._group, key).relative_to(self._directory.root)
        return self.get(key) or Source(str(own), f"{self._group}/{key}")

    def folder(self, key: str) -> Path | None:
        """The run's folder, if it was kept and still holds that run."""
        source = self.of(key)
        folder = (self._directory.root / source.folder).resolve()
        kept = folder.is_dir() and (not source.files or source.is_held_by(fingerprints(folder)))
        return folder if kept else None
