"""The rows of a CSV file or of a workbook's sheet, as texts."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from workers.inputs import limits
from workers.inputs.errors import InputError

Line = tuple[int, Sequence[str]]
"""A row's line in its file, from 1, and its cells."""

NO_DELIMITER = "\0"
_END = "\uffff"
_OTHER_KIND = "this workbook cannot be read. Save it as .xlsx without a password, or as CSV"


@dataclass(frozen=True)
class Sheet:
    """One way to read a file."""

    lines: Callable[[], Iterator[Line]]
    delimiter: str = ""
    name: str = ""


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def of_text(source: str) -> list[Sheet]:
    """With each delimiter that it may have."""
    source = source.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    delimiters = ["\t", ";", ",", NO_DELIMITER]
    if stated := re.match(r'"?sep=([^"\n])"?[,;\t ]*(?=\n)', source, re.IGNORECASE):
        source, delimiters = source[stated.end() :], [stated[1]]
    return [Sheet(partial(_split, source, delimiter), delimiter) for delimiter in delimiters]


def _split(source: str, delimiter: str) -> Iterator[Line]:
    """A quote that is left open must not swallow the later rows."""
    texts = itertools.chain((found[0] for found in re.finditer(r".*\n?", source)), [_END])
    reader, line = csv.reader(texts, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for cells in reader:
            if cells and cells[-1].endswith(_END):
                if reader.line_num > line:
                    raise InputError(f"line {line}: a quotation mark is not closed")
            elif cells:
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line}: {error}") from None


def of_workbook(data: bytes) -> list[Sheet]:
    """Its visible sheets."""
    import openpyxl

    with _as_input_error():
        size = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if size > limits.FILE_BYTES:
            raise InputError(
                f"unpacked, it is larger than the limit of {limits.FILE_BYTES / 1e6:g} MB."
                " Save the sheet as CSV"
            )
        typed, computed = (
            openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values)
            for values in (False, True)
        )
        return [
            Sheet(partial(_cells, sheet, computed[sheet.title]), name=sheet.title)
            for sheet in typed.worksheets
            if sheet.sheet_state == "visible"
        ]


@contextmanager
def _as_input_error() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # Of styles and extensions.
            yield
    except InputError:
        raise
    except Exception:  # openpyxl has no error class of its own for a damaged file.
        raise InputError(_OTHER_KIND) from None


def _cells(typed: Any, computed: Any) -> Iterator[Line]:
    """The saved results of formulas are read only as far as there are formulas."""
    typed.reset_dimensions()  # Some programs state them wrongly.
    computed.reset_dimensions()
    results = enumerate(computed.iter_rows(), 1)
    with _as_input_error():
        for line, row in enumerate(typed.iter_rows(), 1):
            saved = row
            if any(cell.data_type == "f" for cell in row):
                saved = next(cells for number, cells in results if number == line)
            yield line, list(map(_text, row, saved))


def _text(typed: Any, saved: Any) -> str:
    """A formula stays as it is if it sums up its own column, or if its result was not saved."""
    value = saved.value
    if typed.data_type == "f":
        formula, column = str(getattr(typed.value, "text", typed.value)), typed.column_letter
        sums_up = re.search(rf"(?<![!\w$])\$?{column}\$?\d*:\$?{column}(?![A-Z])", formula)
        if sums_up or (value is None and saved.data_type == "n"):
            return formula
    if type(value) not in (int, float):
        return "" if value is None else str(value)
    if "%" in re.sub(r'"[^"]*"|\\.', "", saved.number_format or ""):
        return f"{100 * value:g}%"  # As in CSV, since 35 and 0.35 could each be meant.
    return re.sub(r"\.\d{3}$", r"\g<0>0", repr(value))  # No point here is a thousands separator.
