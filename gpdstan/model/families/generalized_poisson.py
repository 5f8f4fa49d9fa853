"""Counts that are generalized Poisson: a difference whose second count is always 0."""

import math

from gpdstan.distributions.kernel import MAX_RATE, gp_log_term
from gpdstan.model.families.differences import Difference
from gpdstan.model.parameters.blocks import Beta, Block
from gpdstan.runtime.jit import inlined


class Poisson(Difference):
    """The case λ = 0."""

    counts = True
    in_words = "Poisson counts"
    stan_distribution = "poisson({mean})"
    stan_draw = "wide_poisson_rng({mean})"
    stan_log_pmfs = "genpoisson_log_terms({z}, {mean}, 0)"

    @staticmethod
    @inlined
    def logpmf(z: float, mean: float, extra: float, shape: float, tolerance: float) -> float:
        # Choices between values, not between calculations, so that loops over this are SIMD.
        theta = mean * (1 - shape)
        value = gp_log_term(z, max(theta, 1e-290), shape)
        value = -math.inf if (z < 0) | ((theta == 0) & (z > 0)) else value
        return value if (theta >= 0) & (theta < MAX_RATE) & (shape < 1) & (z == z) else math.nan


class GeneralizedPoisson(Poisson):
    """Variance mean/(1-λ)²."""

    shape_name = "lam"
    in_words = "generalized Poisson counts"
    stan_distribution = "genpoisson({mean} * (1 - lam), lam)"
    stan_draw = "genpoisson_rng({mean} * (1 - lam), lam)"
    stan_log_pmfs = "genpoisson_log_terms({z}, {mean} * (1 - lam), lam)"

    def typical_shape(self, mean: float, variance: float) -> float:
        return 1 - min(max(math.sqrt(abs(mean) / variance), 1e-5), 0.8)

    def shape_block(self, median: float, log_sd: float) -> Block:
        return Beta("lam")
