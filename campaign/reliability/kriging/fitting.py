"""From the finished runs to the fitted limit state."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from campaign.reliability.kriging.assessment import FIRST_POINTS, assess, plan_sampling
from campaign.reliability.kriging.crashes import Crashes
from campaign.reliability.kriging.exploration import farthest
from campaign.reliability.kriging.limit_state import FittedLimitState, form
from campaign.reliability.kriging.observations import Observations, observations
from campaign.reliability.problem import Problem, Supports

_MOST_SUPPORTS = 500
"""Of one surrogate, whose cost grows with the cube of their number."""
_SPREAD = _NEWEST = 100
"""Of those, how many span the space, and how many are the latest runs."""


def observed(problem: Problem, supports: Mapping[str, Supports]) -> dict[str, Observations]:
    return {
        name: observations(supports[model], name)
        for model, costly in problem.models.items()
        for name in costly.responses
    }


def fit(
    problem: Problem,
    supports: Mapping[str, Supports],
    data: Mapping[str, Observations],
    saved: Mapping[str, Any],
    seed: int,
) -> tuple[FittedLimitState, dict[str, Any]]:
    """Of very many runs it takes the newest, a spread, and those nearest to where g is in doubt."""
    crashes = {
        model: Crashes.fit(supports[model].z, supports[model].failed)
        for model, costly in problem.models.items()
        if costly.inputs and supports[model].failed.any()
    }
    rows = {}
    for name, own in data.items():
        if (count := len(own.y)) > _MOST_SUPPORTS and own.z.shape[1]:
            spread = farthest(own.z, np.full(count, np.inf), _SPREAD)
            extremes = [own.y.argmin(), own.y.argmax()]
            rows[name] = np.unique([*spread, *extremes, *range(count - _NEWEST, count)])

    def on_rows(start: Mapping[str, Any]) -> tuple[FittedLimitState, dict[str, Any]]:
        some = {name: data[name].take(taken) for name, taken in rows.items()}
        return form(problem, supports, {**data, **some}, crashes, start)

    first, fits = on_rows(saved)
    if not rows:
        return first, fits
    doubtful = assess(first, plan_sampling(first, seed), seed, FIRST_POINTS, 0.0).doubtful.z
    for name in rows if len(doubtful) else ():
        nearest = KDTree(data[name].z).query(doubtful[:, first.responses[name].columns], k=50)[1]
        order = nearest.T.ravel()
        distinct = order[np.sort(np.unique(order, return_index=True)[1])]
        rows[name] = np.union1d(rows[name], distinct[: _MOST_SUPPORTS - len(rows[name])])
    return on_rows(fits)
