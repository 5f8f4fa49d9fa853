"""The only module that imports ArviZ, whose 0.x and 1.x releases differ."""

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from filelock import FileLock
from numpy.typing import ArrayLike

from gpdstan.errors import InputError
from gpdstan.model.interface import Posterior
from gpdstan.results.priors import prior_series
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.paths import cache_folder
from gpdstan.runtime.seeds import stream
from gpdstan.samplers.draws import Draws
from gpdstan.series.limits import MAX_POINTWISE_VALUES

_PRIOR_DRAWS = 1000
_MOST_PRIOR_VALUES = 10_000_000


@contextmanager
def _import_lock() -> Iterator[None]:
    """Take turns: ArviZ 0.23 writes a stamp file on import, and crashes if another is too."""
    lock = FileLock(cache_folder() / "arviz.lock")
    with suppress(OSError):
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


def _arviz() -> ModuleType:
    with _import_lock(), warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.0 once a day
        import arviz
    return arviz


def on_chains(
    variables: Mapping[str, tuple[list[str], np.ndarray]],
    shape: tuple[int, ...],
    **coords: ArrayLike,
) -> xr.Dataset:
    """Make a group whose first two dimensions, of this shape, are chain and draw."""
    return xr.Dataset(
        variables, {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])} | coords
    )


def by_variable(names: list[str], values: Floats) -> xr.Dataset:
    """Gather ``alpha[1]`` and ``alpha[7]`` into one variable, labelled by what is in brackets."""
    variables, coords = {}, {}
    families: dict[str, dict[int | str, int]] = {}
    for j, name in enumerate(names):
        if match := re.fullmatch(r"(\w+)\[(.*)\]", name, flags=re.DOTALL):
            numbered = match[1] in ("alpha", "beta", "season", "sin", "cos") and match[2].isdigit()
            families.setdefault(match[1], {})[int(match[2]) if numbered else match[2]] = j
        else:
            variables[name] = (["chain", "draw"], values[..., j])
    for family, columns in families.items():
        dimension = f"{family}_lag" if family in ("alpha", "beta") else f"{family}_term"
        coords[dimension] = list(columns)
        variables[family] = (["chain", "draw", dimension], values[..., list(columns.values())])
    order = dict.fromkeys(name.partition("[")[0] for name in names)
    return on_chains({name: variables[name] for name in order}, values.shape, **coords)


def as_times(index: pd.Index) -> np.ndarray:
    """Give labels as netCDF can hold them, which has neither periods nor time zones."""
    time = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if isinstance(time, pd.DatetimeIndex) and time.tz is not None:
        time = time.tz_convert(None)
    return time.to_numpy()


def along_time(values: np.ndarray, index: pd.Index) -> xr.Dataset:
    """Make a group of ``z`` from (chain, draw, step), or from the steps alone."""
    time = as_times(index)
    if values.ndim == 1:
        return xr.Dataset({"z": ("time", values)}, {"time": time})
    return on_chains({"z": (["chain", "draw", "time"], values)}, values.shape, time=time)


def sample_stats(sample: Draws) -> dict[str, xr.Dataset]:
    """Give the group of the sampler's statistics, if it has any."""
    scalars = {k: (["chain", "draw"], x) for k, x in sample.statistics.items() if x.ndim == 2}
    return {"sample_stats": on_chains(scalars, sample.values.shape)} if scalars else {}


def gathered(groups: dict[str, xr.Dataset]) -> Any:
    """Build an InferenceData under ArviZ 0.x, and a DataTree under 1.x."""
    arviz = _arviz()
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def _pointwise(posterior: Posterior, sample: Draws, seed: int) -> dict[str, np.ndarray]:
    if len(sample.rows) * posterior.z.size > MAX_POINTWISE_VALUES:
        raise InputError("too many draws × steps for pointwise arrays: pass pointwise=False")
    seen = np.flatnonzero(~np.isnan(posterior.z))
    rng = stream(seed, "replicates")
    logs, replicates = [], []
    for rows in np.array_split(sample.rows, 1 + len(sample.rows) * seen.size // 2_000_000):
        conditionals = posterior.conditionals(rows).part(steps=seen)
        logs.append(conditionals.logpmf(posterior.z[seen]))
        replicates.append(conditionals.draw(rng).astype(np.int64))
    return {"log_likelihood": np.vstack(logs), "posterior_predictive": np.vstack(replicates)}


def _prior_groups(
    posterior: Posterior, sample: Draws, seed: int, *, predictive: bool
) -> dict[str, xr.Dataset]:
    terms = posterior.table.log_priors(sample.rows, posterior.unconstrain(sample.rows))
    shape, groups = sample.values.shape[:2], {}
    if terms:
        log_priors = np.column_stack(list(terms.values())).reshape(*shape, -1)
        groups["log_prior"] = by_variable(list(terms), log_priors)
    if posterior.flat_prior:
        return groups
    rng = stream(seed, "prior")
    seen = ~np.isnan(posterior.z)
    count = min(_PRIOR_DRAWS, _MOST_PRIOR_VALUES // seen.size) if predictive else _PRIOR_DRAWS
    values = posterior.table.prior_draws(rng, count)
    groups["prior"] = by_variable(posterior.names, values[None])
    if predictive:
        series = prior_series(posterior, values, rng)[:, seen]
        groups["prior_predictive"] = along_time(series[None], posterior.data.z_index[seen])
    return groups


def to_arviz(
    posterior: Posterior, sample: Draws, seed: int, *, pointwise: bool, priors: bool = True
) -> Any:
    """Convert a fit's draws."""
    observed = pd.Series(posterior.z, posterior.data.z_index).dropna().astype(np.int64)
    shape = sample.values.shape[:2]
    groups = sample_stats(sample) | {
        "posterior": by_variable(posterior.names, sample.values),
        "observed_data": along_time(observed.to_numpy(), observed.index),
    }
    if apart := posterior.first_stage_draws(sample.rows):
        values = np.column_stack(list(apart.values())).reshape(*shape, -1)
        groups["estimated_apart"] = by_variable(list(apart), values)
    for group, array in (_pointwise(posterior, sample, seed) if pointwise else {}).items():
        groups[group] = along_time(array.reshape(*shape, -1), observed.index)
    if priors:
        groups |= _prior_groups(posterior, sample, seed, predictive=pointwise)
    return gathered(groups)


def leave_one_out(data: Any) -> tuple[Floats, Floats]:
    """Return each observation's PSIS-LOO log predictive density, and its Pareto k."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the caller reports high k itself
        result = _arviz().loo(data, pointwise=True)
    pointwise = result.elpd_i if hasattr(result, "elpd_i") else result.loo_i
    return np.asarray(pointwise), np.asarray(result.pareto_k)
