"""Many series, checked, with their regressors, and on one calendar where they have one."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from gpdstan.errors import DataWarning, InputError, held_notices, warn
from gpdstan.runtime.progress import task
from gpdstan.series.calendar import (
    Gaps,
    check_gaps,
    continuation,
    in_time_order,
    is_merely_counted,
    moment,
    shared_calendar,
)
from gpdstan.series.covariates import EXPOSURE
from gpdstan.series.keys import Key, in_words, warn_of_lookalikes
from gpdstan.series.lags import Lags
from gpdstan.series.limits import MAX_LENGTH, MIN_LENGTH, whole_number
from gpdstan.series.observations import Observations
from gpdstan.series.spans import Span, without_spans
from gpdstan.series.values import as_series, as_values

_ALL_IGNORED = "every value of the series is ignored"


@dataclass(frozen=True)
class Rows:
    """One series as it was given. Its `covariates` have the index of its values."""

    key: Key
    values: Any  # or the InputError that reading them gave
    covariates: pd.DataFrame | None = None
    releases: pd.DataFrame | None = None  # its `release_rows`


@dataclass(frozen=True, eq=False)
class Member:
    """A series that can be forecast, and what the user should know of it."""

    key: Key
    data: Observations
    notes: tuple[str, ...] = ()

    @property
    def label(self) -> str:
        return in_words(self.key)

    @property
    def is_new(self) -> bool:
        """Whether it has no value yet. It then spans the calendar, and only a pool forecasts it."""
        return not self.data.y.count()

    def with_y(self, y: pd.Series) -> "Member":
        """Give it other values, and keep its covariates."""
        return replace(self, data=replace(self.data, y=y))

    def without_last(self, steps: int) -> "Member":
        """Go back in time."""
        return self.with_y(self.data.y.iloc[: max(len(self.data.y) - steps, 0)])


@dataclass(frozen=True, eq=False)
class Panel:
    """`keys` has every series in order: the `members`, and those with a reason for `refusals`."""

    keys: list[Key]
    members: list[Member]
    refusals: dict[Key, str]
    calendar: pd.Index | None = field(init=False)

    def __post_init__(self) -> None:
        indexes = [member.data.y.index for member in self.members]
        object.__setattr__(self, "calendar", shared_calendar(indexes))

    @property
    def dated(self) -> bool:
        return isinstance(self.calendar, pd.DatetimeIndex | pd.PeriodIndex)

    def start(self, member: Member) -> int | None:
        """Find a series' first step in the calendar, if it follows that."""
        return _start(member.data.y.index, self.calendar)

    def lag(self, member: Member) -> int | None:
        """Count the calendar's steps after a series' last."""
        if self.calendar is None or (start := self.start(member)) is None:
            return None
        return len(self.calendar) - start - len(member.data.y)

    def aligned(self) -> "Panel":
        """Run every series to the calendar's end, through missing values, so that they add up."""
        lags = [self.lag(member) for member in self.members]
        merely_counted = not self.dated and all(x.data.y.index[0] == 0 for x in self.members)
        if None in lags or (any(lags) and merely_counted):
            raise InputError("a total needs series whose dates follow one calendar")
        members = [
            x.with_y(x.data.y.reindex(self.calendar[self.start(x) :])) if lag else x  # type: ignore[index]
            for x, lag in zip(self.members, lags, strict=True)
        ]
        return Panel(self.keys, members, self.refusals)

    def without_last_values(self, count: int) -> "Panel":
        """Make each series' last steps missing, before a pool or a sum can learn from them."""
        if not count:
            return self
        members = [replace(x, data=x.data.without_last_values(count)) for x in self.members]
        emptied = (x for x, old in zip(members, self.members, strict=True) if x.is_new > old.is_new)
        refusals = {x.key: _ALL_IGNORED for x in emptied}
        members = [x for x in members if x.key not in refusals]
        return Panel(self.keys, members, self.refusals | refusals)

    def before(self, steps: int) -> "Panel":
        """Go back in time: to one date for all or, if they have none, from each one's own end."""
        lags = [(self.lag(x) or 0) if self.dated else 0 for x in self.members]
        pasts = [
            x.without_last(max(steps - lag, 0)) for x, lag in zip(self.members, lags, strict=True)
        ]
        begun = [member for member in pasts if member.data.y.count()]
        return Panel([member.key for member in begun], begun, {})


