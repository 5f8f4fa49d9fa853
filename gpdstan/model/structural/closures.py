"""Find the steps of a cycle at which a count is always 0, as when a shop is closed.

Smooth seasons can only come near 0, and pay for it with uncertainty about the other steps.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpdstan.runtime.arrays import Floats
from gpdstan.series.calendar import phases

_LEAST_CYCLES = 3
_LEAST_BESIDE = 3  # the median next to a closure, so that a quiet night is not taken for one


@dataclass(frozen=True)
class Closures:
    """The closed `steps` of each `period`, counted from the series' first."""

    period: int = 1
    steps: tuple[int, ...] = ()

    def is_open(self, index: pd.Index) -> np.ndarray:
        """Mark the other steps, on an index that starts where the series does."""
        if not self.steps:
            return np.ones(len(index), bool)
        return ~np.isin(phases(index, self.period), self.steps)


def find_closures(y: Floats, index: pd.Index, periods: list[float]) -> Closures:
    """Search the longest whole period that the series covers often enough."""
    whole = [int(x) for x in periods if x % 1 == 0 and y.size >= _LEAST_CYCLES * x]
    if not whole or (y == 0).sum() < _LEAST_CYCLES:
        return Closures()
    period = max(whole)
    by_phase = pd.Series(y).groupby(phases(index, period))
    medians = by_phase.median().to_numpy()
    zeros = by_phase.max().to_numpy() == 0
    closed: list[int] = []
    others = np.flatnonzero(~zeros)
    for before, after in zip(others, np.append(others[1:], others[:1] + period), strict=True):
        steps = np.arange(before + 1, after) % period
        busy = np.minimum(medians[before], medians[after % period]) >= _LEAST_BESIDE
        if steps.size and busy and by_phase.count().to_numpy()[steps].min() >= _LEAST_CYCLES:
            closed += steps.tolist()
    return Closures(period, tuple(closed))
