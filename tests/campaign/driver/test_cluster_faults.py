"""What real clusters do to a campaign, on a real SLURM with two nodes."""

import os
import re
import shlex
import shutil
import signal
import stat
import subprocess
from pathlib import Path

import psutil
import pytest
from rig import COMMAND, queue, until

import campaign

pytestmark = pytest.mark.usefixtures("slurm")


def jobs_of(rig):
    started = (rig.directory / "state.json").exists()
    return campaign.open(rig.directory).status["jobs"] if started else {}


def driver_logs(rig):
    return "".join(log.read_text() for log in sorted(rig.directory.glob("jobs/driver-*.log")))


def state(rig):
    return campaign.open(rig.directory).status["state"]


def drivers(states):
    return [job for job, name in queue(f"--states={states}").items() if "driver" in name]


def scontrol(*arguments):
    subprocess.run(["scontrol", *arguments], check=True)


def test_the_profile_alone_decides(rig, program, tmp_path, monkeypatch):
    program(
        "mysolver",
        """echo "$(hostname) $SLURM_MPI_TYPE $(umask)" >> "$1"; echo '{"g": 1}' > o$SLURM_PROCID.json
        until [ -e "$1.go" ]; do sleep 0.2; done""",
    )
    (seen := tmp_path / "seen").touch()
    rig.study.write_text(f"""
        variables.x = {{ distribution = "uniform", lower = 0, upper = 1 }}
        models.m = {{ solver = "command", command = ["mysolver", "{seen}", "{{{{ x }}}}"], output = "o0.json", ranks = 4 }}
        analyses.a = {{ kind = "sampling", responses = ["m.g"], runs = 1 }}
    """)
    (tmp_path / "dask.yaml").write_text("""
        jobqueue: {slurm: {interface: ib0, job-cpu: 64, log-directory: dasklogs}}
        temporary-directory: /dev/null/none
        distributed: {scheduler: {idle-timeout: 1ms}, worker: {preload: [no_such_module]}}
    """)
    habits = f"DASK_CONFIG={tmp_path}/dask.yaml SQUEUE_PARTITION=short SCANCEL_STATE=SUSPENDED"
    habits += " SBATCH_JOB_NAME=mine SBATCH_PARTITION=none SLURM_MPI_TYPE=pmi2"
    first = 24000 + os.getpid() % 400 * 20
    extra = '[models.m]\nnodes = 2\n[driver]\ndirectives = ["--hold"]'
    profile = rig.profile(extra=extra, prologue=["export A=1"], ports=f"{first}-{first + 19}")
    command = f"umask 077; {habits} {shlex.join(COMMAND)} submit study.toml {' '.join(profile)}"
    enclosing = ["sbatch", "--wait", "--mem-per-cpu=1G", "-n3", "-o", "output", "--wrap", command]
    assert subprocess.run(enclosing, cwd=rig.folder).returncode == 0, rig.output()
    assert "waiting in the queue: 1 (JobHeldUser)" in rig.cli("status", rig.directory).text

    rig.directory.symlink_to(rig.directory.rename(tmp_path / "mount"))  # As the nodes see it.
    scontrol("release", *drivers("PD"))
    until(lambda: seen.read_text().count("\n") == 4 or state(rig) == "failed")
    assert sorted(seen.read_text().splitlines()) == ["n1 pmi2 0077"] * 2 + ["n2 pmi2 0077"] * 2
    [worker] = rig.workers()
    listening = [c.laddr.port for c in worker.net_connections() if c.status == psutil.CONN_LISTEN]
    called = {c.raddr.port for c in worker.net_connections() if c.raddr}
    assert listening == [first + 1] and first in called
    seen.with_suffix(".go").touch()
    until(lambda: not queue())
    assert state(rig) == "finished", driver_logs(rig)
    assert not (rig.folder / "dasklogs").exists()
    public = {p.name for p in (tmp_path / "mount").rglob("*") if p.stat().st_mode & stat.S_IROTH}
    assert public <= {".clock"}, "which this test's own look at the status has touched"


@pytest.mark.long
def test_a_bad_node_and_a_suspension_cost_no_run(rig, uninterrupted):
    rig.set(hold_after=0)
    broken = 'if [ "$(hostname)" = n2 ]; then exit 127; fi'
    profile = rig.profile(directives=["--exclusive"], prologue=[broken])
    driver = rig.start("run", "study.toml", *profile)
    rig.held(1)
    until(lambda: "n2" in jobs_of(rig)["avoided"] and jobs_of(rig)["waiting"].get("Resources"))
    [job] = queue("--states=R")
    scontrol("suspend", job)
    until(lambda: jobs_of(rig)["suspended"])
    text = rig.cli("status", rig.directory).text
    assert "Node n2 is avoided" in text and "suspended by the scheduler: 1" in text
    scontrol("resume", job)
    rig.set(hold_after=1e9)
    assert driver.wait() == 0, rig.output()
    assert rig.output().count("Node n2 is avoided") == 1
    assert rig.answer() == uninterrupted and not rig.repeats("start")
    logs = [log.read_text() for log in rig.directory.glob("jobs/*.log")]
    assert sum("Started on n2" in log for log in logs) == 2


