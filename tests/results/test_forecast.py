from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import goodness_of_fit
from variants import VARIANTS, simulated

import gpdstan as gs
from gpdstan.model.effects import Design
from gpdstan.model.forecast_origin import ForecastOrigin
from gpdstan.model.ingarch.dynamics import draw_onward
from gpdstan.model.ingarch.simulation import recursion_of
from gpdstan.results.paths import explained_stan_paths
from gpdstan.series.observations import Observations

AFFINE = gs.GPDINGARCH(signed=True, variance="affine")


def same_law(first, second):
    rng = np.random.default_rng(0)  # jitter breaks the ties
    return stats.ks_2samp(first + rng.random(len(first)), second + rng.random(len(second))).pvalue


def test_one_step_draws_follow_the_exact_predictive_pmf(nuts_fit, engine):
    alpha0, alpha, beta, lam, phi = nuts_fit.draws.to_numpy().T
    previous = mu = alpha0 / (1 - alpha - beta)
    for value in [*nuts_fit.y, None]:
        mu, previous = alpha0 + alpha * previous + beta * mu, value
    k = np.arange(-60, 80)
    pmf = gs.gpd.pmf(k[:, None], mu * (1 - lam), phi * abs(mu) * (1 - lam) ** 3, lam).mean(axis=1)
    paths = nuts_fit.forecast(1, seed=1, paths=20_000, engine=engine.name).paths
    assert goodness_of_fit(paths[:, 0], k, pmf) > 1e-3


def test_later_steps_agree_with_simulate(nuts_fit, engine):
    paths = nuts_fit.forecast(6, seed=1, engine=engine.name).paths
    draws = nuts_fit.draws.iloc[::2].iterrows()
    others = np.array(
        [
            nuts_fit.model.simulate(6, row, seed=n, history=nuts_fit.y.to_numpy())
            for n, (_, row) in enumerate(draws)
        ]
    )
    assert same_law(paths[:, -1], others[:, -1]) > 1e-3
    assert same_law(paths.sum(axis=1), others.sum(axis=1)) > 1e-3


@pytest.mark.parametrize("name", VARIANTS)
def test_stan_and_numba_draw_the_same_futures(engine, name):
    model, truth, y, exog = simulated(name, 80)
    whole = Observations.of(y, 0, exog)
    past = whole.window(0, 72)
    posterior = model.posterior(past)
    values = posterior.checked_values(truth)
    paths = explained_stan_paths(engine, posterior, values, ForecastOrigin(past, 8, False), 3000, 1)
    # Exactly: numba's filter, run along one of Stan's paths, finds the arguments that Stan used.
    continued = replace(whole, y=pd.Series(np.append(past.z, paths.values[0])))
    np.testing.assert_allclose(
        paths.conditionals.part([0]).arguments,
        posterior.conditionals(values, continued, start=72).arguments,
        rtol=1e-9,
        atol=1e-12,
    )
    recursion = recursion_of(
        model, posterior.table, whole.z, Design.of(posterior.effects, whole).matrix
    )
    vector, rng = posterior.table.vectors(values)[0], np.random.default_rng(3)
    drawn = np.array(
        [draw_onward(posterior.family, rng, recursion, vector, 72)[0][72:] for _ in range(3000)]
    )
    assert same_law(paths.values.sum(axis=1), drawn.sum(axis=1)) > 1e-4


@pytest.mark.parametrize("lag", [1, 7])
def test_differences_are_added_back(signed_series, lag):
    y = (signed_series - 2).groupby(np.arange(200) % lag).cumsum() - 500
    on_levels = AFFINE.fit(y, diff=lag, method="importance", seed=1).forecast(16, seed=1)
    on_changes = AFFINE.fit(y.diff(lag).iloc[lag:], method="importance", seed=1).forecast(
        16, seed=1
    )
    levels = np.hstack([np.tile(y.iloc[-lag:], (4000, 1)), on_levels.paths])
    np.testing.assert_array_equal(levels[:, lag:] - levels[:, :-lag], on_changes.paths)
    assert list(on_levels.index) == list(pd.date_range("2024-07-19", periods=16))


def test_counts_never_go_negative_unless_asked(counts):
    fit = AFFINE.fit(counts, diff=1, method="importance", seed=1)
    floored, free = fit.forecast(10, seed=1), fit.forecast(10, seed=1, nonnegative=False)
    assert (floored.paths.min(), free.paths.min() < 0) == (0, True)
    assert floored.pmf(1)[0] == pytest.approx(free.pmf(1).loc[:0].sum(), abs=0.04)


