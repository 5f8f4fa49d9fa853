"""Read one series, or many, from a file."""

import gc
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gpdstan.errors import DataWarning, InputError, held_notices, warn, warn_of_each
from gpdstan.series.calendar import (
    Gaps,
    describe,
    in_time_order,
    is_gapless,
    on_calendar,
    warn_of_copies,
)
from gpdstan.series.covariates import EXPOSURE
from gpdstan.series.keys import Key, check_series_count, in_words
from gpdstan.series.limits import MAX_LENGTH
from gpdstan.series.reading.across import DatesAcross, find_dates_across
from gpdstan.series.reading.aggregating import check_aggregation, period_numbers, totals
from gpdstan.series.reading.formats import Sheet, Source, read_sheets
from gpdstan.series.reading.numbers import (
    decimal_mark,
    is_missing,
    number_or_reason,
    warn_of_marks,
)
from gpdstan.series.reading.splitting import series_rows
from gpdstan.series.reading.stamps import find_stamps
from gpdstan.series.reading.table import Column, Table, find_table, listed
from gpdstan.series.reading.text import plain
from gpdstan.series.reading.wrapped import one_line_as_column, unwrapped
from gpdstan.series.regressors import as_numbers, is_category
from gpdstan.series.steps import ADVICE

Rows = tuple[Key, "pd.Series | InputError", pd.DataFrame | None]


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Spare a long file's millions of rows from being searched for cycles again and again."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@dataclass(frozen=True, kw_only=True)
class Reading:
    """How to read a file, and what was inferred on the way; `read_series` documents the fields."""

    column: str | None = None
    date_column: str | Sequence[str] | None = None
    sheet: str | int | None = None
    where: Mapping[str, object] | None = None
    day_first: bool | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    timezone: str | None = None
    gaps: Gaps = "missing"
    period: str | None = None
    aggregate: str | None = None
    every: str | None = None
    wrapped: bool = False
    # For rows that continue a fit: its regressors, of which the file need have only some; and
    # whether it is a plan, which has no values.
    known: Sequence[str] = ()
    is_plan: bool = False
    notes: list[str] = field(default_factory=list)

    @property
    def _date_names(self) -> list[str]:
        if (given := self.date_column) is None:
            return []
        return [str(given)] if np.ndim(given) == 0 else [str(name) for name in given]

    @property
    def _wanted(self) -> list[str]:
        """The names that the header must hold."""
        return ([] if self.column is None else [str(self.column)]) + self._date_names

    def _sheets(self, source: Source) -> list[Sheet]:
        """Open the file, and keep any sheet that was asked for."""
        if self.decimal not in (None, ".", ","):
            raise InputError(f"the decimal mark is '.' or ',', not {self.decimal!r}")
        check_aggregation(self.aggregate, self.every)
        sheets = read_sheets(source, self.encoding, self.separator, self._wanted, self.notes)
        if self.sheet is None:
            return sheets
        named = [sheet for sheet in sheets if plain(sheet.name) == plain(self.sheet)]
        numbered = [sheet for n, sheet in enumerate(sheets, 1) if str(n) == str(self.sheet)]
        if not (named or numbered):
            names = ", ".join(repr(sheet.name) for sheet in sheets)
            raise InputError(f"there is no sheet {self.sheet!r}; the sheets, from 1, are {names}")
        return named or numbered

    def _rows_wanted(self, table: Table) -> Table:
        """Tell of any footer, and keep the rows that `where` asks for."""
        table.report_footer()
        if table.footer:
            self.notes.append(f"footer: {len(table.footer)} row(s) left out")
        return table.where(self.where or {})

    def _dates_across(self, sheets: list[Sheet]) -> DatesAcross | None:
        if self._wanted or self.wrapped:
            return None
        found = [across for sheet in sheets if (across := find_dates_across(sheet))]
        if found and len(sheets) > 1:
            if len(found) > 1:
                names = ", ".join(repr(x.labels.sheet.name) for x in found)
                raise InputError(f"several sheets hold series: choose with --sheet from {names}")
            self.notes.append(f"sheet: {found[0].labels.sheet.name}")
        return next(iter(found), None)

    def _table(self, sheets: list[Sheet]) -> Table:
        """Find the one table that has what was asked for."""
        wanted = self._wanted
        names = ", ".join(repr(sheet.name) for sheet in sheets)
        sheets = [one_line_as_column(sheet) for sheet in sheets]
        if self.wrapped or not wanted:
            sheets = [unwrapped(sheet, self.wrapped) for sheet in sheets]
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

    def _dated(self, table: Table, taken: Sequence[Column]) -> tuple[pd.Index, list[Column]]:
        """Read the dates; also return the columns of numbers that are neither they nor `taken`."""
        wants_value = self.column is None and self.aggregate != "count" and not self.is_plan
        stamps = find_stamps(table, self._date_names, taken, wants_value=wants_value)
        used = [*taken, *(stamps.columns if stamps else [])]
        rest = [c for c in table.columns if c.kind == "number" and c not in used]
        rest = [column for column in rest if not column.counts_time()] or rest
        if stamps is not None:
            self.notes.append(f"date column: {stamps.name}")
            try:
                options = self.day_first, self.period, self.timezone
                return stamps.read(table.lines, *options, self.notes), rest
            except InputError:
                if self.gaps != "ignore" or len(stamps.columns) == 1:
                    raise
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
        warn_of_marks(column.cells)
        return [
            number_or_reason(cell, mark, line, column.name, whole=whole)
            for line, cell in zip(table.lines, column.cells, strict=True)
        ]

    def _covariate(self, table: Table, column: Column) -> list[object]:
        if column.kind != "text":
            return list(_valid(self.numbers(table, column, whole=False)))
        return [x if is_category(x) or not is_missing(x) else None for x in column.cells]

    def _value_columns(self, table: Table, index: pd.Index, found: list[Column]) -> list[Column]:
        if self.aggregate == "count":
            if self.column is not None:
                raise InputError("--aggregate count takes no --column: to add one up, use sum")
            return [Column("count", [1] * len(index), "number", True)]
        if len(found) == 1:
            self.notes.append(f"value column: {found[0].name}")
            return found
        events = isinstance(index, pd.DatetimeIndex) and not (index.is_unique and is_gapless(index))
        advice = f"; {ADVICE}" if events and not self.aggregate else ""
        if not found:
            raise InputError(
                f"no column holds numbers; the columns are {listed(table.columns)}{advice}"
            )
        if not isinstance(index, pd.DatetimeIndex) or len(found) in (4, 12):
            advice += ", or use --wrapped if it is all one series"
        raise InputError(
            f"several columns hold numbers: choose with --column from {listed(found)}{advice}"
        )

    def _copies(self, table: Table, index: pd.Index) -> np.ndarray:
        """Mark the rows that repeat an earlier one, cell for cell."""
        if self.aggregate or self.gaps == "ignore" or index.is_unique:
            return np.zeros(len(index), bool)
        cells = pd.DataFrame({n: map(str, column.cells) for n, column in enumerate(table.columns)})
        copies = cells.assign(when=index).duplicated().to_numpy()
        warn_of_copies(int(copies.sum()))
        return copies

    @_without_collecting()
    def _frames(
        self, source: Source, group: Sequence[str], wanted: dict[str, str], *, wide: bool
    ) -> Iterator[tuple[Key, "pd.DataFrame | InputError"]]:
        """Yield each series' key and rows: its values, in column 0, and its covariates."""
        sheets = self._sheets(source)
        if across := self._dates_across(sheets):
            if wanted:
                raise InputError("a table with dates as columns cannot hold regressors or exposure")
            return self._frames_across(across, group, one=not (group or wide))
        table = self._rows_wanted(self._table(sheets)).finest_rows()
        keys = [table.find(name) for name in group]
        if len({column.name for column in keys}) < len(keys):
            raise InputError("--group names one column twice")
        if self.known:
            present = {plain(column.name) for column in table.columns}
            wanted = {name: x for name, x in wanted.items() if plain(x) in present}
        others = {name: table.find(x) for name, x in wanted.items()}
        others = {EXPOSURE if name == EXPOSURE else x.name: x for name, x in others.items()}
        chosen = [] if self.column is None else [table.find(self.column)]
        taken = [*keys, *others.values(), *chosen, *map(table.find, self.where or {})]
        index, found = self._dated(table, taken)
        if self.is_plan:
            columns = [Column("plan", ["NA"] * len(index), "number", True)]
        elif wide and self.aggregate != "count":
            columns = found
        else:
            columns = self._value_columns(table, index, chosen or found)
        if len({column.name for column in columns}) < len(columns):
            raise InputError("two columns have the same name")
        values = {
            c.name if c.has_header or wide else "value": self.numbers(table, c) for c in columns
        }
        valued = np.any([[x == x for x in cells] for cells in values.values()], axis=0)
        covariates = pd.DataFrame({k: self._covariate(table, c) for k, c in others.items()}, index)
        if (
            group or wide or self.aggregate or self.is_plan
        ):  # one series' are encoded as its fit has them
            covariates = as_numbers(covariates, valued, self.known)
        kept = np.flatnonzero(~self._copies(table, index))
        parts: dict[Key, tuple[list[float | str], np.ndarray]]
        if keys:
            (cells,) = values.values()
            names = pd.DataFrame({x.name: list(map(str, x.cells)) for x in keys}).iloc[kept]
            parts = {key: (cells, kept[at]) for key, at in series_rows(names, valued[kept]).items()}
        else:
            check_series_count(len(values))
            parts = {(name,): (cells, kept) for name, cells in values.items()}
        periods = period_numbers(index, self.every, valued) if self.every else None
        return ((key, self._frame(*part, covariates, periods)) for key, part in parts.items())

    def _frames_across(
        self, across: DatesAcross, group: Sequence[str], *, one: bool
    ) -> Iterator[tuple[Key, "pd.DataFrame | InputError"]]:
        """Do `_frames` for a table with a column for each date."""
        self.notes.append("dates: across the header, with a row for each series")
        labels = self._rows_wanted(across.labels)
        dates = across.dates(self.day_first, self.period, self.timezone, self.notes)
        lines_by_key = across.series_lines(labels, group, one=one, summed=self.aggregate == "sum")
        if self.aggregate == "count":
            raise InputError("a table with dates as columns has no events to count: use sum")
        cells = across.distinct_cells(labels.lines)
        warn_of_marks(cells)
        mark = self.decimal or decimal_mark("values", cells, labels.sheet.separator)
        periods = (
            period_numbers(dates, self.every, np.ones(len(dates), bool)) if self.every else None
        )
        no_covariates = pd.DataFrame(index=dates)
        everywhere = np.arange(len(dates))

        def frame(lines: list[int]) -> "pd.DataFrame | InputError":
            try:
                values = np.sum([across.values(line, mark) for line in lines], axis=0)
            except InputError as error:
                return error
            return self._frame(values.tolist(), everywhere, no_covariates, periods)

        return ((key, frame(lines)) for key, lines in lines_by_key.items())

    def _frame(
        self,
        cells: Sequence[float | str],
        rows: np.ndarray,
        covariates: pd.DataFrame,
        periods: tuple[np.ndarray, pd.Index] | None,
    ) -> "pd.DataFrame | InputError":
        try:
            values = _valid([cells[row] for row in rows])
            frame = covariates.iloc[rows].copy()
            if periods:
                numbers, calendar = periods
                return totals(values, frame, numbers[rows], calendar, EXPOSURE)
        except InputError as error:
            return error
        frame.insert(0, 0, values)
        undated = isinstance(covariates.index, pd.RangeIndex)
        return frame.reset_index(drop=True) if undated else frame

    def one(
        self, source: Source, regressors: Sequence[str] = (), exposure: str | None = None
    ) -> tuple[pd.Series, pd.DataFrame | None]:
        """Read a series, and its covariates, whose rows may run on past its end."""
        covariates = _covariate_columns(regressors, exposure)
        (name,), rows = next(self._frames(source, (), covariates, wide=False))
        if isinstance(rows, InputError):
            raise rows
        if len(rows) > MAX_LENGTH:
            raise InputError(
                f"the file has {len(rows):,} rows, and a series is limited to {MAX_LENGTH:,};"
                f" {ADVICE}"
            )
        rows = in_time_order(rows)
        series = _popped_values(rows, name)
        if not (present := np.flatnonzero(series.notna())).size:
            raise InputError(f"the column {name!r} has no values")
        future = rows.iloc[present[-1] + 1 :].notna().any(axis=1).sum()
        if outside := len(series) - 1 - present[-1] + present[0] - future:
            warn(
                f"{outside} row(s) without a value at the start or the end were left out",
                DataWarning,
            )
        series = on_calendar(series.iloc[present[0] : present[-1] + 1], self.gaps)
        axis = "date" if isinstance(series.index, pd.DatetimeIndex) else "t"
        series = series.rename_axis(axis)
        series = series.astype("Int64" if series.hasnans else "int64")
        self.notes.append(f"calendar: {describe(series.index)}")
        if self.gaps == "ignore":  # the series is numbered from its first value
            rows = rows.iloc[present[0] :].reset_index(drop=True)
        return series, rows.rename_axis(axis) if rows.shape[1] else None

    def many(
        self, source: Source, group: Sequence[str], regressors: Sequence[str], exposure: str | None
    ) -> list[Rows]:
        """Read a series for each key of the `group` columns, or else for each column of numbers.

        Give each one's key, its values or why they will not do, and its rows of covariates.
        """
        found = list[Rows]()
        notices = {}
        covariates = _covariate_columns(regressors, exposure)
        for key, frame in self._frames(source, group, covariates, wide=not group):
            name = in_words(key)
            try:
                if isinstance(frame, InputError):
                    raise frame
                with held_notices() as notices[name]:
                    rows = in_time_order(frame)
                    if rows.index.dtype.kind == "i" and self.gaps == "missing":  # counted steps
                        rows = on_calendar(rows)
                found.append((key, _popped_values(rows, name), rows if rows.shape[1] else None))
            except InputError as error:
                found.append((key, error, None))
        warn_of_each(notices)
        return found


def _popped_values(rows: pd.DataFrame, name: Hashable) -> pd.Series:
    """Take the column of values, whose label is 0, out from among the covariates."""
    values = pd.Series(rows[0], name=name)
    del rows[0]
    return values


def _covariate_columns(regressors: Sequence[str], exposure: str | None) -> dict[str, str]:
    return {name: name for name in regressors} | ({} if exposure is None else {EXPOSURE: exposure})


def _valid(values: Sequence[float | str]) -> np.ndarray:
    if reason := next((value for value in values if isinstance(value, str)), None):
        raise InputError(reason)
    return np.array(values, dtype=float)
