"""The mean of a chance, from 0 to 1, over independent standard normal inputs."""

from collections.abc import Callable

import numpy as np

from campaign.reliability.kriging.integration import Mixture, Sample, adapt
from campaign.reliability.space import Array

_POINTS = 2**13
_ADAPTING, _ROUNDS = 2**12, 3
_PLAIN = 0.01
"""The least mean that plain points give to within a few per cent."""
UNSEEN = 3.7 / _POINTS
"""What a mean may be where no plain point has any chance."""


def sample(
    chance: Callable[[Array], Array], size: int, seed: int, deep: bool, more: int = 1
) -> Sample:
    """Weighted points for that mean. With `deep` it is sought even if plain points show none.

    Every call with one seed starts from the same points, so that the means of like chances
    differ smoothly.
    """
    if not size:
        return Sample(np.zeros((16, 0)), np.full(16, 1 / 16))
    rng, count = np.random.default_rng([seed, 14]), more * _POINTS
    plain = Mixture(np.zeros((1, size)), np.ones(1), np.ones(1)).draw(count, rng)
    mean = plain.weights @ chance(plain.u)
    if mean >= _PLAIN or not (mean or deep):
        return plain
    return adapt(chance, _ADAPTING, size, np.empty((0, size)), rng, _ROUNDS).draw(count, rng)
