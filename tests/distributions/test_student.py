"""The law of an outlier, alone and beside a family, against SciPy."""

import numpy as np
import pytest
from scipy import stats
from support import goodness_of_fit

from gpdstan.distributions.student import outlier_pmf, rounded_t_pmf
from gpdstan.model.conditionals import Conditionals
from gpdstan.model.families.registry import family_named


@pytest.mark.parametrize(("z", "scale"), [(3, 0.2), (-40, 3.0), (10**9, 5.0), (7, 1e8), (0, 1.5)])
def test_the_pmf_is_exact_far_into_the_tails(z, scale):
    nodes, weights = np.polynomial.legendre.leggauss(200)
    exact = stats.t.pdf(z + nodes / 2, 4, 2.7, scale) @ weights / 2
    assert rounded_t_pmf(float(z), 2.7, scale, False) == pytest.approx(exact, rel=1e-5, abs=0)


@pytest.mark.parametrize("centre", [0.01, 5.0, 1e7])
def test_a_count_of_zero_takes_all_the_mass_below(centre):
    exact = stats.t.cdf(0.5, 4, centre, 3.0)
    assert rounded_t_pmf(0.0, centre, 3.0, True) == pytest.approx(exact, rel=1e-9, abs=0)


@pytest.mark.parametrize("counts", [True, False])
@pytest.mark.parametrize("scale", [1, 3, 40])
@pytest.mark.parametrize("centre", [1e-9, 0.01, 0.4, 3, 200])
def test_an_outliers_mean_is_its_centre(centre, scale, counts):
    k = np.arange(-40_000.0, 40_001)
    pmf = np.array([outlier_pmf(z, float(centre), float(scale), counts) for z in k])
    assert pmf.sum() == pytest.approx(1, abs=1e-9)
    rounding = 1e-15 * (abs(k) @ pmf)  # where the two sides cancel
    assert k @ pmf == pytest.approx(centre, rel=1.5e-3 / scale**3, abs=1e-6 * centre + rounding)


@pytest.mark.parametrize("name", ["poisson", "skellam"])
def test_the_mixtures_pmf_cdf_moments_and_draws(name):
    k, mean, extra = np.arange(-3000.0, 3000), 4.0, 0.0 if name == "poisson" else 6.0
    wide = np.diff(stats.t.cdf(np.append(k[0] - 1, k) + 0.5, 4, mean, 7))
    if name == "poisson":
        own, wide = stats.poisson.pmf(k, 4), wide * (k > 0)
        wide *= mean / (k @ wide + 4 * 7**4 / 3000**3)  # the last term is the tail beyond k
        wide[k == 0] = 1 - wide.sum() - stats.t.sf(2999.5, 4, mean, 7)
    else:
        own = stats.skellam.pmf(k, 7, 3)
    pmf = 0.9 * (0.8 * own + 0.2 * wide) + 0.1 * (k == 0)
    arguments = np.array([mean, extra, 0, 0.1, 0.2, 7])[:, None, None].repeat(k.size, axis=2)
    law = Conditionals(family_named(name), arguments)
    np.testing.assert_allclose(np.exp(law.logpmf(k)[0]), pmf, atol=1e-9)
    np.testing.assert_allclose(law.cdf(k)[0], pmf.cumsum(), atol=1e-8)
    moments = [k @ pmf, k**2 @ pmf - (k @ pmf) ** 2]
    np.testing.assert_allclose(np.array(law.moments())[:, 0], moments, rtol=1e-3)
    assert goodness_of_fit(law.draw(np.random.default_rng(1))[0], k, pmf) > 1e-3
