"""The one map from parameters to the rates (θ1_t, θ2_t), which stan/functions mirrors.

    m_t  = α0 + Σ α_i x_{t-i} + Σ β_j m_{t-j}       x is z with the effects r_t taken out
    μ_t  = m_t + r_t,  or m_t exp(r_t) for counts
    h_t  = ω + a (z_{t-1} - μ_{t-1})² + b h_{t-1}
    σ²_t = ((1-λ)⁻² + excess) |μ_t| + h_t           φ = (1-λ)⁻² + excess

Every variant is this with some parameters at zero. A missing z_t or (z_t - μ_t)² is replaced
by its conditional expectation. Parameters travel as one vector: the scalars below, then the
alphas, the betas and the effects.
"""

import math
from typing import NamedTuple

import numpy as np

from gpdstan.distributions.random import gpd_draw
from gpdstan.runtime.arrays import Floats, Ints
from gpdstan.runtime.jit import compiled, inlined, summing

SCALARS = ("alpha0", "lam", "phi", "omega", "garch_a", "garch_b", "zero_prob")
ALPHA0, LAM, EXCESS, OMEGA, GARCH_A, GARCH_B, ZERO_PROB = range(7)
ALPHA = len(SCALARS)


class Dynamics(NamedTuple):
    """A series and the shape of the recursion over it."""

    z: Floats  # NaN where missing
    regressors: Floats  # a row for each step
    alpha_lags: Ints
    beta_lags: Ints
    memory: int  # the longest lag
    counts: bool
    starts_at_mean: bool


@inlined
def slack(dynamics: Dynamics, values: Floats) -> float:
    """Compute 1 - Σα - Σβ."""
    rest = 1.0
    for i in range(dynamics.alpha_lags.size + dynamics.beta_lags.size):
        rest -= values[ALPHA + i]
    return rest


@compiled
def _effects(dynamics: Dynamics, values: Floats) -> Floats:
    """Compute r_t, or exp(r_t) for counts."""
    regressors = dynamics.regressors
    first = values.size - regressors.shape[1]
    effects = np.full(dynamics.z.size, 1.0 if dynamics.counts else 0.0)
    for t in range(effects.size if regressors.shape[1] else 0):
        effect = 0.0
        for j in range(regressors.shape[1]):
            effect += regressors[t, j] * values[np.uint64(first + j)]
        effects[t] = math.exp(effect) if dynamics.counts else effect
    return effects


@compiled
def _histories(dynamics: Dynamics, values: Floats) -> tuple[Floats, Floats]:
    """Make room for x and m, each after its pre-sample values."""
    inputs = np.empty(dynamics.memory + dynamics.z.size)
    levels = np.empty(inputs.size)
    before = values[ALPHA0] / slack(dynamics, values) if dynamics.starts_at_mean else 0.0
    for t in range(dynamics.memory):
        inputs[t] = levels[t] = before
    return inputs, levels


@inlined
def _next_level(
    alpha_lags: Ints, beta_lags: Ints, values: Floats, inputs: Floats, levels: Floats, now: int
) -> float:
    level = values[ALPHA0]
    for i in range(alpha_lags.size):
        level += values[np.uint64(ALPHA + i)] * inputs[np.uint64(now - alpha_lags[i])]
    for j in range(beta_lags.size):
        beta = values[np.uint64(ALPHA + alpha_lags.size + j)]
        level += beta * levels[np.uint64(now - beta_lags[j])]
    return level


@inlined
def _with_effect(level: float, effect: float, counts: bool) -> float:
    return level * effect if counts else level + effect


@inlined
def _without_effect(z: float, effect: float, counts: bool) -> float:
    return z / effect if counts else z - effect


@inlined
def _first_floor(values: Floats) -> float:
    return values[OMEGA] / (1 - values[GARCH_A] - values[GARCH_B])


@inlined
def _next_floor(values: Floats, floor: float, z: float, mean: float) -> float:
    squared = abs(mean) / (1 - values[LAM]) ** 2 + floor if math.isnan(z) else (z - mean) ** 2
    return values[OMEGA] + values[GARCH_A] * squared + values[GARCH_B] * floor


