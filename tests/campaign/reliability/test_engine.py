import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

from campaign.analyses.reliability.function import failure_probability, solve
from campaign.reliability import monte_carlo
from campaign.reliability.problem import CostlyModel, Problem
from campaign.study.variables import joint, parse_variables
from workers.inputs.errors import InputError

VARIABLES = {
    "r": {"distribution": "normal", "mean": 4, "sd": 1},
    "s": {"distribution": "normal", "mean": 2, "sd": 1},
}
PF = ndtr(-np.sqrt(2))


def margin(r, s):
    return r - s


@pytest.mark.parametrize("method", ["kriging", "mls", "monte-carlo"])
def test_each_method_counts_its_evaluations_and_repeats_itself(method):
    calls = []

    def g(r, s):
        calls.append(len(r))
        return r - s

    found = failure_probability(g, VARIABLES, method=method)
    assert found.converged and found.pf == pytest.approx(PF, rel=0.1)
    assert found.interval[0] <= PF <= found.interval[1]
    assert found.beta == pytest.approx(stats.norm.isf(found.pf))
    assert (found.evaluations, found.batches) == (sum(calls), len(calls))
    assert found == failure_probability(margin, VARIABLES, method=method)


def test_correlations_and_a_tighter_tolerance():
    correlations = [{"variables": ["r", "s"], "rank": 6 / np.pi * np.arcsin(0.25)}]
    found = failure_probability(margin, VARIABLES, correlations=correlations, tolerance=0.02)
    assert found.converged and found.interval == pytest.approx([ndtr(-2)] * 2, rel=0.03)
    assert found.design_point == pytest.approx({"r": 3, "s": 3}, abs=0.01)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_the_unit_of_g_does_not_matter(scale):
    found = failure_probability(lambda r, s: scale * (r - s), VARIABLES)
    assert found.converged and found.pf == pytest.approx(PF, rel=0.02)


def test_an_infinite_value_is_a_bound():
    found = failure_probability(
        lambda r, s: np.where(r > 5, np.inf, np.minimum(r, 5) - s), VARIABLES
    )
    assert found.interval[0] <= PF <= found.interval[1] < 1.3 * PF


@pytest.mark.parametrize("method", ["kriging", "monte-carlo"])
def test_nan_is_never_taken_as_safe(method):
    found = failure_probability(
        lambda r, s: np.where(r < s, np.nan, r - s), VARIABLES, method=method
    )
    assert not found.converged and found.warnings
    assert found.interval[0] <= PF <= found.interval[1]


def test_monte_carlo_with_no_failure_gives_the_exact_bound():
    found = failure_probability(lambda r, s: 1, VARIABLES, method="monte-carlo", max_runs=300)
    assert (found.pf, found.beta, found.evaluations, found.converged) == (0, np.inf, 300, False)
    assert found.interval == pytest.approx((0, 1 - 0.025 ** (1 / 300)))


def test_monte_carlo_decides_what_it_can_of_censored_runs():
    def run(model, x):
        r = x.get("r")
        return (
            {"s": (x["s"],) * 2}
            if r is None
            else {"r": (np.minimum(r, 3), np.where(r > 3, np.inf, r))}
        )

    models = {"a": CostlyModel(("r",), ("r",)), "b": CostlyModel(("s",), ("s",))}
    problem = Problem(joint(parse_variables(VARIABLES)), models, lambda z: lambda v: margin(**v))
    estimate, supports, _ = solve(problem, run, monte_carlo, monte_carlo.Options(max_runs=400))
    r, s = 4 + supports["a"].z[:, 0], 2 + supports["b"].z[:, 0]
    sure, possible = ((r <= 3) & (r <= s)).sum(), (np.minimum(r, 3) <= s).sum()
    low, high = (stats.binomtest(int(k), len(r)).proportion_ci() for k in (sure, possible))
    assert estimate.interval == pytest.approx((low.low, high.high))
    assert not estimate.converged and 2 * len(r) <= 400


def test_monte_carlo_on_inline_models_needs_no_runs():
    problem = Problem(joint(parse_variables(VARIABLES)), {}, lambda z: lambda _: 2 - z[:, 0])
    advance = monte_carlo.step(problem, {}, {}, monte_carlo.Options())
    assert not advance.batch and advance.estimate.pf == pytest.approx(ndtr(-2), rel=0.02)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"method": "krigging"}, 'Did you mean "kriging"'),
        ({"batch": 0}, "batch: give a whole number"),
        ({"seed": 1.5}, "seed: give a whole number"),
        ({"max_runs": True}, "max_runs: give a whole number"),
        ({"tolerance": 1}, "tolerance: give a number"),
        ({"variables": []}, "variables: give a dictionary"),
        ({"variables": {"r": {"distribution": "normal", "mean": 1}}}, "variables.r"),
        ({"correlations": [{"variables": ["r", "t"], "rank": 0.1}]}, 'unknown variable "t"'),
        ({"g": 3}, "g: give a function"),
        ({"g": lambda r, s: r < s}, "g must give numbers"),
        ({"g": lambda r, s: None}, "g must give numbers"),
        ({"g": lambda r, s: r[:2]}, "one number a point"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(InputError, match=message):
        failure_probability(**{"g": margin, "variables": VARIABLES} | change)
