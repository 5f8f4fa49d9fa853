"""Run stan/forecast.stan on a fit's stored draws."""

from dataclasses import replace
from typing import Any

import numpy as np

from gpdstan.engines.base import Engine, program
from gpdstan.errors import InputError, SamplingError
from gpdstan.model.conditionals import final_states
from gpdstan.model.design import design_matrix
from gpdstan.model.dynamics import ALPHA, ALPHA0, EXCESS, GARCH_B, LAM, OMEGA, ZERO_PROB
from gpdstan.model.posterior import Posterior, dynamics_of
from gpdstan.model.simulation import LARGEST_EXACT
from gpdstan.runtime.arrays import Floats, Ints
from gpdstan.runtime.seeds import derive_seed
from gpdstan.series.calendar import continuation, label
from gpdstan.series.limits import MAX_FORECAST_VALUES, MAX_HORIZON
from gpdstan.series.observations import Observations, as_regressors, whole_number

_MOST_DRAWS = 4000


def check_size(horizon: int, paths: int) -> tuple[int, int]:
    """Refuse a forecast that is too large, before any work."""
    horizon = whole_number("horizon", horizon, 1, MAX_HORIZON)
    paths = whole_number("paths", paths, 1)
    whole_number("paths × horizon", paths * horizon, 1, MAX_FORECAST_VALUES)
    return horizon, paths


def spread_rows(values: Floats, most: int) -> Floats:
    """Keep at most `most` rows, evenly spaced."""
    return values[np.linspace(0, len(values) - 1, min(most, len(values))).astype(int)]


def with_future_regressors(data: Observations, exog: Any, horizon: int) -> Observations:
    """Add the regressors that a user gives for the forecast period."""
    if exog is None:
        return data
    if data.exog is None:
        raise InputError("this fit has no regressors, so exog cannot be used")
    future = continuation(data.y.index, horizon)
    given = as_regressors(exog, future, data.exog.columns)
    if set(given.columns) != set(data.exog.columns):
        raise InputError(f"exog must have the columns {', '.join(data.exog.columns)}")
    return replace(data, exog=given.reindex(future).combine_first(data.exog)[data.exog.columns])


def _first_unknown(data: Observations) -> int:
    """Find where paths must start so that every value that they build on is known or drawn."""
    missing, lag = data.y.isna().to_numpy(), data.diff
    start, reach = missing.size, max(lag, 1)
    for position in range(missing.size - 1, -1, -1):
        if position < min(start, missing.size - reach):
            break
        if missing[position] and position < reach:
            raise InputError(
                f"the value at {label(data.y.index[position])} is missing, and with diff={lag}"
                " the forecast builds on it: fill it in, or use another diff"
            )
        if missing[position]:
            start = min(start, position - reach * int(missing[position - reach]))
    return start


def _forecast_data(
    posterior: Posterior, values: Floats, data: Observations, horizon: int, nonnegative: bool
) -> dict[str, Any]:
    spec, lag = posterior.spec, data.diff
    regressors = design_matrix(spec, data, ahead=horizon, fitted=len(posterior.data.y))[1]
    start = _first_unknown(data)
    past = dynamics_of(spec, data.z[: start - lag], regressors[: start - lag])
    last_x, last_m, next_h = final_states(past, values)
    y = np.concatenate([data.y.to_numpy()[start - lag :], np.full(horizon, np.nan)])
    beta = ALPHA + past.alpha_lags.size
    gamma = beta + past.beta_lags.size
    return {
        "H": y.size - lag,
        "p": past.alpha_lags.size,
        "q": past.beta_lags.size,
        "R": regressors.shape[1],
        "memory": past.memory,
        "alpha_lags": past.alpha_lags,
        "beta_lags": past.beta_lags,
        "regressors": regressors[start - lag :],
        "counts": int(spec.counts),
        "S": len(values),
        "alpha0": values[:, ALPHA0],
        "alpha": values[:, ALPHA:beta],
        "beta": values[:, beta:gamma],
        "gamma": values[:, gamma:],
        "lambda": values[:, LAM],
        "excess": values[:, EXCESS],
        "garch": values[:, OMEGA : GARCH_B + 1],
        "zero_prob": values[:, ZERO_PROB],
        "last_x": last_x,
        "last_m": last_m,
        "next_h": next_h,
        "lag": lag,
        "y": np.nan_to_num(y),
        "seen": (~np.isnan(y)).astype(int),
        "nonnegative": int(nonnegative),
    }


def stan_paths(
    engine: Engine,
    posterior: Posterior,
    values: Floats,
    data: Observations,
    *,
    horizon: int,
    count: int,
    nonnegative: bool,
    seed: int,
    keep_laws: bool = False,
) -> tuple[Ints, Floats]:
    """Draw paths after the end of `data`, which is the fitted series or an extension of it.

    Also return, if `keep_laws`, the program's ``laws`` as (path, 5, step).
    """
    given = _forecast_data(posterior, spread_rows(values, _MOST_DRAWS), data, horizon, nonnegative)
    given["keep_laws"] = int(keep_laws)
    columns = engine.generate(program("forecast.stan"), given, count, derive_seed(seed, "forecast"))
    table = columns.reshape(count, -1, given["H"])[..., -horizon:]
    exact = abs(table[:, 0]) < LARGEST_EXACT
    if not exact.all():
        raise SamplingError(
            f"forecast paths grow too large to hold exactly by step {np.argmin(exact.all(0)) + 1}:"
            " shorten the horizon, or check the regressors' future values"
        )
    return table[:, 0].astype(np.int64), table[:, 1:]
