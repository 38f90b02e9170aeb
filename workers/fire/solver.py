"""What the fire solvers share, so that changing solver is changing one word."""

from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from storage.runs import RESERVED
from storage.timegrid import MOST_STEPS
from workers.fire import tenability
from workers.fire.design_fire import DesignFire
from workers.fire.room import ROUNDING, Room, Rule
from workers.inputs.errors import InputError
from workers.inputs.settings import (
    Array,
    Duration,
    Formula,
    Name,
    Quantity,
    Settings,
    Template,
    Values,
)
from workers.solver import Output, Solver

Coordinate = Annotated[Formula, Quantity("m")]
ROOM_OUTPUTS = {
    "hrr": Output("series", "kW"),
    "layer_height": Output("series", "m"),
    "upper_temperature": Output("series", "C"),
    "detector_time": Output("number", "s"),
    "sprinkler_time": Output("number", "s"),
}
"""What a described room gives. `sprinkler_time` needs a sprinkler."""
FLASHOVER = "the fire passes Thomas's rate for flashover, after which the results do not hold"


class Volume(Settings):
    """A part of the building over which smoke, heat and gases are averaged."""

    z: Annotated[list[Coordinate], Field(min_length=2, max_length=2)] | None = None
    """`[bottom, top]` above the floor, in m, over the whole of the room or the compartment."""
    box: Annotated[list[Coordinate], Field(min_length=6, max_length=6)] | None = None
    """`[x0, x1, y0, y1, z0, z1]`, in m. Give this or `z`."""
    compartment: str | None = None
    """The compartment's ID, in a deck that has several. A described room answers to any name."""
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


class FireSolver(Solver):
    """Derive from this and from `External` or `ClosedForm`, in that order."""

    readings = Solver.readings | {"volumes", "series"}
    has_cells: ClassVar[bool] = False
    """Whether it resolves the gas within a volume, as a zone model does not."""

    template: Template | None = None
    """The engineer's own deck. Give this, or `room` and `fire`."""
    room: Room | None = None
    """The room, from which the solver's input is made."""
    fire: DesignFire | None = None
    """The design fire in that room."""
    duration: Duration = Field(1200, le=86400)
    """How long a fire in a described room is followed. A deck has its own end time."""
    volumes: dict[Name, Volume] = Field(default={})
    """Where visibility, temperature, gases and doses are wanted, as `NAME.fed` and so on."""
    series: dict[Name, str] = Field(default={})
    """Any column that the solver writes, under a name of the user's."""

    @model_validator(mode="after")
    def _has_one_description(self) -> Self:
        if self.template:
            if both := sorted(self.model_fields_set & {"room", "fire", "duration"}):
                raise InputError(f"{both[0]} cannot go with template, which is a whole deck")
        elif not (self.room and self.fire):
            raise InputError("give either template, or both room and fire")
        for name, volume in self.volumes.items():
            if volume.statistic == "worst" and not self.has_cells:
                raise InputError(
                    f'volumes.{name}: statistic = "worst" needs FDS. In a zone model, the worst'
                    " values are those of a thin volume at the top"
                )
        taken = {*RESERVED, *tenability.UNITS, *self.volumes, *self.inputs()}
        for name in self.series:
            if name in taken or (self.room and name in ROOM_OUTPUTS):
                raise InputError(f'series.{name}: the name "{name}" is taken. Choose another')
        for name in sorted(self.inputs()):
            if (self.volumes and name in tenability.UNITS) or (self.room and name in ROOM_OUTPUTS):
                raise InputError(f'the variable "{name}" has the name of an output. Rename it')
        return self

    def outputs(self) -> dict[str, Output]:
        found = {
            f"{volume}.{name}": Output("series", unit)
            for volume in self.volumes
            for name, unit in tenability.UNITS.items()
        }
        if self.fire:
            found |= ROOM_OUTPUTS
            if not self.fire.sprinkler:
                del found["sprinkler_time"]
        return found | dict.fromkeys(self.series, Output("series"))

    def faults(self, x: Values) -> list[Rule]:
        """What is impossible, although each value is within its own range."""
        found = {f"volumes.{name}: ": v.faults(self.room, x) for name, v in self.volumes.items()}
        if self.room and self.fire:
            found = {"room.": self.room.faults(x), "fire.": self.fire.faults(self.room, x)} | found
        return [(wrong, key + text) for key, rules in found.items() for wrong, text in rules]

    def doubts(self, x: Values, highest_hrr: Any = None) -> list[Rule]:
        """What to warn of. After a run, give the most that the fire released, in kW."""
        if not (self.room and self.fire):
            return []
        if highest_hrr is None:
            grown = self.fire.growth(x) * self.duration**2
            highest_hrr = (
                0 if self.fire.sprinkler else np.minimum(grown, self.fire.peak(self.room, x))
            )
        flashover = highest_hrr > self.room.flashover_hrr(x)
        return [(flashover, FLASHOVER), *self.fire.doubts(self.room, x)]

    def warnings(self, x: dict[str, float], highest_hrr: float | None = None) -> list[str]:
        """The doubts about one run, for `check` and for a dataset's `warnings`."""
        return [sentence for applies, sentence in self.doubts(x, highest_hrr) if applies]

    def verify(self, x: dict[str, float]) -> None:
        super().verify(x)
        for wrong, sentence in self.faults(x):
            if wrong:
                raise InputError(sentence)

    def end_of_run(self, x: dict[str, float]) -> float:
        """The time to which a run is to go, in s."""
        return self.duration

    def vet(self, x: dict[str, float]) -> list[str]:
        if self.time_step and (end := self.end_of_run(x)) / self.time_step >= MOST_STEPS:
            raise InputError(
                f"time_step: {end:g} s in steps of {self.time_step:g} s are more than the limit of"
                f" {MOST_STEPS:,} stored times. Set a longer one"
            )
        return super().vet(x)

    def check(self, x: dict[str, float]) -> list[str]:
        self.verify(x)
        return self.warnings(x)
