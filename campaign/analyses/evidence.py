"""What an analysis may look at: the study, the finished runs and other analyses' results."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from campaign.study.bounds import Bounds
from campaign.study.model import Model, Points, count_of
from campaign.study.responses import Response
from campaign.study.study import Json, Study
from storage.runs import Status


@dataclass(frozen=True)
class Evidence:
    study: Study
    stored: Callable[[Model], xr.Dataset]
    """All of a model's rows in the store, read lazily."""
    scenario: str | None = None
    seed: int = 0
    """The study's seed. Analyses that draw the same points share their runs."""
    may_run: bool = True
    """False when only what is stored may be used."""
    results: Mapping[str, Json] = field(default_factory=dict)
    """Of the analyses that have ended, each with `trustworthy`."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "study", self.study.within(self.scenario))

    def model(self, name: str) -> Model:
        return self.study.model(name, self.scenario)

    def runs(self, name: str) -> xr.Dataset:
        """A model's finished runs, failed ones too, in an order that only grows at its end.

        Those made with other values of its constants are left out.
        """
        model = self.model(name)
        runs = self.stored(model)
        kept = runs["status"].values != Status.WAITING
        for constant, value in model.constants.items():
            kept &= runs[constant].values == value
        return runs.isel(run=np.flatnonzero(kept))

    def failed(self, runs: xr.Dataset) -> NDArray[np.bool_]:
        """Which of these runs gave no output."""
        return runs["status"].values != Status.DONE

    def rows(self, name: str, x: Points) -> NDArray[np.int_]:
        """Where each point stands in `runs(name)`, or -1 if it has no finished run."""
        row = {key: i for i, key in enumerate(self.runs(name)["key"].values.tolist())}
        return np.array([row.get(key, -1) for key in self.model(name).keys(x)], dtype=int)

    def missing(self, names: Iterable[str], x: Points) -> dict[str, Points]:
        """The batch that is still needed to know these models at the points `x`."""
        costly = [name for name in sorted(names) if not self.model(name).inline]
        return {name: x for name in costly if (self.rows(name, x) < 0).any()}

    def measure(self, responses: Iterable[Response], x: Points) -> list[Bounds]:
        """Each response at the points `x`. It is unknown where a run failed or was not made."""
        responses = list(responses)
        found: dict[Response, Bounds] = {}
        for name in {response.model for response in responses}:
            wanted = [response for response in responses if response.model == name]
            if self.model(name).inline:
                measured = self.model(name).measure(wanted, x)
            else:
                runs, rows = self.runs(name), self.rows(name, x)
                blank = Bounds.unknown(count_of(x))
                measured = [r.of(runs).take(rows) if (rows >= 0).any() else blank for r in wanted]
            found.update(zip(wanted, measured, strict=True))
        return [found[response] for response in responses]
