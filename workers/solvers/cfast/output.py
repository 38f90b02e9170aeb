"""What CFAST leaves in a folder, from version 7.7 on."""

import re
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path

import numpy as np

from workers.inputs import text
from workers.inputs.errors import SolverError, WillRepeat
from workers.inputs.settings import Array
from workers.solvers.cfast import figures

KINDS = ("compartments", "devices", "vents", "walls", "masses")
# A flag, on by default in some builds, switches the units. These give the manual's own.
_CONVERSIONS = {"mg/m^3": ("1/m", 1 / 264.6903), "mol_frac": ("mol %", 100.0)}
_NO_NUMBER = re.compile(rb"(?i)nan|inf|\*|\0")
_ACTIVATION = re.compile(r"(Smoke Alarm|Heat Alarm|Sprinkler) \(Sensor (\d+)\) \D+(\d+) s")


class Spreadsheet:
    """Four rows of headings (short name, long name, owner, unit), then a row for each time."""

    def __init__(self, path: Path, partial: bool = False) -> None:
        """A `partial` one is read as far as its rows are numbers."""
        self.name, data = path.name, path.read_bytes()
        *head, body = data[: data.rfind(b"\n") + 1].split(b"\n", 4)  # Whole lines only.
        if partial and (broken := _NO_NUMBER.search(body)):
            body = body[: body.rfind(b"\n", 0, broken.start()) + 1]
        if len(head) < 4 or not body.strip():
            raise SolverError(f"{path.name} has no rows")
        names, units = (head[row].decode("latin-1").split(",") for row in (0, 3))
        self.columns = [name.strip() for name in names]
        self._units = dict(zip(self.columns, map(str.strip, units), strict=False))
        self._body = body

    def unit(self, column: str) -> str:
        unit = self._units.get(column, "")
        return _CONVERSIONS.get(unit, (unit,))[0]

    def read(self, wanted: Iterable[str]) -> dict[str, Array]:
        """`Time`, and those of the wanted columns that there are, in the units of `unit`."""
        names = [name for name in dict.fromkeys(("Time", *wanted)) if name in self._units]
        columns = [self.columns.index(name) for name in names]
        try:
            rows = figures.read(self._body, columns)
        except ValueError as error:
            raise self._no_number(columns) or SolverError(
                f"{self.name} is damaged: {error}"
            ) from None
        if "Time" not in names or not np.isfinite(rows).all():
            raise self._no_number(columns) or SolverError(f"{self.name} has no column of times")
        rows = rows[np.diff(rows[:, 0], prepend=-1) > 0]  # Times are written to five digits.
        factors = [_CONVERSIONS.get(self._units[name], ("", 1.0))[1] for name in names]
        return dict(zip(names, np.ascontiguousarray((rows * factors).T), strict=True))

    def _no_number(self, columns: list[int]) -> WillRepeat | None:
        for line in filter(_NO_NUMBER.search, self._body.splitlines()):
            cells = line.split(b",")
            for index in (i for i in columns if i < len(cells) and _NO_NUMBER.search(cells[i])):
                when = "a time" if _NO_NUMBER.search(cells[0]) else f"{float(cells[0]):g} s"
                return WillRepeat(
                    f"CFAST broke down: {self.name} has {cells[index].decode('latin-1').strip()}"
                    f" for {self.columns[index]} at {when}"
                )
        return None


class Results:
    """The files of the one run in a folder, whatever its deck was called."""

    def __init__(self, folder: Path, expected: str, partial: bool = False) -> None:
        self.folder, self.stem, self._partial = folder, expected, partial
        if not (folder / f"{expected}.in").exists() or not self.path("_compartments.csv").exists():
            for ending in ("_compartments.csv", ".log"):
                if stems := sorted(p.name.removesuffix(ending) for p in folder.glob(f"*{ending}")):
                    if ending != ".log" and len(stems) > 1 and expected not in stems:
                        raise SolverError(f"the folder holds several runs: {', '.join(stems)}")
                    self.stem = expected if expected in stems else stems[0]
                    break
        self.log = _text(self.path(".log"))

    def path(self, ending: str) -> Path:
        return self.folder / f"{self.stem}{ending}"

    def deck(self) -> str:
        return _text(self.path(".in"))

    def spreadsheet(self, kind: str) -> Spreadsheet:
        path = self.path(f"_{kind}.csv")
        if not path.is_file():
            raise SolverError(f"there is no {path.name}, which CFAST writes from version 7.7 on")
        return Spreadsheet(path, self._partial)

    def version(self) -> str:
        found = re.search(r"^(?:Revision|Version)\s*: *(\S.*?)\s*$", self.log, re.M)
        return found[1] if found else ""

    def require_normal_exit(self) -> None:
        """CFAST's exit status is 0 also when it gives up."""
        if "Normal exit" in self.log:
            return
        lines = [" ".join(line.split()) for line in f"{self._printed()}\n{self.log}".splitlines()]
        said = [line for line in lines if re.search(r"(?i)error|iteration|severe|\*\*\*", line)]
        if not any("routine read_" in line for line in said):  # It names the last line it read.
            said = [line for line in said if not line.startswith("Error on line")]
        if any("specification in &OUTP" in line for line in said):
            said.append("Some builds of version 8 refuse &OUTP's calculations. Take them out.")
        if said:
            raise WillRepeat("\n  ".join(["CFAST stopped:", *list(dict.fromkeys(said))[:10]]))
        if not self.log:
            raise SolverError(f"there is no {self.stem}.log, so CFAST did not run here")
        raise SolverError(f'CFAST did not finish: {self.stem}.log has no "Normal exit"')

    def activations(self) -> dict[str, float]:
        """When the first detector and the first sprinkler tripped, or infinity."""
        times = {"detector_time": np.inf, "sprinkler_time": np.inf}
        for kind, time in self.tripped.values():
            name = "sprinkler_time" if kind == "Sprinkler" else "detector_time"
            times[name] = min(times[name], time)
        return times

    @cached_property
    def tripped(self) -> dict[int, tuple[str, float]]:
        """The kind and the time of each detector and sprinkler that did, by its number."""
        if not (found := _ACTIVATION.findall(self.log)):
            return {}
        # The log rounds to seconds. The record for Smokeview does not.
        records = self._printed() + _text(self.path(".smv"))
        exact = dict(re.findall(r"DEVICE_ACT\s+(\d+)\s+([\d.]+)\s+1\b", records))
        return {int(n): (kind, float(exact.get(n, seconds))) for kind, n, seconds in found}

    def _printed(self) -> str:
        return "\n".join(_text(self.folder / name) for name in ("stdout.txt", "stderr.txt"))


def _text(path: Path) -> str:
    if not path.is_file():
        return ""
    data = path.read_bytes()
    return data.decode(text.encoding_of(data), errors="replace").lstrip("\ufeff")
