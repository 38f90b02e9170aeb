"""The nodes on which jobs go wrong, so that a bad node costs only its own jobs."""

import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

_MOST_DEATHS = 2
"""One job may die by chance."""
_BAN = 6 * 3600.0
"""Nodes get mended, and a campaign of weeks must not run out of them."""


class BadNodes:
    def __init__(self, warn: Callable[[str], None]) -> None:
        self._warn, self._deaths = warn, Counter[str]()
        self._bans: dict[str, tuple[str, float]] = {}
        self._named: set[str] = set()

    @property
    def avoided(self) -> dict[str, str]:
        """Why, by node."""
        return {node: why for node, (why, end) in self._bans.items() if time.monotonic() < end}

    def arrived(self, node: str) -> None:
        del self._deaths[node]

    def died(self, node: str, log: Path) -> None:
        """A job has ended there before its worker reached the driver."""
        self._deaths[node] += 1
        if self._deaths[node] >= _MOST_DEATHS:
            self.avoid(node, f"jobs end there before their worker arrives (see {log})")

    def avoid(self, node: str, why: str) -> None:
        if node and node not in self.avoided:
            self._bans[node] = why, time.monotonic() + _BAN
            if node not in self._named:
                self._named.add(node)
                self._warn(f"Node {node} is avoided while there are others: {why}.")

    def pardon(self, *nodes: str) -> None:
        for node in nodes:
            self._bans.pop(node, None)
