"""The worker jobs: as many as there is work for, and never a busy one taken away.

Dask's own `adapt` and `scale` do neither reliably with long external runs.
"""

import json
import math
import os
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cluster_profiles.batch.commands import QueueFull, Unanswered
from cluster_profiles.jobs import Jobs
from cluster_profiles.nodes import BadNodes
from cluster_profiles.profile import ClusterError, JobSpec
from cluster_profiles.watch import Watch
from cluster_profiles.worker_jobs import Kind, WorkerJob, node_in

__all__ = ["Pool", "WorkerJob", "last_report"]

if TYPE_CHECKING:
    from cluster_profiles.dask_scheduler import DaskScheduler

_LONGEST_START = {"local": 180.0, "batch": 1800.0}
"""From a job's start to its worker's arrival. A prologue may have much to load."""


def last_report(folder: Path) -> dict[str, Any]:
    """The latest driver's word on its jobs, which spares the scheduler a query for each reader."""
    with suppress(FileNotFoundError, ValueError):
        return json.loads((folder / "pool.json").read_bytes())
    return {}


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
        self._kinds = defaultdict[JobSpec, Kind](Kind)
        for name, worker in self.workers.items():
            if spec := kinds.get(worker.job.kind):
                self._kinds[spec].accepted = True
                self._kinds[spec].has_started |= jobs.log(name).exists()
        self._watch, self._in_a_job = Watch(jobs, warn), bool(tested)
        self._nodes, self._reported = BadNodes(warn), last_report(jobs.folder)

    def ready(self, spec: JobSpec) -> list[WorkerJob]:
        own = (worker for worker in self.workers.values() if worker.spec == spec and worker.address)
        return [w for w in own if w.phase != "suspended" and not self._shunned(w)]

    def idle(self, busy: Collection[str]) -> list[WorkerJob]:
        """The jobs that have started and have nothing to do."""
        started = (worker for name, worker in self.workers.items() if self._jobs.log(name).exists())
        return [worker for worker in started if worker.job.name not in busy]

    def suspended(self, name: str) -> bool:
        """Whether the scheduler holds the job still, or did until a moment ago."""
        worker = self.workers.get(name)
        if worker and not worker.lately_suspended:
            self._ask(at_once=True)
        return name in self.workers and self.workers[name].lately_suspended

    def avoid(self, worker: WorkerJob, why: str) -> None:
        """Give it no more work, nor any job on its node while other nodes can take them."""
        if not worker.node:
            self._ask(at_once=True)
        self._nodes.avoid(worker.node, why)
        worker.spec = None

    def pardon(self, node: str) -> None:
        """The fault was not the node's after all."""
        self._nodes.pardon(node)

    def refresh(self, scheduler: "DaskScheduler | None") -> None:
        """Take note of workers that have come or gone, and of what the scheduler says."""
        connected = (
            {w.name: w for w in list(scheduler.scheduler.workers.values())} if scheduler else {}
        )
        arrived = []
        for name, worker in self.workers.items():
            if worker.address and name not in connected:
                worker.spec = worker.address = None
                self._watch.expect_change()
            elif worker.spec and not worker.address and name in connected:
                state = connected[name]
                if "left" in state.metrics and state.status.name == "running":
                    worker.address, worker.since = state.address, time.monotonic()
                    worker.deadline = time.time() + state.metrics["left"]
                    worker.host = state.metrics.get("host", "")
                    arrived.append(worker)
        self._ask(at_once=bool(arrived and self._nodes.avoided))
        for worker in arrived:
            self._welcome(worker)
        self._report()

    def resize(
        self, scheduler: "DaskScheduler | None", tasks: Mapping[JobSpec, int], busy: Collection[str]
    ) -> None:
        """`tasks` counts those that are waiting or running, and `busy` names the jobs with one."""
        now = time.monotonic()
        free = [worker for name, worker in self.workers.items() if name not in busy]
        self.release([worker for worker in free if not worker.spec or self._shunned(worker)])
        wanted = {spec: math.ceil(count / spec.slots) for spec, count in tasks.items()}
        for spec in wanted:
            if self._kinds[spec].failing and not busy and not self.ready(spec):
                raise self._kinds[spec].failure()
        self._refuse_the_stuck()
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
        while scheduler and not self._watch.trouble and time.monotonic() - now < 2:
            short = [s for s in wanted if held[s] < wanted[s] and now >= self._kinds[s].next_try]
            if not short:
                break
            spec = min(short, key=held.__getitem__)
            while spare and not self._has_room(spec):
                self.release([spare.pop()])
            if not self._has_room(spec):
                break
            self._submit(scheduler, spec)
            held[spec] += 1

    def release(self, workers: Collection[WorkerJob]) -> None:
        if workers:
            self._watch.cancel([self.workers.pop(worker.job.name).job for worker in workers])

    def close(self) -> None:
        """End every job, and wait to see it."""
        jobs, self.workers = [worker.job for worker in self.workers.values()], {}
        self._watch.close(jobs, wait=30)

    def _shunned(self, worker: WorkerJob) -> bool:
        return bool(worker.address) and worker.node in self._nodes.avoided

    def _has_room(self, spec: JobSpec) -> bool:
        if self._profile.max_jobs or self._profile.scheduler != "local":
            return len(self.workers) < (self._profile.max_jobs or 10)
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        taken = sum(worker.spec.cores if worker.spec else 1 for worker in self.workers.values())
        return not self.workers or taken + spec.cores <= (cores or 1)

    def _submit(self, scheduler: "DaskScheduler", spec: JobSpec) -> None:
        jobs, kind, avoided = self._jobs, self._kinds[spec], frozenset(self._nodes.avoided)
        asked = jobs.batch.avoiding(spec, avoided)
        try:
            job = jobs.submit(
                lambda name: jobs.batch.script(
                    asked, jobs.log(name), name, scheduler.address, scheduler.contact
                ),
                kind=repr(spec),
            )
        except ClusterError as error:
            if asked != spec and not isinstance(error, Unanswered | QueueFull):
                self._nodes.pardon(*avoided)  # There are no others.
            else:
                self._refused(kind, error)
            return
        kind.taken()
        self._watch.expect_change()
        self.workers[job.name] = WorkerJob(job, spec, avoided)

    def _refused(self, kind: Kind, error: ClusterError) -> None:
        first = kind.refusal is None
        if isinstance(error, Unanswered):
            self._watch.expect_strays()
        if not kind.refused(error, alone=not self.workers):
            hint = "\n  If compute nodes may not submit jobs, use `campaign run` on a login node."
            raise ClusterError(f"a worker's job is refused: {error}{hint * self._in_a_job}")
        if first:
            self._warn(f"A job was not taken, and will be tried again: {error}")

    def _refuse_the_stuck(self) -> None:
        """A kind that has started before is waited for: limits come and go with maintenance."""
        for worker in [worker for worker in self.workers.values() if worker.stuck]:
            if not (worker.spec and worker.state):
                continue
            if worker.avoids:
                self._nodes.pardon(*worker.avoids)
                self.release([worker])
            elif not self._kinds[worker.spec].has_started:
                raise ClusterError(
                    f"a worker's job ({worker.spec.summary}) can never start: {worker.state.reason}"
                )

    def _welcome(self, worker: WorkerJob) -> None:
        if not worker.spec:
            return
        kind = self._kinds[worker.spec]
        if not self._shunned(worker):
            self._nodes.arrived(worker.node)
            kind.arrived()
        elif worker.node in worker.avoids:  # This scheduler cannot be told to keep off a node.
            kind.lost(self._jobs.log(worker.job.name), alone=not self.ready(worker.spec))
            if kind.failing:
                self._nodes.pardon(worker.node)
                kind.arrived()

    def _ask(self, at_once: bool = False) -> None:
        if not self._watch.ask([worker.job for worker in self.workers.values()], at_once):
            return
        for name, state in self._watch.states.items():
            self.workers[name].note(state)
        longest = _LONGEST_START["local" if self._profile.scheduler == "local" else "batch"]
        awaited = [worker for worker in self.workers.values() if worker.spec and not worker.address]
        frozen = [worker for worker in awaited if worker.running_for > longest]
        self._mourn([*frozen, *(worker for worker in awaited if worker.phase == "ended")])
        self.release(frozen)
        ended = [name for name, worker in self.workers.items() if worker.phase == "ended"]
        self._jobs.forget([self.workers.pop(name).job for name in ended])
        self.gone.update(ended)

    def _mourn(self, workers: Collection[WorkerJob]) -> None:
        """Jobs whose worker never arrived. Those that end together count once for their kind."""
        known, logs = set(self._nodes.avoided), {}
        for worker in workers:
            log = self._jobs.log(worker.job.name)
            node = worker.node or node_in(log)
            if node and self._profile.scheduler != "local":
                self._nodes.died(node, log)
            if worker.spec and node not in known - worker.avoids:
                logs[worker.spec] = log
        for spec, log in logs.items():
            self._kinds[spec].lost(log, alone=not self.ready(spec))

    def _report(self) -> None:
        states = [w.state for w in self.workers.values() if w.state]
        refusals = (str(kind.refusal) for kind in self._kinds.values() if kind.refusal)
        report = {
            "waiting": Counter(state.reason for state in states if state.phase == "waiting"),
            "suspended": sum(state.phase == "suspended" for state in states),
            "avoided": self._nodes.avoided,
            "trouble": self._watch.trouble or next(refusals, ""),
        }
        if (report := {key: value for key, value in report.items() if value}) != self._reported:
            with suppress(OSError):
                self._jobs.save(self._jobs.folder / "pool.json", report)
                self._reported = report
