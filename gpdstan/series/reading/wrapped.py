"""Read a series that runs along each line and on to the next, as old archives have them."""

from dataclasses import replace
from itertools import islice, pairwise

from gpdstan.errors import DataWarning, warn
from gpdstan.series.reading.formats import Sheet
from gpdstan.series.reading.numbers import is_missing, is_number, tidy, to_number
from gpdstan.series.reading.periods import could_be_year
from gpdstan.series.reading.text import Row

_LEAST_WIDTH = 3
_MOST_LINES = 200_000


def _trimmed(row: Row) -> Row:
    cells = [tidy(cell) for cell in row[1]]
    while cells and cells[-1] == "":
        cells.pop()
    return row[0], cells


def _is_numbers(cells: list[object]) -> bool:
    return any(map(is_number, cells)) and all(is_number(x) or is_missing(x) for x in cells)


def _first_cells(body: list[Row]) -> list[float]:
    return [to_number(cells[0], ".") or 0 for _, cells in body]


def _counts_lines(body: list[Row]) -> bool:
    return len(body) > 2 and all(b - a == 1 for a, b in pairwise(_first_cells(body)))


def _dated_by_years(body: list[Row], each_year: int) -> list[Row]:
    """Give a row to each value of lines that start with their year, beside its first month."""
    rows: list[Row] = []
    for year, (line, cells) in zip(_first_cells(body), body, strict=True):
        for n, value in enumerate(cells[1:]):
            rows.append((line, [f"{year:.0f}-{n * 12 // each_year + 1:02}", value]))
    return rows


def one_line_as_column(sheet: Sheet) -> Sheet:
    """Stand up a series that is written along a text file's only line."""
    filled = list(islice((row for row in sheet.rows if any(row[1])), 2))
    if sheet.separator is None or len(filled) != 1:
        return sheet
    line, cells = filled[0]
    return replace(sheet, rows=[(line, [cell]) for cell in cells])


def unwrapped(sheet: Sheet, stated: bool) -> Sheet:
    """Put the values one to a row, if that is `stated` or the lines cannot be a table's."""
    last = _trimmed(sheet.rows[-1])[1] if sheet.rows else []
    if not stated and (sheet.named or len(sheet.rows) > _MOST_LINES or not _is_numbers(last)):
        return sheet
    rows = [row for row in map(_trimmed, sheet.rows) if row[1]]
    start = next((n for n, row in enumerate(rows) if _is_numbers(row[1])), len(rows))
    body = rows[start:]
    widths = [len(cells) for _, cells in rows[start:]]
    if not stated:
        # A table's short row would have kept its separators, or be under a header as wide.
        ragged = len(body) > 1 and len(sheet.rows[-1][1]) < len(sheet.rows[-2][1])
        headed = start > 0 and len(rows[start - 1][1]) >= widths[0] - 1
        plain = all(_is_numbers(cells) for _, cells in body) and not _counts_lines(body)
        if not (ragged and plain and not headed and min(widths[:-1]) >= _LEAST_WIDTH):
            return sheet
        warn(
            f"the {sum(widths):,} numbers are read as one series, row by row; if they are columns,"
            " give the file a header",
            DataWarning,
        )
    elif _counts_lines(body) and could_be_year(_first_cells(body)[0]):
        each_year = max(widths) - 1
        if each_year in (1, 4, 12) and set(widths[:-1]) == {each_year + 1}:
            return replace(sheet, rows=_dated_by_years(body, each_year))
        warn("the first number of each line is taken as its year, and left out", DataWarning)
        body = [(line, cells[1:]) for line, cells in body]
    values = [(line, cell) for line, cells in body for cell in cells]
    return replace(
        sheet, rows=[(line, [x if x != "" else "NA"]) for line, x in values], named=False
    )
