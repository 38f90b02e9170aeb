"""Some runs' slices on one set of frames, read from the store a tile at a time."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from campaign.reliability.fields.fitting import Block
from workers.inputs.errors import InputError
from workers.inputs.settings import Array

Cells = NDArray[np.int_]
"""Numbered along x first."""

_SIDE = 128
"""Of a tile, in cells. It is that of the store's chunks."""
_TILE_VALUES = 100_000_000
_BLOCK_VALUES = 2_000_000
_SAME_FRAME = 0.05
"""Frames that differ by less than this share of their spacing count as simultaneous."""


class Slices:
    """The frames are those of the first run, as far as all runs reach."""

    def __init__(self, runs: xr.Dataset, names: Sequence[str]) -> None:
        self._runs, self.count = runs, runs.sizes["run"]
        self.x, self.y = runs["x"].values, runs["y"].values
        self.units = {name: str(runs[name].attrs.get("units", "")) for name in names}
        self.ambient: dict[str, float] = {}
        self._frames = {name: self._find_frames(name) for name in names}
        grid = self._grid = runs["time"].values
        own = [grid[frames] for some in self._frames.values() for frames in some]
        self.slack = _SAME_FRAME * float(np.median(np.diff(own[0])))
        first, last = max(t[0] for t in own) - self.slack, min(t[-1] for t in own) + self.slack
        self.time: Array = own[0][(own[0] >= first) & (own[0] <= last)]
        self.longest = float(max(t[-1] for t in own))
        if len(self.time) < 2:
            raise InputError("the runs have fewer than two frames in common")

    def blocks(
        self, names: Sequence[str], rows: int = 0, wanted: Cells | None = None
    ) -> Iterator[tuple[Cells, dict[str, Block]]]:
        """The cells that have a value in every run and frame, as changes from the ambient one.

        Blocks are small enough that `rows` fields of their size can be held too.
        """
        depth = self.count * len(self.time) * len(names)
        height = int(np.clip(_TILE_VALUES // (depth * _SIDE), 1, _SIDE))
        height = 1 << height.bit_length() - 1
        size = max(_BLOCK_VALUES // (max(rows, self.count) * len(self.time)), 1)
        numbers = np.arange(len(self.y) * len(self.x)).reshape(len(self.y), -1)
        for y in range(0, len(self.y), height):
            for x in range(0, len(self.x), _SIDE):
                window = slice(y, y + height), slice(x, x + _SIDE)
                cells = numbers[window].ravel()
                chosen = np.full(len(cells), True) if wanted is None else np.isin(cells, wanted)
                if chosen.any():
                    yield from self._split(names, window, cells, chosen, size)

    def last_frame(self, name: str) -> Block:
        """A block of all cells and one step, NaN where there is no value."""
        return self._read(name, (slice(None), slice(None)), self.time[-1:])

    def nearest(self, points: Array) -> Cells:
        """The cell of each (x, y). A point may lie up to a cell's width beyond the outer ones."""
        indices = []
        for axis, values, label in zip((self.x, self.y), points.T, "xy", strict=True):
            indices.append(np.abs(values[:, None] - axis).argmin(axis=1))
            width = np.abs(np.diff(axis)).max(initial=0)
            if (outside := np.abs(values - axis[indices[-1]]) > width + 1e-6).any():
                raise InputError(
                    f"{label} = {values[outside][0]:g} m is outside the slices, which reach from "
                    f"{axis.min():g} to {axis.max():g} m"
                )
        return indices[1] * len(self.x) + indices[0]

    def _split(
        self, names: Sequence[str], window: Any, cells: Cells, chosen: np.ndarray, size: int
    ) -> Iterator[tuple[Cells, dict[str, Block]]]:
        tiles = {name: self._read(name, window, self.time) for name in names}
        for tile in tiles.values():
            chosen &= np.isfinite(tile.sum(axis=0).sum(axis=1))
        known = np.flatnonzero(chosen)
        for start in range(0, len(known), size):
            part = known[start : start + size]
            yield cells[part], {name: tile.take(part, axis=1) for name, tile in tiles.items()}

    def _read(self, name: str, window: tuple[slice, slice], time: Array) -> Block:
        data = self._runs[name].variable
        cells = len(self.y[window[0]]) * len(self.x[window[1]])
        tile = np.empty((self.count, cells, len(time)), np.float32)
        for run, frames in enumerate(self._frames[name]):
            own = self._grid[frames]
            position = np.interp(time, own, np.arange(len(own)))
            near = np.abs(own[np.rint(position).astype(int)] - time) <= self.slack
            position = np.where(near, np.rint(position), position)
            before, after = np.floor(position).astype(int), np.ceil(position).astype(int)
            used = np.union1d(before, after)
            values = data[run, _indexer(frames[used]), *window].values.reshape(len(used), cells)
            result = values[np.searchsorted(used, before)]
            if not near.all():
                share = (position - before)[:, None]
                result = result + share * (values[np.searchsorted(used, after)] - result)
            tile[run] = result.T
        tile -= self.ambient[name]
        return tile

    def _find_frames(self, name: str) -> list[NDArray[np.int_]]:
        """Where each run has frames on the time grid. Also notes the first frame's usual value."""
        data, found = self._runs[name].variable, []
        for run in range(self.count):
            if run == 0:
                frame = _first_frame(data[run])
                self.ambient[name] = float(np.nanmedian(frame)) if frame.size else 0.0
                cell = np.argwhere(np.isfinite(frame))[0] if frame.size else (0, 0)
            frames = np.flatnonzero(np.isfinite(data[run, :, *cell].values))
            if len(frames) < 2 and (frame := _first_frame(data[run])).size:
                cell = np.argwhere(np.isfinite(frame))[0]  # That cell is blocked in this run.
                frames = np.flatnonzero(np.isfinite(data[run, :, *cell].values))
            if len(frames) < 2:
                key = self._runs["key"].values[run]
                raise InputError(f"the run {key} has fewer than two frames of {name}")
            found.append(frames)
        return found


def _first_frame(data: xr.Variable) -> np.ndarray:
    steps = max(_BLOCK_VALUES // (data.shape[1] * data.shape[2]), 1)
    for start in range(0, len(data), steps):
        for frame in data[start : start + steps].values:
            if np.isfinite(frame).any():
                return frame
    return np.empty((0, 0))


def _indexer(indices: np.ndarray) -> slice | np.ndarray:
    """Zarr reads a stretch much faster than a list."""
    whole = indices[-1] - indices[0] + 1 == len(indices)
    return slice(indices[0], indices[-1] + 1) if whole else indices
