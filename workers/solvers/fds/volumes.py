"""The devices that measure a box, and the outputs that follow from them."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from workers.fire import tenability
from workers.inputs.errors import SolverError
from workers.inputs.settings import Array
from workers.solvers.fds.columns import Column, Columns
from workers.solvers.fds.deck import Deck, Record, record
from workers.solvers.fds.meshes import Mesh, as_box, cell_centres

MOST_DOSE_POINTS = 400
_CONTROL_INPUTS = 39
"""A control adds up from 2 to 40 inputs. One of ours is a constant zero."""
_PLAIN_KEYS = {"ID", "FYI", "QUANTITY", "SPEC_ID", "XB", "XYZ", "UNITS", "CONVERSION_FACTOR"} | {
    "SPATIAL_STATISTIC",
    "STATISTICS",
    "TIME_AVERAGED",
    "SETPOINT",
}


@dataclass(frozen=True)
class Mean:
    quantity: str
    species: str = ""
    scale: float = 1.0
    """From FDS's unit to ours."""
    absent: float = 0.0
    """Its value in a deck without the species."""


MEANS = {
    "optical_density": Mean("OPTICAL DENSITY", "SOOT"),
    "temperature": Mean("TEMPERATURE"),
    "co": Mean("VOLUME FRACTION", "CARBON MONOXIDE", 1e6),
    "co2": Mean("VOLUME FRACTION", "CARBON DIOXIDE", 100),
    "o2": Mean("VOLUME FRACTION", "OXYGEN", 100, absent=20.9),
    "hcn": Mean("VOLUME FRACTION", "HYDROGEN CYANIDE", 1e6),
    "heat_flux": Mean("INTEGRATED INTENSITY", scale=1 / 4),  # On a small sphere.
}


def is_simple(reaction: Record) -> bool:
    """Whether FDS derives the products from yields."""
    return not any(key.startswith(("SPEC_ID_NU", "EQUATION")) for key in reaction.values)


def species_of(deck: Deck) -> set[str]:
    """Those that the deck names, and those that FDS adds by itself."""
    found = {r.text("ID") for r in deck.all("SPEC")}
    if not any(r.values.get("BACKGROUND") == [True] for r in deck.all("SPEC")):
        found |= {"OXYGEN", "CARBON DIOXIDE"}
    for reaction in filter(is_simple, deck.all("REAC")):
        found |= {"SOOT", "CARBON MONOXIDE"}
        if reaction.number("HCN_YIELD") or reaction.number("N_SIMPLE_CHEMISTRY_REACTIONS") > 1:
            found.add("HYDROGEN CYANIDE")
    return found


def means_of(deck: Deck) -> dict[str, Mean]:
    species = {"", *species_of(deck)}
    return {key: mean for key, mean in MEANS.items() if mean.species in species}


def devices(name: str, box: Array, deck: Deck, meshes: list[Mesh]) -> list[str]:
    """Values are taken at each row's time: FDS's average since the last row would lag."""
    means = [
        record(
            "DEVC",
            ID=f"{name}.{key}",
            QUANTITY=mean.quantity,
            SPEC_ID=mean.species or None,
            XB=box.ravel().tolist(),
            SPATIAL_STATISTIC="VOLUME MEAN",
            TIME_AVERAGED=False,
        )
        for key, mean in means_of(deck).items()
    ]
    return means + _dose_devices(f"{name}.fed", cell_centres(meshes, box, MOST_DOSE_POINTS))


