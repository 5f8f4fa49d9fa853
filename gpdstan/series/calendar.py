"""Find the calendar that dates follow, fill its gaps, and continue it."""

import datetime
from typing import Literal, TypeVar

import numpy as np
import pandas as pd
from pandas.tseries import offsets

from gpdstan.errors import DataWarning, InputError, warn
from gpdstan.series.spacing import changed_spacing
from gpdstan.series.steps import (
    ADVICE,
    localized,
    next_dates,
    step_of,
    steps_each_week,
    whole_calendar,
)

Gaps = Literal["missing", "zero", "ignore"]


Frame = TypeVar("Frame", pd.Series, pd.DataFrame)
YEAR = 366  # the count of `days_of_year`
_HALF_A_MONTH = 15  # days: steps as long, unless they are whole weeks, divide the year evenly
_SAME_PERIOD = 0.005  # relatively, so that 365 and 52 are yearly too


def label(value: object) -> str:
    """Write a date without a needless midnight, and anything else as it is."""
    if isinstance(value, pd.Timestamp) and value.time() == datetime.time():
        return value.strftime("%Y-%m-%d")
    return str(value)


def moment(when: object) -> str:
    """Name a date, or a step of a series that has none."""
    return f"step {when}" if isinstance(when, int | np.integer) else label(when)


def shared_calendar(indexes: list[pd.Index], gaps: Gaps = "missing") -> pd.Index | None:
    """Find one calendar that holds every label of many series, if there is one."""
    kinds = {(str(getattr(x, "tz", x.dtype)), x.dtype.kind) for x in indexes}
    if len(kinds) != 1 or not (kinds.pop()[1] in "Miu" or isinstance(indexes[0], pd.PeriodIndex)):
        return None
    longest = max(indexes, key=len)
    labels = longest.append(indexes).unique().sort_values()
    labels = longest if labels.equals(longest) else labels  # which may state its frequency
    try:
        if labels.hasnans:
            return None
        calendar = (
            whole_calendar(labels, opening_hours=gaps != "zero") if len(labels) > 1 else labels
        )
    except InputError:
        return None
    return calendar if labels.isin(calendar).all() else None


def is_merely_counted(index: pd.Index) -> bool:
    """Say whether labels only number the rows, and so mean nothing in another series."""
    return index.dtype.kind in "iu" and index.name is None


def is_gapless(dates: pd.DatetimeIndex) -> bool:
    """Say whether dates, in any order and with any repeats, fill a regular calendar."""
    distinct = dates.unique().sort_values()
    try:
        return len(distinct) < 2 or whole_calendar(distinct).equals(distinct)
    except InputError:
        return False


def in_time_order(table: Frame) -> Frame:
    """Sort a Series or DataFrame by its index, turning newest-first ties round too."""
    index = table.index
    if index.is_monotonic_increasing:
        return table
    if index.dtype.kind in "iu" and not index.is_unique and not index.is_monotonic_decreasing:
        return table  # numbers that start again, as weeks do, give no order
    if index.is_monotonic_decreasing:
        if not index.is_unique:
            warn("the rows run from the latest date, and have been turned round", DataWarning)
        return table.iloc[::-1]
    warn("the dates were out of order, and have been sorted", DataWarning)
    return table.sort_index(kind="stable")


def warn_of_copies(count: int) -> None:
    """Say that rows were dropped for repeating others."""
    if count:
        warn(
            f"{count:,} row(s) that repeat another exactly were left out; if each row is an event,"
            " use --aggregate (aggregate=)",
            DataWarning,
        )


def check_gaps(gaps: Gaps) -> None:
    """Refuse an unknown meaning for absent dates."""
    if gaps not in ("missing", "zero", "ignore"):
        raise InputError(f"gaps must be 'missing', 'zero' or 'ignore', not {gaps!r}")


