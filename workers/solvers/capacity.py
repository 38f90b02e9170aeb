"""The capacity model of evacuation, as in Albrecht and Hosser."""

from collections.abc import Callable
from typing import Annotated

import numpy as np
import xarray as xr
from pydantic import Field

from workers.inputs import plausible
from workers.inputs.bounds import Bounds
from workers.inputs.errors import InputError
from workers.inputs.settings import Array, Formula, Quantity, Values
from workers.solver import Bounding, Output, numbers

Pick = Callable[[Formula], Array]
"""Gives a setting's values."""


class Capacity(Bounding):
    """RSET = premovement + distance / walking_speed + occupants / (specific_flow x width)."""

    is_formula = True

    premovement: Annotated[Formula, Quantity("s", ge=0, likely=plausible.PREMOVEMENT)]
    """From ignition until people start to move."""
    walking_speed: Annotated[Formula, Quantity("m/s", gt=0, likely=plausible.WALKING_SPEED)]
    distance: Annotated[Formula, Quantity("m", ge=0, likely=plausible.WALKING_DISTANCE)]
    """The longest walk to a door."""
    occupants: Annotated[Formula, Quantity(ge=0)]
    specific_flow: Annotated[Formula, Quantity("1/(m s)", gt=0, likely=plausible.SPECIFIC_FLOW)]
    """People through a metre of effective door width in a second."""
    door_widths: list[Annotated[Formula, Quantity("m", ge=0, likely=plausible.DOOR_WIDTH)]] = Field(
        min_length=1
    )
    """The clear width of each door."""
    boundary_layer: Annotated[Formula, Quantity("m", ge=0, likely=plausible.BOUNDARY_LAYER)] = (
        Formula(0.15)
    )
    """The unused strip on each side of a door."""

    def outputs(self) -> dict[str, Output]:
        return dict.fromkeys(("rset", "walking_time", "queuing_time"), Output("number", "s"))

    def check(self, x: dict[str, float]) -> list[str]:
        if not self._width(lambda f: f(x), lambda f: f(x)) > 0:
            raise InputError("door_widths: no door is wider than twice the boundary_layer")
        return []

    def evaluate(self, x: Values, count: int) -> xr.Dataset:
        times = self._times(lambda f: f(x), lambda f: f(x))
        return numbers(count, **{name: (time, "s") for name, time in times.items()})

    def bounds(self, x: Values, count: int) -> dict[str, Bounds]:
        def low(formula: Formula) -> Array:
            return np.where((found := formula.bounds(x)).blank, np.nan, found.low)

        def high(formula: Formula) -> Array:
            return np.where((found := formula.bounds(x)).blank, np.nan, found.high)

        least, most = self._times(low, high), self._times(high, low)
        return {name: Bounds.between(least[name], most[name]) for name in least}

    def _times(self, delaying: Pick, helping: Pick) -> dict[str, Array]:
        with np.errstate(divide="ignore", invalid="ignore"):
            walking = delaying(self.distance) / helping(self.walking_speed)
            flow = helping(self.specific_flow) * self._width(delaying, helping)
            queuing = delaying(self.occupants) / flow
        rset = delaying(self.premovement) + walking + queuing
        return {"rset": rset, "walking_time": walking, "queuing_time": queuing}

    def _width(self, delaying: Pick, helping: Pick) -> Array:
        unused = 2 * delaying(self.boundary_layer)
        return np.asarray(sum(np.maximum(helping(door) - unused, 0) for door in self.door_widths))
