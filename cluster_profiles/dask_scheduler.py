"""The Dask scheduler that a profile describes: encrypted, with its dashboard on loopback."""

import json
import logging
import os
import shutil
import socket
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
from distributed import Client, Scheduler, Security, SpecCluster

from cluster_profiles.profile import Profile

Page = Callable[[Any, dict[str, Any]], None]
"""Fills a Bokeh document, given the variables of Dask's page template."""

_READ_ONLY = ("scheduler.prometheus", "scheduler.info", "scheduler.json", "health", "statics")


@dataclass(frozen=True)
class DaskScheduler:
    client: Client
    scheduler: Scheduler
    address: str
    contact: Path
    """Tells a job that starts which driver to work for, and where its keys are."""
    dashboard: str | None


@contextmanager
def start(profile: Profile, folder: Path, page: Page | None = None) -> Iterator[DaskScheduler]:
    """`folder` gets the throwaway keys, for as long as the scheduler lives."""
    interface = profile.driver_interface or profile.interface
    options: dict[str, Any] = {"port": 0, "protocol": "tls" if profile.tls else "tcp"}
    if profile.scheduler == "local" or interface:
        options["host"] = _address_of(interface if profile.scheduler != "local" else None)
    with ExitStack() as stack:
        stack.enter_context(_quiet())
        security, keys = stack.enter_context(_keys(folder)) if profile.tls else (Security(), None)
        port = profile.dashboard_port if profile.dashboard else 0
        options |= {"security": security, "dashboard_address": f"127.0.0.1:{port}"}
        with (
            dask.config.set(_settings(profile)),
            warnings.catch_warnings(action="ignore"),
            _pages(page if profile.dashboard else None),
        ):
            spec = {"cls": Scheduler, "options": options | {"dashboard": profile.dashboard}}
            cluster = SpecCluster(scheduler=spec, security=security, shutdown_on_close=False)
            stack.enter_context(cluster)
            client = stack.enter_context(Client(cluster, set_as_default=False))
        scheduler = cluster.scheduler
        dashboard = f"http://127.0.0.1:{scheduler.http_server.port}/campaign"
        if profile.dashboard:
            from distributed.dashboard.scheduler import template_variables

            template_variables(scheduler)["pages"].insert(0, "campaign")
        else:
            scheduler.loop.add_callback(scheduler.http_server.stop)
        host = options.get("host") or socket.gethostname()
        address = f"{options['protocol']}://{host}:{scheduler.port}"
        contact = folder / "contact.json"
        stack.callback(contact.unlink, missing_ok=True)
        contact.write_text(json.dumps({"address": address, "keys": keys and keys.name}))
        yield DaskScheduler(
            client, scheduler, address, contact, dashboard if profile.dashboard else None
        )


def _address_of(interface: str | None) -> str:
    from distributed.utils import get_ip_interface

    return get_ip_interface(interface) if interface else "127.0.0.1"


def _settings(profile: Profile) -> dict[str, Any]:
    routes = [f"distributed.http.{name}" for name in _READ_ONLY if profile.dashboard]
    origins = ["localhost", "127.0.0.1"]  # No other site that the user has open may read it.
    return {
        "distributed.scheduler.http.routes": routes,
        "distributed.scheduler.dashboard.bokeh-application.allow_websocket_origin": origins,
        "distributed.scheduler.allowed-failures": 0,
        "distributed.scheduler.work-stealing": False,
        "distributed.scheduler.active-memory-manager.start": False,
        "distributed.worker.profile.enabled": False,
        "distributed.admin.tick.interval": "1s",
        "distributed.admin.system-monitor.interval": "2s",
    }


@contextmanager
def _pages(page: Page | None) -> Iterator[None]:
    """Dask builds its dashboard from this table. Its hardware page puts a load on the workers."""
    if page is None:
        yield
        return
    from distributed.dashboard.scheduler import applications

    def fill(scheduler: Scheduler, extra: dict[str, Any], document: Any) -> None:
        page(document, extra)

    before = dict(applications)
    applications["/campaign"] = fill
    del applications["/hardware"]
    try:
        yield
    finally:
        applications.clear()
        applications.update(before)


@contextmanager
def _keys(folder: Path) -> Iterator[tuple[Security, Path]]:
    for stale in folder.glob("keys-*"):
        shutil.rmtree(stale, ignore_errors=True)
    security, keys = Security.temporary(), folder / f"keys-{uuid.uuid4().hex[:8]}"
    keys.mkdir(mode=0o700)
    try:
        for name, text in (("key", security.tls_worker_key), ("certificate", security.tls_ca_file)):
            with os.fdopen(
                os.open(keys / f"{name}.pem", os.O_CREAT | os.O_WRONLY, 0o600), "w"
            ) as f:
                f.write(text)
        yield security, keys
    finally:
        shutil.rmtree(keys, ignore_errors=True)


@contextmanager
def _quiet() -> Iterator[None]:
    """Workers that come and go are routine here, and Dask logs each with a traceback."""
    loggers = [logging.getLogger(name) for name in ("distributed", "tornado", "bokeh", "asyncio")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
