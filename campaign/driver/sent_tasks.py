"""The tasks that are out with workers, and how each one ends, as the disk tells it."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Literal

from storage import inbox, leases
from storage.directory import Directory
from storage.inbox import Claim, Listing, Ticket

JobState = Literal["connected", "detached", "ended"]
"""A job that is detached has left Dask, but may still be finishing its runs."""

_PROBES = 100
"""Claims whose age is asked in a second. Each costs the file server a request."""
_ERROR_WAIT = 10.0
"""How long a task's error may take on its way through Dask."""


@dataclass
class SentTask:
    ticket: Ticket
    future: Any = None
    """None for a task of an earlier driver."""
    died: bool = False
    """Whether it was given up in the middle of a run."""
    silent: bool = False
    """Whether it was given up because its worker, which may still exist, shows no life."""
    trusted_until: float = field(default_factory=lambda: time.monotonic() + inbox.CLAIM_LEASE)
    """Till then its silence proves nothing."""
    stamp: float | None = None
    """Its claim's time. Only a change counts, since a node's own clock may have set it."""
    ended_at: float | None = None
    unseen: int = 0

    def trust(self, until: float) -> None:
        self.trusted_until = max(self.trusted_until, until)

    @property
    def returned(self) -> bool:
        return self.future is None or self.future.done()

    @property
    def error(self) -> BaseException | None:
        """What the worker raised. Its death is no error."""
        error = self.future.exception() if self.future and self.future.status == "error" else None
        return None if type(error).__name__ == "KilledWorker" else error


class SentTasks:
    def __init__(self, directory: Directory, suspended: Callable[[str], bool]) -> None:
        """Withdraw an earlier driver's tasks that have not started, and adopt those that have.

        `suspended` is asked about a job just before its silent claim would be given up.
        """
        self._suspended = suspended
        self._directory, self._next_probe = directory, 0.0
        self._last_look = time.monotonic()
        self.out: dict[str, SentTask] = {}
        for _ in range(2):  # A ticket that is being claimed can be missing from one look.
            for task in inbox.look(directory).tasks("ticket"):
                inbox.withdraw(directory, task)
            listing = inbox.look(directory)
            for task, claim in listing.claims.items():
                if ticket := inbox.ticket_of(claim):
                    self.out[task] = SentTask(ticket)
        self._sweep(listing)
        if not self.out:
            for path in [*listing.files["partial"], *listing.files["live"]]:
                directory.remove(path)

    def ended(self, job_state: Callable[[str], JobState]) -> tuple[list[SentTask], Listing]:
        """The tasks that are over, and a listing that holds all of their results."""
        leases.clock(self._directory.inbox)  # A write makes NFS drop its cached listing.
        listing, now = inbox.look(self._directory), self._now()
        ended, claims, tickets = listing.tasks("ended"), listing.claims, listing.tasks("ticket")
        untidy = listing.tasks("fence")
        at_work = {self.out[task].ticket.job for task in claims if task in self.out}
        if probe := now >= self._next_probe:
            self._next_probe = now + min(max(len(claims) / _PROBES, 0.5), 30)
        self._sweep(listing)
        over = []
        for task, sent in list(self.out.items()):
            state = job_state(job) if (job := sent.ticket.job) else "connected"
            if task in tickets and job in at_work:
                sent.trust(now + inbox.CLAIM_LEASE / 3)
            left = sent.returned or state in ("detached", "ended")
            if task in claims:
                sent.died = done = state == "ended" or (
                    probe and self._is_dead(sent, claims[task], now)
                )
            elif task in tickets:
                ignored = job is not None and now >= sent.trusted_until
                done = (left or ignored) and inbox.withdraw(self._directory, task)
                sent.silent = done and not left
            elif task in ended:
                sent.ended_at = sent.ended_at or now
                done = left or task not in untidy or now - sent.ended_at > _ERROR_WAIT
                sent.died = task in untidy
            else:
                sent.unseen += 1
                done = sent.unseen > 5
            if done:
                inbox.forget(self._directory, task, listing)
                over.append(self.out.pop(task))
        return over, inbox.look(self._directory) if over else listing

    def tickets(self, group: str | None = None) -> list[Ticket]:
        return [f.ticket for f in self.out.values() if group in (None, f.ticket.group)]

    def withdraw(self) -> None:
        """Take back all that has not started."""
        for task in [task for task in self.out if inbox.withdraw(self._directory, task)]:
            del self.out[task]

    def _now(self) -> float:
        """After a gap in this driver's own watch, the workers get time to show life again.

        The file server may have stalled for them too.
        """
        now = time.monotonic()
        if now - self._last_look > inbox.CLAIM_LEASE / 2:
            for sent in self.out.values():
                sent.trust(now + inbox.CLAIM_LEASE / 3)
        self._last_look = now
        return now

    def _sweep(self, listing: Listing) -> None:
        """Forget what is left of tasks that are not out."""
        found = {task for kind in ("ended", "claim", "fence") for task in listing.tasks(kind)}
        for task in found - set(self.out):
            inbox.forget(self._directory, task, listing)

    def _is_dead(self, sent: SentTask, claim: Claim, now: float) -> bool:
        if sent.error or claim.orphaned():
            return True
        with suppress(FileNotFoundError):  # It has just ended, which the next look will show.
            if (stamp := leases.touched(claim.path)) != sent.stamp:
                sent.stamp, sent.trusted_until = stamp, now + inbox.CLAIM_LEASE
            elif now >= sent.trusted_until:
                sent.trust(now + inbox.CLAIM_LEASE / 3)
                sent.silent = not (sent.ticket.job and self._suspended(sent.ticket.job))
        return sent.silent
