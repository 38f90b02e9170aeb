"""What a profile may say, and the job that it gives each model."""

import datetime
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema

SHIPPED = {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}


class ClusterError(Exception):
    """The cluster does not do what the profile asks of it."""


def _seconds(value: Any) -> Any:
    text = str(value) if isinstance(value, str | datetime.time) else ""
    if match := re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)", text.strip()):
        days, hours, minutes, seconds = (int(part or 0) for part in match.groups())
        if total := ((days * 24 + hours) * 60 + minutes) * 60 + seconds:
            return total
    raise ValueError(f'write a time above zero as "HH:MM:SS" or "D-HH:MM:SS", not {value!r}')


def clock(seconds: int) -> str:
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def _megabytes(value: Any) -> int:
    """Schedulers count in powers of 1024, however the unit is spelt."""
    match = re.fullmatch(r"(\d+(?:\.\d+)?) *([MGT])(I?B)?", str(value).strip().upper())
    if not match or not float(match[1]):
        raise ValueError(f'write memory as "500MB" or "4GB", not {value!r}')
    return math.ceil(float(match[1]) * 1024 ** "MGT".index(match[2]))


def _word(value: Any) -> Any:
    if not re.fullmatch(r"\w[\w.,@:/+-]*", str(value)):
        raise ValueError(f"{value!r} must be one word of letters, digits and . , @ : / + - _")
    return str(value)


def _ports(value: Any) -> tuple[int, int]:
    match = re.fullmatch(r"(\d+) *[-:] *(\d+)", str(value).strip())
    if not match or not 1024 <= int(match[1]) < int(match[2]) <= 65535:
        raise ValueError(f'write a range within 1024-65535, such as "40000-40099", not {value!r}')
    return int(match[1]), int(match[2])


def _lines(value: Any) -> Any:
    return value.splitlines() if isinstance(value, str) else value


def _directive(value: str) -> str:
    if re.search(r"[\r\n]", value):
        raise ValueError("give each directive as a line of its own")
    if re.match(r"\s*(-J|--job-name|-N\s*[^\s\d])", value):
        raise ValueError("jobs cannot be renamed: a campaign finds its own by their name")
    return value


_TEXT = WithJsonSchema({"type": "string"})
Seconds = Annotated[int, BeforeValidator(_seconds), _TEXT]
Megabytes = Annotated[int, BeforeValidator(_megabytes), _TEXT]
Ports = Annotated[tuple[int, int], BeforeValidator(_ports), _TEXT]
Word = Annotated[str, BeforeValidator(_word)]
Count = Annotated[int, Field(ge=1, strict=True)]
Lines = Annotated[tuple[str, ...], BeforeValidator(_lines)]
Directives = Annotated[
    tuple[Annotated[str, AfterValidator(_directive)], ...], BeforeValidator(_lines)
]


class Resources(BaseModel):
    """What a job asks for. A `[models.NAME]` or `[driver]` table overrides the profile's own."""

    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)

    queue: Word | None = None
    account: Word | None = None
    walltime: Seconds = 3600
    cores: Count = 1
    """Of a job without MPI. It makes as many runs at once as fit."""
    memory: Megabytes = 2048
    """On each node."""
    prologue: Lines = ()
    """Shell lines that run first, such as `module load fds`."""
    directives: Directives = ()
    """Further options for the scheduler, without `#SBATCH` or `#PBS`."""
    skip_directives: Lines = ()
    """Leave out each generated directive that holds one of these texts."""


class ModelResources(Resources):
    nodes: Count = 1
    """That one MPI run is spread over."""
    ranks: Count | None = None
    """MPI processes, in place of the model's own setting."""
    threads: Count | None = None
    """OpenMP threads, in place of the model's own setting."""
    launcher: tuple[str, ...] | None = None


