"""Tasks in flight and their results, as files in one folder.

The driver issues `ID.ticket`. A worker starts by renaming that to `ID.OWNER.claim`, and the driver
withdraws it by deleting it, so exactly one of them wins and no task starts twice. The worker saves
`ID.N.result` as each run ends, and renames its claim to `ID.ended`.
"""

import json
import math
import os
import time
import uuid
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from storage import leases
from storage.directory import Directory
from storage.leases import Owner
from storage.results import Result

CLAIM_LEASE = 180.0


@dataclass(frozen=True)
class Ticket:
    group: str
    keys: list[str]
    job: str | None
    """The job that the task was sent to, if the driver knows its workers."""
    deadline: float = math.inf
    """When that job's walltime ends."""
    fresh: bool = False
    """Whether the task has nearly all of that walltime."""


class Claim:
    """A worker's hold on a task."""

    def __init__(self, path: Path) -> None:
        self.path, self.task, self._saved = path, path.name.partition(".")[0], 0

    @classmethod
    def take(cls, directory: Directory, task: str) -> "Claim | None":
        me = Owner.me()
        ticket = directory.inbox / f"{task}.ticket"
        path = directory.inbox / f"{task}.{me.machine}-{me.pid}-{me.started}.claim"
        if not directory.inbox.is_dir():
            raise FileNotFoundError(
                f"a worker cannot see {directory.root}. Is it on a shared disk?"
            )
        try:
            os.utime(ticket)
            return cls(ticket.rename(path))
        except FileNotFoundError:
            return None

    def renew(self) -> bool:
        """False if the driver has given this task up."""
        try:
            os.utime(self.path)
        except FileNotFoundError:
            return False
        return True

    def alive(self, now: float) -> bool:
        """`now` is by the file server's clock."""
        machine, pid, started = self.path.name.split(".")[1].split("-")
        known = Owner(machine, int(pid), int(started)).alive()
        if known is not None:
            return known
        with suppress(FileNotFoundError):
            return now - leases.touched(self.path) < CLAIM_LEASE
        return True  # It has just ended, which the next look will show.

    def deliver(self, result: Result) -> None:
        self._saved += 1
        result.save(self.path.with_name(f"{self.task}.{self._saved:06}.result"))

    def show(self, result: Result) -> None:
        """The series so far, for whoever is watching."""
        result.save(self.path.with_name(f"{self.task}.live"))

    def end(self) -> None:
        self.path.with_name(f"{self.task}.live").unlink(missing_ok=True)
        with suppress(FileNotFoundError):
            self.path.rename(self.path.with_name(f"{self.task}.ended"))


@dataclass(frozen=True)
class Listing:
    """The inbox at one moment. A file that is being renamed may be missing from it."""

    files: dict[str, list[Path]] = field(default_factory=lambda: defaultdict(list))

    def tasks(self, kind: str) -> dict[str, Path]:
        return {path.name.partition(".")[0]: path for path in self.files[kind]}

    @property
    def claims(self) -> dict[str, Claim]:
        return {task: Claim(path) for task, path in self.tasks("claim").items()}

    def load(self, kind: str = "result") -> Iterator[Result]:
        """For readers beside the driver, which may take a file away at any time."""
        for path in self.files[kind]:
            with suppress(FileNotFoundError):
                yield Result.load(path)


def look(directory: Directory) -> Listing:
    listing = Listing()
    with suppress(FileNotFoundError):
        for path in sorted(directory.inbox.iterdir()):
            listing.files[path.suffix[1:]].append(path)
    return listing


def issue(directory: Directory, ticket: Ticket) -> str:
    """Returns the task's id. Ids sort in the order of issue."""
    task = f"{time.time_ns() // 1000:014x}{uuid.uuid4().hex[:6]}"
    (directory.inbox / f"{task}.ticket").write_text(json.dumps(vars(ticket)))
    return task


def withdraw(directory: Directory, task: str) -> bool:
    """True if the task had not started, and now never will."""
    try:
        (directory.inbox / f"{task}.ticket").unlink()
    except FileNotFoundError:
        return False
    return True


def ticket_of(claim: Claim) -> Ticket | None:
    try:
        return Ticket(**json.loads(claim.path.read_bytes()))
    except (FileNotFoundError, ValueError):
        return None


def forget(directory: Directory, task: str, claim: Claim | None = None) -> None:
    """Remove all of a task but its results."""
    paths = [directory.inbox / f"{task}.{kind}" for kind in ("ended", "live")]
    for path in [*paths, *([claim.path] if claim else [])]:
        path.unlink(missing_ok=True)
