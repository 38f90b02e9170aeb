"""One room, described once for every solver.

`x` runs west to east along the width, `y` south to north along the depth, from the south-west
corner of the floor. Methods take one run's inputs or arrays of them.
"""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from workers.inputs import plausible
from workers.inputs.errors import InputError, unknown
from workers.inputs.settings import Array, Formula, Quantity, Settings, Values

Length = Annotated[Formula, Quantity("m", gt=0, likely=plausible.ROOM_LENGTH)]
Distance = Annotated[Formula, Quantity("m", ge=0, likely=plausible.ROOM_LENGTH)]
Height = Annotated[Formula, Quantity("m", gt=0, likely=plausible.ROOM_HEIGHT)]
Wall = Literal["west", "east", "south", "north"]
Position = Annotated[list[Distance], Field(min_length=2, max_length=2)]
Rule = tuple[Any, str]
"""Where something is wrong, and the sentence that says what."""

ROUNDING = 1e-9
SENSOR_HEIGHT = 0.99
"""The share of a room's height at which detectors and sprinklers hang."""


class Material(Settings):
    """What the walls, the ceiling and the floor are made of."""

    conductivity: Annotated[Formula, Quantity("W/(m K)", gt=0, likely=plausible.CONDUCTIVITY)]
    """In W/(m K)."""
    density: Annotated[Formula, Quantity("kg/m3", gt=0, likely=plausible.DENSITY)]
    """In kg/m3."""
    specific_heat: Annotated[Formula, Quantity("kJ/(kg K)", gt=0, le=20)]
    """In kJ/(kg K)."""
    thickness: Annotated[Formula, Quantity("m", gt=0, le=2, likely=plausible.THICKNESS)]
    """In m."""
    emissivity: Annotated[Formula, Quantity(gt=0, le=1)] = Formula(0.9)
    """From 0 to 1."""


MATERIALS = {
    "concrete": {
        "conductivity": 1.75,
        "density": 2200,
        "specific_heat": 1,
        "thickness": 0.15,
        "emissivity": 0.94,
    },
    "gypsum": {"conductivity": 0.16, "density": 790, "specific_heat": 0.9, "thickness": 0.016},
}


def _named(value: Any) -> Any:
    if isinstance(value, str) and value not in (names := [*MATERIALS, "adiabatic"]):
        raise InputError(unknown("material", value, names))
    return MATERIALS.get(value) if isinstance(value, str) else value


_Written = Material | Literal["concrete", "gypsum", "adiabatic"]
Lining = Annotated[Material | None, BeforeValidator(_named, json_schema_input_type=_Written)]


class Aperture(Settings):
    """The size of an opening, and its place in its wall."""

    width: Annotated[Formula, Quantity("m", ge=0, likely=plausible.DOOR_WIDTH)]
    """In m. A door of no width is shut."""
    height: Length = Formula(2)
    """From its sill to its top, in m."""
    sill: Distance = Formula(0)
    """From the floor to its lower edge, in m."""
    offset: Distance | None = None
    """From the wall's south or west end to its nearer edge, in m. By default it is centred."""


class Door(Aperture):
    """An opening to the outside, open throughout. With a sill, it is a window."""

    wall: Wall
    """The wall that it is in: west is at x = 0, and south at y = 0."""


class RoofVent(Settings):
    """A square opening in the ceiling, which the smoke detector opens."""

    area: Annotated[Formula, Quantity("m2", ge=0)]
    """Its geometric area, in m2."""
    delay: Annotated[Formula, Quantity("s", ge=0)] = Formula(0)
    """From detection until it opens, in s."""
    position: Position | None = None
    """Its centre `[x, y]`, in m. By default, the middle of the ceiling."""


class Alarm(Settings):
    """What smoke trips."""

    obscuration: Annotated[Formula, Quantity("%/m", gt=0, le=99, likely=plausible.OBSCURATION)] = (
        Formula(24)
    )
    """The loss of light at which it trips, in % a metre."""

    def optical_density(self, x: Values) -> Array:
        """The optical density at which it trips, in 1/m."""
        return -np.log10(1 - self.obscuration(x) / 100)


class SmokeDetector(Alarm):
    """A smoke detector under the ceiling."""

    distance: Distance = Formula(3)
    """Across the ceiling from above the fire, in m."""


class Enclosure(Settings):
    """What a room and a building have alike."""

    surfaces: Lining = Field("concrete")  # type: ignore[assignment]
    """`"concrete"`, `"gypsum"`, `"adiabatic"` (held as None), or a material's table."""
    temperature: Annotated[Formula, Quantity("C", ge=-50, le=60)] = Formula(20)
    """Inside and outside before the fire, in C."""


