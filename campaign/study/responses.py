"""Responses, which are numbers from one model's output, and limit states over them."""

import ast
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from campaign.study import series
from campaign.study.bounds import BOUNDED, Bounds
from storage.runs import Status
from workers.inputs.errors import InputError, unknown
from workers.inputs.expressions import (
    SERIES_FUNCTIONS,
    Expression,
    called,
    operands,
    reference,
    walk,
)
from workers.inputs.inference import unit_of
from workers.inputs.settings import Array, Values
from workers.solver import Output, Threshold

_BLOCK = 4096
"""Runs that are read at once."""


@dataclass(frozen=True)
class Response:
    name: str
    model: str
    expression: Expression = field(compare=False)
    """Over the model's outputs and inputs."""

    @property
    def outputs(self) -> set[str]:
        """The outputs that it reads, without the model's name."""
        return {name.partition(".")[2] for name in self.expression.names if "." in name}

    def of(self, runs: xr.Dataset) -> Bounds:
        """The value in each run. It is unknown in one that has failed or has not finished."""
        count = runs.sizes["run"]
        starts = range(0, count, _BLOCK)
        blocks = [self._of(runs.isel(run=slice(i, i + _BLOCK))) for i in starts]
        low = np.concatenate([np.empty(0), *(block.low for block in blocks)])
        return Bounds(low, np.concatenate([np.empty(0), *(block.high for block in blocks)]))

    def _of(self, runs: xr.Dataset) -> Bounds:
        count = runs.sizes["run"]
        done = runs["status"].values == Status.DONE if "status" in runs else np.full(count, True)
        if not done.any():
            return Bounds.unknown(count)
        values = {name: _read(runs, name) for name in self.expression.names}
        kinds = {n: "series" if isinstance(v, series.Series) else "" for n, v in values.items()}
        _check_kinds(self.expression.tree, kinds)
        value = self.expression.evaluate(values, BOUNDED | series.FUNCTIONS)
        return Bounds.of(value).unless(~done)

    def check(self, outputs: Mapping[str, Output] | None, inputs: Collection[str]) -> str:
        """Refuse what the model cannot give. Return the response's unit, where that is clear."""
        for name in sorted(self.expression.names):
            if "." not in name and name not in inputs:
                raise InputError(
                    f'"{name}" is not an input of {self.model}. A response comes from one model;'
                    " combine it with other variables in a limit state"
                )
        if outputs is None:
            return unit_of(self.expression, lambda name: "")
        known = {f"{self.model}.{name}": output for name, output in outputs.items()}
        self.expression.require([*known, *inputs], "output")
        _check_kinds(self.expression.tree, {name: output.kind for name, output in known.items()})
        return unit_of(self.expression, lambda name: known[name].unit if name in known else "")

    def thresholds(self) -> list[Threshold] | None:
        """The levels that it waits for, or None if it needs a run to its end."""
        found = []
        for node in walk(self.expression.tree):
            if called(node) in ("peak", "value_at"):
                return None
            if called(node) in ("time_above", "time_below"):
                source, level = operands(node)
                settings = [level]
                while called(source) == "smooth":
                    source, window = operands(source)
                    settings.append(window)
                parsed = [Expression(ast.unparse(setting)) for setting in settings]
                if any(expression.names for expression in parsed):
                    return None
                value, *windows = (float(expression.evaluate({})) for expression in parsed)
                output = ast.unparse(source).partition(".")[2]
                found.append(Threshold(output, value, called(node) == "time_above", sum(windows)))
        return found


@dataclass(frozen=True)
class LimitState:
    """An expression over responses and variables. Failure is at or below zero."""

    expression: Expression
    responses: Mapping[str, Response]
    """By the name that each has in the expression."""

    @property
    def variables(self) -> frozenset[str]:
        """Those that it mentions itself."""
        return self.expression.names - set(self.responses)

    def __call__(self, x: Values, responses: Mapping[str, Array]) -> Array:
        """From each response's values, by `Response.name`."""
        values = {key: responses[response.name] for key, response in self.responses.items()}
        return self.expression.evaluate({**x, **values})

    def bounds(self, x: Values, responses: Mapping[str, Bounds]) -> Bounds:
        values = {key: responses[response.name] for key, response in self.responses.items()}
        return Bounds.of(self.expression.evaluate({**x, **values}, BOUNDED))


def substitute(expression: Expression, texts: Mapping[str, str]) -> Expression:
    """Put other text in the place of each part that is written as one of the keys."""

    class Substitute(ast.NodeTransformer):
        def visit(self, node: Any) -> Any:
            if isinstance(node, ast.Name | ast.Attribute | ast.Call):
                if (text := texts.get(ast.unparse(node))) is not None:
                    return Expression(text).tree
                if isinstance(node, ast.Call):
                    node.args = [self.visit(part) for part in node.args]
                return node
            return self.generic_visit(node)

    return Expression(ast.unparse(Substitute().visit(Expression(expression.text).tree)))


def written_out(node: ast.expr) -> Iterator[str]:
    """The parts that read a model's output directly: `m.g`, `time_above(...)`."""
    if called(node) in SERIES_FUNCTIONS or "." in (reference(node) or ""):
        yield ast.unparse(node)
    else:
        for part in operands(node):
            yield from written_out(part)


def _read(runs: xr.Dataset, name: str) -> Any:
    if "." not in name:
        return runs[name].values
    model, *volume, output = name.split(".")
    if output not in runs or len(volume) != ("volume" in runs[output].dims):
        raise InputError(unknown("output", name, (f"{model}.{v}" for v in runs.data_vars)))
    data = runs[output].sel(volume=volume[0]) if volume else runs[output]
    values = np.asarray(data.values, dtype=float)
    if "time" in data.dims:
        early = runs["ended_early"].values == 1 if "ended_early" in runs else False
        return series.Series(values, runs["time"].values, np.broadcast_to(early, len(values)))
    end = runs["end_time"].values if "end_time" in runs else np.nan
    return Bounds.between(np.where(np.isposinf(values), end, values), values)


def _check_kinds(node: ast.expr, kinds: Mapping[str, str], wants_series: bool = False) -> None:
    text = ast.unparse(node)
    if kinds.get(text) == "slice":
        raise InputError(f"{text} is a slice, which only a field analysis reads")
    is_series = called(node) == "smooth" or kinds.get(text) == "series"
    if is_series and not wants_series:
        raise InputError(
            f"{text} is a series. Make a number of it with time_above, time_below, peak or value_at"
        )
    if wants_series and not is_series:
        raise InputError(f"{text} is not a series")
    for index, part in enumerate(operands(node)):
        _check_kinds(part, kinds, index == 0 and called(node) in SERIES_FUNCTIONS)
