"""Shapes that part the runs of two kinds exactly, each with the log odds of the runs under it.

A shape draws many instances of itself. Row 0 of what it draws is a central one.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls
from scipy.special import ndtr, ndtri

from campaign.reliability.kriging.gaussian_process import Kernel, condition
from campaign.reliability.kriging.warps import Basis
from campaign.reliability.space import Array

Sides = NDArray[np.bool_]
Drawn = Callable[[Array, slice], Sides]
"""From points, and which instances, to the side of each point by each instance."""

_SPREAD = 1.4
"""The sd of a threshold's prior, in normal scores."""
_FACE = 0.2
"""The prior chance that a box has a face on one side of one input."""
_PARTICLES, _SWEEPS = 512, 3
_MOST_CUTS = 8
_BENDS = {"plane": 0.0, "bent": 0.08, "round": 0.7}
"""The size of a surface's squares and products, beside its slopes."""
_INPUT_COST = 0.7
"""The log prior odds against each further input of a surface."""
_STEPS = 8
"""Of the walk among the surfaces that fit, for each of their terms."""


@dataclass(frozen=True)
class Shape:
    evidence: float
    columns: tuple[int, ...]
    """The inputs that it depends on."""
    draw: Callable[[int, np.random.Generator], Drawn]


def box(z: Array, beyond: Sides, inside: bool, rng: np.random.Generator) -> Iterator[Shape]:
    """Thresholds on single inputs, all of which hold on one side: a stretch, or a corner."""
    faces = np.hstack([z, -z])
    least, others = faces[beyond == inside].max(axis=0), faces[beyond != inside]
    if not (others > least).any(axis=1).all():
        return

    def sweep(limits: Array) -> Array:
        """Draws each face afresh, as far out as keeps the other side's runs out."""
        logs, keeping = np.zeros(len(limits)), (others > limits[:, None]).sum(axis=2)
        for face in rng.permutation(len(least)):
            keeping -= others[:, face] > limits[:, [face]]
            most = np.where(keeping, np.inf, others[:, face]).min(axis=1)
            first, last = ndtr(least[face] / _SPREAD), ndtr(most / _SPREAD)
            present, absent = _FACE * (last - first), (1 - _FACE) * np.isinf(most)
            place = _SPREAD * ndtri(first + (last - first) * rng.random(len(limits)))
            kept = rng.random(len(limits)) * (present + absent) <= present
            limits[:, face] = np.where(
                kept, place.clip(least[face], np.nextafter(most, -np.inf)), np.inf
            )
            keeping += others[:, face] > limits[:, [face]]
            logs += np.log(present + absent + 1e-300)
        return logs

    groups = np.tile(least, (8, _PARTICLES // 8, 1))  # Each has its own order of the faces.
    logs = np.concatenate([sweep(group) for group in groups])
    weights, found = np.exp(logs - logs.max()), groups.reshape(_PARTICLES, -1)
    present = weights @ np.isfinite(found) > weights.sum() / 2

    def draw(count: int, rng: np.random.Generator) -> Drawn:
        limits = found[rng.choice(_PARTICLES, max(count, 64), p=weights / weights.sum())]
        for _ in range(_SWEEPS):
            sweep(limits)
        central = np.quantile(limits, 0.5, axis=0, method="lower")
        limits = np.vstack([central if (others > central).any(axis=1).all() else limits[0], limits])

        def sides(points: Array, rows: slice) -> Sides:
            own, within = limits[: count + 1][rows], np.hstack([points, -points]).T
            held = np.full((len(own), len(points)), True)
            for face, some in enumerate(np.isfinite(own).T):
                held[some] &= within[face] <= own[some, face, None]
            return held == inside

        return sides

    columns = tuple(sorted({int(face) % z.shape[1] for face in np.flatnonzero(present)}))
    yield Shape(float(logs.max() + np.log(weights.mean() / 2)), columns, draw)


def cuts(z: Array, beyond: Sides, column: int) -> Iterator[Shape]:
    """Several stretches of one input, as where a fire may block either of two exits."""
    order = np.argsort(z[:, column])
    edges, sides = ndtr(z[order, column] / _SPREAD), beyond[order]
    changes = np.flatnonzero(sides[1:] != sides[:-1])
    low, widths = edges[changes], np.diff(edges)[changes]
    if not (2 < len(changes) <= _MOST_CUTS and widths.all()):
        return

    def draw(count: int, rng: np.random.Generator) -> Drawn:
        shares = np.vstack([np.full(len(low), 0.5), rng.random((count, len(low)))])
        places = _SPREAD * ndtri(low + shares * widths)
        return lambda points, rows: np.array(
            [(np.searchsorted(row, points[:, column]) % 2 == 1) != sides[0] for row in places[rows]]
        )

    yield Shape(float(np.log(widths).sum() - np.log(_MOST_CUTS * z.shape[1])), (column,), draw)


@dataclass(frozen=True, order=True)
class _Form:
    basis: int
    bend: str
    columns: tuple[int, ...]

    def neighbours(self, bases: int, inputs: int) -> Iterator["_Form"]:
        for column in range(inputs):
            if columns := tuple(sorted({*self.columns} ^ {column})):
                yield replace(self, columns=columns)
        yield from (replace(self, bend=bend) for bend in _BENDS)
        yield from (replace(self, basis=basis) for basis in range(bases))

    def terms(self, bases: list[Basis], z: Array) -> Array:
        x = bases[self.basis](z)[:, self.columns]
        i, j = np.triu_indices(len(self.columns) if _BENDS[self.bend] else 0)
        return np.hstack([x, _BENDS[self.bend] * x[:, i] * x[:, j]])


def surfaces(z: Array, beyond: Sides, bases: list[Basis]) -> Iterator[Shape]:
    """Planes and quadrics over some of the inputs, as where a sprinkler acts just in time."""
    side, inputs = np.where(beyond, 1.0, -1.0), z.shape[1]
    tried: dict[_Form, tuple[float, Array]] = {}

    def score(form: _Form) -> float:
        if form not in tried:
            terms, evidence, extra = form.terms(bases, z), -np.inf, side
            if _parting(_signed(terms, side)) is not None:
                linear = Kernel("gaussian", np.array([0.0] * terms.shape[1] + [-20, 0, -20, -7]))
                process, evidence = condition(linear, terms, 0 * side, side)
                extra = process.extra
            tried[form] = evidence - _INPUT_COST * len(form.columns), extra
        return tried[form][0]

    all_ = tuple(range(inputs))
    best = max(
        (_Form(b, bend, all_) for b in range(len(bases)) for bend in ("plane", "round")), key=score
    )
    while score(better := max(best.neighbours(len(bases), inputs), key=score)) > score(best):
        best = better
    # The bases of one form are much alike, and would crowd out other ideas.
    unlike = {(form.bend, form.columns): form for form in sorted(tried, key=score)}
    for form in unlike.values():
        evidence, extra = tried[form]

        def draw(
            count: int, rng: np.random.Generator, form: _Form = form, extra: Array = extra
        ) -> Drawn:
            weights = _walk(_signed(form.terms(bases, z), side), extra, count, rng)
            return lambda points, rows: (
                weights[rows] @ _signed(form.terms(bases, points), 1.0).T > 0
            )

        yield Shape(evidence, form.columns, draw)


def _signed(terms: Array, side: Array | float) -> Array:
    """With the constant, whose prior sd is 2 as in the kernel."""
    return (np.column_stack([np.full(len(terms), 2.0), terms]).T * side).T


def _parting(rows: Array) -> Array | None:
    """The shortest weights that make all rows positive, by Lawson and Hanson's least distance."""
    matrix, wanted = np.vstack([rows.T, np.ones(len(rows))]), np.eye(rows.shape[1] + 1)[-1]
    try:
        weights = (matrix @ nnls(matrix, wanted, maxiter=30 * len(rows))[0])[:-1]
    except RuntimeError:
        return None
    size = np.linalg.norm(weights)
    return weights / size if size and (rows @ weights > 1e-7 * size).all() else None


def _walk(rows: Array, extra: Array, count: int, rng: np.random.Generator) -> Array:
    """Standard normal weights that make all rows positive, by hit-and-run.

    Expectation propagation gives only the directions: its draws put runs on their wrong side.
    """
    size, start = rows.shape[1], _parting(rows)
    assert start is not None
    root = np.linalg.inv(np.linalg.cholesky(np.eye(size) + (rows.T / (extra + 1e-9)) @ rows))
    weights = np.tile(start * np.sqrt(size), (max(count, 32), 1))
    for _ in range(_STEPS * min(size, 40)):
        way = rng.standard_normal(weights.shape) @ root
        way /= np.linalg.norm(way, axis=1, keepdims=True)
        along, slopes = (weights * way).sum(axis=1), way @ rows.T
        ends = -(weights @ rows.T) / slopes
        low = np.where(slopes > 0, ends, -np.inf).max(axis=1) + along
        high = np.where(slopes < 0, ends, np.inf).min(axis=1) + along
        place = ndtri(ndtr(low) + (ndtr(high) - ndtr(low)) * rng.random(len(low)))
        step = np.where((low < place) & (place < high), place - along, 0)
        weights += step[:, None] * way
    return np.vstack(
        [(weights / np.linalg.norm(weights, axis=1, keepdims=True)).mean(axis=0), weights[:count]]
    )
