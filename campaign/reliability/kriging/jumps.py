"""A response that jumps: one smooth surrogate for both sides, and the boundary between them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from campaign.reliability.kriging import surrogate
from campaign.reliability.kriging.boundary import Boundary
from campaign.reliability.kriging.gaussian_process import Kernel, Process
from campaign.reliability.kriging.observations import Observations
from campaign.reliability.kriging.shapes import Sides
from campaign.reliability.kriging.surrogate import Surrogate
from campaign.reliability.kriging.warps import Basis
from campaign.reliability.space import Array

_SPARE_RUNS = 7
"""Values beyond one an input. Any fewer can be split so that both sides look smooth."""
_MISFIT = 0.04
"""The largest leave-one-out error, in the response's sd, below which no jump is looked for."""
_LEFT_OVER = 0.2
"""The share of a stiff fit's misfit that a jump may leave. Halving plain noise leaves more."""
_BETTER = 4.0
"""The log odds by which a jump must beat the smooth fit, since it was picked from many."""
_BENEFIT = 7.0
"""The log odds by which chance must beat a boundary, for the jump to be taken as scatter. One run
in a stretch looks like chance, until more have been made around it."""


@dataclass(frozen=True)
class Jump:
    boundary: Boundary
    smooth: Surrogate
    """Its last input is the side, unless all runs beyond the boundary are censored."""
    bound: float | None = None
    """Then, the weakest of their bounds."""

    def inputs(self, z: Array, beyond: Sides) -> Array:
        return z if self.bound is not None else _with_side(z, beyond)

    def values(self, smooth: Array, beyond: Sides) -> Array:
        return smooth if self.bound is None else np.where(beyond, self.bound, smooth)


def fit(
    plain: Surrogate, bases: list[Basis], saved: dict[str, Any]
) -> tuple[Jump | None, dict[str, Any]]:
    """The jump, if the runs are far likelier with one, and JSON to start the next fit from."""
    data, best, least = plain.data, None, plain.members[0].score + _BETTER
    exact = data.take(data.side == 0)
    if len(exact.y) < data.z.shape[1] + 3 or exact.flat or plain.misfit < _MISFIT:
        return None, {}
    fits = dict(saved)
    for kind, beyond in _splits(data, bases):
        if kind == "censored":
            smooth, fits[kind] = surrogate.fit(exact, bases, saved.get(kind, {}))
            bound, near = float(data.side[beyond][0] * (data.side * data.y)[beyond].min()), data.z
        else:
            smooth, fits[kind], beyond = _sided(data, beyond, bases, saved.get(kind, {}))
            bound, near = None, _with_side(data.z, np.full(len(beyond), False))
        # A bound that the near side keeps too says nothing of the boundary.
        telling = (data.side == 0) | (data.side * (smooth.mean(near) - data.y) < 0)
        if smooth.members[0].score < least or len(set(beyond[telling])) < 2:
            continue
        boundary = Boundary.fit(data.z[telling], beyond[telling], bases)
        if not boundary or boundary.evidence + _BENEFIT < boundary.by_chance:
            continue
        if (score := smooth.members[0].score + boundary.evidence) > least:
            best, least = Jump(boundary, smooth, bound), score
    return best, fits


def _with_side(z: Array, beyond: Sides) -> Array:
    return np.column_stack([z, np.where(beyond, 1.0, -1.0)])


def _splits(data: Observations, bases: list[Basis]) -> Iterator[tuple[str, Sides]]:
    exact = data.side == 0
    one_way = len(set(data.side[~exact])) < 2
    if one_way and not exact.all():
        yield "censored", ~exact
    if one_way and exact.sum() >= data.z.shape[1] + _SPARE_RUNS:
        higher = _higher(data.take(exact), bases)
        if higher is not None:
            beyond = ~exact
            beyond[exact] = higher != (data.side < 0).any()
            yield "step", beyond


def _higher(data: Observations, bases: list[Basis]) -> Sides | None:
    """The runs that lie above the others by one step, if a stiff fit is far better for it."""
    (count, inputs), y, found = bases[0](data.z).shape, data.y, []
    kernel = Kernel("gaussian", np.log([6 * np.sqrt(inputs)] * inputs + [0.3, 1.0, 1.0, 0.03]))
    scales = [(y, 0.0)] + ([(np.log(y), np.log(y).sum())] if y.min() > 0 else [])
    for basis in bases:
        process = Process.fit(kernel, basis(data.z), y)
        precision = process.whitener.T @ process.whitener
        for values, stretch in scales:
            t = values - values.mean()
            sides, left = _best_step(precision, t, data.z)
            cost = count / 2 * np.log(left) + stretch + np.log(process.factor.diagonal()).sum()
            found.append((cost, left / (t @ precision @ t), sides))
    _, left_over, sides = min(found, key=lambda each: each[0])
    return sides if left_over < _LEFT_OVER and 0 < sides.sum() < count else None


def _best_step(precision: Array, t: Array, z: Array) -> tuple[Sides, float]:
    """From many first guesses at once, moves the run across that lowers the misfit most."""
    pull, own = precision @ t, precision.diagonal()
    ranks = np.column_stack([pull / own, t, z]).argsort(axis=0).argsort(axis=0).T
    cuts = np.unique(np.linspace(1, len(t) - 1, 7).round())
    sides = (ranks[:, None] >= cuts[:, None]).reshape(-1, len(t)).astype(float)
    rows = np.arange(len(sides))
    for _ in range(len(t)):
        product, move = sides @ precision, 1 - 2 * sides
        along, size = sides @ pull, (product * sides).sum(axis=1) + 1e-9
        gains = (along[:, None] + move * pull) ** 2 / (size[:, None] + 2 * move * product + own)
        best = gains.argmax(axis=1)
        better = gains[rows, best] > along**2 / size * (1 + 1e-9)
        if not better.any():
            break
        sides[rows, best] += move[rows, best] * better
    row, whole = (along**2 / size).argmax(), float(t @ pull)
    return (sides[row] > 0) == (along[row] > 0), max(
        whole - along[row] ** 2 / size[row], 1e-9 * whole
    )


def _sided(
    data: Observations, beyond: Sides, bases: list[Basis], saved: dict[str, Any]
) -> tuple[Surrogate, dict[str, Any], Sides]:
    """The surrogate of both sides. A run changes sides if the others foresee it better there."""
    for last in (False, False, True):
        smooth, saved = surrogate.fit(replace(data, z=_with_side(data.z, beyond)), bases, saved)
        member, process = smooth.members[0], smooth.members[0].process
        across = process.kernel(member.basis(_with_side(data.z, ~beyond)), process.x)
        precision = process.whitener.T @ process.whitener
        error = process.weights / precision.diagonal()
        other = process.y - across @ process.weights + (across * precision).sum(axis=1) * error
        wrong = (np.abs(other) < np.abs(error) / 2) & (data.side == 0)
        if last or not wrong.any() or len(set(beyond ^ wrong)) < 2:
            break
        beyond = beyond ^ wrong
    return smooth, saved, beyond
