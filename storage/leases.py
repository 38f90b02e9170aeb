"""Who is alive, told from files alone, so that it works on any shared file system.

An owner touches its file while it lives. The file's age, by the file server's clock, tells when
it has stopped doing so. On the owner's own machine the process table shows its death at once.
"""

import hashlib
import os
import socket
import threading
import time
import uuid
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path

import psutil

from storage.directory import Directory
from storage.fence import Fence, Superseded, discard
from storage.files import StoreError, as_json, exists, matching, patiently, read_json

BEAT = 2.0
LOCK_LEASE = 30.0
_SKEW = 3600.0
"""How old a live lock may look where files get the time of the node that touches them."""


class Held(StoreError):
    """A live driver has the lock."""


@cache
def _machine() -> str:
    """Differs between containers too, since they do not see each other's processes."""
    namespace = Path("/proc/self/ns/pid")
    name = f"{socket.gethostname()} {namespace.readlink() if namespace.exists() else ''}"
    return hashlib.sha256(name.encode()).hexdigest()[:12]


def _age_at_boot(process: psutil.Process) -> int:
    return round(process.create_time() - psutil.boot_time())


@dataclass(frozen=True)
class Owner:
    machine: str
    pid: int
    started: int

    @classmethod
    def me(cls) -> "Owner":
        return cls(_machine(), os.getpid(), _age_at_boot(psutil.Process()))

    def alive(self) -> bool | None:
        """None if the owner is on another machine, or is frozen and may never wake."""
        if self.machine != _machine():
            return None
        try:
            process = psutil.Process(self.pid)
            same = abs(_age_at_boot(process) - self.started) <= 2
            if not same or (status := process.status()) == psutil.STATUS_ZOMBIE:
                return False
            return None if status in (psutil.STATUS_STOPPED, psutil.STATUS_TRACING_STOP) else True
        except psutil.Error:
            return None if psutil.pid_exists(self.pid) else False


def touched(path: Path) -> float:
    """Opening the file makes NFS ask its server."""

    def ask() -> float:
        with path.open("rb") as file:
            return os.fstat(file.fileno()).st_mtime

    return patiently(ask)


def clock(folder: Path) -> float:
    """The file server's time; our own for a reader who may not write there."""
    try:
        patiently((folder / ".clock").touch)
        return touched(folder / ".clock")
    except OSError:
        return time.time()


@dataclass(frozen=True)
class Holder:
    owner: Owner
    host: str
    path: Path

    def alive(self) -> bool:
        known = self.owner.alive()
        if known is not None:
            return known
        with suppress(FileNotFoundError):
            age = clock(self.path.parent) - touched(self.path)
            skewed = self.owner.machine != _machine() and age < _SKEW
            return age < LOCK_LEASE or (skewed and self._is_being_touched())
        return False

    def _is_being_touched(self) -> bool:
        first, end = touched(self.path), time.monotonic() + 1.5 * BEAT
        while (same := touched(self.path) == first) and time.monotonic() < end:
            time.sleep(BEAT / 8)
        return not same


def _generation(directory: Directory) -> int:
    locks = matching(directory.driver, "lock.[0-9]*")
    return max((int(path.suffix[1:]) for path in locks), default=0)


def _holder(path: Path) -> Holder | None:
    content = {} if exists(path.with_name(f"free{path.suffix}")) else read_json(path, {})
    return Holder(Owner(**content["owner"]), content["host"], path) if content else None


def holder(directory: Directory) -> Holder | None:
    """The live process that has the campaign's lock."""
    found = _holder(directory.driver / f"lock.{_generation(directory)}")
    return found if found and found.alive() else None


class Lock:
    """The right to write to a campaign.

    Locks are numbered, and the highest holds. Taking over from a dead driver is creating the next
    number, which only one process can do, and then revoking the fences of all before it.
    """

    directory: Directory
    """The campaign behind this lock's fence. Every change must be made through it."""

    def __init__(self, directory: Directory) -> None:
        self._directory = directory
        self._released = threading.Event()

    def __enter__(self) -> "Lock":
        while not self._take(_generation(self._directory)):
            pass
        threading.Thread(target=self._beat, daemon=True).start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._released.set()
        with suppress(Superseded):
            try:
                self._fence.write(self._path("free", self.number), b"", sync=False)
            except OSError:  # The disk is full.
                self._fence.remove(self._path("lock", self.number))
            with suppress(OSError):  # If a move was cut short, the next holder completes it.
                self._fence.folder.rmdir()

    def check(self) -> None:
        self._fence.check()

    def _path(self, kind: str, number: int) -> Path:
        return self._directory.driver / f"{kind}.{number}"

    def _take(self, last: int) -> bool:
        """The fence is made before the lock, so that no successor can miss it."""
        if other := _holder(self._path("lock", last)):
            self._outlive(other)
        self.number, driver = last + 1, self._directory.driver
        folder = driver / f"fence.{self.number}.{uuid.uuid4().hex[:8]}"
        patiently(folder.mkdir, exist_ok=True)
        self._fence = Fence(folder, self._directory.root)
        self.directory = Directory(self._directory.root, self._fence)
        with suppress(FileExistsError, FileNotFoundError, Superseded):
            owner = {"owner": asdict(Owner.me()), "host": socket.gethostname()}
            self._fence.write(folder / "lock", as_json(owner))
            patiently(self._path("lock", self.number).hardlink_to, folder / "lock")
            self._fence.remove(folder / "lock")
            if _generation(self._directory) == self.number:
                for earlier in set(matching(driver, "fence.*")) - {folder}:
                    if int(earlier.name.split(".")[1]) <= self.number:
                        self._fence.revoke(earlier)
                for kind in ("lock", "free"):
                    self._fence.remove(self._path(kind, last))
                return True
        discard(folder)
        return False

    def _outlive(self, other: Holder) -> None:
        """Wait until the holder's lease has run out, or refuse as soon as it shows life."""
        with suppress(FileNotFoundError):
            first = touched(other.path)
            while other.alive():
                if other.owner.alive() or touched(other.path) != first:
                    raise Held(
                        f"a driver is already running in {self._directory.root} (process"
                        f" {other.owner.pid} on {other.host}). End it with: campaign stop"
                    )
                time.sleep(BEAT / 4)

    def _beat(self) -> None:
        while not self._released.wait(BEAT):
            with suppress(OSError):
                os.utime(self._path("lock", self.number))
