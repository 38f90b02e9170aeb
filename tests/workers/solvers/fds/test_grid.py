"""Obstructions, boxes and devices on FDS's grid."""

import random
import re
import shutil
import subprocess

import numpy as np
import pytest
from fds_models import BOX, DATA, model

from workers.inputs.errors import InputError
from workers.solver import Run
from workers.solvers.fds.columns import Column
from workers.solvers.fds.deck import Deck
from workers.solvers.fds.grid import Grid
from workers.solvers.fds.slices import clock, spacing
from workers.solvers.fds.smokeview import listed

TWO_MESHES = """&HEAD CHID='room' /
&MESH IJK=10,10,12, XB=-1,1,0,2,0,2.4 /
&MESH IJK=5,5,6, XB=1,3,0,2,0,2.4, TRNY_ID='even', TRNZ_ID='curved' /
&TRNY ID='even', CC=0.8, PC=0.53 /
&TRNZ ID='curved', IDERIV=1, CC=0, PC=0.513 /
&TIME T_END=0 /
&MULT ID='row', DXB=0.4,0.4,0,0.1,0,0, N_UPPER=5, N_LOWER_SKIP=2, N_UPPER_SKIP=3 /
&MULT ID='array', DXB=0.6,0.6,0.5,0.5,0,0, I_UPPER=2, J_UPPER=1, DZ0=1 /
&OBST XB=-1,-0.8,0,0.2,0,0.4, MULT_ID='row' /
&OBST XB=0.4,0.8,0,0.3,0,0.4, MULT_ID='array' /
"""
SMOKE = {"series": {"s": "smoke"}}


def cluttered(seed):
    draw = random.Random(seed)

    def xb():
        corner = draw.randrange(-30, 70), draw.randrange(-10, 50), draw.randrange(-4, 50)
        sizes = draw.choices([0, 1, 2, 4, 6, 12, 20, 30], k=3)
        return ",".join(f"{a / 20},{(a + b) / 20}" for a, b in zip(corner, sizes, strict=True))

    flags = (f"THICKEN={draw.choice('TFFF')}, PERMIT_HOLE={draw.choice('TTTF')}" for _ in range(80))
    blocks = [f"&OBST XB={xb()}, {some} /\n" for some in flags]
    return "".join([TWO_MESHES, *blocks, *(f"&HOLE XB={xb()} /\n" for _ in range(12))])


def assert_built_as_by_fds(folder):
    grid = Grid(Deck.read(folder / "room.fds"))
    for mesh, theirs in zip(grid.meshes, listed(folder, "room")[0], strict=True):
        np.testing.assert_allclose(np.hstack(mesh.faces), np.hstack(theirs.nodes), atol=1e-4)
        solid = np.full(mesh.counts, False)
        for i, last_i, j, last_j, k, last_k in theirs.blocks:
            solid[i:last_i, j:last_j, k:last_k] = True
        assert solid.any()
        np.testing.assert_array_equal(grid.part(mesh).solid(np.c_[[0, 0, 0], mesh.counts]), solid)


def test_the_solid_cells_are_those_of_a_recording():
    assert (DATA / "cluttered/room.fds").read_text() == cluttered(0)
    assert_built_as_by_fds(DATA / "cluttered")


@pytest.mark.skipif(not shutil.which("fds"), reason="needs fds on PATH")
@pytest.mark.parametrize("seed", range(1, 6))
def test_the_solid_cells_are_those_of_fds(tmp_path, seed):
    (tmp_path / "room.fds").write_text(cluttered(seed))
    subprocess.run(["fds", "room.fds"], cwd=tmp_path, capture_output=True, check=True)
    assert_built_as_by_fds(tmp_path)


def vetted(records, **settings):
    """The device `smoke` is at 1,1,1.9, in cells of 0.25 m."""
    solver = model(BOX.replace("&TAIL", f"{records}\n&TAIL"), executable="none", **settings)
    return "\n".join([*solver.vet({}), *solver.check({})])


