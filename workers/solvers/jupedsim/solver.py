"""Agent-based evacuation with JuPedSim's collision-free speed model."""

import json
import sys
from importlib.util import find_spec
from typing import Annotated, Any, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from workers.fire.room import Door, Room
from workers.inputs import plausible
from workers.inputs.errors import InputError, SolverError, at
from workers.inputs.settings import Duration, Formula, Quantity, Template, Text
from workers.solver import External, Output, Run

_LOWEST_DOOR = 1.5
"""In m. A lower opening, or one with a sill, is no way out."""
_DENSEST = 3.0
"""People on a square metre. Random placing jams not far above that."""
_STALLED = 60
"""Seconds without anyone leaving, after all have started, that count as a clog."""


class JuPedSim(External):
    """People who each start in their own time, and walk to their nearest exit."""

    stochastic = True

    room: Room | None = None
    """The room, as for the fire solvers. Give this, or `plan` and `exits`."""
    plan: Template | None = None
    """A file with the walkable area as one WKT polygon, in m. Its holes are obstacles."""
    exits: list[Text] = Field(default=[])
    """Convex WKT polygons within the plan. Whoever steps into one is out."""
    start: Text | None = None
    """A WKT polygon or multipolygon where people begin. By default, anywhere."""
    occupants: Annotated[Formula, Quantity(ge=0, le=100_000)]
    """How many people there are. It is rounded."""
    premovement: Annotated[Formula, Quantity("s", ge=0, likely=plausible.PREMOVEMENT)]
    """The mean time from ignition until a person moves, in s."""
    premovement_sd: Annotated[Formula, Quantity("s", ge=0)] = Formula(0)
    """Its log-normal scatter between people, in s."""
    walking_speed: Annotated[Formula, Quantity("m/s", gt=0, le=5, likely=plausible.WALKING_SPEED)]
    """The mean speed of a person who is not hindered, in m/s."""
    walking_speed_sd: Annotated[Formula, Quantity("m/s", ge=0, le=1)] = Formula(0)
    """Its log-normal scatter between people, in m/s."""
    time_gap: Annotated[Formula, Quantity("s", ge=0.1, le=10)] = Formula(1)
    """The time that people keep to the person ahead, in s. A longer one lowers the flow."""
    radius: Annotated[Formula, Quantity("m", ge=0.1, le=0.5)] = Formula(0.2)
    """Of a person, in m."""
    passage: Annotated[Formula, Quantity("m", ge=0.1, le=100)] = Formula(3)
    """How far people walk beyond a room's door, at its width, in m. A short one raises the flow."""
    duration: Duration = Field(1200, le=86400)
    """How long the evacuation is followed. If people are inside by then, RSET is censored."""

    @model_validator(mode="after")
    def _has_one_floor(self) -> Self:
        if (self.room is None) == (self.plan is None) or bool(self.plan) != bool(self.exits):
            raise InputError("give either room, or both plan and exits")
        return self

    def outputs(self) -> dict[str, Output]:
        return {
            "rset": Output("number", "s"),
            "left_inside": Output("number"),
            "inside": Output("series"),
        }

    def interval(self, x: dict[str, float]) -> float:
        return 1.0

    def check(self, x: dict[str, float]) -> list[str]:
        self._require_extra()
        self.verify(x)
        self._floor(x)
        narrow = [door for door in self._doors(x) if door.width.at(x) < 5 * self.radius.at(x)]
        return ["JuPedSim's crowds often clog for good at doors this narrow"] if narrow else []

    def write(self, run: Run) -> None:
        self._require_extra()
        rng, count = np.random.default_rng(run.seed), round(self.occupants.at(run.x))

        def scattered(mean: Formula, sd: Formula) -> np.ndarray:
            spread = np.sqrt(np.log1p((sd.at(run.x) / (mean.at(run.x) or 1)) ** 2))
            return mean.at(run.x) * rng.lognormal(-(spread**2) / 2, spread, count)

        scene = self._floor(run.x) | {
            "seed": run.seed,
            "starts": scattered(self.premovement, self.premovement_sd).tolist(),
            "speeds": scattered(self.walking_speed, self.walking_speed_sd).clip(0, 10).tolist(),
            "time_gap": self.time_gap.at(run.x),
            "radius": self.radius.at(run.x),
            "duration": self.duration,
        }
        (run.folder / "scene.json").write_text(json.dumps(scene))

    def command(self, run: Run) -> list[str]:
        self._require_extra()
        return [
            sys.executable,
            "-P",
            "-m",
            "workers.solvers.jupedsim.crowd",
            "scene.json",
            "crowd.json",
        ]

    def read(self, run: Run) -> xr.Dataset:
        try:
            crowd = json.loads((run.folder / "crowd.json").read_text())
        except (OSError, ValueError):
            raise SolverError("JuPedSim gave no result") from None
        out, left, end = np.array(crowd["out"]), crowd["left_inside"], crowd["end_time"]
        time = np.arange(np.floor(end) + 1 if left else np.ceil(end) + 1)
        warnings = []
        if left:
            stalled = end - max(out.max(initial=0), crowd["last_start"]) > _STALLED
            cause = "the crowd has clogged" if stalled else "raise duration"
            warnings.append(f"people are still inside at the end, so RSET is censored: {cause}")
        inside = left + len(out) - np.searchsorted(out, time, side="right")
        return xr.Dataset(
            {
                "rset": ((), np.inf if left else end, {"units": "s"}),
                "left_inside": ((), left, {"units": ""}),
                "inside": ("time", inside, {"units": ""}),
                "end_time": ((), end, {"units": "s"}),
            },
            {"time": time},
            {"solver_version": crowd["version"], "warnings": warnings},
        )

    def _require_extra(self) -> None:
        if find_spec("jupedsim") is None:
            raise InputError("JuPedSim is not installed: pip install 'fire-campaign[jupedsim]'")

    def _doors(self, x: dict[str, float]) -> list[Door]:
        """Those that a person fits through."""
        return [
            door
            for door in (self.room.doors if self.room else ())
            if door.sill.at(x) == 0
            and door.height.at(x) >= _LOWEST_DOOR
            and door.width.at(x) > 2 * self.radius.at(x)
        ]

    def _floor(self, x: dict[str, float]) -> dict[str, Any]:
        """The walkable area, the exits and the start, as WKT."""
        import shapely

        if self.plan:
            with at(f"plan: {self.plan.path}"):
                walkable = _shape(self.plan.render(x))
                if walkable.geom_type != "Polygon":
                    raise InputError("the walkable area must be in one piece")
            exits = []
            for index, text in enumerate(self.exits):
                with at(f"exits[{index}]"):
                    exits.append(area := _shape(text.render(x)))
                    if area.area < area.convex_hull.area * (1 - 1e-9):
                        raise InputError("it must be one convex polygon")
                    if not walkable.contains(area.centroid):
                        raise InputError("its middle is outside the plan")
            start = walkable.difference(shapely.union_all(exits))
        else:
            start, walkable, exits = self._described(x)
        if self.start:
            with at("start"):
                start = start.intersection(_shape(self.start.render(x)))
        if (count := round(self.occupants.at(x))) > _DENSEST * start.area:
            raise InputError(f"occupants: {count} people do not fit on {start.area:.3g} m2")
        return {"walkable": walkable.wkt, "start": start.wkt, "exits": [e.wkt for e in exits]}

    def _described(self, x: dict[str, float]) -> tuple[Any, Any, list[Any]]:
        import shapely

        assert self.room is not None
        for wrong, sentence in self.room.faults(x):
            if wrong:
                raise InputError(f"room.{sentence}")
        if not (doors := self._doors(x)):
            raise InputError("room.doors: a person fits through none of them")
        width, depth = self.room.width.at(x), self.room.depth.at(x)

        def beyond(door: Door, near: float, far: float) -> Any:
            assert self.room is not None
            first, last = map(float, self.room.door_span(door, x))
            return {
                "west": shapely.box(-far, first, -near, last),
                "east": shapely.box(width + near, first, width + far, last),
                "south": shapely.box(first, -far, last, -near),
                "north": shapely.box(first, depth + near, last, depth + far),
            }[door.wall]

        floor, length = shapely.box(0, 0, width, depth), self.passage.at(x)
        walkable = shapely.union_all([floor, *(beyond(door, 0, length + 1) for door in doors)])
        return floor, walkable, [beyond(door, length, length + 1) for door in doors]


def _shape(wkt: str) -> Any:
    import shapely

    try:
        shape = shapely.force_2d(shapely.from_wkt(wkt.strip()))
    except (shapely.errors.ShapelyError, NotImplementedError) as error:
        raise InputError(f"this is not WKT, such as POLYGON ((0 0, 9 0, ...)): {error}") from None
    if not shape.is_valid:
        raise InputError(f"this is no valid shape: {shapely.is_valid_reason(shape)}")
    shape = shapely.union_all(shapely.get_parts(shape))
    if shape.geom_type not in ("Polygon", "MultiPolygon") or shape.is_empty:
        raise InputError("it must be a polygon")
    if max(np.ptp(np.reshape(shape.bounds, (2, 2)), axis=0)) > 2000:
        raise InputError("it is over 2,000 across. Give coordinates in metres")
    return shape
