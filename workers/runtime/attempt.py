"""One start of an external program, from its input files to its saved result."""

import errno
import os
import shutil
import signal
import tempfile
import threading
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import xarray as xr

from storage.inbox import Claim
from storage.results import Data, Result
from storage.runs import Status
from workers.inputs.errors import InputError, Interrupted, SolverError, WillRepeat
from workers.process import Process
from workers.runtime import outputs
from workers.runtime.task import LIFE, Task
from workers.solver import External, Run

FULL = (errno.ENOSPC, errno.EDQUOT)
_FROM_OUTSIDE = (signal.SIGTERM, signal.SIGKILL, signal.SIGINT, signal.SIGHUP)
_SUCCEEDED = ".exited-0"
_FAILURE = "failure.txt"
_OUT_OF_TIME = "it timed out"


class _TimedOut(SolverError):
    pass


class _TooSlow(_TimedOut, WillRepeat):
    """It timed out at work, not while it waited for something, so it would do so again."""


class _Killed(SolverError):
    """The program died of a signal while its job lives on, perhaps for want of memory."""


class Attempt:
    def __init__(
        self, task: Task, solver: External, index: int, claim: Claim, lost: threading.Event
    ) -> None:
        self.task, self.solver, self.claim, self.lost = task, solver, claim, lost
        self.before = self.outcome = task.before[index]
        self.home = task.directory.run(task.group, self.before.key)
        wanted = task.wanted.thresholds, task.wanted.outputs
        self.run = Run(task.point(index), self.home, self.before.key, *wanted)
        self.started = time.monotonic()

    def make(self) -> None:
        data: dict[str, Data] = {}
        interruption, retries = "", self.solver.retries
        try:
            data = self._make_unless_ended()
            status, message = Status.DONE, self.outcome.message
        except Interrupted as error:
            status, message, interruption = Status.WAITING, "", str(error) or "it was stopped"
        except Exception as error:  # A plug-in can raise anything.
            if isinstance(error, OSError) and error.errno in FULL:
                raise
            _require_room(self.run.folder, probe=True)
            killed = isinstance(error, _Killed)
            retries = 0 if isinstance(error, InputError | WillRepeat) else retries + 2 * killed
            status = Status.TIMED_OUT if isinstance(error, _TimedOut) else Status.FAILED
            message = str(error) if isinstance(error, InputError | SolverError) else repr(error)
            (self.run.folder / _SUCCEEDED).unlink(missing_ok=True)
            if not (killed and self.before.attempts < retries):  # Its checkpoint is still good.
                with suppress(OSError):
                    (self.run.folder / _FAILURE).write_text(f"{message}\n")
        if self.lost.is_set() and status != Status.DONE:
            return
        failed = status not in (Status.DONE, Status.WAITING)
        again = failed and self.before.attempts < retries
        outcome = replace(
            self.outcome,
            status=Status.WAITING if again else status,
            message=message[:4000],
            attempts=self.before.attempts + (not interruption),
            wall_time=0.0 if again else self._elapsed(),
        )
        keep = failed or self.solver.keep == "all" or bool(interruption and self.solver.checkpoints)
        if keep and self.run.folder != self.home:
            shutil.rmtree(self.home, ignore_errors=True)
            self.home.parent.mkdir(parents=True, exist_ok=True)
            shutil.move(self.run.folder, self.home)
        self.claim.deliver(Result(self.task.group, [outcome], data, interruption))
        if not keep:
            shutil.rmtree(self.run.folder, ignore_errors=True)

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
                raise Interrupted(self._reason()) from None
            raise

    def _make(self) -> dict[str, Data]:
        if self._may_have_finished():  # Its worker died before saving.
            with suppress(SolverError, Interrupted):
                return self._stored(self.solver.read(self.run))
            (self.home / _SUCCEEDED).unlink(missing_ok=True)
        self._prepare_folder()
        self.solver.verify(self.run.x)
        self.solver.write(self.run)
        try:
            return self._run_and_read()
        except (_TimedOut, WillRepeat) as error:
            _require_room(self.run.folder)
            return self._rescue(error)

    def _may_have_finished(self) -> bool:
        unjudged = self.home.is_dir() and not (self.home / _FAILURE).exists()
        return (self.home / _SUCCEEDED).exists() or (unjudged and self.solver.proves_completion)

    def _run_and_read(self) -> dict[str, Data]:
        status = self._execute()
        _require_room(self.run.folder)
        self.solver.supervise(self.run)
        if status == 0 and not LIFE.killed.is_set():  # Some programs exit 0 when told to end.
            (self.run.folder / _SUCCEEDED).touch()
            try:
                return self._stored(self.solver.read(self.run))
            except Interrupted:
                (self.run.folder / _SUCCEEDED).unlink()
                raise
        signalled = -status in _FROM_OUTSIDE or status - 128 in _FROM_OUTSIDE
        failure: type[SolverError] = _Killed if signalled else SolverError
        lines = [f"the program {_ending(status)}"]
        try:
            dataset = self.solver.read(self.run)
            if self.solver.proves_completion:
                return self._stored(dataset, f"the run is complete, although {lines[0]}")
        except SolverError as error:  # The solver's own account.
            lines = [f"{error}", f"({lines[0]})"]
            failure = WillRepeat if isinstance(error, WillRepeat) else failure
        except Exception as error:  # A plug-in can raise anything.
            if isinstance(error, Interrupted) and self.solver.proves_completion:
                raise
        printed = _tail(self.run.folder / "stderr.txt") or _tail(self.run.folder / "stdout.txt")
        raise failure("\n".join([*lines, *(line for line in printed if line not in lines[0])]))

    def _rescue(self, error: SolverError) -> dict[str, Data]:
        """The output of a run that timed out or broke down, if it is enough."""
        timed_out, cause = isinstance(error, _TimedOut), str(error).partition("\n")[0]
        if timed_out and self.solver.proves_completion:  # A launcher can hang after the end.
            with suppress(SolverError, Interrupted):
                dataset = self.solver.read(self.run)
                return self._stored(dataset, f"the run is complete, although {cause}")
        if (rows := self.solver.salvage(self.run)) is None:
            raise error
        reached = f"{rows['time'].values[-1]:.4g} s"
        if self.task.wanted.is_decided_by(rows, self.run.x):
            note = f"it counts as ended early at {reached}, which decides every response: {cause}"
            return self._stored(rows.assign(ended_early=1.0), note)
        if timed_out:
            goes_on = " to go on from its checkpoint" * self.solver.checkpoints
            raise _TooSlow(f"{error}, and it reached {reached}. Raise timeout{goes_on}") from None
        raise error

    def _prepare_folder(self) -> None:
        """A checkpoint outlives an interruption and a timeout, but not a failure."""
        failure = self.home / _FAILURE
        failed = failure.exists() and not failure.read_bytes().startswith(_OUT_OF_TIME.encode())
        if failed or not self.solver.checkpoints:
            shutil.rmtree(self.home, ignore_errors=True)
        failure.unlink(missing_ok=True)
        scratch = self.task.site.scratch
        if scratch and not self.solver.checkpoints and self.solver.ranks == 1:
            place = Path(os.path.expandvars(scratch)).expanduser()
            place.mkdir(parents=True, exist_ok=True)
            self.run = replace(self.run, folder=Path(tempfile.mkdtemp(self.run.key, dir=place)))
        else:
            self.home.mkdir(parents=True, exist_ok=True)

    def _execute(self) -> int:
        launcher = self.task.site.launcher if self.solver.ranks > 1 else ()
        command = [*launcher, *self.solver.command(self.run)]
        environment = os.environ | {"OMP_NUM_THREADS": str(self.solver.threads)}
        try:
            process = Process(command, self.run.folder, environment)
        except OSError as error:
            if error.errno in FULL:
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
        asked, next_look, next_show = False, 0.0, 2.0
        while not process.wait(0.25):
            age = time.monotonic() - self.started
            if reason := self._reason():
                raise Interrupted(reason)
            if self.solver.timeout and self._elapsed() > self.solver.timeout:
                raise _TimedOut(f"{_OUT_OF_TIME}: its limit is {self.solver.timeout:g} s")
            if age >= next_look and not asked:
                self.solver.supervise(self.run)
                next_look, stop = age + min(age / 10, 5), self.task.directory.stop.exists()
                if stop and not self.solver.checkpoints:
                    raise Interrupted("the campaign was stopped")
                if asked := self.solver.checkpoints and (stop or LIFE.left() < LIFE.margin):
                    self.solver.checkpoint(self.run)
            if age >= next_show:
                next_show = age + min(2 + age / 20, 60)
                self._show()

    def _reason(self) -> str:
        if LIFE.killed.is_set():
            return "its job was ended"
        return "the driver gave it up" if self.lost.is_set() else ""

    def _show(self) -> None:
        with suppress(Exception):  # A half-written file must not end the run.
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


def _require_room(folder: Path, probe: bool = False) -> None:
    """On a full disk no failure or output can be believed. Only a write shows a quota."""
    if not folder.is_dir():
        return
    if shutil.disk_usage(folder).free < 65536:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(folder))
    if probe:
        with tempfile.TemporaryFile(dir=folder) as file:
            file.write(bytes(65536))
            file.flush()
            os.fsync(file.fileno())
