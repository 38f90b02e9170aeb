"""Each record's keys: its words, its references, the lengths of its lists, and what it needs."""

import difflib
from collections.abc import Collection, Iterator
from itertools import pairwise

from workers.inputs.errors import unknown
from workers.solvers.cfast.deck import Deck, Finding, Record

_TARGETS = ("PLATE", "CYLINDER")
_CRITERIA = ("TIME", "TEMPERATURE", "FLUX")
_FACING = ("CEILING", "FLOOR", "FRONT WALL", "BACK WALL", "RIGHT WALL", "LEFT WALL")
_SWITCHES = (
    *(f"{flow}_FLOW_SUB_MODEL" for flow in ("HORIZONTAL", "VERTICAL", "MECHANICAL")),
    *(f"{part}_SUB_MODEL" for part in ("FIRE", "ENTRAINMENT", "CEILING_JET", "DOOR_JET_FIRE")),
    *(f"{part}_SUB_MODEL" for part in ("CONVECTION", "RADIATION", "CONDUCTION", "LAYER_MIXING")),
    *("STEADY_STATE_INITIAL_CONDITIONS", "OXYGEN_TRACKING", "ADIABATIC_TARGET_VERIFICATION"),
)
_WORDS: dict[str, dict[str, tuple[str, ...]]] = {
    "VENT": {
        "TYPE": ("WALL", "CEILING", "FLOOR", "MECHANICAL"),
        "FACE": ("FRONT", "RIGHT", "REAR", "LEFT"),
        "CRITERION": _CRITERIA,
        "SHAPE": ("ROUND", "SQUARE"),
        "ORIENTATIONS": ("VERTICAL", "HORIZONTAL"),
    },
    "DEVC": {
        "TYPE": (*_TARGETS, "SPRINKLER", "HEAT_DETECTOR", "SMOKE_DETECTOR"),
        "DEPTH_UNITS": ("FRACTION", "M", "DISTANCE"),
    },
    "CONN": {"TYPE": ("WALL", "CEILING", "FLOOR")},
    "FIRE": {"IGNITION_CRITERION": _CRITERIA},
    "DIAG": dict.fromkeys(_SWITCHES, ("ON", "OFF"))
    | {
        "GAS_ABSORBTION_SUB_MODEL": ("CALCULATED", "CONSTANT"),
        "RAD_SOLVER": ("RADNNET", "DEFAULT"),
    },
}
_NEEDED = {
    "COMP": ("WIDTH", "DEPTH", "HEIGHT"),
    "MATL": ("CONDUCTIVITY", "DENSITY", "SPECIFIC_HEAT"),
    "FIRE": ("COMP_ID", "FIRE_ID"),
    "DEVC": ("TYPE", "COMP_ID"),
    "VENT": ("TYPE", "COMP_IDS"),
    "CONN": ("TYPE", "COMP_ID", "COMP_IDS"),
    "VENT WALL": ("WIDTH", "HEIGHT or TOP"),
    "VENT CEILING": ("AREA",),
    "VENT FLOOR": ("AREA",),
    "VENT MECHANICAL": ("FLOW",),
    "CONN WALL": ("F",),
}
"""By group, or by group and type. For each that is left out, CFAST takes nothing or zero."""
_ASSUMED = {
    "FIRE": {"LOCATION": "puts the fire in a corner"},
    "CHEM": {"RADIATIVE_FRACTION": "lets the fire radiate nothing"},
    "DEVC": {"LOCATION": "chooses a place"},
    "VENT MECHANICAL": {"AREAS": "takes 0 m2", "HEIGHTS": "puts it on the floor"},
}
_LENGTHS = {
    "FIRE": {"LOCATION": 2},
    "DEVC": {"NORMAL": 3, "SETPOINTS": 2},
    "VENT": dict.fromkeys(("COMP_IDS", "AREAS", "HEIGHTS", "CUTOFFS"), 2),
}
_USUAL_LENGTHS = {
    "COMP": {"ORIGIN": 3, "LEAK_AREA": 2, "LEAK_AREA_RATIO": 2},
    "DEVC": {"LOCATION": 3, "CONVECTION_COEFFICIENTS": 2},
    "VENT": {"OFFSETS": 2, "ORIENTATIONS": 2},
    "MISC": {"SPECIFIC_EXTINCTION": 2},
}
"""Lists that may be left short on purpose, for CFAST's defaults."""
_PAIRS = {
    "VENT": ("T", "F"),
    "DIAG": ("T", "F"),
    "COMP": ("CROSS_SECT_HEIGHTS", "CROSS_SECT_AREAS"),
    "CONN WALL": ("COMP_IDS", "F"),
}
_OF_WALLS = ("WIDTH", "HEIGHT", "TOP", "BOTTOM")
_OF_FANS = ("FLOW", "AREAS", "HEIGHTS", "CUTOFFS", "FILTER_EFFICIENCY", "FILTER_TIME")
_UNREAD = {
    "VENT WALL": ("AREA", *_OF_FANS),
    "VENT CEILING": (*_OF_WALLS, *_OF_FANS),
    "VENT FLOOR": (*_OF_WALLS, *_OF_FANS),
    "VENT MECHANICAL": ("AREA", *_OF_WALLS),
    "DEVC HEAT_DETECTOR": ("SETPOINTS", "SPRAY_DENSITY"),
    "DEVC SMOKE_DETECTOR": ("SPRAY_DENSITY",),
    "DEVC SPRINKLER": ("SETPOINTS",),
    **{f"DEVC {kind}": ("SETPOINT", "SETPOINTS", "RTI", "SPRAY_DENSITY") for kind in _TARGETS},
}
_SURFACES = ("CEILING", "WALL", "FLOOR")


