"""The generator of GP variates, against the pmf as its definition gives it."""

import numpy as np
import pytest
from scipy import stats
from support import GP_CASES, gp_fit, plain_gp_logpmf

from gpdstan.distributions.random import (
    envelope,
    gpd_draw,
    gpd_draws,
    poisson_quantile,
    power_envelope,
)


def test_the_envelope_is_above_the_pmf_and_close_to_it():
    rng = np.random.default_rng(1)
    for _ in range(500):
        lam = 1 - 10 ** min(rng.uniform(-2.5, 0.3), 0)
        least = max(2 / (1 - lam), 60 * (1 - lam))
        theta = least * 10 ** max(rng.uniform(-1, 2), 0)
        middle, below, rise, above, fall = envelope(theta, lam)
        x = np.unique(np.append(np.arange(50), np.round(middle * np.geomspace(1e-4, 50, 4000))))
        bound = np.where(x > middle, above - fall * (x - middle - 1), below - rise * (middle - x))
        assert (plain_gp_logpmf(x, theta, lam) <= bound + 1e-9 + 1e-14 * x).all(), (theta, lam)
        assert 1 < -np.exp(below) / np.expm1(-rise) - np.exp(above) / np.expm1(-fall) < 3


def test_the_power_law_is_above_the_pmf_and_close_to_it():
    rng = np.random.default_rng(1)
    for _ in range(500):
        mean = 60 * 10 ** max(rng.uniform(-1, 7), 0)
        shape = 2 * 10 ** min(rng.uniform(-7, 1), 0)
        theta, lam = np.sqrt(shape * mean), 1 - np.sqrt(shape / mean)
        height, weight = power_envelope(theta, lam)
        x = np.unique(np.append(np.arange(50), np.round(mean * np.geomspace(1e-9, 50, 4000))))
        bound = np.minimum(height, weight / np.maximum(x, 1e-9) ** 1.5)
        assert (plain_gp_logpmf(x, theta, lam) <= np.log(bound) + 1e-14 * x).all(), (theta, lam)
        assert 1 < height + 3 * weight ** (2 / 3) * height ** (1 / 3) < 4


@pytest.mark.parametrize(("theta", "lam"), GP_CASES)
def test_draws_follow_the_pmf(theta, lam):
    ones = np.ones(200_000)
    draws = gpd_draws(np.random.default_rng(1), theta * ones, 0 * ones, lam * ones)
    assert gp_fit(draws, theta, lam) > 0.001


@pytest.mark.parametrize(("theta", "lam"), GP_CASES)
def test_a_forecasts_draws_follow_the_pmf(theta, lam):
    rng = np.random.default_rng(1)
    draws = np.array([gpd_draw(rng, float(theta), 0.0, float(lam)) for _ in range(20_000)])
    assert gp_fit(draws, theta, lam) > 0.001


def test_they_never_fall_as_their_parameters_rise():
    for seed in range(300):
        laws = zip(np.geomspace(0.5, 5000, 12), np.linspace(0, 0.75, 12), strict=True)
        draws = [gpd_draw(np.random.default_rng(seed), theta, 0.0, lam) for theta, lam in laws]
        assert draws == sorted(draws)


@pytest.mark.parametrize("rate", [0.3, 59.0, 60.5, 400.0, 1e6])
def test_poissons_quantiles_are_within_their_stated_error(rate):
    for k in np.unique(stats.poisson.ppf(np.linspace(0.001, 0.999, 99), rate)):
        through = stats.poisson.cdf(k, rate)
        assert poisson_quantile(through - 3e-5, rate) <= k < poisson_quantile(through + 3e-5, rate)
