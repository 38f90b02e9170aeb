"""Any program that takes its inputs as arguments or in a deck, and writes JSON or CSV."""

import json
import math
import re
import shutil
from pathlib import Path, PurePosixPath
from typing import Any, Self

import numpy as np
import xarray as xr
from pydantic import Field, field_validator, model_validator

from storage.runs import RESERVED
from workers.inputs import sheets, tables, text, units
from workers.inputs.errors import InputError, SolverError
from workers.inputs.settings import File, Template, Text
from workers.solver import External, Run

_OURS = ("stdout.txt", "stderr.txt", "failure.txt")
_BINARIES = (b"\x7fELF", b"\xcf\xfa\xed\xfe", b"\xca\xfe\xba\xbe")


class Command(External):
    """The user's own program, started without a shell in a folder of its own."""

    readings = External.readings | {"output"}

    arguments: list[Text] = Field(alias="command", min_length=1)
    """The program and its arguments, which may hold `{{ variables }}`."""
    output: str = Field(min_length=1)
    """The file that it writes: a JSON object of numbers, or CSV with a time column in seconds."""
    files: list[File] = Field(default=[])
    """Copied into the run's folder as they are."""
    templates: list[Template] = Field(default=[])
    """Copied into the run's folder with their `{{ variables }}` filled in."""

    @field_validator("arguments", mode="before")
    @classmethod
    def _is_a_list(cls, value: Any) -> Any:
        if isinstance(value, str):
            raise InputError(f"there is no shell, so give a list: {json.dumps(value.split())}")
        return value

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        output = PurePosixPath(self.output)
        if output.is_absolute() or ".." in output.parts:
            raise InputError("output must be a file within the run's folder")
        taken = {*_OURS, str(output)}
        for file in (*self.files, *self.templates):
            if _place(file) in taken:
                raise InputError(f'two files in the run\'s folder would be "{_place(file)}"')
            taken.add(_place(file))
        return self

    def outputs(self) -> None:
        return None

    def write(self, run: Run) -> None:
        contents = {_place(file): file.data for file in self.files}
        for deck in self.templates:
            contents[_place(deck)] = deck.render(run.x).encode(deck.encoding)
        for name, data in contents.items():
            path = run.folder / name
            path.parent.mkdir(parents=True, exist_ok=True)
            # A script's first line cannot end as it does on Windows.
            script = data.removeprefix(b"\xef\xbb\xbf")
            path.write_bytes(script.replace(b"\r\n", b"\n") if script.startswith(b"#!") else data)
            if script.startswith((b"#!", *_BINARIES)):
                path.chmod(path.stat().st_mode | 0o100)
        (run.folder / self.output).parent.mkdir(parents=True, exist_ok=True)

    def command(self, run: Run) -> list[str]:
        program, *arguments = (argument.render(run.x) for argument in self.arguments)
        own = {_place(file): file for file in (*self.files, *self.templates)}
        if file := own.get(str(PurePosixPath(program))):
            if not file.data.removeprefix(b"\xef\xbb\xbf").startswith((b"#!", *_BINARIES)):
                raise InputError(f'"{program}" has no #! line. Add one, or name its interpreter')
            return [f"./{_place(file)}", *arguments]
        path = Path(program).expanduser() if program.startswith("~/") else Path(program)
        if "/" in program and not path.is_absolute():
            raise InputError(f'"{program}" will not be in the run\'s folder. Add it to files')
        if not (found := shutil.which(path)):
            raise InputError(f'there is no program "{program}" on PATH or among files')
        return [str(Path(found).absolute()), *arguments]

    def read(self, run: Run) -> xr.Dataset:
        path = run.folder / self.output
        if not path.is_file():
            raise SolverError(f"the program wrote no {self.output}")
        try:
            data = text.read_bytes(path)
            start = "" if sheets.is_workbook(data) else text.decode(data).lstrip()[:1]
            is_json = path.suffix.lower() == ".json" or start == "{"
            found = _json(data) if is_json else _csv(data)
        except InputError as error:
            raise SolverError(f"{self.output}: {error}") from None
        for name in sorted(set(run.x).intersection(map(str, found.data_vars))):
            given = run.x[name]
            if not (isinstance(given, str) or np.allclose(found[name].values, given, 0.01, 0.005)):
                raise SolverError(
                    f'{self.output}: "{name}" is an input, but has another value here'
                )
        reserved = sorted(RESERVED.intersection(map(str, found.data_vars)))
        ignored = [name for name in reserved if not (name == "end_time" and is_json)]
        found = found.drop_vars([*run.x, *ignored], errors="ignore")
        if not set(found.data_vars) - {"end_time"}:
            raise SolverError(f"{self.output} has no output other than inputs and reserved names")
        notes = [
            f'{self.output}: "{name}" is a reserved name, so it is ignored' for name in ignored
        ]
        return found.assign_attrs(warnings=notes)


def _place(file: File) -> str:
    """A file keeps its path under the study's folder; one from elsewhere keeps only its name."""
    path = PurePosixPath(file.path)
    return file.name if path.is_absolute() or ".." in path.parts else str(path)


def _name(heading: str) -> str:
    """A name that an expression can use."""
    return re.sub(r"\W+", "_", heading).strip("_")[:100]


def _json(data: bytes) -> xr.Dataset:
    try:
        found = json.loads(text.decode(data), parse_int=float)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"this is not JSON: {error}") from None
    if not isinstance(found, dict):
        raise InputError('this must be an object of numbers, such as {"rset": 120.5}')
    values = {}
    for key, value in found.items():
        if value is None or (isinstance(value, float) and not value > -math.inf):
            raise InputError(f"{key} is {json.dumps(value)}, not a number")
        if isinstance(value, float | bool) and _name(key):
            if _name(key) in values:
                raise InputError(f'two outputs would be named "{_name(key)}"')
            values[_name(key)] = float(value)
    return xr.Dataset({name: ((), value, {"units": ""}) for name, value in values.items()})


def _csv(data: bytes) -> xr.Dataset:
    table = tables.read_table(data, ["time"])
    clock = table.columns[table.index("time")]
    unit = table.unit(clock)
    if (scale := units.factor(unit or "s", "s")) is None:
        raise InputError(f'time must be in seconds, not in "{unit}"')
    time = table.numbers(clock) * scale
    if (stalls := np.flatnonzero(np.diff(time) <= 0)).size:
        raise InputError(f"line {table.lines[stalls[0] + 1]}: time does not rise")
    series = {}
    for column in table.columns:
        heading = tables.split_unit(column)[0]
        if column == clock or not _name(heading):
            continue
        if table.is_numeric(column) or "nan" in next(table.texts(table.index(column))).lower():
            if _name(heading) in series:
                raise InputError(f'two outputs would be named "{_name(heading)}"')
            series[_name(heading)] = ("time", table.numbers(column), {"units": table.unit(column)})
    return xr.Dataset(series, {"time": time})
