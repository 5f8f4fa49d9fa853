"""A closure, a burst, a correction or a changed pattern in the past must not ruin the forecast."""

import warnings

import numpy as np
import pandas as pd
import pytest
from support import case_file, case_truth, mean_error

import gpdstan as gs
from gpdstan.samplers.search import find_modes
from gpdstan.series.calendar import continuation
from gpdstan.series.observations import Observations

QUICK = {"seed": 1, "engine": "embedded", "ess": 300, "checks": "weights"}


def case(name):
    """Return the series, and its true future means."""
    return gs.read_series(case_file(name)), case_truth(name)


def forecast(y, horizon, **options):
    fit = gs.AutoGPDINGARCH(**options).fit(y, **QUICK)
    assert fit.converged
    paths, _ = fit.quick_forecast(horizon, 4000, 1, "embedded")
    return gs.Forecast(paths, continuation(fit.y.index, horizon), fit.y, 1, True).summary()


def error(table, truth):
    return mean_error(table["mean"], truth)


def daily(values):
    return pd.Series(values, pd.date_range("2022-03-07", periods=len(values)))


def test_a_closure_two_years_ago():
    y, truth = case("closure_daily")
    last = forecast(y, truth.size).iloc[-1]
    assert last["median"] == pytest.approx(8000, rel=0.15)
    assert last["lower"] > 4000


def test_a_lockdown_among_months():
    y, truth = case("lockdown_monthly")
    with pytest.warns(gs.DataWarning) as notices:
        table = forecast(y, truth.size)
    assert "changed abruptly at 2020-04-01 and 2021-06-01" in str(notices[-1].message)
    np.testing.assert_allclose(table["median"], truth, rtol=0.1)
    assert (table["upper"] - table["lower"] < 0.4 * table["mean"]).all()


@pytest.mark.parametrize(
    "options",
    [
        {"level_shifts": ["2020-04-01", "2020-07-01", "2021-06-01"]},
        {"ignore": [("2020-04-01", "2021-05-01")]},
    ],
)
def test_a_lockdown_that_the_user_names(options):
    y, truth = case("lockdown_monthly")
    assert error(forecast(y, truth.size, **options), truth) < 0.05


@pytest.mark.filterwarnings("ignore::gpdstan.errors.DataWarning")
def test_weekends_that_have_come_to_be_reported_on_monday():
    y, truth = case("weekend_batch")
    fit = gs.AutoGPDINGARCH().fit(y, **QUICK)
    assert error(fit.forecast(truth.size, seed=1).summary(), truth) < 0.15
    sundays = fit.components()["weekly"][y.index.day_of_week == 6]
    assert sundays.iloc[-1] < 0.05 < 0.5 < sundays.iloc[10]


@pytest.mark.parametrize(
    ("name", "value", "most"), [("one_correction", -3, 0.35), ("seasonal_return", -1, 0.2)]
)
def test_a_correction_leaves_counts_as_counts(name, value, most):
    y, truth = case(name)
    with pytest.warns(gs.DataWarning, match=f"the value {value} at .* is negative"):
        table = forecast(y, truth.size)
    assert (table["lower"] >= 0).all()
    assert error(table, truth) < most


def test_what_keeps_a_series_signed():
    def counts(y, floor=None, **options):
        return gs.StructuralINGARCH(**options).posterior(Observations.of(y, floor=floor)).counts

    y = np.random.default_rng(1).poisson(5, 200)
    y[20] = -2
    assert counts(y)
    assert counts(y, family="gp")
    assert not counts(y, family="gpd")
    assert not counts(y, floor=False)
    assert not counts(np.where(np.arange(200) % 20 == 0, y, 0))  # one of its ten moves is down
    y[30:40] = -1
    assert not counts(y)
    assert counts(y, floor=True)


