"""Texts as numbers, so that a variable is an array of floats whatever its values are."""

import hashlib
from typing import Any

import numpy as np

_LEAST = 10**11
"""A code has twelve digits, which is what a run's key keeps of a value."""


def code(text: str) -> float:
    """It follows from the text alone, and is in stored runs' keys: it must never change."""
    digest = int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "big")
    return float(_LEAST + digest % (9 * _LEAST))


def coded(value: Any) -> Any:
    """A text or an array of them as codes, and a whole number as a float. All else stays."""
    if isinstance(value, str):
        return code(value)
    if isinstance(value, np.ndarray) and value.dtype.kind == "U":
        texts, places = np.unique(value, return_inverse=True)
        return np.array([code(text) for text in texts.tolist()])[places].reshape(value.shape)
    return float(value) if isinstance(value, int) else value
