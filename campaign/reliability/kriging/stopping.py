"""Whether the estimate will do, and if it never will, why not."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from campaign.reliability.kriging import assessment, exploration
from campaign.reliability.kriging.assessment import FIRST_POINTS, Assessment
from campaign.reliability.kriging.limit_state import FittedLimitState
from campaign.reliability.kriging.settings import Options, Past
from campaign.reliability.problem import allowance

SCATTER_RUNS = 120
"""Of a solver that scatters. 99 times in 100 they show a jam that happens in one run of 25."""
_SCATTER_SLACK = 3.5
"""After those, the tolerance is this much wider, since only very many more would narrow it."""
_CONFIRMING = 4
"""Runs beyond the start design, before any answer is believed."""
_SETTLING = 32
"""After so many runs, a small sample's own error must not hide how little doubt is left."""
_STEADY = 0.4
"""The share of pf by which the last round may have moved it."""
_SURPRISE = 1.25
"""After runs that were foreseen so badly, the interval must be tight twice running."""
_NEARLY = 1.2
"""Within this multiple of the tolerance, a larger sample may be all that is lacking."""
_HOPELESS = 0.7
"""An error that no run can reduce, as a share of the tolerance, leaves no room for the others."""
_BESIDE_UNDECIDABLE = 0.3
"""The surrogates' error is not chased below this share of what no run can decide."""
_PATIENCE, _STALL, _LAST = 128, 56, 280
"""A jump or a kink is given up after the first of these numbers of runs, once the second has
brought no progress, and in any case after the third."""
_PROGRESS = 0.7
"""The share of its narrowest width so far that the interval must come down to."""
_SMALL = 1e-5
"""An interval that cannot be narrowed is still an answer if it ends below this."""

Obstacle = Literal["", "sampling", "undecidable", "scatter", "rough"]


@dataclass(frozen=True)
class Decision:
    allowed: float
    """How far the interval may reach from pf."""
    confirmed: bool
    """Runs have tested the surrogates, and the last of them left pf about where it was."""
    wanted: float
    """How many times too far the errors reach that runs would reduce."""
    obstacle: Obstacle
    """Why more runs will not make the interval tight."""
    tight: bool
    bound: bool
    """The answer is an upper bound."""

    @property
    def nearly(self) -> bool:
        return self.wanted <= _NEARLY

    @property
    def settled(self) -> bool:
        """Whether the surrogates are as good as they need be, or as they will get."""
        return self.obstacle == "rough" or (
            self.confirmed and bool(self.wanted <= 1 or self.obstacle)
        )


def assess(fit: FittedLimitState, past: Past, options: Options) -> Assessment:
    """From a small sample while runs are still wanted, and near the end from a large one."""
    plan = assessment.plan_sampling(fit, options.seed)
    found = assessment.assess(fit, plan, options.seed, FIRST_POINTS, options.tolerance)
    if past.learnt >= _SETTLING and found.integration > allowance(found.pf, options.tolerance):
        found = assessment.assess(fit, plan, options.seed, 8 * FIRST_POINTS, options.tolerance)
    rough = decide(fit, replace(found, integration=0.0), past, options)
    near_end = rough.settled or (rough.confirmed and rough.nearly)
    if near_end or not past.budget(options) or not len(found.doubtful.z):
        return assessment.precisely(fit, plan, options.seed, _tolerance(fit, options))
    return found


