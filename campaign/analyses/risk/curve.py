"""The FN curve, and each group's risk, from the fires that the expected number was found with."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import betainc

from campaign.analyses.conditional import Conditional
from campaign.reliability.kriging import method as kriging
from campaign.reliability.space import Array
from campaign.study.study import Json
from workers.inputs.bounds import Bounds

_EACH, _BEYOND = 10, 6
"""The curve has each count up to the first, and that many more, in equal ratios, up to the most."""

Share = Callable[[Sequence[Bounds]], tuple[Array, Array]]
"""From the expressions at some points to the least and the most of a share from 0 to 1."""


def counts(most: float) -> list[int]:
    most = max(int(np.ceil(most)), 1)
    beyond = np.geomspace(min(_EACH, most), most, _BEYOND + 1)
    return np.unique(np.rint(np.r_[1 : min(_EACH, most) + 1, beyond])).astype(int).tolist()


def at_least(count: int) -> Share:
    """A number that is not whole is an expected one: each person is then harmed by that chance."""

    def share(found: Sequence[Bounds]) -> tuple[Array, Array]:
        harmed, present = found[:2]
        people = np.nan_to_num(present.high, posinf=count)

        def tail(some: Array) -> Array:
            some, spare = some.clip(0, people), people - count + 1
            by_chance = betainc(count, spare.clip(1e-9), some / people.clip(1e-300)) * (spare > 0)
            return np.where(some == some.round(), some >= count, by_chance)

        return tail(harmed.low), tail(harmed.high)

    return share


def means(
    conditional: Conditional, shares: Sequence[Share], fits: Json
) -> list[tuple[float, list[float]]]:
    """Of each share over all fires, with its interval. `fits` are where the surrogates start."""
    fires = conditional.fires
    table = np.full((len(shares), 2, len(fires.z)), np.nan)
    for fire in np.flatnonzero(np.array(fires.keys) != "").tolist():
        sample, found = conditional.sample(fire)
        table[:, :, fire] = [[sample.weights @ end for end in share(found)] for share in shares]
    known: dict[bytes, tuple[float, tuple[float, float]]] = {}

    def mean(values: Array) -> tuple[float, tuple[float, float]]:
        if (key := values.tobytes()) not in known:
            supports = conditional.supports(values)
            known[key] = kriging.appraise(conditional.problem, supports, fits, fires.evidence.seed)
        return known[key]

    return [
        (value, [mean(high if np.allclose(low, high, 0.01, 0, True) else low)[1][0], upper])
        for low, high in table
        for value, (_, upper) in [mean(high)]
    ]
