"""Read a column's dates. The order of day and month is decided from the whole column."""

import datetime
import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpdstan.errors import DataWarning, InputError
from gpdstan.series.calendar import is_gapless
from gpdstan.series.reading.numbers import is_number, to_number
from gpdstan.series.reading.periods import could_be_year, from_periods, period_hint
from gpdstan.series.reading.text import plain
from gpdstan.series.steps import Zone, localized
from gpdstan.series.zones import on_local_clock

# English, French, German, Spanish, Italian, Dutch, Portuguese and Swedish, without accents.
_MONTH_NAMES = [
    "january janvier januar janner enero gennaio januari janeiro",
    "february fevrier februar febrero febbraio februari fevereiro",
    "march mars marz mrz marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio maj",
    "june juin juni junio giugno junho",
    "july juillet juli julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october octobre oktober octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december decembre dezember diciembre dicembre dezembro",
]
_FILLER = re.compile(
    r"\b(?:(?:mon|tues?|wed(?:nes)?|thur?s?|fri|sat(?:ur)?|sun)(?:day)?|of|de|at)\b|(?<=\d)(?:st|nd|rd|th|er)\b"
)
_CLOCK = re.compile(
    r"[ t_,]+(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)?"
    r" ?(z|utc|gmt|[-+]\d\d(?::?\d\d)?)?$"
)
_ISO = re.compile(r"(\d{4})-(\d\d)-(\d\d)")
_QUARTER = re.compile(r"(\d{4})\W?q([1-4])|q([1-4])\W?(\d{4})")
_WEEK = re.compile(r"(\d{4})[\W_]?(?:k?w|wk|week|ew)\W?(\d\d?)|(?:k?w|wk|week)\W?(\d\d?)\W+(\d{4})")
_JOINED = re.compile(r"(\d{4})[-/_ ]?(\d\d)|(\d{4})[-/_ ](\d)")
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d)?)?")


_LONGEST_DATE = 60  # characters, with a weekday, a time and a zone
_EXCEL_DAYS = 10_000, 80_000  # 1927 to 2119
# The least of each. No count of steps is so large.
_UNIX_UNITS = {"ns": 1e16, "us": 1e13, "ms": 1e10, "s": 1e8}
_LATEST_UNIX_TIME = 9e18  # in nanoseconds, the year 2255
_DIGIT_FORMS = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_FIRST_TIMED_YEAR = 1900  # since Unix times of this century begin as the years before it do


class _Parts(NamedTuple):
    """A date whose first two numbers are month and day, in an order that may be open."""

    year: int
    first: int
    second: int
    open_order: bool = False
    seconds: float = 0.0
    offset: float = np.nan  # minutes east of UTC


def month_number(word: str) -> int | None:
    """Read a month's plain name, or a start of it."""
    found = [n for n, names in enumerate(_MONTH_NAMES, 1) if f" {word}" in f" {names}"]
    return found[0] if len(word) >= 3 and len(found) == 1 else None


def _year(digits: str) -> int:
    if len(digits) == 4:
        return int(digits)
    year = 2000 + int(digits)
    latest = datetime.date.today().year + 10  # rows of future regressors run a little ahead
    return year if year <= latest else year - 100


def _size(digits: str) -> str:
    """Mark a run of digits as a year ("Y"), a shorter number ("n"), or neither ("?")."""
    if len(digits) == 4:
        return "Y"
    return "n" if len(digits) <= 2 else "?"


def _calendar_parts(text: str) -> _Parts | None:
    if match := _QUARTER.fullmatch(text):
        return _Parts(int(match[1] or match[4]), 3 * int(match[2] or match[3]) - 2, 1)
    if match := _WEEK.fullmatch(text):
        return _Parts(int(match[1] or match[4]), 0, 0)  # only a whole column can say which kind
    text = re.sub(r"(?<=\d{4})m(?=\d)|[年月日]", " ", _FILLER.sub(" ", text))
    if not re.fullmatch(r"[a-z\d][a-z\d ./,-]*", text.strip(" ,")):
        return None
    words, digits = re.findall("[a-z]+", text), re.findall(r"\d+", text)
    sizes = "".join(map(_size, digits))
    if words:
        month = month_number(words[0]) if len(words) == 1 else None
        if month and sizes in ("Y", "n"):
            return _Parts(_year(digits[0]), month, 1)
        if month and sizes in ("nY", "nn", "Yn"):
            day, year = digits[::-1] if sizes == "Yn" else digits
            return _Parts(_year(year), month, int(day))
        return None
    if sizes in ("Ynn", "Yn"):
        return _Parts(int(digits[0]), int(digits[1]), int(digits[2]) if sizes == "Ynn" else 1)
    if sizes in ("nnY", "nnn"):
        return _Parts(_year(digits[2]), int(digits[0]), int(digits[1]), True)
    return _Parts(int(digits[1]), int(digits[0]), 1) if sizes == "nY" else None


def hour_of_day(hour: int, half: str | None) -> int:
    """Put an hour on the 24-hour clock, given the "a" or "p" that may follow it."""
    if not half:
        return hour
    return hour % 12 + 12 if half == "p" else hour % 12


