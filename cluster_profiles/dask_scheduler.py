"""The Dask scheduler that a profile describes: encrypted, with its dashboard on loopback."""

import json
import logging
import socket
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
from distributed import Client, Scheduler, Security, SpecCluster

from cluster_profiles import keys
from cluster_profiles.files import Files
from cluster_profiles.profile import ClusterError, Profile
from cluster_profiles.scripts import shipped_settings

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
def start(
    profile: Profile, folder: Path, files: Files, page: Page, warn: Callable[[str], None]
) -> Iterator[DaskScheduler]:
    """`folder` gets the throwaway keys, for as long as the scheduler lives."""
    with ExitStack() as stack:
        stack.enter_context(_quiet())
        stack.enter_context(shipped_settings("distributed", "temporary-directory"))
        security, secrets = Security(), None
        if profile.tls:
            security, secrets = stack.enter_context(keys.temporary(folder, files))
        try:
            client, dashboard = stack.enter_context(_cluster(profile, security, page))
        except Exception as error:  # The page rests on Bokeh, and on private parts of Dask.
            if not profile.dashboard:
                raise
            plain = profile.model_copy(update={"dashboard": False})
            client, dashboard = stack.enter_context(_cluster(plain, security, page))
            warn(f"The campaign goes on without its dashboard, which failed: {error!r}")
        scheduler, contact = client.cluster.scheduler, folder / "contact.json"
        host = _host(profile) or socket.gethostname()
        address = f"{'tls' if profile.tls else 'tcp'}://{host}:{scheduler.port}"
        told = {"address": address, "keys": secrets and secrets.name}
        files.write(contact, json.dumps(told).encode())
        try:
            yield DaskScheduler(client, scheduler, address, contact, dashboard)
        finally:
            with suppress(Exception):  # It may be the next driver's by now.
                files.remove(contact)


@contextmanager
def _cluster(
    profile: Profile, security: Security, page: Page
) -> Iterator[tuple[Client, str | None]]:
    """A client of a new scheduler, and the dashboard's address."""
    port = profile.dashboard_port if profile.dashboard else 0
    options: dict[str, Any] = {"port": _port(profile), "protocol": "tls" if profile.tls else "tcp"}
    options |= {"security": security, "host": _host(profile)}
    options |= {"dashboard": profile.dashboard, "dashboard_address": f"127.0.0.1:{port}"}
    with ExitStack() as stack:
        with (
            dask.config.set(_settings(profile)),
            warnings.catch_warnings(action="ignore"),
            _pages(page if profile.dashboard else None),
        ):
            spec = {"cls": Scheduler, "options": options}
            cluster = SpecCluster(
                scheduler=spec,
                security=security,
                shutdown_on_close=False,
                scheduler_sync_interval=60,
            )
            stack.enter_context(cluster)
            client = stack.enter_context(Client(cluster, set_as_default=False))
        scheduler, dashboard = cluster.scheduler, None
        for name in ("idle-timeout", "no-workers-timeout"):  # Unused, yet run four times a second.
            if unused := scheduler.periodic_callbacks.get(name):
                scheduler.loop.add_callback(unused.stop)
        if profile.dashboard:
            from distributed.dashboard.scheduler import template_variables

            template_variables(scheduler)["pages"].insert(0, "campaign")
            dashboard = f"http://127.0.0.1:{scheduler.http_server.port}/campaign"
        else:
            scheduler.loop.add_callback(scheduler.http_server.stop)
        yield client, dashboard


def _host(profile: Profile) -> str | None:
    from distributed.utils import get_ip_interface

    if profile.scheduler == "local":
        return "127.0.0.1"
    interface = profile.driver_interface or profile.interface
    try:
        return get_ip_interface(interface) if interface else None
    except ValueError as error:
        raise ClusterError(f"driver_interface: on {socket.gethostname()}, {error}") from None


def _port(profile: Profile) -> int:
    """The first that is free, or 0 for any."""
    if not profile.ports:
        return 0
    first, last = profile.ports
    for port in range(first, last + 1):
        with suppress(OSError), socket.create_server((_host(profile) or "", port)):
            return port
    raise ClusterError(f"ports: none of {first}-{last} is free on {socket.gethostname()}")


def _settings(profile: Profile) -> dict[str, Any]:
    routes = [f"distributed.http.{name}" for name in _READ_ONLY if profile.dashboard]
    origins = ["localhost", "127.0.0.1"]  # No other site that the user has open may read it.
    return {
        "distributed.scheduler.http.routes": routes,
        "distributed.scheduler.dashboard.bokeh-application.allow_websocket_origin": origins,
        "distributed.scheduler.allowed-failures": 0,
        "distributed.scheduler.worker-ttl": None,  # A model may hold the interpreter lock.
        "distributed.scheduler.work-stealing": False,
        "distributed.scheduler.active-memory-manager.start": False,
        "distributed.worker.profile.enabled": False,
        "distributed.admin.tick.interval": "10s",
        "distributed.admin.tick.cycle": "10s",
        "distributed.client.heartbeat": "60s",
        "distributed.client.scheduler-info-interval": "60s",
        "distributed.admin.system-monitor.interval": "5s",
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
    applications.pop("/hardware", None)
    try:
        yield
    finally:
        applications.clear()
        applications.update(before)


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
