"""The most likely failure, and each input's share in it."""

from collections.abc import Callable

import numpy as np

from campaign.reliability.space import Array, Space

Function = Callable[[Array], Array]
"""From points, a row each, to a value each."""

FARTHEST = 9.0
"""Standard deviations. The probability beyond is 1e-19."""
_STEPS = np.array([1.0, 0.5, 0.2, 0.05])


def design_point(space: Space, g: Function, seed: int = 0) -> tuple[Array | None, dict[str, float]]:
    """The point `z` of `g(z) = 0` that is nearest the origin, and the inputs' shares there.

    It is None, with no shares, if g has one sign everywhere.
    """

    def independent(u: Array) -> Array:
        return g(space.correlate(u))

    rng = np.random.default_rng([seed, 1])
    u = rng.standard_normal((4096, len(space.names))) * rng.uniform(0.5, 4, (4096, 1))
    found = nearest_crossings(independent, u, independent(u), iterations=40)
    if not len(found):
        return None, {}
    return space.correlate(found[0]), importance(space, independent, found[0])


def importance(space: Space, g: Function, u: Array) -> dict[str, float]:
    """The squared direction cosines of the limit state's normal at `u`, in normal scores."""
    normal = u if np.linalg.norm(u) > 0.05 else _linearise(g, u[None])[1][0]
    squares = np.linalg.solve(space.cholesky.T, normal) ** 2
    if not 0 < squares.sum() < np.inf:
        return {}
    return dict(zip(space.names, (squares / squares.sum()).tolist(), strict=True))


def nearest_crossings(g: Function, u: Array, values: Array, iterations: int = 10) -> Array:
    """The local design points of `g(u)`, nearest first, searched from a wide sample of it."""
    at_origin = g(np.zeros((1, u.shape[1])))[0]
    side = -1.0 if at_origin <= 0 else 1.0

    def beyond(points: Array) -> Array:
        return side * g(points)

    across = (values <= 0) != (at_origin <= 0)
    across &= ~np.isnan(values)
    starts = _spread(u[across] if across.any() else u[np.argsort(side * values)[:64]])
    points = _pull_in(beyond, starts)
    points = np.vstack([points, _pull_in(beyond, _descend(beyond, points, iterations) * 1.02)])
    points = points[(g(points) <= 0) != (at_origin <= 0)]
    radii = np.linalg.norm(points, axis=1)
    distinct: list[Array] = []
    for point in points[np.argsort(radii)][np.sort(radii) < FARTHEST]:
        if all(np.linalg.norm(point - other) > 1 for other in distinct):
            distinct.append(point)
    return np.reshape(distinct, (-1, u.shape[1]))


def _spread(u: Array, count: int = 12) -> Array:
    """Points near the origin, in directions that differ."""
    radii = np.maximum(np.linalg.norm(u, axis=1), 1e-9)
    directions, gaps, picks = u / radii[:, None], np.full(len(u), 2.0), []
    for _ in range(min(count, len(u))):
        picks.append(int(np.argmax(gaps / radii**3)))
        gaps = np.minimum(gaps, 1 - directions @ directions[picks[-1]])
    return u[picks]


def _pull_in(g: Function, u: Array) -> Array:
    """Move each point towards the origin, as far as g stays at or below zero."""
    inner, width = np.zeros(len(u)), 1.0
    for _ in range(3):
        width /= 16
        scales = inner[:, None] + width * np.arange(1, 17)
        across = g((scales[:, :, None] * u[:, None]).reshape(-1, u.shape[1])) <= 0
        across = across.reshape(scales.shape)
        inner += width * np.where(across.any(axis=1), across.argmax(axis=1), 15)
    return u * (inner + width)[:, None]


def _linearise(g: Function, u: Array) -> tuple[Array, Array]:
    count, size = u.shape
    offsets = np.vstack([np.zeros(size), 1e-4 * np.eye(size)])
    values = g((u[:, None] + offsets).reshape(-1, size)).reshape(count, -1)
    with np.errstate(invalid="ignore"):
        return values[:, 0], (values[:, 1:] - values[:, :1]) / 1e-4


def _descend(g: Function, u: Array, iterations: int) -> Array:
    """The Hasofer-Lind-Rackwitz-Fiessler iteration with a line search, from all points at once."""
    for _ in range(iterations):
        value, slope = _linearise(g, u)
        with np.errstate(all="ignore"):
            norm = np.linalg.norm(slope, axis=1)
            target = slope * (((slope * u).sum(axis=1) - value) / norm**2)[:, None]
            move = np.clip(np.nan_to_num(target - u, posinf=0, neginf=0), -FARTHEST, FARTHEST)
            trials = u[:, None] + np.append(_STEPS, 0)[:, None] * move[:, None]
            misses = np.abs(g(trials.reshape(-1, u.shape[1]))).reshape(len(u), -1)
            merit = np.linalg.norm(trials, axis=2) + 2 * misses / norm[:, None]
        best = np.nan_to_num(merit, nan=np.inf).argmin(axis=1)
        before, u = u, trials[np.arange(len(u)), best]
        if np.abs(u - before).max() < 0.02 / iterations:
            break
    return u