def on_calendar(series: Frame, gaps: Gaps = "missing") -> Frame:
    """Put a series that is indexed by time on a regular, increasing index."""
    check_gaps(gaps)
    if series.index.hasnans:
        raise InputError(f"value {np.argmax(series.index.isna()) + 1} has no date")
    series = in_time_order(series)
    if gaps == "ignore":
        return series.reset_index(drop=True)
    if not series.index.is_unique:
        raise InputError(
            f"the date {label(series.index[series.index.duplicated()][0])} is repeated: for several"
            " series in one table use --group COLUMN (gs.forecast_many), for local times across a"
            f" clock change --timezone; {ADVICE}"
        )
    if len(series) < 2:
        return series
    calendar = whole_calendar(series.index, opening_hours=gaps != "zero")
    calendar = calendar.rename(series.index.name)
    present = calendar.isin(series.index)
    absent = calendar[~present]
    if len(calendar) - len(absent) != len(series):
        raise InputError(f"the dates follow no regular calendar; {ADVICE}")
    change = changed_spacing(calendar, present) if len(absent) else None
    if gaps == "missing" and len(absent) > len(series):
        sparse = (
            f"only {len(series):,} of {len(calendar):,} steps have a row. If no row means zero, use"
            f" --gaps zero (gaps='zero'); {ADVICE}"
        )
        raise InputError(f"the dates are irregular: {change or sparse}")
    if gaps == "missing" and change:
        warn(change, DataWarning)
    elif gaps == "missing" and len(absent):
        warn(
            f"{len(absent)} of {len(calendar)} dates have no row (the first is {label(absent[0])})"
            " and are taken as missing values; if they mean zero, use --gaps zero (gaps='zero')",
            DataWarning,
        )
    filled = series.reindex(calendar, fill_value=0 if gaps == "zero" else np.nan)
    return filled.set_axis(calendar)  # reindexing to equal labels would drop the frequency


def continuation(index: pd.Index, steps: int) -> pd.Index:
    """Return the `steps` labels that follow a regular index."""
    try:
        if isinstance(index, pd.DatetimeIndex):
            return next_dates(index, steps).rename(index.name)
        if isinstance(index, pd.PeriodIndex):
            # Ordinals count the frequency's unit, so those of "15min" lie 15 apart.
            ordinals = index.asi8
            stride = ordinals[-1] - ordinals[-2] if len(index) > 1 else index[-1].freq.n
            coming = ordinals[-1] + stride * np.arange(1, steps + 1)
            return pd.PeriodIndex.from_ordinals(coming, freq=index[-1].freq, name=index.name)
    except InputError:
        raise
    except (OverflowError, ValueError) as error:
        raise InputError(f"{steps} steps after {label(index[-1])} is past the last date") from error
    last = int(index[-1])
    if len(index) > 1:
        step = int(last - index[-2])
    else:
        step = index.step if isinstance(index, pd.RangeIndex) else 1
    return pd.RangeIndex(last + step, last + step * (steps + 1), step, name=index.name)


def wall_clock(index: pd.Index) -> pd.DatetimeIndex | None:
    """Return the local times at which the steps are stamped, or None if they have no dates."""
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    return index.tz_localize(None) if isinstance(index, pd.DatetimeIndex) else None


def labelled_like(labels: pd.Index, index: pd.Index) -> pd.Index:
    """Write dates as those of `index` are: as periods, or in its time zone or in none."""
    if not isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
        return labels
    dates = labels.to_timestamp() if isinstance(labels, pd.PeriodIndex) else labels
    if isinstance(index, pd.PeriodIndex):
        if labels.dtype == index.dtype:
            return labels
        return dates.tz_localize(None).to_period(index.freqstr)
    zone = index.tz if isinstance(index, pd.DatetimeIndex) else None
    if dates.tz is not None and zone is not None:
        return dates.tz_convert(zone)
    return localized(dates.tz_localize(None), zone)


def days_of_year(days: pd.DatetimeIndex) -> np.ndarray:
    """Number the days from 0 as a leap year does, so that a date keeps its number."""
    skipped_leap_day = ~days.is_leap_year & (days.month > 2)
    return np.asarray(days.day_of_year - 1 + skipped_leap_day, int)


def day_of_year_in_words(number: int) -> str:
    """Invert `days_of_year`, as "1 October"."""
    day = pd.Timestamp("2000-01-01") + pd.Timedelta(days=number)
    return f"{day.day} {day.month_name()}"


def within_days_of_year(days: pd.DatetimeIndex, first: int, last: int) -> np.ndarray:
    """Mark the days from one of `days_of_year` to another, which may be in the next year."""
    inside: np.ndarray = (days_of_year(days) - first) % YEAR <= (last - first) % YEAR
    return inside


def frequency_of(index: pd.Index) -> offsets.BaseOffset | None:
    """Give the step that an index states, if it has dates and states one."""
    return index.freq if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) else None


def _days_a_step(index: pd.Index) -> float | None:
    if (clock := wall_clock(index[:50])) is None or len(clock) < 3:
        return None
    return float(np.median(np.diff(clock.to_numpy()) / np.timedelta64(1, "D")))


