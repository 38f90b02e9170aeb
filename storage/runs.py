"""What the store records of every run."""

import re
from enum import IntEnum


class Status(IntEnum):
    WAITING = 0
    DONE = 1
    FAILED = 2
    TIMED_OUT = 3


TEXTS = ("key", "origin", "solver_version", "message")
COUNTS = ("status", "round", "attempts")
TIMES = ("cpu_time", "wall_time", "end_time")
RESERVED = frozenset({*TEXTS, *COUNTS, *TIMES, "run", "time", "volume", "ended_early", "warnings"})
"""Names that no input or output may have. Slices also take `x` and `y`."""
HOST = "host"
"""A text too, but no reserved name: it gives way to an input or an output."""
LEGEND = "texts"
"""The attribute of an input whose values are texts: the text of each number, by its digits."""
DROPPED = "dropped"
"""The origin of a waiting row whose imported run was taken out again."""
READING = 1
"""The edition of the solvers' readers. A release that corrects one of them raises it."""


def gist(message: str) -> str:
    """The message without its numbers, so that like messages can be counted together."""
    return re.sub(r"[-+]?\d[\d.e+-]*", "#", message)
