"""A driver that has lost its lock changes nothing, wherever it fell asleep."""

import errno
import itertools
import shutil
from contextlib import suppress
from unittest import mock

import numpy as np
import pytest
from file_faults import asleep_at, contents

from campaign.driver.collector import Collector
from cluster_profiles.batch.base import JobState
from cluster_profiles.jobs import Job, Jobs
from cluster_profiles.profile import Profile
from storage import files, inbox, leases
from storage.directory import Directory
from storage.fence import Superseded
from storage.files import StoreError
from storage.leases import Lock
from storage.results import Data, Outcome, Result
from storage.runs import Status
from storage.state import Activity, State
from storage.store import Writer, read

DEFINITION = {"model": "fire", "scenario": None, "digest": "d"}


@pytest.fixture(autouse=True)
def _every_holder_seems_dead(monkeypatch):
    monkeypatch.setattr(leases.Holder, "alive", lambda self: False)
    monkeypatch.setattr("os.fsync", lambda handle: None)


def result(name="g", host="n1"):
    outcome = Outcome("k", Status.DONE, host=host)
    return Result("fire", [outcome], {name: Data(("run",), np.array([2.0]))})


def begin(directory, inputs=("x",)):
    store = Writer(directory)
    group = store.groups[store.group(DEFINITION, dict.fromkeys(inputs, ""), None)]
    group.add(["k"], dict.fromkeys(inputs, np.ones(1)), 1)
    return group


def keep_the_books(directory):
    task = inbox.issue(directory, inbox.Ticket("fire", ["k"], None))
    inbox.withdraw(directory, task)
    for task in inbox.look(directory).claims:
        inbox.forget(directory, task, inbox.look(directory))
    State(round=3).save(directory)
    Activity("stopped").save(directory)
    directory.write(directory.stop, b"")
    directory.remove(directory.stop)


def store_a_result(directory):
    Collector(Writer(directory), directory).absorb()


@pytest.mark.parametrize(("work", "stride"), [(keep_the_books, 1), (store_a_result, 17)])
def test_a_superseded_driver_changes_nothing(tmp_path, work, stride):
    first = Directory.create(tmp_path / "first")
    begin(first)
    claim = inbox.Claim.take(first, inbox.issue(first, inbox.Ticket("fire", ["k"], None)))
    claim.deliver(result())
    first.write(first.attempt("fire", "k", claim.task) / "checkpoint", b"weeks of work")
    for number in itertools.count(0, stride):
        directory = Directory(shutil.copytree(first.root, tmp_path / str(number)))
        second = Lock(directory)

        def take_over(second=second, root=directory.root):
            second.__enter__()
            return contents(root)

        with (
            Lock(directory) as lock,
            suppress(Superseded),
            asleep_at(directory.root, number, take_over) as taken_over,
        ):
            work(lock.directory)
        if not taken_over:
            break
        assert contents(directory.root) == taken_over[0]
        keep_the_books(second.directory)
        assert contents(directory.run("fire", "k")) == {"checkpoint": b"weeks of work"}
        if work is store_a_result:
            store_a_result(second.directory)
            assert read(directory, "fire")["g"].values.tolist() == [2]
        second.__exit__()
    assert number > 20


def test_a_superseded_driver_cancels_no_job(tmp_path):
    directory = Directory.create(tmp_path)
    with Lock(directory) as lock, Lock(directory):
        jobs = Jobs(Profile(scheduler="slurm"), directory.logs, "worker", lock.directory)
        jobs.batch = mock.Mock(profile=jobs.batch.profile, title="title")
        jobs.batch.states.return_value = {"7": JobState("running")}
        jobs.batch.named.return_value = {"8"}
        job = Job("worker-1", "7", "slurm", "title")
        for act in (lambda: jobs.cancel([job]), jobs.sweep, lambda: jobs.submit(str)):
            with pytest.raises(Superseded, match="another driver has taken over"):
                act()
    assert not jobs.batch.cancel.called and not jobs.batch.submit.called


def test_trouble_that_does_not_pass_is_named(monkeypatch):
    monkeypatch.setattr(files, "PAUSES", (0, 0))
    broken = mock.Mock(side_effect=OSError(errno.EIO, "Input/output error", "state.json"))
    with pytest.raises(StoreError, match=r"keeps failing .*state\.json.*Nothing stored is lost"):
        files.patiently(files.patiently, broken)
    assert broken.call_count == 3


def test_a_run_records_its_host_unless_the_name_is_the_users(tmp_path):
    def stored(name, inputs, output):
        directory = Directory.create(tmp_path / name)
        begin(directory, inputs).ingest([result(output)])
        Writer(directory)
        return read(directory, "fire")["host"].values.tolist()

    assert stored("plain", ["x"], "g") == ["n1"]
    assert stored("input", ["host"], "g") == [1.0]
    assert stored("output", ["x"], "host") == [2.0]
