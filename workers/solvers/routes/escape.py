"""From the groups' settings and the volumes' series to bounds on what the people meet.

All is known up to a horizon: the fire run's end, or the earliest that a censored start can be.
What someone has met by then is a lower bound on their harm, and there is no upper one.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from workers.evacuation import egress, volumes
from workers.fire.curves import Curves
from workers.inputs.bounds import Bounds
from workers.inputs.settings import Array, Formula, Values
from workers.solvers.routes.settings import DOSES, Exit, Group, from_clear_air, source_of

Outputs = dict[str, Bounds]
TOTALS = {
    "margin": np.minimum,
    "exposed": np.add,
    "casualties": np.add,
    "occupants": np.add,
    "rset": np.maximum,
    "dose": np.maximum,
}
"""The outputs, and how the groups' make up the whole."""
_PARCELS = 100
"""A larger group moves as this many parcels, each of which fares as its last person does."""
_AT_ONCE = 500_000
"""Parcels in one queue, over all the fires that are held in memory together."""


@dataclass(frozen=True)
class Fires:
    """One for each point."""

    air: Mapping[str, Mapping[str, Curves]]
    """Each volume's series, by output."""
    levels: Mapping[str, Formula]
    smoke_slows: bool
    x: Values
    count: int

    def exact(self, formula: Formula) -> Array:
        """NaN where it is not known exactly."""
        return np.broadcast_to(formula.bounds(self.x).value, self.count)

    def part(self, points: slice) -> "Fires":
        def cut(value: Any) -> Any:
            if isinstance(value, Curves):
                return replace(value, rows=value.rows[points])
            if isinstance(value, Bounds):
                return Bounds(cut(value.low), cut(value.high))
            return np.broadcast_to(value, self.count)[points]

        air = {name: {q: cut(v) for q, v in outputs.items()} for name, outputs in self.air.items()}
        x = {name: cut(value) for name, value in self.x.items()}
        return replace(self, air=air, x=x, count=len(cut(0)))

    @cached_property
    def end(self) -> Array:
        """How long the fire is known for. NaN if its run has failed, or a limit is unknown."""
        series = [curves for outputs in self.air.values() for curves in outputs.values()]
        first, last = replace(series[0], values=np.stack([s.values for s in series])).span
        unknown = (first > 0) | np.isnan(sum(self.limits.values()))[:, 0]
        return np.where(unknown, np.nan, last)

    @cached_property
    def limits(self) -> dict[str, Array]:
        return {n: from_clear_air(n, self.exact(f))[:, None] for n, f in self.levels.items()}

    @cached_property
    def doses(self) -> list[str]:
        return [name for name in DOSES if name in self.levels or name in DOSES[:2]]

    @cached_property
    def places(self) -> dict[str, volumes.Leg]:
        """Each volume, as a leg of no length."""
        return {name: self._place(outputs) for name, outputs in self.air.items()}

    def _place(self, outputs: Mapping[str, Curves]) -> volumes.Leg:
        def curves(values: Array) -> Curves:
            return Curves(values, outputs["fed"].time, outputs["fed"].rows[:, None])

        harms = [
            (curves(from_clear_air(source_of(name), outputs[source_of(name)].values)), limit)
            for name, limit in self.limits.items()
            if name not in DOSES
        ]
        pace = None
        if self.smoke_slows:
            extinction = np.log(10) * np.nan_to_num(outputs["optical_density"].values)
            pace = curves(egress.pace(extinction))
        doses = curves(np.stack([outputs[name].values for name in self.doses]))
        return volumes.Leg(np.zeros(1), pace, doses, harms)


@dataclass(frozen=True)
class _Setout:
    party: egress.Party
    occupants: Bounds
    sure_until: Array
    """When they may first set off, if their start is censored. NaN if a setting is unknown."""


def outputs(fires: Fires, groups: Mapping[str, Group], exits: Mapping[str, Exit]) -> Outputs:
    found: Outputs = {}
    for names, door in _queues(groups):
        some = {name: groups[name] for name in names}
        found |= _in_turns(fires, some, {} if door is None else {door: exits[door]})
    for output, total in TOTALS.items():
        parts = [found[f"{name}.{output}"] for name in groups]
        whole = Bounds(
            reduce(total, [p.low for p in parts]), reduce(total, [p.high for p in parts])
        )
        found[output] = whole.unless(reduce(np.logical_or, [part.blank for part in parts]))
    return found


def _queues(groups: Mapping[str, Group]) -> Iterator[tuple[list[str], str | None]]:
    """The groups that can hold each other up, and their exit."""
    for door in dict.fromkeys(group.exit for group in groups.values()):
        names = [name for name, group in groups.items() if group.exit == door]
        yield from [([name], None) for name in names] if door is None else [(names, door)]


