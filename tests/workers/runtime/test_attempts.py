"""Attempts at one run that overlap, and a node's troubles. All in this process."""

import errno
import itertools
import os
import subprocess
import time
from dataclasses import replace

import numpy as np
import pytest
from file_faults import asleep_at, contents, faltering

from campaign.analyses.catalogue import load
from campaign.monitor import silence
from storage import inbox
from storage.directory import Directory
from storage.leases import Lock
from storage.results import Outcome
from storage.runs import Status
from workers.runtime.runner import run_task
from workers.runtime.task import LIFE, Site, Task
from workers.runtime.workspace import Workspace
from workers.solvers.command import Command

KEY = "0123456789abcdef"
STUDY = """
variables.x = { distribution = "uniform", lower = 0, upper = 1 }
models.m = { solver = "command", files = ["s.sh"], command = ["s.sh", "{{ x }}"], output = "out.csv", keep = "all" }
analyses.a = { kind = "sampling", responses = ["peak(m.y)"], runs = 2 }
"""
# It goes on from the rows that it finds.
SOLVER = """#!/bin/sh
[ -s out.csv ] || echo time,y > out.csv
for t in $(seq $(wc -l < out.csv) 5); do echo $t,$t >> out.csv; done
"""


@pytest.fixture
def send(study, monkeypatch):
    """Gives a task for the run, with its ticket issued."""
    monkeypatch.setattr(LIFE, "scratch_trouble", "")
    monkeypatch.setattr("os.fsync", lambda handle: None)
    loaded, _ = load(study(STUDY, {"s.sh": SOLVER}), ())
    parts = loaded.model("m").solver, {"x": np.ones(1)}, [Outcome(KEY, Status.WAITING)]
    wanted = loaded.wanted("m")

    def task(directory):
        name = inbox.issue(directory, inbox.Ticket("m", [KEY], None))
        return Task(name, Directory(directory.root), "m", *parts, wanted)

    return task


def saved(directory):
    return [result.data["y"].values.tolist() for result in inbox.look(directory).load()]


@pytest.mark.parametrize("checkpoints", [False, True])
def test_a_worker_that_was_given_up_changes_nothing_wherever_it_slept(
    send, tmp_path, monkeypatch, checkpoints
):
    monkeypatch.setattr(Command, "checkpoints", checkpoints)
    for number in itertools.count():
        with Lock(Directory.create(tmp_path / f"c{number}")) as lock:
            directory = lock.directory
            directory.write(directory.run("m", KEY) / "out.csv", b"time,y\n1,-1\n")
            first = send(directory)

            def replace_it(directory=directory, first=first):
                if not inbox.withdraw(directory, first.id):
                    inbox.forget(directory, first.id, inbox.look(directory))
                if not saved(directory):
                    run_task(send(directory))
                return contents(directory.root)

            with asleep_at(directory.root, number, replace_it) as replaced:
                run_task(first)
            assert saved(directory) == [[[-1 if checkpoints else 1, 2, 3, 4, 5]]], number
            assert (directory.run("m", KEY) / "out.csv").read_text().endswith("5,5\n"), number
            if not replaced:
                break
            assert contents(directory.root) == replaced[0], number
    assert number > 30


def test_a_checkpoint_is_taken_over_from_under_a_program_that_still_writes(
    send, tmp_path, monkeypatch
):
    monkeypatch.setattr(Command, "checkpoints", True)
    with Lock(Directory.create(tmp_path / "c")) as lock:
        directory = lock.directory
        first = inbox.Claim.take(directory, send(directory).id)
        output = directory.attempt("m", KEY, first.task) / "out.csv"
        directory.write(output, b"time,y\n1,-1\n")
        with output.open("a") as held_open:
            script = "read go; echo 2,999; echo 2,999 >> out.csv"
            zombie = subprocess.Popen(
                ["sh", "-c", script], cwd=output.parent, stdin=subprocess.PIPE, stdout=held_open
            )
        inbox.forget(directory, first.task, inbox.look(directory))
        write = Command.write

        def write_as_it_wakes(self, run):
            zombie.communicate()
            write(self, run)

        monkeypatch.setattr(Command, "write", write_as_it_wakes)
        run_task(send(directory))
    assert zombie.returncode is not None and saved(directory) == [[[-1, 2, 3, 4, 5]]]


def test_passing_trouble_costs_no_attempt(send, tmp_path, monkeypatch):
    monkeypatch.setattr(Command, "checkpoints", True)
    for seed in range(25):
        directory = Directory.create(tmp_path / f"c{seed}")
        directory.write(directory.run("m", KEY) / "out.csv", b"time,y\n1,-1\n")
        task = send(directory)
        with faltering(directory.root, 0.15, seed) as failed:
            run_task(task)
        [result] = inbox.look(directory).load()
        assert failed and (result.outcomes[0].status, result.outcomes[0].attempts) == (1, 1), seed
        assert saved(directory) == [[[-1, 2, 3, 4, 5]]]


@pytest.mark.parametrize("trouble", ["No space left", "Not a directory"])
def test_a_nodes_scratch_is_not_the_campaigns_disk(send, tmp_path, monkeypatch, trouble):
    def full_if_on_scratch(self, probe=False):
        if self.on_scratch:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(Workspace, "require_room", full_if_on_scratch)
    directory = Directory.create(tmp_path / "c")
    scratch = tmp_path / ("scratch" if "space" in trouble else "s.sh/scratch")
    run_task(replace(send(directory), site=Site(scratch=str(scratch))))
    [result] = inbox.look(directory).load()
    assert saved(directory) == [[[1, 2, 3, 4, 5]]] and result.outcomes[0].message == ""
    assert f"{scratch} cannot be used on {result.outcomes[0].host} ({trouble}" in result.notice
    assert not list(tmp_path.glob("scratch/*"))


def test_a_run_on_scratch_is_kept_in_the_campaign(send, tmp_path):
    directory = Directory.create(tmp_path / "c")
    run_task(replace(send(directory), site=Site(scratch=str(tmp_path / "scratch"))))
    assert [path.name for path in directory.root.glob("runs/m/*")] == [KEY]
    assert os.access(directory.run("m", KEY) / "s.sh", os.X_OK)
    assert not list((tmp_path / "scratch").iterdir())


def test_a_run_that_has_written_nothing_for_long_is_named(tmp_path):
    directory, now = Directory.create(tmp_path), time.time()
    tickets = {"t": inbox.Ticket("m", ["done", KEY], "job", host="n2")}
    output = directory.attempt("m", KEY, "t") / "deep" / "out.csv"
    directory.write(output, b"")
    os.utime(output.parent, (0, now - 9000))
    assert silence.silent_runs(directory, tickets, {"m": "fire"}, now + 600) == []
    text = silence.describe(silence.silent_runs(directory, tickets, {"m": "fire"}, now + 7200))
    assert f"fire run {KEY} on n2 has written nothing for 120 minutes" in text[0]
