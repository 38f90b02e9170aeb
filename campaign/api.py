"""Start, continue and stop campaigns."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from campaign.analyses import catalogue
from campaign.driver import chain, preflight, profiles
from campaign.driver.edits.history import History
from campaign.driver.edits.takeover import take_over
from campaign.driver.loop import Driver
from campaign.driver.profiles import ChosenProfile
from campaign.driver.resuming import refuse_if_queued, resumed
from campaign.importing import intake
from campaign.monitor.progress import Progress, shown
from campaign.stored import Campaign, as_overrides
from storage import leases, studies
from storage.directory import Directory, directory_for
from storage.leases import Held, Lock
from storage.state import Activity
from workers.inputs.errors import at
from workers.inputs.text import read_bytes


def run(
    study: str | Path,
    directory: str | Path | None = None,
    profile: str | Path = "local",
    *,
    workers: int | None = None,
    client: Any = None,
    changes: Mapping[str, Any] | None = None,
    new_runs: bool = True,
    progress: bool = False,
) -> Campaign:
    """Start a campaign, or continue the one in `directory`, and return it when it has ended.

    `client` is a Dask client to use in place of a profile; its workers must see the directory.
    `changes` overrides keys of the study, as in `{"analyses.visibility.batch": 4}`.
    Without `new_runs`, only what is stored is analysed.
    """
    chosen, overrides = profiles.choose(profile, workers), as_overrides(changes or {})
    shows = shown() if progress else Progress()
    with started(Path(study), directory, chosen, overrides, shows, new_runs) as driver:
        driver.client = client
        driver.drive(new_runs)
    return Campaign(driver.directory.root)


@contextmanager
def started(
    path: Path,
    place: str | Path | None,
    profile: ChosenProfile,
    overrides: Sequence[str],
    progress: Progress,
    new_runs: bool = True,
    submitted: bool = False,
) -> Iterator[Driver]:
    """Check everything, and only then make the campaign or put this study into it."""
    study, copy = catalogue.load(path, overrides)
    place = directory_for(path, place).root
    warnings = preflight.check_study(study, profile)
    if new_runs:
        for model in study.used_models():
            if not (model.imports or Directory(place).exists()):  # Else it may need no run.
                preflight.require_program(study, model, profile)
        preflight.check_profile(study, profile, submitted)
    for warning in warnings:
        progress.warn(warning)
    with Lock(Directory.create(place)) as lock:
        directory = lock.directory
        refuse_if_queued(directory, profile)
        history = History(directory, study)
        study, copy = history.study, replace(copy, aliases=history.aliases)
        driver = Driver(directory, study, profile, progress)
        driver.state.warnings = warnings
        take_over(driver, history, new_runs)
        taken = set()  # A scenario that replaces only variables has the same table and runs.
        for model in study.used_models():
            if model.imports and (model.signature, model.imports) not in taken:
                taken.add((model.signature, model.imports))
                with at(f"{study.file}: models.{model.name}.import"):
                    intake.refuse_if_changed(driver, model)
                    table = study.origin.folder / model.imports
                    rows = intake.read(study, model, table)
                    intake.Intake(driver, model, table).store(rows, standing=True)
                    copy.files[model.imports] = read_bytes(table)
        Activity().save(directory)
        driver.reconcile()
        studies.save(directory, copy)
        if new_runs:
            profile.save(directory)
        yield driver


def import_runs(
    path: Path,
    name: str,
    table: Path,
    place: Path | None,
    scenario: str | None,
    overrides: Sequence[str],
    progress: Progress,
    trust: bool = False,
    whole: bool = False,
) -> None:
    study, _ = catalogue.load(path, overrides)
    with at(path):
        model = study.model(name, scenario)
    rows = intake.read(study, model, table, trust)
    with started(path, place, profiles.choose(None), overrides, progress, False) as driver:
        intake.Intake(driver, driver.study.model(name, scenario), table).store(rows, whole)
        driver.reconcile()
        Activity("stopped").save(driver.directory)


def stop(place: str | Path, progress: Progress) -> None:
    """End the driver, its successors, its jobs and its runs."""
    directory = Directory.open(place)
    while True:
        if leases.holder(directory):
            progress.say("Waiting for the driver to stop.")
        while leases.holder(directory):
            directory.stop.touch()
            time.sleep(0.2)
        with suppress(Held), resumed(place, None, None, progress, beside_queue=True) as driver:
            if Activity.load(directory).state not in ("finished", "failed"):
                Activity("stopped").save(driver.directory)
            driver.halt()
            chain.see_jobs_end(driver)
            return
