"""A checked series, with its differences, regressors and exposure."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from gpdstan.errors import DataWarning, InputError, TooLittleError, warn
from gpdstan.runtime.arrays import Floats
from gpdstan.series.calendar import (
    Gaps,
    continuation,
    label,
)
from gpdstan.series.covariates import EXPOSURE, as_covariates, as_regressors
from gpdstan.series.inputs import SeriesLike, TableLike
from gpdstan.series.lags import Lag, Lags, checked_lags, delayed
from gpdstan.series.limits import MAX_FORECAST_VALUES, whole_number
from gpdstan.series.plans import check_plan
from gpdstan.series.regressors import filled, source_of
from gpdstan.series.releases import Reports
from gpdstan.series.values import as_series, as_values, time_index

_RARELY = 0.03  # of counts, which may be corrections


@dataclass(frozen=True, eq=False)
class Observations:
    """A user's series, and what is needed to model it and to return to its scale."""

    y: pd.Series
    diff: int = 0
    exog: pd.DataFrame | None = None
    diff_stated: bool = True  # if not, an automatic choice may take another
    floor: bool | None = None  # whether it can never be negative, if the user has said
    withheld: tuple[float, ...] = ()  # the last values of y, while they count as missing
    lags: Mapping[str, Lag] = field(
        default_factory=dict
    )  # by which columns of `exog` have been delayed
    reports: Reports | None = None  # if y's latest values are its nowcast's

    @classmethod
    def of(
        cls,
        y: SeriesLike,
        diff: int | None = 0,
        exog: TableLike | None = None,
        gaps: Gaps = "missing",
        exposure: SeriesLike | None = None,
        floor: bool | None = None,
    ) -> "Observations":
        """Check what a user passed."""
        series = as_series(y, gaps)
        lag = whole_number("diff", 0 if diff is None else diff, 0)
        if exog is None and exposure is None:
            return cls(series, lag, None, diff is not None, floor)
        values = as_values(y)
        given = values.index
        table = as_covariates(exog, exposure, given, past=given[values.notna()])
        if time_index(series.index) is None and not series.index.equals(given):
            # The labels were dropped: keep each row of regressors with its value.
            dates = time_index(given)
            order = given if dates is None else dates.sort_values()
            table = table.reindex(order).set_axis(series.index)
        return cls(series, lag, table, diff is not None, floor).with_regressors_filled()

    def with_lags(self, lags: Lags | None) -> "Observations":
        """Delay some regressors. The series then starts where they all have values."""
        if not (lags := checked_lags(lags, self.regressor_names)) or self.exog is None:
            return self
        counts = self.floor is not False and not (self.y < 0).mean() > _RARELY
        own = {k: Lag.of(x, self.exog[k], beside_counts=counts) for k, x in lags.items()}
        table = delayed(self.exog, own, self.y.index)
        is_known = table[list(lags)].reindex(self.y.index).notna().all(axis=1).to_numpy()
        y = self.y.iloc[is_known.argmax() :] if self.y.count() else self.y
        if not is_known.any() and self.y.count():
            raise TooLittleError("the series is no longer than its regressors' lag")
        return replace(self, y=y, exog=table, lags=own).with_regressors_filled()

    def with_releases(
        self, rows: pd.DataFrame | None, old: Reports | None = None
    ) -> "Observations":
        """Put a nowcast in place of the latest values, if there are `release_rows`, or were."""
        if (rows is None and old is None) or not self.y.count():
            return self
        reports = Reports.of(self.y, rows, old)
        if not reports.is_informative:
            warn(
                "there are too few releases to learn how the latest value will be revised, so it is"
                " taken as final; ignore_last would leave it out",
                DataWarning,
            )
        return replace(
            self, y=reports.with_values(self.y, reports.nowcast.medians), reports=reports
        )

    def as_reported(self) -> "Observations":
        """Invert `with_releases`."""
        if self.reports is None:
            return self
        y = self.reports.with_values(self.y, self.reports.nowcast.reported)
        return replace(self, y=y, reports=None)

    def with_regressors_filled(self) -> "Observations":
        """Fill in a few regressors that are missing beside a value."""
        if self.exog is None or not (names := self.regressor_names):
            return self
        table = filled(self.exog[names], self.y.dropna().index)
        return replace(self, exog=table.join(self.exog.drop(columns=names), how="outer"))

    @classmethod
    def to_simulate(
        cls, count: int, history: SeriesLike | None, exog: TableLike | None
    ) -> "Observations":
        """Make room for `count` values, after any history."""
        count = whole_number("the length", count, 1, MAX_FORECAST_VALUES)
        known = np.empty(0)
        index: pd.Index = pd.RangeIndex(count)
        if history is not None:
            past = as_series(history)
            known = past.to_numpy()
            index = past.index.append(continuation(past.index, count))
        y = pd.Series(np.concatenate([known, np.zeros(count)]), index=index)
        return cls(y, 0, None if exog is None else as_regressors(exog, index))

    @property
    def regressor_names(self) -> list[str]:
        return [] if self.exog is None else [x for x in self.exog.columns if x != EXPOSURE]

    @property
    def regressor_sources(self) -> list[str]:
        """The user's columns, of which one of categories makes several regressors."""
        return list(dict.fromkeys(map(source_of, self.regressor_names)))

    @property
    def has_exposure(self) -> bool:
        return self.exog is not None and EXPOSURE in self.exog

    def index(self, ahead: int = 0) -> pd.Index:
        """Give the labels of y and of `ahead` more steps."""
        known = self._indexes
        if ahead not in known:
            known[ahead] = self.y.index.append(continuation(self.y.index, ahead))
        return known[ahead]

    @cached_property
    def _indexes(self) -> dict[int, pd.Index]:
        """Those made so far: a forecast asks for one often, and pandas is slow at months."""
        return {0: self.y.index}

    def covariates_at(self, index: pd.Index) -> Floats:
        """Give a row of `exog` for each label, with NaN where it has none."""
        assert self.exog is not None
        values = self.exog.to_numpy(float)
        if self.exog.index[: len(index)].equals(index):
            return values[: len(index)]
        rows = self.exog.index.get_indexer(index)
        result: Floats = np.vstack([values, np.full(values.shape[1], np.nan)])[rows]
        return result

    def exposure(self, ahead: int = 0) -> Floats:
        """Give the exposure over `index`, which is 1 if there is none."""
        if self.exog is None or not self.has_exposure:
            return np.ones(len(self.y) + ahead)
        amounts = self.exog[EXPOSURE].reindex(self.index(ahead)).replace(np.inf, np.nan)
        needed = np.append(self.y.fillna(0) != 0, np.ones(ahead, bool))
        if (unknown := amounts.isna().to_numpy() & needed).any():
            at = int(unknown.argmax())
            advice = ": a forecast needs its future values" if at >= len(self.y) else ""
            raise InputError(f"the exposure has no value for {label(amounts.index[at])}{advice}")
        return amounts.fillna(0).to_numpy()

    @property
    def z(self) -> Floats:
        """The series that the model describes: y, or its differences at lag `diff`."""
        return difference(self.y.to_numpy(copy=True), self.diff)

    @property
    def z_index(self) -> pd.Index:
        return self.y.index[self.diff :]

    @property
    def nonnegative(self) -> bool:
        return not (self.y < 0).any() if self.floor is None else bool(self.floor)

    @property
    def _subject(self) -> str:
        return f"the series, differenced at lag {self.diff}," if self.diff else "the series"

    def subject_in_words(self) -> str:
        """Name z, at the start of a sentence."""
        steps = "1 step" if self.diff == 1 else f"{self.diff:,} steps"
        return f"The changes over {steps}" if self.diff else "The values"

    def check_fittable(self, needed: int, *, zeros_will_do: bool = False) -> None:
        """Refuse a z that is constant, or has fewer values than a model needs."""
        seen = self.z[~np.isnan(self.z)]
        if seen.size < needed:
            raise TooLittleError(
                f"{self._subject} has {seen.size} usable values; this model needs {needed}"
            )
        if np.ptp(seen) == 0 and not (zeros_will_do and seen[0] == 0):
            raise TooLittleError(
                f"{self._subject} is constant: every value is {seen[0]:.0f}. There is no variation"
                " to model, and the only forecast that it supports is more of the same"
            )

    @property
    def signed(self) -> bool:
        """Whether z has been negative, or the user has said that it can be."""
        return bool((self.z < 0).any()) or not (self.floor is None or self.floor)

    def first_negative(self) -> str | None:
        """Say where z is first negative, if it ever is."""
        if not (negative := self.z < 0).any():
            return None
        at = int(negative.argmax())
        return f"{self._subject} is {self.z[at]:.0f} at {label(self.z_index[at])}"

    def window(self, start: int, stop: int) -> "Observations":
        """Keep the values of y from position `start` to before `stop`."""
        y = self.y.iloc[start:stop]
        keeps_end = len(y) > 0 and y.index[-1] == self.y.index[-1]
        return replace(self, y=y, withheld=self.withheld[-len(y) :] if keeps_end else ())

    def without_last_values(self, count: int) -> "Observations":
        """Make the last steps missing, and keep their values for when the series has grown."""
        if count <= len(self.withheld):
            return self
        y = self.with_withheld_values().y.copy()
        withheld = tuple(y.iloc[-count:].tolist())
        y.iloc[-count:] = np.nan
        return replace(self, y=y, withheld=withheld)

    def with_withheld_values(self) -> "Observations":
        """Invert `without_last_values`."""
        if not self.withheld:
            return self
        y = self.y.copy()
        y.iloc[-len(self.withheld) :] = self.withheld
        return replace(self, y=y, withheld=())


