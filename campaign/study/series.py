"""Arithmetic on series, and the functions that turn a series into one number."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from workers.fire.curves import Curves, Indices
from workers.inputs.bounds import BOUNDED, MIXED, Bounds
from workers.inputs.expressions import ARITHMETIC
from workers.inputs.settings import Array


@dataclass(frozen=True)
class Series:
    """At each point, `scale` times its run's curve plus `offset`. It is NaN outside the run."""

    curves: Curves
    ended_early: NDArray[np.bool_]
    """For each point."""
    possible: Bounds = field(default_factory=lambda: Bounds.of(np.nan))
    """What it lies within after the run's end too."""
    scale: Any = 1.0
    """Never negative. It is kept apart, so that the points of one run can share its curve."""
    offset: Any = 0.0

    @property
    def is_shared(self) -> bool:
        """Whether it is the same at all the points of a run."""
        return np.ndim(self.scale) == np.ndim(self.offset) == 0

    def take(self, rows: Indices) -> "Series":
        """Of a series as it was read: at points with these rows. Row -1 is unknown."""
        used, among = np.unique(rows, return_inverse=True)
        values = np.where(used[:, None] < 0, np.nan, self.curves.values[used])
        return Series(
            Curves(values, self.curves.time, among), self.ended_early[rows], self.possible
        )

    def per_point(self, value: Any) -> Bounds:
        return Bounds.of(value).spread(len(self.curves.rows))

    def scaled(self, values: Array) -> Array:
        return self.scale * values + self.offset

    def table(self, shared: bool) -> Array:
        """A row for each run if `shared`, or else for each point."""
        values = self.curves.values
        return self.scaled(values) if shared else self.scaled(values[self.curves.rows].T).T

    def times(self, factor: Any) -> "Series":
        values, rows, falls = self.curves.values, self.curves.rows, factor < 0
        if np.all(falls):
            values = -values
        elif np.any(falls):
            values, rows = np.vstack([values, -values]), rows + len(values) * falls
        return Series(
            Curves(values, self.curves.time, rows),
            self.ended_early,
            BOUNDED["Mult"](self.possible, factor),
            self.scale * np.abs(factor),
            self.offset * factor,
        )

    def plus(self, term: Any) -> "Series":
        possible = BOUNDED["Add"](self.possible, term)
        return replace(self, possible=possible, offset=self.offset + term)


def time_above(series: Series, level: Any) -> Bounds:
    """The first time that the level is reached. If it never is, the run's end is a lower bound."""
    level = series.per_point(level)
    found = _crossing(series, level.low)
    if not level.exact.all():
        latest = _crossing(series, level.high)
        found = Bounds(found.low, latest.high)
    return found.unless(level.blank)


def time_below(series: Series, level: Any) -> Bounds:
    return time_above(series.times(-1.0), BOUNDED["USub"](level))


def peak(series: Series, *window: Any) -> Bounds:
    """Over the whole run, or between two times."""
    if not window:
        highest = series.scaled(np.fmax.reduce(series.curves.values, axis=1)[series.curves.rows])
        return Bounds.between(highest, np.where(series.ended_early, series.possible.high, highest))
    part = _Window(series, *window)
    highest = series.scaled(series.curves.peak(part.since, part.until))
    low = np.where(part.since <= part.until, highest, series.possible.low)
    high = np.where(part.is_whole, highest, series.possible.high)
    return Bounds.between(low, high).unless(part.unknown)


def lowest(series: Series, *window: Any) -> Bounds:
    return BOUNDED["USub"](peak(series.times(-1.0), *window))


def integral(series: Series, *window: Any) -> Bounds:
    """Over seconds. Where the window passes the run's end, all that is possible is allowed for."""
    if not window:
        first, last = series.curves.span
        goes_on = series.ended_early | (last < _last_known(series))
        window = first, Bounds.between(last, np.where(goes_on, np.inf, last))
    part, curves = _Window(series, *window), series.curves
    until = np.maximum(part.since, part.until)
    area = series.scale * (curves.integral(until) - curves.integral(part.since))
    area = area + series.offset * (until - part.since)
    open_for = np.where(part.is_whole, 0, np.maximum(part.longest - (until - part.since), 0))
    rest = BOUNDED["Mult"](series.possible, Bounds.between(0, open_for))
    return BOUNDED["Add"](area, rest).unless(part.unknown)


def value_at(series: Series, time: Any) -> Bounds:
    clock, times = series.per_point(time).value, series.curves.time
    outside = ~((clock >= times[0]) & (clock <= times[-1]))
    return Bounds.of(series.scaled(series.curves.at(clock))).unless(outside)


def smooth(series: Series, seconds: Any) -> Series:
    """A centred moving average. The window narrows towards a run's ends, so nothing lags."""
    time, values, rows = series.curves.time, series.curves.values, series.curves.rows
    if np.ndim(seconds := Bounds.of(seconds).value):
        values, rows = values[rows], np.arange(len(rows))
    seconds, count = np.broadcast_to(seconds, len(values)), len(time)
    step = np.ptp(time) / max(count - 1, 1) or 1.0
    known, index = ~np.isnan(values), np.arange(count)
    since_gap = index - np.maximum.accumulate(np.where(known, -1, index), axis=1) - 1
    gaps_ahead = np.minimum.accumulate(np.where(known, count, index)[:, ::-1], axis=1)[:, ::-1]
    half = np.floor(np.nan_to_num(seconds) / (2 * step) + 1e-9)[:, None]
    half = np.minimum(half, np.minimum(since_gap, gaps_ahead - index - 1)).clip(0).astype(int)
    sums = np.pad(np.where(known, values, 0).cumsum(axis=1), ((0, 0), (1, 0)))
    total = np.take_along_axis(sums, index + half + 1, 1) - np.take_along_axis(
        sums, index - half, 1
    )
    mean = np.where(known & (seconds >= 0)[:, None], total / (2 * half + 1), np.nan)
    return replace(series, curves=Curves(mean, time, rows))


