"""Routes through a field of smoke, whose conditions are known at points along them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from workers.evacuation import egress
from workers.fire.curves import Curves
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

    def stretches(self, time: Array) -> list[egress.Stretch]:
        rows, last = np.arange(len(self.pace))[:, None], self.pace.shape[1] - 1
        strides = [
            _Stride(
                self.stride / 2 if point in (0, last) else self.stride,
                *(
                    Curves(v[..., point, :], time, rows)
                    for v in (self.pace, self.rates, self.hazard)
                ),
            )
            for point in range(last + 1)
        ]
        return [_Halt(strides[0]), *strides, _Halt(strides[-1])]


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


def starts(mean: Array, sd: Array) -> Array:
    """Each parcel's pre-movement time."""
    return egress.starts(mean, sd, (np.arange(PARCELS) + 0.5) / PARCELS)


def evacuate(
    ways: Sequence[Way], time: Array, start: Array, speed: Array, flows: Mapping[str, Array]
) -> Outcome:
    parties = [
        egress.Party(w.stretches(time), w.exit, egress.parcels(w.occupants, PARCELS), start, speed)
        for w in ways
    ]
    found = []
    for party, journey in zip(parties, egress.evacuate(parties, flows), strict=True):
        doses, hazard = journey.harm()
        found.append((party.people, journey.out, doses.max(axis=0), hazard))
    return Outcome(*(np.stack(arrays, axis=1) for arrays in zip(*found, strict=True)))


@dataclass(frozen=True)
class _Stride:
    """So short that it stays as people find it."""

    length: float
    pace: Curves
    rates: Curves
    hazard: Curves

    def cross(self, clock: Array, speed: Array) -> Array:
        return clock + self.length / (speed * self.pace.at(clock))

    def harm(self, since: Array, until: Array) -> tuple[Array, Array]:
        return self.rates.at(since) * (until - since), self.hazard.at(since).max(axis=0, initial=0)


@dataclass(frozen=True)
class _Halt:
    """Where people wait or queue."""

    place: _Stride

    def cross(self, clock: Array, speed: Array) -> Array:
        return clock

    def harm(self, since: Array, until: Array) -> tuple[Array, Array]:
        rates, hazard = self.place.rates, self.place.hazard
        worst = np.maximum(hazard.peak_of_rows(since, until), hazard.at(until))
        return rates.integral(until) - rates.integral(since), worst.max(axis=0, initial=0)