@pytest.mark.parametrize("lag", [0, 1, 3])
def test_missing_last_values_are_forecast_through(lag):
    z = simulated("affine", 200)[2].set_axis(pd.date_range("2024-01-01", periods=200))
    y = (z.groupby(np.arange(200) % lag).cumsum() if lag else z) - 3
    fit = AFFINE.fit(y.iloc[:-2], diff=lag, engine="embedded", seed=1)
    gapped = AFFINE.fit(y.mask(y.index >= y.index[-2]), diff=lag, engine="embedded", seed=1)
    assert gapped.forecast(1).index[0] == fit.forecast(3).index[-1]
    assert (
        same_law(gapped.forecast(2, seed=1).paths[:, 1], fit.forecast(4, seed=2).paths[:, 3]) > 1e-3
    )


def test_summaries_of_known_paths():
    draws = np.repeat([0, 1, 2, 3, 9], [50, 30, 10, 6, 4])
    forecast = gs.Forecast(
        draws[:, None], pd.date_range("2024-01-01", periods=1), pd.Series([1]), 0, True
    )
    assert forecast.summary().iloc[0].to_dict() == {
        "mean": 1.04,
        "median": 0,
        "lower": 0,
        "upper": 3,
    }
    assert forecast.interval(0.9, kind="hdi").iloc[0].tolist() == [0, 2]
    assert forecast.pmf("2024-01-01").tolist() == [0.5, 0.3, 0.1, 0.06, 0, 0, 0, 0, 0, 0.04]
    assert forecast.prob_above(2).iloc[0] == 0.1
    for call in (lambda: forecast.pmf(0), lambda: forecast.summary(90)):
        with pytest.raises(gs.InputError):
            call()


def test_both_ends_of_an_interval_and_running_totals():
    paths = np.arange(-50, 51)[:, None] * [1, -3]
    forecast = gs.Forecast(paths, pd.RangeIndex(1, 3), pd.Series([1]), 0, False)
    assert forecast.interval(0.8).to_numpy().tolist() == [[-40, 40], [-120, 120]]
    assert forecast.cumulative().interval(0.5).to_numpy().tolist() == [[-25, 25], [-50, 50]]


def test_the_pmf_has_every_value_of_a_narrow_range_however_large():
    paths = 10**6 + np.array([[0], [2], [2], [2]])
    forecast = gs.Forecast(paths, pd.RangeIndex(1, 2), pd.Series([1]), 0, False)
    assert forecast.pmf().to_dict() == {10**6: 0.25, 10**6 + 1: 0, 10**6 + 2: 0.75}


def test_future_regressors_are_needed_and_are_aligned_by_date(counts):
    dates = pd.date_range(counts.index[0], periods=203)
    exog = pd.DataFrame({"open": np.random.default_rng(1).integers(0, 2, 203)}, dates)
    fit = gs.GPDINGARCH(family="gp").fit(
        counts + 9 * exog["open"].iloc[:200], exog=exog.iloc[:200], method="importance", seed=1
    )
    with pytest.raises(gs.InputError, match=r"'open' has no value for 2002-01-01.*future"):
        fit.forecast(3)
    means = fit.forecast(
        3, exog=pd.DataFrame({"open": [0, 0, 1]}, dates[:-4:-1]), seed=1
    ).summary()["mean"]
    assert means.iloc[0] > 2 * means.iloc[1:].max()
    with pytest.warns(gs.ModelWarning, match="'open' is 40 at 2002-01-02, far outside"):
        fit.forecast(3, exog=[1, 40, 1])


def test_paths_too_large_to_hold_are_refused_with_their_step():
    x = np.arange(60.0) % 2
    y = np.random.default_rng(1).poisson(5 + 20 * x) - 10
    fit = gs.GPDINGARCH(q=0, variance="affine").fit(y, exog=x, method="importance", seed=1)
    refused = pytest.raises(gs.SamplingError, match="exactly by step 3:")
    with pytest.warns(gs.ModelWarning, match="far outside"), refused:
        fit.forecast(4, exog=[0, 1, 1e16, 0], paths=50, seed=1)


def test_values_beyond_32_bits_stay_exact(engine):
    y = 10**9 - np.random.default_rng(1).integers(0, 3 * 10**8, 60)
    fit = gs.GPDINGARCH(q=0, family="skellam").fit(y, method="importance", seed=1)
    paths = fit.forecast(2, seed=1, engine=engine.name).paths
    assert (paths.mean(), paths.std()) == pytest.approx((y.mean(), y.std()), rel=0.15)
