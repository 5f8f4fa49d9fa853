"""What happened, against the forecast: scores, alarms and impacts."""

import numpy as np
import pandas as pd
import pytest
from panels import shop
from scipy import stats
from support import poisson_series

import gpdstan as gs
from gpdstan.evaluate.outcomes import run_alarms
from gpdstan.results.hubverse import HUB_LEVELS

AUTO = gs.AutoGPDINGARCH()
OPTIONS = {"seed": 1, "workers": 1}


def of_law(law, steps):
    """A forecast whose paths have a law's own quantiles."""
    paths = law.ppf((np.arange(4000) + 0.5) / 4000).astype(int)[:, None].repeat(steps, axis=1)
    forecast = gs.Forecast(paths, pd.RangeIndex(1, steps + 1), pd.Series([1.0]), 1, False)
    return forecast


def test_places_and_scores_are_those_of_the_law():
    law = stats.poisson(20)
    forecast = of_law(law, 4)
    y = pd.Series([11, 20, np.nan, 33, 5], range(1, 6))
    rows, seen = gs.score(forecast, y), np.array([11, 20, 33])
    assert rows["t"].tolist() == [1, 2, 4]
    assert rows["pit"].tolist() == pytest.approx((law.cdf(seen) + law.cdf(seen - 1)) / 2, abs=1e-3)
    assert (rows["inside"].tolist(), rows["alarm"].tolist()) == (
        [False, True, False],
        [False, False, True],
    )
    # Bracher and others' form: the median's error, and each interval's score.
    alphas = 2 * np.array(HUB_LEVELS[:11])[:, None]
    low, high = law.ppf(alphas / 2), law.ppf(1 - alphas / 2)
    intervals = high - low + 2 / alphas * ((low - seen).clip(0) + (seen - high).clip(0))
    wis = (abs(seen - 20) / 2 + (alphas / 2 * intervals).sum(axis=0)) / 11.5
    assert rows["wis"].tolist() == pytest.approx(wis)
    summary = gs.score(forecast, y, by="series").iloc[0].to_dict()
    expected = {"n": 3, "bias": 20 - seen.mean(), "coverage": 1 / 3, "wis": wis.mean(), "alarms": 1}
    assert summary == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    "law",
    [
        stats.poisson(0.04),
        stats.poisson(0.5),
        stats.poisson(30),
        stats.nbinom(1, 0.02),
        stats.nbinom(0.02, 0.02),
        stats.poisson(40, loc=-50),
    ],
)
def test_alarms_keep_their_rate_from_paths_and_from_a_table(law):
    support = np.arange(law.ppf(1e-6), law.ppf(1 - 1e-6) + 1)
    forecast = of_law(law, support.size)
    y = pd.Series(support, forecast.index)
    exact, rough = gs.score(forecast, y), gs.score(forecast.summary(), y)
    assert law.pmf(support) @ exact["alarm"] <= 0.01 + 0.5 / len(forecast.paths)
    assert 0 < law.pmf(support) @ rough["alarm"] <= 0.01
    finer = forecast.summary().join(forecast.quantile_table(HUB_LEVELS))
    assert law.pmf(support) @ abs(gs.score(finer, y)["pit"] - exact["pit"]) < 0.03


@pytest.mark.filterwarnings("ignore:in the series")  # the promotions are outliers
def test_a_table_of_many_series_is_scored_as_its_paths_are_with_its_sums_and_totals():
    frame = shop(3, 63)[0].dropna().drop(columns="promo")
    past, options = (
        frame[frame["ds"] < "2024-02-26"],
        {"horizon": 7, "total": True, "level": 0.8} | OPTIONS,
    )
    table, paths, weeks = (
        gs.forecast_many(past, AUTO, quantiles=HUB_LEVELS, **options, **more)
        for more in ({}, {"output": "forecasts"}, {"totals_by": "W"})
    )
    by_table, by_paths = gs.score(table, frame), gs.score(paths, frame, level=0.8)
    columns = ["unique_id", "ds", "actual", "inside", "wis"]
    pd.testing.assert_frame_equal(by_table[columns], by_paths[columns])
    sums = frame[frame["ds"] >= "2024-02-26"].groupby("unique_id")["y"].sum().tolist()
    assert gs.score(weeks, frame)["actual"].tolist() == [*sums, sum(sums)]
    with pytest.warns(gs.DataWarning, match="no value to score 's1' and 'total'"):
        assert gs.score(weeks, frame.drop(frame.index[frame["unique_id"] == "s1"][-1]))[
            "unique_id"
        ].tolist() == ["s0", "s2"]
    with pytest.raises(gs.InputError, match="no forecast has a value"):
        gs.score(table, past)


def test_rolling_alarms_go_on_through_an_outbreak_that_the_level_follows():
    means = np.append(np.full(100, 30), 30 * 1.12 ** np.arange(1, 21))
    y = poisson_series(means, freq="W")
    rows = gs.alarms(AUTO, y, start=y.index[80], **OPTIONS).set_index("date")
    assert rows.index.equals(y.index[80:])
    assert rows["alarm"][:20].sum() <= 2
    assert rows["alarm"][-12:].all()
    assert rows["mean"].iloc[-1] < 60
    both = gs.alarms(AUTO, {"a": y, "b": poisson_series(np.full(120, 30), freq="W")}, **OPTIONS)
    assert both.groupby("unique_id")["alarm"].mean().round().to_dict() == {"a": 1, "b": 0}


def test_alarms_of_runs_share_one_rate():
    rng = np.random.default_rng(1)
    draws = rng.poisson(50 * np.exp(rng.normal(0, 0.05, (2000, 12)).cumsum(axis=1)))
    found = [run_alarms(draws[:500], x.astype(float), 0.05)[-1] for x in draws[500:]]
    assert np.mean(found) == pytest.approx(0.05, abs=0.02)


def test_an_impact_is_found_and_controls_take_out_what_is_common():
    common = np.exp(
        np.random.default_rng(1).normal(0, 0.05, 130).cumsum() + 0.3 * (np.arange(130) >= 100)
    )
    usual = 200 * common
    y = poisson_series(usual * np.where(np.arange(130) < 100, 1, 0.8))
    controls = poisson_series(3000 * common, seed=2).to_frame("elsewhere")
    y.iloc[110] = np.nan
    found = gs.impact(AUTO, y, start=y.index[100], controls=controls, seed=1)
    summary, truth = found.summary(), -0.2 * np.delete(usual[100:], 10).sum()
    assert summary.loc["total", "lower"] < truth < summary.loc["total", "upper"] < 0
    assert gs.impact(AUTO, y, start=y.index[100], seed=1).summary().loc["total", "upper"] > 0
    assert summary.loc["relative", "mean"] == pytest.approx(-0.2, abs=0.03)
    assert found.by_step()["mean"].sum() == pytest.approx(summary.loc["total", "mean"])
    assert found.by_step(cumulative=True).iloc[-1, 2:].tolist() == pytest.approx(
        summary.loc["total"].tolist(), abs=1
    )
    assert len(found.plot()) == 3
    assert len(gs.impact(AUTO, y.to_numpy(), start=100, end=104, seed=1).actual) == 5


@pytest.mark.parametrize("start", ["2021-01-03", "2030-01-01", "soon", 50])
def test_an_impact_needs_a_start_within_the_series(start):
    with pytest.raises(gs.InputError, match="start"):
        gs.impact(AUTO, poisson_series(np.full(80, 9)), start=start)
