"""What the pool knows of one worker job, and of all the jobs of one kind."""

import math
import re
import time
from dataclasses import dataclass, field
from pathlib import Path

from cluster_profiles.batch.base import JobState
from cluster_profiles.batch.commands import QueueFull, Unanswered
from cluster_profiles.jobs import Job
from cluster_profiles.profile import ClusterError, JobSpec

_WAKING = 60.0
"""How long a job that was suspended is given to show life again."""
_PATIENCE = 3600.0
"""How long a scheduler that has taken such a job before may go on refusing."""
_MOST_LOSSES = 4
"""Times in a row that jobs may end before their worker arrives, while none is at work."""


@dataclass
class WorkerJob:
    """A job, and the worker in it."""

    job: Job
    spec: JobSpec | None
    """None once it is to get no more work, or if it is an earlier driver's."""
    avoids: frozenset[str] = frozenset()
    """The nodes that were known to be bad when it was submitted."""
    address: str | None = None
    deadline: float = math.inf
    """When its walltime ends, as the worker reckons."""
    used: bool = False
    since: float = field(default_factory=time.monotonic)
    """When it last arrived or was needed."""
    state: JobState | None = None
    node: str = ""
    host: str = ""
    """The node's own name for itself, which its runs record."""
    stuck: bool = False
    """Twice in a row, the scheduler has said that it can never start."""
    _ends: float = math.inf
    _running_since: float = math.inf
    _was_suspended: bool = False

    @property
    def left(self) -> float:
        """The scheduler may have shortened it."""
        return min(self.deadline, self._ends) - time.time()

    @property
    def fresh(self) -> bool:
        """No other job of its kind would have much more time."""
        assert self.spec is not None
        return not self.used and time.monotonic() - self.since < max(20, self.spec.walltime / 20)

    @property
    def phase(self) -> str | None:
        return self.state.phase if self.state else None

    @property
    def running_for(self) -> float:
        """Since it started or was resumed. Negative if it does not run."""
        return time.monotonic() - self._running_since

    @property
    def lately_suspended(self) -> bool:
        return self._was_suspended and self.running_for < _WAKING

    def note(self, state: JobState) -> None:
        running = state.phase == "running"
        self.stuck = state.hopeless and self.state is not None and self.state.hopeless
        self.state, self.node = state, state.node or self.node
        self._was_suspended |= state.phase == "suspended"
        self._running_since = min(self._running_since, time.monotonic()) if running else math.inf
        self._ends = time.time() + state.left if running and state.left is not None else math.inf


@dataclass
class Kind:
    """How the jobs of one JobSpec have fared: when to try the next, and when to give up."""

    accepted: bool = False
    has_started: bool = False
    next_try: float = 0.0
    refusal: ClusterError | None = None
    _refusals: int = 0
    _refused_since: float = math.inf
    _losses: int = 0
    _losses_alone: int = 0
    _last_log: Path = Path()

    def taken(self) -> None:
        self.accepted, self.refusal, self._refusals, self._refused_since = True, None, 0, math.inf

    def refused(self, error: ClusterError, alone: bool) -> bool:
        """`alone` if the campaign has no job. True if it is worth trying again."""
        now, silent = time.monotonic(), isinstance(error, Unanswered)
        self.refusal, self._refusals = error, self._refusals + 1
        self.next_try = now + min(2 ** min(self._refusals, 6) if silent else 60, 60)
        if silent or not alone:
            self._refused_since = math.inf
            return True
        self._refused_since = min(self._refused_since, now)
        patient = self.accepted or isinstance(error, QueueFull)
        return patient and now - self._refused_since < _PATIENCE

    def arrived(self) -> None:
        self.has_started, self._losses, self._losses_alone = True, 0, 0

    def lost(self, log: Path, alone: bool) -> None:
        """Jobs have come to nothing. `alone` if no worker shows that they can do better."""
        self.next_try = time.monotonic() + min(2 ** min(self._losses, 9) - 1, 300)
        self._losses, self._losses_alone = self._losses + 1, self._losses_alone + alone
        self._last_log = log

    @property
    def failing(self) -> bool:
        return self._losses_alone >= _MOST_LOSSES

    def failure(self) -> ClusterError:
        lines = _text(self._last_log).splitlines()[-8:]
        opening = (
            "jobs keep ending before their worker reaches the driver. Check prologue, python,"
            f" interface and memory. The last one's log is {self._last_log}"
        )
        empty = ["It is empty: can the nodes write to that folder?"]
        return ClusterError("\n  ".join([opening, *(lines or empty)]))


def node_in(log: Path) -> str:
    """For a job that came and went between two questions to the scheduler."""
    return "".join(re.findall(r"^Started on ([\w-]+)", _text(log), re.MULTILINE)[:1])


def _text(log: Path) -> str:
    return log.read_text(errors="replace") if log.exists() else ""
