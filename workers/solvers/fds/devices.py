"""The engineer's own devices: which columns they write, and what those hold."""

import re
from collections.abc import Iterator

import numpy as np

from workers.inputs.errors import InputError, at, unknown
from workers.inputs.settings import Array
from workers.solvers.fds import placement
from workers.solvers.fds.deck import Deck, Record
from workers.solvers.fds.grid import Grid
from workers.solvers.fds.meshes import as_box

FINE_ROWS = 2.0
"""Seconds between rows up to which their averages are taken as they stand."""
SMOKE = ("OPTICAL DENSITY", "EXTINCTION COEFFICIENT", "VISIBILITY")
_OF_THE_GAS = (
    {*SMOKE, "TEMPERATURE", "THERMOCOUPLE", "FED", "FIC", "VOLUME FRACTION", "MASS FRACTION"}
    | {"CHAMBER OBSCURATION", "LINK TEMPERATURE", "SPRINKLER LINK TEMPERATURE", "DENSITY"}
    | {"INTEGRATED INTENSITY", "RADIATIVE HEAT FLUX GAS", "GAUGE HEAT FLUX GAS", "RADIOMETER GAS"}
    | {"VELOCITY", "HRRPUV", "RELATIVE HUMIDITY", "AEROSOL VOLUME FRACTION"}
)
"""Quantities that mean nothing in a solid cell."""
_ALONG_A_LINE = ("LAYER HEIGHT", "UPPER TEMPERATURE", "LOWER TEMPERATURE")
_ALONG_A_BEAM = ("PATH OBSCURATION", "TRANSMISSION")
_NEVER_AVERAGED = {"FED", "CONTROL", "CONTROL VALUE", "ACTUATED SPRINKLERS", "OPEN NOZZLES"}
_PLACED_OTHERWISE = {"CTRL_ID", "DUCT_ID", "NODE_ID", "INIT_ID", "CELL_L", "MOVE_ID", "DB"}
_HEAT_COLUMNS = {"HRR", "HRR_OX", "BURN_RATE"} | {
    f"Q_{term}" for term in ("RADI", "CONV", "COND", "DIFF", "PRES", "PART", "ENTH", "TOTAL")
}
_ANY_HEAT_COLUMN = re.compile(r"HRR(_OX)?|Q_[A-Z]+|MLR_.+|ZONE_\d+|BURN_RATE")


def statistic(device: Record) -> str:
    return device.text("SPATIAL_STATISTIC") or device.text("STATISTICS")


def is_averaged(device: Record) -> bool:
    """Whether each of its rows is the mean since the row before."""
    plain = device.flag("TIME_AVERAGED", True) and device.text("QUANTITY") not in _NEVER_AVERAGED
    over_time = device.text("STATISTICS") in ("RMS", "COV", "CORRCOEF", "TIME INTEGRAL")
    return plain and not over_time and device.text("TEMPORAL_STATISTIC") in ("", "TIME AVERAGE")


def lags(deck: Deck, device: Record | None) -> bool:
    """Whether a device, or else a column of `_hrr.csv`, is averaged over long rows."""
    kind = "DEVC" if device else "HRR"
    uneven = any(f"RAMP_{kind}" in record.values for record in deck.all("DUMP"))
    coarse = uneven or deck.interval(f"DT_{kind}") > FINE_ROWS
    return coarse and (device is None or is_averaged(device))


def named(deck: Deck, name: str, *groups: str) -> Record:
    """The one record with this ID."""
    records = [r for group in groups for r in deck.all(group)]
    found = [r for r in records if r.text("ID") == name]
    if not found:
        known = {r.text("ID") for r in records} - {""}
        raise InputError(f"{deck.name} has an {unknown('device', name, known)}")
    if len(found) > 1:
        raise InputError(f'{deck.name} has {len(found)} devices named "{name}". Rename the others')
    return found[0]


def writing(deck: Deck, column: str) -> Record | None:
    """The device, or the line of devices, that a column is named after."""
    devices = {r.text("ID"): r for r in deck.all("DEVC")}
    line = devices.get(column.rpartition("-")[0])
    return devices.get(column) or (line if line and line.number("POINTS") else None)


def behind(deck: Deck, column: str) -> Record | None:
    """The one device that is to write a column, or None for a column of `_hrr.csv`."""
    if (device := writing(deck, column)) is None and _ANY_HEAT_COLUMN.fullmatch(column):
        return None
    return named(deck, device.text("ID") if device else column, "DEVC")


def require_column(grid: Grid, column: str) -> None:
    """Refuse a column that FDS would not write."""
    if (device := behind(grid.deck, column)) is None:
        names = {r.text("ID") for r in grid.deck.all("SPEC")}
        names |= {r.text("FUEL") for r in grid.deck.all("REAC")} | {"AIR", "PRODUCTS", "TOTAL"}
        known = _HEAT_COLUMNS | {f"MLR_{name}" for name in names | {"FUEL"} if name}
        if column not in known and not re.search("^ZONE_|PRODUCTS", column):
            raise InputError(f"{grid.deck.chid}_hrr.csv has an {unknown('column', column, known)}")
        return
    name, count = device.text("ID"), int(device.number("POINTS", 1))
    if count > 1 and not device.flag("TIME_HISTORY"):
        raise InputError(f"{device} is a line of POINTS, so it needs TIME_HISTORY=.TRUE.")
    if column not in ([f"{name}-{i + 1}" for i in range(count)] if count > 1 else [name]):
        columns = f'the columns "{name}-1" to "{name}-{count}"' if count > 1 else f'only "{name}"'
        raise InputError(f"{device} writes {columns}")
    if device.text("QUANTITY") == "TIME" and not any("NO_UPDATE" in key for key in device.values):
        raise InputError(f"{device} is a clock, which FDS does not write")
    require_place(grid, device, column)


