"""`score`: match forecasts of one series or many to the values that then came."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from gpdstan.batch.grouping import TOTAL, Columns, Grouping
from gpdstan.batch.panel import Rows
from gpdstan.batch.tables import split_table
from gpdstan.errors import DataWarning, InputError, held_notices, warn
from gpdstan.evaluate.outcomes import SUMMARY_COLUMNS, by_paths, by_quantiles, overall
from gpdstan.model.describing import some_listed
from gpdstan.results.forecast import Forecast, check_level
from gpdstan.results.periods import SPAN_COLUMNS
from gpdstan.runtime.arrays import Floats
from gpdstan.series.calendar import labelled_like
from gpdstan.series.frames import as_pandas
from gpdstan.series.keys import Key, as_key, in_words, rows_by_key
from gpdstan.series.values import as_values, time_index

Made = dict[Key, Forecast | pd.DataFrame]  # one series has the empty key


def _as_labels(cells: Iterable[Any]) -> pd.Index:
    index = pd.Index(list(cells))
    return index if (dates := time_index(index)) is None else dates


def _of_table(table: pd.DataFrame) -> tuple[list[str], str, Made]:
    """Take apart a table that gpdstan wrote, whose keys and date come before its ``mean``."""
    table = table.reset_index() if table.columns[0] == "mean" else table
    if absent := [name for name in SUMMARY_COLUMNS if name not in table]:
        raise InputError(f"the table of forecasts has no column {absent[0]!r}")
    *keys, date_column = table.columns[: list(table).index("mean")]
    table = table.dropna(subset="mean")  # the rows of series that failed
    table = table.set_axis(_as_labels(table[date_column]))
    if not keys:
        return [], date_column, {(): table}
    parts = rows_by_key(table[keys].reset_index(drop=True))
    return keys, date_column, {key: table.iloc[rows] for key, rows in parts.items()}


def forecasts_by_key(
    forecasts: Any, grouping: Grouping, date_column: str
) -> tuple[list[str], str, Made]:
    """Give the names of the keys and of the dates, and each series' forecast."""
    if isinstance(forecasts, Forecast):
        return [], str(forecasts.index.name), {(): forecasts}
    if isinstance(forecasts, Mapping) and all(isinstance(x, Forecast) for x in forecasts.values()):
        made: Made = {
            as_key(x if grouping.names_are_tuples else [x]): y for x, y in forecasts.items()
        }
        return list(grouping.columns), date_column, made
    if not isinstance(table := as_pandas(forecasts), pd.DataFrame) or table.empty:
        raise InputError("forecasts is a Forecast, a dict of them, or a table that gpdstan wrote")
    return _of_table(table)


def _values_by_label(rows: Iterable[Rows], keys: Iterable[Key]) -> dict[str, pd.Series]:
    """Give each series' values, and those of any sum whose series all have some."""
    found = {}
    for own in rows:
        if isinstance(own.values, InputError):
            raise InputError(f"for {in_words(own.key)!r}, {own.values}")
        values = found[in_words(own.key)] = as_values(own.values).sort_index()
        if not values.index.is_unique:
            raise InputError(f"the values of {in_words(own.key) or 'the series'!r} repeat a date")
    series = [key for key in keys if TOTAL not in key]
    for key in (x for x in keys if TOTAL in x and in_words(x) not in found):
        parts = [x for x in series if all(a in (TOTAL, b) for a, b in zip(key, x, strict=True))]
        if parts and all(in_words(x) in found for x in parts):
            table = pd.concat([found[in_words(x)] for x in parts], axis=1).sort_index()
            found[in_words(key)] = table.sum(axis=1, skipna=False)
    return found


def _actual(made: Forecast | pd.DataFrame, values: pd.Series) -> Floats:
    """Give the value of each row. That of a total needs every one of its steps."""
    if (time_index(made.index) is None) != (time_index(values.index) is None):
        raise InputError(
            "the forecasts and the values must both have dates, or both steps' numbers"
        )
    spans = made.spans if isinstance(made, Forecast) else made.filter(SPAN_COLUMNS)
    if spans is None or spans.shape[1] < len(SPAN_COLUMNS):
        return values.reindex(labelled_like(made.index, values.index)).to_numpy()
    firsts, lasts = (labelled_like(_as_labels(spans[x]), values.index) for x in ("from", "to"))
    parts = (values.loc[first:last] for first, last in zip(firsts, lasts, strict=True))
    return np.array(
        [x.sum() if x.count() == n else np.nan for x, n in zip(parts, spans["steps"], strict=True)]
    )


