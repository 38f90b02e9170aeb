import numpy as np
import pytest
from fire_models import DOORS, EXAMPLE, crossing, described, output
from hypothesis import given, settings
from hypothesis import strategies as st

from campaign.analyses import catalogue
from workers.fire.solver import FLASHOVER
from workers.inputs.settings import Origin
from workers.solvers import find
from workers.solvers.zone.heat import Lining


def one(room=(), fire=(), **settings):
    return described("zone", room, fire, **settings).evaluate({}, 1).isel(run=0)


def test_the_example_gives_the_times_of_cfast():
    solver = catalogue.load(EXAMPLE / "zone.toml")[0].model("fire").solver
    x = {"peak_hrr": 2500, "time_to_1mw": 300, "co_yield": 0.1, "soot_yield": 0.05}
    run = solver.evaluate({name: np.array([value]) for name, value in x.items()}, 1)
    assert crossing(run.optical_density, 0.1) == pytest.approx(179.0, rel=0.02)
    assert crossing(run.fed, 0.3) == pytest.approx(482.6, rel=0.02)
    assert not solver.inline and {n.split(".")[-1] for n in solver.outputs()} < set(run)


@pytest.mark.cfast
@pytest.mark.parametrize(
    ("room", "fire"),
    [
        ({"height": 4.5, "roof_vent": {"area": 2, "delay": 30}}, {"time_to_1mw": 150}),
        ({"surfaces": "gypsum"}, {"sprinkler": {}, "hcn_yield": 0.01, "elevation": 0.5}),
        ({"surfaces": "adiabatic", "temperature": 5}, {"position": [0, 0]}),
        ({"doors": [DOORS[0], {"wall": "north", "width": 3, "height": 1, "sill": 1.8}]}, {}),
    ],
)
def test_it_follows_cfast(room, fire, tmp_path):
    ours, theirs = one(room, fire), output(described("cfast", room, fire), tmp_path)
    for name, level in (("optical_density", 0.1), ("layer_height", 2.1), ("fed", 0.05)):
        assert crossing(ours[name], level) == pytest.approx(crossing(theirs[name], level), rel=0.05)
    for name in set(theirs) & {"detector_time", "sprinkler_time"}:
        assert float(ours[name]) == pytest.approx(float(theirs[name]), rel=0.05, abs=3)
    for name in ("upper_temperature", "co", "co2", "o2", "hcn", "hrr"):
        assert ours[name].values.max() == pytest.approx(theirs[name].values.max(), rel=0.1), name


def test_a_hall_fills_as_zukoski_says():
    """A small, steady point source: z^(-2/3) rises linearly with time."""
    room = {"width": 30, "depth": 30, "height": 20, "surfaces": "adiabatic"}
    fire = {"peak_hrr": 50, "time_to_1mw": 1, "hrr_per_area": 760, "radiative_fraction": 0}
    run = one(room, fire, duration=300)
    rate = 2 / 3 * 0.071 * 50 ** (1 / 3) / (1.204 * 900)
    expected = (20 ** (-2 / 3) + rate * run.time.values) ** -1.5
    np.testing.assert_allclose(run.layer_height, expected, rtol=0.01)


def test_energy_and_soot_are_conserved_until_smoke_leaves():
    room, fire = {"surfaces": "adiabatic", "height": 12}, {"radiative_fraction": 0}
    end = one(room, fire, duration=100, volumes={"all": {"z": [0, 12]}}).isel(time=-1, volume=0)
    released = 1000 / 300**2 * 100**3 / 3
    soot = end.optical_density * np.log(10) / 8700 * 2400
    assert end.layer_height > 2 and soot == pytest.approx(0.05 * released / 25000, rel=1e-3)
    # At one pressure, the heat is in the room by which the gas has swollen.
    swollen = (1 - 293.15 / (end.upper_temperature + 273.15)) * (12 - end.layer_height) * 200
    assert swollen * 1.012 * 352.98 == pytest.approx(released, rel=0.03)


@pytest.mark.parametrize(("conductivity", "density"), [(1.75, 2200), (0.16, 790), (0.04, 40)])
def test_a_thick_lining_warms_with_the_root_of_time(conductivity, density):
    material = {
        "conductivity": conductivity,
        "density": density,
        "specific_heat": 1,
        "thickness": 0.2,
    }
    lining = Lining({k: np.array([v], float) for k, v in material.items()}, np.zeros(1), 1.0)
    for second in range(1, 1201):
        lining.take(np.full((2, 1), 1000.0))
        if second in (10, 100, 1200):
            exact = 2000 * np.sqrt(second / (np.pi * conductivity * density * 1000))
            assert lining.temperature()[0, 0] == pytest.approx(exact, rel=0.08)


