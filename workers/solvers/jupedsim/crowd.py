"""One JuPedSim run, as a program of its own, whose arguments are SCENE and RESULT."""

import json
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jupedsim as jps
import numpy as np
import shapely

STEP = 0.05
"""In s."""
_CLEARANCE = 0.01
_TRIES = 500
"""Places that are tried for each person."""


def simulate(scene: dict[str, Any]) -> dict[str, Any]:
    walkable, radius = shapely.from_wkt(scene["walkable"]), scene["radius"]
    simulation = jps.Simulation(model=jps.CollisionFreeSpeedModel(), geometry=walkable, dt=STEP)
    exits = [shapely.from_wkt(text) for text in scene["exits"]]
    stages = [simulation.add_exit_stage(area) for area in exits]
    journeys = [simulation.add_journey(jps.JourneyDescription([stage])) for stage in stages]
    router = jps.RoutingEngine(walkable)

    free = shapely.from_wkt(scene["start"]) & walkable.buffer(-radius - _CLEARANCE)
    places = _scatter(free, len(scene["starts"]), 2 * radius + _CLEARANCE, scene["seed"])
    waiting = []
    for place, start, speed in zip(places, scene["starts"], scene["speeds"], strict=True):
        ways = [router.compute_waypoints(place, area.centroid.coords[0]) for area in exits]
        nearest = int(np.argmin([np.hypot(*np.diff(way, axis=0).T).sum() for way in ways]))
        person = jps.CollisionFreeSpeedModelAgentParameters(
            position=place,
            desired_speed=0,
            time_gap=scene["time_gap"],
            radius=radius,
            journey_id=journeys[nearest],
            stage_id=stages[nearest],
        )
        waiting.append((start, simulation.add_agent(person), speed))
    waiting.sort(reverse=True)

    # Nothing happens until the first person moves.
    origin = min([*scene["starts"], scene["duration"]]) if places else 0.0
    clock, out = origin, list[float]()
    while simulation.agent_count() and clock < scene["duration"]:
        while waiting and waiting[-1][0] <= clock:
            _, agent, speed = waiting.pop()
            simulation.agent(agent).model.desired_speed = speed
        simulation.iterate()
        clock = origin + simulation.elapsed_time()
        out += [clock] * (len(places) - len(out) - simulation.agent_count())
    return {
        "out": out,
        "left_inside": simulation.agent_count(),
        "last_start": max(scene["starts"], default=0),
        "end_time": min(clock, scene["duration"]) if simulation.agent_count() else clock,
        "version": version("jupedsim"),
    }


def _scatter(area: Any, count: int, distance: float, seed: int) -> list[tuple[float, float]]:
    """Random places that keep their distance. JuPedSim's own takes an area in one piece only."""
    rng, places = np.random.default_rng([seed, 1]), np.empty((0, 2))
    for _ in range(0 if area.is_empty else _TRIES):
        tries = rng.uniform(area.bounds[:2], area.bounds[2:], (max(count, 100), 2))
        for place in tries[shapely.contains_xy(area, tries)]:
            if len(places) < count and np.hypot(*(places - place).T).min(initial=9) > distance:
                places = np.vstack([places, place])
        if len(places) == count:
            break
    if len(places) < count:
        sys.exit(f"there is room for only {len(places)} of {count} people to start in")
    return [(x, y) for x, y in places.tolist()]


if __name__ == "__main__":
    source, target = map(Path, sys.argv[1:])
    target.write_text(json.dumps(simulate(json.loads(source.read_text()))))
