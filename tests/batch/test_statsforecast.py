"""Our model inside the real statsforecast, which `make test-statsforecast` installs apart."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import gpdstan as gs

WEEK = np.array([10, 10, 10, 10, 20, 30, 5])


@pytest.fixture
def forecaster():
    if not os.environ.get("GPDSTAN_REQUIRE_STATSFORECAST"):
        pytest.importorskip("statsforecast")
    from statsforecast import StatsForecast

    return lambda model=None, **options: StatsForecast(
        [gs.StatsForecastModel(model, seed=1)], "D", **options
    )


@pytest.fixture
def frame():
    rng, days = np.random.default_rng(1), pd.date_range("2024-01-01", periods=140)
    promo = 1.0 * (rng.random(140) < 0.15)
    means = np.tile(WEEK, 20) * 2**promo
    return pd.concat(
        pd.DataFrame(
            {
                "unique_id": name,
                "ds": days,
                "y": rng.poisson(size * means),
                "promo": promo,
                "truth": size * means,
            }
        )
        for name, size in (("a", 1), ("b", 5))
    )


@pytest.mark.parametrize("refit", [True, False])
def test_cross_validation_with_levels_and_a_regressor(forecaster, frame, refit):
    rolled = (
        forecaster(gs.AutoGPDINGARCH(season=7))
        .cross_validation(
            df=frame.drop(columns="truth"),
            h=7,
            step_size=7,
            n_windows=3,
            level=[90, 50],
            refit=refit,
        )
        .merge(frame[["unique_id", "ds", "truth"]])
    )
    assert len(rolled) == 42
    assert abs(rolled["GPDStan"] / rolled["truth"] - 1).mean() < 0.08
    ends = rolled[[f"GPDStan-{x}" for x in ("lo-90", "lo-50", "hi-50", "hi-90")]]
    assert (ends.diff(axis=1).iloc[:, 1:] > 0).all(axis=None)
    assert 0.8 < rolled["y"].between(ends.iloc[:, 0], ends.iloc[:, 3]).mean() < 1


def test_fit_predict_fitted_values_and_workers(forecaster, frame):
    past = frame[frame["ds"] < "2024-05-13"].drop(columns="truth")
    future = frame[frame["ds"] >= "2024-05-13"][["unique_id", "ds", "promo"]]
    serial = forecaster()
    table = serial.forecast(df=past, h=7, X_df=future, level=[80], fitted=True)
    np.testing.assert_allclose(
        table["GPDStan"], table.merge(frame)["truth"], rtol=0.2
    )  # it found the week
    fitted = serial.forecast_fitted_values()
    assert (
        0.78 < fitted["y"].between(fitted["GPDStan-lo-80"], fitted["GPDStan-hi-80"]).mean() < 0.92
    )
    assert table.equals(forecaster(n_jobs=2).forecast(df=past, h=7, X_df=future, level=[80]))
    assert table.equals(forecaster(n_jobs=2).fit(past).predict(h=7, X_df=future, level=[80]))


def test_it_needs_no_statsforecast_and_takes_short_and_constant_series():
    code = """
import sys, gpdstan as gs
model = gs.StatsForecastModel(seed=1)
print(model.forecast([5.0] * 20, 2)["mean"][0].round(2))
print(model.new().fit([4, 9]).predict(1, level=[90])["hi-90"][0] > 9)
print("statsforecast" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == [
        "5.0",
        "True",
        "False",
    ]


def test_a_series_that_cannot_be_fitted_goes_to_the_fallback(forecaster, frame):
    past = frame[["unique_id", "ds", "y"]]
    from statsforecast.models import Naive

    model = gs.AutoGPDINGARCH(season=7, capacity=100)  # which b passes
    table = forecaster(model, fallback_model=Naive()).fit(past).predict(h=7).set_index("unique_id")
    assert (table.loc["b", "GPDStan"] == past["y"].iloc[-1]).all()
    assert table.loc["a", "GPDStan"].nunique() == 7


def test_simulated_paths_have_the_forecasts_means_and_are_independent(forecaster, frame):
    past = frame[["unique_id", "ds", "y"]]
    model = forecaster(gs.AutoGPDINGARCH(season=7))
    paths = model.simulate(df=past, h=2, n_paths=4100)
    means = paths.groupby(["unique_id", "ds"])["GPDStan"].mean()
    np.testing.assert_allclose(means, model.forecast(df=past, h=2)["GPDStan"], rtol=0.04)
    first_steps = paths["GPDStan"].to_numpy().reshape(2, 4100, 2)[..., 0]
    assert abs(np.corrcoef(first_steps)[0, 1]) < 0.06
    with pytest.raises(gs.InputError, match="own distribution"):
        model.simulate(df=past, h=2, error_distribution="t")


@pytest.mark.parametrize("method", ["conformal_distribution", "conformal_error"])
def test_conformal_intervals_are_statsforecasts_own(forecaster, frame, method):
    y = frame["y"].to_numpy(float)[:60]
    from statsforecast.models import _get_conformal_method
    from statsforecast.utils import ConformalIntervals

    plain = gs.StatsForecastModel(gs.AutoGPDINGARCH(season=7), seed=1)
    errors = np.array([abs(plain.forecast(y[:n], 3)["mean"] - y[n : n + 3]) for n in (51, 54, 57)])
    expected = _get_conformal_method(method)(plain.forecast(y, 3), errors, [80])
    table = forecaster(plain.model).forecast(
        df=frame[["unique_id", "ds", "y"]][:60],
        h=3,
        level=[80],
        prediction_intervals=ConformalIntervals(3, 3, method),
    )
    for end in ("lo-80", "hi-80"):
        np.testing.assert_allclose(table[f"GPDStan-{end}"], expected[end], rtol=1e-5)


def test_levels_may_be_an_array():
    y, model = np.arange(40.0) % 5, gs.StatsForecastModel(seed=1)
    found = model.forecast(y, 2, level=np.array([80, 95]), fitted=True)
    assert found["hi-95"].tolist() == model.forecast(y, 2, level=[80, 95])["hi-95"].tolist()
