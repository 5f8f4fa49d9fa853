"""Line up a user's regressors and exposure with the steps of a series."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gpdstan.errors import DataWarning, InputError, warn
from gpdstan.series.calendar import (
    continuation,
    labelled_like,
    shared_calendar,
)
from gpdstan.series.frames import as_pandas
from gpdstan.series.inputs import SeriesLike, TableLike
from gpdstan.series.regressors import as_numbers, source_of
from gpdstan.series.values import time_index

EXPOSURE = "(exposure)"  # its column among the regressors, which it travels with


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
    dates = time_index(index)
    own_dates = time_index(table.index)
    counted_from_zero = table.index.equals(pd.RangeIndex(len(table)))
    # Two numberings under one name are the same, so extra rows cannot be a shift by mistake.
    by_label = index.name is not None and table.index.name == index.name and len(table) > len(index)
    if dates is not None and own_dates is not None:
        table.index = labelled_like(own_dates, dates)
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
