"""Sobol indices: the shares of a function's variance that its inputs cause."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import ndtri, rel_entr
from scipy.stats import qmc

from campaign.reliability.space import Array, Space


@dataclass(frozen=True)
class Indices:
    variables: tuple[str, ...]
    """One input, or several that are correlated and so have no share of their own."""
    first: float
    """The share of the variance that they cause alone."""
    total: float
    """With all their interactions."""


def normal_scores(count: int, dimension: int, seed: int | np.random.Generator) -> Array:
    """Independent standard normal points from a scrambled Sobol sequence. `count` is 2^k."""
    uniform = qmc.Sobol(dimension, rng=seed).random(count)
    return ndtri(uniform + 2.0**-31)


def sobol(
    function: Callable[[Array], Array], space: Space, seed: int = 0, count: int = 4096
) -> list[Indices]:
    """The indices of a function of normal scores, by Saltelli's and Jansen's estimators.

    Correlated inputs are taken as one group, since the variance splits only between independent
    groups. There are no indices if the function is constant, or unknown in places.
    """
    u = normal_scores(count, 2 * len(space.names), seed)
    a, b = map(space.correlate, np.hsplit(u, 2))
    groups, group_of = connected_components(space.correlation != 0)
    mixed = (np.where(group_of == group, b, a) for group in range(groups))
    values = np.array([function(a), function(b), *map(function, mixed)])
    if not np.isfinite(values).all() or np.ptp(values[:2]) == 0:
        return []
    at_a, at_b, *others = (values - values[:2].mean()) / values[:2].std()
    found = []
    for group, at_mixed in enumerate(others):
        names = tuple(space.names[i] for i in np.flatnonzero(group_of == group))
        total = min(float(np.mean((at_a - at_mixed) ** 2)) / 2, 1.0)
        first = float(np.clip(np.mean(at_b * (at_mixed - at_a)), 0, total))
        found.append(Indices(names, first, total))
    return found


def among_failures(
    space: Space, z: Array, weights: Array
) -> tuple[dict[str, float], dict[str, Array]]:
    """Each input's importance, and for a discrete one, each value's share of the failures.

    Importance is how far the failures' distribution of an input is from its own, by Kullback and
    Leibler. For normal scores and a plane limit state, that is about its share at the design point.
    """
    weights, shares = weights / weights.sum(), {}
    distances = (weights @ z) ** 2 / 2
    for i, steps in space.discrete.items():
        own = np.bincount(np.searchsorted(steps.edges, z[:, i]), weights, len(steps.levels))
        shares[space.names[i]], distances[i] = (
            own.astype(float),
            rel_entr(own, steps.probabilities).sum(),
        )
    distances = distances / (distances.sum() or 1)
    return dict(zip(space.names, distances.tolist(), strict=True)), shares
