"""People who wait, walk through smoke and queue at an exit, in many sampled fires at once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from campaign.reliability.space import Array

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
    occupants: Array


@dataclass(frozen=True)
class Outcome:
    """Each array has the shape (fire, route, parcel)."""

    people: Array
    out: Array
    """When the parcel's last person is through the exit."""
    dose: Array
    """The largest kind of dose."""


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
    arrival = np.stack([clock for clock, _ in walks], axis=1)
    ends = np.rint(np.stack([w.occupants for w in ways], 1))[..., None] * np.arange(PARCELS + 1)
    people = np.diff(np.rint(ends / PARCELS), axis=-1)
    out = np.empty_like(arrival)
    for name, flow in flows.items():
        if sharing := [index for index, way in enumerate(ways) if way.exit == name]:
            out[:, sharing] = _queue(arrival[:, sharing], people[:, sharing] / flow[:, None, None])
    doses = []
    for index, (way, (clock, dose)) in enumerate(zip(ways, walks, strict=True)):
        door = way.rates[:, :, -1]
        waited = _integral(door, time, out[:, index]) - _integral(door, time, clock)
        doses.append((dose + waited).max(axis=0))
    return Outcome(people, out, np.stack(doses, axis=1))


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


def _walk(way: Way, time: Array, start: Array, speed: Array) -> tuple[Array, Array]:
    """When each parcel reaches the exit, and its doses by then."""
    clock, dose = start, _integral(way.rates[:, :, 0], time, start)
    conditions, last = np.concatenate([way.pace[None], way.rates]), way.pace.shape[1] - 1
    for point in range(last + 1):
        length = way.stride / 2 if point in (0, last) else way.stride
        _, share, before, after = _around(conditions[:, :, point], time, clock)
        now = before + np.minimum(share, 1) * (after - before)
        taken = length / (speed[:, None] * now[0])
        clock, dose = clock + taken, dose + now[1:] * taken
    return clock, dose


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


def _integral(rates: Array, time: Array, clock: Array) -> Array:
    """Of rates (kind, fire, step) that are linear between the steps, until each clock."""
    areas = (rates[..., 1:] + rates[..., :-1]) / 2 * np.diff(time)
    step, share, before, after = _around(rates, time, clock)
    within = np.minimum(share, 1)
    rest = within * (before + within * (after - before) / 2) + (share - within) * after
    earlier = (areas.cumsum(axis=-1) - areas)[:, np.arange(len(clock))[:, None], step]
    return earlier + rest * np.diff(time)[step]
