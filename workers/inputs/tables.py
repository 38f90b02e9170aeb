"""Users' CSV tables, read as spreadsheets save them. A doubtful number is refused, not guessed."""

import csv
import io
import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from workers.inputs import text
from workers.inputs.errors import InputError, unknown
from workers.inputs.settings import Array

_NO_DELIMITER = "\0"
_SPACES = " '\u2019\u00a0\u2009\u202f"
_EXPONENT = r"(?:[eEdD][+-]?\d+)?"
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}{_SPACES}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        + _EXPONENT
    )
    for mark, group in (".,", ",.")
}
_UNIT = r"[\[(]([^\[\]]*)[\])]"
_SPOILT = re.compile(r"^[^\w]|^\d|(^| )[\d.,]+$|^(n/?a|n\.a\.|nan|inf(inity)?|null|none)$", re.I)
"""What stands in a number's place, and so is no heading."""
_TOTAL = re.compile(r"((grand |sub)?total|sum(me)?|gesamt|mean|average|mittelwert):?", re.I)


@dataclass(frozen=True)
class Row:
    line: int
    """Its line in the file, from 1."""
    cells: tuple[str, ...]


@dataclass(frozen=True)
class Table:
    """The rows under a header. Errors about a cell begin with its line."""

    columns: tuple[str, ...]
    rows: tuple[Row, ...]
    delimiter: str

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

    def text(self, row: Row, column: str) -> str:
        return self._cell(row, self.index(column))

    def number(self, row: Row, column: str) -> float:
        """A finite number, or an InputError."""
        return self._number(row, self.index(column))

    def numbers(self, column: str) -> Array:
        index = self.index(column)
        return np.array([self._number(row, index) for row in self.rows])

    def is_numeric(self, column: str) -> bool:
        """Whether any of its cells is a number."""
        index = self.index(column)
        return any(_readings(cell) for row in self.rows for cell in row.cells[index : index + 1])

    def _cell(self, row: Row, index: int) -> str:
        if self.delimiter == "," and any(row.cells[len(self.columns) :]):
            raise InputError(
                f"line {row.line}: it has more cells than the header. Is a comma a decimal mark?"
            )
        return row.cells[index] if index < len(row.cells) else ""

    def _number(self, row: Row, index: int) -> float:
        cell = self._cell(row, index)
        place, readings = f"line {row.line}: {self.columns[index] or 'the value'}", _readings(cell)
        values = set(readings.values())
        if not values:
            raise InputError(f'{place} is "{cell}", not a number' if cell else f"{place} is empty")
        if len(values) == 1:
            return values.pop()
        mark = "," if "," in cell else "."
        if self._decimal_marks != {mark}:
            raise InputError(
                f'{place} is "{cell}", which could be {min(values, key=abs):g} or '
                f"{max(values, key=abs):g}. Use one decimal mark and no thousands separator, "
                "or write it with a fourth decimal"
            )
        return readings[mark]

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that the table's plain cases show, or else the one its delimiter suggests."""
        readings = (_readings(cell) for row in self.rows for cell in row.cells)
        shown = {next(iter(reading)) for reading in readings if len(reading) == 1}
        return shown or (set() if self.delimiter == ";" else {"."})


