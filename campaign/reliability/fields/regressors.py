"""A model's inputs as the columns that surfaces are fitted to."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from campaign.reliability.space import Array, Space, Steps

_QUANTILES = 2001


@dataclass(frozen=True)
class Regressors:
    """A number is its own column. Each text but the first has one, which is 1 or 0."""

    space: Space
    texts: Mapping[str, Mapping[float, str]]
    """By their codes, for each input whose values are texts."""

    @cached_property
    def discrete(self) -> dict[str, Steps]:
        return {name: m for name, m in self.space.marginals.items() if isinstance(m, Steps)}

    @cached_property
    def even(self) -> Space:
        """With equally likely values, so that a design meets the rare ones too."""
        steps = {
            name: replace(m, probabilities=np.full(len(m.levels), 1 / len(m.levels)))
            for name, m in self.discrete.items()
        }
        return replace(self.space, marginals={**self.space.marginals, **steps})

    @cached_property
    def _columns(self) -> list[tuple[str, float | None]]:
        return [
            (name, code)
            for name in self.space.names
            for code in (self.discrete[name].levels[1:].tolist() if name in self.texts else [None])
        ]

    @property
    def names(self) -> Collection[str]:
        return [n if c is None else f"{n} == {self.texts[n][c]!r}" for n, c in self._columns]

    def __call__(self, x: Mapping[str, Array]) -> Array:
        return np.column_stack([x[n] if c is None else x[n] == c for n, c in self._columns]) * 1.0

    def cover(self, x: Mapping[str, Array]) -> NDArray[np.bool_]:
        """Which points have only texts that the inputs take."""
        covered = np.full(len(x[self.space.names[0]]), True)
        for name in self.texts:
            covered &= np.isin(x[name], self.discrete[name].levels)
        return covered

    def population(self) -> Array:
        """Evenly spaced quantiles of each column."""
        scores = ndtri((np.arange(_QUANTILES) + 0.5) / _QUANTILES)
        return self({name: m.to_x(scores) for name, m in self.even.marginals.items()})
