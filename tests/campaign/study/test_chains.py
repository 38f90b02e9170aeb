"""Responses that read responses, and models that read models."""

from pathlib import Path

import numpy as np
import pytest
from in_memory import Bench
from scipy import stats

import campaign
from campaign.analyses import still_series
from campaign.analyses.catalogue import load
from campaign.analyses.evidence import Evidence
from workers.inputs.errors import InputError
from workers.solver import Threshold

STUDY = """
[variables]
growth = { distribution = "discrete", values = [150, 300] }
works = { distribution = "bernoulli", probability = 0.8 }
delay = { distribution = "uniform", lower = 10, upper = 110, unit = "s" }
error = { distribution = "uniform", lower = 0.5, upper = 2 }
occupants = { distribution = "discrete", values = [0, 30] }

[models.fire]
solver = "zone"
duration = 400
volumes.head = { z = [1.6, 2.0] }
room = { width = 10, depth = 20, height = 4, doors = [{ wall = "west", width = 1.2 }] }
fire = { time_to_1mw = "growth", peak_hrr = 1500, soot_yield = 0.05, co_yield = 0.04 }

[models.egress]
solver = "capacity"
premovement = "warning + delay"
walking_speed = 1
distance = 20
occupants = 30
specific_flow = 1
door_widths = [1.3]

[models.people]
solver = "routes"
fire = "fire"
untenable = { visibility = 10 }
walking_speed = 1
smoke_slows = false
groups.all = { occupants = "occupants", start = "warning + delay", route = [{ volume = "head", length = 50 }] }

[models.costly]
solver = "expression"
inline = false
outputs = { twice = "2 * warning" }

[responses]
aset = "time_below(fire.head.visibility, 10)"
warning = "fire.detector_time + where(works, 0, 180)"

[analyses.a]
kind = "sampling"
runs = 200
responses = ["aset - egress.rset"]
"""
FREE = "time_above(fire.head.fed * error, 0.001)"
SILENT = "responses.warning='time_above(fire.hrr, 1e6)'"


