"""The unconstrained coordinates u in which every sampler works, and the prior on them.

They are chosen to make the posterior round. Coefficients are broken off a stick. α0 is
reached through the process mean, on a scale that is logarithmic away from zero. Where the
variance is proportional to |μ_t|, φ is reached through the typical variance, which the data
pin down far better, and λ as a share of the most that φ allows.
stan/functions/priors.stan mirrors this file.
"""

import math
from typing import NamedTuple

import numpy as np

from gpdstan.distributions.elementary import LOG_2PI
from gpdstan.model.dynamics import (
    ALPHA,
    ALPHA0,
    EXCESS,
    GARCH_A,
    GARCH_B,
    LAM,
    OMEGA,
    ZERO_PROB,
    Dynamics,
    filter_means,
    root_mean_square,
    slack,
)
from gpdstan.runtime.arrays import Floats, Ints
from gpdstan.runtime.jit import compiled, variable


class Space(NamedTuple):
    """Which parameters are free, and their priors. Vectors follow the parameter vector."""

    slot: Ints  # the position in u, or -1 if fixed
    fixed: Floats  # with φ itself in the place of its excess, or 0 if the model has no φ
    shapes: Floats  # two Beta shapes for each parameter that is a share of something
    scales: Floats  # sds of α0 and the effects; medians of φ's excess and of the floor
    log_sd: float
    phi_shape: float  # if positive, the excess is gamma, with its entry in `scales` as scale
    level_unit: float
    phi_tied: bool
    signed: bool
    beta_by_partials: bool
    joint_by_partials: bool
    alpha_at_beta_lag: Ints  # for each β, the α that has its lag, or -1


@compiled
def _share(space: Space, u: Floats, index: int) -> tuple[float, float]:
    """Return a Beta variate from its logit, and the logit's log density."""
    x, a, b = u[space.slot[index]], space.shapes[index, 0], space.shapes[index, 1]
    log_share = min(x, 0.0) - math.log1p(math.exp(-abs(x)))
    log_beta = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
    return math.exp(log_share), a * log_share + b * (log_share - x) - log_beta


@compiled
def logit(share: float) -> float:
    """Compute the logit, finite also at 0 and 1."""
    share = min(max(share, 1e-300), 1 - 1e-16)
    return math.log(share / (1 - share))


@compiled
def _room(space: Space, first: int, stop: int) -> float:
    room = 1.0
    for i in range(first, stop):
        room -= space.fixed[i] if space.slot[i] < 0 else 0.0
    return room


@compiled
def _break_stick(space: Space, u: Floats, values: Floats, first: int, stop: int) -> float:
    room, log_density = _room(space, first, stop), 0.0
    for i in range(first, stop):
        if space.slot[i] >= 0:
            share, term = _share(space, u, i)
            values[i] = room * share
            room -= values[i]
            log_density += term
    return log_density


@compiled
def _mend_stick(space: Space, values: Floats, u: Floats, first: int, stop: int) -> None:
    room = _room(space, first, stop)
    for i in range(first, stop):
        if space.slot[i] >= 0:
            u[space.slot[i]] = logit(values[i] / room)
            room -= values[i]


@compiled
def _stable_polynomial(
    space: Space, u: Floats, values: Floats, first: int, stop: int, by_partials: bool, room: float
) -> float:
    """Fill in coefficients with roots outside the unit circle; return the log prior.

    Consecutive lags come from partial autocorrelations, which reach the whole region. Lags
    with gaps keep the sum of their sizes under `room`, which is sufficient.
    """
    log_density = 0.0
    for i in range(first, stop):
        share, term = _share(space, u, i)
        partial = 2 * share - 1
        log_density += term
        if by_partials:
            earlier = values.copy()
            for j in range(first, i):
                values[j] = earlier[j] - partial * earlier[first + i - 1 - j]
        values[i] = partial * room
        room *= 1.0 if by_partials else 1 - abs(partial)
    return log_density


