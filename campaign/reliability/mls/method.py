"""Albrecht and Hosser's method: designs, screening, moving least squares and adaptive sampling."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from campaign.reliability import stretches
from campaign.reliability.design_point import FARTHEST, design_point
from campaign.reliability.designs import central_composite
from campaign.reliability.mls import adaptive_sampling
from campaign.reliability.mls.adaptive_sampling import Sample
from campaign.reliability.mls.screening import screen
from campaign.reliability.mls.surrogates import Z95, Surrogates
from campaign.reliability.problem import Advance, Estimate, Problem, Supports
from campaign.reliability.space import Array

_ROUNDS = 10
"""The most surrogates, unless `max_runs` is set."""
_LATER_RADIUS = 1.5
"""Of the designs at the failure mean, in standard deviations of the failures."""
_SAME = 0.05
"""A point as near to a run as this, in standard deviations, is not run."""
_UNKNOWN = 0.1
"""The share of pf that failed runs may leave open in a converged estimate."""
_WHAT_IF = 1.25
"""`_widest` for an estimate from stored runs alone, which has no change to be judged by."""


@dataclass(frozen=True)
class Options:
    seed: int = 0
    max_runs: int | None = None
    """The most runs to ask for, over all models. Designs are never cut short."""
    may_run: bool = True
    tolerance: float = 0.025
    """The relative change of pf between two surrogates at which it stops."""
    radius: float = 3.0
    """Of the first design, in standard deviations."""
    significance: float = 0.05
    screening: bool = True
    """Whether later designs hold the inputs that no test finds significant."""
    keep: tuple[str, ...] = ()
    """Inputs that every design varies, whatever the tests say."""
    drop: tuple[str, ...] = ()
    """Inputs that designs and surrogates hold at the median, whatever the tests say."""


def step(
    problem: Problem, supports: Mapping[str, Supports], state: dict[str, Any], options: Options
) -> Advance:
    state = state or {"asked": 0, "history": [], "screening": None, "expected": None}
    starting = state["expected"] is None and options.may_run
    if starting and (batch := _new(_first_designs(problem, options), supports)):
        if _affordable(batch, state, options):
            return Advance(batch, _asking(batch, supports, state))
        return _nothing(state, f"The first design needs {_size(batch)} runs, above max_runs.")
    for name, model in problem.models.items():
        for response in model.responses:
            if _exact(supports[name], response).sum() < len({*model.inputs} - {*options.drop}) + 2:
                return _nothing(state, f"Too few runs gave a value of {response} for a surrogate.")

    screening = state["screening"] or _screening(problem, supports, options)
    surrogates = Surrogates(problem, supports, options.drop)
    sample = adaptive_sampling.integrate(surrogates.limit_state, problem.space, options.seed)
    estimate, unknown = _estimate(problem, surrogates, sample, options)
    history = _history(state, supports, estimate, sample)
    state = state | {"screening": screening, "history": history, "expected": {}}

    change = history[-1]["change"]
    settled = not problem.models or (change is not None and change < options.tolerance)
    narrow = _within(estimate, _widest(estimate.pf) if options.may_run else _WHAT_IF)
    batch, warnings = {}, []
    if not (sample.g <= 0).any():
        warnings.append("No failure was found, so only the interval's upper end has a meaning.")
    elif options.may_run and not (settled and narrow):
        # If there is no new point, the next surrogate would be this one: it has settled.
        batch = _new(_later_designs(problem, sample, screening, options), supports)
        if batch and not _affordable(batch, state, options):
            limit = "max_runs" if options.max_runs else f"{_ROUNDS} rounds"
            batch, warnings = {}, [f"The estimate had not converged at the limit of {limit}."]
    if unknown > _UNKNOWN * estimate.pf:
        warnings.append(f"Failed runs or unknown values leave a probability of {unknown:.2g} open.")
    elif not (batch or warnings or narrow):
        warnings.append("The surrogates' error, or censored runs, leave the interval too wide.")
    unseen = stretches.widest(problem, supports, estimate.pf)
    doubts = [f"{stretch}." for stretch in [stretches.too_wide(unseen)] if stretch]
    doubts += [
        f"mls leaves out the scatter of {name}."
        for name, model in problem.models.items()
        if model.stochastic and model.scatter == "real"
    ]
    if not batch and (warnings or doubts):
        warnings += [*doubts, 'Use method = "kriging", which copes with more, on the same runs.']
    converged = not batch and not warnings
    if options.drop:
        warnings.append(f"The interval leaves out the scatter of {', '.join(options.drop)}.")
    details = surrogates.details() | {"history": history, "screening": screening}
    details["unexplored"] = unseen[0].json() if unseen else None
    estimate = replace(estimate, converged=converged, details=details, warnings=tuple(warnings))
    return Advance(batch, _asking(batch, supports, state), estimate)


def _first_designs(problem: Problem, options: Options) -> dict[str, Array]:
    space, designs = problem.space, {}
    for name, model in problem.models.items():
        varied = [each for each in model.inputs if each not in options.drop]
        points = space.subspace(varied).correlate(central_composite(len(varied)))
        designs[name] = np.zeros((len(points), len(model.inputs)))
        designs[name][:, [model.inputs.index(each) for each in varied]] = options.radius * points
    return designs


def _later_designs(
    problem: Problem, sample: Sample, screening: Mapping[str, Any], options: Options
) -> dict[str, Array]:
    """At the failures' mean and with their spread. Inputs that were screened out stay at it."""
    space, designs = problem.space, {}
    mean, covariance = sample.moments(sample.g <= 0)
    mean, covariance = space.correlate(mean), space.cholesky @ covariance @ space.cholesky.T
    mean[[name in options.drop for name in space.names]] = 0
    for name, model in problem.models.items():
        varied = [n for n in model.inputs if any(screening[r][n]["kept"] for r in model.responses)]
        columns = space.columns(varied)
        spread = np.linalg.cholesky(
            covariance[np.ix_(columns, columns)] + 1e-9 * np.eye(len(varied))
        )
        offsets = max(_LATER_RADIUS, len(varied) ** 0.5) * central_composite(len(varied)) @ spread.T
        z = np.tile(mean, (len(offsets), 1))
        z[:, columns] += offsets
        z = np.clip(z, -FARTHEST, FARTHEST)
        designs[name] = z[:, space.columns(model.inputs)]
    return designs


