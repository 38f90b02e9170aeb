"""One response of the runs that gave any: values, and bounds where a run ended first."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

from campaign.reliability.problem import Supports
from campaign.reliability.space import Array

TWINS, TWIN_STEP = 3, 0.01
"""Pairs of runs this many sd apart tell scatter from a kink, since only scatter parts them."""


@dataclass(frozen=True)
class Observations:
    """One response of the runs that gave any."""

    z: Array
    y: Array
    side: Array
    """0 where `y` is the value, +1 where the value is above it, and -1 where below."""
    rows: Any
    """Among the model's supports."""

    def take(self, rows: Any) -> "Observations":
        return Observations(self.z[rows], self.y[rows], self.side[rows], self.rows[rows])

    @property
    def flat(self) -> bool:
        return not np.ptp(self.y) > 1e-12 * np.abs(self.y).max()

    @property
    def scarcity(self) -> float:
        """Above 1 if there are too few values to tell a slope. Bounds say little of it."""
        return (self.z.shape[1] + 2) / max(int((self.side == 0).sum()), 1)

    @cached_property
    def rounding(self) -> float:
        """The step of which all values are multiples, as from a coarse output interval, or 0."""
        gaps = np.diff(np.unique(self.y[self.side == 0]))
        for step in gaps.min() / np.arange(1, 6) if len(gaps) > 3 else ():
            if step > 1e-6 * gaps.max() and np.allclose(
                gaps / step, (gaps / step).round(), 0, 1e-4
            ):
                return float(step)
        return 0.0

    @cached_property
    def twins(self) -> Any:
        """Pairs of rows with values, whose inputs are all but the same."""
        exact = np.flatnonzero(self.side == 0)
        pairs = np.column_stack(np.triu_indices(len(exact), 1))
        return exact[pairs[pdist(self.z[exact], "chebyshev") < 2 * TWIN_STEP]]

    @cached_property
    def digest(self) -> str:
        data = np.column_stack([self.z, self.y, self.side]).tobytes()
        return hashlib.sha256(data).hexdigest()[:16]


def observations(supports: Supports, response: str) -> Observations:
    """The runs that say anything of a response. An infinite value is beyond all finite ones."""
    low, high = supports.low[response], supports.high[response]
    side = np.isposinf(high).astype(float) - np.isneginf(low)
    y = np.where(side > 0, low, np.where(side < 0, high, low))
    usable = ~supports.failed & ~np.isnan(low) & ~np.isnan(high) & (np.isfinite(y) | (side != 0))
    between = usable & (side == 0)
    y[between] += (high[between] - low[between]) / 2
    finite = y[usable & np.isfinite(y)]
    y = np.clip(y, finite.min(), finite.max()) if len(finite) else np.sign(y) * 1e100
    if usable.any() and abs(side[usable].mean()) == 1:  # Bounds alone say only the weakest of them.
        y[:] = y[usable][np.argmin((side * y)[usable])]
    return Observations(supports.z, y, side, np.arange(len(y))).take(usable)
