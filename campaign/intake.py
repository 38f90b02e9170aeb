"""Put runs that were made elsewhere into the store."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import xarray as xr

from campaign.driver import Driver, add_rows, group_for
from campaign.study.model import Model
from storage.results import Outcome, Result
from storage.runs import Status
from workers import outputs
from workers.errors import InputError

Row = tuple[dict[str, float], xr.Dataset] | str
"""A run's inputs and output, or why it cannot be used."""


def read(model: Model, table: Path) -> Iterable[Row]:
    from campaign.importing import read_table

    return read_table(model, table)


def store(driver: Driver, model: Model, table: Path, rows: Iterable[Row]) -> None:
    """Say which rows were of no use, and why. If none was of use, that is bad input."""
    name = group_for(driver.store, driver.study, model)
    group, new, known, faults = driver.store.groups[name], 0, 0, []
    for entry in rows:
        if isinstance(entry, str):
            faults.append(entry)
            continue
        x, dataset = entry
        data = outputs.stored(dataset, x)
        [row] = add_rows(driver.store, name, model, {k: np.array([v]) for k, v in x.items()}, 0)
        if group.column("status")[row] == Status.DONE:
            known += 1
            continue
        version, [notes] = dataset.attrs.get("solver_version", ""), outputs.warnings_of(dataset)
        outcome = Outcome(str(group.column("key")[row]), Status.DONE, notes, solver_version=version)
        group.ingest([Result(name, [outcome], data)], origin="imported")
        if group.column("status")[row] == Status.DONE:
            new += 1
        else:
            faults.append(f"the run at {x} cannot be stored: {group.column('message')[row]}")
    if not new + known:
        raise InputError("\n  ".join([f"{table}: none of its rows can be used", *faults]))
    for fault in faults:
        driver.progress.warn(f"Not imported: {fault}")
    counts = f"{new} runs imported, {known} already stored, {len(faults)} not usable"
    driver.progress.say(f"{model.label}: {counts}.")
