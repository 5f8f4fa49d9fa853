"""Totals by period, thresholds, plans and components: what is read from a forecast's paths."""

import numpy as np
import pandas as pd
import pytest
from panels import WEEK, shop
from support import poisson_series

import gpdstan as gs

AUTO = gs.AutoGPDINGARCH()
OPTIONS = {"seed": 1, "workers": 1}


def made_up(past, horizon):
    """A forecast of 50 random paths, after a series on these dates."""
    rng = np.random.default_rng(1)
    y = pd.Series(rng.poisson(9, len(past) - horizon), past[:-horizon], float, "sales")
    return gs.Forecast(rng.poisson(9, (50, horizon)), past[-horizon:], y, 1, True)


@pytest.mark.filterwarnings("ignore:the period of")
@pytest.mark.parametrize(
    ("steps", "horizon", "period", "labels"),
    [
        (pd.date_range("2024-01-05", "2024-05-10"), 60, "MS", ["2024-03-01", "2024-04-01"]),
        (pd.date_range("2024-01-01", "2024-01-28"), 14, "W", ["2024-01-21", "2024-01-28"]),
        (
            pd.date_range("2024-01-01", periods=22, freq="W-MON"),
            6,
            "ME",
            ["2024-04-30", "2024-05-31"],
        ),
        (pd.date_range("2023-01-01", periods=19, freq="MS"), 5, "QS", ["2024-01-01", "2024-04-01"]),
        (pd.bdate_range("2024-01-01", "2024-05-31"), 10, "MS", ["2024-05-01"]),
        (
            pd.date_range("2024-03-28", periods=97, freq="h", tz="Europe/Paris"),
            20,
            "D",
            ["2024-03-31"],
        ),
    ],
)
def test_totals_are_those_of_pandas_on_the_past_and_each_path(steps, horizon, period, labels):
    forecast = made_up(steps, horizon)
    totals = forecast.resample(period)
    assert totals.index.strftime("%Y-%m-%d").tolist() == labels
    for path, own in zip(forecast.paths, totals.paths, strict=True):
        whole = pd.Series([*forecast.history, *path], steps).resample(period).sum()
        assert own.tolist() == whole[totals.index].tolist()
    assert totals.history.tolist() == whole[totals.history.index].tolist()


def test_a_period_that_is_not_whole_is_left_out_with_a_notice():
    forecast = made_up(pd.date_range("2024-01-05", "2024-05-10"), 60)
    with pytest.warns(gs.DataWarning, match="2024-05-01 is left out, since the horizon"):
        assert forecast.resample("month").history.index.tolist() == [pd.Timestamp("2024-02-01")]
    forecast = made_up(pd.date_range("2024-01-05", "2024-04-30"), 50)
    forecast.history["2024-03-02"] = np.nan
    with pytest.warns(gs.DataWarning, match="2024-03-01 is left out, since a value"):
        assert forecast.resample("MS").spans.values.tolist() == [
            [pd.Timestamp("2024-04-01"), pd.Timestamp("2024-04-30"), 30]
        ]


@pytest.mark.filterwarnings("ignore:the period of")
@pytest.mark.parametrize(
    ("period", "message"),
    [
        ("D", "shorter than the series"),
        ("YS", "no whole period"),
        ("fortnight", "a period is"),
        (9, "shorter than a period"),
    ],
)
def test_a_period_that_cannot_be_totalled_is_refused(period, message):
    with pytest.raises(gs.InputError, match=message):
        made_up(pd.date_range("2024-01-01", periods=30, freq="W"), 5).resample(period)


def test_steps_without_dates_add_up_in_runs_and_periods_do_as_dates():
    forecast = made_up(pd.RangeIndex(31), 6)
    assert (forecast.resample(3).paths == forecast.paths.reshape(50, 2, 3).sum(axis=2)).all()
    assert (forecast.resample("horizon").paths[:, 0] == forecast.paths.sum(axis=1)).all()
    months = made_up(pd.period_range("2023-01", periods=18, freq="M"), 3)
    assert (months.resample("quarter").paths[:, 0] == months.paths.sum(axis=1)).all()


def test_a_threshold_can_differ_by_step():
    forecast = made_up(pd.date_range("2024-01-01", periods=20), 3)
    expected = [forecast.prob_above(k).iloc[n] for n, k in enumerate([5, 9, 12])]
    assert forecast.prob_above([5, 9, 12]).tolist() == expected
    assert forecast.prob_above(pd.Series([12, 9, 5], forecast.index[::-1])).tolist() == expected
    with pytest.raises(gs.InputError, match="one for each of the 3 steps"):
        forecast.prob_above([5, 9])


