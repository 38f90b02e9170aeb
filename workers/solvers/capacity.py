"""The capacity model of evacuation, as in Albrecht and Hosser."""

from typing import Annotated

import numpy as np
import xarray as xr
from pydantic import Field

from workers.inputs import plausible
from workers.inputs.errors import InputError
from workers.inputs.settings import Formula, Quantity, Values
from workers.solver import ClosedForm, Output, numbers


class Capacity(ClosedForm):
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
        if not self._width(x) > 0:
            raise InputError("door_widths: no door is wider than twice the boundary_layer")
        return []

    def evaluate(self, x: Values, count: int) -> xr.Dataset:
        walking = self.distance(x) / self.walking_speed(x)
        with np.errstate(divide="ignore", invalid="ignore"):
            queuing = self.occupants(x) / (self.specific_flow(x) * self._width(x))
        return numbers(
            count,
            rset=(self.premovement(x) + walking + queuing, "s"),
            walking_time=(walking, "s"),
            queuing_time=(queuing, "s"),
        )

    def _width(self, x: Values) -> np.ndarray:
        unused = 2 * self.boundary_layer(x)
        return np.asarray(sum(np.maximum(door(x) - unused, 0) for door in self.door_widths))
