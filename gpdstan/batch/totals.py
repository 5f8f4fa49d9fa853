"""Add series' paths, so that the sum's spread allows for the errors that they share."""

from collections.abc import Iterable

import numpy as np
from scipy.special import ndtri

from gpdstan.batch.job import ERROR_UNIT, KEPT_ERRORS, unpacked
from gpdstan.runtime.arrays import Floats, Ints
from gpdstan.runtime.seeds import stream


def shared_error(errors: Iterable[str], weights: Iterable[float]) -> tuple[float, float]:
    """Return the correlation between two series' latest errors, and its standard error.

    It is the one correlation that gives their weighted sum the variance that it had.
    """
    sums, squares, sizes, square_sizes = np.zeros((4, KEPT_ERRORS))
    for text, weight in zip(errors, weights, strict=True):
        own = np.pad(x := weight * ERROR_UNIT * unpacked(text), (KEPT_ERRORS - x.size, 0))
        sd = np.sqrt((x**2).mean()) * (own != 0) if x.size else own
        sums, squares = sums + own, squares + own**2
        sizes, square_sizes = sizes + sd, square_sizes + sd**2
    if (most := (sizes**2 - square_sizes).sum()) <= 1e-9 * square_sizes.sum():
        return 0.0, 1.0
    return float((sums**2 - squares).sum() / most), float(
        np.sqrt(2 * (square_sizes**2).sum()) / most
    )


def _tied(paths: Ints, common: Floats, correlation: float, rng: np.random.Generator) -> Ints:
    """Reorder each step's draws until they have that correlation with any others so treated."""
    count = len(paths)
    order = np.argsort(paths + rng.random(paths.shape) / 2, axis=0)
    ordered, normals = np.take_along_axis(paths, order, 0), ndtri((np.arange(count) + 0.5) / count)
    # Few distinct values follow a normal score only loosely, and need a tighter tie.
    closeness = normals @ ordered / count / np.maximum(ordered.std(axis=0), 1e-9)
    tie = np.minimum(np.sqrt(correlation) / np.maximum(closeness, 1e-9), 0.99)
    scores, result = np.empty(paths.shape), np.empty_like(paths)
    np.put_along_axis(scores, order, normals[:, None], 0)
    scores = tie * common + np.sqrt(1 - tie**2) * scores
    np.put_along_axis(result, np.argsort(scores, axis=0), ordered, 0)
    return result


def total_paths(results: dict[str, dict], horizon: int, seed: int) -> Ints:
    """Sum the results' paths, which a pool has already tied by its movement."""
    keys = sorted(results)

    def paths(key: str) -> Ints:
        return unpacked(results[key]["paths"]).reshape(-1, horizon)

    spreads = (float(paths(key).std(axis=0).mean()) for key in keys)
    correlation = max(shared_error((results[key]["errors"] for key in keys), spreads)[0], 0)
    common = stream(seed, "total").standard_normal(paths(keys[0]).shape)
    total = np.zeros(common.shape, np.int64)
    for key in keys:
        total += _tied(paths(key), common, correlation, stream(seed, "total", key))
    return total
