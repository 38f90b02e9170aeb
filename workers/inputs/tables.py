"""Users' tables, read as spreadsheets save them. A doubtful number is refused, not guessed."""

import itertools
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from workers.inputs import limits, numerals, sheets, text, units
from workers.inputs.errors import InputError, unknown
from workers.inputs.settings import Array
from workers.inputs.sheets import Line, Sheet

_UNIT = r"[\[(]([^\[\]]*)[\])]"
_NO_UNIT = ("", "-", "\u2013", "\u2014")
_SPOILT = re.compile(r"^[^\w]|^\d|(^| )[\d.,]+$|^(n/?a|n\.a\.|nan|inf(inity)?|null|none)$", re.I)
"""What stands in a number's place, and so is no heading."""
_TEXT = np.dtypes.StringDType()
_SAMPLE = 500
"""Rows from which the delimiter and the header are found."""
_BLOCK = 500
"""Cells that are held as Python objects at once. More keep the garbage collector busy."""


@dataclass(frozen=True)
class Row:
    line: int
    """Its line in the file, from 1."""
    cells: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Table:
    """The rows under a header. Errors about a cell begin with its line."""

    columns: tuple[str, ...]
    unit_row: tuple[str, ...]
    titles: tuple[str, ...]
    """The texts above the header."""
    delimiter: str
    lines: np.ndarray
    cells: np.ndarray
    """Texts by row and column. One more column holds whatever stands beyond the header."""

    @cached_property
    def rows(self) -> tuple[Row, ...]:
        return tuple(map(Row, self.lines.tolist(), map(tuple, self.cells.tolist())))

    def index(self, column: str) -> int:
        """Where a column is. Failing an exact match, case and a unit in brackets are ignored."""
        found = _matches(self.columns, column)
        if not found:
            raise InputError(unknown("column", column, filter(None, self.columns)))
        if len(found) > 1:
            raise InputError(f'{len(found)} columns are named "{column}"')
        return found[0]

    def has(self, column: str) -> bool:
        return bool(_matches(self.columns, column))

    def unit(self, column: str) -> str:
        """As its heading or the row of units states it, or ""."""
        index = self.index(column)
        heading = self.columns[index]
        stated = [_unit_in(heading), *map(_unbracketed, self.unit_row[index : index + 1])]
        stated = [unit for unit in stated if re.search(r"[^\W\d]|[%℃]", unit)]
        known = [unit for unit in stated if units.is_unit(unit)]
        if len(set(map(units.parse, known))) > 1:
            raise InputError(f'"{heading}" is in {known[1]} according to the row of units')
        return next(iter(known or stated), "")

    def text(self, row: Row, column: str) -> str:
        if self.delimiter == "," and row.cells[-1]:
            raise _crowded(row.line)
        return row.cells[self.index(column)]

    def number(self, row: Row, column: str) -> float:
        """A finite number, or an InputError."""
        return self._numbers([self.text(row, column)], [row.line], self.index(column))[0]

    def numbers(self, column: str) -> Array:
        index = self.index(column)
        if self.delimiter == "," and (beyond := self.cells[:, -1] != "").any():
            raise _crowded(self.lines[beyond.argmax()])
        blocks = zip(_blocks(self.cells[:, index]), _blocks(self.lines), strict=True)
        values = (self._numbers(cells, lines, index) for cells, lines in blocks)
        return np.fromiter(itertools.chain.from_iterable(values), float, len(self.lines))

    def texts(self, index: int) -> Iterator[str]:
        return itertools.chain.from_iterable(_blocks(self.cells[:, index]))

    def is_numeric(self, column: str) -> bool:
        """Whether any of its cells is a number."""
        return any(map(numerals.readings, self.texts(self.index(column))))

    def filled(self, column: str) -> "Table":
        """Without the rows in which this column is empty."""
        kept = self.cells[:, self.index(column)] != ""
        kept |= (self.cells[:, -1] != "") & (self.delimiter == ",")
        if kept.all():
            return self
        table = replace(self, lines=self.lines[kept], cells=self.cells[kept])
        vars(table)["_read"] = self._read
        return table

    def _numbers(self, cells: Sequence[str], lines: Sequence[int], index: int) -> list[float]:
        values: list[float] = []
        try:
            values.extend(map(self._read, cells))
        except InputError as error:
            name = self.columns[index] or "the value"
            raise InputError(f"line {lines[len(values)]}: {name} {error}") from None
        return values

    @cached_property
    def _read(self) -> Callable[[str], float]:
        """With the marks that the table's plain cases show, or the one its delimiter suggests."""
        shown = set[str]().union(*map(numerals.marks_in, _blocks(self.cells.ravel())))
        return numerals.reader(shown or (set() if self.delimiter == ";" else {"."}))


