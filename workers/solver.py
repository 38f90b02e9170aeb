"""The solver protocol.

A solver is its typed settings. Its output is an `xarray.Dataset` whose variables carry `units`:

- a number has no dimension. `+inf` means "not by the run's end", which is a censored time;
- a series lies along `time`, in seconds, and a volume mean along `(volume, time)`;
- a slice lies along `(time, y, x)`, and is NaN at the times that have no frame.

The number `end_time` defaults to the last time. The number `ended_early` is 1 if the run was cut
short on purpose. The attributes `solver_version` and `warnings` (a list of sentences) are kept.
"""

from abc import abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Literal

import numpy as np
import xarray as xr
from pydantic import Field

from workers.inputs.bounds import Bounds
from workers.inputs.errors import at
from workers.inputs.settings import (
    Duration,
    File,
    Formula,
    Seconds,
    Settings,
    Template,
    Text,
    Values,
)

VALIDITY = "outside_validity"
"""A number that a solver may give: 1 where its inputs are outside the model's limits."""


@dataclass(frozen=True)
class Output:
    """One output that a solver promises."""

    kind: Literal["number", "series", "slice"]
    unit: str = ""


@dataclass(frozen=True)
class Threshold:
    """A level that a response waits for, on an output such as `head.fed` or `smoke`."""

    output: str
    level: float
    above: bool
    smoothing: float = 0.0


@dataclass(frozen=True)
class Run:
    """One run of an external program."""

    x: dict[str, float]
    """The value of each input."""
    folder: Path
    """Where its files go. The command runs there, into stdout.txt and stderr.txt."""
    key: str = "0"
    thresholds: tuple[Threshold, ...] = ()
    """All that the study asks of this run; empty if some response needs the whole of it."""
    outputs: frozenset[str] | None = None
    """Those that the study reads, if that is known."""

    @property
    def seed(self) -> int:
        """A seed for a stochastic solver, the same each time that this run is made."""
        return int(self.key[:8], 16) % 2**31


class Solver(Settings):
    """What all solvers share. Derive from `ClosedForm` or `External`."""

    incidental: ClassVar[frozenset[str]] = frozenset({"inline"})
    """Settings that do not decide a run's result, and so stay out of its key."""
    readings: ClassVar[frozenset[str]] = frozenset({"time_step"})
    """Settings that say only what is read of a run. After an edit, its folder is read again."""
    stochastic: ClassVar[bool] = False
    """Whether two runs with the same inputs differ by their seeds."""

    inline: bool = False
    """Evaluate a closed-form model exactly inside the sampler, with no tasks or surrogate."""
    time_step: Seconds | None = None
    """Seconds between stored values of a series. By default, the solver's own output interval."""

    @abstractmethod
    def outputs(self) -> dict[str, Output] | None:
        """Each output by name (`rset`, `head.fed`), or None if only a run can tell."""

    def output_unit(self, name: str) -> str:
        """As far as it is known before any run."""
        output = (self.outputs() or {}).get(name)
        return output.unit if output else ""

    def check(self, x: dict[str, float]) -> list[str]:
        """Before any run, at the median inputs: raise InputError, or return warnings."""
        return []

    def vet(self, x: dict[str, float]) -> list[str]:
        """Like `check`, for what could be run but is hardly meant. It starts no program.

        An earlier release's campaigns are vetted when they are opened, and get only warnings.
        """
        warnings = []
        for key, part in self.parts():
            if isinstance(part, Formula):
                with at(key):
                    warnings += [f"{key}: {warning}" for warning in part.judge(x)]
        return warnings

    def describe(self, x: dict[str, float]) -> list[str]:
        """Lines for `campaign check`: what the solver makes of its settings at these inputs."""
        return []

    def interval(self, x: dict[str, float]) -> float | None:
        """Seconds between the solver's output rows at the median inputs, if that is known."""
        return None

    def inputs(self) -> frozenset[str]:
        """The variables that the settings and templates mention."""
        mentions = (p.names for _, p in self.parts() if isinstance(p, Formula | Text | Template))
        return frozenset[str]().union(*mentions)

    def verify(self, x: dict[str, float]) -> None:
        """Raise InputError if a setting is outside its physical range at these inputs."""
        for key, part in self.parts():
            if isinstance(part, Formula):
                with at(key):
                    part.at(x)

    def lacks(self, x: dict[str, float]) -> dict[str, str]:
        """Those of its outputs that have no value at the median inputs, each with the reason."""
        return {}

    def essence(self, file: File) -> list[tuple[int, str]]:
        """What of a file decides a run's result, in pieces with their line numbers."""
        if isinstance(file, Template):
            return list(enumerate(file.text.replace("\r\n", "\n").split("\n"), 1))
        return [(1, file.identity())]

    def definition(self) -> dict[str, Any]:
        """What decides a run's result. Defaults are left out, so a new setting keeps old keys."""
        return self.model_dump(mode="json", exclude=set(self.incidental), exclude_defaults=True)


