"""Simple forecasts that a model must beat, and the ranked probability score of any paths.

Each lists a step's possible values and draws nothing. So only the steps of
its paths mean something, one at a time.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpdstan.runtime.arrays import Floats, Ints
from gpdstan.series.calendar import named_seasons
from gpdstan.series.inputs import Seasons
from gpdstan.series.observations import Observations

_RECENT_VALUES = 3  # whose median the recent rule takes
_RECENT_ERRORS = 30
_LEAST_SCALE = 0.2  # or a series of zeros would count without limit


def sample_rps(draws: Ints | Floats, values: Floats) -> Floats:
    """Score values against whole-number draws: E|X - y| less half of E|X - X'|."""
    ordered = np.sort(draws).astype(float)
    count = len(draws)
    sums = np.append(0, ordered.cumsum())
    below = np.searchsorted(ordered, values)
    distance = values * (2 * below - count) + sums[-1] - 2 * sums[below]
    result: Floats = distance / count - ordered @ (2 * np.arange(count) + 1 - count) / count**2
    return result


def paths_rps(paths: Ints, values: Floats) -> Floats:
    """Score each step of some paths against its value."""
    return np.array([sample_rps(*step) for step in zip(paths.T, values, strict=True)])


def rps_scale(past: pd.Series) -> float:
    """Give the score of a series' own quantiles on its past, which puts series on one scale."""
    values = past.dropna().to_numpy()
    return max(float(sample_rps(values, values).mean()), _LEAST_SCALE)


def usual_lag(index: pd.Index, season: Seasons) -> int:
    """Give the shortest period, stated or else of the dates, if the series has two; or else 1."""
    stated = [] if season is None or isinstance(season, str) else np.ravel(season).tolist()
    periods = [round(x) for x in stated or named_seasons(index).values()]
    return min([period for period in periods if 2 * period <= len(index)], default=1)


def _of_either_sign(errors: Floats) -> Floats:
    errors = errors[~np.isnan(errors)]
    return np.append(errors, -errors) if errors.size else np.zeros(1)


def _listed(steps: list[Floats], data: Observations) -> Ints:
    """Make paths of each step's possible values, repeating those of a step that has fewer."""
    count = max(map(len, steps))
    paths = np.column_stack([np.sort(x)[np.arange(count) * len(x) // count] for x in steps])
    floor = 0 if data.nonnegative else -np.inf
    return np.maximum(paths.round(), floor).astype(np.int64)


@dataclass(frozen=True)
class OwnQuantiles:
    """Each value is like a past one, drawn at random."""

    def paths(self, data: Observations, horizon: int) -> Ints:
        return _listed([data.y.dropna().to_numpy()] * horizon, data)


@dataclass(frozen=True)
class SeasonalNaive:
    """The value `lag` steps before, plus a past error of that rule of either sign.

    Errors grow as the root of the cycles that have passed since that value.
    """

    lag: int

    def paths(self, data: Observations, horizon: int) -> Ints:
        past = data.y.to_numpy()
        lag = self.lag
        errors = _of_either_sign(past[lag:] - past[:-lag])
        seen = np.flatnonzero(~np.isnan(past))
        steps = []
        for at in range(past.size, past.size + horizon):
            alike = seen[(at - seen) % lag == 0]
            last = alike[-1] if alike.size else seen[-1]
            steps.append(past[last] + np.round(errors * np.sqrt(np.ceil((at - last) / lag))))
        return _listed(steps, data)


@dataclass(frozen=True)
class RecentRule:
    """The median of the latest few values `lag` steps apart, plus a recent error of that rule.

    The errors are those that it made as many cycles ahead, with either sign.
    """

    lag: int

    def paths(self, data: Observations, horizon: int) -> Ints:
        past = data.y.to_numpy()
        lag = self.lag
        cycles = -(-horizon // lag)
        remembered = max(_RECENT_ERRORS, 2 * lag)
        recent = pd.Series(past[-(remembered + (cycles + _RECENT_VALUES) * lag) :])
        medians = recent.groupby(np.arange(recent.size) % lag).transform(
            lambda alike: alike.rolling(_RECENT_VALUES, min_periods=1).median().ffill()
        )
        medians = medians.fillna(np.nanmedian(past))
        steps = []
        for step in range(horizon):
            if step % lag == 0:
                errors = (recent - medians.shift(step + lag)).dropna().to_numpy()
                errors = _of_either_sign(errors[-remembered:])
            steps.append(medians.iloc[step % lag - lag] + errors)
        return _listed(steps, data)
