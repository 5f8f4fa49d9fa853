"""The intermittent model: against the manual's formulas, and in Stan against numba."""

import json
import sys

import numpy as np
import pandas as pd
import pytest
import stanli
from scipy import stats
from scipy.special import expit, logit
from support import QUICK, ROOT, goodness_of_fit, log_slope, plain_gp_logpmf

import gpdstan as gs
from gpdstan.model.forecast_origin import ForecastOrigin
from gpdstan.results.paths import quick_paths, stan_paths
from gpdstan.series.observations import Observations

LENGTH, HORIZON = 80, 6
MODELS = {
    "plain": gs.IntermittentINGARCH(),
    "effects": gs.IntermittentINGARCH(season=4, level_shifts=[30], ignore=[(11, 12)]),
    "by name": gs.IntermittentINGARCH(
        priors={"size": stats.gamma(8), "size_exog[x]": stats.laplace(0, 0.2)},
        fixed={"size_gain": 0.2, "chance_exog[x]": 0.5},
    ),
}


def example(kind):
    """The arguments of a series that is from no such model."""
    rng = np.random.default_rng(1)
    x = rng.normal(size=LENGTH + HORIZON)
    y = (rng.random(LENGTH) < expit(x[:LENGTH] - 1)) * (1 + rng.geometric(0.1, LENGTH))
    return {"y": y, "exog": None if kind == "plain" else pd.DataFrame({"x": x})}


def posterior_and_points(kind):
    posterior = MODELS[kind].posterior(Observations.of(**example(kind)))
    return posterior, np.random.default_rng(2).normal(0, 1, (4, len(posterior.names)))


def manuals_log_pmfs(p, z, names, columns):
    """The formulas of docs/intermittent.md."""
    odds, units, found = logit(p["chance"]), p["size"], []
    for value, x in zip(z, columns, strict=True):
        on_chance, on_size = (x @ [p[f"{part}_{n}"] for n in names] for part in ("chance", "size"))
        chance, mean = expit(odds + on_chance), units * np.exp(on_size)
        lam = 1 - (1 + p["omega"] * mean) ** -0.5
        odds = logit(p["chance"]) + p["chance_memory"] * (odds - logit(p["chance"]))
        if value > 0:
            found.append(np.log(chance) + plain_gp_logpmf(value - 1, mean * (1 - lam), lam))
            units += p["size_gain"] * ((value - 1) / np.exp(on_size) - units)
            units = min(p["size"] + p["size_memory"] * (units - p["size"]), 3 * np.nanmax(z))
        else:
            found.append(np.log(1 - chance) + value)  # which is NaN if it is missing
        odds += 0 if np.isnan(value) else p["chance_gain"] * ((value > 0) - chance)
    return found


@pytest.mark.parametrize("kind", MODELS)
def test_the_likelihood_is_the_manuals(kind):
    posterior, points = posterior_and_points(kind)
    names = [x[5:] for x in posterior.table.variables["effects"] if x.startswith("size_")]
    for row in posterior.constrain(points):
        named = dict(zip(posterior.names, row, strict=True)) | dict(MODELS[kind].fixed)
        expected = manuals_log_pmfs(named, posterior.z, names, posterior.columns)
        found = posterior.conditionals(row[None]).logpmf(posterior.z)[0]
        np.testing.assert_allclose(found, expected, atol=1e-7)


def test_a_steps_cdf_moments_and_draws_are_those_of_its_pmf():
    posterior, points = posterior_and_points("plain")
    k = np.arange(-2.0, 3000)
    step = posterior.conditionals(posterior.constrain(points[:1])).part(steps=[40] * k.size)
    pmf = np.exp(step.logpmf(k))[0]
    np.testing.assert_allclose(step.cdf(k)[0], pmf.cumsum(), atol=1e-8)
    mean, variance = (x[0] for x in step.moments())
    assert (mean, variance) == pytest.approx((k @ pmf, (k - mean) ** 2 @ pmf), rel=1e-6)
    assert goodness_of_fit(step.draw(np.random.default_rng(1))[0], k, pmf) > 1e-3


@pytest.mark.parametrize("kind", MODELS)
def test_the_program_has_numbas_density(kind):
    model, (posterior, points) = MODELS[kind], posterior_and_points(kind)
    data = json.loads(json.dumps(model.stan_data(**example(kind), horizon=HORIZON)))
    program = stanli.Model(stan_code=model.stan_code(), data=data)

    def in_stans_coordinates(points):
        starts = posterior.initial_values(posterior.constrain(points))
        return np.array([program.unconstrain(start) for start in starts])

    theirs = [program.log_prob_grad(x)[0] for x in in_stans_coordinates(points)]
    gaps = theirs + log_slope(in_stans_coordinates, points) - posterior.log_density(points)
    assert np.ptp(gaps) < 1e-5


