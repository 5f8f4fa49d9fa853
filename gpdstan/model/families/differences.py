"""Signed values, as the difference of two generalized Poisson counts with one λ."""

import math

import numpy as np

from gpdstan.distributions.kernel import MAX_RATE, gpd_logpmf
from gpdstan.distributions.random import gpd_draw
from gpdstan.distributions.tails import log_sf_array
from gpdstan.model.families.base import Family
from gpdstan.model.parameters.blocks import Beta, Block
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.jit import inlined


@inlined
def rate_pair(mean: float, extra: float, lam: float) -> tuple[float, float]:
    """Return the two counts' rates, for a variance of |mean|/(1-λ)² + extra."""
    shared = extra * (1 - lam) ** 3
    size = abs(mean)
    return (shared + (size + mean) * (1 - lam)) / 2, (shared + (size - mean) * (1 - lam)) / 2


def rate_arrays(mean: Floats, extra: Floats, lam: Floats) -> tuple[Floats, Floats]:
    """Apply `rate_pair` to arrays."""
    return getattr(rate_pair, "py_func", rate_pair)(mean, extra, lam)  # type: ignore[arg-type, return-value]


class Difference(Family):
    """What the families made of generalized Poisson counts share. The shape is λ."""

    counts = False

    @staticmethod
    @inlined
    def logpmf(z: float, mean: float, extra: float, shape: float, tolerance: float) -> float:
        theta1, theta2 = rate_pair(mean, extra, shape)
        return gpd_logpmf(z, theta1, theta2, shape, tolerance)

    @staticmethod
    @inlined
    def draw(rng: np.random.Generator, mean: float, extra: float, shape: float) -> float:
        theta1, theta2 = rate_pair(mean, extra, shape)
        return gpd_draw(rng, theta1, theta2, shape) if theta1 + theta2 < MAX_RATE else math.inf

    def cdf(self, z: Floats, mean: Floats, extra: Floats, shape: Floats) -> Floats:
        theta1, theta2 = rate_arrays(mean, extra, shape)
        return np.exp(log_sf_array(-z - 1, theta2, theta1, shape))

    def variance(self, mean: Floats, extra: Floats, shape: Floats) -> Floats:
        return abs(mean) / (1 - shape) ** 2 + extra

    def tail_length(self, mean: Floats, shape: Floats) -> Floats:
        return 2 * shape / (1 - shape) ** 2


class Skellam(Difference):
    """The case λ = 0."""

    in_words = "differences of two Poisson counts"
    stan_draw = "gpd_by_mean_rng({mean}, {extra}, 0)"


class GeneralizedPoissonDifference(Difference):
    """The paper's distribution."""

    shape_name = "lam"
    in_words = "differences of two generalized Poisson counts"
    stan_draw = "gpd_by_mean_rng({mean}, {extra}, lam)"

    def typical_shape(self, mean: float, variance: float) -> float:
        return 1 - min(max((10 / variance) ** 0.25, 1e-5), 0.8)  # an excess kurtosis near 1

    def shape_block(self, median: float, log_sd: float) -> Block:
        return Beta("lam")
