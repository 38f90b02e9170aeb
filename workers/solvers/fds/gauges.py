"""The devices that measure a box: those to add to a deck, and those that a deck has."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from workers.inputs.settings import Array
from workers.solvers.fds import placement
from workers.solvers.fds.deck import Deck, Record, record
from workers.solvers.fds.devices import statistic
from workers.solvers.fds.grid import Grid
from workers.solvers.fds.meshes import as_box
from workers.solvers.fds.species import QUANTITIES, Quantity, quantities_of

MOST_DOSE_POINTS = 400
_CONTROL_INPUTS = 39
"""A control takes from 2 to 40 inputs. One of ours is a constant zero."""
_PLAIN_KEYS = {"ID", "FYI", "QUANTITY", "SPEC_ID", "XB", "XYZ", "UNITS", "CONVERSION_FACTOR"} | {
    "SPATIAL_STATISTIC",
    "STATISTICS",
    "TIME_AVERAGED",
    "SETPOINT",
    "QUANTITY_RANGE",
}


@dataclass(frozen=True)
class Gauge:
    """One statistic of one quantity."""

    quantity: Quantity
    statistic: str
    within: tuple[float, ...] = ()
    """The values that count, in FDS's unit. By default, all."""

    def record(self, name: str, box: Array) -> str:
        """Values are taken at each row's time: FDS's average since the last row would lag."""
        return record(
            "DEVC",
            ID=name,
            QUANTITY=self.quantity.name,
            SPEC_ID=self.quantity.species or None,
            XB=box.ravel().tolist(),
            SPATIAL_STATISTIC=self.statistic,
            QUANTITY_RANGE=self.within or None,
            TIME_AVERAGED=False,
        )

    def is_met_by(self, device: Record) -> bool:
        within = device.numbers("QUANTITY_RANGE")
        return (
            statistic(device) in (self.statistic, self.statistic.replace("VOLUME MEAN", "MEAN"))
            and device.text("QUANTITY") == self.quantity.name
            and (device.text("SPEC_ID") or "SOOT") == (self.quantity.species or "SOOT")
            and len(within) == len(self.within)
            and np.allclose(within, self.within, rtol=1e-6, atol=0)
        )


GAS = Gauge(QUANTITIES["temperature"], "VOLUME")
"""How much of a box is gas."""


@dataclass(frozen=True, eq=False)
class Region:
    """A volume of the study, on one deck's grid."""

    grid: Grid
    drawn: Array
    worst: bool = False

    @cached_property
    def _short(self) -> tuple[Array, list[Record]]:
        return placement.short_of_walls(self.grid, self.drawn)

    @property
    def box(self) -> Array:
        """As it is given to FDS."""
        return self._short[0]

    @property
    def walls(self) -> list[Record]:
        """Those behind which FDS would widen the box as it was drawn."""
        return self._short[1]

    @cached_property
    def pieces(self) -> list[Array]:
        """FDS drops a box whose centre is in no mesh, so that is measured a mesh at a time."""
        near = [mesh for mesh in self.grid.meshes if mesh.touches(self.box)]
        if not near or any(mesh.holds(self.box.mean(axis=1)) for mesh in near):
            return [self.box]
        return [self.box.clip(mesh.box[:, :1], mesh.box[:, 1:]) for mesh in near]

    @cached_property
    def gauges(self) -> dict[str, Gauge]:
        found = {
            key: Gauge(quantity, quantity.worst if self.worst else "VOLUME MEAN")
            for key, quantity in quantities_of(self.grid.deck).items()
        }
        return found | ({"gas": GAS} if len(self.pieces) > 1 and not self.worst else {})

    def records(self, name: str, gauge: Gauge) -> list[str]:
        if len(self.pieces) == 1:
            return [gauge.record(name, *self.pieces)]
        return [gauge.record(f"{name}.{i + 1}", box) for i, box in enumerate(self.pieces)]

    def devices(self, name: str) -> list[str]:
        lines = [r for key, g in self.gauges.items() for r in self.records(f"{name}.{key}", g)]
        points = placement.gas_points(self.grid, self.box, MOST_DOSE_POINTS)
        return lines + _dose_devices(f"{name}.fed", points, self.worst)

    def find(self, gauge: Gauge) -> list[Record]:
        """The deck's device for each piece, ours or the engineer's, or none if one is lacking."""
        found = [next(filter(gauge.is_met_by, reversed(some)), None) for some in self._fitting]
        return [device for device in found if device] if all(found) else []

    @cached_property
    def dose(self) -> Record | None:
        """The one that was added with this box, under whatever name the volume had then."""
        devices = {device.text("ID"): device for device in self.grid.deck.all("DEVC")}
        ours = filter(self.gauges["temperature"].is_met_by, self._fitting[0])
        names = (re.sub(r"\.temperature(\.1)?$", ".fed", device.text("ID")) for device in ours)
        return next((devices[n] for n in names if n.endswith(".fed") and n in devices), None)

    @cached_property
    def _fitting(self) -> list[list[Record]]:
        """For each piece, the plain devices on it. Failing any, on the box as it was drawn."""
        devices = _plain_boxes(self.grid.deck)

        def on(box: Array) -> list[Record]:
            return [device for device, own in devices if np.abs(own - box).max() <= 1e-3]

        found = [on(piece) for piece in self.pieces]
        return found if any(found) else [on(self.drawn)]

    @property
    def is_measured_behind_a_wall(self) -> bool:
        boxes = (as_box(device.numbers("XB")) for device in self._fitting[0])
        return any(placement.short_of_walls(self.grid, box)[1] for box in boxes if self.walls)


def _plain_boxes(deck: Deck) -> list[tuple[Record, Array]]:
    uses = Counter(device.text("ID") for device in deck.all("DEVC"))
    return [
        (device, as_box(device.numbers("XB")))
        for device in deck.all("DEVC")
        if len(device.numbers("XB")) == 6
        and set(device.values) <= _PLAIN_KEYS
        and uses[device.text("ID")] == 1
    ]


def _dose_devices(name: str, points: Array, worst: bool) -> list[str]:
    """FDS silently ignores a statistic of FED, so controls combine a device in each cell."""
    if not len(points):
        return []
    cells = {f"{name}.{i + 1}": point for i, point in enumerate(points.tolist())}
    starts = range(0, len(cells), _CONTROL_INPUTS)
    sums = {f"{name}.from{i + 1}": list(cells)[i : i + _CONTROL_INPUTS] for i in starts}
    sums[f"{name}.sum"] = list(sums)
    function = "MAX" if worst else "SUM"
    return [
        *(record("DEVC", ID=i, QUANTITY="FED", XYZ=xyz, OUTPUT=False) for i, xyz in cells.items()),
        *(
            record("CTRL", ID=i, FUNCTION_TYPE=function, CONSTANT=0, INPUT_ID=[*parts, "CONSTANT"])
            for i, parts in sums.items()
        ),
        record(
            "DEVC",
            ID=name,
            QUANTITY="CONTROL VALUE",
            CTRL_ID=f"{name}.sum",
            XYZ=points[0].tolist(),
            CONVERSION_FACTOR=1 if worst else 1 / len(points),
            TIME_AVERAGED=False,
        ),
    ]


def share_in_gas(grid: Grid, dose: Record) -> float:
    """Of the devices that a dose combines. An earlier release put some into obstructions."""
    own = re.compile(re.escape(dose.text("ID")) + r"\.\d+")
    points = [d.numbers("XYZ") for d in grid.deck.all("DEVC") if own.fullmatch(d.text("ID"))]
    return len(grid.in_gas(np.array(points))) / len(points) if points else 1.0
