"""Notice a series whose step changed, as when daily reports became weekly totals."""

import numpy as np
import pandas as pd

_LEAST_GAPS = 4  # in a row, which missing values seldom make by chance
_MOSTLY = 0.75  # of those gaps are alike: a report may be skipped, and the first may come early
_ALIKE = 0.11  # relatively, as the months' lengths are
_PERIODS = {"day": 1.0, "week": 7.0, "fortnight": 14.0, "month": 30.4, "quarter": 91.3}


def _leading_even_gaps(gaps: np.ndarray) -> int:
    """Count the first gaps if they are wide and alike, and the rest are mostly single steps."""
    count = int(np.argmax(gaps == 1))
    if count < _LEAST_GAPS or np.median(gaps[count:]) > 1:
        return 0
    usual = np.median(gaps[:count])
    return count if np.mean(abs(gaps[:count] / usual - 1) < _ALIKE) >= _MOSTLY else 0


def _interval_in_words(labels: pd.Index, gaps: np.ndarray) -> str:
    if isinstance(labels, pd.DatetimeIndex):
        days = np.median(np.diff(labels.tz_localize(None)) / np.timedelta64(1, "D"))
        for name, length in _PERIODS.items():
            if abs(days / length - 1) < _ALIKE:
                return f"once a {name}"
    return f"once in {np.median(gaps):g} steps"


def changed_spacing(calendar: pd.Index, present: np.ndarray) -> str | None:
    """Say so if the first or the last values come at a longer step than the others.

    `present` marks the steps of the calendar that have a value.
    """
    labels = calendar[present]
    gaps = np.diff(np.flatnonzero(present))
    if gaps.size < 2 * _LEAST_GAPS:
        return None
    if count := _leading_even_gaps(gaps[::-1]):
        when = f"from {labels[-count]}"
        often = _interval_in_words(labels[-count:], gaps[-count:])
    elif count := _leading_even_gaps(gaps):
        when = f"until {labels[count - 1]}"
        often = _interval_in_words(labels[:count], gaps[:count])
    else:
        return None
    return (
        f"{when.removesuffix(' 00:00:00')} the values come only {often}, and each is taken as one"
        " step's, with those between missing: if they are totals, add up the others to match"
        " (--aggregate sum --every)"
    )
