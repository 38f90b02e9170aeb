"""Several rooms on one floor, described once for CFAST and FDS. Methods take one run's inputs."""

import re
from collections.abc import Iterable, Iterator
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from workers.fire.floor_plan import Box, FloorPlan, Opening, Span, centred, common, length
from workers.fire.room import (
    ROUNDING,
    Alarm,
    Aperture,
    Distance,
    Door,
    Enclosure,
    Height,
    Lining,
    Position,
    Room,
    Wall,
)
from workers.inputs import plausible
from workers.inputs.errors import InputError, at, unknown
from workers.inputs.settings import Formula, Quantity, Settings, Values

MOST_ROOMS = 100
"""As many as CFAST holds."""
FROM_THE_CORNER = "A position is measured from the room's own south-west corner"
_OUTSIDE = "outside"


def _check_label(name: str) -> str:
    """It becomes part of IDs in decks."""
    if not re.fullmatch(r"\w([\w .-]*\w)?", name) or len(name.encode()) > 32:
        raise InputError(f'"{name}" must be up to 32 letters and digits, with spaces or _ . -')
    return name


def _as_number(value: Any) -> Any:
    return int(value) if isinstance(value, bool) else value


Label = Annotated[str, AfterValidator(_check_label)]
Openness = Annotated[
    Formula,
    Quantity(ge=0, le=1),
    BeforeValidator(_as_number, json_schema_input_type=bool | float | str),
]
Gap = Annotated[Formula, Quantity("m", ge=0, le=0.5)]


class Space(Settings):
    """A room or a corridor: a box, drawn to the middle of the walls that it shares."""

    x: Position
    """`[west, east]`, in m."""
    y: Position
    """`[south, north]`, in m."""
    height: Height | None = None
    """Floor to ceiling, in m. By default, the building's."""

    def box(self, height: Formula, x: Values) -> Box:
        spans = {
            key: (round(low.at(x), 6), round(high.at(x), 6))
            for key, (low, high) in (("x", self.x), ("y", self.y))
        }
        for key, span in spans.items():
            if length(span) <= 0:
                raise InputError(f"{key}: give [from, to], with the second above the first")
        return Box(**spans, z=(0.0, (self.height or height).at(x)))


class Doorway(Aperture):
    """A door from a room to another or to the outside. It does not move during the fire."""

    room: str
    """The room in whose wall it is."""
    to: str | None = None
    """The room behind it. For the outside, give `wall` instead."""
    wall: Wall | None = None
    """The outer wall of `room` that it is in."""
    open: Openness = Formula(1)
    """`true` or 1 if it is open, `false` or 0 if it is shut, or the share of its width."""
    gap: Gap = Formula(0.01)
    """What leaks when it is shut, as the width of one slit over its height, in m."""

    @field_validator("to")
    @classmethod
    def _is_a_room(cls, value: str | None) -> str | None:
        return None if value and value.lower() == _OUTSIDE else value

    @model_validator(mode="after")
    def _leads_somewhere(self) -> Self:
        if self.to is None and self.wall is None:
            raise InputError("give the room behind it as to, or else the outer wall as wall")
        if self.to == self.room:
            raise InputError(f'to: it leads from "{self.room}" to itself')
        return self

    def opening(self, rooms: dict[str, Box], x: Values) -> Opening:
        room, width, sill = rooms[self.room], self.width.at(x), self.sill.at(x)
        wall = self._wall(rooms)
        space = common(room.along(wall), rooms[self.to or self.room].along(wall))
        frame: Span = centred(space, width)
        if self.offset:
            frame = (start := room.along(wall)[0] + self.offset.at(x)), start + width
        clear = min(max(self.open.at(x) * width, self.gap.at(x)), width)
        return Opening(self.room, self.to, wall, frame, (sill, sill + self.height.at(x)), clear)

    def _wall(self, rooms: dict[str, Box]) -> Wall:
        if self.to is None:
            assert self.wall
            return self.wall
        room, other = rooms[self.room], rooms[self.to]
        if (wall := room.wall_to(other)) is None:
            apart = max(-length(common(room[axis], other[axis])) for axis in (0, 1))
            how = f"are {apart:g} m apart" if apart > ROUNDING else "meet only at a corner"
            raise InputError(
                f'"{self.room}" and "{self.to}" share no wall: they {how}. Draw rooms to the middle'
                " of the wall between them"
            )
        if self.wall not in (None, wall):
            raise InputError(f'wall: "{self.to}" is behind the {wall} wall of "{self.room}"')
        return wall


class Window(Doorway):
    """As a door, with a sill. Its glass does not break."""

    height: Height
    """From its sill to its top, in m."""
    sill: Distance
    """From the floor to its lower edge, in m."""
    open: Openness
    """As a door's. It has no default, since an open window lets out smoke that would harm."""
    gap: Gap = Formula(0)
    """What leaks when it is shut, as the width of one slit over its height, in m."""


