"""The parametric fire and the steel in it, against independent figures and plain recurrences."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from campaign.study.documents import validate
from workers.inputs.errors import InputError
from workers.solvers.parametric.curve import Curve, fire_load
from workers.solvers.parametric.solver import Parametric

OFFICE = {
    "size": [9.5, 6, 3.5],
    "thermal_inertia": 1857.4,
    "fire_load": 420,
    "opening_factor": 0.06275,
}
SPRAY = {"thickness": 0.015, "conductivity": 0.12, "density": 300, "specific_heat": 1200}
BOARD = {"thickness": 0.03, "conductivity": 0.2, "density": 800, "specific_heat": 1700}


def solver(**changes):
    return validate(Parametric, {k: v for k, v in (OFFICE | changes).items() if v is not None})


def fire(**changes):
    return solver(**changes).evaluate({}, 1).isel(run=0)


@pytest.mark.parametrize(
    ("load", "opening", "peak", "fuel"),
    [(420, 0.06275, 787.4, 0), (300, 0.07844, 393.0, 1), (655, 0.03922, 784.3, 0)],
)
def test_peaks_of_two_independent_codes(load, opening, peak, fuel):
    run = fire(fire_load=load, opening_factor=opening)
    assert float(run.peak_temperature) == pytest.approx(peak, abs=0.05)
    assert (run.fuel_controlled, run.outside_validity) == (fuel, 0)


def test_with_gamma_of_one_it_follows_the_standard_fire():
    run = fire(opening_factor=0.04, thermal_inertia=1160, fire_load=1600, duration="2h")
    minutes = np.array([15, 30, 60, 90, 120])
    standard = 20 + 345 * np.log10(8 * minutes + 1)
    assert run.temperature.sel(time=60 * minutes).values == pytest.approx(standard, rel=0.025)


@pytest.mark.parametrize(("hours", "rate"), [(0.4, 625), (1, 500), (1.5, 375), (3, 250)])
def test_three_branches_of_cooling(hours, rate):
    run = fire(
        opening_factor=0.04, thermal_inertia=1160, fire_load=hours * 200 * 222.5 / 57, duration="9h"
    )
    assert float(run.heating_time) == pytest.approx(hours * 3600)
    later = run.temperature.sel(time=round(hours * 3600) + 1800)
    assert float(run.peak_temperature - later) == pytest.approx(rate / 2)
    cooling = (run.peak_temperature - 20) / rate
    assert float(run.fire_duration) == pytest.approx(3600 * (hours + float(cooling)))


def test_factor_k_slows_a_small_fire_in_a_light_room():
    run = fire(opening_factor=0.08, thermal_inertia=580, fire_load=60 * 222.5 / 57)
    t = (0.018 / 580 * 1160 / 0.04) ** 2 * (1 + 1 * -0.2 * 0.5) / 3
    rise = 1 - 0.324 * math.exp(-0.2 * t) - 0.204 * math.exp(-1.7 * t) - 0.472 * math.exp(-19 * t)
    assert float(run.peak_temperature) == pytest.approx(20 + 1325 * rise)


@pytest.mark.parametrize(
    "change",
    [
        {"size": [30, 20, 3.5]},
        {"size": [9.5, 6, 4.5]},
        {"opening_factor": 0.019},
        {"opening_factor": 0.21},
        {"thermal_inertia": 2300},
        {"fire_load": 190},
        {"fire_load": 4000},
    ],
)
def test_each_limit_of_validity_is_flagged(change):
    assert fire(**change).outside_validity == 1
    assert len(solver(**change).check({})) == 1


def test_a_negative_factor_k_is_flagged_and_not_taken_for_a_cold_fire():
    run = fire(opening_factor=0.2, thermal_inertia=100, fire_load=200)
    assert run.outside_validity == 1 and run.peak_temperature > 1000


def test_openings_give_the_papers_opening_factor():
    run = fire(opening_factor=None, opening_area=14.25, opening_height=1.5, fire_load=300)
    assert float(run.fire_duration) == pytest.approx(
        float(fire(opening_factor=0.07844, fire_load=300).fire_duration), rel=1e-4
    )


@pytest.mark.parametrize(
    ("occupancy", "fractiles"),
    [("office", [511, 584, 655]), ("library", [1824, 2087, 2340]), ("dwelling", [948, 1085, 1217])],
)
def test_fire_loads_give_the_tables_fractiles(occupancy, fractiles):
    assert fire_load(occupancy, np.array([0.8, 0.9, 0.95])) == pytest.approx(fractiles, abs=0.6)
    by_name = fire(fire_load=None, occupancy=occupancy).peak_temperature
    assert float(by_name) == pytest.approx(
        float(fire(fire_load=fractiles[0]).peak_temperature), abs=0.2
    )


def stepped(gas, section, layer):
    """Equations 4.25 and 4.27 of EN 1993-1-2 as they are written, in steps of a second."""
    steel = [20.0]
    for old, new in itertools.pairwise(gas):
        t = steel[-1]
        if t < 600:
            heat = 425 + 0.773 * t - 1.69e-3 * t**2 + 2.22e-6 * t**3
        else:
            heat = (
                666 + 13002 / (738 - t) if t < 735 else 545 + 17820 / (t - 731) if t < 900 else 650
            )
        if layer:
            thickness, conductivity, density, specific = layer.values()
            phi = specific * density * thickness * section / (heat * 7850)
            rise = conductivity * section * (old - t) / (thickness * heat * 7850 * (1 + phi / 3))
            rise -= math.expm1(phi / 10) * (new - old)
            rise = max(rise, 0) if new > old else rise
        else:
            flux = 35 * (old - t) + 0.7 * 5.67e-8 * ((old + 273) ** 4 - (t + 273) ** 4)
            rise = section * flux / (heat * 7850)
        steel.append(t + rise)
    return np.array(steel)


@pytest.mark.parametrize("layer", [None, SPRAY, BOARD], ids=["bare", "spray", "board"])
@pytest.mark.parametrize("section", [40, 300])
@pytest.mark.parametrize(
    "room", [{}, {"fire_load": 1500}, {"fire_load": 900, "thermal_inertia": 900}]
)
def test_steel_follows_the_standards_recurrence(room, section, layer):
    settings = OFFICE | room
    curve = Curve.of(
        settings["fire_load"] * 57 / 222.5, 0.06275, settings["thermal_inertia"], 1200, True
    )
    expected = stepped(curve(np.arange(10801.0)).tolist(), section, layer)
    run = fire(**room, duration="3h", steel={"section_factor": section, "protection": layer})
    assert float(run.peak_steel_temperature) == pytest.approx(expected.max(), abs=1.5)
    assert run.steel_temperature.values == pytest.approx(expected[::30], abs=6)


@given(st.floats(100, 4000), st.floats(0.02, 0.2), st.floats(100, 2200), st.floats(10, 500))
def test_bare_steel_is_never_hotter_than_the_gas(load, opening, inertia, section):
    run = fire(
        fire_load=load,
        opening_factor=opening,
        thermal_inertia=inertia,
        steel={"section_factor": section},
    )
    assert 20 <= run.peak_steel_temperature <= run.peak_temperature + 1e-6


def test_a_run_with_an_impossible_input_fails_alone():
    runs = solver(size=["side", 6, 3.5]).evaluate({"side": np.array([9.5, -1])}, 2).to_dataarray()
    assert runs.isnull().values.tolist() == [[False, True]] * len(runs)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"occupancy": "office"}, "either fire_load or occupancy"),
        ({"fire_load": None, "occupancy": "ofice"}, 'Did you mean "office"'),
        ({"fractile": 0.9}, "goes with occupancy"),
        ({"opening_area": 3}, "either opening_factor"),
        ({"duration": "20h", "time_step": 1}, "3,000 times"),
        ({"steel": {"section_factor": 99, "emissivity": 0.5, "protection": SPRAY}}, "bare section"),
        (
            {"steel": {"section_factor": 99, "protection": SPRAY | {"thickness": 15}}},
            "at most 0.5 m",
        ),
    ],
)
def test_bad_settings_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        solver(**change)
