"""The failure probability that the surrogates give, and how far it can be trusted."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from campaign.reliability.design_point import nearest_crossings
from campaign.reliability.kriging.gaussian_process import square_root
from campaign.reliability.kriging.integration import Mixture, Sample, adapt, resample
from campaign.reliability.kriging.limit_state import FittedLimitState, Prediction
from campaign.reliability.problem import allowance
from campaign.reliability.space import Array

_PATHS = 200
_MARGIN = 0.25
"""Of the tolerance. To stop at the first narrow interval is to pick one that is too narrow."""
_CHUNK = 2**14
"""Points that are judged at once."""


@dataclass(frozen=True)
class Points:
    """A few points that stand for a part of the sample."""

    z: Array
    weights: Array
    sureness: Array


@dataclass(frozen=True)
class SamplingPlan:
    """Where to sample."""

    mixture: Mixture
    modes: Array
    """Local design points `u`, the nearest first."""
    holds_mostly: bool
    """The sample is made for the rarer outcome."""


@dataclass(frozen=True)
class Assessment:
    pf: float
    integration: float
    """The half-width of the sampling's 95 % interval."""
    changes: Array
    """Of pf, for each of many functions that fit the runs."""
    margin: float
    """For errors of the surrogates that their own variance does not know of."""
    undecidable: tuple[float, float]
    """The probability that no run can decide, inside pf and outside it."""
    scatter: float
    """The change in pf if the solvers' scatter is real, and not noise."""
    doubtful: Points
    """Where the surrogates may have the sign of g wrong."""
    open: Points
    """Where it is undecidable."""

    @property
    def reach(self) -> Array:
        """How far below and above pf the errors reach that more runs or points would reduce."""
        low, high = np.quantile(self.changes, [0.025, 0.975])
        return np.hypot([min(low, 0), max(high, 0)], np.hypot(self.integration, self.margin))

    @property
    def interval(self) -> tuple[float, float]:
        below, above = np.maximum(self.reach, [-self.scatter, self.scatter]) + self.undecidable
        return float(max(self.pf - below, 0.0)), float(min(self.pf + above, 1.0))


def plan_sampling(fit: FittedLimitState, seed: int) -> SamplingPlan:
    rng, size = np.random.default_rng([seed, 3]), len(fit.problem.space.names)
    exact = not fit.surrogates
    pilot = Mixture.wide(size).draw(2**14 if exact else 2**11, rng)
    g = fit.g(pilot.u)
    holds_mostly = bool(np.average(g > 0, weights=pilot.weights) >= 0.5)
    modes = nearest_crossings(fit.g, pilot.u, g)

    def relevance(u: Array) -> Array:
        prediction = fit.judge(u)
        wrong = ndtr(-prediction.sureness)
        return np.where(prediction.fails == holds_mostly, 1 - wrong, wrong)

    rounds = 3 if exact or size >= 10 else 1
    return SamplingPlan(adapt(relevance, len(g), size, modes, rng, rounds), modes, holds_mostly)


def assess(
    fit: FittedLimitState, where: SamplingPlan, seed: int, count: int, tolerance: float
) -> Assessment:
    """From `count` points."""
    rng = np.random.default_rng([seed, 3, count])
    sample = where.mixture.draw(count, rng)
    parts = [fit.judge(sample.u[start : start + _CHUNK]) for start in range(0, count, _CHUNK)]
    prediction = Prediction(
        *map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True))
    )
    rare, error = sample.probability(prediction.fails == where.holds_mostly)
    pf = float(np.clip(rare if where.holds_mostly else 1 - rare, 0, 1))
    inside = sum(sample.probability(prediction.undecidable & prediction.fails))
    outside = sum(sample.probability(prediction.undecidable & ~prediction.fails))
    scatter, scatter_error = sample.probability(prediction.scattered - prediction.fails)
    scatter = float(np.sign(scatter) * max(abs(scatter) - scatter_error, 0))

    # Where the surrogates are sure of every point, the least sure ones are still worth a run.
    scale = max(1.0, np.partition(prediction.sureness, 64)[64])
    interest = np.sqrt(ndtr(-prediction.sureness / scale)) * ~prediction.undecidable
    interest = _balanced(interest, sample.weights, prediction.fails == where.holds_mostly)
    size = 256 if count < 2**14 else 512
    doubtful = _some(fit, sample, prediction, interest * bool(fit.surrogates), size, rng)
    left_open = _some(fit, sample, prediction, prediction.undecidable.astype(float), 256, rng)
    changes = _changes(fit, doubtful, rng) if len(doubtful.z) else np.zeros(1)
    lost = max((crashes.share for crashes in fit.crashes.values()), default=0.0)
    margin = _MARGIN * (1 + lost) * allowance(pf, min(tolerance, 0.1)) * bool(fit.surrogates)
    return Assessment(pf, error, changes, margin, (inside, outside), scatter, doubtful, left_open)


def _balanced(interest: Array, weights: Array, rare: NDArray[np.bool_]) -> Array:
    """Give half the interest to points as unlikely as the rare outcome, lest others swamp them."""
    if not rare.any():
        return interest
    rows, _ = resample(weights * rare, 64, np.random.default_rng(0))
    alike = interest * (weights <= 3 * weights[rows].max(initial=0))
    return interest + alike * (interest @ weights) / max(alike @ weights, 1e-100)


def _some(
    fit: FittedLimitState,
    sample: Sample,
    prediction: Prediction,
    interest: Array,
    count: int,
    rng: np.random.Generator,
) -> Points:
    rows, multiples = resample(sample.weights * interest, count, rng)
    z = fit.problem.space.correlate(sample.u[rows])
    return Points(z, sample.weights[rows] * multiples, prediction.sureness[rows])


def _changes(fit: FittedLimitState, points: Points, rng: np.random.Generator) -> Array:
    g, centre = fit.limit_state(points.z), fit.predict(points.z)
    paths = {}
    for name, surrogate in fit.surrogates.items():
        z, drawn = points.z[:, fit.responses[name].columns], []
        counts = np.diff(np.round(np.cumsum(surrogate.weights) * _PATHS).astype(int), prepend=0)
        caution = surrogate.caution(z)
        for member, count in zip(surrogate.members, counts, strict=True):
            x = member.basis(z)
            root = square_root(member.process.covariance(x))
            root *= member.caution((root**2).sum(axis=1))[:, None]
            errors = caution * (rng.standard_normal(((count + 1) // 2, root.shape[1])) @ root.T)
            errors = np.vstack([errors, -errors])[:count]
            drawn.append(member.warp.back(member.process.mean(x) + errors))
        paths[name] = rng.permutation(np.vstack(drawn))
    holds = [g(centre | {name: path[i] for name, path in paths.items()}) > 0 for i in range(_PATHS)]
    return (1.0 * (g(centre) > 0) - np.array(holds)) @ points.weights
