"""A response's surrogate: the likeliest few of several Gaussian processes, each with a warp."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy.optimize import minimize

from campaign.reliability.gaussian_process import Kernel, Process, condition
from campaign.reliability.space import Array

FAMILIES = ("gaussian", "matern52", "matern32")
WARPS = ("none", "asinh", "ceiling", "floor")
_MEMBERS = 3
_TEMPER = 2.0
"""Divides the log posteriors: tuned hyperparameters overstate the gap between two forms."""
_TUNING_RUNS = 200
# Mean, standard deviation, least and most of each logarithm: a length, the stationary, linear
# and quadratic terms, the noise, and the warp's parameter.
_PRIORS = np.array(
    [
        [1.6, 1.2, -2.0, 6.0],
        [-0.7, 1.5, -6.0, 4.0],
        [-1.0, 1.5, -7.0, 2.0],
        [-1.0, 2.0, -7.0, 4.0],
        [-7.0, 3.0, -11.0, 0.0],
        [-1.0, 1.5, -12.0, 3.0],
    ]
)


@dataclass(frozen=True)
class Observations:
    """One response of the runs that gave any."""

    x: Array
    y: Array
    side: Array
    """0 where `y` is the value, +1 where the value is above it, and -1 where below."""

    def take(self, rows: Any) -> "Observations":
        return Observations(self.x[rows], self.y[rows], self.side[rows])

    @cached_property
    def digest(self) -> str:
        data = np.column_stack([self.x, self.y, self.side]).tobytes()
        return hashlib.sha256(data).hexdigest()[:16]


@dataclass(frozen=True)
class Warp:
    """`t = (asinh((y - centre) / scale) - mean) / sd`: linear near the centre, a logarithm far off."""

    centre: float
    scale: float
    mean: float
    sd: float

    @classmethod
    def of(cls, kind: str, parameter: float, y: Array) -> "Warp":
        """The warp of this kind that gives `y` zero mean and unit variance."""
        low, high = y.min(), y.max()
        reach = (high - low) * np.exp(parameter)
        if kind == "none":
            centre, scale = (low + high) / 2, 1e6 * (high - low)
        elif kind == "asinh":
            sizes = np.sort(np.abs(y[y != 0]))
            least = 0.05 * sizes[0] if low * high > 0 else 0.5 * sizes[len(sizes) // 4]
            centre, scale = 0.0, least + sizes[len(sizes) // 2] * np.exp(parameter)
        else:
            reach += 0.003 * (high - low)
            centre, scale = high + reach if kind == "ceiling" else low - reach, reach / 4
        t = np.arcsinh((y - centre) / scale)
        return cls(centre, scale, t.mean(), t.std())

    def forward(self, y: Array) -> Array:
        return (np.arcsinh((y - self.centre) / self.scale) - self.mean) / self.sd

    def back(self, t: Array) -> Array:
        return self.centre + self.scale * np.sinh(np.clip(t * self.sd + self.mean, -50, 50))

    def stretch(self, y: Array) -> Array:
        """dy/dt."""
        return self.sd * np.hypot(y - self.centre, self.scale)


@dataclass(frozen=True)
class Member:
    warp: Warp
    process: Process
    score: float
    """The log posterior of its form and hyperparameters."""


@dataclass(frozen=True)
class Surrogate:
    data: Observations
    members: tuple[Member, ...]
    """The likeliest first."""
    weights: Array
    surprise: float
    """At least 1: the newest runs' errors, as a multiple of those that were expected."""

    def mean(self, x: Array) -> Array:
        best = self.members[0]
        return best.warp.back(best.process.mean(x))

    def band(self, x: Array, width: float) -> tuple[Array, Array, Array]:
        """The prediction, and the least and most that any member finds within `width` sd."""
        bands = []
        for member in self.members:
            mean, sd = member.process.predict(x)
            bands.append(member.warp.back(mean + np.outer([0, -1, 1], width * self.surprise * sd)))
        stacked = np.array(bands)
        return stacked[0, 0], stacked[:, 1].min(axis=0), stacked[:, 2].max(axis=0)


def fit(data: Observations, saved: dict[str, Any]) -> tuple[Surrogate, dict[str, Any]]:
    """The surrogate, and JSON to start the next fit from. The values must not all be equal."""
    if saved.get("inputs") != data.x.shape[1]:
        saved = {}
    if saved.get("digest") != data.digest:
        saved = _retuned(data, saved)
    scores = saved["scores"]
    forms = sorted(scores, key=lambda form: (-scores[form], form))[:_MEMBERS]
    weights = np.exp([(scores[form] - scores[forms[0]]) / _TEMPER for form in forms])
    weights = weights[weights > 0.05]
    members = tuple(_member(f, np.array(saved["logs"][f]), data) for f in forms[: len(weights)])
    return Surrogate(data, members, weights / weights.sum(), saved["surprise"]), saved


