"""The highest probability that is acceptable, and whether a result meets it."""

import math
from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import Field, Strict, model_validator

from campaign.study.study import Json
from workers.inputs.errors import InputError
from workers.inputs.settings import Settings

SENTENCES = {
    "met": "The target of {} is met, by the whole interval.",
    "not met": "The target of {} is not met.",
    "undecided": "Whether the target of {} is met cannot be decided.",
}


class Targeted(Settings):
    target: Annotated[float, Strict(), Field(gt=0, lt=1)] | None = None
    """The highest probability that is acceptable: in a fire, or for an event tree in a year."""
    target_beta: Annotated[float, Strict(), Field(gt=0, le=10)] | None = None
    """The same, as a reliability index."""

    @model_validator(mode="after")
    def _has_one_target(self) -> Self:
        if self.target and self.target_beta:
            raise InputError("give target or target_beta, not both")
        return self

    @property
    def acceptable(self) -> float | None:
        return self.target or (self.target_beta and math.erfc(self.target_beta / 2**0.5) / 2)

    def judged(self, interval: Sequence[float] | None, trustworthy: bool) -> Json:
        """`target` and `verdict`. The whole interval must lie on one side of the target."""
        if not (target := self.acceptable):
            return {"target": None, "verdict": None}
        if not (trustworthy and interval) or interval[0] <= target < interval[1]:
            return {"target": target, "verdict": "undecided"}
        return {"target": target, "verdict": "met" if interval[1] <= target else "not met"}
