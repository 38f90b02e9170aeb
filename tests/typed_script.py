"""A user's script and plug-in, for mypy alone: `.ci/run` checks it against the installed wheel.

Each `type: ignore` marks a mistake, and is itself an error if mypy does not find that mistake.
"""

from pathlib import Path
from typing import Annotated, Any, assert_type

import xarray as xr

import campaign
from campaign import (
    ClosedForm,
    External,
    File,
    Formula,
    InputError,
    Output,
    Program,
    Quantity,
    Run,
    Template,
    Text,
    numbers,
)


def script() -> None:
    done = campaign.run("study.toml", profile="local")
    assert_type(done, campaign.Campaign)
    assert_type(campaign.open("study.campaign").report(), Path)
    assert_type(done.runs("fire"), xr.Dataset)
    found = campaign.failure_probability(lambda x: x, {})
    assert_type(found.interval, tuple[float, float])

    campaign.run(42)  # type: ignore[arg-type]
    campaign.run("study.toml", profil="local")  # type: ignore[call-arg]
    campaign.opne("x")  # type: ignore[attr-defined]
    done.reprot()  # type: ignore[attr-defined]
    print(found.probability)  # type: ignore[attr-defined]


class Filling(ClosedForm):
    hrr: Annotated[Formula, Quantity("kW", gt=0)]

    def outputs(self) -> dict[str, Output]:
        return {"aset": Output("numbr", "s")}  # type: ignore[arg-type]

    def evaluate(self, x: Any, count: int) -> xr.Dataset:
        return assert_type(numbers(count, aset=(self.hrr(x), "s")), xr.Dataset)


class Corridor(External):
    length: Annotated[Formula, Quantity("m", gt=0)]
    deck: Template
    plan: File
    title: Text
    executable: Program = "awk"

    def write(self, run: Run) -> None:
        assert_type(run.folder, Path)
        assert_type(self.length.at(run.x), float)
        assert_type(self.deck.render(run.x), str)
        assert_type(self.title.render(run.x), str)
        assert_type(self.plan.data, bytes)
        assert_type(self.executable, str)
        raise InputError(run.foldr)  # type: ignore[attr-defined]

    def command(self, run: Run) -> str:  # type: ignore[override]
        return self.executable
