"""The unit of an expression, and the places where it adds or compares different ones.

An expression is a sum of terms. A number in a term may be a conversion (`delay * 60`), a margin
(`1.5 * rset`) or a quantity whose unit is not written (`10 / speed`). So a mismatch is a fault
where no number can account for it, and a doubt where one might.
"""

import ast
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

from workers.inputs import units
from workers.inputs.errors import InputError
from workers.inputs.expressions import Expression, operands, operation, reference, walk
from workers.inputs.units import Unit

Meaning = Callable[[str], "str | Expression"]
"""A name's unit, which is "" if none is stated, or the expression that it stands for."""

_SERIES = {
    "time_above": ("s", None),
    "time_below": ("s", None),
    **dict.fromkeys(("peak", "lowest", "integral"), (None, "s", "s")),
    "value_at": (None, "s"),
    "smooth": (None, "s"),
}
"""The units of the result and of each argument after the series. None is the series' own."""
_MOST = 8
"""Terms of a sum, and numbers in a term, that are followed."""


@dataclass(frozen=True)
class _Term:
    text: str = field(default="", compare=False)
    label: str = ""
    """Its unit as it is written. Without one, it is taken to fit."""
    unit: Unit = field(default_factory=Unit)
    numbers: tuple[float, ...] = ()
    names: int = 0
    """How many quantities with a unit it is made of. A divisor or a power counts twice."""
    loose: bool = False
    """Whether a factor may have a unit that is not stated."""
    shares: float = 0
    """The net power of its factors in % and the like. At 0, a term without dimension is plain."""
    margin: bool = False
    """Whether it is a side of a subtraction."""
    relative: bool = False
    """Whether it is a difference, so that the zero of its scale does not matter."""

    @property
    def is_bare(self) -> bool:
        return self.names == 1 and not self.loose

    def __mul__(self, other: "_Term") -> "_Term":
        both = [term for term in (self, other) if term.label]
        if len(both) == 2:
            sign = " " if other.text.startswith("/") else " * "
            text, label = self.text + sign + other.text, f"{self.label} {other.label}"
        else:
            text, label = (both[0].text, both[0].label) if both else ("", "")
        numbers, loose = (*self.numbers, *other.numbers)[-_MOST:], self.loose or other.loose
        names, shares = self.names + other.names, self.shares + other.shares
        return _Term(text, label, self.unit * other.unit, numbers, names, loose, shares)

    def __pow__(self, power: float) -> "_Term":
        text = f"({self.text})" if " " in self.text else self.text
        return _Term(
            f"/ {text}" if power == -1 else f"{text} ** {power:g}",
            self.label and (f"/ ({self.label})" if power == -1 else f"({self.label})^{power:g}"),
            self.unit**power,
            tuple(number**power for number in self.numbers),
            2 * self.names,
            self.loose or power % 1 != 0,
            self.shares * power,
        )

    def __str__(self) -> str:
        return f"{_whole(self.text)} is in {_whole(self.label)}"


_FREE = _Term(loose=True)


def _whole(text: str) -> str:
    return f"1 {text}" if text.startswith("/") else text


def _stated(text: str, label: str) -> _Term:
    unit = units.parse(label)
    return _Term(text, label, unit, names=1, shares=not unit.dimension and unit.scale != 1)


def unit_of(expression: Expression, meaning: Meaning) -> str:
    """As it is written, where that is clear. Otherwise ""."""
    labels = {term.label for term in _Inference(meaning).terms(expression.tree) if term.is_bare}
    return labels.pop() if len(labels) == 1 else ""


def check(
    expression: Expression, meaning: Meaning, target: str | None = None, *, sign_only: bool = False
) -> list[str]:
    """Raise InputError where units do not fit, and give warnings where they may not.

    `target` is the unit that it must come out in. If only its sign counts, as a limit state's
    does, it may be the least or the greatest of margins in different units.
    """
    inference = _Inference(meaning)
    terms = inference.terms(expression.tree, sign_only)
    if target is not None:
        inference.require(terms, [_stated("", target or "1")])
    if inference.faults:
        raise InputError(inference.faults[0])
    return list(dict.fromkeys(inference.doubts))


