"""A reliability estimate as JSON, as arrays for plots, and in words."""

from dataclasses import asdict

import numpy as np
import xarray as xr
from scipy.special import ndtri

from campaign.analyses.base import Json
from campaign.analyses.formulation import Formulation
from campaign.reliability import sensitivity
from campaign.reliability.problem import Estimate
from campaign.reliability.space import Array
from campaign.study.bounds import Bounds

_SAMPLE = 2048


def provisional(form: Formulation, estimate: Estimate | None) -> Json:
    """Every key of the result. It does not claim convergence."""
    supports, study = form.supports, form.evidence.study
    responses = [response for some in form.responses.values() for response in some]
    result: Json = {
        **dict.fromkeys(("pf", "interval", "beta", "design_point", "importance", "check", "sobol")),
        "converged": False,
        "runs": {name: len(s.z) for name, s in supports.items()}
        | {name: min(form.evidence.runs(name).sizes["run"], 1) for name in form.fixed},
        "failed": {name: int(s.failed.sum()) for name, s in supports.items()},
        "censored": {name: int(b.censored.sum()) for name, b in _measured(form).items()},
        "units": {name: study.variables[name].unit for name in form.space.names}
        | {r.name: study.unit(r, form.evidence.scenario) for r in responses},
        "history": [],
        "cross_validation": {},
    }
    warnings: list[str] = []
    if estimate:
        warnings += estimate.warnings
        result = {k: v for k, v in estimate.details.items() if k != "leave_one_out"} | result
        result |= {
            "pf": None if np.isnan(estimate.pf) else estimate.pf,
            "interval": list(estimate.interval),
            "beta": beta(estimate.pf),
            "design_point": point(form, estimate) or None,
            "importance": dict(estimate.importance) or None,
            "history": estimate.details.get("history", []),
            "cross_validation": estimate.details.get("cross_validation", {}),
        }
    for name, count in form.counts.items():
        if outside := count - len(supports[name].z):
            warnings.append(
                f"{outside} stored run(s) of {name} lie outside the variables' ranges,"
                " and were not used."
            )
    return result | {"warnings": warnings}


def beta(pf: float) -> float | None:
    """The reliability index, which is infinite at 0 and 1."""
    return 0.0 - float(ndtri(pf)) if 0 < pf < 1 else None


def point(form: Formulation, estimate: Estimate) -> Json:
    if estimate.design_point is None:
        return {}
    return {name: float(x[0]) for name, x in form.space.to_x(estimate.design_point[None]).items()}


def sobol(form: Formulation, estimate: Estimate) -> list[Json] | None:
    """Of the limit state, on the surrogates."""
    if form.costly and not estimate.predict:
        return None

    def g(z: Array) -> Array:
        x = form.space.to_x(z)
        exact = {name: bounds.value for name, bounds in form.exact(x).items()}
        return np.broadcast_to(form.limit(x, exact | _predicted(estimate, z)), len(z))

    found = sensitivity.sobol(g, form.space, form.evidence.seed)
    return [asdict(i) | {"variables": list(i.variables)} for i in found] or None


def arrays(form: Formulation, estimate: Estimate) -> xr.Dataset | None:
    """A sample of each response, and each run's value beside its leave-one-out prediction."""
    if form.costly and not estimate.predict:
        return None
    u = sensitivity.normal_scores(_SAMPLE, len(form.space.names), form.evidence.seed)
    z = form.space.correlate(u)
    x, predicted = form.space.to_x(z), _predicted(estimate, z)
    sample = {name: bounds.value for name, bounds in form.exact(x).items()} | predicted
    names = sorted(sample)
    actual = {name: bounds.value for name, bounds in _measured(form).items()}
    runs = max(map(len, actual.values()), default=0)

    def table(rows: Json, width: int) -> Array:
        filled = np.full((len(names), width), np.nan)
        for row, name in zip(filled, names, strict=True):
            values = np.ravel(np.asarray(rows.get(name, ()), dtype=float))
            row[: len(values)] = values
        return filled

    sample = {name: np.broadcast_to(values, _SAMPLE) for name, values in sample.items()}
    left_out = estimate.details.get("leave_one_out", {})
    return xr.Dataset(
        {
            "responses": (("response", "sample"), table(sample, _SAMPLE)),
            "inputs": (("variable", "sample"), np.array(list(x.values()))),
            "limit_state": ("sample", form.problem.limit_state(z)(predicted)),
            "actual": (("response", "run"), table(actual, runs)),
            "leave_one_out": (("response", "run"), table(left_out, runs)),
        },
        coords={"response": np.array(names, dtype=str), "variable": list(x)},
    )


