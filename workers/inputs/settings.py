"""What typed settings are made of: formulas, templates, files and durations."""

import ast
import hashlib
import math
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    WithJsonSchema,
)
from pydantic_core import core_schema

from workers.inputs import templates, text, units
from workers.inputs.bounds import MIXED, Bounds
from workers.inputs.errors import InputError, at
from workers.inputs.expressions import SERIES_FUNCTIONS, Expression, check_name
from workers.inputs.plausible import Range

Array = NDArray[np.float64]
Values = Mapping[str, Any]
"""Each input by name: a float for one run, or an array with an entry per run."""


class Settings(BaseModel):
    """A table of the study file. Unknown keys are errors; docstrings document the keys."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        validate_default=True,
        use_attribute_docstrings=True,
        defer_build=True,
    )

    def parts(self) -> Iterator[tuple[str, Any]]:
        """Every value at any depth, with its dotted key."""
        return _parts("", self)


def _parts(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, BaseModel | dict):
        fields = type(value).model_fields if isinstance(value, BaseModel) else {}
        for name, part in dict(value).items():
            written = (name in fields and fields[name].alias) or name
            yield from _parts(f"{key}.{written}".lstrip("."), part)
    elif isinstance(value, list | tuple):
        for index, part in enumerate(value):
            yield from _parts(f"{key}[{index}]", part)
    else:
        yield key, value


class _Value:
    """A setting that is written as a string or a number, and parsed into an object."""

    written_as: ClassVar[list[str]] = ["string"]

    @classmethod
    def parse(cls, value: Any, info: ValidationInfo) -> Self:
        raise NotImplementedError

    def identity(self) -> Any:
        """What goes into a run's key."""
        raise NotImplementedError

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self.identity() == other.identity()

    def __hash__(self) -> int:
        return hash(self.identity())

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> core_schema.CoreSchema:
        def validate(value: Any, info: ValidationInfo) -> Any:
            if isinstance(value, cls):
                return value
            if type(value) not in ((str, int, float) if "number" in cls.written_as else (str,)):
                raise InputError(f"must be a {' or a '.join(cls.written_as)}, not {value!r}")
            return cls.parse(value, info)

        identity = core_schema.plain_serializer_function_ser_schema(cls.identity)
        return core_schema.with_info_plain_validator_function(validate, serialization=identity)

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: Any) -> dict[str, Any]:
        return {"type": cls.written_as}


def in_unit(unit: str, value: Any, difference: bool = False) -> Any:
    """A text such as `"2 min"` as a number of this unit. All else stays as it is."""
    if not isinstance(value, str):
        return value
    with suppress(InputError):
        Expression(value)
        return value
    with at(f'"{value}"'):
        number = units.amount(value, unit, difference)
    return value if number is None else number


@dataclass(frozen=True)
class Quantity:
    """The unit and the physical range of a formula: `Annotated[Formula, Quantity("m", gt=0)]`."""

    unit: str = ""
    gt: float = -math.inf
    ge: float = -math.inf
    le: float = math.inf
    likely: Range | None = None
    """For its value at the median inputs."""

    @property
    def needed_unit(self) -> str | None:
        """None if that is not stated. What is at most 1 is a share, and so a plain number."""
        return self.unit if self.unit or self.le <= 1 else None

    def holds(self, value: Any) -> Any:
        return np.isfinite(value) & (value > self.gt) & (value >= self.ge) & (value <= self.le)

    def __str__(self) -> str:
        bounds = {"above": self.gt, "at least": self.ge, "at most": self.le}
        words = " and ".join(f"{k} {v:g}" for k, v in bounds.items() if math.isfinite(v))
        return f"{words} {self.unit}".strip() if words else "a finite number"

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> core_schema.CoreSchema:
        def attach(formula: Formula) -> Formula:
            formula = Formula(formula.text, self)
            if not formula.names:
                formula.at({})
            return formula

        convert = partial(in_unit, self.unit)
        converted = core_schema.no_info_before_validator_function(convert, handler(source))
        return core_schema.no_info_after_validator_function(attach, converted)


