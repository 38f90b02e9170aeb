import csv
import os
import shutil
import subprocess

import numpy as np
import pytest
from fds_models import DATA

import campaign
from campaign import api
from campaign.analyses.catalogue import load
from campaign.importing.deck_comparison import difference
from campaign.importing.table import Unusable, read_table
from campaign.monitor import progress
from workers.inputs.errors import InputError
from workers.solver import Run
from workers.solvers.fds.deck import Deck

HEADER = "folder,time_to_1mw,soot_yield\n"


@pytest.fixture
def design(tmp_path):
    folder = shutil.copytree(DATA / "design", tmp_path / "design")
    edit(folder / "study.toml", 'executable = "fds"', 'executable = "no-such-fds"')
    return folder


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def rows(folder, table, encoding="utf-8", **options):
    (folder / "table.csv").write_bytes(table.encode(encoding))
    model = load(folder / "study.toml")[0].model("fire")
    return list(read_table(model, folder / "table.csv", **options))


def test_the_recorded_design_gives_its_times_and_its_probability(design, capsys):
    volume = "volumes.east_exit = { box = [17.2, 19.6, 4, 6, 1.6, 2] }\nseries."
    edit(design / "study.toml", "series.", volume)
    study = design / "study.toml"
    for _ in range(2):
        api.import_runs(study, "fire", design / "design.csv", None, None, (), progress.Lines())
    assert "0 imported, 13 already stored" in "".join(capsys.readouterr())
    done = campaign.run(study, new_runs=False)
    runs = done.runs("fire")
    with (design / "design.csv").open() as file:
        listed = [float(row["od_0.1_time_s"]) for row in csv.DictReader(file)]
    np.testing.assert_allclose(load(study)[0].response("aset").of(runs).low, listed, atol=0.2)
    assert set(runs["origin"].values) == {"imported"}
    assert done.results["analyses"]["visibility"]["pf"] == pytest.approx(0.52, abs=0.04)


def test_a_table_of_no_use_makes_no_campaign(design):
    (design / "t.csv").write_text(HEADER + "ccd_1,301,0.06\n")
    with pytest.raises(InputError, match=r"none of its rows can be used\n  line 2 \(ccd_1\)"):
        api.import_runs(design / "study.toml", "fire", design / "t.csv", None, None, (), None)
    assert not (design / "study.campaign").exists()


def test_a_row_of_units(design):
    [(x, _)] = rows(design, "folder,time_to_1mw,soot_yield\n-,min,g/kg\nccd_2,2.5,50\n")
    assert x == pytest.approx({"time_to_1mw": 150, "soot_yield": 0.05})


def test_a_table_as_excel_saves_it(design):
    table = "March;;;\r\n\r\nNote;Folder;time_to_1mw [min];soot_yield\r\nok;.\\ccd_2\\;2,5;0,05\r\n"
    [(x, run)] = rows(design, table, "utf-16")
    assert x == {"time_to_1mw": 150, "soot_yield": 0.05}
    assert run["time"][-1] == pytest.approx(132, abs=0.1)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (
            "ccd_2,300,0.051",
            "SOOT_YIELD=0.05 in &REAC on line 7, but this row gives SOOT_YIELD=0.051",
        ),
        ("ccd_2,160,0.05", "TAU_Q=-237.171 in &SURF 'FIRE'"),
        ("ccd_2,300,0.05", "line 2 has the same inputs"),
        ("./ccd_1/,150,0.05", "line 2 has the same folder"),
        ("ccd_99,150,0.05", "there is no folder"),
        (",150,0.05", "folder is empty"),
        ("ccd_2,n/a,0.05", 'time_to_1mw is "n/a", not a number'),
        ("ccd_2,150", "soot_yield is empty"),
    ],
)
def test_a_bad_row_costs_only_itself(design, row, cause):
    first, bad, last = rows(design, f"{HEADER}ccd_1,300,0.05\n{row}\nccd_3,450,0.05\n")
    assert (first[0]["time_to_1mw"], last[0]["time_to_1mw"]) == (300, 450)
    assert bad.line == 3
    assert cause in bad.cause


@pytest.mark.parametrize(
    ("last_words", "cause"),
    [
        ("", "has not finished"),
        ("STOP: FDS stopped by user", "has not finished"),
        ("ERROR: Numerical Instability - FDS stopped", "Numerical Instability"),
    ],
)
def test_a_run_that_did_not_finish_is_refused(design, last_words, cause):
    (design / "ccd_1/stderr.txt").write_text(last_words)
    assert cause in rows(design, HEADER + "ccd_1,300,0.05", trust=True)[0].cause


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("CO_YIELD=0.1", "CO_YIELD=0.16", "CO_YIELD=0.16"),
        ("IJK=50,25,10", "IJK=100,50,20", "IJK=100,50,20"),
        ("&VENT ID='exit_east'", "VENT ID='exit_east'", "lacks the study's &VENT 'exit_east'"),
        ("&TAIL", "&OBST XB=1,2,1,2,0,4 /\n&TAIL", "which the study has not"),
        ("&TAIL", "&PROP ID='p', PART_ID='w' /\n&DEVC PROP_ID='p' /\n&TAIL", "&DEVC on line"),
        ("XB=8.8,11.2,4.0,6.0,1.6,2.0", "XB=8.8,11.2,4.0,6.0,2.0,2.4", "&DEVC 'OD_centre'"),
    ],
)
def test_another_building_is_taken_only_on_trust(design, old, new, cause):
    edit(design / "ccd_1/room.fds", old, new)
    assert cause in rows(design, HEADER + "ccd_1,300,0.05")[0].cause
    [(_, run)] = rows(design, HEADER + "ccd_1,300,0.05", trust=True)
    assert cause in run.warnings[-1]


