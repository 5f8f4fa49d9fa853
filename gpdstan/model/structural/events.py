"""Holidays and the user's own events, and the steps of a series on which they fall."""

import re
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from gpdstan.errors import InputError
from gpdstan.runtime.arrays import Floats
from gpdstan.series.calendar import wall_clock

Events = tuple[tuple[str, str], ...]  # ISO dates, and their names
_YEARS_AHEAD = 28  # which covers the longest forecast of days
_DATE_COLUMNS = ("ds", "date", "day")
_NAME_COLUMNS = ("holiday", "name", "event")


@cache
def _public(place: str, first: int, last: int) -> Events:
    import holidays  # takes a tenth of a second, which most runs can do without

    country, _, region = re.sub("[_/ ]", "-", place.strip(), count=1).partition("-")
    try:
        found = holidays.country_holidays(
            country.upper() if len(country) <= 3 else country,
            subdiv=(region.upper() if len(region) <= 3 else region) or None,
            years=range(first, last + 1),
            language="en_US",  # whatever the locale
        )
    except (NotImplementedError, TypeError) as error:
        raise InputError(
            f"holidays={place!r} is not known ({error}): give a country's code, such as 'US',"
            " with any region's, such as 'DE-BY', or else a table of dates"
        ) from None
    return tuple((day.isoformat(), name) for day in sorted(found) for name in found.get_list(day))


def _pairs_of_table(table: pd.DataFrame) -> list[tuple[Any, Any]]:
    table = table.reset_index() if isinstance(table.index, pd.DatetimeIndex) else table
    columns = {str(name).lower(): name for name in table.columns}
    dates = next((columns[x] for x in _DATE_COLUMNS if x in columns), None)
    if dates is None:
        timed = [name for name in table.columns if table[name].dtype.kind == "M"]
        dates = [*timed, *table.columns, None][0]
    if dates is None:
        raise InputError("the table of holidays has no columns")
    others = [name for name in table.columns if name != dates and table[name].dtype.kind == "O"]
    names = next((columns[x] for x in _NAME_COLUMNS if x in columns), next(iter(others), None))
    windows = [table.get(x, pd.Series(0, table.index)) for x in ("lower_window", "upper_window")]
    rows = zip(
        table[dates], table[names] if names else ["event"] * len(table), *windows, strict=True
    )
    return [
        (_day(date) + pd.Timedelta(days=gap), f"{name} {gap:+d}" if gap else name)
        for date, name, before, after in rows
        for gap in range(int(np.nan_to_num(before)), int(np.nan_to_num(after)) + 1)
    ]


def _day(date: Any) -> pd.Timestamp:
    try:
        if isinstance(date, str):
            return pd.to_datetime(date, format="ISO8601").tz_localize(None).normalize()
        if not isinstance(date, int | float | np.number) and not pd.isna(date):
            return pd.Timestamp(date).tz_localize(None).normalize()
    except (TypeError, ValueError):
        pass
    raise InputError(f"holidays holds {date!r}, which is not a date such as 2024-12-25")


def checked_holidays(holidays: Any) -> str | Events | bool | None:
    """Return None, False, a place that has holidays, or the user's events."""
    if holidays is None or holidays is False:
        return holidays
    if isinstance(holidays, str):
        _public(holidays, 2000, 2000)
        return holidays
    if getattr(holidays, "country", None) and isinstance(holidays, Mapping):
        # The holidays package's own objects are empty until they are asked about a year.
        return checked_holidays("-".join(filter(None, [holidays.country, holidays.subdiv])))  # type: ignore[attr-defined]
    if type(holidays).__module__.startswith("polars"):
        holidays = holidays.to_pandas()
    if isinstance(holidays, pd.DataFrame):
        pairs = _pairs_of_table(holidays)
    elif isinstance(holidays, Mapping) or isinstance(
        getattr(holidays, "index", 0), pd.DatetimeIndex
    ):
        pairs = []
        for key, value in holidays.items():  # a name for each date, or dates for each name
            pairs += [(day, key) for day in value] if np.ndim(value) else [(key, value)]
    elif np.iterable(holidays):
        pairs = [tuple(x) if isinstance(x, tuple | list) else (x, "event") for x in holidays]
    else:
        raise InputError(
            f"holidays is a country such as 'US' or a table of dates, not {holidays!r}"
        )
    if any(len(pair) != 2 for pair in pairs):
        raise InputError("each of the holidays is a date, or a date and a name")
    return tuple(sorted({(_day(date).strftime("%Y-%m-%d"), str(name)) for date, name in pairs}))


def events_of(holidays: Any, index: pd.Index) -> Events:
    """List the dates of a model's `holidays`, for a series and the years after it.

    A fit keeps them, since later versions of the holidays package rename and move some.
    """
    if not holidays:
        return ()
    if (clock := wall_clock(index)) is None:
        raise InputError("holidays need a series with dates")
    if isinstance(holidays, tuple):
        return holidays
    return _public(holidays, clock[0].year, clock[-1].year + _YEARS_AHEAD)


def event_columns(events: Events, index: pd.Index, step: Any) -> dict[str, Floats]:
    """Mark, by name, the steps on which events fall. `step` is the calendar's offset.

    A step of over a day starts on its date, unless that is the end of a month, quarter or year.
    """
    if not events or (clock := wall_clock(index)) is None:
        return {}
    days = clock.normalize()
    gaps = np.diff(days.to_numpy()) / np.timedelta64(1, "D")
    starts, stops = days, days + pd.Timedelta(days=1)
    if gaps.min() > 1 and "End" in type(step).__name__ and isinstance(index, pd.DatetimeIndex):
        starts = stops[:-1].insert(0, stops[0] - pd.Timedelta(days=gaps[0]))
    elif gaps.min() > 1:
        stops = days[1:].insert(len(days) - 1, days[-1] + pd.Timedelta(days=gaps[-1]))
    dates = np.array([date for date, _ in events], dtype="datetime64[D]")
    firsts = np.searchsorted(stops.to_numpy().astype(dates.dtype), dates, "right")
    lasts = np.searchsorted(starts.to_numpy().astype(dates.dtype), dates, "right")
    columns: dict[str, Floats] = {}
    for (_, name), first, last in zip(events, firsts, lasts, strict=True):
        if first < last:
            columns.setdefault(name, np.zeros(len(index)))[first:last] = 1
    return columns
