"""A study whose solver keeps a log and can be held, driven through the real command."""

import json
import os
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import forked
import psutil

COMMAND = [str(Path(sys.executable).with_name("campaign"))]

# Smoke rises as t / aset, so it reaches 1 at t = aset. The control files lie outside the key.
SOLVER = """
import os, sys, time
control, aset = sys.argv[1], float(sys.argv[2])
def note(word):
    with open(control + "/log", "a") as log:
        log.write(f"{word} {aset} {os.getpid()}\\n")
def number(name, default):
    try:
        return float(open(f"{control}/{name}").read())
    except (OSError, ValueError):
        return default
note("start")
def ended():
    return open(control + "/log").read().count("end ")
while ended() >= number("hold_after", 1e9):
    time.sleep(0.1)
time.sleep(number("sleep", 0))
if aset < number("crash_below", -1e9):
    sys.exit("diverged in cell 7")
with open("out.csv", "w") as out:
    out.write("time,smoke\\n" + "".join(f"{t},{t / aset}\\n" for t in range(int(2.5 * aset))))
note("end")
"""
STUDY = """
name = "Rig"
[variables]
growth = {{ distribution = "normal", mean = 100, sd = 10, unit = "s" }}
delay = {{ distribution = "normal", mean = 70, sd = 10, unit = "s" }}

[models.fire]
solver = "command"
files = ["solver.py"]
command = [{python}, "-S", "solver.py", {control}, "{{{{ growth }}}}"]
output = "out.csv"

[responses]
aset = "time_above(fire.smoke, 1)"

[analyses.risk]
kind = "reliability"
method = "mls"
limit_state = "aset - delay"

[analyses.spread]
kind = "sampling"
responses = ["aset"]
runs = 8
"""
PF = 0.016947  # Phi(-30 / sqrt(200))


def until(condition, seconds=180):
    end = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < end, "it never happened"
        time.sleep(0.1)
    return found


def queue(*options):
    """SLURM's jobs: their names, by id."""
    listed = subprocess.check_output(
        ["squeue", "--noheader", "--format=%i %j", *options], text=True
    )
    return dict(line.split() for line in listed.splitlines())


def cli(*arguments, cwd=None, status=0):
    done = forked.run([*COMMAND, *map(str, arguments)], cwd)
    done.text = done.stdout + done.stderr
    assert "Traceback" not in done.text, done.text
    assert status is None or done.returncode == status, done.text
    return done


class Rig:
    def __init__(self, folder):
        self.folder, self.directory = folder, folder / "study.campaign"
        self.study, self.control, self.started = folder / "study.toml", folder / "control", []
        self.control.mkdir(parents=True)
        (self.control / "log").touch()
        (folder / "solver.py").write_text(SOLVER)
        paths = {"python": sys.executable, "control": str(self.control)}
        self.study.write_text(STUDY.format(**{k: json.dumps(v) for k, v in paths.items()}))

    def set(self, **controls):
        for name, value in controls.items():
            (self.control / name).write_text(str(value))

    def profile(self, scheduler="slurm", extra="", **keys):
        keys = {"queue": "debug", "memory": "1GB", "max_jobs": 2, "interface": "lo"} | keys
        lines = [f"{k} = {json.dumps(v)}" for k, v in {"scheduler": scheduler, **keys}.items()]
        (self.folder / "cluster.toml").write_text("\n".join([*lines, extra]))
        return "--profile", "cluster.toml"

    def cli(self, *arguments, status=0):
        return cli(*arguments, cwd=self.folder, status=status)

    def start(self, *arguments):
        with (self.folder / "output").open("a") as output:
            command = [*COMMAND, *map(str, arguments)]
            process = subprocess.Popen(command, cwd=self.folder, stdout=output, stderr=output)
        self.started.append(process)
        return process

    def output(self):
        return (self.folder / "output").read_text()

    def events(self, word):
        lines = map(str.split, (self.control / "log").read_text().splitlines())
        return [(float(aset), int(pid)) for kind, aset, pid in lines if kind == word]

    def repeats(self, word="end"):
        counts = Counter(aset for aset, _ in self.events(word))
        return {aset: count for aset, count in counts.items() if count > 1}

    def solvers(self):
        """Those that are running now."""
        return self._processes("solver.py")

    def workers(self):
        return self._processes("workers.node")

    def held(self, count=2):
        return until(lambda: len(self.events("start")) - len(self.events("end")) >= count)

    def answer(self):
        return json.loads(self.cli("results", self.directory, "--json", status=None).stdout)

    def _processes(self, word):
        found = []
        for process in psutil.process_iter(["cmdline"]):
            line = process.info["cmdline"] or []
            if word in line and any(f"{self.folder}{os.sep}" in part for part in line):
                found.append(process)
        return found

    def close(self):
        for process in self.started:
            process.kill()
            process.wait()
        for process in self.workers():
            process.terminate()
