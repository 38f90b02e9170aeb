"""The numbers of a CFAST spreadsheet. Reading them is the largest part of a worker's own time."""

import io
import re

import numpy as np

from workers.inputs.settings import Array

_LOWEST, _HIGHEST = (np.frombuffer(cell, np.uint8) for cell in (b" 0.00000E+00", b"-0.99999E-99"))
_CELL = len(_LOWEST) + 1
_TENS = np.array([float(10**power) for power in range(23)])
"""Those that a float holds exactly, so that one multiplication or division rounds correctly."""


def read(body: bytes, columns: list[int]) -> Array:
    """These columns of whole lines. Raises ValueError."""
    if (numbers := _aligned(body, columns)) is not None:
        return numbers
    try:
        return np.loadtxt(io.BytesIO(body), delimiter=",", usecols=columns, ndmin=2, comments=None)
    except ValueError:  # Fortran leaves the E out of an exponent with three digits.
        mended = re.sub(rb"(\d)([-+]\d{3})", rb"\1E\2", body)
        return np.loadtxt(io.BytesIO(mended), delimiter=",", usecols=columns, ndmin=2)


def _aligned(body: bytes, columns: list[int]) -> Array | None:
    """The same numbers, several times sooner, if every cell stands in place as -0.12345E+03."""
    width, count = body.find(b"\n") + 1, max(columns, default=0) + 1
    if width < count * _CELL or len(body) % width:
        return None
    lines = np.frombuffer(body, np.uint8).reshape(-1, width)
    cells = lines[:, : count * _CELL].reshape(len(lines), count, _CELL)
    if (lines[:, -1] != ord("\n")).any() or (cells[:, :-1, -1] != ord(",")).any():
        return None
    if not np.isin(cells[:, -1, -1], list(b", \r\n")).all():
        return None
    text = cells[:, columns, :-1].transpose(2, 0, 1).copy()
    flat = text.reshape(len(text), -1)
    if not flat.size or (flat.min(axis=1) < _LOWEST).any() or (flat.max(axis=1) > _HIGHEST).any():
        return None
    negative, small = text[0] == ord("-"), text[9] == ord("-")
    if not ((negative | (text[0] == ord(" "))) & (small | (text[9] == ord("+")))).all():
        return None
    digits, power = _whole(text[3:8]), _whole(text[10:]) * (1 - 2 * small.astype(np.int32)) - 5
    numbers = digits * _TENS.take(power, mode="clip") / _TENS.take(-power, mode="clip")
    for row, column in np.argwhere(abs(power) >= len(_TENS)):
        numbers[row, column] = float(text[1:, row, column].tobytes())
    return np.negative(numbers, out=numbers, where=negative)


def _whole(digits: np.ndarray) -> np.ndarray:
    total = np.zeros(digits.shape[1:], np.int32)
    for digit in digits:
        total = 10 * total + (digit - ord("0"))
    return total
