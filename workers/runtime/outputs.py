"""A solver's dataset, checked and made into what a result file holds."""

import re
from collections.abc import Collection

import numpy as np
import xarray as xr

from storage.results import Data
from storage.runs import RESERVED
from workers.inputs.errors import SolverError

_NOT_OUTPUTS = RESERVED - {"end_time", "ended_early"}
_SHAPES = ((), ("time",), ("volume",), ("volume", "time"), ("time", "y", "x"))


def stored(outputs: xr.Dataset, inputs: Collection[str]) -> dict[str, Data]:
    """The outputs with `run` first, and their coordinates. One run needs no `run` dimension."""
    if "volume" in outputs.indexes and not outputs.indexes["volume"].is_monotonic_increasing:
        outputs = outputs.sortby("volume")  # Their order in the study is not part of a run's key.
    data, single = {}, "run" not in outputs.dims
    for key in outputs.data_vars:
        name, variable = str(key), outputs.variables[key]
        if name in inputs or name in _NOT_OUTPUTS:
            continue
        dims = next((s for s in _SHAPES if set(s) == set(variable.dims) - {"run"}), None)
        if dims is None or not re.fullmatch(r"[^\W_][\w +-]{0,99}", name):
            raise SolverError(f'the output "{name}" has a name or dimensions that cannot be stored')
        order = dims if single else ("run", *dims)
        if variable.dims != order:
            variable = variable.set_dims({d: outputs.sizes[d] for d in order}).transpose(*order)
        values = np.asarray(variable.values, dtype=np.float32 if "y" in dims else float)
        unit = str(variable.attrs.get("units", ""))
        data[name] = Data(("run", *dims), values[None] if single else values, unit)
    for dim in sorted({dim for output in data.values() for dim in output.dims[1:]}):
        if dim not in outputs.variables:
            raise SolverError(f"the output has no {dim} coordinate")
        kind, unit = {"time": (float, "s"), "volume": (str, "")}.get(dim, (float, "m"))
        data[dim] = Data((dim,), np.array(outputs.variables[dim].values.tolist(), kind), unit)
    if "time" in data:
        time = data["time"].values
        if not (time.size and np.isfinite(time).all() and (np.diff(time) > 0).all()):
            raise SolverError("the output's times do not rise from row to row")
        count = outputs.sizes.get("run", 1)
        data.setdefault("end_time", Data(("run",), np.full(count, time[-1]), "s"))
    return data


def undefined(data: dict[str, Data], count: int) -> list[str]:
    """For each run, the name of an output that has no value at all, or ""."""
    names = [""] * count
    for name, output in data.items():
        if output.dims[0] == "run" and name != "end_time":
            for row in np.flatnonzero(np.isnan(output.values.reshape(count, -1)).all(axis=1)):
                names[row] = names[row] or name
    return names


def texts(outputs: xr.Dataset, name: str, count: int) -> list[str]:
    given = name in outputs.variables and outputs.variables[name].dtype.kind in "UOT"
    return np.broadcast_to(outputs.variables[name].values if given else "", count).tolist()


def warnings_of(outputs: xr.Dataset, count: int = 1) -> list[str]:
    """Each run's warnings, one a line."""
    shared = outputs.attrs.get("warnings", ())
    return ["\n".join([*shared, own]).strip() for own in texts(outputs, "warnings", count)]
