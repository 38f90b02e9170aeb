"""Campaigns on a real SLURM, and through its PBS commands."""

import json
import shutil
import subprocess

import pytest
from rig import queue, until

import campaign
from campaign.cli import EXAMPLES

pytestmark = pytest.mark.usefixtures("slurm")


def assert_whole(rig, uninterrupted):
    assert rig.answer() == uninterrupted
    assert campaign.open(rig.directory).status["models"]["fire"]["failed"] == 0
    assert not rig.repeats() and not rig.solvers()
    until(lambda: not queue(), 30)


@pytest.mark.cfast
def test_the_assembly_room_gives_the_same_answer_as_locally(rig, example):
    shutil.copytree(EXAMPLES / "assembly-room", rig.folder, dirs_exist_ok=True)
    rig.cli("run", "study.toml", *rig.profile())
    assert rig.answer() == example("assembly-room").results
    assert len(list(rig.directory.glob("jobs/*.sh"))) <= 2, "the pool must stay up between batches"


@pytest.mark.parametrize("scheduler", ["slurm", "pbs", "torque"])
def test_it_survives_the_cancelling_of_all_its_workers(rig, uninterrupted, scheduler):
    rig.set(hold_after=2)
    driver = rig.start("run", "study.toml", *rig.profile(scheduler))
    rig.held()
    first = queue()
    subprocess.run(["scancel", *first], check=True)
    until(lambda: not set(first) & set(queue()))
    rig.set(hold_after=1e9)
    assert driver.wait() == 0, rig.output()
    assert_whole(rig, uninterrupted)


def test_it_survives_the_killing_of_a_worker_and_of_the_driver(rig, uninterrupted):
    rig.set(hold_after=2)
    driver = rig.start("run", "study.toml", *rig.profile())
    rig.held()
    rig.workers()[0].kill()
    rig.held(3)
    driver.kill()
    driver.wait()
    resumed = rig.start("resume", rig.directory)
    until(lambda: rig.output().count("Dashboard") == 2)
    rig.set(hold_after=1e9)
    assert resumed.wait() == 0, rig.output()
    assert_whole(rig, uninterrupted)
    assert list(rig.repeats("start").values()) == [2]


def test_a_dead_drivers_queued_jobs_are_cleared(rig):
    driver = rig.start("run", "study.toml", *rig.profile(directives=["--begin=now+1hour"]))
    stale = until(lambda: len(list(rig.directory.glob("jobs/*.job"))) == 2 and queue())
    driver.kill()
    driver.wait()
    rig.cli("resume", rig.directory, *rig.profile())
    assert not set(stale) & set(queue())


@pytest.mark.long
def test_it_survives_a_real_walltime(rig, slurm, uninterrupted):
    rig.set(hold_after=2)
    driver = rig.start("run", "study.toml", *rig.profile(walltime="00:01:00", max_jobs=1))
    rig.held(1)
    [job] = queue()
    until(lambda: job not in queue())
    rig.set(hold_after=1e9)
    assert driver.wait() == 0, rig.output()
    assert f"JobId={job} " in "".join(
        line for line in (slurm / "log/jobs.log").open() if "TIMEOUT" in line
    )
    assert_whole(rig, uninterrupted)


@pytest.mark.long
def test_a_run_that_can_never_fit_gets_a_message(rig):
    rig.set(hold_after=0)
    text = rig.cli(
        "run", "study.toml", *rig.profile(walltime="00:01:00", max_jobs=1), status=3
    ).text
    assert "does not fit in a walltime of 00:01:00" in text and len(rig.events("start")) == 1


@pytest.mark.long
def test_a_submitted_driver_hands_over_and_its_runs_go_on(rig, uninterrupted):
    rig.set(hold_after=2)
    profile = rig.profile("pbs", extra='[driver]\nwalltime = "00:00:50"')
    rig.cli("submit", "study.toml", *profile)
    assert campaign.open(rig.directory).status["state"] in ("queued", "running")
    assert "already" in rig.cli("submit", "study.toml", *profile, status=2).text
    rig.held()
    until(
        lambda: any("Handing over" in log.read_text() for log in rig.directory.glob("jobs/*.log"))
    )
    assert len(rig.solvers()) == 2
    rig.set(hold_after=1e9)
    watched = rig.cli("status", rig.directory, "--watch", "--json").stdout.splitlines()
    assert json.loads(watched[-1])["state"] == "finished"
    assert_whole(rig, uninterrupted)
    assert not rig.repeats("start")


