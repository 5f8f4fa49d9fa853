"""Effects are sampled with the recursion, and whatever is not says so."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from support import MEAN_LIMIT, reference_gaps, structural_case

import gpdstan as gs

pytestmark = pytest.mark.filterwarnings("ignore::gpdstan.errors.DataWarning")
CASES = ["regressor", "season_and_zeros", "signed_shift"]


def meets_its_reference(case, **options):
    model, y, exog, answers = structural_case(case)
    fit = model.fit(y, exog=exog, seed=1, **options)
    assert fit.converged
    assert list(fit.draws) == list(answers["posterior"])
    assert reference_gaps(fit, answers)[0] < MEAN_LIMIT
    # The recursion's parameters have tails too heavy for their sds to be compared closely.
    effects = {name: x for name, x in answers["posterior"].items() if "[" in name}
    assert reference_gaps(fit, {"posterior": effects})[1] < 0.2
    assert fit.summary()["r_hat"].notna().all()
    return fit


@pytest.mark.parametrize("case", CASES)
def test_importance_sampling_meets_the_reference(case):
    meets_its_reference(case, method="importance", engine="embedded")


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_nuts_meets_the_reference(case):
    meets_its_reference(case, method="nuts", engine="embedded")


@pytest.mark.parametrize("engine", ["cmdstan"], indirect=True)
def test_cmdstan_meets_a_reference_and_forecasts(engine):
    fit = meets_its_reference("regressor", method="nuts", engine="cmdstan")
    assert fit.stan_fit.stan_variable("effects").mean() == pytest.approx(
        fit.draws["exog[x]"].mean(), rel=0.02
    )
    means = [
        fit.forecast(2, exog={"x": [0, 2]}, seed=1, engine=x).paths.mean(axis=0)
        for x in ("cmdstan", "embedded")
    ]
    np.testing.assert_allclose(*means, rtol=0.04)


@pytest.fixture(scope="module")
def with_holidays():
    rng, days = np.random.default_rng(1), pd.date_range("2023-01-02", periods=150)
    x = pd.DataFrame({"x": rng.normal(size=150)}, days)
    y = pd.Series(rng.poisson(30 * np.exp(0.2 * x["x"])), days)
    model = gs.AutoGPDINGARCH(holidays="US", pulses=["2023-03-01"])
    return [model.fit(y, exog=x, seed=seed) for seed in (1, 2)]


def test_what_is_estimated_apart_says_so_and_has_no_diagnostics(with_holidays):
    fit, other = with_holidays
    summary = fit.summary()
    apart = summary.attrs["estimated_apart"]
    assert apart == [name for name in summary.index if name.startswith(("holiday", "at_weekend"))]
    checks = summary[["ess_bulk", "ess_tail", "r_hat"]]
    assert checks.loc[apart].isna().all(axis=None)
    assert checks.drop(apart).notna().all(axis=None)
    assert "no R-hat or ESS: a season of 7 steps and the holidays of US" in repr(fit)
    assert not fit.draws["exog[x]"].isin(other.draws["exog[x]"]).any()

    data = fit.to_arviz(pointwise=False)
    assert {"exog", "pulse"} <= set(data.posterior.data_vars)
    assert ("holiday" in data.posterior, "holiday" in data["estimated_apart"]) == (False, True)
    assert "exog[x]" in [ax.get_xlabel() for ax in fit.plot()]
    plt.close("all")


def test_a_comparison_leaves_out_what_was_not_sampled(with_holidays):
    comparison = gs.compare_samplers(*with_holidays)
    assert comparison.agree
    assert comparison.table.notna().all(axis=None)
    assert "exog[x]" in comparison.table.index
    assert "not checked: holiday[(any)]" in repr(comparison)


def test_old_values_count_in_full_for_effects_though_not_for_the_recursion():
    """Only the first tenth of the series has the regressor, and its likelihood is discounted."""
    rng, t = np.random.default_rng(1), np.arange(1500)
    x = rng.normal(size=t.size) * (t < 150)
    y = rng.poisson(50 * np.exp(0.1 * x))
    effect = gs.StructuralINGARCH().fit(y, exog={"x": x}, seed=1).summary().loc["exog[x]"]
    sd_by_glm = (y * x**2).sum() ** -0.5
    assert effect["sd"] == pytest.approx(sd_by_glm, rel=0.15)
    assert abs(effect["mean"] - 0.1) < 3 * sd_by_glm


def test_a_regressor_that_resembles_a_season_is_as_doubtful_whether_or_not_that_is_sampled():
    rng, wave = np.random.default_rng(1), np.sin(2 * np.pi * np.arange(160) / 4)
    x = wave + rng.normal(0, 0.15, 160)
    y = rng.poisson(80 * np.exp(0.2 * x + 0.5 * wave))
    apart, joint = (
        gs.StructuralINGARCH(season=4, sample_seasons=choice)
        .fit(y, exog={"x": x}, method="importance", seed=1)
        .summary()
        .loc["exog[x]"]
        for choice in (False, True)
    )
    assert apart["sd"] == pytest.approx(joint["sd"], rel=0.12)
    assert abs(apart["mean"] - joint["mean"]) < 0.25 * joint["sd"]
    assert joint["sd"] > 3 * (y * (x - x.mean()) ** 2).sum() ** -0.5  # as if the season were known


def test_fixed_values_hold_in_the_draws_the_forecast_and_the_saved_fit(tmp_path):
    y = np.random.default_rng(1).poisson(20, 80)
    still = {"alpha": 0, "alpha_slow": 0, "jump": 0, "trend": 0, "start": 0, "pull": 1}
    model = gs.StructuralINGARCH(fixed=still | {"exog[x]": np.log(2)})
    model.fit(y, exog={"x": np.zeros(80)}, method="importance", seed=1).save(tmp_path / "fit.nc")
    fit = gs.load(tmp_path / "fit.nc")
    assert (fit.model, set(fit.draws) & set(model.fixed)) == (model, set())
    means = fit.forecast(2, exog={"x": [0, 1]}, seed=1).paths.mean(axis=0)
    np.testing.assert_allclose(means, [y.mean(), 2 * y.mean()], rtol=0.03)


def test_simulated_counts_have_the_moments_of_their_parameters():
    still = dict.fromkeys(["alpha", "alpha_slow", "jump", "shock", "outlier_prob", "kappa"], 0)
    x = np.arange(20_000) % 2
    # A far value makes an outlier likely next, even if none comes by itself: keep those narrow.
    params = still | {"omega": 2, "exog[x]": np.log(3), "outlier_scale": 1e-9}
    y = gs.StructuralINGARCH().simulate(x.size, params, level=30, exog={"x": x}, seed=1)
    means = 30 * 3.0 ** np.array([-0.5, 0.5])  # a regressor is centred
    np.testing.assert_allclose(y.groupby(x).mean(), means, rtol=0.02)
    np.testing.assert_allclose(y.groupby(x).var(), 3 * means, rtol=0.06)


def test_simulated_signed_values_have_their_season_and_a_fit_recovers_it():
    model, params = gs.StructuralINGARCH(season=4), {"lam": 0.2, "cos[4, 1]": 5, "gamma": 0.01}
    y = model.simulate(200, params, seed=1)
    assert y.min() < 0
    assert y.equals(model.simulate(200, params, seed=1))
    effect = model.fit(y, method="importance", seed=1).summary(0.99).loc["cos[4, 1]"]
    assert effect["lower"] < 5 < effect["upper"]
    assert effect["lower"] > 0


def test_a_simulation_continues_a_history_with_its_dates_and_season():
    days = pd.date_range("2024-01-01", periods=70)
    history = pd.Series(
        np.random.default_rng(1).poisson(np.where(days.day_of_week < 5, 500, 50)), days
    )
    y = gs.StructuralINGARCH().simulate(7, {"outlier_prob": 0}, history=history, seed=1)
    assert y.index[0] == pd.Timestamp("2024-03-11")
    np.testing.assert_allclose(y, [500] * 5 + [50] * 2, rtol=0.5)
    with pytest.raises(gs.InputError, match="no parameter 'alfa'; it has start, alpha"):
        gs.StructuralINGARCH().simulate(5, {"alfa": 0.1})
