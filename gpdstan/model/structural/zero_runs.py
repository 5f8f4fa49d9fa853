"""Keep runs of zeros from misleading the regression, and the level's constants.

An effect moves the mean only outside a run of zeros. A regression that took the runs in would
shrink it towards 0, and be sure of that. Counts are spared, since their effects multiply. But
their level would be pulled down to a mean with the runs in it, and be too low when one ends.
"""

import math

import numpy as np
import scipy  # whose `optimize` then loads on first use
from scipy import linalg, ndimage, special

from gpdstan.runtime.arrays import Floats

_BY_CHANCE = 0.02  # that a run is so long, below which it is set aside
_SELDOM = 0.25  # of the usual share of steps outside runs
_LEAST_MISSED = 5  # moves that those steps would have had by chance, so that their absence tells
_FEW_MOVES = 12  # which a season's terms could fit exactly


def _chance_of_zero(others: Floats) -> float:
    """Give P(0) under the Skellam distribution whose other values are as large on average."""

    def excess(variance: float) -> float:
        zero = special.i0e(variance)
        return float(variance * (zero + special.i1e(variance)) / (1 - zero) - size)

    size = float(abs(others).mean())
    least = 1e-3
    if excess(least) >= 0:
        return 1.0
    return float(special.i0e(scipy.optimize.brentq(excess, least, 4 * size**2)))


def _explained(runs: np.ndarray, columns: Floats) -> np.ndarray:
    """Mark the steps at which the effects foresee a run, as on a day that is always closed."""
    columns = columns - columns.mean(axis=0)
    share = 1 - runs.mean()
    columns /= np.maximum(np.linalg.norm(columns, axis=0), 1e-12)
    products = columns.T @ columns + 1e-6 * np.eye(columns.shape[1])
    fitted = share - columns @ linalg.solve(products, columns.T @ runs, assume_a="pos")
    seldom = fitted < _SELDOM * share
    result: np.ndarray = seldom & (share * seldom.sum() >= _LEAST_MISSED)
    return result


def idle_zeros(z: Floats, columns: Floats) -> np.ndarray:
    """Mark the runs of zeros that neither chance nor the effects' `columns` account for."""
    seen = ~np.isnan(z)
    idle = np.zeros(z.size, bool)
    zeros = z[seen] == 0
    if zeros.all():
        return idle
    labels = ndimage.label(zeros)[0]
    lengths = np.where(zeros, np.bincount(labels)[labels], 0)
    runs = lengths * math.log(_chance_of_zero(z[seen][~zeros])) < math.log(_BY_CHANCE)
    if runs.any():
        idle[seen] = runs & ~_explained(runs, columns[seen])
    return idle


def idle_counts(z: Floats, effects: Floats) -> np.ndarray:
    """Mark the runs of zeros, among counts with none missing, that are far too long for chance."""
    runs = ndimage.label(z == 0)[0]
    events_a_unit = np.count_nonzero(z) / effects.sum()
    missed = events_a_unit * np.bincount(runs, effects)
    idle: np.ndarray = (runs > 0) & (missed[runs] > math.log(z.size / _BY_CHANCE))
    return idle


def least_noise(z: Floats) -> float:
    """Bound the noise's variance from below, where the effects could fit the few moves exactly."""
    moves = z[abs(z) > 0]
    return float((moves**2).mean()) if 0 < moves.size < _FEW_MOVES else 0.0
