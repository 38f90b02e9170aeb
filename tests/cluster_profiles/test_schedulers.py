"""What is said to a scheduler and made of its answers, where the test SLURM cannot show it."""

import hashlib
import json
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import dask
import pytest
from pydantic import ValidationError

from cluster_profiles.batch import batch_system
from cluster_profiles.batch.base import JobState
from cluster_profiles.batch.commands import QueueFull, Unanswered, call, environment
from cluster_profiles.jobs import Jobs
from cluster_profiles.pool import Pool
from cluster_profiles.profile import ClusterError, Profile

QSTAT = """Job Id: 0.server
    Job_Name = fire
    resources_used.walltime = 00:10:00
    job_state = R
    exec_host = n2/0*4+n1/0*4
    Resource_List.walltime = 48:00:00
    comment = Job run at Mon Dec 21 at 12:00 on (n2:ncpus=4)

Job Id: 1.server
    Job_Name = fire
    job_state = Q
    Resource_List.walltime = 01:00:00
    comment = Can Never Run: Insufficient amount of resource: ncpus (R: 64 A: 1
\t6 T: 16)

Job Id: 2.server
    Job_Name = fire
    job_state = S

Job Id: 3.server
    Job_Name = another
    job_state = R
"""


def script(profile, log=Path("log")):
    return batch_system(profile, "fire").script(profile.job_for("m"), log, "n", "tls://h:1", log)


def test_pbs_gives_state_reason_node_and_time_left(program):
    program("qstat", f"cat <<'END'\n{QSTAT}END")
    states = batch_system(Profile(scheduler="pbs"), "fire").states([f"{n}.server" for n in "0123"])
    never = "Can Never Run: Insufficient amount of resource: ncpus (R: 64 A: 16 T: 16)"
    assert states == {
        "0.server": JobState("running", "", "n2", 48 * 3600 - 600),
        "1.server": JobState("waiting", never, hopeless=True),
        "2.server": JobState("suspended"),
    }


@pytest.mark.parametrize(
    ("reason", "hopeless"),
    [
        ("PartitionTimeLimit", True),
        ("QOSMaxWallDurationPerJobLimit", True),
        ("AssocMaxMemPerNode", True),
        ("QOSMaxJobsPerUserLimit", False),
        ("AssocGrpCpuLimit", False),
        ("PartitionDown", False),
        ("ReqNodeNotAvail, Reserved for maintenance", False),
    ],
)
def test_only_a_limit_on_the_job_itself_is_hopeless(program, reason, hopeless):
    program("squeue", f"echo '7|PENDING|n/a|1-00:00:05|{reason}'")
    states = batch_system(Profile(scheduler="slurm"), "fire").states(["7"])
    assert states == {"7": JobState("waiting", reason, "", 86405, hopeless)}


@pytest.mark.parametrize(
    ("words", "kind"),
    [
        ("Batch job submission failed: Socket timed out on send/recv operation", Unanswered),
        ("Unable to contact slurm controller (connect failure)", Unanswered),
        ("qsub: cannot connect to server head (errno=111)", Unanswered),
        ("error: QOSMaxSubmitJobPerUserLimit", QueueFull),
        ("error: invalid partition specified: dbug", ClusterError),
        ("error: invalid partition specified: telecommunication", ClusterError),
        ("Requested time limit is invalid (missing or exceeds some limit)", ClusterError),
    ],
)
def test_silence_is_told_from_refusal(program, words, kind):
    program("sbatch", f"echo '{words}' >&2; exit 1")
    with pytest.raises(ClusterError) as raised:
        call("sbatch")
    assert type(raised.value) is kind and words in str(raised.value)


def test_each_cluster_is_asked_and_told_by_itself(program, tmp_path):
    program("scancel", f'echo "$3" >> {tmp_path}/told')
    program("squeue", 'case "$*" in *=b) echo "7|RUNNING";; *=a) ;; *) echo "8|RUNNING";; esac')
    models = {"m": {"directives": ["--clusters=a,b"]}}
    batch = batch_system(Profile.model_validate({"scheduler": "slurm", "models": models}), "fire")
    assert batch.alive(["7", "8", "9"]) == {"7", "8"}
    batch.cancel(["7"])
    assert (tmp_path / "told").read_text().split() == ["7", "--clusters=a", "--clusters=b"]


@pytest.mark.parametrize("own", ["--exclude=n[1-3]", "-x n[1-3]", "-xn[1-3]", "--exclude n[1-3]"])
def test_the_users_own_exclusions_stay(own):
    profile = Profile(scheduler="slurm", directives=("--exclusive", own))
    spec = batch_system(profile, "fire").avoiding(profile.job_for("m"), {"n9"})
    assert spec.directives[-1] == "--exclude=n[1-3],n9"


