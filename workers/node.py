"""The process that a job runs: one Dask worker, which stays until its runs are saved.

`dask worker` gives a task 30 s once its scheduler has gone. A fire run may need hours more.
Jobs in the queue start it as `python -m workers.node`, so its name and its flags must stay.
"""

import argparse
import asyncio
import gc
import json
import logging
import os
import resource
import signal
import socket
import ssl
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

import dask
from distributed import Security, Worker

from workers.runtime.task import LIFE

_PATIENCE = 120.0
"""How long a job tries to reach a driver."""


class _QuietWorker(Worker):
    """Claims show that it lives, and Dask's two heartbeats a second cost the driver dearly."""

    _next_heartbeat = 0.0

    async def heartbeat(self) -> None:
        if time.monotonic() >= self._next_heartbeat:
            self._next_heartbeat = time.monotonic() + 4
            await super().heartbeat()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("scheduler", help="its address when the job was submitted")
    parser.add_argument("--name", required=True)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--contact", type=Path, required=True, help="names the present driver")
    parser.add_argument("--interface")
    parser.add_argument("--host")
    parser.add_argument("--ports", help="FIRST:LAST")
    parser.add_argument("--walltime", type=float, help="seconds from $CAMPAIGN_JOB_START")
    parser.add_argument("--margin", type=float, default=0)
    options, _ = parser.parse_known_args()  # dask-jobqueue adds some for `dask worker`.
    dask.config.refresh(paths=[], env={})  # The user's own Dask settings are not for this worker.
    options.scheduler, options.keys = _driver(options.contact)
    if options.walltime:
        start = float(os.environ.get("CAMPAIGN_JOB_START") or time.time())
        LIFE.deadline, LIFE.margin = start + options.walltime, options.margin
    with suppress(ValueError, OSError):  # Large FDS meshes overflow the usual stack.
        hard = resource.getrlimit(resource.RLIMIT_STACK)[1]
        resource.setrlimit(resource.RLIMIT_STACK, (hard, hard))
    os.umask(os.umask(0o022) | 0o022)
    gc.freeze()  # What was imported need never be searched for garbage.
    logging.getLogger("distributed").setLevel(logging.WARNING)
    with tempfile.TemporaryDirectory(prefix="fire-worker-", ignore_cleanup_errors=True) as own:
        tempfile.tempdir = own
        asyncio.new_event_loop().run_until_complete(_serve(options))
    sys.stdout.flush()
    os._exit(0)  # Nothing is left to save, and Dask's own shutdown waits for a dead scheduler.


def _driver(contact: Path) -> tuple[str, Path | None]:
    """The scheduler's address and the keys. A job may start between one driver and the next."""
    end, said = time.monotonic() + _PATIENCE, ""
    while True:
        try:
            found = json.loads(contact.read_bytes())
            keys = found["keys"] and contact.with_name(found["keys"])
            _greet(found["address"], keys)
            return found["address"], keys
        except (OSError, ValueError) as error:
            complaint = f"cannot reach the driver that {contact} names: {error}"
            if isinstance(error, ssl.SSLCertVerificationError):
                complaint += f". Is this node's clock right? It says {time.strftime('%F')}"
            if time.monotonic() > end:
                sys.exit(f"giving up: {complaint}")
            if complaint != said:
                print(said := complaint, file=sys.stderr)
            time.sleep(1)


def _greet(address: str, keys: Path | None) -> None:
    """Dask itself hides why a connection fails behind a time-out."""
    place = urlsplit(address)
    with socket.create_connection((place.hostname, place.port or 0), timeout=10) as connection:
        if keys:
            context = _security(keys).get_connection_args("worker")["ssl_context"]
            context.wrap_socket(connection).close()


async def _serve(options: argparse.Namespace) -> None:
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda *_: LIFE.killed.set())
    dask.config.set(
        {
            "distributed.worker.http.routes": [],
            "distributed.worker.profile.enabled": False,
            "distributed.admin.tick.interval": "10s",
            "distributed.admin.tick.cycle": "10s",
            "distributed.admin.tick.limit": "1h",
            "distributed.admin.system-monitor.interval": "5s",
        }
    )
    worker = _QuietWorker(
        options.scheduler,
        name=options.name,
        nthreads=options.threads,
        security=_security(options.keys),
        interface=options.interface,
        host=options.host,
        port=options.ports,
        protocol=options.scheduler.partition(":")[0],
        dashboard=False,
        dashboard_address="127.0.0.1:0",
        memory_limit=0,
        death_timeout=60,
        metrics={"left": lambda _: LIFE.left(), "host": lambda _: socket.gethostname()},
    )
    life = asyncio.ensure_future(_live(worker))
    while not LIFE.killed.is_set() and not life.done():
        await asyncio.wait([life], timeout=0.2)
        if worker.status.name in ("closing", "closed"):
            break
    LIFE.orphaned.set()
    grace = 8.0
    while LIFE.claims and grace > 0:
        await asyncio.sleep(0.1)
        grace -= 0.1 * LIFE.killed.is_set()
    if life.done() and (error := life.exception()):
        print(f"cannot work for {options.scheduler}: {error.__cause__ or error!r}", file=sys.stderr)
    else:
        cause = "the job was told to end" if LIFE.killed.is_set() else "the driver has gone"
        print(f"leaving: {cause}", file=sys.stderr)


async def _live(worker: Worker) -> None:
    await worker
    worker.http_server.stop()
    await worker.finished()


def _security(keys: Path | None) -> Security:
    if keys is None:
        return Security()
    certificate, key = str(keys / "certificate.pem"), str(keys / "key.pem")
    return Security(
        require_encryption=True,
        tls_ca_file=certificate,
        tls_worker_cert=certificate,
        tls_worker_key=key,
    )


if __name__ == "__main__":
    main()
