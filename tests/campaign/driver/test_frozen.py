"""Whole campaigns whose processes freeze and wake, and whose surroundings falter."""

import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext, suppress

import psutil
import pytest
from file_faults import contents, faltering
from rig import until

import campaign
from cluster_profiles import dask_scheduler, keys
from cluster_profiles.files import Unfenced
from storage import inbox, leases
from workers import node

pytestmark = pytest.mark.slow

STUDY = """
variables.x = {{ distribution = "uniform", lower = 0, upper = 1 }}
models.m = {{ {} }}
analyses.a = {{ kind = "sampling", responses = ["{}"], runs = 2 }}
"""
COMMAND = 'solver = "command", files = ["s.sh"], command = ["s.sh", "{{ x }}"], output = "out.csv"'
# Every run peaks at 420, once it is let go.
SOLVER = """#!/bin/sh
printf 'time,temperature\\n0,20\\n1,100\\n' > out.csv
echo $PPID >> {0}/starts
until [ -e {0}/go ] || [ -e {0}/go-$PPID ]; do sleep 0.1; done
echo 2,420 >> out.csv
echo >> {0}/ends
"""
HOLDS_THE_LOCK = """
import ctypes, os
def model(x):
    if "CAMPAIGN_JOB_START" in os.environ:
        with open({!r}, "a") as starts:
            print(os.getpid(), file=starts)
        ctypes.PyDLL(None).sleep(7 if x < 0.5 else 0)
    return {{"g": x}}
"""


@pytest.fixture
def held(study, tmp_path):
    """A study whose runs wait for a file named go."""
    (tmp_path / "local.toml").write_text('scheduler = "local"\ndashboard = false\nmax_jobs = 2')
    for name in ("starts", "ends"):
        (tmp_path / name).touch()
    yield study(STUDY.format(COMMAND, "peak(m.temperature)"), {"s.sh": SOLVER.format(tmp_path)})
    (tmp_path / "go").touch()


def run(path, **options):
    return campaign.run(path, profile=path.with_name("local.toml"), **options)


def starts(folder):
    """The workers in which runs have started, in order."""
    return [int(pid) for pid in (folder / "starts").read_text().split()]


def assert_right(done):
    assert done.runs("m")["temperature"].values.tolist() == [[20, 100, 420]] * 2
    assert done.results["trustworthy"] and not list(done.directory.glob("runs/*/*"))


def test_a_frozen_worker_is_replaced_and_stores_nothing_when_it_wakes(
    held, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(inbox, "CLAIM_LEASE", 4.0)
    with ThreadPoolExecutor(1) as thread:
        driver = thread.submit(run, held, progress=True)
        until(lambda: len(starts(tmp_path)) == 2)
        frozen = psutil.Process(starts(tmp_path)[0])
        try:
            frozen.suspend()
            (tmp_path / f"go-{frozen.pid}").touch()  # Its program ends well meanwhile.
            until(lambda: len(starts(tmp_path)) == 3)
            until(lambda: not frozen.is_running() or frozen.status() == psutil.STATUS_ZOMBIE)
            assert not list(tmp_path.glob("study.campaign/inbox/*.result"))
        finally:
            with suppress(psutil.NoSuchProcess):
                frozen.resume()
            (tmp_path / "go").touch()
        assert_right(driver.result())
    assert "shows no life, and is replaced" in capsys.readouterr().out


def test_a_woken_driver_leaves_at_once_and_touches_nothing(held, tmp_path, monkeypatch):
    monkeypatch.setattr(leases, "LOCK_LEASE", 3.0)
    directory = tmp_path / "study.campaign"
    command = [sys.executable, "-m", "campaign", "run", held, "--profile", tmp_path / "local.toml"]
    with (
        subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as first,
        ThreadPoolExecutor(1) as thread,
    ):
        try:
            until(lambda: len(starts(tmp_path)) == 2)
            first.send_signal(signal.SIGSTOP)
            until(lambda: psutil.Process(first.pid).status() == psutil.STATUS_STOPPED)
            second = thread.submit(run, held)
            until(lambda: (directory / "driver/lock.2").exists() and not second.done())
            until(lambda: campaign.open(directory).status["state"] == "running")
            first.send_signal(signal.SIGCONT)
            assert "another driver has taken over" in first.communicate(timeout=120)[1]
            assert first.returncode not in (0, 130)
            assert "stop" not in contents(directory / "driver") and not second.done()
            assert campaign.open(directory).status["state"] == "running"
        finally:
            first.kill()
            (tmp_path / "go").touch()
        assert_right(second.result())
    assert len(starts(tmp_path)) == 2


def test_a_model_that_holds_the_interpreter_lock_keeps_its_run(held, study, tmp_path, monkeypatch):
    monkeypatch.setattr(inbox, "CLAIM_LEASE", 4.0)
    model = 'solver = "python", file = "model.py", function = "model", inputs = ["x"]'
    source = HOLDS_THE_LOCK.format(str(tmp_path / "starts"))
    done = run(study(STUDY.format(model, "m.g"), {"model.py": source}), workers=1)
    assert done.runs("m")["wall_time"].sum() > 6 and done.status["models"]["m"]["done"] == 2
    assert len(starts(tmp_path)) == 2 and len(set(starts(tmp_path))) == 1


def test_a_faltering_file_server_and_a_broken_dashboard_end_nothing(
    held, tmp_path, monkeypatch, capsys
):
    def broken(page):
        if page:
            raise ImportError("cannot import name 'applications'")
        return nullcontext()

    monkeypatch.setattr(dask_scheduler, "_pages", broken)
    (tmp_path / "go").touch()
    with faltering(tmp_path / "study.campaign", 0.1) as failed:
        campaign.run(held, workers=1, progress=True)
    assert_right(campaign.open(tmp_path / "study.campaign"))
    assert len(failed) > 50 and len(starts(tmp_path)) == 2
    assert "goes on without its dashboard" in capsys.readouterr().out


def test_the_certificate_holds_on_a_node_whose_clock_is_behind(tmp_path):
    with keys.temporary(tmp_path, Unfenced()) as (_, folder):
        certificate, then = folder / "certificate.pem", int(time.time()) - 86400
        command = ["openssl", "verify", "-attime", str(then), "-CAfile", certificate, certificate]
        assert subprocess.run(command, capture_output=True).returncode == 0


def test_a_worker_that_cannot_connect_says_why(tmp_path, monkeypatch):
    monkeypatch.setattr(keys, "_SKEW", -keys._SKEW)
    monkeypatch.setattr(node, "_PATIENCE", 0)
    with (
        keys.temporary(tmp_path, Unfenced()) as (security, folder),
        socket.create_server(("127.0.0.1", 0)) as server,
        ThreadPoolExecutor(1) as thread,
    ):
        context = security.get_listen_args("scheduler")["ssl_context"]
        refused = thread.submit(lambda: context.wrap_socket(server.accept()[0], server_side=True))
        address = f"tls://127.0.0.1:{server.getsockname()[1]}"
        (tmp_path / "contact").write_text(f'{{"address": "{address}", "keys": "{folder.name}"}}')
        with pytest.raises(SystemExit, match=r"not yet valid.*Is this node's clock right"):
            node._driver(tmp_path / "contact")
        assert isinstance(refused.exception(), OSError)
