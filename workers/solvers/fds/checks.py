"""What FDS would accept in silence, although the engineer cannot have meant it."""

import re
import subprocess
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from workers.inputs.errors import InputError, unknown
from workers.solvers.fds.deck import GROUPS, Deck, record
from workers.solvers.fds.files import put
from workers.solvers.fds.meshes import Mesh
from workers.solvers.fds.outcome import Ending, outcome_of

SETUP_SECONDS = 120
_LOOKS_LIKE_A_RECORD = re.compile(r"&([A-Za-z][A-Za-z0-9]{3})\s+\w+\s*(\([^)]*\))?\s*=")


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


def require_ranks(meshes: Sequence[Mesh], ranks: int) -> None:
    """FDS takes one process, or else just as many as the meshes are given to."""
    if ranks > len(meshes):
        raise InputError(f"ranks: {ranks} is more than the {len(meshes)} of the meshes")
    given = [i if mesh.process is None else mesh.process for i, mesh in enumerate(meshes)]
    if ranks not in (1, needed := max(given) + 1):
        raise InputError(
            f"ranks: FDS gives these meshes to {needed} process{'es' * (needed > 1)}, not {ranks}."
            f" Set ranks = {needed}, or give each &MESH an MPI_PROCESS from 0 to {ranks - 1}"
        )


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
