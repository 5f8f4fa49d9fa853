"""The two recursions, and the sizes' law. Their twin is stan/programs/intermittent.stan.jinja."""

import math
from typing import NamedTuple

import numpy as np

from gpdstan.model.conditionals import ARGUMENTS, draw_value
from gpdstan.model.families.base import Family
from gpdstan.model.families.generalized_poisson import GeneralizedPoisson
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.jit import compiled, inlined
from gpdstan.runtime.named_tuples import gathered

_count_logpmf, _count_draw = GeneralizedPoisson.logpmf, GeneralizedPoisson.draw


class OrderSize(GeneralizedPoisson):
    """One unit, and a generalized Poisson count of further ones."""

    @staticmethod
    @inlined
    def logpmf(z: float, mean: float, extra: float, shape: float, tolerance: float) -> float:
        return _count_logpmf(z - 1, mean - 1, extra, shape, tolerance)

    @staticmethod
    @inlined
    def draw(rng: np.random.Generator, mean: float, extra: float, shape: float) -> float:
        return 1 + _count_draw(rng, mean - 1, extra, shape)

    def cdf(self, z: Floats, mean: Floats, extra: Floats, shape: Floats) -> Floats:
        return super().cdf(z - 1, mean - 1, extra, shape)

    def variance(self, mean: Floats, extra: Floats, shape: Floats) -> Floats:
        return super().variance(mean - 1, extra, shape)


class Parameters(NamedTuple):
    """One draw, but for the effects. `posterior.PARAMETERS` says what each is."""

    chance: float
    chance_gain: float
    chance_memory: float
    size: float
    size_gain: float
    size_memory: float
    omega: float


class State(NamedTuple):
    """What the next step needs of the past."""

    odds: float  # of an order, effects aside, as a logarithm
    units: float  # that an order has on average beyond its first, effects aside


@inlined
def _predict(p: Parameters, state: State, on_chance: float, on_size: float) -> tuple[float, ...]:
    """Give the chance of an order, and the mean and λ of its size."""
    units = state.units * math.exp(on_size)
    lam = 1 - 1 / math.sqrt(1 + p.omega * units)
    return 1 / (1 + math.exp(-state.odds - on_chance)), 1 + units, lam


@inlined
def _update(
    p: Parameters, usual: State, state: State, z: float, chance: float, on_size: float, top: float
) -> State:
    """Take in z, which may be NaN. Both parts are pulled back to the `usual` state."""
    surprise = (z > 0) - chance if z == z else 0.0
    odds = usual.odds + p.chance_memory * (state.odds - usual.odds) + p.chance_gain * surprise
    units = state.units
    if z > 0:
        units += p.size_gain * ((z - 1) * math.exp(-on_size) - units)
        units = min(usual.units + p.size_memory * (units - usual.units), top)
    return State(odds, units)


@inlined
def _usual(p: Parameters) -> State:
    return State(math.log(p.chance / (1 - p.chance)), p.size)


@compiled
def filter_draws(
    vectors: Floats, z: Floats, on_chance: Floats, on_size: Floats, top: float
) -> tuple[Floats, Floats]:
    """Give `Conditionals.arguments`, and the last states. The effects are (draw, step)."""
    arguments = np.zeros((ARGUMENTS, len(vectors), z.size))
    states = np.empty((len(vectors), 2))
    for s in range(len(vectors)):
        p = gathered(Parameters, vectors[s], 0, 1)
        state = usual = _usual(p)
        for t in range(z.size):
            chance, mean, lam = _predict(p, state, on_chance[s, t], on_size[s, t])
            arguments[0, s, t], arguments[2, s, t], arguments[3, s, t] = mean, lam, 1 - chance
            state = _update(p, usual, state, z[t], chance, on_size[s, t], top)
        states[s, 0], states[s, 1] = state
    return arguments, states


@compiled
def draw_paths(
    family: Family,
    rng: np.random.Generator,
    vectors: Floats,
    states: Floats,
    on_chance: Floats,
    on_size: Floats,
    top: float,
    count: int,
) -> Floats:
    """Draw paths from the draws in turn."""
    paths = np.empty((count, on_chance.shape[1]))
    for n in range(count):
        s = n % len(vectors)
        p, state = gathered(Parameters, vectors[s], 0, 1), gathered(State, states[s], 0, 1)
        usual = _usual(p)
        for t in range(paths.shape[1]):
            chance, mean, lam = _predict(p, state, on_chance[s, t], on_size[s, t])
            paths[n, t] = draw_value(family, rng, mean, 0.0, lam, 1 - chance, 0.0, 0.0)
            state = _update(p, usual, state, paths[n, t], chance, on_size[s, t], top)
    return paths
