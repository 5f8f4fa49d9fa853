"""Series that the default model once got wrong without a word, and others of each kind."""

import numpy as np
import pandas as pd
import pytest
from support import QUICK, case_file, case_truth, mean_error, poisson_series

import gpdstan as gs
from gpdstan.model.structural.corrections import could_be_counts
from gpdstan.series.coverage import coverage
from gpdstan.series.observations import Observations

pytestmark = pytest.mark.filterwarnings("ignore:.*time of year:gpdstan.errors.ModelWarning")


def forecast(y, horizon, **options):
    fit = gs.AutoGPDINGARCH(**options).fit(y, **QUICK)
    return fit.forecast(horizon, seed=1).summary(), fit.selection.reason


def words(y):
    return gs.AutoGPDINGARCH().posterior(Observations.of(y)).in_words()


@pytest.mark.parametrize(
    ("name", "most", "said"),
    [
        ("open_part_of_year", 0.2, "From 1 February to 30 November they are always 0"),
        ("week_by_season", 0.15, "another week from 1 May to 30 September"),
        ("attendance", 0.03, "around 36"),
        ("through_zero", 0.3, "signed"),
        ("mid_month_easter", 0.05, "Easter"),
    ],
)
def test_the_cases(name, most, said):
    truth = case_truth(name)
    table, reason = forecast(gs.read_series(case_file(name)), truth.size)
    assert abs(table["mean"] - truth).mean() < most * abs(truth).mean()
    assert said in reason
    assert "stand out" not in reason


@pytest.mark.filterwarnings("ignore:the level changed:gpdstan.errors.DataWarning")
@pytest.mark.parametrize("freq", ["D", "W-MON"])
def test_a_summer_season_with_mondays_off_and_dates_that_move(freq):
    days = pd.date_range("2019-01-01", "2023-08-31")
    opening = 120 + np.array([0, 4, -3, 6, 1])[days.year - 2019]
    is_open = (days.day_of_year >= opening) & (days.month <= 9) & (days.day_of_week > 0)
    means = pd.Series(40.0 * is_open, days).resample(freq).sum()
    past, coming = means[:"2023-03-31"], means["2023-04-01":"2023-08-20"]
    table, reason = forecast(poisson_series(past, past.index[0], freq), len(coming))
    assert mean_error(table["mean"], coming) < 0.15
    assert (table["upper"][:"2023-04-20"] == 0).all()
    assert "always 0" in reason


def test_what_is_no_yearly_closure():
    t = np.arange(4 * 365)
    epidemic = 60 * np.exp(-(((t % 365 - 180) / 22) ** 2))
    stopped = np.where(t < 500, 20, 0)
    stock_outs = np.where((abs(t - 200) < 20) | (abs(t - 580) < 25), 0, 20)[:730]
    for means in (epidemic, stopped, stock_outs):
        assert "always 0" not in words(poisson_series(means))


@pytest.mark.parametrize("shift", [0, -150], ids=["counts", "signed"])
@pytest.mark.parametrize("kind", ["gradual", "market day"])
def test_other_weeks_that_change_with_the_season(kind, shift):
    days = pd.date_range("2020-01-01", "2023-07-10")
    if kind == "gradual":
        means = 100 * np.exp(0.9 * (days.day_of_week >= 5) * np.cos(days.day_of_year / 58.1))
    else:
        in_season = (days.day_of_year >= 166) & (days.month <= 8)
        means = np.where((days.day_of_week == 2) & in_season, 300, 100)
    means = np.asarray(means)
    table, reason = forecast(poisson_series(means[:-35], days[0]) + shift, 35)
    assert mean_error(table["mean"] - shift, means[-35:]) < 0.07
    assert ("through the year" if kind == "gradual" else "another week from") in reason


@pytest.mark.parametrize("change", [None, 300, 550, 900])
def test_a_week_that_stays_or_changes_once_is_not_seasonal(change):
    t = np.arange(1100)
    phase = t + 3 * (t >= (change or t.size))
    said = words(poisson_series(80 * (1 + 0.5 * np.sin(2 * np.pi * phase / 7))))
    assert "another week" not in said
    assert "through the year" not in said


