import os
import re
from pathlib import Path

import numpy as np
import pytest
from fds_models import BOX, DATA, model
from hypothesis import given
from hypothesis import strategies as st

from workers.inputs.errors import InputError
from workers.solver import Run
from workers.solvers.fds.deck import Deck, record
from workers.solvers.fds.grid import Grid
from workers.solvers.fds.meshes import as_box, meshes_of
from workers.solvers.fds.placement import gas_points

HEAD = {"head": {"box": [0.5, 1.5, 0.5, 1.5, 1.5, 2.0]}}
NO_FDS = {"executable": "no-such-fds"}


def written(solver, folder, **x):
    solver.write(Run(x, folder))
    return (folder / "room.fds").read_bytes()


def assert_one_insertion(original, result):
    start = next((i for i, byte in enumerate(original) if byte != result[i]), len(original))
    assert len(result) > len(original)
    assert result.endswith(original[start:]) or result.rstrip(b"\r\n").endswith(original[start:])


def checked(deck, **settings):
    solver = model(deck, **NO_FDS, **settings)
    return "\n".join([*solver.vet({}), *solver.check({})])


def test_the_scanner_finds_the_devices_that_fds_did():
    folder = DATA / "syntax/ignored_lines"
    columns = re.findall(r'"(.*?)"', (folder / "room_devc.csv").read_text())
    found = [r.text("ID") for r in Deck.read(folder / "room.fds").all("DEVC")]
    assert [name for name in found if name != "outside"] == columns


def test_check_names_each_record_that_fds_ignores():
    warnings = checked((DATA / "syntax/ignored_lines/room.fds").read_text())
    assert re.findall(r"line (\d+): FDS ignores", warnings) == ["6", "7", "8", "10", "11"]
    assert 'Did you mean "DEVC"' in warnings


def test_comments_raise_no_warning():
    assert not checked("R&D note\n! &DEVC ID='a' /\n// &OBST XB=0,1,0,1,0,1 /\n" + BOX)


def test_values_are_read_as_fortran_does():
    text = "&SURF id = 'it''s/a\r\nb' ! a / 'comment\n XB(1:6)=2*0. 1D1,-.5 , A(2)=T B=.false./ x"
    assert Deck(text).records[0].values == {
        "ID": ["it's/ab"],
        "XB": [0, 0, 10, -0.5],
        "A(2)": [True],
        "B": [False],
    }


@given(
    st.text(st.characters(min_codepoint=32, max_codepoint=255)).map(str.rstrip),
    st.lists(st.floats(-1e30, 1e30), min_size=1, max_size=20),
)
def test_a_written_record_reads_back(name, numbers):
    (found,) = Deck(record("DEVC", ID=name, XB=numbers)).records
    assert found.text("ID") == name
    assert found.numbers("XB") == pytest.approx(numbers, rel=1e-9)


@given(st.text("&/'\"!=,* \n\tDEVC1()", max_size=80))
def test_any_text_can_be_scanned_and_added_to(text):
    deck = Deck(text)
    assert all(isinstance(r.values, dict) for r in deck.records)
    assert_one_insertion(text.encode(), deck.adding(["&DUMP /"]).encode())


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("tail", ["&TAIL /\n", "&TAIL /", ""])
def test_the_engineers_bytes_stay_as_they_were(tmp_path, encoding, newline, tail):
    deck = ("4 m² at 20 °C, R&D's  \n" + BOX.replace("&TAIL /\n", tail)).replace("\n", newline)
    template = deck.replace("0.05", "{{ soot }}").encode(encoding)
    result = written(model(template, volumes=HEAD), tmp_path, soot=0.05)
    assert_one_insertion(deck.encode(encoding), result)
    assert result.count(b"\n") == result.count(newline.encode())
    assert "head.fed" in [r.text("ID") for r in Deck(result.decode(encoding)).all("DEVC")]


def test_other_peoples_decks_stay_as_they_were(tmp_path):
    if not (folder := os.environ.get("FDS_DECKS")):
        pytest.skip("needs FDS_DECKS, a folder of decks")
    files = {path.name: path.read_bytes() for path in Path(folder).glob("*.txt")}
    decks = list(Path(folder).glob("*.fds"))
    assert decks
    for path in decks:
        box = meshes_of(Deck.read(path))[0].box.ravel().tolist()
        solver = model(path.read_bytes(), files, volumes={"all": {"box": box}})
        assert_one_insertion(path.read_bytes(), written(solver, tmp_path))
        assert "all.fed" in [r.text("ID") for r in Deck.read(tmp_path / "room.fds").all("DEVC")]


