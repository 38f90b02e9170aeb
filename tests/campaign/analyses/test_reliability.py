"""The reliability analysis, on problems with closed forms."""

import numpy as np
import pytest
from in_memory import Bench
from scipy.stats import norm

from campaign.analyses.catalogue import load
from workers.inputs.errors import InputError

STUDY = """
[variables]
a = { distribution = "lognormal", log_mean = 5.7, log_sd = 0.1, unit = "s" }
b = { distribution = "lognormal", log_mean = 0, log_sd = 0.1 }
idle = { distribution = "normal", mean = 0, sd = 1 }
r = { distribution = "lognormal", log_mean = 5.25, log_sd = 0.1, unit = "s" }
unused = { distribution = "normal", mean = 0, sd = 1 }
[models.fire]
solver = "expression"
inline = false
outputs = { time = "a * b + 0 * idle" }
[models.exit]
solver = "expression"
outputs = { time = "r" }
[responses]
aset = "fire.time"
rset = "exit.time"
[analyses.x]
kind = "reliability"
limit_state = "aset - rset"
""".replace("time", "when")
SD = 0.1 * 3**0.5
PF = norm.cdf(-0.45 / SD)
KEYS = {"pf", "interval", "beta", "converged", "runs", "batches", "design_point", "importance"}
KEYS |= {"history", "warnings", "cross_validation", "censored", "failed", "check", "sobol"}
SURROGATES = pytest.mark.parametrize("method", ["kriging", "mls"])


@pytest.fixture
def solve(study):
    def run(bench, method, *changes, text=STUDY, **how):
        return bench.run(study(text), [f'analyses.x.method="{method}"', *changes], **how)["x"]

    return run


def holds(result, pf):
    return result["interval"][0] <= pf <= result["interval"][1]


def checking_runs(change):
    """Tamper with each run that comes alone."""
    return lambda runs: runs.assign(when=change(runs.when)) if runs.sizes["run"] == 1 else runs


@SURROGATES
def test_a_whole_result(solve, method):
    result = solve(bench := Bench(), method)
    assert result["converged"] and result["trustworthy"] and not result["warnings"]
    assert result["pf"] == pytest.approx(PF, rel=0.04) and holds(result, PF)
    assert result["beta"] == pytest.approx(0.45 / SD, abs=0.02)
    assert result["runs"] == {"fire": bench.count - 1}
    assert result["batches"] == len(bench.provisional) - 1
    assert result["design_point"]["r"] == pytest.approx(np.exp(5.4), rel=0.01)
    thirds = {"a": 1 / 3, "b": 1 / 3, "idle": 0, "r": 1 / 3}
    assert result["importance"] == pytest.approx(thirds, abs=0.02)
    assert result["check"]["agrees"]
    assert result["check"]["limit_state"]["model"] == pytest.approx(0, abs=0.5)
    assert result["history"][-1]["pf"] == result["pf"]
    assert all({"round", "runs", "pf", "interval"} <= set(row) for row in result["history"])
    assert all(set(early) >= KEYS and not early["converged"] for early in bench.provisional)
    assert result["cross_validation"]["aset"]["q2"] > 0.95
    total = {index["variables"][0]: index["total"] for index in result["sobol"]}
    assert total == pytest.approx({"a": 0.417, "b": 0.417, "idle": 0, "r": 0.168}, abs=0.02)
    arrays = bench.steps["x"].arrays
    assert arrays.responses.median("sample").values == pytest.approx(np.exp([5.7, 5.25]), rel=0.01)
    fit = arrays.sel(response="aset")
    assert np.corrcoef(fit.actual, fit.leave_one_out)[0, 1] > 0.97
    assert "95 % interval" in bench.summaries["x"].splitlines()[0]


def test_monte_carlo_makes_no_checking_run(solve):
    result = solve(bench := Bench(), "monte-carlo", "variables.r.log_mean=5.7")
    assert result["converged"] and holds(result, 0.5)
    assert result["runs"] == {"fire": bench.count} and result["check"] is None


@pytest.mark.parametrize("method", ["kriging", "mls", "monte-carlo"])
def test_inline_models_need_no_runs(solve, method):
    result = solve(bench := Bench(), method, "models.fire.inline=true")
    assert result["converged"] and holds(result, PF)
    assert (result["runs"], result["batches"], bench.count) == ({}, 0, 0)


