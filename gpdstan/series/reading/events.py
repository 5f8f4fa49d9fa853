"""Read a table of events: their dates, and any names, last days and windows around them."""

import re
import statistics
from collections.abc import Sequence

import pandas as pd

from gpdstan.errors import DataWarning, InputError, warn
from gpdstan.series.reading.dates import is_date, read_dates
from gpdstan.series.reading.formats import Sheet, Source, read_sheets, sheet_of_frame
from gpdstan.series.reading.numbers import is_missing, is_number, tidy, to_number
from gpdstan.series.reading.splitting import is_total
from gpdstan.series.reading.table import Column, Table, check_widths
from gpdstan.series.reading.text import Row, squeezed

Event = tuple[str, str]  # an ISO date, and a name

UNNAMED = "event"
_LONGEST_WINDOW = 366  # days
_DATE = "ds|date|day|datum|fecha|data|jour|tag|start|from|begin|(start|event|holiday)(date|day)"
_LAST_DATE = "(event|holiday)?(ends?|finish|stop|to|through|until|last|bis|fin|ende)(date|day)?"
_DAY_NUMBER = re.compile(r"((19|20)\d{6}|[345]\d{4})([.,]0+)?")  # as 20241225, or in Excel
_NAME = "holiday|name|event|(holiday|event)name"


def _titled(columns: Sequence[Column], pattern: str) -> Column | None:
    for column in columns:
        if column.has_header and re.fullmatch(pattern, squeezed(column.name)):
            return column
    return None


def _is_day(cell: object) -> bool:
    """Say whether a cell is a whole date, which a name such as "4th of July" is not."""
    if is_number(cell):
        return bool(_DAY_NUMBER.fullmatch(str(cell)))
    return is_date(cell) and len(re.findall(r"\d+", str(cell))) >= 2


def _column(name: str, cells: list[object], *, has_header: bool) -> Column:
    filled = [cell for cell in cells if not is_missing(cell)]
    kind = "number" if all(map(is_number, filled)) else "text"
    if filled and sum(map(_is_day, filled)) >= len(filled) / 2:
        kind = "date"
    return Column(name, cells, kind, has_header)


def _table(sheet: Sheet) -> Table:
    """Find the rows of events. They are too few for `find_table`, which goes by majorities."""
    rows = [(line, [tidy(cell) for cell in cells]) for line, cells in sheet.rows]
    rows = [row for row in rows if any(cell != "" for cell in row[1])]
    dated = [n for n, (_, cells) in enumerate(rows) if any(map(_is_day, cells))]
    if not dated:
        raise InputError("no row holds a date, such as 2024-12-25")
    sizes = [sum(cell != "" for cell in cells) for _, cells in rows]
    usual = statistics.median_low(sizes[n] for n in dated)
    dated = [n for n in dated if sizes[n] > 1 or usual == 1]  # a title can be a date too
    above = [n for n in range(dated[0]) if sizes[n] >= min(usual, 2)]
    # Of those, the header is the last that names a known column, or else the last of all.
    named = [n for n in above if any(re.fullmatch(_DATE, squeezed(x)) for x in rows[n][1])]
    header = rows[(named or above)[-1]][1] if above else []
    # Under the last date, a lone cell is a note. A fuller row is an event that cannot be read.
    after = [row for n, row in enumerate(rows) if n > dated[-1] and sizes[n] > 1]
    body = rows[dated[0] : dated[-1] + 1] + [row for row in after if not is_total(row[1])]
    body = [row for row in body if row[1] != header and not str(row[1][0]).startswith("# ")]
    if sheet.separator and header:
        check_widths(body, len(header))
    columns = []
    for j in range(max(len(cells) for _, cells in body)):
        cells = [row[j] if j < len(row) else "" for _, row in body]
        name = str(header[j]) if j < len(header) else str(j + 1)
        columns.append(_column(name, cells, has_header=j < len(header)))
    return Table(columns, [line for line, _ in body], sheet, [])


def _date_column(columns: Sequence[Column]) -> Column:
    dated = [x for x in columns if x.kind == "date"]
    found = _titled(dated, _DATE) or _titled(columns, _DATE) or next(iter(dated), None)
    if found is None:
        raise InputError("no column holds dates, such as 2024-12-25")
    return found


def _days(column: Column, lines: list[int], day_first: bool | None) -> pd.DatetimeIndex:
    dates = read_dates(column.name, column.cells, lines, day_first, None, None, [])
    if not isinstance(dates, pd.DatetimeIndex):
        raise InputError(f"the column {column.name!r} holds no dates, such as 2024-12-25")
    return dates.tz_localize(None).normalize()


