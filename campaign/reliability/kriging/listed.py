"""Models whose inputs are all discrete, and so few that each combination is simply run."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from campaign.reliability import combinations
from campaign.reliability.problem import Estimate, Problem, Supports, outcomes
from campaign.reliability.space import Array, Space

_MOST = 48
"""Combinations. A surrogate would not do with much fewer runs than this."""


def models(problem: Problem) -> dict[str, Space]:
    spaces = {n: problem.space.subspace(m.inputs) for n, m in problem.models.items() if m.inputs}
    return {
        name: space
        for name, space in spaces.items()
        if not space.continuous and combinations.count(space) <= _MOST
        if not problem.models[name].stochastic
    }


def missing(problem: Problem, supports: Mapping[str, Supports]) -> list[tuple[str, Array]]:
    return [
        (name, point)
        for name, space in models(problem).items()
        for point in combinations.every(space)
        if not (supports[name].z == point).all(axis=1).any()
    ]


def folded(problem: Problem, supports: Mapping[str, Supports]) -> Problem:
    """Without those models, whose runs the limit state then looks up."""
    if not (listed := models(problem)):
        return problem

    def limit_state(z: Array) -> Callable[[Mapping[str, Array]], Array]:
        g, (low, high) = problem.limit_state(z), _bounds(problem, supports, z)

        def known(others: Mapping[str, Array]) -> Array:
            may_fail, may_hold = outcomes(g, {**low, **others}, {**high, **others})
            return np.where(may_fail & may_hold, np.nan, g({**_nearest(low, high), **others}))

        return known

    return Problem(
        problem.space, {n: m for n, m in problem.models.items() if n not in listed}, limit_state
    )


def unfolded(estimate: Estimate, problem: Problem, supports: Mapping[str, Supports]) -> Estimate:
    """With predictions of those models too."""
    if not ((predict := estimate.predict) and models(problem)):
        return estimate
    return replace(
        estimate, predict=lambda z: {**predict(z), **_nearest(*_bounds(problem, supports, z))}
    )


def _nearest(low: Mapping[str, Array], high: Mapping[str, Array]) -> dict[str, Array]:
    return {name: np.where(np.isfinite(low[name]), low[name], high[name]) for name in low}


def _bounds(
    problem: Problem, supports: Mapping[str, Supports], z: Array
) -> tuple[dict[str, Array], dict[str, Array]]:
    low, high = dict[str, Array](), dict[str, Array]()
    for name, space in models(problem).items():
        own, points = supports[name], space.snapped(z[:, problem.space.columns(space.names)])
        rows = KDTree(own.z).query(points, distance_upper_bound=1e-9)[1]  # One too far for none.
        low |= {n: np.append(values, -np.inf)[rows] for n, values in own.low.items()}
        high |= {n: np.append(values, np.inf)[rows] for n, values in own.high.items()}
    return low, high
