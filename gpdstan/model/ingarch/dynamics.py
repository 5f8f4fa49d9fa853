"""The INGARCH recursion: one step, and the loops over it.

Its twin is stan/programs/ingarch.stan.jinja, which takes m from stan/functions/ingarch.stan.

    m_t  = α0 + Σ α_i x_{t-i} + Σ β_j m_{t-j}       x is z with the effects r_t taken out
    μ_t  = m_t + r_t,  or m_t exp(r_t) for counts,  or exp(m_t + r_t) with x from log(1 + z)
    h_t  = ω + a (z_{t-1} - μ_{t-1})² + b h_{t-1}
    σ²_t = the family's own + excess |μ_t| + h_t    φ = (1-λ)⁻² + excess

The state is the last x and m, as far back as the longest lag, and h. A missing z_t or
(z_t - μ_t)² is replaced by its conditional expectation.
"""

import math
from typing import NamedTuple

import numpy as np

from gpdstan.model.conditionals import ARGUMENTS, draw_value
from gpdstan.model.families.base import Family
from gpdstan.model.parameters.transforms import Encoded, constrain, slack, unconstrain
from gpdstan.runtime.arrays import Floats, Ints
from gpdstan.runtime.jit import compiled, inlined, plain, summing

ADDITIVE, MULTIPLICATIVE, LOG_LINEAR = range(3)


class Positions(NamedTuple):
    """Where a parameter vector holds each of these, as `Table.position` says."""

    alpha0: int
    alpha: int
    beta: int
    lam: int
    phi: int
    omega: int
    garch_a: int
    garch_b: int
    zero_prob: int
    effects: int
    shape: int


class Recursion(NamedTuple):
    """A series, and the form of the recursion over it."""

    z: Floats  # NaN where missing
    regressors: Floats  # a row for each step
    alpha_lags: Ints
    beta_lags: Ints
    memory: int  # the longest lag
    form: int
    starts_at_mean: bool
    at: Positions


class Track(NamedTuple):
    """Room for one pass over the series, which the loops below fill."""

    inputs: Floats  # x, after `memory` pre-sample values
    levels: Floats  # m, likewise
    effects: Floats  # r_t, or exp(r_t) where it multiplies
    means: Floats
    floors: Floats  # h, for each step and one more


@compiled
def new_track(recursion: Recursion) -> Track:
    """Make room."""
    steps = recursion.z.size
    longer = recursion.memory + recursion.z.size
    return Track(
        np.empty(longer), np.empty(longer), np.empty(steps), np.empty(steps), np.empty(steps + 1)
    )


@inlined
def _begin(recursion: Recursion, vector: Floats, track: Track) -> None:
    """Set the state before the first step, and the effects."""
    at = recursion.at
    regressors = recursion.regressors
    multiplies = recursion.form == MULTIPLICATIVE
    rest = slack(vector, at.alpha, at.alpha + recursion.alpha_lags.size + recursion.beta_lags.size)
    before = vector[at.alpha0] / rest if recursion.starts_at_mean else 0.0
    for t in range(recursion.memory):
        track.inputs[t] = track.levels[t] = before
    track.floors[0] = vector[at.omega] / (1 - vector[at.garch_a] - vector[at.garch_b])
    for t in range(track.effects.size):
        track.effects[t] = 1.0 if multiplies else 0.0
    if regressors.shape[1] == 0:
        return
    for t in range(track.effects.size):
        effect = 0.0
        for j in range(regressors.shape[1]):
            effect += regressors[t, j] * vector[np.uint64(at.effects + j)]
        track.effects[t] = math.exp(effect) if multiplies else effect


@inlined
def _predict(recursion: Recursion, vector: Floats, track: Track, t: int) -> float:
    """The first half of a step: from the state to μ_t."""
    at, alpha_lags, beta_lags = recursion.at, recursion.alpha_lags, recursion.beta_lags
    level = vector[np.uint64(at.alpha0)]
    now = t + recursion.memory
    for i in range(alpha_lags.size):
        level += vector[np.uint64(at.alpha + i)] * track.inputs[np.uint64(now - alpha_lags[i])]
    for j in range(beta_lags.size):
        level += vector[np.uint64(at.beta + j)] * track.levels[np.uint64(now - beta_lags[j])]
    track.levels[np.uint64(now)], effect = level, track.effects[t]
    if recursion.form == LOG_LINEAR:
        return math.exp(level + effect)
    return float(level * effect if recursion.form == MULTIPLICATIVE else level + effect)


@inlined
def _observe(
    recursion: Recursion, vector: Floats, track: Track, t: int, mean: float, z: float
) -> None:
    """The second half: from z_t to the next state."""
    at = recursion.at
    floor = track.floors[t]
    squared = (z - mean) ** 2
    effect = track.effects[t]
    if math.isnan(z):
        z = (1 - vector[at.zero_prob]) * mean
        squared = abs(mean) / (1 - vector[at.lam]) ** 2 + floor
    if recursion.form == LOG_LINEAR:
        z = math.log1p(z)
    x = z / effect if recursion.form == MULTIPLICATIVE else z - effect
    track.inputs[np.uint64(t + recursion.memory)], track.means[t] = x, mean
    shock = vector[np.uint64(at.garch_a)]
    if shock > 0:
        omega, garch_b = vector[np.uint64(at.omega)], vector[np.uint64(at.garch_b)]
        floor = omega + shock * squared + garch_b * floor
    track.floors[t + 1] = floor


