"""What a Dask worker calls: make a task's runs, and save each before going on."""

import socket
import time
from dataclasses import replace

import numpy as np

from storage import files
from storage.inbox import Claim
from storage.results import Result
from storage.runs import Status
from workers.inputs.errors import InputError, SolverError
from workers.runtime import outputs
from workers.runtime.attempt import Attempt
from workers.runtime.task import LIFE, Task
from workers.solver import ClosedForm, External


def run_task(task: Task) -> None:
    if LIFE.killed.is_set() or LIFE.orphaned.is_set():
        return
    claim = Claim.take(task.directory, task.id)
    if claim is None:
        return
    with LIFE.holding(claim, task.lease):
        if isinstance(task.solver, ClosedForm):
            _evaluate(task, task.solver, claim, list(range(len(task.before))))
            return
        assert isinstance(task.solver, External)
        for index in range(len(task.before)):
            ending = LIFE.killed.is_set() or (index and LIFE.orphaned.is_set())
            if ending or files.exists(task.directory.stop):
                return
            Attempt(task, task.solver, index, claim).make()


def _evaluate(task: Task, solver: ClosedForm, claim: Claim, rows: list[int]) -> None:
    """All at once. If that raises, halve the runs until those at fault are alone."""
    started, cpu = time.monotonic(), time.thread_time()
    data, notes, version = {}, [""], ""
    try:
        dataset = solver.evaluate({name: x[rows] for name, x in task.x.items()}, len(rows))
        data, notes = outputs.stored(dataset, task.x), outputs.warnings_of(dataset, len(rows))
        version = str(dataset.attrs.get("solver_version", ""))
        blanks = outputs.undefined(data, len(rows))
        told = outputs.texts(dataset, "message", len(rows))
        causes = [
            cause or (name and _why(task, row, name))
            for row, cause, name in zip(rows, told, blanks, strict=True)
        ]
    except (Exception, SystemExit) as error:  # A user's model can raise anything.
        if len(rows) > 1:
            for half in np.array_split(rows, 2):
                _evaluate(task, solver, claim, half.tolist())
            return
        causes = [str(error) if isinstance(error, InputError | SolverError) else repr(error)]
    wall, cpu = (time.monotonic() - started) / len(rows), (time.thread_time() - cpu) / len(rows)
    host = socket.gethostname()
    outcomes = [
        replace(
            task.before[row],
            status=Status.FAILED if cause else Status.DONE,
            message=cause or note,
            attempts=1,
            cpu_time=cpu,
            wall_time=wall,
            solver_version=version,
            host=host,
        )
        for row, cause, note in zip(rows, causes, notes, strict=True)
    ]
    claim.deliver(Result(task.group, outcomes, data))


def _why(task: Task, row: int, output: str) -> str:
    try:
        task.solver.verify(task.point(row))
    except InputError as error:
        return str(error)
    return f"{output} is not a number at these inputs"
