"""The series of a few runs, read at many points without a copy for each."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from workers.inputs.settings import Array

Indices = NDArray[np.int_]


@dataclass(frozen=True)
class Curves:
    """Linear between the times. Before the first and after the last, they stay as they are."""

    values: Array
    """(run, step), or (kind, run, step)."""
    time: Array
    rows: Indices
    """The run of each point. It broadcasts against the clocks that are asked for."""

    @cached_property
    def span(self) -> tuple[Array, Array]:
        """For each point, the first and last time before any NaN. NaN if there is no value."""
        known = ~np.isnan(self.values.reshape(-1, *self.values.shape[-2:]).sum(axis=0))
        first = known.argmax(axis=1)
        broken = np.logical_or.accumulate(known, axis=1) & ~known
        last = np.where(broken.any(axis=1), broken.argmax(axis=1), len(self.time)) - 1
        ends = np.where(known.any(axis=1), self.time[np.array([first, last])], np.nan)
        return ends[0][self.rows], ends[1][self.rows]

    def at(self, clock: Array) -> Array:
        return self._between(self._position(clock))

    def peak(self, since: Array, until: Array) -> Array:
        first, last = self._position(since), self._position(until)
        ends = np.maximum(self._between(first), self._between(last))
        return np.maximum(ends, self._highest(first, last))

    def peak_of_rows(self, since: Array, until: Array) -> Array:
        """Of the values at the times themselves, or -inf where there is none."""
        return self._highest(self._position(since), self._position(until))

    def integral(self, clock: Array) -> Array:
        """From the first time, over seconds. NaN counts for nothing."""
        position = self._position(clock)
        step = position.astype(int)
        mean = np.nan_to_num(self.pick(self.values, step) + self._between(position)) / 2
        within = np.clip(clock, self.time[0], self.time[-1]) - self.time[step]
        beyond = np.maximum(clock - self.time[-1], 0)
        return self.pick(self._areas, step) + mean * (within + beyond)

    def clock_of(self, integral: Array) -> Array:
        """The inverse of `integral`, for values that are all positive."""
        last = len(self.time) - 1
        step = np.maximum(self.first_at_least(self._areas, integral) - 1, 0)
        rest, value = integral - self.pick(self._areas, step), self.pick(self.values, step)
        change = self.pick(self.values, np.minimum(step + 1, last)) - value
        slope = change / np.append(np.diff(self.time), 1)[step]
        return self.time[step] + 2 * rest / (value + np.sqrt(value**2 + 2 * slope * rest))

    def first_at_least(self, rising: Array, level: Array) -> Indices:
        """The first step at which a table like `values` reaches the level, or their number."""
        if len(rising) == 1:
            return np.searchsorted(rising[0], level)
        count = rising.shape[1]
        below = np.zeros(np.broadcast_shapes(self.rows.shape, np.shape(level)), int)
        for power in reversed(range(count.bit_length())):
            further = np.minimum(below + 2**power, count)
            below = np.where(rising[self.rows, further - 1] < level, further, below)
        return below

    def pick(self, table: Any, step: Indices) -> Any:
        """Each point's entry of a table like `values`."""
        if table.shape[-2] == 1:
            return table[..., 0, :].take(step, axis=-1)
        return table[..., self.rows, step]

    @cached_property
    def _areas(self) -> Array:
        means = np.nan_to_num(self.values[..., 1:] + self.values[..., :-1]) / 2
        areas = np.zeros(self.values.shape)
        np.cumsum(means * np.diff(self.time), axis=-1, out=areas[..., 1:])
        return areas

    @cached_property
    def _step(self) -> float | None:
        """If the times are evenly spaced."""
        gaps = np.diff(self.time)
        return float(gaps.mean()) if gaps.size and np.ptp(gaps) < 1e-10 * gaps[0] else None

    def _position(self, clock: Array) -> Array:
        """In steps. It is rounded, so that a run's last time does not lie beyond its last row."""
        count = len(self.time)
        if self._step:
            position = (clock - self.time[0]) / self._step
        else:
            position = np.interp(clock, self.time, np.arange(count))
        return np.fmin(np.fmax(position, 0), count - 1).round(9)

    def _between(self, position: Array) -> Array:
        step = position.astype(int)
        share, before = position - step, self.pick(self.values, step)
        return before + share * (self.pick(self.values, step + (share > 0)) - before)

    def _highest(self, first: Array, last: Array) -> Array:
        """Two windows of a power of two cover any range. Each pass doubles the windows."""
        rows, start, end = np.broadcast_arrays(
            self.rows, np.ceil(first).astype(int), last.astype(int) + 1
        )
        powers = np.frexp(np.maximum(end - start, 0))[1].ravel() - 1
        kinds, count = self.values.shape[:-2], len(self.time)
        table = self.values.reshape(*kinds, self.values.shape[-2] * count)
        found = np.full((*kinds, powers.size), -np.inf)
        left, right = (rows * count + start).ravel(), (rows * count + end).ravel()
        for power in range(powers.max(initial=-1) + 1):
            width, these = 2**power, np.flatnonzero(powers == power)
            found[..., these] = np.maximum(
                table.take(left[these], axis=-1), table.take(right[these] - width, axis=-1)
            )
            table = np.maximum(table[..., :-width], table[..., width:])
        return found.reshape(*kinds, *start.shape)
