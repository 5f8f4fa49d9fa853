"""Kinds of series on which forecasting tools are known to fail, with no option but the horizon."""

import warnings

import numpy as np
import pandas as pd
import pytest
from support import case_file, case_truth

import gpdstan as gs


def forecast(y, horizon=14):
    y = gs.read_series(case_file(y)) if isinstance(y, str) else y
    fit = gs.AutoGPDINGARCH().fit(y, seed=1, engine="embedded")
    assert fit.converged
    return fit.forecast(horizon, seed=1).summary(), fit.selection.reason


def daily(values):
    return pd.Series(values, pd.date_range("2022-03-01", periods=len(values)))


def test_one_outlier():
    with pytest.warns(gs.DataWarning, match="5,000 at .* is an outlier"):
        table, _ = forecast("one_outlier")
    assert table["mean"].between(18, 22).all()
    assert (table["upper"] < 35).all()


def test_an_outlier_at_the_end():
    with pytest.warns(gs.DataWarning, match="400 at .* is an outlier"):
        table, _ = forecast("outlier_last")
    assert table["median"].iloc[2:].between(15, 30).all()


@pytest.mark.parametrize("value", [-(10**7), 900])
def test_an_outlier_among_signed_values(value):
    y = np.subtract(*np.random.default_rng(1).poisson(8, (2, 150)))
    y[60] = value
    with pytest.warns(gs.DataWarning, match="is an outlier"):
        table, _ = forecast(daily(y))
    assert table["mean"].between(-1.5, 1.5).all()
    assert (table["upper"] - table["lower"]).between(10, 17).all()  # the truth's is 14


def test_a_single_sale():
    table, reason = forecast("single_sale")
    assert (table["mean"] < 0.3).all()
    assert "no clear season" in reason


def test_growth():
    last = forecast("growth")[0].iloc[-1]
    assert last["mean"] == pytest.approx(1253, rel=0.25)
    assert last["lower"] <= 1253 <= last["upper"]


@pytest.mark.parametrize("slope", [2, -2])
def test_a_straight_line(slope):
    line = 300 + slope * (np.arange(134) - 60)
    last = forecast(daily(np.random.default_rng(1).poisson(line[:120])))[0].iloc[-1]
    assert last["mean"] == pytest.approx(line[-1], rel=0.1)
    assert last["lower"] <= line[-1] <= last["upper"]


def test_a_lasting_shift():
    with pytest.warns(gs.DataWarning, match="changed abruptly at 2022-07-29"):
        table, _ = forecast(daily(np.random.default_rng(1).poisson([20] * 150 + [200] * 10)))
    assert table["mean"].between(180, 220).all()


def test_a_year_and_a_week():
    table, reason = forecast("yearly_and_weekly", 150)
    assert abs(table["mean"] / case_truth("yearly_and_weekly") - 1).mean() < 0.12
    assert "a weekly season and a yearly season" in reason


def test_hours_that_are_busy_only_on_weekdays():
    table, _ = forecast("hourly_weekend", 48)
    weekend = table.index.day_of_week >= 5
    assert weekend.any()
    assert (table["mean"][weekend] < 5).all()


def test_a_dip_on_a_moving_date():
    table, reason = forecast("thanksgiving")
    dip = table.index == "2023-11-23"
    assert table["mean"][dip].item() < 80
    np.testing.assert_allclose(table["mean"][~dip], case_truth("thanksgiving")[~dip], rtol=0.1)
    assert "4th Thursday of November" in reason


def test_opening_hours_with_absent_hours_as_zeros():
    with warnings.catch_warnings(action="ignore", category=gs.DataWarning):
        y = gs.read_series(case_file("opening_hours"), gaps="zero")
    table, _ = forecast(y, 168)
    hours = table.index
    is_open = (hours.hour >= 9) & (hours.hour <= 17) & (hours.day_of_week < 6)
    assert (table["mean"][~is_open] == 0).all()
    assert (table["upper"] - table["lower"])[is_open].max() < 42  # Poisson(100)'s is 33
    assert table["mean"][is_open].mean() == pytest.approx(y[y > 0].mean(), rel=0.1)
