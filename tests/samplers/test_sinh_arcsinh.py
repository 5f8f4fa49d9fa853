import numpy as np
from scipy import stats

from gpdstan.samplers.sinh_arcsinh import SinhArcsinh


def test_fitted_transforms_make_a_skewed_coordinate_normal_and_leave_a_normal_one():
    rng = np.random.default_rng(1)
    points = np.column_stack([np.log(rng.gamma(2, size=20_000)), rng.normal(size=20_000)])
    points = stats.zscore(points)
    transform = SinhArcsinh.fitted(points, np.ones(len(points)))
    assert stats.skew(points[:, 0]) < -0.7
    np.testing.assert_allclose(stats.skew(transform.undo(points)), 0, atol=0.15)
    np.testing.assert_allclose([transform.right[1], transform.left[1]], 1, atol=0.11)


def test_log_slopes_are_those_of_the_transforms():
    rng = np.random.default_rng(2)
    transform, w = SinhArcsinh(*rng.uniform(0.6, 2.4, (4, 3))), rng.normal(0, 2, (50, 3))
    slopes = (transform.apply(w + 1e-6) - transform.apply(w - 1e-6)) / 2e-6 / transform.scale
    np.testing.assert_allclose(transform.log_slopes(w), np.log(slopes).sum(axis=1), atol=1e-7)
