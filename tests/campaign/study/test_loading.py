import json
import tomllib

import jsonschema
import numpy as np
import pytest
from rig import cli

from campaign.analyses.catalogue import load
from campaign.cli import EXAMPLES
from campaign.driver import preflight, profiles
from workers.inputs import templates
from workers.inputs.errors import InputError

STUDY = """
name = "Café"
[variables]
delay = { distribution = "normal", mean = 60, sd = 12, lower = 0, unit = "s" }
people = { distribution = "normal", mean = 300, sd = 30, lower = 1 }
[models.exit]
solver = "capacity"
premovement = "delay"
walking_speed = 1.25
distance = 10
occupants = "people"
specific_flow = 1.5
door_widths = [1.3, 1.3]
[responses]
rset = "exit.rset"
[scenarios.blocked]
exit.door_widths = [1.3]
[analyses.late]
kind = "reliability"
limit_state = "250 - rset"
"""
X = {"delay": np.array([60.0]), "people": np.array([300.0])}


def keys(path, *overrides):
    return load(path, overrides)[0].model("exit").keys(X)


def test_a_scenario_overrides_a_model(study):
    loaded, _ = load(study(STUDY))
    rset = [loaded.model("exit", s).evaluate(X)["rset"].item() for s in (None, "blocked")]
    assert rset == pytest.approx([60 + 8 + 100, 60 + 8 + 200])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("sd = 12", "std = 12", 'variables.delay: unknown key "std". Did you mean "sd"?'),
        ("sd = 12", "sd = -1", "variables.delay.sd: must be greater than 0, not -1"),
        ("sd = 12", "sd = nan", "variables.delay.sd: must be"),
        ("sd = 12", "sd = 1,2", "Write decimals with a point"),
        ("sd = 12", 'sd = "1,2"', "Write decimals with a point"),
        ("lower = 0", "lower = 500", "variables.delay: lower and upper cut off all"),
        ('"normal"', '"normall"', 'Did you mean "normal"?'),
        ('"Café"', '"C:\\Users\\fire"', "forward slashes"),
        ('"Café"', "\u201cCafé\u201d", "straight quotes"),
        ('"capacity"', '"capacty"', 'models.exit.solver: unknown solver "capacty". Did you mean'),
        ('= "delay"', '= "dely"', 'models.exit.premovement: unknown variable "dely". Did you mean'),
        ("distance = 10", "", 'models.exit: the key "distance" is missing'),
        ("distance = 10", "distance = -3", "models.exit.distance: is -3, but must be at least 0 m"),
        ("distance = 10", "distance = true", "models.exit.distance: must be a number or a string"),
        ("[1.3]", "[-1]", "scenarios.blocked.models.exit.door_widths[0]: is -1"),
        ("exit.door", "exot.door", 'scenarios.blocked: unknown model "exot"'),
        (
            'unit = "s"',
            'unit = "min"',
            'delay is in min, but s is needed here. Give it in that unit, or write "delay * 60"',
        ),
        ('unit = "s"', 'unit = "kW"', "delay is in kW, but s is needed"),
        ("people", "status", 'the store reserves the name "status"'),
        ("people", "walking_time", '"walking_time" has the name of an output'),
        ("exit.rset", "exit.reset", 'responses.rset: unknown output "exit.reset". Did you mean'),
        ("exit.rset", "peak(exit.rset)", "exit.rset is not a series"),
        ("exit.rset", "rset + 1", "refers to itself"),
        ("250 - rset", "250 - rste", 'Did you mean "rset"?'),
        (
            '"reliability"',
            '"reliability"\nscenario = "block"',
            "analyses.late: scenario: unknown scenario",
        ),
        ("250 - rset", "250 <= rset", 'limit_state: "250 <= rset" is a comparison'),
        ("distance = 10", f"distance = {10**400}", "models.exit.distance: must be a finite number"),
        ("[responses]", "[response]", 'unknown key "response". Did you mean "responses"?'),
        ("[variables]", "#" * 1_000_001, "larger than the limit of 1 MB"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_input_names_the_file_the_key_and_the_cause(study, old, new, message):
    with pytest.raises(InputError) as error:
        load(study(STUDY.replace(old, new)))
    assert message in str(error.value) and "study.toml" in str(error.value)


@pytest.mark.parametrize(
    ("unit", "formula", "fits"),
    [("min", "delay * 60", True), ("min", "delay * 1.1", False), ("min", "delay / 60", False),
     ("min", "1.5 * delay + 60", False), ("mins", "1.5 * delay * 60", True), ("Min.", "2 * delay", False), ("seconds", "delay + 5", True),
     ("min", "max(delay, 60)", False), ("m", "delay / 1.2", True)],
)  # fmt: skip
def test_a_unit_is_converted_by_the_user_or_refused(study, unit, formula, fits):
    changes = [f"variables.delay.unit={unit}", f"models.exit.premovement={formula}"]
    if fits:
        assert "delay" in load(study(STUDY), changes)[0].model("exit").inputs
    else:
        with pytest.raises(InputError, match=f"delay is in {unit}"):
            load(study(STUDY), changes)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_files_as_people_save_them_mean_the_same(study, encoding):
    expected = keys(study(STUDY))
    path = study(STUDY.replace("\n", "\r\n").encode(encoding))
    assert keys(path) == expected and load(path)[0].name == "Café"


def test_a_key_follows_what_decides_the_result_and_nothing_else(study):
    path = study(STUDY)
    same = [
        "seed=2",
        "variables.delay.mean=9",
        "models.exit.boundary_layer=0.15",
        "models.exit.distance=10.0",
    ]
    assert keys(path, *same) == keys(path) != keys(path, "models.exit.distance=11")


def test_warnings_for_an_unused_variable_and_an_impossible_tail(study):
    text = STUDY.replace('occupants = "people"', "occupants = 9").replace(
        "sd = 12, lower = 0", "sd = 20"
    )
    unused, tail = preflight.check_study(load(study(text))[0], profiles.choose(None))
    assert "variables.people: nothing uses it" in unused and "delay can be -30" in tail


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a\n{{ x.y }}", "line 2"),
        ("{{ x.__class__ }}", "unsafe"),
        ("{{ (-x) ** 0.5 }}", "not a real number"),
        ("{{ 9 ** 9999 }}", "too large"),
        ("{{ 'a' * 10 ** 10 }}", "larger than the limit"),
        ("{% for a in range(99999) %}{% for b in range(99999) %}{% endfor %}{% endfor %}", "steps"),
        ("\n\n{% if %}", "line 3"),
    ],
)
def test_a_template_is_sandboxed_and_bounded(text, message):
    with pytest.raises(InputError, match=message):
        templates.render(text, {"x": 2.0})


