"""Series drawn from the priors, before any fit."""

import numpy as np
import pytest
from scipy import stats

import gpdstan as gs

Y = np.random.default_rng(1).poisson(9, 80)


def test_the_draws_follow_the_priors_that_were_stated():
    priors = {"alpha0": stats.gamma(4, scale=2)}
    model = gs.GPDINGARCH(q=0, family="poisson", fixed={"alpha": 0}, priors=priors)
    drawn = model.prior_predictive(Y, draws=4000, seed=1)
    assert drawn.shape == (4000, 80)
    assert np.array_equal(drawn, model.prior_predictive(Y, draws=4000, seed=1))
    # A Poisson count with a gamma rate is negative binomial.
    expected = stats.nbinom(4, 1 / 3).cdf([3, 8, 15])
    assert (drawn[:, -1, None] <= [3, 8, 15]).mean(axis=0) == pytest.approx(expected, abs=0.025)


@pytest.mark.parametrize(
    "model",
    [gs.GPDINGARCH(family="gp"), gs.StructuralINGARCH(), gs.AutoGPDINGARCH()],
    ids=["paper", "structural", "auto"],
)
def test_regressors_take_part(model):
    x = np.arange(80) % 2
    drawn = model.prior_predictive(Y, exog={"x": x}, draws=300, seed=1)
    without = model.prior_predictive(Y, draws=300, seed=1)
    gaps = [np.median(abs(d[:, 1::2].mean(1) - d[:, ::2].mean(1))) for d in (drawn, without)]
    assert gaps[0] > 2 * gaps[1]


def test_changes_are_added_up_and_a_flat_prior_is_refused():
    priors = {"alpha0": stats.uniform(2, 0.01)}
    model = gs.GPDINGARCH(q=0, family="poisson", fixed={"alpha": 0}, priors=priors)
    drawn = model.prior_predictive(Y.cumsum(), diff=2, seed=1)
    assert (drawn[:, :2] == Y.cumsum()[:2]).all()
    assert drawn[:, -1].mean() == pytest.approx(Y[:2].sum() + 39 * 2, rel=0.02)
    with pytest.raises(gs.InputError, match="flat prior"):
        gs.GPDINGARCH(priors=gs.Priors.paper()).prior_predictive(Y)


@pytest.mark.parametrize("scale", [0.02, 1, 1000])
def test_the_log_links_priors_keep_to_the_series_scale(scale):
    y = np.random.default_rng(1).poisson(9 * scale, 200)
    means = gs.GPDINGARCH(family="poisson", link="log").prior_predictive(y, seed=1).mean(axis=1)
    low, high = np.quantile(means, [0.1, 0.99]) / y.mean()
    assert low < 0.5
    assert 5 < high < 100
