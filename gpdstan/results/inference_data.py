"""The only module that imports ArviZ, whose 0.x and 1.x releases differ."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from filelock import FileLock

from gpdstan.errors import InputError
from gpdstan.model.interface import Posterior
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.paths import cache_folder
from gpdstan.runtime.seeds import stream
from gpdstan.samplers.draws import Draws
from gpdstan.series.limits import MAX_POINTWISE_VALUES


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


def _on_chains(variables: dict[str, Any], shape: tuple[int, ...], **coords: Any) -> xr.Dataset:
    return xr.Dataset(
        variables, {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])} | coords
    )


def _posterior(names: list[str], values: Floats) -> xr.Dataset:
    """Gather ``alpha[1]`` and ``alpha[7]`` into one variable, labelled by what is in brackets."""
    variables, coords = {}, {}
    families: dict[str, dict[Any, int]] = {}
    for j, name in enumerate(names):
        if match := re.fullmatch(r"(\w+)\[(.*)\]", name, flags=re.DOTALL):
            numbered = match[1] in ("alpha", "beta", "season", "sin", "cos")
            families.setdefault(match[1], {})[int(match[2]) if numbered else match[2]] = j
        else:
            variables[name] = (["chain", "draw"], values[..., j])
    for family, columns in families.items():
        dimension = f"{family}_lag" if family in ("alpha", "beta") else f"{family}_term"
        coords[dimension] = list(columns)
        variables[family] = (["chain", "draw", dimension], values[..., list(columns.values())])
    order = dict.fromkeys(name.partition("[")[0] for name in names)
    return _on_chains({name: variables[name] for name in order}, values.shape, **coords)


def _pointwise(posterior: Posterior, sample: Draws, seed: int) -> dict[str, np.ndarray]:
    if len(sample.rows) * posterior.z.size > MAX_POINTWISE_VALUES:
        raise InputError("too many draws × steps for pointwise arrays: pass pointwise=False")
    seen, rng = np.flatnonzero(~np.isnan(posterior.z)), stream(seed, "replicates")
    logs, replicates = [], []
    for rows in np.array_split(sample.rows, 1 + len(sample.rows) * seen.size // 2_000_000):
        conditionals = posterior.conditionals(rows).part(steps=seen)
        logs.append(conditionals.logpmf(posterior.z[seen]))
        replicates.append(conditionals.draw(rng).astype(np.int64))
    return {"log_likelihood": np.vstack(logs), "posterior_predictive": np.vstack(replicates)}


def to_arviz(posterior: Posterior, sample: Draws, seed: int, *, pointwise: bool) -> Any:
    """Build an InferenceData under ArviZ 0.x, and a DataTree under 1.x."""
    observed = pd.Series(posterior.z, posterior.data.z_index).dropna().astype(np.int64)
    names, values, statistics = posterior.names, sample.values, sample.statistics
    index, arrays = observed.index, _pointwise(posterior, sample, seed) if pointwise else {}
    time = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if getattr(time, "tz", None) is not None:
        time = time.tz_convert(None)  # netCDF has no time zones
    groups = {
        "posterior": _posterior(names, values),
        "observed_data": xr.Dataset(
            {"z": ("time", observed.to_numpy())}, {"time": time.to_numpy()}
        ),
    }
    if scalars := {k: (["chain", "draw"], v) for k, v in statistics.items() if v.ndim == 2}:
        groups["sample_stats"] = _on_chains(scalars, values.shape)
    for group, array in arrays.items():
        variables = {"z": (["chain", "draw", "time"], array.reshape(*values.shape[:2], -1))}
        groups[group] = _on_chains(variables, values.shape, time=time.to_numpy())
    arviz = _arviz()
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def leave_one_out(data: Any) -> tuple[Floats, Floats]:
    """Return each observation's PSIS-LOO log predictive density, and its Pareto k."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the caller reports high k itself
        result = _arviz().loo(data, pointwise=True)
    pointwise = result.elpd_i if hasattr(result, "elpd_i") else result.loo_i
    return np.asarray(pointwise), np.asarray(result.pareto_k)
