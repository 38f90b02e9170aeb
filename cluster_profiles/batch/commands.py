"""Run a scheduler's commands, and tell its silence from its refusal."""

import os
import re
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from cluster_profiles.profile import ClusterError

_T = TypeVar("_T")


class Unanswered(ClusterError):
    """The scheduler is down or busy. It may have done what was asked all the same."""


class QueueFull(ClusterError):
    """The user has as many jobs as the site allows, for now."""


_SILENCE = re.compile(
    r"timed? ?out|unable to contact|(cannot|could not|can't) connect|connect(ion)? failure"
    r"|connection (refused|reset)|temporarily|try again|zero bytes were|standby mode"
    r"|communication (failure|error)|transport endpoint|unexpected (missing socket|message)"
    r"|end of file|no route to host|pbs_iff|server (shutting|is busy)|munge|authentication error",
    re.IGNORECASE,
)
_FULL = re.compile(r"Submit\w*Limit|MaxSubmit|would exceed|maximum number of jobs", re.IGNORECASE)

_SHAPE = re.compile(
    r"SLURMD_\w+|SRUN_(CPUS_PER_TASK|DEBUG)|SLURM_(JOB|ARRAY_|STEP|SUBMIT_|TASKS?_P[EI]|NTASKS"
    r"|NPROCS|NNODES|NODE|CPUS_|MEM_PER_|GPU|TRES_|GRES|GTIDS|LOCALID|PROCID|PRIO_|TOPOLOGY_|HET_"
    r"|PACK_|RESTART_|LAUNCH_|SRUN_|PTY_|SHARDS_|SCRIPT_|CLUSTER_NAME|WORKING_CLUSTER|EXPORT_ENV"
    r"|GET_USER_ENV|UMASK|THREADS_PER_CORE|OVERCOMMIT|OOM_|CONTAINER)\w*"
)
"""What SLURM tells a job of itself. `srun` in a job submitted from there would act on it."""
_STEP_SHAPE = re.compile(
    r"SLURM_(CPU_BIND|MEM_BIND|DIST|PMIX?_(MAPPING|ABORT)|PMI2_)\w*|PMI_\w+|PMIX_(?!MCA_)\w+"
)
"""The same inside `srun`. Elsewhere these are the user's own settings."""
_OVERRIDES = re.compile(r"(SQUEUE|SCANCEL|SINFO|SBATCH)_\w+|PBS_DPREFIX")


def environment() -> dict[str, str]:
    """The user's, without what would filter a query, overrule a script or shape another job."""
    dropped = [_OVERRIDES, _SHAPE, *[_STEP_SHAPE] * ("SLURM_STEP_ID" in os.environ)]
    kept = {k: v for k, v in os.environ.items() if not any(names.fullmatch(k) for names in dropped)}
    path = os.pathsep.join(dict.fromkeys(os.get_exec_path()))  # Each job in a chain adds to it.
    return kept | {"PATH": path, "CAMPAIGN_PATH": path}


def call(
    *command: str,
    harmless: str | None = None,
    cwd: Path | None = None,
    variables: Mapping[str, str] | None = None,
) -> subprocess.CompletedProcess[str]:
    """Raises ClusterError, unless each line of complaint matches `harmless`."""
    try:
        done = subprocess.run(
            command,
            cwd=cwd,
            env=environment() | dict(variables or {}),
            capture_output=True,
            text=True,
            errors="replace",
            stdin=subprocess.DEVNULL,
            timeout=120,
            start_new_session=True,  # Ctrl-C must not cut a submission in half.
        )
    except (FileNotFoundError, PermissionError):
        raise ClusterError(
            f"scheduler: there is no {command[0]} here. Is this a login node?"
        ) from None
    except subprocess.TimeoutExpired:
        raise Unanswered(f"{command[0]} gave no answer in two minutes") from None
    if done.returncode < 0:
        raise Unanswered(f"{command[0]} was ended by signal {-done.returncode}")
    complaints = [line for line in done.stderr.splitlines() if line.strip()]
    excused = harmless and all(re.search(harmless, line, re.IGNORECASE) for line in complaints)
    if done.returncode and not excused:
        words = "\n  ".join(complaints or done.stdout.strip().splitlines())
        kind = QueueFull if _FULL.search(words) else ClusterError
        kind = Unanswered if _SILENCE.search(words) else kind
        raise kind(f"{command[0]} exited with status {done.returncode}:\n  {words}")
    return done


def insist(action: Callable[[], _T], seconds: float = 60) -> _T:
    """Try again, with longer and longer pauses, while the scheduler does not answer."""
    end, pause = time.monotonic() + seconds, 1.0
    while time.monotonic() + pause < end:
        with suppress(Unanswered):
            return action()
        time.sleep(pause := min(2 * pause, 15))
    return action()


def job_id(output: str, patterns: Sequence[str]) -> str:
    """Sites wrap the submit command, and print other things around the id."""
    for pattern in patterns:
        if found := re.findall(pattern, output, re.MULTILINE):
            return found[-1]
    raise ClusterError(f"cannot find a job id in the scheduler's answer: {output.strip()}")


def seconds(text: str) -> int | None:
    """Of `[[D-]HH:]MM:SS`. None for a word such as UNLIMITED."""
    if not (match := re.fullmatch(r"(?:(?:(\d+)-)?(\d+):)?(\d+):(\d+)", text.strip())):
        return None
    days, hours, minutes, rest = (int(part or 0) for part in match.groups())
    return ((days * 24 + hours) * 60 + minutes) * 60 + rest
