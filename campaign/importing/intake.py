"""Put runs that were made elsewhere into the store, and take wrong ones out again."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path

import numpy as np

from campaign.driver import rounds
from campaign.driver.edits import folders
from campaign.driver.loop import Driver, add_rows, group_for
from campaign.importing.table import Unusable, Usable, read_rows
from campaign.study.model import Model
from campaign.study.study import Study
from storage import sources
from storage.results import Outcome, Result
from storage.runs import Status
from storage.sources import Source, Sources
from workers.inputs.errors import InputError, SolverError
from workers.inputs.settings import Template
from workers.runtime import outputs

Listed = tuple[Path | None, Usable | Unusable]
"""A row's folder, and what it gives."""


def read(study: Study, model: Model, table: Path, trust: bool = False) -> Iterator[Listed]:
    """The table's rows. If none is of use that is bad input, found before anything is stored."""
    analyses = [a for a in study.analyses.values() if model in study.scenarios[a.scenario].values()]
    needed = {output for analysis in analyses for output in study.outputs_for(analysis, model.name)}
    rows = read_rows(model, table, list(study.variables), needed, trust)
    first = []
    for folder, row in rows:
        first.append((folder, row))
        if not isinstance(row, Unusable):
            return chain(first, rows)
    causes = [str(row) for _, row in first]
    raise InputError("\n  ".join([f"{table}: none of its rows can be used", *causes]))


def refuse_if_changed(driver: Driver, model: Model) -> None:
    """A model's own table must not follow it through an edit that no deck can show."""
    if any(isinstance(part, Template) for _, part in model.solver.parts()):
        return
    had = {
        name
        for name, definition in driver.store.definitions.items()
        if (definition["model"], definition["scenario"]) == (model.name, model.scenario)
        and (driver.store.groups[name].column("origin") == "imported").any()
    }
    own = driver.store.groups[driver.state.groups[model.label]]
    if had and not (own.column("origin") == "imported").any():
        raise InputError(
            "the model has changed since these runs were imported. Remove this key or, if they are"
            " still runs of it, take them in with `campaign import`"
        )


