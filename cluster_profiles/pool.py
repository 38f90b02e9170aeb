"""The worker jobs: as many as there is work for, and never a busy one taken away.

Dask's own `adapt` and `scale` do neither reliably with long external runs.
"""

import math
import os
import time
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from cluster_profiles.jobs import Job, Jobs
from cluster_profiles.profile import ClusterError, JobSpec

if TYPE_CHECKING:
    from cluster_profiles.hub import Hub

_PATIENCE = 3600.0
"""How long a scheduler that has taken such a job before may go on refusing."""


@dataclass
class Seat:
    """A job, and the worker in it."""

    job: Job
    spec: JobSpec | None
    """None once its worker has left us, or if it is an earlier driver's."""
    address: str | None = None
    deadline: float = math.inf
    used: bool = False
    since: float = field(default_factory=time.monotonic)
    """When it last arrived or was needed."""

    @property
    def left(self) -> float:
        return self.deadline - time.time()

    @property
    def fresh(self) -> bool:
        """No other job of its kind would have much more time."""
        assert self.spec is not None
        return not self.used and time.monotonic() - self.since < max(20, self.spec.walltime / 20)


class Pool:
    def __init__(
        self, jobs: Jobs, warn: Callable[[str], None], tested: Collection[JobSpec] = ()
    ) -> None:
        """`tested` are the kinds of job that the scheduler has taken from this driver's chain.

        Those of them that are still queued keep their place, which may have taken days to reach.
        """
        self._jobs, self._warn, self._profile = jobs, warn, jobs.batch.profile
        kinds = {repr(spec): spec for spec in tested}
        self.seats = {
            job.name: Seat(job, None if jobs.log(job.name).exists() else kinds.get(job.kind))
            for job in jobs.recorded()
        }
        self.gone: set[str] = set()
        """Jobs that the scheduler has said are over."""
        self._accepted = set(tested)
        self._refused_since: float | None = None
        self._next_poll = self._next_submission = 0.0
        self._changed = time.monotonic()
        self._stillborn = 0

    def ready(self, spec: JobSpec) -> list[Seat]:
        return [seat for seat in self.seats.values() if seat.spec == spec and seat.address]

    def idle(self, busy: Collection[str]) -> list[Seat]:
        """The jobs that have started and have nothing to do."""
        started = (seat for name, seat in self.seats.items() if self._jobs.log(name).exists())
        return [seat for seat in started if seat.job.name not in busy]

    def refresh(self, hub: "Hub | None") -> None:
        """Take note of workers that have come or gone, and of jobs that have ended."""
        now = time.monotonic()
        workers = {w.name: w for w in list(hub.scheduler.workers.values())} if hub else {}
        for name, seat in self.seats.items():
            if seat.address and name not in workers:
                seat.spec = seat.address = None
                self._changed = self._next_poll = now
            elif seat.spec and not seat.address and name in workers:
                worker, self._stillborn = workers[name], 0
                if "left" in worker.metrics and worker.status.name == "running":
                    seat.address, seat.since = worker.address, now
                    seat.deadline = time.time() + worker.metrics["left"]
        unseen = [seat.job for seat in self.seats.values() if not seat.address]
        if unseen and now >= self._next_poll:  # A scheduler is shared: ask less as less happens.
            self._next_poll = now + min(max((now - self._changed) / 5, 1), 60)
            self._bury(self._jobs.ended(unseen))

    def resize(
        self, hub: "Hub | None", tasks: Mapping[JobSpec, int], busy: Collection[str]
    ) -> None:
        """`tasks` counts those that are waiting or running, and `busy` names the jobs with one."""
        now = time.monotonic()
        self.release([s for name, s in self.seats.items() if not s.spec and name not in busy])
        wanted = {spec: math.ceil(count / spec.slots) for spec, count in tasks.items()}
        held, spare = Counter[JobSpec](), []
        ranked = sorted(self.seats.items(), key=lambda i: (i[0] not in busy, not i[1].address))
        for name, seat in ranked:
            if seat.spec and (name in busy or held[seat.spec] < wanted.get(seat.spec, 0)):
                held[seat.spec] += 1
                seat.since = now if name in busy or not seat.address else seat.since
            elif seat.spec:
                spare.append(seat)
        self.release([seat for seat in spare if now - seat.since > self._profile.idle_timeout])
        spare = [seat for seat in spare if seat.job.name in self.seats]
        while hub and now >= self._next_submission and time.monotonic() - now < 2:
            short = [spec for spec in wanted if held[spec] < wanted[spec]]
            if not short:
                break
            spec = min(short, key=held.__getitem__)
            while spare and not self._has_room(spec):
                self.release([spare.pop()])
            if not self._has_room(spec):
                break
            self._submit(hub, spec)
            held[spec] += 1

    def release(self, seats: Collection[Seat], wait: float = 0) -> None:
        if seats:
            self._jobs.cancel([self.seats.pop(seat.job.name).job for seat in seats], wait)

    def _has_room(self, spec: JobSpec) -> bool:
        if self._profile.max_jobs or self._profile.scheduler != "local":
            return len(self.seats) < (self._profile.max_jobs or 10)
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        taken = sum(seat.spec.cores if seat.spec else 1 for seat in self.seats.values())
        return not self.seats or taken + spec.cores <= (cores or 1)

    def _submit(self, hub: "Hub", spec: JobSpec) -> None:
        jobs, now = self._jobs, time.monotonic()
        try:
            job = jobs.submit(
                lambda name: jobs.batch.script(
                    spec, jobs.log(name), name, hub.address, hub.contact
                ),
                kind=repr(spec),
            )
        except ClusterError as error:
            working = bool(self.seats)
            first, self._next_submission = self._refused_since is None, now + 60
            self._refused_since = now if working else self._refused_since or now
            if not working and (
                spec not in self._accepted or now - self._refused_since > _PATIENCE
            ):
                raise
            if first:
                self._warn(f"A job was refused, and will be tried again each minute: {error}")
            return
        self._accepted.add(spec)
        self._refused_since, self._changed, self._next_poll = None, now, now + 1
        self.seats[job.name] = Seat(job, spec)

    def _bury(self, ended: list[Job]) -> None:
        stillborn = [job for job in ended if self.seats.pop(job.name).spec]
        self._jobs.forget(ended)
        self.gone.update(job.name for job in ended)
        self._stillborn += bool(stillborn)
        if self._stillborn >= 4:
            log = self._jobs.log(stillborn[-1].name)
            lines = log.read_text(errors="replace").splitlines()[-8:] if log.exists() else []
            raise ClusterError(
                "\n  ".join(
                    [
                        "jobs keep ending before their worker reaches the driver. Check prologue,"
                        f" python, interface and memory. The last one's log is {log}",
                        *(lines or ["It is empty: can the nodes write to that folder?"]),
                    ]
                )
            )
