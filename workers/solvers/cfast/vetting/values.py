"""Numbers that cannot be meant, or are likely to be in another unit."""

import math
from collections.abc import Iterable, Iterator

from workers.inputs import plausible
from workers.inputs.errors import InputError
from workers.inputs.plausible import Range
from workers.solvers.cfast.deck import Deck, Finding, Record

_YIELDS = {
    "SOOT_YIELD": plausible.SOOT_YIELD,
    "CO_YIELD": plausible.CO_YIELD,
    "HCN_YIELD": plausible.HCN_YIELD,
}
_OXYGEN = Range("a mass fraction of oxygen", "", (0.1, 0.3), (0, 1), "%")
_AREA = Range("a vent's area", "m2", (0, 500), mistaken_for="cm2 or mm2")
_RANGES = {
    "INIT": {
        "PRESSURE": plausible.PRESSURE,
        "RELATIVE_HUMIDITY": Range("a relative humidity", "%", (1, 100), mistaken_for="a share"),
        **{
            f"{side}_TEMPERATURE": plausible.AMBIENT_TEMPERATURE
            for side in ("INTERIOR", "EXTERIOR")
        },
        **{f"{side}_O2_MASS_FRACTION": _OXYGEN for side in ("INTERIOR", "EXTERIOR")},
    },
    "MATL": {
        "CONDUCTIVITY": plausible.CONDUCTIVITY,
        "DENSITY": plausible.DENSITY,
        "SPECIFIC_HEAT": plausible.SPECIFIC_HEAT,
        "THICKNESS": plausible.THICKNESS,
    },
    "COMP": {
        "WIDTH": plausible.ROOM_LENGTH,
        "DEPTH": plausible.ROOM_LENGTH,
        "HEIGHT": plausible.ROOM_HEIGHT,
        "LEAK_AREA_RATIO": Range("a leakage", "m2/m2", (0, 0.02), (0, 1), "cm2/m2"),
        **{f"{surface}_THICKNESS": plausible.THICKNESS for surface in ("CEILING", "WALL", "FLOOR")},
    },
    "CHEM": {
        "HEAT_OF_COMBUSTION": plausible.HEAT_OF_COMBUSTION,
        "RADIATIVE_FRACTION": plausible.RADIATIVE_FRACTION,
        **_YIELDS,
    },
    "VENT": {
        "AREA": _AREA,
        "AREAS": _AREA,
        "FLOW": Range("a fan's flow", "m3/s", (0, 300), mistaken_for="m3/h or l/s"),
        "FLOW_COEFFICIENT": Range("a flow coefficient", "", (0.1, 1), mistaken_for="%"),
        "FILTER_EFFICIENCY": Range("a filter's efficiency", "%", (1.01, 100), (0, 100), "a share"),
    },
    "DEVC": {"THICKNESS": plausible.THICKNESS},
    "DEVC SMOKE_DETECTOR": dict.fromkeys(("SETPOINT", "SETPOINTS"), plausible.OBSCURATION),
    "DEVC HEAT_DETECTOR": {"SETPOINT": plausible.ACTIVATION_TEMPERATURE},
    "DEVC SPRINKLER": {
        "SETPOINT": plausible.ACTIVATION_TEMPERATURE,
        "SPRAY_DENSITY": Range("a spray density", "m/s", (0, 0.002), mistaken_for="mm/min or mm/s"),
    },
}


def findings(deck: Deck) -> Iterator[Finding]:
    for record in deck.records:
        ranges = _RANGES.get(record.group, {})
        if record.group == "DEVC":
            ranges = ranges | _RANGES.get(f"DEVC {record.text('TYPE')}", {})
        for key, likely in ranges.items():
            yield from _judged(record, key, likely, record.numbers(key))
    rooms = {room.text("ID"): room for room in deck.all("COMP")}
    for vent in deck.all("VENT"):
        if vent.text("TYPE") == "WALL":
            yield from _opening(
                vent, [rooms[n] for n in vent.fields.get("COMP_IDS", ()) if n in rooms]
            )
    yield from _fires(deck, rooms)


def _judged(record: Record, key: str, likely: Range, values: Iterable[float]) -> Iterator[Finding]:
    for value in values:
        try:
            yield from (record.doubt(f"{key}: {doubt}") for doubt in likely.judge(value))
        except InputError as error:
            yield record.fault(f"{key}: {error}")


def _opening(vent: Record, rooms: list[Record]) -> Iterator[Finding]:
    """A whole wall may be open, however long it is."""
    longest = max((room.number(side) for room in rooms for side in ("WIDTH", "DEPTH")), default=0)
    if (width := vent.number("WIDTH")) > 1.01 * longest > 0:
        yield from list(_judged(vent, "WIDTH", plausible.DOOR_WIDTH, [width])) or [
            vent.doubt(f"is {width:g} m wide, and its longest wall only {longest:g} m")
        ]
    if len(rooms) == 2 and vent.number("BOTTOM") >= 0 and vent.number("TOP") >= 0:
        floor, other = ([*room.numbers("ORIGIN"), 0, 0, 0][2] for room in rooms)
        sill = floor + vent.number("BOTTOM")
        top = floor + vent.number("TOP") if vent.number("TOP") else sill + vent.number("HEIGHT")
        if sill < other - 0.05 or top > other + rooms[1].number("HEIGHT") + 0.05:
            yield vent.doubt(f'reaches above or below "{rooms[1].text("ID")}". See its ORIGIN')


def _fires(deck: Deck, rooms: dict[str, Record]) -> Iterator[Finding]:
    """One of several fires may well be small."""
    heads = {r.text("ID"): r for r in deck.all("TABL") if "LABELS" in r.fields}
    peaks = []
    for fire in deck.all("FIRE"):
        if not (table := deck.tables.get(name := fire.text("FIRE_ID"))):
            continue
        for label, likely in _YIELDS.items():
            yield from _judged(heads[name], label, likely, [max(table.get(label, [0]))])
        peaks.append((max(table.get("HRR", [0])), heads[name]))
        ceiling = (
            rooms[room].number("HEIGHT") if (room := fire.text("COMP_ID")) in rooms else math.inf
        )
        if (base := max(table.get("HEIGHT", [0]))) > ceiling > 0:
            yield heads[name].doubt(f"puts the fire {base:g} m up, above its ceiling")
    if peaks:
        peak, head = max(peaks, key=lambda pair: pair[0])
        yield from _judged(head, "HRR", plausible.PEAK_HRR, [peak])
