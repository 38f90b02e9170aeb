"""Let an analysis go on where it was, when an edit has changed only names or unread outputs."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import xarray as xr

from campaign.analyses.base import Analysis, analyses_of
from campaign.driver import rounds
from campaign.driver.loop import Driver
from campaign.study import kinship
from campaign.study.kinship import Kinship
from campaign.study.model import Model
from campaign.study.study import Study
from storage import arrays
from storage.state import Record

_GONE = "?"


def carry(driver: Driver, earlier: Mapping[str, Record], old: Study, short: set[str]) -> None:
    """Give each record that starts afresh the state of an `earlier` one that asked the same.

    `short` has the labels of the models that have lost runs.
    """
    state, new = driver.state, driver.study
    for name, analysis in analyses_of(new).items():
        if state.analyses[name].state or state.analyses[name].ended:
            continue
        models = [new.model(model, analysis.scenario) for model in analysis.models(new)]
        for other, before in analyses_of(old).items():
            record = earlier.get(other)
            if not (record and record.state) or any(model.label in short for model in models):
                continue
            if not (record.ended or set(record.batch) <= set(state.groups.values())):
                continue
            names = _Renaming.between(old, before, new, models)
            if names and names.text(_question(old, before)) == _question(new, analysis):
                _go_on(driver, state.analyses[name], analysis, record, names)
                break


def _go_on(
    driver: Driver, new: Record, analysis: Analysis, old: Record, names: "_Renaming"
) -> None:
    """One that had ended is not stepped again, since that would cost it a checking run."""
    new.state, new.batch = names.within(old.state), old.batch
    if old.ended and old.means == new.means:
        found = arrays.load(driver.directory, old.identity)
        arrays.save(driver.directory, new.identity, names.dataset(found))
        new.result, new.ended = names.within(old.result), True
        new.summary = analysis.summary(new.result)


def _question(study: Study, analysis: Analysis) -> str:
    unplaced = analysis.model_copy(update={"scenario": None})
    return json.dumps(rounds.question(study, unplaced, []), ensure_ascii=False)


@dataclass(frozen=True)
class _Renaming:
    names: dict[str, str]
    """The new name of each old variable, model, response and `model.reading`."""

    @classmethod
    def between(
        cls, old: Study, before: Analysis, new: Study, models: list[Model]
    ) -> "_Renaming | None":
        names = dict(zip(old.variables, new.variables, strict=False))
        for name in before.models(old):
            model = old.model(name, before.scenario)
            found = (
                kinship.compare(model, m) for m in sorted(models, key=lambda m: m.name != name)
            )
            kin = next((k for k in found if isinstance(k, Kinship)), None)
            if not kin or model.inline != kin.new.inline or any("." not in k for k in kin.lacking):
                return None
            if any(names.get(was) != now for was, now in kin.inputs.items()):
                return None
            names |= {name: kin.new.name} | {f"{name}.{gone}": _GONE for gone in kin.dropped}
            names |= {f"{name}.{was}": f"{kin.new.name}.{now}" for now, was in kin.readings.items()}
        meanings = {new.response(name).expression.text: name for name in new.responses}
        for name in old.responses:
            meaning = cls(names).text(old.response(name).expression.text)
            if name not in new.responses and meaning in meanings:
                names[name] = meanings[meaning]
            names.setdefault(name, name)
        return cls(names)

    def text(self, text: str) -> str:
        def renamed(word: re.Match[str]) -> str:
            return self.names.get(word[0]) or self.names.get(word[1], word[1]) + (word[2] or "")

        return re.sub(r"(?<![\w.])(\w+)(\.\w+)?", renamed, text)

    def within(self, value: Any) -> Any:
        """A table with a key that is no name of the study's is the analysis's own."""
        if isinstance(value, dict):
            own = any(key.isidentifier() and key not in self.names for key in value)
            return {k if own else self.text(k): self.within(v) for k, v in value.items()}
        if isinstance(value, list):
            return [self.within(item) for item in value]
        return self.text(value) if isinstance(value, str) else value

    def dataset(self, found: xr.Dataset) -> xr.Dataset:
        labels = {dim: found[dim].values for dim in found.dims if found[dim].dtype.kind == "U"}
        return found.assign_coords({dim: self.within(v.tolist()) for dim, v in labels.items()})
