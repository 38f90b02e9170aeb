"""Batch active learning, with a kriging surrogate a response. See docs/methods/kriging.md."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri

from campaign.reliability.kriging import learning, result
from campaign.reliability.kriging.assessment import Assessment, SamplingPlan, assess, plan_sampling
from campaign.reliability.kriging.crashes import Crashes
from campaign.reliability.kriging.limit_state import FittedLimitState, form, observations
from campaign.reliability.kriging.result import NEGLIGIBLE
from campaign.reliability.kriging.surrogate import Observations
from campaign.reliability.problem import Advance, Estimate, Problem, Supports, allowance
from campaign.reliability.space import Array

_CONFIRMING = 4
"""Runs beyond the start design, before any answer is believed."""
_STEADY = 0.4
"""The share of pf by which the last round may have moved it."""
_SURPRISE = 1.25
"""After runs that were foreseen so badly, the interval must be tight twice running."""
_SCOUT_WORTH = 0.1
_SEARCHES = 16
"""Runs that look for a failure, while none is in sight."""
_RESTARTS = 3
"""Rounds that replace failed runs of the start design."""
_MOST_SUPPORTS = 500

Runs = list[tuple[str, Array]]
"""Each a model's name and a point."""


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
    """Fit the surrogates, estimate pf, and choose the runs that would best narrow its interval."""
    counters = dict.fromkeys(("asked", "learnt", "restarts", "probes", "searches"), 0)
    state = {**counters, "fits": {}, "before": None, "was_tight": False, **state}
    budget = max(options.max_runs - state["asked"], 0) if options.may_run else 0
    data = {
        name: observations(supports[model], name)
        for model, costly in problem.models.items()
        for name in costly.responses
    }
    if runs := _start(problem, supports, data, state, options)[:budget]:
        again = any(supports[model].failed.any() for model, _ in runs)
        return _asking(runs, state | {"restarts": state["restarts"] + again}, None)
    if empty := [name for name, own in data.items() if not len(own.y)]:
        warning = f"No run gave a value of {', '.join(empty)}."
        return Advance({}, state, Estimate(math.nan, (0.0, 1.0), False, warnings=(warning,)))

    fit, state["fits"] = _fit(problem, supports, data, state["fits"], options.seed)
    where = plan_sampling(fit, options.seed)
    found = assess(fit, where, options.seed, 2**12, options.tolerance)
    confirmed = _confirmed(found, state)
    if not (state["learnt"] and options.may_run):
        confirmed = confirmed or _covered(fit, supports, where)
    near_end = confirmed and _settled(replace(found, integration=0.0), options, 1.2)
    if near_end or not budget or not len(found.doubtful.z):
        found = _precisely(fit, where, found, options)
    # No run can make up for a sample that is too small for the tolerance.
    allowed = allowance(found.pf, options.tolerance)
    coarse = near_end and found.pf > NEGLIGIBLE and found.integration > 0.7 * allowed
    settled = confirmed and (_settled(found, options) or coarse)
    scouts = _scouts(fit, supports, found, options)
    if found.pf < NEGLIGIBLE and fit.surrogates and state["searches"] < _SEARCHES:
        scouts = learning.nearest_to_failure(fit, supports, options.seed) + scouts
    probes = _probes(fit, found, state, options) if _settled(found, options, 3) else []

    room = options.batch if settled else (options.batch + 1) // 4
    runs = _at_most(options.batch, probes + _at_most(room, scouts))
    if not settled and budget:
        runs = _at_most(options.batch, _uncensored(fit, options) + runs)
        taken = Counter(model for model, _ in runs)
        counts = {model: options.batch - taken[model] for model in problem.models}
        spare = allowed / (2 * found.reach.max() + 1e-300)
        enough = 1 - spare**2 if confirmed else 1.0
        runs = learning.refinements(fit, found.doubtful, counts, enough) + runs
    runs = (runs or _at_most(options.batch, scouts))[:budget]

    tight = _negligible(found) or _tight(found, options)
    # Stored runs alone may leave directions unseen. That is a caveat, and no reason to refuse.
    unseen = bool(scouts) and not options.may_run
    converged = tight and (confirmed or not fit.surrogates) and not runs and (unseen or not scouts)
    estimate = result.estimate(fit, supports, where, found, converged, options.seed)
    if not runs and not estimate.converged and options.may_run and not budget:
        estimate = result.warn(estimate, "It had not converged at the limit of max_runs.")
    elif coarse and not tight:
        estimate = result.warn(estimate, "The sampling's own error exceeds the tolerance.")
    elif unseen:
        warning = "The stored runs leave directions unexplored, where a failure region could hide."
        estimate = result.warn(estimate, warning)
    if runs:
        state["was_tight"] = bool(_settled(found, options, 1.2))
        state["learnt"] += len(runs)
        state["probes"] += len(probes)
        state["searches"] += len(runs) if found.pf < NEGLIGIBLE else 0
        state["before"] = 0.0 if _negligible(found) else max(found.pf, NEGLIGIBLE)
    return _asking(runs, state, estimate)


