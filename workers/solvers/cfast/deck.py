"""A CFAST deck, read only as far as is needed to check it and to place volumes."""

import difflib
import math
import re
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest

from workers.fire.design_fire import ATOMIC_MASS, MOLAR_MASS
from workers.inputs.errors import InputError
from workers.inputs.settings import Quantity

GROUPS = (
    *("HEAD", "TIME", "INIT", "MISC", "MATL", "COMP", "DEVC", "RAMP", "TABL", "FIRE", "CHEM"),
    *("VENT", "CONN", "ISOF", "SLCF", "DIAG", "DUMP", "OUTP", "TAIL"),
    *("MHDR", "MRND", "MFLD", "MFIR", "MSTT"),
)
TABLE_ROWS = 199
_POSITIVE, _NOT_NEGATIVE, _SHARE = Quantity(gt=0), Quantity(ge=0), Quantity(ge=0, le=1)
_FIRE = {
    "TIME": _NOT_NEGATIVE,
    "HRR": _NOT_NEGATIVE,
    "HEIGHT": _NOT_NEGATIVE,
    "AREA": _NOT_NEGATIVE,
    "CO_YIELD": _SHARE,
    "SOOT_YIELD": _SHARE,
    "HCN_YIELD": _SHARE,
}
ATOMS = {
    "CARBON": 12.011,
    "HYDROGEN": 1.008,
    "OXYGEN": 15.999,
    "NITROGEN": 14.007,
    "CHLORINE": 35.45,
}
_RANGES = {
    "TIME": dict.fromkeys(("SIMULATION", "SPREADSHEET"), _POSITIVE),
    "INIT": {"PRESSURE": _POSITIVE, "RELATIVE_HUMIDITY": Quantity(ge=0, le=100)}
    | dict.fromkeys(("INTERIOR_TEMPERATURE", "EXTERIOR_TEMPERATURE"), Quantity(gt=-273)),
    "MATL": dict.fromkeys(("CONDUCTIVITY", "DENSITY", "SPECIFIC_HEAT"), _POSITIVE)
    | {"THICKNESS": _NOT_NEGATIVE, "EMISSIVITY": _SHARE},
    "COMP": dict.fromkeys(("WIDTH", "DEPTH", "HEIGHT"), _POSITIVE),
    "VENT": dict.fromkeys(("WIDTH", "HEIGHT", "AREA", "AREAS"), _NOT_NEGATIVE)
    | dict.fromkeys(("F", "PRE_FRACTION", "POST_FRACTION"), _SHARE),
    "DEVC": {"RTI": _NOT_NEGATIVE},
    "CHEM": _FIRE
    | dict.fromkeys(ATOMS, _NOT_NEGATIVE)
    | {"HEAT_OF_COMBUSTION": _POSITIVE, "RADIATIVE_FRACTION": _SHARE},
}
_EXPONENT = str.maketrans("dD", "ee")
_QUOTED = r"""'[^']*+'|"[^"]*+\""""
_RECORD = re.compile(rf"""^([ \t]*)&(\w+)((?:{_QUOTED}|![^\n]*+|[^/'"!&]++)*+)(/[^\n]*)?""", re.M)
_TOKEN = re.compile(rf"""![^\n]*|([A-Za-z]\w*+)(\([^)]*\))?\s*=|({_QUOTED}|[^\s,'"!=]+)""")
Finding = InputError | str
"""A reason to refuse a deck, or a warning."""


def place(line: int) -> str:
    return f"line {line} of the filled-in deck"


