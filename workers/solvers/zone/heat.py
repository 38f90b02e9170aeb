"""Heat between the flame, the two layers and the surfaces that each layer touches."""

import numpy as np

from workers.fire.design_fire import MOLAR_MASS
from workers.fire.tenability import STEFAN_BOLTZMANN
from workers.inputs.settings import Array
from workers.solvers.zone.case import AIR, DENSITY_KELVIN, WATER, Case, Layers

_FLAME_PATH = 0.6
"""The share of a layer's depth that absorbs the flame's radiation. It is fitted to CFAST."""
_MODES = np.arange(1.0, 2187)
_GROUPS = np.array([0, 2, 8, 26, 80, 242, 728])


class Lining:
    """Conduction into a slab with an insulated back, as a sum of decaying modes.

    Neighbouring modes are lumped into groups that keep their first and their final response.
    """

    def __init__(self, material: dict[str, Array], ambient: Array, step: float) -> None:
        capacity = 1000 * material["specific_heat"] * material["density"] * material["thickness"]
        final = 2 / np.pi**2 * np.add.reduceat(_MODES**-2, _GROUPS)[:, None, None]
        final = final * material["thickness"] / material["conductivity"]
        first = 2 * np.diff(_GROUPS, append=len(_MODES))[:, None, None] / capacity
        self.decay = np.concatenate([np.ones_like(first[:1]), np.exp(-step * first / final)])
        self.gain = np.concatenate([[[step / capacity]], final * (1 - self.decay[1:])])
        self.modes = np.zeros((len(self.decay), 2, len(ambient)))
        self.modes[0] = ambient
        self.response = sum(self.gain)
        """The kelvins by which 1 W/m2 warms the surface in one step."""

    def temperature(self) -> Array:
        """Of the upper and the lower surface."""
        return sum(self.modes[1:], self.modes[0])

    def take(self, flux: Array) -> None:
        self.modes *= self.decay
        self.modes += self.gain * flux


class Heat:
    def __init__(self, case: Case, step: float) -> None:
        self.case = case
        self.lining = case.lining and Lining(case.lining, case.ambient, step)
        self.emissivity = case.lining["emissivity"] if case.lining else np.zeros_like(case.floor)
        self.reach = np.minimum(np.pi * (4 * case.height) ** 2, case.floor)
        self.jet = 0.27 / (self.reach**0.68 * case.height**0.64)
        """The ceiling jet's flux over the area that it reaches, for each watt in the plume."""
        self.vapour = AIR * (case.yields["h2o"] / MOLAR_MASS["h2o"])
        self.vapour += AIR * case.yields["co2"] / MOLAR_MASS["co2"] / 4
        self.flux = np.zeros((2, len(case.floor)))

    def exchange(self, layers: Layers, hrr: Array, flame: Array) -> tuple[Array, Array]:
        """What each layer gains in W, and how fast that falls as the layer warms, in W/K."""
        case, gas = self.case, layers.temperature
        area = case.floor + case.perimeter * layers.depth
        wall = self.lining.temperature() if self.lining else gas
        absorption, clear = self._absorption(layers, area)
        gain, direct = self._from_flame(layers, hrr * case.radiative_fraction, flame, absorption)
        glow = (1 - clear) * STEFAN_BOLTZMANN * np.square(np.square(gas))
        emitted = self.emissivity * STEFAN_BOLTZMANN * np.square(np.square(wall))
        leaving, arriving = self._radiosity(area, clear, glow, emitted, direct / area)
        crossing = (clear * leaving + glow)[::-1]
        gain += (1 - clear) * (area * leaving + case.floor * crossing) - glow * (area + case.floor)
        stiffness = 4 * glow / gas * (area + case.floor) * self.emissivity
        convected = hrr * (1 - case.radiative_fraction)
        gain[0] += convected
        if self.lining:
            root = np.cbrt(np.abs(gas - wall))
            film = root * (1.52 * case.floor + 1.31 * (area - case.floor))
            lost, natural = film * (gas - wall), 1.52 * root[0] * (gas[0] - wall[0])
            # As in CFAST, the jet takes the place of natural convection while it is the stronger.
            jet = self.jet * convected
            lost[0] += np.where(jet > natural, jet * self.reach - natural * case.floor, 0)
            # A light lining would overshoot, so its flux is taken at the step's end.
            damping = self.lining.response * (4 / 3 * film / area + 4 * emitted / wall)
            self.flux = (arriving - leaving + lost / area + damping * self.flux) / (1 + damping)
            self.lining.take(self.flux)
            gain, stiffness = gain - lost, stiffness + 4 / 3 * film
        return gain, stiffness

    def _absorption(self, layers: Layers, area: Array) -> tuple[Array, Array]:
        """Each grey layer's coefficient in 1/m, and what it lets through over its mean beam."""
        floor = self.case.floor
        beam = 4 * floor * layers.depth / (area + floor)
        vapour = WATER * AIR / MOLAR_MASS["h2o"] + self.vapour * layers.burnt
        soot = 1195.5 * DENSITY_KELVIN / 1800 * self.case.yields["soot"] * layers.burnt
        thickness = soot * beam + 0.6 * (vapour * beam) ** 0.4  # Water and CO2, roughly.
        return thickness / beam, np.exp(-thickness)

    def _from_flame(
        self, layers: Layers, radiated: Array, flame: Array, absorption: Array
    ) -> tuple[Array, Array]:
        """What each layer and each surface gets from a point a third of the way up the flame."""
        case, (upper, lower) = self.case, layers.depth
        source = case.elevation + np.minimum(flame, case.height - case.elevation) / 3
        gap = lower - source
        upward = 0.5 - 0.5 * gap / np.sqrt(gap**2 + case.floor / np.pi)
        shares = radiated * np.array([upward, 1 - upward])
        # Each ray crosses the other layer first, if the source lies there.
        other = np.maximum(np.array([gap, -gap]), 0)
        own = np.array([upper, lower]) - other[::-1]
        entering = shares * np.exp(-_FLAME_PATH * absorption[::-1] * other)
        direct = entering * np.exp(-_FLAME_PATH * absorption * own)
        return entering - direct + (shares - entering)[::-1], direct

    def _radiosity(
        self, area: Array, clear: Array, glow: Array, emitted: Array, direct: Array
    ) -> tuple[Array, Array]:
        """What leaves and what reaches the two surfaces, in W/m2. Each faces the other."""
        facing, reflects = clear * self.case.floor / area, 1 - self.emissivity
        given = glow + direct + facing * glow[::-1]
        itself, opposite = clear - facing, facing * clear[::-1]
        a, b, c = 1 - reflects * itself, reflects * opposite, emitted + reflects * given
        leaving = (c * a[::-1] + b * c[::-1]) / (a[0] * a[1] - b[0] * b[1])
        return leaving, given + itself * leaving + opposite * leaving[::-1]
