"""Whole campaigns on real local Dask workers."""

import json
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from rig import PF, cli, until

import campaign


def test_the_answer_is_the_closed_form(uninterrupted):
    risk = uninterrupted["analyses"]["risk"]
    assert risk["converged"] and uninterrupted["trustworthy"]
    assert risk["interval"][0] <= PF <= risk["interval"][1]
    assert risk["pf"] == pytest.approx(PF, rel=0.03)


def test_plain_xarray_reads_the_store_during_and_after_a_campaign(rig, uninterrupted):
    (rig.folder / "storage.py").write_text("raise SystemExit('the wrong storage')")
    (rig.folder / "workers").mkdir()
    (rig.folder / "workers" / "__init__.py").write_text("raise SystemExit('the wrong workers')")
    rig.set(hold_after=3)
    driver = rig.start("run", "study.toml", "--workers", 2)
    rig.held()

    def stored():
        return xr.open_zarr(rig.directory / "results.zarr", group="fire")

    until(lambda: (stored()["status"] == 1).sum() >= 3)
    status = json.loads(rig.cli("status", rig.directory, "--json").stdout)
    assert status["state"] == "running"
    assert status["models"]["fire"]["done"] >= 3 and status["models"]["fire"]["waiting"] > 0
    assert "already running" in rig.cli("run", "study.toml", status=2).text
    rig.set(hold_after=1e9)
    assert driver.wait() == 0, rig.output()
    assert rig.answer() == uninterrupted
    runs = stored()
    assert runs["growth"].units == "s" and runs["status"].flag_meanings.split()[1] == "done"
    assert runs["smoke"].dims == ("run", "time") and set(runs["origin"].values) == {"run"}
    expected = (runs["time"] / runs["growth"]).where(runs["time"] <= runs["end_time"])
    np.testing.assert_allclose(runs["smoke"], expected.transpose("run", "time"))
    assert "ssh -N -L" in rig.output() and "Round 1, risk: pf = " in rig.output()
    assert not rig.workers() and not list(rig.directory.glob("runs/*/*"))


def test_runs_outlive_a_killed_driver_and_none_is_started_twice(rig, uninterrupted):
    rig.set(hold_after=2)
    driver = rig.start("run", "study.toml", "--workers", 2)
    rig.held()
    driver.kill()
    driver.wait()
    assert campaign.open(rig.directory).status["state"] == "interrupted"
    resumed = rig.start("resume", rig.directory)
    until(lambda: rig.output().count("Dashboard") == 2)
    rig.set(hold_after=1e9)
    assert resumed.wait() == 0, rig.output()
    assert rig.answer() == uninterrupted
    assert not rig.repeats("start") and not rig.workers()


def test_a_run_is_saved_while_no_driver_lives(rig):
    rig.set(hold_after=0)
    driver = rig.start("run", "study.toml", "--workers", 1)
    rig.held(1)
    driver.kill()
    driver.wait()
    rig.set(hold_after=1e9)
    until(lambda: not rig.workers())
    assert campaign.open(rig.directory).status["models"]["fire"]["done"] >= 1


def test_a_killed_worker_takes_its_solver_along_and_nothing_fails(rig, uninterrupted):
    rig.set(hold_after=2)
    driver = rig.start("run", "study.toml", "--workers", 2)
    rig.held()
    solvers = rig.solvers()
    for worker in rig.workers():
        worker.kill()
    until(lambda: not set(solvers) & set(rig.solvers()))
    rig.set(hold_after=1e9)
    assert driver.wait() == 0, rig.output()
    assert rig.answer() == uninterrupted
    assert campaign.open(rig.directory).status["models"]["fire"]["failed"] == 0


@pytest.mark.parametrize("how", ["stop", signal.SIGINT, signal.SIGTERM, "stop after a kill"])
def test_stopping_leaves_nothing_running(rig, how):
    rig.set(hold_after=1)
    driver = rig.start("run", "study.toml", "--workers", 2)
    rig.held()
    if how == "stop after a kill":
        driver.kill()
    if isinstance(how, str):
        rig.cli("stop", rig.directory)
    else:
        driver.send_signal(how)
    assert driver.wait() == (-9 if how == "stop after a kill" else 130)
    assert not rig.workers() and not rig.solvers() and "Traceback" not in rig.output()
    status = campaign.open(rig.directory).status
    assert (status["state"], status["models"]["fire"]["failed"]) == ("stopped", 0)
    assert status["models"]["fire"]["done"] >= 1
    assert "DO NOT RELY" in rig.cli("results", rig.directory, status=3).text


def test_a_new_threshold_reruns_nothing_and_a_new_solver_file_mixes_with_nothing(rig):
    first = campaign.run(rig.study, workers=2)
    mean, made = first.results["analyses"]["spread"]["responses"]["aset"]["mean"], rig.events("end")
    assert campaign.run(rig.study).results == first.results and rig.events("end") == made

    original = first.results
    lower = {"responses.aset": "time_above(fire.smoke, 0.9)"}
    guess = first.what_if(lower)
    assert guess["risk"]["pf"] == pytest.approx(0.06856, rel=0.05)  # Phi(-20 / sqrt(181))
    second = campaign.run(rig.study, changes=lower | {"models.fire.timeout": "9m"}).results
    assert second["analyses"]["spread"]["responses"]["aset"]["mean"] == pytest.approx(0.9 * mean)
    assert not rig.repeats()
    made = rig.events("end")
    assert campaign.run(rig.study).results == original and rig.events("end") == made

    old = first.runs("fire").load()
    with (rig.folder / "solver.py").open("a") as solver:
        solver.write("# edited\n")
    edited = campaign.run(rig.study, workers=2)
    assert not set(old["key"].values) & set(edited.runs("fire")["key"].values)
    assert xr.open_zarr(rig.directory / "results.zarr", group="fire").load().equals(old)
    assert len(xr.open_zarr(rig.directory / "results.zarr").attrs["groups"]) == 2


def test_a_moved_campaign_resumes_from_its_own_copy(rig, tmp_path, uninterrupted):
    rig.cli("run", "study.toml", "--no-new-runs", status=3)
    assert not rig.events("start")
    shutil.move(rig.directory, tmp_path / "moved")
    rig.study.unlink()
    (rig.folder / "solver.py").unlink()
    cli("resume", tmp_path / "moved")
    assert campaign.open(tmp_path / "moved").results == uninterrupted


def test_a_users_own_client_gives_the_same_answer(rig, uninterrupted, monkeypatch):
    from distributed import Client, LocalCluster

    monkeypatch.setenv("PYTHONHASHSEED", "1")  # Or Dask would set it, for all later tests too.
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 2}
    options["worker_dashboard_address"] = "127.0.0.1:0"
    with LocalCluster(n_workers=1, **options) as cluster, Client(cluster) as client:
        assert campaign.run(rig.study, client=client).results == uninterrupted
        assert client.submit(int, "7").result() == 7
    assert not list(rig.directory.glob("jobs/*"))


def test_a_script_beside_a_storage_module_can_use_the_api(tmp_path):
    (tmp_path / "storage.py").write_text("raise SystemExit('the wrong storage')")
    (tmp_path / "mine.py").write_text("import campaign; print(campaign.open.__name__)")
    assert subprocess.check_output([sys.executable, "mine.py"], cwd=tmp_path) == b"open\n"


def test_help_imports_neither_dask_nor_scipy():
    command = [sys.executable, "-X", "importtime", "-m", "campaign", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported and not imported & {"dask", "distributed", "scipy", "numpy"}
