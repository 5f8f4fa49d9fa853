"""The movement that all series share: an autoregression on its own running means, with a shock."""

from functools import lru_cache

import numpy as np
from scipy.linalg import toeplitz

from gpdstan.runtime.arrays import Floats

COMMON_GAINS = np.array([0.05, 0.2, 0.5, 1.0])
_REACH = 4.0  # standard deviations of the shock, beyond the farthest that it has been


@lru_cache(maxsize=2)
def averaging_matrices(length: int) -> Floats:
    """Give, for each gain, the matrix that turns a path into its running mean before each step."""
    ages = np.arange(length - 1)
    columns = (np.append(0.0, gain * (1 - gain) ** ages) for gain in COMMON_GAINS)
    return np.array([toeplitz(column, np.zeros(length)) for column in columns])


def last_means(paths: Floats) -> Floats:
    """Give each row's running means after its last step."""
    ages = np.arange(paths.shape[1])[::-1, None]
    result: Floats = paths @ (COMMON_GAINS * (1 - COMMON_GAINS) ** ages)
    return result


def movement_limit(past: Floats, shock_sd: float) -> float:
    """Give the most that a future movement can be, since a draw of its weights may be explosive."""
    return float(abs(past).max() + _REACH * shock_sd)


def continued(means: Floats, weights: Floats, shocks: Floats, limit: float) -> Floats:
    """Continue each row's running `means` through its `shocks`, as (path, step)."""
    paths = np.empty(shocks.shape)
    for t, shock in enumerate(shocks.T):
        paths[:, t] = ((weights * means).sum(axis=1) + shock).clip(-limit, limit)
        means = means + COMMON_GAINS * (paths[:, [t]] - means)
    return paths
