"""Runs the `campaign` script in a process of its own that already has the large libraries.

Importing them is most of a command's time. Our own packages are imported afresh, as a user's are.
"""

import multiprocessing
import os
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

LIBRARIES = [
    "dask.array", "dask_jobqueue", "distributed.dashboard.scheduler", "matplotlib.figure",
    "pydantic.main", "scipy.stats", "typer", "xarray", "zarr",
]  # fmt: skip
_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(LIBRARIES)


def _read_at_start():
    prefixes = ("PYTHON", "LANG", "LC_", "LD_", "TZ", "TMPDIR", "HOME", "DASK_", "MPL")
    return {name: value for name, value in os.environ.items() if name.startswith(prefixes)}


_USUAL = _read_at_start()


def run(command, cwd=None):
    """As `subprocess.run`, which it uses if a test has changed how Python would start."""
    if _read_at_start() != _USUAL:
        return subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    with tempfile.TemporaryDirectory() as folder:
        outputs = [Path(folder, name) for name in ("stdout", "stderr")]
        arguments = (command, Path(cwd or ".").absolute(), dict(os.environ), outputs)
        process = _CONTEXT.Process(target=_script, args=arguments)
        process.start()
        try:
            process.join()
        finally:
            process.kill()
        texts = [path.read_text() for path in outputs]
    return subprocess.CompletedProcess(command, process.exitcode, *texts)


def _script(command, cwd, environment, outputs):
    for number, path in enumerate(outputs, start=1):
        with path.open("wb") as file:
            os.dup2(file.fileno(), number)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = command
    runpy.run_path(command[0], run_name="__main__")
