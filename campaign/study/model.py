"""One definition of a model, and the keys of its runs."""

import hashlib
import json
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from campaign.reliability.problem import Scatter
from campaign.study.bounds import Bounds
from campaign.study.responses import Response
from workers.inputs.settings import Array
from workers.solver import ClosedForm, Solver

Points = Mapping[str, Array]
"""Physical values by variable, with an entry a run. Names that a model lacks are ignored."""

_BLOCK = 2048
"""Samples that an inline model evaluates at once."""


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]


def count_of(x: Mapping[str, Array]) -> int:
    return max(map(len, x.values()), default=1)


@dataclass(frozen=True)
class Model:
    name: str
    kind: str
    """The solver's name."""
    solver: Solver
    inputs: Mapping[str, str]
    """The unit of each variable that it mentions, in the study's order."""
    scenario: str | None = None
    """The scenario that made it differ from the study's own."""
    imports: str | None = None
    """A table of runs that were made elsewhere."""
    alias: tuple[str, str] | None = None
    """The name and digest of an earlier definition that differs in nothing but its wording."""
    scatter: Scatter = "real"

    @property
    def inline(self) -> bool:
        return self.solver.inline

    @property
    def is_formula(self) -> bool:
        """Whether it is cheap enough to need no surrogate, and the study does not ask for one."""
        cheap = isinstance(self.solver, ClosedForm) and self.solver.is_formula
        return cheap and "inline" not in self.solver.model_fields_set

    @property
    def label(self) -> str:
        return f"{self.name}@{self.scenario}" if self.scenario else self.name

    @property
    def key(self) -> str:
        """Where it stands in the study file."""
        return f"scenarios.{self.scenario}." * bool(self.scenario) + f"models.{self.name}"

    @cached_property
    def digest(self) -> str:
        """Of all that decides a run's result, apart from its inputs."""
        return digest([self.kind, self.solver.definition()])

    @property
    def signature(self) -> str:
        return f"{self.name} {self.digest}"

    @property
    def stored_as(self) -> tuple[str, str]:
        """The name and digest that its runs are kept under."""
        return self.alias or (self.name, self.digest)

    def table(self, x: Mapping[str, Array]) -> Array:
        """Its inputs at the points, a column each in alphabetical order.

        Twelve digits are kept, so that a processor's rounding does not make a new run.
        """
        table = np.empty((count_of(x), len(self.inputs)))
        for column, name in enumerate(sorted(self.inputs)):
            table[:, column] = [float(f"{value:.12g}") + 0.0 for value in x[name].tolist()]
        return table

    def keys(self, x: Mapping[str, Array]) -> list[str]:
        """Each point's key. For a stochastic solver, a repeated point is a new replicate."""
        seen: Counter[bytes] = Counter()
        keys, (_, stored) = [], self.stored_as
        for row in self.table(x).astype("<f8"):
            values = row.tobytes()
            replicate = seen[values] if self.solver.stochastic else 0
            seen[values] += 1
            text = f"{stored} {replicate} ".encode() + values
            keys.append(hashlib.sha256(text).hexdigest()[:20])
        return keys

    def evaluate(self, x: Mapping[str, Array]) -> xr.Dataset:
        """An inline model's outputs, beside its inputs."""
        assert isinstance(self.solver, ClosedForm)
        inputs = {name: np.asarray(x[name], dtype=float) for name in self.inputs}
        outputs = self.solver.evaluate(inputs, count_of(x))
        return outputs.assign({name: ("run", values) for name, values in inputs.items()})

    def measure(self, responses: Iterable[Response], x: Mapping[str, Array]) -> list[Bounds]:
        """An inline model's responses, in blocks so that its series never fill the memory."""
        responses, blocks = list(responses), []
        for start in range(0, count_of(x), _BLOCK):
            runs = self.evaluate({name: v[start : start + _BLOCK] for name, v in x.items()})
            blocks.append([response.of(runs) for response in responses])
        return [
            Bounds(np.concatenate([b.low for b in parts]), np.concatenate([b.high for b in parts]))
            for parts in zip(*blocks, strict=True)
        ] or [Bounds.unknown(0) for _ in responses]
