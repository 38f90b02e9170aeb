"""An analysis's samples, curves and maps, filed under its identity."""

from typing import TYPE_CHECKING, Any

import numpy as np

from storage.directory import Directory
from storage.files import as_arrays, exists, matching, read_arrays

if TYPE_CHECKING:
    import xarray as xr


def save(directory: Directory, identity: str, dataset: "xr.Dataset | None") -> None:
    path = directory.arrays(identity)
    if dataset is None:
        directory.remove(path)
        return
    variables = {str(name): variable for name, variable in dataset.variables.items()}
    header = {
        "attrs": dataset.attrs,
        "coords": list(dataset.coords),
        "variables": {name: [v.dims, v.attrs] for name, v in variables.items()},
    }
    directory.write(path, as_arrays(header, {n: _plain(v.values) for n, v in variables.items()}))


def load(directory: Directory, identity: str) -> "xr.Dataset":
    import xarray as xr

    if not exists(directory.arrays(identity)):
        return xr.Dataset()
    header, arrays = read_arrays(directory.arrays(identity))
    variables = {n: (dims, arrays[n], attrs) for n, (dims, attrs) in header["variables"].items()}
    return xr.Dataset(variables, attrs=header["attrs"]).set_coords(header["coords"])


def keep_only(directory: Directory, identities: list[str]) -> None:
    for path in set(matching(directory.arrays("any").parent, "*.arrays")) - set(
        map(directory.arrays, identities)
    ):
        directory.remove(path)


def _plain(values: Any) -> np.ndarray:
    return np.array(values.tolist(), dtype=str) if values.dtype.kind in "OT" else values
