"""The law of an outlier: Student's t with 4 degrees of freedom, rounded to whole numbers.

A count cannot be negative, so its mass below zero is put on zero. That alone would raise its
mean, without limit as it widens. So a share of all outliers is 0 too, which brings the mean back
to the centre. With a scale of at least 1, it is then within 0.15% of that.
The twin is in stan/functions/structural.stan.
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
def floor_excess(centre: float, scale: float) -> float:
    """Give what the floor at zero adds to the rounded t's mean."""
    x = centre / scale
    square = 4 + x * x
    root: float = square**0.5  # not math.sqrt, so that arrays will do too
    # The mean shortfall below zero, less Euler and Maclaurin's term for the rounding.
    return (4 * scale / (root + x) ** 2 - 0.5 / (scale * square * square)) / root


@inlined
def outlier_pmf(z: float, centre: float, scale: float, counts: bool) -> float:
    """Compute P(z)."""
    chance = rounded_t_pmf(z, centre, scale, counts)
    if not counts:
        return chance
    excess = floor_excess(centre, scale)
    return (centre * chance + (excess if z == 0 else 0.0)) / (centre + excess)


@inlined
def outlier_at(kept: float, place: float, centre: float, scale: float, counts: bool) -> float:
    """Turn two uniforms into a value, by inverting the t's cdf."""
    if counts and kept * (centre + floor_excess(centre, scale)) >= centre:
        return 0.0
    sine = 2 * math.sin(math.asin(2 * place - 1) / 3)
    value = np.rint(centre + scale * 2 * sine / math.sqrt(1 - sine * sine))
    return max(value, 0.0) if counts else value


def _cdf(x: Floats) -> Floats:
    sine = x / np.sqrt(4 + x**2)
    return 0.5 + sine * (3 - sine**2) / 4


def _kept_share(centre: Floats, scale: Floats) -> Floats:
    """Give the share of a count's outliers that come from the floored t."""
    on_arrays = getattr(floor_excess, "py_func", floor_excess)
    share: Floats = centre / (centre + on_arrays(centre, scale))  # type: ignore[arg-type]
    return share


def outlier_cdf(z: Floats, centre: Floats, scale: Floats, *, counts: bool) -> Floats:
    """Compute P(Z ≤ z)."""
    below = _cdf((z + 0.5 - centre) / scale)
    if not counts:
        return below
    kept = _kept_share(centre, scale)
    return np.where(z < 0, 0.0, 1 - kept + kept * below)


def outlier_variance(centre: Floats, scale: Floats, *, counts: bool) -> Floats:
    """Approximate the variance by an integral, which ignores most of the rounding."""
    if not counts:
        return 2 * scale**2 + 1 / 12
    # Zeros add nothing to the mean square, so it is an integral from 1/2 upwards.
    edge = (centre - 0.5) / scale
    root = np.sqrt(4 + edge**2)
    above = _cdf(edge)
    first = 4 / root**3
    second = 1 + (edge / root) ** 3
    square = (centre**2 + 1 / 12) * above + 2 * centre * scale * first + scale**2 * second
    variance: Floats = np.maximum(_kept_share(centre, scale) * square - centre**2, 0)
    return variance
