"""Kill and freeze drivers and workers at seeded moments, and count what goes wrong.

    python benchmarks/chaos.py [--faults 1000] [--seed 1] [--at-once 3]

A frozen process wakes either before it is given up, or after another has taken its place.
After each fault plain xarray must read the store, every stored value must be right, and every run
that was saved must still be there. Each campaign must end with the answer of one left alone.
"""

import argparse
import itertools
import random
import shutil
import signal
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import xarray as xr
from chaos_nursery import LEASE, nursery, set_trap, spawn

import campaign
from storage import inbox, leases
from storage.directory import Directory

# It writes in two bursts, goes on from the rows that it finds, and gets longer with the log.
SOLVER = r"""
echo "$2 ${PWD##*.}" >>"$1"
[ -e "$1.hurry" ] && pause=0 || pause=1
awk -v a="$2" -v log_="$1" -v pause=$pause 'BEGIN {
    while ((getline line <log_) > 0) last += 0.125
    last = 150 + int(last)
    while ((getline line <"out.csv") > 0) if (lines++) { split(line, cell, ","); last = cell[3] }
    if (!lines++) print "time,smoke,last" >>"out.csv"
    for (t = lines - 1; t <= last; t++) {
        printf "%d,%.12g,%d\n", t, t / a, last >>"out.csv"
        if (t == 60 && pause) { close("out.csv"); system("sleep 0.8") }
    }
}'
"""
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
FAULTS = list(itertools.product(("driver", "worker"), ("killed", "woken early", "woken late")))
HABITS = ("checkpoints", "own machines", "deaf when frozen")
HARMS = (
    "unreadable stores",
    "wrong values",
    "saved runs lost or repeated",
    "runs marked failed",
    "hangs",
    "drivers that ended wrongly",
    "other answers",
)
PATIENCE = 180


def alive(process):
    with suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def frozen(process):
    with suppress(psutil.Error):
        return process.status() == psutil.STATUS_STOPPED
    return False


def until(condition, seconds=PATIENCE):
    end = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > end:
            raise TimeoutError
        time.sleep(0.05)


class Victim:
    """One campaign."""

    def __init__(self, folder, seed, habits=()):
        folder.mkdir()
        self.folder, self.directory = folder, Directory(folder / "study.campaign")
        self.rng, self.habits = random.Random(seed), list(habits)
        (folder / "solver.sh").write_text(SOLVER)
        (folder / "study.toml").write_text(STUDY.format(log=folder / "log", runs=RUNS))
        (folder / "local.toml").write_text('scheduler = "local"\ndashboard = false\nmax_jobs = 2')
        (folder / "log").touch()
        self.saved = {}  # When each run was first seen saved, as a task's id would have it.
        self.harms, self.moments, self.processes = Counter(), Counter(), []
        self.start()

    def start(self):
        self.driver = spawn(self.folder.parent / "nursery", self.folder, "output", self.habits)
        self.processes.append(self.driver)

    def ending(self, driver):
        until(lambda: not alive(driver))
        note = self.folder / f"end-{driver.pid}"
        return note.read_text() if note.exists() else "killed"

    def starts(self):
        return [line.split() for line in (self.folder / "log").read_text().splitlines()]

    def goes_on(self, runs=1):
        """Wait for more runs to start. False if the campaign ends first."""
        wanted = len(self.starts()) + runs
        until(lambda: len(self.starts()) >= wanted or not alive(self.driver))
        return alive(self.driver)

    def suffer(self, role, fault):
        """False if there was nobody to hit."""
        if not self.goes_on():
            return False
        claims = {int(p.name.split("-")[1]): p for p in inbox.look(self.directory).files["claim"]}
        if role == "worker" and not claims:
            return False
        try:
            pid = self.driver.pid if role == "driver" else self.rng.choice(sorted(claims))
            process = psutil.Process(pid)
            moment = self.strike(process, signal.SIGKILL if fault == "killed" else signal.SIGSTOP)
        except psutil.NoSuchProcess:
            return False
        if fault != "killed":
            if not frozen(process):
                return False
            (self.wake_late if fault == "woken late" else self.wake_early)(process)
        elif role == "driver":
            if self.ending(process) != "killed":
                return False
            self.start()
        self.moments[moment] += 1
        self.audit()
        return True

    def strike(self, process, number):
        """Two of three are traps, and a trap that nothing springs becomes a plain signal."""
        aims = {"at a file operation": ("study.campaign", 30), "at any time": None}
        if process == self.driver:
            aims["in Zarr's reading and writing"] = "results.zarr", 30
        else:
            aims["at a step through its fence"] = ".fence", 8
        moment = self.rng.choice(list(aims))
        if aims[moment]:
            place, most = aims[moment]
            set_trap(self.folder, process, number, self.rng.randint(1, most), place)
            with suppress(TimeoutError):
                until(lambda: frozen(process) or not alive(process), 2 * LEASE)
                return moment
            set_trap(self.folder, process, number, 0, place)
        time.sleep(self.rng.uniform(0, 0.3))
        process.send_signal(number)
        until(lambda: frozen(process) or not alive(process))
        return "at any time"

    def wake_early(self, process):
        time.sleep(self.rng.uniform(0, LEASE / 2))
        with suppress(psutil.NoSuchProcess):
            process.resume()

    def wake_late(self, process):
        """Once its successor is at work. Half of the workers' programs sleep as long."""
        if process == self.driver:
            self.start()
            until(lambda: self.has_lock() or not alive(self.driver))
            if self.rng.random() < 0.7:
                self.goes_on(3)
            process.resume()
            self.harms["drivers that ended wrongly"] += self.ending(process) not in (
                "Superseded",
                "finished",
            )
            return
        sleepers = [process]
        with suppress(psutil.NoSuchProcess):
            for child in process.children(recursive=True) if self.rng.random() < 0.5 else ():
                sleepers.append(child)
                child.suspend()
        until(
            lambda: (
                not (any(self.directory.inbox.glob(f"*-{process.pid}-*")) and alive(self.driver))
            )
        )
        time.sleep(self.rng.uniform(0, LEASE))
        for sleeper in sleepers:
            with suppress(psutil.NoSuchProcess):
                sleeper.resume()

    def has_lock(self):
        holder = leases.holder(self.directory)
        return holder and holder.owner.pid == self.driver.pid

    def audit(self):
        """The inbox is read first, since results move from there to the store."""
        results = inbox.look(self.directory).load()
        arrived = {o.key for result in results for o in result.outcomes if o.status == 1}
        now = f"{time.time_ns() // 1000:014x}"
        try:
            status = xr.open_zarr(self.directory.zarr, group="fire", chunks=None)["status"].values
            runs = xr.open_zarr(self.directory.zarr, group="fire", chunks=None)
            done = runs.isel(run=np.flatnonzero(status == 1))
            if done.sizes["run"]:
                right = (done["time"] / done["aset"]).where(done["time"] <= done["last"][:, 0])
                self.harms["wrong values"] += not np.allclose(
                    done["smoke"], right.T, equal_nan=True
                )
            saved = runs["aset"].values[runs["key"].isin([*arrived, *done["key"].values])].tolist()
        except Exception as error:
            print(f"unreadable: {error!r}")
            self.harms["unreadable stores"] += 1
            return
        again = [x for x, task in self.starts() if task > self.saved.get(float(x), "z")]
        self.harms["saved runs lost or repeated"] += len(set(self.saved) - set(saved)) + len(again)
        self.harms["runs marked failed"] += int((status > 1).sum())
        self.saved = dict.fromkeys(saved, now) | self.saved

    def answer(self):
        (self.folder / "log.hurry").touch()
        self.harms["drivers that ended wrongly"] += self.ending(self.driver) != "finished"
        self.audit()
        self.moments["solver starts"] = len(self.starts())
        return campaign.open(self.directory.root).results

    def close(self):
        known = self.folder / "workers"
        for pid in known.read_text().split() if known.exists() else ():
            with suppress(psutil.Error):
                if Path(psutil.Process(int(pid)).cwd()) == self.folder:
                    self.processes.append(psutil.Process(int(pid)))
        for process in filter(alive, self.processes):
            process.kill()


