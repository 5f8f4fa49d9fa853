"""Turn what a user passes into a checked series, with its differences and regressors."""

import datetime
import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gpdstan.errors import DataWarning, InputError, TooLittleError, warn
from gpdstan.runtime.arrays import Floats
from gpdstan.series.calendar import (
    Gaps,
    continuation,
    label,
    on_calendar,
    shared_calendar,
    warn_of_copies,
)
from gpdstan.series.frames import as_pandas
from gpdstan.series.inputs import SeriesLike, TableLike
from gpdstan.series.limits import MAX_FORECAST_VALUES, MAX_LENGTH, MAX_MAGNITUDE
from gpdstan.series.regressors import as_numbers, filled, source_of
from gpdstan.series.zones import from_mixed_offsets

EXPOSURE = "(exposure)"  # its column among the regressors, which it travels with


def whole_number(name: str, value: object, lowest: int, highest: float = np.inf) -> int:
    """Check an option that counts something."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < lowest:
        raise InputError(f"{name} must be a whole number of at least {lowest}, not {value!r}")
    if int(value) > highest:
        raise InputError(f"{name} is limited to {highest:,}, and {value:,} was asked for")
    return int(value)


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


def as_regressors(
    exog: Any, index: pd.Index, known: Sequence[str] = (), past: pd.Index | None = None
) -> pd.DataFrame:
    """Return regressors as numbers: by their own dates, or else row by row on `index`.

    Categories are those of the `known` regressors, or else those at the `past` labels.
    """
    if type(exog).__module__.startswith(("polars", "pyarrow")):
        # These have no index, so their rows go by position.
        converted = as_pandas(exog)
        is_table = isinstance(converted, pd.DataFrame)
        exog = dict(converted.items()) if is_table else np.array(list(exog.to_numpy()))
    exog = as_pandas(exog)
    try:
        table = pd.DataFrame(exog).copy()
    except (TypeError, ValueError) as error:
        raise InputError(f"exog must be a table: {error}") from error
    if isinstance(table.columns, pd.RangeIndex):
        sources = list(dict.fromkeys(map(source_of, known)))
        named = len(sources) == table.shape[1]
        table.columns = sources if named else [f"x{j + 1}" for j in range(table.shape[1])]
    table.columns = [str(name) for name in table.columns]
    dates, own_dates = time_index(index), time_index(table.index)
    counted_from_zero = table.index.equals(pd.RangeIndex(len(table)))
    # Two numberings under one name are the same, so extra rows cannot be a shift by mistake.
    by_label = index.name is not None and table.index.name == index.name and len(table) > len(index)
    if dates is not None and own_dates is not None:
        table.index = own_dates
    elif dates is not None or own_dates is not None or (counted_from_zero and not by_label):
        steps = index if dates is None else dates
        from_start = dates is not None or index[0] == 0 or not hasattr(exog, "iloc")
        if len(table) > len(steps) and past is not None and own_dates is None and from_start:
            steps = _with_future(steps, len(table) - len(steps))
        if len(table) != len(steps):
            raise InputError(f"exog has {len(table)} rows for {len(index)} steps, and no dates")
        table.index = steps
    if not (table.index.is_unique and table.columns.is_unique):
        raise InputError("exog has a repeated date or column name")
    return as_numbers(table, table.index.isin(table.index if past is None else past), known)


def _with_future(steps: pd.Index, count: int) -> pd.Index:
    """Label rows that run on past a series, if it has no gaps that they might be for instead."""
    calendar = shared_calendar([steps])
    if calendar is None or not calendar.equals(steps):
        return steps
    if count == 1:  # which differencing y, but not its regressors, would also give
        warn("exog has one row more than the series, and the last is taken as future", DataWarning)
    return steps.append(continuation(calendar, count))


def as_covariates(
    exog: TableLike | None,
    exposure: SeriesLike | None,
    index: pd.Index,
    known: Sequence[str] = (),
    past: pd.Index | None = None,
) -> pd.DataFrame:
    """Return regressors and exposure, of which at least one is given, in one table."""
    tables = [] if exog is None else [as_regressors(exog, index, known, past)]
    if exposure is not None:
        amounts = np.full(len(index), exposure) if np.isscalar(exposure) else exposure
        try:
            table = as_regressors(amounts, index, [EXPOSURE], past)
        except InputError as error:
            raise InputError(str(error).replace("exog", "exposure")) from None
        if table.shape[1] != 1 or (table < 0).any(axis=None):
            raise InputError("exposure must be one column of numbers that are not negative")
        tables.append(table.set_axis([EXPOSURE], axis=1))
    return tables[0] if len(tables) == 1 else tables[0].join(tables[1], how="outer")


@dataclass(frozen=True, eq=False)
class Observations:
    """A user's series, and what is needed to model it and to return to its scale."""

    y: pd.Series
    diff: int = 0
    exog: pd.DataFrame | None = None
    diff_stated: bool = True  # if not, an automatic choice may take another
    floor: bool | None = None  # whether it can never be negative, if the user has said

    @classmethod
    def of(
        cls,
        y: SeriesLike,
        diff: int | None = 0,
        exog: TableLike | None = None,
        gaps: Gaps = "missing",
        exposure: SeriesLike | None = None,
        floor: bool | None = None,
    ) -> "Observations":
        """Check what a user passed."""
        series, lag = as_series(y, gaps), whole_number("diff", 0 if diff is None else diff, 0)
        if exog is None and exposure is None:
            return cls(series, lag, None, diff is not None, floor)
        values = as_values(y)
        given = values.index
        table = as_covariates(exog, exposure, given, past=given[values.notna()])
        if time_index(series.index) is None and not series.index.equals(given):
            # The labels were dropped: keep each row of regressors with its value.
            dates = time_index(given)
            order = given if dates is None else dates.sort_values()
            table = table.reindex(order).set_axis(series.index)
        return cls(series, lag, table, diff is not None, floor).with_regressors_filled()

    def with_regressors_filled(self) -> "Observations":
        """Fill in a few regressors that are missing beside a value."""
        if self.exog is None or not (names := self.regressor_names):
            return self
        table = filled(self.exog[names], self.y.dropna().index)
        return replace(self, exog=table.join(self.exog.drop(columns=names), how="outer"))

    @classmethod
    def to_simulate(
        cls, count: int, history: SeriesLike | None, exog: TableLike | None
    ) -> "Observations":
        """Make room for `count` values, after any history."""
        count = whole_number("the length", count, 1, MAX_FORECAST_VALUES)
        known = np.empty(0)
        index: pd.Index = pd.RangeIndex(count)
        if history is not None:
            past = as_series(history)
            known, index = past.to_numpy(), past.index.append(continuation(past.index, count))
        y = pd.Series(np.concatenate([known, np.zeros(count)]), index=index)
        return cls(y, 0, None if exog is None else as_regressors(exog, index))

    @property
    def regressor_names(self) -> list[str]:
        return [] if self.exog is None else [x for x in self.exog.columns if x != EXPOSURE]

    @property
    def regressor_sources(self) -> list[str]:
        """The user's columns, of which one of categories makes several regressors."""
        return list(dict.fromkeys(map(source_of, self.regressor_names)))

    @property
    def has_exposure(self) -> bool:
        return self.exog is not None and EXPOSURE in self.exog

    def index(self, ahead: int = 0) -> pd.Index:
        """Give the labels of y and of `ahead` more steps."""
        known = self._indexes
        if ahead not in known:
            known[ahead] = self.y.index.append(continuation(self.y.index, ahead))
        return known[ahead]

    @cached_property
    def _indexes(self) -> dict[int, pd.Index]:
        """Those made so far: a forecast asks for one often, and pandas is slow at months."""
        return {0: self.y.index}

    def exposure(self, ahead: int = 0) -> Floats:
        """Give the exposure over `index`, which is 1 if there is none."""
        if self.exog is None or not self.has_exposure:
            return np.ones(len(self.y) + ahead)
        amounts = self.exog[EXPOSURE].reindex(self.index(ahead)).replace(np.inf, np.nan)
        needed = np.append(self.y.fillna(0) != 0, np.ones(ahead, bool))
        if (unknown := amounts.isna().to_numpy() & needed).any():
            at = int(unknown.argmax())
            advice = ": a forecast needs its future values" if at >= len(self.y) else ""
            raise InputError(f"the exposure has no value for {label(amounts.index[at])}{advice}")
        return amounts.fillna(0).to_numpy()

    @property
    def z(self) -> Floats:
        """The series that the model describes: y, or its differences at lag `diff`."""
        return difference(self.y.to_numpy(copy=True), self.diff)

    @property
    def z_index(self) -> pd.Index:
        return self.y.index[self.diff :]

    @property
    def nonnegative(self) -> bool:
        return not (self.y < 0).any() if self.floor is None else bool(self.floor)

    @property
    def _subject(self) -> str:
        return f"the series, differenced at lag {self.diff}," if self.diff else "the series"

    def subject_in_words(self) -> str:
        """Name z, at the start of a sentence."""
        steps = "1 step" if self.diff == 1 else f"{self.diff:,} steps"
        return f"The changes over {steps}" if self.diff else "The values"

    def check_fittable(self, needed: int, *, zeros_will_do: bool = False) -> None:
        """Refuse a z that is constant, or has fewer values than a model needs."""
        seen = self.z[~np.isnan(self.z)]
        if seen.size < needed:
            raise TooLittleError(
                f"{self._subject} has {seen.size} usable values; this model needs {needed}"
            )
        if np.ptp(seen) == 0 and not (zeros_will_do and seen[0] == 0):
            raise TooLittleError(
                f"{self._subject} is constant: every value is {seen[0]:.0f}. There is no variation"
                " to model, and the only forecast that it supports is more of the same"
            )

    @property
    def signed(self) -> bool:
        """Whether z has been negative, or the user has said that it can be."""
        return bool((self.z < 0).any()) or not (self.floor is None or self.floor)

    def first_negative(self) -> str | None:
        """Say where z is first negative, if it ever is."""
        if not (negative := self.z < 0).any():
            return None
        at = int(negative.argmax())
        return f"{self._subject} is {self.z[at]:.0f} at {label(self.z_index[at])}"

    def window(self, start: int, stop: int) -> "Observations":
        """Keep the values of y from position `start` to before `stop`."""
        return replace(self, y=self.y.iloc[start:stop])


def with_covariates(
    data: Observations, exog: TableLike | None, exposure: SeriesLike | None, index: pd.Index
) -> Observations:
    """Add regressors and exposure for later steps, which are those of `index` if undated."""
    names = data.regressor_names
    if exog is not None and not names:
        raise InputError("this fit has no regressors, so exog cannot be used")
    if exposure is not None and not data.has_exposure:
        raise InputError("this fit has no exposure, so exposure cannot be used")
    if data.exog is None or (exog is None and exposure is None):
        return data
    given = as_covariates(exog, exposure, index, names)
    if exog is not None and set(replace(data, exog=given).regressor_names) != set(names):
        raise InputError(f"exog must have the columns {', '.join(data.regressor_sources)}")
    given = given[given.index >= index.min()]
    return replace(data, exog=given.combine_first(data.exog)[data.exog.columns])


def difference(values: Floats, lag: int) -> Floats:
    """Subtract from each row the one `lag` rows before; lag 0 changes nothing."""
    return values[lag:] - values[:-lag] if lag else values
