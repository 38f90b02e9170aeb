"""Put each run's series on its group's one time grid: the multiples of a step."""

import math

import numpy as np

from storage.results import Data

MOST_STEPS = 1_000_000


def step_for(time: np.ndarray) -> float:
    """The run's own step if its times are multiples of one, or else a round and finer one."""
    gaps = np.diff(time)
    if not gaps.size:
        return 1.0
    typical = float(f"{np.median(gaps):.9g}")
    if _positions(time[:-1], typical) is not None:
        return typical
    return 10.0 ** math.floor(math.log10(min(typical / 2, np.ptp(time) / 500)))


def length(time: np.ndarray, step: float) -> int:
    return max(math.floor(time[-1] / step + 1e-3), 0) + 1


def grid(count: int, step: float) -> np.ndarray:
    return (np.arange(count) * step).round(12)


def resample(data: Data, time: np.ndarray, step: float) -> np.ndarray:
    """Series along their last axis, linear between their values and NaN outside them."""
    target = grid(length(time, step), step)
    values = np.full((*data.values.shape[:-1], len(target)), np.nan)
    if (positions := _positions(time, step)) is not None:
        values[..., positions] = data.values
        return values
    rows = data.values.reshape(-1, len(time))
    for row, out in zip(rows, values.reshape(-1, len(target)), strict=True):
        if (known := ~np.isnan(row)).any():
            own = time[known]
            inside = (target >= own[0] - step / 1000) & (target <= own[-1] + step / 1000)
            out[inside] = np.interp(target[inside], own, row[known])
    return values


def frames(values: np.ndarray, time: np.ndarray, step: float) -> dict[int, int]:
    """For one run's slice: which of its frames stands at each position of the grid."""
    present = np.flatnonzero(~np.isnan(values).all(axis=(1, 2)) & (time >= 0))
    nearest = np.minimum(np.rint(time[present] / step).astype(int), length(time, step) - 1)
    worst_first = np.argsort(-np.abs(time[present] - nearest * step), kind="stable")
    return {int(nearest[i]): int(present[i]) for i in worst_first}


def _positions(time: np.ndarray, step: float) -> np.ndarray | None:
    """Where the times stand on the grid, if they are a stretch of it."""
    positions = np.rint(time / step).astype(int)
    fits = np.allclose(time / step, positions, rtol=0, atol=1e-3)
    return positions if fits and positions[0] >= 0 and (np.diff(positions) == 1).all() else None
