"""Change which draw has which value, and so the dependence, but not any step's distribution."""

from functools import cache
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from gpdstan.runtime.arrays import Floats, Ints

Number = TypeVar("Number", bound=np.number)


def in_order_of(pattern: Floats, ordered: NDArray[Number]) -> NDArray[Number]:
    """Give the draws of each step the `ordered` values, by their ranks in the `pattern`."""
    result = np.empty(pattern.shape, ordered.dtype)
    np.put_along_axis(result, np.argsort(pattern, axis=0), ordered, axis=0)
    return result


def untied(paths: Ints, rng: np.random.Generator) -> Floats:
    """Break ties at random, or equal values would be ranked alike in every series."""
    return paths + rng.random(paths.shape) / 2


@cache
def normal_quantiles(count: int) -> Floats:
    """Give the middles of `count` equally likely parts of the standard normal distribution."""
    result: Floats = ndtri((np.arange(count) + 0.5) / count)
    return result


def normal_scores(paths: Ints, rng: np.random.Generator) -> Floats:
    """Replace each step's draws by the normal quantiles of the same ranks."""
    return in_order_of(untied(paths, rng), normal_quantiles(len(paths))[:, None])


def thinned(paths: Ints, count: int, rng: np.random.Generator) -> Ints:
    """Keep the first `count` paths, but give each step the quantiles of them all."""
    if count >= len(paths):
        return paths
    ranks = (np.arange(count)[:, None] + rng.random(paths.shape[1])) * len(paths) / count
    ordered = np.take_along_axis(np.sort(paths, axis=0), ranks.astype(int), axis=0)
    return in_order_of(untied(paths[:count], rng), ordered)
