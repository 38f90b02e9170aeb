"""Adaptive importance sampling in independent standard normal space."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, ndtri
from scipy.stats import qmc

from campaign.reliability.space import Array

REPLICATES = 16
_T_975 = 2.131
"""Student's quantile for that many replicates."""
_BITS = 30


@dataclass(frozen=True)
class Sample:
    """Points in independent replicates of one size, one after the other."""

    u: Array
    weights: Array
    """Their sum over a region estimates its probability."""

    def probability(self, inside: NDArray[np.bool_] | Array) -> tuple[float, float]:
        """A region's probability, and the half-width of its 95 % interval."""
        parts = (self.weights * inside).reshape(REPLICATES, -1).sum(axis=1)
        return float(parts.sum()), float(_T_975 * parts.std(ddof=1) * np.sqrt(REPLICATES))


@dataclass(frozen=True)
class Mixture:
    """Round normal distributions, each with a share of the points."""

    centres: Array
    scales: Array
    shares: Array

    @classmethod
    def wide(cls, size: int) -> "Mixture":
        """Around the origin. It finds any half-space down to a probability of 1e-20."""
        return cls(np.zeros((4, size)), np.array([1.0, 1.7, 2.6, 4.0]), np.full(4, 0.25))

    @classmethod
    def around(cls, centres: Array, shares: Array) -> "Mixture":
        return cls(centres, np.ones(len(centres)), shares / shares.sum())

    def plus(self, other: "Mixture", share: float) -> "Mixture":
        return Mixture(
            np.vstack([self.centres, other.centres]),
            np.append(self.scales, other.scales),
            np.append(self.shares * (1 - share), other.shares * share),
        )

    def draw(self, count: int, rng: np.random.Generator) -> Sample:
        """Randomly shifted Sobol points. `count` is a power of two."""
        each, size = count // REPLICATES, self.centres.shape[1]
        shifts = rng.integers(2**_BITS, size=(REPLICATES, 1, size), dtype=np.int32)
        u = ndtri(((_sobol(each, size) ^ shifts) + 0.5) / 2**_BITS)
        ends = np.round(np.cumsum(self.shares) / self.shares.sum() * each / 4).astype(int) * 4
        counts = np.diff(ends, prepend=0)
        for centre, scale, end, own in zip(self.centres, self.scales, ends, counts, strict=True):
            u[:, end - own : end] = centre + scale * _turned(u[:, end - own : end], centre)
        u = u.reshape(count, size)
        used = counts > 0
        centres, inverse = self.centres[used], self.scales[used] ** -2
        # Each component's log density, less the standard normal's.
        logs = (centres * inverse[:, None]) @ u.T
        logs += np.outer(1 - inverse, np.einsum("ij,ij->i", u, u) / 2)
        constant = size * np.log(inverse) - inverse * (centres**2).sum(axis=1)
        logs += (np.log(counts[used] * REPLICATES) + constant / 2)[:, None]
        return Sample(u, 1 / np.exp(np.minimum(logs, 600, out=logs), out=logs).sum(axis=0))


def adapt(
    relevance: Callable[[Array], Array],
    count: int,
    size: int,
    modes: Array,
    rng: np.random.Generator,
    rounds: int,
) -> Mixture:
    """A mixture that follows the normal density times `relevance(u)`, which is from 0 to 1.

    It starts from local design points, and in each round moves to the clusters of `count` weighted
    points in `size` dimensions. A part stays wide, for whatever both miss.
    """
    mixture = base = Mixture.wide(size)
    if len(modes):
        logs = log_ndtr(-np.linalg.norm(modes, axis=1))
        mixture = base = base.plus(Mixture.around(modes, np.exp(0.7 * (logs - logs.max()))), 0.6)
    for _ in range(rounds):
        sample = mixture.draw(count, rng)
        mass = sample.weights * relevance(sample.u)
        if mass.sum() > 1e-200:
            mixture = base.plus(_clusters(sample.u, mass / mass.sum(), rng), 0.6)
    return mixture


def resample(mass: Array, count: int, rng: np.random.Generator) -> tuple[NDArray[np.int_], Array]:
    """Up to `count` rows, drawn in proportion to `mass`, and how many rows each stands for."""
    edges = np.cumsum(mass)
    if not edges[-1] > 1e-200:
        return np.empty(0, dtype=int), np.empty(0)
    picks = np.searchsorted(edges, (np.arange(count) + rng.random()) / count * edges[-1])
    rows = np.unique(np.minimum(picks, len(mass) - 1))
    return rows, 1 / np.minimum(1, count * mass[rows] / edges[-1])


def _clusters(u: Array, mass: Array, rng: np.random.Generator) -> Mixture:
    """Weighted k-means, with as many centres as the sample can place."""
    count = int(np.clip(1 / (mass @ mass) / (3 * u.shape[1]), 1, 12))
    rows, multiples = resample(mass, 512, rng)
    u, mass = u[rows], mass[rows] * multiples
    centres, gaps = u[:0], np.full(len(u), 1e3)
    for _ in range(count):
        centres = np.vstack([centres, u[np.argmax(gaps * mass * rng.random(len(u)))]])
        gaps = np.minimum(gaps, ((u - centres[-1]) ** 2).sum(axis=1))
    for _ in range(4):
        nearest = ((centres**2).sum(axis=1) - 2 * u @ centres.T).argmin(axis=1)
        members = (nearest == np.unique(nearest)[:, None]) * mass
        centres = members @ u / members.sum(axis=1)[:, None]
    return Mixture.around(centres, members.sum(axis=1) ** 0.7)


def _turned(u: Array, centre: Array) -> Array:
    """Reflect the first axis, in which Sobol points are most even, on to the line to `centre`."""
    radius = np.linalg.norm(centre)
    if radius == 0:
        return u
    mirror = centre / radius
    mirror[0] += np.copysign(1, mirror[0])
    return u - (u @ mirror)[..., None] * (2 * mirror / (mirror @ mirror))


@lru_cache(maxsize=8)
def _sobol(count: int, size: int) -> NDArray[np.int32]:
    points = qmc.Sobol(size, bits=_BITS, rng=0).random(count)
    return (points * 2**_BITS).astype(np.int32)
