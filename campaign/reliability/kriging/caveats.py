"""What a reader must know of a kriging estimate. Each doubt has its cause and a remedy."""

import numpy as np
from scipy.special import ndtr

from campaign.reliability.kriging.assessment import NEGLIGIBLE, Assessment
from campaign.reliability.kriging.limit_state import FittedLimitState
from campaign.reliability.kriging.response import Response
from campaign.reliability.kriging.stopping import Decision, scatter_runs

_WORTH_SAYING = 0.02
"""A share of pf."""
_TELLING = 30
"""Runs before a rough fit is taken for a sign of a kink."""
_SCAN = np.linspace(-4, 4, 801)


def obstacle(fit: FittedLimitState, found: Assessment, decision: Decision) -> list[str]:
    """Why the interval is not tight, where that is more than a want of runs."""
    if decision.obstacle == "sampling":
        return ["The sampling's own error exceeds the tolerance. Raise tolerance."]
    if decision.obstacle == "scatter":
        names, runs = [n for n, r in fit.modelled.items() if r.random], scatter_runs(fit)
        return [
            f"The scatter of {' and '.join(names)} is not known well enough from {runs} runs. Raise"
            f" max_runs to about {1.2 * runs * decision.wanted**2 + 40:.0f}, or raise tolerance. If"
            ' it is only the solver\'s rounding, give the model scatter = "numerical".'
        ]
    causes = []
    for name, response in fit.modelled.items():
        if not response.sound:
            causes.append(
                f"No surrogate explains the runs of {name}. Look at them for a fault of the model,"
                ' or use method = "monte-carlo".'
            )
        elif response.rough and decision.wanted > 1 and len(response.data.y) >= _TELLING:
            causes.append(_split(fit, name, found))
    return causes


def general(fit: FittedLimitState, found: Assessment, converged: bool) -> list[str]:
    warnings = []
    for model, crashes in fit.crashes.items():
        cause = "seem to fail in a region" if crashes.classifier else "seem to fail by chance"
        warnings.append(
            f"{len(crashes.failed)} of {len(fit.supports[model].z)} runs of {model} failed."
            f" Its runs {cause}, and the interval allows for that."
        )
    if sum(found.undecidable) > _WORTH_SAYING * max(found.pf, NEGLIGIBLE):
        remedies = ["let the runs go on for longer"] * any(
            r.data.side.any() for r in fit.responses.values()
        )
        remedies += ["mend the failed runs and use `campaign retry`"] * bool(fit.crashes)
        remedy = ", or ".join(remedies) or "truncate the variables to where the models give a value"
        warnings.append(
            f"A probability of {min(sum(found.undecidable), 1):.2g} lies where runs fail, end too"
            " early or give no value. More runs cannot decide it, and the interval holds both"
            f" outcomes. To decide it, {remedy}."
        )
    for name, response in fit.responses.items():
        runs = len(response.data.y)
        if response.random:
            warnings.append(
                f"pf includes the run-to-run scatter of {name}. Its {runs} runs cannot see an"
                f" outcome rarer than about 3 in {runs}, such as a jam."
            )
        if response.jump and converged and (place := _place(fit, response, found)):
            variable, value, _ = place
            warnings.append(f"{name} jumps, near {variable} = {value:.3g}. pf allows for that.")
        if response.columns and not response.surrogate:
            same = "censored" if response.data.side.all() else "the same"
            warnings.append(
                f"{name} was {same} in all {runs} runs, and is taken to be so everywhere."
            )
    return warnings


def _split(fit: FittedLimitState, name: str, found: Assessment) -> str:
    response = fit.responses[name]
    if not (place := _place(fit, response, found)):
        return f"{name} differs sharply between discrete values. Make a scenario of each."
    variable, value, below = place
    columns = response.jump.boundary.members[0].columns if response.jump else ()
    others = [response.space.names[i] for i in columns if response.space.names[i] != variable]
    moves = f", at a place that moves with {' and '.join(others)}" if others else ""
    return (
        f"{name} {'jumps' if response.jump else 'has a jump or a kink'} near {variable} ="
        f" {value:.3g}{moves}. Split the study there: run it with upper = {value:.3g} and with"
        f" lower = {value:.3g} on {variable}, and weigh the two pf by {below:.3g} and"
        f" {1 - below:.3g}. Or let the model give each side, and what switches between them, as"
        " responses of their own, and join them with where() or min() in the limit state."
    )


def _place(
    fit: FittedLimitState, response: Response, found: Assessment
) -> tuple[str, float, float] | None:
    """The input along which it bends most near the failures, where, and the share below."""
    points = found.doubtful.z[
        np.argsort(-found.doubtful.weights)[::8][:16], : len(fit.problem.space.names)
    ]
    points = points if len(points) else np.zeros((1, len(fit.problem.space.names)))
    bends = []
    for column in sorted(set(response.columns) - set(fit.space.discrete)):
        z = np.repeat(points, len(_SCAN), axis=0)
        z[:, column] = np.tile(_SCAN, len(points))
        if response.jump:
            values = 1.0 * response.jump.boundary.beyond(response.own(z))
        else:
            values = response.mean(z).clip(response.data.y.min(), response.data.y.max())
        bend = np.abs(np.diff(values.reshape(len(points), -1), 2, axis=1)) * np.exp(
            -(_SCAN[1:-1] ** 2) / 8
        )
        places = _SCAN[1:-1][bend.argmax(axis=1)][bend.max(axis=1) >= bend.max() / 10]
        bends.append((bend.max(axis=1).mean(), column, np.sort(places)[len(places) // 2]))
    size, column, score = max(bends, default=(0, 0, 0))
    if not size:
        return None
    name = fit.space.names[column]
    return name, float(fit.space.marginals[name].to_x(np.array([score]))[0]), float(ndtr(score))
