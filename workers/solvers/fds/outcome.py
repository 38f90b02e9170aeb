"""How a run ended. FDS exits with 0 after most errors, so only its words tell."""

import re
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path

_LOOKED_AT = 1_000_000
"""Bytes at each end of a log."""
_ROUTINE = re.compile("only one MPI process exists|not in the table of pre-defined species")
_OF_A_RESTART = re.compile(r"RESTART|\.restart|\.stop|OVERWRITE")


class Ending(Enum):
    COMPLETED = auto()
    KILL_CONTROL = auto()
    STOPPED = auto()
    SETUP_ONLY = auto()
    FAILED = auto()
    UNKNOWN = auto()
    """It is still running, or has died without a word."""


_PHRASES = {
    "KILL control": Ending.KILL_CONTROL,
    "completed successfully": Ending.COMPLETED,
    "stopped by user": Ending.STOPPED,
    "Set-up only": Ending.SETUP_ONLY,
}


@dataclass(frozen=True)
class Outcome:
    ending: Ending
    message: str
    """FDS's own words."""
    version: str
    warnings: list[str]

    @property
    def is_unstable(self) -> bool:
        return "Numerical Instability" in self.message

    @property
    def will_repeat(self) -> bool:
        """Unlike a crash, or a fault of a restart, these follow from the deck."""
        rejected = re.search("improperly set-up|Set-up only", self.message)
        return self.is_unstable or bool(rejected and not _OF_A_RESTART.search(self.message))


def outcome_of(folder: Path, chid: str) -> Outcome:
    """From what FDS printed, or else from its own log."""
    logs = [_ends(folder / name) for name in ("stderr.txt", f"{chid}.err", f"{chid}.out")]
    endings = (found for found in map(_ending, logs) if found[0] != Ending.UNKNOWN)
    everything = "\n".join(logs)
    versions = [
        match[1].strip()
        for label in ("Version", "Revision")
        if (match := re.search(rf"^ *{label} *: *(\S.*)", everything, re.M))
    ]
    warnings = [w for w in _lines(r"WARNING\b", everything) if not _ROUTINE.search(w)][:5]
    return Outcome(*next(endings, (Ending.UNKNOWN, "")), next(iter(versions), ""), warnings)


def processes_in(folder: Path, restarted: bool) -> int | None:
    """How many MPI processes FDS has found, once it has said so.

    What it prints can stay in a buffer until it ends, but after a restart its log is the old one.
    """
    logs = [folder / "stderr.txt", *(() if restarted else folder.glob("*.out"))]
    text = "\n".join(_ends(log, 65_536) for log in logs)
    said = re.search(r"Number of MPI Processes: *(\d+)\s", text)
    return int(said[1]) if said else None


def _ending(log: str) -> tuple[Ending, str]:
    """A restart adds to the log, so only what follows the last sign of life counts."""
    last = re.split(r"(?m)^ *(?:Time Step[: ] *\d|Fire Dynamics Simulator|Starting FDS)", log)[-1]
    errors = _lines(r"ERROR\b|Fortran runtime error|forrtl: severe|Program received signal", last)
    stops = _lines("STOP:", last)
    if stops:
        ending = next((e for words, e in _PHRASES.items() if words in stops[-1]), Ending.FAILED)
        if ending != Ending.FAILED:
            return ending, stops[-1]
    said = [*errors[:8], *stops[-1:]]
    return Ending.FAILED if said else Ending.UNKNOWN, "\n".join(said)


def _lines(start: str, log: str) -> list[str]:
    """Each such line once, though every MPI process may have printed it."""
    found = re.findall(rf"(?m)^ *((?:{start}).*)", log)
    plain = (re.sub(r" *\((MPI Process: \d+, )?CHID: .*", "", line).strip() for line in found)
    return list(dict.fromkeys(plain))


def _ends(path: Path, size: int = _LOOKED_AT) -> str:
    if not path.is_file():
        return ""
    with path.open("rb") as file:
        head = file.read(size)
        file.seek(max(path.stat().st_size - size, file.tell()))
        return (head + file.read()).decode(errors="replace")
