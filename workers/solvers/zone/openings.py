"""Flows through the doors and the roof vent, at the pressure that keeps the room full of gas."""

from dataclasses import dataclass

import numpy as np

from workers.inputs.settings import Array
from workers.solvers.zone.case import DENSITY_KELVIN, GRAVITY, Case, Layers

_DOOR_DISCHARGE, _VENT_DISCHARGE = 0.7, 0.68
# Newton's method swings for ever on a square root, unless its steps are shortened.
# The count is fixed, so that no sample's result depends on another's.
_ITERATIONS, _RELAXATION = 3, 0.75


@dataclass(frozen=True)
class Flows:
    """In m3/s."""

    out: Array
    """Out of each layer."""
    mixed: Array
    """Dragged from the upper layer into the lower by air that enters above the interface."""


class Openings:
    def __init__(self, case: Case) -> None:
        self.case = case
        self.pressure = np.zeros_like(case.floor)
        """At the floor, above that outside, in Pa. Each step starts from the last one's."""

    def flows(self, layers: Layers, expansion: Array, vent_area: Array | None) -> Flows:
        """`expansion` m3/s more must leave than enter."""
        case, interface = self.case, layers.depth[1]
        outside, density = DENSITY_KELVIN / case.ambient, DENSITY_KELVIN / layers.temperature
        gradient = np.maximum(GRAVITY * (outside - density), 1e-4)[:, None]
        edges = np.array(
            [case.door_top, np.clip(interface, case.door_sill, case.door_top), case.door_sill]
        )
        heads = gradient[1] * np.minimum(edges, interface)
        heads += gradient[0] * np.maximum(edges - interface, 0)
        # Bernoulli's speed, integrated over a height in which the pressure is linear.
        size = _DOOR_DISCHARGE * np.sqrt(2) * case.door_width / gradient
        outward, inward = size / np.sqrt(density)[:, None], size / np.sqrt(outside)
        vent = None if vent_area is None else _Vent(vent_area, layers, gradient[:, 0], case)
        for _ in range(_ITERATIONS):
            excess = self.pressure + heads
            push, pull = np.maximum(excess, 0), np.maximum(-excess, 0)
            push_root, pull_root = np.sqrt(push), np.sqrt(pull)
            out = _total(2 / 3 * outward * _across(push * push_root))
            entering = -2 / 3 * inward * _across(pull * pull_root)
            slope = _total(outward * _across(push_root) - inward * _across(pull_root))
            fresh, slope = _total(_total(entering), 0), _total(slope, 0)
            if vent:
                up, down, steepness = vent.flows(self.pressure)
                out, fresh, slope = out + up, fresh + down, slope + steepness
            self.pressure += _RELAXATION * (expansion + fresh - out[0] - out[1]) / slope
        # Poreh's spill plume, upside down and at a quarter of its strength, as in CFAST.
        lightness = np.maximum(1 - case.ambient / layers.temperature[0], 0)
        pouring = GRAVITY * lightness * layers.temperature[0] / case.ambient * entering[0]
        fall = edges[0] - edges[1]
        mixed = _total(0.11 * np.cbrt(np.maximum(pouring, 0) * case.door_width**2) * fall, 0)
        return Flows(out, mixed * np.cbrt(layers.temperature[0] / case.ambient))


class _Vent:
    """Gas passes one way at a time: no credit is taken for an exchange in both."""

    def __init__(self, area: Array, layers: Layers, gradient: Array, case: Case) -> None:
        self.size, self.head = (
            _VENT_DISCHARGE * np.sqrt(2) * area,
            _total(gradient * layers.depth, 0),
        )
        self.outside, self.inside = DENSITY_KELVIN / np.array([case.ambient, layers.temperature[0]])
        self.shrinking = layers.temperature[1] / layers.temperature[0]
        self.buoyancy = gradient[0] / self.inside * layers.depth[0] ** 5

    def flows(self, pressure: Array) -> tuple[Array, Array, Array]:
        """Out of each layer; what enters; and the net flow's derivative by the pressure."""
        excess = pressure + self.head
        density = np.where(excess > 0, self.inside, self.outside)
        conductance = self.size / np.sqrt(density * (np.abs(excess) + 1e-6))
        leaving = conductance * np.maximum(excess, 0)
        # Plugholing: at a high Froude number, clear air is pulled up through the smoke.
        smoke = np.exp(-(leaving**2) / (4 * self.buoyancy))
        out = leaving * np.array([smoke, (1 - smoke) * self.shrinking])
        return out, leaving - conductance * excess, conductance / 2


def _across(at_edges: Array) -> Array:
    """From the lower to the upper edge of each layer's part of each door."""
    return at_edges[:2] - at_edges[1:]


def _total(values: Array, axis: int = 1) -> Array:
    return np.add.reduce(values, axis)
