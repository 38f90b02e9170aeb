"""The sampling and hazard analyses from a study file, against closed forms and the papers."""

import json
from pathlib import Path

import numpy as np
import pytest
from in_memory import Bench
from scipy import stats

import campaign
from workers.inputs.errors import InputError

OFFICE = Path(campaign.__file__).parent / "examples" / "office-hazard" / "study.toml"
STUDY = """
[variables]
a = { distribution = "normal", mean = 300, sd = 30, unit = "s" }
b = { distribution = "normal", mean = 100, sd = 40, unit = "s" }
spare = { distribution = "uniform", lower = 0, upper = 1, unit = "min" }
[models.m]
solver = "expression"
outputs = { y = "a - b", first = "a" }
[responses]
y = "m.y"
[analyses.s]
kind = "sampling"
responses = ["y"]
"""


@pytest.fixture
def run(study):
    def run(*settings, bench=None, text=STUDY, **options):
        overrides = [s if s.startswith("models") else f"analyses.s.{s}" for s in settings]
        return (bench or Bench()).run(study(text), overrides, **options)["s"]

    return run


@pytest.mark.parametrize("design", ["latin-hypercube", "sobol", "random"])
def test_a_normal_response(run, design):
    result = run("runs=20000", f"design={design}", "thresholds.y=150", "design_fire.a=350")
    y = result["responses"]["y"]
    assert (y["mean"], y["sd"], y["median"]) == pytest.approx((200, 50, 200), abs=1)
    assert y["fits"]["normal"]["distance"] < 0.01
    assert y["pcc"] == pytest.approx({"a": 1, "b": -1})
    for row, z in ((y["thresholds"][0], -1), (y["design_fire"], 1)):
        assert row["interval"][0] < stats.norm.cdf(z) < row["interval"][1]
    assert (result["runs"], result["warnings"], result["trustworthy"]) == ({"m": 20000}, [], True)
    assert len(json.dumps(result)) < 5000


def test_rank_correlations_reach_the_response(run):
    text = STUDY.replace(
        "[models.m]", '[[correlations]]\nvariables = ["a", "b"]\nrank = 0.7\n[models.m]'
    )
    sd = np.sqrt(2500 - 2400 * 2 * np.sin(np.pi * 0.7 / 6))
    assert run("runs=20000", text=text)["responses"]["y"]["sd"] == pytest.approx(sd, rel=0.02)
    assert "correlated" in run("runs=9", "fixed.a=1", text=text)["warnings"][0]


def test_a_grid_uses_one_sample_in_every_case(run):
    result = run("runs=30", "fixed.a=[200, 250]", "models.m.inline=false")
    first, second = (case["responses"]["y"] for case in result["cases"])
    assert second["mean"] - first["mean"] == pytest.approx(50)
    assert (list(first["prcc"]), result["runs"]) == (["b"], {"m": 60})


def test_a_grid_of_all_variables_needs_no_sample(run):
    result = run("fixed={a=[5, 6], b=[1, 2]}")
    assert [case["responses"]["y"]["mean"] for case in result["cases"]] == [4, 3, 5, 4]


def test_tolerance_limits_set_the_size(run):
    assert run("tolerance={coverage=0.997, confidence=0.997}")["samples"] == 1934


@pytest.mark.parametrize(
    ("rset", "runs", "verdict"),
    [("b", 2000, "safe"), ("b + 100", 2000, "unsafe"), ("b", 20, "undecided")],
)
def test_characteristic_values_and_their_verdict(run, rset, runs, verdict):
    result = run(f"runs={runs}", f'characteristic={{aset="m.first", rset="{rset}"}}')
    found = result["characteristic"]
    assert (found["verdict"], result["trustworthy"]) == (verdict, verdict != "undecided")
    if runs > 20:
        assert found["aset"]["value"] == pytest.approx(300 - 1.96 * 30, abs=1)


def test_failed_runs_are_counted_and_widen_every_interval(run):
    bench = Bench(lambda runs: runs.assign(runs[["y", "first"]].where(runs.a > 261.5535)))
    result = run("runs=200", "models.m.inline=false", "thresholds.y=-500", bench=bench)
    y = result["responses"]["y"]
    assert (result["failed"], y["failed"], y["known"]["count"]) == ({"m": 20}, 20, 180)
    assert y["mean"] is y["min"] is y["max"] is None
    assert y["thresholds"][0]["interval"][1] > 0.1
    assert not result["trustworthy"] and "20 of 200 runs of m failed" in result["warnings"][0]


