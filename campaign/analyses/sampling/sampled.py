"""What the analyses that run a whole sample at once share: its design, runs and statistics."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator
from scipy import stats

from campaign.analyses.base import Analysis
from campaign.analyses.evidence import Evidence
from campaign.reliability import samples
from campaign.reliability.empirical import Sample, partial_effects, share_interval
from campaign.study.model import Points, count_of
from campaign.study.study import Json, Study
from workers.inputs import limits
from workers.inputs.errors import InputError, at, unknown
from workers.inputs.expressions import SERIES_FUNCTIONS
from workers.inputs.settings import Settings
from workers.solver import VALIDITY

Real = Annotated[float, Field(strict=True)]
Share = Annotated[float, Field(strict=True, gt=0, lt=1)]
FRACTILES = (0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975)
_CURVE_POINTS = 400


class Tolerance(Settings):
    """A one-sided tolerance limit, which sets the number of runs."""

    coverage: Share
    """The fractile that the extreme run is to lie beyond."""
    confidence: Share
    """The probability that it does."""


@dataclass(frozen=True)
class Observed:
    """The responses at some points, and how far the runs behind them can be trusted."""

    responses: Mapping[str, Sample]
    record: Json
    """`runs`, `failed` and `outside_validity`, each by model."""
    warnings: list[str]


class Sampled(Analysis):
    responses: list[str] = Field(min_length=1)
    """Responses by name or written out, or expressions over several, such as `aset - rset`."""
    runs: int | None = Field(None, strict=True, ge=1, le=limits.RUNS)
    """The size of the sample."""
    tolerance: Tolerance | None = None
    """Sets the size of the sample, in place of `runs`."""
    design: samples.Design = "latin-hypercube"
    """How the points are drawn."""
    thresholds: dict[str, list[Real] | Real] = Field(default_factory=dict)
    """For a response, the levels, in its unit, whose probability is wanted."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.runs and self.tolerance:
            raise InputError("give runs or tolerance, not both")
        for name in self.thresholds:
            if name not in self.expressions():
                raise InputError(f"thresholds: {unknown('response', name, self.expressions())}")
        return self

    def expressions(self) -> list[str]:
        return list(dict.fromkeys(self.responses))

    def models(self, study: Study) -> set[str]:
        with at("responses"):
            for limit in (asked := study.asked_by(self)):
                limit.check()
            if not self.variables(study):
                raise InputError("they depend on no variable, so there is nothing to sample")
        return {name for limit in asked for name in limit.models}

    def variables(self, study: Study, text: str | None = None) -> list[str]:
        """Those that one response depends on, or any of them does, in the study's order."""
        limits = map(
            study.within(self.scenario).limit_state, [text] if text else self.expressions()
        )
        used = {name for limit in limits for name in limit.inputs}
        return [name for name in study.variables if name in used]

    def size(self, cases: int = 1) -> int:
        """The points in each case."""
        if self.tolerance:
            size = samples.tolerance_size(self.tolerance.coverage, self.tolerance.confidence)
        elif self.runs:
            size = self.runs
        else:
            raise InputError("runs: give runs or tolerance, to set the size of the sample")
        if size * cases > limits.RUNS:
            raise InputError(
                f"runs: {size * cases:,} runs are more than the limit of {limits.RUNS:,}"
            )
        return size

    def observe(self, evidence: Evidence, x: Points) -> Observed:
        study, count = evidence.study, count_of(x)
        read = list(dict.fromkeys(study.read_by(self)))
        models, texts = sorted(self.models(study)), self.expressions()
        flags = [study.response(f"{m}.{VALIDITY}") for m in models if _has_limits(evidence, m)]
        names = list(dict.fromkeys([*texts, *(response.name for response in read + flags)]))
        found = dict(zip(names, evidence.bounds(names, x), strict=True))
        bounds = {response: found[response.name] for response in read + flags}
        responses = {text: Sample(found[text].low, found[text].high) for text in texts}

        record: Json = {"runs": {}, "failed": {}, VALIDITY: {}}
        warnings = []
        for name in models:
            own = [bounds[r].blank for r in read if r.model == name] or [np.full(count, False)]
            blank = np.all(own, axis=0)
            made, failed, unmade = _tally(evidence, name, x, blank)
            record["runs"][name], record["failed"][name] = made, failed
            if failed:
                cause = _cause(evidence, name, x, int(blank.argmax()))
                warnings.append(f"{failed:,} of {made:,} runs of {name} failed.{cause}")
            if unmade:
                why = ": what it takes from other models is not known exactly there"
                why = why if evidence.model(name).takes and evidence.may_run else " yet"
                warnings.append(f"{unmade:,} of {count:,} points have no run of {name}{why}.")
        for flag in flags:
            outside, possibly = np.sum(bounds[flag].low > 0), np.sum(bounds[flag].high > 0)
            interval = [float(end) for end in share_interval(outside, possibly, count)]
            record[VALIDITY][flag.model] = {"share": float(outside / count), "interval": interval}
            if outside:
                warnings.append(
                    f"{outside:,} of {count:,} samples ({100 * outside / count:.3g} %) lie outside"
                    f" the limits of validity of the model {flag.model}. They are included."
                )
        return Observed(responses, record, warnings)

    def unit(self, study: Study, text: str) -> str:
        """Of a response, or of a sum or difference of responses and variables that share one."""
        if text in study.variables:
            return study.variables[text].unit
        study = study.within(self.scenario)
        expression, parts = study.network.split(text)
        if text in study.responses or expression.calls & set(SERIES_FUNCTIONS):
            return study.unit(study.response(text), self.scenario)
        if set("*/<>=") & set(expression.text) or expression.calls - {"min", "max", "abs"}:
            return ""
        units = {study.unit(part, self.scenario) for part in parts.values()}
        units |= {self.unit(study, name) for name in expression.names - set(parts)}
        return units.pop() if len(units) == 1 else ""

    def describe(self, study: Study, text: str, sample: Sample, x: Points) -> Json:
        """A response's statistics. `x` has the sampled inputs."""
        x = {name: x[name] for name in self.variables(study, text) if name in x}
        known = _moments(sample.exact)
        found = dict(known) if len(sample.exact) == sample.size else dict.fromkeys(known, np.nan)
        if len(sample.exact):  # An extreme stands if nothing that is open could pass it.
            found["min"] = known["min"] if sample.low.min() == known["min"] else np.nan
            found["max"] = known["max"] if sample.high.max() == known["max"] else np.nan
        unordered = [name for name in x if study.variables[name].texts]
        numbers = {name: values for name, values in x.items() if name not in unordered}
        table = np.column_stack([np.empty((sample.size, 0)), *numbers.values()])[sample.informative]
        texts, names = [x[name][sample.informative] for name in unordered], [*numbers, *unordered]
        values = np.where(sample.censored, np.nan, sample.low[sample.informative])
        pcc = partial_effects(table, texts, values)
        prcc = partial_effects(stats.rankdata(table, axis=0), texts, sample.ranks())
        return found | {
            "median": sample.quantile(0.5),
            "unit": self.unit(study, text),
            "censored": sample.censored,
            "failed": sample.failed,
            "known": {"count": len(sample.exact), **known},
            "fractiles": [{"share": p, **fractile(sample, p)} for p in FRACTILES],
            "thresholds": [probability(sample, level) for level in self.levels(text)],
            "fits": _fits(sample),
            "pcc": dict(zip(names, pcc.tolist(), strict=True)),
            "prcc": dict(zip(names, prcc.tolist(), strict=True)),
            **({"unordered": unordered} if unordered else {}),
        }

    def levels(self, text: str) -> list[float]:
        return np.atleast_1d(self.thresholds.get(text, [])).astype(float).tolist()

    def arrays(self, study: Study, x: Points, cases: Sequence[Mapping[str, Sample]]) -> xr.Dataset:
        """The samples and their distribution curves. `x` has the cases one after the other."""
        texts = list(cases[0])
        bounds = np.array([[(s.low, s.high) for s in case.values()] for case in cases])
        curves = np.array([[_curve(sample) for sample in case.values()] for case in cases])
        data = {
            name: (("case", "response", along), values[:, :, index])
            for along, values, names in (
                ("sample", bounds, ("low", "high")),
                ("point", curves, ("level", "cdf", "cdf_low", "cdf_high")),
            )
            for index, name in enumerate(names)
        }
        units = [self.unit(study, text) for text in texts]
        arrays = xr.Dataset(data, {"response": texts, "response_unit": ("response", units)})
        for name in ("cdf", "cdf_low", "cdf_high"):
            arrays[name].attrs["units"] = "1"
        texts = [name for name in x if study.variables[name].texts]
        if texts:
            given = [study.variables[name].given(x[name]) for name in texts]
            arrays = arrays.assign_coords(text_input=texts)
            values = np.reshape(given, (len(texts), len(cases), -1))
            arrays["text"] = ("text_input", "case", "sample"), values
        if x := {name: values for name, values in x.items() if name not in texts}:
            shape = len(x), len(cases), -1
            units = [study.variables[name].unit for name in x]
            arrays = arrays.assign_coords(input=list(x), input_unit=("input", units))
            arrays["value"] = ("input", "case", "sample"), np.reshape(list(x.values()), shape)
        return arrays