@pytest.mark.parametrize("method", ["kriging", "mls", "monte-carlo"])
def test_an_unknown_inline_response_is_not_safe(solve, method):
    undefined = 'models.exit.outputs.when="r + 0 * sqrt(1 - unused)"'
    result = solve(Bench(), method, "models.fire.inline=true", undefined)
    assert not result["converged"] and result["warnings"]
    assert result["interval"][1] > norm.sf(1)


@pytest.mark.parametrize("method", ["kriging", "mls", "monte-carlo"])
@pytest.mark.parametrize("budget", [1, 16])
def test_a_budget_is_kept(solve, method, budget):
    changes = f"analyses.x.max_runs={budget}", "analyses.x.tolerance=0.001"
    result = solve(bench := Bench(), method, *changes)
    assert result["runs"]["fire"] <= budget and bench.count <= budget + 1
    assert not result["converged"] and result["warnings"]


@SURROGATES
def test_a_larger_budget_goes_on(solve, method):
    budget = {"kriging": 8, "mls": 15}[method]
    short = solve(bench := Bench(), method, f"analyses.x.max_runs={budget}")
    assert not short["converged"]
    result = solve(bench, method, "analyses.x.max_runs=100", resume=True)
    assert result["converged"] and holds(result, PF)
    rounds = [row["round"] for row in result["history"]]
    assert rounds == sorted(set(rounds))


@pytest.mark.parametrize(
    ("method", "budget", "factor", "word"),
    [
        ("mls", 99, 0.95, "disagrees"),
        ("mls", 99, np.nan, "failed"),
        ("kriging", 16, 0.7, "disagrees"),
    ],
)
def test_a_bad_checking_run_means_not_converged(solve, method, budget, factor, word):
    bench = Bench(checking_runs(lambda value: factor * value))
    result = solve(bench, method, f"analyses.x.max_runs={budget}")
    assert not result["converged"] and not result["trustworthy"]
    assert word in result["warnings"][0] and word in bench.summaries["x"]


def test_kriging_learns_from_a_checking_run(solve):
    factors = iter([0.97])
    bench = Bench(checking_runs(lambda value: next(factors, 1) * value))
    result = solve(bench, "kriging")
    assert next(factors, None) is None and result["check"]["agrees"]
    assert result["runs"]["fire"] == bench.count - 1
    assert holds(result, PF)


@SURROGATES
def test_runs_that_fail_leave_the_answer_open(solve, method):
    bench = Bench(lambda runs: runs.assign(when=runs.when.where(runs.a > 270)))
    result = solve(bench, method, "analyses.x.max_runs=32")
    assert result["failed"]["fire"] and not result["converged"] and holds(result, PF)


@pytest.mark.parametrize("method", ["kriging", "mls", "monte-carlo"])
def test_every_run_fails(solve, method):
    result = solve(Bench(lambda runs: runs.assign(when=runs.when * np.nan)), method)
    assert not result["converged"] and result["warnings"]
    assert result["interval"] in (None, [0, 1])


def censored_at(end):
    def censor(runs):
        return runs.assign(when=runs.when.where(runs.when < end, np.inf), end_time=end + 0 * runs.a)

    return Bench(censor)


@SURROGATES
def test_censored_runs_are_bounds(solve, method):
    result = solve(censored_at(330), method)
    assert result["censored"]["aset"] and result["converged"] and holds(result, PF)


def test_censoring_in_the_failure_region_leaves_the_answer_open(solve):
    result = solve(censored_at(280), "mls", "variables.r.log_mean=5.7", "analyses.x.max_runs=32")
    assert not result["converged"] and holds(result, 0.5)


def test_correlated_inputs(solve):
    text = STUDY + '[[correlations]]\nvariables = ["a", "r"]\nrank = -0.5\n'
    pf = norm.cdf(-4.5 / (3 + 4 * np.sin(np.pi / 12)) ** 0.5)
    result = solve(Bench(), "mls", text=text)
    assert result["converged"] and holds(result, pf)
    assert ["a", "r"] in [index["variables"] for index in result["sobol"]]


@SURROGATES
def test_what_if(solve, method):
    solve(bench := Bench(), method)
    count = bench.count
    near = solve(bench, method, "variables.a.log_mean=5.65", may_run=False)
    assert near["converged"] and holds(near, norm.cdf(-0.4 / SD))
    far = solve(bench, method, 'analyses.x.limit_state="aset - 130"', may_run=False)
    assert not far["converged"] and "explored" in " ".join(far["warnings"])
    narrow = solve(bench, method, "variables.a.lower=250", may_run=False)
    assert "outside the variables' ranges" in " ".join(narrow["warnings"])
    assert bench.count == count
    assert solve(Bench(), method, may_run=False)["pf"] is None