@dataclass(frozen=True)
class JobSpec:
    """One kind of job. Models with the same kind share their jobs."""

    queue: str | None
    account: str | None
    walltime: int
    cores: int
    """On each node."""
    memory: int
    prologue: tuple[str, ...]
    directives: tuple[str, ...]
    skip_directives: tuple[str, ...]
    nodes: int = 1
    ranks: int = 1
    threads: int = 1

    @property
    def slots(self) -> int:
        """Runs at once."""
        return 1 if self.ranks > 1 else self.cores // self.threads

    @property
    def summary(self) -> str:
        """What it asks for, in a profile's terms."""
        asked = {"queue": self.queue, "account": self.account, "cores": self.cores}
        asked |= {"nodes": self.nodes * (self.nodes > 1), "memory": f"{self.memory}MB"}
        asked |= {"walltime": clock(self.walltime)}
        return ", ".join(f"{key} = {value}" for key, value in asked.items() if value)

    @property
    def margin(self) -> float:
        """How long before the walltime's end there is work to save or hand over."""
        return min(self.walltime / 4, 300)


class Profile(Resources):
    """Where and how a campaign's runs are made."""

    scheduler: Literal["local", "slurm", "pbs", "torque", "lsf", "sge", "moab", "oar", "htcondor"]
    max_jobs: Count | None = None
    """Worker jobs at once, queued or running. By default 10, or locally one for each core."""
    idle_timeout: Seconds = 60
    """How long a job without work is kept."""
    interface: Word | None = None
    """The network interface of the workers and the driver."""
    driver_interface: Word | None = None
    """The driver's, if its node has other interfaces than the workers'."""
    ports: Ports | None = None
    """The driver and each worker listen on the first of these that is free on their node."""
    scratch: str | None = None
    """A node's own disk for runs' files. `$VARIABLES` are expanded on the node."""
    launcher: tuple[str, ...] | None = None
    """What starts an MPI run. `{ranks}`, `{threads}` and `{nodes}` are filled in."""
    python: str | None = None
    """The Python of the jobs. By default, the one that runs the command."""
    tls: bool = True
    dashboard: bool = True
    dashboard_port: int = Field(8787, ge=0, le=65535)
    """If it is taken, a free one is used."""
    models: dict[str, ModelResources] = Field(default_factory=dict)
    driver: Resources = Resources()
    """The job of `campaign submit`."""

    def _resources(self, changes: Resources) -> dict[str, Any]:
        return {
            key: getattr(changes if key in changes.model_fields_set else self, key)
            for key in Resources.model_fields
        }

    def job_for(self, model: str, ranks: int = 1, threads: int = 1) -> JobSpec:
        own = self.models.get(model, ModelResources())
        ranks, threads = own.ranks or ranks, own.threads or threads
        if own.nodes > ranks:
            raise ClusterError(f"models.{model}.nodes: {own.nodes} nodes need as many MPI ranks")
        if own.nodes > 1 and self.scheduler not in ("slurm", "pbs", "torque"):
            raise ClusterError(f"models.{model}.nodes: needs the scheduler slurm, pbs or torque")
        resources = self._resources(own)
        needed = math.ceil(ranks / own.nodes) * threads
        shared = ranks == 1 and self.scheduler != "local"
        resources["cores"] = max(resources["cores"], needed) if shared else needed
        return JobSpec(**resources, nodes=own.nodes, ranks=ranks, threads=threads)

    def driver_job(self) -> JobSpec:
        cores: dict[str, Any] = {} if "cores" in self.driver.model_fields_set else {"cores": 1}
        return JobSpec(**self._resources(self.driver) | cores)

    def launcher_for(self, model: str, job: JobSpec) -> tuple[str, ...]:
        words = self.models.get(model, ModelResources()).launcher
        words = self.launcher if words is None else words
        if words is None:
            srun = ("srun", "-n", "{ranks}", "-c", "{threads}", "--kill-on-bad-exit=1")
            words = srun if self.scheduler == "slurm" else ("mpiexec", "-n", "{ranks}")
        fill = r"\{(ranks|threads|nodes)\}"
        return tuple(re.sub(fill, lambda m: str(getattr(job, m[1])), word) for word in words)
