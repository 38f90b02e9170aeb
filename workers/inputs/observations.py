"""A column of measurements, in the unit that is asked for."""

import re
from dataclasses import dataclass

import numpy as np

from workers.inputs import numerals, summary_rows, units
from workers.inputs.errors import InputError, at, excusable
from workers.inputs.settings import Array
from workers.inputs.tables import Table, read_table


@dataclass(frozen=True, eq=False)
class Observations:
    column: str
    values: Array
    unit: str
    """The one that was asked for, or else the table's own."""
    converted_from: str
    """The table's unit, if that made a difference."""
    warnings: list[str]


def read_observations(
    data: bytes,
    column: str | None,
    unit: str = "",
    sheet: str | None = None,
    *,
    convert: bool = True,
) -> Observations:
    """The numbers of a column, or of the only one that has any. Empty cells are passed over.

    Unless it may `convert`, another unit in the table is refused.
    """
    table = read_table(data, () if column is None else [column], sheet)
    column = _only_column(table) if column is None else column
    table, index = table.filled(column), table.index(column)
    heading, values = table.columns[index], table.numbers(column)
    given, converted_from, warnings = "", "", list[str]()
    with excusable(), np.errstate(all="ignore"):
        warnings += summary_rows.check(table, index, values) if len(values) else []
    with excusable():
        given = table.unit(column)
        if given and unit and units.parse(given) != units.parse(unit):
            if not (units.is_unit(given) and units.parse(unit).is_known):
                warnings.append(f'"{given}" is not converted: the values are taken as {unit}.')
            elif convert:
                with at(f'the column "{heading}"'):
                    scale, shift = units.conversion(given, unit)
                values, converted_from = values * scale + shift, given
            else:
                raise InputError(f"the column is in {given}, but was read as {unit}. Run it again")
    if unit and not given:
        warnings += _hinted_units(table, heading, unit)
    own = given if units.is_unit(given) else ""
    return Observations(heading, values, unit or own, converted_from, warnings)


def read_texts(data: bytes, column: str | None, sheet: str | None = None) -> list[str] | None:
    """The cells of a column that are not empty, or None if most of them are numbers."""
    table = read_table(data, () if column is None else [column], sheet)
    if column is None and len(table.columns) > 1:
        raise InputError(f"say which column to use: {', '.join(filter(None, table.columns))}")
    column = table.columns[0] if column is None else column
    table = table.filled(column)
    cells = [table.text(row, column) for row in table.rows]
    if not cells:
        raise InputError(f'the column "{column}" is empty')
    if 2 * sum(bool(numerals.readings(cell)) for cell in cells) > len(cells):
        return None
    spellings: dict[str, str] = {}
    for row, cell in zip(table.rows, cells, strict=True):
        if (first := spellings.setdefault("".join(cell.casefold().split()), cell)) != cell:
            raise InputError(f'line {row.line}: "{cell}" is spelt "{first}" above. Use one of them')
    return cells


def _only_column(table: Table) -> str:
    if len(table.columns) > 1 and not any(table.columns):
        raise InputError("the table needs a header row that names its columns")
    named = [name for name in table.columns if name] or [""]
    numeric = [name for name in named if table.is_numeric(name)] or named
    if len(numeric) > 1:
        raise InputError(f"say which column to use: {', '.join(numeric)}")
    return numeric[0]


def _hinted_units(table: Table, heading: str, unit: str) -> list[str]:
    """`delay_min` may be a minimum, and a title may speak of another column."""
    hints = [(heading, word) for word in re.findall(r"[_ /]([^\W_]+)$", heading)]
    hints += [(t, word) for t in table.titles for word in re.findall(r"(?:\bin |[\[(])(\w+)", t)]
    for index, name in enumerate(table.columns):
        if name.lower() in ("unit", "units"):
            hints += [(name, word) for word in sorted(set(table.texts(index)))]
    return [
        f'"{source[:80]}" suggests {word}, but the values are taken as {unit}. To have them'
        f' converted, head the column "{heading} [{word}]".'
        for source, word in hints
        if units.is_unit(word) and (units.factor(word, unit) or 1) != 1
    ][:1]
