"""Where a solver's runs fail: in a region of its inputs, or here and there."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree
from scipy.special import betaln, ndtr

from campaign.reliability.kriging.gaussian_process import Kernel, Process, condition
from campaign.reliability.space import Array

_MOST_RUNS = 100
"""Of each outcome, for the classifier."""
_BENEFIT = 1.0
"""The log Bayes factor by which chance must beat a region to be believed."""
_POSSIBLE = 0.15
"""The chance of failing from which a point counts as in the region."""
_NEAR = 0.3
"""Standard deviations."""


@dataclass(frozen=True)
class Crashes:
    failed: Array
    """The failed runs' points."""
    share: float
    """Of all runs."""
    classifier: Process | None
    """Positive where runs fail. None if chance explains the failures better than any region."""

    @classmethod
    def fit(cls, z: Array, failed: NDArray[np.bool_]) -> "Crashes":
        groups = [np.flatnonzero(failed), np.flatnonzero(~failed)]
        rows = np.concatenate([_thinned(group) for group in groups])
        side = np.where(failed[rows], 1.0, -1.0)
        fits = [condition(k, z[rows], np.zeros(len(rows)), side) for k in _kernels(z.shape[1])]
        evidence = np.array([fit[1] for fit in fits])
        regional = np.logaddexp.reduce(evidence) - np.log(len(fits))
        by_chance = betaln((side > 0).sum() + 1, (side < 0).sum() + 1)
        best = fits[int(evidence.argmax())][0] if regional + _BENEFIT > by_chance else None
        return cls(z[failed], float(failed.mean()), best)

    def chance(self, z: Array) -> Array:
        """That a point is in the region where runs fail."""
        if self.classifier is None:
            return np.zeros(len(z))
        mean, sd = self.classifier.predict(z)
        return ndtr(mean / sd)

    def region(self, z: Array) -> NDArray[np.bool_]:
        return self.chance(z) > _POSSIBLE

    def near(self, z: Array) -> NDArray[np.bool_]:
        """Next to a run that has failed."""
        return KDTree(self.failed).query(z)[0] < _NEAR


def _thinned(rows: NDArray[np.int_]) -> NDArray[np.int_]:
    return rows[np.unique(np.linspace(0, len(rows) - 1, _MOST_RUNS).round().astype(int))]


def _kernels(inputs: int) -> list[Kernel]:
    """For patches of two sizes, for ranges of any one input, and for a half-space."""
    lengths = [np.full(inputs, 1.0), np.full(inputs, 2.0), *(7 - 5.5 * np.eye(inputs))]
    kernels = [np.append(logs, [1.5, -7, -7, -3]) for logs in lengths]
    kernels.append(np.append(lengths[1], [-1, -0.5, -7, -3]))
    return [Kernel("matern52", logs) for logs in kernels]
