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
from workers.solvers.fds.deck import record
from workers.solvers.fds.meshes import lattice

MOST_CELLS = 200_000_000
COLUMNS = {
    name: [f"{name}.{corner}" for corner in range(1, 5)]
    for name in ("layer_height", "upper_temperature")
}
"""The devices whose median gives an output, so that one in the plume does not count."""
ACTIVATIONS = {"detector_time": "detector", "sprinkler_time": "sprinkler"}
_RINGS = 12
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
        counts = [max(round(length / self.cell_size), 3) for length in self.size]
        if math.prod(counts) > MOST_CELLS:
            raise InputError(f"cell_size: it gives more than {MOST_CELLS:,} cells")
        return counts

    @cached_property
    def cell(self) -> Array:
        return self.size / self.counts

    def deck(self, duration: float, meshes: int, ranks: int = 1) -> str:
        lines = [
            record("HEAD", CHID="room"),
            *self._meshes(meshes, ranks),
            record("TIME", T_END=duration),
            record("DUMP", DT_DEVC=1, DT_HRR=1, SMOKE3D=False),
            record("MISC", TMPA=self.room.temperature.at(self.x)),
            *self._surfaces(),
            *(
                record("VENT", XB=self._door(door).ravel().tolist(), SURF_ID="OPEN")
                for door in self._open_doors.values()
            ),
            *self._roof(),
            *self._devices(),
            self._reaction(),
            *self._burner(),
            "&TAIL /",
        ]
        return "".join(f"{line}\n" for line in lines)

    def warnings(self) -> list[str]:
        """Where the grid is too coarse for what was described."""
        areas = {
            f"doors[{index}]": (door.width.at(self.x) * door.height.at(self.x), self._door(door))
            for index, door in self._open_doors.items()
        }
        if self._vent_area:
            areas["roof_vent"] = self._vent_area, self._vent()
        found = []
        for key, (area, box) in areas.items():
            on_grid = math.prod(side for side in np.ptp(box, axis=1) if side)
            if abs(on_grid / area - 1) > 0.1:
                found.append(
                    f"room.{key}: its {area:.3g} m2 are {on_grid:.3g} m2 on the grid. "
                    "Choose a cell_size that fits it"
                )
        diameter = (float(self.fire.peak(self.room, self.x)) / 1110) ** 0.4
        if diameter < 4 * self.cell.max():
            found.append(f"cell_size: fewer than 4 cells span the fire's D* of {diameter:.2g} m")
        return found

    def _meshes(self, count: int, ranks: int) -> list[str]:
        """Equal parts of the longer side."""
        axis = int(self.counts[1] > self.counts[0])
        if self.counts[axis] < 3 * count:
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

    def _surfaces(self) -> list[str]:
        if not (material := self.room.surfaces):
            return [record("SURF", ID="wall", ADIABATIC=True, DEFAULT=True)]
        given = {name.upper(): value.at(self.x) for name, value in material}
        thickness = given.pop("THICKNESS")
        return [
            record("MATL", ID="wall", **given),
            record(
                "SURF", ID="wall", MATL_ID="wall", THICKNESS=thickness, BACKING="VOID", DEFAULT=True
            ),
        ]

    def _snapped(self, axis: int, low: float, high: float) -> list[float]:
        """The whole cells that best keep a length. FDS would move each end on its own."""
        cell, cells = self.cell[axis], self.counts[axis]
        count = min(max(round((high - low) / cell), 1), cells)
        first = min(max(round((low + high) / 2 / cell - count / 2), 0), cells - count)
        return [first * cell, (first + count) * cell]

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

    def _under_ceiling(self, distance: float) -> list[float]:
        east, north = self.room.beside(self.fire.position, distance, self.x)
        return [float(east), float(north), self.size[2] - self.cell[2] / 2]

    def _devices(self) -> list[str]:
        detector, sprinkler, x = self.room.smoke_detector, self.fire.sprinkler, self.x
        lines = [
            record(
                "DEVC",
                ID="detector",
                QUANTITY="OPTICAL DENSITY",
                XYZ=self._under_ceiling(detector.distance.at(x)),
                SETPOINT=float(detector.optical_density(x)),
            ),
            record(
                "DEVC",
                ID="clock",
                QUANTITY="TIME",
                XYZ=(self.cell / 2).tolist(),
                NO_UPDATE_DEVC_ID="sprinkler" if sprinkler else None,
                OUTPUT=False,
            ),
        ]
        if sprinkler:
            link = {
                "RTI": sprinkler.rti.at(x),
                "ACTIVATION_TEMPERATURE": sprinkler.temperature.at(x),
            }
            place = self._under_ceiling(sprinkler.distance.at(x))
            lines.append(record("PROP", ID="link", QUANTITY="LINK TEMPERATURE", **link))
            lines.append(record("DEVC", ID="sprinkler", PROP_ID="link", XYZ=place))
        quarters = lattice(np.column_stack([np.zeros(3), self.size]), (2, 2, 1))
        places = (np.floor(quarters / self.cell) + 0.5) * self.cell
        for name, ids in COLUMNS.items():
            for id_, (east, north, _) in zip(ids, places, strict=True):
                line = [east, east, north, north, 0, self.size[2]]
                quantity = name.upper().replace("_", " ")
                lines.append(
                    record("DEVC", ID=id_, QUANTITY=quantity, XB=line, TIME_AVERAGED=False)
                )
        return lines

    def _reaction(self) -> str:
        keys = "soot_yield", "co_yield", "hcn_yield", "heat_of_combustion", "radiative_fraction"
        return record(
            "REAC",
            FUEL="design fuel",
            **{atom: float(count) for atom, count in self.fire.atoms(self.x).items()},
            **{key.upper(): getattr(self.fire, key).at(self.x) for key in keys},
        )

    def _burner(self) -> list[str]:
        """Rings of cells that light one after another, by a clock that a sprinkler stops."""
        peak, growth = float(self.fire.peak(self.room, self.x)), float(self.fire.growth(self.x))
        floor = lattice(np.column_stack([np.zeros(3), self.size]), (*self.counts[:2], 1))[:, :2]
        centre = np.array(self.room.place(self.fire.position, self.x))
        nearest = floor[np.argsort(np.hypot(*(floor - centre).T).round(6), kind="stable")]
        area = self.cell[:2].prod()
        cells = nearest[: max(round(peak / self.fire.hrr_per_area.at(self.x) / area), 1)]
        top = min(round(self.fire.elevation.at(self.x) / self.cell[2]), self.counts[2] - 1)
        ends = np.unique(np.ceil(len(cells) * np.linspace(0, 1, _RINGS + 1) ** 2).astype(int))
        lines = []
        for first, last in pairwise(ends):
            name = f"fire.{last}"
            low, high = peak * first / len(cells), peak * last / len(cells)
            lines.append(record("SURF", ID=name, HRRPUA=peak / len(cells) / area, RAMP_Q=name))
            for time in np.linspace(math.sqrt(low / growth), math.sqrt(high / growth), 9):
                share = round((growth * time**2 - low) / (high - low), 9) + 0.0
                lines.append(record("RAMP", ID=name, T=time, F=share, DEVC_ID="clock"))
            for middle in cells[first:last]:
                plan = np.column_stack([middle - self.cell[:2] / 2, middle + self.cell[:2] / 2])
                box = [*plan.ravel(), 0, top * self.cell[2]]
                if top:
                    lines.append(record("OBST", XB=box, SURF_IDS=[name, "wall", "wall"]))
                else:
                    lines.append(record("VENT", XB=box, SURF_ID=name))
        return lines
