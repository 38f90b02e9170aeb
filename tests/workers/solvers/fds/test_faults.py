"""Studies that were once misread, from recordings and, where there is one, on a real FDS."""

import shutil
import subprocess

import numpy as np
import pytest
from fds_models import DATA

from campaign.analyses.catalogue import load
from campaign.driver import plan, profiles
from workers.inputs.errors import InputError, SolverError
from workers.solver import Run
from workers.solvers.fds.deck import Deck

FAULTS = DATA / "faults"
needs_fds = pytest.mark.skipif(not shutil.which("fds"), reason="needs fds on PATH")


def case(name, *changes, file="study.toml"):
    """The solver, and the inputs at which it was recorded."""
    study, _ = load(FAULTS / name / file, [f"models.fire.{change}" for change in changes])
    model = study.model("fire")
    fixed = next(iter(study.document["analyses"].values())).get("fixed", {})
    return model.solver, study.medians(model) | {k: np.ravel(v)[0] for k, v in fixed.items()}


def warnings(name, *changes, **where):
    solver, x = case(name, "executable=no-such-fds", *changes, **where)
    return "\n".join([*solver.vet(x), *solver.check(x)])


def read(name, folder, *changes):
    solver, x = case(name, *changes)
    return solver.read(Run(x, FAULTS / name / folder))


def crossing(series, level):
    assert series.max() > level
    return np.interp(level, np.maximum.accumulate(series.values), series["time"].values)


@pytest.fixture(params=["recorded", pytest.param("real", marks=needs_fds)])
def run(request, tmp_path):
    def made(name):
        solver, x = case(name)
        solver.write(Run(x, tmp_path))
        if request.param == "recorded":
            recording = FAULTS / name / "run"
            assert (tmp_path / "room.fds").read_text() == (recording / "room.fds").read_text()
            return solver.read(Run(x, recording))
        with (tmp_path / "stderr.txt").open("w") as log:
            subprocess.run(solver.command(Run(x, tmp_path)), cwd=tmp_path, stderr=log, check=True)
        return solver.read(Run(x, tmp_path))

    return made


def test_a_box_ends_at_the_wall_that_it_was_drawn_to(run):
    smoke = run("box-across-thin-wall")["optical_density"]
    np.testing.assert_array_equal(smoke.sel(volume="as_drawn"), smoke.sel(volume="on_grid"))
    assert smoke.max() == pytest.approx(1.49, rel=0.05)
    (warning,) = warnings("box-across-thin-wall").splitlines()
    assert warning.startswith("volumes.as_drawn") and "becomes [2, 4, 0, 1, 1.5, 2]" in warning


def test_a_box_whose_centre_is_outside_the_meshes_is_measured(run):
    found = run("box-centre-outside-meshes")
    assert not found.warnings and found["fed"].item(-1) > 0
    assert 25 < crossing(found["optical_density"][0], 0.1) < 40


def test_means_worst_values_and_shares_count_gas_by_its_volume(run):
    end = run("worst-and-share").isel(time=-1)
    dose = 2.7641667e-5 * 2000**1.036 * np.exp(0.1903 * 0.0386 + 2.0004) / 7.1 * 6 / 60
    share = 1.5 / 6
    np.testing.assert_allclose(end["co"], [2000 * share, 2000], rtol=0.01)
    np.testing.assert_allclose(end["fed"], [dose * share, dose], rtol=0.01)
    assert end["o2"].sel(volume="worst") < end["o2"].sel(volume="mean")
    assert (end["poisoned"], end["breathless"]) == (pytest.approx(share), 0)


def test_what_a_run_did_not_measure_is_not_taken_from_other_devices():
    other = read("fed-with-nox", "run", "volumes.cell.statistic=worst")
    assert other["temperature"].isnull().all() and other["fed"].isnull().all()
    with pytest.raises(SolverError, match=r"shares\.poisoned: the run has no devices"):
        read("worst-and-share", "run", "shares.poisoned.level=900")


def test_a_renamed_volume_keeps_its_dose():
    found = read("fed-with-nox", "run", "volumes.other.box=[1, 1.5, 1, 1.5, 1.5, 2]")
    np.testing.assert_array_equal(*found["fed"])


def test_solid_cells_do_not_dilute_a_dose(run):
    np.testing.assert_allclose(run("fed-partly-solid")["fed"][:, -1], 0.177, rtol=0.01)


def test_nitrogen_oxides_count_as_in_fds(run):
    found = run("fed-with-nox")
    assert found["fed"].item(-1) == pytest.approx(found["dose"].item(-1), rel=1e-6)
    assert found["fed"].item(-1) == pytest.approx(0.0449, rel=0.01)