def read_table(data: bytes, columns: Collection[str] = ()) -> Table:
    """The table in a file. Its header is the row that names all of `columns`."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("this is a workbook. Save the sheet as CSV")
    source = re.sub(r"\r\n?", "\n", text.decode(data)).rstrip("\x1a")
    delimiters = ["\t", ";", ",", _NO_DELIMITER]
    if stated := re.match(r'"?sep=([^"\n])"?[,;\t ]*(?=\n)', source, re.IGNORECASE):
        source, delimiters = source[stated.end() :], [stated[1]]
    tables = [_table(_rows(source, delimiter), delimiter, columns) for delimiter in delimiters]
    table = max(tables, key=lambda table: _merit(table, columns))
    if not table.columns:
        raise InputError("the table is empty")
    for column in columns:
        table.index(column)
    if not table.rows:
        raise InputError("the table has no rows under its header")
    _rows(source, table.delimiter, strict=True)
    return table


def read_column(data: bytes, column: str | None) -> Array:
    """The numbers of a column, or of the only one that has any. Empty cells are passed over."""
    table = read_table(data, () if column is None else [column])
    if column is None:
        if len(table.columns) > 1 and not any(table.columns):
            raise InputError("the table needs a header row that names its columns")
        named = [name for name in table.columns if name] or [""]
        numeric = [name for name in named if table.is_numeric(name)] or named
        if len(numeric) > 1:
            raise InputError(f"say which column to use: {', '.join(numeric)}")
        column = numeric[0]
    for row in table.rows[-3:]:
        if _TOTAL.fullmatch(row.cells[0]) and table.text(row, column):
            raise InputError(
                f'line {row.line}: "{row.cells[0]}" is no observation. Remove that row'
            )
    return np.array([table.number(row, column) for row in table.rows if table.text(row, column)])


def split_unit(heading: str) -> tuple[str, str]:
    """The name and the unit in a heading such as `height [m]` or `height (m)`."""
    match = re.fullmatch(rf"([^\[(]+){_UNIT}", heading)
    return (match[1].strip(), match[2].strip()) if match else (heading, "")


def _matches(headings: tuple[str, ...], column: str) -> list[int]:
    wanted = column.strip().casefold()
    exact = [i for i, heading in enumerate(headings) if heading == column]
    return exact or [
        i for i, h in enumerate(headings) if wanted in (h.casefold(), split_unit(h)[0].casefold())
    ]


def _readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark with which it is a finite number."""
    cell, values = cell.replace("\u2212", "-"), {}
    for mark, form in _FORMS.items():
        if form.fullmatch(cell):
            digits = re.sub(rf"[^\deE{mark}+-]", "", cell.lower().replace("d", "e"))
            values[mark] = float(digits.replace(mark, "."))
    return {mark: value for mark, value in values.items() if math.isfinite(value)}


def _rows(source: str, delimiter: str, strict: bool = False) -> list[Row]:
    """The rows that are not empty. If strict, a quote left open must not swallow later rows."""
    stream = io.StringIO(source + "\n\n")
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
    rows, line = [], 1
    try:
        for cells in reader:
            if strict and cells and cells[-1].endswith("\n\n") and not stream.read(1):
                raise InputError(f"line {line}: a quotation mark is not closed")
            if any(stripped := tuple(cell.strip() for cell in cells)):
                rows.append(Row(line, stripped))
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"line {line}: {error}") from None
    return rows


def _table(rows: list[Row], delimiter: str, columns: Collection[str]) -> Table:
    """Find the header among title rows: by the wanted names, or as the fullest row of words."""
    top = rows[:50]
    named = [sum(bool(_matches(row.cells, column)) for column in columns) for row in top]
    if any(named):
        start = named.index(max(named))
    else:
        first = next((i for i, row in enumerate(top) if any(map(_readings, row.cells))), 1)
        if not (words := top[:first]):
            return Table(("",) * len(rows[0].cells) if rows else (), tuple(rows), delimiter)
        merits = [sum(not _SPOILT.search(cell) for cell in row.cells if cell) for row in words]
        start = max(range(len(words)), key=lambda i: (merits[i], i if merits[i] else -i))
    body = rows[start + 1 :]
    if body and all(re.fullmatch(_UNIT, cell) for cell in body[0].cells if cell):
        body = body[1:]
    return Table(rows[start].cells, tuple(body), delimiter)


def _merit(table: Table, columns: Collection[str]) -> tuple[int, bool, bool]:
    """A delimiter is right if it finds the columns, and splits the header as it does the rows."""
    split = sum(len(row.cells) > 1 for row in table.rows) >= len(table.rows) / 2
    alone = table.delimiter == _NO_DELIMITER
    return sum(map(table.has, columns)), split and len(table.columns) > 1, alone
