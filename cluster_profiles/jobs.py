"""A campaign's jobs, recorded on disk so that a later driver can find them."""

import hashlib
import json
import time
import uuid
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from cluster_profiles.batch import batch_system
from cluster_profiles.batch.base import Batch, JobState
from cluster_profiles.batch.commands import Unanswered
from cluster_profiles.files import Files, Unfenced
from cluster_profiles.profile import ClusterError, Profile


@dataclass(frozen=True)
class Job:
    name: str
    id: str
    scheduler: str
    title: str
    """Its name in the queue, which guards against an id that has been given out again."""
    kind: str = ""


class Jobs:
    """The jobs of one role: `worker` or `driver`."""

    def __init__(
        self, profile: Profile, folder: Path, role: str, files: Files | None = None
    ) -> None:
        self._files = files or Unfenced()
        self.folder, self.role, self._home = folder, role, folder / "home.json"
        self._mark = self._known_mark()
        mark = self._mark or hashlib.sha256(bytes(folder.resolve())).hexdigest()[:6]
        self.batch = batch_system(profile, f"fire-{role}-{mark}")

    def recorded(self) -> list[Job]:
        jobs = []
        for path in sorted(self.folder.glob(f"{self.role}-*.job")):
            with suppress(FileNotFoundError, ValueError):
                job = Job(**json.loads(path.read_bytes()))
                if job.title == self.batch.title:  # A copied campaign must not end the original's.
                    jobs.append(job)
        return jobs

    def log(self, name: str) -> Path:
        return self.folder / f"{name}.log"

    def submit(self, script: Callable[[str], str], after: str | None = None, kind: str = "") -> Job:
        """`script` is given the job's name. If this is Unanswered, `sweep` later."""
        if not self._mark:
            mark = self.batch.title.rpartition("-")[2]
            self.save(self._home, {"mark": mark, "folder": str(self.folder.absolute())})
            self._mark = mark
        name = f"{self.role}-{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:4]}"
        path = self.folder / f"{name}.sh"
        self._files.write(path, script(name).encode(errors="surrogateescape"), sync=False)
        try:
            number = self.batch.submit(path, after)
        except ClusterError:
            self._files.remove(path)
            raise
        job = Job(name, number, self.batch.profile.scheduler, self.batch.title, kind)
        try:
            self._record(job)
        except Exception:  # The disk is full, or another driver has taken over.
            with suppress(ClusterError):
                self.batch.cancel([number])
            raise
        return job

    def states(self, jobs: Collection[Job]) -> dict[str, JobState]:
        """By name, for those whose scheduler can tell. Raises ClusterError if it does not now."""
        found: dict[str, JobState] = {}
        for batch, own in self._by_system(jobs):
            if (states := batch.states([job.id for job in own])) is not None:
                found |= {job.name: states.get(job.id, JobState("ended")) for job in own}
        return found

    def ended(self, jobs: Collection[Job]) -> list[Job]:
        """Those that are known to be over."""
        with suppress(ClusterError):
            over = [name for name, state in self.states(jobs).items() if state.phase == "ended"]
            return [job for job in jobs if job.name in over]
        return []

    def active(self) -> bool:
        """Whether any is queued or running, or may be."""
        recorded = self.recorded()
        return len(self.ended(recorded)) < len(recorded)

    def cancel(self, jobs: Collection[Job], wait: float = 0) -> None:
        """With `wait`, see them end. Raises ClusterError, and keeps the records, if in doubt."""
        for batch, own in self._by_system(jobs):
            ids = {job.id for job in own}
            states = batch.states(ids)
            live = ids if states is None else {i for i, s in states.items() if s.phase != "ended"}
            if live:
                self._doom([job for job in own if job.id in live])
                batch.cancel(sorted(live))
            if live and wait and states is not None:
                _see_end(batch, live, wait)
            self.forget(own)

    def sweep(self, wait: float = 0) -> None:
        """Cancel the jobs that were made but never recorded. Raises ClusterError if in doubt."""
        if strays := self.batch.named():
            numbers = {job.id.partition(".")[0] for job in self.recorded()}
            if strays := {job for job in strays if job.partition(".")[0] not in numbers}:
                with suppress(OSError):  # Had the lock been lost, they might be the next driver's.
                    self.save(self.folder / "strays.json", sorted(strays))
                self.batch.cancel(sorted(strays))
                if wait:
                    _see_end(self.batch, strays, wait)

    def forget(self, jobs: Collection[Job]) -> None:
        for job in jobs:
            self._files.remove(self.folder / f"{job.name}.job")

    def save(self, path: Path, value: Any) -> None:
        self._files.write(path, json.dumps(value).encode(), sync=False)

    def _record(self, job: Job) -> None:
        self.save(self.folder / f"{job.name}.job", vars(job))

    def _doom(self, jobs: Collection[Job]) -> None:
        """A scheduler has no fence, so the decision is saved first, behind the campaign's.

        No driver gives work to a job of no kind, however late the cancellation comes.
        """
        with suppress(OSError):  # A full disk must not keep jobs alive.
            for job in jobs:
                self._record(replace(job, kind=""))

    def _known_mark(self) -> str | None:
        """The one that jobs were first named by, unless this is a copy.

        A path may resolve in another way on each node, so the mark cannot be worked out afresh.
        """
        with suppress(FileNotFoundError, NotADirectoryError, PermissionError, ValueError):
            home = json.loads(self._home.read_bytes())
            if self.folder.samefile(home["folder"]):
                return home["mark"]
        return None

    def _by_system(self, jobs: Collection[Job]) -> list[tuple[Batch, list[Job]]]:
        """An earlier driver may have had another profile."""
        found = []
        for scheduler in sorted({job.scheduler for job in jobs}):
            batch = self.batch
            if scheduler != batch.profile.scheduler:
                batch = batch_system(Profile.model_validate({"scheduler": scheduler}), batch.title)
            found.append((batch, [job for job in jobs if job.scheduler == scheduler]))
        return found


def _see_end(batch: Batch, ids: Collection[str], wait: float) -> None:
    end, pause = time.monotonic() + wait, 0.02
    while (alive := batch.alive(ids)) != set():
        if time.monotonic() > end:
            listed = ", ".join(sorted(alive or ids))
            raise Unanswered(f"{wait:.0f} s after being cancelled, these have not ended: {listed}")
        time.sleep(pause := min(2 * pause, 2))
