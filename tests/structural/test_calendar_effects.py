"""Effects of the calendar, and dates that end their periods."""

import numpy as np
import pandas as pd
import pytest
from support import QUICK, case_file, case_truth, mean_error, poisson_series

import gpdstan as gs
from gpdstan.cli.main import run
from gpdstan.results.components import components_in_words
from gpdstan.series.coverage import coverage
from gpdstan.series.observations import Observations


def fitted(name, **options):
    """Fit a case; give the fit, and its forecast's means beside the true ones."""
    fit = gs.AutoGPDINGARCH(**options).fit(
        gs.read_series(case_file(name)), seed=1, engine="embedded"
    )
    truth = case_truth(name)
    means = fit.forecast(len(truth), seed=1).summary()["mean"]
    return fit, means, pd.Series(truth, means.index)


def means_of(y, horizon, **options):
    fit = gs.AutoGPDINGARCH(**options).fit(y, **QUICK)
    return fit.forecast(horizon, seed=1).summary()["mean"]


def test_paydays_are_forecast_explained_and_saved(tmp_path):
    fit, means, truth = fitted("payday")
    paydays = means.index.day.isin([1, 15]) | means.index.is_month_end
    np.testing.assert_allclose(means[paydays], truth[paydays], rtol=0.1)
    assert "the day of the month" in fit.selection.reason
    assert "yearly" not in fit.selection.reason
    parts = fit.components()
    effect = parts["day of the month"]
    last_day = truth["2024-06-30"] / truth["2024-06-23"]
    assert effect["2024-02-29"] / effect["2024-02-28"] == pytest.approx(last_day, rel=0.1)
    assert any("of the month is" in x for x in components_in_words(parts, fit.posterior))
    fit.save(tmp_path / "fit.nc")
    again = gs.load(tmp_path / "fit.nc").forecast(len(truth), seed=1)
    np.testing.assert_array_equal(again.summary()["mean"], means)


def test_monthly_totals_of_weekdays():
    fit, means, truth = fitted("trading_days")
    assert mean_error(means, truth) < 0.015
    assert "the numbers of each weekday" in fit.selection.reason
    assert "trading days" in fit.components()


def test_easter_in_months():
    fit, means, truth = fitted("easter_monthly")
    np.testing.assert_allclose(means["2024-03":"2024-04"], truth["2024-03":"2024-04"], rtol=0.1)
    assert "Easter" in fit.selection.reason
    assert "Easter" in fit.components()


def test_weeks_dated_by_their_saturday():
    fit, means, truth = fitted("week_ending", holidays="US")
    np.testing.assert_allclose(means, truth, rtol=0.12)
    assert "the end of its period" in fit.selection.reason


def test_hours_with_offsets_after_the_clocks_changed():
    _, means, truth = fitted("clock_changed")
    assert mean_error(means, truth) < 0.05


def last_working_day(days):
    return days.isin(pd.date_range(days[0], days[-1], freq="BME"))


def lunar_new_year(days):
    dates = ["01-23", "02-10", "01-31", "02-19", "02-08", "01-28", "02-16", "02-05", "01-25"]
    dates += ["02-12", "02-01", "01-22"]
    return days.isin(pd.to_datetime([f"{year}-{x}" for year, x in enumerate(dates, 2012)]))


def easter_sunday(days):
    return days.isin(pd.date_range(days[0], days[-1], freq=pd.offsets.Easter()))


@pytest.mark.parametrize(
    ("daily_mean", "start", "frequency", "horizon", "tolerance"),
    [
        (lambda days: 60 + 90 * last_working_day(days), "2021-06-01", "D", 62, 0.1),
        (lambda days: 90 + 50 * (days.day <= 10), "2021-06-01", "D", 62, 0.1),
        (lambda days: 3000 + 0 * days.day, "2008-01-01", "ME", 12, 0.01),
        (lambda days: 500 * (days.day_of_week == 5), "2008-01-01", "QS", 4, 0.025),
        (lambda days: 50 + 900 * lunar_new_year(days), "2012-01-01", "MS", 12, 0.07),
        (lambda days: 50 + 2000 * easter_sunday(days), "2000-01-01", "QE", 4, 0.05),
        (lambda days: 50 + 400 * easter_sunday(days), "2016-01-03", "W-SAT", 45, 0.1),
    ],
)
def test_totals_of_a_daily_pattern(daily_mean, start, frequency, horizon, tolerance):
    """pandas adds the days up, so the truth owes nothing to our own calendar."""
    days = pd.date_range(start, "2024-12-31" if frequency in ("ME", "QE") else "2023-12-31")
    truth = pd.Series(daily_mean(days), days).resample(frequency).sum()
    truth = truth.iloc[:-1] if frequency == "W-SAT" else truth
    y = pd.Series(np.random.default_rng(1).poisson(truth), truth.index)
    np.testing.assert_allclose(means_of(y[:-horizon], horizon), truth[-horizon:], rtol=tolerance)


