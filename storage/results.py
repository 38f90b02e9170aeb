"""The result file: how runs travel from a worker to the store."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from storage.files import as_arrays, read_arrays
from storage.runs import Status


class Data(NamedTuple):
    dims: tuple[str, ...]
    values: np.ndarray
    unit: str = ""


@dataclass(frozen=True)
class Outcome:
    """How one run went. WAITING means that it is to be started again."""

    key: str
    status: Status
    message: str = ""
    """Why it failed, or its warnings, one a line."""
    attempts: int = 0
    """Those that came to an end. Like the times, this is a total over all starts."""
    cpu_time: float = 0.0
    wall_time: float = 0.0
    solver_version: str = ""
    host: str = ""
    """Where it was last started."""


@dataclass(frozen=True)
class Result:
    group: str
    outcomes: list[Outcome]
    data: dict[str, Data] = field(default_factory=dict)
    """Outputs, with `run` as their first dimension, and the coordinates of the others."""
    interruption: str = ""
    """What cut these runs short, if something did."""
    notice: str = ""
    """Trouble on the node that did the runs no harm."""

    @cached_property
    def size(self) -> int:
        return sum(data.values.nbytes for data in self.data.values())

    def __bytes__(self) -> bytes:
        header = {
            "group": self.group,
            "outcomes": [vars(outcome) for outcome in self.outcomes],
            "data": {name: [data.dims, data.unit] for name, data in self.data.items()},
            "interruption": self.interruption,
            "notice": self.notice,
        }
        return as_arrays(header, {name: data.values for name, data in self.data.items()})

    @classmethod
    def load(cls, path: Path) -> "Result":
        header, arrays = read_arrays(path)
        outcomes = [Outcome(**o | {"status": Status(o["status"])}) for o in header["outcomes"]]
        data = {n: Data(tuple(dims), arrays[n], unit) for n, (dims, unit) in header["data"].items()}
        return cls(
            header["group"], outcomes, data, header["interruption"], header.get("notice", "")
        )