def _dose_devices(name: str, points: Array) -> list[str]:
    """FDS silently ignores a volume mean of FED, so controls add up a device in each cell."""
    if not len(points):
        return []
    cells = {f"{name}.{i + 1}": point for i, point in enumerate(points.tolist())}
    starts = range(0, len(cells), _CONTROL_INPUTS)
    sums = {f"{name}.from{i + 1}": list(cells)[i : i + _CONTROL_INPUTS] for i in starts}
    sums[f"{name}.sum"] = list(sums)
    return [
        *(record("DEVC", ID=i, QUANTITY="FED", XYZ=xyz, OUTPUT=False) for i, xyz in cells.items()),
        *(
            record("CTRL", ID=i, FUNCTION_TYPE="SUM", CONSTANT=0, INPUT_ID=[*parts, "CONSTANT"])
            for i, parts in sums.items()
        ),
        record(
            "DEVC",
            ID=name,
            QUANTITY="CONTROL VALUE",
            CTRL_ID=f"{name}.sum",
            XYZ=points[0].tolist(),
            CONVERSION_FACTOR=1 / len(points),
            TIME_AVERAGED=False,
        ),
    ]


def statistic(device: Record) -> str:
    return device.text("SPATIAL_STATISTIC") or device.text("STATISTICS")


def measuring(deck: Deck, name: str, box: Array) -> dict[str, Record]:
    """The deck's devices that give a box's means: ours, or in an imported run the engineer's."""
    every = deck.all("DEVC")
    uses = Counter(device.text("ID") for device in every)
    fitting = [
        device
        for device in every
        if statistic(device) in ("VOLUME MEAN", "MEAN")
        and set(device.values) <= _PLAIN_KEYS
        and uses[device.text("ID")] == 1
        and len(device.numbers("XB")) == 6
        and np.allclose(as_box(device.numbers("XB")), box, rtol=0, atol=1e-3)
    ]
    found = {
        key: device
        for key, mean in means_of(deck).items()
        for device in fitting
        if device.text("QUANTITY") == mean.quantity
        and (device.text("SPEC_ID") or "SOOT") == (mean.species or "SOOT")
    }
    dose = next((device for device in every if device.text("ID") == f"{name}.fed"), None)
    if dose and any(device.text("ID") == f"{name}.temperature" for device in fitting):
        found["fed"] = dose
    return found


def _values(device: Record, column: Column, time: Array) -> Array:
    """In FDS's unit. An average since the last row belongs halfway between the two."""
    when = column.time
    if device.values.get("TIME_AVERAGED") != [False]:
        when = (when + np.append(when[0], when[:-1])) / 2
    return np.interp(time, when, column.values) / (device.number("CONVERSION_FACTOR") or 1)


def outputs(
    deck: Deck, sources: Mapping[str, Mapping[str, Record]], columns: Columns, time: Array
) -> tuple[dict[str, xr.Variable], list[str]]:
    """Each volume's outputs, NaN where the run did not measure them, and warnings of that."""
    expected, warnings = means_of(deck), []
    means = {key: np.full((len(sources), len(time)), m.absent) for key, m in MEANS.items()}
    for row, (name, source) in enumerate(sources.items()):
        for key, mean in expected.items():
            column = columns.wanted.get(source[key].text("ID")) if key in source else None
            means[key][row] = _values(source[key], column, time) * mean.scale if column else np.nan
        if len(time) > 1 and not means["temperature"][row].any():
            raise SolverError(f"volumes.{name}: its box holds no gas. Is it within an obstruction?")
    found = tenability.volume_outputs(time, list(sources), **means)
    for row, (name, source) in enumerate(sources.items()):
        if "fed" in source and (own := columns.wanted.get(source["fed"].text("ID"))):
            # Either can only fall short: the dose of the mean gases by leaving out irritants and
            # the richer cells, and the cells' mean by counting those within obstructions.
            dose = np.interp(time, own.time, [0, *own.values[1:]])  # Its first row is a rate.
            found["fed"].values[row] = np.maximum(found["fed"].values[row], dose)
        lacking = [key for key in tenability.UNITS if np.isnan(found[key].values[row]).any()]
        for key in lacking:
            found[key].values[row] = np.nan
        if lacking:
            what = "anything" if len(lacking) >= len(tenability.UNITS) - 1 else ", ".join(lacking)
            warnings.append(f"volumes.{name}: the run has no devices in its box for {what}")
    return found, warnings
