"""Means over volumes, from the layers of CFAST's compartments."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import permutations

import numpy as np
import xarray as xr

from workers.fire import tenability
from workers.fire.room import ROUNDING
from workers.fire.volume import Volume
from workers.inputs.errors import InputError, SolverError, unknown
from workers.inputs.settings import Array
from workers.solvers.cfast.deck import Compartment

# CFAST's name for each mean, the unit that it must be in, and the factor to the unit stored.
COLUMNS = {
    "optical_density": ("OD", "1/m", 1),
    "temperature": ("T", "C", 1),
    "co": ("CO", "mol %", 1e4),
    "co2": ("CO2", "mol %", 1),
    "o2": ("O2", "mol %", 1),
    "hcn": ("HCN", "mol %", 1e4),
}
_WALL = 0.05
"""By how many m compartments may overlap through rounding."""


@dataclass(frozen=True)
class Part:
    """The part of a volume that lies in one compartment. Heights are above that one's floor."""

    number: int
    bottom: float
    top: float
    size: float

    def columns(self) -> dict[str, str]:
        """What it is computed from, and the unit that each must have."""
        layers = {f"{z}{name}": unit for name, unit, _ in COLUMNS.values() for z in ("UL", "LL")}
        return {f"{name}_{self.number}": unit for name, unit in (layers | {"HGT": "m"}).items()}


def parts(volume: Volume, compartments: list[Compartment], x: dict[str, float]) -> list[Part]:
    numbered, ids = list(enumerate(compartments, 1)), [room.id for room in compartments]
    if volume.compartment is not None:
        if volume.compartment not in ids:
            raise InputError(unknown("compartment", volume.compartment, ids))
        numbered = [numbered[ids.index(volume.compartment)]]
    if not volume.box:
        if len(numbered) != 1:
            raise InputError(f"give a compartment, one of: {', '.join(ids)}")
        (number, room), (bottom, top) = numbered[0], map(float, volume.heights(x))
        height = room.box[5] - room.box[4]
        if bottom < 0 or top > height + ROUNDING:
            raise InputError(f'z must lie within "{room.id}", from 0 to {height:g} m')
        return [Part(number, bottom, top, 1.0)]
    box, found = np.array([side.at(x) for side in volume.box]), []
    for number, room in numbered:
        low, high = np.maximum(box[::2], room.box[::2]), np.minimum(box[1::2], room.box[1::2])
        if (high > low + ROUNDING).all():
            floor = room.box[4]
            found.append(Part(number, low[2] - floor, high[2] - floor, float(np.prod(high - low))))
    if not found:
        raise InputError(f"the box lies outside {', '.join(room.id for _, room in numbered)}")
    return found


def refuse_overlap(volume: Volume, compartments: list[Compartment], x: dict[str, float]) -> None:
    """CFAST needs no ORIGINs, so a deck's compartments may all lie in one another."""
    if not volume.box or volume.compartment is not None:
        return
    box = np.array([side.at(x) for side in volume.box])
    for one, other in permutations(compartments, 2):
        unplaced = one.box[::2] == other.box[::2] and _meet(box, one.box)
        if unplaced or _meet(box, one.box, other.box):
            raise InputError(
                f'"{one.id}" and "{other.id}" overlap, so the box cannot tell them apart.'
                " Give each &COMP its ORIGIN, or the volume a compartment"
            )


def _meet(*boxes: Array | tuple[float, ...]) -> bool:
    sides = np.array(boxes)
    return bool((sides[:, 1::2].min(axis=0) > sides[:, ::2].max(axis=0) + _WALL).all())


def means(
    volumes: Mapping[str, list[Part]], columns: Mapping[str, Array]
) -> dict[str, xr.Variable]:
    time = columns["Time"]
    totals = {name: np.zeros((len(volumes), len(time))) for name in (*COLUMNS, "heat_flux")}
    for row, pieces in enumerate(volumes.values()):
        for part in pieces:
            weight, n = part.size / sum(piece.size for piece in pieces), part.number
            # A shaft has one layer, and so no height and no lower columns.
            share = tenability.upper_share(columns.get(f"HGT_{n}", 0), part.bottom, part.top)
            for name, (short, _, factor) in COLUMNS.items():
                if (upper := columns.get(f"UL{short}_{n}")) is None:
                    raise SolverError(f"CFAST wrote no column UL{short}_{n}")
                lower = columns.get(f"LL{short}_{n}", upper)
                totals[name][row] += weight * factor * (lower + share * (upper - lower))
            totals["heat_flux"][row] += weight * tenability.layer_flux(columns[f"ULT_{n}"])
    return tenability.volume_outputs(time, list(volumes), **totals)