@lru_cache(maxsize=2**14)  # a long table repeats its dates
def _text_parts(cell: str) -> _Parts | None:
    if match := _ISO.fullmatch(cell):
        return _Parts(int(match[1]), int(match[2]), int(match[3]))
    if len(cell) > _LONGEST_DATE:
        return None
    text = cell.lower() if cell.isascii() else plain(cell)
    if not (clock := _CLOCK.search(text)):
        return _calendar_parts(text)
    hour = hour_of_day(int(clock[1]), clock[4])
    seconds = 3600 * hour + 60 * int(clock[2]) + float((clock[3] or "0").replace(",", "."))
    offset = np.nan
    if zone := clock[5]:
        digits = re.sub(r"\D", "", zone).ljust(4, "0")
        offset = (60 * int(digits[:2]) + int(digits[2:])) * (-1 if zone[0] == "-" else 1)
    parts = _text_parts(text[: clock.start()])
    valid = hour <= 24 and int(clock[2]) < 60
    return parts._replace(seconds=seconds, offset=offset) if parts and valid else None


def _parts(cell: object) -> _Parts | None:
    if isinstance(cell, pd.Period):
        cell = cell.to_timestamp()
    return _text_parts(cell.isoformat() if isinstance(cell, datetime.date) else str(cell))


def is_date(cell: object) -> bool:
    """Say whether a tidied cell can only be a date."""
    return not is_number(cell) and _parts(cell) is not None


def coarser_periods(cells: Sequence[object]) -> set[object]:
    """Find the years among quarters, and both among finer dates. A lone one may be a mistake."""
    distinct = set(cells)
    years = {x for x in distinct if re.fullmatch(r"\d{4}", str(x))}
    quarters = {x for x in distinct if isinstance(x, str) and _QUARTER.fullmatch(x.lower())}
    found = years | quarters if distinct - years - quarters else years if quarters else set()
    finer = distinct - found
    return found if 1 < len(found) < len(finer) else set()


def _assemble(table: pd.DataFrame, day_first: bool) -> pd.DatetimeIndex:
    swap = table["open_order"] & day_first
    fields = {
        "year": table["year"],
        "month": table["first"].mask(swap, table["second"]),
        "day": table["second"].mask(swap, table["first"]),
    }
    possible = fields["month"].between(1, 12) & fields["day"].between(1, 31)
    days = pd.to_datetime(pd.DataFrame(fields), errors="coerce").where(possible)
    times = pd.to_timedelta(table["seconds"], "s").dt.round("ms")
    return pd.DatetimeIndex(days + times).as_unit("us")


def _day_first(table: pd.DataFrame, example: object) -> bool:
    readings = {order: _assemble(table, order) for order in (True, False)}
    invalid = {order: np.count_nonzero(dates.isna()) for order, dates in readings.items()}
    if invalid[True] != invalid[False] or invalid[True] or readings[True].equals(readings[False]):
        return bool(invalid[True] <= invalid[False])
    regular = [order for order, dates in readings.items() if is_gapless(dates)]
    if len(regular) != 1:
        raise InputError(
            f"dates such as {example} could have the day or the month first:"
            " use --day-first or --month-first (day_first=True or False)"
        )
    return regular[0]


def _from_numbers(values: np.ndarray, notes: list[str]) -> pd.Index:
    """Read years, digit strings, Excel's day numbers, Unix times, or a count of steps."""
    low = values.min()
    high = values.max()
    whole = (values % 1 == 0).all()
    largest = abs(values).max()
    if not largest < _LATEST_UNIX_TIME:
        raise InputError("the date column holds no dates: name another with --date-column")
    digits = values.astype(np.int64).astype(str)
    size = len(str(int(low)))
    first, last = low // 10 ** (size - 4), high // 10 ** (size - 4)
    in_range = could_be_year(first) and could_be_year(last)
    form = "%Y" if size == 4 else _DIGIT_FORMS.get(size)
    if whole and form and in_range and (size <= 8 or first >= _FIRST_TIMED_YEAR):
        dates = pd.to_datetime(digits, format=form, errors="coerce")
        if not dates.hasnans:
            notes.append(f"dates: {'years' if size == 4 else 'years, months and days'}")
            return dates
    if low >= _EXCEL_DAYS[0] and high < _EXCEL_DAYS[1]:
        notes.append("dates: Excel's day numbers")
        return pd.to_datetime(values, unit="D", origin="1899-12-30").round("s")
    unit = next((name for name, least in _UNIX_UNITS.items() if largest >= least), None)
    if whole and unit:
        notes.append("dates: Unix times")
        times = values.astype(np.int64).astype(f"datetime64[{unit}]")
        return pd.DatetimeIndex(times).round("us").as_unit("us")  # a double blurs nanoseconds
    if not whole:
        raise InputError("the date column holds fractions: name another with --date-column")
    return pd.Index(values.astype(np.int64))