@pytest.fixture
def path(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


def reading(*texts):
    return f"analyses.a.responses={list(texts)}"


@pytest.fixture(scope="module")
def bench():
    """It keeps the two fires from one test to the next."""
    return Bench()


def sampled(bench, path, *texts, changes=()):
    result = bench.run(path, [reading(*texts), *changes])["a"]
    arrays = bench.steps["a"].arrays.isel(case=0)
    x = {name: arrays["value"].sel(input=name).values for name in arrays["input"].values}
    return result, x, arrays["low"].values, arrays["high"].values


@pytest.mark.parametrize(
    ("text", "costly", "inputs", "leaves"),
    [
        ("aset - egress.rset", "fire", "growth works delay", ["aset", "fire.detector_time"]),
        (f"{FREE} - delay", "fire", "growth delay error", None),
        ("people.margin", "fire", "growth works delay occupants", None),
        ("costly.twice - 100", "fire costly", "growth works", None),
        ("delay - 20", "", "delay", []),
    ],
)
def test_a_limit_state_knows_what_it_rests_on(path, text, costly, inputs, leaves):
    limit = load(path, [])[0].limit_state(text)
    assert (" ".join(limit.costly), " ".join(limit.inputs)) == (costly, inputs)
    assert (None if limit.leaves is None else [leaf.name for leaf in limit.leaves]) == leaves


def test_two_fires_answer_for_every_start_and_threshold(bench, path):
    texts = "aset", "fire.detector_time", "egress.rset", "people.margin", "people.exposed", FREE
    result, x, low, high = sampled(bench, path, *texts)
    aset, detection, rset, _, exposed, toxic = low
    assert result["runs"]["fire"] == 2 and result["trustworthy"]
    assert [result["responses"][text]["unit"] for text in texts] == ["s", "s", "s", "", "", "s"]
    np.testing.assert_allclose(rset, detection + 180 * (1 - x["works"]) + x["delay"] + 20 + 30)
    clear = abs(aset - rset) > 0.5  # Visibility is not linear between rows, as density is.
    assert 0 < np.mean(exposed > 0) < 0.5
    np.testing.assert_array_equal(exposed[clear], (x["occupants"] * (aset <= rset))[clear])
    np.testing.assert_array_equal(high[3] <= 0, exposed > 0)
    runs = bench.rows(load(path, [])[0].model("fire"))
    for growth, fed in zip(runs["growth"].values, runs["fed"].values[:, 0], strict=True):
        own = x["growth"] == growth
        np.testing.assert_allclose(
            toxic[own], np.interp(0.001 / x["error"][own], fed, runs["time"])
        )


def test_a_costly_model_is_run_once_for_each_number_that_it_takes(bench, path):
    result, _, (twice, warning), _ = sampled(bench, path, "costly.twice", "warning")
    assert result["runs"] == {"costly": 4, "fire": 2}
    np.testing.assert_allclose(twice, 2 * warning)


def test_a_warning_that_never_comes_leaves_bounds_all_the_way_down(bench, path):
    texts = "egress.rset", "people.exposed", "costly.twice"
    mild = "models.people.untenable={ temperature = 240 }"
    result, x, low, high = sampled(bench, path, *texts, changes=[SILENT, mild])
    np.testing.assert_allclose(low[0], 400 + x["delay"] + 50)
    assert np.isposinf(high[0]).all() and not low[1].any()
    np.testing.assert_array_equal(high[1], x["occupants"])
    assert result["runs"]["costly"] == 0 and not result["trustworthy"]
    assert any("no run of costly: what it takes" in warning for warning in result["warnings"])


def test_a_start_before_ignition_is_unknown_and_named(bench, path):
    early = "models.people.groups.all.start='warning - 100'"
    result, x, (low,), (high,) = sampled(bench, path, "people.exposed", changes=[early])
    np.testing.assert_array_equal(np.isinf(high - low), x["works"] * x["occupants"] > 0)
    assert not result["trustworthy"]
    assert 'In the first, groups.all.start: "warning - 100" is -' in result["warnings"][0]


def test_held_runs_give_what_looking_them_up_gives(bench, path):
    texts = ["people.margin", "aset - egress.rset", FREE]
    _, x, low, _ = sampled(bench, path, *texts)
    evidence = Evidence(load(path, [])[0], bench.rows)
    held, rows = evidence.held(texts), evidence.rows("fire", x)
    np.testing.assert_array_equal([b.low for b in held.bounds(x, {"fire": rows})], low)
    free = {name: values[rows == 1] for name, values in x.items() if name != "growth"}
    np.testing.assert_array_equal(
        [b.low for b in held.bounds(free, {"fire": 1})], low[:, rows == 1]
    )


@pytest.mark.parametrize("method", ["monte-carlo", "kriging"])
def test_a_separable_chain_has_the_closed_forms_probability(tmp_path, method):
    (tmp_path / "study.toml").write_text(f"""
        variables.a = {{ distribution = "normal", mean = 50, sd = 8 }}
        variables.b = {{ distribution = "normal", mean = 40, sd = 6 }}
        models.fire = {{ solver = "expression", inline = false, outputs = {{ alarm = "a" }} }}
        models.out = {{ solver = "expression", outputs = {{ rset = "start + 20" }} }}
        responses.start = "fire.alarm + b"
        analyses.a = {{ kind = "reliability", limit_state = "115 - out.rset", method = "{method}" }}
    """)
    found = Bench().run(tmp_path / "study.toml")["a"]
    assert found["trustworthy"] and found["pf"] == pytest.approx(stats.norm.sf(0.5), rel=0.1)
    assert found["interval"][0] <= stats.norm.sf(0.5) <= found["interval"][1]


@pytest.mark.parametrize(
    ("text", "awaits", "decides"),
    [
        (
            "aset - egress.rset",
            True,
            ["time_below(fire.head.visibility, 10)", "fire.detector_time"],
        ),
        ("peak(fire.hrr, 0, 60)", False, ["peak(fire.hrr, 0, 60)"]),
        ("time_above(2 * fire.hrr, 50)", False, ["time_above(2 * fire.hrr, 50)"]),
        ("aset - time_above(fire.head.fed, error)", False, []),
        ("value_at(fire.hrr, egress.rset)", False, []),
        ("min(aset, people.margin)", False, []),
    ],
)
def test_a_run_is_cut_short_only_where_its_levels_are_its_own(path, text, awaits, decides):
    wanted = load(path, [reading(text)])[0].wanted("fire")
    assert wanted.thresholds == (Threshold("head.visibility", 10, False),) * awaits
    assert [response.name for response in wanted.responses] == decides
    assert ("head.fed_heat" in wanted.outputs) == ("people" in text)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("models.fire.fire.peak_hrr='warning'", "in a circle: it reads .*(warning|fire)"),
        ("responses.warning='people.rset'", "in a circle"),
        ("models.egress.distance='egress.rset'", "models.egress: it refers to itself"),
        ("models.people.fire='people'", "in a circle"),
        ("models.people.fire='fier'", 'models.people.fire: unknown model "fier"'),
        ("models.people.fire='egress'", "models.people.fire: the model egress has no volumes"),
        (
            "models.people.groups.all.route=[{ volume = 'haed', length = 1 }]",
            r'groups.all.route\[0\].volume: unknown volume "haed". Did you mean "head"',
        ),
        ("models.people.groups.all.exit='stair'", 'groups.all.exit: unknown exit "stair"'),
        ("models.people.exits.stair.flow=1", "exits.stair: nobody would queue there"),
        ("models.people.untenable={}", "at least one limit"),
        ("models.people.untenable={ visibility = 40 }", "visibility: is 40"),
        ("models.people.groups.all.start='fire.hrr'", "fire.hrr is a series"),
        ("models.people.groups.all.length=3", 'unknown key "length"'),
        ("models.egress.premovement='fire.detector'", 'Did you mean "fire.detector_time"'),
        ("models.egress.premovement='warnign'", 'premovement: .* Did you mean "warning"'),
        ("models.egress.distance='warning'", "is in s, but m is needed"),
        ("responses.aset='peak(fire.hrr, 10)'", "peak takes 1 or 3"),
        ("responses.aset='peak(fire.hrr, 0, fire.hrr)'", "fire.hrr is a series"),
        ("responses.aset='lowest(2 * delay)'", r"2 \* delay is not a series"),
        ("responses.aset='peak(fire.hrr + fire.head.co)'", "cannot be added"),
    ],
)
def test_what_cannot_be_worked_out_is_refused(path, change, message):
    with pytest.raises(InputError, match=message):
        load(path, [change])


