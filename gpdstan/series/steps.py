"""Find the step that dates follow, or the times of each week, and list a calendar's steps."""

import datetime

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

from gpdstan.errors import InputError
from gpdstan.series.limits import MAX_LENGTH

ADVICE = (
    "if each row is an event, use --aggregate count or sum with --every (aggregate=, every=);"
    " to take the rows as consecutive steps, use --gaps ignore (gaps='ignore')"
)
_WEEKDAYS = np.array(["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"])
_DAY, _WEEK = pd.Timedelta(days=1), pd.Timedelta(days=7)
_LEAST_DAYS = 11  # to see two weeks' opening hours
_LEAST_FILLED = 0.8  # of the opening hours, which must have a row
_SHORTEST_DAY = 0.9  # of 24 hours, as at a clock change


Zone = str | datetime.tzinfo | None
# Days that a series must span before absent weekdays are taken as closed, and not as missing.
_SPAN_FOR_WEEKENDS, _SPAN_FOR_OTHER_DAYS = 11, 28
# Times of the week that never occur mean opening hours if there are far too many for chance.
_BEYOND_CHANCE, _LEAST_CLOSED = 20, 0.02


def localized(clock: pd.DatetimeIndex, zone: Zone) -> pd.DatetimeIndex:
    """Put local times in a zone: a repeated one at its first, and a skipped one at the next."""
    if zone is None:
        return clock
    return clock.tz_localize(zone, ambiguous=np.ones(len(clock), bool), nonexistent="shift_forward")


