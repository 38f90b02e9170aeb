"""Response surfaces for all the cells and time steps of a field at once.

Every cell is fitted on the same design, so each surface's value at a new point is the same
weighted sum of the runs' values. A `Surface` is those weights: one small solve serves all cells,
and no coefficient is ever stored for one.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import combinations_with_replacement

import numpy as np
from scipy import linalg, optimize, stats

from campaign.reliability.space import Array

METHODS = ("quadratic", "interactions", "chaos", "scaled-chaos")
_MOST_TERMS = 1000
_COLLINEAR = 1e-3
_SLOWEST_FALL = math.log(0.2)
"""Without it, three levels of an input could not tell a line from a cubic."""


@dataclass(frozen=True)
class Surface:
    weights: Callable[[Array], Array]
    """From points, a row each, to a row of weights over the runs."""
    left_out: Array
    """Row i predicts run i from the others."""
    sizes: Array
    """What each run's scatter is in proportion to."""
    size: Callable[[Array], Array] = lambda x: np.ones(len(x))
    """The same, at new points."""

    def carried(self, x: Array, runs: np.ndarray) -> Array:
        """The weights that carry the error made on one run over to each point."""
        return np.eye(len(self.sizes))[runs] * (self.size(x) / self.sizes[runs])[:, None]


def fit(method: str, x: Array, gram: Array, population: Array) -> Surface | None:
    """A surface through the runs at `x`, or None if they are too few for this method.

    `gram` holds the products of each two runs' fields, summed over cells and steps. `population`
    has evenly spaced quantiles of each input, a column each.
    """
    if method in ("quadratic", "interactions"):
        return _least_squares(x, crossed=method == "interactions")
    if len(x) < x.shape[1] + 2:
        return None
    basis = _Chaos(population, x)
    if method == "chaos":
        return _regularised(basis, x, gram)
    sizes = np.sqrt(np.diag(gram))
    return _scaled(basis, x, gram, sizes) if sizes.min() > 1e-6 * sizes.max() else None


def terms(method: str, inputs: int) -> int:
    """The fewest runs that a method can be fitted to."""
    counts = {"quadratic": 2 * inputs + 1, "interactions": math.comb(inputs + 2, 2)}
    return counts.get(method, inputs + 2)