@dataclass(frozen=True)
class Record:
    group: str
    line: int
    fields: dict[str, list[str]]
    body: str
    rest: str
    """What follows the closing slash on its line."""

    def is_indexed(self, key: str) -> bool:
        return bool(re.search(rf"(?i)\b{key}\s*\(", self.body))

    def text(self, key: str) -> str:
        return [*self.fields.get(key, []), ""][0]

    def numbers(self, key: str) -> list[float]:
        """Empty if they cannot be read: CFAST has its own words for that."""
        try:
            return list(map(float, " ".join(self.fields.get(key, [])).translate(_EXPONENT).split()))
        except ValueError:
            return []

    def number(self, key: str, default: float = 0.0) -> float:
        return [*self.numbers(key), default][0]

    def fault(self, cause: str) -> InputError:
        return InputError(self.doubt(cause))

    def doubt(self, cause: str) -> str:
        return f"{place(self.line)}: &{self.group} {cause}"


@dataclass(frozen=True)
class Compartment:
    id: str
    box: tuple[float, ...]
    """`x0, x1, y0, y1, z0, z1`"""
    is_shaft: bool


class Deck:
    def __init__(self, text: str) -> None:
        self.text = text
        self.records: list[Record] = []
        self._ignored: list[InputError] = []
        self._warnings: list[str] | None = None
        line, position = 1, 0
        for match in _RECORD.finditer(text):
            line, position = line + text.count("\n", position, match.start()), match.start()
            indent, group, body, rest = match.groups()
            record = Record(group, line, _fields(body), body, (rest or "")[1:])
            if why := _why_ignored(indent, group, rest):
                self._ignored.append(record.fault(why))
            self.records.append(record)

    def all(self, group: str) -> list[Record]:
        return [record for record in self.records if record.group == group]

    def time(self, key: str) -> float:
        """`SIMULATION` or `SPREADSHEET`, in s."""
        default = {"SIMULATION": 900.0, "SPREADSHEET": 15.0}[key]
        return next((record.number(key, default) for record in self.all("TIME")), default)

    def compartments(self) -> list[Compartment]:
        """In the order that numbers them."""
        found = []
        for record in self.all("COMP"):
            origin = [*record.numbers("ORIGIN"), 0, 0, 0]
            sizes = map(record.number, ("WIDTH", "DEPTH", "HEIGHT"))
            box = [(start, start + size) for start, size in zip(origin, sizes, strict=False)]
            shaft = record.text("SHAFT").lstrip(".").upper().startswith("T")
            found.append(Compartment(record.text("ID"), sum(box, ()), shaft))
        return found

    def sensors(self) -> list[str]:
        """The IDs of its detectors and sprinklers, in the order that numbers them."""
        kinds = ("SMOKE_DETECTOR", "HEAT_DETECTOR", "SPRINKLER")
        return [record.text("ID") for record in self.all("DEVC") if record.text("TYPE") in kinds]

    def fire_room(self) -> int:
        """The number of the first fire's compartment."""
        ids = [compartment.id for compartment in self.compartments()]
        wanted = [record.text("COMP_ID") for record in self.all("FIRE")]
        return next((ids.index(name) + 1 for name in wanted if name in ids), 1)

    def ending_at(self, seconds: float) -> "Deck":
        """The same deck, line for line, with another end time."""

        def shorten(record: re.Match[str]) -> str:
            if record[2] != "TIME":
                return record[0]
            return re.sub(r"(?i)\b(SIMULATION\s*=\s*)[-+.\ded]+", rf"\g<1>{seconds}", record[0])

        return Deck(_RECORD.sub(shorten, self.text))

    def verify(self) -> list[str]:
        """Refuse what no run can be made with, and return warnings. `vetting` looks closer."""
        if self._warnings is None:
            self._warnings = self._verify()
        return list(self._warnings)

    def require_records(self) -> None:
        """Refuse a deck whose records CFAST would not all find."""
        if self._ignored:
            raise self._ignored[0]
        if not self.all("COMP"):
            raise InputError(
                "there is no &COMP record, so this is not a deck for CFAST 7.7 or later"
            )

    def _verify(self) -> list[str]:
        self.require_records()
        for record in self.records:
            for key, quantity in _RANGES.get(record.group, {}).items():
                _require(record, key, record.numbers(key), quantity)
        tables = self.tables
        fuels = [(chem, tables.get(chem.text("ID"), {})) for chem in self.all("CHEM")]
        return [warning for chem, table in fuels for warning in _verify_fuel(chem, table)]

    @cached_property
    def tables(self) -> dict[str, dict[str, list[float]]]:
        """Each fire table's columns, checked."""
        records = self.all("TABL")
        tables: dict[str, dict[str, list[float]]] = {}
        for head in (record for record in records if "LABELS" in record.fields):
            labels = [label.upper() for label in head.fields["LABELS"]]
            rows = [r for r in records if "DATA" in r.fields and r.text("ID") == head.text("ID")]
            if len(rows) > TABLE_ROWS:
                raise head.fault(f"has {len(rows)} rows, and CFAST takes at most {TABLE_ROWS}")
            columns = zip_longest(*(row.numbers("DATA") for row in rows), fillvalue=0.0)
            table = tables[head.text("ID")] = dict(zip(labels, map(list, columns), strict=False))
            for label, column in table.items():
                for value in (min(column), max(column)):
                    _require(
                        rows[column.index(value)], label, [value], _FIRE.get(label, Quantity())
                    )
            times = table.get("TIME", [])
            for row, before, time in zip(rows[1:], times, times[1:], strict=False):
                if time < before:
                    raise row.fault(f"TIME is {time:g}, which is before the row above")
        return tables


