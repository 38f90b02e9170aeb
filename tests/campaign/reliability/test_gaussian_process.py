import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import approx_fprime

from campaign.reliability.kriging import surrogate, warps
from campaign.reliability.kriging.gaussian_process import (
    FAMILIES,
    Kernel,
    Process,
    condition,
    square_root,
)
from campaign.reliability.kriging.observations import Observations

LOGS = np.log([1.5, 2.5, 4.0, 0.8, 0.3, 0.2, 0.01])


def runs(count, seed=0):
    x = 1.5 * np.random.default_rng(seed).standard_normal((count, 3))
    return x, np.sin(x[:, 0]) + 0.3 * x[:, 1] * x[:, 2]


def observed(x, y):
    return Observations(x, y, np.zeros(len(y)), np.arange(len(y)))


@settings(max_examples=20, deadline=None)
@given(st.sampled_from(FAMILIES), st.integers(1, 25), st.integers(1, 8), st.integers(0, 99))
def test_an_updated_factorisation_equals_a_fit_from_scratch(family, old, new, seed):
    x, y = runs(old + new, seed)
    kernel, points = Kernel(family, LOGS), runs(9, 100)[0]
    updated = Process.fit(kernel, x[:old], y[:old]).extended(x[old:], y[old:])
    fresh = Process.fit(kernel, x, y)
    np.testing.assert_allclose(updated.factor, fresh.factor, atol=1e-9)
    np.testing.assert_allclose(updated.predict(points), fresh.predict(points), atol=1e-7)


def test_a_warm_start_finds_the_surrogate_that_a_cold_one_does():
    x, y = runs(50)
    bases, points = [warps.Basis("scores")], runs(200, 1)[0] / 1.5
    _, saved = surrogate.fit(observed(x[:42], y[:42]), bases, {})
    warm, cold = (surrogate.fit(observed(x, y), bases, start)[0] for start in (saved, {}))
    assert warm.members[0].score == pytest.approx(cold.members[0].score, abs=0.5)
    np.testing.assert_allclose(warm.mean(points), cold.mean(points), atol=1e-3)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_likelihood_is_scipys_and_its_gradient_is_right(family):
    (x, y), kernel, none = runs(15), Kernel(family, LOGS), np.zeros(15)
    value, gradient, _ = kernel.misfit(x, y, none)
    assert -value == pytest.approx(stats.multivariate_normal(cov=kernel.observed(x)).logpdf(y))
    numeric = approx_fprime(LOGS, lambda logs: Kernel(family, logs).misfit(x, y, none)[0], 1e-6)
    np.testing.assert_allclose(gradient, numeric, rtol=1e-3, atol=1e-4)


def test_prediction_follows_the_textbook_formulas():
    (x, y), kernel, points = runs(20), Kernel("matern52", LOGS), runs(6, 1)[0]
    gain = np.linalg.solve(kernel.observed(x), kernel(x, points)).T
    covariance = kernel(points, points) - gain @ kernel(x, points)
    process = Process.fit(kernel, x, y)
    np.testing.assert_allclose(process.predict(points), [gain @ y, covariance.diagonal() ** 0.5])
    root = square_root(process.covariance(points))
    np.testing.assert_allclose(root @ root.T, covariance, atol=1e-8)


def test_leave_one_out_equals_leaving_one_out():
    (x, y), kernel = runs(12), Kernel("gaussian", LOGS)
    mean, variance = Process.fit(kernel, x, y).left_out()
    expected, sd = Process.fit(kernel, x[1:], y[1:]).predict(x[:1])
    assert [mean[0], variance[0]] == pytest.approx([expected[0], sd[0] ** 2 + kernel.noise])


@pytest.mark.parametrize("side", [1, -1])
def test_one_bound_gives_the_truncated_normal(side):
    (x, y), kernel = runs(8), Kernel("gaussian", LOGS)
    before = Process.fit(kernel, x[1:], y[1:])
    (mean,), (sd,) = before.predict(x[:1])
    y[0] = mean + side * sd / 2
    process, likelihood = condition(kernel, x, y, np.array([side] + [0] * 7))
    expected = stats.truncnorm(0.5, np.inf)
    found = np.ravel(process.predict(x[:1]))
    assert found == pytest.approx(
        [mean + side * sd * expected.mean(), sd * expected.std()], abs=0.2 * sd / 10
    )
    assert likelihood - before.log_likelihood == pytest.approx(stats.norm.logsf(0.5), abs=0.01)


def test_noise_is_estimated():
    x, y = runs(120)
    y = y + 0.1 * np.random.default_rng(1).standard_normal(120)
    fitted, _ = surrogate.fit(observed(x, y), [warps.Basis("scores")], {})
    assert fitted.with_noise(np.zeros(1), np.ones(1))[0] == pytest.approx(0.1, rel=0.25)


@given(st.sampled_from(warps.KINDS), st.floats(-8, 3), st.floats(-100, 100))
def test_a_warp_is_increasing_and_can_be_undone(kind, parameter, shift):
    y = np.sort(runs(10)[1]) + shift
    warp = warps.family(kind, y)(parameter)
    assert (np.diff(warp.forward(y)) > 0).all()
    np.testing.assert_allclose(warp.back(warp.forward(y)), y, atol=1e-7)