def test_a_template_keeps_its_line_ends():
    assert (
        templates.render("a\r\n{% set y = x -%}\r\n{{ y }}\nb\r\n", {"x": 1.5}) == "a\r\n1.5\nb\r\n"
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            'scheduler = "slurm"\nwaltime = "1:00:00"',
            'unknown key "waltime". Did you mean "walltime"',
        ),
        ('scheduler = "slurm"\nwalltime = 60', 'walltime: write a time above zero as "HH:MM:SS"'),
        ('scheduler = "slurm"\nqueue = "a\\nb"', "queue: 'a\\nb' must be one word"),
        ('scheduler = "slurm"\ndirectives = ["-J x"]', "directives[0]: jobs cannot be renamed"),
        ('scheduler = "slrum"', 'scheduler: unknown value "slrum". Did you mean "slurm"'),
        ('scheduler = "pbs"\nmodels.fire.node = 2', 'models.fire: unknown key "node"'),
    ],
)
def test_a_bad_profile_is_named(tmp_path, text, message):
    (tmp_path / "p.toml").write_text(text)
    with pytest.raises(InputError) as error:
        profiles.choose(tmp_path / "p.toml")
    assert f"p.toml: {message}" in str(error.value)


def test_a_missing_solver_is_refused_before_anything_is_made(study):
    path = study("""
        variables.x = { distribution = "uniform", lower = 0, upper = 1 }
        models.m = { solver = "command", command = ["no-such-solver", "{{ x }}"], output = "o.json" }
        analyses.a = { kind = "sampling", responses = ["m.g"], runs = 2 }
    """)
    text = cli("run", path, status=2).stderr
    assert "study.toml: models.m" in text and "no-such-solver" in text
    assert [file.name for file in path.parent.iterdir()] == ["study.toml"]


def test_the_schema_takes_every_example_and_refuses_a_wrong_key():
    validator = jsonschema.Draft202012Validator(json.loads(cli("schema").stdout))
    for text in [STUDY, *(path.read_text("utf-8") for path in EXAMPLES.glob("*/*.toml"))]:
        validator.validate(tomllib.loads(text))
    assert not validator.is_valid(tomllib.loads(STUDY.replace("distance", "length")))


def test_an_override_reaches_a_scenario_in_either_spelling(study):
    for key in ("scenarios.blocked.exit", "scenarios.blocked.models.exit"):
        loaded, _ = load(study(STUDY), [f"{key}.door_widths=[0.8]"])
        assert loaded.model("exit", "blocked").evaluate(X)["rset"].item() == pytest.approx(468)


def test_a_scenario_does_not_take_the_studys_own_runs_for_its_own(study):
    loaded, _ = load(study(STUDY), ["models.exit.import=runs.csv"])
    assert loaded.model("exit").imports and loaded.model("exit", "blocked").imports is None


def test_a_variable_that_a_template_would_misread_is_refused(study):
    path = study("""
        variables.max = { distribution = "uniform", lower = 0, upper = 1 }
        models.m = { solver = "command", command = ["echo", "{{ max }}"], output = "o.json" }
        analyses.a = { kind = "sampling", responses = ["m.g"], runs = 2 }
    """)
    with pytest.raises(InputError, match="word of the template language"):
        load(path)
