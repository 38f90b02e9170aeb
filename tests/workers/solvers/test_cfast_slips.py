"""What CFAST would skip in silence is refused, or warned of."""

import os
import random
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from fire_models import DECK, MEANS, crossing, execute, templated
from one_run import make

from campaign.analyses.catalogue import load, reload
from campaign.driver import plan, profiles
from campaign.importing.table import read_table
from storage.runs import Status
from workers.inputs.errors import InputError, SolverError, WillRepeat
from workers.solver import Run
from workers.solvers.cfast import program

DATA = Path(__file__).parents[2] / "data"
FAULTS = DATA / "faults" / "cfast"
OFFICES = (DATA / "cfast-offices.in").read_text()
WORD = re.compile(r"'[^']*'|[\w.-]+")


def solver(deck=OFFICES, **settings):
    return templated(deck, **{"volumes": {}, "keep": "all"} | settings)


def edited(old, new):
    assert old in OFFICES
    return OFFICES.replace(old, new, 1)


def slips(deck):
    """Each word in another case, misspelt, or, if it is a value, lost."""
    for match in WORD.finditer(deck):
        word, (start, end) = match[0], match.span()
        core, others = word.strip("'."), set()
        if re.search("[A-Za-z]", core):
            spellings = (core.lower(), core.upper(), core.title(), core[:-1], f"{core}S", core[1:])
            others = {word.replace(core, other) for other in spellings}
        if deck[start - 1] != "&" and not deck[end:].startswith(" ="):
            others.add("")
            if deck[end] == ",":
                yield f"{word} and its comma lost at {start}", deck[:start] + deck[end + 1 :]
        for other in sorted(others - {word}):
            yield f"{word} -> {other} at {start}", deck[:start] + other + deck[end:]


def spreadsheets(deck, folder):
    folder.mkdir()
    solver(deck).read(execute(solver(deck), folder, {}))
    return {path.name: path.read_text().splitlines()[4:] for path in folder.glob("*.csv")}