def findings(deck: Deck) -> Iterator[Finding]:
    names = _names(deck)
    for record in deck.records:
        if record.group == "TABL":
            continue
        for key, choices in (_WORDS.get(record.group, {}) | names.get(record.group, {})).items():
            yield from _among(record, key, choices)
        for kind in dict.fromkeys((record.group, f"{record.group} {record.text('TYPE')}")):
            yield from _complete(record, kind)
        if record.group in ("VENT", "FIRE"):
            yield from _triggered(record)
        if record.group == "COMP":
            yield from _lined(record, deck)
    for vent in deck.all("VENT"):
        top, bottom, height = map(vent.number, ("TOP", "BOTTOM", "HEIGHT"))
        if top and height and abs(top - bottom - height) > 0.01:
            yield vent.doubt("has both TOP and HEIGHT, and CFAST ignores HEIGHT")


def _names(deck: Deck) -> dict[str, dict[str, tuple[str, ...]]]:
    """What each key that refers to another record may be."""
    rooms, materials, fires = (
        tuple(r.text("ID") for r in deck.all(g)) for g in ("COMP", "MATL", "FIRE")
    )
    targets = tuple(r.text("ID") for r in deck.all("DEVC") if r.text("TYPE") in _TARGETS)
    return {
        "COMP": {f"{surface}_MATL_ID": (*materials, "OFF", "DEFAULT") for surface in _SURFACES},
        "DEVC": {
            "COMP_ID": rooms,
            "MATL_ID": (*materials, "DEFAULT", ""),
            "SURFACE_ORIENTATION": (*_FACING, *fires),
        },
        "FIRE": {
            "COMP_ID": rooms,
            "FIRE_ID": tuple(r.text("ID") for r in deck.all("CHEM")),
            "DEVC_ID": targets,
        },
        "VENT": {"COMP_IDS": (*rooms, "OUTSIDE"), "DEVC_ID": targets},
        "CONN": {"COMP_ID": rooms, "COMP_IDS": (*rooms, "OUTSIDE")},
    }


def _among(record: Record, key: str, choices: Collection[str]) -> Iterator[Finding]:
    """CFAST matches to the letter. Its own word for a key that is left out is NULL."""
    for word in record.fields.get(key, ()):
        unset = word == "NULL" and key not in _NEEDED.get(record.group, ())
        if word not in choices and not unset and not (word == "0" and record.is_indexed(key)):
            yield record.fault(f"has an {unknown(key, word, filter(None, choices))}")


