"""What the campaign machinery costs.

python benchmarks/scale.py short [--runs 100000]   many short runs
python benchmarks/scale.py cfast [--runs 2000]     against the same decks run bare
"""

import argparse
import ctypes
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

import campaign
from campaign.cli import EXAMPLES
from workers.solver import Run

CORES = len(os.sched_getaffinity(0))
SLICE = 3
SAMPLING = '[analyses.sample]\nkind = "sampling"\nresponses = ["{}"]\nruns = {}\n'


def command(*arguments, until=None):
    """Wall seconds to its end, or to a line of its output; and its own peak memory in MB."""
    started, peak = time.perf_counter(), 0
    words = [sys.executable, "-m", "campaign", *map(str, arguments)]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as process:
        if until:
            next(line for line in process.stdout if until in line)
            seconds = time.perf_counter() - started
            process.terminate()
            return seconds, 0
        with ThreadPoolExecutor(1) as reader:
            output = reader.submit(process.stdout.read)
            while not output.done() and process.poll() is None:
                peak = max(peak, psutil.Process(process.pid).memory_info().rss)
                time.sleep(0.1)
    assert process.returncode == 0, output.result()
    return time.perf_counter() - started, peak / 1e6


def study(folder, response, runs):
    """The assembly room, with a sampling study in place of its analyses."""
    shutil.copytree(EXAMPLES / "assembly-room", folder)
    path = folder / "study.toml"
    path.write_text(path.read_text().partition("[analyses.")[0] + SAMPLING.format(response, runs))
    return path


def short(folder, runs):
    tenth, _ = command("run", study(folder / "tenth", "rset", runs // 10))
    path = study(folder / "all", "rset", runs)
    seconds, memory = command("run", path)
    directory = path.with_suffix(".campaign")
    files = sum(file.is_file() for file in directory.rglob("*"))
    print(f"{runs:,} runs of the capacity model on {CORES} workers: {seconds:.1f} s")
    print(f"  {runs / seconds:,.0f} runs a second; {seconds / tenth:.1f} times the time of a tenth")
    print(f"  the driver's peak memory: {memory:.0f} MB; files left: {files / runs:.4f} a run")
    print(f"  status: {command('status', directory)[0]:.1f} s")
    print(f"  resume of the finished campaign, to its end: {command('resume', directory)[0]:.1f} s")
    command("run", path, "--set", "seed=2", until="Round 2 runs")
    wait, _ = command("resume", directory, until="Round 2 runs")
    print(f"  resume with as many more to make, to its first progress line: {wait:.1f} s")


class Contender:
    """A command that runs only in its turns, and the CPU time of its processes."""

    def __init__(self, *words, **options):
        self.process = psutil.Popen(list(map(str, words)), **options)
        self.seconds, self.times, self.idle_turns = 0.0, {}, []
        self._asleep = [self.process]
        self.process.suspend()

    @property
    def ended(self):
        return self.process.status() == psutil.STATUS_ZOMBIE

    def turn(self):
        for process in self._asleep[::-1]:
            with suppress(psutil.Error):
                process.resume()
        started = time.perf_counter()
        while time.perf_counter() < started + SLICE and not self.ended:
            time.sleep(0.05)
        self._asleep, programs = [self.process], 0
        for process in self._asleep:  # Parents first, so that none starts another child.
            with suppress(psutil.Error):
                process.suspend()
                self._asleep += process.children()
                programs += "cfast" in process.name()
                if process == self.process or "workers.node" in process.cmdline():
                    self.times[process.pid] = process.cpu_times()
        self.seconds += time.perf_counter() - started
        self.idle_turns.append(not programs)

    def cpu(self):
        """Its own, and that of its workers."""
        own = {pid: times.user + times.system for pid, times in self.times.items()}
        return np.array([own.pop(self.process.pid), sum(own.values())])

    def finish(self):
        """The CPU time of all its processes."""
        _, status, usage = os.wait4(self.process.pid, 0)
        assert status == 0
        usages = [usage]
        for worker in set(self.times) - {self.process.pid}:
            with suppress(ChildProcessError):  # Unless the driver has counted it already.
                usages.append(os.wait4(worker, 0)[2])
        return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def bare(folder, directory):
    """The campaign's decks, run by xargs on as many cores."""
    stored = campaign.open(directory)
    model, runs = stored.study.model("fire"), stored.runs("fire")
    x = {name: runs[name].values.tolist() for name in model.inputs}
    for index in range(runs.sizes["run"]):
        run = Run({name: values[index] for name, values in x.items()}, folder / str(index))
        run.folder.mkdir()
        model.solver.write(run)
    (folder / "all").write_text("\n".join(map(str, range(runs.sizes["run"]))))
    script = f'cd "$0" && exec {shlex.join(model.solver.command(run))} >stdout.txt 2>stderr.txt'
    return Contender("xargs", "-a", "all", "-n1", f"-P{CORES}", "sh", "-c", script, cwd=folder)


def cfast(folder, runs):
    """The two take turns of a few seconds, so that a host's changing speed falls on both alike."""
    ctypes.CDLL(None).prctl(36, 1)  # PR_SET_CHILD_SUBREAPER: the workers' CPU time comes to us.
    path = study(folder / "room", "aset_smoke", runs)
    directory = path.with_suffix(".campaign")
    ours = Contender(sys.executable, "-m", "campaign", "run", path, stdout=subprocess.DEVNULL)
    while not (any(directory.glob("inbox/*.result")) or ours.ended):
        ours.turn()
    start, theirs = ours.cpu(), bare(folder, directory)
    ours.idle_turns, steady = [], start
    while not (ours.ended and theirs.ended):
        for contender in (ours, theirs):
            if not contender.ended:
                contender.turn()
        steady = ours.cpu() if any(directory.glob("inbox/*.claim")) else steady
    (driver, workers), stored = ours.cpu() * 1000 / runs, campaign.open(directory).runs("fire")
    total, alone, own = ours.finish(), theirs.finish(), float(stored["cpu_time"].sum())
    print(f"{runs:,} CFAST runs on {CORES} cores, as a campaign and bare, in turns of {SLICE} s")
    print(f"  wall time: {ours.seconds:.1f} s and {theirs.seconds:.1f} s", end=", ")
    print(f"ratio {ours.seconds / theirs.seconds:.3f}")
    print(f"  CPU time: {total:.1f} s and {alone:.1f} s, ratio {total / alone:.3f}")
    print(f"  CFAST's own: {own:.1f} s; slowest run {stored['cpu_time'].max():.1f} s")
    print(f"  CPU time a run, all in: driver {driver:.1f} ms, worker {workers:.1f} ms")
    print(
        "  without the start and the end: driver {:.1f} ms, worker {:.1f} ms".format(
            *(steady - start) * 1000 / runs
        )
    )
    print(f"  turns that ended with no CFAST: {sum(ours.idle_turns)} of {len(ours.idle_turns)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["short", "cfast"])
    parser.add_argument("--runs", type=int)
    options = parser.parse_args()
    measure, default = {"short": (short, 100_000), "cfast": (cfast, 2000)}[options.what]
    with tempfile.TemporaryDirectory() as scratch:
        measure(Path(scratch), options.runs or default)
