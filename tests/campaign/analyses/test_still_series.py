"""A series that no run moves is named in the result."""

import numpy as np
import pytest
import xarray as xr

from campaign.analyses.catalogue import load
from campaign.analyses.evidence import Evidence
from campaign.driver import rounds

STUDY = """
variables.peak = { distribution = "uniform", lower = 500, upper = 900 }
analyses.a = { kind = "sampling", runs = 300, responses = [
    "min(time_above(smooth(fire.head.hcn, 5), 9), time_above(fire.head.temperature, 21))",
] }

[models.fire]
solver = "zone"
duration = 30
volumes.head = { z = [2, 2.5] }
room = { width = 4, depth = 3, height = 2.5, doors = [{ wall = "west", width = 1 }] }
fire = { growth_rate = 0.5, peak_hrr = "peak", soot_yield = 0.1, co_yield = 0.04 }
"""


def named(evidence):
    return [w for w in rounds.advance(evidence, "a", {}).result["warnings"] if "first value" in w]


@pytest.mark.parametrize(("change", "still"), [(0, True), (1e-30, True), (1e-6, False)])
def test_of_stored_runs(study, change, still):
    loaded, _ = load(study(STUDY), ())
    model, x = loaded.model("fire"), rounds.advance(Evidence(loaded, rounds.no_runs), "a", {}).batch
    values = np.zeros((300, 1, 4))
    values[-1, 0, 2:] = change, np.nan  # In the last run alone, which ended early.
    texts = {"key": model.keys(x["fire"]), "message": [""] * 300, "solver_version": [""] * 300}
    runs = xr.Dataset(
        {name: ("run", some) for name, some in {**texts, **x["fire"], "status": [1] * 300}.items()}
        | {"hcn": (("run", "volume", "time"), values, {"units": "ppm"})}
        | {"temperature": (("run", "volume", "time"), values * 0 + [20, 22, 24, 26])},
        {"volume": ["head"], "time": np.arange(4.0)},
    )
    found = named(Evidence(loaded, lambda model: runs))
    expected = "fire.head.hcn never leaves its first value, 0 ppm, in 300 of 300 runs"
    assert [warning.partition(". ")[0] for warning in found] == [expected] * still


def test_of_an_inline_model(study):
    loaded, _ = load(study(STUDY), ["models.fire.inline=true", "analyses.a.runs=4"])
    (warning,) = named(Evidence(loaded, rounds.no_runs))
    assert warning.startswith("fire.head.hcn never leaves")
