"""The analysis protocol: look at the finished runs, and give the next batch or the result."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar, cast

import xarray as xr

from campaign.analyses.evidence import Evidence
from campaign.study.model import Points
from campaign.study.study import Json, Question, Study


@dataclass(frozen=True)
class Step:
    """One round of an analysis. It has ended when its batch is empty."""

    result: Json
    """The answer so far, with `warnings`: each caveat as a sentence. NaN and inf become null."""
    batch: Mapping[str, Points] = field(default_factory=dict)
    """The runs wanted of each model, in the analysis's scenario. Stored ones cost nothing."""
    state: Json = field(default_factory=dict)
    """JSON that is saved with the batch, and given to the next step."""
    trustworthy: bool = False
    """Whether the final answer can be relied on. If not, the command ends with status 3."""
    arrays: xr.Dataset | None = None
    """What is too large for the result, such as samples and maps."""


class Analysis(Question):
    """An `[analyses.NAME]` table.

    `step` must follow from its arguments alone. It may be called again after it has ended: when
    runs were imported or retried, or when one of the `budget` settings has changed.
    """

    budget: ClassVar[frozenset[str]] = frozenset()
    """Settings that can change without making the saved state void."""

    @abstractmethod
    def step(self, evidence: Evidence, state: Json) -> Step:
        """The next batch, or the result. Ask for no runs unless `evidence.may_run`."""

    @abstractmethod
    def summary(self, result: Json) -> list[str]:
        """The saved result in plain lines, without its warnings. The first is the headline."""


def analyses_of(study: Study) -> Mapping[str, Analysis]:
    """A study holds its analyses as questions, since it knows nothing of their steps."""
    return cast(Mapping[str, Analysis], study.analyses)
