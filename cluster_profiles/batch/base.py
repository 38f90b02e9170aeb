"""What is asked of any batch system, and what it says of a job."""

import asyncio
import os
import shlex
import time
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from cluster_profiles import scripts
from cluster_profiles.batch.commands import call
from cluster_profiles.profile import ClusterError, JobSpec, Profile

Phase = Literal["waiting", "running", "suspended", "ended"]


@dataclass(frozen=True)
class JobState:
    phase: Phase
    reason: str = ""
    """Why it waits or has ended, in the scheduler's words."""
    node: str = ""
    """The one that runs its script."""
    left: float | None = None
    """Seconds of its walltime."""
    hopeless: bool = False
    """It waits for what the cluster will never give it."""


class Batch:
    """Any scheduler that dask-jobqueue knows. It cannot say which jobs are alive."""

    def __init__(self, profile: Profile, title: str) -> None:
        self.profile, self.title = profile, title

    def script(self, spec: JobSpec, log: Path, name: str, address: str, contact: Path) -> str:
        arguments = scripts.worker_arguments(self.profile, spec, contact)
        job = scripts.job(self.profile, spec, self.title, log, name, address, arguments)
        return job.job_script() + "\n"

    def avoiding(self, spec: JobSpec, nodes: Collection[str]) -> JobSpec:
        """The same job kept off these nodes, if the scheduler can be told so."""
        return spec

    def submit(self, script: Path, after: str | None = None) -> str:
        """Returns the job's id."""
        job = self._job()
        try:
            with ThreadPoolExecutor(1) as thread:  # A notebook's own event loop is running.
                output = thread.submit(asyncio.run, job._submit_job(str(script))).result()
            return job._job_id_from_submit_output(output)
        except (RuntimeError, ValueError, OSError) as error:
            raise ClusterError(str(error).replace("\n", "\n  ")) from None

    def test(self, script: Path, spec: JobSpec) -> str:
        """Raise ClusterError if the scheduler would refuse the script. Returns what it said."""
        return f"{self.profile.scheduler} has no way to test a script"

    def states(self, ids: Collection[str]) -> dict[str, JobState] | None:
        """Of those that the scheduler still knows, in one query. None if it can never tell."""
        return None

    def alive(self, ids: Collection[str]) -> set[str] | None:
        """Those that have not ended, or None if the scheduler cannot tell now."""
        with suppress(ClusterError):
            if (states := self.states(ids)) is not None:
                return {job for job in ids if job in states and states[job].phase != "ended"}
        return None

    def named(self) -> set[str]:
        """The user's live jobs that have this title, whether recorded or not."""
        return set()

    def objection(self, job: str) -> str | None:
        """Why a job that has just been submitted can never start, if the scheduler says so soon."""
        with suppress(ClusterError):
            for pause in (0, 0.5, 1, 2):
                time.sleep(pause)
                state = (self.states([job]) or {}).get(job, JobState("ended"))
                if state.reason or state.phase != "waiting":
                    return state.reason if state.hopeless else None
        return None

    def cancel(self, ids: Collection[str]) -> None:
        """Raises ClusterError if the scheduler may not have heard."""
        call(*shlex.split(self._job().cancel_command), *ids, harmless=".")

    def _job(self) -> Any:
        return scripts.job(self.profile, self.profile.driver_job(), self.title, Path(os.devnull))
