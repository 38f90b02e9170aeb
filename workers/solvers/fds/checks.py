"""What FDS would accept in silence, although the engineer cannot have meant it."""

import re
import subprocess
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path

from workers.inputs.errors import InputError, unknown
from workers.inputs.settings import Array
from workers.solvers.fds.deck import GROUPS, Deck, Record, record
from workers.solvers.fds.meshes import Mesh, as_box, inside, lattice
from workers.solvers.fds.outcome import Ending, outcome_of
from workers.solvers.fds.volumes import is_simple, species_of, statistic

SETUP_SECONDS = 120
_HRR_COLUMN = re.compile(r"HRR(_OX)?|Q_[A-Z]+|MLR_.+|ZONE_\d+|BURN_RATE")
_LINE_QUANTITIES = ("LAYER HEIGHT", "UPPER TEMPERATURE", "LOWER TEMPERATURE", "PATH OBSCURATION")
_LOOKS_LIKE_A_RECORD = re.compile(r"&([A-Za-z][A-Za-z0-9]{3})\s+\w+\s*(\([^)]*\))?\s*=")
_SMOKE = ("OPTICAL DENSITY", "EXTINCTION COEFFICIENT", "VISIBILITY")


def ignored(deck: Deck) -> Iterator[str]:
    """Records that FDS passes over. Those behind a usual comment mark are meant to be."""
    live = set(deck.records)
    for part in (deck, *deck.included.values()):
        found, free, line = [], 0, 1
        for entry in (*part.own, None):
            stop = entry.start if entry else len(part.text)
            for match in _LOOKS_LIKE_A_RECORD.finditer(part.text, free, stop):
                before = part.text[part.text.rfind("\n", 0, match.start()) + 1 : match.start()]
                own = part.text[max(match.start() - len(before), free) : match.start()]
                if not re.search(r"[!#/*;%-]|^\s*REM\b", own):
                    place = line + part.text.count("\n", free, match.start())
                    found.append((place, match[1], _why_not_read(before, own)))
            if entry:
                free, line = entry.end, entry.line + entry.body.count("\n")
                if entry.group not in GROUPS:
                    found.append((entry.line, entry.group, unknown("group", entry.group, GROUPS)))
                elif entry not in live and entry.group != "TAIL":
                    found.append(
                        (entry.line, entry.group, "with &CATF, nothing after &TAIL is read")
                    )
        for place, group, why in found:
            yield f"{part.name}: line {place}: FDS ignores this &{group}: {why}"
    if len([r for r in deck.all("TIME") if "T_END" in r.values]) > 1:
        yield f"{deck.name}: FDS ignores all but the last T_END, which is {deck.span[1]:g} s"


def _why_not_read(before: str, own: str) -> str:
    if before != own:
        return "it is not the first record on its line"
    if before.strip(" ") or len(before) > 71:
        return "only spaces, and no tab, may stand before a record"
    return "the group's name must be in capitals"


def refuse_impossible(deck: Deck) -> None:
    begin, end = deck.span
    if re.search(r"[/\\]", deck.chid):
        raise InputError(f"CHID is '{deck.chid}', but must be a name without a folder")
    if end <= begin:
        raise InputError(f"T_END is {end:g} s, so FDS would only check the set-up")
    for reaction in deck.all("REAC"):
        for key in ("SOOT_YIELD", "CO_YIELD", "HCN_YIELD"):
            if (value := reaction.number(key)) < 0:
                raise InputError(
                    f"line {reaction.line}: {key} is {value:g}, and FDS would not notice. "
                    "Give its variable a lower bound"
                )


def smokeless(deck: Deck) -> bool:
    reactions = deck.all("REAC")
    brought_in = any("SOOT" in r.values.get("SPEC_ID", ()) for r in deck.all("SURF"))
    none_made = all(is_simple(r) and not r.number("SOOT_YIELD") for r in reactions)
    return "SOOT" not in species_of(deck) or (none_made and not brought_in)


def of_box(meshes: list[Mesh], box: Array) -> Iterator[str]:
    if not any(mesh.touches(box) for mesh in meshes):
        yield "its box is outside the meshes, so nothing is measured in it"
    elif (share := len(inside(meshes, lattice(box, (10, 10, 10)))) / 1000) < 1:
        yield f"about {1 - share:.0%} of its box is outside the meshes, and is left out"


def named(deck: Deck, name: str, *groups: str) -> Record:
    """The one record with this ID."""
    records = [r for group in groups for r in deck.all(group)]
    found = [r for r in records if r.text("ID") == name]
    if not found:
        known = {r.text("ID") for r in records} - {""}
        raise InputError(f"{deck.name} has an {unknown('device', name, known)}")
    if len(found) > 1:
        raise InputError(f'{deck.name} has {len(found)} devices named "{name}". Rename the others')
    return found[0]


def of_series(deck: Deck, meshes: list[Mesh], name: str) -> Iterator[str]:
    devices = {r.text("ID"): r for r in deck.all("DEVC")}
    line = devices.get(name.rpartition("-")[0])
    if name not in devices and (_HRR_COLUMN.fullmatch(name) or (line and line.number("POINTS"))):
        return
    device = named(deck, name, "DEVC")
    quantity, xb, xyz = device.text("QUANTITY"), device.numbers("XB"), device.numbers("XYZ")
    if device.values.get("OUTPUT") == [False]:
        raise InputError(f"{device} has OUTPUT=.FALSE., so FDS does not write it")
    if quantity == "FED" and statistic(device):
        yield f"FDS ignores the statistic of {device}, and gives one cell's FED. Use volumes"
    elif len(xb) == 6 and not statistic(device) and quantity not in _LINE_QUANTITIES:
        yield f"{device} has no SPATIAL_STATISTIC, so it is not a mean over its XB"
    if len(xb) == 6:
        yield from of_box(meshes, as_box(xb))
    elif len(xyz) == 3 and not any(
        m.touches(as_box([v for v in xyz for _ in "ab"])) for m in meshes
    ):
        yield f"{device} is outside the meshes, so FDS does not write it"
    if quantity in _SMOKE and not device.text("SPEC_ID") and smokeless(deck):
        yield "the deck makes no soot, so the air stays clear. Give a SOOT_YIELD"


def setup(program: str, deck: Deck, files: Mapping[str, bytes], encoding: str) -> list[str]:
    """FDS's own check of a deck: raise its error, or give its warnings."""
    no_time = [record("TIME", T_END=deck.span[0])]
    parts = {part.name: part.adding(no_time) for part in (deck, *deck.included.values())}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        put(folder, {**files, **{n: t.encode(encoding, "replace") for n, t in parts.items()}})
        try:
            with (folder / "stderr.txt").open("wb") as log:
                streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
                subprocess.run(  # type: ignore[call-overload]
                    [program, deck.name], cwd=folder, timeout=SETUP_SECONDS, check=False, **streams
                )
        except (OSError, subprocess.TimeoutExpired) as error:
            return [f"FDS's set-up check was not made: {error}"]
        outcome = outcome_of(folder, deck.chid)
        last = (folder / "stderr.txt").read_text(errors="replace").strip().splitlines()[-1:]
    if outcome.ending == Ending.FAILED and re.search("set-up|^ERROR", outcome.message):
        raise InputError(f"FDS rejects {deck.name}: {outcome.message}".replace("\n", "\n  "))
    if outcome.ending != Ending.SETUP_ONLY:
        return [": ".join([f"FDS's set-up check did not finish with {program}", *last])]
    return [f"FDS says {warning}" for warning in outcome.warnings]


def put(folder: Path, files: Mapping[str, bytes]) -> None:
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)
