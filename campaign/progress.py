"""What a running campaign tells its user: bars on a terminal, and plain lines elsewhere."""

import sys
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from campaign.execution.lane import Lane

_MOST_FAILURES = 5


class Progress:
    """Says nothing."""

    def say(self, text: str) -> None:
        pass

    def warn(self, text: str) -> None:
        self.say(f"Warning: {text}")

    def failure(self, text: str) -> None:
        pass

    def runs(self, round_: int, lanes: Sequence["Lane"]) -> None:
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

    def runs(self, round_: int, lanes: Sequence["Lane"]) -> None:
        counts = (
            f"{lane.model.label} {lane.total - len(lane.open)}/{lane.total}{_failed(lane)}"
            for lane in lanes
        )
        line = f"Round {round_} runs: {', '.join(counts)}"
        due = time.monotonic() >= self._next or not any(lane.open for lane in lanes)
        if lanes and due and line != self._last:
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

    def runs(self, round_: int, lanes: Sequence["Lane"]) -> None:
        self._bars.start()
        for key in [key for key in self._tasks if key[0] != round_]:
            self._bars.remove_task(self._tasks.pop(key))
        for lane in lanes:
            if (round_, lane.name) not in self._tasks:
                self._tasks[round_, lane.name] = self._bars.add_task("", total=lane.total)
            self._bars.update(
                self._tasks[round_, lane.name],
                description=f"Round {round_}: {lane.model.label}{_failed(lane)}",
                completed=lane.total - len(lane.open),
            )

    def close(self) -> None:
        self._bars.stop()


def _failed(lane: "Lane") -> str:
    return f" ({lane.failed} failed)" if lane.failed else ""


def shown() -> Progress:
    return Bars() if sys.stdout.isatty() else Lines()
