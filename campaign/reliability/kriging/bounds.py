"""Where no failure is found: how likely one could be, for all that the runs and a sample show."""

import numpy as np
from scipy.special import ndtr

from campaign.reliability.empirical import share_interval
from campaign.reliability.kriging import exploration, learning
from campaign.reliability.kriging.limit_state import FittedLimitState

_BLOCK, _USUAL, _MOST = 2**16, 2**20, 2**24
"""Points at a time, in all, and in all where a target asks for more."""


def beyond_runs(fit: FittedLimitState, seed: int) -> float:
    """The probability of a half-space that the runs could have missed.

    Where a response has a trend, that is the one in which the margin is least.
    """
    distances = [np.inf]
    least = learning.least_safe(fit, seed)[0] if fit.modelled else None
    for response in (r for r in fit.responses.values() if r.columns):
        if least is not None and response.surrogate:
            short = exploration.shortfall(response.space, response.data.z, least[response.columns])
            distances.append(exploration.SCOUT_RADIUS - max(short, 0))
        else:
            distances.append(exploration.explored(response.space, response.data.z, seed))
    return float(ndtr(-min(distances)))


def by_sample(
    fit: FittedLimitState, seed: int, failing: bool, enough: float, target: float | None
) -> tuple[float, float, float]:
    """The share of plain random points that fail, or that hold, and its 95 % interval.

    Weighted points would find a failure far out sooner, but bound one near the centre less well.
    """
    rng, hits, count = np.random.default_rng([seed, 11]), 0, 0
    while True:
        g = fit.g(rng.standard_normal((_BLOCK, len(fit.space.names))))
        hits, count = hits + int(np.sum(~(g > 0) if failing else ~(g <= 0))), count + _BLOCK
        low, high = map(float, share_interval(hits, hits, count))
        wanted = _MOST if target and low < target < high else _USUAL
        if high <= enough or count >= wanted:
            return hits / count, low, high
