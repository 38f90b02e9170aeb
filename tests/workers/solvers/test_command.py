import json
import subprocess
import sys

import numpy as np
import pytest

import campaign
from campaign.study.documents import validate
from workers.inputs.errors import InputError, SolverError
from workers.inputs.settings import Origin
from workers.runtime import outputs
from workers.solver import Run
from workers.solvers.command import Command

X = {"load": 2.5}


def solver(contents=None, **table):
    origin = Origin(read=lambda name: contents[name])
    return validate(Command, {"command": ["true"], "output": "out.json"} | table, origin=origin)


def made(model, folder):
    run = Run(X, folder)
    model.write(run)
    subprocess.run(model.command(run), cwd=folder, check=True)
    return model.read(run)


def read(folder, name, text):
    (folder / name).write_text(text)
    return solver(output=name).read(Run(X, folder))


def test_a_script_from_windows_runs_on_its_rendered_deck(tmp_path):
    files = {
        "bin/go": b"\xef\xbb\xbf#!/bin/sh\r\ncp deck.txt result/out.json\r\n",
        "deck.txt": b'{"g": {{ 2 * load }}}',
    }
    model = solver(
        files,
        command=["bin/go"],
        files=["bin/go"],
        templates=["deck.txt"],
        output="result/out.json",
    )
    assert model.inputs() == {"load"}
    assert made(model, tmp_path)["g"] == 5


def test_arguments_reach_the_program_as_they_are(tmp_path):
    text = "$(touch hit); * {{ load }}"
    model = solver(command=["printf", "%s", text])
    printed = subprocess.check_output(model.command(Run(X, tmp_path)), cwd=tmp_path)
    assert printed == b"$(touch hit); * 2.5"


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"command": "python3 a.py"}, "no shell"),
        ({"command": ["no-such-program"]}, "no program"),
        ({"command": ["./a.py"]}, "Add it to files"),
        ({"command": ["a.py"], "files": ["a.py"]}, "no #! line"),
        ({"output": "../out.json"}, "within the run's folder"),
        ({"output": "a.py", "files": ["a.py"]}, "two files"),
    ],
)
def test_bad_settings(table, message, tmp_path):
    with pytest.raises(InputError, match=message):
        solver({"a.py": b"pass"}, **table).command(Run(X, tmp_path))


def test_echoes_and_reserved_names_stay_out_of_the_store(tmp_path):
    found = {"g": 1, "load": 2.5, "status": 0, "time": 3, "note": "ok", "peak T": True}
    dataset = read(tmp_path, "out.json", json.dumps(found | {"aset": np.inf, "end_time": 600}))
    stored = {name: data.values[0] for name, data in outputs.stored(dataset, X).items()}
    assert stored == {"g": 1, "peak_T": 1, "aset": np.inf, "end_time": 600}
    assert len(dataset.attrs["warnings"]) == 2


@pytest.mark.parametrize("units", ["[min],[kW]", "min,kW"])
def test_a_row_of_units(tmp_path, units):
    dataset = read(tmp_path, "out.csv", f"time,q\n{units}\n0,0\n3,80\n")
    assert dataset["time"][-1] == 180 and dataset["q"].attrs["units"] == "kW"


def test_series(tmp_path):
    dataset = read(tmp_path, "out.csv", "Time (min);T [C];state;load\n0;20;a;2,5\n0,5;80,5;b;2,5\n")
    assert list(dataset.data_vars) == ["T"]
    assert dataset["T"].to_series().to_dict() == {0: 20, 30: 80.5}
    assert dataset["T"].attrs["units"] == "C"


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("o.json", '{"g": NaN}', "g is NaN"),
        ("o.json", '{"g": null}', "g is null"),
        ("o.json", '{"g": -Infinity}', "g is -Infinity"),
        ("o.json", '{"g": 1', "not JSON"),
        ("o.json", "", "not JSON"),
        ("o.json", "[1]", "must be an object"),
        ("o.json", '{"load": 2.5}', "no output"),
        ("o.json", '{"g": 1, "load": 9}', "is an input"),
        ("o.csv", "time,T\n0,1\n1,nan\n", 'line 3: T is "nan"'),
        ("o.csv", "time,T,U\n0,1,nan\n", 'line 2: U is "nan"'),
        ("o.csv", "time,T\n0,1\n1\n", "line 3: T is empty"),
        ("o.csv", "time,T\n0,1\n0,2\n", "line 3: time does not rise"),
        ("o.csv", "t,T\n0,1\n", 'unknown column "time"'),
    ],
)
def test_bad_output_fails_the_run_with_its_cause(name, text, message, tmp_path):
    with pytest.raises(SolverError, match=f"{name}.*{message}"):
        read(tmp_path, name, text)


STUDY = """
variables.x1 = { distribution = "uniform", lower = 0, upper = 1 }
analyses.a = { kind = "sampling", responses = ["m.g"], runs = 4 }
[models.m]
solver = "command"
files = ["solver.py"]
command = ["%s", "solver.py", "{{ x1 }}"]
output = "out.json"
retries = 0
"""
SCRIPT = """
import json, sys
x1 = float(sys.argv[1])
if x1 < 0.75:
    json.dump({"g": 3 * x1, "x1": x1}, open("out.json", "w"))
if 0.25 < x1 < 0.5:
    sys.exit("the mesh is too coarse")
"""


def test_a_campaign_keeps_results_and_causes(study):
    done = campaign.run(study(STUDY % sys.executable, {"solver.py": SCRIPT}), workers=1)
    runs = done.runs("m").sortby("x1")
    assert runs["status"].values.tolist() == [1, 2, 1, 2]
    np.testing.assert_allclose(runs["g"][::2], 3 * runs["x1"][::2])
    assert "the mesh is too coarse" in runs["message"].values[1]
    assert "wrote no out.json" in runs["message"].values[3]


def test_a_missing_program_is_refused_before_any_job(study):
    path = study(STUDY % "no-such-program", {"solver.py": SCRIPT})
    with pytest.raises(InputError, match=r"models\.m: .*no-such-program"):
        campaign.run(path)
    assert not path.with_suffix(".campaign").exists()
