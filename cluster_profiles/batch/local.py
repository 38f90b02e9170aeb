"""No batch system: each job is a process on this machine."""

import shlex
import socket
import subprocess
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

import psutil

from cluster_profiles import scripts
from cluster_profiles.batch.base import Batch, JobState
from cluster_profiles.profile import JobSpec, Profile


class Local(Batch):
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

    def test(self, script: Path, spec: JobSpec) -> str:
        return ""

    def states(self, ids: Collection[str]) -> dict[str, JobState] | None:
        self._children = [child for child in self._children if child.poll() is None]
        if any(not job.endswith(f"@{socket.gethostname()}") for job in ids):
            return None
        return {job: JobState("running") for job in ids if self._process(job)}

    def cancel(self, ids: Collection[str]) -> None:
        for process in filter(None, map(self._process, ids)):
            with suppress(psutil.Error):
                process.terminate()
                process.resume()  # A frozen one could not act on it.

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