def in_zone(clock: pd.DatetimeIndex, offsets: pd.Series | None, timezone: Zone) -> pd.DatetimeIndex:
    """Place local times, which may each have an offset from UTC in minutes."""
    try:
        return _zoned(clock, offsets, timezone)
    except (InputError, DataWarning):  # the user may have made warnings errors
        raise
    except Exception as error:  # unknown zones and skipped hours raise by time-zone library
        raise InputError(f"the dates do not fit the time zone {timezone!r} ({error})") from None


def _zoned(clock: pd.DatetimeIndex, offsets: pd.Series | None, timezone: Zone) -> pd.DatetimeIndex:
    if offsets is None or offsets.isna().all():
        if timezone is None or (clock == clock.normalize()).all():
            return localized(clock, timezone)
        # The repeated hour is summer time where it first appears, in the order of time.
        first = ~clock.duplicated(keep="last" if clock[0] > clock[-1] else "first")
        return clock.tz_localize(timezone, ambiguous=first)
    if offsets.isna().any():
        raise InputError("some dates have a UTC offset and some have none")
    utc = (clock - pd.to_timedelta(offsets.to_numpy(float), "min")).tz_localize("UTC")
    if timezone is not None:
        return utc.tz_convert(timezone)
    if (clock - clock.normalize()).nunique() == 1:
        return clock  # one value a day or fewer: the offset adds nothing
    return on_local_clock(utc, offsets.to_numpy(float))


def checked_dates(
    clock: pd.DatetimeIndex, lines: Sequence[int], cell: Callable[[int], object]
) -> pd.DatetimeIndex:
    """Refuse the first row that gave no date."""
    if clock.hasnans:
        bad = int(np.argmax(clock.isna()))
        raise InputError(f"row {lines[bad]}: {str(cell(bad))!r} is not a date")
    return clock


def _years_and_numbers(cells: Sequence[object]) -> tuple[np.ndarray, bool] | None:
    """Split forms such as 202405 and 2024W05, and say whether they are marked as weeks."""
    for pattern in (_WEEK, _JOINED):
        pairs = {}
        for cell in cells:
            if cell not in pairs:
                if not (match := pattern.fullmatch(plain(cell).removesuffix(".0"))):
                    break
                pairs[cell] = sorted((int(x) for x in match.groups() if x), reverse=True)
        else:
            found = np.array([pairs[cell] for cell in cells]).T
            years, within = found
            are_years = could_be_year(years.min()) and could_be_year(years.max())
            plausible = are_years and within.min() >= 1 and within.max() <= 53
            return (found, pattern is _WEEK) if plausible else None
    return None


def _likely_period(
    name: str, first_cell: object, largest: int, marked_as_weeks: bool
) -> str | None:
    """Guess what the number after a year counts, from the column's name and the cells' form."""
    hint = period_hint(name)
    if marked_as_weeks or largest > 13:
        return "epiweek" if hint == "epiweek" else "week"
    has_dash = not is_number(first_cell)  # as in 2024-05
    return hint or ("month" if has_dash and largest <= 12 else None)


def _is_iso_time(cell: object) -> bool:
    """Say whether pandas can read a cell by itself, which it cannot at the hour 24."""
    if not isinstance(cell, str) or not _ISO_TIME.fullmatch(cell):
        return False
    return " 24:" not in cell and "T24:" not in cell


def _named_zone(cell: object) -> datetime.tzinfo | None:
    """Give the zone of a file's own date, unless that is a mere offset."""
    if isinstance(cell, datetime.datetime) and not isinstance(cell.tzinfo, datetime.timezone):
        return cell.tzinfo
    return None


def read_dates(
    name: str,
    cells: Sequence[object],
    lines: Sequence[int],
    day_first: bool | None,
    period: str | None,
    timezone: str | None,
    notes: list[str],
) -> pd.Index:
    """Turn a column's tidied cells into dates, or into whole numbers if they only count steps."""
    offsets = None
    if joined := _years_and_numbers(cells):
        (years, within), marked_as_weeks = joined
        hint = _likely_period(name, cells[0], within.max(), marked_as_weeks)
        clock = from_periods(years, within, period, hint, notes, header=name, joined=True)
    elif all(map(is_number, cells)) and None not in (numbers := [to_number(x, ".") for x in cells]):
        return _from_numbers(np.array(numbers), notes)
    elif all(map(_is_iso_time, cells)):
        clock = pd.to_datetime(list(map(str, cells)), format="ISO8601", errors="coerce")
        clock = clock.as_unit("us")
    else:
        parts = (_parts(cell) or _Parts(2000, 0, 0) for cell in cells)
        table = pd.DataFrame(np.fromiter(parts, list(_Parts.__annotations__.items()), len(cells)))
        if table["open_order"].any():
            day_first = _day_first(table, cells[-1]) if day_first is None else day_first
            notes.append(f"dates: {'day' if day_first else 'month'} first")
        clock = _assemble(table, bool(day_first))
        offsets = table["offset"]
    checked_dates(clock, lines, cells.__getitem__)
    zone = timezone or _named_zone(cells[0])
    dates = in_zone(clock, offsets, zone)
    if zone is None and offsets is not None and offsets.nunique() > 1 and dates.tz is not None:
        notes.append(f"time zone: {dates.tz} (from the UTC offsets; --timezone sets it)")
    return dates
