"""A room and its fire as numbers. Each array ends in an axis of samples; units are SI, W and K."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from workers.fire.design_fire import DesignFire
from workers.fire.room import Room
from workers.fire.tenability import KELVIN
from workers.inputs.settings import Array, Values

GRAVITY = 9.80665
HEAT_CAPACITY = 1012.0
"""Of air, in J/(kg K)."""
DENSITY_KELVIN = 352.98
"""Density times temperature, which is the same everywhere at one pressure."""
ENTHALPY = HEAT_CAPACITY * DENSITY_KELVIN
"""Of a cubic metre of air at any temperature, in J."""
AIR = 28.84
"""Grams in a mole of air at 20 C and 50 % humidity."""
OXYGEN, WATER = 0.2274, 0.0072
"""Their shares of that air's mass."""
EXTINCTION = 8700.0
"""Of soot, in m2/kg."""


@dataclass(frozen=True)
class Case:
    """What does not change during a fire."""

    floor: Array
    perimeter: Array
    height: Array
    ambient: Array
    door_width: Array
    """Along `(door, sample)`, as are the sill and the top."""
    door_sill: Array
    door_top: Array
    vent_area: Array | None
    vent_delay: Array | None
    lining: dict[str, Array] | None
    """The keys of `Material`, or None for adiabatic surfaces."""
    sensor_height: Array
    detector_level: Array
    sprinkler: dict[str, Array] | None
    """The keys of `Sprinkler`."""
    growth: Array
    peak: Array
    hrr_per_area: Array
    elevation: Array
    corner_gap: Array
    """From the fire's centre to the farther of its two nearest walls."""
    radiative_fraction: Array
    heat_of_combustion: Array
    yields: dict[str, Array]

    @classmethod
    def of(cls, room: Room, fire: DesignFire, x: Values, count: int) -> "Case":
        def full(value: Any) -> Array:
            return np.full(count, value, dtype=float)

        def doors(key: str) -> Array:
            return np.array([full(getattr(door, key)(x)) for door in room.doors])

        width, depth, vent = room.width(x), room.depth(x), room.roof_vent
        east, north = room.place(fire.position, x)
        gaps = np.minimum(east, width - east), np.minimum(north, depth - north)
        return cls(
            floor=full(width * depth),
            perimeter=full(2 * (width + depth)),
            height=full(room.height(x)),
            ambient=full(room.temperature(x) + KELVIN),
            door_width=doors("width"),
            door_sill=doors("sill"),
            door_top=doors("sill") + doors("height"),
            vent_area=full(vent.area(x)) if vent else None,
            vent_delay=full(vent.delay(x)) if vent else None,
            lining={k: full(v(x)) for k, v in room.surfaces} if room.surfaces else None,
            sensor_height=full(room.sensor_height(x)),
            detector_level=full(room.smoke_detector.optical_density(x)),
            sprinkler={k: full(v(x)) for k, v in fire.sprinkler} if fire.sprinkler else None,
            growth=full(1000 * fire.growth(x)),
            peak=full(1000 * fire.peak(room, x)),
            hrr_per_area=full(1000 * fire.hrr_per_area(x)),
            elevation=full(fire.elevation(x)),
            corner_gap=full(np.maximum(*gaps)),
            radiative_fraction=full(fire.radiative_fraction(x)),
            heat_of_combustion=full(1000 * fire.heat_of_combustion(x)),
            yields={name: full(value) for name, value in fire.yields(x).items()},
        )

    def optical_density(self, burnt: Array, temperature: Array) -> Array:
        """In 1/m, where `burnt` kg of fuel have gone into each kg of gas."""
        return EXTINCTION * DENSITY_KELVIN / np.log(10) * self.yields["soot"] * burnt / temperature

    def oxygen(self, burnt: Array) -> Array:
        """Its share of the mass."""
        return OXYGEN + (self.yields["o2"] - OXYGEN) * burnt


@dataclass(frozen=True)
class Layers:
    """The state of the gas, along `(layer, sample)` with the upper layer first."""

    depth: Array
    mass: Array
    temperature: Array
    burnt: Array
    """The kg of fuel whose products are in a kg of gas. With fixed yields, it gives them all."""
