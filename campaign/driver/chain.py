"""The driver as a chain of batch jobs, each of which has its successor waiting in the queue.

A successor is queued as soon as a driver starts, so it also takes over from one whose node dies.
"""

import os
import threading
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

from campaign.driver.loop import Driver
from campaign.driver.resuming import resumed
from campaign.driver.signals import CampaignError, HandOver
from campaign.monitor.progress import Lines
from cluster_profiles import scripts
from cluster_profiles.batch.commands import Unanswered, insist
from cluster_profiles.jobs import Job, Jobs
from cluster_profiles.pool import last_report
from cluster_profiles.profile import ClusterError
from storage import leases
from storage.directory import Directory
from storage.files import StoreError
from storage.state import Activity
from workers.inputs.errors import InputError

_MOST_CRASHES = 5
_PAUSE = 60.0
"""Between a driver's questions about its own job."""


def submit(driver: Driver) -> tuple[Job, Jobs]:
    """Queue the first driver."""
    jobs = _jobs(driver)
    driver.directory.remove(driver.directory.stop)
    try:
        job = insist(lambda: _queue(driver, jobs))
        if why := jobs.batch.objection(job.id):
            jobs.cancel([job])
            raise ClusterError(f"it can never start: {why}")
    except ClusterError as error:
        raise InputError(f"{driver.profile.name}: the driver's job is refused: {error}") from None
    Activity("queued").save(driver.directory)
    return job, jobs


def see_jobs_end(driver: Driver) -> None:
    """Cancel all of the campaign's jobs. Raises CampaignError unless they are seen to end."""
    for jobs in (_jobs(driver), _jobs(driver, "worker")):
        try:
            jobs.cancel(jobs.recorded(), wait=30)
            jobs.sweep(wait=30)
        except ClusterError as error:
            if jobs.recorded() or isinstance(error, Unanswered):  # Else this is not the cluster.
                raise CampaignError(
                    f"The driver has stopped, but its jobs could not be cancelled: {error}\n"
                    "They may still run. When the scheduler answers, give `campaign stop` again."
                ) from None


def _jobs(driver: Driver, role: str = "driver") -> Jobs:
    return Jobs(driver.profile.settings, driver.directory.logs, role, driver.directory)


def _queue(
    driver: Driver, jobs: Jobs, after: str | None = None, avoid: Collection[str] = ()
) -> Job:
    profile = driver.profile.settings
    spec = jobs.batch.avoiding(profile.driver_job(), avoid)

    def script(name: str) -> str:
        arguments = ["-m", "campaign", "serve", str(driver.directory.root), name]
        return scripts.driver_script(profile, spec, jobs.batch.title, jobs.log(name), arguments)

    jobs.sweep()  # An earlier try may have timed out, and made its job all the same.
    return jobs.submit(script, after)


def serve(place: str, name: str) -> bool:
    """What a driver's job runs. True if the campaign has ended here."""
    started = float(os.environ.get("CAMPAIGN_JOB_START") or time.time())
    while leases.holder(Directory.open(place)) and time.time() < started + 60:
        time.sleep(0.5)  # Whoever queued this job may still have the lock.
    with resumed(place, None, None, Lines(), beside_queue=True) as driver:
        jobs = _jobs(driver)
        mine = next((job for job in jobs.recorded() if job.name == name), None)
        jobs.forget(jobs.ended([job for job in jobs.recorded() if job != mine]))
        if mine is None:
            excuse = f"{jobs.folder} has no record of it, so it was cancelled or replaced"
        elif not (excuse := _excuse(driver)):
            return _Turn(driver, jobs, mine, started).take()
        driver.progress.say(f"This job does nothing: {excuse}.")
        return False


def _excuse(driver: Driver) -> str:
    """Why the campaign is not to go on, if so."""
    activity = Activity.load(driver.directory)
    if activity.state not in ("queued", "running"):
        return f'the state of the campaign is "{activity.state}"'
    crashes = activity.crashes + (activity.state == "running")
    if driver.directory.stop.exists():
        excuse, end = "the campaign was asked to stop", Activity("stopped")
    elif crashes >= _MOST_CRASHES:
        excuse = f"{crashes} drivers in a row died. See their logs in {driver.directory.logs}"
        end = Activity("failed", excuse)
    else:
        replace(activity, crashes=crashes).save(driver.directory)
        return ""
    end.save(driver.directory)
    driver.halt()
    return excuse


class _Turn:
    """One driver's time in the chain."""

    def __init__(self, driver: Driver, jobs: Jobs, mine: Job, started: float) -> None:
        self._driver, self._jobs, self._mine, self._started = driver, jobs, mine, started
        self._spec = driver.profile.settings.driver_job()
        self._successor: Job | None = None
        self._avoided: set[str] = set()
        driver.signals.deadline = started + self._spec.walltime - self._spec.margin

    def take(self) -> bool:
        try:
            with self._attended():
                self._driver.drive()
        except HandOver:
            self._hand_over()
            return False
        except BaseException:
            self._dismiss_successor()
            raise
        self._dismiss_successor()
        return True

    @contextmanager
    def _attended(self) -> Iterator[None]:
        """From a thread, since the driver may be computing for long."""
        try:
            self._attend()
        except ClusterError as error:
            self._driver.progress.warn(f"No successor yet; it will be tried again. {error}")
        over = threading.Event()

        def attend() -> None:
            while not over.wait(_PAUSE):
                with suppress(ClusterError, OSError, StoreError):
                    self._attend()

        thread = threading.Thread(target=attend, daemon=True)
        thread.start()
        try:
            yield
        finally:
            over.set()
            thread.join()

    def _attend(self) -> None:
        """Heed a walltime that was shortened, and have a successor that keeps off bad nodes."""
        signals, state = self._driver.signals, None
        with suppress(ClusterError):
            state = self._jobs.states([self._mine]).get(self._mine.name)
        if state and state.phase == "running" and state.left is not None and signals.deadline:
            granted = replace(self._spec, walltime=int(time.time() - self._started + state.left))
            signals.deadline = min(signals.deadline, time.time() + state.left - granted.margin)
        if self._successor is None:
            self._successor = _queue(self._driver, self._jobs, self._mine.id)
            return
        avoided = set(last_report(self._jobs.folder).get("avoided", ()))
        if avoided - self._avoided and self._jobs.batch.avoiding(self._spec, avoided) != self._spec:
            self._avoided, earlier = avoided, self._successor
            self._successor = _queue(self._driver, self._jobs, self._mine.id, avoided)
            self._jobs.forget([earlier])
            self._jobs.sweep()

    def _hand_over(self) -> None:
        driver = self._driver
        if self._successor and self._jobs.ended([self._successor]):
            if driver.signals.received:
                driver.progress.say("Cancelled, and so is the successor. Nothing goes on.")
                return
            self._successor = None
        try:
            successor = self._successor or insist(
                lambda: _queue(driver, self._jobs, self._mine.id), self._spec.margin / 2
            )
        except ClusterError as error:
            message = (
                f"{driver.profile.name}: the next driver's job is refused: {error}\n"
                "  If compute nodes may not submit jobs, use `campaign resume` on a login node."
            )
            Activity("failed", message).save(driver.directory)
            raise InputError(message) from None
        driver.progress.say(f"Handing over to job {successor.id}.")

    def _dismiss_successor(self) -> None:
        """One that stays in the queue finds that the campaign has ended, and does nothing."""
        with suppress(ClusterError, StoreError):
            self._jobs.cancel([self._successor] if self._successor else [])
