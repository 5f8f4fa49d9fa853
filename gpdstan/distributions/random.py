"""GP variates by the branching method."""

import math

import numpy as np

from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.jit import compiled, inlined

_LARGEST_POISSON_RATE = 1e9  # as in stan/functions/gp.stan
_SMALL_FAMILY = 60.0


@compiled
def _poisson(rng: np.random.Generator, rate: float) -> float:
    if rate < _LARGEST_POISSON_RATE:
        return float(rng.poisson(rate))
    # Cornish-Fisher with the skewness term: the cdf is out by O(1/rate).
    normal = rng.standard_normal()
    return np.floor(rate + math.sqrt(rate) * normal + (normal * normal - 1) / 6 + 0.5)


@inlined
def gp_draw(rng: np.random.Generator, theta: float, lam: float, growth: float) -> float:
    """Draw GP(θ, λ): Poisson(θ) founders and all their descendants, Poisson(λ) to a parent.

    `growth` is exp(λ), which callers compute once for many draws.
    """
    total = 0.0
    while theta > _SMALL_FAMILY * (1 - lam):
        born = _poisson(rng, theta)
        total += born
        theta = lam * born
    # One birth at a time: a unit Poisson process runs for θ, and λ longer for each arrival.
    time_left = math.exp(theta) * rng.random()
    while time_left > 1:
        total += 1
        time_left *= growth * rng.random()
    return total


@compiled
def gpd_draws(rng: np.random.Generator, theta1: Floats, theta2: Floats, lam: Floats) -> Floats:
    """Draw GP(θ1, λ) - GP(θ2, λ) along vectors of one length."""
    result = np.empty(lam.size)
    for i in range(lam.size):
        growth = math.exp(lam[i])
        result[i] = gp_draw(rng, theta1[i], lam[i], growth)
        result[i] -= gp_draw(rng, theta2[i], lam[i], growth)
    return result
