"""Send each waiting run to a worker that has time for it, until all have ended."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from campaign.driver.backlog import Backlog
from campaign.driver.collector import Collector
from campaign.driver.sent_tasks import JobState, SentTask, SentTasks
from campaign.driver.signals import CampaignError, HandOver, RunsFailed, Signals
from campaign.monitor.progress import Progress
from cluster_profiles.jobs import Jobs
from cluster_profiles.pool import Pool, WorkerJob
from cluster_profiles.profile import JobSpec, Profile, clock
from storage import inbox
from storage.directory import Directory
from storage.fence import Superseded
from storage.files import StoreError
from storage.results import Outcome, Result
from storage.runs import Status
from workers.runtime.runner import run_task
from workers.runtime.task import Task

if TYPE_CHECKING:
    from cluster_profiles.dask_scheduler import DaskScheduler

_MOST_INTERRUPTIONS = 10
_CHECKPOINT_WAIT = 900.0


class Executor:
    def __init__(
        self,
        backlogs: Mapping[str, Backlog],
        collector: Collector,
        signals: Signals,
        profile: Profile,
        progress: Progress,
        client: Any = None,
        on_dashboard: Callable[[str | None], None] = lambda address: None,
    ) -> None:
        """With a user's own `client`, no scheduler or job is started."""
        self._backlogs, self._collector, self._signals = backlogs, collector, signals
        self._profile, self._progress, self._client = profile, progress, client
        self._directory, self._on_dashboard = signals.directory, on_dashboard
        self._sent = SentTasks(self._directory)
        jobs = Jobs(profile, self._directory.logs, "worker")
        tested = [backlog.spec for backlog in backlogs.values() if signals.deadline]
        self._pool = Pool(jobs, progress.warn, tested)
        self._scheduler: DaskScheduler | None = None
        self._stack, self._wake, self._round = ExitStack(), threading.Event(), 0
        self._causes: dict[str, str] = {}

    def __enter__(self) -> "Executor":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        with self._stack:
            if kind is Superseded:
                return
            try:
                self._sent.withdraw()
                if kind is not HandOver:
                    self._halt_runs()
            finally:
                if kind is HandOver:
                    self._pool.release(self._pool.idle(self._busy()))
                else:
                    self._pool.close()
            with suppress(OSError):
                self._sent.ended(self._job_state)
                self._collector.absorb()

    def run(self, batch: Mapping[str, Sequence[int]], round_: int) -> None:
        """Returns when each of these rows, by group, has ended and is in the store."""
        self._round = round_
        for name, backlog in self._backlogs.items():
            out = (key for ticket in self._sent.tickets(name) for key in ticket.keys)
            backlog.begin(batch.get(name, ()), {backlog.group.rows[key] for key in out})
        self._record(self._collector.held())
        backlogs = [backlog for backlog in self._backlogs.values() if backlog.total]
        while True:
            self._wake.clear()
            self._signals.check()
            self._pool.refresh(self._scheduler)
            self._receive()
            self._progress.runs(round_, [backlog.count for backlog in backlogs])
            if not any(backlog.open for backlog in backlogs):
                break
            self._dispatch(backlogs)
            self._collector.flush_if_due()
            starting = any(
                worker.spec and not worker.address for worker in self._pool.workers.values()
            )
            self._wake.wait(0.2 if starting and self._profile.scheduler == "local" else 1)
        self._collector.flush(last=True)

    def _receive(self) -> None:
        over, listing = self._sent.ended(self._job_state)
        self._record(self._collector.collect(listing))
        for sent in over:
            _raise(sent.error)
            if sent.silent and (frozen := self._pool.workers.get(sent.ticket.job or "")):
                self._progress.warn(f"Job {frozen.job.id} shows no life, and is replaced.")
                self._pool.release([frozen])
            if backlog := self._backlogs.get(sent.ticket.group):
                self._requeue(backlog, sent)
        for backlog in self._backlogs.values():
            self._give_up_on(backlog)

    def _record(self, results: Sequence[Result]) -> None:
        for result in results:
            if backlog := self._backlogs.get(result.group):
                for outcome in result.outcomes:
                    backlog.record(outcome)
                    if result.interruption:
                        self._causes[outcome.key] = result.interruption
                    elif outcome.status in (Status.FAILED, Status.TIMED_OUT):
                        self._progress.failure(self._describe(backlog, outcome))

    def _requeue(self, backlog: Backlog, sent: SentTask) -> None:
        """Put back what the task left unfinished, unless it plainly can never finish."""
        rows = [row for key in sent.ticket.keys if (row := backlog.group.rows[key]) in backlog.open]
        for index, row in enumerate(rows):
            before = backlog.before(row)
            cause = self._causes.pop(before.key, "its worker died" * (sent.died and not index))
            if not cause:
                continue
            backlog.interruptions[row] += 1
            expired = time.time() > sent.ticket.deadline - 5 and not backlog.checkpoints
            if expired:
                backlog.outgrown.add(row)
            if expired and sent.ticket.fresh:
                message = (
                    f"it does not fit in a walltime of {clock(backlog.spec.walltime)}, and cannot"
                    " checkpoint. Give it a longer walltime in the profile"
                )
                self._condemn(backlog, replace(before, status=Status.TIMED_OUT, message=message))
            elif backlog.interruptions[row] >= _MOST_INTERRUPTIONS * (
                20 if backlog.checkpoints else 1
            ):
                message = (
                    f"it was interrupted {backlog.interruptions[row]} times, lastly because"
                    f" {cause}. Does it need more memory?"
                )
                self._condemn(backlog, replace(before, status=Status.FAILED, message=message))
        backlog.put_back(rows)

    def _condemn(self, backlog: Backlog, outcome: Outcome) -> None:
        result = Result(backlog.name, [outcome])
        self._collector.add(result)
        self._record([result])
        if outcome.status == Status.TIMED_OUT and not backlog.proven:
            raise RunsFailed(self._describe(backlog, outcome))

    def _give_up_on(self, backlog: Backlog) -> None:
        if outcome := backlog.hopeless():
            raise RunsFailed(
                f"The first runs of {backlog.model.label} have all failed, so the campaign has"
                f" stopped. Mend the cause and run it again.\n{self._describe(backlog, outcome)}"
            )

    def _describe(self, backlog: Backlog, outcome: Outcome) -> str:
        folder = self._directory.run(backlog.name, outcome.key)
        lines = f"{backlog.model.label} run {outcome.key} failed: {outcome.message}".splitlines()
        return "\n  ".join(lines + [f"Its files are in {folder}"] * folder.exists())

    def _dispatch(self, backlogs: Sequence[Backlog]) -> None:
        if self._client is not None:
            threads = sum(self._client.nthreads().values())
            for backlog in backlogs:  # A surplus lets an adaptive cluster see that it should grow.
                out = len(self._sent.tickets(backlog.name))
                for _ in range(min(backlog.demand, 2 * threads + 16 - out)):
                    if backlog.waiting:
                        self._send(backlog, None, max(threads, 1))
            return
        if self._scheduler is None and any(backlog.waiting for backlog in backlogs):
            self._start_scheduler()
        busy = self._busy()
        for ahead in (1, 2):  # A second task in hand hides the round trip between quick ones.
            for backlog in sorted(backlogs, key=lambda backlog: backlog.proven):
                workers = self._pool.ready(backlog.spec)
                for worker in workers if ahead == 1 or backlog.quick else ():
                    self._fill(backlog, worker, busy, ahead, len(workers))
        tasks = Counter[JobSpec]()
        for backlog in backlogs:
            tasks[backlog.spec] += backlog.demand
        for name, count in busy.items():
            if name in self._pool.workers and (spec := self._pool.workers[name].spec):
                tasks[spec] += min(count, spec.slots)
        self._pool.resize(self._scheduler, tasks, busy)

    def _fill(
        self, backlog: Backlog, worker: WorkerJob, busy: Counter[str], ahead: int, workers: int
    ) -> None:
        name, slots = worker.job.name, backlog.spec.slots
        if ahead > 1 and any(
            t.job == name and not self._backlogs[t.group].quick for t in self._sent.tickets()
        ):
            return
        while backlog.waiting and busy[name] < ahead * slots:
            if worker.left < backlog.needs() and not worker.fresh:
                if not busy[name]:
                    self._pool.release([worker])
                return
            self._send(backlog, worker, workers * slots)
            busy[name] += 1
        worker.used = worker.used or busy[name] > 0

    def _send(self, backlog: Backlog, worker: WorkerJob | None, slots: int) -> None:
        rows = backlog.take(slots)
        before = [backlog.before(row) for row in rows]
        ticket = inbox.Ticket(backlog.name, [outcome.key for outcome in before], None)
        if worker:
            ticket = replace(
                ticket, job=worker.job.name, deadline=worker.deadline, fresh=worker.fresh
            )
        task = Task(
            inbox.issue(self._directory, ticket),
            Directory(self._directory.root),
            backlog.name,
            backlog.solver,
            backlog.inputs(rows),
            before,
            backlog.wanted,
            backlog.site,
        )
        client = self._scheduler.client if self._scheduler else self._client
        key = (f"{backlog.model.label} round {self._round}", task.id)
        future = client.submit(
            run_task, task, key=key, workers=[worker.address] if worker else None
        )
        future.add_done_callback(lambda _: self._wake.set())
        self._sent.out[task.id] = SentTask(ticket, future)

    def _start_scheduler(self) -> None:
        from campaign.monitor.dashboard import page
        from cluster_profiles import dask_scheduler

        directory, warn = self._directory, self._progress.warn
        started = dask_scheduler.start(
            self._profile, directory.driver, directory, page(Directory(directory.root)), warn
        )
        self._scheduler = self._stack.enter_context(started)
        self._on_dashboard(self._scheduler.dashboard)

    def _busy(self) -> Counter[str]:
        return Counter(ticket.job for ticket in self._sent.tickets() if ticket.job)

    def _job_state(self, name: str) -> JobState:
        if name in self._pool.gone:
            return "ended"
        worker = self._pool.workers.get(name)
        return "connected" if worker and worker.address else "detached"

    def _halt_runs(self) -> None:
        """Ask each run in progress to stop, and wait for checkpoints. Ctrl-C skips the wait."""
        if not self._sent.out:
            return
        groups = {ticket.group for ticket in self._sent.tickets()}
        saving = any(
            backlog.checkpoints for name, backlog in self._backlogs.items() if name in groups
        )
        if saving:
            self._progress.say("Waiting for the runs in progress to save checkpoints.")
        end = time.monotonic() + (_CHECKPOINT_WAIT if saving else 10 if self._client else 0)
        received = self._signals.received
        with suppress(OSError):
            self._directory.write(self._directory.stop, b"", sync=False)
            while self._sent.out and time.monotonic() < end and received == self._signals.received:
                self._pool.refresh(self._scheduler)
                self._sent.ended(self._job_state)
                time.sleep(0.2)


def _raise(error: BaseException | None) -> None:
    if isinstance(error, OSError | StoreError):
        raise error
    if error:
        raise CampaignError(
            f"a worker could not run its task: {error!r}. Do the workers have the same"
            " fire-campaign and plug-ins as the driver?"
        )