def summary(result: Json) -> list[str]:
    if result["pf"] is None:
        return ["no estimate", _runs(result)]
    low, high = result["interval"]
    headline = f"pf = {result['pf']:.3g} (95 % interval {low:.3g} to {high:.3g})"
    if result["beta"] is not None:
        headline += f", beta = {result['beta']:.2f}"
    lines = [headline + ("" if result["converged"] else ", not converged"), _runs(result)]
    if result["importance"] and result["design_point"]:
        lines.append("What drives the risk, and its value at the most likely failure:")
        shares = sorted(result["importance"].items(), key=lambda item: -item[1])
        rows = [
            [name, f"{100 * share:.0f} %", _amount(result, name, result["design_point"][name])]
            for name, share in shares
            if share >= 0.01
        ]
        lines += _table(rows)
    if result["method"] == "mls":
        lines += _screening(result) + _rounds(result)
    if check := result["check"]:
        verdict = "failed" if check["failed"] else "agrees" if check["agrees"] else "disagrees"
        lines.append(f"The checking run at the design point {verdict}:")
        pairs = check["responses"] | {result["limit_state"]: check["limit_state"]}
        rows = [
            [name, _amount(result, name, pair["model"]), _amount(result, name, pair["surrogate"])]
            for name, pair in pairs.items()
        ]
        lines += _table([["", "model", "surrogate"], *rows])
    return lines


def _runs(result: Json) -> str:
    if not result["runs"]:
        return "Runs: none, as every model is evaluated exactly"
    counts = [
        f"{count} of {name}" + (f" ({failed} failed)" if failed else "")
        for name, count in result["runs"].items()
        for failed in [result["failed"].get(name)]
    ]
    batches = f"{result['batches']} batch{'' if result['batches'] == 1 else 'es'}"
    censored = [f"; {name} censored in {n}" for name, n in result["censored"].items() if n]
    return f"Runs: {', '.join(counts)}; {batches} of {result['method']}{''.join(censored)}"


def _screening(result: Json) -> list[str]:
    lines = []
    for response, inputs in result.get("screening", {}).items():
        if dropped := [name for name, tests in inputs.items() if not tests["kept"]]:
            lines.append(f"Screened out of {response}: {', '.join(dropped)}")
    return lines


def _rounds(result: Json) -> list[str]:
    rows = [["surrogate", "sampling", "change", "pf"]]
    for entry in result["history"]:
        for number, pf in enumerate(entry["sampling"], 1):
            last = number == len(entry["sampling"]) and entry["change"] is not None
            change = f"{100 * entry['change']:.1f} %" if last else "-"
            rows.append([str(entry["round"]), str(number), change, f"{pf:.4g}"])
    return ["Rounds:", *_table(rows)]


def _amount(result: Json, name: str, value: float | None) -> str:
    if value is None or np.isnan(value):
        return "unknown"
    return f"{value:.4g} {result['units'].get(name, '')}".strip()


def _table(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _measured(form: Formulation) -> dict[str, Bounds]:
    return {n: Bounds(s.low[n], s.high[n]) for s in form.supports.values() for n in s.low}


def _predicted(estimate: Estimate, z: Array) -> dict[str, Array]:
    return dict(estimate.predict(z)) if estimate.predict else {}
