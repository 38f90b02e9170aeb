import json
import os
import shutil
import threading
import time

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from storage import files, inbox, leases
from storage.directory import Directory
from storage.files import StoreError
from storage.leases import Held, Lock
from storage.results import Data, Outcome, Result
from storage.runs import Status
from storage.store import Writer

DEFINITION = {"model": "fire", "scenario": None, "digest": "abc"}
TIMES = [np.arange(5) * 0.5, np.array([0, 0.7, 1.9, 6.2]), np.arange(4) * 1.0]


def result(row):
    """A series that is `time + row`, so any interpolation of it is exact."""
    time = TIMES[row]
    data = {
        "od": Data(("run", "time"), (time + row)[None], "1/m"),
        "time": Data(("time",), time, "s"),
    }
    return Result("fire", [Outcome(f"key{row}", Status.DONE)], data)


def begin(directory, rows, step=None):
    writer = Writer(directory)
    group = writer.groups[writer.group(DEFINITION, {"x": "m"}, step)]
    group.add([f"key{row}" for row in rows], {"x": np.array(rows, float)}, 1)
    return group


def plain(directory):
    return xr.open_zarr(directory.zarr, group="fire", chunks=None).load()


def assert_right(runs):
    for row in np.flatnonzero(runs["status"] == 1):
        expected = (runs["time"] + row).where(runs["time"] <= TIMES[row][-1])
        np.testing.assert_allclose(runs["od"][row], expected)
        assert (runs["key"][row], runs["x"][row]) == (f"key{row}", row)


@settings(max_examples=6)
@given(st.permutations(range(3)))
def test_the_store_is_the_same_in_whatever_order_runs_end(tmp_path_factory, order):
    directory = Directory.create(tmp_path_factory.mktemp("order"))
    group, held = begin(directory, [0, 1, 2]), []
    for row in order:
        held = [] if group.ingest([*held, result(row)]) else [*held, result(row)]
    runs = plain(directory)
    assert not held and runs["status"].values.tolist() == [1, 1, 1]
    assert runs["time"].values.tolist() == (np.arange(13) * 0.5).tolist()
    assert_right(runs)


@pytest.mark.slow
def test_a_writer_that_dies_after_any_file_leaves_a_store_that_reads_and_mends(
    tmp_path, monkeypatch
):
    def grow(directory):
        begin(directory, [0], 0.5).ingest([result(0)])
        begin(directory, [0, 1], 0.5).ingest([result(1)])

    directory, write, moments = Directory.create(tmp_path / "d"), files.write, []
    begin(directory, [0], 0.5)
    turn = threading.Lock()

    def write_and_copy(*arguments, **options):
        with turn:
            write(*arguments, **options)
            moments.append(shutil.copytree(directory.root, tmp_path / f"{len(moments)}"))

    with monkeypatch.context() as patch:
        patch.setattr(files, "write", write_and_copy)
        grow(directory)
    assert len(moments) > 30
    for moment in map(Directory, moments):
        assert_right(plain(moment))
        grow(moment)
        assert plain(moment).identical(plain(directory))


def test_a_finished_run_is_never_overwritten(tmp_path):
    directory = Directory.create(tmp_path)
    group = begin(directory, [0], 0.5)
    group.ingest([result(0), Result("fire", [Outcome("key0", Status.FAILED, "late")])])
    group.ingest([Result("fire", [Outcome("key0", Status.WAITING)])])
    assert plain(directory)["status"].item() == 1


def test_an_output_of_another_shape_fails_its_run_alone(tmp_path):
    directory = Directory.create(tmp_path)
    odd = Result("fire", [Outcome("key1", Status.DONE)], {"od": Data(("run",), np.ones(1))})
    begin(directory, [0, 1], 0.5).ingest([result(0), odd])
    runs = plain(directory)
    assert runs["status"].values.tolist() == [1, 2] and "another kind" in runs["message"].values[1]


def test_a_foreign_folder_and_a_later_format_are_refused(tmp_path):
    (tmp_path / "thesis.tex").touch()
    with pytest.raises(StoreError, match="not empty"):
        Directory.create(tmp_path)
    (tmp_path / "campaign.json").write_text('{"format": 99}')
    with pytest.raises(StoreError, match="format 99"):
        Directory.open(tmp_path)


