"""A deck's meshes, and how FDS finds its way among their cells."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from workers.inputs import limits
from workers.inputs.errors import InputError
from workers.inputs.settings import Array
from workers.solvers.fds.deck import Deck, Record

Cells = NDArray[np.int_]
"""A block of a mesh's cells: its first and last face along each axis, in three rows of two."""
SLACK = 1e-6
_LOOKUP = 500
"""FDS looks a point up in a table with this many entries a cell."""
_PARTS = 16
"""Of a stretched cell, within each of which the stretching counts as even."""
_MOST_COPIES = 2_000_000


@dataclass(frozen=True, eq=False)
class Mesh:
    box: Array
    """The low and the high end along each axis, in metres: three rows of two."""
    counts: NDArray[np.int_]
    stretches: tuple[tuple[Record, ...], ...] = ((), (), ())
    """Its &TRNX, &TRNY and &TRNZ records."""
    process: int | None = None
    """Its MPI_PROCESS."""

    @property
    def cell(self) -> Array:
        """The mean size."""
        return np.ptp(self.box, axis=1) / self.counts

    @cached_property
    def faces(self) -> list[Array]:
        """Where its cells' faces are along each axis, in metres."""
        return [self._places(axis, np.arange(self.counts[axis] + 1.0)) for axis in range(3)]

    def _places(self, axis: int, positions: Array) -> Array:
        """From positions in cells, the last of which is its high end."""
        low = self.box[axis, 0]
        return low + _stretched(positions * self.cell[axis], self.stretches[axis], low)

    def touches(self, box: Array) -> bool:
        """Whether they share a volume. Along an axis on which the box is flat, contact will do."""
        shared = np.minimum(box[:, 1], self.box[:, 1]) - np.maximum(box[:, 0], self.box[:, 0])
        return bool((shared > np.where(np.ptp(box, axis=1) > SLACK, SLACK, -SLACK)).all())

    def holds(self, points: Array) -> NDArray[np.bool_]:
        low, high = self.box.T
        return np.all((points > low - SLACK) & (points < high + SLACK), axis=-1)

    def position(self, places: Array) -> Array:
        """In cells from its low corner, with FDS's round-off. The axes are the last but one."""
        low, high = self.box[:, :1], self.box[:, 1:]
        found = (np.clip(places, low, high) - low) * (1 / self.cell[:, None])
        for axis in (axis for axis in range(3) if self.stretches[axis]):
            fine = np.arange(self.counts[axis] * _PARTS + 1) / _PARTS
            found[..., axis, :] = np.interp(places[..., axis, :], self._places(axis, fine), fine)
        return found

    def cells_at(self, points: Array) -> NDArray[np.int_]:
        """The cell in which a device at each point measures. One on a face takes the higher."""
        position = self.position(points[..., None])[..., 0]
        steps = np.floor((points - self.box[:, 0]) * (_LOOKUP * self.counts / np.ptp(self.box, 1)))
        even = np.array([not records for records in self.stretches])
        return np.where(even, steps // _LOOKUP, position).clip(0, self.counts - 1).astype(int)

    def cells_under(self, box: Array) -> Cells:
        """Those of a device's XB, which FDS widens to whole cells."""
        (low, high), eps = self.position(box).T, np.finfo(float).eps
        last = np.ceil(high * (1 - eps)).clip(1, self.counts)
        return np.column_stack([np.minimum(np.floor(low * (1 + eps)), last - 1), last]).astype(int)

    def box_of(self, cells: Cells) -> Array:
        return np.array([faces[ends] for faces, ends in zip(self.faces, cells, strict=True)])


def as_box(xb: Sequence[float]) -> Array:
    return np.sort(np.reshape(xb, (3, 2)).astype(float))


def hull(boxes: Sequence[Array]) -> Array:
    return np.column_stack([np.min(boxes, axis=(0, 2)), np.max(boxes, axis=(0, 2))])


def meshes_of(deck: Deck) -> list[Mesh]:
    found: list[Mesh] = []
    stretches, patterns = [deck.all(f"TRN{axis}") for axis in "XYZ"], Patterns(deck)
    for mesh in deck.all("MESH"):
        xb, ijk = mesh.numbers("XB") or [0, 1] * 3, mesh.numbers("IJK") or [10] * 3
        if len(xb) != 6 or len(ijk) != 3 or min(ijk) < 1 or not np.ptp(as_box(xb), axis=1).all():
            raise InputError(f"line {mesh.line}: {mesh} needs three counts in IJK and a box in XB")
        process = int(mesh.number("MPI_PROCESS", -1))
        for box in patterns.copies(mesh, as_box(xb), limits.TEMPLATE_STEPS):
            own = tuple(tuple(_applying(some, mesh, len(found) + 1)) for some in stretches)
            found.append(Mesh(box, np.array(ijk, int), own, process if process >= 0 else None))
    return found


def _applying(stretches: list[Record], mesh: Record, number: int) -> Iterator[Record]:
    for stretch in stretches:
        if name := stretch.text("ID"):
            if name == mesh.text(f"{stretch.group}_ID"):
                yield stretch
        elif stretch.number("MESH_NUMBER", 1) in (0, number):
            yield stretch


def _stretched(even: Array, records: Sequence[Record], low: float) -> Array:
    """Piecewise linear or, with IDERIV, the polynomial that meets all the conditions."""
    if not records:
        return even
    length, places = even[-1], [r.number("CC") - low for r in records]
    orders = [int(r.number("IDERIV", -1)) for r in records]
    values = [r.number("PC") - low * (order <= 0) for r, order in zip(records, orders, strict=True)]
    if orders[-1] < 0:
        return np.interp(even, [0, *places, length], [0, *values, length])
    powers = range(1, len(records) + 2)
    conditions = [
        [math.perm(power, order) * place ** max(power - order, 0) for power in powers]
        for place, order in zip([length, *places], [0, *np.maximum(orders, 0)], strict=True)
    ]
    factors = np.linalg.lstsq(conditions, [length, *values])[0]
    return np.polynomial.polynomial.polyval(even, [0, *factors])


class Patterns:
    """A deck's &MULT records, which repeat meshes, obstructions and holes."""

    def __init__(self, deck: Deck) -> None:
        self._by_id = {r.text("ID"): r for r in deck.all("MULT") if r.text("ID")}

    def copies(self, record: Record, box: Array, most: int = _MOST_COPIES) -> Array:
        """The boxes that a record makes, in FDS's order."""
        if (mult := self._by_id.get(record.text("MULT_ID"))) is None:
            return box[None]
        origin = np.array([[mult.number(f"D{axis}0")] for axis in "XYZ"])
        step = np.reshape([*mult.numbers("DXB"), *[0.0] * 6][:6], (3, 2))
        for row, axis in zip(step, "XYZ", strict=True):
            row[:] = mult.number(f"D{axis}") or row
        axes = "N" if mult.number("N_LOWER") or mult.number("N_UPPER") else "KJI"
        ranges = [
            range(int(mult.number(f"{a}_LOWER")), int(mult.number(f"{a}_UPPER")) + 1) for a in axes
        ]
        if math.prod(map(len, ranges)) > most:
            raise InputError(f"line {mult.line}: {mult} makes over {most:,} copies")
        index = np.array(list(itertools.product(*ranges))).reshape(-1, len(axes))
        low = np.array([mult.number(f"{a}_LOWER_SKIP", -math.inf) for a in axes])
        high = np.array([mult.number(f"{a}_UPPER_SKIP", math.inf) for a in axes])
        if any(a >= r.start or b < r.stop for a, b, r in zip(low, high, ranges, strict=True)):
            index = index[~((index >= low) & (index <= high)).all(axis=1)]
        return box + origin + index[:, ::-1, None] * step


def lattice(box: Array, counts: Sequence[int]) -> Array:
    """The centres of a box's equal parts."""
    axes = [a + (np.arange(n) + 0.5) * (b - a) / n for (a, b), n in zip(box, counts, strict=True)]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
