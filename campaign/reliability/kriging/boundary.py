"""Where a response jumps: many boundaries, of several shapes, that all fit the runs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import betaln, ndtri

from campaign.reliability.kriging import shapes
from campaign.reliability.kriging.shapes import Drawn, Shape, Sides
from campaign.reliability.kriging.surrogate import allot
from campaign.reliability.kriging.warps import Basis
from campaign.reliability.space import Array

_MOST_RUNS = 120
"""On each side. The newest are the nearest to the boundary."""
_MEMBERS = 8
_TEMPER = 2.0
"""Divides the log odds, since no shape is quite right."""


@dataclass(frozen=True)
class Boundary:
    members: list[Shape]
    """The likeliest first."""
    weights: Array
    by_chance: float
    """The log probability of the runs' sides, were they drawn at random."""

    @classmethod
    def fit(cls, z: Array, beyond: Sides, bases: list[Basis]) -> "Boundary | None":
        rows = np.concatenate([np.flatnonzero(side)[-_MOST_RUNS:] for side in (beyond, ~beyond)])
        z, beyond, rng = z[rows], beyond[rows], np.random.default_rng([12, len(z)])
        found = [shape for inside in (True, False) for shape in shapes.box(z, beyond, inside, rng)]
        found += [shape for column in range(z.shape[1]) for shape in shapes.cuts(z, beyond, column)]
        found += shapes.surfaces(z, beyond, bases)
        found = sorted(found, key=lambda shape: -shape.evidence)[:_MEMBERS]
        if not np.isfinite(found[0].evidence):
            return None
        weights = np.exp(
            np.array([shape.evidence - found[0].evidence for shape in found]) / _TEMPER
        )
        weights = weights[weights > 0.05]
        by_chance = float(betaln(beyond.sum() + 1, (~beyond).sum() + 1))
        return cls(found[: len(weights)], weights / weights.sum(), by_chance)

    @property
    def evidence(self) -> float:
        return self.members[0].evidence

    @cached_property
    def _drawn(self) -> list[Drawn]:
        rng = np.random.default_rng(13)
        return [m.draw(n, rng) for m, n in zip(self.members, allot(self.weights), strict=True)]

    def beyond(self, z: Array) -> Sides:
        return self._drawn[0](z, slice(1))[0]

    def paths(self, z: Array) -> Sides:
        """The sides of the points, by each of many boundaries."""
        return np.vstack([sides(z, slice(1, None)) for sides in self._drawn])

    def sureness(self, z: Array) -> Array:
        """Of the side that `beyond` gives, in standard deviations."""
        return -ndtri(np.clip((self.paths(z) != self.beyond(z)).mean(axis=0), 1e-300, 0.5))
