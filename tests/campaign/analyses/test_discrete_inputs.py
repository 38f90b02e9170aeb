"""Discrete variables and constants, from the analyses to the store and back."""

import csv
import shutil

import numpy as np
import pytest
import xarray as xr
from in_memory import Bench

import campaign
from campaign.reliability.empirical import partial_effects
from workers.inputs.errors import InputError

ROOM = {
    "distribution": "discrete",
    "values": ["Bed", "Lounge", "=Store"],
    "probabilities": [0.3, 0.6, 0.1],
}
UNIFORM = {"distribution": "uniform", "lower": 0, "upper": 1}
STUDY = """
[variables]
room = { distribution = "discrete", values = ["Bed", "Lounge", "=Store"], probabilities = [0.3, 0.6, 0.1] }
open = { distribution = "bernoulli", probability = 0.3 }
load = { distribution = "uniform", lower = 0, upper = 1 }
error = { distribution = "model-error", solver = "cfast", quantity = "co" }
width = 2
limit = 0.5
[models.m]
solver = "python"
file = "m.py"
function = "f"
inputs = ["room", "open", "width"]
[responses]
wide = "m.value * width"
[scenarios.shut.variables]
open = 0
[analyses.a]
kind = "sampling"
responses = ["m.value + load"]
runs = 200
"""
MODEL = {
    "m.py": "def f(room, open, width):\n return {'Bed': 0, 'Lounge': 0.4}.get(room, 0.2) * width / 2 - 0.1 * open"
}
FAILURE = '{kind="reliability", method="monte-carlo", limit_state="m.value + load - limit"'


def test_monte_carlo_runs_each_combination_once(study):
    """P[load <= 0.5 - y] is 0.5 - E[y], which is 0.5 - 0.26 + 0.03, or 0.24 with the door shut."""
    bench = Bench()
    changes = [f"analyses.a={FAILURE}}}", f'analyses.b={FAILURE}, scenario="shut"}}']
    results = bench.run(study(STUDY, MODEL), changes)
    for name, pf in (("a", 0.27), ("b", 0.24)):
        assert results[name]["interval"][0] < pf < results[name]["interval"][1]
        assert results[name]["trustworthy"]
    assert bench.count == 6


def test_a_function_gets_texts_and_constants():
    def g(room, load, limit):
        return np.where(room == "Bed", load - limit, 1)

    variables = {"room": ROOM, "load": UNIFORM, "limit": 0.5}
    found = campaign.failure_probability(g, variables, method="monte-carlo")
    assert found.interval[0] < 0.15 < found.interval[1] < 0.17
    with pytest.raises(InputError, match="room is discrete"):
        campaign.failure_probability(g, variables, method="mls")


def test_texts_are_fixed_by_name(study):
    bench = Bench()
    changes = ['analyses.a.fixed={room=["Lounge", "Bed"], open=1}']
    cases = bench.run(study(STUDY, MODEL), changes)["a"]["cases"]
    assert [case["fixed"] for case in cases] == [{"room": r, "open": 1} for r in ("Lounge", "Bed")]
    means = [case["responses"]["m.value + load"]["mean"] for case in cases]
    assert means == pytest.approx([0.8, 0.4], abs=1e-3)
    assert "room = Lounge, open = 1:" in bench.summaries["a"]


def test_the_effect_of_a_text_does_not_depend_on_its_order():
    """The middle one stands out, so a correlation is 0. It explains (2/9) / (2/9 + 1) of the rest."""
    rng = np.random.default_rng(1)
    x, (text, idle) = rng.normal(size=20_000), rng.integers(3, size=(2, 20_000))
    y = x + (text == 1) + rng.normal(size=20_000)
    found = partial_effects(x[:, None], [text, idle], y)
    assert found == pytest.approx([0.5**0.5, (2 / 11) ** 0.5, 0], abs=0.015)


@pytest.mark.slow
def test_runs_outlast_edits_and_are_shown_as_texts(study):
    path = study(STUDY, MODEL)
    second = (
        '{kind="sampling", responses=["m.value * error"], runs=50, fixed.room=["Bed", "Lounge"]}'
    )
    path.write_text(STUDY.replace("[analyses.a]", f"[analyses]\nb = {second}\n[analyses.a]"))

    def run(changes):
        runs = (found := campaign.run(path, changes=changes, workers=1)).runs("m")
        assert (runs["status"] == 1).all()
        return found, set(
            zip(*(runs[n].values.tolist() for n in ("room", "open", "width")), strict=True)
        )

    _, first = run({})
    assert first == {(room, state, 2) for room in ROOM["values"] for state in (0, 1)}
    edited = {"distribution": "discrete", "values": ["Lounge", "Hall", "Bed"]}
    assert run({"variables.room": edited, "variables.limit": 1})[1] - first == {
        ("Hall", 0, 2),
        ("Hall", 1, 2),
    }
    found, last = run({"variables.width": 4})
    assert len(last) == 14
    mean = found.results["analyses"]["a"]["responses"]["m.value + load"]["mean"]
    assert mean == pytest.approx(0.52 - 0.03 + 0.5, abs=2e-3)
    files = {file.name: file for file in found.export()}
    rows = list(csv.DictReader(files["runs-m.csv"].read_text("utf-8-sig").splitlines()))
    assert {row["room"] for row in rows} == {"Bed", "Lounge", "Hall", "'=Store"}
    assert set(xr.load_dataset(files["runs-m.nc"])["room"].values) == {"Hall", *ROOM["values"]}
    assert {(row["width"], bool(row["wide"])) for row in rows} == {("2", False), ("4", True)}
    page = found.report().read_text("utf-8")
    assert page.count("own error is not included") == page.count("own error is included") == 1
    assert "Lounge (0.6)" in page
    path.write_text(path.read_text().replace("room", "place").replace("inputs = [", "#"))
    renamed = {"models.m.inputs": {"room": "place", "open": "open", "width": "width"}}
    runs = campaign.run(path, changes=renamed, workers=1).runs("m")
    assert runs["cpu_time"].values.tolist() == [0] * 14
    assert set(runs["place"].values) == {"Hall", *ROOM["values"]}


@pytest.mark.slow
def test_a_command_is_given_texts_and_its_runs_can_be_imported(study, tmp_path):
    script = 'echo "{\\"n\\": $(cat deck.txt | wc -c)}" > out.json'
    files = {
        "deck.txt": "&ROOM ID='{{ room }}' OPEN={{ open }} WIDTH={{ width }} /",
        "go.sh": script,
    }
    model = {"solver": "command", "command": ["sh", "go.sh"], "output": "out.json", "keep": "all"}
    changes = {"models.m": model | {"files": ["go.sh"], "templates": ["deck.txt"]}}
    changes |= {"analyses.a.responses": ["m.n"], "variables.open": 1}
    path = study(STUDY, files)
    made = campaign.run(path, changes=changes, workers=1)
    rows = ["folder,room"]
    for deck in made.directory.glob("runs/m/*/deck.txt"):
        room = deck.read_text().split("'")[1]
        assert deck.read_text() == f"&ROOM ID='{room}' OPEN=1 WIDTH=2 /"
        rows.append(f"{shutil.copytree(deck.parent, tmp_path / deck.parent.name).name},{room}")
    shutil.rmtree(made.directory)
    (tmp_path / "runs.csv").write_text("\n".join(rows))
    runs = campaign.run(path, changes=changes | {"models.m.import": "runs.csv"}).runs("m")
    assert runs["origin"].values.tolist() == ["imported"] * 3
    assert runs["n"].values.tolist() == [28 + len(room) for room in runs["room"].values]
