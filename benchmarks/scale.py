"""What the campaign machinery costs, on a machine that is otherwise idle.

python benchmarks/scale.py short [--runs 100000]   many short runs
python benchmarks/scale.py cfast [--runs 2000]     against the same decks run bare
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil

import campaign
from campaign.cli import EXAMPLES
from workers.solver import Run

CORES = len(os.sched_getaffinity(0))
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


def cfast(folder, runs):
    path = study(folder / "room", "aset_smoke", runs)
    seconds, _ = command("run", path)
    done = campaign.open(path.with_suffix(".campaign"))
    model, stored = done.study.model("fire"), done.runs("fire")
    x, jobs = {name: stored[name].values.tolist() for name in model.inputs}, []
    for index in range(runs):
        run = Run({name: values[index] for name, values in x.items()}, folder / str(index))
        run.folder.mkdir()
        model.solver.write(run)
        jobs.append((model.solver.command(run), run.folder))

    def bare(job):
        subprocess.run(job[0], cwd=job[1], check=True, capture_output=True)

    started = time.perf_counter()
    with ThreadPoolExecutor(CORES) as pool:
        list(pool.map(bare, jobs))
    alone = time.perf_counter() - started
    print(
        f"{runs:,} CFAST runs on {CORES} cores: {seconds:.1f} s as a campaign, {alone:.1f} s bare"
    )
    own = float(stored["cpu_time"].sum())
    print(f"  ratio {seconds / alone:.3f}; CFAST's own CPU time in the campaign: {own:.0f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["short", "cfast"])
    parser.add_argument("--runs", type=int)
    options = parser.parse_args()
    measure, default = {"short": (short, 100_000), "cfast": (cfast, 2000)}[options.what]
    with tempfile.TemporaryDirectory() as scratch:
        measure(Path(scratch), options.runs or default)
