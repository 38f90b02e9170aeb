"""Changes of scale that can make a response easier to fit: of its values and of its inputs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from campaign.reliability.space import Array, Space

KINDS = ("none", "asinh", "ceiling", "floor")
"""Roughly y, log |y|, -log(c - y) and log(y - c). None of them bounds the response."""
_GRID = np.linspace(-10, 10, 4001)


@dataclass(frozen=True)
class Warp:
    """`t = (asinh((y - centre) / scale) - mean) / sd`."""

    centre: float
    scale: float
    mean: float
    sd: float

    def forward(self, y: Array) -> Array:
        return (np.arcsinh((y - self.centre) / self.scale) - self.mean) / self.sd

    def back(self, t: Array) -> Array:
        return self.centre + self.scale * np.sinh(np.clip(t * self.sd + self.mean, -50, 50))

    def stretch(self, y: Array) -> Array:
        """dy/dt."""
        return self.sd * np.hypot(y - self.centre, self.scale)


def family(kind: str, y: Array) -> Callable[[float], Warp]:
    """The warps of a kind that give `y` zero mean and unit variance. Large parameters bend least."""
    low, high, sizes = y.min(), y.max(), np.sort(np.abs(y[y != 0]))
    # Too small a scale would fit one value alone, or put zero out of reach.
    least = 0.05 * sizes[0] if low > 0 or high < 0 else 0.5 * sizes[len(sizes) // 4]

    def warp(parameter: float) -> Warp:
        reach = (high - low) * (0.003 + np.exp(parameter))
        if kind == "none":
            centre, scale = (low + high) / 2, 1e6 * (high - low)
        elif kind == "asinh":
            centre, scale = 0.0, least + sizes[len(sizes) // 2] * np.exp(parameter)
        else:
            centre, scale = high + reach if kind == "ceiling" else low - reach, reach / 4
        t = np.arcsinh((y - centre) / scale)
        mean = t.sum() / len(t)
        t -= mean
        return Warp(centre, scale, mean, np.sqrt(t @ t / len(t)))

    return warp


@dataclass(frozen=True)
class Physical:
    """From normal scores to physical values, centred and scaled like the scores."""

    table: Array

    @classmethod
    def of(cls, space: Space) -> "Physical | None":
        """None if the inputs are so nearly normal that it would make no difference."""
        columns = []
        for marginal in space.marginals.values():
            with np.errstate(all="ignore"):
                below, median, above = marginal.to_x(np.array([-1.0, 0.0, 1.0]))
                scaled = 2 * (marginal.to_x(_GRID) - median) / (above - below)
            columns.append(np.clip(np.where(np.isnan(scaled), _GRID, scaled), -1e3, 1e3))
        table = np.array(columns)
        return cls(table) if np.abs(table - _GRID)[:, np.abs(_GRID) < 3].max() > 0.1 else None

    def __call__(self, z: Array) -> Array:
        place = np.clip((z - _GRID[0]) / (_GRID[1] - _GRID[0]), 0, len(_GRID) - 1.001)
        cell = place.astype(int)
        index = cell + len(_GRID) * np.arange(z.shape[1])
        before = self.table.take(index)
        return before + (place - cell) * (self.table.take(index + 1) - before)
