import subprocess

import numpy as np
import pytest

import campaign
from campaign.study.documents import validate
from workers.inputs.errors import InputError
from workers.inputs.settings import Origin
from workers.solver import Run
from workers.solvers.jupedsim.solver import JuPedSim

pytestmark = pytest.mark.jupedsim

PLAN = "POLYGON ((0 0, 42 0, 42 2, 0 2, 0 0))"
CORRIDOR = {
    "plan": "plan.wkt",
    "exits": ["POLYGON ((41 0, 42 0, 42 2, 41 2, 41 0))"],
    "start": "POLYGON ((0.7 0.7, 1.3 0.7, 1.3 1.3, 0.7 1.3, 0.7 0.7))",
    "occupants": 1,
    "premovement": 10,
    "walking_speed": 1.25,
}


def solver(table, plan=PLAN):
    return validate(JuPedSim, table, origin=Origin(read=lambda _: plan.encode()))


def made(table, folder, key="1"):
    model, run = solver(table), Run({}, folder, key)
    model.write(run)
    subprocess.run(model.command(run), cwd=folder, check=True)
    return model.read(run)


def test_one_person_walks_a_corridor_at_their_speed(tmp_path):
    found = made(CORRIDOR, tmp_path)
    assert found["rset"] == pytest.approx(10 + 40 / 1.25, abs=0.4)
    assert found["inside"].values[[0, 41, -1]].tolist() == [1, 1, 0]


def test_people_left_inside_censor_rset(tmp_path):
    found = made(CORRIDOR | {"duration": 30}, tmp_path)
    assert (found["rset"], found["end_time"], found["left_inside"]) == (np.inf, 30, 1)
    assert "raise duration" in found.attrs["warnings"][0]


def test_the_key_seeds_the_crowd(tmp_path):
    table = CORRIDOR | {"start": None, "occupants": 10, "premovement_sd": 5}
    first, again, other = (float(made(table, tmp_path, key)["rset"]) for key in "112")
    assert first == again != other


@pytest.mark.parametrize(
    ("changes", "plan", "message"),
    [
        ({}, "0 0, 1 1", "plan: plan.wkt: this is not WKT"),
        ({}, "POLYGON ((0 0, 9 9, 9 0, 0 9, 0 0))", "Self-intersection"),
        ({}, "LINESTRING (0 0, 1 1)", "must be a polygon"),
        ({}, "POLYGON ((0 0, 42000 0, 42000 2000, 0 0))", "in metres"),
        ({}, "POLYGON ((0 0, 9 0, 9 2, 0 2, 0 0))", r"exits\[0\]: its middle is outside"),
        ({"occupants": 50}, PLAN, "50 people do not fit"),
        ({"exits": []}, PLAN, "both plan and exits"),
    ],
)
def test_a_bad_floor_is_refused(changes, plan, message):
    with pytest.raises(InputError, match=message):
        solver(CORRIDOR | changes, plan).check({})


@pytest.mark.slow
def test_the_assembly_room_empties_as_the_capacity_model_says(study):
    """That model has SFPE's 1.3 people a second through each metre of effective width."""
    path = study("""
        variables.occupants = { distribution = "normal", mean = 200, sd = 20, lower = 1 }
        analyses.a = { kind = "sampling", responses = ["crowd.rset"], runs = 2 }
        [models.crowd]
        solver = "jupedsim"
        occupants = "occupants"
        premovement = 60
        walking_speed = 1.2
        [models.crowd.room]
        width = 20
        depth = 10
        height = 3
        doors = [
            { wall = "west", width = 1.2 },
            { wall = "east", width = 1.2 },
            { wall = "north", width = 5, sill = 1, height = 1.5 },
        ]
    """)
    runs = campaign.run(path, workers=1).runs("crowd")
    np.testing.assert_allclose(runs["rset"] - 60, runs["occupants"] / (1.3 * 1.8), rtol=0.2)
    assert (runs["inside"].sel(time=60) == runs["occupants"].round()).all()
