import re
import shlex
import subprocess
from pathlib import Path

import pytest

from campaign.driver import profiles
from cluster_profiles.batch import batch_system
from cluster_profiles.jobs import Jobs
from cluster_profiles.profile import SHIPPED, Profile

AWKWARD = Path("/tmp/a fire's $(date) é")
BIG = {"fire": {"ranks": 32, "nodes": 2, "threads": 2, "memory": "64GB", "walltime": "2-00:30:00"}}


def script(scheduler, model="fire", **keys):
    profile = Profile.model_validate({"scheduler": scheduler, "queue": "q", "account": "a", **keys})
    batch = Jobs(profile, AWKWARD, "worker").batch
    return batch.script(profile.job_for(model), AWKWARD / "log", "name", "tls://host:1", AWKWARD)


def directives(text, prefix):
    return [line.removeprefix(prefix) for line in text.splitlines() if line.startswith(prefix)]


def test_openpbs_gets_select_a_clock_walltime_and_a_legal_name():
    lines = directives(script("pbs", models=BIG), "#PBS ")
    assert "-l select=2:ncpus=32:mem=65536mb:mpiprocs=16:ompthreads=2" in lines
    assert {"-l walltime=48:30:00", "-q q", "-A a", "-r n", "-V", "-l place=scatter"} <= set(lines)
    assert not any(re.match("-l (nodes|mem)=", line) for line in lines)
    assert any(re.fullmatch(r"-N [A-Za-z0-9_+.-]{1,230}", line) for line in lines)
    assert "-l select=1:ncpus=1:mem=2048mb" in directives(
        script("pbs", "other", models=BIG), "#PBS "
    )


def test_torque_gets_nodes_and_ppn():
    lines = directives(script("torque", models=BIG), "#PBS ")
    assert "-l nodes=2:ppn=32" in lines and not any("select" in line for line in lines)


def test_slurm_gets_a_task_for_each_rank():
    text = script("slurm", models=BIG, directives=["--qos=long"], skip_directives=["--mem"])
    lines = directives(text, "#SBATCH ")
    assert {"-N 2", "-n 32", "--cpus-per-task=2", "-t 48:30:00", "--qos=long"} <= set(lines)
    assert "-n 1" not in lines and not any("--mem" in line for line in lines)


@pytest.mark.parametrize(
    "scheduler", ["slurm", "pbs", "torque", "lsf", "sge", "moab", "oar", "local"]
)
def test_paths_stay_text(scheduler):
    text = script(scheduler, prologue=["module load fds"])
    subprocess.run(["bash", "-n"], input=text.encode(), check=True)
    *_, redirect, _, prologue, command = [x for x in text.splitlines() if x and "OMP_" not in x]
    assert shlex.split(redirect)[1] == f">>{AWKWARD}/log" and prologue == "module load fds"
    assert {"-P", "workers.node", f"--contact={AWKWARD}"} <= set(shlex.split(command))


@pytest.mark.parametrize("name", SHIPPED)
def test_a_shipped_profile_is_valid_also_with_all_its_comments_taken_up(name, tmp_path):
    assert profiles.choose(name).settings.scheduler == name
    text = re.sub(r"(?m)^# (\w+ = |\[)", r"\1", SHIPPED[name].read_text())
    (tmp_path / "p.toml").write_text(text)
    assert profiles.choose(tmp_path / "p.toml").settings.dashboard is False


def test_a_sites_wrapper_may_talk_around_the_job_id(program, tmp_path):
    program(
        "sbatch",
        "echo 'Budget: 5000 h'; echo 'Submitted batch job 42'; echo 7 days",
    )
    assert batch_system(Profile(scheduler="slurm"), "t").submit(tmp_path / "job") == "42"


def test_openpbs_ids_start_at_zero_and_an_unknown_job_has_ended(program, tmp_path):
    batch = batch_system(Profile(scheduler="pbs"), "fire-worker-1")
    program("qsub", "echo 0.server")
    assert batch.submit(tmp_path / "job") == "0.server"
    listing = r"printf 'Job Id: 0.server\n    Job_Name = fire-worker-1\n    job_state = R\n'"
    program(
        "qstat",
        f"{listing}; echo 'qstat: Unknown Job Id 1.server' >&2; exit 153",
    )
    assert batch.alive(["0.server", "1.server"]) == {"0.server"}
    program("qstat", "echo 'qstat: cannot connect to server' >&2; exit 1")
    assert batch.alive(["0.server"]) is None


def test_jobs_on_another_cluster_are_looked_for_there(program):
    program("squeue", 'case "$*" in *--clusters=far*) echo 7;; esac')
    batch = batch_system(Profile(scheduler="slurm", directives=["-M far"]), "t")
    assert batch.alive(["7", "8"]) == {"7"}
