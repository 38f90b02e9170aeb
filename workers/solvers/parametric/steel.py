"""The uniform temperature of a steel section in a fire, by EN 1993-1-2, bare or protected."""

from collections.abc import Callable, Iterable, Iterator
from typing import Annotated, Any, Self

import numpy as np
from pydantic import model_validator

from workers.inputs import plausible
from workers.inputs.errors import InputError
from workers.inputs.settings import Array, Formula, Quantity, Settings, Values

DENSITY = 7850.0
HOTTEST = 1200.0
"""C. The specific heat is given up to here."""
_STEFAN_BOLTZMANN = 5.67e-8
_KELVIN = 273.0

Response = Callable[[Array, Array], tuple[Array, Any]]
"""From the temperatures of steel and gas: the rate in 1/s at which the difference decays, and the
factor by which a change of the gas temperature widens it."""


def specific_heat(t: Array) -> Array:
    """Of carbon steel, in J/(kg K), at `t` C."""
    cool = 425 + t * (0.773 + t * (-1.69e-3 + t * 2.22e-6))
    rising, falling = 666 + 13002 / np.maximum(738 - t, 3), 545 + 17820 / np.maximum(t - 731, 4)
    return np.where(t < 735, np.where(t < 600, cool, rising), np.where(t < 900, falling, 650))


class Protection(Settings):
    """Boards or a spray around the section."""

    thickness: Annotated[Formula, Quantity("m", gt=0, le=0.5)]
    """m."""
    conductivity: Annotated[Formula, Quantity("W/(m K)", gt=0, likely=plausible.CONDUCTIVITY)]
    """W/(m K)."""
    density: Annotated[Formula, Quantity("kg/m3", ge=0, likely=plausible.DENSITY)]
    """kg/m3."""
    specific_heat: Annotated[Formula, Quantity("J/(kg K)", ge=0, likely=plausible.PROTECTION_HEAT)]
    """J/(kg K)."""


class Steel(Settings):
    """A section that the gas surrounds."""

    section_factor: Annotated[Formula, Quantity("1/m", gt=0, likely=plausible.SECTION_FACTOR)]
    """Heated surface over volume, in 1/m. With protection, of the protection's inner surface."""
    shadow_factor: Annotated[Formula, Quantity(gt=0, le=1)] = Formula(1)
    """Of a bare section."""
    emissivity: Annotated[Formula, Quantity(gt=0, le=1)] = Formula(0.7)
    """Of a bare section's surface."""
    convection: Annotated[Formula, Quantity("W/(m2 K)", ge=0)] = Formula(35)
    """The heat transfer coefficient to a bare section, in W/(m2 K)."""
    protection: Protection | None = None

    @model_validator(mode="after")
    def _is_bare_or_protected(self) -> Self:
        for key in ("shadow_factor", "emissivity", "convection"):
            if self.protection and getattr(self, key) != type(self).model_fields[key].default:
                raise InputError(f"{key} is for a bare section, but this one has protection")
        return self

    def temperatures(
        self, x: Values, gas: Callable[[Any], Array], times: Iterable[Any]
    ) -> Iterator[Array]:
        """In C at each of the times, which follow zero. Each step is of second order and stable."""
        response, before = self._response(x), 0.0
        steel = old = gas(before)
        for time in times:
            new, end = gas(time), steel
            for _ in range(2):  # The second pass takes the properties at the middle of the step.
                rate, lag = response((steel + end) / 2, (old + new) / 2)
                decay = np.maximum(rate * (time - before), 1e-12)
                closed = -np.expm1(-decay)
                end = new - (old - steel) * (1 - closed) - lag * (new - old) * closed / decay
                end = np.where(new > old, np.maximum(end, steel), end)
            steel, old, before = end, new, time
            yield steel

    def _response(self, x: Values) -> Response:
        surface = self.section_factor(x) / DENSITY
        if layer := self.protection:
            conductance = surface * layer.conductivity(x) / layer.thickness(x)
            capacity = surface * layer.thickness(x) * layer.density(x) * layer.specific_heat(x)

            def protected(steel: Array, gas: Array) -> tuple[Array, Any]:
                heat = specific_heat(steel)
                return conductance / (heat + capacity / 3), np.exp(capacity / heat / 10)

            return protected
        exposed, convection = surface * self.shadow_factor(x), self.convection(x)
        radiation = self.emissivity(x) * _STEFAN_BOLTZMANN

        def bare(steel: Array, gas: Array) -> tuple[Array, Any]:
            a, b = steel + _KELVIN, gas + _KELVIN
            transfer = convection + radiation * (a + b) * (a * a + b * b)
            return exposed * transfer / specific_heat(steel), 1.0

        return bare
