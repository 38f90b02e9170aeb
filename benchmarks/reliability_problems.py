"""The test problems, as the reliability methods take them."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from campaign.analyses.reliability import function as engine
from campaign.reliability.problem import CostlyModel, Problem
from campaign.reliability.space import Space
from campaign.study.variables import Correlation, joint, parse_variables
from workers.inputs.expressions import Expression


@dataclass(frozen=True)
class Outcome:
    problem: str
    reference: float
    pf: float
    interval: tuple[float, float]
    converged: bool
    runs: int
    """Of the ASET model, where there are two."""
    batches: int

    @property
    def error(self) -> float:
        return np.inf if np.isnan(self.pf) else abs(self.pf / self.reference - 1)

    @property
    def close(self) -> bool:
        return self.error <= 0.1

    @property
    def holds(self) -> bool:
        return self.interval[0] <= self.reference <= self.interval[1]


def load(name: str = "problems.json") -> list[dict[str, Any]]:
    return json.loads((Path(__file__).parent / name).read_text())


def space_of(case: dict[str, Any]) -> Space:
    correlations = [Correlation(**entry) for entry in case.get("correlations", [])]
    return joint(parse_variables(case["variables"]), correlations)


def solve(case: dict[str, Any], method: str, noise: float = 0.0, **settings: Any) -> Outcome:
    """`noise` is the first model's relative, numerical scatter. The solver may also end or crash.

    A case's `ends_at` censors the first model's response, and it crashes where `crashes` is true.
    """
    space, split = space_of(case), "aset" in case
    formulas = {name: Expression(case[name]) for name in (("aset", "rset") if split else ("g",))}
    first = next(iter(formulas))
    models = {
        name: CostlyModel(tuple(n for n in space.names if not split or n in formula.names), (name,))
        for name, formula in formulas.items()
    }
    if split:  # An input that has no effect still goes to the fire model.
        inputs = tuple(n for n in space.names if n not in models["rset"].inputs)
        models["aset"] = CostlyModel(inputs, ("aset",), "numerical" if noise else "real")
    rng = np.random.default_rng([settings["seed"], 99])

    def run(name, x):
        y = formulas[name].evaluate(x)
        if name != first:
            return {name: (y, y)}
        y = y * (1 + noise * rng.standard_normal(len(y)))
        if "crashes" in case:
            crashes = Expression(case["crashes"]).evaluate({**x, "chance": rng.random(len(y))})
            y = np.where(crashes, np.nan, y)
        end = case.get("ends_at", np.inf)
        return {name: (np.minimum(y, end), np.where(y > end, np.inf, y))}

    problem = Problem(space, models, lambda z: lambda r: r["aset"] - r["rset"] if split else r["g"])
    module = engine.METHODS[method]
    estimate, supports, batches = engine.solve(problem, run, module, module.Options(**settings))
    runs = len(supports[first].z)
    return Outcome(
        case["name"], case["pf"], estimate.pf, estimate.interval, estimate.converged, runs, batches
    )
