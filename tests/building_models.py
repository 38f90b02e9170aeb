"""The hotel floor and a small flat, as described buildings."""

import tomllib
from pathlib import Path

from campaign.study.documents import merged, validate
from workers.solvers import find

HOTEL = Path(__file__).parents[1] / "campaign/examples/hotel-floor"
MEDIANS = {"time_to_1mw": 400.0, "peak_hrr": 800.0, "soot_yield": 0.04}
FLAT = tomllib.loads("""
    duration = 60
    volumes.hall = { compartment = "Hall", z = [1.6, 2.0] }
    fire = { room = "Bed", time_to_1mw = 150, peak_hrr = 300, soot_yield = 0.05, co_yield = 0.04 }

    [building]
    height = 2.4
    rooms.Bed = { x = [0, 3.2], y = [0, 3.2] }
    rooms.Hall = { x = [3.2, 4.8], y = [0.8, 4.8] }
    doors.bed = { room = "Bed", to = "Hall", width = 0.8 }
    doors.front = { room = "Hall", wall = "north", width = 0.8 }
    detectors.bed = { room = "Bed" }
    detectors.hall = { room = "Hall" }
""")


def fire_table(name):
    table = tomllib.loads((HOTEL / name).read_text())["models"]["fire"]
    del table["solver"]
    return table


def hotel(solver, **settings):
    return validate(find(solver), merged(fire_table("building.toml"), settings))


def flat(solver, changes=""):
    """With these lines of TOML laid over it."""
    grid = {"cell_size": 0.4} if solver == "fds" else {}
    return validate(find(solver), merged(FLAT | grid, tomllib.loads(changes)))
