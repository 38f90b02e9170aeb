"""Status 0 is a promise, and a safe design gets it: on hidden stretches, jumps and scatter."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from in_memory import Bench
from scipy import stats

import campaign
from campaign.analyses.catalogue import load

sys.path.append(str(Path(__file__).parents[3] / "benchmarks"))
import fires

FAULTS = Path(__file__).parents[2] / "data" / "faults" / "engine"
NORMAL = {"distribution": "normal", "mean": 0, "sd": 1}
UNIFORM = {"distribution": "uniform", "lower": 0, "upper": 1}
CASES = {case["name"]: case for case in fires.load()}


def holds(result, pf):
    return result["interval"][0] <= pf <= result["interval"][1]


def run(folder, *changes, file="study.toml"):
    bench = Bench()
    return bench.run(FAULTS / folder / file, changes), bench


def test_a_formula_is_exact_and_still_has_stored_runs():
    results, bench = run("blocked-exit-unseen")
    found = results["escape"]
    assert found["trustworthy"] and found["pf"] == pytest.approx(0.0101, rel=0.05)
    assert holds(found, 0.0101) and found["exact"] == ["evacuation"]
    assert found["runs"]["evacuation"] == 8 and bench.count == sum(found["runs"].values()) + 1
    assert (
        found["check"]["responses"]["rset"]["model"]
        > 0
        == found["cross_validation"]["rset"]["rmse"]
    )


@pytest.mark.slow
def test_a_blocked_exit_is_found_by_a_surrogate_too():
    results, bench = run("blocked-exit-unseen", "models.evacuation.inline=false")
    found = results["escape"]
    assert found["trustworthy"] and holds(found, 0.0101) and not found["exact"]
    assert "rset jumps, near x = " in found["warnings"][0]
    assert all(holds(row, 0.0101) for row in bench.provisional if row["pf"] is not None)
    assert "could hide" in bench.summaries["escape"]


def test_a_stretch_that_was_never_run_is_named():
    found = campaign.failure_probability(
        lambda a, x: 2.5 - a, {"a": NORMAL, "x": UNIFORM}, max_runs=16
    )
    unseen = found.unexplored
    assert not found.converged and "No run of g has x between" in " ".join(found.warnings)
    assert found.interval[1] > unseen["probability"] > 0.04


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_a_stretch_anywhere_is_found(seed):
    start = np.random.default_rng(seed).uniform(0.05, 0.85)
    found = campaign.failure_probability(
        lambda a, x: 3 - a - 1.5 * (abs(x - start - 0.03) < 0.03),
        {"a": NORMAL, "x": UNIFORM},
        seed=seed,
    )
    pf = 0.94 * stats.norm.sf(3) + 0.06 * stats.norm.sf(1.5)
    assert found.converged and found.pf == pytest.approx(pf, rel=0.12)


@pytest.mark.slow
def test_a_jam_is_in_pf_and_rarer_outcomes_are_said_to_be_unseen():
    found = run("door-jam-scatter")[0]["escape"]
    assert holds(found, 0.0129) and not found["trustworthy"] and found["runs"]["evacuation"] < 160
    assert "cannot see an outcome rarer than about 3 in" in " ".join(found["warnings"])


@pytest.mark.slow
@pytest.mark.parametrize(("scatter", "beta"), [("real", 1.5 / 1.25**0.5), ("numerical", 1.5)])
def test_scatter_is_real_unless_it_is_said_to_be_numerical(scatter, beta):
    rng, pf = np.random.default_rng(0), stats.norm.sf(beta)

    def g(a):
        return 1.5 - a - 0.5 * rng.standard_normal(len(a))

    found = [
        campaign.failure_probability(g, {"a": NORMAL}, 16, seed, scatter=scatter, tolerance=0.3)
        for seed in range(4)
    ]
    assert all(each.converged for each in found)
    assert np.mean([each.pf for each in found]) == pytest.approx(pf, rel=0.12)
    assert sum(each.interval[0] <= pf <= each.interval[1] for each in found) >= 3
    assert all(("scatter" in " ".join(each.warnings)) == (scatter == "real") for each in found)


def test_scatter_is_no_part_of_a_runs_key():
    path = FAULTS / "door-jam-scatter" / "study.toml"
    real, numerical = (
        load(path, [f'models.evacuation.scatter="{word}"'])[0].model("evacuation")
        for word in ("real", "numerical")
    )
    assert real.digest == numerical.digest and real.scatter != numerical.scatter
    with pytest.raises(
        campaign.InputError, match=r'evacuation.scatter: .*Did you mean "numerical"'
    ):
        load(path, ['models.evacuation.scatter="numeric"'])


def test_a_kink_is_not_taken_for_scatter():
    found = campaign.failure_probability(
        lambda a, b: np.minimum(2.6 - a, 2 * (2.8 - b)), {"a": NORMAL, "b": NORMAL}
    )
    pf = 1 - stats.norm.cdf(2.6) * stats.norm.cdf(2.8)
    assert found.converged and found.interval[0] <= pf <= found.interval[1]
    assert "scatter" not in " ".join(found.warnings)


@pytest.mark.slow
def test_a_failure_at_the_medians_of_forty_inputs():
    found = run("inline-called-zero")[0]["small"]
    assert found["trustworthy"] and found["pf"] == pytest.approx(
        stats.chi2.cdf(16.22, 40), rel=0.05
    )


@pytest.mark.parametrize("constant", [0.040403515949434574, 0.0404035])
def test_inputs_that_are_all_but_one(constant):
    found = campaign.failure_probability(
        lambda x, y: constant - x + y,
        {"x": NORMAL, "y": NORMAL},
        correlations=[{"variables": ["x", "y"], "rank": 0.9999}],
    )
    assert found.converged and found.pf == pytest.approx(0.00135, rel=0.05)


@pytest.mark.parametrize("folder", ["safe-design-refused", "safe-design-is-never-trusted"])
@pytest.mark.slow
def test_a_safe_design_is_trusted(folder):
    results = run(folder)[0]
    branch, tree = results.values()
    assert branch["trustworthy"] and branch["pf"] < 1e-10 and 0 < branch["interval"][1] < 1e-4
    assert "cannot be told from zero" in branch["warnings"][-1]
    assert tree["trustworthy"] and tree["verdict"] == "met"


@pytest.mark.parametrize(("target", "verdict"), [("target=1e-6", "met"), ("target_beta=3", "met")])
@pytest.mark.slow
def test_a_bound_is_pushed_below_its_target(target, verdict):
    results, bench = run(
        "safe-design-is-never-trusted", f"analyses.a.{target}", file="uncensored.toml"
    )
    assert results["a"]["trustworthy"] and results["a"]["verdict"] == verdict
    assert f": {verdict}" in bench.summaries["a"]


@pytest.mark.parametrize(
    ("target", "verdict"), [(0.02, "met"), (0.001, "not met"), (0.0101, "undecided")]
)
@pytest.mark.slow
def test_a_verdict_takes_the_whole_interval(target, verdict):
    found = run("blocked-exit-unseen", f"analyses.escape.target={target}")[0]["escape"]
    assert (found["target"], found["verdict"], found["trustworthy"]) == (target, verdict, True)


@pytest.mark.slow
def test_a_sprinkler_that_censors_the_fire():
    results, bench = run("sprinkler-censored")
    assert holds(results["escape"], 0.0085) and results["escape"]["pf"] == pytest.approx(
        0.0085, rel=0.1
    )
    rounds = [row for row in bench.provisional if row["pf"] is not None]
    assert all(holds(row, 0.0085) and row["pf"] < 0.1 for row in rounds)


@pytest.mark.cfast
@pytest.mark.slow
def test_a_safe_branch_does_not_spoil_its_tree(tmp_path):
    """The reference is from bare CFAST."""
    folder = shutil.copytree(FAULTS / "safe-branch-spoils-tree", tmp_path / "floor")
    results = campaign.run(folder / "study.toml").results
    assert results["trustworthy"] and "scatter" not in str(results), results
    assert results["analyses"]["tree"]["annual_probability"] == pytest.approx(0.232, rel=0.02)


@pytest.mark.parametrize("name", ["two_barriers", "window_breaks", "steps_10s"])
@pytest.mark.slow
def test_jumps_are_modelled(name):
    found = fires.solve(CASES[name], seed=1)
    assert found.result["trustworthy"] and found.holds(found.result)
    assert all(map(found.holds, found.rounds))


@pytest.mark.slow
def test_jumps_that_cannot_be_modelled_end_early_with_their_place():
    def stairs(a, b):
        return 2.2 - a + np.sign(np.sin(9 * b)) * (1 + np.floor(3 * b) % 3) / 3

    found = campaign.failure_probability(stairs, {"a": NORMAL, "b": NORMAL}, batch=32)
    assert not found.converged and found.evaluations < 330
    assert "near b = " in found.warnings[0] and "Split the study" in found.warnings[0]
