"""Kill the driver or a worker at random moments, and count what is lost.

    python benchmarks/chaos.py [--kills 200] [--seed 1]

Of the driver's deaths, a quarter each are aimed at a write to Zarr, at its growth by new runs, and
at its growth by longer series.
After each kill plain xarray must read the store, and every run that was saved must still be there.
Each campaign must end with the answer of one that was left alone.
"""

import argparse
import random
import subprocess
import sys
import tempfile
import time
import warnings
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import xarray as xr

import campaign
from storage import inbox
from storage.directory import Directory

SOLVER = r"""
echo "start $2" >>"$1"
sleep 0.1
awk -v a="$2" -v n="$(wc -l <"$1")" 'BEGIN { print "time,smoke"; for (t = 0; t < 300 + n; t++) printf "%d,%.12g\n", t, t / a }' >out.csv
echo "end $2" >>"$1"
"""  # noqa: E501
STUDY = """
variables.aset = {{ distribution = "normal", mean = 100, sd = 10 }}
[models.fire]
solver = "command"
files = ["solver.sh"]
command = ["sh", "solver.sh", "{log}", "{{{{ aset }}}}"]
output = "out.csv"
[analyses.risk]
kind = "reliability"
method = "monte-carlo"
limit_state = "time_above(fire.smoke, 1) - 90"
batch = 8
max_runs = {runs}
"""
RUNS = 160
"""More than Monte Carlo's first round, so that the store grows while a campaign runs."""
GROWTH = {"driver as runs are added": "attempts", "driver as series lengthen": "smoke"}
"""The array whose shape shows each."""
MOMENTS = (*GROWTH, "driver in a write", "driver", "worker", "worker", "worker")


class Victim:
    def __init__(self, folder):
        folder.mkdir()
        self.folder, self.directory = folder, Directory(folder / "study.campaign")
        (folder / "solver.sh").write_text(SOLVER)
        (folder / "study.toml").write_text(STUDY.format(log=folder / "log", runs=RUNS))
        (folder / "local.toml").write_text('scheduler = "local"\ndashboard = false\nmax_jobs = 2')
        (folder / "log").touch()
        self.saved = {}  # How often each saved run had been started.
        self.start()

    def start(self):
        command = [sys.executable, "-m", "campaign", "run", "study.toml", "--profile", "local.toml"]
        self.driver = subprocess.Popen(command, cwd=self.folder, stdout=subprocess.DEVNULL)

    def count(self, word):
        lines = map(str.split, (self.folder / "log").read_text().splitlines())
        return Counter(float(line[1]) for line in lines if line[0] == word)

    def wait(self, condition, pause=0.02):
        """False if the campaign ends first."""
        while self.driver.poll() is None:
            if condition():
                return True
            time.sleep(pause)
        return False

    def kill(self, moment, rng):
        started = self.count("start").total()
        if not self.wait(lambda: self.count("start").total() > started):
            return False
        if moment == "driver in a write":
            hit = self.wait(lambda: any(self.directory.driver.glob(".*.partial")), 0)
        elif moment in GROWTH:
            shape = self.directory.zarr / "fire" / GROWTH[moment] / "zarr.json"
            before = self.wait(shape.exists) and shape.stat().st_mtime_ns
            hit = self.wait(lambda: shape.stat().st_mtime_ns != before, 0.001)
        else:
            time.sleep(rng.uniform(0, 1))
            hit = self.driver.poll() is None
        time.sleep(rng.uniform(0, 0.02))
        with suppress(psutil.Error, IndexError):
            if hit and moment == "worker":
                rng.choice(psutil.Process(self.driver.pid).children()).kill()
                return True
        if hit and moment != "worker":
            self.driver.kill()
            return self.driver.wait() == -9
        return False

    def audit(self, tally):
        """The inbox is read first, since results move from there to the store."""
        arrived = {
            o.key for r in inbox.look(self.directory).load() for o in r.outcomes if o.status == 1
        }
        try:
            with warnings.catch_warnings(action="error"):
                runs = xr.open_zarr(self.directory.zarr, group="fire", chunks=None)
            done = runs["status"].values == 1
            runs = xr.open_zarr(self.directory.zarr, group="fire", chunks=None).load()
            done = np.flatnonzero(done)
            if done.size:
                stored = runs.isel(run=done)
                right = (stored["time"] / stored["aset"]).where(
                    stored["time"] <= stored["end_time"]
                )
                np.testing.assert_allclose(stored["smoke"], right.transpose("run", "time"))
        except Exception as error:
            print(f"unreadable: {error!r}")
            tally["unreadable stores"] += 1
            return
        saved = (
            runs["aset"].values[runs["key"].isin([*arrived, *runs["key"].values[done]])].tolist()
        )
        starts = self.count("start")
        lost = [x for x, count in self.saved.items() if x not in saved or starts[x] != count]
        tally["finished runs lost or repeated"] += len(lost)
        tally["runs marked failed"] += int((runs["status"] > 1).sum())
        self.saved = {x: starts[x] for x in saved}


def chaos(folder, kills, seed):
    rng, moments = random.Random(seed), Counter()
    tally = Counter({"unreadable stores": 0})
    reference, campaigns, unsaved, last_hit = Victim(folder / "alone"), 0, 0, 0
    reference.driver.wait()
    expected = campaign.open(reference.directory.root).results
    plan = [MOMENTS[index % len(MOMENTS)] for index in range(kills)]
    rng.shuffle(plan)
    while plan:
        if campaigns - last_hit >= 8:
            sys.exit(f"Eight campaigns in a row gave no moment to kill the {plan[-1]}.")
        campaigns += 1
        victim = Victim(folder / str(campaigns))
        while plan and victim.driver.poll() is None:
            if victim.kill(plan[-1], rng):
                moments[plan[-1]] += 1
                last_hit = campaigns
                victim.audit(tally)
                if plan.pop() != "worker":
                    victim.start()
        victim.driver.wait()
        victim.audit(tally)
        tally["other answers"] += campaign.open(victim.directory.root).results != expected
        unsaved += sum(count - 1 for count in victim.count("end").values())
    print(f"{moments.total()} kills in {campaigns} campaigns of {RUNS} runs: {dict(moments)}")
    print(f"solvers that ended in the instant of their worker's death, and ran again: {unsaved}")
    return tally


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        faults = chaos(Path(scratch), options.kills, options.seed)
    print(*(f"{name}: {count}" for name, count in faults.items()), sep="\n")
    sys.exit(bool(faults.total()))
