"""What the scheduler last said of some jobs. It is shared, so it is asked less as less happens."""

import math
import time
from collections.abc import Callable, Collection

from cluster_profiles.batch.base import JobState
from cluster_profiles.jobs import Job, Jobs
from cluster_profiles.profile import ClusterError

_LONGEST_PAUSE = 40.0
"""So that a job that can never start is known within a minute."""
_DOUBT = 300.0
"""How long after a submission has timed out its job may still turn up."""


class Watch:
    def __init__(self, jobs: Jobs, warn: Callable[[str], None]) -> None:
        self._jobs, self._warn = jobs, warn
        self.states: dict[str, JobState] = {}
        """By job name. They stand while the scheduler is silent."""
        self.trouble = ""
        """Why the last question had no answer."""
        self._shortest_pause = 1 if jobs.batch.profile.scheduler == "local" else 3
        self._asked, self._changed = -math.inf, time.monotonic()
        self._unwanted: list[Job] = []
        self._sweep_until: float | None = 0.0  # The last driver may have died as it submitted.

    def expect_change(self) -> None:
        self._changed = time.monotonic()

    def expect_strays(self) -> None:
        self._sweep_until = time.monotonic() + _DOUBT

    def ask(self, jobs: Collection[Job], at_once: bool = False) -> bool:
        """True if there is a new answer. Also cancels what could not be cancelled before."""
        now, urgent = time.monotonic(), at_once and not self.trouble
        pause = min(max((now - self._changed) / 4, self._shortest_pause), _LONGEST_PAUSE)
        if not (jobs or self._unwanted) or (now < self._asked + pause and not urgent):
            return False
        try:
            self.states = self._jobs.states(jobs)
        except ClusterError as error:
            self._note(error)
            return False
        finally:
            self._asked = time.monotonic()
        self.trouble = ""
        self.cancel([])
        if self._sweep_until is not None:
            self._sweep()
        return True

    def cancel(self, jobs: Collection[Job]) -> None:
        """Now, or when the scheduler answers again."""
        self._unwanted += jobs
        if self._unwanted and not self.trouble:
            try:
                self._jobs.cancel(self._unwanted)
                self._unwanted = []
            except ClusterError as error:
                self._note(error)

    def close(self, jobs: Collection[Job], wait: float) -> None:
        """See the last jobs end. The records of those in doubt stay for `campaign stop`."""
        try:
            self._jobs.cancel([*self._unwanted, *jobs], wait)
            if self._sweep_until:
                self._jobs.sweep(wait)
        except ClusterError as error:
            self._warn(f"Some jobs may be left. End them with `campaign stop`. {error}")

    def _sweep(self) -> None:
        try:
            self._jobs.sweep()
        except ClusterError:
            return
        if time.monotonic() > (self._sweep_until or 0):
            self._sweep_until = None

    def _note(self, error: ClusterError) -> None:
        if not self.trouble:
            self._warn(f"The scheduler does not answer, and will be asked again: {error}")
        self.trouble = str(error)
