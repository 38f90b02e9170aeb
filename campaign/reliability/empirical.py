"""Statistics of a sample in which some values are known only to lie between two bounds."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special, stats

from campaign.reliability.space import Array

_TAIL = 0.025
"""Each side of a 95 % interval."""
_SLACK = 1e-11
"""The rounding of a product limit."""


def share_interval(surely: Any, possibly: Any, count: int) -> tuple[Array, Array]:
    """Clopper and Pearson's 95 % interval for a share, widened by the cases that are open."""
    low = special.betaincinv(np.maximum(surely, 1), count - surely + 1, _TAIL)
    high = special.betaincinv(possibly + 1, np.maximum(count - possibly, 1), 1 - _TAIL)
    return np.where(surely > 0, low, 0.0), np.where(possibly < count, high, 1.0)


@dataclass(frozen=True)
class Sample:
    """The bounds are equal where a value is known, and both infinite where its run failed.

    Estimates come from the runs that gave something. Intervals hold whatever the others hide.
    """

    low: Array
    high: Array

    @property
    def size(self) -> int:
        return len(self.low)

    @cached_property
    def exact(self) -> Array:
        """The values that are known, in order."""
        return np.sort(self.low[(self.low == self.high) & np.isfinite(self.low)])

    @cached_property
    def informative(self) -> Any:
        """Which runs gave a value or a bound."""
        return ~(np.isneginf(self.low) & np.isposinf(self.high))

    @cached_property
    def _bounds(self) -> tuple[Array, Array]:
        """The lower and the upper bounds of the censored values."""
        censored = self.informative & ~((self.low == self.high) & np.isfinite(self.low))
        return self.low[censored], self.high[censored]

    @property
    def censored(self) -> int:
        return len(self._bounds[0])

    @property
    def failed(self) -> int:
        return self.size - len(self.exact) - self.censored

    def _counts(self, levels: Any) -> tuple[Any, Any]:
        """How many informative values are surely, and how many possibly, at or below each level."""
        known = np.searchsorted(self.exact, levels, "right")
        low, high = map(np.sort, self._bounds)
        return known + np.searchsorted(high, levels, "right"), known + np.searchsorted(low, levels)

    def cdf(self, levels: Any) -> Array:
        """P[X <= level] by the product limit (Kaplan and Meier). NaN where the sample is silent."""
        surely, possibly = self._counts(levels)
        total = self.size - self.failed
        settled = np.where((surely == possibly) & (total > 0), surely / max(total, 1), np.nan)
        low, high = self._bounds
        if not (len(low) and np.isposinf(high).all()):
            return settled
        at_risk = total - np.arange(len(self.exact)) - np.searchsorted(np.sort(low), self.exact)
        survival = np.concatenate([[1.0], np.cumprod(1 - 1 / at_risk)])
        estimate = 1 - survival[np.searchsorted(self.exact, levels, "right")]
        return np.where((levels <= self.low.max()) | (estimate == 1), estimate, np.nan)

    def cdf_interval(self, levels: Any) -> tuple[Array, Array]:
        """95 % at each level. It assumes nothing of censored values and failed runs."""
        surely, possibly = self._counts(levels)
        return share_interval(surely, possibly + self.failed, self.size)

    def quantile(self, share: float) -> float:
        """Where the product limit reaches the share, or NaN if that is among censored values."""
        cdf = self.cdf(self.exact)
        reached, passed = self.exact[cdf >= share - _SLACK], self.exact[cdf > share + _SLACK]
        if not len(reached) or not self.cdf(np.nextafter(reached[0], -np.inf)) < share - _SLACK:
            return np.nan
        return float(reached[0] + passed[0]) / 2 if len(passed) else float(reached[0])

    def quantile_interval(self, share: float) -> tuple[float, float]:
        """95 %, from order statistics. A side is infinite if there are too few runs to bound it."""
        first, last = stats.binom.ppf([_TAIL, 1 - _TAIL], self.size, share).astype(int)
        low = np.concatenate([[-np.inf], np.sort(self.low)])
        high = np.concatenate([np.sort(self.high), [np.inf]])
        return float(low[first]), float(high[last])

    def levels(self, count: int) -> Array:
        """`count` levels that span the sample, from just below it: all its values if they fit."""
        values = np.unique(np.concatenate([self.exact, *self._bounds]))
        values = values[np.isfinite(values)]
        values = np.concatenate([np.nextafter(values[:1], -np.inf), values])
        if len(values) <= count:
            return np.pad(values, (0, count - len(values)), constant_values=np.nan)
        by_rank = values[np.linspace(0, len(values) - 1, count // 2).astype(int)]
        evenly = np.linspace(values[0], values[-1], count - count // 2)
        return np.sort(np.concatenate([by_rank, evenly]))

    def ranks(self) -> Array:
        """Of the informative values: how many lie surely below, less how many surely above."""
        low, high = self.low[self.informative], self.high[self.informative]
        below = np.searchsorted(np.sort(high), low)
        return (below + np.searchsorted(np.sort(low), high, "right") - len(low)).astype(float)

    def logarithm(self) -> "Sample | None":
        """The sample of the logarithms, if it has no value at or below zero."""
        if (self.high <= 0).any():
            return None
        with np.errstate(divide="ignore"):
            return Sample(np.log(np.maximum(self.low, 0)), np.log(self.high))

    def normal_fit(self) -> tuple[float, float, float] | None:
        """The most likely mean and sd, and the fit's largest distance from the product limit."""
        if len(self.exact) < 3 or not self.exact[-1] - self.exact[0] > 0:
            return None
        mean, sd = self.exact.mean(), self.exact.std()
        if self.censored:
            ends = (np.column_stack(self._bounds) - mean) / sd
            if (ends[:, 0] == ends[:, 1]).any():
                return None
            data = stats.CensoredData((self.exact - mean) / sd, interval=ends)
            shift, stretch = stats.norm.fit(data, loc=0.0, scale=1.0)
            mean, sd = mean + shift * sd, stretch * sd
        steps = np.concatenate([self.exact, np.nextafter(self.exact, -np.inf)])
        gaps = np.abs(self.cdf(steps) - special.ndtr((steps - mean) / sd))
        return float(mean), float(sd), float(np.fmax.reduce(gaps))


def partial_effects(numbers: Array, texts: Sequence[Array], y: Array) -> Array:
    """As `partial_correlations`, for the columns of numbers and then for inputs without an order.

    Such an input has no sign. Its figure is the root of the share that it explains of what the
    others leave, less what as many values would explain by chance.
    """
    blocks = [(codes[:, None] == np.unique(codes)[1:]) * 1.0 for codes in texts]
    found = partial_correlations(np.hstack([numbers, *blocks]), y)[: numbers.shape[1]].tolist()

    def variance_left(blocks: Sequence[Array]) -> float:
        design = np.column_stack([np.ones(len(y)), numbers, *blocks])
        if len(y) <= design.shape[1] or not np.isfinite(y).all():
            return np.nan
        design = design / np.linalg.norm(design, axis=0).clip(1e-300)
        weights, _, rank, _ = np.linalg.lstsq(design, y)
        return float(np.sum((y - design @ weights) ** 2) / (len(y) - rank))

    for index, block in enumerate(blocks):
        without = variance_left(blocks[:index] + blocks[index + 1 :])
        known = block.size and without > 1e-12 * np.var(y) > 0
        share = 1 - variance_left(blocks) / without if known else np.nan
        found.append(float(np.sqrt(np.maximum(share, 0))))
    return np.array(found)


def partial_correlations(x: Array, y: Array) -> Array:
    """Each column's correlation with y, once the other columns' linear effects are removed."""
    count, inputs = x.shape
    found = np.full(inputs, np.nan)
    data = np.column_stack([x, y])
    if count < inputs + 2 or not (np.ptp(data, axis=0) > 0).all():
        return found
    matrix = np.atleast_2d(np.corrcoef(data, rowvar=False))
    for column in range(inputs):
        pair, others = np.array([column, inputs]), np.delete(np.arange(inputs), column)
        cross = matrix[np.ix_(others, pair)]
        explained = cross.T @ np.linalg.lstsq(matrix[np.ix_(others, others)], cross)[0]
        left = matrix[np.ix_(pair, pair)] - explained
        if left.diagonal().min() > 1e-12:  # Otherwise the others leave nothing to explain.
            found[column] = np.clip(left[0, 1] / np.sqrt(left[0, 0] * left[1, 1]), -1, 1)
    return found
