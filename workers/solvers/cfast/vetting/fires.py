"""Fuels and their tables."""

from collections.abc import Iterator

from workers.inputs.errors import unknown
from workers.solvers.cfast.deck import ATOMS, Deck, Finding, Record

_YIELDS = ("CO_YIELD", "SOOT_YIELD", "HCN_YIELD", "TRACE_YIELD")
_LABELS = ("TIME", "HRR", "HEIGHT", "AREA", *_YIELDS, "HCL_YIELD")


def findings(deck: Deck) -> Iterator[Finding]:
    heads: dict[str, Record] = {}
    for record in deck.all("TABL"):
        if "LABELS" in record.fields:
            yield from _head(record, heads.setdefault(record.text("ID"), record))
    rows = (record for record in deck.all("TABL") if "LABELS" not in record.fields)
    if faults := [fault for row in rows for fault in _row(row, heads)]:
        yield from faults  # Their columns mean nothing.
        return
    burnt, seen = {fire.text("FIRE_ID") for fire in deck.all("FIRE")}, dict[str, Record]()
    for fuel in deck.all("CHEM"):
        name = fuel.text("ID")
        if seen.setdefault(name, fuel).fields != fuel.fields:
            yield fuel.fault(f"has the ID of line {seen[name].line}, and CFAST would take only one")
        elif name in burnt and name not in heads:
            yield fuel.fault(
                f"needs a &TABL of its ID, but that is an {unknown('table', name, heads)}"
            )
        elif name in burnt:
            yield from _fuel(fuel, heads[name], deck.tables[name])
        else:
            yield fuel.doubt(f'"{name}" is the FIRE_ID of no &FIRE, so it never burns')
    if not burnt:
        yield deck.all("COMP")[0].doubt("is in a deck with no &FIRE")


def _head(head: Record, first: Record) -> Iterator[Finding]:
    labels = head.fields["LABELS"]
    if head is not first:
        yield head.fault(f"has the ID of the table of line {first.line}, so CFAST would join them")
    if "DATA" in head.fields:
        yield head.fault("has both LABELS and DATA, and CFAST would drop the DATA. Part them")
    for label in labels:
        if label not in _LABELS:
            yield head.fault(f"has an {unknown('label', label, _LABELS)}")
        elif labels.count(label) > 1:
            yield head.fault(f"has the label {label} twice")
    if "TIME" not in map(str.upper, labels):
        yield head.fault("has no label TIME")


def _row(row: Record, heads: dict[str, Record]) -> Iterator[Finding]:
    if (head := heads.get(row.text("ID"))) is None:
        yield row.fault(
            "belongs to no table with LABELS, so CFAST would drop it:"
            f" {unknown('ID', row.text('ID'), heads)}"
        )
    elif (count := len(row.fields.get("DATA", ()))) != len(head.fields["LABELS"]):
        yield row.fault(
            f"has {count} values of DATA for the {len(head.fields['LABELS'])} LABELS"
            f" of line {head.line}"
        )


def _fuel(fuel: Record, head: Record, table: dict[str, list[float]]) -> Iterator[Finding]:
    if not table:
        yield head.fault("has no rows of DATA")
        return
    if "HRR" not in table and "HRR" not in fuel.fields:
        yield head.fault("has no label HRR, so nothing would burn")
    if not any(map(fuel.number, ATOMS)):
        yield fuel.fault("has no formula. Give its CARBON and HYDROGEN")
    elif not all(atom in fuel.fields for atom in ("CARBON", "HYDROGEN")):
        yield fuel.doubt("lacks CARBON or HYDROGEN, and CFAST takes none")
    if fuel.text("TABLE_ID") not in ("", "NULL", fuel.text("ID")):
        yield fuel.fault("has a TABLE_ID, but CFAST takes the table that has the &CHEM's own ID")
    for label, column in table.items():
        if label in fuel.fields and set(column) != {fuel.number(label)}:
            yield fuel.doubt(f"has {label}, which CFAST ignores for its table's column")
    if any(table.get("HCL_YIELD", ())):
        yield head.doubt("has HCL_YIELD, which CFAST ignores: HCl comes from the fuel's CHLORINE")
    for label, effect in (("SOOT_YIELD", "makes no smoke"), ("AREA", "is 0.2 m across")):
        if label not in table and label not in fuel.fields:
            yield head.doubt(f"has no {label}, so the fire {effect}")
