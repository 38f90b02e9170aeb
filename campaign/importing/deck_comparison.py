"""Whether a deck that was run elsewhere is the one that the study would have run."""

import math
import re
from collections import Counter
from collections.abc import Iterator

from workers.solvers.fds.deck import Deck, Record, Value

TOLERANCE = 0.005
"""Relative. It lets a table round its numbers to three digits."""
_PLACES = {"XB", "XYZ", "IJK"}
"""Keys for which a share of the value would be too loose."""
_OUTPUT_ONLY = {"HEAD", "TAIL", "CATF", "DUMP", "OUTP", "SLCF", "BNDF", "ISOF", "PROF", "SM3D"}
_INSTRUMENTS = {"DEVC", "CTRL", "PROP"}
_ENDS = ("T_END", "TWFIN", "SIMULATION")
_WITHOUT_EFFECT = (
    {"FYI", "COLOR", "RGB", "TRANSPARENCY", "OUTLINE", "BNDF_OBST", "TEXTURE_MAP", "SMOKEVIEW_ID"}
    | {"MPI_PROCESS", "N_THREADS", "RESTART", "OVERWRITE", "VERBOSE", "TIME_AVERAGED", "OUTPUT"}
    | {*_ENDS, "PRINT", "SMOKEVIEW", "SPREADSHEET"}
)
Physics = tuple[str, tuple[tuple[str, tuple[Value, ...]], ...]]
"""A record's group, and those of its keys and values that bear on the result."""


def difference(ours: Deck, theirs: Deck) -> str:
    """The first thing that bears on the result and is not the same, or ""."""
    if not ours.records:
        return _in_numbers(ours, theirs)
    both = _instruments(ours) & _instruments(theirs)
    wanted, given = (list(_physics(deck, both)) for deck in (ours, theirs))
    common = Counter(p for p, _ in wanted) & Counter(p for p, _ in given)
    wanted, given = _without(wanted, common.copy()), _without(given, common)
    for physics, record in wanted:
        same = next((i for i, (p, _) in enumerate(given) if not any(_unlike(physics, p))), None)
        if same is not None:
            del given[same]
            continue
        kin = [(p, r) for p, r in given if p[0] == physics[0]]
        if not kin:
            return f"{theirs.name} lacks the study's {record} of line {record.line}"
        nearest, other = min(kin, key=lambda pair: len(list(_unlike(physics, pair[0]))))
        key = next(_unlike(physics, nearest))
        return (
            f"{theirs.name} has {_shown(key, nearest)} in {other} on line {other.line}, "
            f"but this row gives {_shown(key, physics)}"
        )
    extra = (f"{theirs.name} has {r} on line {r.line}, which the study has not" for _, r in given)
    return next(extra, "")


def is_shorter(ours: Deck, theirs: Deck) -> bool:
    """Whether theirs was set to end before ours."""
    ends = [max(deck.number("TIME", key) for key in _ENDS) for deck in (ours, theirs)]
    return ends[1] < ends[0] * (1 - TOLERANCE)


def _instruments(deck: Deck) -> set[tuple[str, str]]:
    return {(r.group, r.text("ID")) for r in deck.records if r.text("ID")}


def _physics(deck: Deck, shared: set[tuple[str, str]]) -> Iterator[tuple[Physics, Record]]:
    """An instrument counts if both decks have it, or if it sprays water."""
    nozzles = {r.text("ID") for r in deck.all("PROP") if r.text("PART_ID")}
    for record in deck.records:
        sprays = record.text("PROP_ID") in nozzles or record.text("TYPE") == "SPRINKLER"
        counts = sprays or (record.group, record.text("ID")) in shared
        if record.group in _OUTPUT_ONLY or (record.group in _INSTRUMENTS and not counts):
            continue
        labels = {"ID"} if record.group in ("MESH", "OBST", "HOLE", "VENT", "REAC") else set()
        keys = sorted(set(record.values) - _WITHOUT_EFFECT - labels)
        renamed = {"STATISTICS": "SPATIAL_STATISTIC"}
        if pairs := tuple((renamed.get(key, key), tuple(record.values[key])) for key in keys):
            yield (record.group, pairs), record


def _without(
    records: list[tuple[Physics, Record]], common: Counter[Physics]
) -> list[tuple[Physics, Record]]:
    left = []
    for physics, record in records:
        common[physics] -= 1
        if common[physics] < 0:
            left.append((physics, record))
    return left


def _unlike(ours: Physics, theirs: Physics) -> Iterator[str]:
    """The keys whose values differ."""
    if ours[0] != theirs[0]:
        yield "group"
        return
    mine, others = dict(ours[1]), dict(theirs[1])
    for key in mine | others:
        a, b = mine.get(key, ()), others.get(key, ())
        if len(a) != len(b) or not all(_close(key, *pair) for pair in zip(a, b, strict=True)):
            yield key


def _close(key: str, ours: Value, theirs: Value) -> bool:
    if not (isinstance(ours, float) and isinstance(theirs, float)):
        return ours == theirs
    if key in _PLACES:
        return abs(ours - theirs) <= 0.01
    return math.isclose(ours, theirs, rel_tol=TOLERANCE, abs_tol=1e-12)


def _shown(key: str, physics: Physics) -> str:
    if not (values := dict(physics[1]).get(key)):
        return f"no {key}"
    return f"{key}={','.join(f'{v:g}' if isinstance(v, float) else repr(v) for v in values[:12])}"


def _in_numbers(ours: Deck, theirs: Deck) -> str:
    """For a format that is not made of records."""
    number = r"(?<![\w.])[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
    wanted, given = (list(map(float, re.findall(number, deck.text))) for deck in (ours, theirs))
    if len(wanted) != len(given):
        return f"{theirs.name} holds {len(given)} numbers, but the study's holds {len(wanted)}"
    unlike = ((a, b) for a, b in zip(wanted, given, strict=True) if not _close("", a, b))
    return next((f"{theirs.name} has {b:g} where this row gives {a:g}" for a, b in unlike), "")
