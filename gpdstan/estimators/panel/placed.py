"""A series, and its place in its collection's calendar."""

import math
from dataclasses import dataclass, field

import numpy as np

from gpdstan.model.effects import Design, Regressors
from gpdstan.runtime.arrays import Floats
from gpdstan.series.observations import Observations

_LEAST_NOISE = 0.3
HEADROOM, _LEAST_CEILING = 5, 10  # times the largest value; and in events
_SMALL_EFFECT = 0.3  # of the usual one, below which a count says little of the level's reach
_MOST_WILD = 0.05  # of the values other than 0


def reaches(z: Floats, effects: Floats, counts: bool) -> tuple[Floats, float]:
    """Give the size of the level that each value shows, and that of a few events."""
    if not counts:
        return abs(z - effects), _LEAST_CEILING
    usual = float(np.median(effects[~np.isnan(z)]))
    return z / np.maximum(effects, _SMALL_EFFECT * usual), _LEAST_CEILING / usual


def tamed(z: Floats, effects: Floats, counts: bool) -> Floats:
    """Bring down the few values, if any, that lie above the ceiling that all the others set.

    A running mean would not forget them for years.
    """
    if not (most := round(_MOST_WILD * np.count_nonzero(np.nan_to_num(z)))):
        return z
    if not counts:
        effects = effects + np.nanmedian(z - effects)
    sizes, least = reaches(z, effects, counts)
    largest = -np.sort(-sizes)[: most + 1]
    ceilings = HEADROOM * largest[1:] + least
    if not (is_wild := largest[:-1] > ceilings).any():
        return z
    kept = np.minimum(ceilings[is_wild][-1] / np.maximum(sizes, 1e-300), 1)
    return np.where(kept < 1, z * kept if counts else effects + (z - effects) * kept, z)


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

    def tame_values(self, counts: bool) -> Floats:
        """Give those `tamed`, before any effect but the exposure's is known."""
        return tamed(self.values(counts), self.data.exposure() * counts, counts)

    def regressors(self, names: list[str], ahead: int = 0) -> Floats:
        """Give a row for each step, and for `ahead` more."""
        if not names:
            return np.empty((len(self.data.y) + ahead, 0))
        if (key := (*names, ahead)) not in self._known:
            self._known[key] = Design.of([Regressors(names, self.fitted)], self.data, ahead).matrix
        return self._known[key]
