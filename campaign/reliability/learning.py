"""Where to run the models: first to fill the space, then where the answer is in doubt."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from campaign.reliability.assessment import Points
from campaign.reliability.belief import WIDTH, Belief
from campaign.reliability.crashes import Crashes
from campaign.reliability.design_point import FARTHEST
from campaign.reliability.space import Array, Space

RADIUS = 4.5
"""Of the start design, in standard deviations."""
_SCOUT_RADIUS = 6.0
_MATTERS = 0.3
"""A model gets no runs while it has less than this of an even share in the doubt."""


def start_size(inputs: int) -> int:
    return max(8, 2 * inputs + 2) if inputs else 1


def start_design(
    space: Space, seed: int, count: int, known: Array, radius: float = RADIUS
) -> Array:
    """The origin, then each point of a ball that is farthest from those before and the `known`."""
    size = len(space.names)
    if not size:
        return np.zeros((0 if len(known) else 1, 0))
    rng = np.random.default_rng([seed, 4])
    u = rng.standard_normal((1024, size))
    u *= radius * rng.random((1024, 1)) ** (1 / size) / np.linalg.norm(u, axis=1, keepdims=True)
    u[0] = 0
    z = space.correlate(u)
    gaps = cdist(z, known[-5000:]).min(axis=1, initial=2 * FARTHEST)
    if gaps[0] > 1:
        gaps[0] = np.inf
    return z[farthest(z, gaps, count)]


def farthest(z: Array, gaps: Array, count: int) -> list[int]:
    """Rows of `z`, each with the largest gap to anything before it."""
    picks: list[int] = []
    while len(picks) < count and gaps.max() > 1e-6:
        picks.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(z - z[picks[-1]], axis=1))
    return picks


def scouts(space: Space, runs: Array, beta: float, seed: int, count: int, worth: float) -> Array:
    """Runs far out, in search of a failure region of which no run has shown a trace.

    Such a region is imagined as a half-space a little beyond `beta`, in any direction. Each scout
    lies in the most of those that hold no run yet, and in at least the share `worth` of all.
    """
    normals, reach = _reach(space, runs, seed)
    distance = min(beta + 0.3, RADIUS)
    places = min(distance + 2.5, _SCOUT_RADIUS) * normals[:256]
    inside = places @ normals[reach < distance].T > distance
    picks: list[int] = []
    while len(picks) < count and (hits := inside.sum(axis=1)).max() > worth * len(normals):
        picks.append(int(hits.argmax()))
        inside = inside[:, ~inside[picks[-1]]]
    return space.correlate(places[picks])


def explored(space: Space, runs: Array, seed: int) -> float:
    """The distance at which nine in ten half-spaces hold a run."""
    return float(np.quantile(_reach(space, runs, seed)[1], 0.1))


def _reach(space: Space, runs: Array, seed: int) -> tuple[Array, Array]:
    """Directions in independent space, half of them of few inputs, and how far the runs go in each."""
    rng, size = np.random.default_rng([seed, 5]), len(space.names)
    normals = rng.standard_normal((1024, size))
    normals[::2] *= rng.random((512, size)).argsort(axis=1) < rng.integers(1, 3, (512, 1))
    normals = normals @ space.cholesky
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    u = np.linalg.solve(space.cholesky, runs.T)
    outermost = u[:, np.argsort(-(u * u).sum(axis=0))[:2000]]
    return normals, (normals @ outermost).max(axis=1, initial=-FARTHEST)


def crash_probes(crashes: Crashes, z: Array, weights: Array, count: int, worth: float) -> Array:
    """Runs on the edge of the region where runs fail, if more than `worth` is in doubt there."""
    chance = crashes.chance(z)
    stakes = weights * crashes.region(z) * (chance < 0.85)
    if crashes.classifier is None or stakes.sum() <= worth:
        return z[:0]
    covariance = crashes.classifier.covariance(z)
    picks = _greedy([(covariance, 0.1, stakes)], z, (stakes > 0) & ~crashes.near(z), count)
    return z[[row for _, row in picks]]


def refinements(
    belief: Belief, points: Points, counts: Mapping[str, int]
) -> list[tuple[str, Array]]:
    """Up to so many runs of each model whose uncertainty matters, the most useful first."""
    if not len(points.z):
        return []
    scale = max(1.3, float(np.quantile(points.sureness, 0.1)))
    stakes = points.weights * ndtr(-points.sureness / scale)
    stakes /= stakes.sum() + 1e-300
    shares, offers = _shares(belief, points.z), []
    for model, count in counts.items():
        own = {n: stakes * s for n, s in shares.items() if belief.responses[n].model == model}
        if sum(stake.sum() for stake in own.values()) < _MATTERS / len(counts):
            continue
        z = points.z[:, belief.columns(model)]
        allowed = np.abs(z).max(axis=1) < FARTHEST - 1
        if model in belief.crashes:
            allowed &= ~belief.crashes[model].near(z)
        terms = [
            (
                member.process.covariance(member.inputs(z)),
                member.process.kernel.noise,
                weight * own[n],
            )
            for n, surrogate in belief.surrogates.items()
            if n in own
            for member, weight in zip(surrogate.members, surrogate.weights, strict=True)
        ]
        offers += [(gain, model, z[row]) for gain, row in _greedy(terms, z, allowed, count)]
    return [(model, z) for _, model, z in sorted(offers, key=lambda offer: -offer[0])]


def _shares(belief: Belief, z: Array) -> dict[str, Array]:
    """Each response's share in the variance of g, at each point."""
    g, centre = belief.limit_state(z), belief.predict(z)
    squares = {}
    for name, response in belief.responses.items():
        if response.surrogate:
            _, low, high = response.band(z, WIDTH)
            with np.errstate(all="ignore"):
                change = np.abs(g(centre | {name: high}) - g(centre | {name: low}))
            squares[name] = np.clip(np.nan_to_num(change), 1e-100, 1e100) ** 2
    total = sum(squares.values())
    return {name: square / total for name, square in squares.items()}


def _greedy(
    terms: list[tuple[Array, float, Array]], z: Array, allowed: NDArray[np.bool_], count: int
) -> list[tuple[float, int]]:
    """Rows of `z` with their gains. Each removes the most variance, given those before it.

    A term is a process's covariance at `z`, its noise, and what is at stake at each point.
    """
    floors = [1e-6 * np.abs(c.diagonal()) + noise for c, noise, _ in terms]
    weights = [t[2] / (np.abs(t[0].diagonal()) + 1e-300) for t in terms]
    picks: list[tuple[float, int]] = []
    while len(picks) < count and allowed.any():
        gains = np.zeros(len(z))
        for (c, _, _), floor, weight in zip(terms, floors, weights, strict=True):
            gains += weight @ c**2 / (np.abs(c.diagonal()) + floor)
        best = int(np.argmax(np.where(allowed, gains, -1)))
        picks.append((float(gains[best]), best))
        allowed = allowed & (np.abs(z - z[best]).max(axis=1) > 1e-3)
        for (c, _, _), floor in zip(terms, floors, strict=True):
            c -= np.outer(c[best], c[best] / (abs(c[best, best]) + floor[best]))
    return picks
