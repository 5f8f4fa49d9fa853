import numpy as np
import pytest
from scipy import stats
from support import goodness_of_fit

import gpdstan as gs


def test_quasibinomial_is_a_distribution_that_extends_the_binomial():
    k = np.arange(13)
    pmf = gs.quasibinomial.pmf(k, 0.3, 0.2, 12)
    assert (pmf.sum(), k @ pmf) == pytest.approx((1, 3.6))
    np.testing.assert_allclose(gs.quasibinomial.pmf(k, 0.3, 0, 12), stats.binom.pmf(k, 12, 0.3))
    assert gs.quasibinomial.pmf(12, 1, 0.2, 12) == pytest.approx(1)


@pytest.mark.parametrize(("rho", "theta", "lam"), [(0.3, 4, 0.5), (0.85, 0.7, 0.2)])
def test_thinning_a_gp_gives_a_gp_by_exact_summation(rho, theta, lam):
    x, k = np.arange(600), np.arange(40)
    thinned = gs.quasibinomial.pmf(k[:, None], rho, lam / theta, x) @ gs.genpoisson.pmf(
        x, theta, lam
    )
    np.testing.assert_allclose(thinned, gs.genpoisson.pmf(k, rho * theta, lam), rtol=1e-10)


def test_operators_draw_from_the_thinned_laws():
    k = np.arange(-200, 201)
    x = gs.genpoisson.rvs(4, 0.4, size=20_000, random_state=1)
    thinned = gs.thin(x, 0.3, 4, 0.4, seed=2)
    assert (thinned <= x).all()
    assert goodness_of_fit(thinned, k, gs.genpoisson.pmf(k, 1.2, 0.4)) > 1e-3
    z = gs.gpd.from_rates(4, 2, 0.4).rvs(size=20_000, random_state=3)
    thinned = gs.thin_difference(z, 0.3, 4, 2, 0.4, seed=4)
    assert goodness_of_fit(thinned, k, gs.gpd.from_rates(1.2, 0.6, 0.4).pmf(k)) > 1e-3
