"""Do something just before each of this process's operations on the files under a folder."""

import errno
import os
import random
import sys
import threading
from contextlib import contextmanager
from functools import cache
from unittest import mock

from storage import files

OPERATIONS = {"open", "os.rename", "os.remove", "os.mkdir", "os.rmdir", "os.listdir", "os.scandir"}
OPERATIONS |= {"os.utime", "os.link", "test.stat"}
_actions, _inside = {}, threading.local()


@cache
def _listen():
    def hook(event, arguments):
        if _actions and event in OPERATIONS and not getattr(_inside, "action", False):
            for folder, action in list(_actions.items()):
                if str(arguments[0]).startswith(folder):
                    _inside.action = True
                    try:
                        action(str(arguments[0]))
                    finally:
                        _inside.action = False

    sys.addaudithook(hook)


@contextmanager
def before_each(folder, action):
    def stat(path, *arguments, real=os.stat, **options):
        sys.audit("test.stat", path)
        return real(path, *arguments, **options)

    _listen()
    _actions[str(folder)] = action
    try:
        with mock.patch("os.stat", stat):
            yield
    finally:
        del _actions[str(folder)]


@contextmanager
def asleep_at(folder, number, meanwhile):
    """Gives a list, which gets what `meanwhile` returns if there are that many operations."""
    found, left, turn = [], [number], threading.Lock()

    def count(_):
        with turn:
            left[0] -= 1
            if left[0] == -1:
                found.append(meanwhile())

    with before_each(folder, count):
        yield found


@contextmanager
def faltering(folder, share, seed=0):
    """That share of the operations fail as on NFS. Gives the list of their paths."""
    rng, failed = random.Random(seed), []

    def fail(path):
        if rng.random() < share:
            failed.append(path)
            number = rng.choice([errno.ESTALE, errno.EIO])
            raise OSError(number, os.strerror(number), path)

    with before_each(folder, fail), mock.patch.object(files, "PAUSES", (0.001,) * 200):
        yield failed


def contents(folder):
    paths = (path for path in folder.rglob("*") if path.is_file() and path.name != ".clock")
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths}
