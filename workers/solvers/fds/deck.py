"""An input file as FDS reads it. Records are found and added, and no text is rewritten."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

from workers.inputs import text as texts
from workers.inputs.errors import InputError, at

Value = float | bool | str

GROUPS = frozenset(
    {"BACK", "BNDF", "CATF", "CLIP", "COMB", "CSVF", "CTRL", "DEVC", "DUMP", "GEOM", "HEAD", "HOLE"}
    | {"HVAC", "INIT", "ISOF", "MATL", "MESH", "MISC", "MOVE", "MULT", "OBST", "PART", "PRES"}
    | {"PROF", "PROP", "RADF", "RADI", "RAMP", "REAC", "SLCF", "SM3D", "SPEC", "SURF", "TABL"}
    | {"TAIL", "TIME", "TRNX", "TRNY", "TRNZ", "VENT", "WIND", "ZONE"}
)
_STRING = r"""(?:'[^']*')++|(?:"[^"]*")++"""
_RECORD = re.compile(
    rf"""^ {{0,71}}&([A-Z][A-Z0-9]{{3}})(?!\w)((?:{_STRING}|![^\n]*|[^/'"!&]++)*+)(/?)""", re.M
)
_TOKEN = re.compile(
    rf"""![^\n]*|(?P<key>[A-Za-z]\w*+)\s*+(?P<index>\([^()]*\))?\s*="""
    rf"""|(?:(?P<repeat>\d{{1,3}})\*)?(?P<value>{_STRING}|[^\s,'"!]+)"""
)


@dataclass(frozen=True)
class Record:
    group: str
    body: str
    """All between the group's name and the closing slash."""
    line: int
    start: int
    end: int

    @cached_property
    def values(self) -> dict[str, list[Value]]:
        """By upper-case key. A subscript stays in the key, unless it starts at the first entry."""
        found: dict[str, list[Value]] = {}
        values: list[Value] = []
        for token in _TOKEN.finditer(self.body):
            if token["key"]:
                index = re.sub(r"\s", "", token["index"] or "")
                whole = re.fullmatch(r"\(1?(:\d*)?(,1?(:\d*)?)?\)", index)
                values = found[token["key"].upper() + ("" if whole else index)] = []
            elif token["value"]:
                values += [_value(token["value"])] * int(token["repeat"] or 1)
        return found

    def text(self, key: str) -> str:
        return next(map(str, self.values.get(key, ())), "")

    def numbers(self, key: str) -> list[float]:
        return [value for value in self.values.get(key, ()) if isinstance(value, float)]

    def number(self, key: str, default: float = 0.0) -> float:
        return next(iter(self.numbers(key)), default)

    def flag(self, key: str, default: bool = False) -> bool:
        return next((v for v in self.values.get(key, ()) if isinstance(v, bool)), default)

    def __str__(self) -> str:
        return f"&{self.group} '{self.text('ID')}'" if self.text("ID") else f"&{self.group}"


def _value(token: str) -> Value:
    if token[0] in "'\"":
        return re.sub(r"[\r\n]", "", token[1:-1]).replace(token[0] * 2, token[0]).rstrip()
    if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?", token):
        return float(token.lower().replace("d", "e"))
    logical = re.fullmatch(r"\.?(T|TRUE|F|FALSE)\.?", token.upper())
    return logical[1][0] == "T" if logical else token


def record(group: str, /, **values: object) -> str:
    """The text of a new record. A key whose value is None is left out."""

    def written(value: object) -> str:
        if isinstance(value, list | tuple):
            rows = (value[i : i + 6] for i in range(0, len(value), 6))
            return ",\n      ".join(",".join(map(written, row)) for row in rows)
        if isinstance(value, bool):
            return ".TRUE." if value else ".FALSE."
        if isinstance(value, str):
            return "'{}'".format(value.replace("'", "''"))
        return f"{value:.10g}"

    pairs = (f"{key}={written(value)}" for key, value in values.items() if value is not None)
    return f"&{group} {', '.join(pairs)} /"


