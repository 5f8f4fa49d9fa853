"""The regressors of a model: its season, the user's own, and interventions."""

from typing import Any

import numpy as np
import pandas as pd

from gpdstan.errors import InputError
from gpdstan.model.spec import ModelSpec
from gpdstan.runtime.arrays import Floats
from gpdstan.series.calendar import continuation, label
from gpdstan.series.limits import MAX_REGRESSORS
from gpdstan.series.observations import Observations, difference

_LONGEST_DUMMY_SEASON = 7
_DEFAULT_HARMONICS = 3


def _seasonal(spec: ModelSpec, length: int) -> dict[str, Floats]:
    period, step = spec.season, np.arange(length)
    if period is None:
        return {}
    if spec.harmonics is None and isinstance(period, int) and period <= _LONGEST_DUMMY_SEASON:
        # The effects sum to zero, so the last is minus the others' sum.
        last = 1.0 * (step % period == period - 1)
        return {f"season[{j + 1}]": (step % period == j) - last for j in range(period - 1)}
    columns = {}
    for k in range(1, (spec.harmonics or min(_DEFAULT_HARMONICS, int(period // 2))) + 1):
        angle = 2 * np.pi * k * step / period
        if 2 * k < period:
            columns[f"sin[{k}]"] = np.sin(angle)
        columns[f"cos[{k}]"] = np.cos(angle)
    return columns


def _position(moment: Any, index: pd.Index) -> int:
    try:
        if isinstance(index, pd.DatetimeIndex):
            key = pd.Timestamp(str(moment))
            key = key.tz_localize(index.tz) if key.tz is None else key
        else:
            key = (
                pd.Period(moment, index.freq) if isinstance(index, pd.PeriodIndex) else int(moment)
            )
        return int(index.get_loc(key))
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"the intervention at {moment} is not a step of the series, which runs from"
            f" {label(index[0])} to {label(index[-1])}"
        ) from None


def _external(data: Observations, index: pd.Index, fitted: int) -> dict[str, Floats]:
    """Align the user's regressors with `index`, centred on the first `fitted` steps."""
    if data.exog is None:
        return {}
    table = data.exog.reindex(index).replace([np.inf, -np.inf], np.nan)
    needed = np.ones(len(index), bool)
    needed[: len(data.y)] = data.y.notna()
    unknown = np.argwhere(table.isna().to_numpy() & needed[:, None])
    if unknown.size:
        row, column = unknown[0]
        advice = ": a forecast needs its future values, in exog" if row >= len(data.y) else ""
        name = table.columns[column]
        raise InputError(f"the regressor {name!r} has no value for {label(index[row])}{advice}")
    centred = (table - table.iloc[:fitted].mean()).ffill().fillna(0)
    return {f"exog[{name}]": centred[name].to_numpy() for name in centred}


def design_matrix(
    spec: ModelSpec, data: Observations, *, ahead: int = 0, fitted: int | None = None
) -> tuple[list[str], Floats]:
    """Return the effects' names, and a row of regressors for each step of z and `ahead` more.

    Effects act on the user's series, so their columns are differenced with it. `fitted` is
    how many values of y the fit saw, where `data` has grown since.
    """
    index = data.y.index.append(continuation(data.y.index, ahead)) if ahead else data.y.index
    step = np.arange(len(index))
    columns = _seasonal(spec, len(index)) | _external(data, index, fitted or len(data.y))
    for moment in spec.level_shifts:
        columns[f"shift[{moment}]"] = 1.0 * (step >= _position(moment, data.y.index))
    for moment in spec.pulses:
        columns[f"pulse[{moment}]"] = 1.0 * (step == _position(moment, data.y.index))
    if len(columns) > MAX_REGRESSORS:
        raise InputError(f"{len(columns)} regressors are over the limit of {MAX_REGRESSORS}")
    matrix = np.array(list(columns.values()), dtype=float).reshape(len(columns), len(index)).T
    return list(columns), np.ascontiguousarray(difference(matrix, data.diff))


def effect_scales(names: list[str], matrix: Floats, *, counts: bool) -> Floats:
    """Return each effect's prior standard deviation, in units of `Priors.regressor_sd`."""
    scales = np.ones(len(names))
    for j, name in enumerate(names):
        spread, extent = matrix[:, j].std(), np.ptp(matrix[:, j])
        seasonal = name.startswith(("season", "sin", "cos"))
        if extent <= 1e-9 * (1 if seasonal else abs(matrix[:, j]).max()):
            raise InputError(
                f"{name} is constant over the observed steps, after any differencing, so its"
                " effect cannot be told from alpha0: leave it out, or change diff"
            )
        if not seasonal:
            scales[j] = min(1 / spread, 3 / extent) if counts else 2.5 / spread
    return scales