@compiled
def _polynomial_coordinates(
    space: Space, values: Floats, u: Floats, first: int, stop: int, by_partials: bool, room: float
) -> None:
    """Invert `_stable_polynomial`, using up `values`."""
    if by_partials:
        for i in range(stop - 1, first, -1):
            later = values.copy()
            for j in range(first, i):
                values[j] = (later[j] + later[i] * later[first + i - 1 - j]) / (1 - later[i] ** 2)
    for i in range(first, stop):
        u[space.slot[i]] = logit((values[i] / room + 1) / 2)
        room -= 0.0 if by_partials else abs(values[i])


@compiled
def _add_betas(space: Space, values: Floats, beta: int, sign: float) -> None:
    """Go between α and α + β."""
    for j in range(space.alpha_at_beta_lag.size):
        if space.alpha_at_beta_lag[j] >= 0:
            values[ALPHA + space.alpha_at_beta_lag[j]] += sign * values[beta + j]


@compiled
def _room_beside_betas(space: Space, values: Floats, beta: int) -> float:
    room = 1.0
    for j in range(space.alpha_at_beta_lag.size):
        room -= abs(values[beta + j]) if space.alpha_at_beta_lag[j] < 0 else 0.0
    return room


@compiled
def _coefficients(dynamics: Dynamics, space: Space, u: Floats, values: Floats) -> float:
    first, beta = variable(ALPHA), ALPHA + dynamics.alpha_lags.size
    stop = beta + dynamics.beta_lags.size
    if not space.signed:
        return _break_stick(space, u, values, first, stop)
    log_density = 0.0
    if stop > beta and space.slot[beta] >= 0:
        log_density += _stable_polynomial(space, u, values, beta, stop, space.beta_by_partials, 1.0)
    if space.slot[ALPHA] >= 0:
        room, by_partials = _room_beside_betas(space, values, beta), space.joint_by_partials
        log_density += _stable_polynomial(space, u, values, first, beta, by_partials, room)
        _add_betas(space, values, beta, -1.0)
    return log_density


@compiled
def _log_normal(x: float, sd: float) -> float:
    return -((x / sd) ** 2 + LOG_2PI) / 2 - math.log(sd)


@compiled
def alpha0_log_prior(space: Space, alpha0: float, counts: bool) -> float:
    """Compute the log density of α0 itself."""
    if math.isinf(space.scales[ALPHA0]):
        return 0.0
    return _log_normal(alpha0, space.scales[ALPHA0]) + (math.log(2) if counts else 0.0)


@compiled
def log_excess_log_prior(space: Space, excess: float) -> float:
    """Compute the log density of log(φ - (1-λ)⁻²)."""
    scaled = excess / space.scales[EXCESS]
    if space.phi_shape > 0:
        return space.phi_shape * math.log(scaled) - scaled - math.lgamma(space.phi_shape)
    return _log_normal(math.log(scaled), space.log_sd)


@compiled
def _dispersion(space: Space, u: Floats, values: Floats, tie: float) -> float:
    """Fill in λ and φ's excess; return the log prior. A free λ is a share of what φ allows."""
    free_lam, free_phi = space.slot[LAM] >= 0, space.slot[EXCESS] >= 0
    phi, log_density = space.fixed[EXCESS], 0.0
    if free_phi:
        above = math.exp(u[space.slot[EXCESS]]) / tie
        if not free_lam:
            values[EXCESS] = above
            return log_excess_log_prior(space, above)
        phi = 1 + above
    least_rest = phi**-0.5 if phi > 0 else 0.0  # of 1 - λ
    if free_lam:
        share, log_density = _share(space, u, variable(LAM))
        values[LAM] = (1 - least_rest) * share
        gap = (1 - least_rest) / (1 + math.exp(u[space.slot[LAM]]))
    else:
        gap = 1 - values[LAM] - least_rest
    values[EXCESS] = phi * gap * (gap + 2 * least_rest) / (gap + least_rest) ** 2
    if free_phi:
        log_density += log_excess_log_prior(space, values[EXCESS])
        log_density += math.log((phi - 1) * (1 - least_rest) / values[EXCESS])
    return log_density