class _Inference:
    def __init__(self, meaning: Meaning) -> None:
        self.meaning, self.faults, self.doubts = meaning, list[str](), list[str]()

    def terms(self, node: ast.expr, sign_only: bool = False) -> list[_Term]:
        try:
            return list(dict.fromkeys(self._terms(node, sign_only)))[:_MOST] or [_FREE]
        except ArithmeticError:
            return [_FREE]

    def require(self, terms: Sequence[_Term], targets: Sequence[_Term]) -> None:
        for term, target in itertools.product(terms, targets):
            self._compare(term, replace(target, text=""))

    def _terms(self, node: ast.expr, sign_only: bool) -> list[_Term]:
        if operation(node) not in ("Mult", "Div") and (value := _constant(node)) is not None:
            return [_Term(numbers=(abs(value),), loose=True)]
        if isinstance(node, ast.Constant):
            return []
        if name := reference(node):
            return self._named(name, sign_only)
        kind = operation(node)
        keeps_sign = sign_only and kind in ("min", "max", "where", "USub", "UAdd", "Mult", "Div")
        parts = [self.terms(part, keeps_sign) for part in operands(node)]
        match kind:
            case "USub" | "UAdd" | "abs":
                return parts[0]
            case "Add" | "Sub":
                return self._sum(kind, parts)
            case "min" | "max" | "where":
                return self._choice(parts[kind == "where" :], sign_only)
            case "Compare":
                self._together(parts)
            case "Mult":
                return [a * b for a, b in itertools.product(*parts)]
            case "Div":
                return [a * _firmest(parts[1]) ** -1 for a in parts[0]]
            case "Pow" | "sqrt":
                power = 0.5 if kind == "sqrt" else _constant(operands(node)[1])
                return [] if power is None else [_firmest(parts[0]) ** power]
            case _ if kind in _SERIES:
                own = parts[0]
                result, *wanted = ([_stated("", u)] if u else own for u in _SERIES[kind])
                for given, targets in zip(parts[1:], wanted, strict=False):
                    self.require(given, targets)
                if kind == "integral":
                    result = [term * _stated("s", "s") for term in result if term.label]
                return [replace(term, text=ast.unparse(node)) for term in result]
            case _:
                self._together([parts[0], [_Term(numbers=(1.0,), loose=True)]])
        return []

    def _named(self, name: str, sign_only: bool) -> list[_Term]:
        meant = self.meaning(name)
        if isinstance(meant, str):
            return [_stated(name, meant)] if meant else []
        terms = self.terms(meant.tree, sign_only)
        return [replace(term, text=name) if term.is_bare else term for term in terms]

    def _sum(self, kind: str, parts: list[list[_Term]]) -> list[_Term]:
        stated = self._together(parts, kind)
        shift = max((math.prod(t.numbers) for p in parts for t in p if not t.label), default=0)

        def relative(term: _Term) -> bool:
            converted = shift > 250 or (shift > 0 and term.unit.zero > 0)
            return term.relative or converted or all(part[0].label for part in parts)

        return [replace(t, relative=relative(t), margin=t.margin or kind == "Sub") for t in stated]

    def _choice(self, parts: list[list[_Term]], sign_only: bool) -> list[_Term]:
        stated = [term for part in parts for term in part if term.label]
        if sign_only and len({term.unit for term in stated}) > 1:
            return []
        if all(t.margin for t in stated) and len({t.unit.dimension for t in stated}) > 1:
            return []
        return self._together(parts)

    def _together(self, parts: Sequence[list[_Term]], kind: str = "") -> list[_Term]:
        """Compare what is added or compared. Gives the terms that have a unit."""
        for left, right in itertools.combinations(parts, 2):
            for a, b in itertools.product(left, right):
                for ratio, number in ((a, b), (b, a)):
                    if ratio.names > 2 and not (
                        ratio.unit.dimension or ratio.shares or number.label
                    ):
                        self._compare(ratio, replace(number, label="1", names=1))
                if kind == "Add" or (kind == "Sub" and a.unit.zero and not b.unit.zero):
                    b = self._as_a_rise(a, b, doubtful=kind == "Sub")
                self._compare(*sorted((b, a), key=_oddness, reverse=True))
        return [term for part in parts for term in part if term.label]

    def _as_a_rise(self, a: _Term, b: _Term, doubtful: bool) -> _Term:
        if doubtful and _zeros_differ(a, b):
            self.doubts.append(
                f"{b}, and is taken as a rise, since {a}. If it is a temperature, write"
                f' "{_converted(b, a)}".'
            )
        return replace(b, relative=True)

    def _compare(self, term: _Term, other: _Term) -> None:
        """`term` is the one to correct. An `other` without a text is what a setting needs."""
        if not (term.label and other.label) or 0 in (*term.numbers, *other.numbers):
            return
        wanted = "a plain number" if other.label == "1" else _whole(other.label)
        problem = f"{term}, but {other if other.text else f'{wanted} is needed here'}"
        if term.unit.dimension != other.unit.dimension:
            self._of_another_kind(term, other, problem)
            return
        needed = term.unit.scale / other.unit.scale
        given = math.prod(term.numbers) / (math.prod(other.numbers) if other.names == 1 else 1)
        remedy = f'{problem}. Give it in that unit, or write "{_converted(term, other)}"'
        if _zeros_differ(term, other):
            self.faults.append(remedy)
        elif math.isclose(needed, 1):
            is_time = term.unit.dimension == {("s", 1)} and term.names == other.names == 1
            if is_time and math.isclose(abs(math.log(given)), math.log(60)):
                self.doubts.append(
                    f"{term if term.numbers else other} already, yet it has a factor of 60."
                    " Is it converted twice?"
                )
        elif not _converts(term, other, needed):
            off, size = abs(math.log(given / needed)), abs(math.log(given))
            if term.names > 1 and any(not 1 / 3 <= number <= 3 for number in term.numbers):
                self.doubts.append(f"{remedy}, unless its numbers convert it.")
            elif term.names > 1 or off >= min(size, math.log(5.01)):
                self.faults.append(remedy)

    def _of_another_kind(self, term: _Term, other: _Term, problem: str) -> None:
        if not (term.unit.is_known and other.unit.is_known):
            if term.names == 1 and not other.text and (term.numbers or not term.loose):
                self.faults.append(f"{problem}. Give it in that unit")
            elif term.is_bare and other.is_bare:
                self.doubts.append(f"{problem}. One of these is unknown, so they are not checked.")
        elif not (term.loose or other.loose):
            remedy = "These cannot be added or compared" if other.text else "Give it in that unit"
            self.faults.append(f"{problem}. {remedy}")
        elif _lacks_only_a_length(term, other):
            needed = term.unit.scale / other.unit.scale
            if not _converts(term, other, needed):
                self.doubts.append(
                    f'{term}. Unless its numbers convert it, write "{_converted(term, other)}".'
                )