def _window(table: Table, column: Column | None, sign: int) -> list[int]:
    """Read Prophet's days before or after each event, where an empty cell means none."""
    if column is None:
        return [0] * len(table.lines)
    offsets = []
    for line, cell in zip(table.lines, column.cells, strict=True):
        days = 0.0 if is_missing(cell) else to_number(cell, "," if "," in str(cell) else ".")
        if days is None or not days.is_integer() or not 0 <= sign * days <= _LONGEST_WINDOW:
            raise InputError(
                f"row {line}: {column.name} is {cell!r}, and must be a whole number of days from 0"
                f" to {sign * _LONGEST_WINDOW}"
            )
        offsets.append(int(days))
    return offsets


def _names(column: Column | None, count: int) -> list[str]:
    if column is None:
        return [UNNAMED] * count
    return [UNNAMED if is_missing(cell) else str(cell) for cell in column.cells]


def _first_and_last_days(
    table: Table, first: Column, last: Column | None, day_first: bool | None
) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
    if last is None:
        days = _days(first, table.lines, day_first)
        return days, days
    ends = [a if is_missing(b) else b for a, b in zip(first.cells, last.cells, strict=True)]
    # Read as one column, so that both take the same order of day and month.
    both = _days(Column(first.name, first.cells + ends, "date", True), 2 * table.lines, day_first)
    return both[: len(ends)], both[len(ends) :]


def _warn_of_unused(columns: Sequence[Column]) -> None:
    if names := [repr(x.name) for x in columns if not all(map(is_missing, x.cells))]:
        warn(
            f"unused columns of the events: {', '.join(names)}. Those that are understood are"
            " 'date', 'end', 'name', 'lower_window' and 'upper_window'",
            DataWarning,
        )


def _events(table: Table, day_first: bool | None) -> list[Event]:
    last_column = _titled(table.columns, _LAST_DATE)
    others = [x for x in table.columns if x is not last_column]
    date_column = _date_column(others)
    others.remove(date_column)
    name_column = _titled(others, _NAME) or next((x for x in others if x.kind == "text"), None)
    lower, upper = (_titled(others, f"{side}window") for side in ("lower", "upper"))
    _warn_of_unused([x for x in others if all(x is not y for y in (name_column, lower, upper))])
    rows = zip(
        table.lines,
        _names(name_column, len(table.lines)),
        *_first_and_last_days(table, date_column, last_column, day_first),
        _window(table, lower, -1),
        _window(table, upper, 1),
        strict=True,
    )
    events = []
    for line, name, first, last, before, after in rows:
        if not 0 <= (last - first).days <= _LONGEST_WINDOW:
            raise InputError(f"row {line}: an event must end within a year after it starts")
        days = [(first + pd.Timedelta(days=n), f"{name} {n:+d}") for n in range(before, 0)]
        days += [(day, name) for day in pd.date_range(first, last)]
        days += [(last + pd.Timedelta(days=n), f"{name} {n:+d}") for n in range(1, after + 1)]
        events += [(day.strftime("%Y-%m-%d"), title) for day, title in days]
    return events


def _has_dates(sheet: Sheet) -> bool:
    return any(_is_day(tidy(cell)) for _, cells in sheet.rows for cell in cells)


def _rejoined(sheet: Sheet) -> Sheet:
    """Undo the splitting of lines that are each one date, as "21 January 2024" is."""
    if sheet.separator not in (" ", ","):
        return sheet
    mark = " " if sheet.separator == " " else ", "
    whole: list[Row] = [(line, [mark.join(map(str, cells))]) for line, cells in sheet.rows]
    return Sheet(whole) if _has_dates(Sheet(whole)) and not _has_dates(sheet) else sheet


def read_events(source: Source, day_first: bool | None = None) -> list[Event]:
    """Read a file of events, in any format and spelling that a series may have."""
    try:
        sheets = [_rejoined(sheet) for sheet in read_sheets(source, None, None, [], [])]
        return _events(_table(next(filter(_has_dates, sheets), sheets[0])), day_first)
    except InputError as error:
        raise InputError(f"in the events of {source}: {error}") from None


def events_of_frame(frame: pd.DataFrame) -> list[Event]:
    """Read a user's table of events, whose dates may be its index."""
    if frame.empty:
        return []
    if frame.index.dtype.kind not in "iu":
        frame = frame.reset_index(allow_duplicates=True)
    try:
        return _events(_table(sheet_of_frame(frame)), None)
    except InputError as error:
        raise InputError(f"in the table of holidays: {error}") from None
