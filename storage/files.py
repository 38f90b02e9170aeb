"""Files that are either whole or absent, whenever the writer dies or the file server falters."""

import errno
import gzip
import io
import json
import logging
import math
import os
import time
import uuid
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

if TYPE_CHECKING:
    import numpy as np

P = ParamSpec("P")
T = TypeVar("T")

FULL = (errno.ENOSPC, errno.EDQUOT)
PASSING = (errno.ESTALE, errno.EIO, errno.ETIMEDOUT)
"""What a network file system says while its server restarts."""
PAUSES = (0.05, 0.2, 0.5, 1, 2, 4, 8, *[15] * 40)
"""Seconds between tries: ten minutes in all."""
_WORTH_A_WORD = 8


class StoreError(Exception):
    """A campaign directory cannot be used as asked."""


def patiently(function: Callable[P, T], *arguments: P.args, **options: P.kwargs) -> T:
    """Call it again, with back-off, while the file system has trouble that may pass."""
    pauses = iter(PAUSES)
    while True:
        try:
            return function(*arguments, **options)
        except Exception as raised:
            if (error := _passing(raised)) is None:
                raise
            if (pause := next(pauses, None)) is None:
                raise StoreError(
                    f"the file system keeps failing ({error}). Nothing stored is lost:"
                    " resume the campaign once it works again"
                ) from None
            if pause == _WORTH_A_WORD:
                logging.getLogger(__name__).warning("Waiting for the file system: %s", error)
            time.sleep(pause)


def _passing(error: BaseException | None) -> OSError | None:
    """A reader may have put it in its own words."""
    while error and not isinstance(error, OSError | StoreError):
        error = error.__cause__ or error.__context__
    return error if isinstance(error, OSError) and error.errno in PASSING else None


def write(path: Path, data: bytes, scratch: Path | None = None, sync: bool = True) -> None:
    """Write, sync and rename. The partial file lies in `scratch`, or else beside the path."""
    patiently(_write, path, data, scratch, sync)


def _write(path: Path, data: bytes, scratch: Path | None, sync: bool) -> None:
    partial = (scratch or path.parent) / f".{uuid.uuid4().hex}.partial"
    try:
        with partial.open("xb") as file:
            file.write(data)
            if sync:
                file.flush()
                os.fsync(file.fileno())
        try:
            partial.replace(path)
        except FileNotFoundError:
            partial.stat()  # It is the path's folder that is missing.
            path.parent.mkdir(parents=True, exist_ok=True)
            partial.replace(path)
    except BaseException:
        with suppress(OSError):
            partial.unlink()
        raise


def read(path: Path) -> bytes:
    return patiently(path.read_bytes)


def exists(path: Path) -> bool:
    return patiently(path.exists)


def matching(folder: Path, pattern: str) -> list[Path]:
    return patiently(lambda: list(folder.glob(pattern)))


def as_json(value: Any) -> bytes:
    return json.dumps(value, default=_plain).encode()


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def read_json(path: Path, default: Any) -> Any:
    try:
        return json.loads(read(path))
    except (FileNotFoundError, NotADirectoryError):
        return default
    except ValueError as error:
        raise StoreError(f"{path} is damaged: {error}") from None


def as_arrays(header: Any, arrays: Mapping[str, "np.ndarray"]) -> bytes:
    """A JSON header and named arrays, as consecutive .npy records. Nothing is pickled.

    Large ones are gzipped, since a slice is NaN at most times.
    """
    import numpy as np

    buffer = io.BytesIO()
    buffer.write(as_json([header, list(arrays)]) + b"\n")
    for values in arrays.values():
        np.save(buffer, values, allow_pickle=False)
    data = buffer.getvalue()
    return gzip.compress(data, 1) if len(data) > 20_000_000 else data


def read_arrays(path: Path) -> tuple[Any, dict[str, "np.ndarray"]]:
    data = read(path)
    with io.BytesIO(gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data) as file:
        header, names = json.loads(file.readline())
        return header, {name: _next_array(file) for name in names}


def _next_array(file: io.BytesIO) -> "np.ndarray":
    """As np.load, which spends most of its time on parsing the same few headers."""
    import numpy as np

    opening = file.read(10)
    shape, fortran, kind = _layout(opening + file.read(int.from_bytes(opening[8:], "little")))
    values = np.frombuffer(bytearray(file.read(math.prod(shape) * kind.itemsize)), kind)
    return values.reshape(shape, order="F" if fortran else "C")


@lru_cache(maxsize=256)
def _layout(header: bytes) -> Any:
    from numpy.lib.format import read_array_header_1_0, read_magic

    with io.BytesIO(header) as file:
        read_magic(file)
        return read_array_header_1_0(file)
