"""The assembly room for the fire solvers' tests, and a way to run CFAST on it."""

import subprocess
from pathlib import Path

import numpy as np

from workers.inputs.settings import Origin
from workers.solver import Run
from workers.solvers import find

EXAMPLE = Path(__file__).parents[1] / "campaign/examples/assembly-room"
DECK = (EXAMPLE / "room.in").read_text()
MEANS = {"peak_hrr": 2500.0, "time_to_1mw": 300.0, "co_yield": 0.1, "soot_yield": 0.05}
HEAD = {"head": {"compartment": "Hall", "z": [1.6, 2.0]}}
DOORS = [{"wall": "west", "width": 1.2}, {"wall": "east", "width": 1.2}]


def described(solver, room=(), fire=(), **settings):
    """A value of None takes its key out."""
    room = {"width": 20, "depth": 10, "height": 3, "doors": DOORS, **dict(room)}
    fire = {key: value for key, value in (MEANS | dict(fire)).items() if value is not None}
    settings = {"room": room, "fire": fire, "duration": 600, "volumes": HEAD} | settings
    return find(solver).model_validate(settings)


def templated(deck=DECK, **settings):
    data = deck.encode() if isinstance(deck, str) else deck
    settings = {"template": "hall.in", "volumes": HEAD} | settings
    return find("cfast").model_validate(settings, context=Origin(read=lambda name: data))


def execute(solver, folder, x=MEANS):
    run = Run(dict(x), folder)
    solver.write(run)
    with (folder / "stdout.txt").open("w") as out, (folder / "stderr.txt").open("w") as errors:
        subprocess.run(solver.command(run), cwd=folder, stdout=out, stderr=errors, timeout=300)
    return run


def output(solver, folder, x=MEANS):
    return solver.read(execute(solver, folder, x))


def crossing(series, level):
    """When one run's series first passes the level, from either side."""
    values = series.values.ravel()
    excess = (values - level) * np.sign(level - values[0])
    after = np.argmax(excess >= 0)
    pair = slice(after - 1, after + 1)
    return np.interp(0, excess[pair], series.time.values[pair]) if after else np.inf
