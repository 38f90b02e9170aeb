"""Tasks in flight and their results, as files in one folder.

The driver issues `ID.ticket`. A worker starts by renaming that to `ID.OWNER.claim`, and the driver
withdraws it by removing it, so exactly one of them wins and no task starts twice. The worker saves
`ID.N.result` as each run ends, and renames its claim to `ID.ended`.

All that a worker saves passes through its fence, `ID.OWNER.fence`, which the driver revokes when
it gives the task up.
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

from storage import files, leases
from storage.directory import Directory
from storage.fence import Fence, discard
from storage.files import patiently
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
    host: str = ""


class Claim:
    """A worker's hold on a task."""

    def __init__(self, path: Path) -> None:
        self.path, self.task, self._saved = path, _task_of(path), 0

    @property
    def fence(self) -> Fence:
        return Fence(self.path.with_suffix(".fence"), self.path.parent.parent)

    @property
    def directory(self) -> Directory:
        return Directory(self.fence.root, self.fence)

    @classmethod
    def take(cls, directory: Directory, task: str) -> "Claim | None":
        """The fence is made first, so that a driver that sees the claim cannot miss it."""
        me, ticket = Owner.me(), directory.inbox / f"{task}.ticket"
        owner = f"{me.machine}-{me.pid}-{me.started}.{uuid.uuid4().hex[:6]}"
        claim = cls(directory.inbox / f"{task}.{owner}.claim")
        try:
            patiently(claim.fence.folder.mkdir, exist_ok=True)
        except FileNotFoundError:
            raise FileNotFoundError(
                f"a worker cannot see {directory.root}. Is it on a shared disk?"
            ) from None
        try:
            patiently(os.utime, ticket)
            patiently(ticket.rename, claim.path)
        except FileNotFoundError:
            if not files.exists(claim.path):  # A try that reported an error may have worked.
                discard(claim.fence.folder)
                return None
        return claim

    def orphaned(self) -> bool:
        """Whether its worker is known to have died, which shows on the same machine."""
        machine, pid, started = self.path.name.split(".")[1].split("-")
        return Owner(machine, int(pid), int(started)).alive() is False

    def alive(self, now: float) -> bool:
        """As far as one look can tell. `now` is by the file server's clock."""
        with suppress(FileNotFoundError):
            return not self.orphaned() and now - leases.touched(self.path) < CLAIM_LEASE
        return False

    def deliver(self, result: Result) -> None:
        self._saved += 1
        self.fence.write(self.path.with_name(f"{self.task}.{self._saved:06}.result"), bytes(result))

    def show(self, result: Result) -> None:
        """The series so far, for whoever is watching."""
        self.fence.write(self.path.with_name(f"{self.task}.live"), bytes(result), sync=False)

    def end(self, tidy: bool = True) -> None:
        """A fence that is left standing tells the driver that there is something to clear up."""
        if tidy:
            self.fence.remove(self.path.with_name(f"{self.task}.live"))
            discard(self.fence.folder)
        with suppress(FileNotFoundError):
            patiently(self.path.rename, self.path.with_name(f"{self.task}.ended"))


def _task_of(path: Path) -> str:
    return path.name.partition(".")[0]


@dataclass(frozen=True)
class Listing:
    """The inbox at one moment. A file that is being renamed may be missing from it."""

    files: dict[str, list[Path]] = field(default_factory=lambda: defaultdict(list))

    def tasks(self, kind: str) -> dict[str, Path]:
        return {_task_of(path): path for path in self.files[kind]}

    @property
    def claims(self) -> dict[str, Claim]:
        return {task: Claim(path) for task, path in self.tasks("claim").items()}

    def load(self, kind: str = "result") -> Iterator[Result]:
        """For readers beside the driver, which may take a file away at any time."""
        for path in self.files[kind]:
            with suppress(FileNotFoundError):
                yield Result.load(path)


def look(directory: Directory) -> Listing:
    listing, folder = Listing(), directory.inbox
    with suppress(FileNotFoundError):
        for name in sorted(patiently(os.listdir, folder)):
            listing.files[name.rpartition(".")[2]].append(folder / name)
    return listing


def issue(directory: Directory, ticket: Ticket) -> str:
    """Returns the task's id. Ids sort in the order of issue."""
    task = f"{time.time_ns() // 1000:014x}{uuid.uuid4().hex[:6]}"
    directory.write(directory.inbox / f"{task}.ticket", files.as_json(vars(ticket)), sync=False)
    return task


def withdraw(directory: Directory, task: str) -> bool:
    """True if the task had not started, and now never will."""
    return directory.remove(directory.inbox / f"{task}.ticket")


def ticket_of(claim: Claim) -> Ticket | None:
    try:
        return Ticket(**json.loads(files.read(claim.path)))
    except (FileNotFoundError, ValueError):
        return None


def forget(directory: Directory, task: str, listing: Listing) -> None:
    """Remove all of a task but its results. Its worker can change nothing from then on.

    The claim goes last, so that the next driver starts over if this one dies on the way.
    """
    assert directory.fence
    ended = directory.inbox / f"{task}.ended"
    claims = [path for path in listing.files["claim"] if _task_of(path) == task]
    fences = {path for path in listing.files["fence"] if _task_of(path) == task}
    if fences := fences | {Claim(path).fence.folder for path in claims}:
        for fence in fences:
            directory.fence.revoke(fence)
        for path in (*claims, ended):
            if ticket := ticket_of(Claim(path)):
                _bring_home(directory, task, ticket)
        directory.remove(directory.inbox / f"{task}.live")
    for path in (*claims, ended):
        directory.remove(path)


def _bring_home(directory: Directory, task: str, ticket: Ticket) -> None:
    """What the task's runs had written. If there is a home still, that was only being copied."""
    assert directory.fence
    for key in ticket.keys:
        home, own = directory.run(ticket.group, key), directory.attempt(ticket.group, key, task)
        if files.exists(home):
            directory.remove(own)
        else:
            directory.fence.move(own, home)
