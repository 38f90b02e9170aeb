"""A task: some runs of one model, which a worker makes and saves one after another."""

import math
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
import xarray as xr

from storage.directory import Directory
from storage.inbox import CLAIM_LEASE, Claim
from storage.results import Outcome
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

    def point(self, index: int) -> dict[str, float]:
        return {name: float(values[index]) for name, values in self.x.items()}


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

    def left(self) -> float:
        return self.deadline - time.time()

    @contextmanager
    def holding(self, claim: Claim) -> Iterator[threading.Event]:
        """Keep the claim alive. The event is set if the driver takes it away."""
        over, lost = threading.Event(), threading.Event()

        def renew() -> None:
            while not over.wait(CLAIM_LEASE / 12):
                try:
                    if not claim.renew():
                        lost.set()
                except OSError:  # A file server that stalls is no reason to end the run.
                    continue

        self.claims.add(claim)
        threading.Thread(target=renew, daemon=True).start()
        try:
            yield lost
        finally:
            over.set()
            try:
                claim.end()
            finally:
                self.claims.discard(claim)


LIFE = WorkerLife()
