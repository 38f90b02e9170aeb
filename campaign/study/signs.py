"""Limit states that can be computed, but whose sign does not mean failure."""

import ast
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from campaign.study.study import Study
from workers.inputs.errors import InputError
from workers.inputs.expressions import Expression, called, operands, operation, reference, walk

_AVAILABLE, _REQUIRED = 1, -1
"""The sign that each belongs in a margin with."""
_WORDS = {"aset": _AVAILABLE, "available": _AVAILABLE, "rset": _REQUIRED, "premovement": _REQUIRED}
_QUALIFIERS = {"margin", "limit", "max", "allowed", "target", "minus", "ratio", "diff", "factor"}
_TENABILITY = re.compile(r"\.(fed\w*|visibility|optical_density|layer_height)\b")
_HARM = re.compile(r"\.(fed\w*|optical_density|\w*temperature|co|hcn)\b")


def check(study: Study, text: str, scenario: str | None) -> list[str]:
    """Refuse a ratio. Warn of a margin that is the wrong way round."""
    reader, tree = _Reader(study, scenario), Expression(text).tree
    return [*reader.ratios(tree), *reader.reversals(tree), *reader.lone_sides(tree)][:1]


@dataclass(frozen=True)
class _Reader:
    study: Study
    scenario: str | None

    def ratios(self, node: ast.expr) -> Iterator[str]:
        node = self._written_out(node)
        kind, parts = operation(node), operands(node)
        varying = [part for part in parts if any(map(reference, walk(part)))]
        divides = kind == "Div" and (parts[1] in varying or self._role(parts[0]))
        if kind in ("min", "max", "where"):
            for part in parts[kind == "where" :]:
                yield from self.ratios(part)
        elif kind in ("Mult", "Div") and len(varying) == 1 and not divides:
            yield from self.ratios(varying[0])
        elif divides and not self._is_margin(parts[0]):
            text = ast.unparse(node)
            inverse = any(role != sign for _, role, sign in self._roles(node, 1))
            problem = (
                f'"{text}" is a ratio, and failure is at or below 0, not 1.'
                f' Write "{f"1 - {text}" if inverse else f"{text} - 1"}"'
            )
            if self._is_positive(parts[0]):
                raise InputError(problem)
            yield f"{problem}, unless it is a margin already."

    def reversals(self, tree: ast.expr) -> Iterator[str]:
        found = list(self._roles(tree, 1))
        for role in (_AVAILABLE, _REQUIRED):
            signs = {sign: text for text, its_role, sign in found if its_role == role}
            if set(signs) == {-role}:
                yield (
                    f'"{ast.unparse(tree)}" seems reversed: a greater {signs[-role]} counts as'
                    f" {'less safe' if role == _AVAILABLE else 'safer'}. Failure is at or below"
                    ' zero, as in "aset - rset".'
                )
                return

    def lone_sides(self, tree: ast.expr) -> Iterator[str]:
        if any(self._roles(tree, 1)) and not self._is_margin(tree) and self._is_positive(tree):
            yield (
                f'"{ast.unparse(tree)}" subtracts nothing, but failure is at or below zero, as in'
                ' "aset - rset".'
            )

    def _roles(self, node: ast.expr, sign: int) -> Iterator[tuple[str, int, int]]:
        """Each part that is known to help or to harm, and the way that the whole moves with it."""
        if role := self._role(node):
            yield ast.unparse(node), role, sign
            return
        if (inner := self._written_out(node)) is not node:
            yield from self._roles(inner, sign)
            return
        kind, parts = operation(node), operands(node)
        signs = {"Sub": [1, -1], "Div": [1, -1], "USub": [-1], "where": [0, 1, 1]}.get(kind, [])
        if kind in ("Add", "UAdd", "Mult", "min", "max", "log", "sqrt", "exp"):
            signs = [1] * len(parts)
        for index, (part, turn) in enumerate(zip(parts, signs, strict=False)):
            if kind in ("Mult", "Div"):
                other = parts[1 - index]
                turn *= -1 if operation(other) == "USub" else not self._is_margin(other)
            if turn:
                yield from self._roles(part, sign * turn)

    def _role(self, node: ast.expr) -> int:
        text = ast.unparse(node)
        if called(node) in ("time_above", "time_below"):
            return _AVAILABLE if _TENABILITY.search(text) else 0
        if re.fullmatch(r"\w+(\.\w+)?\.(exposed|casualties)", text):
            return _REQUIRED
        if called(node) in ("peak", "integral") or re.fullmatch(r"\w+\.peak_\w*temperature", text):
            return _REQUIRED if _HARM.search(text) else 0
        words = self._words(node)
        roles = {_WORDS[word] for word in words if word in _WORDS}
        if len(roles) != 1 or words & _QUALIFIERS:
            return 0
        return roles.pop()

    def _words(self, node: ast.expr) -> set[str]:
        return set(re.findall(r"[a-z]+", (reference(node) or "").rpartition(".")[2].lower()))

    def _is_margin(self, node: ast.expr) -> bool:
        """Whether it is made to pass through zero."""
        if self._role(node):
            return False
        if self._words(node) & {"margin", "g"}:
            return True
        node = self._written_out(node)
        signed = operation(node) in ("Sub", "USub", "log", "sin", "cos")
        return signed or any(map(self._is_margin, operands(node)))

    def _is_positive(self, node: ast.expr) -> bool:
        """Of what is no margin: whether its sign is known."""
        named, node = self._role(node), self._written_out(node)
        if named or self._role(node) or called(node) in ("time_above", "time_below", "peak"):
            return True
        if (name := reference(node)) in self.study.variables:
            return bool(self.study.variables[str(name)].marginal().to_x(np.array([-3.0]))[0] > 0)
        return not name and all(map(self._is_positive, operands(node)))

    def _written_out(self, node: ast.expr) -> ast.expr:
        meant = self.study.meaning(reference(node) or "", self.scenario)
        return self._written_out(meant.tree) if isinstance(meant, Expression) else node
