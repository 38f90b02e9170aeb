"""Numbers as spreadsheets write them, with either decimal mark."""

import math
import re
from collections.abc import Callable, Iterable, Set

from workers.inputs.errors import InputError

_SPACES = " '\u2019\u00a0\u2009\u202f"
_FORMS = {
    mark: re.compile(
        rf"[+\u2212-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}{_SPACES}]\d{{3}})+)(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:[eEdD][+\u2212-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_ONLY = {
    mark: re.compile(rf"\0(?!{_FORMS[other].pattern}\0){_FORMS[mark].pattern}\0")
    for mark, other in (".,", ",.")
}


def readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark with which it is a finite number."""
    values = {}
    for mark, form in _FORMS.items():
        if form.fullmatch(cell):
            digits = cell.lower().replace("d", "e").replace("\u2212", "-")
            values[mark] = float(re.sub(rf"[^\de{mark}+-]", "", digits).replace(mark, "."))
    return {mark: value for mark, value in values.items() if math.isfinite(value)}


def marks_in(cells: Iterable[str]) -> set[str]:
    """The decimal marks that the plain cases among these cells show."""
    joined = "\0".join(["", *cells, ""])
    has_any = "." in joined or "," in joined
    return {mark for mark, only in _ONLY.items() if has_any and only.search(joined)}


def reader(marks: Set[str]) -> Callable[[str], float]:
    """Reads the cells of a table that shows these marks. An error says what the cell is."""
    fraction = rf"(?:[{min(marks)}]\d*)?" if len(marks) == 1 else ""
    is_plain = re.compile(rf"[+-]?\d{{1,99}}{fraction}(?:[eE][+-]?\d\d?)?").fullmatch

    def read(cell: str) -> float:
        if is_plain(cell):
            return float(cell.replace(",", "."))
        found = readings(cell)
        values, mark = set(found.values()), "," if "," in cell else "."
        if not values:
            raise InputError(f'is "{cell[:80]}", not a number' if cell else "is empty")
        if len(values) > 1 and marks != {mark}:
            raise InputError(
                f'is "{cell}", which could be {min(values, key=abs):g} or '
                f"{max(values, key=abs):g}. Use one decimal mark and no thousands separator, "
                "or write it with a fourth decimal"
            )
        return found[mark] if len(values) > 1 else values.pop()

    return read
