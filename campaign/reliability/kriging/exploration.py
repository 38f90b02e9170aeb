"""Runs that no surrogate chooses: the start design, and scouts for failure regions far out."""

import numpy as np
from scipy.spatial.distance import cdist

from campaign.reliability import combinations
from campaign.reliability.design_point import FARTHEST
from campaign.reliability.space import Array, Space

RADIUS = 4.5
"""Of the start design, in standard deviations. One of 2 gave 11 false stops in 140."""
SCOUT_RADIUS = 6.0
"""Far enough for a pf of 1e-7, and near enough that most solvers still run."""


def start_size(inputs: int) -> int:
    return max(8, 2 * inputs + 2) if inputs else 1


def start_design(
    space: Space, seed: int, count: int, known: Array, radius: float = RADIUS
) -> Array:
    """The origin, then each point of a ball that is farthest from those before and the `known`."""
    if not space.names:
        return np.zeros((0 if len(known) else 1, 0))
    rng, columns = np.random.default_rng([seed, 4]), space.continuous
    design = np.zeros((count, len(space.names)))
    if columns:
        u = ball(rng, 1024, len(columns), radius)
        u[0] = 0
        z = _continuous(space).correlate(u)
        gaps = cdist(z, known[-5000:, columns]).min(axis=1, initial=2 * FARTHEST)
        if gaps[0] > 1:
            gaps[0] = np.inf
        picks = farthest(z, gaps, count)
        design = design[: len(picks)]
        design[:, columns] = z[picks]
    return combinations.balanced(space, design, known, rng)


def farthest(z: Array, gaps: Array, count: int, apart: float = 1e-6) -> list[int]:
    """Rows of `z`, each with the largest gap to anything before it."""
    picks: list[int] = []
    while len(picks) < count and gaps.max() > apart:
        picks.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(z - z[picks[-1]], axis=1))
    return picks


def scouts(
    space: Space, runs: Array, distance: float, seed: int, count: int, worth: float
) -> Array:
    """Runs far out, in search of a failure region of which no run has shown a trace.

    Such a region is imagined as a half-space at this distance, in any direction. Each scout
    lies in the most of those that hold no run yet, and in at least the share `worth` of all.
    """
    if not space.continuous:
        return runs[:0]
    normals, reach = _reach(space, runs, seed)
    places = min(distance + 2.5, SCOUT_RADIUS) * normals[:256]
    inside = places @ normals[reach < distance].T > distance
    picks: list[int] = []
    while len(picks) < count and (hits := inside.sum(axis=1)).max() > worth * len(normals):
        picks.append(int(hits.argmax()))
        inside = inside[:, ~inside[picks[-1]]]
    found = np.zeros((len(picks), len(space.names)))
    found[:, space.continuous] = _continuous(space).correlate(places[picks])
    return combinations.balanced(space, found, runs, np.random.default_rng([seed, 5]))


def _continuous(space: Space) -> Space:
    return space.subspace([space.names[i] for i in space.continuous])


def ball(rng: np.random.Generator, count: int, size: int, radius: float) -> Array:
    u = rng.standard_normal((count, size))
    lengths = radius * rng.random((count, 1)) ** (1 / size)
    return u * (lengths / np.linalg.norm(u, axis=1, keepdims=True))


def shortfall(space: Space, runs: Array, point: Array) -> float:
    """By how much the runs fail to reach a point, in its direction."""
    runs, point = runs[:, space.continuous], point[space.continuous]
    radius = float(np.linalg.norm(point))
    return radius - float((runs @ point).max(initial=-np.inf)) / radius if radius else 0.0


def explored(space: Space, runs: Array, seed: int) -> float:
    """The distance at which nine in ten half-spaces hold a run."""
    return float(np.quantile(_reach(space, runs, seed)[1], 0.1)) if space.continuous else np.inf


def _reach(space: Space, runs: Array, seed: int) -> tuple[Array, Array]:
    """Directions in `u`, half of them of one or two inputs, and how far the runs go in each."""
    space, runs = _continuous(space), runs[:, space.continuous]
    rng, size = np.random.default_rng([seed, 5]), len(space.names)
    normals = rng.standard_normal((1024, size))
    normals[::2] *= rng.random((512, size)).argsort(axis=1) < rng.integers(1, 3, (512, 1))
    normals = normals @ space.cholesky
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    u = np.linalg.solve(space.cholesky, runs.T)
    outermost = u[:, np.argsort(-(u * u).sum(axis=0))[:2000]]
    return normals, (normals @ outermost).max(axis=1, initial=-FARTHEST)
