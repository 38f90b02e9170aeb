"""The analysis protocol: look at the finished runs, and give the next batch or the result."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import xarray as xr

from workers.settings import Array, Settings

if TYPE_CHECKING:
    from campaign.evidence import Evidence
    from campaign.study.study import Study

Json = dict[str, Any]
Points = Mapping[str, Array]
"""Physical values by variable, with an entry a run. Names that a model lacks are ignored."""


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


class Analysis(Settings):
    """An `[analyses.NAME]` table.

    `step` must follow from its arguments alone. It may be called again after it has ended: when
    runs were imported or retried, or when one of the `budget` settings has changed.
    """

    budget: ClassVar[frozenset[str]] = frozenset()
    """Settings that can change without making the saved state void."""

    scenario: str | None = None
    """The scenario whose models to use. By default, the study's own."""

    @abstractmethod
    def models(self, study: "Study") -> set[str]:
        """The models that it needs. Raise InputError("key: cause") if it does not fit the study."""

    def needs(self) -> set[str]:
        """The analyses that must end before this one starts."""
        return set()

    def expressions(self) -> list[str]:
        """The responses, by name or written out, and the limit states that it reads."""
        return []

    @abstractmethod
    def step(self, evidence: "Evidence", state: Json) -> Step:
        """The next batch, or the result. Ask for no runs unless `evidence.may_run`."""

    @abstractmethod
    def summary(self, result: Json) -> list[str]:
        """The saved result in plain lines, without its warnings. The first is the headline."""
