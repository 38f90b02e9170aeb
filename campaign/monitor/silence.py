"""Runs in progress that have written nothing for long, as one does when an MPI rank hangs."""

from collections.abc import Mapping
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any

from storage.directory import Directory
from storage.inbox import Ticket

LONG = 1800.0
"""Seconds. A large FDS run writes a row every few minutes."""


def silent_runs(
    directory: Directory, tickets: Mapping[str, Ticket], labels: Mapping[str, str], now: float
) -> list[dict[str, Any]]:
    """`tickets` are the claimed ones, by task, and `labels` name each group's model."""
    found = []
    for task, ticket in tickets.items():
        folders = {key: directory.attempt(ticket.group, key, task) for key in ticket.keys}
        key = next((key for key, folder in folders.items() if folder.exists()), None)
        if key and (seconds := _silence(folders[key], now)):
            run = {"model": labels.get(ticket.group, ticket.group), "key": key, "host": ticket.host}
            found.append(run | {"seconds": seconds, "folder": str(folders[key])})
    return found


def describe(runs: list[dict[str, Any]]) -> list[str]:
    lines = []
    for run in runs[:10]:
        where = f" on {run['host']}" * bool(run["host"])
        lines.append(
            f"{run['model']} run {run['key']}{where} has written nothing for"
            f" {run['seconds'] / 60:.0f} minutes. If it hangs, cancel its job: it is started again."
        )
        lines.append(f"  See {run['folder']}")
    return lines + [f"{len(runs) - 10} more runs are as silent."] * (len(runs) > 10)


def _silence(folder: Path, now: float) -> float | None:
    """None as soon as any file is recent. The folder's own time counts only if it is empty."""
    ages = []
    with suppress(OSError):  # The run may end meanwhile.
        for path in chain(folder.iterdir(), folder.rglob("*/*")):
            ages.append(now - path.lstat().st_mtime)
            if ages[-1] < LONG:
                return None
        age = min(ages, default=now - folder.stat().st_mtime)
        return age if age >= LONG else None
    return None