@compiled
def constrain(dynamics: Dynamics, space: Space, u: Floats) -> tuple[Floats, Floats, float]:
    """Return the parameter vector, μ, and the log prior density of u."""
    slot, values = space.slot, space.fixed.copy()
    log_prior = _coefficients(dynamics, space, u, values)
    log_prior += _break_stick(space, u, values, variable(GARCH_A), variable(GARCH_B + 1))
    if slot[ZERO_PROB] >= 0:
        values[ZERO_PROB], term = _share(space, u, variable(ZERO_PROB))
        log_prior += term
    if slot[ALPHA0] >= 0:
        x, unit = u[slot[ALPHA0]], space.level_unit * slack(dynamics, values)
        values[ALPHA0] = unit * (math.exp(x) if dynamics.counts else math.sinh(x))
        log_prior += math.log(unit * (math.exp(x) if dynamics.counts else math.cosh(x)))
        log_prior += alpha0_log_prior(space, values[ALPHA0], dynamics.counts)
    if slot[OMEGA] >= 0:
        floor = space.scales[OMEGA] * math.exp(u[slot[OMEGA]])
        values[OMEGA] = floor * (1 - values[GARCH_A] - values[GARCH_B])
        log_prior += _log_normal(u[slot[OMEGA]], space.log_sd)
    for i in range(values.size - dynamics.regressors.shape[1], values.size):
        if slot[i] >= 0:
            values[i] = space.scales[i] * u[slot[i]]
            log_prior += _log_normal(u[slot[i]], 1.0)
    means, _, _ = filter_means(dynamics, values)
    tie = root_mean_square(means) if space.phi_tied else 1.0
    return values, means, log_prior + _dispersion(space, u, values, tie)


@compiled
def constrain_rows(dynamics: Dynamics, space: Space, points: Floats) -> Floats:
    """Return the parameter vector of each row."""
    result = np.empty((points.shape[0], space.slot.size))
    for row in range(points.shape[0]):
        values = constrain(dynamics, space, points[row])[0]
        for i in range(values.size):
            result[row, i] = values[i]
    return result


@compiled
def unconstrain(dynamics: Dynamics, space: Space, values: Floats) -> Floats:
    """Invert `constrain`."""
    slot, first, beta = space.slot, variable(ALPHA), ALPHA + dynamics.alpha_lags.size
    stop, size = beta + dynamics.beta_lags.size, 0
    for i in range(slot.size):
        size += slot[i] >= 0
    u = np.empty(size)
    if not space.signed:
        _mend_stick(space, values, u, first, stop)
    elif slot[ALPHA] >= 0:
        spent, room = values.copy(), _room_beside_betas(space, values, beta)
        _add_betas(space, spent, beta, 1.0)
        _polynomial_coordinates(space, spent, u, first, beta, space.joint_by_partials, room)
        if stop > beta and slot[beta] >= 0:
            _polynomial_coordinates(space, spent, u, beta, stop, space.beta_by_partials, 1.0)
    _mend_stick(space, values, u, variable(GARCH_A), variable(GARCH_B + 1))
    if slot[ZERO_PROB] >= 0:
        u[slot[ZERO_PROB]] = logit(values[ZERO_PROB])
    phi = values[EXCESS] + (1 - values[LAM]) ** -2
    has_phi = slot[EXCESS] >= 0 or space.fixed[EXCESS] > 0
    if slot[LAM] >= 0:
        u[slot[LAM]] = logit(values[LAM] / (1 - phi**-0.5 if has_phi else 1.0))
    if slot[ALPHA0] >= 0:
        level = values[ALPHA0] / (space.level_unit * slack(dynamics, values))
        u[slot[ALPHA0]] = math.log(level) if dynamics.counts else math.asinh(level)
    if slot[OMEGA] >= 0:
        floor = values[OMEGA] / (1 - values[GARCH_A] - values[GARCH_B])
        u[slot[OMEGA]] = math.log(floor / space.scales[OMEGA])
    for i in range(stop, values.size):
        if slot[i] >= 0:
            u[slot[i]] = values[i] / space.scales[i]
    if slot[EXCESS] >= 0:
        tie = root_mean_square(filter_means(dynamics, values)[0]) if space.phi_tied else 1.0
        above = phi - 1 if slot[LAM] >= 0 else values[EXCESS]
        u[slot[EXCESS]] = math.log(max(above * tie, 1e-300))
    return u
