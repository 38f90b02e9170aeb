"""The tasks that are out with workers, and how each one ends, as the disk tells it."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from campaign.driver.signals import CampaignError
from storage import inbox, leases
from storage.directory import Directory
from storage.inbox import Listing, Ticket

_PROBES = 100
"""Claims whose age is asked in a second. Each costs the file server a request."""


@dataclass
class SentTask:
    ticket: Ticket
    future: Any = None
    """None for a task of an earlier driver."""
    died: bool = False
    unseen: int = 0


class SentTasks:
    def __init__(self, directory: Directory) -> None:
        """Withdraw an earlier driver's tasks that have not started, and adopt those that have."""
        self._directory, self._next_probe = directory, 0.0
        self.out: dict[str, SentTask] = {}
        for _ in range(2):  # A ticket that is being claimed can be missing from one look.
            listing = inbox.look(directory)
            for task in listing.tasks("ticket"):
                inbox.withdraw(directory, task)
            for task, claim in inbox.look(directory).claims.items():
                if ticket := inbox.ticket_of(claim):
                    self.out[task] = SentTask(ticket)
            for task in listing.tasks("ended"):
                inbox.forget(directory, task)
        if not self.out:
            for path in [*listing.files["partial"], *listing.files["live"]]:
                path.unlink(missing_ok=True)

    def ended(self, job_state: Callable[[str], str]) -> tuple[list[SentTask], Listing]:
        """The tasks that are over, and a listing that holds all of their results.

        `job_state` says whether a job is "connected", "detached" from Dask, or "ended".
        """
        now = leases.clock(self._directory.inbox)  # A write makes NFS drop its cached listing.
        listing = inbox.look(self._directory)
        ended, claims, tickets = listing.tasks("ended"), listing.claims, listing.tasks("ticket")
        over = []
        if probe := time.monotonic() >= self._next_probe:
            self._next_probe = time.monotonic() + min(len(claims) / _PROBES, 30)
        for task, sent in list(self.out.items()):
            state = job_state(job) if (job := sent.ticket.job) else "connected"
            returned = sent.future is None or sent.future.done()
            if task in claims:
                sent.died = done = state == "ended" or (probe and not claims[task].alive(now))
            elif task in tickets:
                done = (returned or state != "connected") and inbox.withdraw(self._directory, task)
            else:  # An ended task's error, if it has one, is still on its way through Dask.
                sent.unseen += 1
                done = (returned or state != "connected") if task in ended else sent.unseen > 5
            if done:
                inbox.forget(self._directory, task, claims.get(task))
                over.append(self.out.pop(task))
                _raise_error_of(sent.future)
        return over, inbox.look(self._directory) if over else listing

    def tickets(self, group: str | None = None) -> list[Ticket]:
        return [f.ticket for f in self.out.values() if group in (None, f.ticket.group)]

    def withdraw(self) -> None:
        """Take back all that has not started."""
        for task in [task for task in self.out if inbox.withdraw(self._directory, task)]:
            del self.out[task]


def _raise_error_of(future: Any) -> None:
    if future is None or future.status != "error":
        return
    error = future.exception()
    if isinstance(error, OSError):
        raise error
    if type(error).__name__ != "KilledWorker":
        raise CampaignError(
            f"a worker could not run its task: {error!r}. Do the workers have the same"
            " fire-campaign and plug-ins as the driver?"
        )
