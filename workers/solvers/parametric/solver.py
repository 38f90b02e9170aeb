"""A fully developed compartment fire by the Eurocode's parametric curve, and steel within it."""

import math
from collections.abc import Iterator
from functools import reduce
from itertools import islice
from typing import Annotated, Any, Literal, Self

import numpy as np
import xarray as xr
from pydantic import Field, field_validator, model_validator

from workers.inputs.errors import InputError, unknown
from workers.inputs.settings import Array, Duration, Formula, Quantity, Values
from workers.solver import ClosedForm, Output, numbers
from workers.solvers.parametric import curve as parametric_curve
from workers.solvers.parametric.curve import AMBIENT, FIRE_LOADS, SHORTEST_HEATING, Curve
from workers.solvers.parametric.steel import HOTTEST, Steel

Length = Annotated[Formula, Quantity("m", gt=0)]
_FRACTILE = Formula(0.8)
_INTERVAL = 30.0
_MOST_TIMES = 3000
_STEEL_STEP = 10.0
"""The longest step, in s, behind the steel's series."""
_STEEL_STEPS = 100
"""Steps in each of heating and cooling, behind the steel's peak."""
_NUMBERS = {
    "peak_temperature": "C",
    "heating_time": "s",
    "fire_duration": "s",
    "fuel_controlled": "",
    "outside_validity": "",
}
_LIMITS = {
    "the floor area": (0, 500, "m2"),
    "the height": (0, 4, "m"),
    "the opening factor": (0.02, 0.2, "m0.5"),
    "the thermal inertia": (100, 2200, "J/(m2 s0.5 K)"),
    "the fire load on the whole enclosure": (50, 1000, "MJ/m2"),
}