def test_many_series_answer_as_their_own_paths_do():
    frame, _ = shop(3, 57)
    options = {"horizon": 6, "exog": "promo", "total": True} | OPTIONS
    paths = gs.forecast_many(frame, AUTO, output="forecasts", **options)
    table = gs.forecast_many(
        frame, AUTO, totals_by="horizon", quantiles=[0.95], above=200, **options
    )
    totals = [x.paths.sum(axis=1) for x in paths.values()]
    assert table["q0.95"].tolist() == [np.quantile(x, 0.95, method="inverted_cdf") for x in totals]
    assert table["prob_above_200"].tolist() == [(x > 200).mean() for x in totals]
    weeks = gs.forecast_many(frame, AUTO, totals_by="W", **options)
    mondays = frame.loc[frame["ds"] == "2024-02-26", "y"].tolist()
    assert (weeks["mean"] - table["mean"]).tolist() == pytest.approx([*mondays, sum(mondays)])
    running = gs.forecast_many(frame, AUTO, cumulative=True, **options)
    assert running["mean"][5::6].tolist() == pytest.approx(table["mean"].tolist())


@pytest.fixture(scope="module")
def promoted():
    promo = (np.random.default_rng(1).random(147) < 0.1).astype(float)
    return poisson_series(20 * np.resize(WEEK, 147) * 6**promo), {"promo": promo}


def assert_only_the_plan_differs(without, promotion):
    effects = promotion.paths - without.paths
    assert not effects[:, :3].any()
    assert (effects.sum(axis=1) < 0).mean() < 0.005
    assert effects[:, 4:].std() < 0.5 * without.paths[:, 4:].std(axis=0).mean()
    assert effects[:, 3].mean() == pytest.approx(100, rel=0.2)


@pytest.mark.parametrize(
    "model",
    [
        AUTO,
        pytest.param(
            gs.GPDINGARCH(family="negbin", season=7, harmonics=3), marks=pytest.mark.own_program
        ),
    ],
    ids=["default", "paper"],
)
def test_two_plans_share_their_random_numbers(promoted, model, engine):
    fit = model.fit(promoted[0], exog=promoted[1], method="importance", engine=engine.name, seed=1)
    plans = ({"promo": k * (np.arange(28) == 3)} for k in (0, 1))
    assert_only_the_plan_differs(*(fit.forecast(28, exog=x, seed=1) for x in plans))


@pytest.mark.parametrize("pool", [False, True])
def test_so_do_those_of_many_series(promoted, pool):
    y, exog = promoted
    frame = pd.concat(
        pd.DataFrame({"unique_id": n, "ds": y.index, "y": y + n} | exog) for n in (0, 1)
    )
    fit = gs.fit_many(frame, AUTO, exog="promo", pool=pool, **OPTIONS)
    days = pd.date_range(y.index[-1], periods=29)[1:]
    plans = (pd.DataFrame({"ds": days, "promo": k * (np.arange(28) == 3)}) for k in (0, 1))
    assert_only_the_plan_differs(*(fit.forecast(28, exog=x, output="forecasts")[0] for x in plans))


def test_components_of_the_future_are_the_truths_and_make_up_the_mean(promoted):
    plan = (np.arange(14) == 3).astype(float)
    fit = AUTO.fit(promoted[0], exog=promoted[1], seed=1)
    forecast = fit.forecast(14, exog={"promo": plan}, seed=1)
    table = forecast.components()
    assert table.index.equals(forecast.index)
    assert table["promo"].to_numpy() == pytest.approx(6**plan, rel=0.1)
    assert table["weekly"].to_numpy() == pytest.approx(np.resize(WEEK, 14), rel=0.15)
    assert table["level"].to_numpy() == pytest.approx(20, rel=0.1)
    assert table[table.attrs["parts"]].prod(axis=1).tolist() == pytest.approx(
        forecast.paths.mean(0)
    )
    marks = [x for x in forecast.plot().lines if x.get_label() == "promo"]
    assert [list(x.get_xdata()) for x in marks] == [[forecast.index[3].to_datetime64()]]


def test_components_of_changes_add_to_the_earlier_value():
    y = gs.datasets.load("us_employment_change")
    forecast = (
        gs.GPDINGARCH(signed=True, variance="affine")
        .fit(y, diff=1, method="importance", seed=1)
        .forecast(3, seed=1)
    )
    table, means = forecast.components(), forecast.paths.mean(axis=0)
    assert table["earlier value"].tolist() == pytest.approx([y.iloc[-1], *means[:2]])
    assert (table["level"] + table["earlier value"]).tolist() == pytest.approx(means)


def test_a_page_from_python_leads_with_the_total_and_the_peak(promoted, tmp_path):
    forecast = AUTO.fit(promoted[0], exog=promoted[1], seed=1).forecast(
        7, exog={"promo": np.arange(7) == 3}, seed=1
    )
    forecast.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    for word, draws in {
        "total": forecast.paths.sum(axis=1),
        "peak": forecast.paths.max(axis=1),
    }.items():
        assert f"a {word} of about {np.quantile(draws, 0.5, method='inverted_cdf')} (" in page
    assert "With promo, the mean is" in page
    made_up(pd.RangeIndex(30), 4).cumulative().report(tmp_path / "plain.html")
    assert "By step 29, expect a total" in (tmp_path / "plain.html").read_text("utf-8")
