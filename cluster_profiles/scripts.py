"""Job scripts, written by dask-jobqueue."""

import inspect
import math
import os
import shlex
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import dask

from cluster_profiles.profile import JobSpec, Profile, clock

_CLASSES = {
    "slurm": "slurm.SLURMJob",
    "pbs": "pbs.PBSJob",
    "torque": "pbs.PBSJob",
    "lsf": "lsf.LSFJob",
    "sge": "sge.SGEJob",
    "moab": "moab.MoabJob",
    "oar": "oar.OARJob",
    "htcondor": "htcondor.HTCondorJob",
}


RESTORE_PATH = 'export PATH="${CAMPAIGN_PATH:-${PBS_O_PATH:-$PATH}}:$PATH"'
"""The submitter's PATH comes first again, since a login shell may have replaced it."""


def python(profile: Profile) -> str:
    """With -P, a user's own storage.py in the working folder cannot hide ours."""
    return f"exec {shlex.quote(profile.python or sys.executable)} -P"


def opening(spec: JobSpec, log: Path) -> list[str]:
    """Directives cannot quote a path, so the script redirects its own output."""
    os.umask(mask := os.umask(0o022))
    return [
        f"umask {mask | 0o022:03o}",  # PBS has its own, and nobody else may write to a campaign.
        RESTORE_PATH,
        f"exec >>{shlex.quote(str(log))} 2>&1",
        'export CAMPAIGN_JOB_START="$(date +%s)"; echo "Started on $HOSTNAME"',
        *spec.prologue,
    ]


def worker_arguments(profile: Profile, spec: JobSpec, contact: Path) -> list[str]:
    options: dict[str, Any] = {"threads": spec.slots, "contact": contact}
    if profile.ports:
        options["ports"] = "{}:{}".format(*profile.ports)
    if profile.scheduler == "local":
        options["host"] = "127.0.0.1"
    else:
        options |= {
            "interface": profile.interface,
            "walltime": spec.walltime,
            "margin": spec.margin,
        }
    return [f"--{key}={value}" for key, value in options.items() if value is not None]


def job(
    profile: Profile,
    spec: JobSpec,
    title: str,
    log: Path,
    name: str = "",
    address: str = "",
    arguments: Sequence[str] = (),
) -> Any:
    """dask-jobqueue's job for one worker."""
    module, class_name = _CLASSES[profile.scheduler].split(".")
    kind = getattr(import_module(f"dask_jobqueue.{module}"), class_name)
    special, directives, skipped = _dialect(profile.scheduler, spec)
    accepted = inspect.signature(kind).parameters
    optional = {
        "queue": spec.queue,
        "account" if "account" in accepted else "project": spec.account,
        "walltime": clock(spec.walltime),
    }
    directives = [d for d in directives if not any(skip in d for skip in spec.skip_directives)]
    own = dict(
        scheduler=shlex.quote(address),
        name=name,
        job_name=title,
        cores=spec.cores,
        processes=1,
        memory=f"{spec.memory}MiB",
        shebang="#!/bin/bash -l"
        if spec.prologue
        else "#!/bin/bash",  # `module` needs a login shell.
        python=python(profile),
        worker_command="workers.node",
        worker_extra_args=[shlex.quote(argument) for argument in arguments],
        job_script_prologue=opening(spec, log),
        job_extra_directives=[*directives, *spec.directives],
        job_directives_skip=[*skipped, *spec.skip_directives],
        **{key: value for key, value in optional.items() if key in accepted} | special,
    )
    with shipped_settings("jobqueue"):  # They would fill in whatever the profile leaves open.
        return kind(**own)


def shipped_settings(*sections: str) -> dask.config.set:
    """Set the user's own Dask settings aside."""
    shipped = dask.config.merge(*dask.config.defaults)
    return dask.config.set({section: shipped[section] for section in sections})


def driver_script(
    profile: Profile, spec: JobSpec, title: str, log: Path, arguments: Sequence[str]
) -> str:
    header = job(profile, spec, title, log)
    command = f"{python(profile)} {shlex.join(arguments)}"
    return "\n".join([header.shebang, "", header.job_header, *opening(spec, log), command, ""])


def _dialect(scheduler: str, spec: JobSpec) -> tuple[dict[str, Any], list[str], list[str]]:
    """Arguments, directives to add and directives to drop. We requeue runs, so jobs must not be."""
    if scheduler == "slurm":
        directives = ["-o /dev/null", "--no-requeue"]
        if spec.ranks == 1:
            return {"job_mem": f"{spec.memory}M"}, directives, []
        directives += [f"-N {spec.nodes}", f"-n {spec.ranks}"]
        directives += [f"--ntasks-per-node={math.ceil(spec.ranks / spec.nodes)}"] * (spec.nodes > 1)
        return {"job_mem": f"{spec.memory}M", "job_cpu": spec.threads}, directives, ["#SBATCH -n 1"]
    common = ["-j oe", "-o /dev/null", "-r n", "-V"]
    if scheduler == "pbs":
        chunk = f"select={spec.nodes}:ncpus={spec.cores}:mem={spec.memory}mb"
        if spec.ranks > 1:
            chunk += f":mpiprocs={math.ceil(spec.ranks / spec.nodes)}:ompthreads={spec.threads}"
        return {"resource_spec": chunk}, common + ["-l place=scatter"] * (spec.nodes > 1), []
    if scheduler in ("torque", "moab"):
        nodes = f"nodes={spec.nodes}:ppn={spec.cores}"
        return {"resource_spec": nodes}, [f"-l mem={spec.memory * spec.nodes}mb", *common], []
    if scheduler == "lsf":
        minutes = math.ceil(spec.walltime / 60)
        return {"walltime": f"{minutes // 60:02}:{minutes % 60:02}", "use_stdin": True}, [], []
    return ({"disk": "10GB"} if scheduler == "htcondor" else {}), [], []
