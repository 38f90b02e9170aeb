"""Keep work from the nodes on which it goes wrong, so that a bad node costs only its own jobs."""

import math

from campaign.driver.backlog import Backlog
from campaign.driver.sent_tasks import SentTask
from campaign.driver.signals import CampaignError
from campaign.monitor.progress import Progress
from cluster_profiles.pool import Pool, WorkerJob
from storage.files import FULL, StoreError

_MOST_ERRORS = 3
"""Jobs in a row that may be unable to run a task, while no other is at work."""


class Placement:
    def __init__(self, pool: Pool, progress: Progress, has_nodes: bool) -> None:
        """Without nodes to choose from, work goes to any worker and its errors are final."""
        self._pool, self._progress, self._has_nodes = pool, progress, has_nodes
        self._last_on: dict[str, WorkerJob] = {}
        self._broken: set[str | None] = set()

    def workers(self, backlog: Backlog) -> list[tuple[WorkerJob, set[int]]]:
        """Those that may have this model's runs, each with the rows that it is to leave."""
        ready, suspects = self._pool.ready(backlog.spec), backlog.suspects
        if not self._has_nodes:
            return [(worker, set()) for worker in ready]
        self._last_on |= {worker.host: worker for worker in ready}
        hosts, awaited = self._choice(backlog)
        kept = {host: suspects.kept_from(host, hosts, awaited) for host in hosts}
        return [(w, kept[w.host]) for w in ready if not suspects.is_resting(w.host)]

    def review(self, backlog: Backlog) -> list[int]:
        """Avoid the nodes that this model's runs point to. Returns the rows to try again."""
        if not self._has_nodes:
            return []
        review = backlog.suspects.review(*self._choice(backlog))
        for host, why in review.barred.items():
            if worker := self._last_on.get(host):
                self._pool.avoid(worker, why)
        for host in review.cleared:
            if worker := self._last_on.get(host):
                self._pool.pardon(worker.node)
        return review.retried

    def heed(self, sent: SentTask, others_at_work: bool) -> None:
        """Retire a worker that froze in this task or could not run it."""
        worker, error = self._pool.workers.get(sent.ticket.job or ""), sent.error
        if error is None:
            if worker and sent.silent:
                where = f" on {worker.host}" * bool(self._has_nodes and worker.host)
                self._progress.warn(f"Job {worker.job.id}{where} shows no life, and is replaced.")
                self._pool.release([worker])
            elif not sent.died:
                self._broken.clear()
            return
        self._broken.add(sent.ticket.job)
        most = math.inf if others_at_work else _MOST_ERRORS
        full = isinstance(error, OSError) and error.errno in FULL
        if full or not self._has_nodes or len(self._broken) >= most:
            raise _as_users_see_it(error)
        if worker:
            self._pool.avoid(worker, f"a worker there could not run its task: {error!r}")

    def _choice(self, backlog: Backlog) -> tuple[set[str], bool]:
        """The hosts that are ready for the model's runs, and whether a job is on its way."""
        own = [worker for worker in self._pool.workers.values() if worker.spec == backlog.spec]
        hosts = {worker.host for worker in self._pool.ready(backlog.spec)}
        return hosts, any(not worker.address for worker in own)


def _as_users_see_it(error: BaseException) -> BaseException:
    if isinstance(error, OSError | StoreError):
        return error
    return CampaignError(
        f"a worker could not run its task: {error!r}. Do the workers have the same"
        " fire-campaign and plug-ins as the driver?"
    )
