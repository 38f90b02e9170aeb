"""Whether two definitions of a model make the same runs, however they name or read them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

from campaign.study.model import Model
from workers.inputs.settings import File, Formula, Template, Text

_TAG = re.compile(r"(\{[{%][-+]?)\s*(.*?)\s*([-+]?[%}]\})", re.S)


@dataclass(frozen=True)
class Kinship:
    old: Model
    new: Model
    inputs: Mapping[str, str]
    """The new name of each old input."""
    readings: Mapping[str, str]
    """The old name of each of the new model's volumes, series and so on that the old one had."""
    dropped: frozenset[str]
    """The old model's that the new one has not."""
    lacking: tuple[str, ...]
    """The keys of what the new model reads and the old one did not."""

    @property
    def is_identity(self) -> bool:
        """Whether they store the same under the same names."""
        renamed = any(a != b for a, b in (*self.inputs.items(), *self.readings.items()))
        return not (renamed or self.dropped or self.lacking)


def compare(old: Model, new: Model) -> Kinship | str:
    """Their kinship, or else what has changed so that their runs differ."""
    if old.kind != new.kind:
        return f"the solver was {old.kind}"
    gone, come = ([n for n in a.columns if n not in b.columns] for a, b in ((old, new), (new, old)))
    if [old.columns[name] for name in gone] != [new.columns[name] for name in come]:
        return f"its inputs were {', '.join(old.columns) or 'none'}"
    inputs = {name: name for name in old.columns} | dict(zip(gone, come, strict=True))
    before, after = _settings(old, inputs), _settings(new, {})
    for key in after | before:
        if key.partition(".")[0] not in new.solver.readings and (
            change := _change(key, before.get(key, {}), after.get(key, {}))
        ):
            return change
    readings, lacking = dict[str, str](), []
    for key in (key for key in after if key.partition(".")[0] in new.solver.readings):
        setting, _, name = key.partition(".")
        alike = (k for k in (key, *before) if k.partition(".")[0] == setting)
        if (same := next((k for k in alike if before.get(k) == after[key]), None)) is None:
            lacking.append(key)
        elif name:
            readings[name] = same.partition(".")[2]
    named = {key.partition(".")[2] for key in before} - {""}
    dropped = frozenset(named - set(readings.values()))
    return Kinship(old, new, inputs, readings, dropped, tuple(lacking))


def reworded(text: str, names: Mapping[str, str]) -> str:
    return re.sub(r"(?<![\w.])\w+", lambda word: names.get(word[0], word[0]), text)


@dataclass(frozen=True)
class _Content:
    path: str
    words: list[tuple[int, str]]


def _settings(model: Model, inputs: Mapping[str, str]) -> dict[str, dict[str, Any]]:
    """The values of each setting, with each named reading (`volumes.head`) as one of its own."""
    solver, found = model.solver, dict[str, dict[str, Any]]()

    def in_tags(text: str) -> str:
        text = re.sub(r"(?s)\{#(?!-).*?#\}", lambda c: c[0] * c[0].endswith("-#}"), text)
        return _TAG.sub(lambda tag: f"{tag[1]} {reworded(tag[2], inputs)} {tag[3]}", text)

    for key, part in solver.parts():
        setting, *rest = re.split(r"[.\[]", key)
        if setting in solver.incidental:
            continue
        if isinstance(part, Template):
            part = Template(part.path, in_tags(part.text).encode())
        if isinstance(part, File):
            part = _Content(part.path, solver.essence(part))
        elif isinstance(part, Text):
            part = in_tags(part.text)
        elif isinstance(part, Formula):
            part = reworded(str(part.identity()), inputs)
        owner = f"{setting}.{rest[0]}" if setting in solver.readings and rest else setting
        found.setdefault(owner, {})[key.removeprefix(owner)] = part
    return found


def _change(setting: str, before: Mapping[str, Any], after: Mapping[str, Any]) -> str:
    for key in (*after, *before):
        old, new = before.get(key), after.get(key)
        if isinstance(old, _Content) and isinstance(new, _Content):
            pairs = zip_longest(old.words, new.words, fillvalue=(0, None))
            for (_, was), (line, word) in pairs:
                if was != word:
                    place = f" (line {line})" if line and len(new.words) > 1 else ""
                    return f"{new.path} has changed{place}"
        elif old != new:
            return f"{setting}{key} has changed"
    return ""
