"""Bounds on expressions at many points, from stored runs and inline models."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from campaign.study import series
from campaign.study.model import INLINE_BLOCK, Model, Points
from campaign.study.network import Network, owner
from campaign.study.responses import Response, check_kinds, finished, kind_of, read
from workers.fire.curves import Curves, Indices
from workers.inputs.bounds import Bounds
from workers.inputs.settings import Values
from workers.solver import Bounding

_BLOCK = 4096
"""Points that are evaluated at once, and runs whose series are kept in memory."""


class Runs:
    """Runs of one model. What is read of them is kept."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self.dataset = dataset
        self._responses: dict[str, Bounds] = {}
        self._outputs: dict[str, Any] = {}

    def response(self, response: Response, rows: Indices) -> Bounds:
        if (text := response.expression.text) not in self._responses:
            self._responses[text] = response.of(self.dataset)
        return self._responses[text].take(rows)

    def column(self, name: str) -> Any:
        """An input or an output, of all the runs."""
        if name not in self._outputs:
            self._outputs[name] = read(self.dataset, name)
        return self._outputs[name]

    def output(self, name: str, rows: Indices) -> Any:
        """A series or bounds. Row -1 is unknown, and so is a run that has failed."""
        rows = np.where(self._finished[rows], rows, -1)
        if not (used := np.unique(rows[rows >= 0])).size:
            return Bounds.unknown(len(rows))
        if self.dataset.sizes["run"] > _BLOCK:
            among = np.where(rows >= 0, np.searchsorted(used, rows), -1)
            return Runs(self.dataset.isel(run=used)).output(name, among)
        return self.column(name).take(rows)

    @cached_property
    def _finished(self) -> np.ndarray:
        return np.append(finished(self.dataset), False)


Placed = tuple[Runs, Indices]
"""A model's runs, and each point's row among them."""


@dataclass(frozen=True)
class Held:
    """Expressions on one fixed set of stored runs."""

    network: Network
    texts: Sequence[str]
    runs: Mapping[str, Runs]

    def bounds(self, x: Values, rows: Mapping[str, int | Indices]) -> list[Bounds]:
        """With these runs of the costly models. A variable that `x` lacks is as in its run."""
        runs = {name: (some, np.asarray(rows[name])) for name, some in self.runs.items()}
        own = {
            variable: some.column(variable)[row]
            for name, (some, row) in runs.items()
            for variable in self.network.model(name).inputs
        }
        return evaluate(self.network, self.texts, own | {**x}, runs)


def evaluate(
    network: Network,
    texts: Sequence[str],
    x: Values,
    runs: Mapping[str, Placed] | None = None,
    given: Mapping[str, Bounds] | None = None,
) -> list[Bounds]:
    """Costly models are read from `runs`, but for the responses that are `given` by name."""
    runs, given = runs or {}, given or {}
    sized = [*x.values(), *(rows for _, rows in runs.values()), *(b.low for b in given.values())]
    (count,) = np.broadcast_shapes((1,), *map(np.shape, sized))
    makes_series = any(
        m.inline and not isinstance(m.solver, Bounding) for m in network.models.values()
    )
    blocks, size = [], INLINE_BLOCK if makes_series else _BLOCK
    for start in range(0, count, size):

        def part(values: Any, start: int = start) -> Any:
            return np.broadcast_to(values, count)[start : start + size]

        block = _Block(
            network,
            len(part(0)),
            {name: part(values) for name, values in x.items()},
            {name: (some, part(rows)) for name, (some, rows) in runs.items()},
            {name: Bounds(part(b.low), part(b.high)) for name, b in given.items()},
        )
        blocks.append([Bounds.of(block.value(text)).spread(block.count) for text in texts])
    return [Bounds.joined(block[index] for block in blocks) for index in range(len(texts))]


def runnable(model: Model, x: Points, taken: Sequence[Bounds]) -> tuple[Indices, Points]:
    """The points at which all that a model takes from others is known, and its inputs there."""
    known = np.flatnonzero(np.all([bounds.exact for bounds in taken], axis=0))
    inputs = {name: np.broadcast_to(x[name], len(taken[0].low)) for name in model.inputs}
    inputs |= {name: bounds.low for name, bounds in zip(model.takes, taken, strict=True)}
    return known, {name: values[known] for name, values in inputs.items()}


def placed(known: Indices, rows: Indices, count: int) -> Indices:
    """Rows for all the points, from those of the known ones."""
    found = np.full(count, -1)
    found[known] = rows
    return found


@dataclass
class _Block:
    """Each model and each response is worked out once. A value that is exact is a plain array."""

    network: Network
    count: int
    x: Points
    runs: dict[str, Placed]
    given: Mapping[str, Bounds]
    _values: dict[str, Any] = field(default_factory=dict)
    _bounded: dict[str, dict[str, Bounds]] = field(default_factory=dict)

    def value(self, text: str) -> Any:
        if text not in self._values:
            expression, parts = self.network.split(text)
            values = {
                name: self._part(parts[name]) if name in parts else self._named(name)
                for name in expression.names
            }
            check_kinds(expression.tree, {name: kind_of(value) for name, value in values.items()})
            self._values[text] = expression.evaluate(values, series.FUNCTIONS)
        return self._values[text]

    def _named(self, name: str) -> Any:
        if name in self.network.responses:
            return self.value(self.network.responses[name].text)
        if name in self.network.constants:
            return np.float64(self.network.constants[name])
        if not owner(name):
            return self.x[name]
        if self._takes_bounds(model := self.network.model(owner(name))):
            return _plain(self._bounds_of(model)[name.partition(".")[2]])
        runs, rows = self._runs_of(model)
        return _plain(runs.output(name, rows))

    def _part(self, part: Response) -> Any:
        if part.name in self.given:
            return _plain(self.given[part.name])
        if self._takes_bounds(model := self.network.model(part.model)):
            values = {name: self._named(name) for name in part.expression.names}
            return part.expression.evaluate(values, series.FUNCTIONS)
        runs, rows = self._runs_of(model)
        return _plain(runs.response(part, rows))

    def _takes_bounds(self, model: Model) -> bool:
        exact = not self.network.is_costly(model.name)
        return exact and model.chained and isinstance(model.solver, Bounding)

    def _bounds_of(self, model: Model) -> dict[str, Bounds]:
        assert isinstance(model.solver, Bounding)
        if model.name not in self._bounded:
            x = {name: self._named(name) for name in model.reads}
            x |= {name: self.value(name) for name in model.takes}
            x |= {name: self._curves(name) for name in model.follows}
            with np.errstate(all="ignore"):
                self._bounded[model.name] = model.solver.bounds(x, self.count)
        return self._bounded[model.name]

    def _curves(self, name: str) -> Curves:
        found = self._named(name)
        if isinstance(found, series.Series):
            return found.curves
        return Curves(np.full((1, 2), np.nan), np.arange(2.0), np.zeros(self.count, int))

    def _runs_of(self, model: Model) -> Placed:
        if model.name not in self.runs and not self.network.is_costly(model.name):
            known, x = np.arange(self.count), self.x
            if model.takes:
                taken = [Bounds.of(self.value(name)).spread(self.count) for name in model.takes]
                known, x = runnable(model, x, taken)
            made = model.evaluate(x) if known.size else xr.Dataset({"run": []})
            rows = np.arange(known.size) % max(made.sizes["run"], 1)
            self.runs[model.name] = Runs(made), placed(known, rows, self.count)
        return self.runs[model.name]


def _plain(value: Any) -> Any:
    return value.low if isinstance(value, Bounds) and value.exact.all() else value
