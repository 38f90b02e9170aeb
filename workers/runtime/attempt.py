"""One start of an external program, from its input files to its saved result."""

import os
import signal
import socket
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import xarray as xr

from storage import files
from storage.fence import Superseded
from storage.files import FULL, StoreError, patiently
from storage.inbox import Claim
from storage.results import Data, Result
from storage.runs import Status
from workers.inputs.errors import InputError, Interrupted, SolverError, WillRepeat
from workers.process import Process
from workers.runtime import outputs
from workers.runtime.task import LIFE, Task
from workers.runtime.workspace import FAILURE, SUCCEEDED, Workspace
from workers.solver import External, Run

_FROM_OUTSIDE = (signal.SIGTERM, signal.SIGKILL, signal.SIGINT, signal.SIGHUP)
_OUT_OF_TIME = "it timed out"
_JOB_ENDED = "its job was ended"
_ASLEEP = 10.0
"""A wait that overruns by so many seconds shows that the job was suspended."""


class _TimedOut(SolverError):
    pass


class _TooSlow(_TimedOut, WillRepeat):
    """It timed out at work, not while it waited for something, so it would do so again."""


class _Killed(SolverError):
    """The program died of a signal while its job lives on, perhaps for want of memory."""


class Attempt:
    def __init__(self, task: Task, solver: External, index: int, claim: Claim) -> None:
        self.task, self.solver, self.claim = task, solver, claim
        self.before = task.before[index]
        self.outcome = replace(self.before, host=socket.gethostname())
        self.space = Workspace(claim, task.group, self.before.key)
        wanted = task.wanted.thresholds, task.wanted.outputs
        self.run = Run(task.point(index), self.space.folder, self.before.key, *wanted)
        self.started = time.monotonic()
        self.asked = False
        """Whether the program has been asked to stop at a checkpoint."""

    def make(self) -> None:
        try:
            result, failure = self._judged()
            interrupted = bool(result.interruption and self.solver.checkpoints)
            went_wrong = result.outcomes[0].status != Status.DONE and not result.interruption
            if keep := went_wrong or interrupted or self.solver.keep == "all":
                self.space.keep(failure)
            self.claim.deliver(result)
            if not keep:
                self.space.drop()
        except Superseded:
            self.space.abandon()
            raise
        finally:
            self.space.leave_scratch()

    def _judged(self) -> tuple[Result, str]:
        """The result, and the failure to note beside the run's files."""
        data: dict[str, Data] = {}
        interruption, failure, retries = "", "", self.solver.retries
        try:
            data = self._make_wherever_there_is_room()
            status, message = Status.DONE, self.outcome.message
        except Interrupted as error:
            status, message, interruption = Status.WAITING, "", str(error) or "it was stopped"
        except Exception as error:  # A plug-in can raise anything.
            if isinstance(error, StoreError) or _is_full(error):
                raise
            killed = isinstance(error, _Killed)
            retries = 0 if isinstance(error, InputError | WillRepeat) else retries + 2 * killed
            status = Status.TIMED_OUT if isinstance(error, _TimedOut) else Status.FAILED
            message = str(error) if isinstance(error, InputError | SolverError) else repr(error)
            self.claim.fence.check()
            patiently((self.run.folder / SUCCEEDED).unlink, missing_ok=True)
            if not (killed and self.before.attempts < retries):  # Its checkpoint is still good.
                failure = message
        again = status not in (Status.DONE, Status.WAITING) and self.before.attempts < retries
        outcome = replace(
            self.outcome,
            status=Status.WAITING if again else status,
            message=message[:4000],
            attempts=self.before.attempts + (not interruption),
            wall_time=0.0 if again else self._elapsed(),
        )
        return Result(self.task.group, [outcome], data, interruption, LIFE.scratch_trouble), failure

    def _make_wherever_there_is_room(self) -> dict[str, Data]:
        """A node's full scratch is not the campaign's disk, which then takes its place."""
        try:
            try:
                return self._make_unless_ended()
            except Exception:
                patiently(self.space.require_room, probe=True)
                raise
        except OSError as error:
            if not (self.space.on_scratch and _is_full(error)):
                raise
            self._give_up_scratch(error)
        self.space.leave_scratch()
        self.run, self.started = replace(self.run, folder=self.space.folder), time.monotonic()
        return self._make_wherever_there_is_room()

    def _give_up_scratch(self, error: OSError) -> None:
        LIFE.scratch_trouble = (
            f"scratch: {self.task.site.scratch} cannot be used on {self.outcome.host}"
            f" ({error.strerror}), so runs there use the campaign's disk."
        )

    def _elapsed(self) -> float:
        """A run that goes on from a checkpoint has its earlier time too."""
        earlier = self.before.wall_time if self.solver.checkpoints else 0.0
        return earlier + time.monotonic() - self.started

    def _make_unless_ended(self) -> dict[str, Data]:
        """The scheduler's signal can reach a program before it reaches this worker."""
        try:
            return self._make()
        except SolverError as error:
            patience = 5 if isinstance(error, _Killed) else 1 if self._elapsed() > 5 else 0.1
            if LIFE.killed.wait(patience):
                raise Interrupted(_JOB_ENDED) from None
            raise

    def _make(self) -> dict[str, Data]:
        inherited = self.space.inherit(self.solver.checkpoints or self.solver.proves_completion)
        if inherited and self._may_have_finished():  # Its worker died before saving.
            with suppress(SolverError, Interrupted):
                return self._stored(self._read())
            patiently((self.run.folder / SUCCEEDED).unlink, missing_ok=True)
        patiently(self._prepare_folder, inherited)
        self.solver.verify(self.run.x)
        patiently(self.solver.write, self.run)
        try:
            return self._run_and_read()
        except (_TimedOut, WillRepeat) as error:
            patiently(self.space.require_room)
            return self._rescue(error)

    def _may_have_finished(self) -> bool:
        proof = self.solver.proves_completion and not files.exists(self.run.folder / FAILURE)
        return proof or files.exists(self.run.folder / SUCCEEDED)

    def _read(self) -> xr.Dataset:
        return patiently(self.solver.read, self.run)

    def _run_and_read(self) -> dict[str, Data]:
        status = self._execute()
        self.claim.fence.check()
        patiently(self.space.require_room)
        patiently(self.solver.supervise, self.run)
        if status == 0 and not LIFE.killed.is_set():  # Some programs exit 0 when told to end.
            patiently((self.run.folder / SUCCEEDED).touch)
            return self._stored(self._read())
        signalled = -status in _FROM_OUTSIDE or status - 128 in _FROM_OUTSIDE
        failure: type[SolverError] = _Killed if signalled else SolverError
        lines = [f"the program {_ending(status)}"]
        try:
            dataset = self._read()
            if self.solver.proves_completion:
                return self._stored(dataset, f"the run is complete, although {lines[0]}")
        except SolverError as error:  # The solver's own account.
            lines = [f"{error}", f"({lines[0]})"]
            failure = WillRepeat if isinstance(error, WillRepeat) else failure
        except Exception as error:  # A plug-in can raise anything.
            if isinstance(error, Interrupted) and self.asked and self.solver.proves_completion:
                raise  # Unasked, that would be the stop of an earlier start.
        printed = _tail(self.run.folder / "stderr.txt") or _tail(self.run.folder / "stdout.txt")
        raise failure("\n".join([*lines, *(line for line in printed if line not in lines[0])]))

    def _rescue(self, error: SolverError) -> dict[str, Data]:
        """The output of a run that timed out or broke down, if it is enough."""
        timed_out, cause = isinstance(error, _TimedOut), str(error).partition("\n")[0]
        if timed_out and self.solver.proves_completion:  # A launcher can hang after the end.
            with suppress(SolverError, Interrupted):
                dataset = self._read()
                return self._stored(dataset, f"the run is complete, although {cause}")
        if (rows := patiently(self.solver.salvage, self.run)) is None:
            raise error
        reached = f"{rows['time'].values[-1]:.4g} s"
        if self.task.wanted.is_decided_by(rows, self.run.x):
            note = f"it counts as ended early at {reached}, which decides every response: {cause}"
            return self._stored(rows.assign(ended_early=1.0), note)
        if timed_out:
            goes_on = " to go on from its checkpoint" * self.solver.checkpoints
            raise _TooSlow(f"{error}, and it reached {reached}. Raise timeout{goes_on}") from None
        raise error

    def _prepare_folder(self, inherited: bool) -> None:
        """A checkpoint outlives an interruption and a timeout, but not a failure."""
        failure = self.run.folder / FAILURE
        failed = failure.exists() and not failure.read_bytes().startswith(_OUT_OF_TIME.encode())
        if inherited and self.solver.checkpoints and not failed:
            failure.unlink(missing_ok=True)
            return
        self.space.begin_afresh()
        movable = not self.solver.checkpoints and self.solver.ranks == 1
        if self.task.site.scratch and movable and not LIFE.scratch_trouble:
            try:
                self.space.move_to(self.task.site.scratch)
            except OSError as error:
                self._give_up_scratch(error)
            self.run = replace(self.run, folder=self.space.folder)

    def _execute(self) -> int:
        launcher = self.task.site.launcher if self.solver.ranks > 1 else ()
        command = [*launcher, *patiently(self.solver.command, self.run)]
        environment = os.environ | {"OMP_NUM_THREADS": str(self.solver.threads)}
        if launcher:  # Else srun lets the other ranks wait for a dead one for ever.
            environment.setdefault("SLURM_KILL_BAD_EXIT", "1")
        self.claim.fence.check()
        try:
            process = patiently(Process, command, self.run.folder, environment)
        except OSError as error:
            if _is_full(error):
                raise
            raise SolverError(f"cannot start {command[0]}: {error.strerror}") from None
        try:
            with process:
                self._watch(process)
        finally:  # Ranks on other nodes are not this process's children.
            ranks = self.solver.ranks if launcher else 0
            used = max(process.cpu_time, (time.monotonic() - self.started) * ranks)
            self.outcome = replace(self.outcome, cpu_time=self.before.cpu_time + used)
        assert process.status is not None
        return process.status

    def _watch(self, process: Process) -> None:
        """Look at the shared disk less often as the run gets older."""
        next_look, next_show = 1.0, 2.0
        while not self._ends_now(process):
            age = time.monotonic() - self.started
            if LIFE.killed.is_set():
                raise Interrupted(_JOB_ENDED)
            if self.solver.timeout and self._elapsed() > self.solver.timeout:
                raise _TimedOut(f"{_OUT_OF_TIME}: its limit is {self.solver.timeout:g} s")
            if age >= next_look:
                next_look = age + min(age / 10, 5)
                self.claim.fence.check()
                self.asked = self.asked or patiently(self._ask_to_stop_if_due)
            if age >= next_show:
                next_show = age + min(2 + age / 20, 60)
                self._show()

    def _ends_now(self, process: Process) -> bool:
        before, ended = time.monotonic(), process.wait(0.5)
        if (slept := time.monotonic() - before) > _ASLEEP:  # That is not the run's time.
            self.started += slept
        return ended

    def _ask_to_stop_if_due(self) -> bool:
        self.solver.supervise(self.run)
        stop = self.task.directory.stop.exists()
        if stop and not self.solver.checkpoints:
            raise Interrupted("the campaign was stopped")
        if due := self.solver.checkpoints and (stop or LIFE.left() < LIFE.margin):
            self.solver.checkpoint(self.run)
        return due

    def _show(self) -> None:
        with suppress(Exception):  # A half-written file must not end the run.
            self.space.show_writing()
            if (dataset := self.solver.peek(self.run)) is not None:
                series = outputs.stored(dataset, self.run.x)
                self.claim.show(Result(self.task.group, [self.before], series))

    def _stored(self, dataset: xr.Dataset, warning: str = "") -> dict[str, Data]:
        version = str(dataset.attrs.get("solver_version", ""))
        notes = f"{warning}\n{outputs.warnings_of(dataset)[0]}".strip()
        self.outcome = replace(self.outcome, solver_version=version, message=notes)
        return outputs.stored(dataset, self.run.x)


def _ending(status: int) -> str:
    if status < 0:
        return f"was ended by signal {-status} ({signal.strsignal(-status)})"
    return f"exited with status {status}"


def _tail(path: Path) -> list[str]:
    with suppress(OSError), path.open("rb") as file:
        file.seek(max(path.stat().st_size - 1500, 0))
        lines = file.read().decode(errors="replace").splitlines()
        return [line.strip() for line in lines if line.strip()][-8:]
    return []


def _is_full(error: Exception) -> bool:
    return isinstance(error, OSError) and error.errno in FULL
