"""Runs that fail, time out or fill the disk."""

import shutil
import subprocess
from pathlib import Path

import pytest
from rig import PF

import campaign


def test_when_the_first_runs_all_fail_the_campaign_stops_and_says_why(rig):
    rig.set(crash_below=1e9)
    text = rig.cli(
        "run", "study.toml", "--workers", 1, "--set", "analyses.spread.runs=200", status=3
    ).text
    assert "diverged in cell 7" in text and "first runs of fire have all failed" in text
    assert len(rig.events("start")) <= 18
    status = campaign.open(rig.directory).status
    [failure] = status["failures"]
    assert status["state"] == "failed" and failure["folder"] in text
    assert "diverged" in (Path(failure["folder"]) / "stderr.txt").read_text()
    rig.set(crash_below=0)
    rig.cli("run", "study.toml")
    assert rig.answer()["analyses"]["risk"]["pf"] == pytest.approx(PF, rel=0.03)
    assert campaign.open(rig.directory).status["models"]["fire"]["failed"] == 0


@pytest.mark.parametrize("method", ["kriging", "mls"])
def test_crashes_in_the_failure_region_widen_the_interval_and_can_be_retried(rig, method):
    rig.set(crash_below=86)
    rig.cli("run", "study.toml", "--set", f"analyses.risk.method={method}", status=3)
    risk, done = rig.answer()["analyses"]["risk"], campaign.open(rig.directory)
    assert risk["interval"][0] <= PF <= risk["interval"][1] and not risk["converged"]
    runs = done.runs("fire").load()
    failed = runs.where(runs["status"] == 2, drop=True)
    assert failed.sizes["run"] == done.status["models"]["fire"]["failed"] > 0
    assert set(rig.repeats("start").values()) == {2} == set(failed["attempts"].values)

    rig.set(crash_below=0)
    rig.cli("retry", rig.directory)
    assert rig.answer()["analyses"]["risk"]["pf"] == pytest.approx(PF, rel=0.05)
    assert done.status["models"]["fire"]["failed"] == 0 and not rig.repeats()


def test_a_run_that_times_out_is_ended_and_kept(rig):
    rig.set(hold_after=0)
    limit = ("--set", "models.fire.timeout=0.5s", "--set", "models.fire.retries=0")
    assert "timed out" in rig.cli("run", "study.toml", *limit, status=3).text
    assert 3 in campaign.open(rig.directory).runs("fire")["status"] and not rig.solvers()


def test_a_run_that_is_killed_each_time_is_not_started_for_ever(study):
    path = study("""
        variables.x = { distribution = "uniform", lower = 0, upper = 1 }
        models.m = { solver = "command", command = ["sh", "-c", "kill -9 $$", "{{ x }}"], output = "o.json" }
        analyses.a = { kind = "sampling", responses = ["m.g"], runs = 2 }
    """)
    with pytest.raises(campaign.CampaignError, match="ended by signal 9"):
        campaign.run(path, workers=2)


def test_a_full_disk_stops_the_campaign_and_it_resumes_whole(rig, uninterrupted):
    rig.directory.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", rig.directory]
    mounted = shutil.which("mount") and not subprocess.run(mount, capture_output=True).returncode
    if not mounted:
        pytest.skip("needs the right to mount a small disk")
    try:
        rig.set(hold_after=3)
        driver = rig.start("run", "study.toml", "--workers", 2)
        rig.held()
        with pytest.raises(OSError):
            (rig.directory / "filler").write_bytes(bytes(9_000_000))
        rig.set(hold_after=1e9)
        assert driver.wait() == 1
        assert "disk is full" in rig.output() and "Traceback" not in rig.output()
        assert not rig.workers()
        (rig.directory / "filler").unlink()
        rig.cli("resume", rig.directory)
        assert rig.answer() == uninterrupted
    finally:
        rig.close()
        subprocess.run(["umount", "--lazy", rig.directory], check=True)