@pytest.mark.long
def test_a_controller_that_stalls_and_then_goes_down(rig, slurm, program, tmp_path, monkeypatch):
    (tmp_path / "slurm.conf").write_text((slurm / "slurm.conf").read_text() + "MessageTimeout=3\n")
    controller, once = int((slurm / "slurmctld.pid").read_text()), tmp_path / "stalled"
    program(
        "sbatch",
        f"""[ "$1" = --test-only ] || ! mkdir {once} 2>/dev/null || kill -STOP {controller}
        {shutil.which("sbatch")} "$@"; status=$?; kill -CONT {controller}; exit $status""",
    )
    rig.set(hold_after=0)
    with monkeypatch.context() as impatient:
        impatient.setenv("SLURM_CONF", str(tmp_path / "slurm.conf"))
        driver = rig.start(
            "run", "study.toml", *rig.profile(max_jobs=3, directives=["--exclusive"])
        )
    rig.held()
    assert "timed out" in rig.output()
    until(lambda: len(queue()) == len(list(rig.directory.glob("jobs/*.job"))) == 3)
    assert re.search("fire-worker.*CANCELLED", (slurm / "log/jobs.log").read_text())

    os.kill(controller, signal.SIGTERM)
    try:
        with monkeypatch.context() as impatient:
            impatient.setenv("SLURM_CONF", str(tmp_path / "slurm.conf"))
            text = rig.cli("stop", rig.directory, status=1).text
    finally:
        script = Path(__file__).parents[2] / "local-slurm"
        subprocess.run([script, "controller", slurm], check=True)
    assert "could not be cancelled" in text and "nothing of it is running" not in text
    assert driver.wait() == 130 and queue()
    assert "nothing of it is running" in rig.cli("stop", rig.directory).text
    assert not queue() and not rig.solvers()


@pytest.mark.long
def test_a_driver_that_is_preempted_or_shortened_hands_over(rig, uninterrupted):
    rig.set(hold_after=2)
    extra = '[driver]\ndirectives = ["--nodelist=n1"]'
    rig.cli("submit", "study.toml", *rig.profile(extra=extra, directives=["--nodelist=n2"]))
    rig.held()
    scontrol("update", f"job={drivers('PD')[0]}", "TimeLimit=1")
    urgent = ["sbatch", "-p", "urgent", "-w", "n1", "--exclusive", "-o", os.devnull, "--wrap=true"]
    subprocess.run(urgent, check=True)
    until(lambda: driver_logs(rig).count("Handing over") == 2)
    assert len(rig.solvers()) == 2
    rig.set(hold_after=1e9)
    until(lambda: not queue())
    assert rig.answer() == uninterrupted and not rig.repeats("start")


@pytest.mark.parametrize(
    ("command", "keys"),
    [
        ("check", {"walltime": "01:00:00"}),
        ("run", {"walltime": "00:04:00", "directives": ["--time=60"]}),
        ("submit", {"walltime": "00:04:00", "directives": ["--time=60"]}),
    ],
)
def test_a_job_that_can_never_start_is_refused(rig, command, keys):
    text = rig.cli(command, "study.toml", *rig.profile(queue="short", **keys), status=2).text
    assert re.search(r"cluster.toml: .*can never start.*Partition(TimeLimit|Config)", text)
    assert not queue()


def test_a_driver_that_never_starts_leaves_its_log_in_the_status(rig):
    rig.cli("submit", "study.toml", *rig.profile(prologue=["exit 1"]))
    until(lambda: not queue())
    [log] = rig.directory.glob("jobs/*.log")
    assert state(rig) == "interrupted" and str(log) in rig.cli("status", rig.directory).text


def test_a_driver_on_a_node_that_may_not_submit_says_so_at_once(rig, program):
    refusal = "echo 'sbatch: error: Access/permission denied' >&2; exit 1"
    program(
        "sbatch", f'case $(hostname) in n?) {refusal};; esac; exec {shutil.which("sbatch")} "$@"'
    )
    rig.cli("submit", "study.toml", *rig.profile())
    until(lambda: not queue(), 90)
    text = rig.cli("status", rig.directory).text
    assert "failed" in text and "permission denied" in text and "may not submit" in text