def test_looks_order_and_outputs_make_no_difference():
    ours = "&OBST ID='a', XB=0,1,0,1,0,1 /\n&REAC FUEL='X', SOOT_YIELD=0.028787 /\n"
    theirs = '&REAC soot_yield=2.88E-2 FUEL="X"/\n&OBST XB=0.,1.,0,1,0,1 RGB=1,2,3 /\n&SLCF PBZ=2 /'
    assert not difference(Deck(ours), Deck(theirs + "\n&MISC RESTART=T /"))
    assert "has 3 where this row gives 2.5" in difference(Deck("a 1 2.5"), Deck("a 1.0 3"))


def test_a_deck_may_have_another_name_or_be_missing(design):
    (design / "ccd_1/room.fds").rename(design / "ccd_1/Case 1.fds")
    (design / "ccd_2/room.fds").unlink()
    wrong, (_, run) = rows(design, HEADER + "ccd_1,200,0.05\nccd_2,150,0.05")
    assert "Case 1.fds has TAU_Q" in wrong.cause
    assert "not verified" in run.warnings[-1]


def test_a_variable_that_the_model_does_not_take_must_be_shown_harmless(design):
    (design / "ccd_2/room.fds").unlink()
    table = "folder,time_to_1mw,soot_yield,occupants\nccd_1,300,0.05,1\nccd_2,150,0.05,2"
    verified, unverified = rows(design, table, variables=["occupants"])
    assert not isinstance(verified, Unusable)
    assert "occupants varies in the table" in unverified.cause


def test_a_deck_that_was_edited_after_its_run_is_warned_of(design):
    deck, table = design / "ccd_2/room.fds", HEADER + "ccd_2,150,0.05"
    ended = max(path.stat().st_mtime for path in deck.parent.iterdir())
    for delay, count in ((0.5, 0), (5, 1)):
        os.utime(deck, (ended + delay, ended + delay))
        assert (
            sum("changed after the run" in w for w in rows(design, table)[0][1].warnings) == count
        )


def test_a_run_set_to_end_sooner_has_ended_early(design):
    edit(design / "ccd_2/room.fds", "T_END=400.0", "T_END=132")
    edit(design / "ccd_2/stderr.txt", "was stopped by KILL control function and ", "")
    assert rows(design, HEADER + "ccd_2,150,0.05")[0][1]["ended_early"] == 1


def test_a_run_without_what_the_study_reads_is_refused(design):
    edit(design / "study.toml", "series.", "volumes.v = { box = [1, 2, 1, 2, 1, 2] }\nseries.")
    [row] = rows(design, HEADER + "ccd_1,300,0.05", needed=["smoke", "v.fed"])
    assert "it gives no v.fed" in row.cause


@pytest.mark.parametrize(
    ("table", "error"),
    [
        ("folder,time_to_1mw,soot_yeild\na,1,2", 'column "soot_yield". Did you mean'),
        ("folder,time_to_1mw (kW),soot_yield\na,1,2", "cannot be converted to s"),
    ],
)
def test_a_fault_of_the_whole_table(design, table, error):
    with pytest.raises(InputError, match=f"table.csv: .*{error}"):
        rows(design, table)


CFAST = """
[variables]
growth = { distribution = "uniform", lower = 100, upper = 300 }
[models.fire]
solver = "cfast"
duration = 30
volumes.head = { z = [1.6, 2.0] }
room = { width = 5, depth = 4, height = 3, doors = [{ wall = "west", width = 1 }] }
fire = { time_to_1mw = "growth", peak_hrr = 500, soot_yield = 0.1, co_yield = 0.04 }
[responses]
smoke = "peak(fire.head.optical_density)"
[analyses.spread]
kind = "sampling"
responses = ["smoke"]
runs = 4
"""


@pytest.mark.cfast
def test_cfast_folders(study, tmp_path):
    solver, run = load(study(CFAST))[0].model("fire").solver, Run({"growth": 150}, tmp_path / "a")
    run.folder.mkdir()
    solver.write(run)
    subprocess.run(solver.command(run), cwd=run.folder, check=True, capture_output=True)
    wrong, (_, right) = rows(tmp_path, "folder,growth\na,200\na,150")
    assert "but this row gives" in wrong.cause
    assert right["optical_density"].equals(solver.read(run)["optical_density"])
