"""A moving least squares surrogate of each response, and what is in doubt about it."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from campaign.reliability.mls.moving_least_squares import MovingLeastSquares
from campaign.reliability.problem import Problem, Supports
from campaign.reliability.space import Array

Bounds = tuple[Array, Array, NDArray[np.bool_]]
Z95 = 1.96
_FAR = 1e12
"""Stands for a censored response's missing bound."""


class Surrogate:
    """Of one response. A censored run is a support only if the others would break its bound."""

    def __init__(self, supports: Supports, response: str) -> None:
        low, high = supports.low[response], supports.high[response]
        self.exact = (low == high) & np.isfinite(low)
        self.blank = np.isneginf(low) & np.isposinf(high)
        self.fit = MovingLeastSquares(supports.z[self.exact], low[self.exact])
        guess = self.fit.predict(supports.z)
        bound = np.clip(guess, low, high)
        broken = ~self.exact & (bound != guess) & np.isfinite(bound)
        self.fit.add(supports.z[broken], bound[broken])
        self.residuals = self.fit.leave_one_out() - self.fit.y
        self._low, self._high, self._tree = low, high, KDTree(supports.z)

    def bounds(self, z: Array, predicted: Array, failures: Array) -> Bounds:
        """95 % bounds, from the cross-validation errors nearby, and where nothing is known.

        A support with a close twin is too easy to predict. So each is left out along with all
        that are nearer to it than the failures, on average, are to any run.
        Where the nearest run was censored the bounds are open on that side, and where it failed
        nothing is known.
        """
        distance, nearest = self._tree.query(z)
        residuals = self.fit.leave_one_out(gap=float(failures @ distance)) - self.fit.y
        error = Z95 * np.sqrt(self.fit.nearby(z, residuals**2))
        low = np.where(np.isneginf(self._low[nearest]), -_FAR, predicted - error)
        high = np.where(np.isposinf(self._high[nearest]), _FAR, predicted + error)
        return low, high, self.blank[nearest]

    def left_out(self) -> list[float]:
        """The leave-one-out prediction of each run that gave a value."""
        predicted = np.full(len(self.exact), np.nan)
        predicted[self.exact] = (self.fit.y + self.residuals)[: self.exact.sum()]
        return predicted.tolist()

    def cross_validation(self) -> dict[str, float | None]:
        count = self.exact.sum()
        error, spread = np.mean(self.residuals[:count] ** 2), np.var(self.fit.y[:count])
        return {"rmse": float(np.sqrt(error)), "q2": float(1 - error / spread) if spread else None}


class Surrogates:
    """Of all costly responses, as functions of all inputs. The `held` ones stay at the median."""

    def __init__(
        self, problem: Problem, supports: Mapping[str, Supports], held: Collection[str]
    ) -> None:
        self._problem = problem
        self._free = np.array([name not in held for name in problem.space.names])
        self._columns: dict[str, list[int]] = {}
        self.each: dict[str, Surrogate] = {}
        for name, model in problem.models.items():
            for response in model.responses:
                self._columns[response] = problem.space.columns(model.inputs)
                self.each[response] = Surrogate(supports[name], response)

    def predict(self, z: Array) -> dict[str, Array]:
        return {name: each.fit.predict(self._inputs(name, z)) for name, each in self.each.items()}

    def limit_state(self, z: Array) -> Array:
        return self._problem.limit_state(z)(self.predict(z))

    def bounds(self, z: Array, failures: Array) -> Bounds:
        """95 % bounds on g, and where it is unknown. The responses' errors are independent.

        `failures` is each point's share of pf.
        """
        predicted, g = self.predict(z), self._problem.limit_state(z)
        middle = np.clip(g(predicted), -_FAR, _FAR)
        down, up, unknown = np.zeros(len(z)), np.zeros(len(z)), np.isnan(middle)
        for name, each in self.each.items():
            *ends, blank = each.bounds(self._inputs(name, z), predicted[name], failures)
            shifts = [np.clip(g(predicted | {name: end}), -_FAR, _FAR) - middle for end in ends]
            down = np.hypot(down, np.fmin(np.fmin(*shifts), 0))
            up = np.hypot(up, np.fmax(np.fmax(*shifts), 0))
            unknown |= blank
        return middle - down, middle + up, unknown

    def details(self) -> dict[str, Any]:
        return {
            "cross_validation": {name: each.cross_validation() for name, each in self.each.items()},
            "leave_one_out": {name: each.left_out() for name, each in self.each.items()},
        }

    def _inputs(self, response: str, z: Array) -> Array:
        return (z * self._free)[:, self._columns[response]]
