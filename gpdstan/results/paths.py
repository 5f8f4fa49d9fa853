"""Draw forecast paths in Stan's generated quantities, from a fit's stored draws."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gpdstan.engines.base import Engine
from gpdstan.errors import SamplingError
from gpdstan.model.conditionals import ARGUMENTS, Conditionals
from gpdstan.model.forecast_origin import ForecastOrigin
from gpdstan.model.interface import HasCompiledPaths, Posterior
from gpdstan.model.whole_values import LARGEST_EXACT
from gpdstan.runtime.arrays import Floats, Ints
from gpdstan.runtime.seeds import derive_seed, stream
from gpdstan.series.limits import MAX_FORECAST_VALUES, MAX_HORIZON, whole_number

MOST_DRAWS = 4000  # that a forecast draws from
_GOLDEN = (5**0.5 - 1) / 2  # whose multiples spread most evenly over the unit interval


def check_size(horizon: int, paths: int) -> tuple[int, int]:
    """Refuse a forecast that is too large, before any work."""
    horizon = whole_number("horizon", horizon, 1, MAX_HORIZON)
    paths = whole_number("paths", paths, 1)
    whole_number("paths × horizon", paths * horizon, 1, MAX_FORECAST_VALUES)
    return horizon, paths


@dataclass(frozen=True)
class ExplainedPaths:
    """Paths, as (path, step). Each value is its base plus a draw from its conditional."""

    values: Ints
    bases: Floats
    conditionals: Conditionals


def _generated(
    engine: Engine,
    posterior: Posterior,
    values: Floats,
    future: ForecastOrigin,
    count: int,
    seed: int,
    columns: int,
) -> Floats:
    """Return the first columns of the program's paths, as (column, path, step)."""
    program = posterior.forecast_program(values, future)
    data = program.data | {"columns": columns}
    seed = derive_seed(seed, "forecast")
    table = engine.generate(program.code, data, count, seed).reshape(count, columns, -1)
    return table[..., -future.horizon :].swapaxes(0, 1)


def _whole(paths: Floats) -> Ints:
    exact = abs(paths) < LARGEST_EXACT
    if not exact.all():
        raise SamplingError(
            f"forecast paths grow too large to hold exactly by step {np.argmin(exact.all(0)) + 1}:"
            " shorten the horizon, or check the regressors' future values"
        )
    return paths.astype(np.int64)


def stan_paths(
    engine: Engine,
    posterior: Posterior,
    values: Floats,
    future: ForecastOrigin,
    count: int,
    seed: int,
) -> Ints:
    """Draw `count` paths, each from one row of `values`."""
    return _whole(_generated(engine, posterior, values, future, count, seed, 1)[0])


def quick_paths(
    engine: Engine,
    posterior: Posterior,
    values: Floats,
    future: ForecastOrigin,
    count: int,
    seed: int,
) -> Ints:
    """Draw as `stan_paths` does, in numba if the model has that twin."""
    if not isinstance(posterior, HasCompiledPaths):
        return stan_paths(engine, posterior, values, future, count, seed)
    return _whole(posterior.compiled_paths(values, future, count, stream(seed, "paths")))


def mixed(draw: Callable[[int, Ints], Ints], weights: list[float], count: int) -> Ints:
    """Give each member its share of whole paths. `draw` takes a member's number, and its rows.

    Any run of rows has nearly the same shares. A row's member depends only on the weights, so
    series whose last members have like weights give them the same rows.
    """
    owners = np.searchsorted(np.cumsum(weights)[:-1], np.arange(count) * _GOLDEN % 1, "right")
    rows = {member: np.flatnonzero(owners == member) for member in np.unique(owners).tolist()}
    parts = [draw(member, own) for member, own in rows.items()]
    return np.vstack(parts)[np.argsort(np.concatenate(list(rows.values())))]


def by_scenario(
    draw: Callable[[ForecastOrigin, int, int], Ints], future: ForecastOrigin, rows: Ints, seed: int
) -> Ints:
    """Draw these rows of a forecast's paths. `draw` takes an origin, a count and a seed."""
    if not future.scenarios:
        return draw(replace(future, rows=rows), rows.size, seed)
    paths = np.empty((rows.size, future.horizon), np.int64)
    for number, data in enumerate(future.scenarios):
        if (own := np.flatnonzero(rows % len(future.scenarios) == number)).size:
            origin = replace(future, data=data, rows=rows[own])
            paths[own] = draw(origin, own.size, derive_seed(seed, number))
    return paths


def explained_stan_paths(
    engine: Engine,
    posterior: Posterior,
    values: Floats,
    future: ForecastOrigin,
    count: int,
    seed: int,
) -> ExplainedPaths:
    """Draw the same paths, with what each step was drawn from."""
    table = _generated(engine, posterior, values, future, count, seed, 2 + ARGUMENTS)
    return ExplainedPaths(
        _whole(table[0]), table[1], Conditionals(posterior.family, table[2:].copy())
    )
