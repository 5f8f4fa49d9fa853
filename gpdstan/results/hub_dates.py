"""Date a forecast's steps as forecast hubs do, and count its horizons from a round's date."""

import datetime
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gpdstan.errors import InputError
from gpdstan.series.calendar import steps_a_day, wall_clock
from gpdstan.series.coverage import DatedBy, coverage
from gpdstan.series.limits import MAX_HORIZON

Moment = datetime.date | int  # a day, a time within one, or a step's number

_WEEK, _SATURDAY = 7, 5


def as_moment(name: str, given: object, like: Moment | None) -> Moment:
    """Read a user's date as the kind that another is, or else as a day if it has no time."""
    try:
        stamp = pd.Timestamp(str(given))
    except ValueError:
        raise InputError(f"{name} is {given!r}, which is not a date such as 2024-11-23") from None
    if isinstance(like, pd.Timestamp):
        return stamp if stamp.tz is not None else stamp.tz_localize(like.tz)
    return stamp.date() if like is not None or stamp == stamp.normalize() else stamp


def _saturdays(days: NDArray[np.datetime64]) -> NDArray[np.datetime64]:
    """Give the end of the epidemiological week, from Sunday to Saturday, that holds each day."""
    weekdays = pd.DatetimeIndex(days).day_of_week.to_numpy()
    saturdays: NDArray[np.datetime64] = days + (_SATURDAY - weekdays) % _WEEK
    return saturdays


def _hub_labels(index: pd.Index, dated_by: DatedBy) -> list[Moment]:
    clock = wall_clock(index)
    if clock is None:
        return list(index)
    one_a_day = len(index) < 2 or clock.normalize().is_unique
    if not one_a_day or steps_a_day(index) > 1:
        return list(clock if isinstance(index, pd.PeriodIndex) else index)
    steps = coverage(index, dated_by)
    if not (steps.lengths == _WEEK).all():
        return list((steps.stops - 1).tolist())
    if dated_by == "auto" and not isinstance(index, pd.PeriodIndex):
        return list(_saturdays(steps.firsts).tolist())  # of the date itself, whichever end it is
    return list(_saturdays(steps.firsts + _WEEK // 2).tolist())


@dataclass(frozen=True)
class HubSteps:
    """The labels of a series' past steps, and the `ends` of those that are forecast."""

    past: list[Moment]
    ends: list[Moment]

    @classmethod
    def of(cls, past: pd.Index, ahead: pd.Index, dated_by: DatedBy) -> "HubSteps":
        """Label a forecast's steps."""
        labels = _hub_labels(past[-MAX_HORIZON:].append(ahead), dated_by)
        return cls(labels[: -len(ahead)], labels[-len(ahead) :])

    @property
    def last_value(self) -> Moment:
        return self.past[-1]

    @property
    def dated(self) -> bool:
        return isinstance(self.last_value, datetime.date)

    def position(self, moment: Moment) -> float:
        """Count the steps from the last value's end to a moment, which may lie within a step."""
        labels = pd.Series([*self.past, *self.ends])
        elapsed = pd.to_timedelta(labels.map(lambda x: x - moment)).dt.total_seconds().to_numpy()
        steps = np.arange(1 - len(self.past), len(self.ends) + 1)
        if elapsed[0] > 0:
            return float(steps[0] - elapsed[0] / (elapsed[1] - elapsed[0]))
        if elapsed[-1] < 0:
            return float(steps[-1] - elapsed[-1] / (elapsed[-1] - elapsed[-2]))
        return float(np.interp(0, elapsed, steps))

    def horizons(self, origin: Moment) -> NDArray[np.int32]:
        """Count each forecast step from the last one to end by the `origin`."""
        passed = math.floor(self.position(origin)) if self.dated else 0
        return np.arange(1, len(self.ends) + 1, dtype=np.int32) - np.int32(passed)
