"""The deck for a described room and its design fire."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from workers.fire.design_fire import DesignFire
from workers.fire.room import Door, Room
from workers.inputs.errors import InputError
from workers.inputs.settings import Array
from workers.solvers.fds.chamber import FEWEST_CELLS, Chamber, limit_cells, misfit, whole_cells
from workers.solvers.fds.deck import record

_ABOVE = 3
"""Cells above a ceiling with a vent: the roof, and open air."""


@dataclass(frozen=True)
class Plan:
    """One run's room on its grid."""

    room: Room
    fire: DesignFire
    x: dict[str, float]
    cell_size: float

    @cached_property
    def size(self) -> Array:
        return np.array(
            [self.room.width(self.x), self.room.depth(self.x), self.room.height(self.x)]
        )

    @cached_property
    def counts(self) -> list[int]:
        counts = [max(round(length / self.cell_size), FEWEST_CELLS) for length in self.size]
        limit_cells(math.prod(counts))
        return counts

    @cached_property
    def cell(self) -> Array:
        return self.size / self.counts

    @cached_property
    def _chamber(self) -> Chamber:
        box = np.column_stack([np.zeros(3), self.size])
        return Chamber(self.room, self.fire, self.x, box, self.counts)

    def deck(self, duration: float, meshes: int, ranks: int = 1) -> str:
        detector = self.room.smoke_detector
        lines = [
            *(
                record("VENT", XB=self._door(door).ravel().tolist(), SURF_ID="OPEN")
                for door in self._open_doors.values()
            ),
            *self._roof(),
            record(
                "DEVC",
                ID="detector",
                QUANTITY="OPTICAL DENSITY",
                XYZ=self._chamber.under_ceiling(detector.distance.at(self.x)),
                SETPOINT=float(detector.optical_density(self.x)),
            ),
        ]
        return self._chamber.deck(duration, self._meshes(meshes, ranks), lines)

    def warnings(self) -> list[str]:
        """Where the grid is too coarse for what was described."""
        areas = {
            f"doors[{index}]": (door.width.at(self.x) * door.height.at(self.x), self._door(door))
            for index, door in self._open_doors.items()
        }
        if self._vent_area:
            areas["roof_vent"] = self._vent_area, self._vent()
        found: list[str] = []
        for key, (area, box) in areas.items():
            on_grid = math.prod(side for side in np.ptp(box, axis=1) if side)
            found += misfit(f"room.{key}", area, on_grid)
        return [*found, *self._chamber.warnings()]

    def _meshes(self, count: int, ranks: int) -> list[str]:
        """Equal parts of the longer side."""
        axis = int(self.counts[1] > self.counts[0])
        if self.counts[axis] < FEWEST_CELLS * count:
            raise InputError(f"meshes: {count} would each be less than 3 cells thick")
        cuts = np.linspace(0, self.counts[axis], count + 1).round()
        lines = []
        for number, part in enumerate(pairwise(cuts)):
            cells = np.column_stack([np.zeros(3), self.counts])
            cells[axis] = part
            cells[2, 1] += _ABOVE * bool(self._vent_area)
            box = (cells * self.cell[:, None]).ravel().tolist()
            process = number * ranks // count if 1 < ranks < count else None
            counts = np.ptp(cells, axis=1).tolist()
            lines.append(record("MESH", IJK=counts, XB=box, MPI_PROCESS=process))
        return lines

    def _snapped(self, axis: int, low: float, high: float) -> list[float]:
        cell = self.cell[axis]
        return [face * cell for face in whole_cells(low, high, cell, 0, self.counts[axis])]

    @property
    def _open_doors(self) -> dict[int, Door]:
        return {i: door for i, door in enumerate(self.room.doors) if door.width.at(self.x)}

    def _door(self, door: Door) -> Array:
        across = int(door.wall in ("south", "north"))
        sill = door.sill.at(self.x)
        box = np.empty((3, 2))
        box[across] = self.size[across] * (door.wall in ("east", "north"))
        box[1 - across] = self._snapped(1 - across, *map(float, self.room.door_span(door, self.x)))
        box[2] = self._snapped(2, sill, sill + door.height.at(self.x))
        return box

    @property
    def _vent_area(self) -> float:
        return self.room.roof_vent.area.at(self.x) if self.room.roof_vent else 0.0

    def _vent(self) -> Array:
        assert self.room.roof_vent
        east, north = map(float, self.room.place(self.room.roof_vent.position, self.x))
        half = math.sqrt(self._vent_area) / 2
        along = self._snapped(0, east - half, east + half)
        half = self._vent_area / (along[1] - along[0]) / 2
        return np.array([along, self._snapped(1, north - half, north + half), [self.size[2]] * 2])

    def _roof(self) -> list[str]:
        """An open boundary cannot be switched, so the vent is a hole in a roof under open air."""
        if not (self.room.roof_vent and self._vent_area):
            return []
        (width, depth, height), cell = self.size, self.cell[2]
        hole = [*self._vent()[:2].ravel(), height - cell / 4, height + cell * 1.25]
        delay = max(self.room.roof_vent.delay.at(self.x), 1e-3)
        return [
            record("OBST", XB=[0, width, 0, depth, height, height + cell]),
            record("VENT", MB="ZMAX", SURF_ID="OPEN"),
            record("CTRL", ID="vent", FUNCTION_TYPE="TIME_DELAY", INPUT_ID="detector", DELAY=delay),
            record("HOLE", XB=hole, CTRL_ID="vent"),
        ]
