"""What the finished runs say of the limit state, at any point."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from campaign.reliability.kriging import surrogate, warps
from campaign.reliability.kriging.crashes import Crashes
from campaign.reliability.kriging.surrogate import Observations, Surrogate
from campaign.reliability.problem import Problem, Supports, outcomes
from campaign.reliability.space import Array

WIDTH = 2.0
"""Standard deviations by which the responses are moved, to see how sure the sign of g is."""


@dataclass(frozen=True)
class Response:
    model: str
    columns: list[int]
    """Its model's inputs, among all."""
    data: Observations
    surrogate: Surrogate | None
    """None if the runs all gave one value or bound, or if there are no inputs."""
    floor: float
    ceiling: float
    """No run has measured it beyond these, and censoring says that none can."""

    def mean(self, z: Array) -> Array:
        if self.surrogate is None:
            return np.full(len(z), self.data.y.mean())
        return self.surrogate.mean(z[:, self.columns])

    def band(self, z: Array, width: float) -> tuple[Array, Array, Array]:
        if self.surrogate is None:
            value = self.mean(z)
            return value, value, value
        return self.surrogate.band(z[:, self.columns], width)


@dataclass(frozen=True)
class Prediction:
    """The limit state at some points."""

    g: Array
    sureness: Array
    """About how many standard deviations of the surrogates g is from zero."""
    undecidable: NDArray[np.bool_]
    """Where no run could tell its sign."""
    scattered: Array
    """The share of two draws of the solvers' noise with which it fails."""

    @property
    def fails(self) -> NDArray[np.bool_]:
        return ~(self.g > 0)


@dataclass(frozen=True)
class FittedLimitState:
    problem: Problem
    responses: Mapping[str, Response]
    crashes: Mapping[str, Crashes]

    @property
    def surrogates(self) -> dict[str, Surrogate]:
        return {name: r.surrogate for name, r in self.responses.items() if r.surrogate}

    def predict(self, z: Array) -> dict[str, Array]:
        return {name: response.mean(z) for name, response in self.responses.items()}

    def g(self, u: Array) -> Array:
        z = self.problem.space.correlate(u)
        return self.limit_state(z)(self.predict(z))

    def limit_state(self, z: Array) -> Callable[[Mapping[str, Array]], Array]:
        with np.errstate(all="ignore"):
            g = self.problem.limit_state(z)

        def quiet(responses: Mapping[str, Array]) -> Array:
            with np.errstate(all="ignore"):
                return np.broadcast_to(np.asarray(g(responses), dtype=float), len(z))

        return quiet

    def judge(self, u: Array) -> Prediction:
        z = self.problem.space.correlate(u)
        g = self.limit_state(z)
        bands = {name: response.band(z, WIDTH) for name, response in self.responses.items()}
        centre = {name: band[0] for name, band in bands.items()}
        value = g(centre)
        reach = np.zeros(len(u))
        with np.errstate(all="ignore"):
            for corner in _corners(len(bands)):
                moved = g({name: bands[name][k] for name, k in zip(bands, corner, strict=True)})
                reach = np.fmax(reach, np.where(value > 0, value - moved, moved - value))
            sureness = np.nan_to_num(WIDTH * np.abs(value) / reach, nan=1e9, posinf=1e9)
        rng, fitted = np.random.default_rng(0), self.surrogates
        noise = {name: rng.standard_normal(len(u)) for name in fitted}
        noisy = [
            g(centre | {n: s.with_noise(centre[n], sign * noise[n]) for n, s in fitted.items()})
            for sign in (-1, 1)
        ]
        undecidable = np.isnan(value) | self._undecidable(z, g, centre)
        return Prediction(value, sureness, undecidable, 1 - np.mean(np.greater(noisy, 0), axis=0))

    def _undecidable(
        self, z: Array, g: Callable[[Mapping[str, Array]], Array], centre: Mapping[str, Array]
    ) -> NDArray[np.bool_]:
        """Where the sign rests on a value beyond the censoring, or on a run that would fail."""
        low, high = dict(centre), dict(centre)
        for name, response in self.responses.items():
            above, below = centre[name] >= response.ceiling, centre[name] <= response.floor
            low[name] = np.where(below, -np.inf, np.minimum(centre[name], response.ceiling))
            high[name] = np.where(above, np.inf, np.maximum(centre[name], response.floor))
        may_fail, may_hold = outcomes(g, low, high)
        undecidable = may_fail & may_hold
        for name, crashes in self.crashes.items():
            undecidable |= crashes.region(z[:, self.columns(name)])
        return undecidable

    def columns(self, model: str) -> list[int]:
        return self.problem.space.columns(self.problem.models[model].inputs)


def observations(supports: Supports, response: str) -> Observations:
    """The runs that say anything of a response. An infinite value is beyond all finite ones."""
    low, high = supports.low[response], supports.high[response]
    side = np.isposinf(high).astype(float) - np.isneginf(low)
    y = np.where(side > 0, low, np.where(side < 0, high, low))
    usable = ~supports.failed & ~np.isnan(low) & ~np.isnan(high) & (np.isfinite(y) | (side != 0))
    between = usable & (side == 0)
    y[between] += (high[between] - low[between]) / 2
    finite = y[usable & np.isfinite(y)]
    y = np.clip(y, finite.min(), finite.max()) if len(finite) else np.sign(y) * 1e100
    if usable.any() and abs(side[usable].mean()) == 1:  # Bounds alone say only the weakest of them.
        y[:] = y[usable][np.argmin((side * y)[usable])]
    return Observations(supports.z, y, side, np.arange(len(y))).take(usable)


def form(
    problem: Problem,
    data: Mapping[str, Observations],
    crashes: Mapping[str, Crashes],
    saved: Mapping[str, Any],
) -> tuple[FittedLimitState, dict[str, Any]]:
    """Fit each response's surrogate, starting from the `saved` fits. Also gives the new ones."""
    responses, fits = {}, {}
    for model, costly in problem.models.items():
        bases = warps.bases(problem.space.subspace(costly.inputs)) if costly.inputs else []
        for name in costly.responses:
            own, fitted = data[name], None
            if costly.inputs and not own.flat:
                fitted, fits[name] = surrogate.fit(own, bases, saved.get(name, {}))
                if model in crashes:  # The runs that failed may have differed from the others.
                    fitted = replace(fitted, doubt=fitted.doubt * (1 + crashes[model].share))
            floor = own.y.min() if (own.side < 0).any() else -np.inf
            ceiling = own.y.max() if (own.side > 0).any() else np.inf
            columns = problem.space.columns(costly.inputs)
            responses[name] = Response(model, columns, own, fitted, floor, ceiling)
    return FittedLimitState(problem, responses, crashes), fits


def _corners(count: int) -> list[Any]:
    """Ways to put each response at the low (1) or the high (2) end of its band."""
    if count <= 5:
        return list(product((1, 2), repeat=count)) if count else []
    drawn = np.random.default_rng(count).integers(1, 3, (15, count))
    return [[1] * count, [2] * count, *drawn, *(3 - drawn)]