@pytest.mark.parametrize("kind", ["plain", pytest.param("effects", marks=pytest.mark.own_program)])
def test_stans_paths_and_numbas_have_one_distribution(engine, kind):
    posterior, points = posterior_and_points(kind)
    values, future = posterior.constrain(2 * points), ForecastOrigin.of(posterior.data, HORIZON)
    stan, numba = (f(engine, posterior, values, future, 8000, 1) for f in (stan_paths, quick_paths))
    for summary in (lambda x: x[:, 0], lambda x: x.sum(axis=1), lambda x: (x > 0).sum(axis=1)):
        assert stats.ks_2samp(summary(stan), summary(numba)).pvalue > 1e-3


def test_nuts_is_the_default_and_importance_sampling_agrees(engine):
    y = example("plain")["y"]
    fit = MODELS["plain"].fit(y, seed=1, engine=engine.name)
    assert (fit.method, fit.converged) == ("nuts", True)
    assert (fit.stan_fit is not None) == (engine.name == "cmdstan")
    assert (
        gs.compare_samplers(fit, MODELS["plain"].fit(y, method="importance", seed=2)).verdict
        == "agree"
    )


def test_an_export_has_the_fits_posterior_and_forecast(tmp_path):
    fit = MODELS["effects"].fit(
        **example("effects"), method="importance", seed=1, engine="embedded"
    )
    fit.export(tmp_path, horizon=HORIZON)
    again = gs.fit_exported(tmp_path, seed=1, engine="embedded")
    assert gs.compare_samplers(fit, again).verdict == "agree"
    totals = (x.forecast(HORIZON, seed=1).paths.sum(axis=1) for x in (fit, again))
    assert stats.ks_2samp(*totals).pvalue > 1e-3


@pytest.mark.parametrize("seed", range(8))
def test_no_path_explodes_under_any_draw_of_the_prior(seed):
    rng = np.random.default_rng(seed)
    y = (rng.random(40) < 0.3) * rng.lognormal(seed, 1, 40).round()
    posterior = MODELS["plain"].posterior(Observations.of(y))
    values = posterior.constrain(rng.normal(0, 2, (500, 7)))
    values[:, posterior.names.index("size")] = y.max() * rng.random(500)
    paths = posterior.compiled_paths(values, ForecastOrigin.of(posterior.data, 500), 1000, rng)
    assert paths[:, -100:].mean() < y.max()


def test_a_promotion_moves_both_parts_and_the_components_give_its_whole_effect():
    rng, promo = np.random.default_rng(1), np.arange(602) % 2
    y = (rng.random(602) < 0.2 + 0.4 * promo) * (1 + rng.poisson(4 + 10 * promo))
    fit = gs.IntermittentINGARCH().fit(y[:600], exog={"promo": promo}, **QUICK)
    effects = fit.summary(0.99).loc[["chance_exog[promo]", "size_exog[promo]"]]
    truth = [logit(0.6) - logit(0.2), np.log(14 / 4)]
    assert ((effects["lower"] < truth) & (truth < effects["upper"])).all()
    means = fit.forecast(2, seed=1, paths=20_000).paths.mean(axis=0)
    assert means == pytest.approx([y[:600:2].mean(), y[1:600:2].mean()], rel=0.15)
    factors = fit.components()["promo"]
    assert factors[1] / factors[0] == pytest.approx(means[1] / means[0], rel=0.1)


def test_it_is_saved_updated_explained_and_backtested(tmp_path):
    days = pd.date_range("2020-01-01", periods=160, freq="MS")
    y = MODELS["plain"].simulate(160, {"chance": 0.3, "size": 9}, seed=1).set_axis(days)
    y.iloc[70] = 900
    model = gs.IntermittentINGARCH(season="auto")
    fit = model.fit(y[:150], **QUICK)
    fit.save(tmp_path / "fit.nc")
    loaded = gs.load(tmp_path / "fit.nc")
    assert (loaded.model, loaded.priors, repr(loaded)) == (model, fit.priors, repr(fit))
    assert "log odds" in loaded.priors.table.loc["chance_sin[1]", "meaning"]
    assert loaded.update(y[150:]).y.tolist() == y.tolist()
    assert days[70] in fit.anomalies().index
    assert fit.to_arviz().prior_predictive["z"].shape[-1] == 150
    scores = gs.backtest(model, y[80:], test_size=10, horizon=2, seed=1).scores
    assert (scores["log_score"] < scores["naive_log_score"]).all()


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"y": [3, -1] * 10}, "is for counts"),
        ({"diff": 1}, "neither"),
        ({"exposure": 2}, "neither"),
    ],
)
def test_what_it_cannot_take_is_refused(arguments, said):
    with pytest.raises(gs.InputError, match=said):
        gs.IntermittentINGARCH().fit(**{"y": [3, 0] * 10} | arguments)


@pytest.mark.slow
def test_the_truths_ranks_are_uniform():
    sys.path.insert(0, str(ROOT / "benchmarks"))
    from calibration_intermittent import RANKS, replication

    ranks = pd.DataFrame([replication("importance", seed) for seed in range(400)])
    counts = [np.bincount(ranks[name] * 8 // RANKS, minlength=8) for name in ranks.columns[1:]]
    assert stats.chisquare(counts, axis=1).pvalue.min() > 0.01 / len(counts)
