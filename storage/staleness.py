"""Whether a study's files have been edited since the campaign took its copy of them."""

import os
import shlex
from difflib import SequenceMatcher
from pathlib import Path

from storage import studies
from storage.directory import Directory
from storage.files import StoreError, read_json
from storage.studies import StudyCopy

_ALIKE = 0.5
"""The share of its words by which a study beside a moved campaign is known for its own."""


def warnings(directory: Directory) -> list[str]:
    """Files that cannot be found say nothing: a campaign may be moved away from its study."""
    try:
        copy = studies.load(directory)
    except StoreError:
        return []
    if not (folder := _study_folder(directory, copy)):
        return []
    files = {copy.name: copy.data, **copy.files}
    changed = [name for name, data in files.items() if _differs(folder / name, data)]
    if not changed:
        return []
    study = folder / copy.name
    command = ["campaign", "run", os.path.relpath(study)]
    if directory.root.resolve() != (folder / f"{study.stem}.campaign").resolve():
        command += ["--dir", os.path.relpath(directory.root)]
    return [
        f"{' and '.join(changed)} {'has' if len(changed) == 1 else 'have'} changed since the"
        " campaign took its copy. Its results, `resume` and `retry` are of the earlier version."
        f" To take the edit in: {shlex.join(command)}"
    ]


def _study_folder(directory: Directory, copy: StudyCopy) -> Path | None:
    """Where it was, or else where it would be had it been moved or copied with the campaign."""
    root, home = directory.root.resolve(), copy.folder.resolve()
    was = read_json(directory.studies / "current.json", {}).get("campaign")
    if was == str(root) or (was is None and home in root.parents):
        return home if _content(home / copy.name) is not None else None
    folder = (root / os.path.relpath(home, was)).resolve() if was else root.parent
    found = _content(folder / copy.name) or b""
    ratio = SequenceMatcher(None, found.split(), copy.data.split()).quick_ratio()
    return folder if ratio >= _ALIKE else None


def _differs(path: Path, data: bytes) -> bool:
    found = _content(path)
    return found is not None and found.replace(b"\r\n", b"\n") != data.replace(b"\r\n", b"\n")


def _content(path: Path) -> bytes | None:
    try:
        return path.read_bytes() if path.is_file() else None
    except OSError:
        return None
