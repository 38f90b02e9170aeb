"""Central composite designs."""

from itertools import combinations

import numpy as np

from campaign.reliability.space import Array

FULL_QUADRATIC = 6
"""The most inputs whose design tells every product of two inputs from the others."""


def central_composite(inputs: int) -> Array:
    """The centre, then axial points and corners on the unit sphere: 9 for 2 inputs, 25 for 4."""
    axes = np.vstack([np.eye(inputs), -np.eye(inputs)])
    corners = two_level(inputs) / np.sqrt(inputs) if inputs > 1 else axes / 2
    return np.vstack([np.zeros(inputs), axes, corners])


def two_level(inputs: int) -> Array:
    """Corners of the cube: all of them up to 4 inputs, and half for 5 and 6.

    For more it is a fraction of resolution IV, with fewer than 4 corners an input.
    """
    if inputs <= FULL_QUADRATIC:
        base = min(inputs, max(inputs - 1, 4))
        words = [*combinations(range(base), 1), tuple(range(base))]
    else:  # Products of an odd number of columns never alias an input with a product of two.
        base = (2 * inputs - 1).bit_length()
        words = [word for n in range(1, base + 1, 2) for word in combinations(range(base), n)]
    full = 1.0 - 2 * (np.arange(2**base)[:, None] >> np.arange(base) & 1)
    return np.column_stack([full[:, word].prod(axis=1) for word in words[:inputs]])
