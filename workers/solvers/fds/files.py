"""The files that a deck reads, and where they go in a run's folder."""

import posixpath
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path, PurePosixPath

from workers.inputs.errors import InputError
from workers.inputs.settings import File


@dataclass(frozen=True)
class Files:
    files: Sequence[File]
    home: PurePosixPath
    """The template's folder, from the study's."""

    @cached_property
    def contents(self) -> dict[str, bytes]:
        return {self._place(file): file.data for file in self.files}

    def include(self, path: str) -> bytes:
        if (data := self.contents.get(str(PurePosixPath(path)))) is None:
            raise InputError(f'"{path}" will not be in the run\'s folder. Add it to files')
        if re.search(rb"\{\{.*\}\}", data):
            raise InputError(f'"{path}" has variables, but only the template is filled in')
        return data

    def relocated(self, deck: str) -> str:
        """The deck's text, with each path to one of the files as it is in the run's folder."""
        places = {posixpath.normpath(file.path): self._place(file) for file in self.files}

        def moved(match: re.Match[str]) -> str:
            place = places.get(posixpath.normpath(self.home / match[0].replace("\\", "/")))
            return place if place and place != str(PurePosixPath(match[0])) else match[0]

        return (
            re.sub(r"""(?<=['"])[^'"\n]*[/\\][^'"\n]*(?=['"])""", moved, deck) if places else deck
        )

    def _place(self, file: File) -> str:
        """Under the template's folder. One from elsewhere keeps only its name."""
        path = PurePosixPath(file.path)
        place = path.relative_to(self.home) if path.is_relative_to(self.home) else path
        return file.name if place.is_absolute() or ".." in place.parts else str(place)


def put(folder: Path, files: Mapping[str, bytes]) -> None:
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)
