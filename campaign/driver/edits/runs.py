"""Take the runs of a model's earlier definitions over into its present one."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from campaign.driver.edits import folders
from campaign.driver.edits.history import History
from campaign.driver.loop import Driver
from campaign.study import kinship
from campaign.study.kinship import Kinship
from campaign.study.model import Model
from storage import store
from storage.results import Outcome, Result
from storage.runs import DROPPED, LEGEND, Status
from storage.sources import Source, Sources
from workers.inputs.errors import SolverError
from workers.runtime import outputs
from workers.solver import External

_BLOCK = 256


@dataclass(frozen=True)
class _Lot:
    """Some runs of one origin, under the present model's keys and names."""

    keys: list[str]
    records: xr.Dataset
    outputs: xr.Dataset
    messages: list[str]
    sources: list[Source]


@dataclass
class Inheritance:
    """What one model gets of the campaign's runs."""

    history: History
    model: Model
    keys: set[str] = field(default_factory=set)
    """Of the finished runs that it has, once they are counted or taken."""
    lost: Counter[str] = field(default_factory=Counter)
    """How many of the last version's runs it has not, by cause."""

    def count(self) -> "Inheritance":
        for _ in self._lots():
            pass
        return self

    def take(self, driver: Driver) -> "Inheritance":
        name = driver.state.groups[self.model.label]
        group, sources = driver.store.groups[name], Sources(driver.directory, name)
        folders.correct(driver, self.model, name)
        for other, kin in self.history.kin(self.model):
            folders.correct(driver, kin.old, other)
        for lot in self._lots():
            column = {str(key): values.values for key, values in lot.records.variables.items()}
            for key in self.model.columns:
                group.name_codes(key, lot.records[key].attrs.get(LEGEND, {}))
            group.add(lot.keys, {key: column[key] for key in self.model.columns}, 0)
            sources.update(zip(lot.keys, lot.sources, strict=True))
            if isinstance(self.model.solver, External):
                sources.save()
            # Their processor time stays with the group that spent it.
            facts = (column[key].tolist() for key in ("attempts", "wall_time", "solver_version"))
            outcomes = [
                Outcome(key, Status.DONE, message, attempts, 0.0, seconds, version)
                for key, message, attempts, seconds, version in zip(
                    lot.keys, lot.messages, *facts, strict=True
                )
            ]
            data = outputs.stored(lot.outputs, self.model.columns)
            group.ingest([Result(name, outcomes, data)], str(column["origin"][0]), last=True)
        return self

    def lines(self) -> list[str]:
        label, kept = self.model.label, len(self.keys)
        lines = [f"{label} keeps {_runs(kept)}."] * bool(kept)
        return lines + [
            f"{label} loses {_runs(count)}: {cause}. To get them back, undo the edit."
            for cause, count in self.lost.items()
        ]

    def _lots(self) -> Iterator[_Lot]:
        history, directory = self.history, self.history.directory
        self.keys, self.lost, dropped = set(), Counter(), set[str]()
        if own := history.group(self.model):
            keys, status, origin = store.columns(directory, own, "key", "status", "origin")
            self.keys, dropped = set(keys[status == Status.DONE]), set(keys[origin == DROPPED])
        last = history.predecessor(self.model)
        latest, missed = last and history.group(last), dict[str, str]()
        for group, kin in history.kin(self.model):
            runs, sources = store.read(directory, group), Sources(directory, group)
            x = {new: runs[old].values for old, new in kin.inputs.items()}
            keys_now = np.array(self.model.keys(x) if x else self._replicates(runs))
            new = np.array([key not in self.keys and key not in dropped for key in keys_now], bool)
            rows = np.flatnonzero(new & (runs["status"].values != Status.WAITING))
            if kin.lacking:
                lots = _read(kin, runs, rows, keys_now, sources, missed if group == latest else {})
            else:
                lots = _copied(kin, runs, rows, keys_now, sources)
            for lot in lots:
                self.keys.update(lot.keys)
                yield lot
        self.lost.update(cause for key, cause in missed.items() if key not in self.keys)
        if last and latest and isinstance(cause := kinship.compare(last, self.model), str):
            done = int((store.columns(directory, latest, "status")[0] == Status.DONE).sum())
            self.lost += Counter({cause: done * (latest != own)})

    def _replicates(self, runs: xr.Dataset) -> list[str]:
        """The keys of a model that takes no variable."""
        return self.model.keys({"": np.zeros(runs.sizes["run"])})


