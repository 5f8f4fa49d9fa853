"""Student's t with 4 degrees of freedom, rounded to whole numbers: the law of an outlier.

For counts, all its mass below zero is put on zero. Its twin is in stan/functions/structural.stan.
"""

import math

import numpy as np

from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.jit import inlined

_ENDLESS = 1e15  # the width of a count's lowest cell


@inlined
def rounded_t_pmf(z: float, centre: float, scale: float, counts: bool) -> float:
    """Compute P(z), by a form of the cdf's difference that has no cancellation in the tails."""
    if counts and z < 0:
        return 0.0
    width = (_ENDLESS if counts and z == 0 else 1.0) / scale
    upper = (z + 0.5 - centre) / scale
    lower = upper - width
    root_lower, root_upper = math.sqrt(4 + lower * lower), math.sqrt(4 + upper * upper)
    # With x = 2 tan(angle), the cdf is a cubic in the angle's sine.
    cos_lower, cos_upper = 2 / root_lower, 2 / root_upper
    rise = 2 * width * (cos_lower + cos_upper) / (root_lower * root_upper + lower * upper + 4)
    return rise * (3 * (cos_lower * cos_lower + cos_upper * cos_upper) + rise * rise) / 8


@inlined
def rounded_t_draw(rng: np.random.Generator, centre: float, scale: float, counts: bool) -> float:
    """Draw a value, by inverting the cdf."""
    sine = 2 * math.sin(math.asin(2 * rng.random() - 1) / 3)
    value = np.rint(centre + scale * 2 * sine / math.sqrt(1 - sine * sine))
    return max(value, 0.0) if counts else value


def _cdf(x: Floats) -> Floats:
    sine = x / np.sqrt(4 + x**2)
    return 0.5 + sine * (3 - sine**2) / 4


def rounded_t_cdf(z: Floats, centre: Floats, scale: Floats, *, counts: bool) -> Floats:
    """Compute P(Z ≤ z)."""
    below = _cdf((z + 0.5 - centre) / scale)
    return np.where(z < 0, 0.0, below) if counts else below


def rounded_t_moments(centre: Floats, scale: Floats, *, counts: bool) -> tuple[Floats, Floats]:
    """Approximate the mean and the variance by integrals, which ignore most of the rounding."""
    if not counts:
        return centre, 2 * scale**2 + np.minimum(scale**2, 1 / 12)
    # Zeros add nothing to either moment, so both are integrals from 1/2 upwards.
    edge = (centre - 0.5) / scale
    root = np.sqrt(4 + edge**2)
    share = _cdf(edge)
    first = 4 / root**3
    second = 1 + (edge / root) ** 3
    mean = centre * share + scale * first
    square = centre**2 * share + 2 * centre * scale * first + scale**2 * second
    return mean, np.maximum(square - mean**2 + share / 12, 0)