def decide(fit: FittedLimitState, found: Assessment, past: Past, options: Options) -> Decision:
    allowed, reach = allowance(found.pf, _tolerance(fit, options)), float(found.reach.max())
    tight = found.safe or bool((found.reach + found.undecidable).max() <= allowed)
    stuck = max(found.undecidable) > _HOPELESS * allowed
    if stuck:
        wanted = reach / max(allowed, _BESIDE_UNDECIDABLE * max(found.undecidable))
    else:
        wanted = float((found.reach + found.undecidable).max()) / (allowed + 1e-300)
    sound = all(r.sound or not fit.can_matter(r.model) for r in fit.modelled.values())
    confirmed = _tested(fit, found, past) or (
        not (past.learnt and options.may_run) and _covered(fit, found)
    )
    obstacle: Obstacle = ""
    if tight and sound:
        wanted = 0.0
    elif _is_too_rough(fit, found, past, sound):
        obstacle = "rough"
    elif stuck and wanted <= 1:
        obstacle = "undecidable"
    elif _is_scatter_bound(fit, found, wanted, past.budget(options)):
        obstacle = "scatter"
    elif found.integration > _HOPELESS * allowed and found.surrogate_reach.max() <= allowed:
        obstacle = "sampling"
    small = obstacle in ("undecidable", "scatter") and found.interval[1] < _SMALL
    return Decision(allowed, confirmed and sound, wanted, obstacle, tight, found.safe or small)


def scatter_runs(fit: FittedLimitState) -> int:
    """The runs of the scattering response that has the most."""
    return max((len(r.data.y) for r in fit.modelled.values() if r.random), default=0)


def _tolerance(fit: FittedLimitState, options: Options) -> float:
    slack = _SCATTER_SLACK if scatter_runs(fit) >= SCATTER_RUNS else 1
    return max(options.tolerance, slack * min(options.tolerance, Options.tolerance))


def _is_scatter_bound(fit: FittedLimitState, found: Assessment, wanted: float, budget: int) -> bool:
    """The error of a scatter's estimate falls with the root of the runs."""
    runs = scatter_runs(fit)
    if runs and found.interval[1] < _SMALL:
        return True
    return runs >= SCATTER_RUNS and (wanted / _NEARLY) ** 2 * runs > runs + budget


def progress(found: Assessment, past: Past) -> tuple[float, int]:
    """The interval's reach as a share of pf when it last made progress, and the runs by then."""
    share = min(float(found.reach.max()) / (found.pf + 1e-300), 1e9)
    narrowest, runs = past.progress or (np.inf, 0)
    return (
        (share, past.learnt)
        if share < _PROGRESS * narrowest or past.learnt < _STALL
        else (narrowest, runs)
    )


def _is_too_rough(fit: FittedLimitState, found: Assessment, past: Past, sound: bool) -> bool:
    """A tolerance below the usual one is the user's to pay for."""
    stalled = past.learnt >= max(_PATIENCE, progress(found, past)[1] + _STALL)
    tolerances = found.reach.max() / (allowance(found.pf, _tolerance(fit, Options())) + 1e-300)
    if not sound:
        return past.learnt >= _PATIENCE
    rough = any(response.rough for response in fit.modelled.values())
    return rough and ((stalled and tolerances > 1.5) or (past.learnt >= _LAST and tolerances > 1))


def _tested(fit: FittedLimitState, found: Assessment, past: Past) -> bool:
    if not fit.modelled:
        return True
    if past.learnt < _CONFIRMING or past.before is None:
        return False
    surprised = any(
        r.jump or (r.surrogate and r.surrogate.doubt > _SURPRISE) for r in fit.modelled.values()
    )
    if surprised and found.reach.max() > 1.5 * found.margin and not past.was_tight:
        return False
    if found.safe:
        return past.before == 0
    return abs(found.pf - past.before) <= max(
        allowance(found.pf, _STEADY),
        *found.undecidable,
        found.reach.max() * bool(scatter_runs(fit)),
    )


def _covered(fit: FittedLimitState, found: Assessment) -> bool:
    """Whether stored runs are more than a start design, and reach as far as the design point."""
    for model, costly in fit.problem.models.items():
        runs = fit.supports[model].z[~fit.supports[model].failed]
        if costly.inputs and len(runs) < exploration.start_size(len(costly.inputs)) + _CONFIRMING:
            return False
        if len(found.plan.modes) and not found.safe:
            point = fit.space.correlate(found.plan.modes[0])[fit.columns(model)]
            if exploration.shortfall(fit.space.subspace(costly.inputs), runs, point) > 0.5:
                return False
    return True
