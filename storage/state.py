"""The campaign's state between rounds, and what its driver is doing."""

from dataclasses import asdict, dataclass, field
from typing import Any

from storage.directory import Directory
from storage.files import read_json

Rows = dict[str, list[int]]
"""Rows of the store, by group."""


@dataclass
class Record:
    """Where one analysis stands."""

    identity: str
    """Of all that it depends on. With another, its state is void."""
    means: str = ""
    """Of its budget and the runs given to it. With another, it goes on even if it had ended."""
    state: dict[str, Any] = field(default_factory=dict)
    batch: Rows = field(default_factory=dict)
    ended: bool = False
    result: dict[str, Any] = field(default_factory=dict)
    summary: list[str] = field(default_factory=list)


@dataclass
class State:
    """Saved in one step, so a batch and the states that asked for it never part."""

    name: str = ""
    round: int = 0
    groups: dict[str, str] = field(default_factory=dict)
    """The current group of each model: `fire`, or `fire@scenario`."""
    analyses: dict[str, Record] = field(default_factory=dict)
    shelved: list[Record] = field(default_factory=list)
    """Of earlier versions of the study, so that going back to one gives its answer again."""
    retries: int = 0
    retried: Rows = field(default_factory=dict)
    """Failed runs that are to be made again before the next round."""
    warnings: list[str] = field(default_factory=list)
    tables: dict[str, dict[str, Any]] = field(default_factory=dict)
    """What was read for each empirical variable."""
    software: dict[str, str] = field(default_factory=dict)

    @classmethod
    def load(cls, directory: Directory) -> "State":
        saved = read_json(directory.state, {})
        records = {name: Record(**record) for name, record in saved.pop("analyses", {}).items()}
        shelved = [Record(**record) for record in saved.pop("shelved", ())]
        return cls(**saved, analyses=records, shelved=shelved)

    def save(self, directory: Directory) -> None:
        records = {name: vars(record) for name, record in self.analyses.items()}
        if directory.has_reports() and State.load(directory).results() != self.results():
            directory.remove_reports()
        directory.write_json(
            directory.state,
            vars(self) | {"analyses": records, "shelved": list(map(vars, self.shelved))},
        )

    def results(self) -> dict[str, dict[str, Any]]:
        return {name: record.result for name, record in self.analyses.items()}

    def batch(self) -> Rows:
        """All that this round waits for."""
        merged: Rows = {}
        for rows in (self.retried, *(record.batch for record in self.analyses.values())):
            for group, some in rows.items():
                merged.setdefault(group, []).extend(some)
        return merged


@dataclass(frozen=True)
class Activity:
    """What the last driver said of itself. "running" without a live lock means that it died."""

    state: str = "interrupted"
    message: str = ""
    host: str = ""
    dashboard: str | None = None
    deadline: float | None = None
    """When a submitted driver hands over."""
    crashes: int = 0
    """Submitted drivers in a row that have died without handing over."""

    @classmethod
    def load(cls, directory: Directory) -> "Activity":
        return cls(**read_json(directory.activity, {}))

    def save(self, directory: Directory) -> None:
        directory.write_json(directory.activity, asdict(self))
