"""A user's Python function as a model."""

import ast
import inspect
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import numpy as np
import xarray as xr
from pydantic import Field, field_validator, model_validator

from storage import timegrid
from storage.runs import RESERVED
from workers.inputs.codes import code
from workers.inputs.comparisons import possible_texts
from workers.inputs.errors import InputError, SolverError, at, unknown
from workers.inputs.settings import Array, File, Formula, Values
from workers.solver import ClosedForm
from workers.solvers.python import modules

Outputs = dict[str, Array]


class Python(ClosedForm):
    """A function that returns a number, or a dictionary of numbers and of series with `time`."""

    file: File
    """The Python file that defines the function."""
    function: str
    """The function's name."""
    arguments: dict[str, Formula] = Field(alias="inputs")
    """Its keyword arguments: a list of variables, or a table of expressions."""
    vectorised: bool = False
    """Whether it takes an array for each argument, and makes all of those runs in one call."""
    files: list[File] = Field(default=[])
    """Modules that it imports, and data that it reads from beside its `__file__`."""
    units: dict[str, str] = Field(default={})
    """The unit of each output that has one."""

    @field_validator(
        "arguments", mode="before", json_schema_input_type=list[str] | dict[str, Formula]
    )
    @classmethod
    def _named(cls, value: Any) -> Any:
        return {str(name): name for name in value} if isinstance(value, list) else value

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        names = [file.name for file in (self.file, *self.files)]
        for name in names:
            if names.count(name) > 1:
                raise InputError(f'files: two of them are called "{name}"')
        return self

    def outputs(self) -> None:
        return None

    def output_unit(self, name: str) -> str:
        return self.units.get(name, "s" if name == "end_time" else "")

    def essence(self, file: File) -> list[tuple[int, str]]:
        """A module's statements, less their comments and layout."""
        if file.name.endswith(".py"):
            with suppress(SyntaxError, ValueError):
                name = [(0, file.name)] * (file != self.file)  # It is imported by that.
                return name + [(s.lineno, ast.dump(s)) for s in ast.parse(file.data).body]
        return super().essence(file)

    def check(self, x: dict[str, float]) -> list[str]:
        function = self._load()
        try:
            inspect.signature(function).bind(**self.arguments)
        except TypeError as error:
            raise InputError(f"inputs: they do not fit {self.function}(): {error}") from None
        except ValueError:  # A compiled function may not tell its signature.
            pass
        return []

    def evaluate(self, x: Values, count: int) -> xr.Dataset:
        function = self._load()
        columns = {name: np.broadcast_to(f(x), count).copy() for name, f in self.arguments.items()}
        valid = np.isfinite(sum(columns.values(), np.zeros(count)))
        given = {name: _given(self.arguments[name], x, c) for name, c in columns.items()}
        if self.vectorised:
            found = self._all_at_once(function, given, count)
            causes = [""] * count
        else:
            found, causes = self._one_by_one(function, given, valid)
        for row in np.flatnonzero(~valid):
            name = next(name for name, column in columns.items() if np.isnan(column[row]))
            causes[row] = f'inputs.{name}: "{self.arguments[name].text}" is not a finite number'
        failed = np.array([bool(cause) for cause in causes])
        if self.inline and failed.all():
            raise InputError(causes[0])
        for name in sorted(RESERVED.intersection(found) - {"time", "end_time"}):
            raise InputError(f'the store reserves the name "{name}". Rename that output')
        for name in sorted(set(x).intersection(found)):
            if (x[name] != found.pop(name).T)[..., ~failed].any():
                raise InputError(f'the output "{name}" has the name of a variable. Rename it')
        time = {"time": found.pop("time")} if "time" in found else {}
        dataset = xr.Dataset({"message": ("run", np.array(causes, dtype=object))}, time)
        for name, values in found.items():
            values[failed] = np.nan
            unit = self.output_unit(name)
            dataset[name] = (("run", "time")[: values.ndim], values, {"units": unit})
        return dataset

    def _load(self) -> Callable[..., Any]:
        with at("file"):
            try:
                module = modules.load(self.file, self.files)
            except (Exception, SystemExit) as error:
                missing = isinstance(error, ModuleNotFoundError | FileNotFoundError)
                hint = ". If it is your own, list it in files" if missing else ""
                raise InputError(self._describe(error) + hint) from None
        functions = [name for name, value in vars(module).items() if callable(value)]
        if self.function not in functions:
            raise InputError(f"function: {unknown('function', self.function, functions)}")
        return getattr(module, self.function)

    def _all_at_once(self, function: Callable[..., Any], columns: Outputs, count: int) -> Outputs:
        try:
            found = _arrays(function(**columns))
        except (Exception, SystemExit) as error:
            raise (InputError if self.inline else SolverError)(self._describe(error)) from None
        for name, values in found.items():
            if name != "time":
                is_series = values.ndim > 1 and "time" in found
                shape = (count, len(found["time"])) if is_series else (count,)
                if values.ndim and values.shape != shape:
                    raise InputError(f"{name} has the shape {values.shape}, not {shape}")
                found[name] = np.broadcast_to(values, shape).copy()
        return found

    def _one_by_one(
        self, function: Callable[..., Any], columns: Outputs, valid: np.ndarray
    ) -> tuple[Outputs, list[str]]:
        runs, causes = dict[int, Outputs](), [""] * len(valid)
        lists = {name: column.tolist() for name, column in columns.items()}
        for row in np.flatnonzero(valid).tolist():
            try:
                result = function(**{name: values[row] for name, values in lists.items()})
                runs[row] = self._on_grid(_arrays(result))
            except (Exception, SystemExit) as error:
                causes[row] = self._describe(error)
        return _stacked(runs, len(valid)), causes

    def _on_grid(self, run: Outputs) -> Outputs:
        """Check one run's series, and put them on the multiples of `time_step` if that is set."""
        time = run.get("time")
        series = [name for name, values in run.items() if values.ndim and name != "time"]
        for name in series:
            if time is None or run[name].shape != time.shape:
                raise SolverError(f'{name} is an array, so it needs a "time" of the same length')
        if time is not None:
            run.setdefault("end_time", time[-1])
            if self.time_step:
                run["time"] = timegrid.grid(timegrid.length(time, self.time_step), self.time_step)
                for name in series:
                    run[name] = np.interp(run["time"], time, run[name], left=np.nan)
        return run

    def _describe(self, error: BaseException) -> str:
        """The exception, at the last line of the user's own that it passed."""
        if isinstance(error, SolverError):
            return str(error)
        if isinstance(error, SyntaxError):
            return f"{Path(error.filename or '').name}: line {error.lineno}: {error.msg}"
        places = [
            f"{Path(frame.f_code.co_filename).name}: line {line}: "
            for frame, line in traceback.walk_tb(error.__traceback__)
            if modules.owns(frame.f_globals)
        ]
        return f"{''.join(places[-1:])}{type(error).__name__}: {error}"