def test_a_signed_series_and_a_pool_find_paydays():
    days = pd.date_range("2023-01-01", "2024-01-03")
    truth = 40 + 60 * (days.day == 1)
    panel = {n: poisson_series(truth, days[0], seed=n)[:-5] for n in range(4)}
    assert means_of(panel[0] - 45, 5).to_numpy() == pytest.approx(truth[-5:] - 45, abs=6)
    table = gs.forecast_many(panel, gs.AutoGPDINGARCH(), horizon=5, pool=True, seed=1, workers=1)
    np.testing.assert_allclose(table["mean"], np.tile(truth[-5:], 4), rtol=0.12)


@pytest.mark.slow
def test_series_without_calendar_effects_are_seldom_given_one():
    rng, found = np.random.default_rng(1), []
    for seed in range(100):
        frequency, length, period = ("D", 400, 7) if seed % 2 else ("MS", 120, 12)
        season = np.resize(rng.normal(0, 0.15, period), length)
        logs = rng.uniform(1, 7) + season + rng.normal(0, 0.01, length).cumsum()
        y = poisson_series(np.exp(logs + 0.05 * rng.standard_t(5, length)), "2010", frequency, seed)
        found.append("depend on" in gs.AutoGPDINGARCH().posterior(Observations.of(y)).in_words())
    assert sum(found) <= 5


def test_holidays_false_stops_the_search():
    y = gs.read_series(case_file("easter_monthly"))
    model = gs.AutoGPDINGARCH(holidays=False)
    assert "Easter" not in model.posterior(Observations.of(y)).in_words()


FAIRS = pd.to_datetime(["2022-03-09", "2022-09-15", "2023-02-07", "2023-08-18", "2024-01-17"])


@pytest.mark.parametrize("weekday", ["SUN", "MON", "WED", "SAT"])
@pytest.mark.parametrize("side", ["left", "right"])
def test_the_values_tell_which_end_of_a_week_its_date_is(weekday, side):
    days = pd.date_range("2021-12-20", "2024-02-20")
    daily = pd.Series(30 + 300 * days.isin(FAIRS), days)
    truth = daily.resample(f"W-{weekday}", closed=side, label=side).sum()["2022-01":"2024-01"]
    y = pd.Series(np.random.default_rng(1).poisson(truth), truth.index)[:"2023"]
    horizon = len(truth) - len(y)
    np.testing.assert_allclose(means_of(y, horizon, holidays=FAIRS), truth[-horizon:], rtol=0.15)


@pytest.mark.parametrize(("dated_by", "peak"), [("end", "2024-11-30"), ("start", "2024-11-23")])
def test_a_stated_dating_is_obeyed(dated_by, peak, tmp_path, capsys):
    """The past events fall on the dates themselves, and so say nothing of the dating."""
    past = pd.to_datetime(["2023-09-16", "2024-02-10", "2024-06-22"])
    weeks = pd.date_range("2023-07-01", "2024-11-09", freq="W-SAT")
    poisson_series(100 + 200 * weeks.isin(past), weeks[0], "W-SAT").to_csv(tmp_path / "y.csv")
    (tmp_path / "events.csv").write_text("\n".join([*past.strftime("%F"), "2024-11-28"]))
    options = f"--holidays {tmp_path}/events.csv --dated-by {dated_by} --horizon 4 --seed 1"
    assert run(["forecast", str(tmp_path / "y.csv"), "--engine", "embedded", *options.split()]) == 0
    rows = [line.split(",") for line in capsys.readouterr().out.splitlines()[1:]]
    assert [row[0] for row in rows if float(row[1]) > 200] == [peak]


@pytest.mark.parametrize("frequency", ["MS", "ME", "BMS", "BME", "QS", "QE", "YE"])
def test_the_days_of_months_and_quarters_are_pandas_own(frequency):
    dates = pd.date_range("2019-01-01", periods=30, freq=frequency)
    periods = dates.to_period(frequency.removeprefix("B")[0])
    for index in (dates, periods):
        steps = coverage(index, "auto")
        assert steps.firsts.tolist() == list(periods.start_time.date)
        assert (steps.stops - 1).tolist() == list(periods.end_time.date)