def torment(folder, plan, seed, keep):
    """Campaign after campaign until the plan is used up. Gives each with its answer."""
    rng, ended = random.Random(seed), []
    while plan or not ended:
        habits = [habit for habit in HABITS if rng.random() < 0.5] if plan else []
        victim, answer = Victim(folder / f"{seed}-{len(ended)}", rng.random(), habits), None
        try:
            while plan and alive(victim.driver):
                if victim.suffer(*plan[-1]):
                    plan.pop()
            answer = victim.answer()
        except TimeoutError:
            victim.harms["hangs"] += 1
        finally:
            victim.close()
        ended.append((victim, answer))
        if victim.harms.total():
            print(f"{victim.folder.name} {habits}: {dict(+victim.harms)}", flush=True)
            if keep:
                shutil.copytree(victim.folder, keep / victim.folder.name)
            if sum(bool(victim.harms.total()) for victim, _ in ended) >= 3:
                break
    return ended


def chaos(folder, faults, seed, at_once, keep=None):
    plan = [FAULTS[index % len(FAULTS)] for index in range(faults)]
    random.Random(seed).shuffle(plan)
    plans = [[], *(plan[lane::at_once] for lane in range(min(at_once, faults)))]
    with nursery(folder / "nursery"), ThreadPoolExecutor(len(plans)) as pool:
        lanes = [pool.submit(torment, folder, p, f"{seed}-{n}", keep) for n, p in enumerate(plans)]
        (alone, expected), *ended = [item for lane in lanes for item in lane.result()]
    harms, moments = Counter(dict.fromkeys(HARMS, 0)), Counter()
    harms.update(alone.harms)
    for victim, answer in ended:
        harms.update(victim.harms, **{"other answers": answer != expected})
        moments.update(victim.moments)
    starts = moments.pop("solver starts", 0)
    print(f"{moments.total()} faults in {len(ended)} campaigns of {RUNS} runs: {dict(moments)}")
    print(f"solvers started: {starts}")
    return harms


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--at-once", type=int, default=4, help="campaigns")
    parser.add_argument("--keep", type=Path, help="a folder for the campaigns that come to harm")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        found = chaos(Path(scratch).resolve(), **vars(options))
    print(*(f"{name}: {count}" for name, count in found.items()), sep="\n")
    sys.exit(bool(found.total()))
