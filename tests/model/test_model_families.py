"""Each family of the models against a pmf that is computed elsewhere."""

import mpmath
import numpy as np
import pytest
from scipy import stats
from support import goodness_of_fit, plain_gp_logpmf, plain_gpd_logpmf

from gpdstan.model.conditionals import Conditionals
from gpdstan.model.families.registry import FAMILIES, family_named

K = np.arange(-150.0, 400)
# The mean, extra variance and shape, and the log-pmf there.
KNOWN = {
    "gpd": ((-3, 8, 0.5), lambda: np.array([plain_gpd_logpmf(int(z), 0.5, 2, 0.5) for z in K])),
    "skellam": ((3, 4, 0), lambda: stats.skellam.logpmf(K, 5, 2)),
    "gp": ((6, 0, 0.5), lambda: np.where(K < 0, -np.inf, plain_gp_logpmf(abs(K), 3, 0.5))),
    "poisson": ((6, 0, 0), lambda: stats.poisson.logpmf(K, 6)),
    "negbin": ((6, 0, 1.5), lambda: stats.nbinom.logpmf(K, 1.5, 0.2)),
}


@pytest.mark.parametrize("zero_prob", [0, 0.2])
@pytest.mark.parametrize("name", FAMILIES)
def test_pmf_cdf_moments_reach_and_draws(name, zero_prob):
    (mean, *others), log_pmf = KNOWN[name]
    pmf = (1 - zero_prob) * np.exp(log_pmf()) + zero_prob * (K == 0)
    law = Conditionals.of(family_named(name), np.full(K.size, mean), *others, zero_prob)
    np.testing.assert_allclose(np.exp(law.logpmf(K)[0]), pmf, rtol=1e-9, atol=1e-200)
    np.testing.assert_allclose(law.cdf(K)[0], pmf.cumsum(), atol=1e-10)
    expected = K @ pmf, (K - K @ pmf) ** 2 @ pmf
    np.testing.assert_allclose(np.array(law.moments())[:, 0], expected, rtol=1e-8)
    _, sd, tail = (x[0, 0] for x in law.spread())
    assert pmf[abs(K - mean) > 7 * sd + 6 + 15 * tail].sum() < 1e-8  # what a backtest leaves out
    draws = law.part(np.zeros(40, int)).draw(np.random.default_rng(1)).ravel()
    assert goodness_of_fit(draws, K, pmf) > 1e-3
    assert np.isnan(law.logpmf(np.nan * K)).all()


@pytest.mark.parametrize("size", [1e-3, 7.5, 1e6, 1e13])
@pytest.mark.parametrize(("z", "mean"), [(1, 1e-9), (3, 1e6), (10**9 + 50_000, 1e9)])
def test_negbin_keeps_its_digits_at_any_size(z, mean, size):
    with mpmath.workdps(50):
        k, mu = mpmath.mpf(size), mpmath.mpf(mean)
        expected = mpmath.log(
            mpmath.binomial(z + k - 1, z) * (k / (k + mu)) ** k * (mu / (k + mu)) ** z
        )
    found = Conditionals.of(family_named("negbin"), mean, 0, size).logpmf(np.array([z]))
    assert found[0, 0] == pytest.approx(float(expected), rel=1e-9)
