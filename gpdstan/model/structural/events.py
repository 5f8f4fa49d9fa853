"""A model's `holidays`, in any form that users have them, and the steps on which they fall."""

import datetime
import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from gpdstan.errors import InputError
from gpdstan.model.structural import public_holidays
from gpdstan.model.structural.public_holidays import PublicHolidays
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.records import Plain, SavedRecord
from gpdstan.series.coverage import Coverage
from gpdstan.series.frames import as_pandas
from gpdstan.series.reading.events import UNNAMED, Event, events_of_frame, read_events

Events = tuple[Event, ...]
HolidaysOption = str | PublicHolidays | Events | Literal[False] | None

YEARS_AHEAD = 28  # whose holidays a fit keeps, which covers the longest forecast of days
_FILE_SUFFIXES = (".csv", ".tsv", ".txt", ".json", ".xlsx", ".parquet")


def _iso_day(date: object) -> str:
    try:
        if isinstance(date, str) and len(date) == len("2024-12-25"):
            return datetime.date.fromisoformat(date).isoformat()  # far quicker than pandas
        if isinstance(date, str):
            return pd.to_datetime(date, format="ISO8601").strftime("%Y-%m-%d")
        if isinstance(date, datetime.date | np.datetime64):
            return pd.Timestamp(date).strftime("%Y-%m-%d")
    except ValueError:
        pass
    raise InputError(f"holidays holds {date!r}, which is not a date such as 2024-12-25")


def is_events_file(given: str) -> bool:
    """Tell a file's name from a place's."""
    path = Path(given).expanduser()
    return path.suffix.lower() in _FILE_SUFFIXES or path.is_file()


def _pairs_of_mapping(items: Iterable[tuple[object, Any]]) -> list[tuple[object, object]]:
    """Read a name for each date, or dates for each name."""
    pairs: list[tuple[object, object]] = []
    for key, value in items:
        pairs += [(day, key) for day in value] if np.ndim(value) else [(key, value)]
    return pairs


def _pairs(holidays: Any) -> Iterable[tuple[object, object]]:
    if isinstance(holidays, str | os.PathLike):
        return read_events(holidays)
    if isinstance(holidays, pd.DataFrame):
        return events_of_frame(holidays)
    dated_series = isinstance(holidays, pd.Series) and isinstance(holidays.index, pd.DatetimeIndex)
    if isinstance(holidays, Mapping) or dated_series:
        return _pairs_of_mapping(holidays.items())
    if not np.iterable(holidays):
        raise InputError(
            f"holidays is a country such as 'US' or a table of dates, not {holidays!r}"
        )
    pairs = [tuple(x) if isinstance(x, tuple | list) else (x, UNNAMED) for x in holidays]
    if any(len(pair) != 2 for pair in pairs):
        raise InputError("each of the holidays is a date, or a date and a name")
    return [(pair[0], pair[1]) for pair in pairs]


def checked_holidays(holidays: Any) -> HolidaysOption:
    """Return None, False, a place's name, a calendar of the holidays package, or events."""
    if holidays is None or isinstance(holidays, PublicHolidays):
        return holidays
    if holidays is False:
        return False
    if isinstance(holidays, str) and not is_events_file(holidays):
        public_holidays.of_place(holidays, 2000, 2000)  # which refuses an unknown place
        return holidays
    if public_holidays.is_calendar_object(holidays):
        return public_holidays.of_object(holidays)
    pairs = _pairs(as_pandas(holidays))
    return tuple(sorted({(_iso_day(date), str(name)) for date, name in pairs}))


def events_from_record(record: Iterable[Iterable[str]]) -> Events:
    """Turn the lists of a saved fit back into events."""
    return tuple((date, name) for date, name in record)


def holidays_record(holidays: HolidaysOption) -> Plain:
    """Describe a model's option in plain lists and text."""
    return asdict(holidays) if isinstance(holidays, PublicHolidays) else holidays


def holidays_from_record(record: SavedRecord | str | None) -> object:
    """Invert `holidays_record`, as far as `checked_holidays` needs."""
    if not isinstance(record, dict):
        return record
    events = events_from_record(record["events"])
    return PublicHolidays(record["place"], events, tuple(record["years"]))


def holidays_in_words(holidays: HolidaysOption) -> str:
    """Write a model's option in its `repr`."""
    if isinstance(holidays, tuple):
        return f"<{len(holidays)} dates>"
    if isinstance(holidays, PublicHolidays):
        return f"<a calendar of {holidays.place}>"
    return repr(holidays)


def event_columns(events: Events, steps: Coverage) -> dict[str, Floats]:
    """Mark, by name, the steps on which events fall."""
    dates = np.array([date for date, _ in events], dtype="datetime64[D]")
    firsts = np.searchsorted(steps.stops, dates, "right")
    lasts = np.searchsorted(steps.firsts, dates, "right")
    columns: dict[str, Floats] = {}
    for (_, name), first, last in zip(events, firsts, lasts, strict=True):
        if first < last:
            columns.setdefault(name, np.zeros(steps.firsts.size))[first:last] = 1
    return columns