@pytest.mark.filterwarnings("ignore::gpdstan.errors.DataWarning")
@pytest.mark.parametrize("holidays", [None, ["2021-03-14", "2022-03-14", "2023-03-14"]])
@pytest.mark.parametrize("chance", [0.03, 0.15])
def test_a_special_day_seen_twice_among_sparse_sales_is_shrunk(chance, holidays):
    rng, days = np.random.default_rng(1), pd.date_range("2021-01-01", "2023-03-10")
    sales = (rng.random(len(days)) < chance) * (1 + rng.negative_binomial(2, 0.5, len(days)))
    y = pd.Series(sales, days)
    y[["2021-03-14", "2022-03-14"]] = 21, 13
    assert forecast(y, 7, holidays=holidays)[0]["mean"]["2023-03-14"] < 14


@pytest.mark.parametrize(("size", "chance"), [(40, 0.9), (2000, 0.99), (1, 0.85)])
def test_steady_values_keep_their_own_spread_far_ahead(size, chance):
    rng = np.random.default_rng(1)
    fit = gs.AutoGPDINGARCH().fit(rng.binomial(size, chance, 80), **QUICK)
    last = fit.forecast(26, seed=1).paths[:, -1]
    sd = np.sqrt(size * chance * (1 - chance))
    assert last.mean() == pytest.approx(size * chance, abs=sd / 2)
    assert 0.7 * sd < last.std() < 1.7 * sd
    assert fit.fitted()["mean"].mean() == pytest.approx(fit.y.mean(), abs=sd / 4)
    assert abs(fit.residuals("quantile").mean()) < 0.3


def test_steady_values_are_backtested_updated_and_bounded_on_their_own_scale():
    y = gs.read_series(case_file("attendance"))
    model = gs.AutoGPDINGARCH(capacity=40)
    scores = gs.backtest(model, y, test_size=15, horizon=2, seed=1).scores
    assert (scores["mae"] < 2.5).all()
    assert (scores["log_score"] < 2.6).all()  # the binomial's entropy is 2.05
    fit = model.fit(y, **QUICK).update([35, 37])
    for paths in (fit.forecast(5, seed=1).paths, fit.quick_forecast(5, 4000, 1, "embedded")[0]):
        assert (paths.max(), np.median(paths)) == (40, 36)
    assert fit.anomalies().empty


@pytest.mark.parametrize("noise", [1, 8])
@pytest.mark.parametrize("below", [1, 2, 5])
def test_a_balance_that_has_just_gone_below_zero_is_signed(noise, below):
    y = np.round(np.random.default_rng(1).normal(-4, noise, 300).cumsum())
    y = y - y.min() - 40
    y = y[: np.flatnonzero(y < 0)[0] + below]
    assert not could_be_counts(Observations.of(y))
    assert not could_be_counts(Observations.of(y[::-1]))


def test_a_correction_in_a_smooth_series_is_still_one():
    y = np.random.default_rng(1).poisson(300 + 250 * np.sin(np.arange(300) / 30))
    for at in (140, 299):
        assert could_be_counts(Observations.of(np.where(np.arange(300) == at, -5, y)))


@pytest.mark.parametrize(
    ("start", "step", "first", "stop"),
    [
        ("2024-03-15", pd.DateOffset(months=1), "2024-03-01", "2024-04-01"),
        ("2024-02-15", pd.DateOffset(months=3), "2024-01-01", "2024-04-01"),
        ("2024-03-14", "7D", "2024-03-11", "2024-03-18"),
    ],
)
def test_a_date_in_the_middle_of_its_period(start, step, first, stop):
    steps = coverage(pd.date_range(start, periods=6, freq=step), "middle")
    assert (str(steps.firsts[0]), str(steps.stops[0])) == (first, stop)
    np.testing.assert_array_equal(steps.firsts[1:], steps.stops[:-1])


def test_events_whose_last_days_are_headed_finish():
    y, truth = gs.read_series(case_file("event_ends")), case_truth("event_ends")
    table, _ = forecast(y, truth.size, holidays=case_file("event_ends.events"))
    assert mean_error(table["mean"], truth) < 0.06


def test_signed_noise_of_little_more_than_a_year_has_no_season():
    weeks = pd.date_range("2020", periods=60, freq="W")
    noises = (np.random.default_rng(seed).binomial(40, 0.9, 60) - 36 for seed in range(20))
    assert sum("yearly" in words(pd.Series(y, weeks)) for y in noises) <= 2


@pytest.mark.slow
def test_nuts_and_importance_sampling_agree_around_a_value():
    y = gs.read_series(case_file("attendance"))
    result = gs.compare_samplers(gs.AutoGPDINGARCH(), y, seed=1, engine="embedded")
    assert ("around=36" in result.subject, result.verdict) == (True, "agree")
