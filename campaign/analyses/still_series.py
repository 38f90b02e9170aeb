"""The last net for an instrument that measures nothing: a series that no run moves."""

import ast
from collections.abc import Iterable, Iterator

import numpy as np
import xarray as xr

from campaign.analyses.evidence import Evidence
from campaign.reliability import samples
from campaign.study.limit_state import LimitState
from campaign.study.model import Model
from campaign.study.network import owner
from workers.inputs.expressions import SERIES_FUNCTIONS, called, operands, reference, walk

_ROUND_OFF = 1e-6, 1e-12
"""A change that is none: as a share of the first value, and in the series' unit."""
_BLOCK = 256
"""Runs that are read at once, or made of an inline model."""


def warnings(evidence: Evidence, limits: Iterable[LimitState]) -> Iterator[str]:
    """Not of the volumes that people pass through, some of which a fire may well never reach."""
    trees = (
        limit.network.response(text).expression.tree for limit in limits for text in limit.steps
    )
    calls = (node for tree in trees for node in walk(tree) if called(node) in SERIES_FUNCTIONS)
    for name in sorted({name for call in calls for name in _sources(operands(call)[0])}):
        model, *volume, output = name.split(".")
        count, firsts = 0, set[float]()
        for runs in _blocks(evidence, evidence.model(model)):
            series = runs[output].sel(volume=volume[0]) if volume else runs[output]
            if "time" not in series.dims:
                break
            values = series.transpose("run", "time").values
            values = values[np.isfinite(values).sum(axis=1) > 1]
            first = values[np.arange(len(values)), np.isfinite(values).argmax(axis=1)][:, None]
            if (np.abs(values - first) > _ROUND_OFF[0] * np.abs(first) + _ROUND_OFF[1]).any():
                break
            count, firsts = count + len(values), firsts | set(first.ravel().tolist())
        else:
            if count:
                unit = series.attrs.get("units", "")
                value = f", {min(firsts):.4g} {unit}".rstrip() + "," if len(firsts) == 1 else ""
                yield (
                    f"{name} never leaves its first value{value} in {count:,} of {count:,} runs."
                    " Check that it is measured where it is meant to be, and that the fire can"
                    " change it."
                )


def _sources(node: ast.expr) -> list[str]:
    return [name for name in map(reference, walk(node)) if name and owner(name)]


def _blocks(evidence: Evidence, model: Model) -> Iterator[xr.Dataset]:
    """The first run alone, since that nearly always settles it, and then the others."""
    if model.inline:
        for count in () if model.chained else (1, _BLOCK - 1):
            x = samples.draw(evidence.study.space, count, "latin-hypercube", evidence.seed)
            yield model.evaluate(x)
        return
    runs = evidence.runs(model.name)
    done = np.flatnonzero(~evidence.failed(runs))
    for rows in np.split(done, range(1, len(done), _BLOCK)) if done.size else ():
        yield runs.isel(run=rows)