@inlined
def excess_of(at: Positions, vector: Floats) -> float:
    """Compute φ - (1-λ)⁻², or 0 without a φ."""
    return max(vector[at.phi] - 1 / (1 - vector[at.lam]) ** 2, 0.0)


@plain
def run_filter(recursion: Recursion, vector: Floats, track: Track) -> None:
    """Step through the series."""
    _begin(recursion, vector, track)
    for t in range(recursion.z.size):
        _observe(recursion, vector, track, t, _predict(recursion, vector, track, t), recursion.z[t])


@compiled
def draw_onward(
    family: Family, rng: np.random.Generator, recursion: Recursion, vector: Floats, start: int
) -> tuple[Floats, Floats]:
    """Return the series with every value from position `start` drawn, and its means."""
    z = recursion.z.copy()
    track = new_track(recursion)
    at = recursion.at
    _begin(recursion, vector, track)
    for t in range(z.size):
        mean = _predict(recursion, vector, track, t)
        if t >= start:
            extra = excess_of(at, vector) * abs(mean) + track.floors[t]
            shape, zero_prob = vector[at.shape], vector[at.zero_prob]
            z[t] = draw_value(family, rng, mean, extra, shape, zero_prob, 0.0, 0.0)
        _observe(recursion, vector, track, t, mean, z[t])
    return z, track.means


@summing
def _root_mean_square(means: Floats) -> float:
    """Compute the typical size of μ, to which φ's coordinate and the smoothing are tied."""
    total = 0.0
    for t in range(means.size):
        total += means[t] * means[t]
    return math.sqrt(total / means.size)


@plain
def filter_at(
    table: Encoded, recursion: Recursion, u: Floats, vector: Floats, track: Track
) -> float:
    """Fill `vector`, which holds what is fixed, from u, and filter; return u's log prior."""
    log_prior = constrain(table, u, vector, -1.0)
    run_filter(recursion, vector, track)
    return log_prior + constrain(table, u, vector, _root_mean_square(track.means))


@plain
def _write_arguments(
    at: Positions, vector: Floats, track: Track, smoothing: float, out: Floats, s: int
) -> None:
    """Fill draw s of `Conditionals.arguments` with the track's last steps.

    In the variance, |μ| becomes √(μ² + ε²), where ε is `smoothing` times μ's root mean square.
    """
    excess = excess_of(at, vector)
    own = 1 / (1 - vector[at.lam]) ** 2
    epsilon = smoothing * _root_mean_square(track.means) if smoothing > 0 else 0.0
    shape = vector[at.shape]
    zero_prob = vector[at.zero_prob]
    start = track.means.size - out.shape[2]
    for t in range(out.shape[2]):
        mean, floor = track.means[np.uint64(start + t)], track.floors[np.uint64(start + t)]
        size = math.sqrt(mean * mean + epsilon * epsilon) if epsilon > 0 else abs(mean)
        out[0, s, t], out[1, s, t] = mean, excess * size + floor + own * (size - abs(mean))
    for t in range(out.shape[2]):
        out[2, s, t], out[3, s, t] = shape, zero_prob


@compiled
def evaluate_points(
    table: Encoded, recursion: Recursion, points: Floats, vectors: Floats, smoothing: float
) -> tuple[Floats, Floats]:
    """Apply `filter_at` to each row; return the log priors and the family's arguments."""
    track = new_track(recursion)
    log_priors = np.empty(len(points))
    arguments = np.zeros((ARGUMENTS, len(points), recursion.z.size))
    for s in range(len(points)):
        log_priors[s] = filter_at(table, recursion, points[s], vectors[s], track)
        _write_arguments(recursion.at, vectors[s], track, smoothing, arguments, s)
    return log_priors, arguments


@compiled
def filter_vectors(
    recursion: Recursion, vectors: Floats, start: int, smoothing: float
) -> tuple[Floats, Floats]:
    """Return the family's arguments from step `start`, and each row's last state: x, m and h."""
    track = new_track(recursion)
    steps = recursion.z.size
    memory = recursion.memory
    arguments = np.zeros((ARGUMENTS, len(vectors), steps - start))
    states = np.empty((len(vectors), 2 * memory + 1))
    for s in range(len(vectors)):
        run_filter(recursion, vectors[s], track)
        _write_arguments(recursion.at, vectors[s], track, smoothing, arguments, s)
        for i in range(memory):
            states[s, i], states[s, memory + i] = track.inputs[steps + i], track.levels[steps + i]
        states[s, 2 * memory] = track.floors[steps]
    return arguments, states


@compiled
def coordinates_of(table: Encoded, recursion: Recursion, vector: Floats, size: int) -> Floats:
    """Invert `filter_at`, for `size` free parameters."""
    track = new_track(recursion)
    u = np.empty(size)
    run_filter(recursion, vector, track)
    unconstrain(table, vector.copy(), u, _root_mean_square(track.means))
    return u
