"""A small process that renews a worker's claims for as long as the worker is not frozen.

A thread would not do, since a compiled model may hold the interpreter lock for hours.
It is started as a script, and so imports nothing of ours.
"""

import json
import os
import select
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

import psutil


class Heartbeat:
    """The worker's end. The process starts with the first claim, and ends with the worker."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._paths: set[Path] = set()
        self._turn = threading.Lock()

    def add(self, path: Path, seconds: float) -> None:
        with self._turn:
            self._paths.add(path)
            if self._process is None or self._process.poll() is not None:
                self._process = subprocess.Popen(
                    [sys.executable, "-P", __file__, str(os.getpid()), str(seconds)],
                    bufsize=0,
                    stdin=subprocess.PIPE,
                    start_new_session=True,
                )
            self._tell()

    def discard(self, path: Path) -> None:
        with self._turn:
            self._paths.discard(path)
            self._tell()

    def _tell(self) -> None:
        if self._process and self._process.stdin:
            with suppress(BrokenPipeError):
                self._process.stdin.write(json.dumps(list(map(str, self._paths))).encode() + b"\n")


def _beat(worker: psutil.Process, seconds: float) -> None:
    """Each line of the input lists the files to touch from then on."""
    listed, unread, due = b"[]", b"", time.monotonic() + seconds
    while worker.pid == os.getppid():
        if select.select([0], [], [], max(due - time.monotonic(), 0))[0]:
            if not (more := os.read(0, 65536)):
                return
            *_, listed, unread = (listed + b"\n" + unread + more).split(b"\n")
        if time.monotonic() >= due:
            due = time.monotonic() + seconds
            if worker.status() not in (psutil.STATUS_STOPPED, psutil.STATUS_TRACING_STOP):
                _touch(json.loads(listed))


def _touch(paths: Collection[str]) -> None:
    for path in paths:
        with suppress(OSError):  # The claim has gone, or the file server falters.
            os.utime(path)


if __name__ == "__main__":
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):  # The worker has runs to save.
        signal.signal(number, signal.SIG_IGN)
    with suppress(psutil.NoSuchProcess):
        _beat(psutil.Process(int(sys.argv[1])), float(sys.argv[2]))
