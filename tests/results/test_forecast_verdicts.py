"""A forecast's own verdict: on its paths, its regressors and its past, for one series and many."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from support import QUICK, case_file, poisson_series

import gpdstan as gs


def verdict_of(paths, past):
    index = pd.RangeIndex(len(past), len(past) + paths.shape[1])
    return gs.Forecast(paths, index, pd.Series(past, dtype=float), 1, True).verdict


def test_a_sound_forecast_is_good_also_as_a_total_and_after_pickling():
    forecast = gs.AutoGPDINGARCH().fit(poisson_series([20] * 120), **QUICK).forecast(7, seed=1)
    copy = pickle.loads(pickle.dumps(forecast))
    assert (forecast.verdict.grade, forecast.verdict.doubts) == ("good", [])
    assert "no reason to distrust" in forecast.verdict.sentence
    assert forecast.cumulative().verdict == copy.verdict == forecast.verdict


@pytest.mark.parametrize(("wild", "grade"), [(10, "good"), (2000, "doubtful"), (10**6, "bad")])
def test_a_mean_that_a_few_paths_decide(wild, grade):
    rng = np.random.default_rng(1)
    paths = rng.poisson(10, (4000, 6))
    paths[:10] = wild
    verdict = verdict_of(paths, rng.poisson(10, 100))
    assert verdict.grade == grade
    assert ("A few paths decide" in str(verdict)) == (grade != "good")


def test_rare_lumps_like_the_pasts_are_no_fault():
    rng = np.random.default_rng(1)
    past = np.where(np.arange(300) % 100 == 99, 500, 0)
    assert verdict_of(500 * (rng.random((4000, 1)) < 0.008), past).grade == "good"


@pytest.mark.parametrize(
    ("past", "coming", "grade"),
    [
        ([20] * 80, [200] * 8, "bad"),
        ([1000] * 80, [750] * 8, "doubtful"),
        ([0, 0, 0, 0, 0, 0, 0, 0, 0, 100] * 8, [95] * 20, "doubtful"),
        (10 * 1.15 ** np.arange(30), 10 * 1.15 ** np.arange(30, 38), "good"),
        (1000 - 20 * np.arange(30), 1000 - 20 * np.arange(30, 48), "good"),
    ],
)
def test_a_forecast_far_beyond_the_past_needs_a_trend(past, coming, grade):
    rng = np.random.default_rng(1)
    verdict = verdict_of(rng.poisson(coming, (1000, len(coming))), rng.poisson(past))
    assert verdict.grade == grade
    assert ("far beyond the past" in str(verdict)) == (grade != "good")


def test_a_planned_exposure_is_a_cause():
    y = poisson_series([20] * 100)
    fit = gs.AutoGPDINGARCH().fit(y, exposure=pd.Series(1.0, y.index), **QUICK)
    assert fit.forecast(5, exposure=8, seed=1).verdict.grade == "good"


@pytest.mark.parametrize("model", [gs.AutoGPDINGARCH(), gs.GPDINGARCH(family="gp")])
def test_a_price_that_was_never_seen_is_named_and_does_not_explode(model):
    table = pd.read_csv(case_file("price_never_seen"), index_col=0, parse_dates=True)
    fit = model.fit(table["sold"].dropna(), exog=table[["price"]], **QUICK)
    with pytest.warns(gs.ModelWarning, match="'price' is 50.9 .* far outside its past range"):
        forecast = fit.forecast(7, seed=1)
    assert forecast.verdict.grade == "bad"
    assert "'price'" in forecast.verdict.doubts[0]
    assert 10 < forecast.paths.mean() < 40


@pytest.mark.parametrize(("x", "grade"), [(1.5, None), (3, "doubtful"), (100, "bad")])
def test_a_known_effect_is_followed_past_its_range_but_only_so_far(x, grade):
    past = np.linspace(0, 1, 200)[np.arange(200) * 77 % 200]
    y = poisson_series(200 * np.exp(0.5 * past))
    fit = gs.AutoGPDINGARCH().fit(y, exog=past, **QUICK)
    with warnings.catch_warnings(record=True, action="always") as notices:
        forecast = fit.forecast(2, exog=[x, x], seed=1)
    named = [text for text in forecast.verdict.doubts if "regressor" in text]
    assert (forecast.verdict.grade if named else None, len(notices)) == (grade, grade is not None)
    expected = min(200 * np.exp(0.5 * x), 10 * 200 * np.exp(0.5))
    assert forecast.paths.mean() == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize(
    ("mean", "zeros", "said"), [(5, 30, True), (5, 2, False), (0.05, 30, False)]
)
def test_a_series_that_has_long_been_zero(mean, zeros, said):
    y = poisson_series([mean] * 149 + [30 * mean] + [0] * zeros)
    y.iloc[149] = 1
    with warnings.catch_warnings(action="ignore"):
        verdict = gs.AutoGPDINGARCH().fit(y, **QUICK).forecast(7, seed=1).verdict
    assert (f"has been 0 for its last {zeros} values" in str(verdict)) == said


def test_each_of_many_series_has_a_verdict(tmp_path):
    series = {f"plain {n}": poisson_series([20] * 100, seed=n) for n in range(12)}
    series["stopped"] = poisson_series([20] * 60 + [0] * 40)
    series["empty"] = poisson_series([1] * 100) * np.nan
    options = {"horizon": 3, "seed": 1, "workers": 1, "checkpoint": tmp_path / "kept"}
    with warnings.catch_warnings(action="ignore"):
        table, resumed = (gs.forecast_many(series, gs.AutoGPDINGARCH(), **options) for _ in "12")
        forecasts = gs.forecast_many(series, gs.AutoGPDINGARCH(), output="forecasts", **options)
    pd.testing.assert_frame_equal(table, resumed)
    rows = table.groupby("unique_id").first()
    assert rows.loc[["stopped", "empty"], "verdict"].tolist() == ["doubtful", "bad"]
    assert "has been 0 for its last 40 values" in rows.loc["stopped", "doubts"]
    assert (rows["verdict"] == "good").sum() >= 10
    assert {k: x.verdict.grade for k, x in forecasts.items()} == dict(rows["verdict"].drop("empty"))


def test_the_quick_checks_of_many_series_see_a_wrong_model():
    y = np.random.default_rng(1).negative_binomial(4, 4 / 24, 200)
    table = gs.forecast_many(
        {"a": y}, gs.GPDINGARCH(family="poisson"), horizon=1, seed=1, workers=1
    )
    assert "too narrow" in table["doubts"][0]
