"""Ordinary slips, which once gave a wrong number with status 0."""

import json
import re
import shutil
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from in_memory import Bench
from scipy.stats import norm

import campaign
from campaign.analyses.catalogue import load
from campaign.cli import EXAMPLES
from campaign.driver import plan, preflight, profiles
from campaign.driver.resuming import resumed
from campaign.monitor.progress import Progress
from campaign.study import vetting
from storage.directory import Directory
from storage.files import StoreError
from workers.inputs.errors import InputError

FAULTS = Path(__file__).parents[2] / "data" / "faults" / "inputs"
DOORS = FAULTS / "egress-values-in-other-units" / "study.toml"
DRILLS = FAULTS / "empirical-heading-unit" / "study.toml"
MARGIN = FAULTS / "limit-state-ratio-or-reversed" / "study.toml"


def warnings(path, *overrides):
    return preflight.check_study(load(path, overrides)[0], profiles.choose(None))


def pf(path, *overrides):
    [result] = Bench().run(path, overrides).values()
    return result["pf"]


def test_a_decimal_comma_in_a_deck():
    with pytest.raises(
        InputError, match=r"room.in: line 10: .* decimals with a point, not a comma"
    ):
        load(FAULTS / "decimal-comma-in-template" / "study.toml")


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("door_widths=[1200, 1200]", "door_widths[0]: a door's width of 1,200 m cannot be meant"),
        ("specific_flow=80", "specific_flow: a specific flow of 80"),
        ("walking_speed=72", "Is it in m/min"),
        ('walking_speed="aset / 2.5"', "walking_speed: a walking speed of 72"),
        ('distance="2 min"', 'distance: "2 min": min cannot be converted to m'),
        ('premovement="aset + 2 min"', "Here a number cannot have a unit"),
        ('distance="max(aset / 9, 1,5)"', "decimals with a point"),
    ],
)
def test_egress_values_that_cannot_be_meant(setting, message):
    with pytest.raises(InputError, match=re.escape(message)):
        warnings(DOORS, "models.evacuation.door_widths=[1.2]", f"models.evacuation.{setting}")


@pytest.mark.parametrize("setting", ["door_widths=[120]", "walking_speed=4.3", "specific_flow=3.5"])
def test_unlikely_egress_values(setting):
    [found] = warnings(DOORS, "models.evacuation.door_widths=[1.2]", f"models.evacuation.{setting}")
    assert "is unlikely" in found and setting.partition("=")[0] in found


def test_a_described_fire_in_other_units():
    study, _ = load(EXAMPLES / "roof-vent" / "study.toml", ["models.fire.fire.peak_hrr=5"])
    [found] = vetting.vet_model(study, study.model("fire"))
    assert "fire.peak_hrr: a peak heat release rate of 5 kW is unlikely" in found


def test_amounts_give_the_keys_and_the_distribution_that_numbers_do():
    def loaded(*values):
        keys = ("models.fire.fire.peak_hrr", "models.fire.room.width", "models.fire.time_step")
        keys += ("models.fire.room.temperature", "variables.premovement.mean")
        changes = [f"{key}={value}" for key, value in zip(keys, values, strict=True)]
        study, _ = load(EXAMPLES / "roof-vent" / "study.toml", changes)
        return study.model("fire").digest, study.variables

    assert loaded("5 MW", "20100 mm", "0.1 min", "68 F", "2 min") == loaded(5000, 20.1, 6, 20, 120)


def test_responses_in_different_units():
    folder = FAULTS / "responses-in-different-units"
    for name in ("study.toml", "variables.toml"):
        with pytest.raises(InputError, match=r'rset is in min, but aset is in s.*"rset \* 60"'):
            load(folder / name)
    by_hand = pf(folder / "study.toml", "analyses.margin.limit_state=aset - 60 * rset")
    assert by_hand == pytest.approx(norm.cdf(12 / (30**2 + 12**2) ** 0.5), rel=0.02)


def test_a_unit_that_only_a_run_tells_is_checked_too(study):
    text = """
        variables.limit = { distribution = "uniform", lower = 1, upper = 2, unit = "MW" }
        analyses.a = { kind = "sampling", responses = ["limit - peak(m.hrr)"], runs = 2 }
        models.m = { solver = "command", command = ["cat", "o.csv"], files = ["o.csv"], output = "stdout.txt" }
    """
    with pytest.raises(InputError, match=r"limit is in MW, but peak\(m.hrr\) is in kW"):
        campaign.run(study(text, {"o.csv": "time,hrr [kW]\n0,0\n1,900\n"}), workers=1)


