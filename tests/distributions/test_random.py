"""The generator of GP variates, against the pmf as its definition gives it."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import gammaln

from gpdstan.distributions.random import envelope, gpd_draws


def log_pmf(x, theta, lam):
    return np.log(theta) + (x - 1) * np.log(theta + lam * x) - theta - lam * x - gammaln(x + 1)


def test_the_envelope_is_above_the_pmf_and_close_to_it():
    rng = np.random.default_rng(1)
    for _ in range(500):
        lam = 1 - 0.6 * 10 ** rng.uniform(-2.5, 0)
        theta = max(2 / (1 - lam), 60 * (1 - lam)) * 10 ** max(rng.uniform(-1, 2), 0)
        middle, below, rise, above, fall = envelope(theta, lam)
        x = np.unique(np.append(np.arange(50), np.round(middle * np.geomspace(1e-4, 50, 4000))))
        bound = np.where(x > middle, above - fall * (x - middle - 1), below - rise * (middle - x))
        assert (log_pmf(x, theta, lam) <= bound + 1e-9 + 1e-14 * x).all(), (theta, lam)
        assert 1 < -np.exp(below) / np.expm1(-rise) - np.exp(above) / np.expm1(-fall) < 3


@pytest.mark.parametrize(
    ("theta", "lam"), [(3, 0.5), (40, 0.3), (31, 0.5), (21, 0.9), (15, 0.9), (4000, 0.97)]
)
def test_draws_follow_the_pmf(theta, lam):
    count, ones = 200_000, np.ones(200_000)
    draws = gpd_draws(np.random.default_rng(1), theta * ones, 0 * ones, lam * ones)
    cdf = np.exp(log_pmf(np.arange(draws.max() + 1), theta, lam)).cumsum()
    edges = np.unique(np.searchsorted(cdf, [0.001, *np.linspace(0.01, 0.99, 99), 0.999]))
    expected = count * np.diff([0, *cdf[edges], 1])
    assert stats.chisquare(np.bincount(np.searchsorted(edges, draws)), expected).pvalue > 0.001