def _fields(body: str) -> dict[str, list[str]]:
    fields: dict[str, list[str]] = {}
    values: list[str] = []
    for key, index, word in _TOKEN.findall(body):
        if key:
            first = int(start[0]) if (start := re.search(r"\d+", index)) else 1
            values = fields.setdefault(key.upper(), [])
            values[:] = (values + ["0"] * min(first, 999))[: max(first - 1, 0)]
        elif word[:1] in ("'", '"'):
            values.append(word[1:-1].rstrip())
        elif "*" in word and (repeat := re.fullmatch(r"(\d{1,3})\*(.+)", word)):
            values += [repeat[2]] * int(repeat[1])
        elif word:
            values.append(word)
    return fields


def _why_ignored(indent: str, group: str, rest: str | None) -> str:
    if group not in GROUPS:
        close = difflib.get_close_matches(group.upper(), GROUPS, n=1, cutoff=0.7)
        return "is not a record that CFAST knows" + "".join(f". Did you mean &{c}?" for c in close)
    if group == "TAIL":
        return ""
    if "\t" in indent:
        return "follows a tab, so CFAST would ignore it. Indent with spaces"
    if rest is None:
        return "does not end with /, or has a quotation mark that is not closed"
    if re.match(r"/\s*&\w", rest):
        return "has a second record on its line, which CFAST would ignore"
    return ""


def _require(record: Record, key: str, values: list[float], quantity: Quantity) -> None:
    for value in values:
        if not (
            math.isfinite(value) and quantity.gt < value and quantity.ge <= value <= quantity.le
        ):
            raise record.fault(f"{key} is {value:g}, but must be {quantity}")


def _verify_fuel(chem: Record, table: dict[str, list[float]]) -> list[str]:
    mass = sum(chem.number(atom) * weight for atom, weight in ATOMS.items())
    masses = {"SOOT": ATOMIC_MASS["C"], "CO": MOLAR_MASS["co"], "HCN": MOLAR_MASS["hcn"]}
    moles = {
        name: [value * mass / weight for value in table.get(f"{name}_YIELD", [])]
        for name, weight in masses.items()
    }
    carbon = max(map(sum, zip(moles["SOOT"], moles["CO"], strict=False)), default=0)
    if carbon > 1.001 * chem.number("CARBON", math.inf):
        raise chem.fault("has too little CARBON for its table's yields of soot and CO")
    if max(moles["HCN"], default=0) > 1.02 * chem.number("NITROGEN"):
        return [
            f'the fuel "{chem.text("ID")}" has too little NITROGEN, so CFAST cuts its HCN_YIELD'
        ]
    return []
