"""Carry the latent counts along with a move of the parameters.

Large latent counts pin the parameters down, so that moves of one given the other are tiny.
Here triangular noise first blurs each count k_t into a real number, whose density joins the
counts' probabilities by straight lines. That number keeps its place in a rough picture of its
conditional distribution while the parameters change, and is then rounded at random. The
picture affects only how often a move is accepted.
"""

import math

import numpy as np

from gpdstan.distributions.elementary import fast_exp, fast_log
from gpdstan.distributions.random import new_counter, next_uniform
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.jit import compiled
from gpdstan.samplers.gibbs.augmented import Rates, log_gp_terms

_WALK_WIDTH = 3.5  # a uniform step's reach, in standard deviations


@compiled
def _shapes(z: Floats, rates: Rates) -> tuple[Floats, Floats]:
    """Approximate the centre and the spread of log(1 + blurred count), given z_t."""
    theta1, theta2 = rates.theta1, rates.theta2
    dispersion = 1 / (1 - rates.lam) ** 2
    inflated = rates.zero_prob > 0
    centres, spreads = np.empty(z.size), np.empty(z.size)
    for t in range(z.size):
        # As for Poisson counts, X Y is near the product of their means.
        product = theta1[t] * theta2[t] * dispersion
        total = math.sqrt(z[t] * z[t] + 4 * product)
        # At a missing value, or at what may be an extra zero, the picture is constant.
        moves = (total > 0) & ((z[t] != 0) | (not inflated))
        centre = 1 + (2 * product / (abs(z[t]) + total) if moves else 0.0)
        variance = 1 / 6 + (dispersion * product / total if moves else 0.0)
        centres[t], spreads[t] = fast_log(centre), math.sqrt(variance) / centre
    return centres, spreads


@compiled
def _log_pairs(z: Floats, counts: Floats, rates: Rates) -> Floats:
    """Compute log P(X_t, Y_t) at each step, where min(X_t, Y_t) is `counts`."""
    theta1, theta2, lam, zero_prob = rates
    first, result = log_gp_terms(z, counts, theta1, theta2, lam)
    log_kept = math.log1p(-zero_prob)
    for t in range(z.size):
        observed = first[t] + result[t] + log_kept if z[t] == z[t] else 0.0
        result[t] = observed if counts[t] >= 0 else -math.inf
    if zero_prob > 0:
        for t in range(z.size):
            if z[t] == 0 and counts[t] == 0:
                result[t] = np.logaddexp(result[t], math.log(zero_prob))
    return result


@compiled
def _blurred_density(z: Floats, blurred: Floats, rates: Rates) -> tuple[Floats, Floats]:
    """Compute each blurred count's log density, and the chance that it came from above."""
    below, above = np.empty(z.size), np.empty(z.size)
    for t in range(z.size):
        below[t] = np.floor(blurred[t])
        above[t] = below[t] + 1
    low = _log_pairs(z, below, rates)
    high = _log_pairs(z, above, rates)
    for t in range(z.size):
        top = max(low[t], high[t])
        part = blurred[t] - below[t]
        lesser = fast_exp(-abs(low[t] - high[t]))
        upper = part * (lesser if high[t] < low[t] else 1.0)
        total = upper + (1 - part) * (1.0 if high[t] < low[t] else lesser)
        low[t], high[t] = top + fast_log(total), upper / total
    return low, high


@compiled
def walk_latent(rng: np.random.Generator, z: Floats, latent: Floats, rates: Rates) -> float:
    """Move each count by a random walk as wide as its picture; return the share accepted."""
    centres, spreads = _shapes(z, rates)
    proposed = np.empty(z.size)
    counter = new_counter(rng)
    for t in range(z.size):
        uniform, counter = next_uniform(counter)
        reach = 1 + _WALK_WIDTH * spreads[t] * fast_exp(centres[t])
        proposed[t] = latent[t] + np.rint(reach * (2 * uniform - 1))
    new = _log_pairs(z, proposed, rates)
    old = _log_pairs(z, latent, rates)
    accepted = 0
    seen = 0
    for t in range(z.size):
        uniform, counter = next_uniform(counter)
        accept = (z[t] == z[t]) & (proposed[t] >= 0) & (uniform < fast_exp(new[t] - old[t]))
        latent[t] = proposed[t] if accept else latent[t]
        accepted = accepted + accept
        seen = seen + (z[t] == z[t])
    return accepted / seen


@compiled
def carry_latent(
    rng: np.random.Generator, z: Floats, latent: Floats, old: Rates, new: Rates
) -> tuple[Floats, float]:
    """Propose latent counts for the `new` rates, from those at the `old`.

    Also return the move's log acceptance ratio, but for the priors.
    """
    centres, spreads = _shapes(z, old)
    new_centres, new_spreads = _shapes(z, new)
    blurred, carried, log_slopes = np.empty(z.size), np.empty(z.size), np.empty(z.size)
    counter = new_counter(rng)
    for t in range(z.size):
        up, counter = next_uniform(counter)
        down, counter = next_uniform(counter)
        blurred[t] = latent[t] + (up - down)
    for t in range(z.size):
        before = fast_log(1 + blurred[t])
        stretch = new_spreads[t] / spreads[t]
        after = new_centres[t] + stretch * (before - centres[t])
        carried[t], log_slopes[t] = fast_exp(after) - 1, fast_log(stretch) + after - before
    heights = _blurred_density(z, blurred, old)[0]
    new_heights, chances = _blurred_density(z, carried, new)
    log_ratio = 0.0
    for t in range(z.size):
        uniform, counter = next_uniform(counter)
        carried[t] = max(np.floor(carried[t]) + (uniform < chances[t]), 0.0)
        log_ratio += new_heights[t] - heights[t] + log_slopes[t]
    return carried, log_ratio