@pytest.mark.cfast
@pytest.mark.slow
def test_a_slip_of_one_word_is_refused_or_warned_of_or_changes_nothing(tmp_path):
    """Set SLIPS to try more than a sample."""
    assert solver().vet({}) == []
    right, every = spreadsheets(OFFICES, tmp_path / "right"), list(slips(OFFICES))
    assert len(right) == 5 and len(every) > 1500
    count = min(int(os.environ.get("SLIPS", 80)), len(every))
    silent, same = [], 0
    for index, (slip, deck) in enumerate(random.Random(1).sample(every, count)):
        try:
            if not solver(deck).vet({}):
                found = spreadsheets(deck, tmp_path / str(index))
                silent += [slip] * (found != right)
                same += found == right
        except (InputError, SolverError):
            continue
    print(f"{count} slips: {same} changed nothing, {len(silent)} were silent")
    assert not silent and same


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("'RIGHT'", "'BACK'", 'line 14 .* unknown FACE "BACK"'),
        ("'HORIZONTAL'", "'Horizontal'", 'Did you mean "HORIZONTAL"'),
        ("&CONN TYPE = 'WALL'", "&CONN TYPE = 'WALLS'", 'unknown TYPE "WALLS"'),
        ("ORIENTATION = 'Fire'", "ORIENTATION = 'Sofa'", "unknown SURFACE_ORIENTATION"),
        ("FIRE_ID = 'Bin'", "FIRE_ID = 'bin'", 'unknown FIRE_ID "bin"'),
        ("DEVC_ID = 'Pane' PRE", "DEVC_ID = 'Heat' PRE", 'unknown DEVC_ID "Heat"'),
        ("'SOOT_YIELD'", "'soot_yield'", 'unknown label "soot_yield"'),
        ("'HEIGHT'", "'AREA'", "the label AREA twice"),
        ("0.05, 0.06, 0.01", "0.05, 0,06, 0.01", "8 values of DATA for the 7 LABELS"),
        ("'HRR' /", "'HRR' DATA = 0, 0 /", "both LABELS and DATA"),
        ("F = 0.2, 0.2, 1", "F = 0.2, 1", "3 values of T, but 2 of F"),
        ("T = 0, 10, 12", "T = 0, 12, 10", "T that do not rise"),
        ("CRITERION = 'TEMPERATURE'", "", "has DEVC_ID, which CFAST ignores unless CRITERION"),
        ("IGNITION_CRITERION = 'FLUX'", "", "ignores unless IGNITION_CRITERION"),
        ("SETPOINT = 30", "", "has no SETPOINT"),
        ("DEPTH = 2 ", "", "&COMP has no DEPTH"),
        ("TOP = 2 ", "", "has no HEIGHT or TOP"),
        ("THICKNESS = 0.025", "", 'its material "Board" has no THICKNESS'),
        ("WIDTH = 1\n", "WIDTH = 1/2\n", "ends at its first /"),
        ("&TAIL", "&TIME SIMULATION = 900 /\n&TAIL", "reads only that of line 2"),
        ("&TAIL", "&RAMP ID = 'Door' T = 0, 1 F = 0, 1 /\n&TAIL", "&RAMP has no effect"),
        ("&TAIL", "&DIAG RADIATION_SUB_MODEL = 'off' /\n&TAIL", 'Did you mean "OFF"'),
        ("&TAIL", "&CHEM ID = 'Bin' CARBON = 1 /\n&TAIL", "has the ID of line 35"),
        ("&CONN", " " * 72 + "&CONN", "after column 72"),
        ("&HEAD", "Offices, option B\n&HEAD", "line 1 .* no text above the first record"),
        ("= 20000", "= 25", "25 kJ/kg cannot be meant"),
        ("= 20000", "= 25000000", "25,000,000 kJ/kg cannot be meant"),
        ("WIDTH = 0.9", "WIDTH = 1200", "1,200 m cannot be meant"),
    ],
)
def test_what_is_refused(old, new, words):
    with pytest.raises(InputError, match=words):
        solver(edited(old, new)).vet({})


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("&VENT TYPE = 'CEILING'", "VENT TYPE = 'CEILING'", "line 17 .* is in no record"),
        ("AREA = 0.2 SHAPE", "AREA = 0.2 WIDTH = 2 SHAPE", "has WIDTH, which CFAST ignores"),
        ("TOP = 2", "TOP = 2 WIDTH = 2", "has WIDTH twice"),
        ("SOOT_YIELD = 0.02", "", "makes no smoke"),
        ("NITROGEN = 0.2", "NITROGEN = 0.2 SOOT_YIELD = 0.1", "ignores for its table's column"),
        ("SPECIFIC_HEAT = 1 ", "SPECIFIC_HEAT = 1000 ", r"Is it in J/\(kg K\)"),
        ("= 0.00007", "= 5", "Is it in mm/min"),
        ("SETPOINT = 57", "SETPOINT = 330", "Is it in K"),
        ("40, 600", "40, 600000", "Is it in MW or W"),
        ("ORIGIN = 0, 4, 0", "ORIGIN = 0, 4, 3", 'reaches above or below "Hall"'),
    ],
)
def test_what_is_warned_of(old, new, words):
    [warning] = solver(edited(old, new)).vet({})
    assert re.search(words, warning)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("&CONN", "! &CONN"),
        ("F = 0.25 /", "F = 0.25 / a quarter of the wall ! as drawn, w = 3"),
        ("LOCATION = 3, 2 /", "LOCATION(1) = 3, LOCATION(2) = 2, FYI = 'x = 1,,2 / 3' /"),
        ("AREAS = 0.2, 0.2", "areas = 2*0.2,"),
        ("&CONN", "Heat passes between the rooms:\n&CONN"),
        ("\n", "\r\n"),
    ],
)
def test_no_false_alarm(old, new):
    assert solver(OFFICES.replace(old, new)).vet({}) == templated().vet(MEANS) == []


@pytest.mark.parametrize(
    ("fault", "deck", "words"),
    [
        ("cdata-records-ignored", "flat.in", "line 16 .*&MRND is CData's .* a variable"),
        ("table-row-dropped", "flat.in", "line 14 .*&TABL belongs to no table with LABELS"),
        ("unknown-type-drops-last-record", "flat.in", 'line 8 .*TYPE "Wall". Did you mean "WALL"'),
        ("unknown-type-drops-last-record", "detectors.in", 'line 15 .*unknown TYPE "HEAT"'),
    ],
)
def test_a_study_is_refused_but_its_stored_campaign_goes_on(fault, deck, words, tmp_path):
    path, chosen = FAULTS / fault / "study.toml", [f"models.fire.template={deck}"]
    with pytest.raises(InputError, match=f"study.toml: models.fire: {deck}: {words}"):
        plan.describe(path, chosen, profiles.choose(None), None)
    stored = reload(replace(load(path, chosen)[1], rules=1))
    assert re.search(f"would now be refused.*{words}", stored.objections[0])


@pytest.mark.cfast
def test_a_slip_in_a_branch_fails_the_runs_that_take_it_unless_the_campaign_is_old(study, tmp_path):
    deck = edited("'RIGHT'", "{{ \"'RIGHT'\" if width < 1.5 else \"'Left'\" }}")
    path = study(STUDY, {"offices.in": deck})
    (new, copy), far = load(path), Run({"width": 1.9}, tmp_path)
    assert new.model("fire").solver.vet({"width": 1.0}) == []
    with pytest.raises(InputError, match='unknown FACE "Left"'):
        new.model("fire").solver.write(far)
    reload(replace(copy, rules=1)).model("fire").solver.write(far)
    assert "'Left'" in (tmp_path / "room.in").read_text()