def test_meshes_are_multiplied():
    mult = "&MULT ID='m', DX=2, DY=2, I_UPPER=2, J_UPPER=1, I_LOWER_SKIP=2, J_LOWER_SKIP=1 /\n"
    meshes = meshes_of(Deck(mult + "&MESH IJK=4,4,4, XB=0,2,0,2,0,2, MULT_ID='m' /"))
    assert [m.box[:2, 0].tolist() for m in meshes] == [[0, 0], [2, 0], [4, 0], [0, 2], [2, 2]]


def test_the_dose_has_a_device_in_each_cell_as_in_the_recording():
    deck = Deck.read(DATA / "fed_crossing/room.fds")
    theirs = [r.numbers("XYZ") for r in deck.all("DEVC") if r.text("ID").startswith("FW")]
    ours = gas_points(Grid(deck), as_box([0.4, 2.8, 4.0, 6.0, 1.6, 2.0]), 400)
    np.testing.assert_allclose(sorted(ours.round(6).tolist()), sorted(theirs))


def test_a_large_box_is_thinned_out_evenly():
    grid = Grid(Deck("&MESH IJK=200,100,40, XB=0,20,0,10,0,4 /"))
    points = gas_points(grid, as_box([0, 20, 0, 10, 1.6, 2.0]), 400)
    assert 300 < len(points) <= 400
    np.testing.assert_allclose(points.mean(axis=0), [10, 5, 1.8])
    assert len(set(points[:, 2])) == 4


MEAN = "XB=0,1,0,1,0,1, SPATIAL_STATISTIC='VOLUME MEAN'"


@pytest.mark.parametrize(
    ("change", "settings", "warning"),
    [
        (("", ""), {"volumes": {"v": {"box": [1, 3, 0, 1, 0, 1]}}}, "about 50% of its box"),
        (("", ""), {"volumes": {"v": {"z": [1, 2]}}}, "outdoors too"),
        ((", SOOT_YIELD=0.05", ""), {}, "makes no soot"),
        (("XYZ=1,1,1.9", "XB=0,1,0,1,0,1"), {}, "not a mean"),
        (("'OPTICAL DENSITY', XYZ=1,1,1.9", f"'FED', {MEAN}"), {}, "one cell's FED"),
        (("&TAIL", "&TIME T_END=5 /\n&TAIL"), {}, "all but the last T_END"),
        (("&TAIL", "&DUMP DT_DEVC=5 /\n&TAIL"), {}, "smaller DT_DEVC"),
    ],
)
def test_check_warns(change, settings, warning):
    assert warning in checked(BOX.replace(*change), series={"s": "smoke"}, **settings)


@pytest.mark.parametrize(
    ("change", "settings", "error"),
    [
        (("", ""), {"series": {"s": "smok"}}, 'series.s: .*Did you mean "smoke"'),
        (("1.9", "1.9, OUTPUT=F"), {"series": {"s": "smoke"}}, "does not write it"),
        (("", ""), {"activations": {"alarm": "smoke"}}, "never trips"),
        (("", ""), {"volumes": {"v": {"box": [3, 4, 0, 1, 0, 1]}}}, "outside the meshes"),
        (("XYZ=1,1,1.9", "XYZ=1,1,9"), {"series": {"s": "smoke"}}, "outside the meshes"),
        (("", ""), {"ranks": 2}, "ranks: 2 is more"),
        (("", ""), {"slices": {"t": {"quantity": "TEMPERATURE", "z": 3}}}, "outside the meshes"),
        (("0.05", "-0.01"), {}, "line 4: SOOT_YIELD is -0.01"),
        (("T_END=10", "T_END=0"), {}, "only check the set-up"),
        (("&MESH", "&mesh"), {}, "no &MESH\n.*capitals"),
        (("'box'", "'../box'"), {}, "without a folder"),
        (("&TAIL", "&CATF OTHER_FILES='a.txt' /\n&TAIL"), {}, "Add it to files"),
        (("'smoke'", "'head.co'"), {"volumes": HEAD}, "Choose another name"),
    ],
)
def test_check_refuses(change, settings, error):
    with pytest.raises(InputError, match=error):
        checked(BOX.replace(*change), **settings)


def test_how_a_run_is_made_is_not_in_its_key():
    other = model(ranks=2, threads=4, end_early=True, keep="failed", **NO_FDS)
    assert other.definition() == model().definition() != model(volumes=HEAD).definition()


def test_only_the_command_needs_the_program(tmp_path):
    assert model(**NO_FDS).check({}) == []
    with pytest.raises(InputError, match='no program "no-such-fds"'):
        model(**NO_FDS).command(Run({}, tmp_path))