def test_a_count_of_people_is_no_limit_state(path):
    table = "analyses.a={ kind = 'reliability', limit_state = '%s' }"
    [warning] = load(path, [table % "people.exposed"])[0].warnings
    assert "a greater people.exposed counts as safer" in warning
    assert not load(path, [table % "0.5 - people.all.exposed"])[0].warnings


def test_a_series_that_never_moves_is_named_although_its_level_is_free(bench, path):
    text = "time_above(fire.head.hcn * error, 100)"
    sampled(bench, path, text)
    evidence = Evidence(load(path, [])[0], bench.rows)
    [warning] = still_series.warnings(evidence, [evidence.study.limit_state(text)])
    assert warning.startswith("fire.head.hcn never leaves its first value")


@pytest.mark.slow
def test_a_program_gets_other_models_numbers_in_its_template(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in.json").write_text('{"sum": {{ warning + first.alarm + b }}}')
    Path("study.toml").write_text("""
        variables.a = { distribution = "discrete", values = [10, 20] }
        variables.b = { distribution = "bernoulli", probability = 0.5 }
        models.first = { solver = "expression", inline = false, outputs = { alarm = "3 * a" } }
        models.second = { solver = "command", templates = ["in.json"], command = ["cp", "in.json", "out.json"], output = "out.json" }
        responses.warning = "first.alarm + 100"
        analyses.s = { kind = "sampling", runs = 40, responses = ["second.sum - 6 * a - b"] }
    """)
    done = campaign.run("study.toml")
    found = done.results["analyses"]["s"]
    [known] = found["responses"].values()
    assert (known["min"], known["max"], found["runs"]) == (100, 100, {"first": 2, "second": 4})
    assert done.report().is_file()
    table = next(p for p in done.export() if p.name == "runs-second.csv").read_text("utf-8-sig")
    assert {"warning", "first.alarm"} <= set(table.splitlines()[0].split(","))
