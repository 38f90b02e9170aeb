"""The functions that turn each run's series into one number."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from campaign.study.bounds import Bounds
from workers.inputs.settings import Array


@dataclass(frozen=True)
class Series:
    """A row a run, linear between the times, and NaN outside the run."""

    values: Array
    time: Array
    ended_early: NDArray[np.bool_]

    def per_run(self, value: Any) -> Array:
        return np.broadcast_to(Bounds.of(value).value, len(self.values))

    def at(self, column: NDArray[np.int_]) -> Array:
        return self.values[np.arange(len(self.values)), column]


def time_above(series: Series, level: Any) -> Bounds:
    """The first time that the level is reached. If it never is, the run's end is a lower bound."""
    level, time, known = series.per_run(level), series.time, ~np.isnan(series.values)
    reached = series.values >= level[:, None]
    after = reached.argmax(axis=1)
    before = np.maximum(after - 1, 0)
    share = (level - series.at(before)) / (series.at(after) - series.at(before))
    crossing = time[before] + np.where(after > 0, share, 0) * (time[after] - time[before])
    # A crossing in a gap of the record lies somewhere after the last value before that gap.
    last = np.where(known & (~reached.cumsum(axis=1, dtype=bool)), time, time[0]).max(axis=1)
    found, sharp = reached.any(axis=1), ~np.isnan(crossing)
    low = np.where(found & sharp, crossing, last)
    high = np.where(found, np.where(sharp, crossing, time[after]), np.inf)
    return Bounds(low, high).unless(np.isnan(level) | ~known.any(axis=1))


def time_below(series: Series, level: Any) -> Bounds:
    return time_above(replace(series, values=-series.values), -series.per_run(level))


def peak(series: Series) -> Bounds:
    highest = np.fmax.reduce(series.values, axis=1)
    return Bounds.between(highest, np.where(series.ended_early, np.inf, highest))


def value_at(series: Series, time: Any) -> Bounds:
    position = np.interp(series.per_run(time), series.time, np.arange(len(series.time)), -1, -1)
    outside = ~(position >= 0)
    position = np.where(outside, 0, position.round(9))
    before, after = np.floor(position).astype(int), np.ceil(position).astype(int)
    value = series.at(before) + (position - before) * (series.at(after) - series.at(before))
    return Bounds.of(value).unless(outside)


def smooth(series: Series, seconds: Any) -> Series:
    """A centred moving average. The window narrows towards a run's ends, so nothing lags."""
    count = len(series.time)
    step = np.ptp(series.time) / max(count - 1, 1) or 1.0
    seconds = series.per_run(seconds)
    known, index = ~np.isnan(series.values), np.arange(count)
    since_gap = index - np.maximum.accumulate(np.where(known, -1, index), axis=1) - 1
    gaps_ahead = np.minimum.accumulate(np.where(known, count, index)[:, ::-1], axis=1)[:, ::-1]
    half = np.floor(np.nan_to_num(seconds) / (2 * step) + 1e-9)[:, None]
    half = np.minimum(half, np.minimum(since_gap, gaps_ahead - index - 1)).clip(0).astype(int)
    sums = np.pad(np.where(known, series.values, 0).cumsum(axis=1), ((0, 0), (1, 0)))
    total = np.take_along_axis(sums, index + half + 1, 1) - np.take_along_axis(
        sums, index - half, 1
    )
    mean = total / (2 * half + 1)
    return replace(series, values=np.where(known & (seconds >= 0)[:, None], mean, np.nan))


FUNCTIONS = {f.__name__: f for f in (time_above, time_below, peak, value_at, smooth)}
