"""`zone` against CFAST on varied rooms and fires: how near its ASET is, and how much faster.

python benchmarks/zone.py [--rooms 100] [--seed 2]

The rooms of seed 1 were used to develop the model. Any other seed gives rooms that were not.
"""

import argparse
import resource
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.stats import qmc

from workers.inputs.errors import SolverError
from workers.solver import Run
from workers.solvers import find

RANGES = {  # Each is uniform in its logarithm.
    "width": (6, 50),
    "shape": (0.4, 1),
    "height": (2.5, 8),
    "main_door": (0.9, 4),
    "side_door": (0.1, 2),
    "door_height": (2, 2.4),
    "vent_share": (0.005, 0.03),
    "time_to_1mw": (75, 600),
    "peak_hrr": (500, 8000),
    "hrr_per_area": (250, 1000),
    "east": (0.2, 0.8),
    "north": (0.2, 0.8),
    "elevation": (0.01, 0.6),
    "soot_yield": (0.01, 0.15),
    "co_yield": (0.01, 0.1),
    "hcn_yield": (0.0002, 0.01),
}
SURFACES = ("concrete", "gypsum", "concrete", "gypsum", "adiabatic")
CRITERIA = {  # The series, and the level that ends ASET.
    "smoke, 0.1 /m": ("optical_density", 0.1),
    "layer at 2.1 m": ("layer_height", 2.1),
    "gas, FED 0.3": ("fed", 0.3),
    "heat, FED 0.3": ("fed_heat", 0.3),
}
DURATION, BULK = 1200, 1000


def model(solver, surfaces, vent):
    doors = [
        {"wall": wall, "width": width, "height": "door_height"}
        for wall, width in (("south", "main_door"), ("west", "side_door"))
    ]
    room = {"width": "width", "depth": "width * shape", "height": "height", "doors": doors}
    if vent:
        room["roof_vent"] = {"area": "vent_share * shape * width ** 2"}
    fire = {name: name for name in list(RANGES)[7:] if name not in ("east", "north")}
    settings = {
        "duration": DURATION,
        "room": room | {"surfaces": surfaces},
        "fire": fire | {"position": ["east * width", "north * shape * width"]},
        "volumes": {"head": {"z": [1.6, 2.0]}},
    }
    return find(solver).model_validate(settings)


def rooms(count, seed):
    unit = qmc.LatinHypercube(len(RANGES), rng=seed).random(count)
    values = np.exp(qmc.scale(unit, *np.log(list(RANGES.values())).T))
    return dict(zip(RANGES, values.T, strict=True))


def asets(run):
    """For each criterion, the first crossing: infinite if there is none."""
    found = []
    for name, level in CRITERIA.values():
        excess = (run[name].values.ravel() - level) * (-1 if name == "layer_height" else 1)
        after = np.argmax(excess >= 0)
        pair = slice(after - 1, after + 1)
        found.append(np.interp(0, excess[pair], run.time.values[pair]) if after else np.inf)
    return found


def cfast(solver, x):
    """The run's output, or None if CFAST fails."""
    with tempfile.TemporaryDirectory() as folder:
        run = Run(x, Path(folder))
        try:
            solver.write(run)
            subprocess.run(solver.command(run), cwd=folder, capture_output=True, timeout=30)
            return solver.read(run)
        except (SolverError, subprocess.TimeoutExpired):
            return None


def children_cpu():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def compare(x, vent):
    """Both solvers' ASETs, whether CFAST's fire stays below flashover, and CFAST's CPU times."""
    count = len(x["width"])
    ours, theirs = np.full((2, count, len(CRITERIA)), np.nan)
    holds, seconds = np.zeros(count, bool), np.zeros(count)
    for surfaces in set(SURFACES):
        rows = [row for row in range(count) if SURFACES[row % len(SURFACES)] == surfaces]
        zone = model("zone", surfaces, vent).evaluate({k: v[rows] for k, v in x.items()}, len(rows))
        solver = model("cfast", surfaces, vent)
        for index, row in enumerate(rows):
            ours[row], before = asets(zone.isel(run=index)), children_cpu()
            run = cfast(solver, {name: float(values[row]) for name, values in x.items()})
            seconds[row] = children_cpu() - before
            if run is not None:
                theirs[row] = asets(run)
                holds[row] = not any("flashover" in line for line in run.attrs["warnings"])
    return ours, theirs, holds, seconds


def report(ours, theirs):
    """A run in which CFAST failed counts as a miss."""
    print(f"{'':16}{'within 10 %':>12}{'neither ends':>14}{'median':>9}{'over 10 % late':>16}")
    for name, a, b in zip(CRITERIA, ours.T, theirs.T, strict=True):
        never, both = np.isinf(a) & np.isinf(b), np.isfinite(a) & np.isfinite(b)
        error = a[both] / b[both] - 1
        near, late = np.sum(np.abs(error) <= 0.1), np.sum(a > 1.1 * b)
        print(
            f"{name:16}{f'{near} of {np.sum(~never)}':>12}{never.sum():14}"
            f"{np.median(np.abs(error)):9.1%}{late:16}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rooms", type=int, default=100)
    parser.add_argument("--seed", type=int, default=2)
    options = parser.parse_args()
    for vent in (False, True):
        ours, theirs, holds, seconds = compare(rooms(options.rooms, options.seed), vent)
        zone, bulk = model("zone", "concrete", vent), rooms(BULK, options.seed)
        before = time.process_time()
        zone.evaluate(bulk, BULK)
        each, typical = (time.process_time() - before) / BULK, np.median(seconds)
        print(f"\n{'With' if vent else 'Without'} the roof vent")
        report(ours, theirs)
        failed = np.isnan(theirs[:, 0]).sum()
        print(f"{np.sum(~holds) - failed} fires pass flashover; CFAST failed in {failed} rooms")
        print(
            f"CPU a sample: CFAST {typical:.2f} s (median), zone {each * 1000:.2f} ms in a batch "
            f"of {BULK}: {typical / each:.0f} times faster"
        )


if __name__ == "__main__":
    main()
