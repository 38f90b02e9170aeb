"""Which values of a model's discrete inputs `check` tries."""

import itertools
import math
from typing import Any

import numpy as np

from campaign.study.model import Model

_ALL_UP_TO = 64
"""Combinations. Beyond it, so many are drawn, or as many as it takes to meet every value."""


def to_try(model: Model) -> tuple[list[dict[str, Any]], int]:
    """Combinations, as the solver gets them, and how many of the first ones hold every value."""
    levels = {
        name: [model.reads[name].shown(level) for level in found.tolist()]
        for name in model.inputs
        if (found := model.reads[name].marginal().levels) is not None
    }
    if not levels:
        return [], 0
    sizes = [len(values) for values in levels.values()]
    covering = [tuple(index % size for size in sizes) for index in range(max(sizes))]
    if math.prod(sizes) <= _ALL_UP_TO:
        others = list(itertools.product(*map(range, sizes)))
    else:
        drawn = np.random.default_rng(0).integers(sizes, size=(_ALL_UP_TO, len(sizes)))
        others = list(map(tuple, drawn.tolist()))
    return [
        {name: values[index] for (name, values), index in zip(levels.items(), row, strict=True)}
        for row in dict.fromkeys([*covering, *others])
    ], len(covering)