def _asking(runs: Runs, state: dict[str, Any], estimate: Estimate | None) -> Advance:
    models = sorted({model for model, _ in runs})
    batch = {model: np.array([z for name, z in runs if name == model]) for model in models}
    return Advance(batch, state | {"asked": state["asked"] + len(runs)}, estimate)


def _at_most(count: int, runs: Runs) -> Runs:
    """The first so many of each model."""
    seen: Counter[str] = Counter()
    kept = []
    for model, z in runs:
        seen[model] += 1
        if seen[model] <= count:
            kept.append((model, z))
    return kept


def _start(
    problem: Problem,
    supports: Mapping[str, Supports],
    data: Mapping[str, Observations],
    state: dict[str, Any],
    options: Options,
) -> Runs:
    """What the start designs still lack. The models take turns, in case the budget is short."""
    ranked = []
    for model, costly in problem.models.items():
        inputs, own = len(costly.inputs), supports[model]
        usable = min((data[name].z for name in costly.responses), key=len)
        missing, radius = learning.start_size(inputs) - len(own.z), learning.RADIUS
        if len(usable) and inputs and not state["asked"]:  # Imported runs may lie in a plane.
            spreads = np.linalg.eigvalsh(np.atleast_2d(np.cov(usable.T, ddof=0)))
            wanted = np.linalg.eigvalsh(problem.space.subspace(costly.inputs).correlation)
            missing = max(missing, 2 * int((spreads < 0.1 * wanted).sum()))
        if missing <= 0 and inputs and state["restarts"] < _RESTARTS:
            missing, radius = 2 * (inputs + 3 - len(usable)), radius / (1.5 + state["restarts"])
        count = min(missing, options.batch) if state["asked"] else missing
        if count > 0:
            space = problem.space.subspace(costly.inputs)
            design = learning.start_design(space, options.seed, count, own.z, radius)
            ranked += [(rank, model, z) for rank, z in enumerate(design)]
    return [(model, z) for _, model, z in sorted(ranked, key=lambda run: run[:2])]


