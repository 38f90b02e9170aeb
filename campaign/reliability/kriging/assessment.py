"""The failure probability that the surrogates give, and how far it can be trusted."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from campaign.reliability.design_point import nearest_crossings
from campaign.reliability.kriging import outliers
from campaign.reliability.kriging.integration import Mixture, adapt, resample
from campaign.reliability.kriging.limit_state import FittedLimitState, Prediction
from campaign.reliability.kriging.surrogate import PATHS
from campaign.reliability.problem import allowance
from campaign.reliability.space import Array

NEGLIGIBLE = 1e-10
"""A probability that is not worth runs. Below it, the answer is a bound."""
USEFUL_BOUND = 1e-3
"""Where no run shows a way to fail, a bound above this is no answer."""
FIRST_POINTS = 2**12
"""Enough to choose runs by."""
_MARGIN = 0.25
"""Of the tolerance. To stop at the first narrow interval is to pick one that is too narrow."""
_JUMP_CAUTION = 1.5
"""Multiplies the error where a response jumps, since its boundary has none of our shapes."""
_CHUNK = 2**14
"""Points that are judged at once."""


@dataclass(frozen=True)
class Points:
    """A few points that stand for a part of the sample."""

    z: Array
    weights: Array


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
    safe: bool
    """No function that fits the runs fails where runs can decide, and little is undecidable."""
    plan: SamplingPlan
    doubtful: Points
    """Where the surrogates may have the sign of g wrong."""
    open: Points
    """Where it is undecidable."""
    failures: Points
    seldom: float
    """What it may gain from outcomes of a scatter that few runs have had."""

    @property
    def none_in_sight(self) -> bool:
        return self.safe or self.pf < NEGLIGIBLE

    @property
    def surrogate_reach(self) -> Array:
        low, high = np.quantile(self.changes, [0.025, 0.975])
        return np.hypot([min(low, 0), max(high, self.seldom)], self.margin)

    @property
    def reach(self) -> Array:
        """How far below and above pf the errors reach that more runs or points would reduce."""
        return np.hypot(self.surrogate_reach, self.integration)

    @property
    def interval(self) -> tuple[float, float]:
        below, above = self.reach + self.undecidable
        return float(max(self.pf - below, 0.0)), float(min(self.pf + above, 1.0))


def plan_sampling(fit: FittedLimitState, seed: int) -> SamplingPlan:
    rng, size = np.random.default_rng([seed, 3]), len(fit.space.names)
    exact = not fit.modelled
    pilot = Mixture.wide(size).draw(2**14 if exact else 2**11, rng)
    g = fit.g(pilot.u)
    holds_mostly = bool(np.average(g > 0, weights=pilot.weights) >= 0.5)
    modes = nearest_crossings(fit.g, pilot.u, g)

    def relevance(u: Array) -> Array:
        prediction = fit.judge(fit.space.correlate(u))
        wrong = ndtr(-prediction.sureness)
        return np.where(prediction.fails == holds_mostly, 1 - wrong, wrong)

    rounds = 3 if exact or size >= 10 else 1
    mixture = adapt(relevance, len(g), size, modes, rng, rounds)
    if (fit.g(np.zeros((1, size)))[0] > 0) != holds_mostly:  # The rare outcome is at the centre.
        mixture = mixture.plus(
            Mixture(np.zeros((2, size)), np.array([0.5, 0.75]), np.ones(2) / 2), 0.5
        )
    return SamplingPlan(mixture, modes, holds_mostly)


def assess(
    fit: FittedLimitState, where: SamplingPlan, seed: int, count: int, tolerance: float
) -> Assessment:
    """From `count` points."""
    rng = np.random.default_rng([seed, 3, count])
    sample = where.mixture.draw(count, rng)
    z = fit.space.correlate(sample.u)
    parts = [fit.judge(z[start : start + _CHUNK]) for start in range(0, count, _CHUNK)]
    prediction = Prediction(
        *map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True))
    )
    rare, error = sample.probability(prediction.fails == where.holds_mostly)
    pf = float(np.clip(rare if where.holds_mostly else 1 - rare, 0, 1))
    inside = sum(sample.probability(prediction.undecidable & prediction.fails))
    outside = sum(sample.probability(prediction.undecidable & ~prediction.fails))
    decided = sample.probability(prediction.fails & ~prediction.undecidable)[0]

    # Where the surrogates are sure of every point, the least sure ones are still worth a run.
    scale = max(1.0, np.partition(prediction.sureness, 64)[64])
    interest = np.sqrt(ndtr(-prediction.sureness / scale)) * ~prediction.undecidable
    interest = _balanced(interest, sample.weights, prediction.fails == where.holds_mostly)
    size = 256 if count < 2**14 else 512
    doubtful = _some(z, sample.weights, interest * bool(fit.modelled), size, rng)
    left_open = _some(z, sample.weights, prediction.undecidable.astype(float), 256, rng)
    changes = _changes(fit, doubtful, rng) if len(doubtful.z) else np.zeros(1)
    lost = max((crashes.share for crashes in fit.crashes.values()), default=0.0)
    margin = _MARGIN * (1 + lost) * allowance(pf, min(tolerance, 0.1)) * bool(fit.modelled)
    # Runs that fail in a region may do so because of the very fire that traps people.
    regional = any(crashes.classifier for crashes in fit.crashes.values())
    safe = decided + max(changes.max(), 0) < NEGLIGIBLE
    safe &= inside + outside < (NEGLIGIBLE if regional else 0.9 * USEFUL_BOUND)
    safe &= bool(fit.responses) or not (decided and len(where.modes))  # Else it can be integrated.
    failures = _some(z, sample.weights, prediction.fails.astype(float), 4 * size, rng)
    return Assessment(
        pf,
        error,
        changes,
        margin,
        (inside, outside),
        bool(safe),
        where,
        doubtful,
        left_open,
        failures,
        outliers.seldom_seen(fit, pf),
    )


def precisely(
    fit: FittedLimitState, where: SamplingPlan, seed: int, tolerance: float
) -> Assessment:
    """With enough points that the sampling's error is a small part of what is allowed."""
    share, least, most = (0.2, 14, 17) if fit.modelled else (0.02, 16, 20)
    most -= int(np.log2(max(len(fit.space.names) / 8, 1)))
    for power in [*range(least, most, 2), most]:
        found = assess(fit, where, seed, 2**power, tolerance)
        if found.safe or found.integration <= share * max(
            allowance(found.pf, tolerance), *found.reach
        ):
            break
    return found


def _balanced(interest: Array, weights: Array, rare: NDArray[np.bool_]) -> Array:
    """Give half the interest to points as unlikely as the rare outcome, lest others swamp them."""
    if not rare.any():
        return interest
    rows, _ = resample(weights * rare, 64, np.random.default_rng(0))
    alike = interest * (weights <= 3 * weights[rows].max(initial=0))
    return interest + alike * (interest @ weights) / max(alike @ weights, 1e-100)


def _some(
    z: Array, weights: Array, interest: Array, count: int, rng: np.random.Generator
) -> Points:
    rows, multiples = resample(weights * interest, count, rng)
    return Points(z[rows], weights[rows] * multiples)


def _changes(fit: FittedLimitState, points: Points, rng: np.random.Generator) -> Array:
    g, centre = fit.limit_state(points.z), fit.predict(points.z)
    paths = {name: response.paths(points.z, rng) for name, response in fit.modelled.items()}
    holds = [g(centre | {name: path[i] for name, path in paths.items()}) > 0 for i in range(PATHS)]
    caution = _JUMP_CAUTION if any(response.jump for response in fit.modelled.values()) else 1
    return caution * (1.0 * (g(centre) > 0) - np.array(holds)) @ points.weights
