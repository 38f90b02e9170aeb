"""Statistics of censored samples, against scipy and closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from campaign.reliability import samples
from campaign.reliability.empirical import Sample, partial_correlations
from campaign.reliability.space import Marginal, Space

INF = np.inf
seeds = st.integers(0, 2**31)


def ended_at(values, ends):
    return Sample(np.minimum(values, ends), np.where(values > ends, INF, values))


def unit_square(correlation=0.0, names="ab"):
    matrix = np.where(np.eye(len(names)), 1, correlation)
    return Space(dict.fromkeys(names, Marginal(stats.uniform())), matrix)


@given(seeds, st.integers(2, 60))
def test_product_limit_is_scipys_with_ties_and_uneven_ends(seed, count):
    rng = np.random.default_rng(seed)
    values, ends = rng.integers(1, 12, (2, count)).astype(float)
    data = stats.CensoredData.right_censored(np.minimum(values, ends), values > ends)
    levels = np.unique(np.minimum(values, ends))
    assert ended_at(values, ends).cdf(levels) == pytest.approx(
        stats.ecdf(data).cdf.evaluate(levels)
    )


@given(st.lists(st.integers(-20, 20), min_size=1, max_size=40), st.sampled_from([0.025, 0.25, 0.5]))
def test_quantiles_of_a_whole_sample_are_numpys(values, share):
    values = np.array(values, float)
    expected = np.quantile(values, share, method="averaged_inverted_cdf")
    assert Sample(values, values).quantile(share) == expected


@given(seeds)
def test_hiding_values_only_widens_the_intervals(seed):
    rng = np.random.default_rng(seed)
    values, levels = rng.normal(size=50), np.linspace(-3, 3, 13)
    low, high = values + rng.choice([0, 0, 0, 0, -1, -INF], (2, 50)) * [[1], [-1]]
    whole, hidden = Sample(values, values), Sample(low, high)
    for outer, inner in [
        (hidden.cdf_interval(levels), whole.cdf_interval(levels)),
        (hidden.quantile_interval(0.3), whole.quantile_interval(0.3)),
    ]:
        assert np.all(outer[0] <= inner[0]) and np.all(inner[1] <= outer[1])


def test_nothing_is_claimed_beyond_the_end_of_the_runs():
    sample = ended_at(np.arange(1.0, 11), 4.5)
    assert (sample.censored, sample.cdf(4.5)) == (6, pytest.approx(0.4))
    assert np.isnan(sample.cdf(5.0)) and np.isnan(sample.quantile(0.5))
    assert sample.cdf_interval(5.0)[1] == 1
    assert sample.quantile_interval(0.5)[1] == INF


def test_a_quantile_among_values_bounded_from_above_is_unknown():
    sample = Sample(np.array([-INF, -INF, -INF, 5, 6]), np.array([1.0, 1, 1, 5, 6]))
    assert np.isnan(sample.quantile(0.5))
    assert sample.quantile(0.7) == 5


def test_band_is_clopper_and_pearsons():
    values = np.arange(40.0)
    expected = stats.binomtest(8, 40).proportion_ci(method="exact")
    assert Sample(values, values).cdf_interval(7.0) == pytest.approx(tuple(expected))


def test_quantile_interval_covers_the_truth():
    draws = np.random.default_rng(1).random((1000, 200))
    intervals = np.array([Sample(row, row).quantile_interval(0.025) for row in draws])
    assert np.mean((intervals[:, 0] <= 0.025) & (intervals[:, 1] >= 0.025)) >= 0.95


def test_fit_recovers_a_censored_lognormal():
    values = np.exp(6 + 0.3 * stats.norm.ppf((np.arange(2000) + 0.5) / 2000))
    mean, sd, distance = ended_at(values, np.exp(6.1)).logarithm().normal_fit()
    assert (mean, sd) == pytest.approx((6, 0.3), abs=0.003)
    assert distance < 0.005


@given(seeds)
def test_partial_correlation_is_that_of_the_residuals(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(40, 3)) @ rng.normal(size=(3, 3)) + rng.normal(size=(40, 3))
    y = x @ [1, -2, 0] + rng.normal(size=40)
    others = np.column_stack([np.ones(40), x[:, 1:]])
    left = [v - others @ np.linalg.lstsq(others, v)[0] for v in (x[:, 0], y)]
    assert partial_correlations(x, y)[0] == pytest.approx(stats.pearsonr(*left).statistic)


def test_censored_values_share_the_top_rank():
    values = np.array([3.0, 9, 1, 8, 3, 7])
    expected = stats.rankdata(np.minimum(values, 5))
    assert (ended_at(values, 5.0).ranks() + 7) / 2 == pytest.approx(expected)


@pytest.mark.parametrize(("share", "size"), [(0.95, 59), (0.99, 459), (0.997, 1934)])
def test_tolerance_limits(share, size):
    assert samples.tolerance_size(share, share) == size


@given(seeds, st.integers(1, 200), st.sampled_from([0, 0.8]))
def test_latin_hypercube_has_one_point_in_each_stratum(seed, count, correlation):
    for values in samples.draw(unit_square(correlation), count, "latin-hypercube", seed).values():
        assert sorted(np.floor(values * count)) == list(range(count))


@pytest.mark.parametrize("design", ["latin-hypercube", "sobol", "random"])
def test_rank_correlation_is_respected(design):
    x = samples.draw(unit_square(2 * np.sin(np.pi * -0.6 / 6)), 20000, design, 1)
    assert stats.spearmanr(x["a"], x["b"]).statistic == pytest.approx(-0.6, abs=0.015)


def test_a_new_variable_leaves_the_others_values():
    before, after = (samples.draw(unit_square(0, n), 50, "latin-hypercube", 1) for n in ("b", "ab"))
    assert (before["b"] == after["b"]).all()


@pytest.mark.parametrize("design", ["sobol", "random"])
def test_a_larger_sample_starts_with_the_smaller(design):
    small, large = (samples.draw(unit_square(), n, design, 1) for n in (10, 30))
    assert (small["a"] == large["a"][:10]).all()