def test_a_model_without_inputs_is_run_once(solve):
    changes = "models.exit.inline=false", 'models.exit.outputs.when="exp(5.25)"'
    result = solve(Bench(), "mls", *changes)
    assert result["runs"]["exit"] == 1 and holds(result, norm.cdf(-4.5 / 2**0.5))


def test_screening_and_its_overruling(solve):
    def first_runs(*changes):
        result = solve(Bench(), "mls", *changes)
        assert holds(result, PF)
        return [row["runs"]["fire"] for row in result["history"][:2]]

    assert first_runs() == [15, 15 + 9]
    assert first_runs('analyses.x.keep=["idle"]') == [15, 15 + 15]
    assert first_runs("analyses.x.screening=false") == [15, 15 + 15]


def test_a_dropped_input_is_held_at_its_median(solve):
    result = solve(Bench(), "mls", 'analyses.x.drop=["b"]')
    assert holds(result, norm.cdf(-4.5 / 2**0.5)) and "scatter of b" in result["warnings"][-1]
    assert result["history"][0]["runs"] == {"fire": 9}


def test_a_second_criterion_reuses_the_first_design(solve):
    solve(bench := Bench(), "mls", "analyses.x.radius=4")
    assert np.log(next(iter(bench.stored.values())).b.max()) == pytest.approx(0.4)
    second = solve(bench, "mls", "analyses.x.radius=4", 'analyses.x.limit_state="aset - 1.2*rset"')
    assert second["batches"] == len(second["history"]) - 1
    assert holds(second, norm.cdf((np.log(1.2) - 0.45) / SD))


def test_mls_does_not_trust_a_steady_estimate_from_a_poor_surrogate(solve):
    changes = (
        'models.fire.outputs.when="2 - unused + 256 * idle**4"',
        'responses.rset="0*exit.when"',
    )
    result = solve(Bench(), "mls", *changes)
    assert not result["converged"] and holds(result, 0.003225)


@SURROGATES
def test_no_failure_at_all(solve, method):
    result = solve(Bench(), method, 'analyses.x.limit_state="abs(aset) + 1"')
    assert result["pf"] == 0 and result["beta"] is None
    assert result["converged"] == (method == "kriging")  # mls does not search for a bound.


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (['limit_state="aset - rest"'], 'limit_state: unknown name "rest". Did you mean "rset"'),
        (['limit_state="1"'], "depends on no variable"),
        (["radius=3"], 'radius is a setting of method = "mls" only'),
        (["max_runs=0"], "max_runs"),
        (["batch=true"], "batch"),
        (['method="mls"', 'keep=["r"]'], 'keep: unknown input of a surrogate "r"'),
        (['method="mls"', 'keep=["a"]', 'drop=["a"]'], "both keep and drop"),
        (['method="mls"', 'drop=["a", "b", "idle"]'], "fire would have no input left"),
    ],
)
def test_bad_settings(study, changes, message):
    with pytest.raises(InputError, match=f"study.toml: analyses.x.*{message}"):
        load(study(STUDY), [f"analyses.x.{change}" for change in changes])


@pytest.mark.cfast
def test_the_assembly_room_by_the_papers_method(example):
    """The references are from 256 CFAST runs, interpolated and sampled."""
    changes = {f"analyses.{name}.method": "mls" for name in ("visibility", "toxicity")}
    results = example("assembly-room", changes).results
    visibility, toxicity = (results["analyses"][name] for name in ("visibility", "toxicity"))
    assert results["trustworthy"]
    assert visibility["pf"] == pytest.approx(0.671, abs=0.03) and holds(visibility, 0.671)
    assert toxicity["beta"] == pytest.approx(5.16, abs=0.15) and holds(toxicity, 1.22e-7)
    assert max(toxicity["importance"], key=toxicity["importance"].get) == "time_to_1mw"


@pytest.mark.parametrize(("fuel", "warned"), [(420, False), (9000, True)])
def test_a_failure_outside_a_models_validity_is_said_to_be(study, fuel, warned):
    path = study(f"""
        variables.strength = {{ distribution = "normal", mean = 1500, sd = 200 }}
        analyses.a = {{ kind = "reliability", limit_state = "strength - fire.peak_temperature" }}
        [models.fire]
        solver = "parametric"
        size = [9.5, 6, 3.5]
        fire_load = {fuel}
        opening_factor = 0.06
        thermal_inertia = 1857
        growth = "medium"
    """)
    assert ("limits of validity of fire" in str(Bench().run(path)["a"]["warnings"])) == warned
