"""Negative binomial counts: Poisson, with a gamma rate of shape `size`."""

import math

import numpy as np
from scipy.special import betaincc

from gpdstan.distributions.elementary import LOG_2PI, stirling_series
from gpdstan.distributions.kernel import MAX_RATE
from gpdstan.distributions.random import gpd_draw
from gpdstan.model.families.base import Family
from gpdstan.model.parameters.blocks import Block, LogNormal
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.jit import inlined


@inlined
def _stirling_error(x: float) -> float:
    """Compute log x! less Stirling's formula, for any x > 0."""
    if x < 16:
        return math.lgamma(x + 1) - (x + 0.5) * math.log(x) + x - LOG_2PI / 2
    return stirling_series(1 / x)


@inlined
def _log_ratio(top: float, bottom: float, gap: float) -> float:
    """Compute log(top / bottom), given their exact difference."""
    return math.log1p(gap / bottom) if abs(gap) < bottom / 2 else math.log(top / bottom)


class NegativeBinomial(Family):
    """Variance mean + mean²/size."""

    counts = True
    shape_name = "size"
    in_words = "negative binomial counts"
    variance_in_words = "grows with the square of the mean"
    stan_distribution = "neg_binomial_2({mean}, size)"
    stan_draw = "wide_poisson_rng(negbin_rate_rng({mean}, size))"
    stan_log_pmfs = "negbin_log_terms({z}, {mean}, size)"

    def typical_shape(self, mean: float, variance: float) -> float:
        return mean**2 / max(variance - mean, mean / 4)

    def shape_block(self, median: float, log_sd: float) -> Block:
        return LogNormal("size", median, log_sd)

    @staticmethod
    @inlined
    def logpmf(z: float, mean: float, extra: float, shape: float, tolerance: float) -> float:
        if z <= 0:
            return -shape * math.log1p(mean / shape) if z == 0 else -math.inf
        # As deviances: a difference of log factorials would lose the digits of large counts.
        total = z + shape
        deviance = shape * _log_ratio(mean + shape, total, mean - z)
        deviance += z * _log_ratio(z * (mean + shape), total * mean, shape * (z - mean))
        errors = _stirling_error(total) - _stirling_error(z) - _stirling_error(shape)
        return errors - deviance + (math.log(shape / (total * z)) - LOG_2PI) / 2

    @staticmethod
    @inlined
    def draw(rng: np.random.Generator, mean: float, extra: float, shape: float) -> float:
        rate = mean * rng.standard_gamma(shape) / shape
        return gpd_draw(rng, rate, 0.0, 0.0) if rate < MAX_RATE else math.inf

    def cdf(self, z: Floats, mean: Floats, extra: Floats, shape: Floats) -> Floats:
        return np.where(z < 0, 0, betaincc(np.maximum(z, 0) + 1, shape, mean / (mean + shape)))

    def variance(self, mean: Floats, extra: Floats, shape: Floats) -> Floats:
        return mean + mean**2 / shape

    def tail_length(self, mean: Floats, shape: Floats) -> Floats:
        return mean / shape
