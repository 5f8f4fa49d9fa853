"""Find the table in a sheet: its header, its rows of data, and what each column holds."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeVar

from gpdstan.errors import DataWarning, InputError, first_few, warn
from gpdstan.series.reading.dates import coarser_periods, is_date
from gpdstan.series.reading.formats import Sheet
from gpdstan.series.reading.numbers import is_missing, is_number, tidy, to_number
from gpdstan.series.reading.periods import role_of
from gpdstan.series.reading.splitting import ends_in_total, is_total
from gpdstan.series.reading.text import Row, plain

TIME_NAME = re.compile(
    r"(|unnamed: 0|t|ds|index|step|(time|date)[ _]?(time|stamp)?|period|datum|fecha|year|jahr"
    r"|annee|ano|anno|month|monat|mois|week|day|jour|tag|.*[ _]date|date[ _].*)"
)
_COMPACT_DATE = re.compile(r"(19|20)\d\d((0[1-9]|1[0-2])[0-3]\d|0[1-9]|[1-4]\d|5[0-3])")
_SAMPLE = 200
LONGEST_TITLE = 50
_MOST_LISTED = 25
_STRAY_TEXTS = 3  # a header, a title and a footer are text in any column
_ROWS_OF_DATA = 3  # in a run, after which the header cannot still be to come

Item = TypeVar("Item")


@dataclass(frozen=True, eq=False)
class Column:
    """A column's name, its tidied cells, and their kind: "date", "number", "text" or "empty"."""

    name: str
    cells: list[object]
    kind: str
    has_header: bool

    def counts_time(self) -> bool:
        """Say whether a column of numbers is named as time, spells dates, or steps by one."""
        if self.kind != "number":
            return False
        if self.has_header and TIME_NAME.fullmatch(plain(self.name)):
            return True
        if all(_COMPACT_DATE.fullmatch(str(cell)) for cell in self.cells):
            return True
        pairs = pairwise(to_number(cell, ".") for cell in self.cells)
        steps = (None if a is None or b is None else b - a for a, b in pairs)
        first = next(steps, None)
        return len(self.cells) > 3 and first in (1, -1) and all(step == first for step in steps)


@dataclass(frozen=True)
class Table:
    """Columns of equal length, and the row of the file that each entry came from."""

    columns: list[Column]
    lines: list[int]
    sheet: Sheet
    footer: list[Row]

    def find(self, name: str) -> Column:
        """Find a column by its name, whatever the case and accents, or by a unique start of it."""
        wanted = plain(name)
        for matches in (
            [column for column in self.columns if column.name == name],
            [column for column in self.columns if plain(column.name) == wanted],
            [
                column
                for column in self.columns
                if re.match(rf"{re.escape(wanted)}\b", plain(column.name))
            ],
        ):
            if len(matches) == 1:
                return matches[0]
            if matches:
                raise InputError(f"several columns match {name!r}: {listed(matches)}")
        raise InputError(f"there is no column {name!r}; the columns are {listed(self.columns)}")

    def where(self, conditions: Mapping[str, object]) -> "Table":
        """Keep the rows with these values, in any letter case unless one matches exactly."""
        table = self
        for name, value in conditions.items():
            cells = [str(cell) for cell in table.find(name).cells]
            text = str(tidy(str(value)))
            known = dict.fromkeys(cells)
            matching = (
                {text} if text in known else {cell for cell in known if plain(cell) == plain(text)}
            )
            if not matching:
                values = first_few(list(known), _MOST_LISTED)
                raise InputError(f"no row has {name} = {value!r}; it has {values}")
            table = table.keeping([cell in matching for cell in cells])
        return table

    def keeping(self, kept: Sequence[bool]) -> "Table":
        """Keep some rows."""

        def some(values: list[Item]) -> list[Item]:
            return [value for value, keep in zip(values, kept, strict=True) if keep]

        columns = [Column(c.name, some(c.cells), c.kind, c.has_header) for c in self.columns]
        return Table(columns, some(self.lines), self.sheet, self.footer)

    def finest_rows(self) -> "Table":
        """Leave out the years and quarters that some offices list together with the months."""
        column = next((x for x in self.columns if x.kind == "date"), None)
        if column is None or not (coarser := coarser_periods(column.cells)):
            return self
        warn(
            f"the column {column.name!r} mixes years, quarters and finer periods: only the finest"
            f" are read, and not the {len(coarser):,} such as {min(map(str, coarser))!r}",
            DataWarning,
        )
        return self.keeping([cell not in coarser for cell in column.cells])

    def report_footer(self) -> None:
        """Warn of any row below the table that holds a number and is not called a total."""
        for line, cells in self.footer:
            if any(map(is_number, cells)) and not is_total(cells):
                shown = ", ".join(str(cell) for cell in cells[:4] if cell != "")
                warn(f"row {line} ({shown}) is taken as a footer, and left out", DataWarning)


