"""How a campaign stands, from its directory alone: on any node, with or without a driver."""

import getpass
import shlex
import time
from collections import Counter
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

import numpy as np

from campaign.monitor import queue, silence
from storage import inbox, leases, store
from storage.directory import Directory
from storage.results import Outcome
from storage.runs import Status, gist
from storage.state import Activity, State

_COLUMNS = ("key", "status", "message", "cpu_time", "wall_time")


def status(directory: Directory) -> dict[str, Any]:
    state, activity, listing = (
        State.load(directory),
        Activity.load(directory),
        inbox.look(directory),
    )
    arrived = [(result.group, outcome) for result in listing.load() for outcome in result.outcomes]
    now = leases.clock(directory.inbox) if listing.claims else 0.0
    name, jobs = _state(directory, activity)
    live = name == "running"  # A driver watches the claims, and removes those that are dead.
    alive = [claim for claim in listing.claims.values() if live or claim.alive(now)]
    tickets = {claim.task: ticket for claim in alive if (ticket := inbox.ticket_of(claim))}
    labels = {group: label for label, group in state.groups.items()}
    batch, models, failures, seconds, waits = state.batch(), {}, [], 0.0, []
    for label, group in state.groups.items():
        runs = dict(zip(_COLUMNS, store.columns(directory, group, *_COLUMNS), strict=True))
        _overlay(runs, [outcome for name, outcome in arrived if name == group])
        codes, rows = runs["status"], np.unique(np.array(batch.get(group, ()), dtype=int))
        unfinished = set(runs["key"][rows[codes[rows] == Status.WAITING]].tolist())
        running = sum(t.group == group and bool(unfinished & set(t.keys)) for t in tickets.values())
        done, failed = codes == Status.DONE, np.flatnonzero(codes > Status.DONE)
        models[label] = {
            "done": int(done.sum()),
            "running": running,
            "waiting": len(unfinished) - running,
            "failed": len(failed),
        }
        failures += _by_cause(directory, label, group, runs["key"][failed], runs["message"][failed])
        if unfinished:
            times = runs["wall_time"][done & (runs["wall_time"] > 0)]
            waits.append(times.mean() * (len(unfinished) - running / 2) if times.size else np.nan)
    for group in store.definitions(directory):
        seconds += float(np.nansum(store.columns(directory, group, "cpu_time")[0]))
    lost = (name, activity.state) == ("interrupted", "queued")
    at_work = sum(counts["running"] for counts in models.values())
    known = live and at_work and not np.isnan(sum(waits))
    return {
        "name": state.name,
        "state": name,
        "message": queue.last_words(directory) if lost else activity.message,
        "round": state.round,
        "models": models,
        "jobs": jobs,
        "silent": silence.silent_runs(directory, tickets, labels, now),
        "failures": failures,
        "core_hours": seconds / 3600,
        "round_seconds_left": float(sum(waits) / at_work) if known else None,
        "driver_seconds_left": activity.deadline - time.time()
        if live and activity.deadline
        else None,
        "dashboard": activity.dashboard if live else None,
        "tunnel": tunnel(activity.dashboard, activity.host)
        if live and activity.dashboard
        else None,
        "analyses": {name: "".join(record.summary[:1]) for name, record in state.analyses.items()},
    }


def tunnel(dashboard: str, host: str) -> str:
    with suppress(KeyError, OSError):  # A container may have no name for its user.
        host = f"{getpass.getuser()}@{host}"
    port = urlsplit(dashboard).port
    return f"ssh -N -L {port}:127.0.0.1:{port} {shlex.quote(host)}"


def describe(report: dict[str, Any]) -> str:
    lines = [f"{report['name']}: {report['state']}, round {report['round']}"]
    lines += [f"  {line}" for line in report["message"].splitlines()]
    lines += [f"  Warning: {warning}" for warning in report.get("warnings", ())]
    lines += [f"  With --set {setting}" for setting in report.get("overrides", ())]
    width = max(map(len, ["model", *report["models"]]))
    rows = [("model", ["done", "running", "waiting", "failed"])] if report["models"] else []
    rows += [(label, list(counts.values())) for label, counts in report["models"].items()]
    lines += [f"  {label:<{width}}" + "".join(f"{c:>9}" for c in cells) for label, cells in rows]
    lines += queue.describe(report["jobs"]) + silence.describe(report["silent"])
    lines += [f"{name}: {headline}" for name, headline in report["analyses"].items() if headline]
    lines.append(f"Core-hours used: {report['core_hours']:.3g}")
    for key, title in (("round", "this round, roughly"), ("driver", "this driver's job")):
        if (seconds := report[f"{key}_seconds_left"]) is not None:
            minutes, rest = divmod(max(round(seconds), 0), 60)
            lines.append(f"Time left in {title}: {minutes // 60}:{minutes % 60:02}:{rest:02}")
    for failure in report["failures"][:10]:
        lines.append(f"{failure['count']} failed in {failure['model']}: {failure['cause']}")
        lines += [f"  See {failure['folder']}"] * bool(failure["folder"])
    if report["dashboard"]:
        lines += [
            f"Dashboard: {report['dashboard']}",
            f"  From another machine: {report['tunnel']}",
        ]
    return "\n".join(lines)


def _overlay(runs: dict[str, np.ndarray], outcomes: list[Outcome]) -> None:
    """Results that are on disk, but not in Zarr yet."""
    rows = {key: row for row, key in enumerate(runs["key"].tolist())} if outcomes else {}
    for outcome in outcomes:
        if outcome.key in rows and runs["status"][rows[outcome.key]] != Status.DONE:
            for name, column in runs.items():
                column[rows[outcome.key]] = getattr(outcome, name)


def _by_cause(
    directory: Directory, label: str, group: str, keys: np.ndarray, messages: np.ndarray
) -> list[dict[str, Any]]:
    counts, examples = Counter[str](), dict[str, tuple[str, str]]()
    for key, message in zip(keys.tolist(), messages.tolist(), strict=True):
        counts[gist(message)] += 1
        examples.setdefault(gist(message), (key, " / ".join(message.splitlines())[:400]))
    causes = []
    for kind, count in counts.most_common(50):
        key, cause = examples[kind]
        folder = str(directory.run(group, key)) if directory.run(group, key).exists() else None
        causes.append({"model": label, "count": count, "cause": cause, "folder": folder})
    return causes


def _state(directory: Directory, activity: Activity) -> tuple[str, dict[str, Any]]:
    """The campaign's, and its jobs'."""
    if leases.holder(directory) and activity.state != "queued":
        return "running", queue.of_workers(directory)
    if activity.state not in ("running", "queued"):
        return activity.state, queue.report()
    drivers = queue.of_drivers(directory)
    return ("queued", drivers) if drivers else ("interrupted", queue.report())