@dataclass
class Intake:
    """One table's way into one model's group."""

    driver: Driver
    model: Model
    table: Path
    counts: Counter[str] = field(default_factory=Counter)

    def __post_init__(self) -> None:
        self._name = group_for(self.driver.store, self.driver.study, self.model)
        self._group = self.driver.store.groups[self._name]
        self._sources = Sources(self.driver.directory, self._name)
        self._table = sources.relative(self.driver.directory, self.table)

    def store(self, rows: Iterable[Listed], whole: bool = False, standing: bool = False) -> None:
        """Say which rows were of no use, and why.

        A `whole` table lists all the model's imported runs. A `standing` one, which the study
        names, lists all that came from it.
        """
        places, keys, waiting = set[str](), set[str](), list[tuple[str, Source, Usable]]()
        for folder, row in rows:
            place = sources.relative(self.driver.directory, folder) if folder else ""
            places.add(place)
            if isinstance(row, Unusable):
                self._refuse(str(row))
                continue
            assert folder
            [key] = self.model.keys({name: np.array([value]) for name, value in row[0].items()})
            keys.add(key)
            source = Source(place, f"{self._name}/{key}", sources.fingerprints(folder), self._table)
            self._correct(key, source)
            if key in self._sources and not self._sources[key].is_held_by(source.files):
                waiting.append((key, source, row))  # A later row may yet take that run elsewhere.
            else:
                self._add(key, source, row)
        unlisted = [key for key in self._imported() if key not in keys]
        if whole:  # A row that is of no use today, as when its folder is archived, drops nothing.
            rest = places - {self._sources[key].folder for key in keys & set(self._sources)}
            self._drop([key for key in unlisted if self._sources.of(key).folder not in rest])
        elif standing:
            own = (key for key in unlisted if self._sources.of(key).table == self._table)
            self._drop([key for key in own if self._sources[key].folder not in places])
        for key, source, row in waiting:
            if (whole or standing) and self._sources.of(key).table:
                self._drop([key])
            self._add(key, source, row)
        self._conclude(len(set(unlisted).intersection(self._imported())), standing)

    def _conclude(self, unlisted: int, standing: bool) -> None:
        always = {kind: self.counts[kind] for kind in ("imported", "already stored", "not usable")}
        told = ", ".join(f"{count} {kind}" for kind, count in (always | self.counts).items())
        self.driver.progress.say(f"{self.model.label}: {told}.")
        if unlisted and not standing:
            self.driver.progress.say(
                f"Runs that were imported before and are not in {self.table.name}: {unlisted}."
                " They still count. To drop them, import it with --replace."
            )

    def _imported(self) -> list[str]:
        return self._group.column("key")[self._group.column("origin") == "imported"].tolist()

    def _correct(self, key: str, source: Source) -> None:
        """The same run cannot have been made at two sets of inputs."""
        for other, earlier in list(self._sources.items()):
            same = earlier.folder == source.folder and earlier.is_held_by(source.files)
            if same and other != key and earlier.table:
                row = self._group.rows[other]
                x = self.model.point(self._group.inputs(row, self.model.columns))
                values = (f"{n} = {v if isinstance(v, str) else f'{v:g}'}" for n, v in x.items())
                self.driver.progress.say(
                    f"{Path(source.folder).name} was imported before at other inputs"
                    f" ({', '.join(values)}). That run is replaced."
                )
                self._drop([other])

    def _drop(self, keys: Collection[str]) -> None:
        """With their copies in the groups of the model's other definitions."""
        if not keys:
            return
        self.counts["dropped"] += len(keys)
        rounds.forget(self.driver.state, self.driver.study, self.model)
        self.driver.reconcile()
        wrong = {self._sources.of(key).identity for key in keys}
        for name, group in self.driver.store.groups.items():
            listed = self._sources if name == self._name else Sources(self.driver.directory, name)
            imported = group.column("key")[group.column("origin") == "imported"].tolist()
            copies = [key for key in imported if listed.of(key).identity in wrong]
            group.drop([group.rows[key] for key in copies])
            for key in copies:
                listed.pop(key, None)
            listed.save()

    def _refuse(self, cause: str) -> None:
        self.driver.progress.warn(f"Not imported: {self.table.name}: {cause}")
        self.counts["not usable"] += 1

    def _add(self, key: str, source: Source, run: Usable) -> None:
        (x, dataset), group = run, self._group
        try:
            data = outputs.stored(dataset, x)
            point = {name: np.array([value]) for name, value in x.items()}
            [row] = add_rows(self.driver.store, self._name, self.model, point, 0)
            if group.column("status")[row] == Status.DONE:
                self._keep(row, source, run)
                return
            version, [notes] = dataset.attrs.get("solver_version", ""), outputs.warnings_of(dataset)
            outcome = Outcome(key, Status.DONE, notes, solver_version=version)
            group.ingest([Result(self._name, [outcome], data)], origin="imported", last=True)
            if group.column("status")[row] != Status.DONE:
                cause = group.column("message")[row]
                raise SolverError(f"the run at {self.model.point(x)} cannot be stored: {cause}")
        except SolverError as error:
            self._refuse(str(error))
            return
        self._sources[key] = source
        self._sources.save()
        self.counts["imported"] += 1

    def _keep(self, row: int, source: Source, run: Usable) -> None:
        """A finished run is replaced only if it is known to have been misread."""
        group, before = self._group, self._group.outcome(row)
        self.counts["already stored"] += 1
        if group.column("origin")[row] != "imported":
            return
        if folders.UNREAD in before.message:
            self.driver.state.retries += 1
            self.driver.reconcile()
            folders.renew(group, self._name, before, run[1], run[0])
        earlier = self._sources.of(before.key)
        if not earlier.is_held_by(source.files):
            self.driver.progress.warn(
                f"{Path(source.folder).name} is not the run that is stored at its inputs."
                f" To take it instead, import {self.table.name} with --replace."
            )
        elif earlier != (found := replace(source, identity=earlier.identity)):
            self._sources[before.key] = found
            self._sources.save()
