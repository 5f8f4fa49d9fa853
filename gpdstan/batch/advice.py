"""Tell from series' own forecasts whether they would gain from a pool."""

import numpy as np

from gpdstan.batch.collection import Collection, Forecasted
from gpdstan.batch.job import KEPT_ERRORS
from gpdstan.runtime.arrays import Floats

_WORTH_POOLING = 0.03  # the correlation between series' errors
_CLEARLY = 4  # standard errors
_SOME, _MANY, _FEW_EVENTS = 5, 20, 100


def _shared_error(errors: list[Floats]) -> tuple[float, float]:
    """Return the correlation between two series' latest errors, and its standard error.

    It is the one correlation that gives their sum the variance that it had.
    """
    sums, squares, sizes, square_sizes = np.zeros((4, KEPT_ERRORS))
    for latest in errors:
        own = np.pad(latest, (KEPT_ERRORS - latest.size, 0))
        sds = np.where(own != 0, np.sqrt((latest**2).mean()), 0)
        sums += own
        squares += own**2
        sizes += sds
        square_sizes += sds**2
    most = (sizes**2 - square_sizes).sum()
    if most <= 1e-9 * square_sizes.sum():
        return 0.0, 1.0
    correlation = (sums**2 - squares).sum() / most
    return float(correlation), float(np.sqrt(2 * (square_sizes**2).sum()) / most)


def would_gain_from_pooling(collection: Collection) -> bool:
    """Say whether the series err together, or are many and each know little."""
    by_end: dict[object, list[Forecasted]] = {}
    for entry in collection.series:
        if isinstance(entry, Forecasted) and entry.result.errors.size:
            by_end.setdefault(entry.y.index[-1], []).append(entry)
    together = max(by_end.values(), key=len, default=[])
    if len(together) < _SOME:
        return False
    if len(together) >= _MANY and np.median([x.y.abs().sum() for x in together]) < _FEW_EVENTS:
        return True
    correlation, error = _shared_error([x.result.errors for x in together])
    return correlation > max(_WORTH_POOLING, _CLEARLY * error)
