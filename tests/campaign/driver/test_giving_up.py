"""When a task or a node is given up, and when it is not. The clocks are played."""

import os
from unittest import mock

import pytest

from campaign.driver import sent_tasks, suspects
from campaign.driver.sent_tasks import SentTask, SentTasks
from campaign.driver.suspects import Suspects
from storage import inbox
from storage.directory import Directory
from storage.leases import Lock


class Watcher:
    def __init__(self, directory, monkeypatch):
        self.directory, self.now, self.suspended = directory, 1e9, False
        monkeypatch.setattr(sent_tasks, "time", mock.Mock(monotonic=lambda: self.now))
        self.sent = SentTasks(directory, lambda job: self.suspended)

    def send(self, claimed):
        ticket = inbox.Ticket("m", ["k"], "job")
        task = inbox.issue(self.directory, ticket)
        self.sent.out[task] = SentTask(ticket, mock.Mock(done=lambda: False))
        path = self.directory.inbox / f"{task}.ticket"
        return self.renew(inbox.Claim.take(self.directory, task).path if claimed else path)

    def renew(self, path, skew=0):
        os.utime(path, (0, self.now + skew))
        return path

    def watch(self, seconds, step=10):
        over = []
        for _ in range(seconds // step):
            self.now += step
            over += self.sent.ended(lambda job: "connected")[0]
        return [(sent.silent, sent.died) for sent in over]


@pytest.fixture
def watcher(tmp_path, monkeypatch):
    with Lock(Directory.create(tmp_path)) as lock:
        yield Watcher(lock.directory, monkeypatch)


@pytest.mark.parametrize("claimed", [True, False])
def test_a_silent_worker_is_given_up_although_its_process_exists(watcher, claimed):
    watcher.send(claimed)
    assert watcher.watch(170) == [] and watcher.watch(20) == [(True, claimed)]
    assert not list(watcher.directory.inbox.glob("[!.]*"))


@pytest.mark.parametrize("skew", [-3600, 3600])
def test_a_nodes_clock_does_not_matter(watcher, skew):
    claim = watcher.send(True)
    for _ in range(20):
        watcher.renew(claim, skew)
        assert watcher.watch(20) == []
    assert watcher.watch(180) == [(True, True)]


def test_after_a_stall_of_the_file_server_only_the_dead_are_given_up(watcher):
    living, _ = watcher.send(True), watcher.send(True)
    assert watcher.watch(10) == watcher.watch(600, step=600) == watcher.watch(20) == []
    watcher.renew(living)
    assert watcher.watch(60) == [(True, True)] and living.exists()


def test_a_suspended_job_keeps_its_run_and_the_task_behind_it(watcher):
    watcher.send(True), watcher.send(False)
    watcher.suspended = True
    assert watcher.watch(3600) == []
    watcher.suspended = False
    assert watcher.watch(130) == [(True, True), (True, False)]


def failing(host, rows, record=None):
    record = record or Suspects("fire")
    for row in rows:
        record.failed(row, host, again=True)
    return record


def test_a_retry_goes_elsewhere_if_there_is_such_a_place(monkeypatch):
    record = failing("n2", [5])
    assert (
        record.kept_from("n2", {"n1", "n2"}, False) == record.kept_from("n2", {"n2"}, True) == {5}
    )
    assert (
        record.kept_from("n1", {"n1", "n2"}, False)
        == record.kept_from("n2", {"n2"}, False)
        == set()
    )
    monkeypatch.setattr(suspects, "_PATIENCE", 0)
    assert record.kept_from("n2", {"n1", "n2"}, False) == set()


def test_a_node_is_barred_once_its_runs_succeed_elsewhere():
    record = failing("n2", [0, 1, 2])
    review = record.review({"n1", "n2"}, False)
    assert (review.barred, review.retried) == ({}, [0, 1, 2]) and record.is_resting("n2")
    record.succeeded(1, "n1")
    review = record.review({"n1", "n2"}, False)
    assert review.barred == {"n2": "fire has failed there 3 times in a row, and not elsewhere"}
    assert review.retried == []


def test_two_bad_nodes_do_not_vouch_for_each_other():
    record, hosts = failing("n3", [0, 1, 2], failing("n2", [0, 1, 2])), {"n1", "n2", "n3"}
    assert record.review(hosts, False).retried == [0, 1, 2]
    record.succeeded(0, "n1")
    assert set(record.review(hosts, False).barred) == {"n2", "n3"}


def test_runs_that_fail_anywhere_bar_no_node():
    record, hosts = failing("n2", [0, 1, 2]), {"n1", "n2"}
    record.succeeded(9, "n1")
    record.review(hosts, False)
    assert failing("n1", [0], record).review(hosts, False).barred == {}
    assert not record.is_resting("n2")

    broken = failing("n1", [0, 1, 2], failing("n2", [0, 1, 2]))
    assert broken.review(hosts, False).barred == {}
    assert not broken.is_resting("n1") and not broken.is_resting("n2")


def test_the_only_node_so_far_is_left_once_for_a_second_opinion():
    record = failing("n2", [0, 1, 2])
    assert list(record.review({"n2"}, False).barred) == ["n2"]
    review = failing("n1", [0, 1, 2], record).review({"n1"}, False)
    assert (review.barred, review.retried) == ({}, []) and not record.is_resting("n1")
