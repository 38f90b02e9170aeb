import numpy as np
import pytest
from scipy import stats

from campaign.reliability.sensitivity import sobol
from campaign.reliability.space import Marginal, Space


def test_ishigami():
    space = Space({n: Marginal(stats.uniform(-np.pi, 2 * np.pi)) for n in "abc"}, np.eye(3))

    def ishigami(z):
        a, b, c = space.to_x(z).values()
        return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)

    of_a, of_b, of_ac = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225
    variance, found = of_a + of_b + of_ac, sobol(ishigami, space)
    assert [i.first for i in found] == pytest.approx(np.array([of_a, of_b, 0]) / variance, abs=0.01)
    totals = np.array([of_a + of_ac, of_b, of_ac]) / variance
    assert [i.total for i in found] == pytest.approx(totals, abs=0.01)


def test_correlated_inputs_share_one_index():
    correlation = np.array([[1, 0, 0.5], [0, 1, 0], [0.5, 0, 1]])
    space = Space({name: Marginal(stats.norm()) for name in "abc"}, correlation)
    found = {i.variables: i.first for i in sobol(lambda z: z.sum(axis=1), space)}
    assert found == pytest.approx({("a", "c"): 0.75, ("b",): 0.25}, abs=0.01)


@pytest.mark.parametrize("value", [1.0, np.nan])
def test_no_indices_of_what_is_constant_or_unknown(value):
    space = Space({"a": Marginal(stats.norm())}, np.eye(1))
    assert sobol(lambda z: np.where(z[:, 0] > 2, value, 1.0), space) == []
