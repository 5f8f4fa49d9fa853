"""What series gain from each other, and their total, against the truth of simulations."""

import numpy as np
import pandas as pd
import pytest
from panels import WEEK
from scipy import stats

import gpdstan as gs
from gpdstan.batch import forecasting, pooling
from gpdstan.estimators.panel.population import Population
from gpdstan.results.baselines import SeasonalNaive, paths_rps, sample_rps
from gpdstan.series.observations import Observations

pytestmark = pytest.mark.filterwarnings("ignore::gpdstan.errors.DataWarning")
AUTO = gs.AutoGPDINGARCH()
OPTIONS = {"seed": 1, "workers": 1}


def dated(values):
    return pd.DataFrame(values, pd.date_range("2024-01-01", periods=len(values))).add_prefix("s")


def mean_error(frame, truth, **options):
    table = gs.forecast_many(frame, AUTO, horizon=len(truth), **options, **OPTIONS)
    return np.sqrt(((table["mean"].to_numpy() - truth.T.ravel()) ** 2).mean())


@pytest.mark.parametrize("signed", [False, True])
def test_sparse_series_learn_a_season_from_each_other(signed):
    rng = np.random.default_rng(1)
    truth = np.outer(np.tile(WEEK, 7), rng.uniform(0.5, 2, 25))
    frame = dated(rng.poisson(truth[:-7]) - signed * rng.poisson(1, truth[:-7].shape))
    alone, pooled = (mean_error(frame, truth[-7:] - signed, pool=x) for x in (False, True))
    assert pooled < 0.75 * alone


def test_they_follow_a_change_that_none_could_see_alone():
    truth = np.outer(np.append(np.ones(64), np.linspace(1, 0.4, 16)), np.full(30, 1.5))
    frame = dated(np.random.default_rng(1).poisson(truth[:-3]))
    assert mean_error(frame, truth[-3:], pool=True) < 0.6 * mean_error(frame, truth[-3:])


@pytest.mark.slow
def test_unrelated_series_lose_nothing():
    rng = np.random.default_rng(1)
    seasons = np.exp(rng.normal(size=(7, 24)) * rng.choice([0, 0.5], 24))
    walks = np.exp(rng.normal(size=(91, 24)).cumsum(axis=0) * rng.choice([0, 0.04], 24))
    frame = dated(rng.poisson(np.tile(seasons, (13, 1)) * walks * rng.lognormal(1.5, 1, 24)))
    alone, pooled = (
        gs.backtest_many(frame, AUTO, horizon=7, origins=2, pool=x, **OPTIONS).scores
        for x in (False, True)
    )
    assert pooled.loc["overall", "scaled_rps"] < 1.02 * alone.loc["overall", "scaled_rps"]


def test_a_new_item_gets_the_pools_season_and_the_effect_of_a_first_promotion():
    rng, days = np.random.default_rng(1), pd.date_range("2024-01-01", periods=77)
    promo = rng.random((77, 8)) < 0.15
    promo[:, :2] = (days == days[-5])[:, None]
    truth = 30 * np.tile(WEEK, 11)[:, None] * 2.0**promo
    y = np.where((days < days[70])[:, None], rng.poisson(truth), np.nan)
    frame = pd.concat(
        pd.DataFrame({"unique_id": n, "ds": days, "y": y[:, n], "promo": promo[:, n]})[
            66 * (n == 0) :
        ]
        for n in range(8)
    )
    pooled, alone = (
        gs.forecast_many(frame, AUTO, horizon=7, exog=["promo"], pool=x, **OPTIONS)
        for x in (True, False)
    )
    assert pooled["mean"][:14].to_numpy() == pytest.approx(truth[70:, :2].T.ravel(), rel=0.25)
    assert alone["note"][:14].str.contains("says nothing of promo").all()


@pytest.mark.parametrize("shock", [0, 0.3])
@pytest.mark.parametrize(
    ("model", "pool"), [(AUTO, False), (AUTO, True), (gs.GPDINGARCH(q=0, family="gp"), False)]
)
def test_the_total_is_coherent_and_as_wide_as_the_truth(model, pool, shock):
    rng = np.random.default_rng(1)
    values = rng.poisson(np.outer(rng.lognormal(0, shock, 20_000), rng.uniform(1, 12, 16)))
    table = gs.forecast_many(
        dated(values[:150]), model, horizon=2, pool=pool, total=True, **OPTIONS
    )
    total, parts = table[-2:], table[:-2]
    assert (total["unique_id"] == "total").all()
    assert total["mean"].tolist() == pytest.approx(parts.groupby("ds")["mean"].sum().tolist())
    width = np.ptp(np.quantile(values.sum(axis=1), [0.05, 0.95]))  # three times more with shocks
    assert (total["upper"] - total["lower"]).tolist() == pytest.approx([width] * 2, rel=0.25)


