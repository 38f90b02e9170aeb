"""An external program that never outlives the worker that started it."""

import os
import select
import signal
import subprocess
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

# The guard leads the program's process group. Its input closes however the worker dies.
_GUARD = "trap '' TERM HUP INT; read _; kill -TERM 0; sleep 2; kill -KILL 0"


class Process:
    def __init__(self, command: Sequence[str], folder: Path, environment: Mapping[str, str]):
        self.status: int | None = None
        self.cpu_time = 0.0
        quiet = subprocess.DEVNULL
        self._guard = subprocess.Popen(
            ["/bin/sh", "-c", _GUARD],
            stdin=subprocess.PIPE,
            stdout=quiet,
            stderr=quiet,
            process_group=0,
        )
        try:
            with (
                (folder / "stdout.txt").open("wb") as out,
                (folder / "stderr.txt").open("wb") as err,
            ):
                self._child = subprocess.Popen(
                    command,
                    cwd=folder,
                    env=environment,
                    stdin=quiet,
                    stdout=out,
                    stderr=err,
                    process_group=self._guard.pid,
                )
        except BaseException:
            self._end_group()
            raise

    def wait(self, seconds: float) -> bool:
        """True once the program has ended."""
        end = time.monotonic() + seconds
        while self.status is None:
            pid, status, usage = os.wait4(self._child.pid, os.WNOHANG)
            if pid:
                self.status = self._child.returncode = os.waitstatus_to_exitcode(status)
                self.cpu_time = usage.ru_utime + usage.ru_stime
            elif (left := end - time.monotonic()) <= 0:
                return False
            else:
                self._sleep(left)
        return True

    def __enter__(self) -> "Process":
        return self

    def __exit__(self, *exception: object) -> None:
        """End the program and all that it started. A launcher gets time to end its ranks."""
        if self.status is None:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._guard.pid, signal.SIGTERM)
            if not self.wait(3):
                os.kill(self._child.pid, signal.SIGKILL)
        self._end_group()
        self.wait(10)

    def _sleep(self, seconds: float) -> None:
        try:
            handle = os.pidfd_open(self._child.pid)
        except (AttributeError, OSError):
            time.sleep(min(seconds, 0.02))
            return
        poll = select.poll()
        poll.register(handle)
        poll.poll(seconds * 1000)
        os.close(handle)

    def _end_group(self) -> None:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._guard.pid, signal.SIGKILL)
        self._guard.communicate()
