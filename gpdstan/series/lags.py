"""Leading indicators: regressors that act some steps after their own dates.

Their columns are kept at the steps on which they act, so a model sees ordinary regressors.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpdstan.errors import InputError
from gpdstan.runtime.arrays import Floats
from gpdstan.series.calendar import continuation
from gpdstan.series.limits import MAX_HORIZON, whole_number
from gpdstan.series.regressors import source_of

Lags = Mapping[str, int]
_HALF = 0.5  # of an event, added before a logarithm


class Lag(NamedTuple):
    """How a column has been changed."""

    steps: int
    is_logged: bool

    @classmethod
    def of(cls, steps: int, column: pd.Series, *, beside_counts: bool) -> "Lag":
        """Take the logarithm of a count that leads counts, since they may be a share of it."""
        values = column.dropna()
        is_count = (values % 1 == 0).all() and values.min() >= 0 and values.nunique() > 2
        return cls(steps, bool(beside_counts and is_count))

    def encoded(self, values: Floats) -> Floats:
        """Give what the model sees."""
        return np.log(values.clip(0) + _HALF) if self.is_logged else values

    def decoded(self, values: Floats) -> Floats:
        """Invert `encoded`."""
        return (np.exp(values) - _HALF).round(6) + 0.0 if self.is_logged else values


def checked_lags(lags: object, regressors: Sequence[str]) -> dict[str, int]:
    """Refuse a lag of anything but a column of numbers among the regressors."""
    if lags is None:
        return {}
    if not isinstance(lags, Mapping):
        raise InputError(f"lags is a dict of regressors' names and their steps, not {lags!r}")
    for name in map(str, lags):
        if name not in map(source_of, regressors):
            raise InputError(f"lags names {name!r}, which is not among the regressors in exog")
        if name not in regressors:
            raise InputError(f"the regressor {name!r} has categories, and a lag needs numbers")
    return {str(k): whole_number(f"the lag of {k!r}", x, 0, MAX_HORIZON) for k, x in lags.items()}


def _delayed(column: pd.Series, lag: Lag, steps: pd.Index) -> pd.Series:
    column = column.dropna().sort_index()
    calendar = steps.append(
        continuation(steps, int((column.index > steps[-1]).sum()) + lag.steps + 1)
    )
    earlier = column[column.index < steps[0]].to_numpy()  # taken as the steps just before
    values = np.concatenate([np.full(lag.steps, np.nan), earlier, column.reindex(calendar)])
    moved = values[earlier.size : earlier.size + len(calendar)]
    return pd.Series(lag.encoded(moved), calendar, name=column.name).dropna()


def delayed(table: pd.DataFrame, lags: Mapping[str, Lag], steps: pd.Index) -> pd.DataFrame:
    """Move each lagged column that a table has to the steps of a series on which it acts."""
    moved = [_delayed(table[name], lag, steps) for name, lag in lags.items() if name in table]
    if not moved:
        return table
    rest = table.drop(columns=[x.name for x in moved])
    return pd.concat([rest, *moved], axis=1).sort_index()[table.columns]