class Formula(_Value, Expression):
    """A number, or an expression over the study's variables."""

    written_as: ClassVar[list[str]] = ["number", "string"]

    def __init__(self, value: str | float, quantity: Quantity | None = None) -> None:
        super().__init__(value if isinstance(value, str) else repr(float(value)))
        self.quantity = quantity or Quantity()
        if misplaced := self.calls & set(SERIES_FUNCTIONS):
            raise InputError(f"{min(misplaced)} reads a model's output, so it belongs in responses")

    @classmethod
    def parse(cls, value: Any, info: ValidationInfo) -> Self:
        if not (isinstance(value, str) or abs(value) < 1e308):
            raise InputError("must be a finite number")
        return cls(value)

    def identity(self) -> str | float:
        return ast.unparse(self.tree) if self.names else float(self.evaluate({}))

    def __call__(self, x: Values) -> Array:
        """The value for many runs: NaN where it is outside its physical range."""
        value = self.evaluate(x)
        return np.where(self.quantity.holds(value), value, np.nan)

    def bounds(self, x: Values) -> Bounds:
        """The same where some of `x` are bounds: unknown where it is outside that range."""
        value, limits = self.evaluate(x, MIXED), self.quantity
        if not isinstance(value, Bounds):
            return Bounds.of(np.where(limits.holds(value), value, np.nan))
        ends = (np.clip(end, max(limits.gt, limits.ge), limits.le) for end in vars(value).values())
        return Bounds(*ends).unless(~(limits.holds(value.low) | limits.holds(value.high)))

    def at(self, x: Values) -> float:
        """The value for one run: an InputError if it is outside its physical range."""
        value = float(self.evaluate(x))
        if not self.quantity.holds(value):
            source = f'"{self.text}" is' if self.names else "is"
            raise InputError(f"{source} {value:g}, but must be {self.quantity}")
        return value

    def judge(self, x: Values) -> list[str]:
        """Raise InputError if its value cannot be meant. Give a warning if it is unlikely."""
        likely = self.quantity.likely
        return likely.judge(float(self.evaluate(x))) if likely else []


class Text(_Value):
    """A string that may hold `{{ variables }}`."""

    written_as: ClassVar[list[str]] = ["string", "number"]

    def __init__(self, source: str) -> None:
        self.text = source
        self.names = templates.names_in(source)

    @classmethod
    def parse(cls, value: Any, info: ValidationInfo) -> Self:
        return cls(str(value))

    def identity(self) -> str:
        return self.text

    def render(self, x: Values) -> str:
        return templates.render(self.text, x)


@dataclass(frozen=True)
class Origin:
    """Where a study's files come from. It is the context in which settings are validated."""

    folder: Path = Path()
    """What a relative path starts from."""
    read: Callable[[str], bytes] | None = None
    """Gives a file's content, when that is not to be read from the folder."""
    excused: bool = False
    """Whether an earlier release stored the study, which is then read as that release read it."""


class File(_Value):
    """A file beside the study. Its content is part of each run's key."""

    def __init__(self, path: str, data: bytes) -> None:
        self.path, self.name, self.data = path, Path(path).name, data

    @classmethod
    def parse(cls, value: Any, info: ValidationInfo) -> Self:
        if re.search(r"[\\\x00-\x1f]", value):
            raise InputError(f"{value!r} has backslashes. Write paths with forward slashes")
        origin = info.context or Origin()
        data = origin.read(value) if origin.read else text.read_bytes(origin.folder / value)
        with at(value):
            return cls(value, data)

    def identity(self) -> str:
        return f"{hashlib.sha256(self.data).hexdigest()} {self.name}"


class Template(File):
    """A text file that may hold `{{ variables }}`: the engineer's own deck."""

    def __init__(self, path: str, data: bytes) -> None:
        super().__init__(path, data)
        self.text = re.sub(r"\r(?!\n)", "\n", text.decode(data))
        self.encoding = text.WESTERN if text.encoding_of(data) == text.WESTERN else "utf-8"
        """What to write the deck in. Solvers read neither UTF-16 nor a byte-order mark."""
        self.names = templates.names_in(self.text)

    def identity(self) -> str:
        return hashlib.sha256(self.text.replace("\r\n", "\n").encode()).hexdigest()

    def render(self, x: Values) -> str:
        with at(self.path):
            return templates.render(self.text, x)


def seconds(value: Any) -> Any:
    """Seconds from `90`, `"90s"`, `"2m"`, `"1h30m"`, `"2d"` or `"01:30:00"`."""
    if type(value) in (int, float):
        return value
    with suppress(InputError):
        if (time := units.amount(str(value), "s")) is not None:
            return time
    raise InputError(f'"{value}" is not a duration such as "30s", "2m", "1h30m" or "01:30:00"')


def _program(value: str, info: ValidationInfo) -> str:
    folder = (info.context or Origin()).folder
    expanded = os.path.expanduser(value)  # noqa: PTH111  Path's raises for an unknown user.
    return str((folder / expanded).absolute()) if "/" in value else value


Duration = Annotated[
    float, Field(gt=0), BeforeValidator(seconds), WithJsonSchema({"type": ["string", "number"]})
]
Seconds = Annotated[
    float,
    Field(gt=0),
    BeforeValidator(partial(in_unit, "s")),
    WithJsonSchema({"type": ["string", "number"]}),
]
Program = Annotated[str, AfterValidator(_program)]
"""A name on PATH, or a path from the study's folder."""
Name = Annotated[str, AfterValidator(check_name)]
"""A name that expressions can refer to."""
