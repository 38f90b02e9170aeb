"""With a real FDS, on decks of a few hundred cells."""

import os
import shutil
import subprocess
import time

import numpy as np
import pytest
from fds_models import BOX, model

from workers.inputs.errors import InputError, Interrupted, SolverError
from workers.solver import Run, Threshold
from workers.solvers.fds.columns import read_columns
from workers.solvers.fds.solver import Fds

pytestmark = pytest.mark.skipif(not shutil.which("fds"), reason="needs fds on PATH")

STILL = """&HEAD CHID='box' /
&MESH IJK=4,4,4, XB=0,2,0,2,0,2 /
&MESH IJK=4,4,4, XB=2,4,0,2,0,2 /
&TIME T_END=60, DT=0.25, LOCK_TIME_STEP=T /
&RADI RADIATION=F /
&DUMP DT_DEVC=1, DT_SLCF=10 /
&MISC FREEZE_VELOCITY=T, NOISE=F, STRATIFICATION=F, SIMULATION_MODE='LES', C_DEARDORFF=0 /
&REAC FUEL='PROPANE', SOOT_YIELD=0.05 /
&SPEC ID='HYDROGEN CYANIDE', DIFFUSIVITY=1E-12 /
&INIT XB=0,4,0,2,1,2, SPEC_ID='HYDROGEN CYANIDE', VOLUME_FRACTION(1)=1.5E-4 /
&TAIL /
"""
"""Still air, with 150 ppm of HCN in its upper half."""
SETTINGS = {
    "volumes": {"all": {"box": [0, 4, 0, 2, 0, 2]}},
    "slices": {"t": {"quantity": "volume fraction", "species": "hydrogen cyanide", "z": 1.75}},
}
DOSE = (np.exp(150 / 43) - 1) / 220 * np.exp(0.1903 * 0.0386 + 2.0004) / 7.1 / 2
"""Of STILL, in a minute. That of its mean concentration is less than a third of this."""


def start(solver, run, launcher=()):
    solver.write(run)
    with (run.folder / "stderr.txt").open("w") as log:
        return subprocess.Popen([*launcher, *solver.command(run)], cwd=run.folder, stderr=log)


def finish(solver, folder, launcher=()):
    start(solver, Run({}, folder), launcher).wait()
    return solver.read(Run({}, folder))


def assert_whole(run):
    assert run["fed"].item(-1) == pytest.approx(DOSE, rel=0.01)
    assert run["ended_early"] == 0
    np.testing.assert_allclose(run["fed"][0], DOSE * run["time"] / 60, atol=DOSE / 100)
    frames = run["t"].dropna("time", how="all")
    assert frames.shape == (7, 4, 8)
    np.testing.assert_allclose(frames, 1.5e-4, rtol=0.01)


def test_fed_is_the_mean_of_the_cells_doses(tmp_path):
    run = finish(model(STILL, **SETTINGS), tmp_path)
    assert_whole(run)
    assert run["hcn"].item(-1) == pytest.approx(75, rel=0.01)


@pytest.mark.skipif(not shutil.which("mpiexec"), reason="needs mpiexec")
@pytest.mark.skipif(os.geteuid() == 0, reason="Open MPI refuses to run as root")
def test_mpi(tmp_path, monkeypatch):
    monkeypatch.setenv("OMPI_MCA_rmaps_base_oversubscribe", "1")
    monkeypatch.setenv("OMPI_MCA_mpi_yield_when_idle", "1")
    solver = model(STILL, ranks=2, **SETTINGS)
    assert_whole(finish(solver, tmp_path, ["mpiexec", "-n", "2"]))


@pytest.mark.parametrize("how", ["checkpoint", "kill", "checkpoint with CATF"])
def test_a_run_goes_on_from_its_checkpoint(tmp_path, how):
    first, last = STILL.split("&MISC")
    parts = first + "&CATF OTHER_FILES='in/more.txt' /\n&TAIL /\n", {"in/more.txt": "&MISC" + last}
    solver, run = model(*(parts if "CATF" in how else [STILL]), **SETTINGS), Run({}, tmp_path)
    process = start(solver, run)
    while not any(read_columns(tmp_path, c, "devc", ()).time.size > 14 for c in ("box", "box_cat")):
        assert process.poll() is None
        time.sleep(0.002)
    process.kill() if how == "kill" else solver.checkpoint(run)
    process.wait()
    with pytest.raises(SolverError if how == "kill" else Interrupted):
        solver.read(run)
    assert_whole(finish(solver, tmp_path))
    if how != "kill":  # A kill can hit a checkpoint as it is written.
        assert "Time Step:       1," not in (tmp_path / "stderr.txt").read_text()
        assert "RESTART=.TRUE." in (tmp_path / "room.fds").read_text()


