"""Join new values, and their regressors, to a series that has been fitted."""

import datetime
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gpdstan.errors import DataWarning, InputError, warn
from gpdstan.series.calendar import Gaps, check_gaps, continuation, label, labelled_like, moment
from gpdstan.series.inputs import SeriesLike, TableLike
from gpdstan.series.limits import MAX_LENGTH
from gpdstan.series.observations import Observations, with_covariates
from gpdstan.series.values import as_values
from gpdstan.series.zones import matching_zone, utc_offsets

_MOSTLY = 0.9  # of the old values, which a revision leaves as they were


def labelled_after(new: pd.Series, y: pd.Series) -> pd.Series:
    """Give new values labels of the series' kind. Those that have none come next."""
    old, index = y.index, new.index
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        if not isinstance(old, pd.DatetimeIndex | pd.PeriodIndex):
            raise InputError("the fitted series has no dates, so its new values cannot have any")
        return new.set_axis(labelled_like(index, old))
    if index.dtype.kind not in "iu":
        raise InputError(f"{index[0]!r} is neither a date nor a step's number")
    if old.dtype.kind in "iu" and not index.equals(pd.RangeIndex(len(new))):
        return new
    # The whole series again, perhaps revised, is told from new values by how it starts.
    equal = (new.to_numpy()[: len(y)] == y.to_numpy()).sum() if len(new) >= len(y) else 0
    again = equal > _MOSTLY * y.count()
    steps = len(new) - len(y) if again else len(new)
    coming = continuation(old, steps) if steps else old[:0]
    return new.set_axis(old.append(coming) if again else coming)


def _zoned_for(y: pd.Series, new: pd.Index) -> pd.Series:
    """Give a series with a fixed UTC offset the zone that its new values' clock change shows."""
    old = y.index
    if not (isinstance(old, pd.DatetimeIndex) and isinstance(new, pd.DatetimeIndex)):
        return y
    if not isinstance(old.tz, datetime.timezone) or new.tz is None or new.hasnans:
        return y
    if new.tz == datetime.UTC:
        return y  # the same instants, merely written in UTC
    offsets = np.append(utc_offsets(old), utc_offsets(new))
    instants = pd.DatetimeIndex(old.append(new.tz_convert(old.tz)))
    zone = matching_zone(instants, offsets) if np.ptp(offsets) else None
    return y if zone is None else y.tz_convert(zone)


def _longer(old: pd.Index, last: Any) -> pd.Index:
    """Continue an index as far as a label."""
    steps = 1
    while (coming := continuation(old, steps))[-1] < last and len(old) + steps <= MAX_LENGTH:
        steps *= 4
    if len(old) + (count := int((coming <= last).sum())) > MAX_LENGTH or coming[-1] < last:
        raise InputError(f"up to {label(last)}, the series would pass {MAX_LENGTH:,} steps")
    whole = old.append(coming[:count])
    if not (isinstance(old, pd.DatetimeIndex) and isinstance(coming, pd.DatetimeIndex)):
        return whole
    if old.freq is None or coming.freq is None:
        return whole
    return pd.DatetimeIndex(whole, freq=old.freq)


def extended(
    data: Observations,
    values: SeriesLike,
    exog: TableLike | None,
    exposure: SeriesLike | None,
    gaps: Gaps,
    releases: pd.DataFrame | None,
) -> tuple[Observations, bool]:
    """Return the longer series, and whether a value that the fit used has changed."""
    check_gaps(gaps)
    new = as_values([values] if values is None or np.isscalar(values) else values)
    was_used = data.y.notna().to_numpy()
    before, reports = data.y, data.reports
    data = data.with_withheld_values().as_reported()
    data = replace(data, y=_zoned_for(data.y, new.index))
    new = labelled_after(new.reset_index(drop=True) if gaps == "ignore" else new, data.y)
    if new.index.hasnans or not new.index.is_unique:
        raise InputError("each new value needs a date of its own, with its time zone if it has one")
    data, old = with_covariates(data, exog, exposure, new.index, for_forecast=False), data.y
    new = new[new.index >= old.index[0]]  # the fit may have been given only the latest values
    if new.empty:
        raise InputError(f"the new values all lie before the series' start, {label(old.index[0])}")
    index = _longer(old.index, new.index.max())
    if len(stray := new.index.difference(index)):
        raise InputError(f"{label(stray[0])} is not a step of the fitted series' calendar")
    y = old.reindex(index).set_axis(index.rename(old.index.name))
    if len(absent := index[len(old) :].difference(new.index)) and gaps == "zero":
        y[absent] = 0
    elif len(absent):
        warn(
            f"{len(absent)} step(s) from {moment(absent[0])} are taken as missing values",
            DataWarning,
        )
    new = new.dropna()
    changed = new.index[(abs(y[new.index] - new) > 0).to_numpy()]
    revised = changed.intersection(old.index[was_used])
    if len(revised) and reports is None and releases is None:
        at = revised[0]
        warn(
            f"{len(revised)} value(s) were revised, such as {y[at]:,.0f} to {new[at]:,.0f} at"
            f" {moment(at)}, so the model is fitted again",
            DataWarning,
        )
    y[new.index] = new.to_numpy()
    data = replace(data, y=y).with_regressors_filled().with_releases(releases, reports)
    return data, bool((abs(data.y.to_numpy()[: len(before)] - before.to_numpy()) > 0).any())
