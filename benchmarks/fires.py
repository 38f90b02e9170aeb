"""Kriging on what fires do to a surrogate, as whole studies with their checking run.

python benchmarks/fires.py [--problems fire.json] [--seeds 5] [--only NAME ...]

Runs are kept in memory. It ends with status 1 if a target is missed.
"""

import argparse
import json
import re
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from campaign.stored import as_overrides

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from in_memory import Bench

MODEL = """
import zlib
from functools import reduce
import numpy as np

def run(**x):
    rows = np.column_stack(list(x.values()))
    eps = np.array([np.random.default_rng(zlib.crc32(row.tobytes())).normal() for row in rows])
    names = vars(np) | x | {{"eps": eps}}
    names |= {{"min": lambda *a: reduce(np.minimum, a), "max": lambda *a: reduce(np.maximum, a)}}
    found = {{name: eval(formula, names) for name, formula in {formulas}.items()}}
    for name, end in {ends}.items():
        if name in found:
            found |= {{name: np.where(found[name] > end, np.inf, found[name]), "end_time": end}}
    return found
"""


@dataclass(frozen=True)
class Outcome:
    case: dict
    result: dict
    rounds: list[dict]

    def holds(self, result: dict) -> bool:
        """The reference's own error counts, at two standard errors."""
        (low, high), error = result["interval"], 2 * self.case["pf_cov"]
        return low <= self.case["pf"] * (1 + error) and self.case["pf"] * (1 - error) <= high

    @property
    def too_low(self) -> bool:
        return self.result["trustworthy"] and 1.5 * self.result["pf"] < self.case["pf"]


def load(name: str = "fire.json") -> list[dict]:
    return json.loads((Path(__file__).parent / name).read_text())


def solve(case: dict, seed: int, **changes) -> Outcome:
    study = {key: case[key] for key in ("variables", "correlations") if key in case}
    study |= {"seed": seed, "models": {}, "responses": {}}
    study["analyses"] = {"a": {"kind": "reliability", "limit_state": case["g"], "max_runs": 160}}
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        for model, formulas in case["responses"].items():
            words = re.findall(r"\w+", " ".join(formulas.values()))
            inputs = [name for name in case["variables"] if name in words]
            settings = {"solver": "python", "file": f"{model}.py", "function": "run"}
            study["models"][model] = settings | {"inputs": inputs, "vectorised": True}
            study["responses"] |= {name: f"{model}.{name}" for name in formulas}
            code = MODEL.format(formulas=formulas, ends=case.get("ends_at", {}))
            Path(folder, f"{model}.py").write_text(code)
        (path := Path(folder, "study.toml")).write_text("\n".join(as_overrides(study)))
        result = (bench := Bench()).run(path, as_overrides(changes))["a"]
    return Outcome(case, result, [row for row in bench.provisional if row["pf"] is not None])


def figures(outcomes: list[Outcome]) -> dict[str, float]:
    early = [each.holds(row) for each in outcomes for row in each.rounds]
    return {
        "median runs": np.median([sum(each.result["runs"].values()) for each in outcomes]),
        "trusted %": 100 * np.mean([each.result["trustworthy"] for each in outcomes]),
        "interval holds %": 100 * np.mean([each.holds(each.result) for each in outcomes]),
        "in earlier rounds %": 100 * np.mean(early or [np.nan]),
        "trusted and too low": sum(each.too_low for each in outcomes),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--problems", default="fire.json", help="or fire_aside.json")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=401, help="lower ones served for tuning")
    parser.add_argument("--only", nargs="+")
    given, outcomes = parser.parse_args(), []
    for case in load(given.problems):
        for seed in range(given.first_seed, given.first_seed + given.seeds):
            if given.only and case["name"] not in given.only:
                continue
            began = time.process_time()
            outcomes.append(found := solve(case, seed))
            result, truth = found.result, case["pf"] or 1
            pf, low, high = (value / truth for value in (result["pf"], *result["interval"]))
            words = ["trusted"] * result["trustworthy"] + ["MISSES"] * (not found.holds(result))
            words += ["TOO LOW"] * found.too_low + [w[:70] for w in result["warnings"][:1]]
            print(
                f"{case['name']:18}{seed:4}{sum(result['runs'].values()):4} runs"
                f"{time.process_time() - began:5.1f} s  {pf:.3g} ({low:.3g} to {high:.3g})",
                *words,
                flush=True,
            )
    found = figures(outcomes)
    print("\nAbove, pf and its interval are multiples of the reference.")
    print(*(f"{key}: {value:.4g}" for key, value in found.items()), sep="\n")
    met = found["trusted %"] >= 70 and found["interval holds %"] >= 93
    return 0 if met and not found["trusted and too low"] else 1


if __name__ == "__main__":
    sys.exit(main())
