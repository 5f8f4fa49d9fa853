"""GP variates by the branching method."""

import math

import numpy as np

from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.jit import compiled, inlined

_LARGEST_POISSON_RATE = 1e9  # as in stan/functions/gpd.stan
_SMALL_FAMILY = 60.0
_NEARLY_OVERFLOWING = 1e300


@compiled
def _poisson(rng: np.random.Generator, rate: float) -> float:
    if rate < _LARGEST_POISSON_RATE:
        return float(rng.poisson(rate))
    # Cornish-Fisher with the skewness term: the cdf is out by O(1/rate).
    normal = rng.standard_normal()
    return np.floor(rate + math.sqrt(rate) * normal + (normal * normal - 1) / 6 + 0.5)


@inlined
def new_counter(rng: np.random.Generator) -> np.uint64:
    """Start a stream for `next_uniform`."""
    return np.uint64(rng.random() * 2.0**53) << np.uint64(11)


@inlined
def next_uniform(counter: np.uint64) -> tuple[float, np.uint64]:
    """Step SplitMix64, which stays in a register and is several times faster than `rng` here."""
    counter += np.uint64(0x9E3779B97F4A7C15)
    bits = (counter ^ (counter >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53, counter


@inlined
def gp_draw(
    rng: np.random.Generator, counter: np.uint64, theta: float, lam: float, growth: float
) -> tuple[float, np.uint64]:
    """Draw GP(θ, λ): Poisson(θ) founders and all their descendants, Poisson(λ) to a parent.

    `growth` is exp(λ), which callers compute once for many draws.
    """
    total = 0.0
    while True:
        while theta > _SMALL_FAMILY * (1 - lam):
            born = _poisson(rng, theta)
            total += born
            theta = lam * born
        # One birth at a time: a unit Poisson process runs for θ, and λ longer for each arrival.
        uniform, counter = next_uniform(counter)
        time_left = math.exp(theta) * uniform
        while 1 < time_left < _NEARLY_OVERFLOWING:
            total += 1
            uniform, counter = next_uniform(counter)
            time_left *= growth * uniform
        if not time_left > 1:
            return total, counter
        # With λ near 1 a small family can still explode: go back to whole generations.
        total += 1
        theta = math.log(time_left) + lam


@compiled
def gpd_draw(rng: np.random.Generator, theta1: float, theta2: float, lam: float) -> float:
    """Draw GP(θ1, λ) - GP(θ2, λ)."""
    x, counter = gp_draw(rng, new_counter(rng), theta1, lam, math.exp(lam))
    return x - gp_draw(rng, counter, theta2, lam, math.exp(lam))[0]


@compiled
def gpd_draws(rng: np.random.Generator, theta1: Floats, theta2: Floats, lam: Floats) -> Floats:
    """Apply `gpd_draw` along vectors of one length."""
    result = np.empty(lam.size)
    for i in range(lam.size):
        result[i] = gpd_draw(rng, theta1[i], theta2[i], lam[i])
    return result