def _constant(node: ast.expr) -> float | None:
    """The value, if the node mentions no name."""
    parts = list(walk(node))
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        return None
    if any(reference(part) not in (None, "pi") or operation(part) in _SERIES for part in parts):
        return None
    value = float(Expression(ast.unparse(node)).evaluate({}))
    return value if math.isfinite(value) else None


def _firmest(terms: Sequence[_Term]) -> _Term:
    return min(terms, key=lambda term: term.loose)


def _oddness(term: _Term) -> float:
    """How far its unit is from the usual one, which for power and energy is kW and kJ."""
    usual = 1e3 if {"kg", "s"} <= dict(term.unit.dimension).keys() else 1
    return abs(math.log(term.unit.scale / usual))


def _zeros_differ(a: _Term, b: _Term) -> bool:
    absolute = all(term.is_bare and not term.relative for term in (a, b))
    return absolute and a.unit.dimension == b.unit.dimension and a.unit.zero != b.unit.zero


def _lacks_only_a_length(a: _Term, b: _Term) -> bool:
    """As `10 / speed` does beside a time. Such a length is taken to be in m."""
    return {base for base, _ in a.unit.dimension ^ b.unit.dimension} == {"m"}


def _converts(term: _Term, other: _Term, needed: float) -> bool:
    """Whether some of the numbers make up the factor between the two units."""
    numbers = [*term.numbers, *(1 / number for number in other.numbers)][:_MOST]
    products = reduce(lambda found, n: found + [n * p for p in found], numbers, [1.0])
    return any(math.isclose(product, needed, rel_tol=0.025) for product in products)


def _converted(term: _Term, other: _Term) -> str:
    """What to write."""
    scale, text = term.unit.scale / other.unit.scale, _whole(term.text)
    if not math.isclose(scale, 1):
        divides = scale < 1 and math.isclose(1 / scale, round(1 / scale, 1))
        text += f" / {1 / scale:g}" if divides else f" * {scale:g}"
    shift = (term.unit.zero - other.unit.zero) / other.unit.scale
    return f"{text} {'-' if shift < 0 else '+'} {abs(shift):g}" if shift else text
