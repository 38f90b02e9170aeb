import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtri

from campaign.study.variables import Correlation, joint, parse_variables
from workers.inputs.errors import InputError
from workers.inputs.settings import Origin

Z = ndtri((np.arange(200_000) + 0.5) / 200_000)


def marginal(origin=None, **table):
    return parse_variables({"x": table}, origin)["x"].marginal()


@pytest.mark.parametrize(
    ("table", "mean", "sd"),
    [
        *(
            ({"distribution": d, "mean": 3, "sd": 0.6}, 3, 0.6)
            for d in ("normal", "lognormal", "gumbel", "gamma", "weibull")
        ),
        ({"distribution": "beta", "mean": 3, "sd": 0.6, "lower": 1, "upper": 6}, 3, 0.6),
        ({"distribution": "beta", "alpha": 2, "beta": 2}, 0.5, 0.05**0.5),
        ({"distribution": "uniform", "lower": 0, "upper": 12}, 6, 12**0.5),
        ({"distribution": "triangular", "lower": 0, "mode": 0, "upper": 3}, 1, 0.5**0.5),
        ({"distribution": "gamma", "shape": 4, "scale": 2}, 8, 4),
        ({"distribution": "Weibull", "shape": 1, "scale": 2}, 2, 2),
        ({"distribution": "lognormal", "log_mean": 0, "log_sd": 0.5}, 1.13315, 0.60390),
        ({"distribution": "normal", "mean": 0, "sd": 1, "lower": 0}, 0.79788, 0.60281),
    ],
)
def test_moments_are_the_closed_forms(table, mean, sd):
    x = marginal(**table).to_x(Z)
    assert (x.mean(), x.std()) == pytest.approx((mean, sd), rel=1e-3)


def test_the_eurocode_office_fractile():
    assert marginal(distribution="gumbel", mean=420, sd=126).to_x(ndtri([0.8])) == pytest.approx(
        511, abs=0.5
    )


@given(st.floats(-7, 7), st.sampled_from(["normal", "lognormal", "gumbel", "gamma", "weibull"]))
def test_scores_come_back_even_far_out(z, distribution):
    own = marginal(distribution=distribution, mean=10, sd=2)
    assert own.to_z(own.to_x(np.array([z]))) == pytest.approx(z, abs=1e-6)


@given(st.floats(-5, 5), st.floats(-3, 2), st.floats(0.1, 5))
def test_truncation_matches_scipys(z, lower, width):
    x = marginal(distribution="normal", mean=0, sd=1, lower=lower, upper=lower + width).to_x([z])
    assert x == pytest.approx(
        stats.truncnorm(lower, lower + width).ppf(stats.norm.cdf(z)), abs=1e-7
    )


def test_an_empirical_variable_follows_its_column(tmp_path):
    values = np.random.default_rng(1).gamma(3, 20, 500).round(1)
    rows = "".join(f"{i};{value}\n".replace(".", ",") for i, value in enumerate(values))
    (tmp_path / "drills.csv").write_text(f"drill;delay\n{rows}")
    x = marginal(
        Origin(tmp_path), distribution="empirical", file="drills.csv", column="delay"
    ).to_x(Z)
    assert stats.ks_2samp(x, values).statistic < 0.01
    assert values.min() <= x.min() and x.max() <= values.max()


def test_the_rank_correlation_is_spearmans():
    variables = parse_variables(
        {n: {"distribution": "lognormal", "mean": 1, "sd": 1} for n in "abc"}
    )
    space = joint(variables, [Correlation(variables=("c", "a"), rank=-0.6)])
    x = space.to_x(space.correlate(np.random.default_rng(1).normal(size=(100_000, 3))))
    assert stats.spearmanr(x["a"], x["c"]).statistic == pytest.approx(-0.6, abs=0.006)
    pairs = [Correlation(variables=tuple(p), rank=-0.9) for p in ("ab", "bc", "ac")]
    with pytest.raises(InputError, match="contradict"):
        joint(variables, pairs)
