"""The dates of the great holidays that move between weeks, months or quarters."""

import datetime
import re
from functools import cache

from dateutil.easter import EASTER_ORTHODOX, easter
from dateutil.relativedelta import TH, relativedelta

from gpdstan.model.structural import public_holidays

# The prior probability that a series feels each. Christmas and the others of the second table
# keep to their months, so they move only among weeks.
MOVING = {
    "Easter": 0.1,
    "Orthodox Easter": 0.01,
    "Lunar New Year": 0.01,
    "Eid al-Fitr": 0.01,
    "Eid al-Adha": 0.01,
    "Diwali": 0.01,
    "Rosh Hashanah": 0.01,
}
MOVING_AMONG_WEEKS = {"Christmas": 0.1, "Thanksgiving": 0.02}

# A country that keeps each, and its names there.
_IN_THE_PACKAGE = {
    "Lunar New Year": ("SG", "Chinese New Year|Lunar New Year"),
    "Eid al-Fitr": ("SG", "Eid al-Fitr|Hari Raya Puasa"),
    "Eid al-Adha": ("SG", "Eid al-Adha|Hari Raya Haji"),
    "Diwali": ("SG", "Deepavali|Diwali"),
    "Rosh Hashanah": ("IL", "Rosh Hashanah"),
}
_LONGEST_FEAST = 7  # days


def _by_rule(name: str, year: int) -> datetime.date:
    if name == "Christmas":
        return datetime.date(year, 12, 25)
    if name == "Thanksgiving":
        return datetime.date(year, 11, 1) + relativedelta(weekday=TH(4))
    return easter(year, EASTER_ORTHODOX) if name == "Orthodox Easter" else easter(year)


@cache
def feast_dates(name: str, first: int, last: int) -> tuple[str, ...]:
    """List a feast's first days in these years, as far as they are known."""
    if name not in _IN_THE_PACKAGE:
        return tuple(_by_rule(name, year).isoformat() for year in range(first, last + 1))
    country, pattern = _IN_THE_PACKAGE[name]
    starts: list[datetime.date] = []
    for text, title in public_holidays.of_place(country, first, last).events:
        if re.fullmatch(pattern, title):
            day = datetime.date.fromisoformat(text)
            if not starts or (day - starts[-1]).days > _LONGEST_FEAST:
                starts.append(day)
    return tuple(day.isoformat() for day in starts)
