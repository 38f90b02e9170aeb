"""The last net for an instrument that measures nothing: a series that no run moves."""

from collections.abc import Iterable, Iterator

import numpy as np
import xarray as xr

from campaign.analyses.evidence import Evidence
from campaign.reliability import samples
from campaign.study.model import Model
from campaign.study.responses import Response
from workers.inputs.expressions import SERIES_FUNCTIONS, called, operands, reference, walk

_ROUND_OFF = 1e-6, 1e-12
"""A change that is none: as a share of the first value, and in the series' unit."""
_BLOCK = 256
"""Runs that are read at once, or made of an inline model."""


def warnings(evidence: Evidence, responses: Iterable[Response]) -> Iterator[str]:
    calls = (n for r in responses for n in walk(r.expression.tree) if called(n) in SERIES_FUNCTIONS)
    for name in sorted({reference(operands(call)[0]) or "" for call in calls} - {""}):
        model, *volume, output = name.split(".")
        count, firsts = 0, set[float]()
        for runs in _blocks(evidence, evidence.model(model)):
            series = runs[output].sel(volume=volume[0]) if volume else runs[output]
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


def _blocks(evidence: Evidence, model: Model) -> Iterator[xr.Dataset]:
    """The first run alone, since that nearly always settles it, and then the others."""
    if model.inline:
        for count in (1, _BLOCK - 1):
            x = samples.draw(evidence.study.space, count, "latin-hypercube", evidence.seed)
            yield model.evaluate(x)
        return
    runs = evidence.runs(model.name)
    done = np.flatnonzero(~evidence.failed(runs))
    for rows in np.split(done, range(1, len(done), _BLOCK)) if done.size else ():
        yield runs.isel(run=rows)
