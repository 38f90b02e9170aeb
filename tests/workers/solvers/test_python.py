import sys

import numpy as np
import pytest

import campaign
from campaign.study.documents import validate
from workers.inputs.errors import InputError, SolverError
from workers.inputs.settings import Origin
from workers.solvers.python.solver import Python

X = {"a": np.array([1.0, 2.0, 4.0])}


def solver(source, others=None, **table):
    contents = {"model.py": source, **(others or {})}
    table = {
        "file": "model.py",
        "function": "f",
        "inputs": ["a"],
        "files": [*(others or ())],
    } | table
    return validate(Python, table, origin=Origin(read=lambda name: contents[name].encode()))


@pytest.mark.parametrize("vectorised", [False, True])
def test_numbers_from_expressions(vectorised):
    source = "def f(speed, way): return {'t': way / speed, 'one': 1}"
    inputs = {"speed": "2 * a", "way": 8}
    model = solver(source, inputs=inputs, vectorised=vectorised, units={"t": "s"})
    found = model.evaluate(X, 3)
    assert model.inputs() == {"a"}
    assert found["t"].values.tolist() == [4, 2, 1]
    assert found["one"].values.tolist() == [1, 1, 1]
    assert found["t"].attrs["units"] == "s"


@pytest.mark.parametrize("vectorised", [False, True])
def test_series(vectorised):
    source = """import numpy as np
def f(a): return {"time": [0, 1, 2], "T": np.multiply.outer(a, [0, 1, 2])}"""
    found = solver(source, vectorised=vectorised).evaluate(X, 3)
    assert found["T"].values.tolist() == [[0, 1, 2], [0, 2, 4], [0, 4, 8]]


def test_each_run_ends_in_its_own_time():
    source = """import numpy as np
def f(a):
    time = np.linspace(0, a, 50) if STRETCH else np.arange(a + 1)
    return {"time": time, "T": 3 * time}
STRETCH = """
    for model in (solver(source + "False"), solver(source + "True", time_step=1)):
        found = model.evaluate(X, 3)
        np.testing.assert_allclose(found["T"][1], [0, 3, 6, np.nan, np.nan])
        assert found["end_time"].values.tolist() == [1, 2, 4]


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("raise ValueError('too hot')", "model.py: line 3: ValueError: too hot"),
        ("raise SystemExit(3)", "SystemExit: 3"),
        ("return None", "gave None"),
        ("return (-a) ** 0.5", "not real numbers"),
        ("return {'value': [1, 2]}", 'needs a "time"'),
    ],
)
def test_a_fault_fails_its_own_run_only(fault, message):
    found = solver(f"def f(a):\n  if a == 2:\n    {fault}\n  return a").evaluate(X, 3)
    np.testing.assert_equal(found["value"].values, [1, np.nan, 4])
    assert [message in cause for cause in found["message"].values] == [False, True, False]


def test_a_vectorised_fault_is_left_to_the_runner_to_isolate():
    with pytest.raises(SolverError, match="line 1: ZeroDivisionError"):
        solver("def f(a): 1 / 0", vectorised=True).evaluate(X, 3)


@pytest.mark.parametrize(
    ("result", "message"),
    [("{'status': a}", "reserves"), ("{'a': 2 * a}", "name of a variable"), ("a[:2]", "shape")],
)
def test_outputs_that_would_be_misread_are_refused(result, message):
    with pytest.raises(InputError, match=message):
        solver(f"def f(a): return {result}", vectorised=True).evaluate(X, 3)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def f(a:\n", "model.py: line 1"),
        ("import helper_of_mine", "list it in files"),
        ("def ff(a): pass", 'Did you mean "ff"'),
        ("def f(a, b): pass", "missing a required argument: 'b'"),
    ],
)
def test_a_file_that_cannot_work_is_refused_by_check(source, message):
    with pytest.raises(InputError, match=message):
        solver(source).check({"a": 1.0})


def test_the_users_modules_and_data_are_private_and_part_of_the_key():
    source = """from pathlib import Path
from storage import Shelf
def f(a): return Shelf(a).size * float(Path(__file__).with_name("k.txt").read_text())"""
    helper = "import dataclasses\n@dataclasses.dataclass\nclass Shelf:\n  size: float"
    one, two = (solver(source, {"storage.py": helper, "k.txt": k}) for k in "23")
    assert [model.evaluate(X, 3)["value"][2] for model in (one, two)] == [8, 12]
    assert one.definition() != two.definition()
    assert not hasattr(sys.modules["storage"], "Shelf")


def test_a_campaign_of_many_runs_beside_clashing_names(study, monkeypatch):
    path = study(
        """
        variables.a = { distribution = "uniform", lower = 0, upper = 1 }
        models.m = { solver = "python", file = "storage.py", function = "f", inputs = ["a"] }
        analyses.s = { kind = "sampling", responses = ["m.value"], runs = 2000 }
        """,
        {
            "storage.py": "def f(a):\n  assert a < 0.99, 'too large'\n  return a * a",
            "workers/__init__.py": "raise RuntimeError",
        },
    )
    monkeypatch.chdir(path.parent)
    runs = campaign.run(path, workers=1).runs("m").load()
    done = runs["status"].values == 1
    assert done.sum() == 1980
    np.testing.assert_allclose(runs["value"][done], runs["a"][done] ** 2)
    assert set(runs["message"].values[~done]) == {"storage.py: line 2: AssertionError: too large"}
