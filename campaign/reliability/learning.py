"""Where to run the models: first to fill the space, then where the answer is in doubt."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from campaign.reliability.assessment import CAUTION, Doubt
from campaign.reliability.belief import WIDTH, Belief
from campaign.reliability.design_point import FARTHEST
from campaign.reliability.gaussian_process import square_root
from campaign.reliability.space import Array, Space

RADIUS = 4.5
"""Of the start design, in standard deviations."""


def start_size(inputs: int) -> int:
    return max(8, 2 * inputs + 2) if inputs else 1


def start_design(
    space: Space, seed: int, count: int, known: Array, radius: float = RADIUS
) -> Array:
    """The origin, then each point of a ball that is farthest from those before and the `known`."""
    size = len(space.names)
    if not size:
        return np.zeros((0 if len(known) else 1, 0))
    rng = np.random.default_rng([seed, 4])
    u = rng.standard_normal((1024, size))
    u *= radius * rng.random((1024, 1)) ** (1 / size) / np.linalg.norm(u, axis=1, keepdims=True)
    u[0] = 0
    z = space.correlate(u)
    gaps = cdist(z, known[-5000:]).min(axis=1, initial=2 * FARTHEST)
    if gaps[0] > 1:
        gaps[0] = np.inf
    return z[farthest(z, gaps, count)]


def farthest(z: Array, gaps: Array, count: int) -> list[int]:
    """Rows of `z`, each with the largest gap to anything before it."""
    picks = []
    while len(picks) < count and gaps.max() > 1e-6:
        picks.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(z - z[picks[-1]], axis=1))
    return picks


def next_runs(belief: Belief, doubt: Doubt, batch: int, budget: int) -> dict[str, Array]:
    """Up to `batch` runs of each model whose uncertainty matters, and `budget` in all."""
    if not len(doubt.z):
        return {}
    scale = max(1.3 * CAUTION, float(np.quantile(doubt.sureness, 0.1)))
    stakes = doubt.weights * ndtr(-doubt.sureness / scale)
    shares = _shares(belief, doubt.z)
    offers = []
    for model in belief.problem.models:
        own = {n: stakes * s for n, s in shares.items() if belief.responses[n].model == model}
        matters = sum(stake.sum() for stake in own.values()) / (stakes.sum() + 1e-300)
        if own and matters > 0.15 / len(belief.problem.models):
            offers += [(gain, model, z) for gain, z in _picks(belief, model, doubt.z, own, batch)]
    chosen: dict[str, list[Array]] = {}
    for _, model, z in sorted(offers, key=lambda offer: -offer[0])[:budget]:
        chosen.setdefault(model, []).append(z)
    return {model: np.array(points) for model, points in chosen.items()}


def _shares(belief: Belief, z: Array) -> dict[str, Array]:
    """Each response's share in the variance of g, at each point."""
    g, centre = belief.limit_state(z), belief.predict(z)
    squares = {}
    for name, response in belief.responses.items():
        if response.surrogate:
            _, low, high = response.band(z, WIDTH)
            with np.errstate(all="ignore"):
                change = np.abs(g(centre | {name: high}) - g(centre | {name: low}))
            squares[name] = np.clip(np.nan_to_num(change), 1e-100, 1e100) ** 2
    total = sum(squares.values())
    return {name: square / total for name, square in squares.items()}


def _picks(
    belief: Belief, model: str, z: Array, stakes: dict[str, Array], count: int
) -> list[tuple[float, Array]]:
    """Each pick removes the most variance where the stakes are, given the picks before it."""
    x = z[:, belief.columns(model)]
    allowed = np.abs(x).max(axis=1) < FARTHEST - 1
    if model in belief.crashes:
        allowed &= ~belief.crashes[model].near(x)
    roots, noises, weights = [], [], []
    for name, stake in stakes.items():
        surrogate = belief.responses[name].surrogate
        assert surrogate is not None
        for member, weight in zip(surrogate.members, surrogate.weights, strict=True):
            roots.append(square_root(member.process.covariance(x)))
            noises.append(member.process.kernel.noise)
            weights.append(weight * stake / ((roots[-1] ** 2).sum(axis=1) + 1e-300))
    covariances = [root @ root.T for root in roots]
    picks = []
    while len(picks) < count and allowed.any():
        gains = sum(
            weight @ c**2 / (np.abs(c.diagonal()) + noise)
            for c, noise, weight in zip(covariances, noises, weights, strict=True)
        )
        best = int(np.argmax(np.where(allowed, gains, -1)))
        picks.append((float(np.asarray(gains)[best]), x[best]))
        allowed &= np.abs(x - x[best]).max(axis=1) > 1e-3
        for c, noise in zip(covariances, noises, strict=True):
            c -= np.outer(c[best], c[best] / (abs(c[best, best]) + noise))
    return picks
