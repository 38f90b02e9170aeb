"""Files that are either whole or absent, whenever the writer dies."""

import gzip
import io
import json
import os
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np


class StoreError(Exception):
    """A campaign directory cannot be used as asked."""


def write(path: Path, data: bytes, scratch: Path | None = None) -> None:
    """Write, sync and rename. The partial file lies in `scratch`, or else beside the path."""
    partial = (scratch or path.parent) / f".{uuid.uuid4().hex}.partial"
    try:
        with partial.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except BaseException:
        partial.unlink(missing_ok=True)
        raise


def write_json(path: Path, value: Any) -> None:
    write(path, json.dumps(value, default=_plain).encode())


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def read_json(path: Path, default: Any) -> Any:
    try:
        return json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        return default
    except ValueError as error:
        raise StoreError(f"{path} is damaged: {error}") from None


def write_arrays(path: Path, header: Any, arrays: Mapping[str, "np.ndarray"]) -> None:
    """A JSON header and named arrays, as consecutive .npy records. Nothing is pickled.

    Large ones are gzipped, since a slice is NaN at most times.
    """
    import numpy as np

    buffer = io.BytesIO()
    buffer.write(json.dumps([header, list(arrays)], default=_plain).encode() + b"\n")
    for values in arrays.values():
        np.save(buffer, values, allow_pickle=False)
    data = buffer.getvalue()
    write(path, gzip.compress(data, 1) if len(data) > 20_000_000 else data)


def read_arrays(path: Path) -> tuple[Any, dict[str, "np.ndarray"]]:
    import numpy as np

    data = path.read_bytes()
    with io.BytesIO(gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data) as file:
        header, names = json.loads(file.readline())
        return header, {name: np.load(file, allow_pickle=False) for name in names}