STUDY = """
[variables]
width = { distribution = "uniform", lower = 0, upper = 2 }
[models.fire]
solver = "cfast"
template = "offices.in"
[analyses.low]
kind = "sampling"
responses = ["time_below(fire.layer_height, 2)"]
runs = 2
"""


def test_a_shaft_has_no_layer_height(study):
    path = study(STUDY, {"offices.in": edited("WIDTH = 5", "WIDTH = {{ 5 + width }} SHAFT = T")})
    with pytest.raises(InputError, match=r'reads fire\.layer_height, but "Room" is a SHAFT'):
        plan.describe(path, (), profiles.choose(None), None)


def test_a_box_needs_compartments_that_do_not_overlap():
    box, unplaced = {"box": [6, 8, 0, 2, 1, 2]}, edited("ORIGIN = 0, 4, 0", "")
    with pytest.raises(InputError, match=r'volumes\.a: "Hall" and "Room" overlap'):
        solver(unplaced, volumes={"a": box}).vet({})
    assert solver(unplaced, volumes={"a": box | {"compartment": "Hall"}}).vet({}) == []
    assert solver(volumes={"a": {"box": [0, 5, 0, 6, 0, 4]}}).vet({}) == []


@pytest.mark.cfast
def test_a_dead_compartment_fails_the_run_whichever_it_is(tmp_path):
    run = execute(solver(), tmp_path, {})
    path = tmp_path / "room_compartments.csv"
    rows = [line.split(",") for line in path.read_text().splitlines()]
    for row in rows[4:]:
        row[rows[0].index("ULO2_2")] = "0"
    path.write_text("".join(",".join(row) + "\n" for row in rows))
    with pytest.raises(WillRepeat, match='no oxygen in "Hall"'):
        solver().read(run)
    assert solver().salvage(run) is None


@pytest.mark.cfast
def test_messages_name_the_true_cause():
    with pytest.raises(InputError, match="sill") as caught:
        solver(edited("TOP = 2 ", "TOP = 3 ")).check({})
    assert "OUTP" not in str(caught.value)
    testing = DECK.replace("&TAIL", "&DIAG GAS_TEMPERATURE = 300 /\n&TAIL")
    with pytest.raises(InputError, match="Take out &DIAG"):
        templated(testing).check(MEANS)


@pytest.mark.cfast
def test_the_rows_before_a_breakdown_are_salvaged(tmp_path):
    run = execute(solver(), tmp_path, {})
    whole, path = solver().read(run), tmp_path / "room_compartments.csv"
    path.write_text(re.sub(r"(\n 0\.320+E\+02,)[^,]+", r"\1NaN", path.read_text()))
    with pytest.raises(WillRepeat, match="NaN for ULT_1 at 32 s"):
        solver().read(run)
    (tmp_path / "room.log").write_text("")
    rows = solver().salvage(run)
    assert rows["hrr"].equals(whole["hrr"].sel(time=slice(28)))
    assert whole["detector_time"] < 28 and np.isnan(rows["detector_time"])


@pytest.mark.cfast
@pytest.mark.slow
def test_a_run_that_stalls_counts_if_its_rows_decide(tmp_path, monkeypatch):
    folder = shutil.copytree(FAULTS / "stalled-run-discarded", tmp_path / "flat")
    (folder / "stalls.sh").chmod(0o755)
    monkeypatch.setenv("CFAST", program.find(None))
    path, x = folder / "study.toml", {"peak": 600.0, "soot": 0.05}
    stalled = make(path, "models.fire.timeout=4", **x)
    [outcome], data = stalled.outcomes, stalled.data
    assert (outcome.status, outcome.attempts) == (Status.DONE, 1) and "240 s" in outcome.message
    whole = load(path, [f"models.fire.executable={program.find(None)}"])[0].model("fire").solver
    (tmp_path / "whole").mkdir()
    expected = whole.read(execute(whole, tmp_path / "whole", x))["visibility"]
    assert data["ended_early"].values == [1] and crossing(expected, 10) < 200
    np.testing.assert_array_equal(data["visibility"].values[0], expected.sel(time=slice(240)))


@pytest.mark.cfast
def test_the_output_of_another_deck_is_not_imported(study, tmp_path):
    deck = edited("15, 300", "15, {{ 300 * width }}")
    model = load(study(STUDY, {"offices.in": deck}))[0].model("fire")
    (folder := tmp_path / "a").mkdir()
    run = execute(model.solver, folder, {"width": 1.0})
    assert model.solver.mismatch(run) == ""
    model.solver.write(Run({"width": 1.5}, folder))
    (tmp_path / "runs.csv").write_text("folder,width\na,1.5\n")
    [row] = read_table(model, tmp_path / "runs.csv")
    assert re.search(r'another deck: at \d+ s "Fire" has', row.cause)
    (folder / "room.in").write_text(edited("DEPTH = 2 HEIGHT = 2.7", "DEPTH = 2 HEIGHT = 3"))
    assert '"Hall" is 2.7 m high in its output, and 3 m' in model.solver.mismatch(run)