def device(more, name="d"):
    return f"&DEVC ID='{name}', QUANTITY='TEMPERATURE', {more} /"


LINE = "XB=0.1,1.9,1,1,1,1, POINTS=3"
WALL = "&OBST XB=0,2,1.05,1.1,0,2 /\n"
MEAN = "SPATIAL_STATISTIC='VOLUME MEAN'"


@pytest.mark.parametrize(
    ("records", "settings", "error"),
    [
        ("&OBST XB=0,1.2,0,2,1.5,2 /", SMOKE, "within the &OBST of line 6"),
        ("&OBST XB=1.1,1.15,0,2,0,2, THICKEN=T /", SMOKE, "within the &OBST"),
        ("&OBST XB=0,0.3,0,2,0,2, MULT_ID='m' /\n&MULT ID='m', DX=1, N_UPPER=1 /", SMOKE, "within"),
        (WALL, SMOKE, "other side of the &OBST of line 6, which FDS moves to y = 1"),
        ("&OBST XB=0,2,0,2,1,1.1 /\n" + device("XYZ=1,1,1"), {"series": {"s": "d"}}, "other side"),
        (
            "&OBST XB=0,1,0,1,0,0.9 /",
            {"volumes": {"v": {"box": [0, 1, 0, 1, 0.9, 1]}}},
            "clear air",
        ),
        (device(f"XB=1,4,0,1,0,1, {MEAN}"), {"series": {"s": "d"}}, "centre of its XB is outside"),
        (device(LINE), {"series": {"s": "d-2"}}, "needs TIME_HISTORY"),
        (device(f"{LINE}, TIME_HISTORY=T"), {"series": {"s": "d-4"}}, '"d-1" to "d-3"'),
        (device(f"{LINE}, TIME_HISTORY=T"), {"series": {"s": "d"}}, '"d-1" to "d-3"'),
        ("&DEVC ID='t', QUANTITY='TIME', XYZ=1,1,1 /", {"series": {"s": "t"}}, "is a clock"),
        ("", {"series": {"s": "Q_RAD"}}, 'Did you mean "Q_RADI"'),
        ("", {"series": {"s": "MLR_METHANE"}}, "unknown column"),
        ("&OBST XB=0,2,0,2,1.8,2 /", {"slices": {"t": {"quantity": "T", "z": 1.75}}}, "are solid"),
        ("&REAC FUEL='X', HEAT_OF_COMBUSTION=25 /", {}, "line 6: HEAT_OF_COMBUSTION.*MJ/kg"),
        ("&REAC FUEL='X', SOOT_YIELD=7 /", {}, "SOOT_YIELD.*cannot be meant"),
    ],
)
def test_what_could_measure_nothing_is_refused(records, settings, error):
    with pytest.raises(InputError, match=error):
        vetted(records, **settings)


@pytest.mark.parametrize(
    ("records", "settings"),
    [
        ("&OBST XB=0,2,0,2,1.5,2 /\n&HOLE XB=0.9,1.3,0.9,1.3,1,3 /", SMOKE),
        ("&OBST XB=0,2,0,2,1.5,2, CTRL_ID='door' /", SMOKE),
        ("&OBST XB=0,2,0,2,1.5,2, SURF_ID='a' /\n&SURF ID='a', BURN_AWAY=T /", SMOKE),
        ("&OBST XB=0,2,0,2,1.89,2 /", SMOKE),
        ("&OBST XB=0,2,0.9,0.95,0,2 /", SMOKE),
        (WALL + "&HOLE XB=0.5,1.5,0.9,1.2,0,2 /", SMOKE),
        (WALL, {"volumes": {"v": {"box": [0, 2, 0, 1.6, 1.6, 1.9]}}}),
        (device(f"{LINE}, TIME_HISTORY=T"), {"series": {"s": "d-3", "fuel": "MLR_PROPANE"}}),
        (
            "&OBST XB=0,1,0,1,0,1 /\n&DEVC ID='w', QUANTITY='WALL TEMPERATURE', XYZ=0,0,1, IOR=3 /",
            {"series": {"s": "w"}},
        ),
        ("&SURF ID='a', HRRPUA=1, RAMP_Q='q' /\n&RAMP ID='q', T=9, F=500 /\n&BACK ID='b' /", {}),
    ],
)
def test_no_false_alarm(records, settings):
    assert not vetted(records, **settings)


