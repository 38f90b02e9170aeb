"""The parametric temperature-time curve of EN 1991-1-2, Annex A, for many fires at once."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from workers.inputs.settings import Array

AMBIENT = 20.0
HOUR = 3600.0
SHORTEST_HEATING = {"slow": 1500.0, "medium": 1200.0, "fast": 900.0}
"""The standard's t_lim, in s, by the fire's growth."""
FIRE_LOADS = {
    "dwelling": (780, 234),
    "hospital": (230, 69),
    "hotel": (310, 93),
    "library": (1500, 450),
    "office": (420, 126),
    "school": (285, 85.5),
    "shopping-centre": (600, 180),
    "theatre": (300, 90),
    "transport": (100, 30),
}
"""Mean and sd in MJ per m2 of floor, from Table 1 of Selamet and Akcan."""


def fire_load(occupancy: str, fractile: Array) -> Array:
    """MJ per m2 of floor, from the Gumbel distribution with the occupancy's mean and sd."""
    mean, sd = FIRE_LOADS[occupancy]
    return mean - sd * math.sqrt(6) / math.pi * (np.euler_gamma + np.log(-np.log(fractile)))


@dataclass(frozen=True)
class Curve:
    """Gas temperature in C against time in s. Each field has an entry a fire."""

    pace: Array
    """How much faster than the standard fire it heats: Gamma, or Gamma_lim."""
    heating_time: Array
    cooling_rate: Array
    """K/s."""
    fuel_controlled: Any
    undefined: Any
    """Where the factor k is not positive. The curve is then drawn without it."""

    @classmethod
    def of(cls, load: Array, opening: Array, inertia: Array, shortest: float, slowed: bool) -> Self:
        """From q_t,d in MJ per m2 of enclosure, O in m^0.5, b in J/(m2 s^0.5 K) and t_lim in s.

        `slowed` is the standard's rule that a fuel-controlled fire heats by Gamma_lim.
        """
        gamma = _gamma(opening, inertia)
        burning = 0.2e-3 * load / opening
        fuel_controlled = burning * HOUR <= shortest
        k = 1 + (opening - 0.04) / 0.04 * (load - 75) / 75 * (1160 - inertia) / 1160
        k = np.where((opening > 0.04) & (load < 75) & (inertia < 1160), k, 1)
        limited = _gamma(0.1e-3 * load * HOUR / shortest, inertia) * np.where(k > 0, k, 1)
        return cls(
            pace=np.where(fuel_controlled & slowed, limited, gamma),
            heating_time=np.maximum(burning * HOUR, shortest),
            cooling_rate=250 * (3 - np.clip(burning * gamma, 0.5, 2)) * gamma / HOUR,
            fuel_controlled=fuel_controlled,
            undefined=fuel_controlled & slowed & (k <= 0),
        )

    @property
    def peak(self) -> Array:
        return self(self.heating_time)

    @property
    def duration(self) -> Array:
        """Until the gas is back at the ambient temperature."""
        return self.heating_time + (self.peak - AMBIENT) / self.cooling_rate

    def __call__(self, time: Any) -> Array:
        t = np.minimum(time, self.heating_time) * self.pace / HOUR
        rise = 1 - 0.324 * np.exp(-0.2 * t) - 0.204 * np.exp(-1.7 * t) - 0.472 * np.exp(-19 * t)
        fall = self.cooling_rate * np.maximum(time - self.heating_time, 0)
        return AMBIENT + np.maximum(1325 * rise - fall, 0)


def _gamma(opening: Array, inertia: Array) -> Array:
    return (opening / inertia * 1160 / 0.04) ** 2
