"""Rare outcomes of a solver that scatters, such as a jam: those seldom seen, and those unseen."""

import numpy as np
from scipy.special import gammaincinv

from campaign.reliability.kriging.limit_state import FittedLimitState
from campaign.reliability.sensitivity import normal_scores

_STANDS_OUT = 5.0
"""Times the sd of the bulk of the residuals. Normal scatter never goes so far."""
_POINTS = 2048


def if_shifted(fit: FittedLimitState, name: str, shifts: list[float]) -> float:
    """The highest pf, were a response off by one of these in every fire."""
    z = fit.space.correlate(normal_scores(_POINTS, len(fit.space.names), 0))
    g, centre = fit.limit_state(z), fit.predict(z)
    return max(float(np.mean(~(g(centre | {name: centre[name] + s}) > 0))) for s in shifts)


def unseen(fit: FittedLimitState, name: str) -> float:
    """The pf in an outcome that no run has had, imagined as far off as a jam is."""
    usual, sd = fit.responses[name].spread
    shift = max(4 * float(np.hypot(sd, fit.responses[name].noise(usual))), abs(usual) / 2)
    return if_shifted(fit, name, [-shift, shift])


def seldom_seen(fit: FittedLimitState, pf: float) -> float:
    """What pf may gain if the runs that stand out are commoner than they were.

    They are taken in the response's own unit, since a warp can make light of one or two.
    """
    gain = 0.0
    for name, response in fit.modelled.items():
        if not (response.random and response.surrogate):
            continue
        best, data = response.surrogate.members[0], response.surrogate.data
        exact = data.side == 0
        errors = (data.y - best.warp.back(best.process.left_out()[0]))[exact]
        scores, worth = (each[exact] for each in response.surrogate.residuals)
        far = (np.abs(scores) > _STANDS_OUT * np.median(np.abs(scores)) / 0.675) & (worth > 0.5)
        if count := int(far.sum()):
            more = float(gammaincinv(count + 1, 0.975) - count) / len(errors)
            shifts = np.quantile(errors[far], [0.25, 0.75]).tolist()
            gain += more * max(if_shifted(fit, name, shifts) - pf, 0)
    return gain