def test_stop_ends_a_submitted_campaign_with_its_successor(rig):
    rig.set(hold_after=0)
    rig.cli("submit", "study.toml", *rig.profile())
    rig.held()
    assert len(queue()) == 4
    rig.cli("stop", rig.directory)
    assert not queue() and not rig.solvers()
    assert campaign.open(rig.directory).status["state"] == "stopped"


@pytest.mark.parametrize("command", ["check", "run", "submit"])
@pytest.mark.parametrize("scheduler", ["slurm", "pbs"])
def test_a_wrong_queue_is_bad_input(rig, command, scheduler):
    text = rig.cli(command, "study.toml", *rig.profile(scheduler, queue="dbug"), status=2).text
    assert "cluster.toml" in text and "dbug" in text and "partition" in text
    assert not rig.directory.exists() and not queue()


def test_check_shows_the_job_script_that_the_scheduler_took(rig):
    text = rig.cli(
        "check", "study.toml", *rig.profile(account="fire-1", prologue=["export A=1"])
    ).text
    assert "#SBATCH -A fire-1" in text and "export A=1" in text and "to start at" in text


def test_jobs_that_never_reach_the_driver_end_the_campaign_with_their_log(rig):
    profile = rig.profile(prologue=["echo no such module; exit 1"], max_jobs=1)
    assert "no such module" in rig.cli("run", "study.toml", *profile, status=2).text


def test_each_model_gets_its_own_kind_of_job_and_idle_ones_go_back(rig, monkeypatch):
    monkeypatch.setenv("NODE_DISK", str(rig.folder))
    rig.study.write_text(r"""
        variables.x = { distribution = "uniform", lower = 0, upper = 1 }
        [models.big]
        solver = "command"
        command = ["sh", "-c", 'echo "{\"n\": $SLURM_NTASKS, \"t\": $OMP_NUM_THREADS}" > o$SLURM_PROCID.json; while [ ! -e ../../../../go ]; do sleep 0.2; done', "{{ x }}"]
        output = "o3.json"
        ranks = 4
        [models.small]
        solver = "command"
        command = ["sh", "-c", 'echo "{\"n\": $SLURM_NTASKS, \"t\": $(pwd | grep -c own-disk)}" > o.json', "{{ x }}"]
        output = "o.json"
        [analyses.a]
        kind = "sampling"
        responses = ["big.n", "big.t", "small.n", "small.t"]
        runs = 2
    """)
    keys = {"idle_timeout": "00:00:02", "scratch": "$NODE_DISK/own-disk", "max_jobs": 3}
    driver = rig.start("run", "study.toml", *rig.profile(extra="[models.big]\nthreads = 2", **keys))
    until(lambda: _done(rig, "small") == 2)
    until(lambda: subprocess.check_output(["squeue", "-h", "-o", "%C"]).split() == [b"8", b"8"])
    (rig.folder / "go").touch()
    assert driver.wait() == 0, rig.output()
    responses = rig.answer()["analyses"]["a"]["responses"]
    assert [responses[name]["mean"] for name in responses] == [4, 2, 1, 1]
    assert not list((rig.folder / "own-disk").iterdir())


def _done(rig, model):
    started = (rig.directory / "state.json").exists()
    return started and campaign.open(rig.directory).status["models"][model]["done"]


@pytest.mark.long
def test_a_queued_worker_keeps_its_place_through_a_handover(rig):
    extra = '[driver]\nwalltime = "00:00:40"\n[models.fire]\ndirectives = ["--hold"]'
    rig.cli("submit", "study.toml", *rig.profile(extra=extra, max_jobs=1))
    [job] = until(lambda: [job for job, name in queue().items() if "worker" in name])

    def drivers_at_work():
        return sum("Dashboard" in log.read_text() for log in rig.directory.glob("jobs/*.log"))

    until(lambda: drivers_at_work() >= 2)
    subprocess.run(["scontrol", "release", job], check=True)
    until(lambda: rig.events("end"))
    assert len(list(rig.directory.glob("jobs/worker-*.sh"))) == 1
    rig.cli("stop", rig.directory)
