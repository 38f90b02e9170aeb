"""Horizontal slices, from FDS's own files onto one raster across the meshes."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import xarray as xr
from pydantic import field_validator

from workers.inputs.errors import InputError, SolverError
from workers.inputs.settings import Array, Settings
from workers.solvers.fds.columns import final
from workers.solvers.fds.deck import Deck, record
from workers.solvers.fds.smokeview import ListedSlice, listed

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


class Piece(ListedSlice):
    """With what the file holds."""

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
        across, (k, top), nodes = self.indices()[:2], self.indices()[2], self.mesh.nodes[2]
        if k != top or not np.ptp(across, axis=1).all():
            return math.inf
        position = np.interp(z + _SLACK, nodes, np.arange(len(nodes)))
        away = abs(position - (k - 0.5 * self.centred))
        return away if away < 0.51 and nodes[0] - _SLACK <= z <= nodes[-1] + _SLACK else math.inf

    def frames(self) -> tuple[np.ndarray, np.ndarray]:
        """All of them, and the places of those that no restart has replaced."""
        if not (count := self.whole_frames()):
            return np.empty(0, self.frame_type()), np.empty(0, int)
        frames = np.memmap(self.path, self.frame_type(), "r", _HEADER, (count,))
        if (frames["a"] != 4).any() or (frames["c"] != frames["d"]).any():
            raise SolverError(f"{self.path.name} is damaged")
        return frames, final(np.array(frames["time"], float))

    def solid(self) -> np.ndarray:
        """Its cells, along y and x, that are in obstructions.

        Nodes see two layers, and hold 0 in a solid: they are of no use if one ever stands there.
        """
        standing = [
            b
            for n, b in enumerate(self.mesh.blocks, 1)
            if not (self.centred and n in self.mesh.hidden)
        ]
        (i, last_i), (j, last_j), (k, _) = self.indices()
        layers = {k} if self.centred else {max(k, 1), min(k + 1, len(self.mesh.nodes[2]) - 1)}
        mask = np.full((len(layers), len(self.mesh.nodes[1]), len(self.mesh.nodes[0])), False)
        for plane, layer in zip(mask, layers, strict=True):
            for west, east, south, north, bottom, top in standing:
                plane[south:north, west:east] |= bottom < layer <= top
        return np.logical_and.reduce(mask[:, j:last_j, i:last_i])

    def paint(self, raster: np.ndarray, times: Array, x: Array, y: Array, slack: float) -> None:
        """Put in the frame of each time, where there is one."""
        (frames, kept), solid = self.frames(), self.solid()
        if not kept.size:
            return
        (i, columns), (j, rows) = (
            _cells(nodes[first : last + 1], centres)
            for nodes, (first, last), centres in zip(
                self.mesh.nodes, self.indices(), (x, y), strict=False
            )
        )
        written = frames["time"][kept]
        for plane, time in zip(raster, times, strict=True):
            nearest = np.abs(written - time).argmin()
            if abs(written[nearest] - time) <= slack:
                v = frames["values"][kept[nearest], 0]
                cells = v[1:, 1:]  # Cell values come after a row and a column of padding.
                if not self.centred:
                    cells = (cells + v[:-1, 1:] + v[1:, :-1] + v[:-1, :-1]) / 4
                plane[np.ix_(rows, columns)] = np.where(solid, np.nan, cells)[np.ix_(j, i)]


def _cells(nodes: Array, centres: Array) -> tuple[np.ndarray, np.ndarray]:
    """For the raster's points that lie between the nodes: their cells, and which they are."""
    within = np.flatnonzero((centres >= nodes[0]) & (centres < nodes[-1]))
    return np.searchsorted(nodes, centres[within], "right") - 1, within


def pieces_of(folder: Path, chid: str) -> list[Piece]:
    return [Piece(**vars(entry)) for entry in listed(folder, chid)[1]]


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


def clock(deck: Deck, step: float, end: float) -> Array:
    """The times, from 0, at which frames are wanted. FDS counts its own from T_BEGIN."""
    offset = deck.span[0] % step if deck.interval("DT_SLCF") > step / 2 else 0.0
    offset *= min(offset, step - offset) > 1e-6 * step
    times = offset + np.arange(math.floor((end - offset) / step + 1e-6) + 1) * step
    return np.union1d(times.round(9), [end] * bool(offset))


