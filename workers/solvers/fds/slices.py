"""Horizontal slices, from FDS's own files onto one raster across the meshes."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr
from pydantic import field_validator

from workers.inputs.errors import InputError, SolverError
from workers.inputs.settings import Array, Settings
from workers.solvers.fds.columns import final
from workers.solvers.fds.deck import Deck, record

MOST_CELLS = 65_536
MOST_FRAMES = 100
_HEADER = 3 * (4 + 30 + 4) + (4 + 24 + 4)
"""Bytes: three labels and six cell indices, each a Fortran record between its two lengths."""
_SLACK = 1e-4


class Slice(Settings):
    """A horizontal plane through all the meshes."""

    quantity: str
    """FDS's QUANTITY, such as "TEMPERATURE" or "VOLUME FRACTION". It is stored in FDS's unit."""
    species: str | None = None
    """FDS's SPEC_ID, such as "CARBON MONOXIDE", for a quantity that needs one."""
    z: float
    """Its height, in m, in the deck's coordinates."""

    @field_validator("quantity", "species")
    @classmethod
    def _one_line(cls, value: str | None) -> str | None:
        if value is not None and not (value.strip() and value.isprintable()):
            raise InputError("must be a name that FDS knows")
        return value

    def record(self, deck: Deck) -> str:
        """The &SLCF record that gives it. A species of the deck's own keeps its spelling."""
        own = {r.text("ID").upper(): r.text("ID") for r in deck.all("SPEC")}
        species = self.species and own.get(self.species.upper(), self.species.upper())
        quantity = self.quantity.upper()
        return record("SLCF", PBZ=self.z, QUANTITY=quantity, SPEC_ID=species, CELL_CENTERED=True)

    def is_labelled(self, label: str) -> bool:
        """Older versions cut a label at 30 letters."""
        names = [f"{self.species or 'SOOT'} {self.quantity}"] + [self.quantity] * (not self.species)
        return any(label.upper() in (name.upper(), name.upper()[:30].strip()) for name in names)


@dataclass(frozen=True)
class Piece:
    """One slice file: the part of a slice that lies in one mesh."""

    path: Path
    label: str
    unit: str
    centred: bool
    grid: list[Array]
    """The mesh's nodes along x, y and z."""

    def indices(self) -> Array:
        """The first and last node along each axis."""
        if not self.path.is_file() or self.path.stat().st_size < _HEADER:
            raise SolverError(f"{self.path.name} is missing or empty")
        return np.fromfile(self.path, "<i4", 6, offset=_HEADER - 28).reshape(3, 2)

    def frame_type(self) -> np.dtype:
        shape = tuple(np.ptp(self.indices(), axis=1)[::-1] + 1)
        fields = ("a", "<i4"), ("time", "<f4"), ("b", "<i4"), ("c", "<i4")
        return np.dtype([*fields, ("values", "<f4", shape), ("d", "<i4")])

    def whole_frames(self) -> int:
        return (self.path.stat().st_size - _HEADER) // self.frame_type().itemsize

    def distance(self, z: float) -> float:
        """From the plane to a height, in cells: infinite unless it is a horizontal slice there."""
        across, (k, top), nodes = self.indices()[:2], self.indices()[2], self.grid[2]
        if k != top or not np.ptp(across, axis=1).all():
            return math.inf
        position = np.interp(z + _SLACK, nodes, np.arange(len(nodes)))
        away = abs(position - (k - 0.5 * self.centred))
        return away if away < 0.51 and nodes[0] - _SLACK <= z <= nodes[-1] + _SLACK else math.inf

    def paint(
        self, raster: np.ndarray, times: np.ndarray, x: Array, y: Array, tolerance: float
    ) -> None:
        """Put in the frame nearest to each time, where there is one within the tolerance."""
        if not (count := self.whole_frames()):
            return
        frames = np.memmap(self.path, self.frame_type(), "r", _HEADER, (count,))
        if (frames["a"] != 4).any() or (frames["c"] != frames["d"]).any():
            raise SolverError(f"{self.path.name} is damaged")
        kept = final(np.array(frames["time"], float))
        (i, columns), (j, rows) = (
            _cells(nodes[first : last + 1], centres)
            for nodes, (first, last), centres in zip(
                self.grid, self.indices(), (x, y), strict=False
            )
        )
        written = frames["time"][kept]
        for plane, time in zip(raster, times, strict=True):
            nearest = np.abs(written - time).argmin()
            if abs(written[nearest] - time) <= tolerance:
                v = frames["values"][kept[nearest], 0]
                cells = v[1:, 1:]  # Cell values come after a row and a column of padding.
                if not self.centred:
                    cells = (cells + v[:-1, 1:] + v[1:, :-1] + v[:-1, :-1]) / 4
                plane[np.ix_(rows, columns)] = cells[np.ix_(j, i)]


