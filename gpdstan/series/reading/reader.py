"""Read one series, or many, from a file."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gpdstan.errors import DataWarning, InputError, held_notices, warn, warn_of_each
from gpdstan.series.calendar import Gaps, describe, in_time_order, on_calendar
from gpdstan.series.limits import MAX_LENGTH, MAX_MAGNITUDE
from gpdstan.series.observations import EXPOSURE
from gpdstan.series.reading.dates import read_dates
from gpdstan.series.reading.formats import Sheet, Source, read_sheets
from gpdstan.series.reading.numbers import decimal_mark, tidy, to_number
from gpdstan.series.reading.table import Column, Table, find_table, listed
from gpdstan.series.reading.text import plain


@dataclass(frozen=True, kw_only=True)
class Reading:
    """How to read a file, and what was inferred on the way; `read_series` documents the fields."""

    column: str | None = None
    date_column: str | None = None
    sheet: str | int | None = None
    where: Mapping[str, Any] | None = None
    day_first: bool | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    timezone: str | None = None
    gaps: Gaps = "missing"
    notes: list[str] = field(default_factory=list)

    def table(self, source: Source) -> Table:
        """Open the file, choose its sheet, and keep the rows that `where` asks for."""
        if self.decimal not in (None, ".", ","):
            raise InputError(f"the decimal mark is '.' or ',', not {self.decimal!r}")
        wanted = [str(name) for name in (self.column, self.date_column) if name is not None]
        table = self._choose(
            read_sheets(source, self.encoding, self.separator, wanted, self.notes), wanted
        )
        table.report_footer()
        if table.footer:
            self.notes.append(f"footer: {len(table.footer)} row(s) left out")
        for name, value in (self.where or {}).items():
            cells = [str(cell) for cell in table.find(name).cells]
            text, known = str(tidy(str(value))), dict.fromkeys(cells)
            matching = (
                {text} if text in known else {cell for cell in known if plain(cell) == plain(text)}
            )
            if not matching:
                raise InputError(
                    f"no row has {name} = {value!r}; it has {', '.join(list(known)[:25])}"
                )
            table = table.keeping([cell in matching for cell in cells])
        return table

    def _choose(self, sheets: list[Sheet], wanted: list[str]) -> Table:
        names = ", ".join(repr(sheet.name) for sheet in sheets)
        if self.sheet is not None:
            named = [sheet for sheet in sheets if plain(sheet.name) == plain(self.sheet)]
            sheets = named or [x for n, x in enumerate(sheets, 1) if str(n) == str(self.sheet)]
            if not sheets:
                raise InputError(
                    f"there is no sheet {self.sheet!r}; the sheets, from 1, are {names}"
                )
        if len(sheets) == 1:
            return find_table(sheets[0], wanted)
        tables = []
        for sheet in sheets:
            try:
                table = find_table(sheet, wanted)
                if all(map(table.find, wanted)) and any(c.kind == "number" for c in table.columns):
                    tables.append(table)
            except InputError:
                continue
        tables = [x for x in tables if any(c.kind == "date" for c in x.columns)] or tables
        if len(tables) != 1:
            names = ", ".join(repr(table.sheet.name) for table in tables) or names
            raise InputError(
                f"{len(tables) or 'no'} sheets hold such a series: choose with --sheet from {names}"
            )
        self.notes.append(f"sheet: {tables[0].sheet.name}")
        return tables[0]

    def _time_column(self, table: Table, taken: Sequence[Column]) -> Column | None:
        if self.date_column is not None:
            return table.find(self.date_column)
        free = [column for column in table.columns if column not in taken]
        dated = [c for c in free if c.kind == "date"]
        dated = [c for c in dated if len(set(c.cells)) > 1] or dated  # not the day of the export
        if not dated and (self.column is not None or sum(c.kind == "number" for c in free) > 1):
            dated = [column for column in free if column.counts_time()]
            dated = [column for column in dated if column.name not in ("", "index")] or dated
        if len(dated) > 1:
            raise InputError(
                "several columns could hold the dates: choose with --date-column"
                f" from {listed(dated)}"
            )
        return dated[0] if dated else None

    def index(self, table: Table, taken: Sequence[Column]) -> tuple[pd.Index, list[Column]]:
        """Read the dates; also return the columns of numbers that are neither they nor `taken`."""
        time = self._time_column(table, taken)
        rest = [c for c in table.columns if c.kind == "number" and c is not time and c not in taken]
        rest = [column for column in rest if not column.counts_time()] or rest
        if time is not None:
            self.notes.append(f"date column: {time.name}")
            dates = read_dates(time.cells, table.lines, self.day_first, self.timezone, self.notes)
            return dates, rest
        texts = [c for c in table.columns if c.kind == "text" and c not in taken]
        if texts and self.gaps != "ignore":
            warn(
                f"no dates were recognised in {listed(texts)}, so rows are taken in order",
                DataWarning,
            )
        elif table.lines[-1] - table.lines[0] >= len(table.lines) and not self.where:
            warn("blank rows were skipped: write NA for a missing value", DataWarning)
        self.notes.append("dates: none, so the rows are taken in order")
        return pd.RangeIndex(len(table.lines)), rest

    def numbers(self, table: Table, column: Column, *, whole: bool = True) -> list[float | str]:
        """Read a column; a cell that will not do is replaced by the reason."""
        mark = self.decimal or decimal_mark(column.name, column.cells, table.sheet.separator)
        if mark == ",":
            self.notes.append(f"numbers in {column.name}: the decimal mark is the comma")
        values: list[float | str] = []
        for line, cell in zip(table.lines, column.cells, strict=True):
            value, fault = to_number(cell, mark), None
            if value is None:
                fault = "is not a number"
            elif whole and abs(value) > MAX_MAGNITUDE:
                fault = f"is beyond the limit of ±{MAX_MAGNITUDE:,}"
            elif whole and not (math.isnan(value) or value.is_integer()):
                fault = "is not a whole number"
            reason = f"row {line}: {str(cell)[:60]!r} in column {column.name!r} {fault}"
            values.append(reason if fault or value is None else value)
        return values

    def series(self, values: Sequence[float | str], index: pd.Index, name: str) -> pd.Series:
        """Put read values on their calendar, or raise the reason of the first that failed."""
        series = in_time_order(pd.Series(_valid(values), index, name=name))
        present = np.flatnonzero(series.notna())
        if not present.size:
            raise InputError(f"the column {name!r} has no values")
        if outside := len(series) - 1 - present[-1] + present[0]:
            warn(
                f"{outside} row(s) without a value at the start or the end were left out",
                DataWarning,
            )
        series = on_calendar(series.iloc[present[0] : present[-1] + 1], self.gaps)
        series = series.rename_axis("date" if isinstance(series.index, pd.DatetimeIndex) else "t")
        return series.astype("Int64" if series.hasnans else "int64")

    def one(
        self, source: Source, regressors: Sequence[str] = ()
    ) -> tuple[pd.Series, pd.DataFrame | None]:
        """Read a series, and the named regressors, whose rows may run on past its end."""
        table = self.table(source)
        if len(table.lines) > MAX_LENGTH:
            raise InputError(
                f"the file has {len(table.lines):,} rows, and a series is limited to {MAX_LENGTH:,}"
            )
        others = [table.find(name) for name in regressors]
        filters = [table.find(name) for name in self.where or {}]
        index, column = self._index_and_values(table, others + filters)
        values = _valid(self.numbers(table, column))
        columns = [values, *(_valid(self.numbers(table, c, whole=False)) for c in others)]
        rows = in_time_order(pd.DataFrame(np.column_stack(columns), index))
        series = self.series(rows[0], rows.index, column.name if column.has_header else "value")
        self.notes.append(f"calendar: {describe(series.index)}")
        if not others:
            return series, None
        exog = rows.drop(columns=0).set_axis([c.name for c in others], axis="columns")
        if self.gaps == "ignore":  # the series is numbered from its first value
            exog = exog.iloc[rows[0].notna().argmax() :].reset_index(drop=True)
        return series, exog.rename_axis(series.index.name)

    def _index_and_values(self, table: Table, taken: list[Column]) -> tuple[pd.Index, Column]:
        chosen = [] if self.column is None else [table.find(self.column)]
        index, candidates = self.index(table, taken + chosen)
        candidates = chosen or candidates
        if not candidates:
            raise InputError(f"no column holds numbers; the columns are {listed(table.columns)}")
        if len(candidates) > 1:
            raise InputError(
                f"several columns hold numbers: choose with --column from {listed(candidates)}"
            )
        self.notes.append(f"value column: {candidates[0].name}")
        return index, candidates[0]

    def many(
        self, source: Source, group: str | None, regressors: Sequence[str], exposure: str | None
    ) -> list[tuple[str, "pd.Series | InputError", pd.DataFrame | None]]:
        """Read a series for each value of `group` or, without one, for each column of numbers.

        Give each one's name, its values or why they will not do, and its rows of covariates.
        """
        table = self.table(source)
        taken = [table.find(name) for name in [*([group] if group else []), *(self.where or {})]]
        wanted = {column.name: column for column in map(table.find, regressors)}
        wanted |= {} if exposure is None else {EXPOSURE: table.find(exposure)}
        covariates = {name: self.numbers(table, c, whole=False) for name, c in wanted.items()}
        parts: dict[str, tuple[Sequence[float | str], np.ndarray]] = {}
        if group is None:
            index, columns = self.index(table, [*taken, *wanted.values()])
            if len({column.name for column in columns}) < len(columns):
                raise InputError("two columns have the same name")
            parts = {c.name: (self.numbers(table, c), np.arange(len(index))) for c in columns}
        else:
            index, column = self._index_and_values(table, [*taken, *wanted.values()])
            values, keys = self.numbers(table, column), pd.Series(map(str, taken[0].cells))
            parts = {key: (values, x) for key, x in keys.groupby(keys, sort=False).indices.items()}
        found: list[tuple[str, pd.Series | InputError, pd.DataFrame | None]] = []
        notices = {}
        for key, (cells, rows) in parts.items():
            own = pd.RangeIndex(rows.size) if isinstance(index, pd.RangeIndex) else index[rows]
            try:
                with held_notices() as notices[key]:
                    arrays = [
                        _valid([x[row] for row in rows]) for x in (cells, *covariates.values())
                    ]
                    frame = in_time_order(pd.DataFrame(np.column_stack(arrays), own))
                    if own.dtype.kind == "i" and self.gaps == "missing":  # years, say
                        frame = on_calendar(frame)
                y = frame.pop(0).rename(key)
                found.append((key, y, frame.set_axis(list(wanted), axis=1) if wanted else None))
            except InputError as error:
                found.append((key, error, None))
        warn_of_each(notices)
        return found


def _valid(values: Sequence[float | str]) -> np.ndarray:
    if reason := next((value for value in values if isinstance(value, str)), None):
        raise InputError(reason)
    return np.array(values, dtype=float)


def read_series(
    source: Source,
    *,
    column: str | None = None,
    date_column: str | None = None,
    sheet: str | int | None = None,
    where: Mapping[str, Any] | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    timezone: str | None = None,
    gaps: Gaps = "missing",
) -> pd.Series:
    """Read a series of whole numbers from CSV, TSV, plain text, JSON, xlsx or Parquet.

    What is not given is inferred. Where a file could be read in two ways, the error names
    the option that settles it.

    Parameters
    ----------
    source : path-like or file
        "-" is standard input.
    column, date_column : str, optional
        Names, in any case and with or without accents; a first word is enough. Without a
        header, columns are "1", "2" and so on.
    sheet : str or int, optional
        A workbook's sheet, by name or counted from 1.
    where : dict, optional
        Keep the rows with these values, such as ``{"region": "Wien"}``.
    day_first : bool, optional
        Whether 01/02/2024 is the first of February.
    decimal : {".", ","}, optional
        The decimal mark. The other one then separates thousands.
    separator, encoding : str, optional
    timezone : str, optional
        The zone of the times, such as "Europe/Paris".
    gaps : {"missing", "zero", "ignore"}
        What an absent date means; "ignore" takes the rows as events in order, without dates.

    Returns
    -------
    pandas.Series
        Integers, nullable if any is missing, on a regular index. ``attrs["inferred"]`` lists
        what was inferred.
    """
    reading = Reading(
        column=column,
        date_column=date_column,
        sheet=sheet,
        where=where,
        day_first=day_first,
        decimal=decimal,
        separator=separator,
        encoding=encoding,
        timezone=timezone,
        gaps=gaps,
    )
    series, _ = reading.one(source)
    series.attrs["inferred"] = reading.notes
    return series
