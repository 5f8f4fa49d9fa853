"""Checks of a forecast's own paths beside the past, whatever made them."""

import math

import numpy as np
import pandas as pd

from gpdstan.results.verdicts.grading import DOUBTFUL, GRAVE, PASSED, Finding, as_sentence
from gpdstan.runtime.arrays import Floats, Ints
from gpdstan.series.spacing import changed_spacing

_FEW_PATHS = 0.01
_DOUBTFUL_SHARE, _GRAVE_SHARE = 0.2, 0.5  # of a mean, which the few paths add beyond the rest
_SLIGHT = 0.5  # of one event, within which no mean is worth a doubt
_FAR, _VERY_FAR = 1, 4  # times the past's range, beyond its nearer end
_LEAST_FOR_A_TREND = 3  # values, in each of the two stretches that show it
_LEAST_ZEROS = 6
_BY_CHANCE = 0.01


def _owed_to_few(draws: Floats, past: Floats) -> float:
    """Give the share of the mean size that lies beyond both the other paths and the past."""
    limit = max(np.quantile(abs(draws), 1 - _FEW_PATHS), abs(past).max())
    beyond = abs((draws - draws.clip(-limit, limit)).mean())
    return float(beyond / (abs(draws).mean() + _SLIGHT))


def _decided_by_few(paths: Ints, past: Floats) -> Finding:
    """Check the means of the total and of the last step, where paths have strayed furthest."""
    share = max(_owed_to_few(x, past) for x in (paths.sum(axis=1, dtype=float), 1.0 * paths[:, -1]))
    if share < _DOUBTFUL_SHARE:
        return Finding(PASSED, "The mean does not rest on a few paths.")
    return Finding(
        GRAVE if share > _GRAVE_SHARE else DOUBTFUL,
        f"A few paths decide the mean: the wildest {_FEW_PATHS:.0%} of them add {share:.0%} of it."
        " Use the median and the quantiles instead.",
    )


def _rise_by_trend(past: Floats, horizon: int) -> float:
    """Give how far the latest trend would go over the horizon, compounding if it is growth."""
    count = max(min(horizon, past.size // 3), _LEAST_FOR_A_TREND)
    if past.size < 2 * count:
        return 0.0
    earlier, latest = past[-2 * count :].reshape(2, count).mean(axis=1)
    stretches = horizon / count + 1 / 2  # from the middle of the latest
    if latest > earlier and past[-2 * count :].min() > 0:
        return float(latest * math.expm1(min(stretches * math.log(latest / earlier), 50)))
    return float((latest - earlier) * stretches)


def _beyond_the_past(means: Floats, past: Floats, *, has_cause: bool) -> Finding:
    """Check each step's mean against single values, and their average against like stretches."""
    width = min(means.size, max(past.size // 4, 1))
    stretches = np.convolve(past, np.full(width, 1 / width), "valid")
    rise = _rise_by_trend(past, means.size)
    worst, text = 0.0, ""
    for what, coming, seen in (("a", means, past), ("on average a", means.mean(), stretches)):
        low, high = seen.min(), seen.max()
        unit = max(high - low, past.std(), math.sqrt(abs(past).mean()), _SLIGHT)
        # A trend is a cause, but none can be trusted very far.
        allowed = min(abs(rise), _VERY_FAR * unit)
        above = np.max(coming) - high - allowed * (rise > 0)
        below = low - np.min(coming) - allowed * (rise < 0)
        if (distance := max(above, below) / unit) > worst:
            worst, mean = distance, np.max(coming) if above > below else np.min(coming)
            text = (
                f"The forecast has {what} mean of {mean:,.1f}, far beyond the past's {low:,.1f} to"
                f" {high:,.1f}, and further than its trend would lead."
            )
    if worst <= _FAR or has_cause:
        return Finding(PASSED, "The forecast is near the past, or has a cause to leave it.")
    return Finding(GRAVE if worst > _VERY_FAR else DOUBTFUL, text)


def long_run_of_zeros(values: Floats) -> list[Finding]:
    """Check for counts that end in more zeros than chance explains, or are mostly that run."""
    values = values[~np.isnan(values)]
    events = np.flatnonzero(values)
    before = values[: events[-1] + 1 if events.size else 0]
    count = values.size - before.size
    if count < _LEAST_ZEROS or (values < 0).any():
        return []
    if count < before.size and np.mean(before == 0) ** count > _BY_CHANCE:
        return []
    return [
        Finding(
            DOUBTFUL,
            f"The series has been 0 for its last {count:,} values. The forecast cannot tell whether"
            " it has ended, or when it will start again.",
        )
    ]


def outlook(paths: Ints, history: pd.Series, *, has_cause: bool = False) -> list[Finding]:
    """Check paths against their past. With `has_cause`, the user's plan leaves that past too."""
    if not (past := history.dropna().to_numpy(float)).size:
        return [Finding(DOUBTFUL, "There is no past to check the forecast against.")]
    found = [
        _decided_by_few(paths, past),
        _beyond_the_past(paths.mean(axis=0), past, has_cause=has_cause),
    ]
    if change := changed_spacing(history.index, history.notna().to_numpy()):
        found.append(Finding(GRAVE, as_sentence(change)))
    return found


def without_a_fit(paths: Ints, history: pd.Series, level: float = 0.9) -> list[Finding]:
    """Make the checks that need only the paths and their past, of which none has a `level`."""
    return [*outlook(paths, history), *long_run_of_zeros(history.to_numpy(float))]
