"""The campaign's copies of its study and that study's files. Earlier versions are kept."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from storage.directory import Directory
from storage.files import StoreError, exists, matching, patiently, read, read_json

RULES = 2
"""Raised by each release that refuses studies which the one before it took."""
Aliases = dict[str, tuple[str, str]]
"""By a model's name and digest, those that its runs are kept under."""


@dataclass(frozen=True)
class StudyCopy:
    name: str
    data: bytes
    folder: Path
    """Where the original lay."""
    overrides: tuple[str, ...]
    files: dict[str, bytes]
    """By the path that the study gives."""
    rules: int = RULES
    """The edition of the checks that it passed."""
    aliases: Aliases = field(default_factory=dict)

    def hashes(self) -> dict[str, str]:
        files = {self.name: self.data, **self.files}
        return {name: hashlib.sha256(data).hexdigest() for name, data in files.items()}


def save(directory: Directory, copy: StudyCopy) -> None:
    hashes = copy.hashes()
    version = hashlib.sha256(repr((hashes, copy.overrides)).encode()).hexdigest()[:12]
    places = {}
    for name, data in {copy.name: copy.data, **copy.files}.items():
        outside = Path(name).is_absolute() or ".." in Path(name).parts
        places[name] = f"{version}/" + (
            f"{hashes[name][:8]}-{Path(name).name}" if outside else name
        )
        path = directory.studies / places[name]
        if not exists(path):
            directory.write(path, data)
    index = {
        "study": copy.name,
        "folder": str(copy.folder),
        "set": copy.overrides,
        "files": places,
        "rules": copy.rules,
        "aliases": copy.aliases,
        "campaign": str(patiently(directory.root.resolve)),
    }
    if read_json(directory.studies / "current.json", {}).get("files") != places:
        directory.remove_reports()
    directory.write_json(directory.studies / f"{version}.json", index)
    directory.write_json(directory.studies / "current.json", index)


def load(directory: Directory) -> StudyCopy:
    index = read_json(directory.studies / "current.json", None)
    if index is None:
        raise StoreError(f"{directory.root} has no study yet. Start it with: campaign run STUDY")
    return from_index(directory, index)


def versions(directory: Directory) -> list[dict[str, Any]]:
    """The index of each version, the latest first."""
    paths = sorted(matching(directory.studies, "*.json"), key=lambda p: -patiently(p.stat).st_mtime)
    indices = [read_json(path, None) for path in (directory.studies / "current.json", *paths)]
    return [index for at, index in enumerate(indices) if index and index not in indices[:at]]


def from_index(directory: Directory, index: dict[str, Any]) -> StudyCopy:
    try:
        files = {n: read(directory.studies / place) for n, place in index["files"].items()}
    except FileNotFoundError as error:
        raise StoreError(f"the campaign's copy of its study lacks {error.filename}") from None
    data = files.pop(index["study"])
    folder, overrides = Path(index["folder"]), tuple(index["set"])
    aliases = {key: (name, digest) for key, (name, digest) in index.get("aliases", {}).items()}
    return StudyCopy(index["study"], data, folder, overrides, files, index.get("rules", 1), aliases)


def overrides(directory: Directory) -> list[str]:
    return read_json(directory.studies / "current.json", {}).get("set", [])


def is_outdated(directory: Directory) -> bool:
    """Whether its study was checked by an earlier release's rules."""
    index = read_json(directory.studies / "current.json", None)
    return index is not None and index.get("rules", 1) < RULES
