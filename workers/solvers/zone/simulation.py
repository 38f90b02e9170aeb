"""Two well-mixed layers of ideal gas at constant pressure, stepped through time.

A cubic metre holds the same enthalpy at any temperature, so a layer's volume is its energy.
"""

import math
from dataclasses import dataclass

import numpy as np

from workers.fire.tenability import KELVIN
from workers.inputs.settings import Array
from workers.solvers.zone.case import DENSITY_KELVIN, ENTHALPY, HEAT_CAPACITY, Case, Layers
from workers.solvers.zone.heat import Heat
from workers.solvers.zone.openings import Openings
from workers.solvers.zone.plume import Plume

_THINNEST = 1e-4  # Of the room's height.


@dataclass(frozen=True)
class History:
    """Along `(time, sample)` or `(layer, time, sample)`, in the units of `Case` and `Layers`."""

    time: Array
    hrr: Array
    layer_height: Array
    temperature: Array
    burnt: Array
    detector_time: Array
    sprinkler_time: Array


def simulate(case: Case, duration: float) -> History:
    """In steps of a second. No sample has any effect on another."""
    time = np.linspace(0, duration, math.ceil(duration) + 1)
    step, shape = float(time[1]), (len(time), len(case.floor))
    depth = np.array([[_THINNEST], [1 - _THINNEST]]) * case.height
    mass = depth * case.floor * DENSITY_KELVIN / case.ambient
    layers = Layers(depth, mass, np.array([case.ambient] * 2), 0 * mass)
    heat, openings = Heat(case, step), Openings(case)
    detector, sprinkler = _Trip(0 * case.floor), _Trip(case.ambient)
    hrr, height = np.zeros(shape), np.full(shape, case.height)
    temperature, burnt = np.full((2, *shape), case.ambient), np.zeros((2, *shape))
    for row, now in enumerate(time[1:].tolist(), 1):
        grown = np.minimum(now - step / 2, sprinkler.time)
        plume = Plume(case, np.minimum(case.growth * grown**2, case.peak))
        vent = None
        if case.vent_area is not None:
            vent = case.vent_area * np.clip(now - step / 2 - detector.time - case.vent_delay, 0, 1)
        layers, released = _advance(case, layers, plume, heat, openings, vent, step)
        smoke = case.optical_density(layers.burnt[0], layers.temperature[0])
        immersed = layers.depth[0] / (case.height - case.sensor_height)
        detector.follow(np.minimum(smoke / case.detector_level, immersed), 1, now, step)
        if head := case.sprinkler:
            gas, speed = plume.ceiling_jet(layers, head["distance"])
            link = gas + (sprinkler.value - gas) * np.exp(-step * np.sqrt(speed) / head["rti"])
            sprinkler.follow(link, head["temperature"] + KELVIN, now, step)
        asked = np.minimum(case.growth * np.minimum(now, sprinkler.time) ** 2, case.peak)
        hrr[row], height[row] = asked * released / plume.hrr, layers.depth[1]
        temperature[:, row], burnt[:, row] = layers.temperature, layers.burnt
    return History(time, hrr, height, temperature, burnt, detector.time, sprinkler.time)


class _Trip:
    """When a value first reaches a level."""

    def __init__(self, value: Array) -> None:
        self.value, self.time = value, np.full_like(value, np.inf)

    def follow(self, value: Array, level: Array | float, now: float, step: float) -> None:
        if (tripped := (value >= level) & (self.time > now)).any():
            crossing = now - step * (value - level) / (value - self.value)
            self.time = np.where(tripped, crossing, self.time)
        self.value = value


def _advance(
    case: Case,
    layers: Layers,
    plume: Plume,
    heat: Heat,
    openings: Openings,
    vent_area: Array | None,
    step: float,
) -> tuple[Layers, Array]:
    """The layers a step later, and the heat that the fire released meanwhile, in W."""
    temperature, density = layers.temperature, DENSITY_KELVIN / layers.temperature
    thinnest = _THINNEST * case.height * case.floor
    spare = np.maximum(layers.depth * case.floor - thinnest, 0) / step
    hrr, carried = plume.burn(layers, spare[1] * density[1] / 2)
    fuel = hrr / case.heat_of_combustion
    gain, stiffness = heat.exchange(layers, hrr, plume.flame)

    # A thin layer would overshoot, so its losses are taken at the step's end.
    warming, capacity = gain.copy(), HEAT_CAPACITY * layers.mass / step + stiffness
    warming[0] -= HEAT_CAPACITY * carried * (temperature[0] - temperature[1])
    capacity[0] += HEAT_CAPACITY * carried
    swelling = (gain - stiffness * warming / capacity) / ENTHALPY
    swelling = np.maximum(swelling, -layers.depth * case.floor / (4 * step))
    swelling[0] += fuel * case.ambient / DENSITY_KELVIN

    flows = openings.flows(layers, swelling[0] + swelling[1], vent_area)
    out = np.clip(flows.out, 0, spare / 4)
    passed = np.array([np.minimum(flows.mixed, spare[0] / 4), carried / density[1]])
    volume = layers.depth * case.floor + step * (swelling + passed[::-1] - passed - out)
    moved, lost = step * passed * density, step * out * density
    mass = layers.mass + moved[::-1] - moved - lost
    products = (layers.mass - moved - lost) * layers.burnt + (moved * layers.burnt)[::-1]
    mass[0] += step * fuel
    products[0] += step * fuel

    # Fresh air fills what room is left. What does not fit leaves, from the lower layer first.
    room = case.height * case.floor
    fresh = np.maximum(room - volume[0] - volume[1], 0)
    volume[1] += fresh
    mass[1] += fresh * DENSITY_KELVIN / case.ambient
    burnt, temperature = products / mass, DENSITY_KELVIN * volume / mass
    upper = np.minimum(volume[0], room - thinnest)
    mass *= np.array([upper, room - upper]) / volume

    # A lower layer that has become the warmer one shares its heat.
    inverted = temperature[1] > temperature[0]
    temperature = np.where(inverted, DENSITY_KELVIN * room / (mass[0] + mass[1]), temperature)
    return Layers(mass * temperature / (DENSITY_KELVIN * case.floor), mass, temperature, burnt), hrr
