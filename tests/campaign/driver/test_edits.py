"""What an edit of the study, or a corrected reader, does to the stored runs."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import campaign
from campaign.driver import plan, profiles
from campaign.driver.resuming import resumed
from campaign.monitor.progress import Lines
from workers.solvers.command import Command

pytestmark = pytest.mark.slow
FAULTS = Path(__file__).parents[2] / "data" / "faults" / "inputs"
HEAD = 'template = "room.in"\nvolumes.head = { z = [1.6, 2] }'
SCRIPT = 'echo run >> "$1"; echo "{\\"aset\\": $2}" > out.json; echo "{\\"aset\\": 7}" > other.json'
STUDY = """
[variables]
growth = {{ distribution = "normal", mean = 100, sd = 10 }}
delay = {{ distribution = "normal", mean = 70, sd = 10 }}
[models.fire]
solver = "command"
files = ["solve.sh"]
command = ["sh", "solve.sh", {log}, "{{{{ growth }}}}"]
output = "out.json"
keep = "{keep}"
[responses]
limit = "fire.aset"
[analyses.risk]
"""
SAMPLED = 'kind = "sampling"\nresponses = ["limit"]\nruns = 3'


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "protocol": "tcp", "threads_per_worker": 1}
    options |= dict.fromkeys(("dashboard_address", "worker_dashboard_address"), "127.0.0.1:0")
    with LocalCluster(n_workers=1, processes=False, **options) as cluster, Client(cluster) as made:
        yield made


@pytest.fixture
def hall(tmp_path):
    return shutil.copytree(FAULTS / "harmless-edit-discards-runs", tmp_path / "hall") / "study.toml"


@pytest.fixture
def scripted(study, tmp_path):
    def write(analysis=SAMPLED, keep="failed"):
        text = STUDY.format(log=json.dumps(str(tmp_path / "log")), keep=keep)
        return study(text + analysis, {"solve.sh": SCRIPT})

    return write


def edit(path, *pairs):
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))


def check(path):
    return plan.describe(path, (), profiles.choose(None), None)


def made(path):
    return path.with_name("log").read_text().count("run")


def spent(done):
    """The number of runs that the solver has made, in any group."""
    store = done.directory / "results.zarr"
    groups = (xr.open_zarr(store, group=name) for name in xr.open_zarr(store).attrs["groups"])
    return sum(int(((runs["status"] == 1) & (runs["round"] > 0)).sum()) for runs in groups)


@pytest.mark.cfast
def test_titles_comments_and_renames_cost_no_run(hall, client):
    deck = hall.with_name("room.in")
    [key] = campaign.run(hall, client=client).runs("fire")["key"].values
    edit(deck, "Smal", "Small", "&FIRE", "!! The bar's sofa\n\n&FIRE", "WIDTH = 20", "width=20.0,")
    edit(deck, "{{ peak_hrr * 1.5 }}", "{{peak_hrr * 1.5}}{# A safety factor. #}")
    assert "fire keeps 1 stored run." in check(hall) and "0 runs in the first" in check(hall)
    deck = deck.rename(hall.with_name("hall.in"))
    edit(hall, "models.fire", "models.blaze", "fire.hrr", "blaze.hrr", "room.in", "hall.in")
    done = campaign.run(hall, client=client)
    assert done.runs("blaze")["key"].values.tolist() == [key] and spent(done) == 1
    assert done.what_if({})["peak"]["trustworthy"]

    edit(deck, "HEIGHT = 4", "HEIGHT = 5")
    assert "blaze loses 1 stored run: hall.in has changed (line 4)" in check(hall)
    assert spent(campaign.run(hall, client=client)) == 2


@pytest.mark.cfast
def test_a_new_series_or_volume_is_read_from_kept_folders(hall, client, tmp_path):
    edit(hall, 'template = "room.in"', 'template = "room.in"\nkeep = "all"')
    campaign.run(hall, client=client)
    edit(hall, 'template = "room.in"', f'{HEAD}\nseries.hot = "ULT_1"')
    assert "fire keeps 1 stored run." in check(hall)
    done = campaign.run(hall, client=client)
    fresh = campaign.run(hall, tmp_path / "fresh", client=client).runs("fire")
    assert spent(done) == 1 and fresh["hot"].max() > 50
    for name in ("hot", "fed", "hrr", "end_time"):
        np.testing.assert_array_equal(done.runs("fire")[name], fresh[name])
    edit(hall, "[1.6, 2]", "[3, 4]")
    again = campaign.run(hall, client=client)
    assert spent(again) == 1 and again.runs("fire")["fed"].max() > fresh["fed"].max()


@pytest.mark.cfast
def test_without_folders_outputs_can_be_renamed_and_dropped_but_not_added(hall, client):
    more = 'volumes.a = { z = [3, 4] }\nseries.hot = "ULT_1"\nseries.low = "HGT_1"'
    edit(hall, 'template = "room.in"', f"{HEAD}\n{more}")
    before = campaign.run(hall, client=client).runs("fire").load()
    edit(hall, "volumes.a", "volumes.top", ".hot", ".upper", 'series.low = "HGT_1"', "")
    for path in (hall, hall.with_name("room.in")):
        edit(path, "peak_hrr", "size")
    done = campaign.run(hall, client=client)
    after = done.runs("fire")
    assert spent(done) == 1 and "low" not in after and after["size"].values.tolist() == [1000]
    np.testing.assert_array_equal(after["upper"], before["hot"])
    np.testing.assert_array_equal(after["fed"].sel(volume="top"), before["fed"].sel(volume="a"))
    edit(hall, "[3, 4]", "[2, 4]")
    why = "volumes.top is new or has changed, and their folders were not kept"
    assert f"fire loses 1 stored run: {why}" in check(hall)


@pytest.mark.cfast
@pytest.mark.parametrize("keep", ["all", "failed"])
def test_a_layer_height_that_stored_runs_lack(hall, client, keep):
    edit(hall, 'template = "room.in"', f'template = "room.in"\nkeep = "{keep}"')
    before = campaign.run(hall, client=client).runs("fire").load()
    edit(hall, 'template = "room.in"', 'template = "room.in"\nlayer_heights.low = "Hall"')
    why = "layer_heights.low is new or has changed, and their folders were not kept"
    assert ("keeps 1 stored run" if keep == "all" else why) in check(hall)
    done = campaign.run(hall, client=client)
    assert spent(done) == (1 if keep == "all" else 2)
    np.testing.assert_array_equal(done.runs("fire")["low"], before["layer_height"])


def test_a_reliability_analysis_goes_on_under_new_names(scripted, client):
    path = scripted('kind = "reliability"\nlimit_state = "limit - delay"')
    before, count = campaign.run(path, client=client).results["analyses"]["risk"], made(path)
    edit(path, "fire", "blaze", "growth", "count", "limit ", "safe ", "risk", "escape")
    done = campaign.run(path, client=client)
    after = done.results["analyses"]["escape"]
    assert made(path) == count and after["trustworthy"]
    assert after["runs"] == {"blaze": before["runs"]["fire"]}
    assert after["pf"] == before["pf"] and after["limit_state"] == "safe - delay"
    assert "growth" in json.dumps(before) and "growth" not in json.dumps(after)
    assert "fire" not in json.dumps(after) and "growth" not in done.report().read_text()


def test_a_run_that_failed_only_in_being_read_is_not_made_again(scripted, client):
    path = scripted()
    edit(path, '"out.json"', '"typo.json"\nretries = 0')
    with pytest.raises(Exception, match="wrote no typo"):
        campaign.run(path, client=client)
    count = made(path)
    edit(path, "typo.json", "other.json")
    done = campaign.run(path, client=client)
    assert made(path) == count == 3 and done.runs("fire")["aset"].values.tolist() == [7] * 3


@pytest.mark.parametrize("keep", ["all", "failed"])
def test_misread_runs_are_read_again_or_else_named(scripted, client, monkeypatch, keep):
    path, read = scripted(keep=keep), Command.read
    with monkeypatch.context() as release:
        release.setattr(Command, "read", lambda *arguments: read(*arguments) * 2)
        release.setattr(sys.modules["storage.group"], "READING", 0)
        root = campaign.run(path, client=client).directory
    index = root / "study" / "current.json"
    index.write_text(json.dumps(json.loads(index.read_text()) | {"rules": 1}))
    monkeypatch.setattr(Command, "misread", lambda *_: ["An earlier release doubled it"])
    assert "fire: An earlier release doubled it" in campaign.open(root).results["warnings"][0]

    with resumed(root, None, None, Lines()) as driver:
        driver.client = client
        driver.drive()
    results = campaign.open(root).results
    result, factor = results["analyses"]["risk"], 1 if keep == "all" else 2
    assert result["responses"]["limit"]["mean"] == pytest.approx(100 * factor, rel=0.1)
    told = [w for w in result["warnings"] if "3 of 3 runs: An earlier release doubled it" in w]
    assert len(told) == factor - 1 and made(path) == 3
    assert not any("doubled" in warning for warning in results["warnings"])


PYTHON = """
[variables]
a = { distribution = "normal", mean = 1, sd = 1 }
[models.fire]
solver = "python"
file = "model.py"
function = "f"
inputs = ["a"]
[analyses.spread]
kind = "sampling"
responses = ["fire.value"]
runs = 5
"""


def test_a_comment_in_a_python_model_costs_no_run(study, client):
    path = study(PYTHON, {"model.py": "import math\ndef f(a):\n    return 2 * a\n"})
    campaign.run(path, client=client)
    edit(path.with_name("model.py"), "2 * a", "2*a  # Doubled.")
    assert "fire keeps 5 stored runs." in check(path)
    edit(path.with_name("model.py"), "2*a", "3*a")
    assert "fire loses 5 stored runs: model.py has changed (line 2)" in check(path)