def test_a_total_that_lacks_a_series_is_an_error_and_no_number():
    frame = dated(np.random.default_rng(1).poisson(5, (30, 2)) + np.array([0, 0.5]))
    last = gs.forecast_many(frame, AUTO, horizon=1, total=True, **OPTIONS).iloc[-1]
    assert (pd.isna(last["mean"]), last["error"]) == (True, "it needs 's1', which has no forecast")


def test_a_pooled_run_resumes_and_any_change_redoes_it(tmp_path, monkeypatch):
    frame, journal = dated(np.random.default_rng(1).poisson(5, (30, 3))), tmp_path / "journal"
    options = {"horizon": 2, "pool": True, "total": True, "workers": 1, "checkpoint": journal}
    whole = gs.forecast_many(frame, AUTO, **options)
    journal.write_text("".join(journal.read_text().splitlines(keepends=True)[:-1]))
    done, real = [], forecasting.forecast_one
    monkeypatch.setattr(
        forecasting, "forecast_one", lambda *args: done.append(args[1]) or real(*args)
    )
    with monkeypatch.context() as patch:
        patch.setattr(pooling, "try_pool", None)
        assert whole.equals(gs.forecast_many(frame, AUTO, **options))
    frame.iloc[0, 0] += 1
    gs.forecast_many(frame, AUTO, **options)
    assert done == ["total", "s0", "s1", "s2", "total"]


def test_the_order_of_the_series_does_not_matter():
    frame = dated(np.random.default_rng(1).poisson(np.tile(WEEK, 6)[:, None] * [3, 9, 20, 4]))
    first, second = (
        gs.forecast_many(x, AUTO, horizon=2, pool=True, total=True, **OPTIONS).sort_values(
            ["unique_id", "ds"], ignore_index=True
        )
        for x in (frame, frame.iloc[:, ::-1])
    )
    assert first.equals(second)


def test_sample_scores_are_sums_over_every_value():
    draws, k = np.random.default_rng(1).poisson(6, 50) - 4, np.arange(-20, 30)
    cdf = (draws[:, None] <= k).mean(axis=0)
    expected = [((cdf - (k >= y)) ** 2).sum() for y in (-9, 2, 25)]
    assert sample_rps(draws, np.array([-9, 2, 25])) == pytest.approx(expected)
    paths = SeasonalNaive(3).paths(Observations.of([1, 5, 9] * 4), 4)
    assert paths_rps(paths, np.array([1, 7, 9, 0])).tolist() == [0, 2, 0, 1]


@pytest.mark.parametrize("pool", [False, True])
def test_a_backtest_scores_as_the_truth_would_and_never_looks_ahead(pool):
    truth = np.tile(WEEK, 12)[:, None] * np.array([20, 30, 40, 50])
    frame = dated(np.random.default_rng(1).poisson(truth)).astype(float)
    frame.iloc[-3, 0] = np.nan
    options = {"horizon": 7, "origins": 3, "pool": pool, "total": True} | OPTIONS
    result = gs.backtest_many(frame, AUTO, **options)
    assert result.scores["n"].to_dict() == {
        "s0": 20,
        "s1": 21,
        "s2": 21,
        "s3": 21,
        "total": 20,
        "overall": 83,
    }
    k, came = np.arange(200)[:, None], frame.to_numpy()[-21:].ravel()
    best = ((stats.poisson.cdf(k, truth[-21:].ravel()) - (k >= came)) ** 2).sum(axis=0)
    overall = result.scores.loc["overall"]
    assert overall["rps"] == pytest.approx(best[~np.isnan(came)].mean(), rel=0.12)
    assert overall["rps"] < overall["seasonal_naive_rps"] < overall["own_quantiles_rps"]
    frame.iloc[-14:] += 30
    altered, early = (
        gs.backtest_many(frame, AUTO, **options).forecasts,
        result.forecasts["origin"] < 3,
    )
    assert altered["mean"][early].equals(result.forecasts["mean"][early])
    assert (altered["mean"] != result.forecasts["mean"])[~early].all()


def test_a_pool_whose_common_forecast_has_been_wrong_is_not_followed(monkeypatch):
    real = Population.movements
    monkeypatch.setattr(Population, "movements", lambda *given: real(*given) + 0.7)
    rng = np.random.default_rng(1)
    frame = dated(rng.poisson(np.outer(rng.lognormal(3, 0.15, 80), np.ones(6))))
    assert mean_error(frame, np.full((3, 6), 20), pool=True) < 3  # following it would be out by 20


def test_a_pool_of_series_with_steady_trends_follows_them_by_their_changes():
    rng = np.random.default_rng(1)
    slopes = np.array([40, -30, 25, 60, -45, 35])
    values = (5000 + (slopes + rng.normal(0, 40, (40, 6))).cumsum(axis=0)).round()
    truth = values[-1] + np.outer(np.arange(1, 9), slopes)
    by_levels, by_record = (mean_error(dated(values), truth, pool=True, diff=x) for x in (0, None))
    assert by_record < by_levels
