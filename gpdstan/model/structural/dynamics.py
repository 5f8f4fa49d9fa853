"""The structural recursion: one step, and the loops over it.

docs/structural.md has the formulas, and stan/programs/structural.stan.jinja is this file's twin.
A step's `effect` multiplies the level of counts, and is added to that of signed values. The
recursion is serial only in time, so draws are filtered side by side, in SIMD lanes.
"""

import math
from typing import NamedTuple

import numpy as np

from gpdstan.distributions.elementary import fast_exp, fast_log
from gpdstan.distributions.kernel import gp_log_term
from gpdstan.distributions.lanes import FAR, LAM, LANES, NEAR, RESULT, WORK_SIZE, gpd_logpmf_lanes
from gpdstan.model.conditionals import ARGUMENTS, draw_value
from gpdstan.model.families.base import Family
from gpdstan.model.families.differences import rate_pair
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.jit import compiled, inlined

CLIP = 3.5  # standard deviations past which an error moves the state no further
MOST_GROWTH = 0.5  # of a count's level, in one step
MOST_VOLATILITY = 100.0
QUIET = 0.01  # a step with a variance under this says little of the volatility


class Rates(NamedTuple):
    """One draw of the parameters, with 0 for those that the model lacks."""

    start: float
    alpha: float
    rho: float
    alpha_slow: float
    pull: float
    trend: float
    damping: float
    omega: float
    kappa: float
    lam: float
    shock: float
    shock_memory: float
    zero_enter: float
    zero_stay: float


class State(NamedTuple):
    """What the next step needs of the past."""

    level: float
    slow_level: float
    growth: float
    volatility: float
    zero_prob: float


class Scales(NamedTuple):
    """The constants that come from the series, with its effects taken out."""

    first: float  # the level near its start
    centre: float  # its mean, to which the slow level is pulled
    unit: float  # of `start`
    typical: float  # the mean of a count whose variance is 1 + omega times it
    top: float  # above this a count's growth and variance are linear, so no path explodes


# Rows of the lanes' work space. In one flat array LLVM can see that they never overlap.
_STATE = len(Rates._fields)
_ARGUMENTS = _STATE + len(State._fields)
_EFFECT = _ARGUMENTS + ARGUMENTS
_TOTAL = _EFFECT + 1
STATE_SIZE = len(State._fields)


@inlined
def _rates_in(x: Floats, j: int, gap: int) -> Rates:
    return Rates(
        x[j], x[j + gap], x[j + 2 * gap], x[j + 3 * gap], x[j + 4 * gap], x[j + 5 * gap],
        x[j + 6 * gap], x[j + 7 * gap], x[j + 8 * gap], x[j + 9 * gap], x[j + 10 * gap],
        x[j + 11 * gap], x[j + 12 * gap], x[j + 13 * gap],
    )  # fmt: skip


@inlined
def _state_in(x: Floats, j: int, gap: int) -> State:
    return State(x[j], x[j + gap], x[j + 2 * gap], x[j + 3 * gap], x[j + 4 * gap])


@inlined
def _put_state(work: Floats, j: int, state: State) -> None:
    at = _STATE * LANES + j
    work[at], work[at + LANES], work[at + 2 * LANES] = state[0], state[1], state[2]
    work[at + 3 * LANES], work[at + 4 * LANES] = state[3], state[4]


@inlined
def _first_state(counts: bool, p: Rates, scales: Scales) -> State:
    offset = scales.unit * p.start
    level = scales.first * math.exp(offset) if counts else scales.first + offset
    return State(level, level, 0.0, 1.0, p.zero_enter / (p.zero_enter + 1 - p.zero_stay))


@inlined
def _predict(
    counts: bool, p: Rates, scales: Scales, state: State, effect: float, spread: float
) -> tuple[float, float, float, float]:
    """Return the family's mean, extra variance and shape, and its whole variance."""
    if counts:
        mean = state.level * effect
        size = min(mean, scales.top) / scales.typical
        ratio = 1 + p.omega * (1 + p.kappa * (size - 1)) * state.volatility
        return mean, 0.0, 1 - 1 / math.sqrt(ratio), mean * ratio
    # The family's least variance is joined in squares: a sum would have a corner at mean 0.
    mean, own = state.level + effect, p.omega * spread * state.volatility
    least = abs(mean) / (1 - p.lam) ** 2
    variance = math.sqrt(least * least + own * own)
    return mean, own * own / (variance + least), p.lam, variance


