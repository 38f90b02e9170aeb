import os
import re

import numpy as np
import pytest
import xarray as xr
from fds_models import BOX, copy, model, recorded
from hypothesis import given
from hypothesis import strategies as st

from campaign.study import series
from workers.fire.curves import Curves
from workers.inputs.errors import Interrupted, SolverError
from workers.runtime import outputs
from workers.solver import Run, Threshold
from workers.solvers.fds.columns import read_columns
from workers.solvers.fds.early import has_enough

SMOKE = {"series": {"smoke": "OD_centre"}}
CO = {"slices": {"carbon": {"quantity": "volume fraction", "species": "carbon monoxide", "z": 1.8}}}
WEST = {"west": {"box": [0.4, 2.8, 4.0, 6.0, 1.6, 2.0]}}


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("input_error", "ERROR(101): Problem with REAC 1\nERROR: FDS was improperly set-up"),
        ("input_error_quantity", "QUANTITY OPTICAL DENSTY not found"),
        ("input_error_open_vent_control", "VENT roof cannot be controlled"),
        ("missing_input_file", "Input file room.fds not found"),
        ("restart_without_files", "Set RESTART=.FALSE."),
        ("mpi_too_many_processes", "exceeds the number of meshes"),
        ("stop_restart/2_stop_file_left", "Remove the file, room.stop"),
        ("setup_only", "Set-up only"),
        ("instability", "Numerical Instability"),
        ("sigkill/1_killed", "has not finished"),
    ],
)
def test_a_failure_passes_on_what_fds_said(name, words):
    with pytest.raises(SolverError, match=re.escape(words)):
        recorded(name, **SMOKE)


def test_a_stop_is_no_failure():
    with pytest.raises(Interrupted, match="stopped by user"):
        recorded("stop_restart/1_stopped", **SMOKE)


def test_a_kill_control_ends_a_run_early_at_its_last_row():
    run = recorded("kill_control", **SMOKE)
    assert run["ended_early"] == 1
    assert run["smoke"][-1] == pytest.approx(0.048, abs=0.001)
    assert run["time"][-1] == pytest.approx(40, abs=0.1)
    assert run["smoke"].units == "1/m"
    assert run.solver_version.startswith("FDS-6.9.1")


@pytest.mark.parametrize("name", ["stop_restart/3_restarted", "sigkill/2_restarted", "two_mesh"])
def test_a_whole_run_has_one_row_a_second(name):
    run = recorded(name, **SMOKE)
    assert run["ended_early"] == 0
    assert run.sizes["time"] == round(run["time"].item(-1)) + 1
    assert "smoke" in outputs.stored(run, ())


def test_without_stderr_the_last_words_of_the_log_count(tmp_path):
    folder = copy("stop_restart/3_restarted", tmp_path)
    (folder / "stderr.txt").unlink()
    rows = (folder / "room_devc.csv").read_text().splitlines(keepends=True)
    (folder / "room_devc.csv").write_text("".join(rows[:-3]))
    run = recorded(folder, **SMOKE)
    assert run["ended_early"] == 1
    assert "FDS completed, but its rows end at" in run.warnings[0]
    log = (folder / "room.out").read_text()
    (folder / "room.out").write_text(log[: log.rindex("STOP:")])
    with pytest.raises(SolverError, match="has not finished"):
        recorded(folder, **SMOKE)


@pytest.mark.parametrize(
    "words",
    ["STOP: Numerical Instability", "STOP: FDS was improperly set-up", "ERROR(374): Numerical I"],
)
def test_failures_of_other_versions(tmp_path, words):
    folder = copy("two_mesh", tmp_path)
    edit(folder / "stderr.txt", "STOP: FDS completed successfully", words)
    with pytest.raises(SolverError, match=re.escape(words)):
        recorded(folder, **SMOKE)


def test_fds_5_spellings(tmp_path):
    folder = copy("two_mesh", tmp_path)
    edit(folder / "room.fds", "T_END", "TWFIN")
    edit(folder / "room_devc.csv", "Time,", "FDS Time,")
    edit(folder / "room_devc.csv", "\n", "\r\n")
    xr.testing.assert_identical(recorded(folder, **SMOKE), recorded("two_mesh", **SMOKE))