def _fit(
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
        if len(own.y) > _MOST_SUPPORTS and own.z.shape[1]:
            spread = learning.farthest(own.z, np.full(len(own.y), np.inf), 100)
            extremes = [own.y.argmin(), own.y.argmax()]
            rows[name] = np.unique([*spread, *extremes, *range(len(own.y) - 100, len(own.y))])
    fit, fits = form(
        problem, {**data, **{n: data[n].take(r) for n, r in rows.items()}}, crashes, saved
    )
    if not rows:
        return fit, fits
    doubtful = assess(fit, plan_sampling(fit, seed), seed, 2**12, 0.0).doubtful.z
    for name in rows if len(doubtful) else ():
        nearest = KDTree(data[name].z).query(doubtful[:, fit.responses[name].columns], k=50)[1]
        order = nearest.T.ravel()
        first = order[np.sort(np.unique(order, return_index=True)[1])]
        rows[name] = np.union1d(rows[name], first[: _MOST_SUPPORTS - len(rows[name])])
    return form(problem, {**data, **{n: data[n].take(r) for n, r in rows.items()}}, crashes, fits)


def _precisely(
    fit: FittedLimitState, where: SamplingPlan, found: Assessment, options: Options
) -> Assessment:
    """With enough points that the sampling's error is a small part of what is allowed."""
    share, most = (0.2, 17) if fit.surrogates else (0.02, 20)
    most -= int(np.log2(max(len(fit.problem.space.names) / 8, 1)))
    for power in [*range(14 if fit.surrogates else 16, most, 2), most]:
        found = assess(fit, where, options.seed, 2**power, options.tolerance)
        allowed = max(allowance(found.pf, options.tolerance), found.reach.max())
        if found.integration <= share * allowed or _negligible(found):
            break
    return found


def _negligible(found: Assessment) -> bool:
    return found.interval[1] + found.changes.max() < NEGLIGIBLE


def _tight(found: Assessment, options: Options, slack: float = 1.0) -> bool:
    """The solvers' scatter widens the interval, but is not chased unless it doubles pf."""
    allowed = slack * allowance(found.pf, options.tolerance)
    return (found.reach + found.undecidable).max() <= allowed and abs(found.scatter) <= found.pf


def _settled(found: Assessment, options: Options, slack: float = 1.0) -> bool:
    """Whether the interval is tight, or as tight as better surrogates can make it."""
    allowed, stuck = allowance(found.pf, options.tolerance), max(found.undecidable)
    if stuck > 0.7 * allowed or abs(found.scatter) > found.pf:
        return found.reach.max() <= slack * max(allowed, 0.3 * stuck)
    return _negligible(found) or _tight(found, options, slack)


def _confirmed(found: Assessment, state: dict[str, Any]) -> bool:
    """Whether runs have tested the surrogates, and the last of them left pf about where it was."""
    if state["learnt"] < _CONFIRMING or state["before"] is None:
        return False
    surprised = any(fit["surprise"] > _SURPRISE for fit in state["fits"].values())
    if surprised and found.reach.max() > 1.5 * found.margin and not state["was_tight"]:
        return False
    if _negligible(found):
        return state["before"] == 0
    return abs(found.pf - state["before"]) <= max(allowance(found.pf, _STEADY), *found.undecidable)


def _covered(fit: FittedLimitState, supports: Mapping[str, Supports], where: SamplingPlan) -> bool:
    """Whether stored runs are more than a start design, and reach as far as the design point."""
    point = fit.problem.space.correlate(where.modes[0]) if len(where.modes) else None
    for model, costly in fit.problem.models.items():
        runs = supports[model].z[~supports[model].failed]
        if costly.inputs and len(runs) < learning.start_size(len(costly.inputs)) + _CONFIRMING:
            return False
        if point is not None:
            own = point[fit.columns(model)]
            if (runs @ own).max() < own @ own - 0.5 * np.linalg.norm(own):
                return False
    return True


def _scouts(
    fit: FittedLimitState, supports: Mapping[str, Supports], found: Assessment, options: Options
) -> Runs:
    """With no failure in sight, it looks harder."""
    rare = min(found.pf, 1 - found.pf)
    beta = -float(ndtri(max(found.pf * max(1 - found.pf, 0.2), 1e-300)))
    worth = _SCOUT_WORTH if rare > NEGLIGIBLE or found.pf > 0.5 else _SCOUT_WORTH / 3
    runs = []
    for model, costly in fit.problem.models.items():
        if costly.inputs and result.can_matter(fit, model):
            space = fit.problem.space.subspace(costly.inputs)
            points = learning.scouts(
                space, supports[model].z, beta, options.seed, options.batch, worth
            )
            runs += [(model, z) for z in points]
    return runs


def _uncensored(fit: FittedLimitState, options: Options) -> Runs:
    """Runs that should give a value, for responses that were nearly always censored."""
    runs = []
    for name, surrogate in fit.surrogates.items():
        side, inputs = surrogate.data.side, surrogate.data.z.shape[1]
        if surrogate.data.scarcity > 1 and side.any() and not side.all():
            count = min(options.batch, inputs + 4 - int((side == 0).sum()))
            points = learning.uncensored(surrogate, options.seed, count)
            runs += [(fit.responses[name].model, z) for z in points]
    return runs


def _probes(
    fit: FittedLimitState, found: Assessment, state: dict[str, Any], options: Options
) -> Runs:
    """Runs that show how far a region of failed runs extends. There is a limit to them."""
    worth = max(0.5 * allowance(found.pf, options.tolerance), 0.3 * found.open.weights.sum())
    runs = []
    for model, crashes in fit.crashes.items():
        z = found.open.z[:, fit.columns(model)]
        count = min(options.batch, 4, 12 + 2 * z.shape[1] - state["probes"])
        if len(z) and count > 0:
            points = learning.crash_probes(crashes, z, found.open.weights, count, worth)
            runs += [(model, point) for point in points]
    return runs