def test_a_stop_before_fds_has_started_is_no_failure(tmp_path):
    solver, run = model(STILL, **SETTINGS), Run({}, tmp_path)
    solver.write(run)
    solver.checkpoint(run)
    subprocess.run(solver.command(run), cwd=tmp_path, capture_output=True, check=True)
    with pytest.raises(Interrupted):
        solver.read(run)
    assert_whole(finish(solver, tmp_path))


def test_a_run_ends_once_its_threshold_is_well_passed(tmp_path):
    solver = model(
        STILL.replace("T_END=60", "T_END=900"), volumes=SETTINGS["volumes"], end_early=True
    )
    run = Run({}, tmp_path, "0", (Threshold("all.fed", DOSE / 6, True, 5),))
    process = start(solver, run)
    while process.poll() is None:
        solver.peek(run)
        time.sleep(0.05)
    found = solver.read(run)
    assert found["ended_early"] == 1
    assert 10 + 5 < found["time"][-1] < 900


def test_a_box_within_an_obstruction_is_not_clear_air(tmp_path):
    deck = BOX.replace("T_END=10", "T_END=1").replace("&TAIL", "&OBST XB=0,1,0,1,0,1 /\n&TAIL")
    with pytest.raises(SolverError, match="holds no gas"):
        finish(model(deck, volumes={"v": {"box": [0, 1, 0, 1, 0, 1]}}), tmp_path)


def test_check_passes_on_the_error_of_fds():
    assert model().check({}) == []
    with pytest.raises(InputError, match="QUANTITY OPTICAL DENSTY not found"):
        model(BOX.replace("DENSITY", "DENSTY")).check({})


def test_a_described_room(tmp_path):
    room = {"width": 4, "depth": 3, "height": 2.5, "doors": [{"wall": "west", "width": 1}]}
    fire = {"growth_rate": 0.5, "peak_hrr": 1500, "soot_yield": 0.1, "co_yield": 0.04}
    solver = Fds.model_validate(
        {
            "room": room | {"roof_vent": {"area": 1, "delay": 3, "position": [1, 1]}},
            "fire": fire
            | {"hcn_yield": 0.01, "sprinkler": {"rti": 3, "temperature": 57, "distance": 1}},
            "duration": 32,
            "cell_size": 0.5,
            "meshes": 2,
            "volumes": {"head": {"z": [1.5, 2]}},
            "activations": {"opened": "vent"},
            "slices": {"up": {"quantity": "W-VELOCITY", "z": 2.75}},
        }
    )
    run = finish(solver, tmp_path)
    assert set(solver.outputs()) == {
        f"head.{name}" if "volume" in v.dims else name for name, v in run.items()
    } - {"ended_early"}
    assert 0 < run["detector_time"] < run["sprinkler_time"] < 28
    assert run["opened"].item() == pytest.approx(run["detector_time"].item() + 3, abs=0.3)
    flow = run["up"].sel(x=slice(0.5, 1.5), y=slice(0.5, 1.5)).mean(["x", "y"])
    assert flow.sel(time=slice(0, run["detector_time"].item())).max() < 0.05
    assert flow.sel(time=slice(28, None)).mean() > 0.5
    delayed = (run["time"] - 1).clip(0)  # The fuel has to mix, and each row is a mean of its past.
    wanted = 0.5 * np.minimum(delayed, run["sprinkler_time"]) ** 2
    assert abs(run["hrr"].integrate("time") / wanted.integrate("time") - 1) < 0.06
    assert abs(run["hrr"][-3:].mean() / wanted[-1] - 1) < 0.1
    assert run["layer_height"][-1] < 2.5 and run["upper_temperature"][-1] > 40
    assert float(run["hcn"].max() / run["co"].max()) == pytest.approx(
        0.01 / 0.04 * 28 / 27, rel=0.02
    )


def test_fds_accepts_a_raised_fire_in_a_corner_and_check_warns_of_the_grid():
    door = {"wall": "north", "width": 0.7, "height": 1, "sill": 1}
    room = {"width": 3, "depth": 5.1, "height": 2.4, "surfaces": "adiabatic", "doors": [door]}
    fire = {"time_to_1mw": 150, "peak_hrr": 500, "soot_yield": 0.1, "co_yield": 0.04}
    placed = fire | {"position": [0, 0], "elevation": 0.6}
    door, grid = Fds.model_validate({"room": room, "fire": placed, "cell_size": 0.5}).check({})
    assert "doors[0]: its 0.7 m2 are 0.48 m2 on the grid" in door
    assert "fewer than 4 cells" in grid
