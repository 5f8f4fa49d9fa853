"""The default sweep: the latent counts, then all parameters as one adapted block."""

import math

import numpy as np

from gpdstan.model.coordinates import Space, constrain
from gpdstan.model.dynamics import Dynamics
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.jit import compiled
from gpdstan.samplers.gibbs.augmented import (
    Confinement,
    complete_log_likelihood,
    log_mode_share,
    update_latent,
)

STEPS = ("latent", "parameters")
_MOVES = 4  # block moves a sweep: together they cost about as much as the latent update
_TARGET_ACCEPTANCE = 0.25


@compiled
def _confined(
    dynamics: Dynamics, space: Space, confinement: Confinement, u: Floats
) -> tuple[Floats, Floats, float]:
    values, means, log_prior = constrain(dynamics, space, u)
    if confinement.log_heights.size > 1:
        log_prior += log_mode_share(confinement, u)
    return values, means, log_prior


@compiled
def adaptive_sweeps(
    rng: np.random.Generator,
    dynamics: Dynamics,
    space: Space,
    confinement: Confinement,
    u: Floats,
    latent: Floats,
    factor: Floats,
    count: int,
    age: int,
) -> Floats:
    """Run `count` sweeps in place; return the summed acceptance rates of `STEPS`.

    A move is `factor` times a standard normal. In burn-in, where `age` counts the sweeps so
    far and is not negative, `factor` adapts by Vihola's robust rule. That finds the shape of
    the parameters' distribution given the latent counts, far narrower than their posterior.
    """
    z, size = dynamics.z, u.size
    accepted, noise, candidate = np.zeros(2), np.empty(size), np.empty(size)
    move = np.empty(size)
    values, means, log_prior = _confined(dynamics, space, confinement, u)
    for sweep in range(count):
        if not dynamics.counts:
            accepted[0] += update_latent(rng, z, latent, values, means)
        height = log_prior + complete_log_likelihood(z, latent, values, means)
        for _ in range(_MOVES):
            length = 0.0
            for i in range(size):
                noise[i] = rng.standard_normal()
                length += noise[i] ** 2
            for i in range(size):
                move[i] = 0.0
                for j in range(size):
                    move[i] += factor[i, j] * noise[j]
                candidate[i] = u[i] + move[i]
            new_values, new_means, new_prior = _confined(dynamics, space, confinement, candidate)
            new_height = new_prior + complete_log_likelihood(z, latent, new_values, new_means)
            chance = math.exp(min(new_height - height, 0.0)) if math.isfinite(new_height) else 0.0
            if rng.random() < chance:
                values, means, log_prior, height = new_values, new_means, new_prior, new_height
                accepted[1] += 1 / _MOVES
                for i in range(size):
                    u[i] = candidate[i]
            if age >= 0:
                gain = min(1.0, size * (age + sweep + 1.0) ** -0.6)
                stretch = (math.sqrt(1 + gain * (chance - _TARGET_ACCEPTANCE)) - 1) / length
                for i in range(size):
                    for j in range(size):
                        factor[i, j] += stretch * move[i] * noise[j]
    return accepted
