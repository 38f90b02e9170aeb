"""What a report is made of. All text in it is plain text, which the page escapes."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import xarray as xr
from matplotlib.figure import Figure

from campaign.figures import words
from campaign.figures.reader import Reader
from campaign.study.study import Json, Study
from workers.inputs.settings import File, Formula, Settings, Text


@dataclass(frozen=True)
class Table:
    kind: ClassVar[str] = "table"
    caption: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    texts: int = 1
    """How many columns hold words. Those after them hold numbers."""


@dataclass(frozen=True)
class Facts:
    """Short values by name, set in two columns."""

    kind: ClassVar[str] = "facts"
    title: str
    values: Mapping[str, str]


@dataclass(frozen=True)
class Picture:
    kind: ClassVar[str] = "picture"
    name: str
    caption: str
    draw: Callable[[Figure], None]


Block = str | Table | Facts | Picture


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]
    analysis: str = ""


@dataclass(frozen=True)
class Finding:
    """An analysis's answer."""

    value: str
    label: str
    """What the value is, with its interval."""
    sentences: Sequence[str]
    caveats: Sequence[str] = ()
    """Beyond the result's own warnings."""


@dataclass(frozen=True)
class Subject:
    """One analysis of a campaign."""

    campaign: Reader
    name: str
    result: Json

    @property
    def study(self) -> Study:
        return self.campaign.study.within(self.campaign.study.analyses[self.name].scenario)

    @property
    def settings(self) -> Any:
        return self.study.analyses[self.name]

    @property
    def kind(self) -> str:
        return self.study.document["analyses"][self.name]["kind"]

    @cached_property
    def arrays(self) -> xr.Dataset:
        return self.campaign.arrays(self.name)


def stated(settings: Settings, without: frozenset[str] = frozenset()) -> dict[str, str]:
    """Every setting that has a value, defaults too, with its unit. A list takes one line."""
    values: dict[str, list[str]] = {}
    units = {}
    for place, part in settings.parts():
        key = re.sub(r"\[\d+\]$", "", place)
        if part is None or key in without:
            continue
        if isinstance(part, Formula):
            units[key] = "" if part.names else words.unit(part.quantity.unit)
            part = part.text if part.names else float(part.evaluate({}))
        elif isinstance(part, File | Text):
            part = part.path if isinstance(part, File) else part.text
        elif isinstance(part, bool):
            part = "yes" if part else "no"
        values.setdefault(key, []).append(f"{part:.10g}" if isinstance(part, float) else str(part))
    return {key: f"{', '.join(some)} {units.get(key, '')}".strip() for key, some in values.items()}
