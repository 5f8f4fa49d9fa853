"""Find the column, or the several columns, that say when each row is, and read them."""

import datetime
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpdstan.errors import InputError
from gpdstan.runtime.arrays import Ints
from gpdstan.series.reading.dates import (
    checked_dates,
    hour_of_day,
    in_zone,
    month_number,
    read_dates,
)
from gpdstan.series.reading.numbers import to_number
from gpdstan.series.reading.periods import could_be_year, from_periods, period_hint, role_of
from gpdstan.series.reading.table import Column, Table, listed
from gpdstan.series.reading.text import plain

_CLOCK = re.compile(
    r"(\d\d?)(?:[:h.](\d\d)?(?::(\d\d)(?:\.\d+)?)?)? ?(?:([ap])\.?m\.?)?(?: ?- ?\d.*)?"
)
_NUMBERED = re.compile(r"([a-z]*)[ .-]*(\d{1,3})(?:\.0)?")
_MARKS = {"m": "month", "q": "quarter", "w": "week"}
_MOSTLY = 0.75  # of a column's cells, which give it a role: an odd cell gets its own error later


def _each(
    column: Column, lines: Sequence[int], read: Callable[[object], int | None], what: str
) -> Ints:
    """Read each distinct cell once."""
    known = {cell: read(cell) for cell in set(column.cells)}
    if None in known.values():
        line, cell = next(x for x in zip(lines, column.cells, strict=True) if known[x[1]] is None)
        raise InputError(f"row {line}: {str(cell)[:60]!r} in column {column.name!r} is not {what}")
    return np.array([known[cell] for cell in column.cells])


def _year(cell: object) -> int | None:
    number = to_number(cell, ".")
    return int(number) if number and could_be_year(number) and number % 1 == 0 else None


def _ordinal(cell: object) -> int | None:
    if (number := to_number(cell, ".")) is not None:
        return int(number) if 0 <= number < 1000 and number % 1 == 0 else None
    match = _NUMBERED.fullmatch(text := plain(cell))
    return int(match[2]) if match else month_number(text.rstrip("."))


def _seconds(cell: object) -> int | None:
    if isinstance(cell, datetime.timedelta):
        return round(cell.total_seconds())
    if isinstance(cell, datetime.datetime):
        cell = cell.time()
    text = plain(cell).removesuffix(".0")
    text = re.sub(r"^(\d\d?)(\d\d)$", r"\1:\2", text)  # as in 930 or 1430
    if not (match := _CLOCK.fullmatch(text)):
        return None
    hour = hour_of_day(int(match[1]), match[4])
    minute, second = int(match[2] or 0), int(match[3] or 0)
    return 3600 * hour + 60 * minute + second if hour <= 24 and minute < 60 else None


