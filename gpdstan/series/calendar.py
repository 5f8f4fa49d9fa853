"""Find the calendar that dates follow, fill its gaps, and continue it."""

from typing import Any, Literal

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

from gpdstan.errors import DataWarning, InputError, warn
from gpdstan.series.limits import MAX_LENGTH

Gaps = Literal["missing", "zero", "ignore"]

_WEEKDAYS = np.array(["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"])
_IN_ORDER = "to take the rows as events in order, use --gaps ignore (gaps='ignore')"


def label(value: Any) -> str:
    """Write a date without a needless midnight, and anything else as it is."""
    if isinstance(value, pd.Timestamp) and value == value.normalize():
        return value.strftime("%Y-%m-%d")
    return str(value)


def moment(when: Any) -> str:
    """Name a date, or a step of a series that has none."""
    return f"step {when}" if isinstance(when, int | np.integer) else label(when)


def _common_step(positions: Any) -> int:
    return int(np.gcd.reduce(np.diff(np.asarray(positions, dtype=np.int64))))


def _monthly_offset(days: pd.DatetimeIndex) -> offsets.BaseOffset | None:
    months = days.year * 12 + days.month
    if not months.is_unique:
        return None
    for kind in (offsets.MonthBegin, offsets.MonthEnd, offsets.BMonthBegin, offsets.BMonthEnd):
        if all(map(kind().is_on_offset, days)):
            return kind(_common_step(months))
    if days.day.nunique() == 1 and days.day[0] <= 28:
        return pd.DateOffset(months=_common_step(months))
    return None


