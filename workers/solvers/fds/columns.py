"""FDS's CSV files, which may be split, restarted or half written."""

import csv
import glob
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from workers.inputs import text
from workers.inputs.errors import SolverError
from workers.inputs.settings import Array

_TIME = re.compile(r'\s*"?(FDS[ _])?Time"?\s*(,|$)')


@dataclass(frozen=True)
class Column:
    time: Array
    values: Array
    unit: str

    @property
    def midway(self) -> Array:
        """Where each row belongs, if it is the average since the row before."""
        return (self.time + np.append(self.time[0], self.time[:-1])) / 2

    def at(self, time: Array, averaged: bool = False) -> Array:
        """Linear between the rows, and NaN after the last. Averages keep their extremes."""
        values = self.values
        if averaged:
            rises = np.diff(values, prepend=values[0], append=values[-1])
            turns = rises[:-1] * rises[1:] < 0
            values = np.where(turns, values, np.interp(self.time, self.midway, values))
        values = np.interp(time, self.time, values)
        return np.where(time > self.time[-1] + 1e-3, np.nan, values)


@dataclass(frozen=True)
class Columns:
    time: Array
    """The times of the rows that every file has reached."""
    names: list[str]
    """Every column's, with repeats."""
    wanted: dict[str, Column]


def read_columns(folder: Path, chid: str, kind: str, wanted: Collection[str]) -> Columns:
    """The files of one kind (`devc`, `hrr`) as one. Only the wanted columns are parsed."""
    paths = [folder / f"{chid}_{kind}.csv"]
    if not paths[0].is_file():
        parts = sorted(folder.glob(f"{glob.escape(chid)}_*_{kind}.csv"))
        paths = [p for p in parts if re.fullmatch(rf"_\d+_{kind}\.csv", p.name[len(chid) :])]
    files = [_read(path, wanted) for path in paths]
    return Columns(
        min((file.time for file in files), key=lambda t: t[-1:].tolist(), default=np.empty(0)),
        [name for file in files for name in file.names],
        {name: column for file in files for name, column in file.wanted.items()},
    )


def final(time: Array) -> np.ndarray:
    """The rows that no restart has replaced: those earlier than all that follow."""
    return np.flatnonzero(time < np.append(np.minimum.accumulate(time[::-1])[::-1][1:], np.inf))


def _read(path: Path, wanted: Collection[str]) -> Columns:
    with path.open("rb") as file:
        top = [file.readline()]
        while top[-1] and len(top) < 5 and not _TIME.match(_decoded(top[-1])):
            top.append(file.readline())
        if not top[-1].endswith(b"\n"):
            return Columns(np.empty(0), [], {})
        if not _TIME.match(_decoded(top[-1])):
            raise SolverError(f"{path.name} is not as FDS writes it: it has no Time column")
        names = _cells(top[-1])
        units = (_cells(top[-2]) if len(top) > 1 else []) + [""] * len(names)
        places = [0, *(i for i, name in enumerate(names) if name in wanted and i)]
        rows, width = [], 0
        for line in file:
            cells = line.split(b",")
            whole = line.endswith(b"\n") or len(cells[-1]) == width
            if len(cells) == len(names) and whole and (row := _numbers(cells, places)):
                rows.append(row)
                width = len(cells[-1].rstrip())
    table = np.reshape(rows, (-1, len(places)))
    table = table[final(table[:, 0])] if rows else table
    found = {
        names[place]: Column(table[:, 0], table[:, i], units[place])
        for i, place in enumerate(places)
        if i
    }
    return Columns(table[:, 0], names[1:], found)


def _numbers(cells: list[bytes], places: list[int]) -> list[float]:
    """Nothing for a row that is not numbers, such as a header that a restart repeats."""
    try:
        return [float(cells[place]) for place in places]
    except ValueError:
        return []


def _decoded(line: bytes) -> str:
    encoding = "utf-8-sig" if text.encoding_of(line) == "utf-8" else "cp1252"
    return line.decode(encoding, errors="replace")


def _cells(line: bytes) -> list[str]:
    (cells,) = csv.reader([_decoded(line).strip()], skipinitialspace=True)
    return [cell.strip() for cell in cells]


def activation_times(folder: Path, chid: str) -> dict[str, float] | None:
    """When each device or control first changed state, or None if this FDS keeps no such log."""
    path = folder / f"{chid}_devc_ctrl_log.csv"
    if not path.is_file():
        return None
    changes = re.findall(
        r"(?m)^ *([-\d.E+]+),(?:DEVC|CTRL),(.*?) *,[TF](?:,|\s*$)", _decoded(path.read_bytes())
    )
    return {name: float(time) for time, name in reversed(changes)}
