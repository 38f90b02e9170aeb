"""OpenPBS, PBS Professional and Torque."""

import getpass
import re
import shutil
from collections.abc import Collection
from pathlib import Path

from cluster_profiles.batch.base import Batch, JobState, Phase
from cluster_profiles.batch.commands import call, job_id, seconds
from cluster_profiles.profile import JobSpec

_PHASES: dict[Phase, str] = {"waiting": "QHWTM", "suspended": "SU", "ended": "CFX"}
_OVER = "unknown job|finished|invalid (job id|for state)|already"


class Pbs(Batch):
    def submit(self, script: Path, after: str | None = None) -> str:
        return _qsub(script, *(["-W", f"depend=afterany:{after}"] if after else []))

    def test(self, script: Path, spec: JobSpec) -> str:
        self.cancel([_qsub(script, "-h")])
        return "qsub took it as a held job, which was deleted again"

    def states(self, ids: Collection[str]) -> dict[str, JobState]:
        listed = call("qstat", "-f", *ids, harmless=_OVER).stdout if ids else ""
        found = {
            re.split(r"\D", record.strip())[0]: _state(record)
            for record in listed.split("Job Id:")[1:]
            if self.title in record
        }
        return {job: found[number] for job in ids if (number := job.partition(".")[0]) in found}

    def named(self) -> set[str]:
        if not shutil.which("qselect"):
            return set()
        listed = call("qselect", "-N", self.title, "-u", getpass.getuser(), "-s", "QHWTRS")
        return set(listed.stdout.split())

    def cancel(self, ids: Collection[str]) -> None:
        for job in ids:  # Some versions stop at the first job that has already ended.
            call("qdel", job, harmless=_OVER)


def _qsub(script: Path, *options: str) -> str:
    """By its name alone, since some versions of qsub pass the path through a shell."""
    answer = call("qsub", *options, script.name, cwd=script.parent)
    return job_id(answer.stdout, (r"^(\d+(?:\.\S+)?)\s*$",))


def _state(record: str) -> JobState:
    unwrapped = re.sub(r"\n\t(?![\w.]+ = )", "", record)
    values = dict(re.findall(r"^\s+([\w.]+) = (.*)$", unwrapped, re.MULTILINE))
    code = values.get("job_state", "R")[0]
    phase: Phase = next((key for key, codes in _PHASES.items() if code in codes), "running")
    reason = values.get("comment", "held" * (code == "H")) if phase == "waiting" else ""
    node = re.split(r"[/+]", values.get("exec_host", ""))[0]
    limit = seconds(values.get("Resource_List.walltime", ""))
    used = seconds(values.get("resources_used.walltime", ""))
    left = None if limit is None or used is None else limit - used
    return JobState(phase, reason, node, left, "can never run" in reason.lower())
