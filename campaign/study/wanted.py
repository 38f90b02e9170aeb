"""What a study wants of each run of a model, so that a worker can tell when it has that."""

import ast
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from campaign.study.limit_state import LimitState
from campaign.study.model import Model
from campaign.study.network import owner
from campaign.study.responses import Response
from workers.inputs.expressions import Expression, operands
from workers.solver import Threshold

_LAST_SHARE = 0.05
"""Of a broken run's time. An answer must not hang on it, since a solver goes astray there."""


@dataclass(frozen=True)
class Wanted:
    thresholds: tuple[Threshold, ...] = ()
    """All the levels that responses wait for, or none if one needs whole runs."""
    outputs: frozenset[str] | None = None
    """All that responses read, or None if an analysis reads the runs itself."""
    responses: tuple[Response, ...] = ()
    """Those on which the analyses' answers depend, or none if one reads the runs itself."""

    def is_decided_by(self, rows: xr.Dataset, x: Mapping[str, float]) -> bool:
        """Whether the first rows of a run give each response the value that all of them would."""
        time = rows["time"].values
        sound = min(np.searchsorted(time, time[-1] - _LAST_SHARE * np.ptp(time)), len(time) - 1)
        known = all(n in x or "." in n for r in self.responses for n in r.expression.names)
        if not (self.responses and known and sound > 1):
            return False
        whole, shorter = self._values(rows, x), self._values(rows.isel(time=slice(sound)), x)
        return bool(np.allclose(whole, shorter, rtol=1e-9, atol=0))

    def _values(self, rows: xr.Dataset, x: Mapping[str, float]) -> list[float]:
        """NaN for a response that these rows leave open."""
        run = rows.assign({**x, "ended_early": 1.0, "end_time": rows["time"].values[-1]})
        with np.errstate(all="ignore"):
            return [response.of(run.expand_dims("run")).value[0] for response in self.responses]


def wanted_of(model: str, asked: Sequence[LimitState], named: Sequence[LimitState]) -> Wanted:
    """From the expressions that the analyses read, and the study's named responses.

    Where a level or a time is not the run's own, no first part of the run is enough.
    """
    limits = [*named, *asked]
    outputs = {name for limit in limits for name in limit.outputs_of(model)}

    def reads_whole(some: Sequence[LimitState]) -> bool:
        return any(model in map(owner, limit.whole_series) for limit in some)

    levels = [part.thresholds() for limit in limits for part in limit.parts if part.model == model]
    waits = not (None in levels or reads_whole(limits))
    awaited = (level for some in levels if waits for level in some or ())
    deciding = (
        part
        for limit in (() if reads_whole(asked) else asked)
        for text in (limit.text, *(n for m in limit.models for n in limit.network.model(m).takes))
        for part in _parts_from(
            limit.network.model(model), limit.network.expanded(Expression(text)).tree
        )
    )
    return Wanted(tuple(dict.fromkeys(awaited)), frozenset(outputs), tuple(dict.fromkeys(deciding)))


def _parts_from(model: Model, node: ast.expr) -> Iterator[Response]:
    """The largest parts of an expression that one run of the model gives."""
    expression = Expression(ast.unparse(node))
    outputs = {name for name in expression.names if name.startswith(f"{model.name}.")}
    if outputs and expression.names <= {*outputs, *model.inputs}:
        yield Response(expression.text, model.name, expression)
    elif outputs:
        for part in operands(node):
            yield from _parts_from(model, part)
