"""Where to run the models: first to fill the space, then where the answer is in doubt."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from campaign.reliability.design_point import FARTHEST
from campaign.reliability.kriging.assessment import Points
from campaign.reliability.kriging.crashes import Crashes
from campaign.reliability.kriging.limit_state import WIDTH, FittedLimitState
from campaign.reliability.kriging.surrogate import Surrogate
from campaign.reliability.problem import Supports
from campaign.reliability.space import Array, Space

RADIUS = 4.5
"""Of the start design, in standard deviations."""
_SCOUT_RADIUS = 6.0
_EACH = 0.5
"""The weight of the points' own variances, beside that of their sum."""
_FEW = 4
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
    u = _ball(np.random.default_rng([seed, 4]), 1024, size, radius)
    u[0] = 0
    z = space.correlate(u)
    gaps = cdist(z, known[-5000:]).min(axis=1, initial=2 * FARTHEST)
    if gaps[0] > 1:
        gaps[0] = np.inf
    return z[farthest(z, gaps, count)]


def farthest(z: Array, gaps: Array, count: int, apart: float = 1e-6) -> list[int]:
    """Rows of `z`, each with the largest gap to anything before it."""
    picks: list[int] = []
    while len(picks) < count and gaps.max() > apart:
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


def nearest_to_failure(
    fit: FittedLimitState, supports: Mapping[str, Supports], seed: int
) -> list[tuple[str, Array]]:
    """A few runs of each model where g may be least, to test that it never reaches zero."""
    space = fit.problem.space
    u = _ball(np.random.default_rng([seed, 7]), 2048, len(space.names), _SCOUT_RADIUS)
    prediction = fit.judge(u)
    with np.errstate(all="ignore"):
        least = prediction.g - WIDTH * np.abs(prediction.g) / prediction.sureness
    z, runs = space.correlate(u[np.argsort(least)[:48]]), []
    for model in sorted({fit.responses[name].model for name in fit.surrogates}):
        own = z[:, fit.columns(model)]
        gaps = cdist(own, supports[model].z).min(axis=1)
        runs += [(model, own[row]) for row in farthest(own, gaps, _FEW, apart=0.7)]
    return runs


def _ball(rng: np.random.Generator, count: int, size: int, radius: float) -> Array:
    u = rng.standard_normal((count, size))
    lengths = radius * rng.random((count, 1)) ** (1 / size)
    return u * (lengths / np.linalg.norm(u, axis=1, keepdims=True))


def explored(space: Space, runs: Array, seed: int) -> float:
    """The distance at which nine in ten half-spaces hold a run."""
    return float(np.quantile(_reach(space, runs, seed)[1], 0.1))


def _reach(space: Space, runs: Array, seed: int) -> tuple[Array, Array]:
    """Directions in `u`, half of them of one or two inputs, and how far the runs go in each."""
    rng, size = np.random.default_rng([seed, 5]), len(space.names)
    normals = rng.standard_normal((1024, size))
    normals[::2] *= rng.random((512, size)).argsort(axis=1) < rng.integers(1, 3, (512, 1))
    normals = normals @ space.cholesky
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    u = np.linalg.solve(space.cholesky, runs.T)
    outermost = u[:, np.argsort(-(u * u).sum(axis=0))[:2000]]
    return normals, (normals @ outermost).max(axis=1, initial=-FARTHEST)


def uncensored(surrogate: Surrogate, seed: int, count: int) -> Array:
    """Runs around the few that gave a value, on the side where more are likely to."""
    data, rng = surrogate.data, np.random.default_rng([seed, 6, len(surrogate.data.y)])
    around = rng.choice(data.z[data.side == 0], 256)
    z = around + rng.standard_normal(around.shape) * 1.5 / np.sqrt(around.shape[1])
    z *= np.minimum(1, _SCOUT_RADIUS / np.linalg.norm(z, axis=1, keepdims=True))
    z = z[np.argsort(np.sign(data.side.sum()) * surrogate.mean(z))[:96]]
    return z[farthest(z, cdist(z, data.z).min(axis=1), count)]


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
    fit: FittedLimitState, points: Points, counts: Mapping[str, int], enough: float
) -> list[tuple[str, Array]]:
    """Up to so many runs of each model whose uncertainty matters, the most useful first.

    Beyond the first few, it leaves off once they remove the share `enough` of the variance.
    """
    if not len(points.z):
        return []
    scale = max(1.3, float(np.quantile(points.sureness, 0.1)))
    stakes = points.weights * ndtr(-points.sureness / scale)
    stakes /= stakes.sum() + 1e-300
    shares, offers = _shares(fit, points.z), []
    for model, count in counts.items():
        own = {n: stakes * s for n, s in shares.items() if fit.responses[n].model == model}
        if sum(stake.sum() for stake in own.values()) < _MATTERS / len(counts):
            continue
        z = points.z[:, fit.columns(model)]
        allowed = np.abs(z).max(axis=1) < FARTHEST - 1
        if model in fit.crashes:
            allowed &= ~fit.crashes[model].near(z)
        terms = [
            (
                member.process.covariance(member.basis(z)),
                member.process.kernel.noise,
                weight * own[n],
            )
            for n, surrogate in fit.surrogates.items()
            if n in own
            for member, weight in zip(surrogate.members, surrogate.weights, strict=True)
        ]
        offers += [(gain, model, z[row]) for gain, row in _greedy(terms, z, allowed, count)]
    offers.sort(key=lambda offer: -offer[0])
    needed = 1 + int((np.cumsum([gain for gain, _, _ in offers]) < enough).sum())
    return [(model, z) for _, model, z in offers[: max(needed, _FEW)]]


def _shares(fit: FittedLimitState, z: Array) -> dict[str, Array]:
    """Each response's share in the variance of g, at each point."""
    g, centre = fit.limit_state(z), fit.predict(z)
    squares = {}
    for name, response in fit.responses.items():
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
    """Rows of `z` that each remove the most variance, given those before, and what they remove.

    A term is a process's covariance at `z`, its noise, and what is at stake at each point.
    """
    floors = [1e-6 * np.abs(c.diagonal()) + noise for c, noise, _ in terms]
    sds = [np.sqrt(np.abs(c.diagonal()) + 1e-300) for c, _, _ in terms]
    picks: list[tuple[float, int]] = []
    while len(picks) < count and allowed.any():
        of_sum, of_each = np.zeros((2, len(z)))
        for (c, _, stakes), floor, sd in zip(terms, floors, sds, strict=True):
            observed = np.abs(c.diagonal()) + floor
            of_sum += (stakes / sd @ c) ** 2 / (stakes.sum() + 1e-300) / observed
            of_each += stakes / sd**2 @ c**2 / observed
        best = int(np.argmax(np.where(allowed, of_sum + _EACH * of_each, -1)))
        picks.append((float(of_each[best]), best))
        allowed = allowed & (np.abs(z - z[best]).max(axis=1) > 1e-3)
        for (c, _, _), floor in zip(terms, floors, strict=True):
            c -= np.outer(c[best], c[best] / (abs(c[best, best]) + floor[best]))
    return picks
