"""Each value's log probability, score and information, in its three predictors.

They are the rows of `predictors`: the mean on the scale of its link, the dispersion and the shape.
"""

from dataclasses import dataclass

import numpy as np

from gpdstan.distributions.kernel import TOLERANCE
from gpdstan.estimators.panel.recursion import laws
from gpdstan.model.conditionals import Conditionals, log_pmfs
from gpdstan.model.families.base import Family
from gpdstan.model.families.registry import family_named
from gpdstan.runtime.arrays import Floats, Ints

_NUDGE = 1e-3  # of a predictor's usual error, for derivatives
_MOST_SURPRISE = 15.0  # in log probability, past which a value pulls no harder
_WORTH_OF_ALL = 10  # values: what the other series say of one's information


def family_of(counts: bool) -> Family:
    """Give the generalized Poisson, or the difference of two."""
    return family_named("gp" if counts else "gpd")


def conditionals_of(counts: bool, predictors: Floats, sizes: Floats) -> Conditionals:
    """Give the laws of (predictor, draw, step)."""
    shape = predictors.shape
    flat = np.ascontiguousarray(predictors.reshape(3, -1))
    found = laws(counts, flat, np.array(np.broadcast_to(sizes, shape[1:]), float).ravel())
    return Conditionals.of(family_of(counts), *found.reshape(shape))


@dataclass(frozen=True)
class Slopes:
    """Weighted scores, as (predictor, value), and information, as (predictor, predictor, value)."""

    scores: Floats
    information: Floats
    shares: Floats  # how fast the logarithm of a mean's information falls with the dispersion


def _information_of_counts(law: Floats, predictors: Floats, sizes: Floats) -> Floats:
    """Carry the generalized Poisson's Fisher information over from θ and λ."""
    mean, _, lam = law
    theta = np.maximum(mean * (1 - lam), 1e-100)
    both = theta + 2 * lam
    across = theta / both
    own = [[(1 - lam * across) / theta, across], [across, (theta + 2) * across / (1 - lam)]]
    half_share = (1 - (1 - lam) ** 2) / 2
    by_excess = np.array([-theta * half_share, (1 - lam) * half_share])
    by_mean = np.array([theta, 0 * lam]) + predictors[2] * by_excess
    slopes = np.array([by_mean, by_excess, (predictors[0] - sizes) * by_excess])
    result: Floats = np.einsum("ain,bin->abn", np.einsum("ain,ijn->ajn", slopes, own), slopes)
    return result


def _information_by_series(scores: Floats, units: Floats, weights: Floats, series: Ints) -> Floats:
    """Stand in for the GPD's, which has no formula, by each series' mean squared scores."""
    scaled = scores * units
    products = weights * scaled[:, None] * scaled
    products[0, 1:] = products[1:, 0] = 0  # by symmetry, nearly
    overall = products.sum(axis=2, keepdims=True) / weights.sum()
    sums = np.array([[np.bincount(series, x) for x in row] for row in products])
    means = (sums + _WORTH_OF_ALL * overall) / (np.bincount(series, weights) + _WORTH_OF_ALL)
    result: Floats = means[..., series] / (units[:, None] * units)
    return result


@dataclass(frozen=True)
class Likelihood:
    """Some series' values, one after another."""

    counts: bool
    z: Floats
    series: Ints
    sizes: Floats
    weights: Floats

    def _conditionals(self, predictors: Floats) -> Conditionals:
        return conditionals_of(self.counts, predictors[:, None], self.sizes)

    def _terms(self, predictors: Floats) -> Floats:
        found = self._conditionals(predictors)
        result: Floats = log_pmfs(found.family, self.z, found.arguments, TOLERANCE)[0]
        return result

    def total(self, predictors: Floats) -> float:
        """Add the weighted log probabilities."""
        return float(self.weights @ self._terms(predictors))

    def slopes(self, predictors: Floats) -> Slopes:
        """Differentiate it."""
        found = self._conditionals(predictors)
        law, sd = found.arguments[:3, 0], found.spread()[1][0]
        units = np.ones(predictors.shape)
        units[0] = sd / np.maximum(law[0], sd) if self.counts else sd
        nudges = (_NUDGE * units * row[:, None] for row in np.eye(3))
        rises = [self._terms(predictors + x) - self._terms(predictors - x) for x in nudges]
        scores = np.array(rises) / (2 * _NUDGE * units)
        if self.counts:
            information = _information_of_counts(law, predictors, self.sizes)
            # It is the mean over the variance's factor, or in a lumpy series over its root.
            smooth = law[0] * (1 - law[2]) ** 2
            shares = (1 - (1 - law[2]) ** 2) * (1 + smooth / (smooth + 2 * law[2] + 1e-300)) / 2
        else:
            information = _information_by_series(scores, units, self.weights, self.series)
            shares = law[1] / sd**2
        return Slopes(self.weights * scores, self.weights * information, shares)

    def robust_weights(self, predictors: Floats) -> Floats:
        """Weigh down the values that no ordinary error could have given."""
        sd = self._conditionals(predictors).spread()[1][0]
        surprises = -self._terms(predictors) - np.log1p(np.maximum(sd, abs(self.z) * self.counts))
        result: Floats = _MOST_SURPRISE / np.maximum(surprises, _MOST_SURPRISE)
        return result