def fractile(sample: Sample, share: float) -> Json:
    return {"value": sample.quantile(share), "interval": list(sample.quantile_interval(share))}


def probability(sample: Sample, level: float) -> Json:
    """Of a value at or below the level."""
    interval = [float(end) for end in sample.cdf_interval(level)]
    return {"level": level, "probability": float(sample.cdf(level)), "interval": interval}


def caveats(responses: Mapping[str, Sample]) -> list[str]:
    """What censoring and failures mean for each response."""
    found = []
    for text, sample in responses.items():
        if sample.censored:
            found.append(
                f"{text} is censored in {sample.censored:,} of {sample.size:,} samples: the run"
                " ended first, so only a bound is known. Its mean and sd are unknown."
            )
        if sample.failed:
            found.append(
                f"{text} is unknown in {sample.failed:,} of {sample.size:,} samples, and so are its"
                " mean and sd. The intervals allow for any value there; the other estimates rest on"
                " the remaining samples and may be biased."
            )
    return found


def quantity(value: float | None, unit: str = "") -> str:
    """A number for a summary."""
    if value is None or not np.isfinite(value):
        return "unknown"
    return (
        f"{value:,.0f} {unit}".strip() if 1e3 <= abs(value) < 1e7 else f"{value:.3g} {unit}".strip()
    )


