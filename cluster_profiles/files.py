"""What this package needs of the campaign directory."""

import uuid
from pathlib import Path
from typing import Protocol


class Files(Protocol):
    """Changes that raise, and change nothing, once another driver has taken over."""

    def write(self, path: Path, data: bytes, sync: bool = True) -> None: ...

    def remove(self, path: Path) -> object: ...


class Unfenced:
    """For a folder that no driver holds."""

    def write(self, path: Path, data: bytes, sync: bool = True) -> None:
        partial = path.with_name(f".{uuid.uuid4().hex}.partial")
        partial.write_bytes(data)
        partial.replace(path)

    def remove(self, path: Path) -> None:
        path.unlink(missing_ok=True)
