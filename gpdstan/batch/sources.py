"""The rows that a collection was fitted to, which an update adds to and a plan continues."""

import datetime
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from gpdstan.batch.grouping import Grouping
from gpdstan.batch.job import Job
from gpdstan.batch.panel import Member, Panel, Rows, panel_of
from gpdstan.batch.tables import split_table, with_releases
from gpdstan.errors import DataWarning, InputError, warn
from gpdstan.model.describing import some_listed
from gpdstan.runtime.records import Plain, Record, SavedRecord
from gpdstan.series.calendar import Gaps, in_time_order, moment
from gpdstan.series.covariates import EXPOSURE
from gpdstan.series.extending import labelled_after
from gpdstan.series.frames import as_pandas
from gpdstan.series.index_records import index_from, index_record
from gpdstan.series.keys import Key, as_key, in_words
from gpdstan.series.lags import Lags, checked_lags, delayed
from gpdstan.series.plans import check_plan
from gpdstan.series.releases import AS_OF
from gpdstan.series.values import as_values

_NO_KEY = ("(every series)",)


def _checked(rows: Rows) -> Rows:
    """Make its values doubles in time order, or else the error that says why they are not."""
    if isinstance(rows.values, InputError):
        return rows
    try:
        values = as_values(rows.values)
    except InputError as error:
        return Rows(rows.key, error)
    table = None if rows.covariates is None else rows.covariates.set_axis(values.index)
    if values.index.dtype.kind == "M":
        values, table = in_time_order(values), None if table is None else in_time_order(table)
    return replace(rows, values=values, covariates=table)


def _labelled(new: Rows, old: pd.Series) -> Rows:
    """Give new rows labels of the old ones' kind. Those that have none follow the last value."""
    try:
        if isinstance(new.values, InputError):
            raise new.values
        values = labelled_after(new.values, old.loc[: old.last_valid_index()])
        if not (values.index.is_unique and old.index.is_unique) or values.index.hasnans:
            raise InputError("each value needs a date of its own")
    except InputError as error:
        raise InputError(f"for {in_words(new.key)!r}, {error}") from None
    table = None if new.covariates is None else new.covariates.set_axis(values.index)
    return replace(new, values=values, covariates=table)


