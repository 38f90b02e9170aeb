"""What is kept of a run that ends badly. A script plays back recordings of FDS."""

import pytest
from fds_models import DATA
from one_run import make

from storage.runs import Status

EARLY, NEVER = "time_above(fire.smoke, 1e-40)", "time_above(fire.smoke, 0.1)"
STUDY = """
variables.y = {{ distribution = "uniform", lower = 0, upper = 1 }}
models.fire = {{ solver = "fds", template = "room.fds", executable = "./fds", series.smoke = "OD_centre" }}
analyses.a = {{ kind = "sampling", responses = ["{}"], runs = 2 }}
"""
CHECKPOINT = r"printf '\1\0\0\0x\1\0\0\0' > room_1.restart"


def playing(recording):
    return f"cp {DATA / recording}/*.csv .; cat {DATA / recording}/stderr.txt >&2"


@pytest.fixture
def played(study, tmp_path):
    """Gives the outcome, the data and, for each start so far, whether it was a restart."""

    def run(recording, script, response=NEVER, *settings, more=""):
        log = tmp_path / "starts"
        deck = "{{ y }}\n" + more + (DATA / recording / "room.fds").read_text()
        program = f"#!/bin/sh\ngrep -c RESTART=.TRUE. $1 >> {log}\n{script}\n"
        path = study(STUDY.format(response), {"room.fds": deck, "fds": program})
        (tmp_path / "fds").chmod(0o755)
        result = make(path, *(f"models.fire.{setting}" for setting in settings))
        return result.outcomes[0], result.data, [n != "0" for n in log.read_text().split()]

    return run


@pytest.mark.parametrize(
    ("then", "words"),
    [("exit 1", "exited with status 1"), ("kill -9 $$", "signal 9"), ("sleep 60", "timed out")],
)
def test_a_completed_run_is_done_whatever_its_launcher_does(played, then, words):
    script = f"{playing('two_mesh')}; {then}"
    outcome, data, starts = played("two_mesh", script, NEVER, "timeout=1s")
    assert (outcome.status, starts, data["ended_early"].values) == (Status.DONE, [False], 0)
    assert "the run is complete, although" in outcome.message and words in outcome.message


def test_a_finished_folder_is_read_and_not_continued(played):
    played("two_mesh", f"{playing('two_mesh')}; exit 1")
    outcome, _, starts = played("two_mesh", "exit 1")
    assert (outcome.status, starts) == (Status.DONE, [False])


@pytest.mark.parametrize(
    ("response", "decided"),
    [
        (EARLY, True),
        (f"min({EARLY}, {NEVER}) - y", True),
        ("value_at(fire.smoke, 5)", True),
        (f"{EARLY} + {NEVER}", False),
        ("peak(fire.smoke)", False),
        ("time_above(fire.smoke, 1e-30)", False),  # Only in the row of the instability.
        ("time_above(smooth(fire.smoke, 20), 2e-34)", False),  # The window reaches the end.
    ],
)
def test_rows_before_an_instability_count_where_they_decide(played, response, decided):
    outcome, data, starts = played("instability", playing("instability"), response)
    assert starts == [False] and "Numerical Instability" in outcome.message
    assert outcome.status == (Status.DONE if decided else Status.FAILED)
    if decided:
        assert (data["ended_early"].values, data["end_time"].values) == (1, 9.0759792)


def test_rows_before_a_timeout_count_where_they_decide(played):
    script = f"{playing('sigkill/1_killed')}; sleep 60"
    outcome, data, starts = played("sigkill/1_killed", script, EARLY, "timeout=1s")
    assert (outcome.status, starts, data["ended_early"].values) == (Status.DONE, [False], 1)
    assert "ended early at 19.06 s" in outcome.message and "timed out" in outcome.message


def test_a_checkpoint_outlives_a_timeout(played):
    name = "stop_restart/1_stopped"
    slow = f"{CHECKPOINT}; {playing(name)}; sleep 60"
    outcome, _, starts = played(name, slow, "peak(fire.smoke)", "timeout=1s")
    assert (outcome.status, starts) == (Status.TIMED_OUT, [False])
    assert "Raise timeout to go on from its checkpoint" in outcome.message
    outcome, _, starts = played(name, playing("stop_restart/3_restarted"), "peak(fire.smoke)")
    assert (outcome.status, starts) == (Status.DONE, [False, True])


def test_a_launcher_that_fails_on_a_restart_is_not_taken_for_a_stop(played):
    name = "stop_restart/1_stopped"
    stop = f"{CHECKPOINT}; {playing(name)}; cp {DATA / name}/stderr.txt room.out"
    script = f"if [ -f room_1.restart ]; then echo no nodes >&2; exit 1; fi; {stop}"
    outcome, _, starts = played(name, script, NEVER, "retries=0")
    assert (outcome.status, starts) == (Status.FAILED, [False, True])
    assert "no nodes" in outcome.message


def test_a_deck_that_forbids_overwriting_goes_on_too(played):
    name = "stop_restart/1_stopped"
    script = f"""if [ ! -f room_1.restart ]; then {CHECKPOINT}; {playing(name)}
        elif ! grep -qi 'overwrite *= *.f' $1; then {playing("stop_restart/3_restarted")}; fi"""
    outcome, _, starts = played(name, script, more="&MISC overwrite = .false. /\n")
    assert (outcome.status, starts) == (Status.DONE, [False, True])


@pytest.mark.parametrize(
    ("script", "count"),
    [(f"cat {DATA}/input_error/stderr.txt >&2", 1), ("exit 1", 2), ("sleep 60", 2)],
)
def test_only_a_failure_that_may_pass_is_tried_again(played, script, count):
    outcome, _, starts = played("two_mesh", script, NEVER, "timeout=0.5s")
    assert outcome.status != Status.DONE and len(starts) == count


@pytest.mark.parametrize(
    "script",
    [
        f"{playing('kill_control')}; sleep 60",
        playing("kill_control"),
        f"cp {DATA}/stop_restart/3_restarted/room.out .; sleep 60",  # Its stderr is in a buffer.
    ],
)
def test_separate_copies_of_fds_are_ended_at_once(played, script):
    outcome, _, starts = played("kill_control", script, NEVER, "ranks=2", "timeout=30s")
    assert (outcome.status, starts) == (Status.FAILED, [False])
    assert outcome.message.startswith("launcher: FDS counts 1 MPI process, but ranks is 2")
