"""One step of the structural recursion: what it predicts, and what it learns from a value.

docs/recursion.md has the formulas, and its twin is stan/functions/structural_step.stan.
Effects and the season's slots multiply the level of counts, and are added to that of signed
values. Nothing here branches on a parameter, so that draws can share SIMD lanes, and every
weight is smooth, so that the posterior is.
"""

import math
from typing import NamedTuple

from gpdstan.distributions.elementary import fast_exp
from gpdstan.runtime.jit import inlined

CLIP = 3.5  # standard deviations past which an error moves the state no further
FAR = 4.0  # standard deviations at which a value is as much an outlier as not
MOST_GROWTH = 0.5  # of a count's level, in one step
MOST_VOLATILITY = 100.0
LEAST_LEVEL = 1e-12  # of counts on a path, since the recursion divides by their mean
LEAST_MEAN_SLOT = 1e-3  # likewise
MOST_RISE = 10.0  # times the level that a path starts from, so that an outbreak has room
QUIET = 0.01  # a step with a variance under this says little of the volatility
BIAS_GAIN = 0.3  # the share of a surprise in the running mean of them
# A surprise is repeated if its product with earlier ones, in standard deviations, passes these.
LEVEL_REPEAT = 9.0
SLOT_REPEAT = 6.0
SEASON_REPEAT = 1.5  # on average, over a whole cycle


class Parameters(NamedTuple):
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
    outlier_prob: float
    outlier_scale: float
    jump: float
    jump_slow: float
    gamma: float
    season_pull: float


class State(NamedTuple):
    """What the next step needs of the past, beside its own `Slot`."""

    level: float
    slow_level: float
    growth: float
    volatility: float
    zero_prob: float
    outlying: float  # how far the last value was an outlier, from 0 to 1
    bias: float  # the running mean of the surprises
    echo: float  # the running mean of their products with those of their own slots
    idle: float  # the length of the present run of zeros, in cycles
    mean_slot: float
    last_miss: float  # the size of the last error
    restart: float  # the gain that the levels still have from their last jump


class Slot(NamedTuple):
    """One step of the shortest season."""

    drift: float  # from the first stage's season: a factor for counts, and else a term
    bias: float  # the running mean of its own surprises
    last_miss: float


class Scales(NamedTuple):
    """The constants that come from the series, with its effects taken out."""

    first: float  # the level near its start
    centre: float  # its mean, to which the slow level is pulled
    unit: float  # of `start`
    typical: float  # the mean of a count whose variance is 1 + omega times it
    top: float  # the least of `reach_from`, well clear of every value that has been seen
    robust: float  # 1, or 0 in format 2, whose outliers count in full and whose levels are linear
    period: float  # of the season that drifts, or 1
    slots: float  # as many, or twice that where weekends have their own


class Prediction(NamedTuple):
    """`Conditionals.arguments` for one step, and the variance of an ordinary value."""

    mean: float
    extra: float
    shape: float
    zero_prob: float
    outlier_prob: float
    outlier_scale: float
    variance: float


class _Surprise(NamedTuple):
    """A value, as the state sees it."""

    mean: float
    raw_error: float  # 0 if it is missing
    limit: float  # of an ordinary error
    miss: float  # the error's size
    size: float  # in standard deviations, and bounded
    outlying: float
    seen: float  # 1, or 0 if it is missing
    off: float  # the probability that it was in a run of zeros


@inlined
def _beyond_squared(square: float, threshold: float) -> float:
    return square**2 / (square**2 + threshold**2)


@inlined
def _beyond(x: float, threshold: float) -> float:
    """Rise smoothly from 0 to 1, through a half at the threshold."""
    return _beyond_squared(max(x, 0.0) ** 2, threshold**2)


@inlined
def first_state(counts: bool, p: Parameters, scales: Scales) -> State:
    """Start the recursion."""
    offset = scales.unit * p.start
    level = scales.first * math.exp(offset) if counts else scales.first + offset
    zero_prob = p.zero_enter / (p.zero_enter + 1 - p.zero_stay)
    mean_slot = 1.0 if counts else 0.0
    return State(level, level, 0.0, 1.0, zero_prob, 0.0, 0.0, 0.0, 0.0, mean_slot, 0.0, 0.0)


