"""Responses, and their values in a model's runs."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from campaign.study import series
from storage.runs import Status
from workers.fire import tenability
from workers.fire.curves import Curves
from workers.inputs.bounds import Bounds
from workers.inputs.errors import InputError, unknown
from workers.inputs.expressions import (
    SERIES_FUNCTIONS,
    Expression,
    called,
    operands,
    reference,
    walk,
)
from workers.solver import Threshold

_NEVER_NEGATIVE = {*tenability.UNITS, "hrr", "layer_height"} - {"temperature"}
_BLOCK = 4096
"""Runs that are read at once."""


@dataclass(frozen=True)
class Response:
    name: str
    model: str
    """The model one run of which gives it, or "" if it needs more than that."""
    expression: Expression = field(compare=False)
    """Over outputs and variables."""

    @property
    def outputs(self) -> set[str]:
        """The outputs that it reads, without the model's name."""
        return {name.partition(".")[2] for name in self.expression.names if "." in name}

    def of(self, runs: xr.Dataset) -> Bounds:
        """The value in each run. It is unknown in one that has failed or has not finished."""
        starts = range(0, runs.sizes["run"], _BLOCK)
        return Bounds.joined(self._of(runs.isel(run=slice(i, i + _BLOCK))) for i in starts)

    def _of(self, runs: xr.Dataset) -> Bounds:
        if not (done := finished(runs)).any():
            return Bounds.unknown(len(done))
        values = {name: read(runs, name) for name in self.expression.names}
        check_kinds(self.expression.tree, {name: kind_of(v) for name, v in values.items()})
        return Bounds.of(self.expression.evaluate(values, series.FUNCTIONS)).unless(~done)

    def thresholds(self) -> list[Threshold] | None:
        """The levels that it waits for, or None if it needs a run to its end."""
        found = []
        for node in walk(self.expression.tree):
            if called(node) in ("peak", "lowest", "integral", "value_at"):
                return None
            if called(node) in ("time_above", "time_below"):
                source, level = operands(node)
                settings = [level]
                while called(source) == "smooth":
                    source, window = operands(source)
                    settings.append(window)
                parsed = [Expression(ast.unparse(setting)) for setting in settings]
                if not reference(source) or any(expression.names for expression in parsed):
                    return None
                value, *windows = (float(expression.evaluate({})) for expression in parsed)
                output = ast.unparse(source).partition(".")[2]
                found.append(Threshold(output, value, called(node) == "time_above", sum(windows)))
        return found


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


def finished(runs: xr.Dataset) -> NDArray[np.bool_]:
    """Which runs gave their outputs. An inline model's have no status."""
    if "status" in runs:
        return runs["status"].values == Status.DONE
    return np.full(runs.sizes["run"], True)


def read(runs: xr.Dataset, name: str) -> Any:
    """An input, or an output as a series or as bounds."""
    if "." not in name:
        return runs[name].values
    model, *volume, output = name.split(".")
    if ".".join([*volume, output]) in runs:
        volume, output = [], ".".join([*volume, output])
    if output not in runs or len(volume) != ("volume" in runs[output].dims):
        raise InputError(unknown("output", name, (f"{model}.{v}" for v in runs.data_vars)))
    data = runs[output].sel(volume=volume[0]) if volume else runs[output]
    values = np.asarray(data.values, dtype=float)
    if "time" in data.dims:
        early = runs["ended_early"].values == 1 if "ended_early" in runs else False
        return series.Series(
            Curves(values, runs["time"].values, np.arange(len(values))),
            np.broadcast_to(early, len(values)),
            Bounds.between(0 if output in _NEVER_NEGATIVE else -np.inf, np.inf),
        )
    end = runs["end_time"].values if "end_time" in runs else np.nan
    return Bounds.between(np.where(np.isposinf(values), end, values), values)


def kind_of(value: Any) -> str:
    """As `check_kinds` takes it."""
    if isinstance(value, series.Series):
        return "series"
    return "" if isinstance(value, Bounds) and value.blank.all() else "number"


def check_kinds(tree: ast.expr, kinds: Mapping[str, str]) -> None:
    """Refuse a series where a number belongs, and the reverse. "" is a kind not yet known."""

    def kind(node: ast.expr, wanted: str = "") -> str:
        found = kinds.get(reference(node) or "", "number")
        if called(node) in SERIES_FUNCTIONS:
            for index, part in enumerate(operands(node)):
                kind(part, "number" if index else "series")
            found = "series" if called(node) == "smooth" else "number"
        elif parts := {kind(part, wanted if wanted == "number" else "") for part in operands(node)}:
            found = next(one for one in ("series", "", "number") if one in parts)
        if found == "slice":
            raise InputError(f"{ast.unparse(node)} is a slice, which only a field analysis reads")
        if (found, wanted) == ("series", "number"):
            raise InputError(
                f"{ast.unparse(node)} is a series. Make a number of it with time_above, time_below,"
                " peak, lowest, integral or value_at"
            )
        if (found, wanted) == ("number", "series"):
            raise InputError(f"{ast.unparse(node)} is not a series")
        return found

    kind(tree, "number")
