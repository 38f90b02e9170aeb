"""Sandboxed Jinja2 templates, in which an undefined name is an error."""

import math
import re
import traceback
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from types import SimpleNamespace
from typing import Any

import jinja2
from jinja2 import meta, nodes
from jinja2.sandbox import SandboxedEnvironment

from workers.inputs import expressions, limits
from workers.inputs.errors import InputError, at
from workers.inputs.expressions import DECIMAL_POINT

# Jinja2 rewrites line ends. It takes this character as white space too, and leaves it alone.
_RETURN = "\x1f"
_TOO_LARGE = f"the output is larger than the limit of {limits.TEMPLATE_OUTPUT / 1e6:g} MB"
_TAG = r"\{[{%].{0,1000}?[}%]\}"
_FOR_NUMBERS = ("int", "float")
"""Filters that would make 0 of a pair."""


class _Sandbox(SandboxedEnvironment):
    intercepted_binops = frozenset({"*", "**"})

    def call_binop(self, context: Any, operator: str, left: Any, right: Any) -> Any:
        if operator == "**" and abs(right) * math.log2(abs(left) or 1) > 1024 and right > 0:
            raise OverflowError("the power is too large")
        for items, count in ((left, right), (right, left)):
            repeated = isinstance(items, str | list | tuple) and isinstance(count, int)
            if repeated and len(items) * count > limits.TEMPLATE_OUTPUT:
                raise OverflowError(_TOO_LARGE)
        return super().call_binop(context, operator, left, right)


def _printable(value: Any) -> Any:
    if isinstance(value, complex) or (isinstance(value, float) and not math.isfinite(value)):
        raise ArithmeticError(f"a value comes out as {value}, which is not a real number")
    return value


def _bounded_range() -> Callable[..., range]:
    """A `range` that gives so many steps in all, so that nested loops end."""
    left = limits.TEMPLATE_STEPS

    def bounded(*arguments: int) -> range:
        nonlocal left
        left -= len(range(*arguments)) + 1
        if left < 0:
            raise OverflowError(f"loops take more than {limits.TEMPLATE_STEPS:,} steps")
        return range(*arguments)

    return bounded


_SANDBOX = _Sandbox(
    undefined=jinja2.StrictUndefined, keep_trailing_newline=True, finalize=_printable
)
_MATHS = ("pi", "sqrt", "exp", "log", "sin", "cos")
_SANDBOX.globals = {name: getattr(math, name) for name in _MATHS} | {
    "abs": abs,
    "min": min,
    "max": max,
    "range": range,
    "namespace": jinja2.utils.Namespace,
}
del _SANDBOX.filters["random"]  # A deck must follow from its run's inputs alone.
RESERVED = frozenset({*_SANDBOX.globals, "self", "loop", "true", "false", "none"})
"""Names that mean something of their own in a template."""


@lru_cache(maxsize=256)
def _compile(text: str) -> tuple[jinja2.Template, frozenset[str]]:
    text = text.replace("\r", _RETURN)
    try:
        names = meta.find_undeclared_variables(_SANDBOX.parse(text))
        return _SANDBOX.from_string(text), frozenset(names)
    except jinja2.TemplateSyntaxError as error:
        raise InputError(f"line {error.lineno}: {error.message}") from None
    except (RecursionError, SyntaxError):
        raise InputError("the template is nested too deeply") from None


def names_in(text: str) -> frozenset[str]:
    """The names that the template takes from outside."""
    return _compile(text)[1]


def paths_from(text: str, root: str) -> set[str]:
    """The longest dotted names that begin with this one, such as `fire.detector_time`."""

    def path(node: nodes.Node) -> str:
        if isinstance(node, nodes.Getattr):
            return f"{path(node.node)}.{node.attr}"
        return node.name if isinstance(node, nodes.Name) else ""

    found = set(map(path, _SANDBOX.parse(text).find_all((nodes.Getattr, nodes.Name))))
    inner = {name.rpartition(".")[0] for name in found}
    return {name for name in found - inner if name.partition(".")[0] == root}


def equalities(text: str) -> Iterator[tuple[int, str, str | float]]:
    """The line, the name and the value of each `name == value`, or `name in [values]`."""
    tree = _SANDBOX.parse(text.replace("\r", _RETURN))
    own = {name.name for name in tree.find_all(nodes.Name) if name.ctx != "load"}
    for test in tree.find_all(nodes.Compare):
        left, (op, right) = test.expr, (test.ops[0].op, test.ops[0].expr)
        pairs = [(left, right), (right, left)] if op in ("eq", "ne") else []
        if op in ("in", "notin") and isinstance(right, nodes.List | nodes.Tuple):
            pairs = [(left, item) for item in right.items]
        for name, value in pairs:
            if not (isinstance(name, nodes.Name) and isinstance(value, nodes.Const)):
                continue
            if name.name not in own and value.value is not None:
                yield test.lineno, name.name, value.value


def check_commas(text: str) -> None:
    """Refuse `{{ x * 1,5 }}`, which Jinja2 takes for a pair."""
    text = text.replace("\r", _RETURN)
    lines, tree = text.split("\n"), _SANDBOX.parse(text)
    used: list[nodes.Node] = [
        part for output in tree.find_all(nodes.Output) for part in output.nodes
    ]
    used += [test.test for test in tree.find_all(nodes.If)]
    printed = {part.name for part in used if isinstance(part, nodes.Name)}
    sets = tree.find_all(nodes.Assign)
    used += [one.node for one in sets if getattr(one.target, "name", None) in printed]
    used += [
        one.node for one in tree.find_all(nodes.Filter) if one.name in _FOR_NUMBERS and one.node
    ]
    for pair in (part for part in used if isinstance(part, nodes.Tuple)):
        for tag in re.findall(_TAG, lines[pair.lineno - 1]):
            if re.search(r"\d,\d", tag):
                raise InputError(f'line {pair.lineno}: "{tag}" makes a pair. {DECIMAL_POINT}')
    for number, line in enumerate(lines, 1):
        for tag in re.findall(_TAG, line):
            with at(f"line {number}"):
                expressions.check_commas(tag)


def render(text: str, values: Mapping[str, Any]) -> str:
    """Fill the template in, and leave all of its other text as it is."""
    template, parts, size = _compile(text)[0], [], 0
    try:
        for part in template.generate({"range": _bounded_range(), **_nested(values)}):
            parts.append(part)
            size += len(part)
            if size > limits.TEMPLATE_OUTPUT:
                raise OverflowError(_TOO_LARGE)
    except Exception as error:  # A template's arithmetic can raise anything.
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f"line {frame.lineno}: " for frame in frames if frame.filename == "<template>"]
        raise InputError(f"{''.join(lines[-1:])}{error}") from None
    return "".join(parts).replace(_RETURN, "\r")


def _nested(values: Mapping[str, Any]) -> dict[str, Any]:
    """So that a name with dots in it is found."""
    top = SimpleNamespace()
    for name, value in values.items():
        *owners, last = name.split(".")
        place = vars(top)
        for part in owners:
            place = vars(place.setdefault(part, SimpleNamespace()))
        place[last] = value
    return vars(top)