def read_table(data: bytes, columns: Collection[str] = (), sheet: str | None = None) -> Table:
    """The table in a file. Its header is the row that names all of `columns`."""
    if sheets.is_workbook(data):
        source = _only_sheet(sheets.of_workbook(data), columns, sheet)
    elif sheet is not None:
        raise InputError("this is no workbook, so it has no sheet to choose")
    else:
        ways = sheets.of_text(text.decode(data, expecting=columns))
        source = max(ways, key=lambda way: _merit(way, columns))
    head, body = _head(source, columns)
    if not head.columns:
        raise InputError("the table is empty")
    for column in columns:
        head.index(column)
    rest = itertools.dropwhile(lambda line: line[0] < body[0][0], source.lines())
    table = _filled_in(head, rest) if body else head
    if not len(table.lines):
        for _ in source.lines():  # An open quote may be the cause.
            pass
        raise InputError("the table has no rows under its header")
    return table


def split_unit(heading: str) -> tuple[str, str]:
    """The name and the unit in a heading such as `height [m]` or `height (m)`."""
    match = re.fullmatch(rf"([^\[(]+){_UNIT}", heading)
    return (match[1].strip(), match[2].strip()) if match else (heading, "")


def _unit_in(heading: str) -> str:
    """Also of `time (drill) [min]`, `time in min`, `time / min` and `time, min`."""
    own = split_unit(heading)[1]
    forms = (r"\[([^\[\]]*)\]", r"\(([^()]*)\)", r"(?: in | / |, )(.+)$")
    found = [own, *(unit for form in forms for unit in re.findall(form, heading[:200]))]
    return next(filter(units.is_unit, map(_unbracketed, found)), own)


def _unbracketed(cell: str) -> str:
    inside = re.fullmatch(_UNIT, cell)
    return re.sub(r"^in (?=\w)", "", (inside[1] if inside else cell).strip())


def _crowded(line: int) -> InputError:
    return InputError(f"line {line}: it has more cells than the header. Is a comma a decimal mark?")


def _blocks(values: np.ndarray) -> Iterator[list]:
    return (values[start : start + _BLOCK].tolist() for start in range(0, len(values), _BLOCK))


def _matches(headings: Sequence[str], column: str) -> list[int]:
    wanted = column.strip().casefold()
    exact = [i for i, heading in enumerate(headings) if heading == column]
    return exact or [
        i for i, h in enumerate(headings) if wanted in (h.casefold(), split_unit(h)[0].casefold())
    ]


def _only_sheet(found: list[Sheet], columns: Collection[str], name: str | None) -> Sheet:
    names = [sheet.name for sheet in found]
    if not found or name not in (None, *names):
        raise InputError(unknown("sheet", name or "", names))
    heads = {sheet: _head(sheet, columns) for sheet in found if name in (None, sheet.name)}
    filled = [sheet for sheet, (_, body) in heads.items() if body]
    fitting = [sheet for sheet in filled if all(map(heads[sheet][0].has, columns))]
    if len(fitting) > 1:
        listed = ", ".join(sheet.name for sheet in fitting)
        raise InputError(f"several sheets could be meant: {listed}. Name one, or hide the others")
    return next(iter(fitting or filled or heads))


