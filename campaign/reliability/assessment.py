"""The failure probability that the surrogates give, and how far it can be trusted."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from campaign.reliability.belief import Belief, Verdict
from campaign.reliability.design_point import nearest_crossings
from campaign.reliability.gaussian_process import square_root
from campaign.reliability.integration import Mixture, Sample, adapt, resample
from campaign.reliability.space import Array

CAUTION = 1.5
"""Multiplies the surrogates' standard deviations, which take their hyperparameters as known."""
_PATHS = 200
_DOUBTFUL = 384


@dataclass(frozen=True)
class Doubt:
    """Points that stand for all those where the surrogates may have the sign of g wrong."""

    z: Array
    weights: Array
    sureness: Array


@dataclass(frozen=True)
class Assessment:
    pf: float
    integration: float
    """The half-width of the sampling's 95 % interval."""
    surrogates: tuple[float, float]
    """How far below and above pf the surrogates' 95 % interval reaches."""
    undecidable: tuple[float, float]
    """The probability that no run can decide, inside pf and outside it."""
    scatter: float
    """The change in pf if the solver's scatter is real, and not noise."""
    doubt: Doubt
    mixture: Mixture
    modes: Array
    """Local design points `u`, the nearest first."""

    @property
    def reducible(self) -> tuple[float, float]:
        """The interval without what more runs cannot narrow."""
        below, above = np.hypot(self.surrogates, self.integration)
        return max(self.pf - below, 0.0), min(self.pf + above, 1.0)

    @property
    def interval(self) -> tuple[float, float]:
        low, high = self.reducible
        low = min(low, self.pf + self.scatter) - self.undecidable[0]
        high = max(high, self.pf + self.scatter) + self.undecidable[1]
        return float(max(low, 0.0)), float(min(high, 1.0))


def assess(belief: Belief, seed: int, count: int, earlier: Assessment | None = None) -> Assessment:
    """From `count` points. With an `earlier` assessment, it samples where that one did."""
    rng = np.random.default_rng([seed, 3, count])
    if earlier:
        mixture, modes, holds_mostly = earlier.mixture, earlier.modes, earlier.pf < 0.5
    else:
        mixture, modes, holds_mostly = _survey(belief, rng)
    sample = mixture.draw(count, rng)
    verdict = belief.judge(sample.u)
    # The rarer outcome is the one that the sample is made for.
    rare, error = sample.probability(verdict.fails == holds_mostly)
    pf = float(np.clip(rare if holds_mostly else 1 - rare, 0, 1))
    doubt = _doubt(belief, sample, verdict, rng)
    changes, scatter = _changes(belief, doubt, rng)
    low, high = np.quantile(changes, [0.025, 0.975])
    inside = sum(sample.probability(verdict.undecidable & verdict.fails))
    outside = sum(sample.probability(verdict.undecidable & ~verdict.fails))
    spread = (float(max(-low, 0)), float(max(high, 0)))
    return Assessment(pf, error, spread, (inside, outside), scatter, doubt, mixture, modes)


def _survey(belief: Belief, rng: np.random.Generator) -> tuple[Mixture, Array, bool]:
    size = len(belief.problem.space.names)
    pilot = Mixture.wide(size).draw(2048 if belief.responses else 2**15, rng)
    g = belief.g(pilot.u)
    holds_mostly = bool(pilot.weights @ (g > 0) >= pilot.weights.sum() / 2)
    modes = nearest_crossings(belief.g, pilot.u, g)

    def relevance(u: Array) -> Array:
        verdict = belief.judge(u)
        doubtful = ndtr(-verdict.sureness / CAUTION)
        return np.where(verdict.fails == holds_mostly, 1 - doubtful, doubtful)

    rounds = 1 if belief.responses and size < 10 else 3
    return adapt(relevance, pilot, modes, rng, rounds), modes, holds_mostly


def _doubt(belief: Belief, sample: Sample, verdict: Verdict, rng: np.random.Generator) -> Doubt:
    sureness = verdict.sureness
    # Where the surrogates are sure of every point, the least sure ones are still worth a run.
    scale = max(CAUTION, np.partition(sureness, 64)[64])
    mass = sample.weights * np.sqrt(ndtr(-sureness / scale)) * ~verdict.undecidable
    if not belief.responses or not mass.sum() > 0:
        return Doubt(sample.u[:0], mass[:0], mass[:0])
    rows, multiples = resample(mass, _DOUBTFUL * max(1, min(len(mass) // 2**14, 2)), rng)
    z = belief.problem.space.correlate(sample.u[rows])
    return Doubt(z, sample.weights[rows] * multiples, sureness[rows])


def _changes(belief: Belief, doubt: Doubt, rng: np.random.Generator) -> tuple[Array, float]:
    """The change in pf for each of many functions that fit the runs, and that for the scatter."""
    if not len(doubt.z):
        return np.zeros(1), 0.0
    g, centre = belief.limit_state(doubt.z), belief.predict(doubt.z)
    paths = {}
    for name, response in belief.responses.items():
        if (surrogate := response.surrogate) is None:
            continue
        x, drawn = doubt.z[:, response.columns], []
        counts = np.diff(np.round(np.cumsum(surrogate.weights) * _PATHS).astype(int), prepend=0)
        for member, count in zip(surrogate.members, counts, strict=True):
            root = square_root(member.process.covariance(x))
            errors = rng.standard_normal(((count + 1) // 2, root.shape[1])) @ root.T
            errors = CAUTION * surrogate.surprise * np.vstack([errors, -errors])[:count]
            drawn.append(member.warp.back(member.process.mean(x) + errors))
        paths[name] = rng.permutation(np.vstack(drawn))
    fails = np.array(
        [~(g(centre | {n: p[i] for n, p in paths.items()}) > 0) for i in range(_PATHS)]
    )
    return fails @ doubt.weights - ~(g(centre) > 0) @ doubt.weights, 0.0
