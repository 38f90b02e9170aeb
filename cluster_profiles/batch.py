"""Talk to a batch system: submit, test, list and cancel jobs."""

import asyncio
import os
import re
import shlex
import socket
import subprocess
from collections.abc import Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from cluster_profiles import scripts
from cluster_profiles.profile import ClusterError, JobSpec, Profile


def _call(
    *command: str, check: bool = True, cwd: Path | None = None
) -> subprocess.CompletedProcess[str]:
    try:
        done = subprocess.run(
            command,
            cwd=cwd,
            capture_output=True,
            text=True,
            errors="replace",
            stdin=subprocess.DEVNULL,
            timeout=120,
            start_new_session=True,  # Ctrl-C must not cut a submission in half.
        )
    except FileNotFoundError:
        raise ClusterError(
            f"scheduler: there is no {command[0]} here. Is this a login node?"
        ) from None
    except subprocess.TimeoutExpired:
        raise ClusterError(f"{command[0]} gave no answer in two minutes") from None
    if check and done.returncode:
        words = (done.stderr.strip() or done.stdout.strip()).replace("\n", "\n  ")
        raise ClusterError(f"{command[0]} exited with status {done.returncode}:\n  {words}")
    return done


class Batch:
    """Any scheduler that dask-jobqueue knows. It cannot say which jobs are alive."""

    chains = False
    """Whether a job can wait for another's end, as `campaign submit` needs."""

    def __init__(self, profile: Profile, title: str) -> None:
        self.profile, self.title = profile, title

    def script(self, spec: JobSpec, log: Path, name: str, address: str, contact: Path) -> str:
        arguments = scripts.worker_arguments(self.profile, spec, contact)
        job = scripts.job(self.profile, spec, self.title, log, name, address, arguments)
        return job.job_script() + "\n"

    def submit(self, script: Path, after: str | None = None) -> str:
        """Returns the job's id."""
        job = self._job()
        try:
            with ThreadPoolExecutor(1) as thread:  # A notebook's own event loop is running.
                output = thread.submit(asyncio.run, job._submit_job(str(script))).result()
            return job._job_id_from_submit_output(output)
        except (RuntimeError, ValueError, OSError) as error:
            raise ClusterError(str(error).replace("\n", "\n  ")) from None

    def test(self, script: Path) -> str:
        """Raise ClusterError if the scheduler would refuse the script. Returns what it said."""
        return f"{self.profile.scheduler} has no way to test a script"

    def alive(self, ids: Collection[str]) -> set[str] | None:
        """Those that are queued or running, or None if the scheduler cannot tell now."""
        return None

    def cancel(self, ids: Collection[str]) -> None:
        _call(*shlex.split(self._job().cancel_command), *ids, check=False)

    def _job(self) -> Any:
        return scripts.job(self.profile, self.profile.driver_job(), self.title, Path(os.devnull))


def _job_id(output: str, patterns: Sequence[str]) -> str:
    """Sites wrap the submit command, and print other things around the id."""
    for pattern in patterns:
        if found := re.findall(pattern, output, re.MULTILINE):
            return found[-1]
    raise ClusterError(f"cannot find a job id in the scheduler's answer: {output.strip()}")


class Slurm(Batch):
    chains = True

    def submit(self, script: Path, after: str | None = None) -> str:
        waiting = [f"--dependency=afterany:{after}"] if after else []
        output = _call("sbatch", *waiting, str(script)).stdout
        return _job_id(output, (r"batch job (\d+)", r"^(\d+)(?:;\S+)?\s*$", r"\d+"))

    def test(self, script: Path) -> str:
        return _call("sbatch", "--test-only", str(script)).stderr.strip()

    def alive(self, ids: Collection[str]) -> set[str] | None:
        with suppress(ClusterError):
            listed = _call("squeue", "--noheader", "--all", *self._mine(), "--format=%i")
            return set(ids) & set(listed.stdout.split())
        return None

    def cancel(self, ids: Collection[str]) -> None:
        _call("scancel", *self._mine(), *ids, check=False)

    def _mine(self) -> list[str]:
        """Options that pick this campaign's jobs, on the clusters that the directives name."""
        tables = (self.profile, self.profile.driver, *self.profile.models.values())
        directives = " ".join(line for table in tables for line in table.directives)
        clusters = dict.fromkeys(re.findall(r"(?:^| )(?:-M ?|--clusters?[= ])(\S+)", directives))
        return [f"--name={self.title}", *[f"--clusters={','.join(clusters)}"] * bool(clusters)]


