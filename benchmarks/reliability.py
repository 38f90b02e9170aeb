"""Runs, errors and intervals of the reliability methods, beside OpenTURNS' active learning.

python benchmarks/reliability.py [--seeds 10] [--parts kriging noise mls awkward openturns]

It ends with status 1 if kriging misses a target. Every problem has the default settings.
"""

import argparse
import sys
import time
from importlib.util import find_spec

import numpy as np
from reliability_problems import Outcome, load, solve

PARTS = ("kriging", "noise", "mls", "awkward", "openturns")


def false_stops(outcomes: list[Outcome]) -> float:
    return float(np.mean([each.converged and not each.close for each in outcomes]))


def figures(outcomes: list[Outcome]) -> dict[str, float]:
    return {
        "runs": float(np.median([each.runs for each in outcomes])),
        "batches": float(np.median([each.batches for each in outcomes])),
        "error %": 100 * float(np.median([each.error for each in outcomes])),
        "within 10 %": 100 * float(np.mean([each.close for each in outcomes])),
        "false stops %": 100 * false_stops(outcomes),
        "interval holds %": 100 * float(np.mean([each.holds for each in outcomes])),
        "converged %": 100 * float(np.mean([each.converged for each in outcomes])),
    }


def measure(title, cases, seeds, analyse) -> list[Outcome]:
    """Print a row a problem, and one for all. Runs, batches and errors are medians."""
    outcomes: list[Outcome] = []

    def row(name, some, seconds):
        columns = figures(some) | {"CPU s": seconds / len(some)}
        if len(some) == len(outcomes) == len(seeds) and name != "all":
            print(f"\n{title}\n{'':20}" + "  ".join(f"{key:>6}" for key in columns))
        cells = (f"{value:{max(len(key), 6)}.1f}" for key, value in columns.items())
        print(f"{name:20}" + "  ".join(cells), flush=True)

    began = time.process_time()
    for case in cases:
        start = time.process_time()
        outcomes += [analyse(case, seed) for seed in seeds]
        row(case["name"], outcomes[-len(seeds) :], time.process_time() - start)
    row("all", outcomes, time.process_time() - began)
    return outcomes


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=301, help="lower ones served for tuning")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--batches", nargs="+", type=int, choices=(4, 8), default=(4, 8))
    parser.add_argument("--awkward-seeds", type=int, default=3)
    parser.add_argument("--openturns-seeds", type=int, default=2)
    parser.add_argument("--openturns-seconds", type=float, default=20, help="of CPU, an analysis")
    given = parser.parse_args()
    cases, targets = load(), []

    def seeds(count):
        return range(given.first_seed, given.first_seed + count)

    def run(title, cases, count, method, **settings):
        return measure(
            title, cases, seeds(count), lambda c, s: solve(c, method, seed=s, **settings)
        )

    def target(what, value, least=-np.inf, most=np.inf):
        bound = f"at least {least:g}" if least > -np.inf else f"at most {most:g}"
        targets.append((f"{what}: {value:.1f} ({bound})", least <= value <= most))

    for batch in given.batches if "kriging" in given.parts else ():
        title = f"kriging, batches of {batch}"
        found = figures(run(title, cases, given.seeds, "kriging", batch=batch))
        target(f"{title}, within 10 %", found["within 10 %"], least=99)
        target(f"{title}, false stops %", found["false stops %"], most=1)
        target(f"{title}, interval holds %", found["interval holds %"], least=90)
        key, most = ("runs", 32) if batch == 4 else ("batches", 4.5)
        target(f"{title}, median {key}", found[key], most=most)
    if "noise" in given.parts:
        fires = [case for case in cases if "aset" in case]
        outcomes = run("kriging, 2 % noise on ASET", fires, given.seeds, "kriging", noise=0.02)
        for name in (case["name"] for case in fires):
            found = figures([each for each in outcomes if each.problem == name])
            target(f"{name} with noise, converged %", found["converged %"], least=100)
            target(f"{name} with noise, median ASET runs", found["runs"], most=64)
            target(f"{name} with noise, within 10 %", found["within 10 %"], least=90)
    if "mls" in given.parts:
        run("mls", cases, given.seeds, "mls")
    if "awkward" in given.parts:
        awkward = load("problems_awkward.json")
        run("kriging, awkward problems", awkward, given.awkward_seeds, "kriging", max_runs=200)
    if "openturns" in given.parts and not find_spec("openturns"):
        print("\nOpenTURNS is left out: pip install '.[benchmark]'")
    elif "openturns" in given.parts:
        from reliability_openturns import active_learning

        common = [case for case in cases if case["pf"] > 1e-3]
        measure(
            "OpenTURNS' active learning, on the problems with pf above 1e-3",
            common,
            seeds(given.openturns_seeds),
            lambda case, seed: active_learning(case, seed, given.openturns_seconds),
        )
    print()
    for text, met in targets:
        print(f"{'met   ' if met else 'MISSED'}  {text}")
    return 0 if all(met for _, met in targets) else 1


if __name__ == "__main__":
    sys.exit(main())
