"""Samples of the inputs: Latin hypercube, Sobol and plain random, and how many to take."""

import math
import warnings
from typing import Literal

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from campaign.reliability.space import Array, Space

Design = Literal["latin-hypercube", "sobol", "random"]


def tolerance_size(coverage: float, confidence: float) -> int:
    """The fewest runs whose extreme lies beyond the `coverage` fractile with this confidence."""
    return max(1, math.ceil(math.log1p(-confidence) / math.log(coverage) - 1e-9))


def draw(space: Space, count: int, design: Design, seed: int) -> dict[str, Array]:
    """`count` points. Except with Sobol, an uncorrelated variable's values follow from the seed
    and its name alone, so that a new variable leaves the other models' runs in use."""
    if not space.names:
        return {}
    if design == "sobol":
        with warnings.catch_warnings(action="ignore"):  # Any count will do, not only 2^n.
            shares = qmc.Sobol(len(space.names), rng=seed).random(count)
    else:
        streams = [np.random.default_rng([seed, *name.encode()]) for name in space.names]
        shares = np.column_stack([stream.random(count) for stream in streams])
        if design == "latin-hypercube":
            shares = (shares + np.column_stack([s.permutation(count) for s in streams])) / count
    u = ndtri(np.clip(shares, 1e-15, 1 - 1e-15))
    z = space.correlate(u)
    if design == "latin-hypercube":  # Each stratum keeps its one point, in the order of z.
        np.put_along_axis(z, np.argsort(z, axis=0), np.sort(u, axis=0), axis=0)
    return space.to_x(z)
