"""A series, and its place in its collection's calendar."""

import math
from dataclasses import dataclass, field

import numpy as np

from gpdstan.model.effects import Design, Regressors
from gpdstan.runtime.arrays import Floats
from gpdstan.series.observations import Observations

_LEAST_NOISE = 0.3


def noise_sd(z: Floats) -> float:
    """Measure a series' noise by its steps."""
    steps = np.diff(z[~np.isnan(z)])
    return max(math.sqrt((steps**2).mean() / 2), _LEAST_NOISE) if steps.size else 1.0


@dataclass(frozen=True, eq=False)
class Placed:
    """Its regressors are centred on their means over its first `fitted` steps."""

    label: str
    data: Observations
    start: int
    fitted: int
    _known: dict[tuple[object, ...], Floats] = field(default_factory=dict, init=False, repr=False)

    @property
    def stop(self) -> int:
        return self.start + len(self.data.y)

    def values(self, counts: bool) -> Floats:
        """Give y, with NaN for a count that corrects earlier ones or has no exposure."""
        y: Floats = self.data.y.to_numpy(copy=True)
        if counts:
            y[(y < 0) | (self.data.exposure() == 0)] = np.nan
        return y

    def regressors(self, names: list[str], ahead: int = 0) -> Floats:
        """Give a row for each step, and for `ahead` more."""
        if not names:
            return np.empty((len(self.data.y) + ahead, 0))
        if (key := (*names, ahead)) not in self._known:
            self._known[key] = Design.of([Regressors(names, self.fitted)], self.data, ahead).matrix
        return self._known[key]
