import dataclasses

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import gpdstan as gs


def importance(model, y, **options):
    return model.fit(y, method="importance", seed=2, **options)


def test_two_right_fits_agree(nuts_fit):
    result = gs.compare_samplers(nuts_fit, importance(nuts_fit.model, nuts_fit.y))
    assert (result.agree, result.verdict) == (True, "agree")
    assert result.table.loc["lam", "mean_nuts"] == nuts_fit.draws["lam"].mean()
    assert {"q05_gap", "sd_importance", "ess_per_second_nuts"} <= set(result.table)
    assert len(result.plot()[0].lines) == 2
    plt.close("all")


def test_draws_of_one_run_are_refused(nuts_fit, tmp_path):
    nuts_fit.save(tmp_path / "copy.nc")
    for same in nuts_fit, gs.load(tmp_path / "copy.nc"):
        with pytest.raises(gs.InputError, match="one run"):
            gs.compare_samplers(nuts_fit, same)
    first, longer = (importance(nuts_fit.model, nuts_fit.y, ess=x) for x in (1000, 1500))
    with pytest.raises(gs.InputError, match="one run"):
        gs.compare_samplers(first, longer)
    assert gs.compare_samplers(first, first.model.fit(first.y, method="importance", seed=3)).agree


def test_another_prior_disagrees(nuts_fit):
    other = importance(gs.GPDINGARCH(priors=gs.Priors.paper()), nuts_fit.y)
    result = gs.compare_samplers(nuts_fit, other)
    assert (result.agree, result.verdict) == (False, "disagree")


@pytest.mark.parametrize("parameter", range(5))
def test_a_shift_of_half_an_sd_disagrees(nuts_fit, parameter):
    other = importance(nuts_fit.model, nuts_fit.y)
    values = other.sample.values.copy()
    values[..., parameter] += values[..., parameter].std() / 2
    shifted = gs.Fit(other.posterior, dataclasses.replace(other.sample, values=values), other.run)
    assert gs.compare_samplers(nuts_fit, shifted).verdict == "disagree"


def test_very_short_chains_cannot_tell(signed_series):
    short = {"nuts": {"draws": 20}, "gibbs": {"draws": 100, "thin": 1}}
    result = gs.compare_samplers(gs.GPDINGARCH(), signed_series, seed=1, engine="embedded", **short)
    assert (result.agree, result.verdict) == (False, "inconclusive")
    assert "Can't tell" in repr(result)


def test_bayes_factors_and_probabilities_match_integrals_over_the_prior():
    y, rates = np.random.default_rng(1).poisson(4, 40), np.linspace(1e-3, 12, 12_000)
    likelihoods = stats.poisson.pmf(y[:, None], rates).prod(axis=0)
    fits, exact = {}, {}
    for sd in (2, 10, 50):
        options = {"fixed": {"alpha": 0}, "priors": gs.Priors(alpha0_sd=sd)}
        fits[sd] = importance(gs.GPDINGARCH(q=0, family="poisson", **options), y)
        exact[sd] = np.trapezoid(likelihoods * stats.halfnorm.pdf(rates, scale=sd), rates)
    result, evidences = gs.compare_models(fits, loo=False), np.array(list(exact.values()))
    assert result.log_bayes_factors.loc[10, 50] == pytest.approx(
        np.log(exact[10] / exact[50]), abs=0.05
    )
    np.testing.assert_allclose(result.probabilities, evidences / evidences.sum(), atol=0.02)


def test_bayes_factors_and_loo_favour_the_truth(nuts_fit):
    fits = {
        "true": nuts_fit,
        "skellam": importance(gs.GPDINGARCH(family="skellam"), nuts_fit.y),
        "no memory": importance(gs.GPDINGARCH(q=0, fixed={"alpha": 0}), nuts_fit.y),
    }
    result = gs.compare_models(fits)
    factors = result.log_bayes_factors.to_numpy()
    assert factors[0, 2] > 5
    assert result.table.loc["no memory", "elpd_diff"] < -5
    in_sample = nuts_fit.to_arviz().log_likelihood["z"].values.mean(axis=(0, 1)).sum()
    assert -8 < result.table.loc["true", "elpd_loo"] - in_sample < 0
    assert "later values" in repr(result)


