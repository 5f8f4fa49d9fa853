"""The effects that only the structural model has: whole seasons, and special days."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from gpdstan.errors import InputError
from gpdstan.model.describing import some_listed
from gpdstan.model.effect_priors import Group, PriorContext
from gpdstan.model.effects import Effect, Words
from gpdstan.model.fourier import fourier_terms
from gpdstan.model.structural.events import YEARS_AHEAD, Events, event_columns, events_from_record
from gpdstan.model.structural.public_holidays import PublicHolidays, of_place
from gpdstan.model.structural.recurring import Rule, days_of_rules
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.records import SavedRecord
from gpdstan.series.calendar import (
    clock_positions,
    is_weekend,
    season_name,
    season_word,
    wall_clock,
)
from gpdstan.series.coverage import DatedBy, coverage, possible_datings, spans_days
from gpdstan.series.limits import MAX_EVENTS
from gpdstan.series.observations import Observations

_MOST_HARMONICS = 30
_MOST_OF_A_WHOLE_PERIOD = 84  # every hour of a week can have an effect of its own


def _waves(positions: Floats, period: float, harmonics: Sequence[int]) -> dict[str, Floats]:
    terms = fourier_terms(positions, period, harmonics)
    return {f"{name}[{period:g}, {k}]": x for k, pair in terms for name, x in pair.items()}


@dataclass(frozen=True)
class Cycle(Effect):
    """A season's Fourier terms, without those that a `shorter` one has."""

    period: float
    shorter: tuple["Cycle", ...] = ()
    finest: int | None = None  # the last harmonic, if the series is too short to show them all
    prefixes = ("sin", "cos")
    differenced, seasonal, reported = False, True, False

    def component(self, name: str, index: pd.Index) -> str:
        return season_word(self.period, index)

    @property
    def is_whole(self) -> bool:
        """Whether it is short and whole, so that each of its steps can have an effect."""
        return self.period % 1 == 0 and self.period <= 2 * _MOST_OF_A_WHOLE_PERIOD

    @property
    def harmonics(self) -> list[int]:
        nested = any(self.period / x.period in range(2, 8) for x in self.shorter)
        most = _MOST_OF_A_WHOLE_PERIOD if self.is_whole or nested else _MOST_HARMONICS
        taken = {round(k / x.period, 9) for x in self.shorter for k in x.harmonics}
        ranks = range(1, min(int(self.period // 2), most, self.finest or most) + 1)
        return [k for k in ranks if round(k / self.period, 9) not in taken]

    @property
    def ranks(self) -> Floats:
        """Each column's harmonic."""
        columns = [2 if 2 * k < self.period else 1 for k in self.harmonics]
        return np.repeat(self.harmonics, columns).astype(float)

    def columns(self, index: pd.Index, data: Observations) -> dict[str, Floats]:
        return _waves(clock_positions(index), self.period, self.harmonics)

    def in_words(self) -> list[str]:
        return [f"a season of {self.period:g} steps"]

    def described(self, index: pd.Index) -> Words:
        return Words(features=[season_name(self.period, index)])

    def prior_groups(self, names: list[str], columns: Floats, context: PriorContext) -> list[Group]:
        return [Group(columns, self.ranks)]

    @classmethod
    def from_record(cls, record: SavedRecord) -> Self:
        shorter = tuple(map(cls.from_record, record["shorter"]))
        return cls(record["period"], shorter, record.get("finest"))


@dataclass(frozen=True)
class DaysOff(Effect):
    """A second shape for the `day`, at weekends and on public holidays.

    The week's own terms would need a hundred coefficients to say the same.
    """

    day: Cycle
    public: Events
    prefixes = ("day_off",)
    differenced, seasonal, reported = False, True, False

    def component(self, name: str, index: pd.Index) -> str:
        return "weekly"

    @property
    def ranks(self) -> Floats:
        """Each column's harmonic, the level's being 1."""
        return np.append(1.0, self.day.ranks)

    def columns(self, index: pd.Index, data: Observations) -> dict[str, Floats]:
        holidays = event_columns(self.public, coverage(index, "auto")).values()
        is_off = np.any([is_weekend(index), *holidays], axis=0)
        off = is_off.astype(float) - 2 / 7  # centred, over an ordinary week
        waves = {"level": np.ones(len(index))} | self.day.columns(index, data)
        return {f"day_off[{name}]": off * wave for name, wave in waves.items()}

    def in_words(self) -> list[str]:
        return ["days of another shape at weekends"]

    def described(self, index: pd.Index) -> Words:
        return Words(features=self.in_words())

    def prior_groups(self, names: list[str], columns: Floats, context: PriorContext) -> list[Group]:
        return [Group(columns, self.ranks)]

    @classmethod
    def from_record(cls, record: SavedRecord) -> Self:
        return cls(Cycle.from_record(record["day"]), events_from_record(record["public"]))


def _at_weekends(days: dict[str, Floats], index: pd.Index) -> dict[str, Floats]:
    """Let each day matter differently, most often less, when it falls on a weekend."""
    weekend = is_weekend(index)
    return {f"at_weekend[{name}]": np.where(weekend, x, 0.0) for name, x in days.items()}


@dataclass(frozen=True)
class FoundDays(Effect):
    """The days on which the series itself stood out each year."""

    rules: Sequence[Rule]
    prefixes = ("day", "at_weekend")
    of_days = True
    differenced = False

    def component(self, name: str, index: pd.Index) -> str:
        return "special days"

    def columns(self, index: pd.Index, data: Observations) -> dict[str, Floats]:
        days = days_of_rules(self.rules, wall_clock(index).normalize())  # type: ignore[union-attr]
        fixed = {rule.name: days[rule.name] for rule in self.rules if rule.kind == "date"}
        return {f"day[{name}]": x for name, x in days.items()} | _at_weekends(fixed, index)

    def in_words(self) -> list[str]:
        return ["special days"]

    def described(self, index: pd.Index) -> Words:
        days = some_listed([rule.name for rule in self.rules])
        return Words(sentences=[f"Days that stand out each year: {days}."])

    def prior_groups(self, names: list[str], columns: Floats, context: PriorContext) -> list[Group]:
        days, at_weekends = np.hsplit(columns, [len(self.rules)])
        groups = [Group.normal(days, np.full(days.shape[1], 2 * context.size))]
        if at_weekends.size:
            groups.append(Group(at_weekends, np.ones(at_weekends.shape[1])))
        return groups

    @classmethod
    def from_record(cls, record: SavedRecord) -> Self:
        return cls([Rule(**rule) for rule in record["rules"]])


@dataclass(frozen=True)
class Holidays(Effect):
    """What all the `events` share, and what each of those in `names` adds to that.

    One that the series has not met gets the shared effect, and the uncertainty of an unknown one.
    The defaults are those of a fit in format 2.
    """

    place: str | None  # whose public holidays they are, unless they are the user's
    events: Events
    names: Sequence[str]
    differenced: bool = True
    dated_by: DatedBy = "auto"
    weekends_differ: bool = True
    years: Sequence[int] | None = None  # of which a place's holidays are known
    prefixes = ("holiday", "at_weekend")
    of_days = True

    @classmethod
    def of(
        cls,
        given: str | PublicHolidays | Events,
        index: pd.Index,
        dated_by: DatedBy,
        *,
        differenced: bool,
    ) -> Self:
        """Look them up for a series and the years after it.

        A fit keeps the dates, since later versions of the holidays package rename and move some.
        """
        steps = coverage(index, dated_by)
        first = steps.years[0]
        last = steps.years[1] + YEARS_AHEAD
        if isinstance(given, tuple):
            place, events, years = None, given, None
        else:
            public = of_place(given, first, last) if isinstance(given, str) else given
            public = public.within(first, last)
            place, events, years = public.place, public.events, public.years
        names = sorted(event_columns(events, steps))
        if len(names) > MAX_EVENTS:
            raise InputError(f"{len(names)} kinds of event are over the limit of {MAX_EVENTS}")
        return cls(place, events, names, differenced, dated_by, not spans_days(index), years)

    def component(self, name: str, index: pd.Index) -> str:
        return "special days"

    def columns(self, index: pd.Index, data: Observations) -> dict[str, Floats]:
        found = event_columns(self.events, coverage(index, self.dated_by))
        none = np.zeros(len(index))
        every = np.max([none, *found.values()], axis=0)
        own = {name: found.pop(name, none) for name in self.names}
        own["(unseen)"] = np.max([none, *found.values()], axis=0)
        shared = {"holiday[(any)]": every}
        if self.weekends_differ:
            shared |= _at_weekends({"(any)": every}, index)
        return shared | {f"holiday[{name}]": column for name, column in own.items()}

    def in_words(self) -> list[str]:
        return [f"the holidays of {self.place}" if self.place else "your events"]

    def described(self, index: pd.Index) -> Words:
        if self.dated_by == "auto" or len(possible_datings(index, "auto")) == 1:
            return Words(causes=self.in_words())
        dating = f"Each date is taken as the {self.dated_by} of its period."
        return Words(causes=self.in_words(), sentences=[dating])

    def unknown_in(self, index: pd.Index) -> list[str]:
        clock = wall_clock(index)
        if self.years is None or clock is None:
            return []
        if not (lacking := sorted(set(clock.year) - set(self.years))):
            return []
        years = some_listed([str(year) for year in lacking])
        return [
            f"the holidays of {self.place} are not all known for {years}, so some count as ordinary"
            " days there: give a table of their dates instead"
        ]

    def prior_groups(self, names: list[str], columns: Floats, context: PriorContext) -> list[Group]:
        shared_sds = np.array([0.5, 0.3] if self.weekends_differ else [0.5])
        shared, own = np.hsplit(columns, [shared_sds.size])
        return [
            Group.normal(shared, context.size * shared_sds),
            Group(own, np.ones(own.shape[1]), chance=0.9, typical=1.0),
        ]

    @classmethod
    def from_record(cls, record: SavedRecord) -> Self:
        return replace(cls(**record), events=events_from_record(record["events"]))
