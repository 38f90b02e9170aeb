"""Send each waiting run to a worker that has time for it, until all have ended."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from campaign.execution.collector import Collector
from campaign.execution.flights import Flight, Flights
from campaign.execution.lane import Lane
from campaign.execution.signals import HandOver, RunsFailed, Signals
from campaign.progress import Progress
from cluster_profiles.jobs import Jobs
from cluster_profiles.pool import Pool, Seat
from cluster_profiles.profile import JobSpec, Profile
from cluster_profiles.scripts import clock
from storage import inbox
from storage.results import Outcome, Result
from storage.runs import Status
from workers.runner import run_task
from workers.task import Task

if TYPE_CHECKING:
    from cluster_profiles.hub import Hub

_MOST_INTERRUPTIONS = 10
_CHECKPOINT_WAIT = 900.0


class Executor:
    def __init__(
        self,
        lanes: Mapping[str, Lane],
        collector: Collector,
        signals: Signals,
        profile: Profile,
        progress: Progress,
        client: Any = None,
        on_dashboard: Callable[[str | None], None] = lambda address: None,
    ) -> None:
        """With a user's own `client`, no scheduler or job is started."""
        self._lanes, self._collector, self._signals = lanes, collector, signals
        self._profile, self._progress, self._client = profile, progress, client
        self._directory, self._on_dashboard = signals.directory, on_dashboard
        self._flights = Flights(self._directory)
        jobs = Jobs(profile, self._directory.logs, "worker")
        tested = [lane.spec for lane in lanes.values() if signals.deadline]
        self._pool = Pool(jobs, progress.warn, tested)
        self._hub: Hub | None = None
        self._stack, self._wake, self._round = ExitStack(), threading.Event(), 0
        self._causes: dict[str, str] = {}

    def __enter__(self) -> "Executor":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        with self._stack:
            try:
                self._flights.withdraw()
                if kind is not HandOver:
                    self._halt_runs()
            finally:
                if kind is HandOver:
                    self._pool.release(self._pool.idle(self._busy()))
                else:
                    self._pool.release(list(self._pool.seats.values()), wait=30)
            with suppress(OSError):
                self._flights.land(self._job_state)
                self._collector.absorb(self._directory)

    def run(self, batch: Mapping[str, Sequence[int]], round_: int) -> None:
        """Returns when each of these rows, by group, has ended and is in the store."""
        self._round = round_
        for name, lane in self._lanes.items():
            out = (key for ticket in self._flights.tickets(name) for key in ticket.keys)
            lane.begin(batch.get(name, ()), {lane.group.rows[key] for key in out})
        self._record(self._collector.held())
        lanes = [lane for lane in self._lanes.values() if lane.total]
        while True:
            self._wake.clear()
            self._signals.check()
            self._pool.refresh(self._hub)
            self._receive()
            self._progress.runs(round_, lanes)
            if not any(lane.open for lane in lanes):
                break
            self._dispatch(lanes)
            self._collector.flush_if_due()
            starting = any(seat.spec and not seat.address for seat in self._pool.seats.values())
            self._wake.wait(0.2 if starting and self._profile.scheduler == "local" else 1)
        self._collector.flush(last=True)

    def _receive(self) -> None:
        over, listing = self._flights.land(self._job_state)
        self._record(self._collector.collect(listing))
        for flight in over:
            if lane := self._lanes.get(flight.ticket.group):
                self._requeue(lane, flight)
        for lane in self._lanes.values():
            self._give_up_on(lane)

    def _record(self, results: Sequence[Result]) -> None:
        for result in results:
            if lane := self._lanes.get(result.group):
                for outcome in result.outcomes:
                    lane.record(outcome)
                    if result.interruption:
                        self._causes[outcome.key] = result.interruption
                    elif outcome.status in (Status.FAILED, Status.TIMED_OUT):
                        self._progress.failure(self._describe(lane, outcome))

    def _requeue(self, lane: Lane, flight: Flight) -> None:
        """Put back what the task left unfinished, unless it plainly can never finish."""
        rows = [row for key in flight.ticket.keys if (row := lane.group.rows[key]) in lane.open]
        for index, row in enumerate(rows):
            before = lane.before(row)
            cause = self._causes.pop(before.key, "its worker died" * (flight.died and not index))
            if not cause:
                continue
            lane.interruptions[row] += 1
            expired = time.time() > flight.ticket.deadline - 5 and not lane.checkpoints
            if expired:
                lane.outgrown.add(row)
            if expired and flight.ticket.fresh:
                message = (
                    f"it does not fit in a walltime of {clock(lane.spec.walltime)}, and cannot"
                    " checkpoint. Give it a longer walltime in the profile"
                )
                self._condemn(lane, replace(before, status=Status.TIMED_OUT, message=message))
            elif lane.interruptions[row] >= _MOST_INTERRUPTIONS * (20 if lane.checkpoints else 1):
                message = (
                    f"it was interrupted {lane.interruptions[row]} times, lastly because {cause}."
                    " Does it need more memory?"
                )
                self._condemn(lane, replace(before, status=Status.FAILED, message=message))
        lane.put_back(rows)

    def _condemn(self, lane: Lane, outcome: Outcome) -> None:
        result = Result(lane.name, [outcome])
        self._collector.add(result)
        self._record([result])
        if outcome.status == Status.TIMED_OUT and not lane.proven:
            raise RunsFailed(self._describe(lane, outcome))

    def _give_up_on(self, lane: Lane) -> None:
        if outcome := lane.hopeless():
            raise RunsFailed(
                f"The first runs of {lane.model.label} have all failed, so the campaign has"
                f" stopped. Mend the cause and run it again.\n{self._describe(lane, outcome)}"
            )

    def _describe(self, lane: Lane, outcome: Outcome) -> str:
        folder = self._directory.run(lane.name, outcome.key)
        lines = f"{lane.model.label} run {outcome.key} failed: {outcome.message}".splitlines()
        return "\n  ".join(lines + [f"Its files are in {folder}"] * folder.exists())

    def _dispatch(self, lanes: Sequence[Lane]) -> None:
        if self._client is not None:
            threads = sum(self._client.nthreads().values())
            for lane in lanes:  # A surplus lets an adaptive cluster see that it should grow.
                out = len(self._flights.tickets(lane.name))
                for _ in range(min(lane.demand, 2 * threads + 16 - out)):
                    if lane.waiting:
                        self._send(lane, None, max(threads, 1))
            return
        if self._hub is None and any(lane.waiting for lane in lanes):
            self._start_hub()
        busy = self._busy()
        for ahead in (1, 2):  # A second task in hand hides the round trip between quick ones.
            for lane in sorted(lanes, key=lambda lane: lane.proven):
                seats = self._pool.ready(lane.spec)
                for seat in seats if ahead == 1 or lane.quick else ():
                    self._fill(lane, seat, busy, ahead, len(seats))
        tasks = Counter[JobSpec]()
        for lane in lanes:
            tasks[lane.spec] += lane.demand
        for name, count in busy.items():
            if name in self._pool.seats and (spec := self._pool.seats[name].spec):
                tasks[spec] += min(count, spec.slots)
        self._pool.resize(self._hub, tasks, busy)

    def _fill(self, lane: Lane, seat: Seat, busy: Counter[str], ahead: int, seats: int) -> None:
        name, slots = seat.job.name, lane.spec.slots
        if ahead > 1 and any(
            t.job == name and not self._lanes[t.group].quick for t in self._flights.tickets()
        ):
            return
        while lane.waiting and busy[name] < ahead * slots:
            if seat.left < lane.needs() and not seat.fresh:
                if not busy[name]:
                    self._pool.release([seat])
                return
            self._send(lane, seat, seats * slots)
            busy[name] += 1
        seat.used = seat.used or busy[name] > 0

    def _send(self, lane: Lane, seat: Seat | None, workers: int) -> None:
        rows = lane.take(workers)
        before = [lane.before(row) for row in rows]
        ticket = inbox.Ticket(lane.name, [outcome.key for outcome in before], None)
        if seat:
            ticket = replace(ticket, job=seat.job.name, deadline=seat.deadline, fresh=seat.fresh)
        task = Task(
            inbox.issue(self._directory, ticket),
            self._directory,
            lane.name,
            lane.solver,
            lane.inputs(rows),
            before,
            lane.thresholds,
            lane.site,
        )
        client = self._hub.client if self._hub else self._client
        key = (f"{lane.model.label} round {self._round}", task.id)
        future = client.submit(run_task, task, key=key, workers=[seat.address] if seat else None)
        future.add_done_callback(lambda _: self._wake.set())
        self._flights.out[task.id] = Flight(ticket, future)

    def _start_hub(self) -> None:
        from campaign.dashboard import page
        from cluster_profiles import hub

        started = hub.start(self._profile, self._directory.driver, page(self._directory))
        self._hub = self._stack.enter_context(started)
        self._on_dashboard(self._hub.dashboard)

    def _busy(self) -> Counter[str]:
        return Counter(ticket.job for ticket in self._flights.tickets() if ticket.job)

    def _job_state(self, name: str) -> str:
        if name in self._pool.gone:
            return "ended"
        seat = self._pool.seats.get(name)
        return "connected" if seat and seat.address else "detached"

    def _halt_runs(self) -> None:
        """Ask each run in progress to stop, and wait for checkpoints. Ctrl-C skips the wait."""
        if not self._flights.out:
            return
        groups = {ticket.group for ticket in self._flights.tickets()}
        saving = any(lane.checkpoints for name, lane in self._lanes.items() if name in groups)
        if saving:
            self._progress.say("Waiting for the runs in progress to save checkpoints.")
        end = time.monotonic() + (_CHECKPOINT_WAIT if saving else 10 if self._client else 0)
        received = self._signals.received
        with suppress(OSError):
            self._directory.stop.touch()
            while (
                self._flights.out and time.monotonic() < end and received == self._signals.received
            ):
                self._pool.refresh(self._hub)
                self._flights.land(self._job_state)
                time.sleep(0.2)
