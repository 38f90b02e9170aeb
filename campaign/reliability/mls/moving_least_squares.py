"""Interpolating moving least squares: Albrecht and Hosser's equations 5, 7 and 8."""

from itertools import combinations_with_replacement

import numpy as np

from campaign.reliability.designs import FULL_QUADRATIC
from campaign.reliability.space import Array

EPSILON = 1e-5
"""In the weights, (d^2 + EPSILON)^-2."""
_RIDGE = (0.0, 1e-12, 1e-9)
"""By a term's degree. Where the supports leave the fit open, the flattest one is taken."""
_WORKSPACE = 2**17
"""Numbers in a block of normal equations, which then stays in the processor's cache."""


class MovingLeastSquares:
    """A quadratic that is fitted afresh at each point, with most weight on the nearest supports.

    With more than six inputs it has no products of different inputs.
    """

    def __init__(self, z: Array, y: Array) -> None:
        inputs = z.shape[1]
        pairs = combinations_with_replacement(range(inputs), 2)
        self._terms: list[tuple[int, ...]] = [(), *((i,) for i in range(inputs))]
        self._terms += [(i, j) for i, j in pairs if i == j or inputs <= FULL_QUADRATIC]
        # The normal equations hold each product of two terms many times. It is summed only once.
        products: dict[tuple[int, ...], int] = {}
        self._product = np.array(
            [
                [products.setdefault(tuple(sorted(a + b)), len(products)) for b in self._terms]
                for a in self._terms
            ]
        )
        self._factors = np.divmod(np.unique(self._product, return_index=True)[1], len(self._terms))
        self._ridge = np.array([_RIDGE[len(term)] for term in self._terms])
        self._offset = float(np.median(y))
        self.z, self.y = np.empty((0, inputs)), np.empty(0)
        self._moments = np.empty((len(products) + len(self._terms), 0))
        self.add(z, y)

    def add(self, z: Array, y: Array) -> None:
        """Take in more supports. Nothing is computed again for the earlier ones."""
        basis, (first, second) = self._basis(z), self._factors
        moments = np.vstack([basis[first] * basis[second], basis * (y - self._offset)])
        self._moments = np.hstack([self._moments, moments])
        self.z, self.y = np.vstack([self.z, z]), np.append(self.y, y)

    def predict(self, z: Array) -> Array:
        blocks = self._blocks(z, max(_WORKSPACE // len(self._terms) ** 2, 128))
        return np.concatenate([self._fit(block, self._weights(block)) for block in blocks])

    def leave_one_out(self, gap: float = 0.0) -> Array:
        """The prediction at each support from all the others that are at least `gap` away."""
        weights = self._weights(self.z)
        near = weights > (gap**2 + EPSILON) ** -2
        weights[near & ~near.all(axis=0) & (gap > 0)] = 0
        np.fill_diagonal(weights, 0)
        return self._fit(self.z, weights)

    def nearby(self, z: Array, values: Array) -> Array:
        """The weighted mean of a value that each support has."""
        weights = map(self._weights, self._blocks(z, 1024))
        return np.concatenate([values @ w / w.sum(axis=0) for w in weights])

    @staticmethod
    def _blocks(z: Array, size: int) -> list[Array]:
        return [z[start : start + size] for start in range(0, len(z), size)] or [z]

    def _basis(self, z: Array) -> Array:
        """A row a term, and a column a point."""
        basis, columns = np.ones((len(self._terms), len(z))), z.T.copy()
        for row, term in zip(basis, self._terms, strict=True):
            for i in term:
                row *= columns[i]
        return basis

    def _weights(self, z: Array) -> Array:
        """A row a support, and a column a point. Their scale does not change the fit."""
        left = np.column_stack([-2 * self.z, (self.z**2).sum(axis=1), np.ones(len(self.z))])
        right = np.column_stack([z, np.ones(len(z)), np.einsum("ij,ij->i", z, z) + EPSILON])
        weights = left @ right.T
        weights *= weights
        return np.reciprocal(weights, out=weights)

    def _fit(self, z: Array, weights: Array) -> Array:
        """h' A^-1 b as (L^-1 h)' (L^-1 b), with one Cholesky factorisation across all points."""
        size, sums = len(self._terms), self._moments @ weights
        basis, lower = self._basis(z), np.empty((size, size + 2, len(z)))
        for j in range(size):
            column = lower[j, j:]
            column[:-2], column[-2], column[-1] = (
                sums[self._product[j, j:]],
                sums[j - size],
                basis[j],
            )
            floor = self._ridge[j] + 1e-14 * column[0]
            column -= np.einsum("kin,kn->in", lower[:j, j:], lower[:j, j])
            column *= 1 / np.sqrt(np.maximum(column[0], 0) + floor)
        return self._offset + np.einsum("kn,kn->n", lower[:, -2], lower[:, -1])
