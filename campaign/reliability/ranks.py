"""The correlation of two normal scores that gives their variables a rank correlation."""

import math

import numpy as np
from scipy import optimize
from scipy.special import ndtr

from campaign.reliability.space import Marginal, Steps

_CLOSEST = 0.999
_GRID = np.linspace(-8, 8, 801)


def copula_correlation(a: Marginal | Steps, b: Marginal | Steps, rank: float) -> float | None:
    """None if discrete variables, with their tied ranks, cannot follow each other so closely."""
    first, second = (b, a) if isinstance(a, Steps) else (a, b)
    if not isinstance(second, Steps):
        return 2 * math.sin(math.pi * rank / 6)
    if not spearman(first, second, -_CLOSEST) < rank < spearman(first, second, _CLOSEST):
        return None
    return optimize.brentq(lambda r: spearman(first, second, r) - rank, -_CLOSEST, _CLOSEST) * bool(
        rank
    )


def spearman(a: Marginal | Steps, b: Steps, correlation: float) -> float:
    """Ties share the mean of their ranks."""
    ends = np.union1d(_GRID, a.edges) if isinstance(a, Steps) else _GRID
    z, weights = (ends[1:] + ends[:-1]) / 2, np.diff(ndtr(ends))
    own = ndtr(a.to_z(a.to_x(z)) if isinstance(a, Steps) else z) - 0.5
    ranks = ndtr(b.middles) - 0.5
    passed = ndtr((correlation * z[:, None] - b.edges) / math.sqrt(1 - correlation**2))
    expected = ranks[0] + passed @ np.diff(ranks)
    variances = (weights @ own**2) * (b.probabilities @ ranks**2)
    return float(weights @ (own * expected) / math.sqrt(variances))
