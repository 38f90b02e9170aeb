"""Every release must open and resume the campaigns of earlier ones. See data/release."""

import json
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from rig import PF, cli

import campaign
from campaign.cli import EXAMPLES

pytestmark = pytest.mark.slow
RELEASE = Path(__file__).parents[1] / "data" / "release"
FINISHED = [
    *(pytest.param(n, marks=pytest.mark.cfast) for n in ("assembly-room", "roof-vent", "shopping-hall")),
    "office-hazard",
    "smoke-field",
]  # fmt: skip


def unpack(name, folder):
    with tarfile.open(next(RELEASE.glob(f"{name}.tar.*"))) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(folder)
    return campaign.open(folder / "study.campaign")


def stored(directory):
    """Every run in every group, as plain xarray reads them."""
    store = directory / "results.zarr"
    groups = xr.open_zarr(store).attrs.get("groups", ())
    return {group: xr.open_zarr(store, group=group, chunks=None).load() for group in groups}


def assert_no_run_was_made(directory, before):
    after = stored(directory)
    assert after.keys() == before.keys()
    for group, runs in before.items():
        xr.testing.assert_equal(after[group][list(runs)], runs)
    assert not list(directory.glob("jobs/*"))


@pytest.mark.parametrize("name", FINISHED)
def test_a_finished_example_opens_reports_and_stays_finished(name, tmp_path):
    old = unpack(name, tmp_path)
    state = json.loads((old.directory / "state.json").read_bytes())
    results = {name: record["result"] for name, record in state["analyses"].items()}
    before, changes = stored(old.directory), old.provenance["overrides"]
    assert old.results["analyses"] == results and old.results["trustworthy"]
    for model in (model for model in old.study.used_models() if not model.inline):
        runs = old.runs(model.name, model.scenario)
        keys = before[state["groups"][model.label]]["key"].values.tolist()
        assert runs["key"].values.tolist() == keys
        assert model.keys({variable: runs[variable].values for variable in model.inputs}) == keys
    page = old.report().read_text("utf-8")
    assert all(analysis in page for analysis in results) and "Do not rely" not in page
    assert all(path.stat().st_size for path in old.export())

    if name == "smoke-field":
        shutil.copytree(EXAMPLES / name / "finished", tmp_path / "finished")
    again = ("run", tmp_path / "study.toml", *(f"--set={change}" for change in changes))
    for command in (("resume", old.directory), again):
        cli(*command)
        assert old.results["analyses"] == results and old.status["state"] == "finished"
        assert_no_run_was_made(old.directory, before)


@pytest.mark.cfast
def test_a_new_question_is_answered_from_the_old_runs(tmp_path):
    old = unpack("shopping-hall", tmp_path)
    before, first = stored(old.directory), old.results["analyses"]["case-4-large"]
    changes = [*old.provenance["overrides"], "analyses.case-4-large.thresholds.aset=600"]
    cli("run", tmp_path / "study.toml", *(f"--set={change}" for change in changes))
    aset = old.results["analyses"]["case-4-large"]["responses"]["aset"]
    assert aset["thresholds"][0]["level"] == 600
    assert aset["mean"] == pytest.approx(first["responses"]["aset"]["mean"], rel=1e-12)
    assert_no_run_was_made(old.directory, before)


def test_a_campaign_killed_in_a_kriging_batch_goes_on(tmp_path):
    old = unpack("killed", tmp_path)
    before = old.runs("fire").load()
    done = np.flatnonzero(before["status"] == 1)
    assert old.status["state"] == "interrupted" and (done.size, before.sizes["run"]) == (11, 16)
    assert "was interrupted, and has not finished" in old.report().read_text("utf-8")

    cli("resume", old.directory, "--workers", 1)
    after, risk = old.runs("fire").load(), old.results["analyses"]["risk"]
    xr.testing.assert_equal(after.isel(run=done)[list(before)], before.isel(run=done))
    assert set(before["key"].values) <= set(after["key"].values) and (after["status"] == 1).all()
    made = (tmp_path / "log").read_text().splitlines()
    assert len(made) == len(set(made)) == after.sizes["run"]
    pf = 0.014757  # All is lognormal: Phi(-(3.5 + 3.5 - ln 10 - 3.8) / sqrt(0.17)).
    assert risk["converged"] and risk["interval"][0] <= pf <= risk["interval"][1]


def test_a_driver_job_that_outlived_its_campaign_changes_nothing(tmp_path):
    old = unpack("office-hazard", tmp_path)
    results = old.results
    command = [sys.executable, "-P", "-m", "campaign", "serve", old.directory, "driver-1"]
    subprocess.run(command, check=True)
    assert old.results == results and old.status["state"] == "finished"


def test_format_1_opens_and_resumes(tmp_path):
    """Its driver was killed in round 2, with one analysis ended and a result still in the inbox."""
    old = unpack("format-1", tmp_path)
    spread, before = old.results["analyses"]["spread"], old.runs("fire").load()
    done = before.isel(run=before["status"] == 1)
    assert old.status["state"] == "interrupted"
    assert old.status["models"]["fire"]["done"] > done.sizes["run"] >= 8
    np.testing.assert_allclose(done["smoke"].sel(time=100), 100 / done["growth"])
    assert spread["responses"]["exit.rset"]["mean"] == pytest.approx(180, abs=2)
    assert old.runs("exit", scenario="far").sizes["run"] == 10 and old.arrays("spread").sizes

    cli("resume", old.directory)
    results, after = old.results["analyses"], old.runs("fire").load()
    assert results["spread"] == spread and results["risk"]["pf"] == pytest.approx(PF, rel=0.05)
    assert after.isel(run=np.flatnonzero(before["status"] == 1)).equals(done)
    assert len(xr.open_zarr(old.directory / "results.zarr").attrs["groups"]) == 3
    assert old.report().exists()
