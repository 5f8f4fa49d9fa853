"""Tables with a row for each series and a column for each date, as pivot tables have."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from gpdstan.errors import InputError
from gpdstan.series.keys import Key, in_words
from gpdstan.series.reading.dates import is_date, read_dates
from gpdstan.series.reading.formats import Sheet
from gpdstan.series.reading.numbers import (
    is_missing,
    is_number,
    number_or_reason,
    tidy,
    to_number,
)
from gpdstan.series.reading.splitting import is_total, rows_before_totals, series_across
from gpdstan.series.reading.table import LONGEST_TITLE, TIME_NAME, Column, Table
from gpdstan.series.reading.text import Row, plain

_LEAST_DATES = 3
_LEAST_STEPS = 8  # numbered, as in d_1: fewer may well be the names of series
_STEP = re.compile(r"(?:d|day|w|wk|week|month|period)[ _.-]?(\d+)")
_R_PREFIX = re.compile(r"^X(?=\d)")  # which R puts before a name that starts with a digit
# Years, years with a month or a week, whole dates, and Excel's day numbers from 1982 to 2064.
_NUMERIC_DATE = re.compile(r"(1[5-9]|2[01])\d\d([0-5]\d([0-3]\d)?)?|[345]\d{4}")
_LONGEST_STEP_IN_EXCEL = 366
_BEYOND_EXCEL = 150_000  # a larger number is a year with its month or day, whose steps are uneven
_LEAST_READABLE = 0.5  # of the cells under a header of dates, or they are not a series' values


def _heading(cell: object) -> object:
    cell = tidy(cell)
    if isinstance(cell, float) and cell.is_integer():
        return int(cell)
    return _R_PREFIX.sub("", cell) if isinstance(cell, str) else cell


def _step_number(cell: object) -> int | None:
    match = _STEP.fullmatch(plain(cell))
    return int(match[1]) if match else None


def _run_like_dates(numbers: list[int]) -> bool:
    """Tell a header from a row of values that merely lie in the range of dates."""
    steps = [abs(b - a) for a, b in pairwise(numbers)]
    in_order = numbers in (sorted(set(numbers)), sorted(set(numbers), reverse=True))
    even = len(set(steps)) == 1 and steps[0] <= _LONGEST_STEP_IN_EXCEL
    months_or_days = np.median(steps) == 1 or set(steps) <= {28, 29, 30, 31}
    return in_order and bool(even or months_or_days or numbers[0] > _BEYOND_EXCEL)


def date_positions(header: Sequence[object]) -> list[int]:
    """Find the columns that are named by dates or numbered steps, if the table is laid out so."""
    cells = [_heading(cell) for cell in header]
    dates = [j for j, cell in enumerate(cells) if is_date(cell)]
    if len(dates) >= _LEAST_DATES:
        return dates
    steps = [j for j, cell in enumerate(cells) if _step_number(cell) is not None]
    if len(steps) >= _LEAST_STEPS:
        return steps
    numeric = [j for j, cell in enumerate(cells) if _NUMERIC_DATE.fullmatch(str(cell))]
    only_numbers = len(numeric) == sum(map(is_number, cells))
    if len(numeric) >= _LEAST_DATES and only_numbers:
        return numeric if _run_like_dates([int(str(cells[j])) for j in numeric]) else []
    return []


def dates_of_header(
    header: Sequence[object],
    line: int,
    day_first: bool | None,
    period: str | None,
    timezone: str | None,
    notes: list[str],
) -> pd.Index:
    """Read the names at `date_positions`."""
    cells = [_heading(cell) for cell in header]
    steps = [_step_number(cell) for cell in cells]
    if None not in steps and not is_date(cells[0]):
        dates = pd.Index(steps)
    else:
        dates = read_dates("", cells, [line] * len(cells), day_first, period, timezone, notes)
    if not dates.is_unique:
        raise InputError(f"two columns are for the date {cells[dates.duplicated().argmax()]}")
    return dates


@dataclass(frozen=True)
class DatesAcross:
    """A header of dates, and the rows under it."""

    header: Row
    positions: list[int]  # of the dates
    labels: Table  # the other columns, which describe the rows
    rows: dict[int, list[object]]  # by their lines

    def dates(
        self, day_first: bool | None, period: str | None, timezone: str | None, notes: list[str]
    ) -> pd.Index:
        """Read the header."""
        line, cells = self.header
        named = [cells[j] for j in self.positions]
        return dates_of_header(named, line, day_first, period, timezone, notes)

    def _cells(self, line: int) -> list[object]:
        row = self.rows[line]
        return [row[j] if j < len(row) else "" for j in self.positions]

    def distinct_cells(self, lines: list[int]) -> list[object]:
        """List those under the dates, in these rows."""
        return list(map(tidy, {cell for line in lines for cell in self._cells(line)}))

    def values(self, line: int, decimal: str) -> list[float]:
        """Read a row. Its cells repeat a great deal, so each distinct one is read once."""
        if any(tidy(cell) != "" for cell in self.rows[line][len(self.header[1]) :]):
            raise InputError(f"row {line} has more cells than the header: check its quotes")
        cells = self._cells(line)
        known = {}
        for position, cell in zip(self.positions, cells, strict=True):
            if cell not in known:
                value = number_or_reason(tidy(cell), decimal, line, str(self.header[1][position]))
                if isinstance(value, str):
                    raise InputError(value)
                known[cell] = value
        return [known[cell] for cell in cells]

    def series_lines(
        self, labels: Table, group: Sequence[str], *, one: bool, summed: bool
    ) -> dict[Key, list[int]]:
        """Give the lines of each series: of just `one`, of each key of the `group`, or of a row."""
        columns = {str(n): list(map(str, x.cells)) for n, x in enumerate(labels.columns)}
        table = pd.DataFrame(columns, range(len(labels.lines)))
        if one and summed:
            return {("total",): labels.lines[: rows_before_totals(table, np.ones(len(table)))]}
        keys = [str(labels.columns.index(labels.find(name))) for name in group]
        valued = [not all(map(is_missing, map(tidy, self._cells(x)))) for x in labels.lines]
        found = series_across(table, np.array(valued), keys)
        lines = {key: [labels.lines[n] for n in rows] for key, rows in found.items()}
        if one and len(lines) > 1:
            raise InputError(
                f"the dates are columns, and each of the {len(lines):,} rows is a series: use"
                " --wide or --group COLUMN for them all, or --where COLUMN=VALUE (where=) for one"
            )
        if not summed and (shared := [key for key, own in lines.items() if len(own) > 1]):
            raise InputError(
                f"several rows are named {in_words(shared[0])!r}: repeat --group for the columns"
                " that tell them apart, or add them up with --aggregate sum and --every"
            )
        return lines


def _label_column(name: object, position: int, body: list[Row]) -> Column:
    cells = [tidy(row[position]) if position < len(row) else "" for _, row in body]
    numeric = all(is_number(cell) or is_missing(cell) for cell in cells)
    title = " ".join(str(tidy(name)).split())
    return Column(title or str(position + 1), cells, "number" if numeric else "text", bool(title))


def _holds_time(column: Column) -> bool:
    """Say whether the rows are dates after all, as when each year has a column."""
    named = column.has_header and TIME_NAME.fullmatch(plain(column.name))
    return all(map(is_date, column.cells)) or bool(named and plain(column.name) != "index")


def _body(sheet: Sheet, start: int, positions: list[int]) -> tuple[list[Row], list[Row]]:
    """Split the rows under the header into those of the table, and the notes after them."""
    rows = [row for row in sheet.rows[start + 1 :] if row[1] != sheet.rows[start][1]]
    rows = [row for row in rows if any(tidy(cell) != "" for cell in row[1])]
    stop = len(rows)
    while stop:
        cells = [tidy(cell) for cell in rows[stop - 1][1]]
        has_values = any(is_number(cells[j]) for j in positions if j < len(cells))
        if has_values or sum(cell != "" for cell in cells) != 1:
            break
        stop -= 1
    return rows[:stop], rows[stop:]


def _under_header(sheet: Sheet, start: int, positions: list[int]) -> DatesAcross | None:
    header = sheet.rows[start]
    body, footer = _body(sheet, start, positions)
    sample = [tidy(row[j]) for _, row in body[:20] for j in positions[:50] if j < len(row)]
    readable = [to_number(cell, ".") is not None or is_number(cell) for cell in sample]
    if not sample or np.mean(readable) < _LEAST_READABLE:
        return None
    dated = set(positions)
    others = [j for j, name in enumerate(header[1]) if j not in dated]
    # After the dates, a pivot table adds each row up.
    others = [j for j in others if j < positions[0] or not is_total([tidy(header[1][j])])]
    columns = [_label_column(header[1][j], j, body) for j in others]
    columns = [x for x in columns if x.has_header or any(cell != "" for cell in x.cells)]
    if columns and _holds_time(columns[0]):
        return None
    if not columns and is_number(tidy(header[1][positions[0]])):
        return None  # nothing tells these from a first row of values
    labels = Table(columns, [line for line, _ in body], sheet, footer)
    return DatesAcross(header, positions, labels, dict(body))


def find_dates_across(sheet: Sheet) -> DatesAcross | None:
    """Look under any titles for a header of dates."""
    for start, (_, cells) in enumerate(sheet.rows[: 1 if sheet.named else LONGEST_TITLE]):
        if positions := date_positions(cells):
            return _under_header(sheet, start, positions)
        if sum(is_number(tidy(cell)) for cell in cells) >= _LEAST_DATES:
            return None  # the values have begun
    return None
