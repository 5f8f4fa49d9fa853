"""Components, anomalies, running totals and hubverse tables."""

import datetime

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from support import QUICK, case_file
from variants import simulated

import gpdstan as gs
from gpdstan.results.components import components_in_words

AUTO = gs.AutoGPDINGARCH()


def recombined(table):
    parts = table[table.attrs["parts"]]
    whole = parts.prod(axis=1) if table.attrs["combine"] == "multiply" else parts.sum(axis=1)
    return whole + table.get("earlier value", 0)


def test_two_seasons_are_recovered():
    fit = AUTO.fit(gs.read_series(case_file("yearly_and_weekly")), **QUICK)
    table = fit.components()
    assert table.attrs["parts"] == ["level", "weekly", "yearly"]
    np.testing.assert_allclose(recombined(table), fit.fitted()["mean"])
    truth = pd.read_csv(case_file("yearly_and_weekly.truth"), index_col=0, parse_dates=True).iloc[
        :, -1
    ]
    smooth = truth.rolling(7, center=True).mean().dropna()
    weekly = (truth / smooth).groupby(truth.index.day_of_week).mean()
    np.testing.assert_allclose(
        table["weekly"].groupby(table.index.day_of_week).mean(), weekly, rtol=0.04
    )
    earlier = table.loc[smooth.index - pd.DateOffset(years=1)]
    np.testing.assert_allclose(earlier["level"] * earlier["yearly"], smooth, rtol=0.1)
    assert table["level"].std() < 0.03 * table["level"].mean()
    low = weekly.idxmin()
    words = " ".join(components_in_words(table, fit.posterior))
    lowest = table["weekly"].groupby(table.index.day_of_week).mean().min()
    assert f"{1 - lowest:.0%} below the average day" in words
    assert table["weekly"].idxmin().day_of_week in weekly.index[weekly < 1.02 * weekly[low]]


def test_a_week_is_drawn_over_its_days_and_the_level_among_adjusted_values():
    days = pd.date_range("2024-01-03", periods=200)
    saturday = days.day_of_week == 5
    y = pd.Series(np.random.default_rng(1).poisson(np.where(saturday, 300, 100)), days)
    level, week = gs.AutoGPDINGARCH().fit(y, seed=1).plot_components(level=0.8)
    assert level.figure.get_suptitle().endswith("with 80% intervals")
    labels = [tick.get_text() for tick in week.get_xticklabels()]
    assert (labels[0], labels[week.lines[0].get_ydata().argmax()]) == ("Mon", "Sat")
    adjusted = level.lines[0].get_ydata()
    assert adjusted[saturday].mean() == pytest.approx(adjusted[~saturday].mean(), rel=0.05)
    plt.close("all")


def test_regressors_in_words_are_recovered():
    rows = pd.read_csv(case_file("word_regressors"), index_col=0, parse_dates=True)
    with pytest.warns(gs.DataWarning, match="filled in"):
        fit = AUTO.fit(rows.pop("sold").dropna(), exog=rows, **QUICK)
    table = fit.components(0.99)
    np.testing.assert_allclose(recombined(table), fit.fitted()["mean"])
    promoted = table[rows["promo"][: len(table)] == "yes"].iloc[0]
    assert promoted["promo_lower"] < 2 < promoted["promo_upper"] < 1.4 * promoted["promo_lower"]
    weather = table["weather"].groupby(rows["weather"]).mean()
    assert (weather / weather["sun"]).to_dict() == pytest.approx(
        {"rain": 0.5, "snow": 1, "sun": 1}, rel=0.15
    )
    assert f"With promo, the mean is {promoted['promo'] - 1:.0%} above" in " ".join(
        components_in_words(table, fit.posterior)
    )
    assert [ax.get_ylabel() for ax in fit.plot_components()][2:4] == ["× promo", "× weather"]
    plt.close("all")


@pytest.mark.parametrize(
    ("name", "diff"),
    [("regressor", 0), ("regressor", 1), ("poisson", 0), ("interventions", 0), ("fixed effect", 0)],
)
def test_the_papers_models_come_apart_too(name, diff):
    model, truth, y, exog = simulated(name, 200)
    fit = model.fit(y, exog=exog, diff=diff, **QUICK)
    table = fit.components()
    np.testing.assert_allclose(recombined(table), fit.fitted()["mean"])
    if exog is not None:
        effect = np.log(table["x"]) if name == "poisson" else table["x"]
        column = exog["x"].diff()[1:] if diff else exog["x"]
        assert np.polyfit(column, effect, 1)[0] == pytest.approx(truth["exog[x]"], rel=0.3)


def daily(values):
    return pd.Series(values, pd.date_range("2024-01-01", periods=len(values)))