def test_corrections_are_neither_scored_nor_flagged_nor_pooled_as_signed():
    y = daily(np.random.default_rng(1).poisson(20, 120))
    y.iloc[[30, 115]] = -4
    result = gs.backtest(gs.AutoGPDINGARCH(), y, test_size=10, seed=1)
    assert result.scores["n"].item() == 9
    assert np.isfinite(result.scores["log_score"]).all()
    with warnings.catch_warnings(action="ignore", category=gs.DataWarning):
        assert gs.AutoGPDINGARCH().fit(y, **QUICK).anomalies().empty
        panel = {n: y + n for n in range(3)}
        table = gs.forecast_many(
            panel, gs.AutoGPDINGARCH(), horizon=2, pool=True, seed=1, workers=1
        )
    assert table["model"].str.startswith("counts").all()
    assert table["note"].str.contains("negative").all()


def test_a_yearly_peak_from_under_two_years():
    y, truth = case("short_year")
    assert error(forecast(y, truth.size), truth) < 0.15


@pytest.mark.slow
def test_a_wandering_level_is_seldom_given_a_yearly_season():
    rng, model = np.random.default_rng(1), gs.StructuralINGARCH()
    series = [rng.poisson(50 * np.exp(rng.normal(0, 0.02, 500).cumsum())) for _ in range(20)]
    words = [model.posterior(Observations.of(daily(y))).in_words() for y in series]
    assert sum("yearly" in text for text in words) <= 1


def test_a_time_of_year_that_the_series_has_not_covered_is_named():
    fit = gs.AutoGPDINGARCH().fit(daily(np.random.default_rng(1).poisson(30, 250)), **QUICK)
    fit.forecast(14, paths=10)
    with pytest.warns(gs.ModelWarning, match="from 2022-11-12 .* has never covered"):
        fit.forecast(60, paths=10)


@pytest.mark.filterwarnings("ignore::gpdstan.errors.DataWarning")
@pytest.mark.parametrize("shift", [0, -60], ids=["counts", "signed"])
@pytest.mark.parametrize("kind", ["slump", "burst", "new level", "new pattern"])
def test_an_episode_hardly_changes_the_forecast(kind, shift):
    t = np.arange(414)
    means = 60 * (1 + 0.4 * np.sin(2 * np.pi * t / 7))
    disrupted = {
        "slump": np.where((t >= 200) & (t < 240), means / 5, means),
        "burst": np.where((t >= 250) & (t < 256), means * 6, means),
        "new level": np.where(t < 300, means / 4, means),
        "new pattern": np.where(t < 320, np.roll(means, 3), means),
    }[kind]
    table = forecast(daily(np.random.default_rng(1).poisson(disrupted[:400]) + shift), 14)
    assert abs(table["mean"] - shift - means[400:]).mean() < 0.08 * 60
    poisson_width = 2 * 1.645 * np.sqrt(means[400:])
    assert ((table["upper"] - table["lower"]) / poisson_width).mean() < 1.5


@pytest.mark.filterwarnings("ignore::gpdstan.errors.DataWarning")
def test_every_seed_finds_the_mode_that_sits_out_a_burst():
    """The mode that follows it is easier to find, and has e⁻¹⁷ of the mass."""
    t = np.arange(400)
    means = 60 * (1 + 0.4 * np.sin(2 * np.pi * t / 7)) * np.where((t >= 250) & (t < 256), 6, 1)
    y = daily(np.random.default_rng(1).poisson(means))
    posterior = gs.StructuralINGARCH().posterior(Observations.of(y))
    for seed in range(5):
        mode = find_modes(posterior, np.random.default_rng(seed), patience=0)[0]
        assert posterior.constrain(mode.centre[None])[0, posterior.names.index("jump_slow")] < 0.1


def test_a_wandering_level_keeps_its_median():
    rng = np.random.default_rng(1)
    y = rng.poisson(500 * np.exp(rng.normal(0, 0.15, 300).cumsum()))
    medians = forecast(y, 100)["median"]
    # A level that kept only its mean would lose two thirds of its median.
    assert medians.iloc[-1] > 0.7 * medians.iloc[0]