def _start(index: pd.Index, calendar: pd.Index | None) -> int | None:
    if calendar is None:
        return None
    start = int(calendar.searchsorted(index[0]))
    stretch = calendar.values[start : start + len(index)]
    return start if np.array_equal(stretch, index.values) else None


def _on_calendar(y: pd.Series, calendar: pd.Index | None, gaps: Gaps) -> pd.Series:
    """Use the panel's calendar where a series' own dates could mislead, or are a stretch of it."""
    if calendar is None or not y.index.is_unique:
        return as_series(y, gaps)
    if (start := _start(y.index, calendar)) is not None and gaps != "zero":
        return y.set_axis(calendar[start : start + len(y)].rename(y.index.name))
    if gaps != "zero" and (len(y) >= MIN_LENGTH or y.index.dtype.kind in "iu"):
        return as_series(y, gaps)
    span = calendar >= y.index.min()
    if gaps != "zero":  # where absent rows are zeros, a series runs to the table's last date
        span &= calendar <= y.index.max()
    own = calendar[span.argmax() : span.argmax() + span.sum()].rename(y.index.name)
    if not 0 < len(own) <= MAX_LENGTH:
        raise InputError(
            f"with its gaps the series has {len(own):,} steps, not 1 to {MAX_LENGTH:,}"
        )
    return y.reindex(own, fill_value=0 if gaps == "zero" else np.nan).set_axis(own)


def _covariates(table: pd.DataFrame, y: pd.Series, gaps: Gaps) -> pd.DataFrame:
    """Give the dates that had no row, and so became zeros, the regressors of an ordinary day."""
    if not table.index.is_unique:
        raise InputError(f"the date {moment(table.index[table.index.duplicated()][0])} is repeated")
    if EXPOSURE in table and (table[EXPOSURE] < 0).any():
        raise InputError("the exposure is negative")
    if gaps != "zero" or (absent := y.index.difference(table.index)).empty:
        return table
    filled = table.reindex(table.index.union(absent))
    filled.loc[absent] = table.reindex(y.index).median().to_numpy()
    warn(
        f"its regressors were taken at their medians on {len(absent)} dates with no row",
        DataWarning,
    )
    return filled


class _NoValuesError(InputError):
    """A series is named, but has only these empty rows."""

    def __init__(self, whole: pd.Series) -> None:
        super().__init__("the series has no values")
        self.whole = whole


def _new_member(rows: Rows, whole: pd.Series, calendar: pd.Index, floor: bool | None) -> Member:
    y = pd.Series(np.nan, calendar, name=whole.name)
    table = None if rows.covariates is None else _covariates(rows.covariates, y, "missing")
    return Member(rows.key, Observations(y, 0, table, False, floor))


def _valued(rows: Rows, *, trim: bool) -> tuple[pd.Series, pd.Series]:
    """Return all of a series' rows, and those before its future."""
    if isinstance(rows.values, InputError):
        raise rows.values
    whole = as_values(rows.values)
    whole = in_time_order(whole) if whole.index.dtype.kind == "M" else whole
    if not (present := np.flatnonzero(whole.notna())).size:
        raise _NoValuesError(whole)
    if not (trim or rows.covariates is not None):
        return whole, whole
    return whole.iloc[present[0] :], whole.iloc[present[0] : present[-1] + 1]


