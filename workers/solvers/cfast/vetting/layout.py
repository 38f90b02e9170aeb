"""Records and values that CFAST would not see."""

import re
from collections.abc import Iterator

from workers.inputs.errors import InputError
from workers.solvers.cfast.deck import Deck, Finding, Record, place

_READ_ONCE = ("TIME", "INIT", "MISC", "DIAG")
_CDATA = ("MRND", "MFLD", "MFIR")
_REMARKS = ("FYI", "TITLE", "MATERIAL")
_SETTING = r"\b[A-Za-z]\w*\s*=\s*['\"\d.+-]"
_KEY = re.compile(r"\b([A-Za-z]\w*+)\s*+(\([^)]*\))?\s*=")
_COLUMNS = 72


def findings(deck: Deck) -> Iterator[Finding]:
    lines = deck.text.split("\n")
    yield from _outside(deck, lines)
    for record in deck.records:
        if lines[record.line - 1].index("&") >= _COLUMNS:
            yield record.fault(f"begins after column {_COLUMNS}, so CFAST would ignore it")
        yield from _within(record)
    for group in _READ_ONCE:
        records = deck.all(group)
        for again in records[1:]:
            if not again.fields.items() <= records[0].fields.items():
                yield again.fault(
                    f"would be ignored: CFAST reads only that of line {records[0].line}. Join them"
                )
    for record in (record for group in _CDATA for record in deck.all(group)):
        yield record.fault(
            "is CData's and has no effect here, so every run would have the deck's own value."
            " Make that a variable of the study, and take the record out"
        )
    for record in deck.all("RAMP"):
        yield record.fault("has no effect in CFAST. Give T and F in the &VENT, or a fire a &TABL")


def _outside(deck: Deck, lines: list[str]) -> Iterator[Finding]:
    inside = {n for r in deck.records for n in range(r.line, r.line + r.body.count("\n") + 1)}
    first, previous = min(inside, default=0), 0
    for number, line in enumerate(lines, 1):
        if number in inside or not (text := line.partition("!")[0].strip()):
            continue
        if number < first:
            yield InputError(
                f"{place(number)}: CFAST takes no text above the first record. Begin it with !"
            )
        elif re.search(_SETTING, text) and not text.startswith("#"):
            if previous != number - 1:
                yield (
                    f'{place(number)}: "{text[:40]}" is in no record, so CFAST ignores it.'
                    " If that is meant, begin the line with !"
                )
            previous = number


def _within(record: Record) -> Iterator[Finding]:
    after = record.rest.partition("!")[0].strip()
    if (re.search(_SETTING, after) and after.endswith("/")) or re.match(r"[\d.]", record.rest):
        yield record.fault(f'ends at its first /, so CFAST would ignore "{after[:40]}"')
    elif re.search(_SETTING, after):
        yield record.doubt(f'ends at its /, so CFAST ignores "{after[:40]}". Put ! before a remark')
    bare = re.sub(r"""'[^']*'|"[^"]*"|(![^\n]*)""", lambda m: "" if m[1] else "'", record.body)
    parts, seen = _KEY.split(bare), set[tuple[str, str]]()
    for name, index, values in zip(parts[1::3], parts[2::3], parts[3::3], strict=True):
        key = name.upper()
        if key in _REMARKS:
            continue
        if not values.strip(", \t\r\n"):
            yield record.fault(f"{key} has no value")
        elif re.search(r"(^|,)\s*,[\s,]*[^\s,]", values):
            yield record.fault(f"{key} lacks a value before a comma")
        if (key, index) in seen:
            yield record.doubt(f"has {key} twice, and CFAST takes the last")
        seen.add((key, index))
