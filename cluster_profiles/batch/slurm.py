"""SLURM."""

import os
import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

from cluster_profiles.batch.base import Batch, JobState, Phase
from cluster_profiles.batch.commands import call, job_id, seconds
from cluster_profiles.profile import ClusterError, JobSpec

_PHASES: dict[Phase, str] = {
    "waiting": r"PENDING|CONFIGURING|REQUEUE\w*|RESV_DEL_HOLD|SPECIAL_EXIT",
    "suspended": "SUSPENDED|STOPPED",
    "ended": "BOOT_FAIL|CANCELLED|COMPLETED|DEADLINE|FAILED|NODE_FAIL|OUT_OF_MEMORY|PREEMPTED"
    "|REVOKED|TIMEOUT",
}
_NEVER = re.compile(
    r"Partition(Config|TimeLimit|NodeLimit)|BadConstraints|InvalidQOS|\w+NotAllowed"
    r"|(QOS|Assoc)Max\w+Per(Job|Node)(Limit)?|QOSMin\w+|MaxMemPerLimit|DependencyNeverSatisfied"
)
"""Reasons that lie in the job itself, so that no other job's end can lift them."""
_SITE_DEFAULTS = {
    "SBATCH_ACCOUNT": "-A|--account",
    "SBATCH_PARTITION": "-p|--partition",
    "SBATCH_QOS": "-q|--qos",
    "SBATCH_RESERVATION": "--reservation",
    "SBATCH_CONSTRAINT": "-C|--constraint",
    "SBATCH_WCKEY": "--wckey",
}
"""Variables that sites set. They would overrule a script, so they hold only where it is silent."""


class Slurm(Batch):
    def avoiding(self, spec: JobSpec, nodes: Collection[str]) -> JobSpec:
        if not nodes:
            return spec
        excluded = [*_values("-x|--exclude", spec.directives)[-1:], *sorted(nodes)]
        return replace(spec, directives=(*spec.directives, f"--exclude={','.join(excluded)}"))

    def submit(self, script: Path, after: str | None = None) -> str:
        output, _ = _sbatch(script, *([f"--dependency=afterany:{after}"] if after else []))
        return job_id(output, (r"batch job (\d+)", r"^(\d+)(?:;\S+)?\s*$", r"\d+"))

    def test(self, script: Path, spec: JobSpec) -> str:
        """`--test-only` overlooks the partition's time limit, which a QOS may also lift."""
        _, answer = _sbatch(script, "--test-only")
        for partition in re.findall(r"in partition (\S+)", answer):
            limit = _time_limit(partition, spec)
            if spec.walltime > (seconds(limit) or spec.walltime) and (why := self._probe(script)):
                raise ClusterError(
                    f"it can never start ({why}): partition {partition} allows {limit} at most"
                )
        return answer

    def states(self, ids: Collection[str]) -> dict[str, JobState]:
        return {job: state for job, state in self._listed().items() if job in ids}

    def named(self) -> set[str]:
        return {job for job, state in self._listed().items() if state.phase != "ended"}

    def cancel(self, ids: Collection[str]) -> None:
        for cluster in self._clusters():  # scancel heeds only the first of a list.
            call("scancel", *self._mine(), *cluster, *ids, harmless="invalid job id|already")

    def _listed(self) -> dict[str, JobState]:
        """With those that have just ended, whose node is still of interest."""
        options = ["--noheader", "--all", "--states=all", "--format=%i|%T|%B|%L|%r"]
        found = {}
        for cluster in self._clusters():
            for line in call("squeue", *options, *self._mine(), *cluster).stdout.splitlines():
                if re.match(r"\s*\d+(\||$)", line):
                    job, *fields = line.strip().split("|", 4)
                    state = _state(*fields)
                    if job not in found or state.phase != "ended":
                        found[job] = state
        return found

    def _probe(self, script: Path) -> str | None:
        """What the scheduler has against a job with this header and nothing to do."""
        probe = script.with_name("probe.sh")
        probe.write_text("\n".join([*_header(script), "exit", ""]), encoding="utf-8")
        job = self.submit(probe)
        try:
            return self.objection(job)
        finally:
            self.cancel([job])

    def _mine(self) -> list[str]:
        return [f"--name={self.title}", f"--user={os.getuid()}"]

    def _clusters(self) -> list[list[str]]:
        """The option for each cluster that the profile's jobs may go to."""
        tables = (self.profile.driver, *self.profile.models.values())
        own = [table.directives for table in tables if "directives" in table.model_fields_set]
        lists = [_cluster_list(directives) for directives in (self.profile.directives, *own)]
        names = dict.fromkeys(",".join(lists).split(","))
        return [[f"--clusters={name}"] if name else [] for name in names]


def _state(name: str = "", node: str = "", left: str = "", reason: str = "") -> JobState:
    phase: Phase = next(
        (key for key, names in _PHASES.items() if re.fullmatch(names, name)), "running"
    )
    reason = name if phase == "ended" else "" if reason == "None" else reason
    hopeless = phase == "waiting" and bool(_NEVER.fullmatch(reason))
    return JobState(phase, reason, "" if node == "n/a" else node, seconds(left), hopeless)


def _sbatch(script: Path, *options: str) -> tuple[str, str]:
    header = _header(script)
    unsaid = [name for name, flags in _SITE_DEFAULTS.items() if not _values(flags, header)]
    defaults = {name: os.environ[name] for name in unsaid if name in os.environ}
    done = call("sbatch", *options, str(script), variables=defaults)
    return done.stdout, done.stderr.strip()


def _time_limit(partition: str, spec: JobSpec) -> str:
    clusters = _cluster_list(spec.directives)
    options = [f"--partition={partition}", *[f"--clusters={clusters}"] * bool(clusters)]
    with suppress(ClusterError):
        listed = call("sinfo", "--noheader", "--format=%l", *options).stdout
        return "".join(listed.split()[-1:])
    return ""


def _header(script: Path) -> list[str]:
    lines = (
        script.read_text(encoding="utf-8", errors="replace").splitlines() if script.exists() else []
    )
    return list(takewhile(lambda line: line[:1] in ("", "#"), lines))


def _cluster_list(directives: Iterable[str]) -> str:
    return "".join(_values("-M|--clusters?", directives)[-1:])


def _values(flags: str, directives: Iterable[str]) -> list[str]:
    """What the directives give an option, however it is spelt."""
    pattern = rf"(?:^|\s)(?:{flags})(?:[= ]\s*|(?<=\s-\w)|(?<=^-\w))['\"]?([^\s'\"]+)"
    return [value for line in directives for value in re.findall(pattern, line)]