def _role(column: Column) -> str | None:
    """Say what part of a date a column holds, by its name or else its cells."""
    some = column.cells[:: max(1, len(column.cells) // 50)]
    # Excel dates a mere time of day in 1899 or 1900.
    only_times = all(isinstance(x, datetime.datetime) and x.year < 1901 for x in some)
    if column.kind == "date" and not only_times:
        return "date"

    def mostly(read: Callable[[object], int | None]) -> bool:
        return sum(read(cell) is not None for cell in some) >= _MOSTLY * len(some)

    named = role_of(column.name) if column.has_header else None
    if all(":" in str(cell) and _seconds(cell) is not None for cell in some):
        return "time"
    if named in ("time", "hour"):
        return "time" if mostly(_seconds) else None
    if named == "year" or named is None:
        if all(isinstance(cell, str) and month_number(plain(cell)) for cell in some):
            return "month"
        return named if mostly(_year) else None
    return named if mostly(_ordinal) else None


def _assembled(parts: dict[str, Column], first: Column | None = None) -> list[Column]:
    """Choose, from columns by role, those that together tell the rows apart most finely."""
    clock = [parts[x] for x in ("time", "minute") if x in parts and "time" in parts]
    if day := first or parts.get("date"):
        return [day, *clock]
    for roles in (["month", "day"], ["week"], ["month"], ["quarter"], ["period"]):
        if "year" in parts and all(role in parts for role in roles):
            return [parts[role] for role in ("year", *roles)] + (clock if "day" in roles else [])
    return []


@dataclass(frozen=True)
class Stamps:
    """The columns that give the rows' times, the coarsest first."""

    columns: list[Column]
    roles: list[str]

    @property
    def name(self) -> str:
        return " + ".join(column.name for column in self.columns)

    def read(
        self,
        lines: list[int],
        day_first: bool | None,
        period: str | None,
        timezone: str | None,
        notes: list[str],
    ) -> pd.Index:
        """Turn them into dates, or into whole numbers if they only count steps."""
        first = self.columns[0]
        parts = dict(zip(self.roles, self.columns, strict=True))
        if len(self.columns) == 1:
            return read_dates(first.name, first.cells, lines, day_first, period, timezone, notes)
        if "date" in parts:
            clock = read_dates(first.name, first.cells, lines, day_first, period, None, notes)
            if not isinstance(clock, pd.DatetimeIndex):
                raise InputError(f"the column {first.name!r} holds no dates to add a time to")
            clock = clock.tz_localize(None).normalize()
        else:
            years = _each(first, lines, _year, "a year")
            second = self.columns[1]
            numbers = _each(second, lines, _ordinal, "a month, a quarter or a week")
            if "day" in parts:
                days = _each(parts["day"], lines, _ordinal, "a day")
                clock = from_periods(years, numbers, "month", None, [], joined=False)
                clock += pd.to_timedelta(days - 1, "D")
                clock = clock.where(clock.month == numbers)  # which 31 April is not
            else:
                mark = _MARKS.get(plain(second.cells[0])[:1]) if second.kind == "text" else None
                role = mark if self.roles[1] == "period" else self.roles[1]
                hint = period_hint(second.name) or role
                clock = from_periods(
                    years, numbers, period, hint, notes, header=self.name, joined=False
                )
            clock = pd.DatetimeIndex(clock)
            checked_dates(clock, lines, lambda at: " ".join(str(x.cells[at]) for x in self.columns))
        if "time" in parts:
            seconds = _each(parts["time"], lines, _seconds, "a time of day")
            if seconds.min() == 3600 and seconds.max() == 24 * 3600:
                notes.append("hours: from 1 to 24, each dated by its start")
                seconds -= 3600
            if "minute" in parts:
                seconds += 60 * _each(parts["minute"], lines, _ordinal, "a minute")
            clock = clock + pd.to_timedelta(seconds, "s")
        return in_zone(pd.DatetimeIndex(clock).as_unit("us"), None, timezone)


def _stated(columns: list[Column]) -> Stamps:
    """Take the user's columns in any order if their roles are plain, and else as given."""
    roles = [_role(column) for column in columns]
    if None in roles or len(set(roles)) < len(roles):
        years = roles[0] != "date" and all(map(_year, columns[0].cells[:50]))
        usual = ["year", "month", "day", "time", "minute"] if years else ["date", "time", "minute"]
        usual = ["year", roles[1] or "period"] if years and len(columns) == 2 else usual
        roles = list(usual[: len(columns)])
    parts = {str(role): column for role, column in zip(roles, columns, strict=False)}
    if len(chosen := _assembled(parts)) < len(columns):
        raise InputError(
            f"{listed(columns)} do not make a date: give a year with a week, a month, a quarter,"
            " or a month and a day; or a date with a time"
        )
    role_by_column = {column: role for role, column in parts.items()}
    return Stamps(chosen, [role_by_column[column] for column in chosen])


def _one_column(free: list[Column], wants_value: bool) -> Column | None:
    dated = [c for c in free if _role(c) == "date"]
    dated = [c for c in dated if len(set(c.cells)) > 1] or dated  # not the day of the export
    if not dated and (not wants_value or sum(c.kind == "number" for c in free) > 1):
        dated = [column for column in free if column.counts_time()]
        dated = [column for column in dated if column.name not in ("", "index")] or dated
    if len(dated) > 1:
        raise InputError(
            f"several columns could hold the dates: choose with --date-column from {listed(dated)},"
            " and repeat it if they make a date together"
        )
    return dated[0] if dated else None


def _has_repeats(column: Column) -> bool:
    return len(set(column.cells)) < len(column.cells)


def find_stamps(
    table: Table, named: Sequence[str], taken: Sequence[Column], *, wants_value: bool
) -> Stamps | None:
    """Use the `named` columns, or else look for some. One that repeats may be completed."""
    chosen = [table.find(name) for name in named]
    if len(chosen) > 1:
        return _stated(chosen)
    free = [column for column in table.columns if column not in taken or column in chosen]
    found = [(role, column) for column in free if (role := _role(column))]
    parts = dict(reversed(found)) | {role: x for role, x in found if x in chosen}
    together = [] if "date" in parts else _assembled(parts)
    # A column that the user named is completed by others only if it repeats.
    stands_alone = bool(chosen) and not (chosen[0] in together and _has_repeats(chosen[0]))
    if len(together) < 2 or stands_alone:
        if (first := next(iter(chosen), None) or _one_column(free, wants_value)) is None:
            return None
        whole_days = not any(
            re.search(r"[1-9]\d?:\d\d|:\d?[1-9]", str(x)) for x in first.cells[:200]
        )
        timed = whole_days and parts.get("time") not in (None, first) and _has_repeats(first)
        together = _assembled(parts, first) if timed else [first]
    # A column that could be a part, but is the only one left for the values, holds those.
    numbers = [c for c in free if c.kind == "number" and c is not together[0]]
    if wants_value and numbers and all(c in together for c in numbers):
        together = together[:1]
    first_role = "year" if _role(together[0]) == "year" else "date"
    return Stamps(together, [first_role, *(_role(x) or "date" for x in together[1:])])