@pytest.mark.parametrize(
    ("text", "remedy"),
    [("aset / rset", "aset / rset - 1"), ("rset / aset", "1 - rset / aset"),
     ("aset / (rset - 10)", "aset / (rset - 10) - 1"), ("100 * (aset / rset)", "aset / rset - 1"),
     ("min(aset / rset, aset - 100)", "aset / rset - 1"), ("aset / 240", "aset / 240 - 1")],
)  # fmt: skip
def test_a_ratio_is_no_limit_state(text, remedy):
    with pytest.raises(InputError, match=re.escape(f'Write "{remedy}"')):
        load(MARGIN, [f"analyses.escape.limit_state={text}"])


@pytest.mark.parametrize(
    "text", ["rset - aset", "rset / aset - 1", "-(aset - rset)", "aset + rset", "log(rset / aset)"]
)
def test_a_reversed_margin_is_warned_of(text):
    [found] = warnings(MARGIN, f"analyses.escape.limit_state={text}")
    assert "reversed" in found


@pytest.mark.parametrize(
    "text",
    ["aset / rset - 1", "1 - rset / aset", "(aset - rset) / rset", "log(aset / rset)",
     "-1 * (rset - aset)", "(aset - 1.5 * rset) / 60", "min(aset - rset, 300 - rset)"],
)  # fmt: skip
def test_a_margin_in_any_form_is_not(text):
    assert warnings(MARGIN, f"analyses.escape.limit_state={text}") == []


def test_one_side_alone_is_no_margin():
    assert "subtracts nothing" in warnings(MARGIN, "analyses.escape.limit_state=aset")[-1]


def test_a_reversed_margin_is_seen_whatever_its_responses_are_called():
    names = ["responses.a=time_above(fire.head.fed, 0.3)", "responses.b=peak(fire.head.fed)"]
    for text in ("200 - a", "b - 0.3"):
        changes = [*names, f"analyses.vent-shut.limit_state={text}"]
        assert "reversed" in load(EXAMPLES / "roof-vent" / "study.toml", changes)[0].warnings[0]


def test_yes_or_no_as_a_continuous_variable():
    found = warnings(FAULTS / "yes-no-as-empirical" / "study.toml")
    assert "few whole numbers" in found[0] and '"door_open == 1" never changes' in found[1]


@pytest.mark.parametrize("name", ["drills.csv", "drills-unit-row.csv", "drills-seconds.csv"])
def test_drills_in_minutes(name):
    """Each drill's sixth is spread over the stretch nearest to it. All else takes 10 + 42.7 s."""
    edges = np.array([60, 75, 105, 135, 165, 210, 240]) + 10 + 100 / (1.3 * 1.8)
    exact = np.mean([norm.cdf(np.linspace(a, b, 500), 200, 20) for a, b in pairwise(edges)])
    assert pf(DRILLS, f"variables.premovement.file={name}") == pytest.approx(exact, rel=0.02)


def test_drills_that_are_converted_by_hand():
    by_hand = "models.evacuation.premovement=premovement * 60"
    for unit in ('"min"', '""'):
        assert pf(DRILLS, by_hand, f"variables.premovement.unit={unit}") == pytest.approx(
            pf(DRILLS)
        )
    with pytest.raises(InputError, match='Give the variable unit = "min"'):
        load(DRILLS, [by_hand])
    with pytest.raises(InputError, match="premovement is in min, but s is needed"):
        load(DRILLS, ['variables.premovement.unit=""'])


def test_the_result_says_what_was_read(tmp_path):
    done = campaign.run(DRILLS, tmp_path / "drills", workers=1)
    read = done.results["tables"]["premovement"]
    assert (read["count"], read["min"], read["max"], read["unit"]) == (6, 60, 240, "s")
    words = "6 values of drills.csv, from 60 to 240 s, converted from min"
    assert words in done.summary() and words in plan.describe(
        DRILLS, (), profiles.choose(None), None
    )