def _retuned(data: Observations, saved: dict[str, Any]) -> dict[str, Any]:
    count, inputs = data.x.shape
    subset = data.take(np.unique(np.linspace(0, count - 1, _TUNING_RUNS).round().astype(int)))
    old_scores = saved.get("scores", {})
    best = max(sorted(old_scores), key=old_scores.__getitem__, default=None)
    fits = saved.get("fits", 0)
    logs, scores = {}, {}
    for index, (family, warp) in enumerate(product(FAMILIES, WARPS)):
        form = f"{family} {warp}"
        start = np.array(saved["logs"][form]) if best else _priors(inputs)[0]
        starts = [start]
        if best and form == best:
            starts.append(_fresh_start(inputs, fits))
        elif best and old_scores[form] < old_scores[best] - 10:
            # Forms that are far behind take turns, and start from what the best has learnt.
            starts = [] if (index + fits) % 4 else [np.append(saved["logs"][best][:-1], start[-1])]
        options = [_tune(form, start, subset) for start in starts] or [start]
        found = [_member(form, option, subset).score for option in options]
        logs[form], scores[form] = options[int(np.argmax(found))].tolist(), max(found)
    return {
        "inputs": inputs,
        "count": count,
        "digest": data.digest,
        "fits": fits + 1,
        "logs": logs,
        "scores": scores,
        "surprise": _surprise(best, saved, data) if best else 1.0,
    }


def _surprise(form: str, saved: dict[str, Any], data: Observations) -> float:
    """Add the new runs to the last fit's factorisation, which gives their prediction errors."""
    old, new = data.take(slice(saved["count"])), data.take(slice(saved["count"], None))
    new = new.take(new.side == 0)
    if old.digest != saved["digest"] or not len(new.y):
        return 1.0
    member = _member(form, np.array(saved["logs"][form]), old)
    errors = member.process.extended(new.x, member.warp.forward(new.y)).innovations[len(old.y) :]
    return float(np.sqrt(max(1.0, (4 + np.minimum(errors**2, 16).sum()) / (4 + len(errors)))))


def _priors(inputs: int) -> Array:
    priors = _PRIORS[[0] * inputs + [1, 2, 3, 4, 5]].T.copy()
    priors[0, :inputs] += np.log(inputs / 2) / 2
    return priors


def _fresh_start(inputs: int, turn: int) -> Array:
    """By turns smooth, wavy and noisy, since each is an optimum of its own."""
    start = _priors(inputs)[0]
    if turn % 3 == 1:
        start[:inputs] -= 2.5
    if turn % 3 == 2:
        start[-2] = -3.0
    return start


def _member(form: str, logs: Array, data: Observations) -> Member:
    family, kind = form.split()
    warp = Warp.of(kind, logs[-1], data.y)
    process, score = condition(Kernel(family, logs[:-1]), data.x, warp.forward(data.y), data.side)
    mean, sd, _, _ = _priors(data.x.shape[1])
    score -= np.log(warp.stretch(data.y[data.side == 0])).sum()
    score -= (((logs - mean) / sd) ** 2).sum() / 2 + (kind != "none")
    return Member(warp, process, float(score) if np.isfinite(score) else -1e30)


def _tune(form: str, logs: Array, data: Observations) -> Array:
    """The hyperparameters of greatest posterior density, from `logs` uphill."""
    family, kind = form.split()
    mean, sd, least, most = _priors(data.x.shape[1])
    exact = data.side == 0

    def warped(parameter: float) -> tuple[Array, float]:
        warp = Warp.of(kind, parameter, data.y)
        return warp.forward(np.where(exact, data.y, stand_ins)), np.log(
            warp.stretch(data.y[exact])
        ).sum()

    def misfit(logs: Array) -> tuple[float, Array]:
        t, cost = warped(logs[-1]) if free else fixed
        value, gradient, by_value = Kernel(family, logs[:-1]).misfit(data.x, t, extra)
        by_warp = 0.0
        if free:
            t_next, cost_next = warped(logs[-1] + 1e-6)
            by_warp = (by_value @ (t_next - t) + cost_next - cost) / 1e-6
        scores = (logs - mean) / sd
        return value + cost + scores @ scores / 2, np.append(gradient, by_warp) + scores / sd

    free = kind != "none"
    stand_ins, extra = data.y, np.zeros(len(data.y))
    for _ in range(1 if exact.all() else 2):
        if not exact.all():
            member = _member(form, logs, data)
            stand_ins, extra = member.warp.back(member.process.y), member.process.extra
        fixed = warped(logs[-1])
        logs = minimize(
            misfit,
            logs,
            jac=True,
            method="L-BFGS-B",
            bounds=list(zip(least, most, strict=True)),
            options={"maxfun": 40, "ftol": 2e-4, "gtol": 0.1},
        ).x
    return logs
