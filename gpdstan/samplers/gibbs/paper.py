"""The paper's sweep: the latent counts, the coefficients, φ, λ and α0, each on its own scale.

Three things that the paper leaves out are needed for the chain to have the right target: the
Dirichlet proposal's ratio, the dependence of φ's prior on λ, and a step for α0.
"""

import math

import numpy as np

from gpdstan.model.coordinates import Space, alpha0_log_prior, log_excess_log_prior, unconstrain
from gpdstan.model.dynamics import ALPHA, ALPHA0, EXCESS, LAM, Dynamics, filter_means, slack
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.jit import compiled
from gpdstan.samplers.gibbs.augmented import (
    Confinement,
    complete_log_likelihood,
    log_mode_share,
    update_latent,
)

STEPS = ("latent", "coefficients", "phi", "lam", "alpha0")
_COEFFICIENTS, _PHI, _LAM, _ALPHA0 = 1, 2, 3, 4
_TARGET_ACCEPTANCE = 0.35


@compiled
def _log_prior(
    dynamics: Dynamics, space: Space, confinement: Confinement, values: Floats, weights: Floats
) -> float:
    """Compute the prior density of (α0, α, β, λ, φ); `weights` are the Dirichlet's, slack last."""
    if not (values[ALPHA0 if dynamics.counts else EXCESS] > 0 and slack(dynamics, values) > 0):
        return -math.inf
    total = _log_dirichlet_kernel(dynamics, space, values, weights)
    if space.slot[ALPHA0] >= 0:
        total += alpha0_log_prior(space, values[ALPHA0], dynamics.counts)
    if space.slot[EXCESS] >= 0:
        total += log_excess_log_prior(space, values[EXCESS]) - math.log(values[EXCESS])
    if confinement.log_heights.size > 1:
        total += log_mode_share(confinement, unconstrain(dynamics, space, values))
    return total


@compiled
def _log_dirichlet_kernel(
    dynamics: Dynamics, space: Space, values: Floats, weights: Floats
) -> float:
    total = (weights[-1] - 1) * math.log(slack(dynamics, values))
    for i in range(weights.size - 1):
        if space.slot[ALPHA + i] >= 0:
            total += (weights[i] - 1) * math.log(values[ALPHA + i])
    return total


@compiled
def _propose_coefficients(
    rng: np.random.Generator, dynamics: Dynamics, space: Space, new: Floats, weights: Floats
) -> float:
    """Draw the free coefficients from an independent Dirichlet; return the proposal's log ratio."""
    log_ratio = _log_dirichlet_kernel(dynamics, space, new, weights)
    room, total = 1.0, rng.standard_gamma(weights[-1])
    for i in range(ALPHA, ALPHA + weights.size - 1):
        if space.slot[i] >= 0:
            new[i] = rng.standard_gamma(weights[i - ALPHA])
            total += new[i]
        else:
            room -= new[i]
    for i in range(ALPHA, ALPHA + weights.size - 1):
        new[i] *= room / total if space.slot[i] >= 0 else 1.0
    return log_ratio - _log_dirichlet_kernel(dynamics, space, new, weights)


@compiled
def _log_beta_step(to: float, origin: float, precision: float) -> float:
    a, b = precision * origin, precision * (1 - origin)
    return (a - 1) * math.log(to) + (b - 1) * math.log1p(-to) - math.lgamma(a) - math.lgamma(b)


@compiled
def _propose_lam(rng: np.random.Generator, new: Floats, precision: float, counts: bool) -> float:
    """Take a Beta random-walk step with φ held still; return the proposal's log ratio."""
    old = new[LAM]
    first = rng.standard_gamma(precision * old)
    new[LAM] = first / (first + rng.standard_gamma(precision * (1 - old)))
    if not 0 < new[LAM] < 1:
        return -math.inf
    if not counts:
        new[EXCESS] += (1 - old) ** -2 - (1 - new[LAM]) ** -2
    return _log_beta_step(old, new[LAM], precision) - _log_beta_step(new[LAM], old, precision)


@compiled
def paper_sweeps(
    rng: np.random.Generator,
    dynamics: Dynamics,
    space: Space,
    confinement: Confinement,
    values: Floats,
    latent: Floats,
    widths: Floats,
    prior_weights: Floats,
    proposal_weights: Floats,
    count: int,
    age: int,
) -> Floats:
    """Run `count` sweeps in place; return the summed acceptance rates of `STEPS`.

    `widths` are the random walks' scales by step, and 0 for a step with nothing free. They
    adapt in burn-in, where `age` counts the sweeps so far and is not negative.
    """
    z, accepted = dynamics.z, np.zeros(len(STEPS))
    means = filter_means(dynamics, values)[0]
    log_prior = _log_prior(dynamics, space, confinement, values, prior_weights)
    for sweep in range(count):
        if not dynamics.counts:
            accepted[0] += update_latent(rng, z, latent, values, means)
        height = log_prior + complete_log_likelihood(z, latent, values, means)
        for step in range(1, len(STEPS)):
            if widths[step] == 0:
                continue
            new, log_ratio = values.copy(), 0.0
            if step == _COEFFICIENTS:
                log_ratio = _propose_coefficients(rng, dynamics, space, new, proposal_weights)
            elif step == _PHI:
                log_ratio = widths[step] * rng.standard_normal()  # the logarithm's Jacobian
                new[EXCESS] *= math.exp(log_ratio)
            elif step == _LAM:
                log_ratio = _propose_lam(rng, new, widths[step] ** -2, dynamics.counts)
            else:
                new[ALPHA0] += widths[step] * rng.standard_normal()
            new_prior = _log_prior(dynamics, space, confinement, new, prior_weights)
            moves_means = step in (_COEFFICIENTS, _ALPHA0)
            new_means = filter_means(dynamics, new)[0] if moves_means else means
            new_height = new_prior + complete_log_likelihood(z, latent, new, new_means)
            log_ratio += new_height - height
            chance = math.exp(min(log_ratio, 0.0)) if math.isfinite(log_ratio) else 0.0
            if rng.random() < chance:
                means, log_prior, height = new_means, new_prior, new_height
                accepted[step] += 1
                for i in range(values.size):
                    values[i] = new[i]
            if age >= 0 and step != _COEFFICIENTS:
                widths[step] *= math.exp(
                    (chance - _TARGET_ACCEPTANCE) * (age + sweep + 1.0) ** -0.6
                )
    return accepted
