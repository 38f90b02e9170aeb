"""Series arithmetic and windows, against the same done plainly on a fine grid."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from campaign.study import series
from campaign.study.evaluation import Runs
from workers.inputs.bounds import Bounds
from workers.inputs.expressions import Expression

INF, TIME = np.inf, np.arange(11.0)
RAMP = xr.Dataset(
    {  # A whole run, one that was ended at 4 s, and one that failed.
        "co": (("run", "time"), [TIME, np.where(TIME <= 4, TIME, np.nan), TIME]),
        "ended_early": ("run", [0, 1, 0]),
        "status": ("run", [1, 1, 2]),
    },
    {"time": TIME},
)


def evaluated(text, runs, rows, **values):
    expression = Expression(text)
    values |= {name: Runs(runs).output(name, rows) for name in expression.names if "." in name}
    return expression.evaluate(values, series.FUNCTIONS)


@pytest.mark.parametrize(
    ("text", "whole", "short"),
    [
        ("peak(m.co, 1, 3.5)", (3.5, 3.5), (3.5, 3.5)),
        ("peak(m.co, 1, 6)", (6, 6), (4, INF)),
        ("peak(m.co, 6, 12)", (10, INF), (0, INF)),
        ("peak(m.co, 3, 2)", (-INF, INF), (-INF, INF)),
        ("lowest(m.co, 1.5, 6)", (1.5, 1.5), (0, 1.5)),
        ("lowest(5 - m.co)", (-5, -5), (-INF, 1)),
        ("integral(m.co, -5, 4)", (8, 8), (8, 8)),
        ("integral(m.co, 2, 6)", (16, 16), (6, INF)),
        ("integral(1 - m.co, 2, 6)", (-12, -12), (-INF, -2)),
        ("integral(m.co > -1, 2, 6)", (4, 4), (2, 4)),
        ("integral(m.co)", (50, 50), (8, INF)),
        ("peak(m.co, 0, late)", (3, INF), (3, INF)),
        ("peak(m.co, late, late + 2)", (0, INF), (0, INF)),
        ("integral(m.co, 0, late)", (4.5, INF), (4.5, INF)),
        ("integral(m.co, late, 9)", (0, INF), (0, INF)),
        ("time_above(m.co, late)", (3, INF), (3, INF)),
        ("time_below(m.co, late)", (0, 0), (0, 0)),
        ("time_above(m.co * late, 1)", (-INF, INF), (-INF, INF)),
        ("time_above(0 * m.co, 1)", (10, INF), (4, INF)),
        ("time_above(m.co * m.co - m.co, 6)", (3, 3), (3, 3)),
        ("time_below(12 / (m.co + 1), 2)", (5, 5), (4, INF)),
        ("peak(m.co, time_above(m.co, 5), 7)", (7, 7), (0, INF)),
    ],
)
def test_what_lies_beyond_a_run_or_a_censored_time_is_a_bound(text, whole, short):
    found = evaluated(text, RAMP, np.array([0, 1, 2, -1]), late=Bounds.between(3, INF))
    np.testing.assert_allclose(np.c_[found.low, found.high], [whole, short, *[(-INF, INF)] * 2])


SERIES = [
    "m.a",
    "m.a * k + j",
    "j - m.a / (k + 3)",
    "-(k * m.a)",
    "m.a - 2 * m.b",
    "m.a * k + m.b * j",
    "max(m.a, m.b) ** 2",
    "where(m.a > k, m.b, j)",
]


@settings(max_examples=30)
@given(st.sampled_from(SERIES), st.integers(0, 999))
def test_functions_of_series_agree_with_a_fine_grid(text, seed):
    rng = np.random.default_rng(seed)
    time = np.arange(20.0) if seed % 2 else np.r_[0, np.sort(rng.uniform(0, 19, 18)), 19]
    tables = {name: rng.normal(size=(3, 20)) for name in "ab"}
    runs = xr.Dataset({n: (("run", "time"), v) for n, v in tables.items()}, {"time": time})
    rows = rng.integers(0, 3 if seed % 3 else 1, 12)
    since, until = np.sort(rng.uniform(0, 19, (2, 12)), axis=0)
    x = dict(zip(("k", "j", "level"), rng.uniform(-2, 2, (3, 12)), strict=True))
    x |= {"t0": since, "t1": until}
    calls = dict.fromkeys(("peak", "lowest", "integral"), "t0, t1")
    calls |= {"time_above": "level", "time_below": "level", "value_at": "t0"}
    found = {f: evaluated(f"{f}({text}, {more})", runs, rows, **x) for f, more in calls.items()}
    for i, row in enumerate(rows):
        own = {n: v[i] for n, v in x.items()} | {f"m.{n}": v[row] for n, v in tables.items()}
        values = Expression(text).evaluate(own)
        clock = np.union1d([since[i], until[i]], time[(time > since[i]) & (time < until[i])])
        part, fine = np.interp(clock, time, values), np.union1d(time, np.linspace(0, 19, 19_001))
        whole = np.interp(fine, time, values)
        expected = {
            "peak": part.max(),
            "lowest": part.min(),
            "integral": np.trapezoid(part, clock),
            "value_at": part[0],
            "time_above": fine[whole >= own["level"]].min(initial=INF),
            "time_below": fine[whole <= own["level"]].min(initial=INF),
        }
        for name, value in expected.items():
            slack = 1.1e-3 if name.startswith("time") else 1e-7
            assert found[name].high[i] == pytest.approx(value, abs=slack), name
            assert found[name].low[i] == (19 if value == INF else found[name].high[i]), name


def test_series_on_different_grids_meet_at_the_times_of_both():
    coarse = xr.Dataset({"co": (("run", "time"), [[0, 5, 0]])}, {"time": [0, 2.5, 5]})
    other = Runs(coarse).output("n.co", np.array([0]))
    total = [evaluated(f"peak(m.co + n, 0, {t})", RAMP, np.array([0]), n=other) for t in (5, 6)]
    assert [(b.low[0], b.high[0]) for b in total] == [(7.5, 7.5), (7.5, INF)]