@pytest.mark.filterwarnings("ignore::gpdstan.errors.GpdstanWarning")
@pytest.mark.parametrize(
    ("model", "diff"),
    [
        (AUTO, None),
        (gs.GPDINGARCH(family="gp", season=7), 0),
        (gs.GPDINGARCH(signed=True, variance="affine"), 1),
    ],
)
def test_an_outlier_and_a_shift_are_found_and_can_be_modelled(model, diff):
    rng, t = np.random.default_rng(1), np.arange(160)
    y = (
        500 + rng.integers(-3, 4, 160).cumsum() + 30 * (t >= 110)
        if diff
        else rng.poisson(np.where(t < 110, 25, 42))
    )
    y = y if diff else y.clip(max=np.where(t < 110, 40, 61))  # so that only ours is far out
    usual, y[40] = y[39] if diff else 25, y[40] + 45
    table = model.fit(daily(y), diff=diff, **QUICK).anomalies()
    assert table["kind"].tolist() == ["outlier", "shift"]
    assert abs(table.index - daily(y).index[[40, 110]]).days.tolist() == pytest.approx(
        [0, 0], abs=1
    )
    assert (table["value"].iloc[0], table["probability"].max() < 0.01) == (y[40], True)
    assert table["expected"].tolist() == pytest.approx([usual, y[109] if diff else 25], abs=4)
    told = gs.StructuralINGARCH(pulses=table.index[:1], level_shifts=table.index[1:])
    assert told.fit(daily(y), diff=diff or 0, **QUICK).anomalies().empty


@pytest.mark.filterwarnings("ignore::gpdstan.errors.GpdstanWarning")
def test_ordinary_series_seldom_get_a_flag():
    rng = np.random.default_rng(1)
    wandering = 40 * np.exp(rng.normal(0, 0.04, (10, 120)).cumsum(axis=1))
    series = [*rng.poisson(wandering), *rng.poisson(0.4, (10, 120)), *rng.poisson(9, (10, 120)) - 9]
    assert sum(not AUTO.fit(y, **QUICK).anomalies().empty for y in series) <= 3


@pytest.fixture(scope="module")
def forecast(counts):
    return gs.GPDINGARCH(family="gp").fit(counts, **QUICK).forecast(4, seed=1)


def test_running_totals_keep_the_dependence_between_steps(forecast):
    total = forecast.cumulative()
    assert total.summary()["mean"].tolist() == pytest.approx(
        forecast.summary()["mean"].cumsum().tolist()
    )
    assert total.prob_above(12).iloc[-1] == (forecast.paths.sum(axis=1) > 12).mean()
    assert total.paths[:, -1].var() > 1.1 * forecast.paths.var(axis=0).sum()
    assert total.plot().get_ylabel() == "running total of strikes"
    plt.close("all")


def test_the_fan_is_nested_and_marks_anomalies(forecast):
    marks = pd.DataFrame(
        {"value": 3, "kind": ["outlier", "shift"]}, forecast.history.index[[-9, -4]]
    )
    ax = forecast.plot(anomalies=marks, paths=3)
    assert {"mean", "a path", "outlier", "shift"} < set(ax.get_legend_handles_labels()[1])
    tops = [band.get_paths()[0].vertices[:, 1].max() for band in ax.collections]
    assert tops == pytest.approx(
        [forecast.interval(x)["upper"].max() for x in (0.95, 0.8, 0.5)], abs=0.5
    )
    plt.close("all")


def test_hubverse_tables_keep_to_the_formats_rules(forecast):
    tasks = ["origin_date", "target", "horizon", "target_end_date", "location"]
    tables = {
        x: forecast.to_hubverse(x, target="inc strikes", location="US")
        for x in ("quantile", "sample", "pmf")
    }
    for kind, table in tables.items():
        assert list(table) == [*tasks, "output_type", "output_type_id", "value"]
        assert table.iloc[0, :6].tolist() == [
            datetime.date(2001, 12, 31),
            "inc strikes",
            1,
            datetime.date(2002, 1, 1),
            "US",
            kind,
        ]
        assert not table.duplicated([*tasks, "output_type_id"]).any()
    quantiles = tables["quantile"].pivot(index="output_type_id", columns="horizon", values="value")
    assert quantiles.index[[0, 1, 11, -1]].tolist() == [0.01, 0.025, 0.5, 0.99]
    np.testing.assert_array_equal(quantiles, forecast.quantile(quantiles.index))
    samples = tables["sample"].pivot(index="output_type_id", columns="horizon", values="value")
    assert (samples.index[0], samples.to_numpy().tolist()) == (1, forecast.paths[:100].tolist())
    pmf = tables["pmf"].set_index(["horizon", "output_type_id"])["value"]
    assert pmf[2, "1"] == (forecast.paths[:, 1] == 1).mean()
    assert pmf.groupby("horizon").sum().tolist() == pytest.approx([1] * 4)


def test_hubverse_tables_of_many_series(counts):
    series, options = (
        {"01": counts[-60:], "02": counts[-60:] * 3},
        {"horizon": 2, "seed": 1, "workers": 1},
    )
    model = gs.GPDINGARCH(family="gp")
    forecasts = gs.forecast_many(series, model, output="forecasts", **options)
    medians = gs.to_hubverse(
        forecasts, quantiles=[0.5], origin_date=None, reference_date="2001-12-31"
    )
    assert (
        medians["value"].tolist() == gs.forecast_many(series, model, **options)["median"].tolist()
    )
    assert (medians["location"].tolist(), "origin_date" in medians) == (
        ["01", "01", "02", "02"],
        False,
    )
    # Samples with one index are taken as joint, which these are only within a series.
    samples = gs.to_hubverse(forecasts, "sample", samples=3).query("horizon == 1")
    assert samples.groupby("location")["output_type_id"].agg(list).tolist() == [
        [1, 2, 3],
        [4, 5, 6],
    ]