def _common_step(positions: ArrayLike) -> int:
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
    step = _common_step(elapsed)
    weekdays = np.unique(days.day_of_week)
    if step % 7 == 0:
        return offsets.Week(step // 7, weekday=int(weekdays[0]))
    if step == 1 and weekdays.tolist() == [0, 1, 2, 3, 4] and elapsed[-1] >= _SPAN_FOR_WEEKENDS:
        return offsets.BDay()
    if step == 1 and weekdays.size < 7 and elapsed[-1] >= _SPAN_FOR_OTHER_DAYS:
        return offsets.CDay(weekmask=" ".join(_WEEKDAYS[weekdays]))
    return offsets.Day(step)


def _daily_clock(index: pd.DatetimeIndex) -> pd.DatetimeIndex | None:
    """Give the local times if all are meant as one time of day, which a clock change may skip."""
    clock = index.tz_localize(None)
    meant = clock.normalize() + (clock - clock.normalize()).min()
    same = meant.equals(clock) or (localized(meant, index.tz).tz_localize(None) == clock).all()
    return meant if same and meant.is_unique else None


def step_of(index: pd.DatetimeIndex) -> offsets.BaseOffset:
    """Take the index's own step, or find the longest that lands on each of its increasing dates."""
    if index.freq is not None and index.freq.n > 0:
        return index.freq
    if (clock := _daily_clock(index)) is None:
        return to_offset(pd.Timedelta(_common_step(index.asi8), unit=index.unit))
    days = clock.normalize()
    if (monthly := _monthly_offset(days)) is not None:
        return monthly
    return offsets.SemiMonthBegin() if set(days.day) == {1, 15} else _daily_offset(days)


def _stepped(
    index: pd.DatetimeIndex, step: offsets.BaseOffset, more: int | None
) -> pd.DatetimeIndex:
    """List the steps over an index or, with `more`, from its last."""
    clock = _daily_clock(index) if index.tz is not None else None
    if clock is None or clock[0] + step - clock[0] < _DAY:
        clock = index
    span = (
        {"start": clock[0], "end": clock[-1]}
        if more is None
        else {"start": clock[-1], "periods": more + 1}
    )
    dates = pd.date_range(**span, freq=step, unit=index.unit)
    if clock is index:
        return dates
    local = localized(dates, index.tz)
    try:
        return pd.DatetimeIndex(local, freq=step)
    except Exception:  # each time-zone library has its own, for a time that a clock change skips
        return local


def _weekly_times(index: pd.DatetimeIndex, step: pd.Timedelta) -> pd.DatetimeIndex | None:
    """List the steps of opening hours: times that come back each week, where others never do."""
    clock = index.tz_localize(None)
    if step >= _DAY or _DAY % step or (clock[-1] - clock[0]).days < _LEAST_DAYS:
        return None
    times = ((clock - clock[0]) % _WEEK).unique().sort_values()
    weeks = (clock[-1] - clock[0]) / _WEEK
    if len(times) * weeks > 2 * len(index) or (closed := _WEEK / step - len(times)) < 1:
        return None
    starts = pd.date_range(clock[0], clock[-1], freq=_WEEK).to_numpy()
    calendar = pd.DatetimeIndex((starts[:, None] + times.to_numpy()).ravel()).as_unit(index.unit)
    calendar = localized(calendar[calendar <= clock[-1]], index.tz).unique()
    absent = 1 - len(index) / len(calendar)
    by_chance = len(times) * max(absent, 1 / len(calendar)) ** max(int(weeks), 1)
    well_filled = absent < 1 - _LEAST_FILLED
    clearly_closed = closed > max(_BEYOND_CHANCE * by_chance, _LEAST_CLOSED * len(times))
    return calendar if well_filled and clearly_closed else None


def steps_each_week(index: pd.Index) -> int | None:
    """Count them if a calendar is one of opening hours."""
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 3:
        return None
    if isinstance(index.freq, offsets.Tick):
        return None
    lengths = np.diff(index.asi8)
    clock = index.tz_localize(None)
    shortest_day = _SHORTEST_DAY * (_DAY / pd.Timedelta(1, index.unit))
    if (lengths == lengths[0]).all() or np.median(lengths) >= shortest_day:
        return None
    return int((clock < clock[0] + _WEEK).sum()) if clock[-1] - clock[0] >= _WEEK else None


def _check_span(steps: float) -> None:
    if steps > 2 * MAX_LENGTH:
        raise InputError(f"the dates span over {MAX_LENGTH:,} of their smallest step; {ADVICE}")


def whole_calendar(index: pd.Index, *, opening_hours: bool = True) -> pd.Index:
    """List every step from the first of the increasing labels to the last."""
    if isinstance(index, pd.DatetimeIndex):
        offset = step_of(index)
        first = index[0].tz_localize(None)
        length = first + offset - first
        weekly = _weekly_times(index, length) if opening_hours and index.freq is None else None
        if weekly is not None:
            return weekly
        _check_span((index[-1] - index[0]) / length)
        return _stepped(index, offset, None)
    positions = index.asi8 if isinstance(index, pd.PeriodIndex) else index.to_numpy()
    step = _common_step(positions)
    _check_span((positions[-1] - positions[0]) / step)
    if isinstance(index, pd.PeriodIndex):
        ordinals = np.arange(positions[0], positions[-1] + 1, step)
        return pd.PeriodIndex.from_ordinals(ordinals, freq=index[0].freq)
    return pd.RangeIndex(int(index[0]), int(index[-1]) + 1, step)


def _shows_its_step(index: pd.DatetimeIndex) -> bool:
    """Say whether times are of whole days, or else evenly spaced."""
    if len(index) < 2:
        return False
    return _daily_clock(index) is not None or np.ptp(np.diff(index.asi8)) == 0


def next_dates(index: pd.DatetimeIndex, steps: int) -> pd.DatetimeIndex:
    """Continue a whole calendar of dates."""
    if index.freq is None and steps_each_week(index):
        clock = index.tz_localize(None)
        times = clock[clock > clock[-1] - _WEEK].to_numpy()
        weeks = np.timedelta64(7, "D") * np.arange(1, steps // times.size + 3)
        coming = pd.DatetimeIndex((weeks[:, None] + times).ravel())
        return localized(coming, index.tz).unique()[:steps]
    if index.freq is None and not _shows_its_step(index):
        raise InputError("the series is too short to tell how its calendar goes on")
    return _stepped(index[-50:], step_of(index), steps)[1:]