def test_split_files_are_one():
    run = recorded("split_devc", series={"first": "OD_centre", "comma": "T, with comma"})
    assert (run["first"].units, run["comma"][0]) == ("1/m", 20)
    with pytest.raises(SolverError, match='2 devices are named "T000"'):
        recorded("split_devc", series={"twice": "T000"})


def test_outputs_are_found_by_chid():
    assert recorded("syntax/chid_differs").sizes["time"] > 1
    assert recorded("syntax/catf").sizes["time"] > 1


def test_a_device_without_a_column_fails_with_the_warning_of_fds():
    with pytest.raises(SolverError, match="DEVC outside is not within any mesh"):
        recorded("syntax/ignored_lines", series={"t": "outside"})


def test_heat_release_is_a_series_too():
    run = recorded("two_mesh", series={"heat": "HRR"})
    assert run["heat"].sel(time=slice(28, 33)).mean() == pytest.approx(1000, rel=0.1)


def test_a_file_cut_anywhere_gives_only_true_rows(tmp_path):
    data = b's,C\nTime,"T"\n 0.0E+000, 2.0E+001\n 1.0E+000, 2.5E+001\n 2.0E+000, 3.0E+001\n'
    for size in range(len(data) + 1):
        (tmp_path / "a_devc.csv").write_bytes(data[:size])
        found = read_columns(tmp_path, "a", "devc", ["T"])
        values = found.wanted["T"].values.tolist() if found.wanted else []
        assert values == [20, 25, 30][: len(values)]
    assert len(values) == 3


def test_a_restart_replaces_the_rows_that_it_repeats(tmp_path):
    (tmp_path / "a_devc.csv").write_text("s,C\nTime,T\n0,1\n1,2\n2,3\ns,C\nTime,T\n1,20\n2.1,30\n")
    column = read_columns(tmp_path, "a", "devc", ["T"]).wanted["T"]
    assert (column.time.tolist(), column.values.tolist()) == ([0, 1, 2.1], [1, 20, 30])


def test_fed_from_mean_gases_is_within_1_percent_of_the_box_mean_of_fds():
    run = recorded("fed_crossing", volumes=WEST, series={"true": "FED_west"})
    late = run.sel(volume="west", time=slice(150, None))
    np.testing.assert_allclose(late["fed"], late["true"], rtol=0.01)


def test_what_a_run_did_not_measure_is_unknown():
    run = recorded("fed_crossing", volumes=WEST)
    assert run["visibility"].isnull().all() and run["fed_heat"].isnull().all()
    assert "optical_density, visibility, temperature" in run.warnings[0]


def test_activation_times(tmp_path):
    folder = copy("fed_crossing", tmp_path)
    run = recorded(folder, activations={"alarm": "SD", "never": "LAYER"})
    logged = float((folder / "room_devc_ctrl_log.csv").read_text().splitlines()[1].split(",")[0])
    assert (run["alarm"], run["never"]) == (logged, np.inf)


def test_slices_across_meshes_are_those_of_fdsreader(tmp_path):
    fdsreader = pytest.importorskip("fdsreader")
    fdsreader.settings.ENABLE_CACHING = False
    centred = next(s for s in fdsreader.Simulation(str(copy("two_mesh", tmp_path))).slices)
    expected = np.concatenate([part.data for part in centred.subslices], axis=1)
    frames = recorded("two_mesh", **CO)["carbon"].dropna("time", how="all")
    assert frames["time"].values.tolist() == [0, 10, 20, 30, 40]
    np.testing.assert_allclose(frames["x"], np.arange(50) * 0.4 + 0.2)
    np.testing.assert_array_equal(frames.transpose("time", "x", "y"), expected)
    assert frames.max() > 1e-5


def test_a_slice_agrees_with_the_slice_at_the_nodes(tmp_path):
    folder = copy("two_mesh", tmp_path)
    cells = recorded(folder, **CO)["carbon"].sel(time=40)
    edit(folder / "room.smv", "SLCC", "NONE")
    nodes = recorded(folder, **CO)["carbon"].sel(time=40)
    assert nodes.notnull().all()
    assert xr.corr(cells, nodes) > 0.8


