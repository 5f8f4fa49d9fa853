"""Turn what a user passes as a series into whole numbers on a regular index."""

import datetime
import numbers
from typing import Any

import numpy as np
import pandas as pd

from gpdstan.errors import DataWarning, InputError, warn
from gpdstan.runtime.arrays import Floats
from gpdstan.series.calendar import (
    Gaps,
    label,
    on_calendar,
    warn_of_copies,
)
from gpdstan.series.frames import as_pandas
from gpdstan.series.inputs import SeriesLike
from gpdstan.series.limits import MAX_LENGTH, MAX_MAGNITUDE
from gpdstan.series.zones import from_mixed_offsets


def _as_pandas(y: Any) -> pd.Series:
    y = as_pandas(y)
    if isinstance(y, pd.DataFrame) and y.shape[1] == 1:
        return y.iloc[:, 0]
    if isinstance(y, pd.Series):
        return y
    if type(y).__module__.startswith("polars") and hasattr(y, "to_list"):
        return pd.Series(y.to_list(), name=y.name or None, dtype=object)
    if isinstance(y, np.ma.MaskedArray):
        y = np.ma.filled(y.astype(float), np.nan)
    values = y if isinstance(y, np.ndarray) else np.asarray(y, dtype=object)
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1:
        raise InputError(
            f"expected one series of whole numbers, not {type(y).__name__} of shape {values.shape};"
            " gs.read_series reads a file, and gs.forecast_many takes several series"
        )
    return pd.Series(values)


def _whole_values(series: pd.Series) -> Floats:
    """Widen to doubles, which hold every allowed value exactly, with NaN for missing."""
    if series.dtype.kind in "mMc":
        raise InputError(f"the values must be whole numbers, not {series.dtype}")
    if series.dtype.kind not in "iufb":
        series = series.astype(object)
        for position, value in enumerate(series):
            if not (isinstance(value, numbers.Number | np.bool_) or pd.isna(value) is True):
                raise InputError(f"value {position + 1} is {value!r}, which is not a number")
        series = series.where(series.notna(), np.nan).clip(-1e300, 1e300)
    values = series.to_numpy(dtype=float, na_value=np.nan)
    for bad, reason in [
        (abs(values) > MAX_MAGNITUDE, f"beyond the limit of ±{MAX_MAGNITUDE:,}"),
        (abs(values - np.round(values.clip(-1e300, 1e300))) > 0, "not a whole number"),
    ]:
        if bad.any():
            position = int(np.argmax(bad))
            where = f"value {position + 1} (at {label(series.index[position])})"
            raise InputError(f"{where} is {float(values[position])!r}, {reason}")
    return values


def time_index(index: pd.Index) -> pd.Index | None:
    """Return an index as dates or periods, or None if it holds neither."""
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return index
    if isinstance(index, pd.CategoricalIndex):
        return time_index(index.astype(index.categories.dtype))
    if not len(index) or index.dtype.kind != "O":
        return None
    if (local := from_mixed_offsets(index.dropna().unique())) is not None:
        return pd.to_datetime(index, format="ISO8601", utc=True).tz_convert(local.tz)
    if all(isinstance(value, datetime.date) for value in index):
        return pd.DatetimeIndex(index)
    if all(isinstance(value, str) for value in index):
        try:
            return pd.to_datetime(index, format="ISO8601")
        except ValueError:
            return None
    return None


def as_values(y: Any) -> pd.Series:
    """Return `y` as doubles, with NaN where it is missing, on its own dates or labels."""
    if hasattr(y, "__len__") and getattr(y, "ndim", 1) > 0 and len(y) > MAX_LENGTH:
        raise InputError(f"the series has {len(y):,} values, and the limit is {MAX_LENGTH:,}")
    given = _as_pandas(y)
    if given.empty:
        raise InputError("the series is empty")
    dates = time_index(given.index)
    return pd.Series(_whole_values(given), given.index if dates is None else dates, name=given.name)


def as_series(y: SeriesLike, gaps: Gaps = "missing") -> pd.Series:
    """Return `as_values` on a regular, increasing index."""
    series = as_values(y)
    if isinstance(series.index, pd.DatetimeIndex | pd.PeriodIndex):
        if gaps != "ignore" and not series.index.is_unique:
            copies = pd.DataFrame({"when": series.index, "value": series.to_numpy()}).duplicated()
            series = series[~copies.to_numpy()]
            warn_of_copies(int(copies.sum()) if series.index.is_unique else 0)
        series = on_calendar(series, gaps)
    elif series.index.dtype.kind in "iu" and _evenly_increasing(series.index):
        series = on_calendar(series)
    else:
        if gaps != "ignore":
            warn(
                "the index holds neither dates nor evenly rising numbers, so the values are taken"
                " as consecutive steps; pass gaps='ignore' if that is meant",
                DataWarning,
            )
        series = series.reset_index(drop=True)
    if len(series) > MAX_LENGTH:
        raise InputError(f"with its gaps the series is longer than the limit of {MAX_LENGTH:,}")
    return series


def _evenly_increasing(index: pd.Index) -> bool:
    steps = np.diff(index.to_numpy(dtype=np.int64))
    return bool((steps > 0).all() and (steps == steps[:1]).all())
