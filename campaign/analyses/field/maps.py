"""Maps of when, and how probably, each place of a slice becomes untenable."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from campaign.analyses.field.slices import Slices
from campaign.reliability.empirical import share_interval
from campaign.reliability.fields.fitting import Sampler, first_time
from campaign.study.study import Json
from workers.inputs.errors import InputError
from workers.inputs.settings import Array

FRACTILES = (0.05, 0.5, 0.95)


def untenable(
    slices: Slices,
    samplers: Mapping[str, Sampler],
    levels: Mapping[str, float],
    times: Array,
    count: int,
) -> tuple[list[Json], xr.Dataset]:
    """The expected share of the area that is untenable by each time, and the maps.

    The interval's ends come from fields that are milder and worse by their error.
    """
    changes = {name: level - slices.ambient[name] for name, level in levels.items()}
    for name in (name for name, change in changes.items() if abs(change) < 1e-12):
        raise InputError(f"{name}: {levels[name]:g} is its value before the fire")
    shape = len(slices.y), len(slices.x)
    aset = np.full((len(FRACTILES), np.prod(shape)), np.nan, np.float32)
    chance = np.full((3, len(times), np.prod(shape)), np.nan, np.float32)
    hits = np.arange(count + 1)
    low, high = share_interval(hits, hits, count)
    for cells, blocks in slices.blocks(list(levels), rows=count):
        first = np.full((3, count, len(cells)), np.inf)
        for name, change in changes.items():
            field, error = samplers[name](blocks[name])
            field /= change
            error /= abs(change)
            for case, values in zip(first, (field - error, field, field + error), strict=True):
                np.minimum(case, first_time(values, slices.time), out=case)
        aset[:, cells] = np.quantile(first[1], FRACTILES, axis=0, method="inverted_cdf")
        for index, time in enumerate(times):
            mild, central, worse = np.sum(first <= time, axis=1)
            chance[:, index, cells] = low[mild], central / count, high[worse]

    dy, dx = (np.abs(np.gradient(a)) if len(a) > 1 else np.ones(1) for a in (slices.y, slices.x))
    area = np.outer(dy, dx).ravel() * ~np.isnan(aset[0])
    shares = np.nan_to_num(chance) @ (area / area.sum())
    curve = [
        {"time": time, "share": share, "interval": [lowest, highest]}
        for time, (lowest, share, highest) in zip(times.tolist(), shares.T.tolist(), strict=True)
    ]
    names = ("probability_low", "probability", "probability_high")
    maps = {
        name: (("time", "y", "x"), values.reshape(-1, *shape), {"units": ""})
        for name, values in zip(names, chance, strict=True)
    }
    maps["aset"] = ("fractile", "y", "x"), aset.reshape(-1, *shape), {"units": "s"}
    return curve, xr.Dataset(
        maps, {"time": ("time", times, {"units": "s"}), "fractile": list(FRACTILES)}
    )