def test_a_row_of_meshes_is_measured_whole(run):
    found = run("mult-row")
    np.testing.assert_allclose(found["optical_density"][0], found["whole"], rtol=1e-6)
    assert crossing(found["whole"], 0.1) == pytest.approx(32.1, abs=2)


def test_frames_keep_their_times_after_a_run_up(run):
    frames = run("slices-negative-start")["smoke"].dropna("time", how="all")
    assert frames["time"].values.tolist() == [0, 10, 30, 50, 70, 80]
    assert frames[0].max() == 0 < frames[1].max()


def test_runs_of_the_first_release_are_corrected_or_doubted():
    diluted = read("fed-partly-solid", "earlier-release")
    np.testing.assert_allclose(diluted["fed"][:, -1], 0.177, rtol=0.01)
    warning = read("box-across-thin-wall", "earlier-release").warnings[0]
    assert warning.startswith("volumes.as_drawn") and "behind the &OBST of line 12" in warning


def test_slices_at_nodes_leave_out_obstructions():
    sight = read("imported-visibility-in-solids", "run")["sight"].dropna("time", how="all")
    corridor = np.broadcast_to((sight["y"] < 1.5) | (sight["x"] < 1.5), sight.shape)
    np.testing.assert_array_equal(sight.notnull(), corridor)
    assert sight[0].min() == 30


def test_averages_over_long_rows_stand_halfway_between_them():
    fine, coarse = (read("import-coarse-rows", folder) for folder in ("fine", "coarse"))
    assert crossing(coarse["smoke"], 0.1) == pytest.approx(crossing(fine["smoke"], 0.1), abs=6)
    assert crossing(coarse["smoke"], 0.1) < crossing(fine["smoke"], 0.1) and not fine.warnings
    assert coarse.warnings == ["its rows are 20 s apart, and the study's 1 s: its times are coarse"]


@pytest.mark.parametrize(
    ("name", "changes", "error"),
    [
        ("device-in-obstruction", [], "series.smoke: &DEVC 'OD': .* within the &OBST of line 11"),
        ("device-in-obstruction", ["series.smoke=OD beside"], "activations.alarm: .* line 12"),
        ("fewer-ranks-than-meshes", [], "Set ranks = 4, or give each &MESH an MPI_PROCESS"),
    ],
)
def test_check_refuses(name, changes, error):
    with pytest.raises(InputError, match=error):
        warnings(name, *changes)


def test_check_warns_of_another_visibility_factor():
    assert "VISIBILITY_FACTOR of 8. Its 10 m are their 3.75 m" in warnings("visibility-factor")


def test_a_described_room_shares_its_meshes_among_its_ranks(tmp_path):
    assert "ranks" not in warnings("fewer-ranks-than-meshes", file="described.toml")
    solver, x = case("fewer-ranks-than-meshes", file="described.toml")
    solver.write(Run(x, tmp_path))
    meshes = Deck.read(tmp_path / "room.fds").all("MESH")
    assert [mesh.numbers("MPI_PROCESS") for mesh in meshes] == [[0], [0], [1], [1]]


def test_a_file_from_a_parent_folder_comes_along(tmp_path):
    solver, x = case("catf-parent-folder", file="case/study.toml")
    solver.write(Run(x, tmp_path))
    assert "wall" in [r.text("ID") for r in Deck.read(tmp_path / "room.fds").all("SURF")]
    assert "../" not in (tmp_path / "room.fds").read_text()


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("box-across-thin-wall", ["behind a wall into volumes.as_drawn"]),
        ("fed-partly-solid", ["solid cells in the fed of volumes.with_block"]),
        ("fed-with-nox", ["nitrogen oxides"]),
        ("mult-row", ["solid cells", "missed meshes"]),
        ("imported-visibility-in-solids", ["slices.sight", "slices.heat"]),
        ("slices-negative-start", ["wrong times"]),
        ("import-coarse-rows", []),
        ("visibility-factor", []),
        ("fewer-ranks-than-meshes", []),
    ],
)
def test_only_what_the_first_release_misread_is_read_again(name, words):
    solver, x = case(name)
    for fault, some in zip(solver.misread(x, 0), words, strict=True):
        assert some in fault
    assert not solver.misread(x, 1)


def test_check_says_what_each_becomes_and_takes_the_ranks_of_the_profile(tmp_path):
    path, profile = FAULTS / "mult-row/study.toml", tmp_path / "cluster.toml"
    absent = [f"models.fire.executable={shutil.which('true')}"]
    text = plan.describe(path, absent, profiles.choose(None), None)
    assert "volumes.head: [0, 12, 0, 2, 1.5, 2], 96 cells, less 4 in obstructions" in text
    profile.write_text("scheduler = 'local'\nmodels.fire.ranks = 2\n")
    with pytest.raises(InputError, match="to 3 processes, not 2"):
        plan.describe(path, absent, profiles.choose(str(profile)), None)
