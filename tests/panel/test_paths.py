"""The panel model's forecasts, against the truth of simulations and against Stan's."""

import numpy as np
import pandas as pd
import pytest
from panels import WEEK, long_table, shop
from scipy import stats

import gpdstan as gs
from gpdstan.estimators.panel import building

pytestmark = pytest.mark.filterwarnings("ignore::gpdstan.errors.DataWarning")
PANEL = gs.PanelINGARCH()
OPTIONS = {"seed": 1, "workers": 1}
DAYS = pd.date_range("2024-01-01", periods=800)


def forecast_means(frame, model=PANEL, horizon=7, **options):
    table = gs.forecast_many(frame, model, horizon=horizon, **options, **OPTIONS)
    return table["mean"].to_numpy().reshape(-1, horizon)


def with_shocks(signed, count=8, length=150):
    rng = np.random.default_rng(1)
    shocks = rng.normal(0, 0.3, length)
    if signed:
        return np.subtract(
            *rng.poisson(10 + np.maximum([[20 * shocks], [-20 * shocks]], 0), (2, count, length))
        )
    return rng.poisson(40 * np.exp(shocks), (count, length))


@pytest.mark.parametrize("signed", [False, True])
def test_paths_share_their_shocks_so_that_a_plain_sum_is_as_wide_as_the_truth(signed):
    values = with_shocks(signed)
    found = gs.forecast_many(long_table(values), PANEL, horizon=1, output="forecasts", **OPTIONS)
    total = sum(x.paths for x in found.values())
    assert total.std() == pytest.approx(values.sum(axis=0).std(), rel=0.2)
    assert total.std() > 2 * np.sqrt(sum(x.paths.var() for x in found.values()))


@pytest.mark.parametrize("signed", [False, True])
def test_stans_joint_paths_have_the_law_of_their_twins(signed, engine):
    fit = gs.fit_many(long_table(with_shocks(signed, 3, 60)), PANEL, method="laplace", **OPTIONS)
    twins = fit.forecast(6, output="forecasts")
    stans = fit.pool.fit.lender.paths_in_stan(
        {str(x): fit[x] for x in fit}, 6, 4000, 1, engine.name
    )
    for pick in (lambda x: x[0][:, 0], lambda x: x[2][:, -1], lambda x: sum(x).sum(axis=1)):
        samples = pick([x.paths for x in twins.values()]), pick(list(stans.values()))
        assert stats.ks_2samp(*samples).statistic < 0.045  # 1 in 1,000 by chance


def test_it_takes_exposure_missing_values_late_starts_and_a_wild_value():
    rng, shape = np.random.default_rng(1), (6, 91)
    people = rng.uniform(50, 400, shape)
    truth = 0.2 * people * np.resize(WEEK, 91)
    y = rng.poisson(truth).astype(float)
    y[rng.random(shape) < 0.1] = y[0, :60] = np.nan
    y[1, 30], y[:, 83], y[:, 84:] = 50_000, truth[:, 83].round(), np.nan
    frame = long_table(y, DAYS, people=people).drop(range(60))
    found = forecast_means(frame, exposure="people")
    assert np.delete(found, 1, 0) == pytest.approx(np.delete(truth, 1, 0)[:, 84:], rel=0.12)
    assert found[1] == pytest.approx(truth[1, 84:], rel=0.3)


def test_series_share_a_holiday():
    days = pd.date_range("2022-01-01", "2024-07-07")
    truth = np.where((days.month == 7) & (days.day == 4), 15, 5) * np.ones((8, 1))
    frame = long_table(np.random.default_rng(1).poisson(truth)[:, :-7], days)
    model = gs.PanelINGARCH(holidays={"fair": days[(days.month == 7) & (days.day == 4)]})
    assert forecast_means(frame, model) == pytest.approx(truth[:, -7:], rel=0.25)


