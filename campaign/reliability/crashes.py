"""Where a solver's runs fail: in a region of its inputs, or here and there."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree
from scipy.special import betaln

from campaign.reliability.gaussian_process import Kernel, Process, condition
from campaign.reliability.space import Array

_MOST_RUNS = 200


@dataclass(frozen=True)
class Crashes:
    failed: Array
    """The failed runs' points."""
    classifier: Process | None
    """Positive where runs fail. None if chance explains the failures as well as any region."""

    @classmethod
    def fit(cls, z: Array, failed: NDArray[np.bool_]) -> "Crashes":
        if not z.shape[1]:
            return cls(z[failed], None)
        rows = np.concatenate(
            [
                np.flatnonzero(failed)[-_MOST_RUNS // 2 :],
                np.flatnonzero(~failed)[-_MOST_RUNS // 2 :],
            ]
        )
        side = np.where(failed[rows], 1.0, -1.0)
        fits = [condition(k, z[rows], np.zeros(len(rows)), side) for k in _kernels(z.shape[1])]
        process, evidence = max(fits, key=lambda fit: fit[1])
        by_chance = betaln((side > 0).sum() + 1, (side < 0).sum() + 1)
        return cls(z[failed], process if evidence > by_chance else None)

    def region(self, z: Array) -> NDArray[np.bool_]:
        """Where a run may well fail."""
        if self.classifier is None:
            return np.zeros(len(z), dtype=bool)
        return self.classifier.mean(z) > 0

    def near(self, z: Array) -> NDArray[np.bool_]:
        """Next to a run that has failed."""
        return KDTree(self.failed).query(z)[0] < 0.25


def _kernels(inputs: int) -> list[Kernel]:
    """For a half-space, for patches, and for a range of any one input."""
    lengths = [np.full(inputs, 1.0), np.full(inputs, 2.0), *(7 - 5.5 * np.eye(inputs))]
    kernels = [np.append(logs, [1.5, -7, -7, -3]) for logs in lengths]
    kernels.append(np.append(lengths[1], [-1, -0.5, -7, -3]))
    return [Kernel("matern52", logs) for logs in kernels]
