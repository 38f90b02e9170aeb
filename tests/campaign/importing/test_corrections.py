"""A wrong row of an import can be corrected or dropped."""

import os
import shutil
from pathlib import Path

import pytest

import campaign
from campaign import api
from campaign.monitor.progress import Lines

FAULT = Path(__file__).parents[2] / "data" / "faults" / "inputs" / "corrected-import-row-stays"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(FAULT, tmp_path / "runs")


def take(folder, rows, whole=False, trust=False):
    (folder / "t.csv").write_text("folder,growth\n" + rows.replace(" ", "\n"))
    study, table = folder / "study.toml", folder / "t.csv"
    api.import_runs(study, "fire", table, None, None, (), Lines(), trust, whole)
    return stored(folder)


def stored(folder):
    runs = campaign.open(folder / "study.campaign").runs("fire")
    return dict(zip(runs["growth"].values.tolist(), runs["aset"].values.tolist(), strict=True))


def test_a_corrected_table_gives_what_it_would_have_given_alone(folder, capsys):
    def pf(place, *tables):
        for table in tables:
            api.import_runs(folder / "study.toml", "fire", folder / table, place, None, (), Lines())
        done = campaign.run(folder / "study.toml", place, new_runs=False)
        return done.results["analyses"]["escape"]["pf"]

    assert pf(None, "typo.csv", "corrected.csv") == pf(folder / "alone", "corrected.csv")
    assert "c was imported before at other inputs (growth = 140)" in capsys.readouterr().out
    assert 140 not in stored(folder)


def test_rows_can_be_swapped_and_dropped(folder, capsys):
    first = take(folder, "a,1 b,2 c,3")
    assert take(folder, "a,2 b,1 c,3") == {1: first[2], 2: first[1], 3: first[3]}
    assert len(take(folder, "a,2")) == 3 and "--replace" in capsys.readouterr().out
    shutil.rmtree(folder / "b")
    assert take(folder, "a,2 b,1", whole=True) == {1: first[2], 2: first[1]}
    assert take(folder, "c,2")[2] == first[1] and "c is not the run" in capsys.readouterr().out
    assert take(folder, "c,2", whole=True) == {2: first[3]}


def test_a_folder_that_is_used_again_for_another_run_replaces_nothing(folder):
    take(folder, "a,1")
    (folder / "a" / "out.json").write_text('{"aset": 5}')
    assert sorted(take(folder, "a,2")) == [1, 2]


def test_a_dropped_run_does_not_come_back_from_an_earlier_definition(folder):
    study = folder / "study.toml"
    take(folder, "a,1 b,2")
    original = study.read_text()
    study.write_text(original.replace("output =", "time_step = 2\noutput ="))
    assert sorted(take(folder, "a,1", whole=True)) == [1]
    study.write_text(original)
    campaign.run(study, new_runs=False)
    assert sorted(stored(folder)) == [1]


def test_the_studys_own_table_is_followed(folder):
    study, table = folder / "study.toml", folder / "typo.csv"
    study.write_text(study.read_text().replace("output =", 'import = "typo.csv"\noutput ='))
    done = campaign.run(study, new_runs=False)
    table.write_text("\n".join(table.read_text().splitlines()[:-1]))
    assert "typo.csv has changed" in done.results["warnings"][0]
    campaign.run(study, new_runs=False)
    assert len(stored(folder)) == 2


def test_a_copied_folder_whose_deck_was_edited_but_never_run_is_refused(folder, capsys):
    study = folder / "study.toml"
    study.write_text(study.read_text().replace("output =", 'templates = ["in.txt"]\noutput ='))
    (folder / "in.txt").write_text("growth {{ growth }}\n")
    for name, growth, deck_time in (("a", 1, 10), ("b", 2, 30), ("c", 3, 15)):
        (folder / name / "in.txt").write_text(f"growth {growth}\n")
        (folder / name / "out.json").write_text('{"aset": 5}')
        os.utime(folder / name / "in.txt", (deck_time, deck_time))
        os.utime(folder / name / "out.json", (20, 20))
    assert sorted(take(folder, "b,2 a,1 c,3")) == [1, 3]
    assert "identical to that of line 3 (a) and older than in.txt" in capsys.readouterr().out
    assert 2 in take(folder, "b,2 a,1", trust=True)