def test_a_frame_written_twice_or_in_part_is_passed_over(tmp_path):
    folder = copy("sigkill/2_restarted", tmp_path)
    whole = recorded(folder, **CO)["carbon"].dropna("time", how="all")
    assert np.ptp(np.diff(whole["time"])) == 0
    os.truncate(folder / "room_1_1.sf", (folder / "room_1_1.sf").stat().st_size - 100)
    cut = recorded(folder, **CO)["carbon"].dropna("time", how="all")
    xr.testing.assert_equal(cut, whole[:-1])


def test_a_slice_at_another_height_is_not_taken():
    with pytest.raises(SolverError, match="volume fraction at z = 3 m"):
        recorded("two_mesh", slices={"carbon": CO["slices"]["carbon"] | {"z": 3}})


@given(
    st.lists(st.floats(-1, 1.5), min_size=20, max_size=120),
    st.sampled_from([0, 4, 15]),
    st.booleans(),
)
def test_ending_early_never_changes_a_crossing(steps, smoothing, above):
    sign = 1 if above else -1
    values, time = sign * np.cumsum(steps), np.arange(len(steps), dtype=float)
    threshold = Threshold("s", sign * 3.0, above, smoothing)

    def crossing(count):
        one = series.Series(
            Curves(values[None, :count], time[:count], np.array([0])), np.array([False])
        )
        find = series.time_above if above else series.time_below
        with np.errstate(all="ignore"):
            return find(series.smooth(one, smoothing), threshold.level).high[0]

    for count in range(2, len(time), 5):
        run = xr.Dataset({"s": ("time", values[:count])}, {"time": time[:count]})
        if has_enough(run, [threshold], 1.0):
            assert crossing(count) == pytest.approx(crossing(len(time)))
            assert np.isfinite(crossing(count))
            break


@pytest.mark.parametrize(
    ("levels", "settings", "ends"),
    [
        ([0.1], {}, True),
        ([0.1, 100], {}, False),
        ([], {}, False),
        ([0.1], {"end_early": False}, False),
        ([0.1], {"activations": {"alarm": "SD"}}, True),
        ([0.1], {"activations": {"never": "LAYER"}}, False),
        ([0.1], CO, False),
    ],
)
def test_a_run_is_ended_only_when_nothing_is_awaited(tmp_path, levels, settings, ends):
    folder = copy("fed_crossing", tmp_path)
    solver = model((folder / "room.fds").read_text(), **SMOKE, **{"end_early": True} | settings)
    solver.peek(Run({}, folder, "0", tuple(Threshold("smoke", v, True) for v in levels)))
    assert (folder / "room.stop").exists() == ends


@pytest.mark.parametrize(("read", "ends"), [({"smoke"}, True), ({"smoke", "never"}, False)])
def test_only_an_activation_that_is_read_is_awaited(tmp_path, read, ends):
    folder = copy("fed_crossing", tmp_path)
    settings = {"end_early": True, "activations": {"never": "LAYER"}, **SMOKE}
    solver = model((folder / "room.fds").read_text(), **settings)
    solver.peek(Run({}, folder, "0", (Threshold("smoke", 0.1, True),), frozenset(read)))
    assert (folder / "room.stop").exists() == ends


def test_there_is_nothing_to_see_before_fds_starts(tmp_path):
    assert model().peek(Run({}, tmp_path)) is None


@pytest.mark.parametrize(
    ("content", "age", "continues"),
    [
        (b"\1\0\0\0x\1\0\0\0", 10, True),
        (b"\1\0\0\0x\1\0\0\0", -10, False),
        (b"\1\0\0\0x", 10, False),
    ],
)
def test_a_checkpoint_that_may_be_half_written_is_not_used(tmp_path, content, age, continues):
    (tmp_path / "box_devc.csv").write_text("s\nTime\n0.0\n1.")
    (tmp_path / "box_1.restart").write_bytes(content)
    when = (tmp_path / "box_devc.csv").stat().st_mtime - age
    os.utime(tmp_path / "box_1.restart", (when, when))
    model(BOX).write(Run({}, tmp_path))
    assert ("RESTART=.TRUE." in (tmp_path / "room.fds").read_text()) == continues
    left = [path.read_text() for path in tmp_path.glob("*.csv")]
    assert left == ["s\nTime\n0.0\n"] * continues
