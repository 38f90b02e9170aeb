"""Where a deck's meshes are."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from workers.inputs import limits
from workers.inputs.errors import InputError
from workers.inputs.settings import Array
from workers.solvers.fds.deck import Deck, Record

_SLACK = 1e-6


@dataclass(frozen=True)
class Mesh:
    box: Array
    """The low and the high end along each axis, in metres: three rows of two."""
    counts: Array

    @property
    def cell(self) -> Array:
        return np.ptp(self.box, axis=1) / self.counts

    def touches(self, box: Array) -> bool:
        """Whether they share a volume. Along an axis on which the box is flat, contact will do."""
        shared = np.minimum(box[:, 1], self.box[:, 1]) - np.maximum(box[:, 0], self.box[:, 0])
        return bool((shared > np.where(np.ptp(box, axis=1) > _SLACK, _SLACK, -_SLACK)).all())


def as_box(xb: Sequence[float]) -> Array:
    return np.sort(np.reshape(xb, (3, 2)).astype(float))


def meshes_of(deck: Deck) -> list[Mesh]:
    patterns = {r.text("ID"): r for r in deck.all("MULT")}
    found = []
    for mesh in deck.all("MESH"):
        xb, ijk = mesh.numbers("XB") or [0, 1] * 3, mesh.numbers("IJK") or [10] * 3
        if len(xb) != 6 or len(ijk) != 3 or min(ijk) < 1 or not np.ptp(as_box(xb), axis=1).all():
            raise InputError(f"line {mesh.line}: {mesh} needs three counts in IJK and a box in XB")
        pattern = patterns.get(mesh.text("MULT_ID")) if mesh.text("MULT_ID") else None
        for shift in _shifts(pattern) if pattern else [np.zeros((3, 2))]:
            found.append(Mesh(as_box(xb) + shift, np.array(ijk, float)))
    return found


def _shifts(mult: Record) -> Iterator[Array]:
    """How far each copy of an array or of a row of meshes lies from the first."""
    origin = np.array([[mult.number(f"D{axis}0")] for axis in "XYZ"])
    step = np.array([[mult.number(f"D{axis}")] for axis in "XYZ"])
    axes = "IJK"
    if len(mult.numbers("DXB")) == 6:
        step, axes = np.reshape(mult.numbers("DXB"), (3, 2)), "N"
    ranges = [
        range(int(mult.number(f"{a}_LOWER")), int(mult.number(f"{a}_UPPER")) + 1) for a in axes
    ]
    if math.prod(map(len, ranges)) > limits.TEMPLATE_STEPS:
        raise InputError(f"line {mult.line}: {mult} makes over {limits.TEMPLATE_STEPS:,} meshes")
    skips = [
        (mult.number(f"{a}_LOWER_SKIP", -math.inf), mult.number(f"{a}_UPPER_SKIP", math.inf))
        for a in axes
    ]
    skipping = any("_SKIP" in key for key in mult.values)
    for index in itertools.product(*ranges):
        if not (skipping and all(a <= i <= b for i, (a, b) in zip(index, skips, strict=True))):
            yield origin + step * np.array(index)[:, None] + np.zeros((3, 2))


def inside(meshes: Sequence[Mesh], points: Array) -> Array:
    """The points that lie in some mesh."""
    found = np.full(len(points), False)
    for mesh in meshes:
        low, high = mesh.box.T
        found |= ((points > low - _SLACK) & (points < high + _SLACK)).all(axis=1)
    return points[found]


def lattice(box: Array, counts: Sequence[int]) -> Array:
    """The centres of a box's equal parts."""
    axes = [a + (np.arange(n) + 0.5) * (b - a) / n for (a, b), n in zip(box, counts, strict=True)]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)


def cell_centres(meshes: Sequence[Mesh], box: Array, most: int) -> Array:
    """A point in each cell that the box reaches into. Too many are thinned out, in plan first."""
    near = [mesh for mesh in meshes if mesh.touches(box)]
    if not near:
        return np.empty((0, 3))
    finest = min(near, key=lambda mesh: mesh.cell.prod())
    origin, cell = finest.box[:, 0], finest.cell
    last = np.ceil((box[:, 1] - origin) / cell - _SLACK)
    first = np.minimum(np.floor((box[:, 0] - origin) / cell + _SLACK), last - 1)
    counts = [int(count) for count in last - first]
    while math.prod(counts) > most:
        axis = int(np.argmax([counts[0], counts[1], counts[2] / 4]))
        counts[axis] -= max(counts[axis] // 10, 1)
    whole_cells = np.column_stack([origin + first * cell, origin + last * cell])
    return inside(near, lattice(whole_cells, counts))
