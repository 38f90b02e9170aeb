"""Where a study wants smoke, heat and gases measured."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from workers.fire.floor_plan import Box, FloorPlan, common, meet
from workers.fire.room import ROUNDING, Room, Rule
from workers.inputs.errors import InputError, unknown
from workers.inputs.settings import Array, Formula, Quantity, Settings, Values

Coordinate = Annotated[Formula, Quantity("m")]


class Volume(Settings):
    """A part of the building over which smoke, heat and gases are averaged."""

    z: Annotated[list[Coordinate], Field(min_length=2, max_length=2)] | None = None
    """`[bottom, top]` above the floor, in m, over the whole of the room or the compartment."""
    box: Annotated[list[Coordinate], Field(min_length=6, max_length=6)] | None = None
    """`[x0, x1, y0, y1, z0, z1]`, in m. Give this or `z`."""
    compartment: str | None = None
    """A building's room, or a deck's compartment ID. A single described room answers to any."""
    statistic: Literal["mean", "worst"] = "mean"
    """With FDS, `"worst"` gives the worst cell's values at each time in place of the means."""

    @model_validator(mode="after")
    def _is_placed(self) -> Self:
        if (self.z is None) == (self.box is None):
            raise InputError("give either z = [bottom, top] or box = [x0, x1, y0, y1, z0, z1]")
        return self

    def heights(self, x: Values) -> tuple[Array, Array]:
        bottom, top = (self.z or self.box or [])[-2:]
        return bottom(x), top(x)

    def bounds(self, x: Values, whole: tuple[Any, Any, Any, Any]) -> tuple[Any, ...]:
        """`x0, x1, y0, y1, z0, z1`, given the first four for a volume that has only `z`."""
        return tuple(side(x) for side in self.box) if self.box else (*whole, *self.heights(x))

    def faults(self, room: Room | None, x: Values) -> list[Rule]:
        sides = [side(x) for side in self.z or self.box or []]
        pairs = list(zip(sides[::2], sides[1::2], strict=True))
        found = [
            (low >= high, "each upper bound must be above its lower one") for low, high in pairs
        ]
        if room:
            sizes = (room.width(x), room.depth(x), room.height(x))[-len(pairs) :]
            for (low, high), size in zip(pairs, sizes, strict=True):
                found.append(((low < 0) | (high > size + ROUNDING), "it reaches outside the room"))
        return found

    def on(self, plan: FloorPlan, x: Values) -> Box:
        """Where it lies in a building. Raises InputError if that is nowhere."""
        rooms = plan.rooms
        if self.compartment is not None:
            if self.compartment not in rooms:
                raise InputError(f"compartment: {unknown('room', self.compartment, rooms)}")
            rooms = {self.compartment: rooms[self.compartment]}
        if not self.box and len(rooms) > 1:
            raise InputError(f"give its room as compartment, one of: {', '.join(rooms)}")
        name, room = next(iter(rooms.items()))
        x0, x1, y0, y1, z0, z1 = map(float, self.bounds(x, (*room.x, *room.y)))
        box = Box((x0, x1), (y0, y1), (z0, z1))
        if not self.box and (z0 < 0 or z1 > room.z[1] + ROUNDING):
            raise InputError(f'z must lie within "{name}", from 0 to {room.z[1]:g} m')
        if not any(all(map(meet, box, room)) for room in rooms.values()):
            raise InputError(f"the box lies outside {', '.join(rooms)}")
        return Box(*map(common, box, room)) if len(rooms) == 1 else box