def _screening(
    problem: Problem, supports: Mapping[str, Supports], options: Options
) -> dict[str, dict[str, Any]]:
    """Each response's tests. If no input passes, the tests cannot tell, and all are kept."""
    found: dict[str, dict[str, Any]] = {}
    for name, model in problem.models.items():
        for response in model.responses:
            exact = _exact(supports[name], response)
            z, y = supports[name].z[exact], supports[name].low[response][exact]
            tests = dict(zip(model.inputs, screen(z, y, options.significance), strict=True))
            allowed = set(model.inputs) - set(options.drop)
            passed = {each for each in allowed if tests[each].significant and options.screening}
            kept = (passed or allowed) | set(options.keep)
            found[response] = {n: asdict(t) | {"kept": n in kept} for n, t in tests.items()}
    return found


def _estimate(
    problem: Problem, surrogates: Surrogates, sample: Sample, options: Options
) -> tuple[Estimate, float]:
    """It also gives the probability of the region in which nothing is known."""
    failing = sample.g <= 0
    shares = sample.weights * failing / (sample.weights[failing].sum() or 1)
    low, high, unknown = surrogates.bounds(problem.space.correlate(sample.u), shares)
    pf, error = sample.probability(failing)
    least, least_error = sample.probability((high <= 0) & ~unknown)
    most, most_error = sample.probability((low <= 0) | unknown)
    lower = max(min(least - Z95 * least_error, pf - Z95 * error), 0.0)
    upper = min(max(most + Z95 * most_error, pf + Z95 * error), 1.0)
    open_ = sample.probability(unknown)[0]
    explored = options.radius if problem.models else FARTHEST / 2
    if not failing.any():
        upper = max(upper, float(ndtr(-explored)))
        return Estimate(0.0, (0.0, upper), False, predict=surrogates.predict), open_
    if failing.all():
        lower = min(lower, float(ndtr(explored)))
    # The safe points' mean lies exactly opposite, and is the better known where most points fail.
    side = ~failing if pf > 0.5 and not failing.all() else failing
    shift = problem.space.correlate(sample.moments(side)[0]) ** 2
    importance = dict(zip(problem.space.names, (shift / shift.sum()).tolist(), strict=True))
    point, _ = design_point(problem.space, surrogates.limit_state, options.seed)
    return Estimate(pf, (lower, upper), False, point, importance, surrogates.predict), open_


def _history(
    state: Mapping[str, Any], supports: Mapping[str, Supports], estimate: Estimate, sample: Sample
) -> list[dict[str, Any]]:
    """A surrogate that lacks part of its design has no change to be judged by."""
    earlier = state["history"]
    runs = {name: len(each.z) for name, each in supports.items()}
    if earlier and not state["expected"]:  # Taken up again: this replaces the last surrogate.
        earlier = earlier[:-1]
    complete = all(runs[name] >= count for name, count in (state["expected"] or {}).items())
    before = earlier[-1]["pf"] if earlier and complete else 0
    row = {
        "round": len(earlier) + 1,
        "runs": runs,
        "pf": estimate.pf,
        "interval": list(estimate.interval),
        "change": abs(estimate.pf - before) / before if before else None,
        "sampling": list(sample.history),
    }
    return [*earlier, row]


def _new(designs: Mapping[str, Array], supports: Mapping[str, Supports]) -> dict[str, Array]:
    """Without the points that have been run, or have failed."""
    batch = {}
    for name, z in designs.items():
        fresh = cdist(z, supports[name].z).min(axis=1, initial=np.inf) > _SAME
        fresh &= ~np.tril(cdist(z, z) <= _SAME, -1).any(axis=1)
        if fresh.any():
            batch[name] = z[fresh]
    return batch


def _affordable(batch: Mapping[str, Array], state: Mapping[str, Any], options: Options) -> bool:
    if options.max_runs is None:
        return len(state["history"]) < _ROUNDS
    return state["asked"] + _size(batch) <= options.max_runs


def _asking(
    batch: Mapping[str, Array], supports: Mapping[str, Supports], state: dict[str, Any]
) -> dict[str, Any]:
    expected = {name: len(supports[name].z) + len(z) for name, z in batch.items()}
    return state | {"asked": state["asked"] + _size(batch), "expected": expected}


def _nothing(state: dict[str, Any], why: str) -> Advance:
    return Advance({}, state, Estimate(np.nan, (0.0, 1.0), False, warnings=(why,)))


def _widest(pf: float) -> float:
    """The factor by which a converged estimate's interval may differ from it.

    It is 2 down to a pf of 1e-3. Below that it stays near 5 % of beta, and is 5 at 1e-7.
    """
    return max(2.0, pf**-0.1) if pf else 1.0


def _within(estimate: Estimate, factor: float) -> bool:
    low, high = estimate.interval
    return estimate.pf / factor <= low and high <= estimate.pf * factor


def _exact(supports: Supports, response: str) -> np.ndarray:
    low = supports.low[response]
    return (low == supports.high[response]) & np.isfinite(low)


def _size(batch: Mapping[str, Array]) -> int:
    return sum(map(len, batch.values()))
