"""What a study reads under names of its own: columns, layers' heights and detectors' times."""

import numpy as np
import xarray as xr

from workers.inputs.errors import InputError, unknown
from workers.inputs.settings import Array
from workers.solvers.cfast.deck import Deck
from workers.solvers.cfast.output import KINDS, Results, Spreadsheet


def layer_column(deck: Deck, compartment: str) -> str:
    rooms = deck.compartments()
    if compartment not in (ids := [room.id for room in rooms]):
        raise InputError(unknown("compartment", compartment, ids))
    if rooms[ids.index(compartment)].is_shaft:
        raise InputError(f'"{compartment}" is a SHAFT, which has one zone and no layer')
    return f"HGT_{ids.index(compartment) + 1}"


def activation(results: Results, deck: Deck, device: str) -> xr.Variable:
    if device not in (ids := deck.sensors()):
        raise InputError(unknown("detector", device, ids))
    _, time = results.tripped.get(ids.index(device) + 1, ("", np.inf))
    return xr.Variable((), time, {"units": "s"})


def series(
    results: Results, first: Spreadsheet, columns: dict[str, Array], column: str
) -> xr.Variable:
    if column in columns:
        return xr.Variable("time", columns[column], {"units": first.unit(column)})
    known = list(first.columns)
    for kind in (kind for kind in KINDS[1:] if results.path(f"_{kind}.csv").is_file()):
        sheet = results.spreadsheet(kind)
        if column in sheet.columns:
            other = sheet.read([column])
            values = np.interp(columns["Time"], other["Time"], other[column], right=np.nan)
            return xr.Variable("time", values, {"units": sheet.unit(column)})
        known += sheet.columns
    raise InputError(unknown("column", column, known))
