"""The paper's sweep: the latent counts, the coefficients, φ, λ and α0, each on its own scale.

Three things that the paper leaves out are needed for the chain to have the right target: the
Dirichlet proposal's ratio, the dependence of φ's prior on λ, and a step for α0.
"""

import math

import numpy as np

from gpdstan.model.ingarch.dynamics import (
    ADDITIVE,
    Recursion,
    coordinates_of,
    excess_of,
    new_track,
    run_filter,
)
from gpdstan.model.parameters.transforms import (
    Encoded,
    intercept_log_prior,
    log_excess_log_prior,
    slack,
)
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.jit import compiled
from gpdstan.samplers.gibbs.augmented import (
    Confinement,
    complete_log_likelihood,
    log_mode_share,
    rates_of,
    update_latent,
)

STEPS = ("latent", "coefficients", "phi", "lam", "alpha0")
_COEFFICIENTS, _PHI, _LAM, _ALPHA0 = 1, 2, 3, 4
_TARGET_ACCEPTANCE = 0.35


@compiled
def _log_prior(
    table: Encoded, recursion: Recursion, confinement: Confinement, vector: Floats, weights: Floats
) -> float:
    """Compute the prior density of (α0, α, β, λ, φ); `weights` are the Dirichlet's, slack last."""
    at = recursion.at
    excess = excess_of(at, vector)
    total = _log_dirichlet_kernel(table, at.alpha, vector, weights)
    must_be_positive = excess if recursion.form == ADDITIVE else vector[at.alpha0]
    if not (must_be_positive > 0 and total > -math.inf):
        return -math.inf
    if table.coordinate[at.alpha0] >= 0:
        total += intercept_log_prior(table, at.alpha0, vector[at.alpha0])
    if table.coordinate[at.phi] >= 0:
        total += log_excess_log_prior(table, at.phi, excess) - math.log(excess)
    if confinement.log_heights.size > 1:
        u = coordinates_of(table, recursion, vector, confinement.centres.shape[1])
        total += log_mode_share(confinement, u)
    return total


@compiled
def _log_dirichlet_kernel(table: Encoded, first: int, vector: Floats, weights: Floats) -> float:
    rest = slack(vector, first, first + weights.size - 1)
    total = (weights[-1] - 1) * math.log(rest) if rest > 0 else -math.inf
    for i in range(weights.size - 1):
        if table.coordinate[first + i] >= 0:
            total += (weights[i] - 1) * math.log(vector[first + i])
    return total


@compiled
def _propose_coefficients(
    rng: np.random.Generator, table: Encoded, first: int, new: Floats, weights: Floats
) -> float:
    """Draw the free coefficients from an independent Dirichlet; return the proposal's log ratio."""
    log_ratio = _log_dirichlet_kernel(table, first, new, weights)
    room = 1.0
    total = rng.standard_gamma(weights[-1])
    for i in range(first, first + weights.size - 1):
        if table.coordinate[i] >= 0:
            new[i] = rng.standard_gamma(weights[i - first])
            total += new[i]
        else:
            room -= new[i]
    for i in range(first, first + weights.size - 1):
        if table.coordinate[i] >= 0:
            new[i] *= room / total
    return log_ratio - _log_dirichlet_kernel(table, first, new, weights)


@compiled
def _log_beta_step(to: float, origin: float, precision: float) -> float:
    a = precision * origin
    b = precision * (1 - origin)
    return (a - 1) * math.log(to) + (b - 1) * math.log1p(-to) - math.lgamma(a) - math.lgamma(b)


@compiled
def _propose_lam(rng: np.random.Generator, old: float, precision: float) -> tuple[float, float]:
    """Take a Beta random-walk step; also return the proposal's log ratio."""
    first = rng.standard_gamma(precision * old)
    new = first / (first + rng.standard_gamma(precision * (1 - old)))
    if not 0 < new < 1:
        return old, -math.inf
    return new, _log_beta_step(old, new, precision) - _log_beta_step(new, old, precision)


@compiled
def paper_sweeps(
    rng: np.random.Generator,
    table: Encoded,
    recursion: Recursion,
    confinement: Confinement,
    vector: Floats,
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
    z = recursion.z
    at = recursion.at
    accepted = np.zeros(len(STEPS))
    track, spare = new_track(recursion), new_track(recursion)
    run_filter(recursion, vector, track)
    log_prior = _log_prior(table, recursion, confinement, vector, prior_weights)
    rates = rates_of(at, vector, track)
    for sweep in range(count):
        if recursion.form == ADDITIVE:
            accepted[0] += update_latent(rng, z, latent, rates)
        height = log_prior + complete_log_likelihood(z, latent, rates)
        for step in range(1, len(STEPS)):
            if widths[step] == 0:
                continue
            new = vector.copy()
            log_ratio = 0.0
            if step == _COEFFICIENTS:
                log_ratio = _propose_coefficients(rng, table, at.alpha, new, proposal_weights)
            elif step == _PHI:
                log_ratio = widths[step] * rng.standard_normal()  # the logarithm's Jacobian
                new[at.phi] += excess_of(at, new) * math.expm1(log_ratio)
            elif step == _LAM:  # with φ held still
                new[at.lam], log_ratio = _propose_lam(rng, new[at.lam], widths[step] ** -2)
            else:
                new[at.alpha0] += widths[step] * rng.standard_normal()
            new_prior = _log_prior(table, recursion, confinement, new, prior_weights)
            moves_means = step in (_COEFFICIENTS, _ALPHA0)
            if moves_means:
                run_filter(recursion, new, spare)
            new_rates = rates_of(at, new, spare if moves_means else track)
            new_height = new_prior + complete_log_likelihood(z, latent, new_rates)
            log_ratio += new_height - height
            chance = math.exp(min(log_ratio, 0.0)) if math.isfinite(log_ratio) else 0.0
            if rng.random() < chance:
                rates, log_prior, height = new_rates, new_prior, new_height
                if moves_means:
                    track, spare = spare, track
                accepted[step] += 1
                for i in range(vector.size):
                    vector[i] = new[i]
            if age >= 0 and step != _COEFFICIENTS:
                gain = (age + sweep + 1.0) ** -0.6  # Robbins and Monro's, which dies away
                widths[step] *= math.exp((chance - _TARGET_ACCEPTANCE) * gain)
    return accepted
