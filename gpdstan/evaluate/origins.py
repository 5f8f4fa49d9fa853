"""Forecast from each origin of a backtest with one fit, and score against what came."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import logsumexp

from gpdstan.distributions.tails import log_sf_array
from gpdstan.engines.base import Engine
from gpdstan.evaluate.predictive import Predictive
from gpdstan.model.conditionals import Conditionals, paired_logpmf
from gpdstan.model.design import design_matrix
from gpdstan.model.posterior import dynamics_of
from gpdstan.results.fit import Fit
from gpdstan.results.paths import spread_rows, stan_paths
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.seeds import derive_seed
from gpdstan.series.observations import Observations

_ONE_STEP_DRAWS = 250
_PATHS = 2000

Outlook = tuple[Predictive, float]  # a distribution, and its log probability of what came


def _log_probability(laws: Floats, value: float, nonnegative: bool) -> float:
    """Average the exact probability of a value over columns of (θ1, θ2, λ, zero_prob, base)."""
    theta1, theta2, lam, zero_prob, base = np.array(laws, order="C")
    if nonnegative and value < 0:
        return -math.inf
    if nonnegative and value == 0 and (theta2.any() or base.any()):
        some = slice(None, None, max(1, base.size // 500))
        rates = (np.array(x[some]) for x in (base - 1, theta2, theta1, lam))
        extra = zero_prob[some]
        below = (1 - extra) * np.exp(log_sf_array(*rates)) + extra * (base[some] == 0)
        return float(np.log(max(below.mean(), 1e-300)))
    logs = paired_logpmf(value - base, theta1, theta2, lam, zero_prob)
    return float(logsumexp(logs) - math.log(logs.size))


def exact_outlook(
    laws: Conditionals, step: int, base: float, value: float, nonnegative: bool
) -> Outlook:
    """Describe base + z at one step of `laws`."""
    columns = laws.theta1[:, step], laws.theta2[:, step], laws.lam, laws.zero_prob
    stacked = np.vstack([*columns, np.full(laws.lam.size, base)])
    distribution = Predictive.of_step(laws, step).shifted(base, nonnegative=nonnegative)
    return distribution, _log_probability(stacked, value, nonnegative)


def outlooks(
    fit: Fit, data: Observations, origins: range, horizon: int, engine: Engine, seed: int
) -> Iterator[dict[int, Outlook]]:
    """Yield, for each origin, an outlook by steps ahead for each value that was observed.

    `data` starts where the fit's series does. An origin is the count of its values that a
    forecast may use. The filter is causal, so running it past an origin changes nothing.
    """
    posterior, y = fit._posterior, data.y.to_numpy()
    data = Observations(data.y, fit.diff, data.exog)
    through = data.window(0, origins[-1] + 1)
    regressors = design_matrix(fit.model, through, fitted=len(fit.y))[1]
    dynamics = dynamics_of(fit.model, through.z, regressors)
    draws = spread_rows(fit._vectors, _ONE_STEP_DRAWS)
    laws = Conditionals.of(dynamics, draws, start=origins[0] - fit.diff)
    for step, origin in enumerate(origins):
        past, found = data.window(0, origin), {}
        base = y[origin - fit.diff] if fit.diff else 0.0
        if not np.isnan(y[origin] + base + y[origin - 1]):
            found[1] = exact_outlook(laws, step, base, y[origin], past.nonnegative)
        coming = y[origin : origin + horizon]
        if pending := [h for h in np.flatnonzero(~np.isnan(coming)) + 1 if h not in found]:
            paths, drawn_from = stan_paths(
                engine,
                posterior,
                draws,
                past,
                horizon=coming.size,
                count=_PATHS,
                nonnegative=past.nonnegative,
                seed=derive_seed(seed, origin),
                keep_laws=True,
            )
            for h in pending:
                log_probability = _log_probability(
                    drawn_from[..., h - 1].T, coming[h - 1], past.nonnegative
                )
                found[int(h)] = Predictive.of_sample(paths[:, h - 1]), log_probability
        yield found


def naive_outlook(past: Floats, steps_ahead: int, value: float) -> Outlook:
    """Continue from the last value as a Skellam random walk with the past's mean square step."""
    seen = np.flatnonzero(~np.isnan(past))
    variance = max(float((np.diff(past[seen]) ** 2 / np.diff(seen)).mean()), 0.01)
    rate = np.full((1, 1), variance * (steps_ahead + past.size - 1 - seen[-1]) / 2)
    laws = Conditionals(rate, rate, np.zeros(1), np.zeros(1))
    return exact_outlook(laws, 0, past[seen[-1]], value, bool(past[seen].min() >= 0))
