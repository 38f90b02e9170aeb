"""Every release must open and resume the campaigns of earlier ones. Never remake these files."""

import tarfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from rig import PF, cli

import campaign


@pytest.mark.slow
def test_format_1_opens_and_resumes(tmp_path):
    """Its driver was killed in round 2, with one analysis ended and a result still in the inbox."""
    with tarfile.open(Path(__file__).parents[1] / "data" / "format-1.tar.gz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(tmp_path)
    old = campaign.open(tmp_path / "study.campaign")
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
