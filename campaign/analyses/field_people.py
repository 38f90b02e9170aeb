"""The rest of Van Weyenberge et al.'s chain: from sampled smoke fields to the risk to people."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from campaign.analyses.base import Json, Points
from campaign.analyses.slices import Slices
from campaign.reliability import egress
from campaign.reliability.fields import Block, Sampler
from workers import tenability
from workers.errors import InputError, at, unknown
from workers.settings import Array, Formula, Quantity, Settings

_PPM = {"ppm": 1.0, "%": 1e4, "mol/mol": 1e6}
_PERCENT = {unit: factor / 1e4 for unit, factor in _PPM.items()}
_SCALES: dict[str, dict[str, float]] = {
    "optical_density": {"1/m": 1.0},
    "extinction": {"1/m": 1.0},
    "temperature": {"C": 1.0},
    "co": _PPM,
    "hcn": _PPM,
    "co2": _PERCENT,
    "o2": _PERCENT,
}
"""For each exposure, the units that its slice may have, and their factors."""
_CLEAR_AIR = dict.fromkeys(_SCALES, 0.0) | {"co2": 0.04, "o2": 20.9}
_VALUES = 500_000
"""Of one exposure along one route, held at once."""
_FEW_FIRES = 10


class Exit(Settings):
    """A way out, with one queue for all the routes that end there."""

    position: tuple[float, float]
    """Where people queue: `[x, y]`, in m."""
    flow: Annotated[Formula, Quantity("1/s", gt=0)]
    """People through it in a second."""


class Route(Settings):
    """People who start at one place and take one way out."""

    path: list[tuple[float, float]] = Field(min_length=1)
    """Their start, then each corner before the exit: `[x, y]`, in m."""
    exit: str
    """The name of their exit."""
    occupants: Annotated[Formula, Quantity(ge=0, le=1e6)]
    """How many they are."""


class Exposure(Settings):
    """Which slice holds each quantity that acts on people."""

    optical_density: str | None = None
    """Slows them. In 1/m."""
    extinction: str | None = None
    """The extinction coefficient, in place of optical density. In 1/m."""
    temperature: str | None = None
    """Gives the dose of heat. In C."""
    co: str | None = None
    """In ppm, % or mol/mol, as are the other gases."""
    hcn: str | None = None
    """Adds to the dose of gas."""
    co2: str | None = None
    """Speeds up breathing."""
    o2: str | None = None
    """Its lack adds to the dose of gas."""

    @model_validator(mode="after")
    def _gives_a_dose(self) -> Self:
        if self.optical_density and self.extinction:
            raise InputError("give optical_density or extinction, not both")
        if not (self.co or self.hcn or self.o2 or self.temperature):
            raise InputError("name a slice that gives a dose: co, hcn, o2 or temperature")
        return self

    def named(self) -> dict[str, str]:
        return {role: name for role, name in self if name}


class People(Settings):
    """Who is in the building, and how they leave."""

    exposure: Exposure
    """The slices that act on them."""
    premovement: Annotated[Formula, Quantity("s", ge=0)]
    """The mean time from ignition until people move, in s."""
    premovement_sd: Annotated[Formula, Quantity("s", ge=0)] = Formula(0)
    """Its log-normal scatter between the people in one fire, in s."""
    walking_speed: Annotated[Formula, Quantity("m/s", gt=0)]
    """In clear air, in m/s."""
    exits: dict[str, Exit] = Field(min_length=1)
    """Each exit, by name."""
    routes: dict[str, Route] = Field(min_length=1)
    """Each route, by name."""
    frequency: float | None = Field(None, gt=0, strict=True)
    """Such fires in a year. Without it, risks are per fire."""

    @model_validator(mode="after")
    def _exits_exist(self) -> Self:
        for name, route in self.routes.items():
            if route.exit not in self.exits:
                raise InputError(f"routes.{name}.exit: {unknown('exit', route.exit, self.exits)}")
        return self

    def formulas(self) -> dict[str, Formula]:
        return {key: part for key, part in self.parts() if isinstance(part, Formula)}

    def verify(self, x: Points, count: int) -> None:
        """Raise InputError if a setting is outside its physical range in any sampled fire."""
        for key, formula in self.formulas().items():
            for row in np.flatnonzero(np.isnan(np.broadcast_to(formula(x), count)))[:1]:
                with at(f"{key}: in a sample"):
                    formula.at({name: values[row] for name, values in x.items()})


@dataclass(frozen=True)
class Risk:
    result: Json
    arrays: xr.Dataset
    warnings: list[str]
    settled: bool
    """False if people who are inside when the fields end could change the answer."""


def assess(
    people: People, slices: Slices, samplers: Mapping[str, Sampler], x: Points, count: int
) -> Risk:
    """Evacuate through the sampled fields, and again with each milder and worse by its error."""
    mild, outcome, worse = _outcomes(people, slices, samplers, x, count)
    end, present = slices.time[-1], outcome.people
    if not present.any():
        raise InputError("routes: there are no occupants")
    chance = egress.incapacitation(outcome.dose)
    lowest = np.minimum(egress.incapacitation(mild.dose), chance)
    known = np.maximum(egress.incapacitation(worse.dose), chance)
    chances = lowest, chance, np.where(np.maximum(worse.out, outcome.out) > end, 1, known)

    def each(rows: Any = slice(None)) -> Json:
        """The risk to one of the people on these routes."""
        expected = present[:, rows].sum() / count
        shares = [(present * c)[:, rows].reshape(count, -1).sum(axis=1) for c in chances]
        return _estimate([share / (expected or np.nan) for share in shares], "risk")

    most = int(present.sum(axis=(1, 2)).max())
    counts = np.unique(np.rint(np.r_[1 : min(most, 10) + 1, np.geomspace(1, most, 40)]))
    tails = [egress.at_least(counts, present, c) for c in chances]
    curve = [
        {"n": int(n), **_estimate([tail[:, i] for tail in tails], "probability")}
        for i, n in enumerate(counts)
    ]
    casualties = (present * chance).sum(axis=(1, 2))
    rset = np.where(present > 0, outcome.out, 0).max(axis=(1, 2))
    dose = np.where(present > 0, outcome.dose, 0).max(axis=(1, 2))
    individual, mean_present = each(), present.sum() / count
    result: Json = {
        "individual_risk": individual["risk"],
        "interval": individual["interval"],
        "expected_casualties": casualties.mean(),
        "expected_casualties_interval": [risk * mean_present for risk in individual["interval"]],
        "frequency": people.frequency,
        "routes": {name: each(index) for index, name in enumerate(people.routes)},
        "fn_curve": curve,
        "rset": {"median": np.median(rset), "p95": np.quantile(rset, 0.95)},
        "censored": int(np.sum(rset > end)),
    }
    if yearly := people.frequency:
        result["annual_individual_risk"] = yearly * individual["risk"]
        result["annual_interval"] = [yearly * risk for risk in individual["interval"]]
        for point in curve:
            point["frequency"] = yearly * point["probability"]
            point["frequency_interval"] = [yearly * p for p in point["interval"]]

    warnings = _omissions(people.exposure)
    inside = present * (outcome.out > end)
    if inside.any():
        warnings.append(
            f"In {result['censored']:,} of {count:,} fires people are still inside when the fields"
            f" end, at {end:g} s. The estimate keeps the last frame for them, and the interval"
            " counts them all as casualties. Run the fire for longer."
        )
    if _effective(casualties) < _FEW_FIRES:
        warnings.append(
            f"Fewer than {_FEW_FIRES} of the {count:,} sampled fires carry the risk, so rely on the"
            " upper end of its interval, or raise samples."
        )
    arrays = xr.Dataset(
        {
            "rset": ("sample", np.where(rset > end, np.inf, rset), {"units": "s"}),
            "highest_dose": ("sample", dose, {"units": ""}),
            "casualties": ("sample", casualties, {"units": ""}),
        }
    )
    return Risk(result, arrays, warnings, inside.sum() <= 0.1 * casualties.sum())


def _outcomes(
    people: People, slices: Slices, samplers: Mapping[str, Sampler], x: Points, count: int
) -> list[egress.Outcome]:
    roles = people.exposure.named()
    scales = {role: _scale(role, name, slices.units[name]) for role, name in roles.items()}
    paths = _paths(people, slices, list(dict.fromkeys(roles.values())))
    longest = max(next(iter(blocks.values())).shape[1] for _, blocks in paths)
    size = max(_VALUES // (longest * len(slices.time)), 1)
    parts: list[list[egress.Outcome]] = [[], [], []]
    for start in range(0, count, size):
        rows = slice(start, start + size)

        def value(formula: Formula, rows: slice = rows) -> Array:
            return np.broadcast_to(formula(x), count)[rows]

        ways: list[list[egress.Way]] = [[], [], []]
        for route, (stride, blocks) in zip(people.routes.values(), paths, strict=True):
            sampled = {role: samplers[name](blocks[name], rows) for role, name in roles.items()}
            for case, sign in zip(ways, (-1, 0, 1), strict=True):
                air: dict[str, Any] = dict(_CLEAR_AIR)
                for role, (field, error) in sampled.items():
                    field = field + (-sign if role == "o2" else sign) * error
                    field = np.maximum(field.astype(float) + slices.ambient[roles[role]], 0)
                    air[role] = field * scales[role]
                case.append(egress.Way(route.exit, stride, *_effects(air), value(route.occupants)))
        start_times = egress.starts(value(people.premovement), value(people.premovement_sd))
        speed = value(people.walking_speed)
        flows = {name: value(door.flow) for name, door in people.exits.items()}
        for part, case in zip(parts, ways, strict=True):
            part.append(egress.evacuate(case, slices.time, start_times, speed, flows))
    return [
        egress.Outcome(*map(np.concatenate, zip(*(vars(o).values() for o in part), strict=True)))
        for part in parts
    ]


def _paths(
    people: People, slices: Slices, names: list[str]
) -> list[tuple[float, dict[str, Block]]]:
    """For each route, the distance between its points, and the runs' values at them."""
    spacing = min(np.abs(np.diff(axis)).min(initial=1.0) for axis in (slices.x, slices.y))
    routes = {}
    for name, route in people.routes.items():
        corners = np.array([*route.path, people.exits[route.exit].position])
        along = np.r_[0, np.hypot(*np.diff(corners, axis=0).T).cumsum()]
        marks = np.linspace(0, along[-1], int(along[-1] / spacing) + 2)
        points = np.column_stack([np.interp(marks, along, axis) for axis in corners.T])
        with at(f"routes.{name}"):
            routes[name] = marks[1], points, slices.nearest(points)
    wanted = np.concatenate([cells for *_, cells in routes.values()])
    found = list(slices.blocks(names, wanted=wanted))
    column = {cell: i for i, cell in enumerate(c for cells, _ in found for c in cells.tolist())}
    for name, (_, points, cells) in routes.items():
        for (east, north), cell in zip(points, cells, strict=True):
            if cell not in column:
                raise InputError(
                    f"routes.{name}: the slices have no value at [{east:.1f}, {north:.1f}]."
                    " Lead the path round that obstruction"
                )
    values = {name: np.concatenate([b[name] for _, b in found], axis=1) for name in names}
    return [
        (stride, {name: v.take([column[c] for c in cells], axis=1) for name, v in values.items()})
        for stride, _, cells in routes.values()
    ]


