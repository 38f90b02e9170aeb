"""Put runs that were made elsewhere into the store."""

from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from campaign.driver.loop import Driver, add_rows, group_for
from campaign.importing.table import Unusable, Usable, read_table
from campaign.study.model import Model
from campaign.study.study import Study
from storage.results import Outcome, Result
from storage.runs import Status
from workers.inputs.errors import InputError, SolverError
from workers.inputs.settings import Template
from workers.runtime import outputs


def read(
    study: Study, model: Model, table: Path, trust: bool = False
) -> Iterator[Usable | Unusable]:
    """The table's rows. If none is of use that is bad input, found before anything is stored."""
    analyses = [a for a in study.analyses.values() if model in study.scenarios[a.scenario].values()]
    responses = [r for a in analyses for r in study.read_by(a) if r.model == model.name]
    needed = {output for response in responses for output in response.outputs}
    rows = read_table(model, table, variables=list(study.variables), needed=needed, trust=trust)
    first = []
    for row in rows:
        first.append(row)
        if not isinstance(row, Unusable):
            return chain(first, rows)
    raise InputError("\n  ".join([f"{table}: none of its rows can be used", *map(str, first)]))


def store(driver: Driver, model: Model, table: Path, rows: Iterable[Usable | Unusable]) -> None:
    """Say which rows were of no use, and why."""
    name = group_for(driver.store, driver.study, model)
    counts = {"imported": 0, "already stored": 0, "not usable": 0}
    for row in rows:
        try:
            if isinstance(row, Unusable):
                raise SolverError(row)
            counts["imported" if _add(driver, name, model, row) else "already stored"] += 1
        except SolverError as error:
            driver.progress.warn(f"Not imported: {table.name}: {error}")
            counts["not usable"] += 1
    driver.progress.say(f"{model.label}: {', '.join(f'{n} {k}' for k, n in counts.items())}.")


def refuse_if_changed(driver: Driver, model: Model) -> None:
    """A model's own table must not follow it through an edit that no deck can show."""
    if any(isinstance(part, Template) for _, part in model.solver.parts()):
        return
    had = {
        definition["digest"]
        for name, definition in driver.store.definitions.items()
        if (definition["model"], definition["scenario"]) == (model.name, model.scenario)
        and (driver.store.groups[name].column("origin") == "imported").any()
    }
    if had and model.digest not in had:
        raise InputError(
            "the model has changed since these runs were imported. Remove this key or, if they are"
            " still runs of it, take them in with `campaign import`"
        )


def _add(driver: Driver, name: str, model: Model, run: Usable) -> bool:
    """Whether the run is new. A finished one is never replaced."""
    (x, dataset), group = run, driver.store.groups[name]
    data = outputs.stored(dataset, x)
    [row] = add_rows(driver.store, name, model, {k: np.array([v]) for k, v in x.items()}, 0)
    if group.column("status")[row] == Status.DONE:
        return False
    version, [notes] = dataset.attrs.get("solver_version", ""), outputs.warnings_of(dataset)
    outcome = Outcome(str(group.column("key")[row]), Status.DONE, notes, solver_version=version)
    group.ingest([Result(name, [outcome], data)], origin="imported", last=True)
    if group.column("status")[row] != Status.DONE:
        raise SolverError(f"the run at {x} cannot be stored: {group.column('message')[row]}")
    return True