def with_covariates(
    data: Observations,
    exog: TableLike | None,
    exposure: SeriesLike | None,
    index: pd.Index,
    *,
    for_forecast: bool,
) -> Observations:
    """Add regressors and exposure for later steps, which are those of `index` if undated."""
    names = data.regressor_names
    if exog is not None and not names:
        raise InputError("this fit has no regressors, so exog cannot be used")
    if exposure is not None and not data.has_exposure:
        raise InputError("this fit has no exposure, so exposure cannot be used")
    if data.exog is None or (exog is None and exposure is None):
        return data
    given = as_covariates(exog, exposure, index, names)
    own_names = {*replace(data, exog=given).regressor_names, *data.lags}  # those can be forecast
    if exog is not None and own_names != set(names):
        raise InputError(f"exog must have the columns {', '.join(data.regressor_sources)}")
    for columns in (names, [EXPOSURE]):  # each may have come with dates of its own
        if (own := given.filter(columns)).shape[1]:
            check_plan(own.dropna(how="all").index, data.y.index, index, for_forecast=for_forecast)
    given = delayed(given[given.index >= index.min()], data.lags, data.y.index)
    return replace(data, exog=given.combine_first(data.exog)[data.exog.columns])


def difference(values: Floats, lag: int) -> Floats:
    """Subtract from each row the one `lag` rows before; lag 0 changes nothing."""
    return values[lag:] - values[:-lag] if lag else values
