"""Which inputs matter: tests of correlation, and stepwise regression."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from campaign.reliability.space import Array

_ROUNDING = 1e-16
"""A share of the variance that is left over by rounding alone."""


@dataclass(frozen=True)
class Tests:
    """Of one input against one response."""

    pearson: float
    pearson_p: float
    spearman: float
    spearman_p: float
    step: int | None
    """When it entered the stepwise regression, counted from 1."""
    adjusted_r2: float | None
    """Of the regression, once it had entered."""
    significant: bool
    """By any of the three."""


def screen(z: Array, y: Array, significance: float) -> list[Tests]:
    """The tests of each column of `z`. It needs at least three runs."""
    entered = stepwise(z, y, significance)
    steps = {column: step for step, column in enumerate(entered, 1)}
    found = []
    for column, values in enumerate(z.T):
        r, p = correlation(values, y)
        rank_r, rank_p = correlation(_ranks(values), _ranks(y))
        significant = min(p, rank_p) < significance or column in entered
        step, fit = steps.get(column), entered.get(column)
        found.append(Tests(r, p, rank_r, rank_p, step, fit, significant))
    return found


def correlation(x: Array, y: Array) -> tuple[float, float]:
    """Pearson's r, and its two-sided p by Student's t. What is constant has no correlation."""
    if np.ptp(x) == 0 or np.ptp(y) == 0:
        return 0.0, 1.0
    r, freedom = float(np.corrcoef(x, y)[0, 1]), len(y) - 2
    t = abs(r) * np.sqrt(freedom / max(1 - r**2, _ROUNDING))
    return r, float(2 * stats.t.sf(t, freedom))


def stepwise(z: Array, y: Array, significance: float) -> dict[int, float]:
    """The columns in the order that they enter a linear regression, with its adjusted R2.

    The best one enters for as long as it raises the adjusted R2 and passes the partial F-test.
    """
    count, entered = len(y), dict[int, float]()
    if np.ptp(y) == 0:
        return entered
    centred, y = z - z.mean(axis=0), (y - y.mean()) / np.linalg.norm(y - y.mean())

    def unexplained(columns: list[int]) -> float:
        fitted = centred[:, columns] @ np.linalg.lstsq(centred[:, columns], y)[0]
        return max(float(np.sum((y - fitted) ** 2)), _ROUNDING)

    before = 1.0
    for freedom in range(count - 2, max(count - 2 - z.shape[1], 0), -1):
        others = (column for column in range(z.shape[1]) if column not in entered)
        after, best = min((unexplained([*entered, column]), column) for column in others)
        f = (before - after) / (after / freedom)
        if f <= 1 or stats.f.sf(f, 1, freedom) >= significance:  # Adjusted R2 rises if F > 1.
            break
        entered[best], before = 1 - after * (count - 1) / freedom, after
    return entered


def _ranks(values: Array) -> Array:
    """Values that differ only by rounding are ties."""
    scale = np.ptp(values) or 1.0
    return stats.rankdata(np.round((values - values.min()) / scale, 8))
