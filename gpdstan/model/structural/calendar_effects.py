"""Effects of the calendar that no season of a fixed period can express.

A series gets one only if its evidence asks for it: see calendar_search.py.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gpdstan.model.effect_priors import Group, PriorContext
from gpdstan.model.effects import Effect
from gpdstan.model.structural.events import YEARS_AHEAD
from gpdstan.model.structural.feasts import MOVING, MOVING_AMONG_WEEKS, feast_dates
from gpdstan.runtime.arrays import Floats
from gpdstan.series.coverage import Coverage, DatedBy, coverage
from gpdstan.series.observations import Observations

_FORTNIGHT, _MONTH, _QUARTER, _YEAR = 14, 28, 92, 365  # days
_LEAST_MONTHS = 3  # of a series, to tell a monthly pattern from a few odd days
_LEAST_YEARS = 2
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


@dataclass(frozen=True)
class CalendarEffect(Effect):
    """Columns that are made from the days that each step covers."""

    dated_by: DatedBy
    differenced: bool = field()  # with no default
    reported = False

    @classmethod
    @abstractmethod
    def suits(cls, steps: Coverage) -> bool:
        """Say whether a series with these steps could show it."""

    @classmethod
    def candidates(cls, steps: Coverage, dated_by: DatedBy, *, differenced: bool) -> list[Self]:
        """List the effects of this kind to look for."""
        return [cls(dated_by, differenced)] if cls.suits(steps) else []

    @abstractmethod
    def columns_over(self, steps: Coverage) -> dict[str, Floats]:
        """Give a column for each parameter."""

    def columns(self, index: pd.Index, data: Observations) -> dict[str, Floats]:
        return self.columns_over(coverage(index, self.dated_by))


def _is_a_year_of_months(steps: Coverage) -> bool:
    """Say whether the steps are months or quarters, and cover at least a year."""
    lengths = steps.lengths
    by_months = lengths.min() >= _MONTH and lengths.max() <= _QUARTER and np.ptp(lengths) > 0
    return bool(by_months) and steps.span >= _YEAR


def _one_by_one(columns: Floats, chance: float) -> list[Group]:
    """Give each column its own chance of any effect, since few are expected to have one."""
    return [Group(x[:, None], np.ones(1), chance=chance, typical=1.0) for x in columns.T]


@dataclass(frozen=True)
class DaysOfMonth(CalendarEffect):
    """A smooth shape over each month, and single days such as paydays."""

    prefixes = ("month",)
    seasonal = True
    _HARMONICS = 4
    _CHANCE_OF_A_SHAPE = 0.1
    _CHANCE_OF_A_DAY = 0.005

    @classmethod
    def suits(cls, steps: Coverage) -> bool:
        return steps.lengths.max() <= _FORTNIGHT and steps.span >= _LEAST_MONTHS * _MONTH

    def columns_over(self, steps: Coverage) -> dict[str, Floats]:
        days = steps.days
        day, length = days.day.to_numpy(), days.days_in_month.to_numpy()
        weekday = days.day_of_week.to_numpy()
        left = length - day
        daily: dict[str, NDArray[np.generic]] = {}
        for k in range(1, self._HARMONICS + 1):
            angle = 2 * np.pi * k * (day - 1) / length
            daily |= {f"cos {k}": np.cos(angle), f"sin {k}": np.sin(angle)}
        daily |= {f"day {n}": day == n for n in range(1, 31)}
        daily |= {"last day": left == 0, "last day but one": left == 1}
        working = weekday < 5
        monday = weekday == 0
        friday = weekday == 4
        daily["first working day"] = (working & (day == 1)) | (monday & (day <= 3))
        daily["last working day"] = (working & (left == 0)) | (friday & (left <= 2))
        return {f"month[{name}]": steps.totals(x) / steps.lengths for name, x in daily.items()}

    def prior_groups(self, names: list[str], columns: Floats, context: PriorContext) -> list[Group]:
        waves, days = np.hsplit(columns, [2 * self._HARMONICS])
        ranks = np.repeat(np.arange(1.0, self._HARMONICS + 1), 2)
        shape = Group(waves, ranks, chance=self._CHANCE_OF_A_SHAPE)
        return [shape, *_one_by_one(days, self._CHANCE_OF_A_DAY)]

    def component(self, name: str, index: pd.Index) -> str:
        return "day of the month"

    def in_words(self) -> list[str]:
        return ["the day of the month"]


@dataclass(frozen=True)
class TradingDays(CalendarEffect):
    """The numbers of each weekday in a month or a quarter."""

    prefixes = ("weekdays",)
    seasonal = True

    @classmethod
    def suits(cls, steps: Coverage) -> bool:
        return _is_a_year_of_months(steps)

    def columns_over(self, steps: Coverage) -> dict[str, Floats]:
        weekday = steps.days.day_of_week.to_numpy()
        daily = {"working days": weekday < 5} | {x: weekday == n for n, x in enumerate(_WEEKDAYS)}
        numbers = {name: steps.totals(days) for name, days in daily.items()}
        return {f"weekdays[{name}]": x - x[0] for name, x in numbers.items()}

    def prior_groups(self, names: list[str], columns: Floats, context: PriorContext) -> list[Group]:
        working, each = np.hsplit(columns, [1])
        return [*_one_by_one(working, chance=0.1), *_one_by_one(each, chance=0.02)]

    def component(self, name: str, index: pd.Index) -> str:
        return "trading days"

    def in_words(self) -> list[str]:
        return ["the numbers of each weekday"]


@dataclass(frozen=True)
class PeriodLength(CalendarEffect):
    """The number of days in a month or a quarter, which a yearly season misses in leap years."""

    prefixes = ("length",)
    seasonal = True

    @classmethod
    def suits(cls, steps: Coverage) -> bool:
        return _is_a_year_of_months(steps)

    def columns_over(self, steps: Coverage) -> dict[str, Floats]:
        return {"length[days]": steps.lengths - steps.lengths[0]}

    def prior_groups(self, names: list[str], columns: Floats, context: PriorContext) -> list[Group]:
        return _one_by_one(columns, chance=0.1)

    def component(self, name: str, index: pd.Index) -> str:
        return "length of the period"

    def in_words(self) -> list[str]:
        return ["the length of each period"]


@dataclass(frozen=True)
class MovingHoliday(CalendarEffect):
    """A feast, and the days around it, in steps too long for each day to be seen."""

    name: str
    dates: Sequence[str]
    chance: float
    prefixes = ("feast",)
    of_days = True

    @classmethod
    def suits(cls, steps: Coverage) -> bool:
        lengths = steps.lengths
        several_days = lengths.min() > 1 and lengths.max() <= _QUARTER
        return several_days and steps.span >= _LEAST_YEARS * _YEAR

    @classmethod
    def candidates(cls, steps: Coverage, dated_by: DatedBy, *, differenced: bool) -> list[Self]:
        if not cls.suits(steps):
            return []
        chances = MOVING | MOVING_AMONG_WEEKS if steps.lengths.max() <= _FORTNIGHT else MOVING
        first, last = steps.years
        return [
            cls(dated_by, differenced, name, feast_dates(name, first, last + YEARS_AHEAD), chance)
            for name, chance in chances.items()
        ]

    def columns_over(self, steps: Coverage) -> dict[str, Floats]:
        windows = {"": [0], ", week before": range(-7, 0), ", week after": range(1, 8)}
        if self.name == "Eid al-Fitr":
            windows[", Ramadan"] = range(-29, 0)
        dates = np.array(self.dates, "datetime64[D]")
        columns = {}
        for title, offsets in windows.items():
            days = np.sort(dates[:, None] + np.array(offsets), axis=None)
            inside = np.searchsorted(days, steps.stops) - np.searchsorted(days, steps.firsts)
            columns[f"feast[{self.name}{title}]"] = inside / len(offsets)
        return columns

    def prior_groups(self, names: list[str], columns: Floats, context: PriorContext) -> list[Group]:
        return _one_by_one(columns, self.chance)

    def component(self, name: str, index: pd.Index) -> str:
        return self.name

    def in_words(self) -> list[str]:
        return [f"the date of {self.name}"]


CALENDAR_EFFECTS: list[type[CalendarEffect]] = [
    DaysOfMonth,
    TradingDays,
    PeriodLength,
    MovingHoliday,
]
