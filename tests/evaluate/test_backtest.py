import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from variants import simulated

import gpdstan as gs
from gpdstan.evaluate.origins import exact_prediction
from gpdstan.model.conditionals import Conditionals
from gpdstan.model.families.registry import family_named

AFFINE = gs.GPDINGARCH(signed=True, variance="affine")
FORECAST = ["mean", "median", "lower", "upper"]


@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize(
    ("theta1", "theta2", "lam", "zero_prob", "value"),
    [(3, 2, 0.3, 0, 0), (3, 2, 0.3, 0.4, 7), (40, 35, 0.9, 0.2, 900), (1e5, 9.9e4, 0.2, 0, 1700)],
)
def test_scores_match_sums_over_every_value(theta1, theta2, lam, zero_prob, value, nonnegative):
    k, base = np.arange(-15_000, 15_001), 2
    pmf = (1 - zero_prob) * gs.gpd.from_rates(theta1, theta2, lam).pmf(k - base) + zero_prob * (
        k == base
    )
    cdf = pmf.cumsum() * (k >= 0 if nonnegative else 1)
    pmf = np.diff(cdf, prepend=0)
    mean, variance = k @ pmf, (k - k @ pmf) ** 2 @ pmf
    centre, extra = (theta1 - theta2) / (1 - lam), 2 * theta2 / (1 - lam) ** 3
    step = Conditionals.of(family_named("gpd"), centre, extra, lam, zero_prob)
    distribution, log_probability = exact_prediction(step, base, value, nonnegative)
    scores = distribution.scores(value, 0.9)
    assert log_probability == pytest.approx(np.log(pmf[k == value][0]), rel=1e-8)
    assert scores["rps"] == pytest.approx(((cdf - (k >= value)) ** 2).sum(), rel=1e-4)
    assert scores["dss"] == pytest.approx(
        (value - mean) ** 2 / variance + np.log(variance), rel=1e-4
    )
    assert [scores["lower"], scores["median"], scores["upper"]] == list(
        k[np.searchsorted(cdf, [0.05, 0.5, 0.95])]
    )


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (AFFINE, {"horizon": 3, "diff": 1, "refit_every": 4}),
        (gs.GPDINGARCH(family="gp", season=7), {"window": 60, "refit_every": 5}),
        (gs.AutoGPDINGARCH(season=None), {}),
    ],
)
def test_no_forecast_looks_at_the_future(counts, model, options):
    y = counts.iloc[:90]
    altered = y.copy()
    altered.iloc[-4:] = [40, 0, 90, 7] if options.get("window") or not options else [40, -30, 90, 7]
    first, second = (
        gs.backtest(model, x, test_size=10, seed=1, **options).forecasts for x in (y, altered)
    )
    before = first["date"] - pd.to_timedelta(first["horizon"], "D") < y.index[-4]
    assert first.loc[before, FORECAST].equals(second.loc[before, FORECAST])
    assert (first.loc[~before, "mean"] != second.loc[~before, "mean"]).all()


def test_a_true_model_is_calibrated_and_beats_the_naive_forecast():
    model, _, y, _ = simulated("affine", 1200)
    result = gs.backtest(model, y, test_size=800, seed=1)
    assert 0.88 < result.scores.loc[1, "coverage"] < 0.96
    assert stats.chisquare(result.pit() * 80).pvalue > 0.01
    assert result.compare().difference < 0
    assert result.compare().p_value < 1e-6
    assert len(result.plot().lines) == 2
    assert len(result.plot_pit().patches) == 10
    plt.close("all")


def test_the_simple_forecasts_scores_match_sums_over_every_value():
    y = np.random.default_rng(1).poisson(np.resize([2, 9, 4], 40))
    model = gs.GPDINGARCH(q=0, family="poisson", season=3)
    row = gs.backtest(model, y, test_size=1, seed=1).forecasts.iloc[0]
    past, k = y[:-1], np.arange(-60, 60)
    errors = past[3:] - past[:-3]
    walk = stats.skellam.cdf(k - past[-1], *[(np.diff(past) ** 2).mean() / 2] * 2) * (k >= 0)
    seasonal = (past[-3] + np.append(errors, -errors)).clip(0)
    cdfs = {"naive": walk, "seasonal_naive": (seasonal[:, None] <= k).mean(axis=0)}
    for name, cdf in (cdfs | {"own_quantiles": (past[:, None] <= k).mean(axis=0)}).items():
        assert row[f"{name}_rps"] == pytest.approx(((cdf - (k >= y[-1])) ** 2).sum(), rel=1e-6)


def test_one_step_scores_are_on_the_series_own_scale(signed_series):
    y = signed_series.cumsum() - 5
    levels = gs.backtest(AFFINE, y, diff=1, test_size=30, seed=1).scores
    changes = gs.backtest(AFFINE, y.diff().iloc[1:], test_size=30, seed=1).scores
    np.testing.assert_allclose(
        levels[["rps", "log_score"]], changes[["rps", "log_score"]], rtol=0.01
    )


def test_later_steps_match_a_plain_forecast_and_skip_missing_values(signed_series):
    y = signed_series.astype(float).mask(signed_series.index == signed_series.index[-3])
    result = gs.backtest(AFFINE, y, test_size=5, horizon=4, seed=1)
    assert result.scores["n"].tolist() == [4, 3, 2, 2]
    forecast = AFFINE.fit(y.iloc[:-5], method="importance", seed=1).forecast(
        4, paths=40_000, seed=1
    )
    row = result.forecasts.query("horizon == 4").iloc[0]
    assert row["mean"] == pytest.approx(forecast.paths[:, 3].mean(), abs=0.4)
    assert np.exp(-row["log_score"]) == pytest.approx(forecast.pmf(4)[row["observed"]], rel=0.2)


@pytest.mark.parametrize("kind", [gs.GPDINGARCH, gs.StructuralINGARCH])
def test_a_shift_may_leave_the_window(kind):
    y = np.random.default_rng(1).poisson([10] * 30 + [30] * 70)
    model = kind(family="gp", level_shifts=[30], pulses=[25])
    result = gs.backtest(model, y, test_size=50, window=40, refit_every=25, seed=1)
    assert ["level_shifts" in x for x in result.models] == [True, False]
    assert result.forecasts["mean"].mean() == pytest.approx(30, rel=0.1)


def test_an_array_of_regressors_may_run_on_past_the_series(counts):
    x, model = np.random.default_rng(1).normal(size=65), gs.GPDINGARCH(q=0, family="gp")
    longer, exact = (
        gs.backtest(model, counts[:60], exog=e, test_size=5, seed=1) for e in (x, x[:60])
    )
    assert longer.forecasts.equals(exact.forecasts)


@pytest.mark.parametrize("model", [AFFINE, gs.AutoGPDINGARCH()])
def test_a_signed_series_that_has_not_yet_been_negative(model):
    y = np.append(abs(np.random.default_rng(1).poisson(9, 40) - 7), -1)
    floored, free = (
        gs.backtest(model, y, test_size=1, nonnegative=x, seed=1).scores for x in (None, False)
    )
    assert floored["log_score"].item() == np.inf
    assert free[["log_score", "naive_log_score"]].max(axis=None) < 8
    options = {"horizon": 1, "quantiles": [0.01], "nonnegative": False, "seed": 1}
    assert gs.forecast_many({"y": y[:-1]}, model, **options)["q0.01"].item() < 0