def test_a_lock_on_another_machine_holds_while_it_is_touched_and_no_longer(tmp_path, monkeypatch):
    monkeypatch.setattr(leases, "LOCK_LEASE", 3.0)
    monkeypatch.setattr(leases, "BEAT", 0.1)
    directory = Directory.create(tmp_path)
    with Lock(directory) as first:
        path = directory.driver / "lock.1"
        content = json.loads(path.read_text())
        path.write_text(
            json.dumps({"owner": content["owner"] | {"machine": "far"}, "host": "login2"})
        )
        with pytest.raises(Held, match="login2"), Lock(directory):
            pass
        first._released.set()  # Its node hangs.
        time.sleep(0.3)
        with Lock(directory), pytest.raises(StoreError, match="taken over"):
            first.check()


def test_of_many_who_want_the_lock_one_gets_it(tmp_path):
    directory, winners, gate = Directory.create(tmp_path), [], threading.Barrier(8)

    def want():
        gate.wait()
        try:
            winners.append(Lock(directory).__enter__())
        except Held:
            return

    threads = [threading.Thread(target=want) for _ in range(8)]
    [thread.start() for thread in threads]
    [thread.join() for thread in threads]
    [winner] = winners
    winner.__exit__()
    assert leases.holder(directory) is None


def test_a_task_starts_once_and_a_silent_claim_elsewhere_expires(tmp_path):
    directory = Directory.create(tmp_path)
    first, second = (inbox.issue(directory, inbox.Ticket("fire", ["k"], None)) for _ in range(2))
    claim = inbox.Claim.take(directory, first)
    assert claim.alive(time.time()) and inbox.Claim.take(directory, first) is None
    assert not inbox.withdraw(directory, first) and inbox.withdraw(directory, second)
    assert inbox.Claim.take(directory, second) is None
    far = inbox.Claim(claim.path.rename(directory.inbox / f"{first}.far-1-1.claim"))
    assert far.alive(time.time())
    os.utime(far.path, (0, time.time() - inbox.CLAIM_LEASE - 1))
    assert not far.alive(time.time())


def test_a_row_that_was_abandoned_does_not_hold_the_others_back(tmp_path):
    group = begin(Directory.create(tmp_path), [0, 1, 2])
    assert not group.ingest([result(2)]) and group.ingest([result(2)], last=True)


@pytest.mark.parametrize(("step", "status"), [(10, Status.DONE), (None, Status.FAILED)])
def test_what_the_time_grid_cannot_hold_is_never_lost_in_silence(tmp_path, step, status):
    def run(row, time, values):
        data = {"od": Data(("run", "time"), np.array([values], float))}
        data["time"] = Data(("time",), np.array(time, float))
        return Result("fire", [Outcome(f"key{row}", Status.DONE)], data)

    directory = Directory.create(tmp_path)
    on_grid, late = run(0, [0, 10, 20], [0, 1, 2]), run(1, [0, 10, 18], [0, 1, 2])
    spike = run(2, [0, 10, 12, 13, 14, 20], [0, 0, 0, 1, 0, 0])
    begin(directory, [0, 1, 2], step).ingest([on_grid, late, spike])
    runs = plain(directory)
    assert (runs["ended_early"] == 1).values.tolist() == [False, True, False]
    assert runs["status"].values.tolist() == [1, 1, status]
    assert "time_step" in runs["message"].values[2]


def test_a_lock_that_a_slow_clock_touches_holds(tmp_path, monkeypatch):
    monkeypatch.setattr(leases, "_machine", lambda: "far")
    monkeypatch.setattr(os, "utime", lambda path, _=None, real=os.utime: real(path, slow(path)))

    def slow(path):
        return (0, time.time() - 240) if "lock" in str(path) else None

    directory = Directory.create(tmp_path)
    with Lock(directory):
        os.utime(directory.driver / "lock.1")
        monkeypatch.setattr(leases, "_machine", lambda: "near")
        assert leases.holder(directory)
