"""Move result files into Zarr as they arrive, without the writing crowding out the runs."""

import time
from pathlib import Path

from storage.directory import Directory
from storage.inbox import Listing, look
from storage.leases import Lock
from storage.results import Result
from storage.store import Writer

_MOST_BYTES = 100_000_000
_LONGEST_PAUSE = 30.0


class Collector:
    def __init__(self, store: Writer, lock: Lock) -> None:
        self._store, self._lock = store, lock
        self._held: dict[Path, Result] = {}
        self._own: list[Result] = []
        self._next = 0.0

    def collect(self, listing: Listing) -> list[Result]:
        """The results that are new. They stay on disk until they are stored."""
        new = []
        for path in listing.files["result"]:
            if path not in self._held and path.exists():
                self._held[path] = Result.load(path)
                new.append(self._held[path])
                if sum(result.size for result in self._held.values()) > _MOST_BYTES:
                    self.flush()
        return new

    def absorb(self, directory: Directory) -> None:
        """Store all that has arrived."""
        self.collect(look(directory))
        self.flush()

    def held(self) -> list[Result]:
        """Those that are not stored yet."""
        return [*self._held.values(), *self._own]

    def add(self, result: Result) -> None:
        """A verdict of the driver's own."""
        self._own.append(result)

    def flush_if_due(self) -> None:
        if time.monotonic() >= self._next:
            self.flush()

    def flush(self, last: bool = False) -> None:
        """A chunk is rewritten whole, so this pauses in proportion to what that took."""
        if not (self._held or self._own):
            return
        self._lock.check()
        started = time.monotonic()
        results = self.held()
        for name in dict.fromkeys(result.group for result in results):
            if self._store.groups[name].ingest([r for r in results if r.group == name], last=last):
                self._own = [result for result in self._own if result.group != name]
                for path in [path for path, result in self._held.items() if result.group == name]:
                    path.unlink(missing_ok=True)
                    del self._held[path]
        now = time.monotonic()
        self._next = now + min(80 * (now - started), _LONGEST_PAUSE)
