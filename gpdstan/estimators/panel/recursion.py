"""One series' recursion: running means of its values, less their known effects, at fixed gains.

Since the gains are fixed, the past's columns are data. Only a forecast has to step through them.
The twin of the functions in stan/programs/panel.stan.jinja.

An `effect` is added to a signed value's mean, and multiplies a count's.
"""

import math
from typing import NamedTuple

import numpy as np

from gpdstan.distributions.elementary import fast_log
from gpdstan.distributions.random import rising_draw
from gpdstan.model.families.differences import rate_pair
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.jit import compiled, inlined

GAINS = (0.01, 0.05, 0.15, 0.35, 0.65, 1.0)
VOLATILITY_GAINS = (0.15, 0.003)  # of the errors' recent size, and of their usual one
# Each running mean leans on the next slower one by this many events, or for signed values steps.
# So a small count moves the fast ones little, and one set of weights serves series of any size.
LEAN = 0.3
MEANS = len(GAINS)
# A state holds a discounted sum for each gain, then each one's weight, and last the first level.
_SUMS = MEANS + len(VOLATILITY_GAINS)
STATE_SIZE = 2 * _SUMS + 1
_MOST_VOLATILITY = 3.0
_MOST_LOG_SPREAD = 25.0  # of a count, which keeps λ below 1


class Lanes(NamedTuple):
    """What each of a series' paths is drawn with, a row each."""

    states: Floats
    weights: Floats  # of the steps from each running mean to the next faster one
    dispersions: Floats
    volatilities: Floats
    shapes: Floats
    sizes: Floats


class PathInputs(NamedTuple):
    """The arguments of `draw_paths`."""

    lanes: Lanes
    effects: Floats
    movements: Floats  # what the drift and the common movement add
    ceilings: Floats  # of the size of the level, and of what a path feeds back
    least: float
    most: float


def first_state(level: float) -> Floats:
    """Give the state before any value."""
    return np.append(np.zeros(STATE_SIZE - 1), level)


def moved(counts: bool, states: Floats, changes: Floats) -> Floats:
    """Multiply each row's levels by its change, or for signed values add that."""
    result = states.copy()
    if counts:
        result[:, [*range(MEANS), -1]] *= changes[:, None]
    else:
        result[:, :MEANS] += changes[:, None] * states[:, _SUMS : _SUMS + MEANS]
        result[:, -1] += changes
    return result


@inlined
def _fill_means(counts: bool, state: Floats, means: Floats) -> None:
    mean = state[STATE_SIZE - 1]
    for g in range(MEANS):
        total, weight = state[g], state[_SUMS + g]
        if counts:
            mean = (total + LEAN) / (weight + LEAN / mean)
        else:
            mean = (total + LEAN * mean) / (weight + LEAN)
        means[g] = mean


@inlined
def _linked(counts: bool, mean: float) -> float:
    return fast_log(mean) if counts else mean


@inlined
def _volatility(state: Floats) -> float:
    usual = state[MEANS + 1] / (state[_SUMS + MEANS + 1] + 1e-9)
    weight = state[_SUMS + MEANS]
    excess: float = (state[MEANS] - usual * weight) / (weight + 1)
    return min(max(excess, -_MOST_VOLATILITY), _MOST_VOLATILITY)


@inlined
def _take(counts: bool, state: Floats, means: Floats, z: float, effect: float, size: float) -> None:
    """Move the state on by a value. A missing one only makes the earlier ones older."""
    seen = z == z and (effect > 0 or not counts)
    value = weight = 0.0
    if seen:
        if counts:
            value, weight = z, effect
            expected = means[MEANS - 2] * effect
            miss = 2 * (math.sqrt(z + 0.375) - math.sqrt(expected + 0.375))  # Anscombe's
            error = fast_log((miss * miss + 1) / (expected + 1))
        else:
            value, weight = z - effect, 1.0
            error = fast_log((value - means[MEANS - 2]) ** 2 + 0.2 * math.exp(size))
        for k in range(len(VOLATILITY_GAINS)):
            kept = 1 - VOLATILITY_GAINS[k]
            state[MEANS + k] = kept * state[MEANS + k] + error
            state[_SUMS + MEANS + k] = kept * state[_SUMS + MEANS + k] + 1
    for g in range(MEANS):
        state[g] = (1 - GAINS[g]) * state[g] + value
        state[_SUMS + g] = (1 - GAINS[g]) * state[_SUMS + g] + weight