def test_a_regressor_that_was_last_at_work_before_the_window_keeps_its_effect():
    rng, shape = np.random.default_rng(1), (5, 207)
    closed = np.isin(np.arange(207), [10, 30, 50, 203]) * np.ones(shape)
    y = np.where(np.arange(207) < 200, rng.poisson(30 * (1 - closed)), np.nan)
    model = gs.PanelINGARCH(window=60, varying=True)
    found = forecast_means(long_table(y, closed=closed), model, exog="closed")
    assert found[:, 3].max() < 3
    assert np.delete(found, 3, axis=1) == pytest.approx(30, rel=0.12)


def test_series_outside_the_sample_get_what_they_would_inside_it(monkeypatch):
    frame, _ = shop(16)
    options = {"exog": "promo", "method": "laplace"} | OPTIONS
    whole = gs.fit_many(frame, gs.PanelINGARCH(varying=True), **options)
    monkeypatch.setattr(building, "MOST_SERIES", 10)
    part = gs.fit_many(frame, gs.PanelINGARCH(varying=True), **options)
    assert "a sample of 10 series" in repr(part)
    rows = [f"exog[promo][{name}]" for name in whole]
    inside, outside = (x.summary().loc[rows] for x in (whole, part))
    assert (abs(outside["mean"] - inside["mean"]) < inside["sd"]).all()
    assert part.forecast(7)["mean"].tolist() == pytest.approx(whole.forecast(7)["mean"], rel=0.08)


@pytest.mark.parametrize("kind", ["lumpy", "epidemic", "walk"])
def test_far_means_stay_within_reach_of_the_past(kind):
    rng, shape = np.random.default_rng(1), (10, 100)
    values = {
        "lumpy": (rng.random(shape) < 0.1) * rng.lognormal(3, 1.5, shape).round(),
        "epidemic": rng.poisson(np.exp(np.linspace(-6, 6, 100)), shape),
        "walk": rng.normal(0, 30, shape).cumsum(axis=1).round(),
    }[kind]
    found = abs(forecast_means(long_table(values), horizon=200))
    assert (found.max(axis=1) < 5 * abs(values).max(axis=1) + 10).all()
    if kind == "lumpy":
        assert 0.5 < found[:, :50].mean() / values.mean() < 2  # the manual gives its later fall


def test_one_series_alone_is_refused_with_the_way_to_go():
    with pytest.raises(gs.InputError, match="fit_many"):
        PANEL.fit(np.arange(30))


@pytest.mark.parametrize("signed", [False, True])
def test_a_short_series_intervals_allow_for_the_doubt_about_its_level(signed):
    rng = np.random.default_rng(1)
    values = (rng.poisson(rng.uniform(20, 60, (160, 1)), (160, 61)) - signed * 40).astype(float)
    values[10:, :58] = np.nan
    table = gs.forecast_many(long_table(values[:, :60]).dropna(), PANEL, horizon=1, **OPTIONS)
    held = (table["lower"] <= values[:, 60]) & (values[:, 60] <= table["upper"])
    assert 0.86 < held[10:].mean() < 0.98


def test_a_few_outages_of_all_the_series_do_not_widen_their_forecasts():
    rng = np.random.default_rng(1)
    values = rng.poisson(500 * np.exp(rng.normal(0, 0.05, 150)), (8, 150))
    broken = np.where(np.isin(np.arange(150), [60, 61, 90, 120]), 0, values)
    tables = [
        gs.forecast_many(long_table(x), PANEL, horizon=7, **OPTIONS) for x in (values, broken)
    ]
    widths = [(x["upper"] - x["lower"]).mean() for x in tables]
    assert widths[1] == pytest.approx(widths[0], rel=0.15)


def test_an_early_epidemic_is_not_multiplied_by_the_usual_seasons_peak():
    rng, weeks = np.random.default_rng(1), np.arange(4 * 26 + 9)
    peaks = np.array([13, 40, 64, 92, 113])
    rates = 0.02 + 20 * np.exp(-(((weeks[:, None] - peaks) / 2) ** 2) / 2).sum(axis=1)
    values = rng.poisson(rates * rng.lognormal(0, 0.3, (12, 1)))
    found = gs.forecast_many(
        long_table(values), gs.PanelINGARCH(season=26), horizon=6, output="forecasts", **OPTIONS
    )
    tops = [x.quantile([0.9]).max() for x in found.values()]
    assert (tops < 8 * values.max(axis=1)).all()