def judged(
    made: Made, values: Mapping[str, pd.Series], level: float, alpha: float
) -> Iterator[tuple[Key, pd.DataFrame]]:
    """Yield the rows of each series that have a value."""
    for key, own in made.items():
        if (label := in_words(key)) in values:
            actual = _actual(own, values[label])
            if isinstance(own, Forecast):
                rows = by_paths(own, actual, level, alpha)
            else:
                rows = by_quantiles(own, actual, level, alpha)
            if len(rows := rows.dropna(subset="actual")):
                yield key, rows


def as_table(
    parts: Iterable[tuple[Key, pd.DataFrame]], keys: list[str], date_column: str, by: str | None
) -> pd.DataFrame:
    """Join some series' rows, or `by` series their summaries."""
    if by not in (None, "series"):
        raise InputError(f"by must be 'series' or None, not {by!r}")
    tables, owners = [], list[Key]()
    for key, rows in parts:
        tables.append(
            pd.DataFrame([overall(rows)]) if by else rows.rename_axis(date_column).reset_index()
        )
        owners += [key] * len(tables[-1])
    if not tables:
        raise InputError(
            "no forecast has a value to be scored against: check the names and the dates"
        )
    table = pd.concat(tables, ignore_index=True)
    table = table.astype(
        {name: "int64" for name in ("actual", *SUMMARY_COLUMNS[1:]) if name in table}
    )
    return Grouping(tuple(keys), True).beside(owners, table) if keys else table


def scored(
    made: Made, rows: Iterable[Rows], level: float, alpha: float
) -> list[tuple[Key, pd.DataFrame]]:
    """Judge forecasts, and name the series that have no value to be judged by."""
    values = _values_by_label(rows, made)
    parts = dict(judged(made, values, check_level(level), check_level(alpha, "alpha")))
    if parts and (absent := [repr(in_words(key)) for key in made if key not in parts]):
        warn(f"there is no value to score {some_listed(absent)} against", DataWarning)
    return list(parts.items())


def score(
    forecasts: Any,
    actuals: Any,
    *,
    by: Literal["series"] | None = None,
    level: float | None = None,
    alpha: float = 0.01,
    group: Columns = "unique_id",
    date_column: str = "ds",
    column: str = "y",
) -> pd.DataFrame:
    """Set the values that came beside the forecasts that were made of them.

    Parameters
    ----------
    forecasts : Forecast, dict of Forecast, or table
        A table is one from `forecast_many`, `Forecast.summary` or the command. Its ``pit`` and
        ``alarm`` are interpolated from its quantiles, and its ``wis`` has only those.
    actuals : series, dict of series, or table
        The new data, by step, as `forecast_many` takes it. It may hold older values too.
    by : {"series"}, optional
        Give a row a series instead: the number ``n`` of values, the ``bias`` of the mean (positive
        if it was too high), the ``coverage``, the mean ``wis`` and the number of ``alarms``.
    level : float, optional
        Of the intervals: by default the one that a table remembers, or else 0.9.
    alpha : float
        The most chance that a value which follows its forecast has an alarm.
    group, date_column, column
        The columns of `actuals`, as in `forecast_many`. A table of forecasts names the first two.

    Returns
    -------
    pandas.DataFrame
        A row for each series and date that has an ``actual`` value: the forecast's summary; the
        value's place in it, ``pit``, from 0 to 1; whether it is ``inside`` the interval; whether
        it is so high as to be an ``alarm``; and the weighted interval score, ``wis``.

    Examples
    --------
    >>> y = gs.datasets.load("wildlife_strikes")
    >>> forecast = gs.AutoGPDINGARCH().fit(y[:-7], seed=1).forecast(7, seed=1)
    >>> int(gs.score(forecast, y, by="series")["n"].iloc[0])
    7
    """
    keys, dates, made = forecasts_by_key(forecasts, Grouping.of(group), date_column)
    level = getattr(forecasts, "attrs", {}).get("level", 0.9) if level is None else level
    if not keys:
        return as_table(scored(made, [Rows((), actuals)], level, alpha), keys, dates, by)
    columns = getattr(actuals := as_pandas(actuals), "columns", ())
    if group == "unique_id" and (len(keys) > 1 or keys[0] in columns):
        group = keys if len(keys) > 1 else keys[0]
    if date_column not in columns and dates in columns:
        date_column = dates
    with held_notices():  # of columns that only a fit would use
        rows = list(
            split_table(actuals, Grouping.of(group), date_column, column, None, None, "missing")
        )
    return as_table(scored(made, rows, level, alpha), keys, dates, by)