def _through_blanks(
    whole: pd.Series, past: pd.Series, calendar: pd.Index | None, future_needed: int
) -> pd.Series:
    """Keep a series' last blank rows as missing values, as far as other series have values.

    They stay its future if it would otherwise have too little of that.
    """
    if calendar is None or is_merely_counted(whole.index):
        return past
    count = int((whole.index <= calendar[-1]).sum())
    return whole.iloc[:count] if len(past) < count <= len(whole) - future_needed else past


def _observations(
    rows: Rows, whole: pd.Series, past: pd.Series, calendar: pd.Index | None, gaps: Gaps
) -> tuple[pd.Series, pd.DataFrame | None]:
    y = _on_calendar(whole if gaps == "zero" and calendar is not None else past, calendar, gaps)
    if (table := rows.covariates) is None:
        return y, None
    if gaps == "ignore" or not past.index.isin(y.index).all():  # the labels were dropped
        table = table.iloc[len(table) - len(whole) :].reset_index(drop=True)
    return y, _covariates(table, y, gaps)


def panel_of(
    given: Iterable[Rows],
    gaps: Gaps,
    diff: int | None,
    horizon: int,
    nonnegative: bool | None,
    ignore: tuple[Span, ...],
    *,
    trim: bool = False,
    pooled: bool = False,
    lags: Lags | None = None,
) -> Panel:
    """Check each series.

    With `trim`, or covariates, the rows after the last value of any series are the future.
    If they are `pooled`, a series may have no value at all.
    """
    check_gaps(gaps)
    diff = None if diff is None else whole_number("diff", diff, 0)
    keys, refusals, read, members, new = [], {}, [], [], []
    with task("Reading the series"):
        for rows in given:
            keys.append(rows.key)
            try:
                with held_notices() as notes:
                    read.append((rows, *_valued(rows, trim=trim), notes))
            except InputError as error:
                refusals[rows.key] = str(error)
                if pooled and isinstance(error, _NoValuesError):
                    new.append((rows, error.whole))
    _check_keys(keys)
    calendar = None if gaps == "ignore" else shared_calendar([x[2].index for x in read], gaps)
    with task("Checking the series", len(read)) as report:
        for done, (rows, whole, past, earlier) in enumerate(read):
            report(done)
            past = _through_blanks(whole, past, calendar, 0 if rows.covariates is None else horizon)
            try:
                with held_notices() as notes:
                    y, table = _observations(rows, whole, past, calendar, gaps)
                    data = Observations(y, diff or 0, table, diff is not None, nonnegative)
                    data = data.with_lags(lags).with_releases(rows.releases)
                    data = without_spans(data, ignore).with_regressors_filled()
                _check_forecastable(data.y, horizon)
            except InputError as error:
                refusals[rows.key] = str(error)
                continue
            unvalued = len(whole) - len(past)
            if unvalued and gaps != "zero" and table is None:
                notes.append(f"{unvalued} row(s) without a value at the end were left out")
            members.append(Member(rows.key, data, (*earlier, *notes)))
    panel = Panel(keys, members, refusals)
    if not new or panel.calendar is None:
        return panel
    for rows, whole in new:
        try:
            member = _new_member(rows, whole, panel.calendar, nonnegative)
            members.append(replace(member, data=member.data.with_lags(lags)))
            del refusals[rows.key]
        except InputError as error:
            refusals[rows.key] = str(error)
    return Panel(keys, members, refusals)


def _check_forecastable(y: pd.Series, horizon: int) -> None:
    if not y.count():
        raise InputError(_ALL_IGNORED)
    if len(y) == 1 and getattr(y.index, "freq", 1) is None:
        raise InputError("the series has only one date, so its calendar is not known")
    continuation(y.index, max(horizon, 1))


def _check_keys(keys: Sequence[Key]) -> None:
    if not keys:
        raise InputError("the table is empty")
    if (repeated := pd.Index(map(in_words, keys)).duplicated()).any():
        raise InputError(f"two series are named {in_words(keys[int(repeated.argmax())])!r}")
    warn_of_lookalikes(keys)
