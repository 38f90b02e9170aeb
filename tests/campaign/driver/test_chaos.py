import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.long
def test_kills_and_freezes_at_random_moments_lose_nothing():
    script = Path(__file__).parents[3] / "benchmarks" / "chaos.py"
    command = [sys.executable, script, "--faults", "12", "--seed", "2", "--at-once", "1"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0 and done.stdout.startswith("12 faults"), done.stdout + done.stderr
