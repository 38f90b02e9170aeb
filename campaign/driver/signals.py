"""The ways in which a campaign ends early."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from storage import files
from storage.directory import Directory


class Stopped(KeyboardInterrupt):
    """The user stopped the campaign. It can be resumed."""


class HandOver(BaseException):
    """The driver's own job is about to end, and its successor goes on."""


class CampaignError(Exception):
    """The campaign cannot go on until something is mended. Nothing is lost."""


class RunsFailed(CampaignError):
    """A model's first runs have all failed."""


@dataclass
class Signals:
    """Ctrl-C, SIGTERM, the stop file and the driver's deadline, taken up between steps."""

    directory: Directory
    deadline: float | None = None
    """Of a submitted driver. A signal to that one means that its job is preempted or over."""
    received: int = 0
    _at_once: bool = False

    def check(self) -> None:
        if self.directory.fence:
            self.directory.fence.check()
        if files.exists(self.directory.stop):
            raise Stopped
        if self.deadline and (self.received or time.time() >= self.deadline):
            raise HandOver
        if self.received:
            raise Stopped

    @contextmanager
    def caught(self) -> Iterator[None]:
        numbers = [signal.SIGINT, signal.SIGTERM]
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # As nohup leaves it.
            numbers.append(signal.SIGHUP)
        main = threading.current_thread() is threading.main_thread()
        before = {number: signal.signal(number, self._receive) for number in numbers if main}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

    @contextmanager
    def at_once(self) -> Iterator[None]:
        """For a computation that writes nothing, and so can be cut off anywhere."""
        self.check()
        self._at_once = True
        try:
            yield
        finally:
            self._at_once = False

    def _receive(self, *_: object) -> None:
        self.received += 1
        if self._at_once:
            self.check()