def test_a_study_and_its_campaign_in_each_others_place(study):
    path = study(MARGIN.read_text())
    with pytest.raises(StoreError, match="Start one with: campaign run"):
        campaign.open(path)
    folder = Directory.create(path.with_suffix(".campaign")).root
    with pytest.raises(StoreError, match=r"Did you mean .*study.campaign\?"):
        campaign.open(path)
    with pytest.raises(InputError, match=r"go on with: campaign resume .*study.campaign"):
        campaign.run(folder)


@pytest.mark.parametrize("example", ["assembly-room", "roof-vent", "smoke-field"])
def test_a_time_step_that_would_store_too_many_times(example):
    study, _ = load(EXAMPLES / example / "study.toml", ["models.fire.time_step=0.1 ms"])
    with pytest.raises(InputError, match=r"time_step: .* limit of 1,000,000 stored times"):
        vetting.vet_model(study, study.model("fire"))


def test_summary_rows():
    with pytest.raises(InputError, match=r'drills.csv: line 8: "Mean" is no observation'):
        load(FAULTS / "empirical-summary-rows" / "study.toml")


@pytest.mark.parametrize(
    ("page", "name"),
    [("cp1251", "Зал"), ("gbk", "礼堂"), ("cp949", "강당"), ("cp1250", "Mała sala")],
)
def test_a_name_in_another_code_page_is_not_garbled(study, page, name):
    text = MARGIN.read_text()
    assert load(study(f"# {name}\n{text}".encode(page)))[0].warnings == ()
    with pytest.raises(InputError, match=r"name: .* Save the file as UTF-8"):
        load(study(text.replace("Hand calculation", name).encode(page)))


def test_a_western_name_is_read(study):
    name = "Größe \u2013 „Café“, 20 °C, 200 m²"
    loaded, _ = load(study(MARGIN.read_text().replace("Hand calculation", name).encode("cp1252")))
    assert (loaded.name, loaded.warnings) == (name, ())


@pytest.mark.parametrize(
    ("setting", "hint"),
    [
        ("variables.aste.mean=250", 'unknown variable "aste". Did you mean "aset"?'),
        ("analyses.escap.batch=2", 'unknown analysis "escap". Did you mean "escape"?'),
        ("scenarios.a/b.description=x", "scenarios.a/b: a name must be a letter or digit"),
    ],
)
def test_a_wrong_name_gets_a_hint(setting, hint):
    with pytest.raises(InputError, match=re.escape(hint)):
        load(MARGIN, [setting])


def test_an_export_has_units_and_keeps_names_as_text(study):
    done = campaign.run(study(MARGIN.read_text().replace("escape", "1-2")), workers=1)
    files = {path.name: path.read_bytes().decode("utf-8-sig", "replace") for path in done.export()}
    assert "aset inputs [s]" in files["analysis-1-2-sample.csv"]
    assert "\n'1-2,pf," in files["results.csv"]


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*/*.toml")), ids=lambda p: p.parent.name)
def test_the_examples_raise_no_doubt(path):
    study, _ = load(path)
    assert [w for m in study.used_models() for w in vetting.vet_model(study, m)] == []
    assert study.warnings == ()


def as_first_released(tmp_path, folder, sound):
    """A finished campaign of the folder's study. It is run with a change that makes it pass."""
    shutil.copytree(FAULTS / folder, tmp_path / "study")
    done = campaign.run(tmp_path / "study" / "study.toml", changes=sound, workers=1)
    [path] = done.directory.rglob("current.json")
    index = json.loads(path.read_text()) | {"set": []}
    del index["rules"]
    path.write_text(json.dumps(index))
    return campaign.open(done.directory)


def test_a_stored_campaign_that_would_now_be_refused_opens_with_the_warning(tmp_path):
    old = as_first_released(tmp_path, DOORS.parent.name, {"models.evacuation.door_widths": [2]})
    [warning] = old.results["warnings"]
    assert "would now be refused: study.toml: models.evacuation: door_widths[0]" in warning
    assert warning in old.summary() and old.status["warnings"] == [warning]
    assert warning in old.what_if({"variables.aset.mean": 100})["escape"]["warnings"]
    assert warning in old.export()[0].read_text("utf-8-sig")
    assert old.what_if({"models.evacuation.door_widths": [1.2]})["escape"]["warnings"] == []
    with pytest.raises(InputError, match="is a ratio"):
        old.what_if({"analyses.escape.limit_state": "aset / evacuation.rset"})
    with resumed(old.directory, None, 1, Progress()) as driver:
        driver.drive()
    assert campaign.open(old.directory).results["warnings"] == [warning]
