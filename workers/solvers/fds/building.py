"""The deck for a described building: a mesh for each room, and thin walls where meshes meet."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, pairwise

import numpy as np

from workers.fire.building import Building
from workers.fire.design_fire import DesignFire
from workers.fire.floor_plan import WALLS, Box, FloorPlan, Opening, Span, common, length, meet
from workers.fire.volume import Volume
from workers.inputs.errors import InputError
from workers.inputs.settings import Array
from workers.solvers.fds import chamber
from workers.solvers.fds.chamber import FEWEST_CELLS, Chamber
from workers.solvers.fds.deck import record

_NARROWEST = 0.9
"""In cells. A passage that is narrower or lower is a leak of its true area."""
_BANDS = 3
"""Leaks above one another, so that smoke can leave at a gap's top while air enters below."""
_DISCHARGE = 0.7
"""The coefficient of a leak, as CFAST has it for every opening."""
_FINER = "Choose a smaller cell_size"


def layer_of(room: str) -> str:
    """What the devices for a room's layer height are named after."""
    return f"layer_height.{room}"


@dataclass(frozen=True)
class Floor:
    """One run's building on its grid."""

    building: Building
    burning: str
    fire: DesignFire
    x: dict[str, float]
    cell_size: float

    @cached_property
    def drawn(self) -> FloorPlan:
        return self.building.plan(self.x)

    @cached_property
    def _hull(self) -> Array:
        boxes = np.array(list(self.drawn.rooms.values()))
        return np.column_stack([boxes[..., 0].min(axis=0), boxes[..., 1].max(axis=0)])

    @cached_property
    def cell(self) -> Array:
        size = np.ptp(self._hull, axis=1)
        return size / np.maximum(np.round(size / self.cell_size), FEWEST_CELLS)

    @cached_property
    def _walled(self) -> FloorPlan:
        """The rooms in cells from the hull's corner, with each wall on its nearest face."""
        rooms = {}
        for name, box in self.drawn.rooms.items():
            faces = np.floor((np.array(box) - self._hull[:, :1]) / self.cell[:, None] + 0.5)
            if np.ptp(faces, axis=1).min() < FEWEST_CELLS:
                raise InputError(
                    f"building.rooms.{name}: it is less than {FEWEST_CELLS} cells across. {_FINER}"
                )
            rooms[name] = Box(*map(tuple, faces.tolist()))
        chamber.limit_cells(sum(math.prod(_counts(box)) for box in rooms.values()))
        return FloorPlan(rooms, {}, {})

    @cached_property
    def _cells(self) -> FloorPlan:
        """With the cells that each passage takes as its frame."""
        passages = {key: door for key, door in self.drawn.openings.items() if door.clear}
        plan = replace(self._walled, openings={k: self._fit(k, d) for k, d in passages.items()})
        for fault in plan.misfits():
            key, _, cause = fault.partition(": ")
            raise InputError(f"building.{key}: on the grid {cause.partition('. ')[0]}. {_FINER}")
        return plan

    def _fit(self, key: str, door: Opening) -> Opening:
        axis = 1 - WALLS[door.wall][0]
        origin, cell = self._hull[axis, 0], self.cell[axis]
        start, end = (math.floor((side - origin) / cell + 0.5) for side in self.drawn.stretch(door))
        if start == end:
            raise InputError(f"building.{key}: on the grid its wall has no length. {_FINER}")
        low, high = door.passage
        top = min(self._walled.rooms[name].z[1] for name in (door.room, door.to or door.room))
        frame = chamber.whole_cells(low - origin, high - origin, cell, start, end)
        z = chamber.whole_cells(*door.z, self.cell[2], 0, int(top))
        return replace(door, frame=frame, z=z)

    def _is_leak(self, door: Opening) -> bool:
        across = door.clear / self.cell[1 - WALLS[door.wall][0]]
        return bool(min(across, length(door.z) / self.cell[2]) < _NARROWEST)

    def _metres(self, cells: Box | Array) -> Array:
        return self._hull[:, :1] + np.array(cells) * self.cell[:, None]

    def _xb(self, cells: Box | Array) -> list[float]:
        return self._metres(cells).ravel().tolist()

    @cached_property
    def _chamber(self) -> Chamber:
        room, box = self.building.room(self.burning, self.x), self._walled.rooms[self.burning]
        return Chamber(room, self.fire, self.x, self._metres(box), _counts(box))

    def within(self, volume: Volume) -> Array:
        """A volume's box. One that lies in one room stays in it, wherever its walls have gone."""
        box = volume.on(self.drawn, self.x)
        room, *others = (name for name, own in self.drawn.rooms.items() if all(map(meet, box, own)))
        if others:
            return np.array(box)
        inside = self._metres(self._walled.rooms[room]) + np.outer(self.cell / 4, [1, -1])
        found = np.where(np.equal(box, self.drawn.rooms[room]), inside, box)
        return found.clip(inside[:, :1], inside[:, 1:])

    def deck(self, duration: float, ranks: int = 1) -> str:
        rooms = self._walled.rooms
        meshes = [
            record(
                "MESH",
                ID=name,
                IJK=_counts(box),
                XB=self._xb(box),
                MPI_PROCESS=number * ranks // len(rooms) if 1 < ranks < len(rooms) else None,
            )
            for number, (name, box) in enumerate(rooms.items())
        ]
        lines = [*self._floors(), *self._walls(), *self._passages(), *self._detectors()]
        for name, box in rooms.items():
            place = self._metres(box)
            lines += chamber.layer_devices(layer_of(name), "LAYER HEIGHT", place, self.cell)
        return self._chamber.deck(duration, meshes, lines)

    def warnings(self) -> list[str]:
        """Where the grid is too coarse. A door that is shut here may be open in another run."""
        found: list[str] = []
        for name, box in self.drawn.rooms.items():
            floor = np.ptp(self._metres(self._walled.rooms[name])[:2], axis=1).prod()
            found += chamber.misfit(f"building.rooms.{name}", length(box.x) * length(box.y), floor)
        for key, door in self.drawn.openings.items():
            for clear in {round(door.clear, 6), round(length(door.frame), 6)}:
                state = replace(door, clear=clear)
                if not self._is_leak(state):
                    cells, along = self._fit(key, state), self.cell[1 - WALLS[door.wall][0]]
                    area = length(cells.frame) * along * length(cells.z) * self.cell[2]
                    found += chamber.misfit(
                        f"building.{key}", clear * round(length(door.z), 6), area
                    )
        return [*found, *self._chamber.warnings()]

    @cached_property
    def leaks(self) -> list[str]:
        """The keys of the passages that are too narrow for the grid."""
        return [key for key in self._cells.openings if self._is_leak(self.drawn.openings[key])]

    def _floors(self) -> Iterator[str]:
        if self.building.floor != self.building.surfaces:
            yield from chamber.surface("floor", self.building.floor, self.x)
            for box in self._walled.rooms.values():
                yield record("OBST", XB=self._xb(box._replace(z=(0, 0))), SURF_ID="floor")

    def _walls(self) -> Iterator[str]:
        """In pieces, since a &HOLE beside a corner could also cut the thin wall around it."""
        holes = [door for key, door in self._cells.openings.items() if key not in self.leaks]
        for (first, one), (second, other) in combinations(self._walled.rooms.items(), 2):
            if wall := one.wall_to(other):
                sheet = Box(*map(common, one, other))
                own = [door for door in holes if {door.room, door.to} == {first, second}]
                for along, z in _around(own, sheet.along(wall), sheet.z):
                    piece = Opening(first, second, wall, along, z, clear=0)
                    yield record("OBST", XB=self._xb(self._cells.sheet(piece)))

    def _passages(self) -> Iterator[str]:
        for key, door in self._cells.openings.items():
            if key in self.leaks:
                yield from self._leak(key, door)
            elif not door.to:
                yield record("VENT", ID=key, XB=self._xb(self._cells.sheet(door)), SURF_ID="OPEN")

    def _leak(self, key: str, door: Opening) -> Iterator[str]:
        """Each band is a duct between vents on the two faces of the wall."""
        (axis, end), drawn = WALLS[door.wall], self.drawn.openings[key]
        inwards = (axis + 1) * (1 - 2 * end)
        for number, band in enumerate(_bands(door.z), 1):
            name, place = f"{key}.{number}", self._xb(self._cells.sheet(replace(door, z=band)))
            yield record("VENT", ID=f"{name}.in", XB=place, IOR=inwards, SURF_ID="wall")
            if door.to:
                yield record("VENT", ID=f"{name}.out", XB=place, IOR=-inwards, SURF_ID="wall")
            yield record(
                "HVAC",
                ID=name,
                TYPE_ID="LEAK",
                VENT_ID=f"{name}.in",
                VENT2_ID=f"{name}.out" if door.to else "AMBIENT",
                AREA=drawn.clear * length(drawn.z) * length(band) / length(door.z),
                LOSS=_DISCHARGE**-2,
                LEAK_ENTHALPY=True,
            )

    def _detectors(self) -> Iterator[str]:
        for key, detector in self.building.sensors.items():
            room = np.array(self._walled.rooms[detector.room])
            point = [*self.drawn.detectors[key], self._hull[2, 1]] - self._hull[:, 0]
            cell = np.floor(point / self.cell).clip(room[:, 0], room[:, 1] - 1)
            place = self._metres(cell[:, None] + 0.5).ravel().tolist()
            if heat := detector.temperature:
                yield from chamber.link(key, place, detector.rti.at(self.x), heat.at(self.x), key)
            else:
                level = float(detector.optical_density(self.x))
                yield record("DEVC", ID=key, QUANTITY="OPTICAL DENSITY", XYZ=place, SETPOINT=level)


def _counts(cells: Box) -> list[int]:
    return [int(length(span)) for span in cells]


def _around(holes: list[Opening], along: Span, z: Span) -> Iterator[tuple[Span, Span]]:
    """The rectangles that are left of a wall."""
    for strip in pairwise(sorted({*along, *(edge for hole in holes for edge in hole.frame)})):
        spans = sorted(hole.z for hole in holes if meet(hole.frame, strip))
        edges = [z[0], *(edge for span in spans for edge in span), z[1]]
        yield from ((strip, (a, b)) for a, b in zip(edges[::2], edges[1::2], strict=True) if a < b)


def _bands(z: Span) -> list[Span]:
    return list(pairwise(np.unique(np.linspace(*z, _BANDS + 1).round()).tolist()))
