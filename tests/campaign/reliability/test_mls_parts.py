"""Designs, screening, moving least squares and adaptive sampling, each on its own."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from campaign.reliability.designs import central_composite, two_level
from campaign.reliability.mls.adaptive_sampling import integrate
from campaign.reliability.mls.moving_least_squares import MovingLeastSquares
from campaign.reliability.mls.screening import screen, stepwise
from campaign.reliability.space import Marginal, Space


def normals(count):
    return Space({f"x{i}": Marginal(stats.norm()) for i in range(count)}, np.eye(count))


def quadratic_basis(z):
    products = [z[:, i] * z[:, j] for i in range(z.shape[1]) for j in range(i + 1)]
    return np.column_stack([np.ones(len(z)), z, *products])


@pytest.mark.parametrize(("inputs", "runs"), [(1, 5), (2, 9), (4, 25), (5, 27), (6, 45), (10, 53)])
def test_size_of_a_design(inputs, runs):
    assert len(np.unique(central_composite(inputs), axis=0)) == runs


@pytest.mark.parametrize("inputs", range(1, 7))
def test_a_small_design_fixes_a_full_quadratic(inputs):
    basis = quadratic_basis(central_composite(inputs))
    assert np.linalg.matrix_rank(basis) == basis.shape[1]


@pytest.mark.parametrize("inputs", [7, 8, 9, 16, 17, 40])
def test_a_large_design_is_a_small_fraction_of_resolution_four(inputs):
    corners = two_level(inputs)
    assert len(corners) < 4 * inputs
    assert np.array_equal(corners.T @ corners, len(corners) * np.eye(inputs))
    pairs = np.array([a * b for a, b in combinations(corners.T, 2)])
    assert not (pairs @ corners).any()


def test_correlation_tests_match_scipy():
    rng = np.random.default_rng(1)
    z = rng.normal(size=(25, 3))
    y = np.exp(z[:, 0]) + 0.3 * z[:, 1] + 0.2 * rng.normal(size=25)
    for column, found in zip(z.T, screen(z, y, 0.05), strict=True):
        assert (found.pearson, found.pearson_p) == pytest.approx(tuple(stats.pearsonr(column, y)))
        assert (found.spearman, found.spearman_p) == pytest.approx(stats.spearmanr(column, y)[:])


def test_stepwise_regression_of_halds_cement():
    """The textbook case: x4, x1 and x2 enter, with adjusted R2 of 0.645, 0.967 and 0.976."""
    x = np.array([
        [7, 1, 11, 11, 7, 11, 3, 1, 2, 21, 1, 11, 10],
        [26, 29, 56, 31, 52, 55, 71, 31, 54, 47, 40, 66, 68],
        [6, 15, 8, 8, 6, 9, 17, 22, 18, 4, 23, 9, 8],
        [60, 52, 20, 47, 33, 22, 6, 44, 22, 26, 34, 12, 12],
    ]).T  # fmt: skip
    y = np.array([785, 743, 1043, 876, 959, 1092, 1027, 725, 931, 1159, 838, 1133, 1094]) / 10
    assert list(stepwise(x, y, 0.05)) == [3, 0]
    assert stepwise(x, y, 0.1) == pytest.approx({3: 0.645, 0: 0.967, 1: 0.976}, abs=1e-3)


def test_screening_finds_a_small_effect_beside_a_large_one_and_none_in_a_constant():
    z = central_composite(4)
    found = screen(z, 10 * z[:, 0] + 0.1 * z[:, 2], 0.05)
    assert [tests.step for tests in found] == [1, None, 2, None]
    assert [tests.significant for tests in found] == [True, False, True, False]
    assert not any(tests.significant for tests in screen(z, np.ones(len(z)), 0.05))


@given(st.integers(1, 5), st.integers(0, 1000))
def test_moving_least_squares_is_the_papers_equation_5(inputs, seed):
    rng = np.random.default_rng(seed)
    z, points = 2 * rng.normal(size=(50, inputs)), rng.normal(size=(5, inputs))
    y, expected = 100 + np.sin(z).sum(axis=1), []
    for point in points:
        root = 1 / (((z - point) ** 2).sum(axis=1) + 1e-5)
        expected.append(np.linalg.lstsq(quadratic_basis(z - point) * root[:, None], y * root)[0][0])
    fit = MovingLeastSquares(z, y)
    assert fit.predict(points) == pytest.approx(expected, abs=1e-4)
    assert fit.predict(z) == pytest.approx(y, abs=1e-3)


def test_added_supports_and_leave_one_out_equal_fits_from_scratch():
    rng = np.random.default_rng(2)
    z, points = rng.normal(size=(30, 3)), rng.normal(size=(3000, 3))
    y = np.exp(z[:, 0]) * z[:, 1]
    grown = MovingLeastSquares(z[:12], y[:12])
    grown.add(z[12:], y[12:])
    assert grown.predict(points) == pytest.approx(
        MovingLeastSquares(z, y).predict(points), abs=1e-6
    )
    without_first = MovingLeastSquares(z[1:], y[1:]).predict(z[:1])
    assert grown.leave_one_out()[0] == pytest.approx(without_first[0])


def test_losing_the_centre_run_is_not_fatal():
    z, points = 3 * central_composite(4)[1:], np.random.default_rng(3).normal(size=(100, 4))
    slopes = np.array([1.0, 20, 3, 4])
    predicted = MovingLeastSquares(z, 100 + z @ slopes).predict(points)
    assert predicted == pytest.approx(100 + points @ slopes, abs=0.1)


@pytest.mark.parametrize(("inputs", "beta"), [(1, -2), (2, 0), (3, 3), (8, 5.2)])
def test_adaptive_sampling_of_a_plane(inputs, beta):
    sample = integrate(lambda z: beta - z.sum(axis=1) / inputs**0.5, normals(inputs), seed=1)
    pf, error = sample.probability(sample.g <= 0)
    assert pf == pytest.approx(stats.norm.sf(beta), rel=0.05)
    assert abs(pf - stats.norm.sf(beta)) < 2 * error
    shift = sample.moments(sample.g <= 0)[0].sum() / inputs**0.5
    assert shift == pytest.approx(stats.norm.pdf(beta) / stats.norm.sf(beta), abs=0.02)


def test_adaptive_sampling_of_two_opposite_regions():
    sample = integrate(lambda z: 4 - abs(z[:, 0]), normals(2), seed=1)
    assert sample.history[-1] == pytest.approx(2 * stats.norm.sf(4), rel=0.02)
