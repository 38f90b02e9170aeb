"""Tell a node on which a model cannot run from runs that would fail anywhere."""

import time
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field

_STREAK = 3
"""Failures in a row that make a node suspect; twice as many if the model has worked there."""
_PATIENCE = 90.0
"""How long work is kept from a node while another is busy, or its job has not started."""


@dataclass
class _Node:
    streak: list[int] = field(default_factory=list)
    """The rows that have failed there since its last success."""
    worked: bool = False
    refuted: bool = False
    """Whether one of those rows has since succeeded on another node."""
    suspect_since: float | None = None
    barred: bool = False


@dataclass(frozen=True)
class Review:
    barred: dict[str, str]
    """Nodes to keep off from now on, and why."""
    cleared: list[str]
    """Barred nodes that were not at fault after all."""
    retried: list[int]
    """Rows whose failures may have been their node's, and which get one more chance."""


class Suspects:
    """One model's record on each node."""

    def __init__(self, label: str) -> None:
        self._label, self._nodes = label, defaultdict[str, _Node](_Node)
        self._lately: dict[int, tuple[str, float]] = {}
        """Where and when each row that awaits a retry has failed."""
        self._retried: set[int] = set()
        self._cleared: list[str] = []
        self._trial_spent = False
        """Whether leaving a node just to try another has been done, or shown to be useless."""

    def succeeded(self, row: int, host: str) -> None:
        self._lately.pop(row, None)
        self._clear(host)
        self._nodes[host].worked = True
        for node in self._nodes.values():
            node.refuted |= row in node.streak

    def failed(self, row: int, host: str, again: bool = False) -> None:
        """A row that also fails on a sound node shows that the fault is its own."""
        here = self._nodes[host]
        others = [name for name, node in self._nodes.items() if name != host and row in node.streak]
        if others and here.worked and not self._is_suspect(host):
            for name in others:
                if not self._nodes[name].refuted:
                    self._clear(name)
        else:
            here.streak.append(row)
        if again:
            self._lately[row] = host, time.monotonic()

    def is_resting(self, host: str) -> bool:
        """A suspect gets no work until its runs have been tried elsewhere."""
        return self._nodes[host].suspect_since is not None

    def kept_from(self, host: str, ready: Collection[str], awaited: bool) -> set[int]:
        """The rows that had better be retried elsewhere: on a `ready` host or an `awaited` job."""
        since = time.monotonic() - _PATIENCE
        self._lately = {row: failure for row, failure in self._lately.items() if failure[1] > since}
        if not (self._lately and (awaited or self._has_other(host, ready))):
            return set()
        return {row for row, (where, _) in self._lately.items() if where == host}

    def review(self, ready: Collection[str], awaited: bool) -> Review:
        now, barred, rows = time.monotonic(), {}, list[int]()
        suspects = {h: self._has_other(h, ready) for h in list(self._nodes) if self._is_suspect(h)}
        for host, other in suspects.items():
            node = self._nodes[host]
            if not node.barred:
                node.suspect_since = node.suspect_since or now
                overdue = now - node.suspect_since > _PATIENCE
                alone = not other and (overdue or not awaited)
                if node.refuted or (other and overdue) or (alone and self._try_another(host)):
                    node.barred, node.suspect_since = True, None
                    barred[host] = self._charge(node)
                    self._trial_spent &= not node.refuted
                elif alone:
                    self._clear(host)
                    self._trial_spent = True
            rows += self._nodes[host].streak
        retried = [row for row in dict.fromkeys(rows) if row not in self._retried]
        self._retried.update(retried)
        cleared, self._cleared = self._cleared, []
        return Review(barred, cleared, retried)

    def _is_suspect(self, host: str) -> bool:
        node = self._nodes[host]
        return len(node.streak) >= _STREAK * (1 + node.worked)

    def _has_other(self, host: str, ready: Collection[str]) -> bool:
        return any(other != host and not self._is_suspect(other) for other in ready)

    def _try_another(self, host: str) -> bool:
        """Once, if all that is known is that the model fails on the only node that it has had."""
        others = [node for name, node in self._nodes.items() if name != host]
        hopeless = any(node.streak and not node.worked and not node.refuted for node in others)
        if self._trial_spent or hopeless or self._nodes[host].worked:
            return False
        self._trial_spent = True
        return True

    def _charge(self, node: _Node) -> str:
        elsewhere = ", and not elsewhere" * node.refuted
        return f"{self._label} has failed there {len(node.streak)} times in a row{elsewhere}"

    def _clear(self, host: str) -> None:
        node = self._nodes[host]
        self._cleared += [host] * node.barred
        self._nodes[host] = _Node(worked=node.worked)