def listed(columns: list[Column]) -> str:
    """Name columns in a message."""
    return first_few([repr(column.name) for column in columns], _MOST_LISTED)


def _kind(cell: object) -> str:
    if is_missing(cell):
        return "empty"
    if is_number(cell):
        return "number"
    return "date" if is_date(cell) else "text"


def _column_kinds(rows: list[Row], width: int) -> list[str]:
    sample = rows[:: max(1, len(rows) // _SAMPLE)]
    kinds = []
    for j in range(width):
        counts = Counter(_kind(cells[j]) for _, cells in sample if j < len(cells))
        typed = max(("date", "number"), key=lambda kind: counts[kind])
        if counts[typed] and 2 * counts[typed] >= counts["text"] - _STRAY_TEXTS:
            kinds.append(typed)
        else:
            kinds.append("text" if counts["text"] >= _STRAY_TEXTS else "empty")
    return kinds


def _fit(cells: list[object], kinds: list[str]) -> tuple[int, int]:
    """Count the cells of a row that are, and that are not, what their column holds."""
    found = [
        (_kind(cell), kind)
        for cell, kind in zip(cells, kinds, strict=False)
        if kind in ("date", "number")
    ]
    good = sum(own == kind for own, kind in found)
    return good, sum(own not in (kind, "empty") for own, kind in found)


def _lacks_its_date(cells: list[object], kinds: list[str]) -> bool:
    """Say whether a row has a blank or a word, and not even a mistyped date, among the dates."""
    dates = [cell for cell, kind in zip(cells, kinds, strict=False) if kind == "date"]
    return bool(dates) and not any(re.search(r"\d", str(cell)) for cell in dates)


def _header_position(
    rows: list[Row], kinds: list[str], wanted: list[str]
) -> tuple[int | None, int]:
    """Return the header's position, if there is one, and that of the first row of data."""
    typed = sum(kind in ("date", "number") for kind in kinds)
    header = None
    widest = run = 0
    for i, (_, cells) in enumerate(rows[:LONGEST_TITLE]):
        good, bad = _fit(cells, kinds)
        names = [plain(cell) for cell in cells]
        dated = any(
            kind == "date" and is_date(cell) for cell, kind in zip(cells, kinds, strict=False)
        )
        has_wanted = bool(wanted) and all(plain(name) in names for name in wanted)
        if has_wanted and not dated and not is_number(wanted[0]):
            return i, i + 1
        # A first row without its date is a header even if it holds numbers, as pandas' ",0" does.
        if i == 0 and good and _lacks_its_date(cells, kinds):
            header = 0
            widest = len(cells)
            continue
        run = run + 1 if good and (good >= bad or dated) else 0
        # With several columns of data, one row straight under a header as wide is proof enough.
        under_header = run > 0 and header == i - run
        if run >= _ROWS_OF_DATA or (under_header and typed > 1 and widest >= typed):
            break
        filled = sum(cell != "" for cell in cells)
        if not run and bad and (filled >= widest or bad >= typed):
            header, widest = i, filled
    return (None, 0) if header is None else (header, header + 1)


def _is_units_row(cells: list[object], kinds: list[str], header: list[object]) -> bool:
    """Say whether the row under the header has only words, in a table whose data have dates."""
    dated = "date" in kinds or (len(header) > 1 and "year" in map(role_of, map(str, header)))
    return dated and not any(re.search(r"\d", str(cell)) for cell in cells)


def _ends_in_footer(rows: list[Row], kinds: list[str]) -> bool:
    """Say whether the last row is a note or a total. A row with a bad value is neither."""
    cells = rows[-1][1]
    good, bad = _fit(cells, kinds)
    if "date" in kinds:
        dates = [cell for cell, kind in zip(cells, kinds, strict=False) if kind == "date"]
        mistyped = any(re.fullmatch(r"\d[\d\W]+", str(cell)) for cell in dates)
        return not (mistyped or any(map(is_date, dates)))
    prose = any(
        isinstance(cell, str) and re.search(r"[^\W\d].*[\s:]|^#|\d rows|^[-=_*`]{3}", cell)
        for cell in cells
    )
    return (not good and bool(bad) and prose) or ends_in_total([row[1] for row in rows])


def _is_comment(cells: list[object], kinds: list[str]) -> bool:
    """Tell one from a whole row whose first cell is text that begins so."""
    is_whole = kinds[0] == "text" and len(cells) == len(kinds) and _fit(cells, kinds)[0]
    return str(cells[0]).startswith("# ") and not is_whole


def find_table(sheet: Sheet, wanted: list[str]) -> Table:
    """Set aside titles, footers and blank rows. `wanted` are names that the header must hold."""
    for _, cells in sheet.rows:  # in place, since a long file's cells would not fit twice
        cells[:] = map(tidy, cells)
    rows = [row for row in sheet.rows if sheet.named or any(cell != "" for cell in row[1])]
    if not rows:
        raise InputError("the file is empty")
    kinds = _column_kinds(rows, max(len(cells) for _, cells in rows))
    position, start = (0, 1) if sheet.named else _header_position(rows, kinds, wanted)
    header = [] if position is None else rows[position][1]
    stop = len(rows)
    if position is not None and start < stop and _is_units_row(rows[start][1], kinds, header):
        start += 1
    while not sheet.named and stop > start and _ends_in_footer(rows[start:stop], kinds):
        stop -= 1
    # Files joined end to end repeat their header.
    body = [row for row in rows[start:stop] if row[1] != header and not _is_comment(row[1], kinds)]
    if not body or not {"number", "date"} & set(kinds):
        raise InputError("the file has no rows of numbers")
    width = max(len(cells) for _, cells in body)
    if sheet.separator:
        check_widths(body, len(header))
    columns = []
    for j, kind in enumerate(_column_kinds(body, width)):
        cells = [row[j] if j < len(row) else "" for _, row in body]
        name = " ".join(str(header[j]).split()) if j < len(header) else ""
        if kind == "empty" and any(_kind(cell) != "empty" for cell in cells):
            kind = "number" if any(map(is_number, cells)) else "text"
        if name or kind != "empty":
            columns.append(Column(name if header else str(j + 1), cells, kind, bool(header)))
    return Table(columns, [line for line, _ in body], sheet, rows[stop:])


def check_widths(body: list[Row], header_width: int) -> None:
    """Refuse rows with more cells than the header: a number may have been split at its comma."""
    expected = header_width or Counter(len(cells) for _, cells in body).most_common(1)[0][0]
    for line, cells in body:
        if any(cell != "" for cell in cells[expected:]):
            raise InputError(
                f"row {line} has {len(cells)} cells where {expected} were expected: quote any value"
                " that holds the separator, set --separator, or use --wrapped for one long series"
            )