@inlined
def _rate_pair(
    mean: float, floor: float, lam: float, excess: float, epsilon: float
) -> tuple[float, float]:
    """Split a mean and its variance into two rates, with |μ| replaced by √(μ² + ε²)."""
    size = math.sqrt(mean * mean + epsilon * epsilon) if epsilon > 0 else abs(mean)
    shared = (excess * size + floor) * (1 - lam) ** 3
    return (shared + (size + mean) * (1 - lam)) / 2, (shared + (size - mean) * (1 - lam)) / 2


@compiled
def filter_means(dynamics: Dynamics, values: Floats) -> tuple[Floats, Floats, Floats]:
    """Run the recursion; return μ, and x and m after their pre-sample values."""
    z, alpha_lags, beta_lags = dynamics.z, dynamics.alpha_lags, dynamics.beta_lags
    effects = _effects(dynamics, values)
    inputs, levels = _histories(dynamics, values)
    means, counts, memory = np.empty(z.size), dynamics.counts, dynamics.memory
    for t in range(z.size):
        inputs[np.uint64(t + memory)] = _without_effect(z[t], effects[t], counts)
    for t in range(z.size):
        now = np.uint64(t + memory)
        level = _next_level(alpha_lags, beta_lags, values, inputs, levels, t + memory)
        means[t], levels[now] = _with_effect(level, effects[t], counts), level
        if math.isnan(z[t]):
            inputs[now] = _without_effect((1 - values[ZERO_PROB]) * means[t], effects[t], counts)
    return means, inputs, levels


@compiled
def filter_floors(z: Floats, values: Floats, means: Floats) -> Floats:
    """Compute h_t, for each step and one more."""
    floors = np.empty(z.size + 1)
    first = _first_floor(values)
    for t in range(floors.size):
        floors[t] = first
    if values[GARCH_A] > 0:
        for t in range(z.size):
            floors[t + 1] = _next_floor(values, floors[t], z[t], means[t])
    return floors


@summing
def root_mean_square(means: Floats) -> float:
    """Compute the typical size of μ, to which φ's coordinate and the smoothing are tied."""
    total = 0.0
    for t in range(means.size):
        total += means[t] * means[t]
    return math.sqrt(total / means.size)


@compiled
def rates(z: Floats, values: Floats, means: Floats, smoothing: float) -> tuple[Floats, Floats]:
    """Compute θ1_t and θ2_t; ε is `smoothing` times μ's root mean square, and 0 is exact."""
    floors = filter_floors(z, values, means)
    epsilon = smoothing * root_mean_square(means) if smoothing > 0 else 0.0
    lam, excess = values[LAM], values[EXCESS]
    theta1, theta2 = np.empty(z.size), np.empty(z.size)
    for t in range(z.size):
        theta1[t], theta2[t] = _rate_pair(means[t], floors[t], lam, excess, epsilon)
    return theta1, theta2


@inlined
def observation_draw(
    rng: np.random.Generator, theta1: float, theta2: float, lam: float, zero_prob: float
) -> float:
    """Draw z_t given its rates."""
    if not theta1 + theta2 < 1e19:
        return math.inf
    if zero_prob > 0 and rng.random() < zero_prob:
        return 0.0
    return gpd_draw(rng, theta1, theta2, lam)


@compiled
def draw_onward(rng: np.random.Generator, dynamics: Dynamics, values: Floats, start: int) -> Floats:
    """Return the series with every value from position `start` drawn from the model."""
    z, alpha_lags, beta_lags = dynamics.z.copy(), dynamics.alpha_lags, dynamics.beta_lags
    effects = _effects(dynamics, values)
    inputs, levels = _histories(dynamics, values)
    floor, lam, zero_prob = _first_floor(values), values[LAM], values[ZERO_PROB]
    for t in range(z.size):
        now = t + dynamics.memory
        levels[now] = _next_level(alpha_lags, beta_lags, values, inputs, levels, now)
        mean = _with_effect(levels[now], effects[t], dynamics.counts)
        if t >= start:
            theta1, theta2 = _rate_pair(mean, floor, lam, values[EXCESS], 0.0)
            z[t] = observation_draw(rng, theta1, theta2, lam, zero_prob)
        seen = (1 - zero_prob) * mean if math.isnan(z[t]) else z[t]
        inputs[now] = _without_effect(seen, effects[t], dynamics.counts)
        floor = _next_floor(values, floor, z[t], mean)
    return z
