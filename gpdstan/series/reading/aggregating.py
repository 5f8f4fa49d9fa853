"""Count or add up rows by the hour, day, week, month, quarter or year."""

import numpy as np
import pandas as pd

from gpdstan.errors import DataWarning, InputError, warn
from gpdstan.series.calendar import is_gapless, label
from gpdstan.series.limits import MAX_LENGTH, MAX_MAGNITUDE
from gpdstan.series.steps import localized

# Each one's pandas period, and the frequency of its starts. Weeks start on Monday.
EVERY = {
    "hour": ("h", "h"),
    "day": ("D", "D"),
    "week": ("W-SUN", "W-MON"),
    "month": ("M", "MS"),
    "quarter": ("Q", "QS"),
    "year": ("Y", "YS"),
}
# Events come at random, so a period is plainly cut short only if it lacks this much.
_LEAST_SHARE_LACKING, _LEAST_EVENTS_LACKING = 0.1, 5


def check_aggregation(aggregate: str | None, every: str | None) -> None:
    """Refuse options that do not go together."""
    if aggregate not in (None, "count", "sum"):
        raise InputError(f"aggregate must be 'count' or 'sum', not {aggregate!r}")
    if every not in (None, *EVERY):
        raise InputError(f"every must be one of {', '.join(EVERY)}, not {every!r}")
    if (aggregate is None) != (every is None):
        raise InputError("--aggregate count or sum goes with --every, such as --every day")


def _warn_if_cut_short(dates: pd.DatetimeIndex, starts: pd.DatetimeIndex, every: str) -> None:
    """Compare how late the first period starts, and how early the last ends, with the rest."""
    first, last = starts.min(), starts.max()
    inner = (starts > first) & (starts < last)
    if not inner.any():
        return
    since = (dates - starts).asi8
    until = (starts + pd.tseries.frequencies.to_offset(EVERY[every][1]) - dates).asi8
    regular = dates.nunique() < MAX_LENGTH and is_gapless(dates)
    for which, start, offsets in (("first", first, since), ("last", last, until)):
        lacking = offsets[inner] < offsets[starts == start].min()
        events = lacking.sum() / starts[inner].nunique()
        plainly = lacking.mean() > _LEAST_SHARE_LACKING and events >= _LEAST_EVENTS_LACKING
        if plainly or (regular and events > 0):
            warn(
                f"the {which} {every}, from {label(start)}, seems to lack about"
                f" {lacking.mean():.0%} of its rows, and so is too low: leave it out of the file",
                DataWarning,
            )


def period_numbers(
    dates: pd.Index, every: str, complete: np.ndarray
) -> tuple[np.ndarray, pd.Index]:
    """Give each row's position in a calendar of periods, and that calendar.

    Only the `complete` rows, which have a value, say how far the data run.
    """
    if not isinstance(dates, pd.DatetimeIndex):
        raise InputError("--aggregate needs a column of dates: name it with --date-column")
    period, frequency = EVERY[every]
    clock = dates.tz_localize(None)
    starts = clock.to_period(period).to_timestamp().as_unit(clock.unit)
    if complete.any():
        _warn_if_cut_short(clock[complete], starts[complete], every)
    if every == "hour" and dates.tz is not None:  # a clock change repeats one
        starts = dates - (clock - starts)
    if len(calendar := pd.date_range(starts.min(), starts.max(), freq=frequency)) > MAX_LENGTH:
        raise InputError(f"the dates span over {MAX_LENGTH:,} {every}s: use a longer --every")
    numbers = calendar.searchsorted(starts)
    return numbers, calendar if calendar.tz is not None else localized(calendar, dates.tz)


def totals(
    values: np.ndarray,
    covariates: pd.DataFrame,
    numbers: np.ndarray,
    calendar: pd.Index,
    summed: str,
) -> pd.DataFrame:
    """Add values into column 0, from their first period to the calendar's last.

    A period with a missing value is missing. Covariates are averaged, but for the `summed` one.
    """
    sums = np.bincount(numbers, values, len(calendar))
    if (abs(sums) > MAX_MAGNITUDE).any():
        raise InputError(f"a sum is beyond the limit of ±{MAX_MAGNITUDE:,}: use a shorter --every")
    grouped = covariates.groupby(numbers)
    table = grouped.mean().reindex(range(len(calendar)))
    if summed in table:
        table[summed] = grouped[summed].sum(min_count=1)
    table.insert(0, 0, sums)
    return table.set_axis(calendar).iloc[numbers.min() :]