def test_a_sites_default_holds_only_where_the_profile_is_silent(program, tmp_path, monkeypatch):
    monkeypatch.setenv("SBATCH_ACCOUNT", "site")
    monkeypatch.setenv("SBATCH_PARTITION", "site")
    monkeypatch.setenv("SBATCH_TIMELIMIT", "1")
    program("sbatch", "env | grep ^SBATCH_ >&2")
    profile = Profile(scheduler="slurm", queue="long")
    (tmp_path / "job").write_text(script(profile))
    answer = batch_system(profile, "fire").test(tmp_path / "job", profile.job_for("m"))
    assert answer == "SBATCH_ACCOUNT=site"


def test_the_users_mpi_settings_pass_and_a_steps_own_do_not(monkeypatch):
    own = {"SLURM_MPI_TYPE", "SLURM_CONF", "SLURM_HINT", "PMIX_MCA_gds", "I_MPI_PMI_LIBRARY"}
    shape = {"SLURM_JOB_ID", "SLURM_MEM_PER_CPU", "SLURM_NTASKS_PER_NODE", "SLURM_TASKS_PER_NODE"}
    step = {"SLURM_CPU_BIND", "PMIX_RANK"}
    for name in own | shape | step:
        monkeypatch.setenv(name, "1")
    assert set(environment()) & (own | shape | step) == own | step
    monkeypatch.setenv("SLURM_STEP_ID", "0")
    assert set(environment()) & (own | shape | step) == own


def test_a_pbs_job_has_the_submitters_path_and_umask(program, tmp_path):
    folder = program("mysolver", "umask")
    (tmp_path / "job").write_text(
        script(Profile(scheduler="pbs", python="mysolver"), tmp_path / "log")
    )
    as_pbs = {"PATH": "/usr/bin:/bin", "PBS_O_PATH": str(folder)}
    subprocess.run(["bash", tmp_path / "job"], env=as_pbs, umask=0o077, check=True)
    mine = int(subprocess.check_output("umask", shell=True), 8)
    assert int((tmp_path / "log").read_text().split()[-1], 8) == mine | 0o022


@pytest.mark.parametrize("scheduler", ["slurm", "pbs", "lsf", "sge"])
def test_the_users_dask_settings_leave_the_script_alone(scheduler, tmp_path):
    profile = Profile(scheduler=scheduler)
    plain = script(profile)
    theirs = {"queue": "q", "interface": "ib0", "job-cpu": 8, "log-directory": str(tmp_path / "x")}
    with dask.config.set({f"jobqueue.{scheduler}.{key}": value for key, value in theirs.items()}):
        assert script(profile) == plain
    assert not (tmp_path / "x").exists()


def test_ranks_are_spread_evenly():
    profile = Profile.model_validate(
        {"scheduler": "slurm", "models": {"m": {"ranks": 8, "nodes": 2}}}
    )
    assert "#SBATCH --ntasks-per-node=4\n" in script(profile)


@pytest.mark.parametrize("ports", [40000, "40000", "80-90", "40010-40000", "1-2; ls", [1, 2]])
def test_ports_must_be_a_range(ports):
    with pytest.raises(ValidationError, match="40000-40099"):
        Profile(scheduler="slurm", ports=ports)


def test_a_job_that_the_release_queued_keeps_its_place_but_not_in_a_copy(tmp_path):
    (folder := tmp_path / "jobs").mkdir()
    kind = (
        "JobSpec(queue=None, account=None, walltime=3600, cores=1, memory=2048, prologue=(),"
        " directives=(), skip_directives=(), nodes=1, ranks=1, threads=1)"
    )
    title = f"fire-worker-{hashlib.sha256(bytes(folder.resolve())).hexdigest()[:6]}"
    record = {"name": "worker-1", "id": "7", "scheduler": "slurm", "title": title, "kind": kind}
    (folder / "worker-1.job").write_text(json.dumps(record))
    profile = Profile(scheduler="slurm")
    spec = profile.job_for("m")
    pool = Pool(Jobs(profile, folder, "worker"), print, [replace(spec, cores=2), spec])
    assert pool.workers["worker-1"].spec == spec
    (folder / "home.json").write_text(json.dumps({"mark": title[-6:], "folder": str(folder)}))
    assert len(Jobs(profile, folder, "worker").recorded()) == 1
    assert not Jobs(profile, shutil.copytree(folder, tmp_path / "copy"), "worker").recorded()
