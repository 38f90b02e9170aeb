"""What a running campaign tells its user: bars on a terminal, and plain lines elsewhere."""

import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

_MOST_FAILURES = 5


@dataclass(frozen=True)
class RunCount:
    """One model's runs in a round."""

    label: str
    total: int
    ended: int
    failed: int


class Progress:
    """Says nothing."""

    def say(self, text: str) -> None:
        pass

    def warn(self, text: str) -> None:
        self.say(f"Warning: {text}")

    def failure(self, text: str) -> None:
        pass

    def runs(self, round_: int, counts: Sequence[RunCount]) -> None:
        pass

    def close(self) -> None:
        pass


class Lines(Progress):
    def __init__(self) -> None:
        self._failures, self._last, self._next = 0, "", 0.0

    def say(self, text: str) -> None:
        try:
            print(text, flush=True)
        except OSError:  # A closed terminal or a full disk must not stop the clean-up.
            return

    def failure(self, text: str) -> None:
        self._failures += 1
        if self._failures <= _MOST_FAILURES:
            self.say(text)
        elif self._failures == _MOST_FAILURES + 1:
            self.say("More runs have failed: `campaign status` counts them by cause.")

    def runs(self, round_: int, counts: Sequence[RunCount]) -> None:
        parts = (f"{c.label} {c.ended}/{c.total}{_failed(c)}" for c in counts)
        line = f"Round {round_} runs: {', '.join(parts)}"
        due = time.monotonic() >= self._next or all(c.ended == c.total for c in counts)
        if counts and due and line != self._last:
            self._last, self._next = line, time.monotonic() + 15
            self.say(line)


class Bars(Lines):
    def __init__(self) -> None:
        from rich import progress

        super().__init__()
        self._bars = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeElapsedColumn(),
            transient=True,
            refresh_per_second=2,
        )
        self._tasks: dict[tuple[int, str], Any] = {}

    def say(self, text: str) -> None:
        self._bars.console.print(text, markup=False, highlight=False, emoji=False, soft_wrap=True)

    def runs(self, round_: int, counts: Sequence[RunCount]) -> None:
        self._bars.start()
        for key in [key for key in self._tasks if key[0] != round_]:
            self._bars.remove_task(self._tasks.pop(key))
        for count in counts:
            if (round_, count.label) not in self._tasks:
                self._tasks[round_, count.label] = self._bars.add_task("", total=count.total)
            self._bars.update(
                self._tasks[round_, count.label],
                description=f"Round {round_}: {count.label}{_failed(count)}",
                completed=count.ended,
            )

    def close(self) -> None:
        self._bars.stop()


def _failed(count: RunCount) -> str:
    return f" ({count.failed} failed)" if count.failed else ""


def shown() -> Progress:
    return Bars() if sys.stdout.isatty() else Lines()