class Parametric(ClosedForm):
    """The curve of EN 1991-1-2, Annex A."""

    inline: bool = True
    size: tuple[Length, Length, Length]
    """Length, width and height, in m."""
    fire_load: Annotated[Formula, Quantity("MJ/m2", gt=0)] | None = None
    """MJ per m2 of floor. No design factors are applied."""
    occupancy: str | None = None
    """Takes the fire load from the table, in place of `fire_load`."""
    fractile: Annotated[Formula, Quantity(gt=0, le=1 - 1e-15)] | None = None
    """Of the occupancy's fire load, by default 0.8. A uniform variable gives its distribution."""
    opening_factor: Annotated[Formula, Quantity("m0.5", gt=0)] | None = None
    """In m^0.5. Or give `opening_area` and `opening_height`."""
    opening_area: Annotated[Formula, Quantity("m2", gt=0)] | None = None
    """Of all openings in the walls, in m2."""
    opening_height: Length | None = None
    """The openings' mean height, weighted by area, in m."""
    thermal_inertia: Annotated[Formula, Quantity("J/(m2 s0.5 K)", gt=0)]
    """The linings' sqrt(density x specific heat x conductivity), in J/(m2 s^0.5 K)."""
    growth: Literal["slow", "medium", "fast"] = "medium"
    """Sets the shortest heating: 25, 20 or 15 minutes."""
    variant: Literal["standard", "selamet-akcan"] = "standard"
    """`selamet-akcan` heats a fuel-controlled fire as fast as a ventilation-controlled one."""
    steel: Steel | None = None
    duration: Duration | None = Field(None, le=86400)
    """Asks for the temperatures as series, up to this time in s."""

    @field_validator("occupancy")
    @classmethod
    def _is_in_the_table(cls, occupancy: str | None) -> str | None:
        if occupancy is not None and occupancy not in FIRE_LOADS:
            raise InputError(unknown("occupancy", occupancy, FIRE_LOADS))
        return occupancy

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.fire_load is None) == (self.occupancy is None):
            raise InputError("give either fire_load or occupancy")
        if self.fire_load and self.fractile:
            raise InputError("fractile goes with occupancy, not with fire_load")
        given = [bool(f) for f in (self.opening_factor, self.opening_area, self.opening_height)]
        if given not in ([True, False, False], [False, True, True]):
            raise InputError("give either opening_factor, or opening_area and opening_height")
        if (self.duration or 0) / (self.time_step or _INTERVAL) > _MOST_TIMES:
            raise InputError(f"duration is more than {_MOST_TIMES:,} times time_step")
        return self

    def outputs(self) -> dict[str, Output]:
        units = _NUMBERS | ({"peak_steel_temperature": "C"} if self.steel else {})
        series = (
            ["temperature", "steel_temperature"][: 1 + bool(self.steel)] if self.duration else []
        )
        found = {name: Output("number", unit) for name, unit in units.items()}
        return found | dict.fromkeys(series, Output("series", "C"))

    def interval(self, x: dict[str, float]) -> float | None:
        return self.time_step or _INTERVAL if self.duration else None

    def check(self, x: dict[str, float]) -> list[str]:
        return [
            f"at the median inputs {name} is {value:.4g} {unit}, but the parametric fire holds"
            f" from {low:g} to {high:g}"
            for (name, (low, high, unit)), value in zip(_LIMITS.items(), self._room(x), strict=True)
            if _beyond(value, low, high)
        ]

    def evaluate(self, x: Values, count: int) -> xr.Dataset:
        room = [np.broadcast_to(value, count) for value in self._room(x)]
        *_, opening, inertia, load = room
        shortest, slowed = SHORTEST_HEATING[self.growth], self.variant == "standard"
        curve = Curve.of(load, opening, inertia, shortest, slowed)
        outside = [_beyond(v, *limit[:2]) for v, limit in zip(room, _LIMITS.values(), strict=True)]
        values = {
            "peak_temperature": curve.peak,
            "heating_time": curve.heating_time,
            "fire_duration": curve.duration,
            "fuel_controlled": curve.fuel_controlled,
        }
        if self.steel:
            hottest = reduce(np.maximum, self.steel.temperatures(x, curve, _phases(curve)))
            values["peak_steel_temperature"] = hottest
            outside.append(hottest > HOTTEST)
        values["outside_validity"] = np.any([*outside, curve.undefined], axis=0)
        failed = np.isnan(sum(room) + sum(values.values()))
        units = self.outputs()
        found = {n: (np.where(failed, np.nan, v), units[n].unit) for n, v in values.items()}
        return numbers(count, **found).merge(self._series(x, curve))

    def _room(self, x: Values) -> tuple[Array, ...]:
        """The quantities that have limits, in the order of `_LIMITS`."""
        length, width, height = (side(x) for side in self.size)
        floor = length * width
        enclosure = 2 * (floor + (length + width) * height)
        if self.opening_area and self.opening_height:
            opening = self.opening_area(x) * np.sqrt(self.opening_height(x)) / enclosure
        elif self.opening_factor:
            opening = self.opening_factor(x)
        if self.occupancy:
            load = parametric_curve.fire_load(self.occupancy, (self.fractile or _FRACTILE)(x))
        elif self.fire_load:
            load = self.fire_load(x)
        return floor, height, opening, self.thermal_inertia(x), load * floor / enclosure

    def _series(self, x: Values, curve: Curve) -> xr.Dataset:
        if not self.duration:
            return xr.Dataset()
        step = self.time_step or _INTERVAL
        time = step * np.arange(math.ceil(self.duration / step - 1e-9) + 1)
        series = {"temperature": [curve(t) for t in time]}
        if self.steel:
            parts = math.ceil(step / _STEEL_STEP)
            fine = np.linspace(0, time[-1], (len(time) - 1) * parts + 1)[1:]
            steel = islice(self.steel.temperatures(x, curve, fine), parts - 1, None, parts)
            series["steel_temperature"] = [np.full_like(curve.pace, AMBIENT), *steel]
        data = {n: (("run", "time"), np.column_stack(v), {"units": "C"}) for n, v in series.items()}
        return xr.Dataset(data, {"time": ("time", time, {"units": "s"})})


def _beyond(value: Any, low: float, high: float) -> Any:
    return (value < low * (1 - 1e-9)) | (value > high * (1 + 1e-9))


def _phases(curve: Curve) -> Iterator[Array]:
    """Each fire's own times, closest where its heating and its cooling begin."""
    shares, cooling = (
        np.linspace(0, 1, _STEEL_STEPS + 1)[1:] ** 2,
        curve.duration - curve.heating_time,
    )
    yield from (curve.heating_time * share for share in shares)
    yield from (curve.heating_time + cooling * share for share in shares)
