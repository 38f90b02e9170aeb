"""What this package needs of the campaign directory."""

from pathlib import Path
from typing import Protocol


class Files(Protocol):
    """Changes that raise, and change nothing, once another driver has taken over."""

    def write(self, path: Path, data: bytes) -> None: ...

    def remove(self, path: Path) -> bool: ...
