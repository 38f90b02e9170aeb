"""Programs written against the release keep working: its surface may grow, and never shrink."""

import ast
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest
import surface
from distributed import LocalCluster
from rig import cli, until

import campaign

RELEASE = Path(__file__).parents[1] / "data" / "release"
RELEASED = json.loads((RELEASE / "surface.json").read_bytes())


@pytest.mark.parametrize("part", [surface.python, surface.commands, surface.profile])
def test_names_arguments_flags_and_profile_keys(part):
    assert surface.broken(RELEASED[part.__name__], part()) == []


def test_study_keys_with_their_defaults_and_choices():
    schema = json.loads(cli("schema").stdout)
    assert surface.broken(RELEASED["study"], surface.tables("study", schema)) == []


def test_json_keys(tmp_path):
    done = campaign.run(RELEASE / "every-key.toml", tmp_path / "made", workers=1)
    assert surface.broken(RELEASED["every-key"], surface.answers(done)) == []
    assert json.loads(cli("results", done.directory, "--json", status=3).stdout) == done.results
    assert json.loads(cli("status", done.directory, "--json").stdout) == done.status


def test_json_keys_of_a_field(example):
    assert surface.broken(RELEASED["smoke-field"], surface.answers(example("smoke-field"))) == []


@pytest.mark.parametrize(
    ("run", "faults"),
    [
        (lambda study, seed=1, more=None, *, extra=None: 0, []),
        (lambda study, seed=2: 0, ["run lost: seed = 1"]),
        (lambda study, *, seed=1: 0, ["run lost: 1: seed"]),
        (lambda study, more=None, seed=1: 0, ["run lost: 1: seed"]),
        (lambda study, seed=1, *, more: 0, ["run now needs more"]),
        (lambda study=None, seed=1: 0, []),
    ],
)
def test_only_a_change_that_breaks_a_caller_is_a_fault(run, faults):
    released = {"run": surface.arguments(lambda study, seed=1: 0)}
    assert surface.broken(released, {"run": surface.arguments(run)}) == faults
    assert surface.broken(released, {}) == ["run has gone"]


@pytest.mark.parametrize("place", ["--interface=lo", "--host=127.0.0.1"])
def test_a_job_that_the_release_queued_starts_its_worker(tmp_path, place):
    job = (
        "-P -m workers.node tcp://127.0.0.1:1 --name old --nthreads 2 --memory-limit 2.00GiB"
        f" --death-timeout 60 --threads=2 --contact=contact.json {place} --walltime=3600 --margin=300"
    )
    environment = os.environ | {"CAMPAIGN_JOB_START": str(int(time.time()) - 1000)}
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with LocalCluster(n_workers=0, **options) as cluster:
        contact = {"address": cluster.scheduler_address, "keys": None}
        (tmp_path / "contact.json").write_text(json.dumps(contact))
        node = subprocess.Popen([sys.executable, *job.split()], cwd=tmp_path, env=environment)
        try:
            workers = cluster.scheduler.workers
            until(lambda: node.poll() is not None or len(workers))
            [worker] = workers.values()
            assert (worker.name, worker.nthreads, worker.host) == ("old", 2, "127.0.0.1")
            assert 2000 < until(lambda: worker.metrics.get("left")) <= 2600
        finally:
            node.kill()
            node.wait()


def test_the_names_that_a_type_checker_sees_are_those_that_load():
    tree = ast.parse(Path(campaign.__file__).read_bytes())
    [typed] = [n for n in tree.body if isinstance(n, ast.If) and n.test.id == "TYPE_CHECKING"]
    seen = {(line.module, alias.name) for line in typed.body for alias in line.names}
    assert seen == {(home, name) for home, names in campaign._HOMES.items() for name in names}
    assert {name for _, name in seen} == set(dir(campaign)) == {*campaign.__all__, "open"}
    assert all(getattr(campaign, name) for name in dir(campaign))
