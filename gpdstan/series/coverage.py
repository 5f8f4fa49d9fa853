"""The days that each step of a series covers. A date may start, end or be within its period."""

from functools import lru_cache
from typing import Literal, NamedTuple, get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gpdstan.errors import InputError
from gpdstan.runtime.arrays import Floats
from gpdstan.series.calendar import continuation, wall_clock

DatedBy = Literal["auto", "start", "middle", "end"]
Days = NDArray[np.datetime64]

_DAY = np.timedelta64(1, "D")
_SHORTEST_MONTH = 26  # days, between two last working days
_NEAR_AN_EDGE = 3  # days from a month's first or last, which covers its first or last working day
_FRIDAY = 4


def checked_dated_by(dated_by: DatedBy) -> DatedBy:
    """Refuse an unknown option."""
    if dated_by not in get_args(DatedBy):
        raise InputError(f"dated_by must be 'auto', 'start', 'middle' or 'end', not {dated_by!r}")
    return dated_by


class Coverage(NamedTuple):
    """Each step's first day, and the day after its last."""

    firsts: Days
    stops: Days

    @property
    def lengths(self) -> Floats:
        """The number of days in each step."""
        return (self.stops - self.firsts) / _DAY

    @property
    def span(self) -> float:
        """The number of days from the first to the last."""
        return float((self.stops[-1] - self.firsts[0]) / _DAY)

    @property
    def years(self) -> tuple[int, int]:
        """The first year and the last."""
        return pd.Timestamp(self.firsts[0]).year, pd.Timestamp(self.stops[-1] - _DAY).year

    @property
    def days(self) -> pd.DatetimeIndex:
        """Every day from the first step's to the last one's."""
        return pd.DatetimeIndex(np.arange(self.firsts[0], self.stops[-1]))

    def totals(self, daily: NDArray[np.generic]) -> Floats:
        """Add up, within each step, a value for each of the `days`."""
        running = np.append(0.0, np.cumsum(daily))
        starts = (self.firsts - self.firsts[0]) // _DAY
        stops = (self.stops - self.firsts[0]) // _DAY
        result: Floats = running[stops] - running[starts]
        return result


def _days(index: pd.Index) -> Days:
    if (clock := wall_clock(index)) is None:
        raise InputError("holidays need a series with dates")
    return clock.to_numpy().astype("datetime64[D]")


def _months_a_step(days: Days) -> int | None:
    if days.size < 2 or np.diff(days).min() < _SHORTEST_MONTH * _DAY:
        return None
    months = np.unique(np.diff(days.astype("datetime64[M]")).astype(int))
    by_weeks = (np.diff(days) % np.timedelta64(7, "D") == 0 * _DAY).all()
    return int(months[0]) if months.size == 1 and not by_weeks else None


def _edge_of_months(days: Days) -> DatedBy | None:
    """Say whether monthly dates are all at the start of their months, or all at the end."""
    if _months_a_step(days) is None:
        return None
    months = days.astype("datetime64[M]")
    if (days - months <= _NEAR_AN_EDGE * _DAY).all():
        return "start"
    if ((months + 1) - days <= (_NEAR_AN_EDGE + 1) * _DAY).all():
        return "end"
    return None


def _are_days_apart(days: Days) -> bool:
    return days.size > 1 and bool(np.diff(days).min() > _DAY)


def spans_days(index: pd.Index) -> bool:
    """Say whether each step covers several days."""
    return _are_days_apart(_days(index))


def possible_datings(index: pd.Index, stated: DatedBy) -> list[DatedBy]:
    """List what the dates could mark, the likelier first."""
    if stated != "auto":
        return [stated]
    if isinstance(index, pd.PeriodIndex) or wall_clock(index) is None:
        return ["start"]
    days = _days(index)
    if not _are_days_apart(days):
        return ["start"]
    if edge := _edge_of_months(days):
        return [edge]
    if _months_a_step(days):
        return ["middle", "start", "end"]
    # pandas ends a week on Sunday, forecast hubs on Saturday, and markets on Friday.
    if pd.Timestamp(days[0]).day_of_week >= _FRIDAY:
        return ["end", "start"]
    return ["start", "end"]


def _monthly_coverage(days: Days, step: int, dated_by: DatedBy) -> Coverage:
    months = days.astype("datetime64[M]")
    if dated_by in ("middle", _edge_of_months(days)):
        firsts = months - {"start": 0, "middle": step // 2, "end": step - 1}[dated_by]
        return Coverage(firsts.astype(days.dtype), (firsts + step).astype(days.dtype))
    day_of_month = days - months
    if dated_by == "start":
        return Coverage(days, (months + step) + day_of_month)
    return Coverage((months - step) + day_of_month + _DAY, days + _DAY)


def coverage(index: pd.Index, dated_by: DatedBy) -> Coverage:
    """Give the days of a regular index's steps. With "auto", only a month's last day is an end."""
    days = _days(index)
    if not _are_days_apart(days):
        within_days = (days[1:] == days[:-1]).any()
        if dated_by == "end" and within_days and isinstance(index, pd.DatetimeIndex):
            days = _days(index - pd.Timedelta(seconds=1))  # midnight ends the day before
        return Coverage(days, days + _DAY)
    if isinstance(index, pd.PeriodIndex):
        return Coverage(days, np.append(days[1:], _days(continuation(index, 1))))
    return _coverage_of_periods(days.tobytes(), dated_by)


@lru_cache(maxsize=8)  # every calendar effect asks, and so does every series of a panel
def _coverage_of_periods(packed_days: bytes, dated_by: DatedBy) -> Coverage:
    days = np.frombuffer(packed_days, "datetime64[D]")
    if dated_by == "auto":
        dated_by = _edge_of_months(days) or "start"
    if step := _months_a_step(days):
        return _monthly_coverage(days, step, dated_by)
    lengths = np.diff(days)
    if dated_by == "start":
        return Coverage(days, days + np.append(lengths, lengths[-1]))
    if dated_by == "middle":
        firsts = days - np.append(lengths[0], lengths) // 2
        return Coverage(firsts, np.append(firsts[1:], firsts[-1] + lengths[-1]))
    return Coverage(days + _DAY - np.append(lengths[0], lengths), days + _DAY)