class Pbs(Batch):
    chains = True

    def submit(self, script: Path, after: str | None = None) -> str:
        return self._qsub(script, *(["-W", f"depend=afterany:{after}"] if after else []))

    def test(self, script: Path) -> str:
        self.cancel([self._qsub(script, "-h")])
        return "qsub took it as a held job, which was deleted again"

    def alive(self, ids: Collection[str]) -> set[str] | None:
        try:
            listed = _call("qstat", "-f", *ids, check=False)
        except ClusterError:
            return None
        complaints = [line for line in listed.stderr.lower().splitlines() if line.strip()]
        if listed.returncode and not all(re.search("unknown job|finished", c) for c in complaints):
            return None
        live = {
            re.split(r"\D", record.strip())[0]
            for record in listed.stdout.split("Job Id:")[1:]
            if self.title in record and not re.search(r"job_state = [CFX]", record)
        }
        return {job for job in ids if job.partition(".")[0] in live}

    def cancel(self, ids: Collection[str]) -> None:
        for job in ids:  # Some versions stop at the first job that has already ended.
            _call("qdel", job, check=False)

    def _qsub(self, script: Path, *options: str) -> str:
        """By its name alone, since some versions of qsub pass the path through a shell."""
        answer = _call("qsub", *options, script.name, cwd=script.parent)
        return _job_id(answer.stdout, (r"^(\d+(?:\.\S+)?)\s*$",))


class Local(Batch):
    """Each job is a process on this machine."""

    def __init__(self, profile: Profile, title: str) -> None:
        super().__init__(profile, title)
        self._children: list[subprocess.Popen[bytes]] = []

    def script(self, spec: JobSpec, log: Path, name: str, address: str, contact: Path) -> str:
        arguments = [
            address,
            f"--name={name}",
            *scripts.worker_arguments(self.profile, spec, contact),
        ]
        command = f"{scripts.python(self.profile)} -m workers.node {shlex.join(arguments)}"
        threads = "export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1"
        return "\n".join(["#!/bin/bash", *scripts.opening(spec, log), threads, command, ""])

    def submit(self, script: Path, after: str | None = None) -> str:
        quiet = subprocess.DEVNULL
        child = subprocess.Popen(
            ["bash", script], stdin=quiet, stdout=quiet, stderr=quiet, start_new_session=True
        )
        self._children.append(child)
        return self._id(psutil.Process(child.pid))

    def test(self, script: Path) -> str:
        return ""

    def alive(self, ids: Collection[str]) -> set[str] | None:
        self._children = [child for child in self._children if child.poll() is None]
        if any(not job.endswith(f"@{socket.gethostname()}") for job in ids):
            return None
        return {job for job in ids if self._process(job)}

    def cancel(self, ids: Collection[str]) -> None:
        for process in filter(None, map(self._process, ids)):
            with suppress(psutil.Error):
                process.terminate()

    def _id(self, process: psutil.Process) -> str:
        """With its start, since a pid is used again."""
        started = process.create_time() - psutil.boot_time()
        return f"{process.pid}-{started:.2f}@{socket.gethostname()}"

    def _process(self, job: str) -> psutil.Process | None:
        with suppress(psutil.Error, ValueError):
            process = psutil.Process(int(job.partition("-")[0]))
            if self._id(process) == job and process.status() != psutil.STATUS_ZOMBIE:
                return process
        return None


def batch_system(profile: Profile, title: str) -> Batch:
    kinds = {"local": Local, "slurm": Slurm, "pbs": Pbs, "torque": Pbs}
    return kinds.get(profile.scheduler, Batch)(profile, title)
