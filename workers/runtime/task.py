"""A task: some runs of one model, which a worker makes and saves one after another."""

import math
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import xarray as xr

from storage import inbox
from storage.directory import Directory
from storage.fence import Superseded
from storage.inbox import Claim
from storage.results import Outcome
from workers.runtime.heartbeat import Heartbeat
from workers.solver import Solver, Threshold


@dataclass(frozen=True)
class Site:
    """What a profile says about running a model."""

    launcher: tuple[str, ...] = ()
    scratch: str | None = None


class Wanted(Protocol):
    """What the study reads from a run: see `Run` for the first two."""

    @property
    def thresholds(self) -> tuple[Threshold, ...]: ...

    @property
    def outputs(self) -> frozenset[str] | None: ...

    def is_decided_by(self, rows: xr.Dataset, x: Mapping[str, float]) -> bool: ...


@dataclass(frozen=True)
class Task:
    id: str
    directory: Directory
    group: str
    solver: Solver
    x: dict[str, np.ndarray]
    before: list[Outcome]
    """Each run's key, and what its earlier starts have used."""
    wanted: Wanted
    site: Site = Site()
    lease: float = field(default_factory=lambda: inbox.CLAIM_LEASE)
    """After how long a silence the driver gives the task up."""

    def point(self, index: int) -> dict[str, Any]:
        return {name: values.item(index) for name, values in self.x.items()}


@dataclass
class WorkerLife:
    """The life of this worker process."""

    deadline: float = math.inf
    """When the job's walltime ends."""
    margin: float = 0.0
    """How long before that a run is asked to checkpoint."""
    killed: threading.Event = field(default_factory=threading.Event)
    """The job has been told to end."""
    orphaned: threading.Event = field(default_factory=threading.Event)
    """The driver has gone: finish the runs in progress, and start no other."""
    claims: set[Claim] = field(default_factory=set)
    heartbeat: Heartbeat = field(default_factory=Heartbeat)
    scratch_trouble: str = ""
    """Why this worker has stopped using the node's scratch."""

    def left(self) -> float:
        return self.deadline - time.time()

    @contextmanager
    def holding(self, claim: Claim, lease: float) -> Iterator[None]:
        """Keep the claim alive. If the driver has taken it away, the task ends in silence."""
        self.claims.add(claim)
        tidy = False
        try:
            with suppress(Superseded):
                try:
                    self.heartbeat.add(claim.path, lease / 12)
                    yield
                    tidy = True
                finally:
                    claim.end(tidy)
        finally:
            self.heartbeat.discard(claim.path)
            self.claims.discard(claim)


LIFE = WorkerLife()
