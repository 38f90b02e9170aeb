"""How a campaign's jobs stand with the scheduler, and why they wait."""

from collections import Counter
from typing import Any

from cluster_profiles.jobs import Jobs
from cluster_profiles.pool import last_report
from cluster_profiles.profile import ClusterError, Profile
from storage.directory import Directory
from storage.files import read_json


def report(**known: Any) -> dict[str, Any]:
    return {"waiting": {}, "suspended": 0, "avoided": {}, "trouble": ""} | known


def of_workers(directory: Directory) -> dict[str, Any]:
    """As the running driver last heard."""
    return report(**last_report(directory.logs))


def of_drivers(directory: Directory) -> dict[str, Any] | None:
    """Asks the scheduler. None if no driver is queued."""
    if not any(directory.logs.glob("driver-*.job")):
        return None
    profile = Profile.model_validate(read_json(directory.profile, {})["document"])
    jobs = Jobs(profile, directory.logs, "driver")
    try:
        live = [state for state in jobs.states(jobs.recorded()).values() if state.phase != "ended"]
    except ClusterError as error:
        return report(trouble=str(error))
    waiting = Counter(state.reason for state in live if state.phase == "waiting")
    suspended = sum(state.phase == "suspended" for state in live)
    return report(waiting=dict(waiting), suspended=suspended) if live else None


def last_words(directory: Directory) -> str:
    """Where to look when a driver's job has ended without taking its turn."""
    logs = sorted(directory.logs.glob("driver-*.log"))
    return f"No driver's job is left in the queue. The last log is {logs[-1]}" if logs else ""


def describe(jobs: dict[str, Any]) -> list[str]:
    lines = [
        f"Jobs waiting in the queue: {count} ({reason or 'no reason given yet'})"
        for reason, count in jobs["waiting"].items()
    ]
    if jobs["suspended"]:
        lines.append(f"Jobs suspended by the scheduler: {jobs['suspended']} (their runs are kept)")
    lines += [f"Node {node} is avoided: {why}" for node, why in jobs["avoided"].items()]
    return lines + [f"Trouble with the scheduler: {jobs['trouble']}"] * bool(jobs["trouble"])
