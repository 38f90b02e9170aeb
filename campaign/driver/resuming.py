"""Take up a campaign from its directory alone."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from campaign.analyses import catalogue
from campaign.driver import preflight, profiles
from campaign.driver.edits import folders
from campaign.driver.loop import Driver
from campaign.driver.profiles import ChosenProfile
from campaign.monitor.progress import Progress
from cluster_profiles.jobs import Jobs
from storage import staleness, studies
from storage.directory import Directory
from storage.leases import Held, Lock
from storage.state import Activity


@contextmanager
def resumed(
    place: str | Path,
    profile: str | None,
    workers: int | None,
    progress: Progress,
    beside_queue: bool = False,
) -> Iterator[Driver]:
    """From the directory alone, with the profile that it last had unless another is given."""
    directory = Directory.create(Directory.open(place).root)
    chosen = profiles.choose(profile, workers, directory)
    with Lock(directory) as lock:
        directory = lock.directory
        if not beside_queue:
            refuse_if_queued(directory, chosen)
        study = catalogue.reload(studies.load(directory))
        if profile is not None:
            preflight.check_profile(study, chosen)
        chosen.save(directory)
        driver = Driver(directory, study, chosen, progress)
        driver.reconcile()
        if not beside_queue:
            for warning in staleness.warnings(directory):
                progress.warn(warning)
            for model in (model for model in study.used_models() if not model.inline):
                folders.correct(driver, model, driver.state.groups[model.label])
        yield driver


def refuse_if_queued(directory: Directory, profile: ChosenProfile) -> None:
    unended = Activity.load(directory).state in ("queued", "running")
    if unended and Jobs(profile.settings, directory.logs, "driver").active():
        raise Held(f"a driver is already queued for {directory.root}. End it with: campaign stop")
