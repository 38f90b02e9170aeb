"""Refuse a variable whose unit is not the one that it is used in."""

import ast
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping

from workers.inputs.errors import InputError
from workers.inputs.expressions import Expression, operands, operation, reference

_ENERGY = {"kg": 1, "m": 2, "s": -2}
_PREFIXES = {"": 1.0, "k": 1e3, "M": 1e6, "G": 1e9}
_UNITS: dict[str, tuple[float, dict[str, int]]] = {
    **dict.fromkeys(("1", "-", "p", "pers", "person", "persons", "people"), (1.0, {})),
    **dict.fromkeys(("occ", "occupants"), (1.0, {})),
    "%": (0.01, {}),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), (1.0, {"s": 1})),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), (60.0, {"s": 1})),
    **dict.fromkeys(("h", "hr", "hour", "hours"), (3600.0, {"s": 1})),
    **dict.fromkeys(("C", "°C", "degC"), (1.0, {"C": 1})),
    **{n: (f, {"m": 1}) for n, f in {"m": 1, "cm": 0.01, "mm": 1e-3, "km": 1e3}.items()},
    **{n: (f, {"kg": 1}) for n, f in {"kg": 1, "g": 1e-3, "mg": 1e-6}.items()},
    "ms": (1e-3, {"s": 1}),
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
    for name, coefficient, alone in _terms(expression.tree, 1.0, True):
        if not (unit := units.get(name)):
            continue
        needed = factor(unit, target)
        problem = f"{name} is in {unit}, but {target or 'a plain number'} is needed here"
        if needed is None:  # A length over a constant speed is a time, but "2 mins" is not seconds.
            strange = not set(_parse(unit)[1]) <= {"kg", "m", "s", "C"}
            if alone and (coefficient == 1 or strange):
                raise InputError(f"{problem}. Give it in that unit")
        elif not math.isclose(needed, 1) and coefficient:
            off = abs(math.log10(coefficient / needed))
            if off >= min(abs(math.log10(coefficient)), 0.7):
                raise InputError(f'{problem}. Give it in that unit, or write "{name} * {needed:g}"')


def _terms(node: ast.expr, coefficient: float, alone: bool) -> Iterator[tuple[str, float, bool]]:
    """Each name that the result is linear in, its constant factor, and if it has no other one."""
    kind, parts = operation(node), operands(node)
    if name := reference(node):
        yield name, coefficient, alone
    elif kind in ("Add", "Sub", "USub", "UAdd", "min", "max", "abs", "where"):
        for part in parts[kind == "where" :]:
            yield from _terms(part, coefficient, alone)
    elif kind in ("Mult", "Div"):
        for part, other in (parts, parts[::-1])[: 2 if kind == "Mult" else 1]:
            by = Expression(ast.unparse(other))
            size = abs(float(by.evaluate({}))) if not (by.names or by.calls) else None
            scaled = coefficient * (size or 1) ** (1 if kind == "Mult" else -1)
            yield from _terms(
                part, scaled if math.isfinite(scaled) else 0, alone and size is not None
            )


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