def _daily_offset(days: pd.DatetimeIndex) -> offsets.BaseOffset:
    elapsed = (days - days[0]).days
    step, weekdays = _common_step(elapsed), np.unique(days.day_of_week)
    if step % 7 == 0:
        return offsets.Week(step // 7, weekday=int(weekdays[0]))
    if step == 1 and weekdays.size == 5 and weekdays.max() == 4 and elapsed[-1] >= 11:
        return offsets.BDay()
    if step == 1 and weekdays.size < 7 and elapsed[-1] >= 28:
        return offsets.CDay(weekmask=" ".join(_WEEKDAYS[weekdays]))
    return offsets.Day(step)


def _offset(index: pd.DatetimeIndex) -> offsets.BaseOffset:
    """Find the longest step that lands on each of at least two increasing dates."""
    clock = index.tz_localize(None)
    days = clock.normalize()
    if (clock - days).nunique() == 1 and days.is_unique:
        if (monthly := _monthly_offset(days)) is not None:
            return monthly
        if set(days.day) == {1, 15}:
            return offsets.SemiMonthBegin()
        return _daily_offset(days)
    return to_offset(pd.Timedelta(_common_step(index.asi8), unit=index.unit))


def _whole_calendar(index: pd.Index) -> pd.Index:
    """List every step from the first of the increasing labels to the last."""
    if isinstance(index, pd.DatetimeIndex):
        step = index.freq if index.freq is not None and index.freq.n > 0 else _offset(index)
        count = (index[-1] - index[0]) / (index[0] + step - index[0])
    else:
        positions = index.asi8 if isinstance(index, pd.PeriodIndex) else index.to_numpy()
        step = _common_step(positions)
        count = (positions[-1] - positions[0]) / step
    if count > 2 * MAX_LENGTH:
        raise InputError(f"the dates span over {MAX_LENGTH:,} of their smallest step; {_IN_ORDER}")
    if isinstance(index, pd.DatetimeIndex):
        return pd.date_range(index[0], index[-1], freq=step, unit=index.unit)
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(index[0], index[-1], freq=index.freq)[::step]
    return pd.RangeIndex(int(index[0]), int(index[-1]) + 1, step)


def shared_calendar(indexes: list[pd.Index]) -> pd.Index | None:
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
        calendar = _whole_calendar(labels) if len(labels) > 1 else labels
    except InputError:
        return None
    return calendar if labels.isin(calendar).all() else None


def is_gapless(dates: pd.DatetimeIndex) -> bool:
    """Say whether dates, in any order and with any repeats, fill a regular calendar."""
    distinct = dates.unique().sort_values()
    try:
        return len(distinct) < 2 or _whole_calendar(distinct).equals(distinct)
    except InputError:
        return False


def in_time_order(table: Any) -> Any:
    """Sort a Series or DataFrame by its index, turning newest-first ties round too."""
    index = table.index
    if index.is_monotonic_increasing:
        return table
    if index.is_monotonic_decreasing:
        return table.iloc[::-1]
    warn("the dates were out of order, and have been sorted", DataWarning)
    return table.sort_index(kind="stable")


def on_calendar(series: pd.Series, gaps: Gaps = "missing") -> pd.Series:
    """Put a series that is indexed by time on a regular, increasing index."""
    if gaps not in ("missing", "zero", "ignore"):
        raise InputError(f"gaps must be 'missing', 'zero' or 'ignore', not {gaps!r}")
    if series.index.hasnans:
        raise InputError(f"value {np.argmax(series.index.isna()) + 1} has no date")
    series = in_time_order(series)
    if gaps == "ignore":
        return series.reset_index(drop=True)
    if not series.index.is_unique:
        raise InputError(
            f"the date {label(series.index[series.index.duplicated()][0])} is repeated: for several"
            " series in one table use --group COLUMN (gs.forecast_many), for local times across a"
            f" clock change --timezone, and {_IN_ORDER}"
        )
    if len(series) < 2:
        return series
    calendar = _whole_calendar(series.index).rename(series.index.name)
    absent = calendar[~calendar.isin(series.index)]
    if len(calendar) - len(absent) != len(series):
        raise InputError(f"the dates follow no regular calendar; {_IN_ORDER}")
    if gaps == "missing" and len(absent) > len(series):
        raise InputError(
            f"the dates are irregular: only {len(series):,} of {len(calendar):,} steps have a row."
            f" If no row means zero, use --gaps zero (gaps='zero'); {_IN_ORDER}"
        )
    if gaps == "missing" and len(absent):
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
            dates = pd.date_range(index[-1], periods=steps + 1, freq=index.freq, name=index.name)
            return dates[1:]
        if isinstance(index, pd.PeriodIndex):
            stride = int(np.diff(index.asi8[-2:]).sum()) // index.freq.n or 1
            periods = pd.period_range(index[-1], periods=steps * stride + 1, name=index.name)
            return periods[stride::stride]
    except (OverflowError, ValueError) as error:
        raise InputError(f"{steps} steps after {label(index[-1])} is past the last date") from error
    last = int(index[-1])
    step = int(last - index[-2]) if len(index) > 1 else getattr(index, "step", 1)
    return pd.RangeIndex(last + step, last + step * (steps + 1), step, name=index.name)


def wall_clock(index: pd.Index) -> pd.DatetimeIndex | None:
    """Return the local times at which the steps are stamped, or None if they have no dates."""
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    return index.tz_localize(None) if isinstance(index, pd.DatetimeIndex) else None


def _days_a_step(index: pd.Index) -> float | None:
    if (clock := wall_clock(index[:50])) is None or len(clock) < 3:
        return None
    return float(np.median(np.diff(clock.to_numpy()) / np.timedelta64(1, "D")))


def steps_a_day(index: pd.Index) -> float:
    """Count the steps of a regular index in a day; 0 if it has no dates."""
    days = _days_a_step(index)
    return round(1 / days, 6) if days else 0.0


def clock_positions(index: pd.Index) -> np.ndarray:
    """Number the steps from 0, moved at each clock change so that seasons keep to local time."""
    positions = np.arange(len(index), dtype=float)
    if getattr(index, "tz", None) is None or (rate := steps_a_day(index)) <= 1:
        return positions
    ahead = (index.tz_localize(None) - index.tz_convert(None)) / pd.Timedelta(days=1)
    return positions + np.round((ahead - ahead[0]).to_numpy() * rate, 6)


def named_seasons(index: pd.Index) -> dict[str, float]:
    """Count the steps in each of the day, week and year that hold at least two."""
    if (days := _days_a_step(index)) is None:
        return {}
    if isinstance(step := getattr(index, "freq", None), offsets.BDay):
        week = len((step.weekmask or "Mon Tue Wed Thu Fri").split())
        periods = {"weekly": week, "yearly": week * 365.25 / 7}
    elif days >= 15 and days % 7:
        periods = {"yearly": round(365.25 / days)}
    elif isinstance(step, offsets.SemiMonthBegin):
        periods = {"yearly": 24}
    else:
        periods = {"daily": 1 / days, "weekly": 7 / days, "yearly": 365.25 / days}
    rounded = {name: round(period, 6) for name, period in periods.items() if period >= 2}
    return {name: int(x) if x % 1 == 0 else x for name, x in rounded.items()}


def season_word(period: float, index: pd.Index) -> str:
    """Name a season by the calendar if it can be, as "weekly", and else as "season 11"."""
    names = (
        name for name, steps in named_seasons(index).items() if abs(steps / period - 1) < 0.005
    )
    return next(names, f"season {period:g}")


def season_name(period: float, index: pd.Index) -> str:
    """Name a season in a sentence."""
    word = season_word(period, index)
    return f"a season of {period:g} steps" if " " in word else f"a {word} season"


def describe(index: pd.Index) -> str:
    """Name a regular index's step, for people."""
    step = getattr(index, "freq", None)
    if step is None:
        return "in order"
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