def setting(value: float | str) -> str:
    """A value at which a variable is held."""
    return value if isinstance(value, str) else f"{value:g}"


def span(interval: Sequence[float | None], unit: str = "") -> str:
    """An interval for a summary."""
    low, high = (end is not None and np.isfinite(end) for end in interval)
    if low and high:
        return f"{quantity(interval[0])} to {quantity(interval[1], unit)}"
    if low or high:
        return (
            f"at least {quantity(interval[0], unit)}"
            if low
            else f"at most {quantity(interval[1], unit)}"
        )
    return "unbounded"


def outline(text: str, found: Json) -> str:
    """A response's statistics in a line."""
    if found["known"]["count"] + found["censored"] + found["failed"] == 1:
        value = "censored" if found["censored"] else quantity(found["mean"], found["unit"])
        return f"{text}: {value}"
    parts = [f"{key} {quantity(found[key], found['unit'])}" for key in ("mean", "sd", "median")]
    parts += [f"{found[key]:,} {key}" for key in ("censored", "failed") if found[key]]
    return f"{text}: {', '.join(parts)}"


def _has_limits(evidence: Evidence, name: str) -> bool:
    outputs = evidence.model(name).solver.outputs()
    if outputs is None and not evidence.model(name).inline:
        return VALIDITY in evidence.runs(name)
    return VALIDITY in (outputs or {})


def _tally(evidence: Evidence, name: str, x: Points, blank: np.ndarray) -> tuple[int, int, int]:
    """A model's runs at the points, the failed ones among them, and the points that lack one."""
    if evidence.model(name).inline:
        return len(blank), int(blank.sum()), 0
    rows = evidence.rows(name, x)
    made = np.unique(rows[rows >= 0])
    return len(made), int(evidence.failed(evidence.runs(name))[made].sum()), int(np.sum(rows < 0))


def _cause(evidence: Evidence, name: str, x: Points, point: int) -> str:
    """Why a model that reads others gave nothing there. `check` could not see that coming."""
    if not ((model := evidence.model(name)).inline and model.takes):
        return ""
    there = {variable: values[[point]] for variable, values in x.items()}
    taken = dict(zip(model.takes, evidence.bounds([*model.takes], there), strict=True))
    for text in (text for text, bounds in taken.items() if bounds.blank[0]):
        return f" In the first, {text} is unknown."
    values = there | {text: bounds.low for text, bounds in taken.items()}
    try:
        model.solver.verify(model.point({key: float(one[0]) for key, one in values.items()}))
    except InputError as error:
        return f" In the first, {error}."
    return ""


def _moments(values: np.ndarray) -> dict[str, float]:
    if not len(values):
        return dict.fromkeys(("mean", "sd", "min", "max"), np.nan)
    sd = float(values.std(ddof=1)) if len(values) > 1 else np.nan
    return {
        "mean": float(values.mean()),
        "sd": sd,
        "min": float(values[0]),
        "max": float(values[-1]),
    }


def _fits(sample: Sample) -> Json:
    logarithm = sample.logarithm()
    normal, lognormal = sample.normal_fit(), logarithm.normal_fit() if logarithm else None
    return {
        "normal": normal and dict(zip(("mean", "sd", "distance"), normal, strict=True)),
        "lognormal": lognormal
        and dict(zip(("log_mean", "log_sd", "distance"), lognormal, strict=True)),
    }


def _curve(sample: Sample) -> np.ndarray:
    levels = sample.levels(_CURVE_POINTS)
    return np.where(
        np.isnan(levels), np.nan, [levels, sample.cdf(levels), *sample.cdf_interval(levels)]
    )
