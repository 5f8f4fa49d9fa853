"""Reconciliation, against what normal theory gives exactly."""

import numpy as np
import pytest

from gpdstan.batch.hierarchy import summing_matrix
from gpdstan.batch.ranks import thinned
from gpdstan.batch.reconciling import Target, couple, shift, summed

CROSSED = [range(12), range(6), range(6, 12), *(range(j, 12, 6) for j in range(6))]


def walks_and_noise(rng, shared):
    """Draw 12 series of 10 steps, whose walks are one for each half or one for each series."""
    walks = rng.normal(0, 0.08, (2 if shared else 12, 4000, 10)).cumsum(axis=2)
    means = np.geomspace(0.3, 60, 12)[:, None, None] * np.exp(np.repeat(walks, 12 // len(walks), 0))
    return rng.poisson(means)


def test_coupling_gives_sums_their_spread_and_leaves_each_series_as_it_was():
    rng, matrix = np.random.default_rng(1), summing_matrix(CROSSED, 12)
    truth, before = summed(matrix, walks_and_noise(rng, True)), walks_and_noise(rng, False)
    paths = before.copy()
    couple(paths, matrix, [Target.of(x, rng) for x in truth], rng)
    assert (np.sort(paths, axis=1) == np.sort(before, axis=1)).all()
    sds = [
        x.sum(axis=2).std(axis=1) for x in (truth, summed(matrix, before), summed(matrix, paths))
    ]
    assert sds[1][0] < 0.75 * sds[0][0]
    np.testing.assert_allclose(sds[2], sds[0], rtol=0.07)
    np.testing.assert_allclose(summed(matrix, paths).std(axis=1), truth.std(axis=1), rtol=0.08)
    np.testing.assert_allclose(*(x.sum(axis=2).std(axis=1) for x in (paths, before)), rtol=0.07)


def test_coupling_can_make_a_sum_steadier_than_its_parts():
    rng, matrix = np.random.default_rng(1), summing_matrix([range(4)], 4)
    paths = rng.poisson(100, (4, 4000, 3))
    couple(paths, matrix, [Target.of(rng.normal(400, 8, (4000, 3)).round(), rng)], rng)
    assert paths.sum(axis=0).std(axis=0) == pytest.approx(8, rel=0.1)


def test_the_shift_is_that_of_weighted_least_squares():
    rng, matrix = np.random.default_rng(1), summing_matrix([range(3), range(2)], 3)
    means, sds, direct = np.array([500, 800, 300]), np.array([30, 60, 20]), np.array([1680, 1290])
    paths = rng.normal(means, sds, (2, 4000, 3)).T.round().astype(np.int64).copy()
    shift(paths, matrix, [Target.of(np.full((4000, 2), x), rng) for x in direct], rng)
    every = np.vstack([np.eye(3), matrix.toarray()])
    weights = (every @ sds**2) ** -0.5
    expected = np.linalg.lstsq(every * weights[:, None], np.append(means, direct) * weights)[0]
    assert abs(expected - means).min() > 4
    np.testing.assert_allclose(paths.mean(axis=(1, 2)), expected, atol=2)


def test_thinned_paths_keep_the_quantiles_of_all_and_their_own_order():
    rng = np.random.default_rng(1)
    paths = rng.normal(0, 1000, (4000, 5)).cumsum(axis=1).astype(np.int64)
    kept, levels = thinned(paths, 400, rng), [0.05, 0.5, 0.95]
    gaps = np.quantile(kept, levels, axis=0) - np.quantile(paths, levels, axis=0)
    assert (abs(gaps) < 0.04 * paths.std(axis=0)).all()  # a random 400 would be out by 0.1
    assert np.corrcoef(kept[:, -1], paths[:400, -1])[0, 1] > 0.99