class ClosedForm(Solver):
    """A model that is evaluated in process, for many runs at once."""

    bundle: ClassVar[int] = 1
    """The fewest runs that are worth a task of their own."""
    is_formula: ClassVar[bool] = False
    """Whether a million runs take a second or so. Kriging then evaluates it exactly."""

    @abstractmethod
    def evaluate(self, x: Values, count: int) -> xr.Dataset:
        """The outputs of `count` runs, with `run` as their first dimension.

        A run has failed if one of its numbers is NaN, or one of its series is NaN throughout.
        Texts along `run` may say why (`message`), and give each run its own `warnings`.
        """


class Bounding(ClosedForm):
    """A closed-form model of numbers that can take what other models give only as bounds."""

    @abstractmethod
    def bounds(self, x: Values, count: int) -> dict[str, Bounds]:
        """Each output. Inputs are arrays or `Bounds`, and the series that it follows `Curves`."""

    def follows(self) -> dict[str, tuple[str, str]]:
        """The volumes' series that it reads, with the keys that name the model and the volume."""
        return {}


class External(Solver):
    """A program that is run once for each set of inputs, in a folder of its own."""

    incidental = Solver.incidental | {
        "timeout",
        "retries",
        "executable",
        "keep",
        "ranks",
        "threads",
    }
    checkpoints: ClassVar[bool] = False
    """Whether an interrupted run goes on from the files that `write` then finds in its folder."""
    proves_completion: ClassVar[bool] = False
    """Whether `read` succeeds only on a finished run, so that the exit status does not matter."""

    timeout: Duration | None = None
    """The longest that one run may take."""
    retries: int = Field(1, ge=0, le=10)
    """How often a run that failed or timed out is tried again."""
    keep: Literal["failed", "all"] = "failed"
    """Whose folders stay on disk once the result is stored."""
    ranks: int = Field(1, ge=1)
    """MPI processes. With more than one, the profile's launcher starts the command."""
    threads: int = Field(1, ge=1)
    """OpenMP threads in each process."""

    @abstractmethod
    def write(self, run: Run) -> None:
        """Write the input files. Raise InputError for values that the program must not get."""

    @abstractmethod
    def command(self, run: Run) -> list[str]:
        """The program and its arguments. Raise InputError if there is no such program."""

    @abstractmethod
    def read(self, run: Run) -> xr.Dataset:
        """The output, whatever the exit status was, and also of a run made elsewhere.

        Raise SolverError with the program's own message if it failed, and Interrupted if it
        stopped at a checkpoint.
        """

    def mismatch(self, run: Run) -> str:
        """What shows that a folder made elsewhere holds the output of another deck, or ""."""
        return ""

    def misread(self, x: dict[str, float], reading: int) -> list[str]:
        """What the readers of this earlier edition got wrong in a run at these inputs."""
        return []

    def peek(self, run: Run) -> xr.Dataset | None:
        """The series so far of a run in progress, if they can be read."""
        return None

    def supervise(self, run: Run) -> None:
        """Called now and then as the program runs, and at its end. Raise to end it as failed."""

    def salvage(self, run: Run) -> xr.Dataset | None:
        """All the outputs, as far as they are sound, of a run that timed out or broke down.

        They are stored as those of a run that ended early, if they decide the study's responses.
        """
        return None

    def checkpoint(self, run: Run) -> None:
        """Ask the running program to save its state and end. Needed only with `checkpoints`."""


def numbers(count: int, /, **outputs: tuple[Any, str]) -> xr.Dataset:
    """A closed-form model's output, from a value and a unit for each name."""
    return xr.Dataset(
        {
            name: ("run", np.broadcast_to(value, count).astype(float), {"units": unit})
            for name, (value, unit) in outputs.items()
        }
    )
