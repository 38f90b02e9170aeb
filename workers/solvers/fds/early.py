"""When the rest of a run can no longer change what the study reads from it."""

from collections.abc import Collection

import numpy as np
import xarray as xr

from workers.solver import Threshold

MARGIN = 0.1
"""How long a level must stay passed, as a share of the time that it took to get there."""


def has_enough(run: xr.Dataset, thresholds: Collection[Threshold], step: float) -> bool:
    """Whether every level is well passed, and every device has tripped. `step` is the store's."""
    times = [v.item() for v in run.data_vars.values() if not v.dims and v.attrs.get("units") == "s"]
    waiting = not thresholds or not np.isfinite(times).all()
    return not waiting and all(_well_passed(run, threshold, step) for threshold in thresholds)


def _well_passed(run: xr.Dataset, threshold: Threshold, step: float) -> bool:
    """Passed without a break for longer than the smoothing, whose mean has then passed it too."""
    volume, _, name = threshold.output.rpartition(".")
    values, time = (
        (run[name].sel(volume=volume) if volume else run[name]).values,
        run["time"].values,
    )
    passed = values >= threshold.level if threshold.above else values <= threshold.level
    edges = np.flatnonzero(np.diff(passed, prepend=False, append=False))
    since, until = time[edges[::2]], time[edges[1::2] - 1]
    needed = threshold.smoothing + np.maximum(MARGIN * (since - time[0]), 4 * step)
    return bool((until - since >= needed).any())