@inlined
def predict(
    counts: bool,
    p: Parameters,
    scales: Scales,
    state: State,
    slot: Slot,
    effect: float,
    spread: float,
) -> Prediction:
    """Give the distribution of the next value."""
    if counts:
        mean = state.level * (effect * (1 / state.mean_slot)) * slot.drift
        size = mean * (1 / scales.typical)
        ratio = 1 + p.omega * (1 + p.kappa * (size - 1)) * state.volatility
        variance = mean * ratio
        extra = 0.0
        shape = 1 - 1 / math.sqrt(ratio)
    else:
        # The family's least variance is joined in squares: a sum would have a corner at mean 0.
        mean = state.level + effect + slot.drift
        own = p.omega * spread * state.volatility
        least = abs(mean) / (1 - p.lam) ** 2
        variance = math.sqrt(least * least + own * own)
        extra = own * own / (variance + least)
        shape = p.lam
    # Outliers come in bursts.
    outlier_prob = p.outlier_prob + (1 - p.outlier_prob) * state.outlying / 2
    outlier_scale = (1 + p.outlier_scale) * math.sqrt(variance + 1)
    return Prediction(mean, extra, shape, state.zero_prob, outlier_prob, outlier_scale, variance)


@inlined
def chance_of_run(counts: bool, prediction: Prediction) -> float:
    """Give the probability that a 0 belongs to a run of zeros."""
    mean, prior = prediction.mean, prediction.zero_prob
    if counts:
        ordinary = fast_exp(-mean * (1 - prediction.shape))
    else:  # a normal curve, since the exact chance needs the latent sum
        width = 1 + 2 * math.pi * prediction.variance
        ordinary = fast_exp(-math.pi * mean * mean / width) / math.sqrt(width)
    return prior / (prior + (1 - prior) * ordinary)


@inlined
def _surprise(
    counts: bool, scales: Scales, prediction: Prediction, z: float, off: float
) -> _Surprise:
    mean, variance = prediction.mean, prediction.variance
    value = z if z == z else mean
    limit = CLIP * math.sqrt(variance + 1)
    if counts:
        # Counts are skewed: take the variance part of the way to that of a mean at the value.
        variance *= (value * mean + variance) / (mean * mean + variance)
    error = value - mean
    square = error * error
    usual = variance + 1
    return _Surprise(
        mean,
        error,
        limit,
        abs(error),
        error / math.sqrt(usual + square / FAR**2),
        scales.robust * _beyond_squared(square, FAR**2 * usual),
        1.0 if z == z else 0.0,
        off,
    )


@inlined
def _clipped(surprise: _Surprise, earlier_miss: float) -> float:
    """Give the error, cut down to what an ordinary one and an earlier miss would support."""
    limit = surprise.limit + 2 * earlier_miss
    return min(max(surprise.raw_error, -limit), limit)


@inlined
def _toward(counts: bool, level: float, value: float, effect: float, gain: float) -> float:
    """Give the move of a level that takes in a share of a value's error."""
    if counts:  # a value counts as much as its effect, which also keeps the level positive
        return gain * (value - level * effect) / (1 + gain * (effect - 1))
    return gain * (value - effect - level)


@inlined
def _log_scale_gain(scales: Scales, level: float, move: float, dispersion: float) -> float:
    """Give what a move gains, to second order, if it is made in log(level + dispersion).

    That logarithm then has no drift, so a wandering level keeps its median and does not die out.
    """
    return scales.robust * move * move / (2 * (level + dispersion + abs(move)))


@inlined
def _smoothed_levels(
    counts: bool,
    p: Parameters,
    scales: Scales,
    state: State,
    prediction: Prediction,
    error: float,
    effect: float,
    weight: float,
) -> tuple[float, float, float]:
    """Give both levels and their growth, after an ordinary value of this weight."""
    slow = state.slow_level
    value = prediction.mean + error
    # A negative alpha shortens the memory, or the filter would be unstable.
    memory = p.rho if counts else p.rho / max(1.0, 1 - p.alpha)
    level = slow + memory * (state.level - slow)
    fast_move = weight * _toward(counts, level, value, effect, p.alpha)
    move = weight * _toward(counts, slow, value, effect, p.alpha_slow)
    if counts:
        dispersion = prediction.variance / prediction.mean
        fast_move += _log_scale_gain(scales, level, fast_move, dispersion)
        move += _log_scale_gain(scales, slow, move, dispersion)
    level, slow = level + fast_move, slow + move
    if not counts:
        growth = p.damping * state.growth + p.trend * move
        return level + growth, slow + p.pull * (scales.centre - slow) + growth, growth
    growth = p.damping * state.growth + p.trend * move / (slow + 1)
    growth = min(max(growth, -MOST_GROWTH), MOST_GROWTH)
    slow += p.pull * (scales.centre - slow)
    return level + growth * level, slow + growth * slow, growth


@inlined
def _volatility(p: Parameters, state: State, error: float, variance: float, weight: float) -> float:
    shock = weight * p.shock * (error * error - variance) / (variance + QUIET)
    kept = p.shock + (1 - p.shock) * p.shock_memory
    return min(1 - kept + (kept + shock) * state.volatility, MOST_VOLATILITY)


