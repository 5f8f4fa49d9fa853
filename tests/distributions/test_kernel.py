import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import REFERENCE, plain_gpd_logpmf

import gpdstan as gs
from gpdstan.distributions.elementary import fast_exp, fast_log
from gpdstan.distributions.kernel import TOLERANCE, gpd_logpmf

TABLE = pd.read_csv(REFERENCE / "logpmf.csv").astype(float)


def assert_close(found, truth):
    assert (abs(np.asarray(found) - truth) <= 1e-8 * np.maximum(1, abs(truth))).all()


def test_kernel_matches_the_reference():
    assert_close([gpd_logpmf(*row[:4], TOLERANCE) for row in TABLE.to_numpy()], TABLE.logpmf)


def test_public_logpmf_matches_the_reference_where_mu_and_sigma2_hold_the_rates():
    total = TABLE.theta1 + TABLE.theta2
    rows = TABLE[np.minimum(TABLE.theta1, TABLE.theta2) > 1e-6 * total]
    found = gs.gpd.logpmf(rows.z, rows.theta1 - rows.theta2, rows.theta1 + rows.theta2, rows.lam)
    assert_close(found, rows.logpmf)
    assert_close(
        gs.gpd.from_rates(TABLE.theta1, TABLE.theta2, TABLE.lam).logpmf(TABLE.z), TABLE.logpmf
    )


@pytest.mark.parametrize("powers_of_ten", [(-8, 4), (-2, 2.2), (0, 3)])
def test_kernel_matches_the_plain_sum_at_random_points(powers_of_ten):
    rng = np.random.default_rng(1)
    for _ in range(400):
        theta1, theta2 = 10 ** rng.uniform(*powers_of_ten, 2)
        lam = rng.choice([0, rng.uniform(0, 0.9), 0.99], p=[0.2, 0.78, 0.02])
        sd = np.sqrt((theta1 + theta2 + 1) / (1 - lam) ** 3)
        z = np.round((theta1 - theta2) / (1 - lam) + np.clip(rng.standard_t(1), -30, 30) * sd)
        assert_close(
            gpd_logpmf(z, theta1, theta2, lam, TOLERANCE), plain_gpd_logpmf(z, theta1, theta2, lam)
        )


@pytest.mark.parametrize(
    ("theta1", "theta2", "lam", "sds"),
    [(1e9, 1e9, 0, 1), (1e9, 3e8, 0.5, -3), (1e9, 1e9, 0.99, 6), (1e14, 1e14, 0.3, 2)],
)
def test_huge_rates_match_an_integral_in_extended_precision(theta1, theta2, lam, sds):
    sd = np.sqrt((theta1 + theta2) / (1 - lam) ** 3)
    z = np.round((theta1 - theta2) / (1 - lam) + sds * sd)
    with mpmath.workdps(40):

        def gp(x, theta):
            log_power = (x - 1) * mpmath.log(theta + lam * x) - theta - lam * x
            return theta * mpmath.exp(log_power - mpmath.loggamma(x + 1))

        centre = mpmath.mpf(theta2 / (1 - lam) - sds * sd * theta2 / (theta1 + theta2))
        nodes = [centre + j * mpmath.mpf(sd) / 10 for j in range(-80, 81)]
        truth = float(mpmath.log(sd / 10 * sum(gp(y + z, theta1) * gp(y, theta2) for y in nodes)))
    assert_close(gpd_logpmf(z, theta1, theta2, lam, TOLERANCE), truth)


def test_lam_zero_is_skellam_and_poisson():
    k = np.arange(-40, 41)
    assert_close(gs.gpd.logpmf(k, 3, 17, 0), stats.skellam.logpmf(k, 10, 7))
    assert_close(gs.genpoisson.logpmf(k[40:], 6.5, 0), stats.poisson.logpmf(k[40:], 6.5))


def test_simd_functions_match_numpy():
    rng = np.random.default_rng(2)
    x = np.concatenate([10 ** rng.uniform(-300, 300, 500), 1 + rng.normal(0, 1e-7, 500)])
    np.testing.assert_allclose([fast_log(value) for value in x], np.log(x), rtol=2e-15)
    x = rng.uniform(-600, 600, 1000)
    np.testing.assert_allclose([fast_exp(value) for value in x], np.exp(x), rtol=2e-14)