def test_improper_priors_must_cancel_and_observations_must_match(nuts_fit):
    y, paper = nuts_fit.y, gs.Priors.paper()
    flat = {q: importance(gs.GPDINGARCH(q=q, priors=paper), y) for q in (0, 1)}
    wide = {
        q: importance(gs.GPDINGARCH(q=q, priors=gs.Priors.paper(alpha0_sd=1e4)), y) for q in (0, 1)
    }
    np.testing.assert_allclose(
        *(gs.compare_models(x, loo=False).log_bayes_factors for x in (flat, wide)), atol=0.1
    )
    with pytest.raises(gs.InputError, match="arbitrary constant"):
        flat[0].log_evidence()
    with pytest.raises(gs.InputError, match="does not cancel"):
        gs.compare_models({"flat": flat[1], "proper": nuts_fit})
    with pytest.raises(gs.InputError, match="different observations"):
        gs.compare_models({"all": nuts_fit, "fewer": importance(nuts_fit.model, y.iloc[1:])})


def test_a_nan_never_agrees(nuts_fit):
    other = importance(nuts_fit.model, nuts_fit.y)
    values = other.sample.values.copy()
    values[0, 0, -1] = np.nan
    broken = gs.Fit(other.posterior, dataclasses.replace(other.sample, values=values), other.run)
    result = gs.compare_samplers(nuts_fit, broken)
    assert (result.verdict, "no gap can be found for phi" in result.reason) == (
        "inconclusive",
        True,
    )


@pytest.fixture(scope="module")
def remembered():
    """A series whose noise has changed, under a short memory and under none."""
    rng = np.random.default_rng(1)
    y = np.r_[rng.negative_binomial(3, 3 / 23, 240), rng.poisson(20, 80)]
    models = {x: gs.StructuralINGARCH(season=None, memory=x) for x in (30, None)}
    return {str(name): importance(model, y) for name, model in models.items()}


def test_tempering_is_said_and_leave_one_out_undoes_it(remembered):
    short, whole = remembered.values()
    assert "tempered by memory=30" in repr(short)
    assert "tempered by memory=30" in repr(short.priors)
    assert "tempered" not in repr(whole) + repr(whole.priors)
    with pytest.warns(gs.ModelWarning, match="LOO would be too low"):
        short.to_arviz()
    table = gs.compare_models(remembered).table
    assert table.loc["30", "elpd_loo"] == pytest.approx(table.loc["None", "elpd_loo"], abs=2)


def test_a_first_stage_is_judged_by_what_came_after_it():
    y = gs.datasets.load("wildlife_strikes")[-160:]
    models = {
        name: gs.StructuralINGARCH(season=7, sample_seasons=name == "sampled")
        for name in ("apart", "sampled")
    }
    fits = {name: importance(model, y) for name, model in models.items()}
    result = gs.compare_models(fits, loo=False, seed=1)
    assert result.table["log_evidence"].isna().all()
    assert result.probabilities.between(0.2, 0.8).all()
    assert "most probable" not in repr(result)
    assert "last 40 values" in repr(result)
    test = gs.backtest(models["apart"], y, test_size=40, refit_every=10, seed=1)
    expected = -test.forecasts["log_score"].sum()
    assert result.table.loc["apart", "elpd_lfo"] == pytest.approx(expected, abs=0.5)
    with pytest.warns(gs.ModelWarning, match="make no Bayes factor"):
        fits["apart"].log_evidence()


def test_an_ensemble_is_compared_as_its_mixture():
    y = np.random.default_rng(1).negative_binomial(2, 0.2, 80)
    models = {name: gs.GPDINGARCH(family=name) for name in ("negbin", "gp", "poisson")}
    both = gs.Ensemble({name: models[name] for name in ("negbin", "gp")})
    fits = {"both": importance(both, y), "poisson": importance(models["poisson"], y)}
    table = gs.compare_models(fits).table
    assert table.loc["poisson", "lfo_diff"] < -5
    assert table["elpd_loo"].isna().tolist() == [True, False]
