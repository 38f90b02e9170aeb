import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from campaign.reliability.designs import central_composite
from campaign.reliability.fields import fitting as fields
from campaign.reliability.fields import surfaces
from workers.evacuation import egress, paths

SHARES = (np.arange(2001) + 0.5) / 2001


def normal(inputs):
    return np.tile(stats.norm.ppf(SHARES)[:, None], inputs)


def fitted(method, x, y, population=None):
    return surfaces.fit(
        method, x, y @ y.T, normal(x.shape[1]) if population is None else population
    )


@pytest.mark.parametrize("method", ["quadratic", "interactions"])
def test_least_squares_is_that_of_each_cell_alone(method):
    rng = np.random.default_rng(1)
    x, new, y = rng.normal(size=(12, 2)), rng.normal(size=(3, 2)), rng.normal(size=(12, 5))

    def terms(points):
        a, b = points.T
        return np.column_stack([a**0, a, b, a * a, b * b, *[a * b] * (method == "interactions")])

    surface = fitted(method, x, y)
    np.testing.assert_allclose(
        surface.weights(new) @ y, terms(new) @ np.linalg.lstsq(terms(x), y)[0]
    )
    without_first = np.linalg.lstsq(terms(x[1:]), y[1:])[0]
    np.testing.assert_allclose(surface.left_out[0] @ y, terms(x)[0] @ without_first)


def test_least_squares_needs_a_design_that_determines_it():
    axial = central_composite(3)[:7]
    assert fitted("quadratic", axial, axial)
    assert fitted("interactions", axial, axial) is None


def test_chaos_finds_a_sparse_cubic_from_fewer_runs_than_terms():
    rng = np.random.default_rng(2)
    x = rng.uniform(-1, 1, (240, 8))
    y = np.column_stack([x[:, 0] ** 3 + x[:, 1], x[:, 0] * x[:, 1], 5 + x[:, 1] ** 2])
    surface = fitted("chaos", x[:40], y[:40], np.tile(2 * SHARES[:, None] - 1, 8))
    np.testing.assert_allclose(surface.weights(x[40:]) @ y[:40], y[40:], atol=0.01)


def test_chaos_does_not_fit_noise():
    x, y = 2 * central_composite(3), np.random.default_rng(3).normal(size=(15, 2000))
    np.testing.assert_allclose(fitted("chaos", x, y).weights(x), 1 / 15, atol=0.03)


@given(st.lists(st.floats(0.1, 50), min_size=1, max_size=9), st.sampled_from([1, 3, 5]))
def test_groups_of_steps_keep_what_is_linear_in_time(gaps, steps):
    time = np.cumsum([0, *gaps])
    np.testing.assert_allclose(surfaces.grouping(time, steps) @ (3 + time), 3 + time)


@pytest.mark.parametrize("seed", range(4))
def test_sampled_concentrations_are_never_negative(seed):
    rng, x = np.random.default_rng(seed), central_composite(2)
    block = rng.normal(size=(9, 4, 3)).clip(0).astype(np.float32)
    for fit in fields.compare(lambda: [block], x, 9, normal(2), np.arange(3.0), [3], 0.0):
        sampler = fields.Sampler(fit, 4 * rng.normal(size=(50, 2)), rng.integers(9, size=50))
        assert sampler(block)[0].min() >= 0


def test_a_signed_quantity_keeps_its_sign():
    x = central_composite(2)
    block = np.einsum("r,c,t->rct", x[:, 0], [1, 2], [0, 1]).astype(np.float32)
    fit, *_ = fields.compare(lambda: [block], x, 9, normal(2), np.arange(2.0), [1], 0.0)
    sampled, _ = fields.Sampler(fit, np.array([[-2.0, 0]]), np.array([1]))(block)
    np.testing.assert_allclose(sampled[0, :, 1], [-2, -4], atol=1e-4)


def test_first_time():
    values = np.array([[0, 0.5, 1.5], [2, 0, 0], [0, 0.9, 0.2]])
    assert fields.first_time(values, np.array([0.0, 10, 30])).tolist() == [20, 0, np.inf]


def test_routes_share_their_exits_queue():
    def way(metres, people):
        rates = np.full((1, 1, 2, 2), 0.001)
        hazard = np.broadcast_to([0, 0.99], rates.shape)
        return paths.Way("door", metres, np.full((1, 2, 2), 0.5), rates, hazard, np.array([people]))

    start = paths.starts(np.array([30.0]), np.zeros(1))
    ways = [way(10, 40), way(5, 60), way(100, 20)]
    found = paths.evacuate(ways, np.array([0.0, 99]), start, np.ones(1), {"door": np.array([2.0])})
    assert found.out[0].max(axis=1) == pytest.approx([40 + 50, 40 + 30, 230 + 10])
    np.testing.assert_allclose(found.dose, 0.001 * found.out)
    np.testing.assert_allclose(found.hazard, np.minimum(found.out, 99) / 100)


@given(st.integers(1, 200), st.floats(1e-12, 1), st.integers(0, 100))
def test_casualties_are_binomial_among_those_at_risk(exposed, chance, safe):
    counts = np.arange(1, exposed + safe + 1)
    found = egress.at_least(counts, np.array([[exposed, safe]]), np.array([[chance, 0]]))
    np.testing.assert_allclose(found[0], stats.binom.sf(counts - 1, exposed, chance), 1e-6, 1e-100)
