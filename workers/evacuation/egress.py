"""People who wait, walk through smoke and queue at an exit, in many fires at once.

People move in parcels. Their arrays have the shape (fire, parcel).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from workers.inputs.settings import Array


class Stretch(Protocol):
    """A part of a route."""

    def cross(self, clock: Array, speed: Array) -> Array:
        """When people who set out over it at `clock` reach its end."""

    def harm(self, since: Array, until: Array) -> tuple[Array, Array]:
        """Each kind of dose that they take there, and the worst hazard: 1 or more is untenable."""


@dataclass(frozen=True)
class Party:
    """People who wait in the first stretch of a route from time 0, and queue in the last."""

    route: Sequence[Stretch]
    exit: str | None
    people: Array
    start: Array
    speed: Array
    """In clear air."""


@dataclass(frozen=True)
class Journey:
    route: Sequence[Stretch]
    clocks: list[Array]
    """When each stretch is entered, and then when a parcel's last person is through the exit."""

    @property
    def out(self) -> Array:
        return self.clocks[-1]

    def harm(self, end: Array | float = np.inf) -> tuple[Array, Array]:
        """Each kind of dose that has been taken by `end`, and the worst hazard met."""
        doses, worst = np.zeros(()), np.zeros(())
        for stretch, since, until in zip(self.route, self.clocks, self.clocks[1:], strict=False):
            dose, hazard = stretch.harm(np.minimum(since, end), np.minimum(until, end))
            doses, worst = doses + dose, np.maximum(worst, np.where(since <= end, hazard, 0))
        return doses, worst


def pace(extinction: Array) -> Array:
    """Frantzich and Nilsson's speed in smoke as a share of that in clear air, as in FDS+Evac."""
    return np.clip(1 - 0.057 / 0.706 * extinction, 0.1, 1)


def parcels(occupants: Array, count: int) -> Array:
    """Whole people, shared out evenly."""
    return np.diff(np.rint(np.rint(occupants)[:, None] * np.arange(count + 1) / count), axis=-1)


def starts(mean: Array, sd: Array, shares: Array) -> Array:
    """When these shares of the people have set off: the quantiles of a log-normal distribution."""
    spread = np.sqrt(np.log1p((sd / np.where(mean > 0, mean, 1)) ** 2))[:, None]
    return mean[:, None] * np.exp(spread * special.ndtri(shares) - spread**2 / 2)


def evacuate(parties: Sequence[Party], flows: Mapping[str, Array]) -> list[Journey]:
    """Exits pass `flows` people a second, in the order in which they arrive."""
    journeys = [_walk(party) for party in parties]
    for name, flow in flows.items():
        if sharing := [index for index, party in enumerate(parties) if party.exit == name]:
            arrivals = [journeys[index].out for index in sharing]
            people = np.hstack([parties[index].people for index in sharing])
            out = _queue(np.hstack(arrivals), people / flow[:, None])
            borders = np.cumsum([arrival.shape[1] for arrival in arrivals])
            for index, part in zip(sharing, np.hsplit(out, borders), strict=False):
                journeys[index].clocks[-1] = part
    return journeys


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


def _walk(party: Party) -> Journey:
    clock, clocks = party.start, [np.zeros((1, 1))]
    for stretch in party.route:
        clocks.append(clock := stretch.cross(clock, party.speed[:, None]))
    return Journey(party.route, clocks)


def _queue(arrival: Array, service: Array) -> Array:
    """A parcel leaves when the exit has served it and all that came before it."""
    order = np.argsort(arrival, axis=1, kind="stable")
    came, needs = np.take_along_axis(arrival, order, 1), np.take_along_axis(service, order, 1)
    served, out = needs.cumsum(axis=1), np.empty_like(arrival)
    np.put_along_axis(out, order, served + np.maximum.accumulate(came - served + needs, axis=1), 1)
    return out
