"""Fields of many runs, in blocks of cells: fit them, judge the fit, and sample new fields.

A block has the shape (run, cell, step), and holds the change from the ambient value. The runs
that are fitted come first, and the held-out ones last.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from campaign.reliability.fields import surfaces
from campaign.reliability.space import Array

Block = NDArray[np.float32]


@dataclass(frozen=True)
class Fit:
    """One quantity's surfaces by one method. Errors are relative L2 norms over cells and steps."""

    method: str
    steps: int
    """In each group."""
    surface: surfaces.Surface
    grouping: Block
    floor: float
    """The lowest change that is physical."""
    cross_validated: float = np.nan
    held_out: float = np.nan

    def grouped(self, block: Block) -> Block:
        fitted = block[: len(self.surface.left_out)]
        if self.steps == 1:
            return fitted
        return (fitted.reshape(-1, block.shape[2]) @ self.grouping.T).reshape(fitted.shape)


def compare(
    blocks: Callable[[], Iterable[Block]],
    x: Array,
    fitted: int,
    population: Array,
    time: Array,
    groups: Sequence[int],
    ambient: float,
) -> list[Fit]:
    """Every method that the runs allow, with each size of group. It reads the blocks twice."""
    gram, lowest, highest = np.zeros((fitted, fitted)), ambient, ambient
    for block in blocks():
        flat = block[:fitted].reshape(fitted, -1).astype(float)
        gram += flat @ flat.T
        lowest, highest = min(lowest, ambient + flat.min()), max(highest, ambient + flat.max())
    # A concentration can be a rounding error below zero. A velocity is signed.
    floor = -np.inf if lowest < -1e-6 * highest else -ambient
    found = {m: s for m in surfaces.METHODS if (s := surfaces.fit(m, x[:fitted], gram, population))}
    weights = {m: np.vstack([s.left_out, s.weights(x[fitted:])]) for m, s in found.items()}
    matrices = {steps: surfaces.grouping(time, steps).astype(np.float32) for steps in groups}
    fits = [Fit(m, g, surface, matrices[g], floor) for m, surface in found.items() for g in groups]

    errors, norms = np.zeros((len(fits), len(x))), np.zeros(len(x))
    for block in blocks():
        norms += _squares(block)
        grouped: dict[int, Block] = {}
        for row, fit in zip(errors, fits, strict=True):
            if fit.steps not in grouped:
                grouped[fit.steps] = fit.grouped(block)
            predicted = _combine(weights[fit.method], grouped[fit.steps])
            np.maximum(predicted, floor, out=predicted)
            predicted -= block
            row += _squares(predicted)
    return [
        replace(
            fit,
            cross_validated=_relative(row[:fitted], norms[:fitted]),
            held_out=_relative(row[fitted:], norms[fitted:]),
        )
        for fit, row in zip(fits, errors, strict=True)
    ]


class Sampler:
    """Fields at new points. Each is the surfaces' prediction, plus the error that they made on
    one run that they had not seen: that restores turbulence, and the surfaces' own misfit."""

    def __init__(self, fit: Fit, x: Array, donors: NDArray[np.int_]) -> None:
        self.fit, surface = fit, fit.surface
        self._weights = np.hstack([surface.weights(x), surface.carried(x, donors)])
        self._size = surface.size(x).astype(np.float32)

    def __call__(self, block: Block, rows: slice = slice(None)) -> tuple[Block, Block]:
        """The sampled fields, and the root-mean-square error of each of their values."""
        surface, grouped = self.fit.surface, self.fit.grouped(block)
        predicted = np.maximum(_combine(surface.left_out, grouped), np.float32(self.fit.floor))
        residuals = block[: len(grouped)] - predicted
        fields = _combine(self._weights[rows], np.concatenate([grouped, residuals]))
        np.maximum(fields, self.fit.floor, out=fields)
        scatter = np.sqrt(np.mean((residuals / surface.sizes[:, None, None]) ** 2, axis=0))
        return fields, self._size[rows, None, None] * scatter.astype(np.float32)


def first_time(values: Block, time: Array) -> Array:
    """When values that are linear between the steps first reach 1, or infinity."""
    after = (values >= 1).argmax(axis=-1)
    before = np.maximum(after - 1, 0)
    low, high = (np.take_along_axis(values, i[..., None], -1)[..., 0] for i in (before, after))
    share = (1 - low) / np.where(high > low, high - low, 1)
    return np.where(high >= 1, time[before] + share * (time[after] - time[before]), np.inf)


def _combine(weights: Array, block: Block) -> Block:
    product = weights.astype(np.float32) @ block.reshape(len(block), -1)
    return product.reshape(len(weights), *block.shape[1:])


def _squares(block: Block) -> Array:
    flat = block.reshape(len(block), -1)
    return np.vecdot(flat, flat)


def _relative(errors: Array, norms: Array) -> float:
    if not len(errors):
        return np.nan
    return float(np.sqrt(errors.sum() / norms.sum())) if norms.any() else float(errors.any())
