"""The chaos benchmark's drivers and workers, which are forked so that they need import nothing.

They are the real ones, with leases of seconds and a trap that goes off inside a file operation.
"""

import gc
import json
import os
import shlex
import signal
import socket
import socketserver
import sys
import traceback
import uuid
from contextlib import contextmanager
from pathlib import Path

import psutil

import campaign
from campaign.driver import collector, executor
from cluster_profiles import dask_scheduler  # noqa: F401
from cluster_profiles.batch.local import Local
from storage import inbox, leases
from workers import node
from workers.solvers.command import Command

LEASE = 2.0
OPERATIONS = {"open", "os.rename", "os.remove", "os.mkdir", "os.rmdir", "os.listdir"}


@contextmanager
def nursery(address):
    """Must be entered before this process has any thread."""
    inbox.CLAIM_LEASE, leases.LOCK_LEASE, leases.BEAT = LEASE, LEASE, LEASE / 8
    collector._LONGEST_PAUSE, executor._TICK = 2 * LEASE, LEASE / 4
    with Server(str(address), Birth) as server:
        gc.freeze()
        if not (pid := os.fork()):
            server.serve_forever()
    try:
        yield
    finally:
        os.kill(pid, signal.SIGKILL)
        os.waitpid(pid, 0)


def spawn(address, folder, log, habits, arguments=None):
    """A worker with these arguments, or else a driver."""
    with socket.socket(socket.AF_UNIX) as link, link.makefile("rw") as talk:
        link.connect(str(address))
        print(json.dumps([str(folder), str(log), habits, arguments]), file=talk, flush=True)
        return psutil.Process(int(talk.readline()))


def set_trap(folder, process, number, count, place):
    """It signals itself just before its `count`th next operation on a path with `place` in it."""
    (folder / f"trap-{process.pid}").write_text(json.dumps([number, count, place]))
    process.send_signal(signal.SIGUSR1)


class Server(socketserver.ForkingMixIn, socketserver.UnixStreamServer):
    max_children = 1000


class Birth(socketserver.StreamRequestHandler):
    def handle(self):
        folder, log, habits, arguments = json.loads(self.rfile.readline())
        os.setsid()
        os.chdir(folder)
        for stream in (1, 2):
            os.dup2(os.open(log, os.O_CREAT | os.O_WRONLY | os.O_APPEND, 0o600), stream)
        _heed_traps()
        _take_on(habits, self.server.server_address)
        self.wfile.write(f"{os.getpid()}\n".encode())
        if arguments:
            sys.argv[1:] = arguments
            node.main()
        try:
            campaign.run("study.toml", profile="local.toml")
            ending = "finished"
        except BaseException as error:
            ending = type(error).__name__
            traceback.print_exc()
        Path(f"end-{os.getpid()}").write_text(ending)


def _take_on(habits, address):
    def submit(self, script, after=None):
        words = shlex.split(script.read_text().strip().splitlines()[-1])
        arguments = words[words.index("workers.node") + 1 :]
        worker = spawn(address, Path.cwd(), script.with_suffix(".log"), habits, arguments)
        with Path("workers").open("a") as known:
            print(worker.pid, file=known)
        return self._id(worker)

    Local.submit = submit
    Command.checkpoints = "checkpoints" in habits
    if "own machines" in habits:  # So only a lease can tell who is alive.
        machine = uuid.uuid4().hex[:12]
        leases._machine = lambda: machine
    if "deaf when frozen" in habits:  # As on a node that hangs: it wakes with no word of its end.
        cancel = Local.cancel
        Local.cancel = lambda self, ids: cancel(self, [i for i in ids if not _frozen(i)])


def _frozen(job):
    try:
        return psutil.Process(int(job.partition("-")[0])).status() == psutil.STATUS_STOPPED
    except psutil.Error:
        return False


def _heed_traps():
    trap = []

    def arm(*_):
        trap[:] = json.loads(Path(f"trap-{os.getpid()}").read_text())

    def watch(event, arguments):
        if trap and event in OPERATIONS and trap[2] in str(arguments):
            trap[1] -= 1
            if trap[1] == 0:
                os.kill(os.getpid(), trap[0])

    signal.signal(signal.SIGUSR1, arm)
    sys.addaudithook(watch)
