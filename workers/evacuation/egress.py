"""People who wait, walk through smoke and queue at an exit, in many sampled fires at once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from workers.inputs.settings import Array

PARCELS = 20
"""A route's occupants move as this many parcels."""


@dataclass(frozen=True)
class Way:
    """A route's conditions at evenly spaced points. After the last step they stay as they are."""

    exit: str
    stride: float
    """Metres from each point to the next."""
    pace: Array
    """The share of their speed that smoke leaves people: (fire, point, step)."""
    rates: Array
    """Each kind of dose that they take in a second: (kind, fire, point, step)."""
    hazard: Array
    """1 or more where the place is untenable: (criterion, fire, point, step)."""
    occupants: Array


@dataclass(frozen=True)
class Outcome:
    """Each array has the shape (fire, route, parcel)."""

    people: Array
    out: Array
    """When the parcel's last person is through the exit."""
    dose: Array
    """The largest kind of dose."""
    hazard: Array
    """The worst that the parcel meets."""


def pace(extinction: Array) -> Array:
    """Frantzich and Nilsson's speed in smoke as a share of that in clear air, as in FDS+Evac."""
    return np.clip(1 - 0.057 / 0.706 * extinction, 0.1, 1)


def starts(mean: Array, sd: Array) -> Array:
    """Each parcel's pre-movement time: the quantiles of a log-normal distribution."""
    spread = np.sqrt(np.log1p((sd / np.where(mean > 0, mean, 1)) ** 2))[:, None]
    scores = special.ndtri((np.arange(PARCELS) + 0.5) / PARCELS)
    return mean[:, None] * np.exp(spread * scores - spread**2 / 2)


def evacuate(
    ways: Sequence[Way], time: Array, start: Array, speed: Array, flows: Mapping[str, Array]
) -> Outcome:
    """Exits pass `flows` people a second, in the order in which they arrive."""
    walks = [_walk(way, time, start, speed) for way in ways]
    arrival = np.stack([clock for clock, *_ in walks], axis=1)
    ends = np.rint(np.stack([w.occupants for w in ways], 1))[..., None] * np.arange(PARCELS + 1)
    people = np.diff(np.rint(ends / PARCELS), axis=-1)
    out = np.empty_like(arrival)
    for name, flow in flows.items():
        if sharing := [index for index, way in enumerate(ways) if way.exit == name]:
            out[:, sharing] = _queue(arrival[:, sharing], people[:, sharing] / flow[:, None, None])
    doses, hazards = [], []
    for index, (way, (clock, dose, hazard)) in enumerate(zip(ways, walks, strict=True)):
        door, leave = way.rates[:, :, -1], out[:, index]
        waited = _integral(door, time, leave) - _integral(door, time, clock)
        doses.append((dose + waited).max(axis=0))
        hazards.append(np.maximum(hazard, _peak(way.hazard[:, :, -1], time, clock, leave)))
    return Outcome(people, out, np.stack(doses, axis=1), np.stack(hazards, axis=1))


def incapacitation(dose: Array) -> Array:
    """The share of people that a fractional effective dose incapacitates: half at 1."""
    return special.ndtr(np.log(np.maximum(dose, 1e-300)))


def at_least(counts: Array, people: Array, chance: Array) -> Array:
    """For each fire, the probability of at least each count of casualties.

    People are struck independently. Their number is taken as the binomial one of the same mean
    and variance, which is exact if all who are at risk are equally so.
    """
    mean, squares = ((people * chance**k).reshape(len(people), -1).sum(axis=1) for k in (1, 2))
    known = squares > 0
    each = np.where(known, squares / np.where(known, mean, 1), 0)[:, None]
    spare = np.round(mean[:, None] / np.where(each > 0, each, 1), 9) - counts + 1
    return np.where(spare > 0, special.betainc(counts, np.maximum(spare, 1e-9), each), 0)


def _walk(way: Way, time: Array, start: Array, speed: Array) -> tuple[Array, Array, Array]:
    """When each parcel reaches the exit, its doses by then, and the worst hazard so far."""
    clock, dose = start, _integral(way.rates[:, :, 0], time, start)
    hazard = _peak(way.hazard[:, :, 0], time, np.zeros_like(start), start)
    conditions, last = (
        np.concatenate([way.pace[None], way.rates, way.hazard]),
        way.pace.shape[1] - 1,
    )
    for point in range(last + 1):
        length = way.stride / 2 if point in (0, last) else way.stride
        share, rates, hazards = np.split(
            _at(conditions[:, :, point], time, clock), [1, 1 + len(dose)]
        )
        taken = length / (speed[:, None] * share[0])
        clock, dose = clock + taken, dose + rates * taken
        hazard = np.maximum(hazard, hazards.max(axis=0, initial=0))
    return clock, dose, hazard


def _queue(arrival: Array, service: Array) -> Array:
    """A parcel leaves when the exit has served it and all that came before it."""
    flat, service = arrival.reshape(len(arrival), -1), service.reshape(len(arrival), -1)
    order = np.argsort(flat, axis=1, kind="stable")
    came, needs = np.take_along_axis(flat, order, 1), np.take_along_axis(service, order, 1)
    served, out = needs.cumsum(axis=1), np.empty_like(flat)
    np.put_along_axis(out, order, served + np.maximum.accumulate(came - served + needs, axis=1), 1)
    return out.reshape(arrival.shape)


def _around(values: Array, time: Array, clock: Array) -> tuple[np.ndarray, Array, Array, Array]:
    """The step before each time, the share of it that has passed, and the values at its ends."""
    step = np.clip(np.searchsorted(time, clock) - 1, 0, len(time) - 2)
    share, fires = (clock - time[step]) / np.diff(time)[step], np.arange(len(clock))[:, None]
    return step, np.maximum(share, 0), values[:, fires, step], values[:, fires, step + 1]


def _at(values: Array, time: Array, clock: Array) -> Array:
    _, share, before, after = _around(values, time, clock)
    return before + np.minimum(share, 1) * (after - before)


def _peak(values: Array, time: Array, since: Array, until: Array) -> Array:
    """The highest of all kinds of values (kind, fire, step) between two clocks."""
    during = (time >= since[..., None]) & (time <= until[..., None])
    steps = (values.max(axis=0, initial=0)[:, None] * during).max(axis=-1)
    return np.maximum(steps, _at(values, time, until).max(axis=0, initial=0))


def _integral(rates: Array, time: Array, clock: Array) -> Array:
    """Of rates (kind, fire, step) that are linear between the steps, until each clock."""
    areas = (rates[..., 1:] + rates[..., :-1]) / 2 * np.diff(time)
    step, share, before, after = _around(rates, time, clock)
    within = np.minimum(share, 1)
    rest = within * (before + within * (after - before) / 2) + (share - within) * after
    earlier = (areas.cumsum(axis=-1) - areas)[:, np.arange(len(clock))[:, None], step]
    return earlier + rest * np.diff(time)[step]