class _Window:
    """`since` and `until` are the part that is surely in it, and that the run has covered."""

    def __init__(self, series: Series, start: Any, end: Any) -> None:
        start, end = series.per_point(start), series.per_point(end)
        (first, last), zero = series.curves.span, min(series.curves.time[0], 0)
        earliest, latest = np.maximum(start.low, zero), np.maximum(end.high, zero)
        self.since = np.minimum(np.maximum(start.high, first), last + 1)
        self.until = np.minimum(np.maximum(end.low, zero), last)
        self.longest = latest - earliest
        self.is_whole = (self.since == earliest) & (self.until == latest)
        self.unknown = start.blank | end.blank | (start.low > end.high)
        self.unknown |= np.isnan(series.scaled(last))


def _last_known(series: Series) -> Array:
    curves = series.curves
    return np.where(np.isnan(curves.values), -np.inf, curves.time).max(axis=1)[curves.rows]


def _crossing(series: Series, level: Array) -> Bounds:
    curves, time = series.curves, series.curves.time
    known = ~np.isnan(curves.values)
    flat = np.where(level <= series.offset, -np.inf, np.inf)
    level = np.where(series.scale == 0, flat, (level - series.offset) / series.scale)
    level = np.maximum(level, np.finfo(float).min)  # So that no gap reaches it.
    rising = np.maximum.accumulate(np.where(known, curves.values, -np.inf), axis=1)
    first = curves.first_at_least(rising, level)
    found, after, before = first < len(time), np.minimum(first, len(time) - 1), (first - 1).clip(0)
    start, end = curves.pick(curves.values, before), curves.pick(curves.values, after)
    share = np.where(first > 0, (level - start) / (end - start), 0)
    crossing = time[before] + share * (time[after] - time[before])
    # A crossing in a gap of the record lies somewhere after the last value before that gap.
    last = curves.pick(np.maximum.accumulate(np.where(known, time, time[0]), axis=1), before)
    sharp = ~np.isnan(crossing)
    low = np.where(found & sharp, crossing, last)
    high = np.where(found, np.where(sharp, crossing, time[after]), np.inf)
    return Bounds(low, high).unless(np.isnan(level) | np.isneginf(rising[curves.rows, -1]))


def _arithmetic(name: str, numbers: Callable[..., Any], *values: Any) -> Any:
    """A number that is only known between bounds leaves a series unknown."""
    if not any(isinstance(value, Series) for value in values):
        return numbers(*values)
    parts: list[Any] = [value.value if isinstance(value, Bounds) else value for value in values]
    first, second = parts[0], parts[-1]
    if name == "USub":
        return first.times(-1.0)
    if isinstance(first, Series) != isinstance(second, Series):
        series, number = (first, second) if isinstance(first, Series) else (second, first)
        if name == "Add":
            return series.plus(number)
        if name == "Sub":
            return series.plus(-number) if series is first else series.times(-1.0).plus(number)
        if name == "Mult":
            return series.times(number)
        if name == "Div" and series is first:
            return series.times(np.where(number == 0, np.nan, 1 / number))
    return _at_each_time(name, parts)


def _at_each_time(name: str, parts: list[Any]) -> Series:
    series = [part for part in parts if isinstance(part, Series)]
    rows, time = series[0].curves.rows, reduce(np.union1d, [s.curves.time for s in series])
    shared = all(
        p.is_shared and np.array_equal(p.curves.rows, rows)
        if isinstance(p, Series)
        else not np.ndim(p)
        for p in parts
    )
    shared &= len({len(s.curves.values) for s in series}) == 1

    def table(part: Any) -> Array:
        if not isinstance(part, Series):
            return np.reshape(part, (-1, 1))
        values, own = part.table(shared), part.curves.time
        if len(own) == len(time):
            return values
        values = Curves(values, own, np.arange(len(values))[:, None]).at(time[None])
        return np.where((time >= own[0]) & (time <= own[-1]), values, np.nan)

    tables = [table(part) for part in parts]
    outside = np.isnan(
        sum(np.abs(t) for t, p in zip(tables, parts, strict=True) if isinstance(p, Series))
    )
    values = np.where(outside, np.nan, ARITHMETIC[name](*tables))
    return Series(
        Curves(values, time, rows if shared else np.arange(len(rows))),
        reduce(np.logical_or, [s.ended_early for s in series]),
        BOUNDED[name](*(p.possible if isinstance(p, Series) else p for p in parts)),
    )


def _of_series(function: Callable[..., Any], series: Any, *arguments: Any) -> Any:
    """Until a model has a finished run, its series are unknown numbers."""
    return function(series, *arguments) if isinstance(series, Series) else Bounds.of(np.nan)


FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: partial(_arithmetic, name, numbers) for name, numbers in MIXED.items()},
    **{
        f.__name__: partial(_of_series, f)
        for f in (time_above, time_below, peak, lowest, integral, value_at, smooth)
    },
}
"""All the functions of an expression, on series, bounds and plain arrays."""