class Deck:
    """An input file, with those that its &CATF records bring in. `include` gives their bytes."""

    def __init__(
        self, text: str, name: str = "", include: Callable[[str], bytes] | None = None
    ) -> None:
        self.text, self.name = text, name
        self.own = list(_records(text))
        self.included: dict[str, Deck] = {}
        paths = [p for r in self.own if r.group == "CATF" for p in r.values.get("OTHER_FILES", ())]
        for path in map(str, paths if include else ()):
            with at("&CATF"):
                self.included[path] = Deck(texts.decode(include(path)), path)  # type: ignore[misc]
        parts = (self, *self.included.values())
        self.records = (
            [r for part in parts for r in part.own if r.start < part.tail] if paths else self.own
        )
        """Those that FDS reads. It stops at &TAIL only when it joins files."""

    @classmethod
    def read(cls, path: Path) -> Self:
        def include(name: str) -> bytes:
            return texts.read_bytes(path.parent / name.replace("\\", "/"))

        return cls(texts.decode(texts.read_bytes(path)), path.name, include)

    @cached_property
    def tail(self) -> int:
        return next((r.start for r in self.own if r.group == "TAIL"), len(self.text))

    def all(self, group: str) -> list[Record]:
        return self._groups.get(group, [])

    @cached_property
    def _groups(self) -> dict[str, list[Record]]:
        found: dict[str, list[Record]] = {}
        for record in self.records:
            found.setdefault(record.group, []).append(record)
        return found

    def number(self, group: str, key: str, default: float = 0.0) -> float:
        """A value of a group such as &TIME, whose last mention wins."""
        return [default, *(v for r in self.all(group) for v in r.numbers(key)[:1])][-1]

    @property
    def chid(self) -> str:
        """What the output files' names begin with."""
        names = [r.text("CHID") for r in self.own if r.group == "HEAD" and r.text("CHID")]
        chid = (names[-1] if names else Path(self.name).stem)[:50]
        return f"{chid}_cat" if self.all("CATF") else chid

    @property
    def span(self) -> tuple[float, float]:
        """The first and last simulated time, in seconds."""
        end = self.number("TIME", "T_END", self.number("TIME", "TWFIN", 1.0))
        return self.number("TIME", "T_BEGIN"), end

    def interval(self, key: str) -> float:
        """Seconds between outputs of a kind, such as DT_DEVC."""
        begin, end = self.span
        given = self.number("DUMP", key)
        return given if given > 0 else (end - begin) / (self.number("DUMP", "NFRAMES") or 1000)

    def adding(self, lines: Iterable[str], first: bool = False) -> str:
        """The text with these lines before &TAIL, or at the very top, in its own line ends."""
        place, added = 0 if first else self.tail, "".join(f"{line}\n" for line in lines)
        before, after = self.text[:place], self.text[place:]
        if before and not before.endswith("\n"):
            added = f"\n{added}"
        if after and not after.endswith("\n"):  # FDS can miss a last record without its line end.
            after += "\r\n" if "\r\n" in self.text else "\n"
        return before + (re.sub(r"\r?\n", "\r\n", added) if "\r\n" in self.text else added) + after


def _records(text: str) -> Iterator[Record]:
    line, position = 1, 0
    for match in _RECORD.finditer(text):
        line, position = line + text.count("\n", position, match.start()), match.start()
        yield Record(match[1], match[2], line, *match.span())


def deck_in(folder: Path, name: str) -> Path | None:
    """The file of this name, or else the only one of its kind that FDS did not write itself."""
    if (folder / name).is_file():
        return folder / name
    kinds = {Path(name).suffix.lower(), ".fds"} - {""}
    decks = [p for p in folder.glob("*") if p.suffix.lower() in kinds and p.is_file()]
    decks = sorted(p for p in decks if not p.name.startswith(".") and not p.stem.endswith("_cat"))
    if len(decks) > 1:
        raise InputError(f"which was run, {decks[0].name} or {decks[1].name}? Keep only that one")
    return next(iter(decks), None)