def _in_turns(fires: Fires, groups: Mapping[str, Group], exits: Mapping[str, Exit]) -> Outputs:
    """So that crowds in a queue do not fill the memory."""
    sizes = (fires.exact(group.occupants) for group in groups.values() if exits)
    parcels = sum(min(np.fmax.reduce(size, initial=1), _PARCELS) for size in sizes)
    if (turn := int(_AT_ONCE / max(parcels, 1)) + 1) >= fires.count:
        return _together(fires, groups, exits)
    turns = [
        _together(fires.part(slice(start, start + turn)), groups, exits)
        for start in range(0, fires.count, turn)
    ]
    return {name: Bounds.joined(found[name] for found in turns) for name in turns[0]}


def _together(fires: Fires, groups: Mapping[str, Group], exits: Mapping[str, Exit]) -> Outputs:
    flows = {name: fires.exact(door.flow) for name, door in exits.items()}
    setouts = [_set_out(fires, group) for group in groups.values()]
    moving_until = reduce(np.minimum, [setout.sure_until for setout in setouts])
    for flow in flows.values():
        moving_until = np.where(np.isnan(flow), np.nan, moving_until)
    if fires.smoke_slows:
        moving_until = np.minimum(moving_until, fires.end)
    journeys = egress.evacuate([setout.party for setout in setouts], flows)
    return {
        f"{name}.{output}": bounds
        for name, setout, journey in zip(groups, setouts, journeys, strict=True)
        for output, bounds in _fate(fires, setout, journey, moving_until).items()
    }


def _set_out(fires: Fires, group: Group) -> _Setout:
    assert group.walking_speed
    count = fires.count
    given, start = (f.bounds(fires.x).spread(count) for f in (group.occupants, group.start))
    occupants = Bounds(np.rint(given.low), np.rint(given.high))
    speed = fires.exact(group.walking_speed)
    sd = fires.exact(group.start_sd) if group.start_sd else np.zeros(count)
    lengths = [fires.exact(leg.length) for leg in group.route]
    unknown = np.isnan(sum(lengths) + speed + sd) | start.blank | ~occupants.exact

    def known(values: Array) -> Array:
        return np.where(unknown, 1.0, values)

    number, first = np.where(unknown, 0, occupants.low), known(start.low)[:, None]
    people = number[:, None]
    if group.start_sd or group.exit is not None:
        people = _one_by_one(number)
        first = np.broadcast_to(first, people.shape)
    if group.start_sd:
        shares = (np.maximum(people.cumsum(axis=1), 1) - 0.5) / np.maximum(number, 1)[:, None]
        first = egress.starts(first[:, 0], known(sd), shares)
    route = [
        replace(fires.places[leg.volume], length=known(length)[:, None])
        for leg, length in zip(group.route, lengths, strict=True)
    ]
    sure_until = np.where(unknown, np.nan, np.where(start.exact, np.inf, first[:, 0]))
    party = egress.Party(route, group.exit, people, first, known(speed))
    return _Setout(party, occupants, np.where(occupants.high == 0, np.inf, sure_until))


def _one_by_one(number: Array) -> Array:
    """A parcel for each person, as far as there are parcels."""
    count = int(np.clip(number.max(initial=0), 1, _PARCELS))
    single = np.arange(count) < number[:, None]
    return np.where(number[:, None] > count, egress.parcels(number, count), single)


def _fate(fires: Fires, setout: _Setout, journey: egress.Journey, moving_until: Array) -> Outputs:
    """`moving_until` is how long it is known where they are."""
    people, horizon = setout.party.people, np.minimum(moving_until, fires.end)
    doses, hazard = journey.harm(np.nan_to_num(horizon)[:, None])
    for name, taken in zip(fires.doses, doses, strict=True):
        if name in fires.limits:
            hazard = np.maximum(hazard, taken / fires.limits[name])
    dose, met = np.maximum(np.maximum(doses[0], doses[1]), 0), hazard >= 1
    chance, present = egress.incapacitation(dose), people > 0
    inside = present & (journey.out > horizon[:, None])
    anyone_inside = inside.any(axis=1)

    def highest(values: Array) -> Array:
        return np.where(present, values, 0).max(axis=1)

    def harmed(share: Array) -> Bounds:
        return Bounds(
            (people * share).sum(axis=1), (people * np.maximum(share, inside)).sum(axis=1)
        )

    margin, worst_dose, out = 1 - highest(hazard), highest(dose), highest(journey.out)
    late = out > moving_until
    found = {
        "margin": Bounds(np.where(anyone_inside, -np.inf, margin), margin),
        "exposed": harmed(met.astype(float)),
        "casualties": harmed(chance),
        "dose": Bounds(worst_dose, np.where(anyone_inside, np.inf, worst_dose)),
        "rset": Bounds(np.where(late, moving_until, out), np.where(late, np.inf, out)),
    }
    anyone = setout.occupants.high != 0
    for name, bounds in found.items():
        unknown = anyone & np.isnan(moving_until if name == "rset" else horizon)
        found[name] = bounds.unless(unknown) if unknown.any() else bounds
    return found | {"occupants": setout.occupants}
