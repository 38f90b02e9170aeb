"""Units as fire engineers write them, and conversion between them.

pint would add half a second to each command, and takes `C` for a coulomb and `P/ms` for poise a
millisecond.
"""

import math
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache

from workers.inputs.errors import InputError

_BASES = frozenset({"kg", "m", "s", "K"})


@dataclass(frozen=True)
class Unit:
    scale: float = 1.0
    """Its size in kg, m, s and K."""
    dimension: frozenset[tuple[str, float]] = frozenset()
    """The power of each of those. An unknown symbol is a dimension of its own."""
    zero: float = 0.0
    """Where a temperature scale begins, in K."""

    @property
    def is_known(self) -> bool:
        return all(base in _BASES for base, _ in self.dimension)

    def __mul__(self, other: "Unit") -> "Unit":
        powers = Counter(dict(self.dimension))
        powers.update(dict(other.dimension))
        left = frozenset((base, round(n, 6)) for base, n in powers.items() if round(n, 6))
        return Unit(self.scale * other.scale, left)

    def __pow__(self, power: float) -> "Unit":
        return Unit() * Unit(
            self.scale**power, frozenset((b, n * power) for b, n in self.dimension)
        )


def _unit(scale: float = 1.0, zero: float = 0.0, **powers: float) -> Unit:
    return Unit(scale, frozenset(powers.items()), zero)


_SPELLINGS = {
    "p pers person persons people personen pax occ occupants mol vol mol_frac": _unit(),
    "% percent": _unit(0.01),
    "ppm": _unit(1e-6),
    "ms": _unit(1e-3, s=1),
    "s sec secs second seconds sek sekunden secondes seg segundos \u0441 сек 秒 초": _unit(s=1),
    "min mins minute minutes minuten minutos minuti мин 分 分钟 분": _unit(60, s=1),
    "h hr hrs hour hours stunden": _unit(3600, s=1),
    "mm millimetres millimeters мм": _unit(1e-3, m=1),
    "cm": _unit(0.01, m=1),
    "m metre metres meter meters м": _unit(m=1),
    "km": _unit(1e3, m=1),
    "in inch inches": _unit(0.0254, m=1),
    "ft foot feet": _unit(0.3048, m=1),
    "mg": _unit(1e-6, kg=1),
    "g": _unit(1e-3, kg=1),
    "kg": _unit(kg=1),
    "lb": _unit(0.45359237, kg=1),
    "K kelvin": _unit(K=1),
    "C °C degC celsius": _unit(1, 273.15, K=1),
    "F °F degF fahrenheit": _unit(5 / 9, 459.67 * 5 / 9, K=1),
    "watt watts": _unit(1, kg=1, m=2, s=-3),
    "kilowatt kilowatts": _unit(1e3, kg=1, m=2, s=-3),
    "megawatt megawatts": _unit(1e6, kg=1, m=2, s=-3),
    "Btu": _unit(1055.056, kg=1, m=2, s=-2),
    "hPa mbar": _unit(100, kg=1, m=-1, s=-2),
    "bar": _unit(1e5, kg=1, m=-1, s=-2),
} | {
    prefix + symbol: _unit(scale, kg=1, m=length, s=time)
    for prefix, scale in {"": 1, "k": 1e3, "M": 1e6, "G": 1e9}.items()
    for symbol, length, time in (("J", 2, -2), ("W", 2, -3), ("N", 1, -2), ("Pa", -1, -2))
}
_SYMBOLS = {name: unit for names, unit in _SPELLINGS.items() for name in names.split()}
_ANY_CASE = {name.lower(): unit for name, unit in _SYMBOLS.items()}
_SYMBOLS |= {"mW": _unit(1e-3, kg=1, m=2, s=-3)}
_RUN_TOGETHER = {
    "ms": "m s",
    "sm": "s m",
    "mmin": "m min",
    "mK": "m K",
    "kgK": "kg K",
    "gK": "g K",
}
"""What these stand for under a slash or before a negative power, as in `P/ms` and `ms-1`."""
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_POWER = r"(?:\^\(?|(?=[-\d]))(-?\d(?:\.\d+)?)"
_AMOUNT = re.compile(rf"({_NUMBER})(?![\d.]|[eE][+-]?\d) *((?:1? ?/ ?)?\(?(?:[^\W\d_]|[°%℃]).*)")
_UNIT_TEXT = re.compile(r"(?:[^\W\d]|[°%℃ ./()·⋅]|(?<=\S)\*(?=\S)|(?<! )[-^\u2212\d])+|1 ?/.*")


