import pytest
from fire_models import DOORS, MEANS, described
from hypothesis import given
from hypothesis import strategies as st

from workers.fire.solver import FLASHOVER
from workers.inputs.errors import InputError
from workers.solvers import find

HALL = {
    "width": 50,
    "depth": 50,
    "height": 5,
    "doors": [{"wall": "south", "width": 5, "height": 3}],
}


def test_growth_by_rate_or_by_time_to_1_mw():
    medium = described("zone", fire={"time_to_1mw": None, "growth_rate": 0.01172})
    assert medium.fire.time_to_peak(medium.room, {}) == pytest.approx(292.1 * 2.5**0.5, abs=0.1)
    assert described("zone", fire={"time_to_1mw": 146}).fire.growth({}) == pytest.approx(
        0.0469, 1e-3
    )


@pytest.mark.parametrize(
    ("fire", "peak"),
    [
        ({"peak_hrr": 8000}, 8000),
        ({"peak_hrr": 8000, "fuel_area": 10}, 5000),
        ({"peak_hrr": None, "fuel_area": 10, "hrr_per_area": 250}, 2500),
        ({"peak_hrr": 50000}, 38971),
        ({"peak_hrr": 50000, "ventilation_limit": False}, 50000),
    ],
)
def test_the_peak_is_the_lowest_limit_in_the_hall_of_kong_et_al(fire, peak):
    model = described("zone", HALL, fire)
    assert model.fire.peak(model.room, {}) == pytest.approx(peak, abs=1)


def test_flashover_is_warned_of_from_the_rate_of_thomas():
    thomas = 7.8 * (6000 - 15) + 378 * 15 * 3**0.5
    for share, expected in ((0.99, []), (1.01, [FLASHOVER])):
        fire = {"peak_hrr": share * thomas, "ventilation_limit": False, "time_to_1mw": 75}
        assert described("zone", HALL, fire).check({}) == expected
    assert described("zone", HALL, fire, duration=300).check({}) == []


def test_propane_burns_as_in_the_textbook():
    clean = {"fuel": "C3H8", "soot_yield": 0, "co_yield": 0}
    yields = described("zone", fire=clean).fire.yields({})
    assert [yields[gas] for gas in ("co2", "h2o", "o2")] == pytest.approx(
        [2.994, 1.634, -3.628], 1e-3
    )


@given(*[st.floats(0, 0.15)] * 3)
def test_burning_conserves_mass(soot, co, hcn):
    fire = described("zone", fire={"soot_yield": soot, "co_yield": co, "hcn_yield": hcn}).fire
    assert sum(fire.yields({}).values()) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("room", "fire", "words"),
    [
        ({}, {"peak_hrr": 9e4}, "the doors limit the peak"),
        ({}, {"hrr_per_area": 5}, "larger than the floor"),
        ({}, {"heat_of_combustion": 46000}, "does not fit the fuel"),
    ],
)
def test_doubtful_fires_are_warned_of(room, fire, words):
    assert any(words in warning for warning in described("zone", room, fire).check({}))


@pytest.mark.parametrize("solver", ["cfast", "zone"])
@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"room": {"height": 1.9}}, r"room.doors\[0\]: it reaches above the ceiling"),
        ({"room": {"doors": [DOORS[0] | {"offset": 9}]}}, "past the end of the west wall"),
        ({"room": {"doors": [DOORS[0]] * 2}}, r"doors\[1\]: it overlaps doors\[0\]"),
        ({"room": {"doors": [DOORS[0] | {"width": 0}]}}, "at least one must have a width"),
        ({"room": {"roof_vent": {"area": 101}}}, "roof_vent: it reaches past"),
        ({"room": {"surfaces": "concret"}}, 'Did you mean "concrete"'),
        ({"fire": {"position": [5, 11]}}, "fire.position: it is outside"),
        ({"fire": {"elevation": 3}}, "fire.elevation"),
        ({"fire": {"soot_yield": -0.01}}, "must be at least 0"),
        ({"fire": {"soot_yield": 0.6}}, "too little carbon"),
        ({"fire": {"fuel": "propane"}}, "must be a formula"),
        ({"fire": {"growth_rate": 0.01}}, "either growth_rate or time_to_1mw"),
        ({"fire": {"peak_hrr": None}}, "peak_hrr or fuel_area"),
        ({"fire": {"sprinkler": {"temperature": 15}}}, "sprinkler.temperature"),
        ({"fire": {"peak_hrr": "hrr"}}, '"hrr" has the name of an output'),
        ({"volumes": {"head": {"z": [2, 1.6]}}}, "volumes.head: each upper bound"),
        ({"volumes": {"head": {"box": [0, 21, 0, 1, 0, 1]}}}, "volumes.head: it reaches outside"),
        ({"volumes": {"head": {"compartment": "Hall"}}}, "give either z"),
        ({"series": {"fed": "HGT_1"}}, "is taken"),
    ],
)
def test_what_cannot_be_is_refused(solver, settings, words):
    with pytest.raises(ValueError, match=words):
        described(solver, **settings).verify({})


def test_a_sampled_value_is_verified_for_each_run():
    model = described("cfast", {"height": "h"})
    model.verify({"h": 2.0})
    with pytest.raises(InputError, match="above the ceiling"):
        model.verify({"h": 1.99})


def test_a_room_needs_its_fire():
    with pytest.raises(ValueError, match="either template, or both room and fire"):
        find("cfast").model_validate({"fire": MEANS})


def test_the_three_solvers_take_the_same_description():
    volumes = {
        "a": {"z": [1.6, 2]},
        "b": {"z": [1.6, 2], "compartment": "Hall"},
        "c": {"box": [1, 2, 1, 2, 1.6, 2]},
    }
    settings = {"room": {"roof_vent": {"area": 2}}, "fire": {"sprinkler": {}}, "timeout": "1h"}
    models = [described(name, volumes=volumes, **settings) for name in ("zone", "cfast", "fds")]
    assert models[0].outputs() == models[1].outputs() == models[2].outputs()