def _slack(step: float) -> float:
    """FDS writes a frame at the end of the time step in which it falls due."""
    return min(0.3 * step, max(0.06 * step, 0.5))


def _timed(written: Array, wanted: Array, step: float) -> tuple[Array, Array]:
    """The times to store, and those in the file. A frame that is not on time keeps its own.

    The last frame of a run-up, before 0 s, stands for the ambient state at 0 s.
    """
    found: dict[float, float] = {}
    for time in wanted.tolist() if written.size else ():
        nearest = float(written[np.abs(written - time).argmin()])
        if abs(nearest - time) <= _slack(step):
            found[nearest] = time
        elif 0 <= nearest <= wanted[-1] + step:
            found.setdefault(nearest, round(nearest, 3))
    if (written < 0).any() and 0 not in found.values():
        found[written[written < 0][-1]] = 0.0
    own = sorted(found)
    return np.array([found[time] for time in own]), np.array(own)


def stored_step(deck: Deck) -> float:
    """DT_DEVC, or the largest whole part of it whose multiples keep the frames' times."""
    row, step = deck.interval("DT_DEVC"), spacing(deck)
    times = clock(deck, step, deck.span[1])
    if not times.size or (step < row and not times[0]):  # Each multiple has a frame near it.
        return row
    parts = (row / count for count in range(1, math.ceil(row / _slack(step)) + 1))
    return next(p for p in parts if np.abs(times - np.rint(times / p) * p).max() <= _slack(step))


def read_slices(
    folder: Path, deck: Deck, slices: Mapping[str, Slice], step: float, end: float
) -> xr.Dataset:
    """The slices about every `step` up to `end`. NaN is outside the meshes, or in a solid."""
    chid = deck.chid
    every, chosen = pieces_of(folder, chid), {}
    for name, wanted in slices.items():
        near = [p for p in every if wanted.is_labelled(p.label) and p.distance(wanted.z) < 1]
        if not near:
            what = f"{wanted.species or ''} {wanted.quantity}".strip()
            raise SolverError(f"slices.{name}: {chid}.smv lists no {what} at z = {wanted.z:g} m")
        # The last to be painted wins: the finest mesh, cell values, the nearest plane.
        chosen[name] = sorted(
            near, key=lambda p: (-_cell_area(p), p.centred, -p.distance(wanted.z))
        )
    x, y = _raster([piece.mesh.nodes for pieces in chosen.values() for piece in pieces])
    frames, kept = max((some[-1].frames() for some in chosen.values()), key=lambda f: len(f[1]))
    times, written = _timed(frames["time"][kept].astype(float), clock(deck, step, end), step)
    dataset = xr.Dataset(coords={"time": times, "y": y, "x": x})
    for name, pieces in chosen.items():
        raster = np.full((len(times), len(y), len(x)), np.nan, np.float32)
        for piece in pieces:
            piece.paint(raster, written, x, y, _slack(step))
        if raster.size and np.isnan(raster).all():
            raise SolverError(f"slices.{name}: all of its cells are within obstructions")
        dataset[name] = (("time", "y", "x"), raster, {"units": pieces[0].unit})
    return dataset


def _cell_area(piece: Piece) -> float:
    return round(math.prod(np.diff(nodes).mean() for nodes in piece.mesh.nodes[:2]), 6)


def _raster(grids: list[list[Array]]) -> list[Array]:
    """Cell centres along x and y: as fine as the finest mesh, or a whole factor coarser."""
    ends = [(min(g[a][0] for g in grids), max(g[a][-1] for g in grids)) for a in (0, 1)]
    counts = [np.ptp(ends[a]) / min(np.diff(g[a]).mean() for g in grids) for a in (0, 1)]
    factor = math.ceil(math.sqrt(math.prod(counts) / MOST_CELLS))
    edges = [np.linspace(*ends[a], max(round(counts[a] / factor), 1) + 1) for a in (0, 1)]
    return [((nodes[1:] + nodes[:-1]) / 2).round(6) for nodes in edges]