@pytest.mark.parametrize(("end", "median"), [(220, 200), (180, None), (-500, None)])
def test_a_censored_sample_has_no_mean(run, end, median):
    bench = Bench(lambda r: r.assign(y=r.y.where(r.y <= end, np.inf), end_time=0 * r.y + end))
    result = run("runs=1000", "models.m.inline=false", bench=bench)
    y = result["responses"]["y"]
    assert y["censored"] == pytest.approx(1000 * stats.norm.sf(end, 200, 50), abs=35)
    assert y["mean"] is y["sd"] is y["max"] is y["pcc"]["a"] is None
    assert y["median"] == (median and pytest.approx(median, abs=4))
    assert "censored" in result["warnings"][0] and "censored" in bench.summaries["s"]
    if end > 0:
        assert y["prcc"]["a"] > 0.5 and y["prcc"]["b"] < -0.5
        assert y["fits"]["normal"]["sd"] == pytest.approx(50, rel=0.1)


def test_without_runs_nothing_is_claimed(run):
    result = run("runs=10", "models.m.inline=false", "thresholds.y=0", may_run=False)
    assert result["responses"]["y"]["thresholds"][0] == {
        "level": 0,
        "probability": None,
        "interval": [0, 1],
    }
    assert not result["trustworthy"] and "no run of m" in result["warnings"][0]


def test_any_model_can_report_its_validity(run):
    result = run("runs=1000", "models.m.outputs.outside_validity=a > 300")
    assert result["outside_validity"]["m"]["share"] == 0.5
    assert "500 of 1,000 samples (50 %)" in result["warnings"][0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ([], "give runs or tolerance"),
        (["runs=1000001"], "less than or equal to 1000000"),
        (["runs=600000", "fixed.a=[1, 2]"], "1,200,000 runs are more than the limit"),
        (["tolerance={coverage=0.9999999, confidence=0.9}"], "more than the limit"),
        (["runs=5", "tolerance={coverage=0.9, confidence=0.9}"], "not both"),
        (["runs=5", "fixed.aa=1"], 'Did you mean "a"'),
        (["runs=5", "fixed.spare=1"], "none of the responses depends"),
        (["runs=5", "fixed.a=1", "design_fire.a=2"], "already fixed"),
        (["runs=5", "thresholds.yy=1"], 'thresholds: unknown response "yy"'),
        (["runs=5", "characteristic={aset='y', rset='spare'}"], "spare is in min"),
        (["runs=5", "responses=['z']"], 'responses: unknown name "z"'),
        (["runs=5", "characteristic={aset='y', rset='z'}"], 'characteristic: unknown name "z"'),
    ],
)
def test_bad_settings_are_refused(run, settings, message):
    with pytest.raises(InputError, match=message):
        run(*settings)


def test_hazard_rates_are_the_product_of_the_factors(run):
    factors = "occurrence={occupancy=1e-6, brigade=0.1, detection=0.25, sprinklers=0.02}"
    result = run("kind=hazard", "runs=10000", factors, "floor_area=2000", "thresholds.y=250")
    row = result["responses"]["y"]["exceedance"][0]
    assert (result["per_m2"], result["per_building"]) == pytest.approx(
        (5e-10, 1e-6), rel=1e-9, abs=0
    )
    assert (
        row["per_building_interval"][0] < 1e-6 * stats.norm.sf(1) < row["per_building_interval"][1]
    )
    assert row["per_m2"] * 2000 == pytest.approx(row["per_building"], rel=1e-9, abs=0)


def test_the_office_of_selamet_and_akcan():
    results = Bench().run(OFFICE, ["analyses.hazard.runs=30000", "analyses.protected.runs=2000"])
    standard, paper = (results[n]["responses"]["peak_temperature"] for n in ("hazard", "paper"))
    assert (standard["mean"], standard["sd"]) == pytest.approx((608, 187), abs=1.5)
    assert (paper["mean"], paper["sd"]) == pytest.approx((799, 49), abs=1)
    assert standard["exceedance"][0]["probability"] == pytest.approx(0.43, abs=0.01)
    assert results["hazard"]["per_building"] == pytest.approx(2.5e-8 * 13200)
    assert all("limits of validity" in result["warnings"][0] for result in results.values())


def test_a_response_is_correlated_with_its_own_inputs_only(run):
    responses = run("runs=50", "responses=['y', '2 * spare']", "design_fire.a=300")["responses"]
    assert [list(found["prcc"]) for found in responses.values()] == [["a", "b"], ["spare"]]
    assert ["design_fire" in found for found in responses.values()] == [True, False]


@pytest.mark.cfast
def test_the_shopping_hall_of_kong_et_al(example):
    results = example("shopping-hall").results["analyses"]
    means = [case["responses"]["aset"]["mean"] for case in results["case-3"]["cases"]]
    assert means == pytest.approx([674.4, 491.3], rel=0.06)
    small, large = (results[f"case-4-{size}"]["responses"]["aset"] for size in ("small", "large"))
    assert small["prcc"]["small_peak_hrr"] < -abs(small["prcc"]["growth_rate"])
    assert large["prcc"]["growth_rate"] < large["prcc"]["peak_hrr"] < 0
    assert small["censored"] and small["mean"] is None
