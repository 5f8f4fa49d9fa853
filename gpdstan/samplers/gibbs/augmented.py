"""The augmented posterior, and the update of its latent counts.

Z_t = X_t - Y_t, so one number holds both: k_t = min(X_t, Y_t).
"""

import math
from typing import NamedTuple

import numpy as np

from gpdstan.distributions.elementary import fast_exp, fast_log
from gpdstan.distributions.kernel import gp_log_term
from gpdstan.distributions.random import gp_draw, new_counter, next_uniform
from gpdstan.model.families.differences import rate_pair
from gpdstan.model.ingarch.dynamics import Positions, Track, excess_of
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.jit import compiled, inlined, summing

_JUMP_TO_ZERO = 0.3  # how often a zero that may be an extra one is proposed as such


class Rates(NamedTuple):
    """The distributions of X_t and Y_t under one parameter vector."""

    theta1: Floats
    theta2: Floats
    lam: float
    zero_prob: float


@compiled
def rates_of(at: Positions, vector: Floats, track: Track) -> Rates:
    """Turn a filtered track into rates."""
    means = track.means
    floors = track.floors
    excess = excess_of(at, vector)
    lam = vector[at.lam]
    theta1, theta2 = np.empty(means.size), np.empty(means.size)
    for t in range(means.size):
        theta1[t], theta2[t] = rate_pair(means[t], excess * abs(means[t]) + floors[t], lam)
    return Rates(theta1, theta2, lam, vector[at.zero_prob])


class Confinement(NamedTuple):
    """The Gaussians of `samplers.regions`, and the mode whose share a chain samples."""

    centres: Floats
    whiteners: Floats
    log_heights: Floats
    mode: int


@compiled
def log_mode_share(confinement: Confinement, u: Floats) -> float:
    """Compute log r_m(u)."""
    centres, whiteners = confinement.centres, confinement.whiteners
    heights = confinement.log_heights
    own = total = -math.inf
    for m in range(heights.size):
        height = heights[m]
        for i in range(u.size):
            whitened = 0.0
            for j in range(u.size):
                whitened += whiteners[m, i, j] * (u[j] - centres[m, j])
            height -= whitened * whitened / 2
        total = np.logaddexp(total, height)
        own = height if m == confinement.mode else own
    return own - total


@inlined
def _log_kernel(x: float, theta: float, lam: float) -> float:
    """Compute log(GP(x; θ, λ) x!)."""
    mean = theta + lam * x
    logs = fast_log(theta) + (x - 1) * fast_log(mean)
    return (logs if x > 0 else 0.0) - mean


@inlined
def _log_pair(z: float, k: float, theta1: float, theta2: float, lam: float) -> float:
    both = _log_kernel(k + max(z, 0.0), theta1, lam) + _log_kernel(k + max(-z, 0.0), theta2, lam)
    return both if z == z else 0.0


@summing
def _sum_pairs(z: Floats, latent: Floats, theta1: Floats, theta2: Floats, lam: float) -> float:
    total = 0.0
    for t in range(z.size):
        total += _log_pair(z[t], latent[t], theta1[t], theta2[t], lam)
    return total


@compiled
def complete_log_likelihood(z: Floats, latent: Floats, rates: Rates) -> float:
    """Compute log P(X, Y | parameters), less the factorials."""
    theta1, theta2, lam, zero_prob = rates
    total = _sum_pairs(z, latent, theta1, theta2, lam)
    if zero_prob > 0:
        log_kept = math.log1p(-zero_prob)
        for t in range(z.size):
            if z[t] == 0 and latent[t] == 0:  # an extra zero has X = Y = 0 too
                total += np.logaddexp(log_kept, math.log(zero_prob) + theta1[t] + theta2[t])
            elif z[t] == z[t]:
                total += log_kept
    return total if total == total else -math.inf


@compiled
def log_gp_terms(
    z: Floats, latent: Floats, theta1: Floats, theta2: Floats, lam: float
) -> tuple[Floats, Floats]:
    """Compute log f1 = log GP(X_t; θ1, λ) and log f2 = log GP(Y_t; θ2, λ) at each step."""
    first, second = np.empty(z.size), np.empty(z.size)
    for t in range(z.size):
        first[t] = gp_log_term(latent[t] + (z[t] if z[t] > 0 else 0.0), theta1[t], lam)
    for t in range(z.size):
        second[t] = gp_log_term(latent[t] + (-z[t] if z[t] < 0 else 0.0), theta2[t], lam)
    return first, second


@compiled
def _log_weights(z: Floats, latent: Floats, theta1: Floats, theta2: Floats, lam: float) -> Floats:
    """Compute log(target / proposal) = log(f1 f2 / (f1/2 + f2/2)) at each step."""
    first, result = log_gp_terms(z, latent, theta1, theta2, lam)
    for t in range(z.size):
        gap = abs(first[t] - result[t])
        result[t] = min(first[t], result[t]) - fast_log((1 + fast_exp(-gap)) / 2)
    return result


@compiled
def _inflated(log_weight: float, k: float, theta1: float, theta2: float, zero_prob: float) -> float:
    """Adjust a log weight at z_t = 0 for the extra zeros, and for the proposal's jump to them."""
    if k > 0:
        return log_weight + math.log((1 - zero_prob) / (1 - _JUMP_TO_ZERO))
    proposal = (1 - _JUMP_TO_ZERO) * (math.exp(-theta1) + math.exp(-theta2)) / 2 + _JUMP_TO_ZERO
    return math.log((zero_prob + (1 - zero_prob) * math.exp(-theta1 - theta2)) / proposal)


@compiled
def update_latent(rng: np.random.Generator, z: Floats, latent: Floats, rates: Rates) -> float:
    """Propose X_t ~ GP(θ1) or Y_t ~ GP(θ2), evenly, at each step; return the share accepted."""
    theta1, theta2, lam, zero_prob = rates
    growth = math.exp(lam)
    counter = new_counter(rng)
    seen = 0
    proposed, uniforms, chosen = np.empty(z.size), np.empty(z.size), np.empty(z.size)
    for t in range(z.size):
        side, counter = next_uniform(counter)
        uniforms[t], counter = next_uniform(counter)
        first = theta1[t]
        second = theta2[t]
        offset = z[t] if side < 0.5 else -z[t]
        chosen[t] = first if side < 0.5 else second
        proposed[t] = -offset if offset > 0 else 0.0 * offset  # NaN stays, and is rejected
        seen += z[t] == z[t]
    for t in range(z.size):
        count, counter = gp_draw(counter, chosen[t], lam, growth)
        proposed[t] += count
        if zero_prob > 0 and z[t] == 0 and rng.random() < _JUMP_TO_ZERO:
            proposed[t] = 0.0
    new = _log_weights(z, proposed, theta1, theta2, lam)
    old = _log_weights(z, latent, theta1, theta2, lam)
    if zero_prob > 0:
        for t in range(z.size):
            if z[t] == 0:
                new[t] = _inflated(new[t], proposed[t], theta1[t], theta2[t], zero_prob)
                old[t] = _inflated(old[t], latent[t], theta1[t], theta2[t], zero_prob)
    accepted = 0
    for t in range(z.size):
        accept = (proposed[t] >= 0) & (uniforms[t] < fast_exp(new[t] - old[t]))
        latent[t] = proposed[t] if accept else latent[t]
        accepted += accept
    return accepted / seen