@lru_cache(maxsize=1024)
def parse(text: str) -> Unit:
    """All that follows a slash divides. Case counts only where it tells two units apart."""
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).strip()
    text = text.replace("\u2212", "-").replace("**", "^").replace(" per ", "/")
    text = re.sub(r"(?i)(?:°|\bdeg(?:rees?)?\.?) *(?=[CFK])", " ", text).strip()
    text = re.sub(r"\bms(?=\^?-)", "m s", text)
    if re.fullmatch(r"% */ *(ft|foot)", text):  # Obscuration is not in proportion to length.
        return _unit(1, 0, **{text: 1})
    unit = Unit()
    if multiple := re.match(r"[x\u00d7]?(?:10\^(-?\d)|(10{1,9})) *(?=[^\W\d])", text):
        unit, text = Unit(float(multiple[2] or 10 ** int(multiple[1]))), text[multiple.end() :]
    elif alone := _symbol(text):
        return alone
    for index, part in enumerate(text.split("/")):
        if index:
            part = re.sub(r"[^\W\d]+", lambda word: _RUN_TOGETHER.get(word[0], word[0]), part)
        unit *= _product(part) ** (-1 if index else 1)
    return unit


def _symbol(text: str) -> Unit | None:
    return _SYMBOLS.get(text) or _ANY_CASE.get(text.lower())


def _product(text: str) -> Unit:
    unit = Unit()
    for group, power, symbol, own in re.findall(
        rf"\(([^()]*)\){_POWER}|([^\W\d]+|%)(?:{_POWER})?", text
    ):
        part = _product(group) if group else _symbol(symbol) or _unit(1, 0, **{f"?{symbol}": 1})
        unit *= part ** float(power or own or 1)
    return unit


def is_unit(text: str) -> bool:
    """Whether the text is a known unit, and nothing else."""
    begins = re.match(r"(?:1? ?/ ?)?\(?(?:[^\W\d]|[°%℃])", text)
    spelt = begins and len(text) < 40 and _UNIT_TEXT.fullmatch(text)
    return bool(spelt) and parse(text).is_known


def factor(unit: str, target: str) -> float | None:
    """What a value in `unit` is multiplied by to be in `target`, if that is all it takes."""
    given, wanted = parse(unit), parse(target)
    alike = (given.dimension, given.zero) == (wanted.dimension, wanted.zero)
    return given.scale / wanted.scale if alike else None


def conversion(unit: str, target: str) -> tuple[float, float]:
    """The factor, and what is then added, which only a temperature needs."""
    given, wanted = parse(unit), parse(target)
    if given.dimension != wanted.dimension:
        cause = "" if given.is_known else ", since that unit is unknown"
        raise InputError(f"{unit} cannot be converted to {target or 'a plain number'}{cause}")
    return given.scale / wanted.scale, (given.zero - wanted.zero) / wanted.scale


def split_amount(value: object) -> tuple[float, str] | None:
    """The number and the unit of a text such as `"5 MW"`, if it is one."""
    found = _AMOUNT.fullmatch(value.strip()) if isinstance(value, str) else None
    if not (found and _UNIT_TEXT.fullmatch(found[2])):
        return None
    return float(found[1]), found[2]


def amount(text: str, target: str, difference: bool = False) -> float | None:
    """A text such as `"5 MW"` as a number of `target`, or None if it is no amount."""
    if target == "s" and (time := duration(text)) is not None:
        return time
    if not (found := split_amount(text)):
        return None
    scale, shift = conversion(found[1], target)
    value = found[0] * scale + (0 if difference else shift)
    if not math.isfinite(value):
        raise InputError(f'"{text}" is not a finite number')
    return float(f"{value:.12g}")  # The very number that it would be if it were typed.


def duration(text: str) -> float | None:
    """Seconds from `"90s"`, `"2m"`, `"1h30m"`, `"2d"` or `"01:30:00"`."""
    if clock := re.fullmatch(r"(\d+):(\d\d):(\d\d)", text.strip()):
        text = "{}h{}m{}s".format(*clock.groups())
    part, scale = r"(\d+(?:\.\d+)?) *(s|min|m|h|d) *", {"s": 1, "m": 60, "h": 3600, "d": 86400}
    if not re.fullmatch(f"({part})+", text.strip()):
        return None
    return sum(float(number) * scale[unit[0]] for number, unit in re.findall(part, text))