@compiled
def filter_series(
    counts: bool, z: Floats, effects: Floats, size: float, start: Floats
) -> tuple[Floats, Floats, Floats]:
    """Give the linked running means and the volatility before each step and after the last.

    Also return the last state.
    """
    state, means = start.copy(), np.empty(MEANS)
    levels, volatilities = np.empty((z.size + 1, MEANS)), np.empty(z.size + 1)
    for t in range(z.size + 1):
        _fill_means(counts, state, means)
        for g in range(MEANS):
            levels[t, g] = _linked(counts, means[g])
        volatilities[t] = _volatility(state)
        if t < z.size:
            _take(counts, state, means, z[t], effects[t], size)
    return levels, volatilities, state


@inlined
def _law(
    counts: bool, predictor: float, dispersion: float, shape: float, size: float
) -> tuple[float, float, float]:
    """Give a value's mean, its variance beyond |mean| / (1 - λ)², and λ."""
    if counts:
        excess = math.exp(min(dispersion + shape * (predictor - size), _MOST_LOG_SPREAD))
        return math.exp(predictor), 0.0, 1 - 1 / math.sqrt(1 + excess)
    # λ grows with the spread, so that the tails have one shape whatever the series' scale.
    spread = math.exp(dispersion + size)
    stretch = 1 + math.exp(shape) * spread / math.sqrt(spread + predictor * predictor)
    least = abs(predictor) * stretch
    extra = spread * spread / (math.hypot(spread, least) + least)
    return predictor, extra, 1 - 1 / math.sqrt(stretch)


@compiled
def laws(counts: bool, predictors: Floats, sizes: Floats) -> Floats:
    """Turn rows of the mean's predictor, the dispersion and the shape into those of `_law`."""
    result = np.empty(predictors.shape)
    for n in range(sizes.size):
        law = _law(counts, predictors[0, n], predictors[1, n], predictors[2, n], sizes[n])
        result[0, n], result[1, n], result[2, n] = law
    return result


@compiled
def draw_paths(
    counts: bool,
    rng: np.random.Generator,
    lanes: Lanes,
    effects: Floats,
    movements: Floats,
    ceilings: Floats,
    least: float,
    most: float,
) -> Floats:
    """Draw (path, step) from some `PathInputs`."""
    count, steps = effects.shape
    paths, means, state = np.empty((count, steps)), np.empty(MEANS), np.empty(STATE_SIZE)
    for p in range(count):
        for k in range(STATE_SIZE):
            state[k] = lanes.states[p, k]
        size = lanes.sizes[p]
        for t in range(steps):
            _fill_means(counts, state, means)
            slower = _linked(counts, means[0])
            level = slower + movements[p, t]
            for g in range(1, MEANS):
                faster = _linked(counts, means[g])
                level += lanes.weights[p, g - 1] * (faster - slower)
                slower = faster
            effect, ceiling = effects[p, t], ceilings[p, t]
            if counts:
                predictor = min(level, fast_log(ceiling)) + fast_log(max(effect, 1e-300))
            else:
                predictor = min(max(level, -ceiling), ceiling) + effect
            dispersion = lanes.dispersions[p] + lanes.volatilities[p] * _volatility(state)
            mean, extra, lam = _law(counts, predictor, dispersion, lanes.shapes[p], size)
            up, down = rate_pair(mean, extra, lam)
            z = rising_draw(rng, up, lam)
            if not counts:
                z -= rising_draw(rng, down, lam)
            paths[p, t] = z = min(max(z, least), most)
            if counts:
                z = min(z, ceiling * effect + 1)
            else:
                z = min(max(z, effect - ceiling), effect + ceiling)
            _take(counts, state, means, z, effect, size)
    return paths
