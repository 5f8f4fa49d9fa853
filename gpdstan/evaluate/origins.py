"""Forecast from each origin of a backtest with one fit, and score against what came."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from gpdstan.engines.base import Engine
from gpdstan.evaluate.predictive import Predictive
from gpdstan.model.conditionals import Conditionals
from gpdstan.model.families.registry import family_named
from gpdstan.model.forecast_origin import ForecastOrigin
from gpdstan.results.extrapolation import within_reach
from gpdstan.results.fit import Fit
from gpdstan.results.paths import explained_stan_paths
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.seeds import derive_seed
from gpdstan.series.observations import Observations

_ONE_STEP_DRAWS = 250
_PATHS = 2000


class Prediction(NamedTuple):
    """A forecast of one value, and the log probability that it gave to what came."""

    distribution: Predictive
    log_probability: float


def _log_probability(
    step: Conditionals, bases: Floats, value: float, nonnegative: bool, capacity: float
) -> float:
    """Average, over the draws of a single step, the exact probability that base + z is `value`."""
    if (nonnegative and value < 0) or value > capacity:
        return -math.inf
    some = slice(None, None, max(1, bases.size // 500))
    if value == capacity:
        below = step.part(some).transposed().cdf(value - 1 - bases[some])
        return float(np.log(max(1 - below.mean(), 1e-300)))
    if nonnegative and value == 0 and (bases.any() or not step.family.counts):
        below = step.part(some).transposed().cdf(-bases[some])
        return float(np.log(max(below.mean(), 1e-300)))
    logs = step.transposed().logpmf(value - bases)
    return float(logsumexp(logs) - math.log(logs.size))


def exact_prediction(
    step: Conditionals, base: float, value: float, nonnegative: bool, capacity: float = math.inf
) -> Prediction:
    """Describe base + z at a single step."""
    distribution = Predictive.of_step(step).shifted(base, nonnegative=nonnegative).capped(capacity)
    bases = np.full(len(step.zero_prob), base)
    return Prediction(distribution, _log_probability(step, bases, value, nonnegative, capacity))


def predictions(
    fit: Fit, data: Observations, origins: range, horizon: int, engine: Engine, seed: int
) -> Iterator[dict[int, Prediction]]:
    """Yield, for each origin, a prediction by steps ahead for each value that was observed.

    `data` starts where the fit's series does. An origin is the count of its values that a
    forecast may use. The filter is causal, so running it past an origin changes nothing.
    """
    posterior = fit.posterior
    y = data.y.to_numpy()
    unfitted = data.y.index[len(fit.y) :]
    data = within_reach(posterior, fit.sample, replace(data, diff=fit.diff), unfitted)[0]
    draws = fit.sample.spread_rows(_ONE_STEP_DRAWS)
    through = data.window(0, origins[-1] + 1)
    conditionals = posterior.conditionals(draws, through, start=origins[0] - fit.diff)
    for step, origin in enumerate(origins):
        past = data.window(0, origin).without_last_values(fit.model.ignore_last)
        found = {}
        base = y[origin - fit.diff] if fit.diff else 0.0
        floor = past.nonnegative
        if not np.isnan(y[origin] + base + past.y.iloc[-1]):
            one = conditionals.part(steps=[step])
            found[1] = exact_prediction(one, base, y[origin], floor, posterior.capacity)
        coming = y[origin : origin + horizon]
        if pending := [int(h) for h in np.flatnonzero(~np.isnan(coming)) if h + 1 not in found]:
            future = ForecastOrigin(past, coming.size, floor)
            own_seed = derive_seed(seed, origin)
            paths = explained_stan_paths(engine, posterior, draws, future, _PATHS, own_seed)
            for h in pending:
                last = paths.conditionals.part(steps=[h])
                found[h + 1] = Prediction(
                    Predictive.of_sample(paths.values[:, h]),
                    _log_probability(last, paths.bases[:, h], coming[h], floor, posterior.capacity),
                )
        yield found


def naive_prediction(past: Floats, steps_ahead: int, value: float, nonnegative: bool) -> Prediction:
    """Continue from the last value as a Skellam random walk with the past's mean square step."""
    seen = np.flatnonzero(~np.isnan(past))
    squares = np.diff(past[seen]) ** 2 / np.diff(seen)
    variance = max(float(squares.sum()) / max(squares.size, 1), 0.01)
    variance *= steps_ahead + past.size - 1 - seen[-1]
    walk = Conditionals.of(family_named("skellam"), 0.0, variance)
    return exact_prediction(walk, past[seen[-1]], value, nonnegative)
