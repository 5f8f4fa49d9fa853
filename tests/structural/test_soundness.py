"""No forecast explodes: each value's mean is μ, and a path's μ keeps within the manual's bound."""

import warnings

import numpy as np
import pandas as pd
import pytest
from support import QUICK, ROOT

import gpdstan as gs
from gpdstan.model.forecast_origin import ForecastOrigin
from gpdstan.model.structural.lumps import lump_size
from gpdstan.results.paths import explained_stan_paths, quick_paths, stan_paths
from gpdstan.series.observations import Observations

pytestmark = pytest.mark.filterwarnings(
    "ignore::gpdstan.errors.DataWarning", "ignore::gpdstan.errors.ModelWarning"
)


def lumpy(rng, chance, size, length):
    return (rng.random(length) < chance) * (1 + rng.negative_binomial(2, 2 / (2 + size), length))


def monthly(values):
    return pd.Series(values, pd.date_range("2019-01-01", periods=len(values), freq="MS"))


PASTS = {
    "lumpy": lambda rng: lumpy(rng, 0.2, 100, 60),
    "rare": lambda rng: rng.poisson(0.15, 60),
    "growing": lambda rng: rng.poisson(20 * 1.05 ** np.arange(60)),
    "signed line": lambda rng: np.round(50 - 3 * np.arange(60) + rng.normal(0, 5, 60)),
    "signed lumps": lambda rng: lumpy(rng, 0.2, 50, 60) - lumpy(rng, 0.2, 50, 60),
}


def prior_draws_and_bound(kind, count, horizon):
    """A posterior, draws from its prior, a future, and the manual's centre and reach."""
    rng = np.random.default_rng(1)
    y = PASTS[kind](rng)
    posterior = gs.StructuralINGARCH(season=None).posterior(Observations.of(y))
    values = posterior.table.prior_draws(rng, count)
    centre = 0 if posterior.counts else posterior.priors.scales.centre
    longer = Observations(posterior.data.y.reindex(posterior.data.index(1)))
    levels = posterior.conditionals(values, longer, start=y.size).arguments[0, :, 0]
    reaches = np.maximum(3 * (abs(y - centre).max() + 1), 10 * abs(levels - centre))
    return posterior, values, ForecastOrigin.of(posterior.data, horizon), centre, reaches


@pytest.mark.parametrize("kind", PASTS)
def test_under_the_priors_means_and_far_quantiles_keep_to_the_bound(kind):
    posterior, values, future, centre, reaches = prior_draws_and_bound(kind, 400, 500)
    paths = quick_paths(None, posterior, values, future, 4000, 1) - centre
    assert abs(paths.mean(axis=0)).max() < reaches.mean()
    assert np.quantile(abs(paths[:, -100:]), 0.999) < 5 * np.quantile(reaches, 0.9)


@pytest.mark.parametrize("kind", ["lumpy", "growing", "signed line"])
def test_stans_means_reach_the_bound_and_never_pass_it(engine, kind):
    posterior, values, future, centre, _ = prior_draws_and_bound(kind, 1, 150)
    eager = {"alpha_slow": 0.6, "trend": 0.6, "damping": 0.98, "pull": 0.001, "omega": 5}
    # Lumpy zeros are runs, or the level would have sunk too far for paths to reach the bound.
    eager |= {"start": 0} | dict.fromkeys(
        ["zero_enter", "zero_stay"], 0.8 if kind == "lumpy" else 0.01
    )
    values[0] = [eager.get(name, x) for name, x in zip(posterior.names, values[0], strict=True)]
    paths = explained_stan_paths(engine, posterior, values, future, 200, 1)
    distances = abs(paths.conditionals.arguments[0] - centre)
    reach = max(3 * (abs(posterior.z - centre).max() + 1), 10 * distances[0, 0])
    assert distances.max() == pytest.approx(reach)


@pytest.mark.parametrize("kind", PASTS)
def test_each_values_mean_is_mu_however_common_outliers_are(engine, kind):
    posterior, values, future, *_ = prior_draws_and_bound(kind, 1, 1)
    values[:, posterior.names.index("outlier_prob")] = 0.9
    paths = explained_stan_paths(engine, posterior, values, future, 20_000, 1)
    mu, zero_prob = paths.conditionals.arguments[[0, 3], 0, 0]
    for drawn in (paths.values, quick_paths(engine, posterior, values, future, 20_000, 1)):
        assert abs(drawn.mean() - (1 - zero_prob) * mu) < 4 * drawn.std() / 20_000**0.5


