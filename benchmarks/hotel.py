"""The hotel floor on real CFAST, against its reference, with several seeds.

python benchmarks/hotel.py [--seeds 10] [--study building.toml]

It ends with status 1 if fewer than nine seeds in ten meet the targets.
"""

import argparse
import resource
import shutil
import sys
import tempfile
from pathlib import Path

import campaign
from campaign.cli import EXAMPLES

PF, PEOPLE = 0.139, 0.813
"""From 180 runs of bare CFAST, each with 10,000 evacuations."""


def near(value: float, interval: list[float], truth: float, share: float) -> bool:
    return abs(value / truth - 1) <= share and interval[0] <= truth <= interval[1]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=301)
    parser.add_argument("--study", default="study.toml")
    parser.add_argument("--workers", type=int)
    given, met = parser.parse_args(), 0
    for seed in range(given.first_seed, given.first_seed + given.seeds):
        with tempfile.TemporaryDirectory() as name:
            folder = shutil.copytree(EXAMPLES / "hotel-floor", Path(name) / "floor")
            done = campaign.run(folder / given.study, workers=given.workers, changes={"seed": seed})
            results, runs = done.results, done.runs("fire").sizes["run"]
        caught, people = results["analyses"].values()
        pf = caught["pf"], caught["interval"]
        harmed = people["expected_casualties"], people["expected_casualties_interval"]
        good = (
            results["trustworthy"]
            and runs <= 80
            and near(*pf, PF, 0.05)
            and near(*harmed, PEOPLE, 0.08)
        )
        met += good
        figures = (f"{value:.4f} ({low:.4f} to {high:.4f})" for value, (low, high) in (pf, harmed))
        print(
            f"seed {seed}: {runs} runs", *figures, "met" if good else "MISSED", sep=", ", flush=True
        )
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    print(f"{met} of {given.seeds} seeds met the targets. The driver took at most {memory:.0f} MB.")
    return 0 if met >= 0.9 * given.seeds else 1


if __name__ == "__main__":
    sys.exit(main())
