"""The deck of a described building. Only the last tests need FDS."""

import re
import shutil
from collections import Counter

import numpy as np
import pytest
from building_models import MEDIANS, flat, hotel
from fire_models import output
from hypothesis import given, settings
from hypothesis import strategies as st

from workers.inputs.errors import InputError
from workers.solver import Run
from workers.solvers.fds.deck import Deck
from workers.solvers.fds.meshes import as_box, meshes_of

LOUNGE = MEDIANS | {"fire_room": "Lounge", "door_open": 1}
needs_fds = pytest.mark.skipif(not shutil.which("fds"), reason="needs fds on PATH")


def deck_of(model, folder, x=()):
    model.write(Run(dict(x), folder))
    return Deck.read(folder / "room.fds")


def area(record):
    return np.prod(np.sort(np.ptp(as_box(record.numbers("XB")), axis=1))[1:])


def leak_areas(deck):
    found = Counter()
    for duct in deck.all("HVAC"):
        found[duct.text("ID").rpartition(".")[0]] += duct.number("AREA")
    return found


def test_the_hotel_floor(tmp_path):
    deck = deck_of(hotel("fds", cell_size=0.3, ranks=3), tmp_path, LOUNGE)
    meshes = dict(zip((r.text("ID") for r in deck.all("MESH")), meshes_of(deck), strict=True))
    assert [mesh.process for mesh in meshes.values()] == [0, 0, 0, 1, 1, 2, 2]
    np.testing.assert_allclose(meshes["Lounge"].box, [[10, 18], [0, 6], [0, 2.7]], atol=0.15)
    assert leak_areas(deck) == pytest.approx(
        {f"doors.bed{n}": 0.01 * 2.05 for n in range(1, 5)}
        | {f"doors.{end}_stair": 0.04 * 2.05 for end in ("west", "east")}
        | {f"windows.{name.lower()}": 0.12 for name in set(meshes) - {"West", "East"}}
    )
    walls = [r for r in deck.all("OBST") if not {"SURF_ID", "SURF_IDS"} & set(r.values)]
    shared, doors = (4 + 3.5 + 8 + 4 + 5 + 1.8) * 2.7, (0.9 + 1.6) * 2.05
    assert sum(map(area, walls)) == pytest.approx(shared - doors, rel=0.02)
    burners = [r for r in deck.all("OBST") if "SURF_IDS" in r.values]
    middle = np.mean([as_box(r.numbers("XB")).mean(axis=1) for r in burners], axis=0)
    assert middle[:2] == pytest.approx([11.5, 2.5], abs=0.15)
    devices = {r.text("ID"): r for r in deck.all("DEVC")}
    for name, mesh in meshes.items():
        assert mesh.holds(np.array(devices[f"detectors.{name.lower()}"].numbers("XYZ")))
        box = as_box(devices[f"{name.lower()}.temperature"].numbers("XB"))
        assert [other for other in meshes.values() if other.touches(box)] == [mesh]
        np.testing.assert_allclose(box[:2], mesh.box[:2], atol=0.1)


@settings(max_examples=25, deadline=None)
@given(st.floats(0.001, 1), st.floats(0.2, 0.5))
def test_no_passage_vanishes_or_grows_in_silence(tmp_path_factory, share, cell):
    model = flat("fds", f"cell_size = {cell}\nbuilding.doors.bed = {{ open = {share}, gap = 0 }}")
    model = model.model_copy(update={"volumes": {}, "executable": "no-such-program"})
    deck = deck_of(model, tmp_path_factory.mktemp("run"))
    bed, hall = (mesh.box for mesh in meshes_of(deck))
    hole = (bed[1, 1] - hall[1, 0]) * 2.4 - sum(map(area, deck.all("OBST")))
    if leak := leak_areas(deck)["doors.bed"]:
        assert (leak, hole) == pytest.approx((share * 1.6, 0), abs=1e-6)
    elif abs(hole / (share * 1.6) - 1) > 0.101:
        assert any("doors.bed" in w and f"{hole:.3g} m2 on" in w for w in model.check({}))


