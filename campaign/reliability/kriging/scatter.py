"""A solver's run-to-run scatter, as one more input: skewed and uneven, with its own error."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, ndtr, ndtri

from campaign.reliability.kriging.surrogate import PATHS
from campaign.reliability.space import Array

_SCORES = np.linspace(-8, 8, 161)
_PRIOR = np.array([[0.0, 1.0, 2.0], [-2.0, 1.5, 0.25], [2.0, 1.5, 0.25]])
"""The mean, the sd and the worth in runs of what stands beside the residuals: a normal
distribution, for when they are few, and a wide tail on each side, for what they have not shown."""
_SLOPE = 0.25
"""The prior sd of the change in log scatter along one sd of an input."""
_LOG_NOISE = 0.85
"""The sd of the logarithm of a normal residual's size, with a floor under it."""
_MOST_UNEVEN = 1.5
"""The logarithm of the largest factor that is extrapolated."""


@dataclass(frozen=True)
class Scatter:
    """In standard deviations of the surrogate's noise. Row 0 is the estimate, and each further
    row is another distribution that the residuals allow."""

    quantiles: Array
    slopes: Array
    centre: Array

    @classmethod
    def fit(cls, z: Array, residuals: Array, worth: Array) -> "Scatter":
        """From leave-one-out residuals, each `worth` the noise's share in its variance."""
        rng, centre = np.random.default_rng([9, len(z)]), np.average(z, axis=0, weights=worth)
        slopes = _slopes(z - centre, residuals, worth, rng)
        even = residuals / _factor(slopes[:1], z - centre)[0]
        return cls(_quantiles(even, worth, rng), slopes, centre)

    def at(self, z: Array, scores: Array, rows: slice = slice(1)) -> Array:
        """The scatter that has these normal scores, a row for each distribution."""
        place = np.interp(scores, _SCORES, np.arange(len(_SCORES)))
        cell = np.minimum(place.astype(int), len(_SCORES) - 2)
        before, after = self.quantiles[rows][:, cell], self.quantiles[rows][:, cell + 1]
        return (before + (place - cell) * (after - before)) * _factor(
            self.slopes[rows], z - self.centre
        )

    def band(self, z: Array, scores: Array) -> Array:
        """The estimate, and about the least and the most that the residuals allow."""
        central = self.at(z, scores)[0]
        ends = np.quantile(self.quantiles[1:], [0.025, 0.975], axis=0) - self.quantiles[0]
        factor = _factor(self.slopes[:1], z - self.centre)[0]
        offset = z - self.centre
        uneven = 2 * np.sqrt(((offset @ np.atleast_2d(np.cov(self.slopes[1:].T))) * offset).sum(1))
        low, high = (
            np.hypot(factor * np.interp(scores, _SCORES, e), central * uneven) for e in ends
        )
        return np.array([central, central - low, central + high])


def _factor(slopes: Array, offset: Array) -> Array:
    return np.exp(np.clip(slopes @ offset.T, -_MOST_UNEVEN, _MOST_UNEVEN))


def _slopes(x: Array, residuals: Array, worth: Array, rng: np.random.Generator) -> Array:
    """A Bayesian regression of the residuals' log size, against the chance that it is even."""
    size = np.log(np.abs(residuals) + 0.1 * np.median(np.abs(residuals)) + 1e-9)
    weighted = x.T * worth / _LOG_NOISE**2
    covariance = np.linalg.inv(weighted @ x + np.eye(x.shape[1]) / _SLOPE**2)
    pull = weighted @ (size - np.average(size, weights=worth))
    mean = covariance @ pull
    chance = expit((mean @ pull + np.linalg.slogdet(covariance / _SLOPE**2)[1]) / 2)
    drawn = rng.multivariate_normal(mean, covariance, PATHS, method="cholesky")
    return np.vstack([chance * mean, drawn * (rng.random((PATHS, 1)) < chance)])


def _quantiles(residuals: Array, worth: Array, rng: np.random.Generator) -> Array:
    """A smoothed Bayesian bootstrap, centred since the surrogate has the mean's error."""
    sd = np.sqrt(np.average(residuals**2, weights=worth)) + 1e-9
    core = min(sd, np.ptp(np.quantile(residuals, [0.25, 0.75])) / 1.35 + 0.02 * sd)
    width = core * max(worth.sum(), 1) ** -0.2  # Silverman's rule.
    shrink = sd / np.hypot(sd, width)
    means = np.r_[shrink * residuals, _PRIOR[:, 0]]
    sds = np.r_[np.full(len(residuals), shrink * width), _PRIOR[:, 1]]
    worth = np.r_[worth, _PRIOR[:, 2]]
    weights = np.vstack([worth, rng.gamma(worth, size=(PATHS, len(worth))) + 1e-12])
    weights /= weights.sum(axis=1, keepdims=True)
    grid = np.sinh(np.linspace(-1, 1, 501) * np.arcsinh(np.abs(means).max() + 12))
    scores = (grid - means[:, None]) / sds[:, None]
    below, above = weights @ ndtr(scores), weights @ ndtr(-scores)
    normal = np.where(below < above, 1, -1) * ndtri(np.minimum(below, above).clip(1e-300))
    found = np.array([np.interp(_SCORES, row, grid) for row in normal])
    return found - (weights @ means)[:, None]