def test_a_sample_is_the_same_alone_or_among_others_of_which_some_fail():
    room, fire = {"width": "w", "roof_vent": {"area": "a"}}, {"time_to_1mw": "t", "sprinkler": {}}
    solver = described("zone", room, fire, duration=150)
    random = np.random.default_rng(1)
    x = {
        "w": random.uniform(5, 30, 37),
        "a": random.uniform(0, 9, 37),
        "t": random.uniform(50, 300, 37),
    }
    x["t"][3], x["a"][4] = -1, 400
    together = solver.evaluate(x, 37)
    for row in (0, 17, 36):
        alone = solver.evaluate({name: values[[row]] for name, values in x.items()}, 1)
        assert alone.identical(together.isel(run=[row]))
    for name in set(together) - {"warnings", "end_time", "ended_early"}:
        failed = np.isnan(together[name].values.reshape(37, -1))
        assert failed[[3, 4]].all() and not np.delete(failed, [3, 4], axis=0).any(), name


def test_only_the_runs_that_pass_flashover_are_warned_of():
    solver = described("zone", fire={"peak_hrr": "q", "time_to_1mw": 50}, duration=200)
    assert solver.evaluate({"q": np.array([3e3, 8e3])}, 2).warnings.values.tolist() == [
        "",
        f"{FLASHOVER}\n",
    ]


def test_a_detector_that_never_trips_leaves_the_vent_shut():
    vented = one({"roof_vent": {"area": 4}}, {"soot_yield": 0}, duration=200)
    assert vented.detector_time == np.inf
    np.testing.assert_allclose(vented.layer_height, one(duration=200).layer_height, rtol=1e-3)


RANGES = {
    "w": (2.5, 200), "h": (2.1, 30), "door": (0.01, 2.4), "sill": (1e-3, 1), "vent": (1e-3, 0.5),
    "t": (10, 1000), "q": (10, 1e5), "k": (0.02, 50), "rho": (20, 8000), "l": (1e-3, 0.5),
    "base": (1e-3, 0.95), "soot": (1e-4, 0.3),
}  # fmt: skip


@settings(max_examples=4)
@given(st.integers(0, 1000), st.booleans())
def test_extreme_rooms_stay_physical(seed, adiabatic):
    random = np.random.default_rng(seed)
    x = {name: np.exp(random.uniform(*np.log(span), 100)) for name, span in RANGES.items()}
    lining = {"conductivity": "k", "density": "rho", "specific_heat": 1, "thickness": "l"}
    room = {
        "width": "w", "depth": "w", "height": "h", "roof_vent": {"area": "vent * w * w"},
        "doors": [{"wall": "west", "width": "door", "sill": "sill * (h - 2)"}],
        "surfaces": "adiabatic" if adiabatic else lining,
    }  # fmt: skip
    fire = {"time_to_1mw": "t", "peak_hrr": "q", "elevation": "base * h", "soot_yield": "soot"}
    run = described("zone", room, fire | {"ventilation_limit": False}, duration=300).evaluate(
        x, 100
    )
    going, run = run.time <= run.end_time, run.isel(volume=0)
    physical = (run.layer_height >= 0) & (run.layer_height <= x["h"][:, None])
    physical &= (run.o2 >= 0) & (run.o2 < 20.6) & (run.co >= 0) & (run.upper_temperature > 19)
    assert (physical == going).all() and run.upper_temperature.max() < 1500
    assert (run.ended_early == (run.end_time < 300)).all() and run.ended_early.mean() < 0.3
    assert all("1,500 C" in text for text in run.warnings.values[run.ended_early.values == 1])


def test_series_have_the_names_of_cfast_and_a_deck_is_refused():
    run = one(series={"layer": "HGT_1"}, duration=20.5)
    assert run.layer.equals(run.layer_height) and run.time[-1] == 20.5
    with pytest.raises(ValueError, match='unknown column "HGT_2"'):
        one(series={"layer": "HGT_2"})
    with pytest.raises(ValueError, match="zone reads no deck"):
        find("zone").model_validate({"template": "a.in"}, context=Origin(read=lambda name: b""))
