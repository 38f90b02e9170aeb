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
    from cluster_profiles.dask_scheduler import DaskScheduler

_PATIENCE = 3600.0
"""How long a scheduler that has taken such a job before may go on refusing."""


@dataclass
class WorkerJob:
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
        self.workers = {
            job.name: WorkerJob(job, None if jobs.log(job.name).exists() else kinds.get(job.kind))
            for job in jobs.recorded()
        }
        self.gone: set[str] = set()
        """Jobs that the scheduler has said are over."""
        self._accepted = set(tested)
        self._refused_since: float | None = None
        self._next_poll = self._next_submission = 0.0
        self._changed = time.monotonic()
        self._stillborn = 0

    def ready(self, spec: JobSpec) -> list[WorkerJob]:
        return [
            worker for worker in self.workers.values() if worker.spec == spec and worker.address
        ]

    def idle(self, busy: Collection[str]) -> list[WorkerJob]:
        """The jobs that have started and have nothing to do."""
        started = (worker for name, worker in self.workers.items() if self._jobs.log(name).exists())
        return [worker for worker in started if worker.job.name not in busy]

    def refresh(self, scheduler: "DaskScheduler | None") -> None:
        """Take note of workers that have come or gone, and of jobs that have ended."""
        now = time.monotonic()
        connected = (
            {w.name: w for w in list(scheduler.scheduler.workers.values())} if scheduler else {}
        )
        for name, worker in self.workers.items():
            if worker.address and name not in connected:
                worker.spec = worker.address = None
                self._changed = self._next_poll = now
            elif worker.spec and not worker.address and name in connected:
                state, self._stillborn = connected[name], 0
                if "left" in state.metrics and state.status.name == "running":
                    worker.address, worker.since = state.address, now
                    worker.deadline = time.time() + state.metrics["left"]
        unseen = [worker.job for worker in self.workers.values() if not worker.address]
        if unseen and now >= self._next_poll:  # A scheduler is shared: ask less as less happens.
            self._next_poll = now + min(max((now - self._changed) / 5, 1), 60)
            self._bury(self._jobs.ended(unseen))

    def resize(
        self, scheduler: "DaskScheduler | None", tasks: Mapping[JobSpec, int], busy: Collection[str]
    ) -> None:
        """`tasks` counts those that are waiting or running, and `busy` names the jobs with one."""
        now = time.monotonic()
        self.release([s for name, s in self.workers.items() if not s.spec and name not in busy])
        wanted = {spec: math.ceil(count / spec.slots) for spec, count in tasks.items()}
        held, spare = Counter[JobSpec](), []
        ranked = sorted(self.workers.items(), key=lambda i: (i[0] not in busy, not i[1].address))
        for name, worker in ranked:
            if worker.spec and (name in busy or held[worker.spec] < wanted.get(worker.spec, 0)):
                held[worker.spec] += 1
                worker.since = now if name in busy or not worker.address else worker.since
            elif worker.spec:
                spare.append(worker)
        self.release(
            [worker for worker in spare if now - worker.since > self._profile.idle_timeout]
        )
        spare = [worker for worker in spare if worker.job.name in self.workers]
        while scheduler and now >= self._next_submission and time.monotonic() - now < 2:
            short = [spec for spec in wanted if held[spec] < wanted[spec]]
            if not short:
                break
            spec = min(short, key=held.__getitem__)
            while spare and not self._has_room(spec):
                self.release([spare.pop()])
            if not self._has_room(spec):
                break
            self._submit(scheduler, spec)
            held[spec] += 1

    def release(self, workers: Collection[WorkerJob], wait: float = 0) -> None:
        if workers:
            self._jobs.cancel([self.workers.pop(worker.job.name).job for worker in workers], wait)

    def _has_room(self, spec: JobSpec) -> bool:
        if self._profile.max_jobs or self._profile.scheduler != "local":
            return len(self.workers) < (self._profile.max_jobs or 10)
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        taken = sum(worker.spec.cores if worker.spec else 1 for worker in self.workers.values())
        return not self.workers or taken + spec.cores <= (cores or 1)

    def _submit(self, scheduler: "DaskScheduler", spec: JobSpec) -> None:
        jobs, now = self._jobs, time.monotonic()
        try:
            job = jobs.submit(
                lambda name: jobs.batch.script(
                    spec, jobs.log(name), name, scheduler.address, scheduler.contact
                ),
                kind=repr(spec),
            )
        except ClusterError as error:
            working = bool(self.workers)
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
        self.workers[job.name] = WorkerJob(job, spec)

    def _bury(self, ended: list[Job]) -> None:
        stillborn = [job for job in ended if self.workers.pop(job.name).spec]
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
