"""Add up a forecast's steps, by calendar periods or in runs."""

import numbers
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from gpdstan.errors import DataWarning, InputError, warn
from gpdstan.model.whole_values import LARGEST_EXACT
from gpdstan.runtime.arrays import Floats, Ints
from gpdstan.series.calendar import continuation, frequency_of, moment
from gpdstan.series.limits import whole_number

HORIZON = "horizon"
Period = str | int | pd.offsets.BaseOffset
SPAN_COLUMNS = ["from", "to", "steps"]
_WORDS = {"day": "D", "week": "W", "month": "MS", "quarter": "QS", "year": "YS"}


class Totals(NamedTuple):
    """Paths of totals, the first and last step and the count of each, and the past's totals."""

    paths: Ints
    spans: pd.DataFrame
    history: pd.Series


def check_period(period: Period) -> Period:
    """Give `HORIZON`, a number of steps or a pandas offset."""
    if isinstance(period, numbers.Integral) or str(period).isdecimal():
        return whole_number("a period's steps", int(period), 1)  # type: ignore[arg-type]
    try:
        return HORIZON if period == HORIZON else to_offset(_WORDS.get(str(period), period))  # type: ignore[arg-type]
    except (TypeError, ValueError):
        raise InputError(
            f"a period is {HORIZON!r}, a number of steps, one of {', '.join(_WORDS)}, or a pandas"
            f" frequency such as 'MS', not {period!r}"
        ) from None


def check_summable(paths: Ints) -> None:
    """Refuse totals that would lose digits."""
    if abs(paths).sum(axis=1, dtype=float).max() >= LARGEST_EXACT:
        raise InputError("the totals are too large to hold exactly: shorten the horizon")


def _runs(steps: pd.Index, past: int, length: int) -> pd.DataFrame:
    """Give the positions at which runs from the forecast's start begin and stop, by their last."""
    stops = np.arange(past % length + length, len(steps) + 1, length)
    if past + length > len(steps):
        raise InputError(f"the horizon is shorter than a period of {length} steps")
    if stops[-1] < len(steps):
        warn(
            f"the last {len(steps) - stops[-1]} step(s) fill no period, and are left out",
            DataWarning,
        )
    return pd.DataFrame({"start": stops - length, "stop": stops}, steps[stops - 1])


def _periods(steps: pd.Index, past: int, offset: pd.offsets.BaseOffset) -> pd.DataFrame:
    """Do the same for those periods of the calendar that the steps cover whole."""
    if not isinstance(steps, pd.DatetimeIndex | pd.PeriodIndex):
        raise InputError(f"the series has no dates: give a number of steps, or {HORIZON!r}")
    longer = steps.append(continuation(steps, 1))
    dates = longer.to_timestamp() if isinstance(longer, pd.PeriodIndex) else longer
    step = frequency_of(steps[:past]) if isinstance(steps, pd.DatetimeIndex) else None
    before = dates[0] - (step or dates[1] - dates[0])
    # With a step added at either end, the first period and the last are those that are cut short.
    counts = pd.Series(1, dates.insert(0, before)).resample(offset).count()
    if (counts == 0).mean() > 0.5:
        raise InputError("the periods are shorter than the series' steps")
    stops = counts.cumsum() - 1
    found = pd.DataFrame({"start": stops - counts, "stop": stops})
    whole = found.iloc[1:-1].query("start < stop") if counts.min() == 0 else found.iloc[1:-1]
    if counts.iloc[-1] > 1:
        warn(
            f"the period of {moment(counts.index[-1])} is left out, since the horizon does not"
            " finish it",
            DataWarning,
        )
    return whole


def period_totals(
    paths: Ints, index: pd.Index, history: pd.Series, latest: Floats | None, period: Period
) -> Totals:
    """Add up paths, and their history, whose `latest` values may differ from path to path."""
    check_summable(paths)
    period, past = check_period(period), len(history)
    steps = history.index.append(index)
    if frequency_of(history.index) is not None and isinstance(steps, pd.DatetimeIndex):
        steps = pd.DatetimeIndex(steps, freq=history.index.freq)  # type: ignore[attr-defined]
    if isinstance(period, pd.offsets.BaseOffset):
        bounds = _periods(steps, past, period)
    else:
        bounds = _runs(steps, past, len(index) if period == HORIZON else int(period))
    values = history.to_numpy(float)
    sums = [values[start:stop].sum() for start, stop in bounds.to_numpy()]
    seen = pd.Series(sums, bounds.index, float, history.name)
    is_over = (bounds["stop"] <= past).to_numpy()
    if (unknown := seen.isna().to_numpy() & ~is_over).any():
        warn(
            f"the period of {moment(bounds.index[unknown][0])} is left out, since a value that it"
            " has had is missing",
            DataWarning,
        )
    coming = bounds[~is_over & ~unknown]
    if coming.empty:
        raise InputError("the horizon finishes no whole period: lengthen it")
    starts, stops = coming.to_numpy().T
    running = np.pad(paths.cumsum(axis=1), [(0, 0), (1, 0)])
    totals = running[:, stops - past] - running[:, np.maximum(starts - past, 0)]
    totals += seen[coming.index].to_numpy(np.int64)
    if latest is not None and (count := min(past - starts[0], latest.shape[1])) > 0:
        totals[:, 0] += (latest[:, -count:] - values[-count:]).sum(axis=1).astype(np.int64)
    columns = zip(SPAN_COLUMNS, (steps[starts], steps[stops - 1], stops - starts), strict=True)
    spans = pd.DataFrame({name: x.tolist() for name, x in columns}, coming.index)
    return Totals(totals, spans, seen[is_over])