def _overlaid(old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """Take the new table's cells wherever it has any."""
    index = old.index if new.index.isin(old.index).all() else old.index.union(new.index)
    earlier, later = (x.reindex(index, columns=old.columns).to_numpy(float) for x in (old, new))
    cells = np.where(np.isnan(later), earlier, later)
    return pd.DataFrame(cells, index.rename(old.index.name), old.columns)


def _merged(old: Rows, new: Rows) -> Rows:
    values = _overlaid(old.values.to_frame(0), new.values.to_frame(0))[0].rename(old.values.name)
    table = old.covariates
    if table is not None:
        table = (table if new.covariates is None else _overlaid(table, new.covariates)).reindex(
            values.index
        )
    releases = [x.releases for x in (old, new) if x.releases is not None]
    joined = pd.concat(releases).drop_duplicates(["ds", AS_OF], keep="last") if releases else None
    return Rows(old.key, values, table, joined)


def _unplanned_as_zeros(rows: Rows, since: Hashable, until: Hashable, given: pd.Index) -> Rows:
    """Make 0 the rows that held only a plan, and whose dates have passed without a value."""
    values = rows.values
    passed = (values.index > since) & (values.index <= until) & ~values.index.isin(given)
    return replace(rows, values=values.mask(values.isna() & passed, 0.0))


def _last_label(every: Iterable[Rows]) -> Any:
    lasts: Iterable[Any] = (
        x.values.last_valid_index() for x in every if isinstance(x.values, pd.Series)
    )
    return max((x for x in lasts if x is not None), default=None)


def _key_record(value: Hashable) -> Plain:
    if isinstance(value, tuple):
        return [_key_record(x) for x in value]
    if isinstance(value, datetime.date):
        return {"time" if isinstance(value, datetime.datetime) else "date": value.isoformat()}
    if isinstance(value, str | int | float | np.number | np.bool_):
        return value  # type: ignore[return-value]
    raise InputError(f"a series named {value!r} cannot be saved: use text, numbers or dates")


def _key_from(record: Any) -> Any:
    if isinstance(record, list):
        return as_key(map(_key_from, record))
    if not isinstance(record, dict):
        return record
    return (
        pd.Timestamp(record["time"])
        if "time" in record
        else datetime.date.fromisoformat(record["date"])
    )


def _rows_record(rows: Rows) -> Record:
    key, values, table = _key_record(rows.key), rows.values, rows.covariates
    if isinstance(values, InputError):
        return {"key": key, "error": str(values)}
    labels = values.index
    if not (isinstance(labels, pd.PeriodIndex) or labels.dtype.kind in "Miu"):
        labels = pd.RangeIndex(len(values))  # as its fit took them
    found: Record = {"key": key, "index": index_record(labels), "y": values.to_numpy()}
    found["name"] = None if values.name is None else str(values.name)
    if table is not None:
        found |= {"columns": list(table.columns), "exog": table.to_numpy(float)}
    if (releases := rows.releases) is not None:
        times = {x: index_record(pd.Index(releases[x])) for x in ("ds", AS_OF)}
        found["releases"] = times | {"y": releases["y"].to_numpy(float)}
    return found


def _rows_from(record: SavedRecord) -> Rows:
    key = _key_from(record["key"])
    if "error" in record:
        return Rows(key, InputError(record["error"]))
    index = index_from(*record["index"])
    table = pd.DataFrame(record["exog"], index, record["columns"]) if "exog" in record else None
    releases = None
    if saved := record.get("releases"):
        times = {x: index_from(*saved[x]) for x in ("ds", AS_OF)}
        releases = pd.DataFrame(times | {"y": saved["y"]})
    return Rows(key, pd.Series(record["y"], index, name=record["name"]), table, releases)


@dataclass(frozen=True, eq=False)
class Source:
    """How a table is read, by the options of `fit_many`, and its rows so far."""

    grouping: Grouping
    date_column: str
    column: str
    exog: list[str]
    exposure: str | None
    diff: int | None
    nonnegative: bool | None
    gaps: Gaps
    file_keys: list[str] | None = None  # if it was read from a file: the columns of keys there
    rows: Sequence[Rows] = ()
    lags: Lags | None = None

    def with_rows(self, rows: Iterable[Rows]) -> Self:
        """Give it these, in place of any that it has."""
        found = replace(self, rows=[_checked(x) for x in rows])
        return replace(found, lags=checked_lags(self.lags, found.covariate_names))

    @property
    def covariate_names(self) -> list[str]:
        """The columns of its tables of covariates, in which categories are indicators."""
        return next((list(x.covariates.columns) for x in self.rows if x.covariates is not None), [])

    def split(self, frame: Any, releases: Any = None) -> list[Rows]:
        """Read a table, and any of releases. After the first, it need not have every covariate."""
        exog, exposure = self.exog, self.exposure
        if self.rows:
            columns = getattr(frame := as_pandas(frame), "columns", ())
            exog, exposure = (
                [x for x in exog if x in columns],
                exposure if exposure in columns else None,
            )
        names = self.date_column, self.column, exog or None, exposure
        rows = split_table(frame, self.grouping, *names, self.gaps, self.covariate_names)
        return list(with_releases(rows, releases, self.grouping, self.date_column, self.column))

    @property
    def key_columns(self) -> list[str]:
        """Those of a file that continues it, which are none if it is wide."""
        return list(self.grouping.columns) if self.file_keys is None else self.file_keys

    def panel(self, job: Job, horizon: int = 0) -> Panel:
        """Check each series. With a `horizon`, their rows hold all the future that there is."""
        options = self.gaps, self.diff, horizon, self.nonnegative, job.model.ignore
        trim, pooled = self.file_keys is not None, job.shared is not None
        return panel_of(self.rows, *options, trim=trim, pooled=pooled, lags=self.lags)

    def key_of(self, name: Hashable) -> Key:
        """Find a series by the name that users know. As text, it may be that of a number."""
        key = name if self.grouping.names_are_tuples and isinstance(name, tuple) else (name,)
        found = {in_words(x.key): x.key for x in self.rows}
        if in_words(key) not in found:
            raise KeyError(name)
        return found[in_words(key)]

    def updated(self, new: Iterable[Rows], withdrawn: Iterable[Hashable]) -> Self:
        """Add new dates, revised values and new series. Some go, even if they have new rows."""
        try:
            gone = {in_words(self.key_of(name)) for name in withdrawn}
        except KeyError as error:
            raise InputError(f"there is no series {error.args[0]!r} to withdraw") from None
        rows = {label: x for x in self.rows if (label := in_words(x.key)) not in gone}
        added, revised, columns = dict[str, Rows](), list[str](), self.covariate_names
        for given in (_checked(x) for x in new if in_words(x.key) not in gone):
            if (label := in_words(given.key)) in added:
                raise InputError(f"two series are named {label!r}")
            if (old := rows.get(label)) is None:
                if columns and isinstance(given.values, pd.Series):
                    table = pd.DataFrame(given.covariates, given.values.index, columns, float)
                    given = replace(given, covariates=table)
                rows[label] = added[label] = given
            elif isinstance(old.values, pd.Series):  # otherwise its past could not be read
                added[label] = _labelled(given, old.values)
                rows[label] = _merged(old, added[label])
                changed = abs(rows[label].values.reindex(old.values.index) - old.values) > 0
                changed &= rows[label].releases is None  # or else revisions are expected
                revised += [f"{label!r} at {moment(x)}" for x in old.values.index[changed]]
        if revised:
            warn(
                f"{len(revised):,} value(s) were revised, such as that of {revised[0]}", DataWarning
            )
        if self.gaps == "zero" and columns and (until := _last_label(added.values())) is not None:
            since = _last_label(self.rows)
            for label, own in rows.items():
                if isinstance(own.values, pd.Series):
                    dates = added[label].values.index if label in added else own.values.index[:0]
                    rows[label] = _unplanned_as_zeros(own, since, until, dates)
        return replace(self, rows=list(rows.values()))

    def check_has_covariates(self) -> None:
        """Refuse a plan that could change nothing."""
        if not self.covariate_names:
            raise InputError("this fit has no regressors and no exposure, so it can take no plan")

    def as_plans(self, rows: list[Rows]) -> list[Rows]:
        """Check rows of future covariates. If there are no keys, they are every series'."""
        for plan in rows:
            if isinstance(plan.values, InputError):
                raise InputError(f"in the plan of {in_words(plan.key)!r}, {plan.values}")
            if plan.covariates is None or plan.covariates.empty:
                wanted = some_listed([*self.exog, *filter(None, [self.exposure])])
                raise InputError(f"the plan needs at least one of the columns {wanted}")
        if self.key_columns and rows[0].key != _NO_KEY * len(self.key_columns):
            return rows
        return [replace(rows[0], key=x.key) for x in self.rows]

    def plans(self, frame: Any) -> list[Rows]:
        """Read a table of future covariates."""
        self.check_has_covariates()
        if not isinstance(frame := as_pandas(frame), pd.DataFrame) or frame.empty:
            raise InputError("the plan must be a table of keys, dates and regressors")
        keys, has_keys = self.grouping.columns, any(x in frame for x in self.grouping.columns)
        frame = frame.assign(
            **{self.column: np.nan}, **({} if has_keys else dict.fromkeys(keys, *_NO_KEY))
        )
        return self.as_plans(self.split(frame))

    def record(self) -> Record:
        """Describe it in plain numbers, lists, text and arrays."""
        rows = [_rows_record(x) for x in self.rows]
        return vars(self) | {"grouping": vars(self.grouping), "rows": rows}

    @classmethod
    def from_record(cls, record: SavedRecord) -> Self:
        """Invert `record`."""
        own = record["grouping"]
        levels = tuple(map(tuple, own["levels"]))
        grouping = Grouping(tuple(own["columns"]), own["names_are_tuples"], levels)
        return cls(
            **{**record, "grouping": grouping, "rows": list(map(_rows_from, record["rows"]))}
        )


def _under_plan(member: Member, plan: Rows, horizon: int, end: Hashable) -> Member:
    data, table = member.data, plan.covariates
    assert data.exog is not None
    assert table is not None
    steps = data.index(horizon)[-horizon:]
    try:
        if data.y.index.dtype.kind in "iu" and table.index.dtype.kind not in "iu":
            table = table.reset_index(drop=True)  # the fit takes its rows in order, without dates
        table = table.set_axis(labelled_after(table.iloc[:, 0] * np.nan, data.y).index)
        if not table.index.is_unique:
            raise InputError("the plan has a date twice")
        if EXPOSURE in table and (table[EXPOSURE] < 0).any():
            raise InputError("the exposure is negative")
        if not table.index.equals(steps):
            check_plan(table.index, data.y.index, steps, for_forecast=True)
    except InputError as error:
        raise InputError(f"for {member.label!r}, {error}") from None
    table = delayed(table[table.index > end], data.lags, data.y.index)
    return replace(member, data=replace(data, exog=_overlaid(data.exog, table)))


def under_plans(panel: Panel, plans: Iterable[Rows], horizon: int, *, aligned: bool) -> Panel:
    """Give series other future covariates. If they are `aligned`, all start together."""
    by_label = {in_words(x.key): x for x in plans}
    if unknown := sorted(by_label.keys() - set(map(in_words, panel.keys))):
        raise InputError(
            f"the plan has {some_listed(list(map(repr, unknown)))}, which the fit lacks: to"
            " forecast a new series, give its rows to update first"
        )
    starting = panel.aligned() if aligned else panel
    members = []
    for member, own in zip(panel.members, starting.members, strict=True):
        if member.label in by_label:
            planned = _under_plan(own, by_label[member.label], horizon, member.data.y.index[-1])
            member = replace(member, data=replace(member.data, exog=planned.data.exog))
        members.append(member)
    return replace(panel, members=members)
