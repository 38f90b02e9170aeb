"""Read stored runs again from the folders that were kept."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from campaign.study.model import Model
from campaign.study.study import Study
from storage import store
from storage.directory import Directory
from storage.group import Group
from storage.results import Outcome, Result
from storage.runs import READING, Status
from storage.sources import Sources
from workers.inputs.errors import InputError, Interrupted, SolverError
from workers.runtime import outputs
from workers.solver import External, Run

if TYPE_CHECKING:  # Reading results must not import Dask.
    from campaign.driver.loop import Driver

UNREAD = "They cannot be read again"


def read(
    model: Model, x: dict[str, float], key: str, sources: Sources, early: bool = False
) -> xr.Dataset:
    """Raises SolverError with the reason why not. `early` says that the run is known to be cut."""
    if not isinstance(model.solver, External):
        raise SolverError("such a model leaves no folders")
    if not (folder := sources.folder(key)):
        why = "are gone or have changed" if sources.of(key).table else "were not kept"
        raise SolverError(f"their folders {why}")
    found: xr.Dataset | None
    try:
        found = model.solver.read(Run(x, folder, key))
    except (InputError, SolverError, Interrupted, OSError) as error:
        if not early or (found := model.solver.salvage(Run(x, folder, key))) is None:
            cause = " ".join(str(error).splitlines()[:1]).rstrip(".")
            raise SolverError(f"their folders do not give it ({cause})") from None
    return found.assign(ended_early=1.0) if early else found


def notes(found: xr.Dataset, earlier: str) -> str:
    """A run's warnings. Some of the earlier ones, such as how it ended, no reading can tell."""
    lines = [line for line in earlier.splitlines() if UNREAD not in line]
    return "\n".join(dict.fromkeys([*lines, *outputs.warnings_of(found)[0].splitlines()]))


def correct(driver: "Driver", model: Model, name: str) -> None:
    """Renew the runs that an earlier release read wrongly, or else give each a warning."""
    group, solver = driver.store.groups[name], model.solver
    if group.reading >= READING or not isinstance(solver, External):
        return
    driver.absorb()
    sources, renewed, faulty = Sources(driver.directory, name), 0, 0
    for row in np.flatnonzero(group.column("status") == Status.DONE).tolist():
        x, before = model.point(group.inputs(row, model.columns)), group.outcome(row)
        if not (faults := solver.misread(x, group.reading)):
            continue
        faulty += 1
        try:
            early = "ended_early" in group and group.column("ended_early")[row] == 1
            renew(group, name, before, read(model, x, before.key, sources, early), x)
            renewed += 1
        except SolverError as error:
            imported = group.column("origin")[row] == "imported"
            remedy = "Import them again" if imported else "Make them anew, in a new directory"
            group.annotate(row, [f"{fault}. {UNREAD}: {error}. {remedy}." for fault in faults])
    if faulty:
        driver.progress.say(
            f"{model.label}: of {faulty} runs that an earlier release misread,"
            f" {renewed} were read again from their folders."
        )
        driver.state.retries += 1  # So that the analyses look at them again.
        driver.reconcile()
    group.mark_read()


def still_misread(directory: Directory, study: Study) -> list[str]:
    """Warnings for a campaign that no driver has taken up since its readers were corrected."""
    groups, warnings = store.definitions(directory), []
    for model in study.used_models():
        name = store.find(groups, *model.stored_as)
        if name and isinstance(model.solver, External):
            reading = store.reading(directory, name)
            faults = (
                model.solver.misread(study.medians(model), reading) if reading < READING else []
            )
            if faults and (store.columns(directory, name, "status")[0] == Status.DONE).any():
                remedy = "`campaign resume` reads the runs again, where their folders were kept."
                warnings += [f"{model.label}: {fault}. {remedy}" for fault in faults]
    return warnings


def renew(group: Group, name: str, before: Outcome, found: xr.Dataset, x: dict[str, float]) -> None:
    """Put this reading of a finished run in the place of the stored one."""
    outcome = replace(before, message=notes(found, before.message))
    if problem := group.overwrite(Result(name, [outcome], outputs.stored(found, x))):
        raise SolverError(problem)