def _head(sheet: Sheet, columns: Collection[str]) -> tuple[Table, list[Line]]:
    """The table without its rows, and the first of those."""
    stripped = ((line, [cell.strip() for cell in cells]) for line, cells in sheet.lines())
    rows: list[Line] = []
    with suppress(InputError):  # It may be the wrong delimiter. If not, this is met again.
        rows.extend(itertools.islice((row for row in stripped if any(row[1])), _SAMPLE))
    cells = [tuple(row) for _, row in rows]
    start = _header(cells[:50], columns)
    header = cells[start] if start >= 0 else ("",) * len(cells[0]) if cells else ()
    first, unit_row = start + 1, tuple[str, ...]()
    if 0 < first < len(cells) and _states_units(cells[first]):
        first, unit_row = first + 1, cells[first]
    elif start > 0 and len(cells[start - 1]) == len(header) and _states_units(cells[start - 1]):
        unit_row = tuple(cell * units.is_unit(_unbracketed(cell)) for cell in cells[start - 1])
    titles = tuple(cell for row in cells[: max(start, 0)] for cell in row if cell)
    empty = np.empty((0, len(header) + 1), _TEXT)
    return Table(header, unit_row, titles, sheet.delimiter, np.empty(0, int), empty), rows[first:]


def _header(top: list[tuple[str, ...]], columns: Collection[str]) -> int:
    """Its place among title rows, or -1: by the wanted names, or as the fullest row of words."""
    named = [sum(bool(_matches(row, column)) for column in columns) for row in top]
    if any(named):
        return named.index(max(named))
    first = next((i for i, row in enumerate(top) if any(map(numerals.readings, row))), 1)
    if len(words := top[:first]) > 1 and _states_units(words[-1]):
        words.pop()
    merits = [sum(not _SPOILT.search(cell) for cell in row if cell) for row in words]
    return max(range(len(words)), key=lambda i: (merits[i], i if merits[i] else -i), default=-1)


def _states_units(row: Sequence[str]) -> bool:
    """Some cells may be words, as in `unit,s,kW`."""
    stated = [bool(re.fullmatch(_UNIT, cell)) or units.is_unit(cell) for cell in row]
    rest = [cell for cell, is_unit in zip(row, stated, strict=True) if not is_unit]
    words = [cell for cell in rest if cell not in _NO_UNIT]
    return any(stated) and len(words) <= len(row) / 2 and not any(map(_SPOILT.search, words))


def _merit(sheet: Sheet, columns: Collection[str]) -> tuple[int, bool, bool]:
    """A delimiter is right if it finds the columns, and splits the header as it does the rows."""
    head, body = _head(sheet, columns)
    split = sum(len(cells) > 1 for _, cells in body) >= len(body) / 2
    alone = sheet.delimiter == sheets.NO_DELIMITER
    return sum(map(head.has, columns)), split and len(head.columns) > 1, alone


def _filled_in(head: Table, rows: Iterator[Line]) -> Table:
    width, lines, blocks, count = len(head.columns), [head.lines], [head.cells], 0
    padding = [""] * (width + 1)
    while block := list(itertools.islice(rows, _BLOCK // width + 1)):
        fitted = [
            [*row, *padding[len(row) :]]
            if len(row) <= width
            else [*row[:width], "".join(row[width:])]
            for _, row in block
        ]
        cells = np.strings.strip(np.array(fitted, _TEXT))
        filled = (cells != "").any(axis=1)
        blocks.append(cells[filled])
        lines.append(np.array([line for line, _ in block])[filled])
        if (count := count + len(blocks[-1]) * width) > limits.TABLE_CELLS:
            raise InputError(f"the table has more than the limit of {limits.TABLE_CELLS:,} cells")
    return replace(head, lines=np.concatenate(lines), cells=np.concatenate(blocks))
