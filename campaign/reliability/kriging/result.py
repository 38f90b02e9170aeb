"""The kriging method's estimate, with its diagnostics and caveats."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from campaign.reliability.design_point import importance
from campaign.reliability.kriging import learning
from campaign.reliability.kriging.assessment import Assessment, SamplingPlan
from campaign.reliability.kriging.limit_state import FittedLimitState, Response
from campaign.reliability.problem import Estimate, Supports
from campaign.reliability.space import Array

NEGLIGIBLE = 1e-10
"""A probability that is not told from zero."""
_USEFUL_BOUND = 1e-3
"""Where no run shows a way to fail, a bound above this is no answer."""
_WORTH_SAYING = 0.02
"""A share of pf."""


def estimate(
    fit: FittedLimitState,
    supports: Mapping[str, Supports],
    where: SamplingPlan,
    found: Assessment,
    converged: bool,
    seed: int,
) -> Estimate:
    space, point, shares = fit.problem.space, None, {}
    if len(where.modes):
        point, shares = space.correlate(where.modes[0]), importance(space, fit.g, where.modes[0])
    fits = {name: _diagnose(r, supports[r.model], point) for name, r in fit.responses.items()}
    details = {
        "cross_validation": {name: fit[0] for name, fit in fits.items()},
        "leave_one_out": {name: fit[1] for name, fit in fits.items()},
    }
    warnings = _caveats(fit, supports, found)
    low, high = found.interval
    unseen = NEGLIGIBLE
    for name, response in fit.responses.items():
        count, inputs = response.data.z.shape
        if inputs and count < (inputs + 2 if response.surrogate else learning.start_size(inputs)):
            warnings.append(f"Too few runs ({count}) gave {name} to bound its surrogate's error.")
            low, high, converged = 0.0, 1.0, False
        elif inputs and not response.surrogate:
            same = "censored" if response.data.side.all() else "the same"
            warnings.append(
                f"{name} was {same} in all {count} runs, and is taken to be so everywhere."
            )
            own = space.subspace(fit.problem.models[response.model].inputs)
            unseen = max(unseen, float(ndtr(-learning.explored(own, response.data.z, seed))))
    if high < NEGLIGIBLE and (fit.responses or not found.pf):
        low, high, converged = 0.0, unseen, converged and unseen < _USEFUL_BOUND
        warnings.append(f"pf cannot be told from zero: it is below {unseen:.2g}.")
    elif low > 1 - NEGLIGIBLE:
        low, high = 1 - unseen, 1.0
    interval = (low, high)
    return Estimate(
        found.pf, interval, bool(converged), point, shares, fit.predict, details, tuple(warnings)
    )


def warn(result: Estimate, warning: str) -> Estimate:
    return replace(result, warnings=(warning, *result.warnings))


def can_matter(fit: FittedLimitState, model: str) -> bool:
    """Whether a model's responses could turn the sign of g, were they off by all their range."""
    space = fit.problem.space
    z = space.correlate(2 * np.random.default_rng(0).standard_normal((256, len(space.names))))
    g, centre = fit.limit_state(z), fit.predict(z)
    value = g(centre)
    for name in fit.problem.models[model].responses:
        response = fit.responses[name]
        if not response.surrogate:
            return True
        for shift in np.ptp(response.data.y) * np.array([-1, 1]):
            change = np.abs(g(centre | {name: centre[name] + shift}) - value)
            if (change > 0.1 * np.abs(value)).mean() > 0.25:
                return True
    return False


def _caveats(
    fit: FittedLimitState, supports: Mapping[str, Supports], found: Assessment
) -> list[str]:
    warnings = []
    for model, crashes in fit.crashes.items():
        cause = "seem to fail in a region" if crashes.classifier else "seem to fail by chance"
        warnings.append(
            f"{len(crashes.failed)} of {len(supports[model].z)} runs of {model} failed."
            f" Its runs {cause}, and the interval allows for that."
        )
    if sum(found.undecidable) > _WORTH_SAYING * max(found.pf, NEGLIGIBLE):
        warnings.append(
            f"A probability of {min(sum(found.undecidable), 1):.2g} lies where runs fail, end too"
            " early or give no value. More runs cannot decide it, and the interval holds both"
            " outcomes."
        )
    if abs(found.scatter) > max(found.reach.max(), _WORTH_SAYING * found.pf, NEGLIGIBLE):
        warnings.append(
            "The runs' scatter is taken as noise. Were it real, pf would be"
            f" {found.pf + found.scatter:.3g}, and the interval reaches that far."
        )
    return warnings


def _diagnose(
    response: Response, supports: Supports, point: Array | None
) -> tuple[dict[str, Any], list[float | None]]:
    """The cross-validation, and each support's prediction from the others.

    `noise` is one run's scatter at the design point, and `sd` adds the surrogate's own error there.
    """
    data, surrogate = response.data, response.surrogate
    predicted, noise, sd = np.full(len(data.y), data.y.mean()), 0.0, 0.0
    if surrogate:
        best = surrogate.members[0]
        predicted = best.warp.back(best.process.left_out()[0])
        z = np.zeros((1, data.z.shape[1])) if point is None else point[None, response.columns]
        centre, low, high = surrogate.band(z, 1.0)
        noise = float(np.ptp(surrogate.with_noise(centre, np.array([-1.0, 1.0]))) / 2)
        sd = float(np.hypot(noise, (high - low)[0] / 2))
    exact = data.side == 0
    rmse = q2 = None
    if exact.any():
        rmse = float(np.sqrt(np.mean((predicted - data.y)[exact] ** 2)))
        q2 = float(1 - (rmse / spread) ** 2) if (spread := data.y[exact].std()) > 0 else None
    by_row = dict(zip(data.rows.tolist(), predicted.tolist(), strict=True))
    summary = {"rmse": rmse, "q2": q2, "noise": noise, "sd": sd}
    return summary, [by_row.get(row) for row in range(len(supports.z))]