def grouping(time: Array, steps: int) -> Array:
    """The matrix that fits each step together with its neighbours, as a line in time."""
    matrix = np.eye(len(time))
    for step in range(len(time)):
        half = min(steps // 2, step, len(time) - 1 - step)
        group = slice(step - half, step + half + 1)
        matrix[step, group] = np.linalg.pinv(np.vander(time[group] - time[step], 2))[1]
    return matrix


def _least_squares(x: Array, crossed: bool) -> Surface | None:
    """Van Weyenberge et al.'s equation 2, or 3 if crossed."""
    centre, spread = x.mean(axis=0), x.std(axis=0)
    if not spread.all():
        return None
    i, j = np.triu_indices(x.shape[1]) if crossed else np.diag_indices(x.shape[1])

    def features(points: Array) -> Array:
        s = (points - centre) / spread
        return np.hstack([s, s[:, i] * s[:, j]])

    def weights(runs: Array, points: Array) -> Array:
        mean = features(runs).mean(axis=0)
        inverse = np.linalg.pinv(features(runs) - mean, rtol=_COLLINEAR)
        return (features(points) - mean) @ inverse + 1 / len(runs)

    design = features(x) - features(x).mean(axis=0)
    if np.linalg.matrix_rank(design, rtol=_COLLINEAR) < design.shape[1]:
        return None
    rows = [np.insert(weights(np.delete(x, k, 0), x[[k]])[0], k, 0) for k in range(len(x))]
    return Surface(partial(weights, x), np.array(rows), np.ones(len(x)))


class _Chaos:
    """Products of polynomials that are orthonormal under each input's own distribution.

    They are Hermite's for a normal input and Legendre's for a uniform one. An input that is more
    symmetric in its logarithm, such as a log-normal one, is taken so.
    """

    def __init__(self, population: Array, x: Array) -> None:
        positive = (population.min(axis=0) > 0) & (x.min(axis=0) > 0)
        logarithm = np.log(np.where(positive, population, np.exp(1) + np.abs(population)))
        self.log = positive & (np.abs(stats.skew(logarithm)) < np.abs(stats.skew(population)) / 2)
        reference = np.where(self.log, logarithm, population)
        self.centre, self.spread = reference.mean(axis=0), reference.std(axis=0)
        self.inputs = x.shape[1]
        self.degree = next((p for p in (3, 2) if math.comb(self.inputs + p, p) <= _MOST_TERMS), 1)
        powers = self._powers(population) / math.sqrt(len(population))
        self.orthonormal = np.zeros((self.inputs, self.degree + 1, self.degree + 1))
        for own, values, found in zip(powers, population.T, self.orthonormal, strict=True):
            size = min(self.degree + 1, len(np.unique(values)))  # Two values have only a line.
            found[:size, :size] = np.linalg.inv(np.linalg.qr(own[:, :size], mode="r"))

    @cached_property
    def exponents(self) -> np.ndarray:
        """A row for each term but the constant."""
        return np.array(
            [
                np.bincount(factors, minlength=self.inputs)
                for degree in range(1, self.degree + 1)
                for factors in combinations_with_replacement(range(self.inputs), degree)
            ]
        )

    def __call__(self, x: Array) -> Array:
        values, product = self._powers(x) @ self.orthonormal, np.ones((len(x), 1))
        for own, exponents in zip(values, self.exponents.T, strict=True):
            product = product * own[:, exponents]
        return product

    def _powers(self, x: Array) -> Array:
        s = np.where(self.log, np.log(np.maximum(x, 1e-300)), x)
        return ((s - self.centre) / self.spread).T[:, :, None] ** np.arange(self.degree + 1)


def _regularised(basis: _Chaos, x: Array, gram: Array) -> Surface:
    """Ridge regression, in which a term's prior variance falls by a rate for each input's power.

    The rates maximise the restricted likelihood of all cells together. An input that changes
    nothing gets a rate near zero, which drops its terms; so there may be more terms than runs.
    """
    contrasts = linalg.helmert(len(x))  # They leave the constant term free.
    features = basis(x)
    design = contrasts @ features
    variances, modes = np.linalg.eigh(contrasts @ gram @ contrasts.T)
    variances[variances < 1e-12 * np.trace(gram)] = 0  # Only rounding makes these runs differ.
    gram = (modes * variances) @ modes.T
    powers = np.column_stack([np.ones(design.shape[1]), basis.exponents])
    count, total = len(gram), np.trace(gram)

    def inverse(p: Array) -> Array:
        return np.linalg.inv((design * np.exp(powers @ p)) @ design.T + np.eye(count))

    def deviance(p: Array) -> tuple[float, Array]:
        q = inverse(p)
        misfit = max(np.sum(q * gram) / total, 1e-15)
        slope = q - count * q @ gram @ q / total / misfit
        by_term = np.sum(design * (slope @ design), axis=0) * np.exp(powers @ p)
        return count * math.log(misfit) - np.linalg.slogdet(q)[1], by_term @ powers

    p = np.array([0.0, *[-2.0] * basis.inputs])
    if total > 0:
        bounds = [(-8.0, 20.0), *[(-25.0, _SLOWEST_FALL)] * basis.inputs]
        starts = (np.array([signal, *p[1:]]) for signal in (0.0, 8.0))
        found = (optimize.minimize(deviance, s, jac=True, bounds=bounds) for s in starts)
        p = min(found, key=lambda result: result.fun).x
    precision = contrasts.T @ inverse(p) @ contrasts
    coefficients = (features * np.exp(powers @ p)).T @ precision
    mean = features.mean(axis=0)
    left_out = np.eye(len(x)) - precision / np.diag(precision)[:, None]

    def weights(points: Array) -> Array:
        return (basis(points) - mean) @ coefficients + 1 / len(x)

    return Surface(weights, left_out, np.ones(len(x)))


def _scaled(basis: _Chaos, x: Array, gram: Array, sizes: Array) -> Surface:
    """A field is its size times its shape: one expansion for the size's logarithm, one for shape.

    Yields and fire sizes act as factors, which polynomials in the field itself fit badly.
    """
    logs = np.log(sizes)
    level = _regularised(basis, x, np.outer(logs - logs.mean(), logs - logs.mean()))
    shape = _regularised(basis, x, gram / np.outer(sizes, sizes))

    def size(points: Array) -> Array:
        return np.exp(np.minimum(level.weights(points) @ logs, logs.max() + 10))

    def weights(points: Array) -> Array:
        return size(points)[:, None] * shape.weights(points) / sizes

    left_out = np.exp(level.left_out @ logs)[:, None] * shape.left_out / sizes
    return Surface(weights, left_out, sizes, size)