@inlined
def _drifted(
    counts: bool,
    p: Parameters,
    scales: Scales,
    state: State,
    slot: Slot,
    surprise: _Surprise,
    effect: float,
    dispersion: float,
    level_break: float,
) -> tuple[Slot, float, float]:
    """Give the slot after a value, and the state's next `echo` and `idle`."""
    # Zeros teach a slot, unless their run has lasted a whole cycle.
    idle = surprise.off * (state.idle + 1 / scales.period)
    weight = surprise.seen * (1 - surprise.off * _beyond(idle, 1.0))
    own = surprise.size - state.bias / 2  # what the level's own bias leaves
    repeat = slot.bias * own
    echo = state.echo + weight * (repeat - state.echo) * (1 / scales.period)
    # It jumps if its own surprise repeats, or if those of the whole season do.
    lone = surprise.outlying * (1 - _beyond(repeat, SEASON_REPEAT))
    by_slot = _beyond(repeat, SLOT_REPEAT)
    by_season = _beyond(echo, SEASON_REPEAT) * (1 - lone)
    jump = weight * (1 - level_break) * (1 - (1 - by_slot) * (1 - by_season))
    gain = surprise.seen * (1 - surprise.off) * (1 - surprise.outlying) * p.gamma
    error = _clipped(surprise, 0.0)
    target = surprise.mean + _clipped(surprise, slot.last_miss + state.last_miss)
    if counts:
        base = state.level * (effect * (1 / state.mean_slot))
        per_count = 1 / (base + dispersion)
        drift = slot.drift + gain * error * per_count
        drift += jump * (target - base * drift) * per_count
        drift += p.season_pull * (state.mean_slot - drift)
    else:
        drift = slot.drift + gain * error
        drift += jump * (target - state.level - effect - drift)
        drift -= p.season_pull * drift
    bias = slot.bias + weight * (own - slot.bias) / 2
    return Slot(drift, bias, surprise.miss), echo, idle


@inlined
def update(
    counts: bool,
    drifts: bool,
    p: Parameters,
    scales: Scales,
    state: State,
    slot: Slot,
    prediction: Prediction,
    z: float,
    effect: float,
    off: float,
) -> tuple[State, Slot]:
    """Take in z, which belongs to a run of zeros with probability `off`, or is NaN."""
    surprise = _surprise(counts, scales, prediction, z, off)
    active = surprise.seen * (1 - off)
    ordinary = active * (1 - surprise.outlying)
    seasonal = effect * (1 / state.mean_slot) * slot.drift if counts else effect + slot.drift
    error = _clipped(surprise, 0.0)
    level, slow, growth = _smoothed_levels(
        counts, p, scales, state, prediction, error, seasonal, ordinary
    )

    # One wild value is an outlier, but several on the same side are a new level.
    level_break = active * _beyond(state.bias * surprise.size, LEVEL_REPEAT)
    jump = p.jump * level_break
    # After a jump, the gain falls as it would for the mean of the values since then.
    restart = jump + (1 - jump) * state.restart / (1 + active * state.restart)
    gain = jump + ordinary * (restart - jump)
    target = prediction.mean + _clipped(surprise, state.last_miss)
    level += _toward(counts, level, target, seasonal, gain)
    slow += _toward(counts, slow, target, seasonal, gain * p.jump_slow)

    mean_slot, echo, idle = state.mean_slot, 0.0, 0.0
    if drifts:
        before = slot.drift
        dispersion = prediction.variance / prediction.mean
        slot, echo, idle = _drifted(
            counts, p, scales, state, slot, surprise, effect, dispersion, level_break
        )
        if counts:  # the levels stay those of an average step
            factor = 1 + (slot.drift - before) * (1 / scales.slots) * (1 / mean_slot)
            level, slow, mean_slot = factor * level, factor * slow, factor * mean_slot
    after = State(
        level,
        slow,
        growth * (1 - jump),
        _volatility(p, state, error, prediction.variance, ordinary),
        p.zero_enter + off * (p.zero_stay - p.zero_enter),
        active * surprise.outlying,
        state.bias + active * BIAS_GAIN * (surprise.size - state.bias),
        echo,
        idle,
        mean_slot,
        surprise.miss,
        restart,
    )
    return after, slot


@inlined
def reach_from(counts: bool, scales: Scales, origin: State) -> float:
    """Give the furthest that a path's mean can go, effects aside: from 0, or from the centre."""
    present = origin.level if counts else abs(origin.level - scales.centre)
    return max(scales.top, MOST_RISE * present)


@inlined
def within_reach(counts: bool, scales: Scales, state: State, slot: Slot, reach: float) -> State:
    """Hold a path's levels where its next mean is within `reach`."""
    if counts:
        low, high = LEAST_LEVEL, reach * state.mean_slot / max(slot.drift, state.mean_slot)
    else:
        low, high = scales.centre - slot.drift - reach, scales.centre - slot.drift + reach
    level = min(max(state.level, low), high)
    slow_level = min(max(state.slow_level, low), high)
    return State(level, slow_level, *state[2:])