def _given(formula: Formula, x: Values, values: Array) -> np.ndarray:
    """An argument's values, as texts if that is what they stand for."""
    texts = possible_texts(formula.tree, x)
    if not texts:
        return values
    by_code = {code(text): text for text in texts}
    return np.array([by_code.get(value, "") for value in values.tolist()])


def _arrays(result: Any) -> Outputs:
    if hasattr(result, "_asdict"):
        result = result._asdict()
    found = {}
    for name, value in (result if isinstance(result, Mapping) else {"value": result}).items():
        array = np.asarray(value)
        if array.dtype.kind not in "biuf":
            raise SolverError(f"the function gave {repr(value)[:80]} as {name}, not real numbers")
        if not (isinstance(name, str) and name.isidentifier()) or name.startswith("_"):
            raise SolverError(f"{name!r} cannot name an output: use letters, digits and _")
        found[name] = array.astype(float)
    time = found.get("time")
    if time is not None and not (time.ndim == 1 and time.size and (np.diff(time) > 0).all()):
        raise SolverError('"time" must be one array of rising times, in seconds')
    if not set(found) - {"time", "end_time"}:
        raise SolverError("the function gave no output")
    return found


def _stacked(runs: Mapping[int, Outputs], count: int) -> Outputs:
    """A row a run, NaN where a run has no value. Series share the union of the runs' times."""
    grids = {run["time"].tobytes(): run["time"] for run in runs.values() if "time" in run}
    found: Outputs = {}
    if grids:
        found["time"] = np.unique(np.concatenate(list(grids.values())))
        if len(found["time"]) > 2 * max(map(len, grids.values())):
            raise InputError("the runs' series have different times, so set time_step")
    for row, run in runs.items():
        for name, values in run.items():
            if name == "time":
                continue
            if name not in found:
                found[name] = np.full((count, len(found["time"])) if values.ndim else count, np.nan)
            if found[name].ndim != values.ndim + 1:
                raise InputError(f"{name} is a number in some runs and a series in others")
            if values.ndim:
                values = np.interp(found["time"], run["time"], values, np.nan, np.nan)
            found[name][row] = values
    return found