def _are_weeks_apart(index: pd.Index) -> bool:
    """Tell steps of whole weeks from quarters, which are often 13 weeks long but not always."""
    clock = wall_clock(index[:50])
    return clock is not None and clock.day_of_week.nunique() == 1


def _steps_by_day(index: pd.Index) -> pd.Series:
    week = pd.DatetimeIndex(index[: steps_each_week(index)])
    return week.day_of_week.value_counts()


def steps_a_day(index: pd.Index) -> float:
    """Count the steps of a regular index in a day; 0 if it has no dates."""
    if steps_each_week(index):
        return float(_steps_by_day(index).max())
    days = _days_a_step(index)
    return round(1 / days, 6) if days else 0.0


def clock_positions(index: pd.Index) -> np.ndarray:
    """Number the steps from 0, moved at each clock change so that seasons keep to local time."""
    positions = np.arange(len(index), dtype=float)
    if not isinstance(index, pd.DatetimeIndex) or index.tz is None:
        return positions
    if (rate := steps_a_day(index)) <= 1 or steps_each_week(index):
        return positions
    ahead = (index.tz_localize(None) - index.tz_convert(None)) / pd.Timedelta(days=1)
    result: np.ndarray = positions + np.round((ahead - ahead[0]).to_numpy() * rate, 6)
    return result


def phases(index: pd.Index, period: int) -> np.ndarray:
    """Number each step's place in a whole period, from 0 at the first step."""
    return np.round(clock_positions(index)).astype(np.int64) % period


def is_weekend(index: pd.Index) -> np.ndarray:
    """Mark Saturdays and Sundays."""
    clock = wall_clock(index)
    return np.zeros(len(index), bool) if clock is None else np.asarray(clock.day_of_week >= 5)


def named_seasons(index: pd.Index) -> dict[str, float]:
    """Count the steps in each of the day, week and year that hold at least two."""
    if (days := _days_a_step(index)) is None:
        return {}
    step = frequency_of(index)
    if week := steps_each_week(index):
        daily = _steps_by_day(index).unique()
        periods = {"daily": float(daily[0] if daily.size == 1 and daily[0] < week else 0)}
        periods |= {"weekly": week, "yearly": week * 365.25 / 7}
    elif isinstance(step, offsets.BDay):
        week = len(step.weekmask.split()) if isinstance(step, offsets.CDay) else 5
        periods = {"weekly": week, "yearly": week * 365.25 / 7}
    elif days >= _HALF_A_MONTH and not _are_weeks_apart(index):
        periods = {"yearly": round(365.25 / days)}
    elif isinstance(step, offsets.SemiMonthBegin):
        periods = {"yearly": 24}
    else:
        periods = {"daily": 1 / days, "weekly": 7 / days, "yearly": 365.25 / days}
    rounded = {name: round(period, 6) for name, period in periods.items() if period >= 2}
    return {name: int(x) if x % 1 == 0 else x for name, x in rounded.items()}


def season_word(period: float, index: pd.Index) -> str:
    """Name a season by the calendar if it can be, as "weekly", and else as "season 11"."""
    for name, steps in named_seasons(index).items():
        if abs(steps / period - 1) < _SAME_PERIOD:
            return name
    return f"season {period:g}"


def season_name(period: float, index: pd.Index) -> str:
    """Name a season in a sentence."""
    word = season_word(period, index)
    return f"a season of {period:g} steps" if " " in word else f"a {word} season"


def describe(index: pd.Index) -> str:
    """Name a regular index's step, for people."""
    step = frequency_of(index)
    if week := steps_each_week(index):
        return f"opening hours, {week} steps a week"
    if step is None and not (isinstance(index, pd.DatetimeIndex) and len(index) > 1):
        return "in order"
    step = step or step_of(pd.DatetimeIndex(index))
    if isinstance(step, offsets.CDay):
        return f"on {step.weekmask}"
    if type(step) is pd.DateOffset:
        return f"every {step.kwds.get('months')} month(s)"
    units = {
        offsets.Day: "day",
        offsets.BDay: "business day",
        offsets.Week: "week",
        offsets.Hour: "hour",
        offsets.Minute: "minute",
        offsets.MonthBegin: "month start",
        offsets.MonthEnd: "month end",
    }
    if type(step) not in units:
        return f"at frequency {step.freqstr}"
    if "month" in units[type(step)] and step.n in (3, 12):
        return "every quarter" if step.n == 3 else "every year"
    return f"every {units[type(step)]}" if step.n == 1 else f"every {step.n} {units[type(step)]}s"
