"""The occupants of a field analysis, and their routes."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from campaign.study.model import Points
from workers.inputs import plausible
from workers.inputs.errors import InputError, at, unknown
from workers.inputs.settings import Formula, Quantity, Settings


class Exit(Settings):
    """A way out, with one queue for all the routes that end there."""

    position: tuple[float, float]
    """Where people queue: `[x, y]`, in m."""
    flow: Annotated[Formula, Quantity("1/s", gt=0, likely=plausible.EXIT_FLOW)]
    """People through it in a second."""


class Route(Settings):
    """People who start at one place and take one way out."""

    path: list[tuple[float, float]] = Field(min_length=1)
    """Their start, then each corner before the exit: `[x, y]`, in m."""
    exit: str
    """The name of their exit."""
    occupants: Annotated[Formula, Quantity(ge=0, le=1e6)]
    """How many they are."""


class Exposure(Settings):
    """Which slice holds each quantity that acts on people."""

    optical_density: str | None = None
    """Slows them. In 1/m."""
    extinction: str | None = None
    """The extinction coefficient, in place of optical density. In 1/m."""
    temperature: str | None = None
    """Gives the dose of heat. In C."""
    co: str | None = None
    """In ppm, % or mol/mol, as are the other gases."""
    hcn: str | None = None
    """Adds to the dose of gas."""
    co2: str | None = None
    """Speeds up breathing."""
    o2: str | None = None
    """Its lack adds to the dose of gas."""

    @model_validator(mode="after")
    def _gives_a_dose(self) -> Self:
        if self.optical_density and self.extinction:
            raise InputError("give optical_density or extinction, not both")
        if not (self.co or self.hcn or self.o2 or self.temperature):
            raise InputError("name a slice that gives a dose: co, hcn, o2 or temperature")
        return self

    def named(self) -> dict[str, str]:
        return {role: name for role, name in self if name}


class People(Settings):
    """Who is in the building, and how they leave."""

    exposure: Exposure
    """The slices that act on them."""
    premovement: Annotated[Formula, Quantity("s", ge=0, likely=plausible.PREMOVEMENT)]
    """The mean time from ignition until people move, in s."""
    premovement_sd: Annotated[Formula, Quantity("s", ge=0)] = Formula(0)
    """Its log-normal scatter between the people in one fire, in s."""
    walking_speed: Annotated[Formula, Quantity("m/s", gt=0, likely=plausible.WALKING_SPEED)]
    """In clear air, in m/s."""
    exits: dict[str, Exit] = Field(min_length=1)
    """Each exit, by name."""
    routes: dict[str, Route] = Field(min_length=1)
    """Each route, by name."""
    frequency: float | None = Field(None, gt=0, strict=True)
    """Such fires in a year. Without it, risks are per fire."""

    @model_validator(mode="after")
    def _exits_exist(self) -> Self:
        for name, route in self.routes.items():
            if route.exit not in self.exits:
                raise InputError(f"routes.{name}.exit: {unknown('exit', route.exit, self.exits)}")
        return self

    def formulas(self) -> dict[str, Formula]:
        return {key: part for key, part in self.parts() if isinstance(part, Formula)}

    def verify(self, x: Points, count: int) -> None:
        """Raise InputError if a setting is outside its physical range in any sampled fire."""
        for key, formula in self.formulas().items():
            for row in np.flatnonzero(np.isnan(np.broadcast_to(formula(x), count)))[:1]:
                with at(f"{key}: in a sample"):
                    formula.at({name: values[row] for name, values in x.items()})
