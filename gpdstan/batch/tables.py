"""Split a long or wide table into its series."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gpdstan.batch.grouping import Grouping
from gpdstan.batch.panel import Rows
from gpdstan.errors import DataWarning, InputError, warn
from gpdstan.series.calendar import is_merely_counted, warn_of_copies
from gpdstan.series.covariates import EXPOSURE
from gpdstan.series.frames import as_pandas
from gpdstan.series.inputs import SeriesLike
from gpdstan.series.keys import as_key, check_series_count, in_words, rows_by_key
from gpdstan.series.reading.across import date_positions, dates_of_header
from gpdstan.series.reading.splitting import (
    is_total,
    rows_before_totals,
    series_across,
    series_rows,
)
from gpdstan.series.regressors import as_numbers
from gpdstan.series.releases import release_rows
from gpdstan.series.values import time_index

_MOST_TOTALS = 5  # rows


def _covariate_names(
    frame: pd.DataFrame, exog: str | Sequence[str] | None, exposure: str | None
) -> dict[str, str]:
    """Map the columns that were asked for to the names that the models know them by."""
    if isinstance(exog, pd.DataFrame | pd.Series) or not pd.api.types.is_hashable(exposure):
        raise InputError("for many series, exog and exposure are names of the table's columns")
    wanted = [exog] if isinstance(exog, str) else exog
    names = {} if wanted is None else {name: str(name) for name in wanted}
    if exposure is not None:
        names[exposure] = EXPOSURE
    for name in names:
        if name not in frame:
            raise InputError(f"the table has no column {name!r}")
    return names


def _covariates(
    frame: pd.DataFrame, names: dict[str, str], values: pd.Index | list[str], known: Sequence[str]
) -> pd.DataFrame:
    past = frame[values].notna().any(axis=1).to_numpy()
    table = as_numbers(frame[list(names)].rename(columns=names), past, known)
    if EXPOSURE in names.values() and EXPOSURE not in table:
        raise InputError("the exposure must be numbers")
    return table


def _wide(
    frame: pd.DataFrame, names: dict[str, str], gaps: str, known: Sequence[str]
) -> Iterator[Rows]:
    covariates = (
        _covariates(frame, names, frame.columns.drop(list(names)), known) if names else None
    )
    frame = frame.drop(columns=list(names))
    if any(dtype.kind not in "iufb" for dtype in frame.dtypes):
        raise _no_key_column("unique_id")
    check_series_count(frame.shape[1])
    latest = frame.last_valid_index()
    for name, x in frame.items():
        # An empty cell is never a zero. It is missing wherever another series has a value.
        last_value = x.last_valid_index() if is_merely_counted(frame.index) else latest
        last = None if names or gaps == "zero" else last_value
        yield Rows((name,), x.loc[x.first_valid_index() : last], covariates)


def _dates_across(frame: pd.DataFrame, positions: list[int], grouping: Grouping) -> Iterator[Rows]:
    """Yield the rows of a table with a column for each date, such as a pivot table."""
    values, dates = frame.iloc[:, positions], frame.columns[positions]
    if not isinstance(dates, pd.DatetimeIndex | pd.PeriodIndex):
        dates = dates_of_header(list(dates), 0, None, None, None, [])
    counted = is_merely_counted(frame.index)
    labels = frame.drop(columns=values.columns).reset_index(drop=counted, allow_duplicates=True)
    labels = labels.loc[:, [not is_total([name]) for name in labels]]  # each row's own sum
    group = list(grouping.columns)
    if absent := [name for name in group if name not in labels]:
        if grouping.names_are_tuples or group != ["unique_id"]:
            raise _no_key_column(absent[0])
        group = []
    found = series_across(labels, values.notna().any(axis=1).to_numpy(), group)
    cells = values.to_numpy()
    latest = dates[values.notna().any().to_numpy()].max()
    for key, rows in found.items():
        for row in rows:
            series = pd.Series(cells[row], dates, name="y").sort_index()
            yield Rows(key, series.loc[series.first_valid_index() : latest])


def _without_totals(frame: pd.DataFrame) -> pd.DataFrame:
    """Drop any last rows that add up the others, from a table indexed by its dates."""
    last = frame.tail(_MOST_TOTALS + 1)
    labels = last.reset_index(allow_duplicates=True)
    undated = np.array([pd.isna(x) is True or is_total([x]) for x in last.index])
    if not (totals := len(last) - rows_before_totals(labels, undated)):
        return frame
    return frame.iloc[:-totals].set_axis(frame.index[:-totals].infer_objects())


def _no_key_column(name: str) -> InputError:
    return InputError(
        f"the table has no column {name!r}: name the columns that tell its series apart"
        " with group=, or give a wide table with only numbers beside the dates"
    )


def _of_dict(series: Mapping[Hashable, SeriesLike], grouping: Grouping) -> Iterator[Rows]:
    check_series_count(len(series))
    for name, values in series.items():
        key = name if grouping.names_are_tuples else (name,)
        if not isinstance(key, tuple) or len(key) != len(grouping.columns):
            raise InputError(f"the name {name!r} is not a tuple with a value for each of the group")
        yield Rows(as_key(key), values)


def split_table(
    frame: Any,
    grouping: Grouping,
    date_column: str,
    column: str,
    exog: str | Sequence[str] | None,
    exposure: str | None,
    gaps: str,
    known: Sequence[str] = (),
) -> Iterator[Rows]:
    """Yield each series' rows. Categories are encoded as any `known` regressors were."""
    if isinstance(frame, Mapping):
        if exog is not None or exposure is not None:
            raise InputError("regressors and exposure need a table, not a dict of series")
        yield from _of_dict(frame, grouping)
        return
    frame = as_pandas(frame)
    if not isinstance(frame, pd.DataFrame) or not frame.columns.is_unique:
        raise InputError("give a DataFrame without repeated column names, or a dict of series")
    frame = frame.dropna(how="all") if date_column in frame else frame  # blank rows
    has_time = date_column in frame or time_index(frame.index) is not None
    if not has_time and (dated := date_positions(list(frame.columns))):
        if exog is not None or exposure is not None:
            raise InputError("a table with dates as columns cannot hold regressors or exposure")
        yield from _dates_across(frame, dated, grouping)
        return
    if date_column in frame:
        frame = frame.set_index(date_column)
    elif date_column != "ds":
        raise InputError(f"the table has no column {date_column!r}")
    frame = _without_totals(frame)
    dates = time_index(frame.index)
    names = _covariate_names(frame, exog, exposure)
    frame = frame if dates is None else frame.set_axis(dates.rename(frame.index.name))
    group = list(grouping.columns)
    if absent := [name for name in group if name not in frame]:
        if grouping.names_are_tuples or group != ["unique_id"]:
            raise _no_key_column(absent[0])
        yield from _wide(frame, names, gaps, known)
        return
    if column not in frame:
        raise InputError(f"the table has no column {column!r}: name the values with column=")
    if column in names:
        raise InputError(f"the column {column!r} cannot be its own regressor")
    if column in group:
        raise InputError(f"the column {column!r} cannot be both the values and a key")
    if unused := [repr(name) for name in frame if name not in (*group, column, *names)]:
        warn(f"unused columns: {', '.join(unused)}. Name any regressors in exog=", DataWarning)
    timed = frame.index.name == date_column or dates is not None
    if timed and gaps != "ignore" and frame.set_index(group, append=True).index.has_duplicates:
        copies = frame.astype(str).assign(**{"(when)": frame.index}).duplicated().to_numpy()
        frame = frame[~copies]
        warn_of_copies(int(copies.sum()))
    table = _covariates(frame, names, [column], known).assign(**{"(y)": frame[column].array})
    for key, positions in series_rows(frame[group], frame[column].notna().to_numpy()).items():
        rows = table.take(positions)
        rows = rows.sort_index(kind="stable") if timed else rows.reset_index(drop=True)
        yield Rows(key, rows.pop("(y)").rename(column), rows if names else None)


def with_releases(
    every: Iterable[Rows], table: Any, grouping: Grouping, date_column: str, column: str
) -> Iterator[Rows]:
    """Give each series its part of any table of releases."""
    keys = list(grouping.columns)
    if (releases := release_rows(table, date_column, column, keys)) is None:
        yield from every
        return
    parts = rows_by_key(releases[keys].reset_index(drop=True))
    unused = {in_words(key): releases.iloc[at].drop(columns=keys) for key, at in parts.items()}
    for rows in every:
        yield replace(rows, releases=unused.pop(in_words(rows.key), None))
    if unused:
        warn(
            f"the releases of {len(unused):,} series are unused, such as {next(iter(unused))!r}",
            DataWarning,
        )
