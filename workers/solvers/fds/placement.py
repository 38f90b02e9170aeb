"""What the grid makes of a box or a point that was drawn without it."""

import math

import numpy as np

from workers.inputs.errors import InputError
from workers.inputs.settings import Array
from workers.solvers.fds.deck import Record
from workers.solvers.fds.grid import Grid, Part
from workers.solvers.fds.meshes import SLACK, Cells, hull, lattice

_WALLED = 0.25
"""The share of a box's side that a wall must close for the box to end there."""
_INSIDE = 1e-4
"""Metres by which a side stays within a face, lest round-off take in the next cell."""


def shown(box: Array) -> str:
    return "[{}]".format(", ".join(f"{side + 0.0:.6g}" for side in box.round(3).ravel()))


def on_grid(grid: Grid, box: Array) -> Array:
    """The whole cells that a box in the meshes takes."""
    return hull([part.mesh.box_of(cells) for part, cells in grid.under(box)])


def in_words(grid: Grid, box: Array) -> str:
    solid = [part.solid(cells) for part, cells in grid.under(box)]
    count, blocked = sum(mask.size for mask in solid), sum(mask.sum() for mask in solid)
    left_out = f", less {blocked:,} in obstructions" * bool(blocked)
    return f"{shown(on_grid(grid, box))}, {count:,} cell{'s' * (count != 1)}{left_out}"


def require_gas(grid: Grid, box: Array) -> None:
    if not (under := grid.under(box)):
        whole = shown(hull([mesh.box for mesh in grid.meshes]))
        raise InputError(f"{shown(box)} is outside the meshes, which lie within {whole}. Move it")
    if all(part.solid(cells).all() for part, cells in under):
        raise InputError(
            f"on the grid it is {shown(on_grid(grid, box))}, within {_filling(*under[0])}, so it"
            " would read clear air for ever. Move it into the gas"
        )


def share_outside(grid: Grid, box: Array) -> float:
    points = lattice(box, (10, 10, 10))
    return 1 - float(np.any([mesh.holds(points) for mesh in grid.meshes], axis=0).mean())


def short_of_walls(grid: Grid, box: Array) -> tuple[Array, list[Record]]:
    """The box, ended at each wall behind which FDS would widen it, and those walls."""
    box, walls = box.copy(), []
    for axis, side in np.ndindex(3, 2):
        for part, cells in grid.under(box):
            sign, face = 2 * side - 1, cells[axis, side] + 1 - 2 * side
            thin = part.thin_walls(axis, face)
            ahead = thin[sign * (thin.drawn[:, axis, side] - box[axis, side]) >= -SLACK]
            if len(ahead.records) and part.closed(ahead, axis, face, cells).mean() >= _WALLED:
                end = part.mesh.faces[axis][face] - sign * _INSIDE
                if sign * (end - box[axis, 1 - side]) <= 0:  # All of it has come behind the wall.
                    box[axis, 1 - side] = end - sign * _INSIDE * 10
                box[axis, side] = end
                walls.append(ahead.records[0])
                break
    return box, walls


def require_air(grid: Grid, point: Array) -> None:
    """Refuse a point in the meshes that comes into a solid, or to the other side of a wall."""
    if (found := grid.at(point)) is None:
        return
    part, cell = found
    where = f"on the grid its cell is {shown(part.mesh.box_of(cell))}"
    if part.solid(cell).all():
        raise InputError(
            f"{where}, within {_filling(part, cell)}, so it would never change. Move it out"
        )
    for axis, side in np.ndindex(3, 2):
        face = int(cell[axis, side])
        thin = part.thin_walls(axis, face)
        away = (1 - 2 * side) * (thin.drawn[:, axis] - point[axis])
        across = (thin.drawn[..., 0] <= point) & (point <= thin.drawn[..., 1])
        across[:, axis] = (away.min(axis=1) >= -SLACK) & (away.max(axis=1) > SLACK)
        passed = thin[np.logical_and.reduce(across, axis=1)]
        if part.closed(passed, axis, face, cell).any():
            raise InputError(
                f"{where}, on the other side of {named(passed.records[0])}, which FDS moves to"
                f" {'xyz'[axis]} = {part.mesh.faces[axis][face]:.6g}. Move it back"
                " by a cell"
            )


def named(obstruction: Record) -> str:
    return f"the {obstruction} of line {obstruction.line}"


def _filling(part: Part, cells: Cells) -> str:
    first, blocks = cells[:, 0], part.obstructions[part.obstructions.lasting]
    around = ((blocks.cells[..., 0] <= first) & (first < blocks.cells[..., 1])).all(axis=1)
    return named(blocks.records[around][0])


def gas_points(grid: Grid, box: Array, most: int) -> Array:
    """A point in each gas cell of a box. Too many are thinned out evenly, in plan first."""
    if not (near := [mesh for mesh in grid.meshes if mesh.touches(box)]):
        return np.empty((0, 3))
    whole = on_grid(grid, box)
    finest = np.min([[np.diff(faces).min() for faces in mesh.faces] for mesh in near], axis=0)
    counts = [max(round(count), 1) for count in np.ptp(whole, axis=1) / finest]
    for throughout in (True, False):  # A cell that is ever solid would take no dose meanwhile.
        trial = lattice(whole, _thinned(counts, 20 * most))
        if share := len(grid.in_gas(trial, throughout)) / len(trial):
            points = lattice(whole, _thinned(counts, most / share))
            return grid.in_gas(points.round(6), throughout)  # As they will be written.
    return np.empty((0, 3))


def _thinned(counts: list[int], most: float) -> list[int]:
    counts = counts.copy()
    while math.prod(counts) > most:
        axis = int(np.argmax([counts[0], counts[1], counts[2] / 4]))
        counts[axis] -= max(counts[axis] // 10, 1)
    return counts
