"""Routes through a fire model's volumes, each of which is the same throughout."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from workers.fire.curves import Curves
from workers.inputs.settings import Array


@dataclass(frozen=True)
class Leg:
    length: Array
    pace: Curves | None
    """The share of their speed that smoke leaves people, if it slows them."""
    doses: Curves
    """Each kind, as taken by someone who has been there since time 0."""
    harms: Sequence[tuple[Curves, Array]]
    """What rises towards a limit, and that limit."""

    def cross(self, clock: Array, speed: Array) -> Array:
        if self.pace is None:
            return clock + self.length / speed
        return np.maximum(
            self.pace.clock_of(self.pace.integral(clock) + self.length / speed), clock
        )

    def harm(self, since: Array, until: Array) -> tuple[Array, Array]:
        worst = np.zeros(())
        for curves, limit in self.harms:
            worst = np.maximum(worst, curves.peak(since, until) / limit)
        return self.doses.at(until) - self.doses.at(since), worst