@inlined
def _chance_of_zero(counts: bool, mean: float, shape: float, variance: float) -> float:
    """Give P(0) outside a run of zeros: exactly for counts, and else by a normal curve."""
    if counts:
        return fast_exp(-mean * (1 - shape))
    width = 1 + 2 * math.pi * variance
    return fast_exp(-math.pi * mean * mean / width) / math.sqrt(width)


@inlined
def _update(
    counts: bool,
    p: Rates,
    scales: Scales,
    state: State,
    z: float,
    effect: float,
    mean: float,
    variance: float,
    off: float,
) -> State:
    """Take in z, which belongs to a run of zeros with probability `off`, or is NaN."""
    level, slow, growth, volatility, _ = state
    weight, limit = 1 - off if z == z else 0.0, CLIP * math.sqrt(variance + 1)
    error = min(max(z - mean, -limit), limit) if z == z else 0.0
    # A negative alpha shortens the memory, or the filter would be unstable.
    level = slow + p.rho / max(1.0, 1 - p.alpha) * (level - slow)
    if counts:
        # A value counts as much as its effect, which also keeps both levels positive.
        value = mean + error
        level += weight * p.alpha * (value - level * effect) / (1 + p.alpha * (effect - 1))
        move = weight * p.alpha_slow * (value - slow * effect) / (1 + p.alpha_slow * (effect - 1))
        growth = p.damping * growth + p.trend * move / (slow + move + 1)
        growth = min(max(growth, -MOST_GROWTH), MOST_GROWTH)
        slow += move + p.pull * (scales.centre - slow - move)
        level, slow = level + growth * min(level, scales.top), slow + growth * min(slow, scales.top)
    else:
        value = mean + error - effect
        level += weight * p.alpha * (value - level)
        move = weight * p.alpha_slow * (value - slow)
        growth = p.damping * growth + p.trend * move
        slow += move + p.pull * (scales.centre - slow - move)
        level, slow = level + growth, slow + growth
    surprise = weight * p.shock * (error * error - variance) / (variance + QUIET)
    kept = p.shock + (1 - p.shock) * p.shock_memory
    volatility = min(1 - kept + (kept + surprise) * volatility, MOST_VOLATILITY)
    return State(level, slow, growth, volatility, p.zero_enter + off * (p.zero_stay - p.zero_enter))


@inlined
def _off(state: State, z: float, chance_of_zero: float) -> float:
    """Give the probability that z was in a run of zeros, once it is known."""
    prior = state.zero_prob
    return prior / (prior + (1 - prior) * chance_of_zero) if z == 0 else 0.0 if z == z else prior


@inlined
def _step_lanes(
    counts: bool, zero: bool, scales: Scales, work: Floats, z: float, spread: float
) -> None:
    for j in range(LANES):
        p, state = _rates_in(work, j, LANES), _state_in(work, _STATE * LANES + j, LANES)
        effect, at = work[_EFFECT * LANES + j], _ARGUMENTS * LANES + j
        mean, extra, shape, variance = _predict(counts, p, scales, state, effect, spread)
        work[at], work[at + LANES], work[at + 2 * LANES] = mean, extra, shape
        work[at + 3 * LANES] = state.zero_prob
        off = _off(state, z, _chance_of_zero(counts, mean, shape, variance) if zero else 1.0)
        _put_state(work, j, _update(counts, p, scales, state, z, effect, mean, variance, off))


@inlined
def _weigh_lanes(
    zero_runs: bool, work: Floats, sums: Floats, z: float, tolerance: float | None
) -> None:
    """Add each lane's log P(z) to its total. `sums` is the latent sum's work space."""
    mean, extra, shape = _ARGUMENTS * LANES, (_ARGUMENTS + 1) * LANES, (_ARGUMENTS + 2) * LANES
    zero_prob, total = (_ARGUMENTS + 3) * LANES, _TOTAL * LANES
    if tolerance is not None:
        for j in range(LANES):
            toward_z, lam = math.copysign(1.0, z) * work[mean + j], work[shape + j]
            sums[NEAR + j], sums[FAR + j] = rate_pair(toward_z, work[extra + j], lam)
            sums[LAM + j] = lam
        gpd_logpmf_lanes(abs(z), sums, tolerance)
    elif z == 0:
        for j in range(LANES):
            sums[RESULT + j] = -work[mean + j] * (1 - work[shape + j])
    else:
        for j in range(LANES):
            theta = max(work[mean + j] * (1 - work[shape + j]), 1e-290)
            sums[RESULT + j] = gp_log_term(z, theta, work[shape + j])
    if zero_runs and z == 0:
        for j in range(LANES):
            off = work[zero_prob + j]
            sums[RESULT + j] = fast_log(off + (1 - off) * fast_exp(sums[RESULT + j]))
    elif zero_runs:
        for j in range(LANES):
            sums[RESULT + j] += fast_log(max(1 - work[zero_prob + j], 1e-290))
    for j in range(LANES):
        work[total + j] += sums[RESULT + j]


