"""Put each run's series on its group's one time grid: the multiples of a step."""

import math
from dataclasses import replace

import numpy as np

from storage.results import Data, Result
from storage.runs import Status

MOST_STEPS = 1_000_000


def step_for(time: np.ndarray) -> float:
    """The run's own step if its times are multiples of one, or else a round and finer one."""
    gaps = np.diff(time)
    if not gaps.size:
        return 1.0
    typical = float(f"{np.median(gaps):.9g}")
    if _positions(time, typical) is not None:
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


def judged(result: Result, step: float, chosen: bool) -> Result:
    """With what the grid would lose made known. `chosen` says that the model gave the step.

    An extreme after the last step makes the run one that ended early, so that its peak is a bound.
    One between two steps is a warning or, if nobody chose the step, a failure.
    """
    time = result.data["time"].values
    if _positions(time, step) is not None or not 1 < length(time, step) <= MOST_STEPS:
        return result
    inside = time <= (length(time, step) - 1 + 1e-3) * step
    cut, missed = np.zeros((2, len(result.outcomes)), bool)
    for data in result.data.values():
        if data.dims[0] == "run" and data.dims[-1] == "time" and inside.any():
            kept, within = resample(data, time, step), data.values[..., inside]
            cut |= _exceeds(data.values, np.concatenate([within, kept], axis=-1), 0.002)
            missed |= _exceeds(within, kept, 0.05) & (np.diff(time[inside]) < step / 2).any()
    problem = f"a series peaks between the stored times, {step:g} s apart. Set a shorter time_step."
    outcomes = list(result.outcomes)
    for index in np.flatnonzero(missed):
        if (outcome := outcomes[index]).status == Status.DONE:
            status, message = (
                Status.DONE if chosen else Status.FAILED,
                f"{problem}\n{outcome.message}",
            )
            outcomes[index] = replace(outcome, status=status, message=message.strip())
    early = result.data.get("ended_early", Data(("run",), np.zeros(len(cut))))
    early = early._replace(values=np.where(cut, 1.0, early.values))
    return replace(
        result, outcomes=outcomes, data=result.data | ({"ended_early": early} if cut.any() else {})
    )


def _exceeds(values: np.ndarray, others: np.ndarray, share: float) -> np.ndarray:
    """For each run, whether a series goes beyond the others' range by this share of its own."""
    high, low = np.fmax.reduce(values, axis=-1), np.fmin.reduce(values, axis=-1)
    with np.errstate(invalid="ignore"):
        beyond = np.fmax(
            high - np.fmax.reduce(others, axis=-1), np.fmin.reduce(others, axis=-1) - low
        )
        return (beyond > share * (high - low)).reshape(len(values), -1).any(axis=1)


def frames(values: np.ndarray, time: np.ndarray, step: float) -> dict[int, int]:
    """For one run's slice: which of its frames stands at each position of the grid."""
    present = np.flatnonzero(~np.isnan(values).all(axis=(1, 2)) & (time >= 0))
    nearest = np.minimum(np.rint(time[present] / step).astype(int), length(time, step) - 1)
    worst_first = np.argsort(-np.abs(time[present] - nearest * step), kind="stable")
    return {int(nearest[i]): int(present[i]) for i in worst_first}


def _positions(time: np.ndarray, step: float) -> slice | None:
    """Where the times stand on the grid, if they are a stretch of it."""
    first = round(time[0] / step)
    fits = np.abs(time / step - np.arange(first, first + len(time))).max() <= 1e-3
    return slice(first, first + len(time)) if fits and first >= 0 else None
