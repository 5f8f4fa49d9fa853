"""The exact likelihood and posterior density, with the latent counts summed out."""

import math

import numpy as np

from gpdstan.distributions.kernel import gpd_logpmf
from gpdstan.model.coordinates import Space, constrain
from gpdstan.model.dynamics import LAM, ZERO_PROB, Dynamics, rates
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.jit import compiled, inlined

# The share of an observation's probability that may be lost: far below Monte Carlo error.
_TOLERANCE = 1e-8


@inlined
def observation_logpmf(
    z: float, theta1: float, theta2: float, lam: float, zero_prob: float, tolerance: float
) -> float:
    """Compute log P(z_t) given its rates, with any extra zeros."""
    value = gpd_logpmf(z, theta1, theta2, lam, tolerance)
    if zero_prob == 0:
        return value
    if z == 0:
        return math.log(zero_prob + (1 - zero_prob) * math.exp(value))
    return value + math.log1p(-zero_prob)


@compiled
def log_posterior(
    dynamics: Dynamics, space: Space, u: Floats, smoothing: float, tolerance: float
) -> float:
    """Compute the log of prior times likelihood at u, with all constants; -inf if undefined."""
    values, means, total = constrain(dynamics, space, u)
    if not math.isfinite(total):
        return -math.inf
    z = dynamics.z
    theta1, theta2 = rates(z, values, means, smoothing)
    for t in range(z.size):
        if not math.isnan(z[t]):
            total += observation_logpmf(
                z[t], theta1[t], theta2[t], values[LAM], values[ZERO_PROB], tolerance
            )
    return total if math.isfinite(total) else -math.inf


@compiled
def log_posteriors(dynamics: Dynamics, space: Space, points: Floats, smoothing: float) -> Floats:
    """Apply `log_posterior` to each row."""
    result = np.empty(points.shape[0])
    for i in range(result.size):
        result[i] = log_posterior(dynamics, space, points[i], smoothing, _TOLERANCE)
    return result