@compiled
def filter_draws(
    family: Family,
    scales: Scales,
    rates: Floats,
    z: Floats,
    effects: Floats,
    spreads: Floats,
    start: int,
    weigh: bool,
    tolerance: float | None,
) -> tuple[Floats, Floats, Floats]:
    """Run rows of `rates` over z. `effects` has a row a step, and one column or one a draw.

    Return `Conditionals.arguments` from step `start`, the last states and, if `weigh`, the
    log-likelihoods. The latent sum's `tolerance` is None for counts: numba then leaves that sum
    out, which halves the first run's compilation.
    """
    count, counts = rates.shape[0], family.counts
    arguments = np.empty((ARGUMENTS, count, z.size - start))
    states, totals = np.empty((count, STATE_SIZE)), np.empty(count)
    work, sums = np.empty((_TOTAL + 1) * LANES), np.empty(WORK_SIZE)
    for first in range(0, count, LANES):
        used, zero_runs = min(LANES, count - first), _rates_in(rates[first], 0, 1).zero_enter > 0
        for j in range(LANES):
            for k in range(_STATE):
                work[k * LANES + j] = rates[first + min(j, used - 1), k]
            _put_state(work, j, _first_state(counts, _rates_in(work, j, LANES), scales))
            work[_TOTAL * LANES + j] = 0.0
        for t in range(z.size):
            for j in range(LANES):
                work[_EFFECT * LANES + j] = effects[t, 0]
            if effects.shape[1] > 1:
                for j in range(used):
                    work[_EFFECT * LANES + j] = effects[t, first + j]
            if z[t] == 0 and zero_runs:
                _step_lanes(counts, True, scales, work, z[t], spreads[t])
            else:
                _step_lanes(counts, False, scales, work, z[t], spreads[t])
            if t >= start:
                for k in range(ARGUMENTS):
                    for j in range(used):
                        arguments[k, first + j, t - start] = work[(_ARGUMENTS + k) * LANES + j]
            if weigh and z[t] == z[t]:
                _weigh_lanes(zero_runs, work, sums, z[t], tolerance)
        for j in range(used):
            totals[first + j] = work[_TOTAL * LANES + j]
            for k in range(STATE_SIZE):
                states[first + j, k] = work[(_STATE + k) * LANES + j]
    return arguments, states, totals


@compiled
def draw_paths(
    family: Family,
    rng: np.random.Generator,
    scales: Scales,
    rates: Floats,
    states: Floats,
    effects: Floats,
    spreads: Floats,
    known: Floats,
    bounds: tuple[float, float],
    count: int,
) -> Floats:
    """Draw paths of y from the draws in turn; `known` is `Future.known`.

    `effects` has a row a draw. y is kept within `bounds`.
    """
    length, counts = spreads.size, family.counts
    lag, paths = known.size - length, np.empty((count, known.size))
    for n in range(count):
        s, y = n % rates.shape[0], paths[n]
        p, state = _rates_in(rates[s], 0, 1), _state_in(states[s], 0, 1)
        for t in range(known.size):
            y[t] = known[t]
        for t in range(length):
            effect = effects[s, t]
            mean, extra, shape, variance = _predict(counts, p, scales, state, effect, spreads[t])
            z = draw_value(family, rng, mean, extra, shape, state.zero_prob)
            base = y[t] if lag > 0 else 0.0
            if known[lag + t] != known[lag + t]:
                y[lag + t] = min(max(base + z, bounds[0]), bounds[1])
            # The state follows the step really taken, but a capacity does not lower the demand.
            if known[t] == known[t] or (y[t] < bounds[1] if lag == 0 else t >= lag):
                z = y[lag + t] - base
            in_doubt = z == 0 and state.zero_prob > 0
            off = _off(
                state, z, _chance_of_zero(counts, mean, shape, variance) if in_doubt else 1.0
            )
            state = _update(counts, p, scales, state, z, effect, mean, variance, off)
    return paths
