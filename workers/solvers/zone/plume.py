"""The fire: Heskestad's plume, burning as far as oxygen allows, and the jet under the ceiling."""

import numpy as np

from workers.inputs.settings import Array
from workers.solvers.zone.case import DENSITY_KELVIN, ENTHALPY, GRAVITY, HEAT_CAPACITY, Case, Layers

_LOWEST_OXYGEN = 0.15  # By mass. Burning fades out over the last 0.01 above it.


class Plume:
    """A fire in a corner is a quarter of one that is four times as large."""

    def __init__(self, case: Case, hrr: Array) -> None:
        area = np.maximum(hrr / case.hrr_per_area, 0.01)
        self.case, self.hrr = case, hrr
        self.images = np.where(4 * case.corner_gap**2 <= area, 4.0, 1.0)
        diameter = np.sqrt(4 / np.pi * self.images * area)
        scale = (self.images * hrr / (ENTHALPY * np.sqrt(GRAVITY))) ** 0.4
        self.origin = 1.4 * scale - 1.02 * diameter
        self.flame = np.maximum(3.7 * scale - 1.02 * diameter, 1e-4)
        self.convected = self.images * hrr * (1 - case.radiative_fraction)

    def entrainment(self, rise: Array) -> Array:
        """The air drawn in up to a height above the fire, in kg/s. In the flame it is linear."""
        ambient, above = self.case.ambient, np.maximum(rise, self.flame) - self.origin
        buoyancy = GRAVITY * DENSITY_KELVIN**2 / (HEAT_CAPACITY * ambient**3) * self.convected
        flow = 0.196 * above * np.cbrt(buoyancy * above**2)
        flow += 0.568 * self.convected / (HEAT_CAPACITY * ambient)
        return flow * np.clip(rise / self.flame, 0, 1) / self.images

    def burn(self, layers: Layers, most: Array) -> tuple[Array, Array]:
        """The heat released, and the mass carried up out of the lower layer, of `most` kg/s."""
        case, rise = self.case, layers.depth[1] - self.case.elevation
        below, in_all = self.entrainment(np.array([rise, case.height - case.elevation]))
        # A plume that has become cooler than the upper layer cannot enter it.
        step = np.maximum(layers.temperature[0] - layers.temperature[1], 1)
        buoyant = self.convected / self.images / (HEAT_CAPACITY * step)
        carried = np.minimum(np.minimum(below, buoyant), most)
        oxygen = case.oxygen(layers.burnt)
        usable = oxygen * np.clip((oxygen - _LOWEST_OXYGEN) / 0.01, 0, 1)
        supply = carried * usable[1] + np.minimum(in_all - below, layers.mass[0] / 10) * usable[0]
        return np.minimum(self.hrr, supply * case.heat_of_combustion / -case.yields["o2"]), carried

    def ceiling_jet(self, layers: Layers, distance: Array) -> tuple[Array, Array]:
        """Its temperature and speed at a distance from the axis, after Heskestad."""
        case, (upper, lower) = self.case, layers.temperature
        rise, clear = case.height - case.elevation, layers.depth[1] - case.elevation
        clear = np.maximum(clear - self.origin, 0)
        above = np.maximum(rise - self.origin + ((upper / lower) ** 0.6 - 1) * clear, 0.1)
        strength = np.cbrt((self.convected / ENTHALPY) ** 2 / (GRAVITY * above**5))
        axis = lower + np.minimum(9.1 * upper * strength, 900)
        ratio = distance / rise
        cooling = np.minimum(((0.225 + 0.27 * ratio) / 0.279) ** (-4 / 3), 1)
        speed = np.cbrt(GRAVITY * self.images * self.hrr / (ENTHALPY * rise))
        speed *= 1.06 * np.maximum(ratio, 0.17) ** -0.69
        return upper + cooling * np.maximum(axis - upper, 0), np.maximum(speed, 0.1)
