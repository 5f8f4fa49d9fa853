"""The calendars of the holidays package, as plain dates and names.

The package takes a tenth of a second to import, so that waits until a calendar is wanted.
"""

import copy
import datetime
import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

from gpdstan.errors import InputError
from gpdstan.series.reading.events import Event
from gpdstan.series.reading.text import squeezed

if TYPE_CHECKING:
    from holidays import HolidayBase

_ALL_YEARS = range(1900, 2101)  # for an object, which is read before any series is known


@dataclass(frozen=True)
class PublicHolidays:
    """A place's holidays, and the `years` of which the package knows them all."""

    place: str
    events: tuple[Event, ...]
    years: tuple[int, ...]

    def within(self, first: int, last: int) -> "PublicHolidays":
        """Keep the years from `first` to `last`."""
        events = tuple(x for x in self.events if first <= int(x[0][:4]) <= last)
        return PublicHolidays(
            self.place, events, tuple(x for x in self.years if first <= x <= last)
        )


def _parts(calendar: "HolidayBase") -> list["HolidayBase"]:
    return list(vars(calendar).get("holidays", [calendar]))  # a sum lists its parts


def _label_pattern(calendar: "HolidayBase", attribute: str) -> str | None:
    """Give a pattern for one of the package's additions to a name, in the calendar's language."""
    label = getattr(calendar, attribute, "%s")
    if label == "%s":
        return None
    return re.escape(calendar.tr(label)).replace("%s", "(.+)")


def _names(name: str, calendar: "HolidayBase") -> list[str]:
    """Give the names whose effects a day has.

    An estimated date is the same holiday. A day off in a holiday's place has that holiday's
    effect, and may differ from it.
    """
    for part in _parts(calendar):
        for attribute in ("observed_estimated_label", "estimated_label", "observed_label"):
            pattern = _label_pattern(part, attribute)
            if pattern and (match := re.fullmatch(pattern, name)):
                names = _names(match[1], calendar)
                return [names[0], f"{names[0]} (observed)"] if "observed" in attribute else names
    return [name]


def _fill(calendar: "HolidayBase", year: int) -> bool:
    """Have a calendar work out a year. Say whether it knows that year."""
    if not calendar.expand:
        return year in calendar.years
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        calendar.get(datetime.date(year, 1, 1))
    if any(x.category is UserWarning for x in caught):  # as India's does outside its tables
        return False
    return all(part.start_year <= year <= part.end_year for part in _parts(calendar))


def _read(place: str, calendar: "HolidayBase", years: Iterable[int]) -> PublicHolidays:
    known = tuple(year for year in years if _fill(calendar, year))
    days = [(day, name) for day in sorted(calendar) for name in calendar.get_list(day)]
    names = {name: _names(name, calendar) for name in {name for _, name in days}}
    events = dict.fromkeys((day.isoformat(), own) for day, name in days for own in names[name])
    return PublicHolidays(place, tuple(events), known)


def is_calendar_object(given: object) -> bool:
    """Say whether something is one of the package's calendars, without importing it."""
    return any(kind.__name__ == "HolidayBase" for kind in type(given).__mro__)


def of_object(calendar: "HolidayBase") -> PublicHolidays:
    """Read a calendar with its options and added days, and leave it as it was."""
    places = []
    for part in _parts(calendar):
        code = getattr(part, "market", None) or getattr(part, "country", "your calendar")
        places.append(f"{code}-{part.subdiv}" if part.subdiv else code)
    return _read(" + ".join(places), copy.deepcopy(calendar), _ALL_YEARS)


def _readings(place: str) -> Iterator[tuple[str, str]]:
    """Yield each way to split a name into a country and a region, since both may have spaces."""
    yield squeezed(place), ""
    for separator in re.finditer("[-_/ ]", place):
        yield squeezed(place[: separator.start()]), squeezed(place[separator.end() :])


def _calendar_named(place: str) -> "HolidayBase":
    import holidays

    entities = {
        squeezed(name): name for name in dir(holidays) if name[0].isupper() and "_" not in name
    }
    advice = (
        "give a country's or a market's code, such as 'US' or 'NYSE', with any region's, such as"
        " 'DE-BY'; or else a table of dates"
    )
    for country, region in _readings(place.strip()):
        try:
            whole = holidays.country_holidays(entities[country], language="en_US")
        except (KeyError, NotImplementedError, TypeError):
            continue
        if not (hasattr(whole, "country") or hasattr(whole, "market")):
            continue
        if not region:
            return whole
        regions = {squeezed(x): x for x in (*whole.subdivisions_aliases, *whole.subdivisions)}
        if region in regions:
            return holidays.country_holidays(
                entities[country], subdiv=regions[region], language="en_US"
            )
        advice = f"its regions are {', '.join(whole.subdivisions) or 'none'}"
    raise InputError(f"holidays={place!r} is not known: {advice}")


def lacking_days(holidays: object) -> list[str]:
    """Say, if it was named, that the United Kingdom's calendar is not what most take it for."""
    return [
        f"holidays={place!r} has only the days that its four nations share, and lacks England's"
        " Easter Monday and late summer bank holiday: use 'GB-ENG', 'GB-SCT', 'GB-WLS' or 'GB-NIR'"
        for place in (holidays.split("+") if isinstance(holidays, str) else [])
        if squeezed(place) in ("gb", "gbr", "uk", "unitedkingdom")
    ]


@cache
def of_place(place: str, first: int, last: int) -> PublicHolidays:
    """Read a country, region or market, or several joined by "+", in English."""
    calendar, *others = map(_calendar_named, place.split("+"))
    for other in others:
        calendar = calendar + other
    return _read(place, calendar, range(first, last + 1))
