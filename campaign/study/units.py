"""Refuse a variable whose unit is not the one that it is used in."""

import ast
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping

from workers.errors import InputError
from workers.expressions import Expression, operands, operation, reference, walk

_ENERGY = {"kg": 1, "m": 2, "s": -2}
_PREFIXES = {"": 1.0, "k": 1e3, "M": 1e6, "G": 1e9}
_UNITS: dict[str, tuple[float, dict[str, int]]] = {
    **dict.fromkeys(("1", "-", "p", "pers", "person", "persons", "people"), (1.0, {})),
    **dict.fromkeys(("occ", "occupants"), (1.0, {})),
    "%": (0.01, {}),
    **dict.fromkeys(("s", "sec", "second", "seconds"), (1.0, {"s": 1})),
    **dict.fromkeys(("min", "minute", "minutes"), (60.0, {"s": 1})),
    **dict.fromkeys(("h", "hour", "hours"), (3600.0, {"s": 1})),
    **dict.fromkeys(("C", "°C", "degC"), (1.0, {"C": 1})),
    **{n: (f, {"m": 1}) for n, f in {"m": 1, "cm": 0.01, "mm": 1e-3, "km": 1e3}.items()},
    **{n: (f, {"kg": 1}) for n, f in {"kg": 1, "g": 1e-3, "mg": 1e-6}.items()},
    "ft": (0.3048, {"m": 1}),
    **{f"{prefix}J": (factor, _ENERGY) for prefix, factor in _PREFIXES.items()},
    **{f"{prefix}W": (factor, _ENERGY | {"s": -3}) for prefix, factor in _PREFIXES.items()},
}


def factor(unit: str, target: str) -> float | None:
    """What a value in `unit` is multiplied by to be in `target`, if they measure the same."""
    (scale, dimension), (target_scale, target_dimension) = _parse(unit), _parse(target)
    return scale / target_scale if dimension == target_dimension else None


def check(expression: Expression, target: str, units: Mapping[str, str]) -> None:
    """The expression must come out in `target`. Names without a unit are taken to fit."""
    added = set(_added(expression.tree))
    constants = [n.value for n in walk(expression.tree) if isinstance(n, ast.Constant)]
    for name in sorted(name for name in expression.names if units.get(name)):
        needed = factor(units[name], target)
        problem = f"{name} is in {units[name]}, but {target or 'a plain number'} is needed here"
        if needed is None and name in added:
            raise InputError(f"{problem}. Give it in that unit")
        if needed is None or math.isclose(needed, 1):
            continue
        converted = any(
            isinstance(constant, int | float) and math.isclose(constant, value, rel_tol=1e-3)
            for constant in constants
            for value in (needed, 1 / needed)
        )
        if name in added or not converted:
            raise InputError(f'{problem}. Give it in that unit, or write "{name} * {needed:g}"')


def _added(node: ast.expr) -> Iterator[str]:
    """The names that reach the result without being scaled."""
    if name := reference(node):
        yield name
    elif operation(node) in ("Add", "Sub", "USub", "UAdd", "min", "max", "abs", "where"):
        for part in operands(node)[operation(node) == "where" :]:
            yield from _added(part)


def _parse(unit: str) -> tuple[float, dict[str, float]]:
    """An unknown symbol is a dimension of its own. All that follows a slash divides."""
    text = unicodedata.normalize("NFKC", unit).replace("\u2212", "-").replace("**", "")
    scale, dimension = 1.0, Counter[str]()
    for index, part in enumerate(text.split("/")):
        for symbol, exponent in re.findall(r"([^\W\d]+|°\w|%)\^?(-?\d(?:\.\d)?)?", part):
            power = float(exponent or 1) * (-1 if index else 1)
            size, base = _UNITS.get(symbol, (1.0, {symbol: 1}))
            scale *= size**power
            dimension.update({name: count * power for name, count in base.items()})
    return scale, {name: power for name, power in dimension.items() if power}
