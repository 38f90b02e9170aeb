"""Where expressions and templates use texts: only compared, and with what they can be."""

import ast
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from workers.inputs.errors import InputError, unknown
from workers.inputs.expressions import called, operands, reference


@dataclass(frozen=True)
class Texts:
    """What a name, or a part of an expression, can be. Without any, it is a number."""

    values: Collection[str] = ()
    is_complete: bool = False
    """Whether it is a variable that lists them all. A constant may be set to any other."""

    def __bool__(self) -> bool:
        return bool(self.values)


Known = Callable[[str], Texts]


def texts_of(node: ast.expr, known: Known) -> Texts:
    """What the node can be. Raises InputError if a text is used for anything but to be compared."""
    if isinstance(node, ast.Constant):
        return Texts([node.value] if isinstance(node.value, str) else ())
    if name := reference(node):
        return known(name)
    parts = [(ast.unparse(part), texts_of(part, known)) for part in operands(node)]
    if isinstance(node, ast.Compare):
        for op, left, right in zip(node.ops, parts, parts[1:], strict=False):
            if (left[1] or right[1]) and not isinstance(op, ast.Eq | ast.NotEq):
                raise InputError(f'"{ast.unparse(node)}": texts are compared only with == and !=')
            check_pair(left, right)
        return Texts()
    chosen = parts[1:] if called(node) == "where" and all(t for _, t in parts[1:]) else []
    for text, texts in parts[: len(parts) - len(chosen)]:
        if texts:
            raise InputError(not_a_number(text, texts))
    return Texts([value for _, texts in chosen for value in texts.values])


def possible_texts(node: ast.expr, x: Mapping[str, Any]) -> set[str]:
    """Those that a vetted node can be at these values. There are none if it is a number."""
    if called(node) == "where":
        return set().union(*(possible_texts(part, x) for part in operands(node)[1:]))
    values = np.asarray(
        node.value if isinstance(node, ast.Constant) else x.get(reference(node) or "")
    )
    return set(np.unique(values).tolist()) if values.dtype.kind == "U" else set()


def not_a_number(text: str, texts: Texts) -> str:
    if text[0] in "'\"":
        return f"{text} is a text, where a number is needed"
    example = f"{text} == {min(texts.values)!r}"
    return f'{text} is a text, where a number is needed. Compare it, as in "{example}"'


def check_pair(left: tuple[str, Texts], right: tuple[str, Texts]) -> None:
    """Refuse a comparison whose sides, each given with its wording, can never be equal."""
    if bool(left[1]) != bool(right[1]):
        (text, _), (number, _) = (left, right) if left[1] else (right, left)
        raise InputError(f"{text} is a text and {number} is a number, so they are never equal")
    for (name, own), (_, other) in ((left, right), (right, left)):
        if not other or set(own.values) & set(other.values):
            continue
        folded = {"".join(value.casefold().split()) for value in own.values}
        for value in sorted(other.values):
            misspelt = name[0] not in "'\"" and "".join(value.casefold().split()) in folded
            if own.is_complete or misspelt:
                raise InputError(f"for {name}, {unknown('value', value, own.values)}")
