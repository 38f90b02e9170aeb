"""Batch active learning, with a kriging surrogate for each response. See docs/methods/kriging.md."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from campaign.reliability import learning
from campaign.reliability.assessment import Assessment, assess
from campaign.reliability.belief import Belief, form, observations
from campaign.reliability.crashes import Crashes
from campaign.reliability.design_point import importance
from campaign.reliability.problem import Advance, Estimate, Problem, Supports, allowance, is_tight
from campaign.reliability.space import Array

NEGLIGIBLE = 1e-10


@dataclass(frozen=True)
class Options:
    seed: int = 0
    max_runs: int = 400
    """Of all models together."""
    may_run: bool = True
    batch: int = 8
    """The most runs of one model in a round, after the start design."""
    tolerance: float = 0.1
    """It stops when the interval is within this share of pf on both sides."""


def step(
    problem: Problem, supports: Mapping[str, Supports], state: dict[str, Any], options: Options
) -> Advance:
    asked, rounds = state.get("asked", 0), state.get("rounds", 0)
    budget = max(options.max_runs - asked, 0) if options.may_run else 0
    data = {
        name: observations(supports[model], name)
        for model, costly in problem.models.items()
        for name in costly.responses
    }
    batch: dict[str, Array] = {}
    for model, costly in problem.models.items():
        size = learning.start_size(len(costly.inputs))
        missing = size - min(len(data[name].y) for name in costly.responses)
        if missing > 0 and budget and not state:
            space = problem.space.subspace(costly.inputs)
            batch[model] = learning.start_design(space, options.seed, missing, supports[model].z)
    if batch:
        return Advance(batch, {"asked": asked + sum(map(len, batch.values()))})
    if any(len(own.y) == 0 for own in data.values()):
        return Advance({}, state, Estimate(math.nan, (0.0, 1.0), False))
    crashes = {
        model: Crashes.fit(supports[model].z, supports[model].failed)
        for model in problem.models
        if supports[model].failed.any()
    }
    belief, fits = form(problem, data, crashes, state.get("fits", {}))
    found = assess(belief, options.seed, 2**13)
    done = is_tight(found.pf, found.reducible, options.tolerance) or found.reducible[1] < NEGLIGIBLE
    done = done and (rounds > 0 or not problem.models)
    if done or not budget:
        found = assess(belief, options.seed, 2**16, found)
    else:
        batch = learning.next_runs(belief, found.doubt, options.batch, budget)
    converged = done and is_tight(found.pf, found.interval, options.tolerance * 1.2)
    state = {
        "asked": asked + sum(map(len, batch.values())),
        "rounds": rounds + bool(batch),
        "fits": fits,
    }
    return Advance(batch, state, _estimate(belief, found, converged))


def _estimate(belief: Belief, found: Assessment, converged: bool) -> Estimate:
    space = belief.problem.space
    point, shares = None, {}
    if len(found.modes):
        point, shares = space.correlate(found.modes[0]), importance(space, belief.g, found.modes[0])
    return Estimate(found.pf, found.interval, converged, point, shares, belief.predict)