class Detector(Alarm):
    """Under a room's ceiling: a smoke detector or, with a `temperature`, a heat detector."""

    room: str
    """The room that it is in."""
    position: Position | None = None
    """`[x, y]` from the room's south-west corner, in m. By default, the middle."""
    temperature: (
        Annotated[Formula, Quantity("C", gt=0, likely=plausible.ACTIVATION_TEMPERATURE)] | None
    ) = None
    """At which a heat detector trips, in C."""
    rti: Annotated[Formula, Quantity("(m s)^0.5", gt=0)] = Formula(100)
    """A heat detector's response time index, in (m s)^0.5."""

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if ("obscuration" if self.temperature else "rti") in self.model_fields_set:
            raise InputError("give obscuration for smoke, or else temperature and rti for heat")
        return self

    def place(self, room: Box, x: Values) -> tuple[float, float]:
        if self.position is None:
            return sum(room.x) / 2, sum(room.y) / 2
        east, north = (side.at(x) for side in self.position)
        if east > length(room.x) + ROUNDING or north > length(room.y) + ROUNDING:
            raise InputError(f'position: it is outside "{self.room}". {FROM_THE_CORNER}')
        return room.x[0] + east, room.y[0] + north


class Building(Enclosure):
    """One floor of rooms, with doors, windows and detectors."""

    height: Height
    """Floor to ceiling, in m."""
    floor: Lining = None
    """As `surfaces`, if the floor is of another material."""
    rooms: dict[Label, Space] = Field(min_length=1, max_length=MOST_ROOMS)
    """Its rooms and corridors."""
    doors: dict[Label, Doorway] = Field(default={}, max_length=500)
    """Between rooms, and to the outside."""
    windows: dict[Label, Window] = Field(default={}, max_length=500)
    """Those that may be open, or that leak."""
    detectors: dict[Label, Detector] = Field(default={}, max_length=500)
    """The first to trip gives `detector_time`."""

    @model_validator(mode="after")
    def _has_a_floor(self) -> Self:
        if "floor" not in self.model_fields_set:
            object.__setattr__(self, "floor", self.surfaces)
        return self

    @model_validator(mode="after")
    def _knows_its_rooms(self) -> Self:
        for name in (name for name in self.rooms if name.lower() == _OUTSIDE):
            raise InputError(f"rooms.{name}: that is the name of the open air. Choose another")
        named = {f"{key}.room": part.room for key, part in self.sensors.items()}
        for key, door in self._doorways.items():
            named |= {f"{key}.room": door.room, f"{key}.to": door.to or door.room}
        _refuse(
            f"{key}: {unknown('room', name, self.rooms)}"
            for key, name in named.items()
            if name not in self.rooms
        )
        return self

    @property
    def sensors(self) -> dict[str, Detector]:
        """The detectors by key, which is also their ID in decks."""
        return {f"detectors.{name}": self.detectors[name] for name in sorted(self.detectors)}

    @property
    def _doorways(self) -> dict[str, Doorway]:
        doors = {f"doors.{name}": self.doors[name] for name in sorted(self.doors)}
        return doors | {f"windows.{name}": self.windows[name] for name in sorted(self.windows)}

    def plan(self, x: Values) -> FloorPlan:
        """Raises InputError for what cannot be built.

        Names are sorted, since their order in the study is no part of a run's key.
        """
        rooms, openings, detectors = dict[str, Box](), {}, {}
        for name in sorted(self.rooms):
            with at(f"rooms.{name}"):
                rooms[name] = self.rooms[name].box(self.height, x)
        _refuse(FloorPlan(rooms, {}, {}).overlaps())
        for key, door in self._doorways.items():
            with at(key):
                if door.width.at(x):
                    openings[key] = door.opening(rooms, x)
        for key, detector in self.sensors.items():
            with at(key):
                detectors[key] = detector.place(rooms[detector.room], x)
                if detector.temperature and detector.temperature(x) <= self.temperature(x):
                    raise InputError("temperature: it is not above the building's")
        plan = FloorPlan(rooms, openings, detectors)
        _refuse(plan.misfits())
        return plan

    def room(self, name: str, x: Values) -> Room:
        """One room on its own, as a fire in it needs it. Its doors and windows stand open."""
        plan = self.plan(x)
        width, depth, height = (Formula(length(span)) for span in plan.rooms[name])
        doors = [
            Door.model_construct(
                wall=door.wall, width=Formula(length(door.frame)), height=Formula(length(door.z))
            )
            for door in plan.openings.values()
            if name in (door.room, door.to)
        ]
        if not doors:
            raise InputError(
                f"rooms.{name}: it burns, and has no door or window. A shut one keeps its width,"
                " and has open = false"
            )
        shared = {key: getattr(self, key) for key in Enclosure.model_fields}
        return Room.model_construct(width=width, depth=depth, height=height, doors=doors, **shared)

    def doubts(self, x: Values) -> Iterator[str]:
        """What a door that was forgotten leaves behind."""
        plan = self.plan(x)
        parts = sorted({tuple(sorted(plan.joined_to(name))) for name in plan.rooms}, key=len)
        for part in parts[:-1]:
            yield f"no door joins {', '.join(part)} to the other rooms, so no smoke passes"
        if not any(door.to is None and door.clear for door in plan.openings.values()):
            yield "nothing leads to the outside, so the pressure rises as in no real building"


def _refuse(faults: Iterable[str]) -> None:
    if lines := list(faults)[:10]:
        raise InputError("\n".join(lines))