def _cells(nodes: Array, centres: Array) -> tuple[np.ndarray, np.ndarray]:
    """For the raster's points that lie between the nodes: their cells, and which they are."""
    within = np.flatnonzero((centres >= nodes[0]) & (centres < nodes[-1]))
    return np.searchsorted(nodes, centres[within], "right") - 1, within


def pieces_of(folder: Path, chid: str) -> list[Piece]:
    """The slice files that the Smokeview file lists."""
    path = folder / f"{chid}.smv"
    lines = path.read_text(errors="replace").splitlines() if path.is_file() else []
    grids: list[list[Array]] = []
    found = {}
    try:
        for n, line in enumerate(lines):
            if re.match(r"GRID\b", line):
                counts = [int(count) for count in lines[n + 1].split()[:3]]
                grids.append([])
            elif re.match(r"TRN[XYZ]\b", line) and grids:
                start = n + 2 + int(lines[n + 1])
                rows = lines[start : start + counts[len(grids[-1])] + 1]
                grids[-1].append(np.array([float(row.split()[1]) for row in rows]))
            elif match := re.match(r"SLC([FC]) +(\d+)", line):
                name, label, _, unit = (entry.strip() for entry in lines[n + 1 : n + 5])
                file, grid = folder / name.replace("\\", "/"), grids[int(match[2]) - 1]
                if file.resolve().is_relative_to(folder.resolve()) or file.is_symlink():
                    found[name] = Piece(file, label, unit, match[1] == "C", grid)
    except (ValueError, IndexError):
        raise SolverError(f"{path.name} is damaged") from None
    return list(found.values())


def trim(folder: Path, chid: str) -> None:
    """Cut off half-written frames, after which a restart would append."""
    for piece in pieces_of(folder, chid):
        if piece.path.is_file() and piece.path.stat().st_size > _HEADER:
            with piece.path.open("r+b") as file:
                file.truncate(_HEADER + piece.whole_frames() * piece.frame_type().itemsize)


def spacing(deck: Deck) -> float:
    """Seconds between stored frames: the deck's DT_SLCF, or else a round number."""
    if (given := deck.number("DUMP", "DT_SLCF")) > 0:
        return given
    least, written = deck.span[1] / MOST_FRAMES, deck.interval("DT_SLCF")
    if written > least / 2:
        return written
    decade = 10.0 ** math.floor(math.log10(least))
    return next(decade * m for m in (1, 2, 5, 10) if decade * m >= least * (1 - 1e-9))


def read_slices(
    folder: Path, chid: str, slices: Mapping[str, Slice], step: float, end: float
) -> xr.Dataset:
    """The slices at each multiple of `step` up to `end`, and NaN outside the meshes."""
    listed, chosen = pieces_of(folder, chid), {}
    for name, wanted in slices.items():
        near = [p for p in listed if wanted.is_labelled(p.label) and p.distance(wanted.z) < 1]
        if not near:
            what = f"{wanted.species or ''} {wanted.quantity}".strip()
            raise SolverError(f"slices.{name}: {chid}.smv lists no {what} at z = {wanted.z:g} m")
        # The last to be painted wins: the finest mesh, cell values, the nearest plane.
        chosen[name] = sorted(
            near, key=lambda p: (-_cell_area(p), p.centred, -p.distance(wanted.z))
        )
    x, y = _raster([piece.grid for pieces in chosen.values() for piece in pieces])
    times = (np.arange(math.floor(end / step + 1e-6) + 1) * step).round(9)
    dataset = xr.Dataset(coords={"time": times, "y": y, "x": x})
    for name, pieces in chosen.items():
        raster = np.full((len(times), len(y), len(x)), np.nan, np.float32)
        for piece in pieces:
            piece.paint(raster, times, x, y, step * 0.3)
        dataset[name] = (("time", "y", "x"), raster, {"units": pieces[0].unit})
    return dataset


def _cell_area(piece: Piece) -> float:
    return round(math.prod(np.diff(nodes).mean() for nodes in piece.grid[:2]), 6)


def _raster(grids: list[list[Array]]) -> list[Array]:
    """Cell centres along x and y: as fine as the finest mesh, or a whole factor coarser."""
    ends = [(min(g[a][0] for g in grids), max(g[a][-1] for g in grids)) for a in (0, 1)]
    counts = [np.ptp(ends[a]) / min(np.diff(g[a]).mean() for g in grids) for a in (0, 1)]
    factor = math.ceil(math.sqrt(math.prod(counts) / MOST_CELLS))
    edges = [np.linspace(*ends[a], max(round(counts[a] / factor), 1) + 1) for a in (0, 1)]
    return [((nodes[1:] + nodes[:-1]) / 2).round(6) for nodes in edges]
