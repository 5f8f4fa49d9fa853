"""The default sweep: the latent counts, all parameters as one block, then both together."""

import math

import numpy as np

from gpdstan.model.ingarch.dynamics import ADDITIVE, Recursion, Track, filter_at, new_track
from gpdstan.model.parameters.transforms import Encoded, logit
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.jit import compiled
from gpdstan.samplers.gibbs.augmented import (
    Confinement,
    Rates,
    complete_log_likelihood,
    log_mode_share,
    rates_of,
    update_latent,
)
from gpdstan.samplers.gibbs.transport import carry_latent, walk_latent

STEPS = ("latent", "parameters", "joint")
_MOVES = 2  # moves a sweep of the parameters alone
_TARGET_ACCEPTANCE = 0.25
_COSTLY_LAM, _COSTLY_COUNT = 0.75, 100.0  # past both, drawing a count takes many generations


@compiled
def _confined(
    table: Encoded, recursion: Recursion, confinement: Confinement, u: Floats, track: Track
) -> tuple[Rates, float]:
    """Return the rates at u, and the log of its prior density times its mode's share."""
    vector = table.fixed.copy()
    log_prior = filter_at(table, recursion, u, vector, track)
    if confinement.log_heights.size > 1:
        log_prior += log_mode_share(confinement, u)
    return rates_of(recursion.at, vector, track), log_prior


@compiled
def _walk(rng: np.random.Generator, u: Floats, factor: Floats) -> tuple[Floats, Floats]:
    """Propose `u` plus `factor` times standard normals; also return the normals."""
    candidate = u.copy()
    noise = np.empty(u.size)
    for j in range(u.size):
        noise[j] = rng.standard_normal()
        for i in range(u.size):
            candidate[i] += factor[i, j] * noise[j]
    return candidate, noise


@compiled
def _walk_in_lam(
    rng: np.random.Generator, u: Floats, at: int, width: float
) -> tuple[Floats, Floats, float]:
    """Propose a step in λ alone; also return the standard normal and the proposal's log ratio.

    The step is on λ's own scale: on the logit's, chains seldom reach a tail that runs to 0.
    """
    candidate = u.copy()
    noise = np.empty(1)
    noise[0] = rng.standard_normal()
    old = 1 / (1 + math.exp(-u[at]))
    new = old + width * noise[0]
    if not 0 < new < 1:
        return candidate, noise, -math.inf
    candidate[at] = logit(new)
    return candidate, noise, math.log(old * (1 - old) / (new * (1 - new)))


@compiled
def _accepts(
    rng: np.random.Generator, log_ratio: float, factor: Floats, noise: Floats, age: int
) -> bool:
    """Decide on a step. Unless `age` is negative, adapt `factor` by Vihola's robust rule."""
    chance = math.exp(min(log_ratio, 0.0)) if math.isfinite(log_ratio) else 0.0
    if age >= 0:
        size, length = noise.size, 0.0
        for j in range(size):
            length += noise[j] ** 2
        gain = min(1.0, size * (age + 1.0) ** -0.6)
        stretch = (math.sqrt(1 + gain * (chance - _TARGET_ACCEPTANCE)) - 1) / length
        for i in range(size):
            step = 0.0
            for j in range(size):
                step += factor[i, j] * noise[j]
            for j in range(size):
                factor[i, j] += stretch * step * noise[j]
    return rng.random() < chance


@compiled
def _is_costly(rates: Rates) -> bool:
    if not rates.lam > _COSTLY_LAM:
        return False
    total = 0.0
    for t in range(rates.theta1.size):
        total += min(rates.theta1[t], rates.theta2[t])
    return total > _COSTLY_COUNT * (1 - rates.lam) * rates.theta1.size


@compiled
def _overwrite(target: Floats, source: Floats) -> None:
    for i in range(target.size):  # a loop is quicker to compile than a slice
        target[i] = source[i]


@compiled
def adaptive_sweeps(
    rng: np.random.Generator,
    table: Encoded,
    recursion: Recursion,
    confinement: Confinement,
    u: Floats,
    latent: Floats,
    factors: tuple[Floats, Floats, Floats],
    count: int,
    age: int,
) -> Floats:
    """Run `count` sweeps in place; return the summed acceptance rates of `STEPS`.

    `factors` shape the random walks: one with the latent counts held still, and two far wider
    ones that carry them along, in all parameters or in λ alone. They adapt in burn-in, where
    `age` counts the sweeps so far and is not negative.
    """
    z = recursion.z
    accepted = np.zeros(len(STEPS))
    track = new_track(recursion)
    has_latent = recursion.form == ADDITIVE
    lam_at = table.coordinate[recursion.at.lam]
    still_factor, joint_factor, lam_factor = factors
    rates, log_prior = _confined(table, recursion, confinement, u, track)
    for sweep in range(count):
        sweep_age = age + sweep if age >= 0 else age
        if has_latent and _is_costly(rates):
            accepted[0] += walk_latent(rng, z, latent, rates)
        elif has_latent:
            accepted[0] += update_latent(rng, z, latent, rates)
        height = log_prior + complete_log_likelihood(z, latent, rates)
        for _ in range(_MOVES):
            candidate, noise = _walk(rng, u, still_factor)
            new_rates, new_prior = _confined(table, recursion, confinement, candidate, track)
            new_height = new_prior + complete_log_likelihood(z, latent, new_rates)
            if _accepts(rng, new_height - height, still_factor, noise, sweep_age):
                rates, log_prior, height = new_rates, new_prior, new_height
                _overwrite(u, candidate)
                accepted[1] += 1 / _MOVES
        if not has_latent:
            continue
        if lam_at >= 0 and rng.random() < 0.5:
            factor = lam_factor
            candidate, noise, log_ratio = _walk_in_lam(rng, u, lam_at, factor[0, 0])
        else:
            factor, log_ratio = joint_factor, 0.0
            candidate, noise = _walk(rng, u, factor)
        new_rates, new_prior = _confined(table, recursion, confinement, candidate, track)
        carried, log_gain = carry_latent(rng, z, latent, rates, new_rates)
        if _accepts(rng, log_ratio + log_gain + new_prior - log_prior, factor, noise, sweep_age):
            rates, log_prior = new_rates, new_prior
            _overwrite(u, candidate)
            _overwrite(latent, carried)
            accepted[2] += 1
    return accepted