class Room(Enclosure):
    """A box with doors to the outside."""

    width: Length
    """West to east, in m."""
    depth: Length
    """South to north, in m."""
    height: Height
    """Floor to ceiling, in m."""
    doors: list[Door] = Field(min_length=1, max_length=50)
    """Its openings in the walls."""
    smoke_detector: SmokeDetector = Field(default_factory=SmokeDetector)
    """It gives `detector_time`, and opens the roof vent."""
    roof_vent: RoofVent | None = None
    """By default there is none."""

    def wall_length(self, door: Door, x: Values) -> Array:
        return self.depth(x) if door.wall in ("west", "east") else self.width(x)

    def door_span(self, door: Door, x: Values) -> tuple[Array, Array]:
        """Its two edges along its wall: `y` in the west and east walls, `x` in the others."""
        width = door.width(x)
        start = door.offset(x) if door.offset else (self.wall_length(door, x) - width) / 2
        return start, start + width

    def place(self, position: list[Formula] | None, x: Values) -> tuple[Array, Array]:
        """The `x` and `y` of a position, which is the room's middle if it is not given."""
        if position is None:
            return self.width(x) / 2, self.depth(x) / 2
        return position[0](x), position[1](x)

    def beside(self, position: list[Formula] | None, distance: Any, x: Values) -> tuple[Any, Any]:
        """The point at a distance from a position towards the farthest corner, within the room."""
        (east, north), width, depth = self.place(position, x), self.width(x), self.depth(x)
        across = np.where(east > width / 2, 0, width) - east
        along = np.where(north > depth / 2, 0, depth) - north
        share = np.minimum(distance / np.hypot(across, along), 0.99)
        return east + share * across, north + share * along

    def sensor_height(self, x: Values) -> Array:
        return SENSOR_HEIGHT * self.height(x)

    def ventilation_factor(self, x: Values) -> Array:
        """The doors' area times the root of their height, in m^(5/2)."""
        return np.asarray(sum(door.width(x) * door.height(x) ** 1.5 for door in self.doors))

    def flashover_hrr(self, x: Values) -> Array:
        """Thomas's heat release rate for flashover, in kW: 7.8 A_t + 378 A_o sqrt(H_o)."""
        width, depth, height = self.width(x), self.depth(x), self.height(x)
        openings = sum(door.width(x) * door.height(x) for door in self.doors)
        surface = 2 * (width * depth + (width + depth) * height) - openings
        return 7.8 * surface + 378 * self.ventilation_factor(x)

    def faults(self, x: Values) -> list[Rule]:
        """What cannot be built."""
        found: list[Rule] = []
        for index, door in enumerate(self.doors):
            key, (start, end) = f"doors[{index}]", self.door_span(door, x)
            too_wide = (start < -ROUNDING) | (end > self.wall_length(door, x) + ROUNDING)
            too_high = door.sill(x) + door.height(x) > self.height(x) + ROUNDING
            found.append((too_wide, f"{key}: it reaches past the end of the {door.wall} wall"))
            found.append((too_high, f"{key}: it reaches above the ceiling"))
            for before, other in enumerate(self.doors[:index]):
                if other.wall == door.wall:
                    sentence = f"{key}: it overlaps doors[{before}]. Give each an offset"
                    found.append((self._overlap(door, other, x), sentence))
        found.append((self.ventilation_factor(x) == 0, "doors: at least one must have a width"))
        if self.roof_vent:
            half = np.sqrt(self.roof_vent.area(x)) / 2
            outside = self.outside(self.roof_vent.position, x, margin=half)
            found.append((outside, "roof_vent: it reaches past the edge of the ceiling"))
        return found

    def outside(self, position: list[Formula] | None, x: Values, margin: Any = 0.0) -> Any:
        """Whether a position is beyond a wall, or nearer to one than the margin."""
        east, north = self.place(position, x)
        gaps = np.minimum(east, self.width(x) - east), np.minimum(north, self.depth(x) - north)
        return np.minimum(*gaps) < margin - ROUNDING

    def _overlap(self, one: Door, other: Door, x: Values) -> Any:
        (start, end), (other_start, other_end) = self.door_span(one, x), self.door_span(other, x)
        across = np.minimum(end, other_end) - np.maximum(start, other_start)
        top = np.minimum(one.sill(x) + one.height(x), other.sill(x) + other.height(x))
        return np.minimum(across, top - np.maximum(one.sill(x), other.sill(x))) > ROUNDING
