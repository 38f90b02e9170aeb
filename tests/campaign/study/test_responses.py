import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from campaign.study.responses import Response
from workers.inputs.bounds import BOUNDED, Bounds
from workers.inputs.errors import InputError
from workers.inputs.expressions import Expression
from workers.solver import Threshold

TIME, INF = np.arange(11.0), np.inf
RUNS = xr.Dataset(
    {  # A quick run, a slow one, one that was ended at 4 s, and one that failed.
        "od": (("run", "time"), [TIME / 5, TIME / 20, np.where(TIME <= 4, TIME / 5, np.nan), TIME]),
        "alarm": ("run", [2, INF, 2, 2]),
        "limit": ("run", [0.1, 0.2, 0.3, 0.4]),
        "end_time": ("run", [10, 10, 4, 10]),
        "ended_early": ("run", [0, 0, 1, 0]),
        "status": ("run", [1, 1, 1, 2]),
    },
    {"time": TIME},
)


def response(text):
    return Response(text, "m", Expression(text))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("time_above(m.od, 0.9)", [(4.5, 4.5), (10, INF), (4, INF)]),
        ("time_above(m.od, 0)", [(0, 0)] * 3),
        ("time_above(m.od, limit)", [(0.5, 0.5), (4, 4), (1.5, 1.5)]),
        ("time_below(m.od, -1)", [(10, INF), (10, INF), (4, INF)]),
        ("peak(m.od)", [(2, 2), (0.5, 0.5), (0.8, INF)]),
        ("value_at(m.od, 4)", [(0.8, 0.8), (0.2, 0.2), (0.8, 0.8)]),
        ("value_at(m.od, 4.5)", [(0.9, 0.9), (0.225, 0.225), (-INF, INF)]),
        ("value_at(m.od, 11)", [(-INF, INF)] * 3),
        ("time_above(smooth(m.od, 4), 0.7)", [(3.5, 3.5), (10, INF), (3.5, 3.5)]),
        ("m.alarm + 1", [(3, 3), (11, INF), (3, 3)]),
        ("min(time_above(m.od, 0.9), 6)", [(4.5, 4.5), (6, 6), (4, 6)]),
        ("time_above(m.od, 0.9) - m.alarm", [(2.5, 2.5), (-INF, INF), (2, INF)]),
    ],
)
def test_a_time_never_reached_is_a_bound_and_a_failed_run_is_unknown(text, expected):
    bounds = response(text).of(RUNS)
    np.testing.assert_allclose(np.c_[bounds.low, bounds.high], [*expected, (-INF, INF)])


def test_smoothing_is_a_centred_mean():
    runs = xr.Dataset({"od": (("run", "time"), [1.0 * (TIME == 5)])}, {"time": TIME})
    values = [response(f"value_at(smooth(m.od, 4), {t})").of(runs).value[0] for t in (2, 3, 7, 8)]
    assert values == pytest.approx([0, 0.2, 0.2, 0])


def test_thresholds_are_given_only_when_they_are_all_that_is_needed():
    both = response("min(time_above(smooth(m.head.od, 10), 0.1), time_below(m.layer, 2))")
    assert both.thresholds() == [Threshold("head.od", 0.1, True, 10), Threshold("layer", 2, False)]
    assert response("peak(m.od)").thresholds() is None
    assert response("time_above(m.od, limit)").thresholds() is None


expressions = st.recursive(
    st.sampled_from(["a", "b", "0", "2", "0.5"]),
    lambda inner: st.builds(
        str.format,
        st.sampled_from(
            [f"({{}} {op} {{}})" for op in ("+", "-", "*", "/", "**", "<", ">=", "==", "!=")]
            + [f"{name}({{}})" for name in ("abs", "sqrt", "exp", "log", "sin", "-")]
            + ["min({}, {})", "max({}, {})", "where({}, {}, {})"]
        ),
        inner,
        inner,
        inner,
    ),
    max_leaves=8,
)


@given(expressions, st.integers(0, 99))
def test_bounds_hold_the_true_value(text, seed):
    rng = np.random.default_rng(seed)
    true = {name: rng.integers(-8, 9, 300) / 2 for name in "ab"}
    slack = [0, 0, 0.5, 3, INF]
    known = {
        n: Bounds(v - rng.choice(slack, 300), v + rng.choice(slack, 300)) for n, v in true.items()
    }
    value, bounds = (
        Expression(text).evaluate(true),
        Bounds.of(Expression(text).evaluate(known, BOUNDED)),
    )
    assert np.all(~np.isfinite(value) | ((bounds.low <= value) & (value <= bounds.high)))
    exact = Bounds.of(Expression(text).evaluate(true, BOUNDED))
    assert np.all(np.isfinite(value) | ~exact.exact), "what is undefined must not get a value"


def test_arithmetic_is_pythons():
    assert (
        Expression("-2 ** 2 + 7 / 2 * (1 < x <= 3) + max(x, 1, 2) + cos(pi)").evaluate({"x": 3})
        == 1.5
    )


@pytest.mark.parametrize(
    "text",
    ["__import__('os')", "x[0]", "(1).real", "lambda: 1", "b'a'", "x if x else 1", "x ^ 2", "1,5",
     "min(1)", "open(x)", "sqrt(x=1)", "-" * 200 + "1", "(" * 3000 + ")" * 3000, "1+" * 6000 + "1", ""],
    ids=lambda text: text[:20],
)  # fmt: skip
def test_all_else_is_refused(text):
    with pytest.raises(InputError):
        Expression(text)
