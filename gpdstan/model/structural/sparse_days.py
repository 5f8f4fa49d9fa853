"""Shrink the special days of counts that are often 0.

There the regression takes every sale for an outlier, and its level sinks far below the mean. A day
that is measured against that level would forecast more than it ever sold.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from gpdstan.model.effects import Design
from gpdstan.model.structural.regression import MOST_LOG, Regression
from gpdstan.runtime.arrays import Floats

_SPARSE = 0.2  # the share of zeros from which this is done
_NEARBY = 121  # steps, whose mean is what is usual
_PRIOR_EVENTS = 0.25  # the shape of a gamma prior on a day's factor, whose mean is 1
_MOST_SD = 1.5  # of a coefficient: a forecast's draws are cut off there


def shrunk_days(
    found: Regression, design: Design, z: Floats, exposure: Floats, sampled: list[int]
) -> Floats:
    """Give the coefficients, with none of a day above what its own values support.

    Those that are `sampled` are left to the recursion's likelihood, which has the right level.
    """
    mean = found.mean.copy()
    seen = ~np.isnan(z)
    of_days = np.array([effect.of_days for effect in design.owners], bool)
    matrix, z = design.matrix[seen], z[seen]
    ordinary = ~matrix[:, of_days].any(axis=1)
    if not of_days.any() or not z[ordinary].any() or np.mean(z == 0) < _SPARSE:
        return mean

    def factors(columns: np.ndarray) -> Floats:
        product: Floats = np.exp((matrix[:, columns] @ mean[columns]).clip(-MOST_LOG, MOST_LOG))
        return product

    others = exposure[seen] * factors(~of_days)
    overall = z[ordinary].sum() / others[ordinary].sum()
    sums, sizes = (uniform_filter1d(x * ordinary, _NEARBY) for x in (z, others))
    usual = others * np.maximum(sums / np.maximum(sizes, 1e-300), overall)
    dispersion = max(((z - usual)[ordinary] ** 2).sum() / usual[ordinary].sum(), 1)
    prior = _PRIOR_EVENTS * dispersion
    sds = np.minimum(np.linalg.norm(found.factor, axis=1), _MOST_SD)
    # What each day adds gives way first, and then what many share.
    for j in np.argsort(np.count_nonzero(matrix, axis=0), kind="stable"):
        days = matrix[:, j] == 1
        if not of_days[j] or j in sampled or mean[j] <= 0 or not days.any():
            continue
        supported = (z[days].sum() + prior) / (usual[days].sum() + prior)
        implied = np.average(factors(of_days)[days], weights=usual[days]) * np.exp(sds[j] ** 2 / 2)
        mean[j] = np.clip(mean[j] + np.log(supported / implied), 0, mean[j])
    return mean
