"""The driver as a chain of batch jobs, each of which has its successor waiting in the queue.

A successor is queued as soon as a driver starts, so it also takes over from one whose node dies.
"""

import os
import time
from dataclasses import replace

from campaign.driver.loop import Driver
from campaign.driver.resuming import resumed
from campaign.driver.signals import HandOver
from campaign.monitor.progress import Lines
from cluster_profiles import scripts
from cluster_profiles.jobs import Job, Jobs
from cluster_profiles.profile import ClusterError
from storage import leases
from storage.directory import Directory
from storage.state import Activity
from workers.inputs.errors import InputError

_MOST_CRASHES = 5


def submit(driver: Driver) -> tuple[Job, Jobs]:
    """Queue the first driver."""
    jobs = _jobs(driver)
    driver.directory.remove(driver.directory.stop)
    job = _queue(driver, None)
    Activity("queued").save(driver.directory)
    return job, jobs


def _jobs(driver: Driver) -> Jobs:
    return Jobs(driver.profile.settings, driver.directory.logs, "driver")


def _queue(driver: Driver, after: str | None) -> Job:
    jobs, profile = _jobs(driver), driver.profile

    def script(name: str) -> str:
        arguments = ["-m", "campaign", "serve", str(driver.directory.root), name]
        return scripts.driver_script(profile.settings, jobs.batch.title, jobs.log(name), arguments)

    try:
        return jobs.submit(script, after)
    except ClusterError as error:
        raise InputError(f"{profile.name}: the driver's job is refused: {error}") from None


def serve(place: str, name: str) -> bool:
    """What a driver's job runs. True if the campaign has ended here."""
    started = float(os.environ.get("CAMPAIGN_JOB_START") or time.time())
    for key in [key for key in os.environ if key.startswith("SLURM_")]:
        if not key.startswith("SLURM_CONF"):  # Workers' jobs would inherit this job's shape.
            del os.environ[key]
    while leases.holder(Directory.open(place)) and time.time() < started + 60:
        time.sleep(0.5)  # Whoever queued this job may still have the lock.
    with resumed(place, None, None, Lines(), beside_queue=True) as driver:
        spec = driver.profile.settings.driver_job()
        driver.signals.deadline = started + spec.walltime - spec.margin
        return _take_turn(driver, name)


def _take_turn(driver: Driver, name: str) -> bool:
    jobs, activity = _jobs(driver), Activity.load(driver.directory)
    mine = [job for job in jobs.recorded() if job.name == name]
    jobs.forget([job for job in jobs.ended(jobs.recorded()) if job not in mine])
    if activity.state not in ("queued", "running") or not mine:
        return False
    if driver.directory.stop.exists():
        Activity("stopped").save(driver.directory)
        driver.halt()
        return False
    crashes = activity.crashes + (activity.state == "running")
    if crashes >= _MOST_CRASHES:
        message = f"{crashes} drivers in a row died. See their logs in {driver.directory.logs}"
        Activity("failed", message).save(driver.directory)
        driver.halt()
        return False
    replace(activity, crashes=crashes).save(driver.directory)
    successors = []
    try:
        try:
            successors.append(_queue(driver, mine[0].id))
        except InputError as error:
            driver.progress.warn(f"No successor yet; it will be tried again at the end. {error}")
        driver.drive()
    except HandOver:
        successor = successors.pop() if successors else _queue(driver, mine[0].id)
        driver.progress.say(f"Handing over to job {successor.id}.")
        return False
    finally:
        jobs.cancel(successors)
    return True
