"""Variables with a continuous distribution."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    Field,
    PrivateAttr,
    SerializerFunctionWrapHandler,
    ValidationInfo,
    WithJsonSchema,
    model_serializer,
    model_validator,
)
from scipy import optimize, special, stats

from campaign.reliability.space import Marginal
from campaign.study.variable import Real, Variable
from workers.inputs import units
from workers.inputs.errors import InputError, at
from workers.inputs.observations import Observations, read_observations
from workers.inputs.settings import File, Origin, in_unit

Positive = Annotated[float, Field(strict=True, gt=0)]
_OR_TEXT = WithJsonSchema({"type": ["number", "string"]})
Amount = Annotated[Real, _OR_TEXT]
PositiveAmount = Annotated[Positive, _OR_TEXT]
_AMOUNTS = ("mean", "mode", "lower", "upper", "sd", "scale")


class Continuous(Variable):
    """An uncertain input. `mean` and `sd` describe it before truncation."""

    lower: Amount | None = None
    """Truncates it from below."""
    upper: Amount | None = None
    """Truncates it from above."""

    def parent(self) -> Any:
        """The distribution before truncation."""
        raise NotImplementedError

    def marginal(self) -> Marginal:
        lower = -math.inf if self.lower is None else self.lower
        return Marginal(self.parent(), lower, math.inf if self.upper is None else self.upper)

    @model_validator(mode="before")
    @classmethod
    def _in_its_unit(cls, table: Any) -> Any:
        """A parameter may be an amount, such as `"2 min"`."""
        if not isinstance(table, Mapping):
            return table
        amounts = {k: found for k in _AMOUNTS if (found := units.split_amount(table.get(k)))}
        table = dict(table)
        for key, (_, unit) in amounts.items():
            with at(key):
                if not table.get("unit"):
                    raise InputError(f'"{table[key]}" has a unit, so add unit = "{unit}"')
                table[key] = in_unit(str(table["unit"]), table[key], key in ("sd", "scale"))
        return table

    @model_validator(mode="after")
    def _is_a_distribution(self, info: ValidationInfo) -> Self:
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise InputError(f"lower ({self.lower:g}) must be below upper ({self.upper:g})")
        try:
            with np.errstate(all="ignore"):
                marginal = self.marginal()
                if marginal.mass < 1e-9:
                    raise InputError("lower and upper cut off all of the distribution")
                spread = np.diff(marginal.to_x(np.array([-1.0, 1.0])))[0]
        except ArithmeticError:
            spread = math.nan
        if not 0 < spread < math.inf:
            raise InputError("these parameters give no usable distribution")
        return self

    def _either(self, *forms: tuple[str, ...]) -> list[float]:
        """The values of the one form of parameters that was given."""
        given = {key for form in forms for key in form if getattr(self, key) is not None}
        for form in forms:
            if given == set(form):
                return [getattr(self, key) for key in form]
        raise InputError("give " + ", or ".join(" and ".join(form) for form in forms))


class Normal(Continuous):
    mean: Amount
    sd: PositiveAmount

    def parent(self) -> Any:
        return stats.norm(self.mean, self.sd)


class Lognormal(Continuous):
    mean: PositiveAmount | None = None
    sd: PositiveAmount | None = None
    log_mean: Real | None = None
    """Mean of the natural logarithm."""
    log_sd: Positive | None = None

    def parent(self) -> Any:
        centre, spread = self._either(("mean", "sd"), ("log_mean", "log_sd"))
        if self.mean is not None:
            return lognormal(centre, spread)
        return stats.lognorm(spread, scale=math.exp(centre))


def lognormal(mean: float, sd: float) -> Any:
    spread = math.sqrt(math.log1p((sd / mean) ** 2))
    return stats.lognorm(spread, scale=math.exp(math.log(mean) - spread**2 / 2))


class Gumbel(Continuous):
    """Of largest values."""

    mean: Amount
    sd: PositiveAmount

    def parent(self) -> Any:
        scale = self.sd * math.sqrt(6) / math.pi
        return stats.gumbel_r(self.mean - np.euler_gamma * scale, scale)


class Uniform(Continuous):
    lower: Amount
    upper: Amount

    def parent(self) -> Any:
        return stats.uniform(self.lower, self.upper - self.lower)


class Triangular(Continuous):
    lower: Amount
    mode: Amount
    upper: Amount

    def parent(self) -> Any:
        if not self.lower <= self.mode <= self.upper:
            raise InputError("mode must lie between lower and upper")
        width = self.upper - self.lower
        return stats.triang((self.mode - self.lower) / width, self.lower, width)


class Beta(Continuous):
    """Stretched from `lower` to `upper`."""

    lower: Amount = 0.0
    upper: Amount = 1.0
    mean: Amount | None = None
    sd: PositiveAmount | None = None
    alpha: Positive | None = None
    beta: Positive | None = None

    def parent(self) -> Any:
        a, b = self._either(("mean", "sd"), ("alpha", "beta"))
        width = self.upper - self.lower
        if self.mean is not None:
            mean, sd = (a - self.lower) / width, b / width
            total = mean * (1 - mean) / sd**2 - 1
            if total <= 0:
                raise InputError(
                    "no beta distribution between lower and upper has this mean and sd"
                )
            a, b = mean * total, (1 - mean) * total
        return stats.beta(a, b, self.lower, width)


class _ShapeAndScale(Continuous):
    mean: PositiveAmount | None = None
    sd: PositiveAmount | None = None
    shape: Positive | None = None
    scale: PositiveAmount | None = None


class Gamma(_ShapeAndScale):
    def parent(self) -> Any:
        a, b = self._either(("mean", "sd"), ("shape", "scale"))
        shape, scale = (a, b) if self.mean is None else ((a / b) ** 2, b**2 / a)
        return stats.gamma(shape, scale=scale)


class Weibull(_ShapeAndScale):
    def parent(self) -> Any:
        a, b = self._either(("mean", "sd"), ("shape", "scale"))
        if self.mean is None:
            return stats.weibull_min(a, scale=b)

        def excess(k: float) -> float:
            ratio = special.gammaln(1 + 2 / k) - 2 * special.gammaln(1 + 1 / k)
            return ratio - math.log1p((b / a) ** 2)

        if not excess(0.02) > 0 > excess(1e5):
            raise InputError("no Weibull distribution has this mean and sd")
        shape = optimize.brentq(excess, 0.02, 1e5)
        return stats.weibull_min(shape, scale=a / special.gamma(1 + 1 / shape))


class Empirical(Continuous):
    """The values of a table's column, made continuous. It never leaves their range."""

    file: File
    """CSV or .xlsx."""
    column: str | None = None
    """Needed if the file has more than one."""
    sheet: str | None = None
    """Needed if more than one sheet has that column."""
    _observed: Observations = PrivateAttr()

    def model_post_init(self, origin: Origin | None, /) -> None:
        convert = not (origin and origin.excused)
        with at(self.file.path):
            self._observed = read_observations(
                self.file.data, self.column, self.unit, self.sheet, convert=convert
            )

    @property
    def observed(self) -> Observations:
        return self._observed

    @property
    def stated_unit(self) -> str:
        return self._observed.unit

    @property
    def warnings(self) -> list[str]:
        found = self._observed.values
        counts = np.ptp(found) <= 5 and not (found % 1).any()
        if not (counts and (len(found) >= 2 * len(set(found)) or set(found) <= {0, 1})):
            return self._observed.warnings
        return [
            *self._observed.warnings,
            "its few whole numbers are spread over the stretches between them, so no draw equals"
            ' one. For a count, use distribution = "discrete", and for a yes or no, "bernoulli".',
        ]

    @model_serializer(mode="wrap")
    def _with_conversion(self, dump: SerializerFunctionWrapHandler) -> Any:
        """So that no result is kept from a release that did not convert."""
        source = self._observed.converted_from
        return dump(self) | ({"converted_from": source} if source else {})

    def parent(self) -> Any:
        edges, counts = np.unique(self._observed.values, return_counts=True)
        if len(edges) < 2:
            raise InputError(f"{self.file.path}: the column needs at least two different values")
        # Each value is spread evenly over the stretch that is nearer to it than to any other.
        edges = np.concatenate([edges[:1], (edges[1:] + edges[:-1]) / 2, edges[-1:]])
        return stats.rv_histogram((counts, edges), density=False).freeze()

    def record(self) -> dict[str, Any]:
        """What was read, as the results give it."""
        found = self._observed
        return {
            "file": self.file.path,
            "column": found.column,
            "count": len(found.values),
            "min": float(found.values.min()),
            "max": float(found.values.max()),
            "unit": found.unit,
            "converted_from": found.converted_from or None,
        }
