"""A campaign's jobs, recorded on disk so that a later driver can find them."""

import hashlib
import json
import time
import uuid
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from cluster_profiles.batch import Batch, batch_system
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

    def __init__(self, profile: Profile, folder: Path, role: str) -> None:
        self.folder, self.role = folder, role
        mark = hashlib.sha256(bytes(folder.resolve())).hexdigest()[:6]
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
        """`script` is given the job's name."""
        name = f"{self.role}-{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:4]}"
        path = self.folder / f"{name}.sh"
        path.write_text(script(name), encoding="utf-8", errors="surrogateescape")
        try:
            number = self.batch.submit(path, after)
        except ClusterError:
            path.unlink()
            raise
        job = Job(name, number, self.batch.profile.scheduler, self.batch.title, kind)
        try:
            path.with_suffix(".job").write_text(json.dumps(vars(job)))
        except OSError:
            self.cancel([job])
            raise
        return job

    def ended(self, jobs: Collection[Job]) -> list[Job]:
        """Those that the scheduler no longer has."""
        ended = []
        for batch, own in self._by_system(jobs):
            alive = batch.alive([job.id for job in own])
            ended += [job for job in own if alive is not None and job.id not in alive]
        return ended

    def active(self) -> bool:
        """Whether any is queued or running, or may be."""
        recorded = self.recorded()
        return len(self.ended(recorded)) < len(recorded)

    def cancel(self, jobs: Collection[Job], wait: float = 0) -> None:
        for batch, own in self._by_system(jobs):
            with suppress(ClusterError):
                ids = {job.id for job in own}
                alive = batch.alive(ids)
                if targets := ids if alive is None else alive:
                    batch.cancel(sorted(targets))
                end, pause = time.monotonic() + wait, 0.02
                while time.monotonic() < end and batch.alive(ids):
                    time.sleep(pause := min(2 * pause, 2))
        self.forget(jobs)

    def forget(self, jobs: Collection[Job]) -> None:
        for job in jobs:
            (self.folder / f"{job.name}.job").unlink(missing_ok=True)

    def _by_system(self, jobs: Collection[Job]) -> list[tuple[Batch, list[Job]]]:
        """An earlier driver may have had another profile."""
        found = []
        for scheduler in {job.scheduler for job in jobs}:
            batch = self.batch
            if scheduler != batch.profile.scheduler:
                batch = batch_system(Profile.model_validate({"scheduler": scheduler}), batch.title)
            found.append((batch, [job for job in jobs if job.scheduler == scheduler]))
        return found
