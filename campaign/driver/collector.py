"""Move result files into Zarr as they arrive, without the writing crowding out the runs."""

import time
import uuid
from contextlib import suppress
from pathlib import Path

from storage.directory import Directory
from storage.inbox import Listing, look
from storage.results import Result
from storage.store import Writer

_MOST_BYTES = 100_000_000
_LONGEST_PAUSE = 120.0
_IDLE = 400
"""The pause after a write, as a multiple of its time."""


class Collector:
    def __init__(self, store: Writer, directory: Directory) -> None:
        self._store, self._directory = store, directory
        self._held: dict[Path | uuid.UUID, Result] = {}
        """By their files, if they have any, in the order of their arrival."""
        self._bytes, self._next = 0, 0.0
        self._begun = time.monotonic()

    def collect(self, listing: Listing) -> list[Result]:
        """The results that are new. They stay on disk until they are stored."""
        new = []
        for path in [path for path in listing.files["result"] if path not in self._held]:
            with suppress(FileNotFoundError):  # NFS may list what has just been stored.
                self._held[path] = Result.load(path)
                new.append(self._held[path])
                self._bytes += new[-1].size
            if self._bytes > _MOST_BYTES:
                self.flush()
        return new

    def absorb(self) -> None:
        """Store all that has arrived."""
        self.collect(look(self._directory))
        self.flush()

    def held(self) -> list[Result]:
        """Those that are not stored yet."""
        return list(self._held.values())

    def add(self, result: Result) -> None:
        """A verdict of the driver's own."""
        self._held[uuid.uuid4()] = result

    def flush_if_due(self) -> None:
        if time.monotonic() >= self._next:
            self.flush()

    def flush(self, last: bool = False) -> None:
        """A chunk is rewritten whole, so this pauses in proportion to what that took.

        The first results are the ones that users look at, so the pauses begin short.
        """
        if not self._held:
            return
        started = time.monotonic()
        for name in dict.fromkeys(result.group for result in self.held()):
            own = {place: result for place, result in self._held.items() if result.group == name}
            if self._store.groups[name].ingest(list(own.values()), last=last):
                for place in own:
                    if isinstance(place, Path):
                        self._directory.remove(place)
                    del self._held[place]
        now = time.monotonic()
        self._bytes = sum(result.size for result in self._held.values())
        self._next = now + min(_IDLE * (now - started), now - self._begun, _LONGEST_PAUSE)