@pytest.mark.parametrize(
    ("records", "settings", "warning"),
    [
        (WALL + device(f"XB=0,2,0,1.05,0,1, {MEAN}"), {"series": {"s": "d"}}, "behind the &OBST"),
        (
            "&OBST XB=0,2,0.9,0.95,0,2 /",
            {"volumes": {"v": {"box": [0, 2, 0.95, 2, 1.5, 2]}}},
            r"becomes \[0, 2, 1, 2, 1.5, 2\]",
        ),
        (WALL + "&CTRL ID='any', INPUT_ID='smoke' /", {}, "line 5: &DEVC 'smoke': .* other side"),
        ("&MISC TMPA=293 /", {}, "TMPA: .* unlikely"),
        ("&MATL ID='a', SPECIFIC_HEAT=880 /", {}, r"J/\(kg K\)"),
        ("&SURF ID='a', THICKNESS(1:2)=0.1,12.5 /", {}, "THICKNESS: a thickness of 12.5 m"),
    ],
)
def test_what_is_doubtful_is_warned_of(records, settings, warning):
    assert re.search(warning, vetted(records, **settings))


def test_a_run_fails_if_its_own_inputs_bury_a_device(tmp_path):
    solver = model(BOX.replace("&TAIL", "&OBST XB=0,2,0,2,0,{{ high }} /\n&TAIL"), **SMOKE)
    solver.write(Run({"high": 1.8}, tmp_path))
    with pytest.raises(InputError, match="within the &OBST"):
        solver.write(Run({"high": 1.88}, tmp_path))


@pytest.mark.parametrize(
    ("ranks", "processes", "fits"),
    [(2, [0, 0, 1], True), (3, [0, 0, 1], False), (1, [0, 1, 2], True), (2, [0, 1, 2], False)],
)
def test_ranks_must_be_those_that_the_meshes_name(ranks, processes, fits):
    meshes = (f"&MESH XB={i},{i + 1},0,1,0,1, MPI_PROCESS={p} /\n" for i, p in enumerate(processes))
    solver = model("".join(meshes), ranks=ranks, executable="none")
    if fits:
        assert solver.check({}) == []
    else:
        with pytest.raises(InputError, match="ranks: FDS gives these meshes"):
            solver.check({})


@pytest.mark.parametrize(
    ("begin", "row", "frame"), [(-5, 10, 20), (0, 10, 15), (3, 2, 10), (0, 1, 5)]
)
def test_the_stored_times_keep_those_of_the_frames(begin, row, frame):
    text = BOX.replace("T_END=10 /", f"T_BEGIN={begin}, T_END=120 /")
    text += f"&DUMP DT_DEVC={row}, DT_SLCF={frame} /\n"
    step = model(text, slices={"t": {"quantity": "TEMPERATURE", "z": 1}}).interval({})
    times = clock(Deck(text), spacing(Deck(text)), 120)
    assert set(np.arange(begin, 120, frame)[1:]) <= set(times)
    np.testing.assert_allclose(np.rint(times / step) * step, times, atol=0.06 * frame)
    assert step == row or frame % row or begin % row


def test_averages_are_moved_back_by_half_a_row_and_keep_their_peak():
    time = np.arange(0.0, 61, 10)
    column = Column(time, np.array([0, 5, 15, 25, 35, 20, 10.0]), "")  # Of t, until 40 s.
    assert column.at(time, averaged=True).tolist() == [0, 10, 20, 30, 35, 15, 10]