def _runs(count: int) -> str:
    return f"{count} stored run{'s' * (count != 1)}"


def _records(kin: Kinship, runs: xr.Dataset) -> xr.Dataset:
    facts = {name: name for name in ("origin", "attempts", "wall_time", "solver_version")}
    return xr.Dataset({new: runs.variables[old] for old, new in (facts | {**kin.inputs}).items()})


def _copied(
    kin: Kinship, runs: xr.Dataset, rows: np.ndarray, keys: np.ndarray, sources: Sources
) -> Iterator[_Lot]:
    """The store has all that is wanted."""
    rows = rows[runs["status"].values[rows] == Status.DONE]
    if not rows.size:
        return
    named = {*kin.dropped, *kin.readings.values(), *kin.inputs}
    found = runs.reset_coords(drop=True).drop_vars(named & set(runs.data_vars))
    found = found.assign(
        {new: runs.variables[old] for new, old in kin.readings.items() if old in runs}
    )
    if "volume" in found.dims:
        volumes = {new: old for new, old in kin.readings.items() if old in runs["volume"].values}
        found = found.sel(volume=list(volumes.values())) if volumes else found.drop_dims("volume")
        found = found.assign_coords({"volume": list(volumes)} if volumes else {})
    origins, size = runs["origin"].values[rows], 1 if "y" in found.dims else _BLOCK
    for alike in np.split(rows, np.flatnonzero(origins[1:] != origins[:-1]) + 1):
        for some in np.split(alike, range(size, len(alike), size)):
            picked = runs.isel(run=some)
            yield _Lot(
                keys[some].tolist(),
                _records(kin, picked),
                found.isel(run=some),
                picked["message"].values.tolist(),
                [sources.of(key) for key in picked["key"].values.tolist()],
            )


def _read(
    kin: Kinship,
    runs: xr.Dataset,
    rows: np.ndarray,
    keys: np.ndarray,
    sources: Sources,
    missed: dict[str, str],
) -> Iterator[_Lot]:
    """Only the folders can have what is new. `missed` is told why one has not."""
    records, status = _records(kin, runs).load(), runs["status"].values
    old_keys, named = runs["key"].values.tolist(), store.with_texts(records)
    for row in rows.tolist():
        key, record = old_keys[row], records.isel(run=[row])
        x = kin.new.point({name: named[name].values.item(row) for name in kin.new.columns})
        try:
            early = "ended_early" in runs and runs["ended_early"].values[row] == 1
            found = folders.read(kin.new, x, key, sources, early)
            if not all(_holds(found, setting.partition(".")[2]) for setting in kin.lacking):
                raise SolverError("their folders do not hold it")
        except SolverError as error:
            unknown = record["origin"].values[0] == "imported" and not sources.of(key).table
            cause = "they must be imported again" if unknown else error
            if status[row] == Status.DONE and not (unknown and kin.new.imports):
                missed[keys[row]] = f"{kin.lacking[0]} is new or has changed, and {cause}"
            continue
        before = {old: x[new] for old, new in kin.inputs.items()}
        if status[row] == Status.DONE:
            message = folders.notes(found, str(runs["message"].values[row]))
        elif _can_read(kin.old, before, key, sources):  # So it failed for another reason.
            continue
        else:
            message = folders.notes(found, "")
        yield _Lot([keys[row]], record, found, [message], [sources.of(key)])


def _holds(found: xr.Dataset, name: str) -> bool:
    """A volume that was measured in part is not held."""
    if name in found.indexes.get("volume", ()):
        means = (v.sel(volume=name) for v in found.data_vars.values() if "volume" in v.dims)
        return all(mean.notnull().any() for mean in means)
    return not name or (name in found and bool(found[name].notnull().any()))


def _can_read(model: Model, x: dict[str, float], key: str, sources: Sources) -> bool:
    try:
        folders.read(model, x, key, sources)
    except SolverError:
        return False
    return True