def require_place(grid: Grid, device: Record, column: str = "") -> None:
    """Refuse a device that the grid leaves where it can measure nothing."""
    if (point := _point(device, column)) is None:
        return
    with at(str(device)):
        if not any(mesh.holds(point) for mesh in grid.meshes):
            what = "the centre of its XB" if device.numbers("XB") else "it"
            remedy = "Use volumes" if device.numbers("XB") and statistic(device) else "Move it"
            raise InputError(f"{what} is outside the meshes, so FDS leaves it out. {remedy}")
        if (box := _region(grid.deck, device)) is not None:
            placement.require_gas(grid, box)
        elif _reads_one_cell(grid.deck, device):
            placement.require_air(grid, point)


def in_words(grid: Grid, device: Record, column: str = "") -> str:
    """Where on the grid it measures, or "" if it does not measure the gas."""
    if (point := _point(device, column)) is None or (found := grid.at(point)) is None:
        return ""
    if (box := _region(grid.deck, device)) is not None:
        return placement.in_words(grid, box)
    cell = placement.shown(found[0].mesh.box_of(found[1]))
    return f"the cell {cell}" * _reads_one_cell(grid.deck, device)


def doubts(grid: Grid, device: Record) -> Iterator[str]:
    """Of a device whose column is read."""
    quantity, xb = device.text("QUANTITY"), device.numbers("XB")
    if len(xb) != 6 or device.number("POINTS", 1) > 1:
        return
    if quantity == "FED" and statistic(device):
        yield f"FDS ignores the statistic of {device}, and gives one cell's FED. Use volumes"
    elif not statistic(device) and quantity not in (*_ALONG_A_LINE, *_ALONG_A_BEAM):
        yield f"{device} has no SPATIAL_STATISTIC, so it is not a mean over its XB"
    if 0 < (share := placement.share_outside(grid, as_box(xb))) < 1:
        yield f"about {share:.0%} of its box is outside the meshes, and is left out"
    if (box := _region(grid.deck, device)) is not None:
        short, walls = placement.short_of_walls(grid, box)
        if walls:
            yield (
                f"FDS widens {device} to {placement.shown(placement.on_grid(grid, box))}, behind "
                f"{placement.named(walls[0])}. Give it XB = {placement.shown(short)[1:-1]}"
            )


def acting(deck: Deck) -> list[Record]:
    """The devices that switch something, or that a control listens to."""
    keys = ("DEVC_ID", "INPUT_ID")
    heard = {
        name
        for record in deck.records
        if "DEVC_ID" in record.body.upper() or record.group == "CTRL"
        for key, names in record.values.items()
        for name in names
        if any(part in key for part in keys)
    }
    heads = {r.text("ID") for r in deck.all("PROP") if r.text("PART_ID")}
    return [r for r in deck.all("DEVC") if r.text("ID") in heard or r.text("PROP_ID") in heads]


def _point(device: Record, column: str) -> Array | None:
    """By which FDS gives it to a mesh, if that is plain from the record."""
    xb, xyz, count = device.numbers("XB"), device.numbers("XYZ"), device.number("POINTS", 1)
    if not _PLACED_OTHERWISE.isdisjoint(device.values):
        return None
    if count > 1:
        ends, number = device.numbers("XBP") or xb, column.rpartition("-")[2]
        if len(ends) != 6 or not number.isdecimal() or "POINTS_ARRAY" in device.body.upper():
            return None
        first, last = np.reshape(ends, (3, 2)).T
        return first + (last - first) * (int(number) - 1) / (count - 1)
    if len(xb) == 6:
        return as_box(xb).mean(axis=1)
    return np.array(xyz) if len(xyz) == 3 else None


def _quantity(deck: Deck, device: Record) -> str:
    properties = (r for r in deck.all("PROP") if r.text("ID") == device.text("PROP_ID") != "")
    return device.text("QUANTITY") or next((r.text("QUANTITY") for r in properties), "")


def _region(deck: Deck, device: Record) -> Array | None:
    """The box of the gas over which it takes a statistic."""
    quantity, xb = _quantity(deck, device), device.numbers("XB")
    spatial = re.search("MEAN|MIN|MAX|VOLUME|MASS", statistic(device)) and quantity != "FED"
    whole = len(xb) == 6 and device.number("POINTS", 1) == 1
    return as_box(xb) if spatial and whole and quantity in _OF_THE_GAS else None


def _reads_one_cell(deck: Deck, device: Record) -> bool:
    quantity = _quantity(deck, device)
    return quantity in _OF_THE_GAS and (quantity == "FED" or not statistic(device))
