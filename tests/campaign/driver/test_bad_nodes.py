"""Programs that go wrong on one of a real SLURM's two nodes."""

import pytest

import campaign

pytestmark = pytest.mark.usefixtures("slurm")

STUDY = """
variables.x = {{ distribution = "uniform", lower = 0, upper = 1 }}
models.m = {{ solver = "command", files = ["s.sh"], command = ["s.sh", "{{{{ x }}}}", "{}"], output = "out.json", {} }}
analyses.a = {{ kind = "sampling", responses = ["m.g"], runs = {} }}
"""
# On n1 it waits until n2 has shown its fault, as a long run would.
FUSSY = """#!/bin/sh
[ "$(hostname)" != n2 ] || { echo >> "$2"; exit 127; }
until [ "$(wc -l < "$2")" -ge 3 ]; do sleep 0.2; done
echo "{\\"g\\": $1}" > out.json
"""
# The first time, rank 0 waits for ever for rank 1, which is killed.
RANKS = """#!/bin/sh
if [ ! -s "$2" ] || [ -e first ]; then
    touch first
    [ "$SLURM_PROCID" = 1 ] && { echo >> "$2"; kill -9 $$; }
    sleep 3600
fi
[ "$SLURM_PROCID" = 1 ] || echo "{\\"g\\": $1}" > out.json
"""


@pytest.fixture
def command(study, tmp_path):
    def write(script, settings, runs):
        (tmp_path / "log").touch()
        return study(STUDY.format(tmp_path / "log", settings, runs), {"s.sh": script})

    return write


def run(rig, path, **keys):
    done = rig.cli("run", path, *rig.profile(dashboard=False, **keys))
    return done.text, campaign.open(path.with_suffix(".campaign")).runs("m").load()


@pytest.mark.parametrize("retries", [1, 0])
def test_runs_that_fail_on_one_node_are_made_on_the_other(rig, command, retries):
    text, runs = run(rig, command(FUSSY, f"retries = {retries}", 20), directives=["--exclusive"])
    assert runs["g"].values == pytest.approx(runs["x"].values)
    assert runs["host"].values.tolist() == ["n1"] * 20
    assert "Node n2 is avoided" in text and "Node n1" not in text


def test_a_dead_rank_ends_its_run_at_once_even_under_the_users_own_srun(rig, command):
    extra = '[models.m]\nnodes = 2\nlauncher = ["srun", "-n", "{ranks}"]'
    _, runs = run(rig, command(RANKS, 'ranks = 2, timeout = "2m", retries = 0', 1), extra=extra)
    assert runs["status"].values.tolist() == [1] and runs["attempts"].values.tolist() == [2]
