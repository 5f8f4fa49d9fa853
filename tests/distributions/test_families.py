import numpy as np
import pytest
from scipy import stats
from support import goodness_of_fit, plain_gp_logpmf

import gpdstan as gs


def random_shapes(count, negative=False):
    rng = np.random.default_rng(3)
    for _ in range(count):
        theta1, theta2 = 10 ** rng.uniform(0.7 if negative else -2, 2, 2)
        yield theta1 - theta2, theta1 + theta2, rng.uniform(*((-1, 0) if negative else (0, 0.8)))


SHAPES = [*random_shapes(12), *random_shapes(3, negative=True)]
SUPPORT = np.arange(-4000.0, 4001)


@pytest.mark.parametrize("shapes", SHAPES)
def test_pmf_sums_to_one_and_has_the_stated_moments(shapes):
    pmf = gs.gpd.pmf(SUPPORT, *shapes)
    mean = SUPPORT @ pmf
    second, third, fourth, fifth = ((SUPPORT - mean) ** k @ pmf for k in (2, 3, 4, 5))
    assert pmf.sum() == pytest.approx(1, abs=1e-10)
    summed = [mean, second, third / second**1.5, fourth / second**2 - 3]
    np.testing.assert_allclose(gs.gpd.stats(*shapes, moments="mvsk"), summed, rtol=1e-7, atol=1e-9)
    assert gs.gpd.cumulant(5, *shapes) == pytest.approx(fifth - 10 * third * second, rel=1e-5)
    assert gs.gpd.pgf(1.002, *shapes) == pytest.approx(1.002**SUPPORT @ pmf, rel=1e-9)


@pytest.mark.parametrize("shapes", SHAPES)
def test_mirror_symmetry(shapes):
    mu, sigma2, lam = shapes
    k = np.arange(-20, 21)
    np.testing.assert_allclose(gs.gpd.pmf(k, mu, sigma2, lam), gs.gpd.pmf(-k, -mu, sigma2, lam))


@pytest.mark.parametrize("shapes", SHAPES)
def test_tails_and_quantiles_match_cumulative_sums(shapes):
    frozen = gs.gpd(*shapes)
    pmf = frozen.pmf(SUPPORT)
    k = np.round(frozen.mean() + frozen.std() * np.array([-9, -3, -0.4, 0, 0.5, 2, 9]))
    np.testing.assert_allclose(frozen.cdf(k), [pmf[x >= SUPPORT].sum() for x in k], rtol=1e-8)
    np.testing.assert_allclose(frozen.sf(k), [pmf[x < SUPPORT].sum() for x in k], rtol=1e-8)
    q = np.array([1e-6, 0.025, 0.5, 0.9, 1 - 1e-6])
    quantiles = SUPPORT[np.searchsorted(pmf.cumsum(), q)]
    np.testing.assert_array_equal(frozen.ppf(q), quantiles)
    np.testing.assert_array_equal(frozen.isf(1 - q), quantiles)


def test_tails_of_wide_distributions():
    assert gs.genpoisson.cdf(1e9 - 5e4, 1e9, 0) == pytest.approx(
        stats.poisson.cdf(1e9 - 5e4, 1e9), rel=1e-7
    )
    assert gs.gpd.cdf(-1, 0, 2e9, 0.99) + gs.gpd.pmf(0, 0, 2e9, 0.99) / 2 == pytest.approx(0.5)
    x = np.arange(11.0, 1e6)
    assert gs.genpoisson.sf(10, 0.5, 0.99) == pytest.approx(
        np.exp(plain_gp_logpmf(x, 0.5, 0.99)).sum(), rel=1e-8
    )
    assert gs.genpoisson.sf(0, 1e-8, 0.5) == pytest.approx(-np.expm1(-1e-8), rel=1e-9)


@pytest.mark.parametrize("shapes", [(1, 3, 0.5), (-40, 300, 0.3), (2, 5, 0.9), (3, 15, -0.4)])
def test_draws_follow_the_pmf(shapes):
    draws = gs.gpd.rvs(*shapes, size=20_000, random_state=4)
    assert goodness_of_fit(draws, SUPPORT, gs.gpd.pmf(SUPPORT, *shapes)) > 1e-3


def test_draws_at_rates_beyond_the_poisson_generator():
    frozen = gs.genpoisson(4e9, 0.5)
    draws = frozen.rvs(size=4000, random_state=5)
    assert stats.kstest((draws - frozen.mean()) / frozen.std(), "norm").pvalue > 1e-3


def test_a_small_family_that_explodes_ends_and_has_the_right_tail():
    frozen = gs.genpoisson(0.025, 0.9995)
    draws = frozen.rvs(size=2_000_000, random_state=6)
    assert stats.binomtest(int((draws > 1e6).sum()), draws.size, frozen.sf(1e6)).pvalue > 1e-3
    assert draws.max() > 1e6


def test_skewness_printed_in_the_paper():
    assert gs.gpd.stats(8, 10, 0.5, moments="s") == pytest.approx(0.7155, abs=5e-5)
    assert gs.gpd.stats(-4, 10, 0.5, moments="s") == pytest.approx(-0.3578, abs=5e-5)


def test_sums_and_differences_are_convolutions():
    first, second = gs.gpd(1, 4, 0.3), gs.gpd.from_rates(0.5, 2, 0.3)
    k = np.arange(-150, 151)
    for combined, other in [
        (gs.gpd.sum_of(first, second), second.pmf(k)),
        (gs.gpd.difference_of(first, second), second.pmf(-k)),
    ]:
        np.testing.assert_allclose(
            combined.pmf(k), np.convolve(first.pmf(k), other, "same"), atol=1e-13
        )
    with pytest.raises(gs.InputError, match="common lam"):
        gs.gpd.sum_of(first, gs.genpoisson(1, 0.2))


def test_negative_lam_truncates_and_normalises():
    assert gs.genpoisson.support(3, -0.5) == (0, 5)
    terms = np.exp(plain_gp_logpmf(np.arange(6), 3, -0.5))
    np.testing.assert_allclose(gs.genpoisson.pmf(np.arange(7), 3, -0.5), [*terms / terms.sum(), 0])


def test_parameters_out_of_range_give_nan():
    assert np.isnan(gs.gpd.logpmf(0, [5, 0, 0, 0], [4, 0, 2, 2], [0.1, 0.1, 1, -0.5])).all()
    assert np.isnan(gs.gpd.pgf(5, 0, 2, 0.5))
    assert gs.gpd.pmf(0.5, 0, 2, 0.1) == 0