def _complete(record: Record, kind: str) -> Iterator[Finding]:
    fields = record.fields
    for keys in _NEEDED.get(kind, ()):
        if not any(key in fields for key in keys.split(" or ")):
            slips = difflib.get_close_matches(keys, [key for key in fields if key != keys], 1, 0.75)
            yield record.fault(
                f"has no {keys}" + "".join(f". Is {s} a slip for it?" for s in slips)
            )
    for key, effect in _ASSUMED.get(kind, {}).items():
        if key not in fields:
            yield record.doubt(f"has no {key}, so CFAST {effect}")
    for lengths, say in ((_LENGTHS, record.fault), (_USUAL_LENGTHS, record.doubt)):
        for key, count in lengths.get(kind, {}).items():
            if 0 < len(fields.get(key, ())) < count and not record.is_indexed(key):
                yield say(f"{key} has {len(fields[key])} of its {count} values")
    for key in _UNREAD.get(kind, ()):
        if any(record.numbers(key)):
            yield record.doubt(
                f"has {key}, which CFAST ignores in one of TYPE {record.text('TYPE')}"
            )
    if kind in _PAIRS:
        along, values = _PAIRS[kind]
        counts = [len(fields.get(key, ())) for key in (along, values)]
        if counts[0] != counts[1]:
            yield record.fault(f"has {counts[0]} values of {along}, but {counts[1]} of {values}")
        elif along != "COMP_IDS" and any(b < a for a, b in pairwise(record.numbers(along))):
            yield record.fault(f"has values of {along} that do not rise")


def _triggered(record: Record) -> Iterator[Finding]:
    """A vent opens, and a fire starts, by time or else by what a target feels."""
    key, fields = "CRITERION" if record.group == "VENT" else "IGNITION_CRITERION", record.fields
    criterion = record.text(key) or "TIME"
    if criterion in _CRITERIA[1:]:
        for needed in (k for k in ("SETPOINT", "DEVC_ID") if k not in fields):
            yield record.fault(f"has no {needed} for its {key}")
        if "T" in fields:
            yield record.fault(f"has T and F, which CFAST ignores with {key} = '{criterion}'")
        fractions = {record.number(f"{when}_FRACTION", 1) for when in ("PRE", "POST")}
        if record.group == "VENT" and len(fractions) == 1:
            yield record.doubt("never moves, since PRE_FRACTION and POST_FRACTION are the same")
    elif criterion in ("TIME", "NULL"):
        unread = ["DEVC_ID"] * (record.text("DEVC_ID") not in ("", "NULL"))
        if record.group == "VENT":
            unread += ["SETPOINT"] * bool(record.number("SETPOINT"))
            unread += [k for k in ("PRE_FRACTION", "POST_FRACTION") if record.number(k, 1) != 1]
        if unread:
            yield record.fault(
                f"has {unread[0]}, which CFAST ignores unless {key} is 'TEMPERATURE' or 'FLUX'"
            )
        elif criterion == "NULL" and (any(map(record.numbers, ("T", "SETPOINT")))):
            yield record.fault(f"has times, which CFAST ignores unless {key} is 'TIME'")


def _lined(room: Record, deck: Deck) -> Iterator[Finding]:
    if room.text("ID") == "OUTSIDE":
        yield room.fault("cannot be called OUTSIDE, which vents take for the open air")
    thin = {r.text("ID") for r in deck.all("MATL") if not r.number("THICKNESS")}
    for surface in _SURFACES:
        layers = [m for m in room.fields.get(f"{surface}_MATL_ID", ()) if m not in ("OFF", "NULL")]
        given = room.numbers(key := f"{surface}_THICKNESS")
        if any(given[len(layers) :]):
            yield room.fault(f"has more values of {key} than of {surface}_MATL_ID")
        elif 0 < len(given) < len(layers):
            yield room.doubt(f"has fewer values of {key} than of {surface}_MATL_ID")
        for material, thickness in zip(layers, [*given, 0, 0, 0], strict=False):
            if material in thin and not thickness:
                yield room.fault(f'has no {key}, and its material "{material}" has no THICKNESS')
