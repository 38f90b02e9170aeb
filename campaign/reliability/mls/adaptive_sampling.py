"""Adaptive importance sampling: each density has the mean and spread of the last one's failures."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.stats import multivariate_normal

from campaign.reliability.design_point import FARTHEST
from campaign.reliability.sensitivity import normal_scores
from campaign.reliability.space import Array, Space

_ADAPTING, _FINAL = 2**12, 2**15
_ITERATIONS = 12
_SETTLED = 0.1
_ENOUGH = 0.02
"""The share of the points that a density is fitted to. If fewer fail, those nearest to it."""
_WIDE = 2.0


@dataclass(frozen=True)
class Sample:
    u: Array
    """Points in independent standard normal space."""
    g: Array
    weights: Array
    """The probability that each point stands for."""
    history: tuple[float, ...] = ()
    """The estimate of pf after each adaptation. The last is this sample's."""

    def probability(self, chosen: np.ndarray) -> tuple[float, float]:
        """Of the chosen points, with its standard error. It is summed from the smaller side."""
        flip = self.weights[chosen].sum() > 0.5
        terms = self.weights * (chosen != flip)
        total = min(float(terms.sum()), 1.0)
        return 1 - total if flip else total, float(terms.std() * np.sqrt(len(terms)))

    def moments(self, chosen: np.ndarray) -> tuple[Array, Array]:
        """The mean and the covariance of the inputs, given that they are among the chosen."""
        weights = self.weights[chosen] / self.weights[chosen].sum()
        mean = weights @ self.u[chosen]
        centred = self.u[chosen] - mean
        return mean, centred.T * weights @ centred


def integrate(limit_state: Callable[[Array], Array], space: Space, seed: int) -> Sample:
    """A sample for the probability that `limit_state(z)` is at or below zero."""

    def g(u: Array) -> Array:
        return limit_state(space.correlate(u))

    dimension = len(space.names)
    scores = normal_scores(_FINAL, dimension, seed)
    mean, covariance, history = np.zeros(dimension), np.eye(dimension), list[float]()
    for _ in range(_ITERATIONS):
        sample = _draw(g, scores[:_ADAPTING], mean, covariance)
        history.append(sample.probability(sample.g <= 0)[0])
        known = np.where(np.isnan(sample.g), np.inf, sample.g)
        level = max(np.sort(known[_ADAPTING // 4 :])[int(_ENOUGH * _ADAPTING)], 0)
        mean, covariance = sample.moments(known <= level)
        mean *= FARTHEST / max(float(np.linalg.norm(mean)), FARTHEST)
        settled = len(history) > 1 and abs(history[-1] - history[-2]) <= _SETTLED * history[-1]
        if level == 0 and (settled or history[-1] > 0.1):
            break
    sample = _draw(g, scores, mean, covariance)
    history[-1] = sample.probability(sample.g <= 0)[0]
    return Sample(sample.u, sample.g, sample.weights, tuple(history))


def _draw(g: Callable[[Array], Array], scores: Array, mean: Array, covariance: Array) -> Sample:
    """A quarter stays around the origin, for whatever lies away from the failures' mean.

    No direction is made narrower than the inputs' own, which would give some points huge weights.
    """
    count, dimension = scores.shape
    variances, axes = np.linalg.eigh(covariance)
    root = axes * np.sqrt(np.maximum(variances, 1)) @ axes.T
    own, wide, adapted = np.split(scores, [count // 8, count // 4])
    u = np.vstack([own, _WIDE * wide, mean + adapted @ root])
    origin = np.zeros(dimension)
    target = multivariate_normal.logpdf(u, origin)
    parts = [
        np.log(len(own)) + target,
        np.log(len(wide)) + multivariate_normal.logpdf(u, origin, _WIDE**2),
        np.log(len(adapted)) + multivariate_normal.logpdf(u, mean, root @ root),
    ]
    return Sample(u, g(u), np.exp(target - np.logaddexp.reduce(parts)))
