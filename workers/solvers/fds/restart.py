"""Going on from a checkpoint."""

import glob
import os
import re
from pathlib import Path

from workers.solvers.fds import slices
from workers.solvers.fds.deck import Deck, record
from workers.solvers.fds.meshes import meshes_of
from workers.solvers.fds.outcome import Ending, outcome_of

CHECKPOINTS = 19.5
"""In a run whose deck does not set them. None falls on its end, where FDS refuses to restart."""


def periodic(deck: Deck) -> list[str]:
    """The record that makes FDS save its state now and then, for a node that dies."""
    begin, end = deck.span
    own = any({"DT_RESTART", "RAMP_RESTART"} & set(r.values) for r in deck.all("DUMP"))
    return [] if own else [record("DUMP", DT_RESTART=(end - begin) / CHECKPOINTS)]


def can_continue(folder: Path, deck: Deck) -> bool:
    """Whether every mesh has a checkpoint from the same moment.

    FDS overwrites them in place, so they count only if it is known to have got past that.
    """
    files = list(folder.rglob("*.restart"))
    if not files or len(files) < len(meshes_of(deck)) or not all(map(_ends_whole, files)):
        return False
    logs = [*folder.glob("*.csv"), *folder.glob("*.out")]
    later = max((log.stat().st_mtime_ns for log in logs), default=0)
    stopped = outcome_of(folder, deck.chid).ending == Ending.STOPPED
    return stopped or later > max(file.stat().st_mtime_ns for file in files)


def _ends_whole(path: Path) -> bool:
    """A Fortran record stands between two copies of its length."""
    size = path.stat().st_size
    with path.open("rb") as file:
        file.seek(max(size - 4, 0))
        length = file.read()
        start = size - 8 - int.from_bytes(length, "little")
        file.seek(max(start, 0))
        return start >= 0 and file.read(4) == length


def clear(folder: Path, chid: str) -> None:
    """Leave nothing that could pass for the output or the checkpoint of the next attempt."""
    for path in folder.rglob(f"{glob.escape(chid)}*"):
        if path.suffix in (".restart", ".stop", ".out", ".smv", ".csv", ".fds"):
            path.unlink()


def continuing(folder: Path, deck: Deck) -> str:
    """Make the output files fit to be added to, and give the deck that does so."""
    for path in folder.glob("*.stop"):
        path.unlink()
    for path in folder.glob("*.csv"):
        with path.open("rb") as file:
            start = file.seek(max(path.stat().st_size - 1_000_000, 0))
            end = start + file.read().rfind(b"\n") + 1
        os.truncate(path, end)
    slices.trim(folder, deck.chid)
    # FDS reads the first &MISC twice, the second time over its defaults, so ours repeats it.
    own = "".join(f"{r.body}\n     " for r in deck.all("MISC")[:1])
    return deck.adding([f"&MISC{own} RESTART=.TRUE. /"], first=True)


def is_restart(deck: Path) -> bool:
    """Whether `continuing` gave this file, which then begins with its record."""
    with deck.open("rb") as file:
        return b" RESTART=.TRUE. /" in file.read(65_536)


def overwriting(text: bytes) -> bytes:
    """With OVERWRITE=.FALSE., FDS refuses to go on beside its own log."""
    return re.sub(rb"(?i)\b(OVERWRITE\s*=\s*)\.?F\w*\.?", rb"\1.TRUE.", text)
