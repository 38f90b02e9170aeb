"""TOML documents (studies and profiles), with errors that name the key and the cause."""

import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from workers.inputs.errors import InputError, unknown
from workers.inputs.settings import Origin
from workers.inputs.text import WESTERN, decode, encoding_of

Schema = TypeVar("Schema", bound=BaseModel)
_HINTS = {
    r'"[^"]*\\': "Write paths with forward slashes: a backslash starts an escape",
    r"[\u201c\u201d\u201e\u2018\u2019]": 'Use straight quotes ("), not curly ones',
    r"[\u00a0\u202f\u200b]": "The line has an invisible or non-breaking space",
    r"[\u2212\u2013]": "Write a minus sign as -",
    r"=\s*-?\d+,\d": "Write decimals with a point, not a comma",
    r"=\s*-?(\.\d|\d+\.(?!\d))": "A number needs a digit on each side of its point",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in lower case",
    r"=\s*(?!true|false|inf|nan)([A-Za-z_]|[\d.]+ *[a-df-zA-DF-Z])": "Put text in quotes",
}


def parse(data: bytes) -> dict[str, Any]:
    text = re.sub(r"\r\n?", "\n", decode(data)).rstrip("\x1a")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("the file is nested too deeply") from None
    except ValueError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().split("\n")[-1]
        hints = [hint for pattern, hint in _HINTS.items() if re.search(pattern, line)]
        if encoding_of(data) == WESTERN and re.search(r"[^\0-\x7f]\\", line):
            hints = ["Save the file as UTF-8"]  # In East Asia, a character may end in a backslash.
        message = ". ".join([f"not valid TOML: {error}", *hints[:1]])
        raise InputError(f"{message}\n  {line.strip()[:200]}") from None


def override(document: dict[str, Any], setting: str) -> None:
    """Apply `dotted.key=value`. A value that is not TOML is taken as text."""
    key, equals, text = (part.strip() for part in setting.partition("="))
    if not (key and equals):
        raise InputError(f'--set "{setting}": write KEY=VALUE')
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except ValueError:
        value = text
    *parents, last = key.split(".")
    table = document
    for parent in parents:
        table = table.setdefault(parent, {})
        if not isinstance(table, dict):
            raise InputError(f"--set {key}: {parent} is not a table")
    table[last] = value


def texts(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    """Each key and each text at any depth, with its place."""
    if isinstance(value, Mapping):
        for name, part in value.items():
            place = f"{key}.{name}" if key else name
            yield place, name
            yield from texts(part, place)
    elif isinstance(value, list):
        for part in value:
            yield from texts(part, key)
    elif isinstance(value, str):
        yield key, value


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Tables are merged at any depth. All else is replaced."""
    result = dict(base)
    for key, value in changes.items():
        both = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        result[key] = merged(base[key], value) if both else value
    return result


def validate(
    schema: type[Schema], table: Any, key: str = "", origin: Origin | None = None
) -> Schema:
    """The table as typed settings, or an InputError with a line for each fault."""
    try:
        return schema.model_validate(table, context=origin)
    except ValidationError as error:
        faults = error.errors()
    # A misspelt key is also a missing one, and that is not worth saying twice.
    misspelt = {fault["loc"][:-1] for fault in faults if fault["type"] == "extra_forbidden"}
    faults = [f for f in faults if f["type"] != "missing" or f["loc"][:-1] not in misspelt]
    raise InputError("\n".join(dict.fromkeys(_describe(schema, f, key) for f in faults[:10])))


def _describe(schema: type[BaseModel], fault: ErrorDetails, key: str) -> str:
    place, given = list(fault["loc"]), fault["input"]
    if fault["type"] == "extra_forbidden":
        cause = unknown("key", place.pop(), _keys(schema, place))
    elif fault["type"] == "missing" and isinstance(place[-1], str):
        cause = f'the key "{place.pop()}" is missing'
    elif fault["type"] == "value_error":
        cause = str(fault["ctx"]["error"])
    elif fault["type"] == "literal_error" and isinstance(given, str):
        cause = unknown("value", given, re.findall("'([^']*)'", fault["ctx"]["expected"]))
    elif fault["type"] == "string_pattern_mismatch" and place[-1] == "[key]":
        cause = "a name must be a letter or digit, then up to 63 letters, digits, spaces or _ . + -"
    else:
        is_table = fault["type"] in ("dict_type", "model_type")
        cause = "must be a table" if is_table else fault["msg"].replace("Input should", "must")
        cause = f"{cause[0].lower()}{cause[1:]}"
        cause += "" if "after validation" in cause else f", not {repr(given)[:80]}"
        if isinstance(given, str) and re.fullmatch(r"-?\d+,\d+", given):
            cause += ". Write decimals with a point, and without quotes"
    for part in place:
        if isinstance(part, int):
            key += f"[{part}]"
        elif not re.search(
            r"[\[\]]", part
        ):  # The others are pydantic's own names for a union's arms.
            key += f".{part}" if key else part
    return f"{key}: {cause}" if key else cause


def _keys(schema: type[BaseModel], place: Sequence[str | int]) -> list[str]:
    """The keys that the table at this place may have."""
    schemas = [schema]
    for part in place:
        fields = [f for s in schemas for n, f in s.model_fields.items() if part == (f.alias or n)]
        schemas = [inner for f in fields for inner in _schemas_in(f.annotation)] or schemas
    return [f.alias or name for s in schemas for name, f in s.model_fields.items()]


def _schemas_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _schemas_in(argument)