@pytest.mark.parametrize(("chance", "size"), [(0.15, 5), (0.15, 100), (0.3, 1000)])
def test_lumpy_demand_is_forecast_near_its_past(chance, size):
    rng = np.random.default_rng(1)
    series = {n: monthly(lumpy(rng, chance, size, 60)) for n in range(6)}
    found = gs.forecast_many(
        series, gs.AutoGPDINGARCH(), horizon=120, output="forecasts", seed=1, workers=1
    )
    past = sum(y.mean() for y in series.values())
    coming = sum(x.paths.mean(axis=0) for x in found.values())
    assert coming[:12].mean() == pytest.approx(past, rel=0.4)
    assert 0.6 * past < coming.min() < coming.max() < 2 * past


def test_slots_that_sink_on_a_long_path_leave_it_finite(engine):
    y = np.random.default_rng(1).poisson(20, 60)
    posterior = gs.StructuralINGARCH(season=7, zero_runs=True).posterior(Observations.of(y))
    sinking = {"gamma": 0.3, "trend": 0.2, "damping": 0.99, "zero_enter": 0.6, "zero_stay": 0.7}
    middle = posterior.constrain(np.zeros((1, len(posterior.names))))[0]
    values = np.array([[sinking.get(k, x) for k, x in zip(posterior.names, middle, strict=True)]])
    future = ForecastOrigin.of(posterior.data, 1500)
    for draw, count in ((quick_paths, 500), (stan_paths, 10)):
        assert draw(engine, posterior, values, future, count, 1).max() < 100 * y.max()


def test_saved_fits_that_exploded_get_sound_forecasts():
    """Their release forecast 200 times the counts' mean, and had no signed bound."""
    folder = ROOT / "tests" / "fixtures" / "exploding"
    counts, signed = (gs.load(folder / f"format_3_{x}.nc") for x in ("lumpy", "signed"))
    assert counts.forecast(72, seed=1).paths.mean(axis=0).max() < 2 * counts.y.mean()
    paths = signed.forecast(72, seed=1).paths
    assert signed.posterior.priors.scales.top > 0
    assert np.median(paths[:, 11]) < signed.y.min()  # the bound leaves room for its trend


def test_an_outbreak_has_room_to_pass_its_record_severalfold():
    y = np.random.default_rng(1).poisson(5 * 1.15 ** np.arange(45))
    forecast = gs.AutoGPDINGARCH().fit(y, **QUICK).forecast(10, seed=1)
    assert forecast.quantile(0.05)[-1] < 5 * 1.15**54 < forecast.quantile(0.95)[-1]


def test_after_a_long_stock_out_sales_return_at_their_old_level():
    y = np.random.default_rng(1).poisson(6, 700)
    y[300:390] = y[470:570] = y[610:] = 0
    paths = gs.AutoGPDINGARCH().fit(y, **QUICK).forecast(30, seed=1).paths
    assert paths[paths > 0].mean() == pytest.approx(6, rel=0.1)


@pytest.mark.parametrize("family", ["gp", "negbin"])
def test_the_papers_model_says_where_it_cannot_fix_a_mean(family):
    rng = np.random.default_rng(1)
    said = []
    for _ in range(8):
        y = lumpy(rng, 0.15, 100, 36)
        fit = gs.GPDINGARCH(family=family).fit(y, **QUICK)
        with warnings.catch_warnings(record=True, action="always") as notices:
            forecast = fit.forecast(12, seed=1)
        said.append(any("fix its mean" in str(x.message) for x in notices))
        assert ("fix its mean" in str(forecast.verdict)) == said[-1]
        assert said[-1] or forecast.paths.mean() < 2 * y.mean()
    assert any(said)


def test_outbreaks_are_not_taken_for_lumps():
    rng = np.random.default_rng(1)
    scattered = (rng.random(200) < 0.2) * rng.poisson(9, 200)
    in_pairs = np.repeat(scattered[:100], 2)
    assert (lump_size(scattered * 1.0), lump_size(in_pairs * 1.0)) == (pytest.approx(9, abs=1), 1)
