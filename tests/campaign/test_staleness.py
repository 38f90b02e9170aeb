"""Nothing stale passes as current."""

import shutil
from pathlib import Path

import pytest

import campaign
from campaign.driver.resuming import resumed
from campaign.monitor.progress import Lines
from campaign.monitor.status import describe

FAULT = Path(__file__).parents[1] / "data" / "faults" / "inputs" / "stale-result-shown-as-current"
CHANGED = "study.toml has changed since"


@pytest.fixture
def done(tmp_path):
    return campaign.run(shutil.copytree(FAULT, tmp_path / "hall") / "study.toml", new_runs=False)


def delay(folder):
    (folder / "study.toml").write_text((folder / "study.toml").read_text().replace("90", "240"))


def test_an_edit_is_named_until_it_is_taken_in_and_then_the_old_report_goes(done, capsys):
    folder = done.directory.parent
    exported, notes = done.export(), done.directory / "export" / "my notes.csv"
    notes.touch()
    assert not done.results["warnings"]
    delay(folder)
    for text in (done.summary(), describe(done.status), done.report().read_text()):
        assert CHANGED in text
    with resumed(done.directory, None, None, Lines()):
        assert CHANGED in capsys.readouterr().out
    again = campaign.run(folder / "study.toml", new_runs=False)
    assert again.results["analyses"]["escape"]["pf"] > 0.99 and not again.results["warnings"]
    assert not any(path.exists() for path in (*exported, again.directory / "report.html"))
    assert notes.exists()


def test_a_report_stays_while_its_results_do_and_a_set_is_named(done):
    study, report = done.directory.with_name("study.toml"), done.directory / "report.html"
    campaign.run(study)
    report.touch()
    campaign.run(study)
    assert report.exists()
    changed = campaign.run(study, changes={"variables.rset.mean": 120}, new_runs=False)
    assert changed.results["overrides"] == ["variables.rset.mean=120"] and not report.exists()
    for text in (changed.summary(), describe(changed.status)):
        assert "With --set variables.rset.mean=120" in text


def test_a_campaign_is_compared_only_with_the_study_that_it_belongs_to(done, tmp_path):
    def warnings(folder):
        return campaign.open(folder / "study.campaign").results["warnings"]

    hall = done.directory.parent
    both, alone = shutil.copytree(hall, tmp_path / "copy"), tmp_path / "archive"
    shutil.copytree(done.directory, alone / "study.campaign")
    delay(hall)
    assert warnings(hall) and not warnings(both) and not warnings(alone)
    (alone / "study.toml").write_text('name = "Another building"\n[variables]\n')
    (both / "study.toml").write_bytes((both / "study.toml").read_bytes().replace(b"\n", b"\r\n"))
    assert not warnings(alone) and not warnings(both)
    delay(both)
    assert CHANGED in warnings(both)[0]
    (hall / "study.toml").unlink()
    assert not warnings(hall)