def _scale(role: str, name: str, unit: str) -> float:
    if unit not in _SCALES[role]:
        given = f"is in {unit}" if unit else "has no unit"
        raise InputError(f"exposure.{role}: {name} {given}, but needs {' or '.join(_SCALES[role])}")
    return _SCALES[role][unit]


def _effects(air: Mapping[str, Any]) -> tuple[Array, Array]:
    """The share of their speed that people keep, and their doses of gas and heat in a second."""

    def rate(dose: Callable[..., Array], *roles: str) -> Array:
        steady = {role: np.asarray(air[role])[..., None] for role in roles}
        return dose(np.arange(2.0), **steady)[..., 1]

    pace, *rates = np.broadcast_arrays(
        egress.pace(air["extinction"] + np.log(10) * air["optical_density"]),
        rate(tenability.fed, "co", "hcn", "co2", "o2"),
        rate(tenability.fed_heat, "temperature"),
    )
    return pace, np.stack(rates)


def _estimate(values: list[Array], key: str) -> Json:
    """A mean over fires, with its interval, from its values in the mild, central and worse case.

    If only a few fires count, one that was not sampled could count for more. The interval then
    allows for the share of fires that a sample of this size misses once in forty times.
    """
    low, central, high = values
    count = len(central)
    unseen = -np.log(0.025) / count if min(map(_effective, values[1:])) < _FEW_FIRES else 0
    ends = low.mean() - 1.96 * low.std() / count**0.5, high.mean() + 1.96 * high.std() / count**0.5
    mean = float(central.mean())
    interval = np.clip([min(ends[0], mean), max(ends[1], mean) + unseen], 0, 1)
    return {key: mean, "interval": interval.tolist()}


def _effective(values: Array) -> float:
    """How many equal values would give a mean as steady as that of these."""
    if not values.max() > 0:
        return 0.0
    shares = values / values.max()
    return float(shares.sum() ** 2 / np.sum(shares**2))


def _omissions(exposure: Exposure) -> list[str]:
    effects = {
        "slowing by smoke": exposure.optical_density or exposure.extinction,
        "convected heat": exposure.temperature,
        "CO": exposure.co,
        "HCN": exposure.hcn,
        "faster breathing in CO2": exposure.co2,
        "lack of oxygen": exposure.o2,
    }
    missing = [effect for effect, named in effects.items() if not named]
    return [f"The risk leaves out {', '.join([*missing, 'irritants and radiant heat'])}."]
