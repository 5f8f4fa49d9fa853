import numpy as np
from scipy import stats

from gpdstan.samplers.mixture import Mixture


def turned(variances, seed):
    axes = stats.ortho_group.rvs(len(variances), random_state=seed)
    return axes @ np.diag(variances) @ axes.T


def mixture_of(*variances):
    scales = np.array([turned(x, seed) for seed, x in enumerate(variances)])
    return Mixture(np.array([0.7, 0.3]), np.array([[0.0, 0, 0], [1, -1, 2]]), scales, np.arange(2))


def test_loosening_widens_only_what_is_narrower_than_a_standard_normal():
    loose = mixture_of([0.01, 1, 4], [1 / 3, 1 / 9, 2]).loosened(0.5)
    # The precisions 100, 3 and 9 go half of the way to 1.
    expected = mixture_of([1 / 50.5, 1, 4], [1 / 2, 1 / 5, 2])
    np.testing.assert_allclose(loose.scales, expected.scales, atol=1e-12)


def test_weighted_draws_recover_a_known_density():
    mixture = mixture_of([0.1, 1, 4], [0.3, 0.2, 2]).loosened(0.8)
    target = stats.multivariate_normal([0.3, -0.2, 0.5], 0.6)
    points = mixture.draw(np.random.default_rng(1), 200_000)
    weights = np.exp(target.logpdf(points) - mixture.log_density(points))
    terms = weights[:, None] * np.column_stack([np.ones(len(points)), points])
    assert (abs(terms.mean(axis=0) - [1, *target.mean]) < 4 * stats.sem(terms)).all()