def test_a_shut_door_is_also_judged_as_it_would_stand_open():
    model = flat("fds", "executable = 'none'\nbuilding.doors.bed = { width = 0.95, open = false }")
    assert "building.doors.bed: its 1.9 m2 are 1.6 m2 on the grid" in model.check({})[0]
    assert model.describe({})[-1].endswith("leaks of their area: doors.bed")


@pytest.mark.parametrize(
    ("change", "error"),
    [
        ("cell_size = 0.8", "building.rooms.Hall: it is less than 3 cells across"),
        ("cell_size = 0.001", "cell_size: it gives more than"),
        ("meshes = 2", "each room is one mesh"),
        ("ranks = 3", "ranks: 3 is more than the 2 of the meshes"),
        (
            "building.doors.vent = { room = 'Bed', to = 'Hall', width = 0.05, offset = 2.32 }\n"
            "building.doors.bed.offset = 1.5",
            "building.doors.vent: on the grid it overlaps doors.bed. Choose a smaller cell_size",
        ),
        (
            "building.rooms.Shed = { x = [4.9, 6.4], y = [0.8, 4.8] }\n"
            "building.doors.front.wall = 'east'",
            'building.doors.front: on the grid "Shed" is behind it',
        ),
    ],
)
def test_what_the_grid_cannot_hold_is_refused(change, error):
    with pytest.raises(InputError, match=re.escape(error)):
        flat("fds", f"executable = 'none'\n{change}").check({})


def test_detectors_and_layers_are_read_by_name(tmp_path):
    model = flat("fds", "duration = 2\nactivations.late = 'hall'\nlayer_heights.low = 'Hall'")
    model = model.model_copy(update={"volumes": {}})
    ids = [r.text("ID") for r in deck_of(model, tmp_path).all("DEVC") if r.numbers("XB")]
    values = [str(1.5 if "Hall" in id_ else 0.5) for id_ in ids]
    rows = [["s", *"m" * len(ids)], ["Time", *ids], ["0", *values], ["2", *values]]
    (tmp_path / "room_devc.csv").write_text("".join(",".join(row) + "\n" for row in rows))
    (tmp_path / "room_hrr.csv").write_text("s,kW\nTime,HRR\n0,0\n2,1\n")
    log = "1.0E+00,DEVC,detectors.bed,T\n1.5E+00,DEVC,detectors.hall,T\n"
    (tmp_path / "room_devc_ctrl_log.csv").write_text(log)
    (tmp_path / "stderr.txt").write_text("STOP: FDS completed successfully (CHID: room)\n")
    run = model.read(Run({}, tmp_path))
    assert (run["detector_time"], run["late"]) == (1, 1.5)
    assert (run["layer_height"][-1], run["low"][-1]) == (0.5, 1.5)


@needs_fds
@pytest.mark.slow
def test_smoke_passes_an_open_door_and_less_of_it_a_shut_one(tmp_path):
    """On a floor of its own material, which must not smother the burner."""
    smoke = []
    for state in ("true", "false"):
        model = flat(
            "fds",
            f"""
            duration = 40
            fire.time_to_1mw = 100
            building.floor = "gypsum"
            building.doors.bed.open = {state}
            building.detectors.heat = {{ room = "Bed", temperature = 40, rti = 10 }}
            volumes.bed = {{ compartment = "Bed", z = [1.6, 2.0] }}
            activations.heat = "heat"
            """,
        )
        (tmp_path / state).mkdir()
        run = output(model, tmp_path / state, {})
        assert run["hrr"].sel(time=slice(30, 40)).mean() == pytest.approx(123, rel=0.1)
        assert run["detector_time"] < run["heat"] < 40 and not run.attrs["warnings"]
        smoke.append(run["optical_density"].isel(time=-1).to_series())
    opened, shut = smoke
    assert opened["bed"] > opened["hall"] > shut["hall"] > 0 and shut["bed"] > opened["bed"]
