"""What a forecast must know of the series: where its paths start, and what they build on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpdstan.errors import InputError
from gpdstan.runtime.arrays import Ints
from gpdstan.runtime.records import StanVariables
from gpdstan.series.calendar import label
from gpdstan.series.observations import Observations


def _first_unknown(data: Observations) -> int:
    """Find where paths must start so that every value that they build on is known or drawn."""
    missing = np.isnan(data.y.to_numpy())
    lag = data.diff
    start = missing.size
    reach = max(lag, 1)
    for position in range(missing.size - 1, -1, -1):
        if position < min(start, missing.size - reach):
            break
        if missing[position] and position < reach:
            raise InputError(
                f"the value at {label(data.y.index[position])} is missing, and with diff={lag}"
                " the forecast builds on it: fill it in, or use another diff"
            )
        if missing[position]:
            base = position - reach
            start = min(start, base if missing[base] else position)
    return start


@dataclass(frozen=True)
class ForecastOrigin:
    """The `horizon` steps after `data`, which is a fitted series or an extension of it."""

    data: Observations
    horizon: int
    nonnegative: bool
    rows: Ints | None = None  # which of a collection's joint paths are wanted, if not the first
    scenarios: tuple[Observations, ...] = ()  # if `data` is uncertain: the paths take them in turn

    @classmethod
    def of(
        cls, data: Observations, horizon: int, nonnegative: bool | None = None
    ) -> "ForecastOrigin":
        """Floor the paths at zero as asked or, by default, if the series has no negative value."""
        return cls(data, horizon, data.nonnegative if nonnegative is None else bool(nonnegative))

    @cached_property
    def origin(self) -> int:
        """How many steps of z come before the paths, which start early if values are missing."""
        return _first_unknown(self.data) - self.data.diff

    @property
    def known(self) -> np.ndarray:
        """Y over the paths and the `diff` steps before them, with NaN where it is to be drawn."""
        return np.append(self.data.y.to_numpy()[self.origin :], np.full(self.horizon, np.nan))

    def stan_data(self) -> StanVariables:
        """Give the entries that every program's forecast reads."""
        known, lag = self.known, self.data.diff
        return {
            "H": self.horizon,
            "origin": self.origin,
            "lag": lag,
            "L": known.size - lag,
            "y": np.nan_to_num(known),
            "y_seen": (~np.isnan(known)).astype(int),
            "nonnegative": int(self.nonnegative),
        }
