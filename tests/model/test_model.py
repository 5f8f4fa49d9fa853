import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import LOW_PERSISTENCE, plain_gpd_logpmf
from variants import VARIANTS, posterior_at_truth

import gpdstan as gs
from gpdstan.model.ingarch.posterior import IngarchPosterior
from gpdstan.series.observations import Observations


@pytest.mark.parametrize("presample", ["mean", "zero"])
def test_likelihood_is_the_papers_written_out(presample):
    z, (alpha0, alpha, beta, lam, phi) = [3, -4, 0, 9, -1], LOW_PERSISTENCE.values()
    previous = mu = alpha0 / (1 - alpha - beta) if presample == "mean" else 0
    expected = []
    for value in z:
        mu = alpha0 + alpha * previous + beta * mu
        rates = [(phi * abs(mu) * (1 - lam) ** 3 + sign * mu * (1 - lam)) / 2 for sign in (1, -1)]
        expected.append(plain_gpd_logpmf(value, *rates, lam))
        previous = value
    posterior = IngarchPosterior(gs.GPDINGARCH(presample=presample), Observations.of(z))
    found = posterior.conditionals(posterior.checked_values(LOW_PERSISTENCE)).logpmf(posterior.z)[0]
    np.testing.assert_allclose(found, expected, rtol=1e-10)


def test_prior_density_is_the_papers_times_the_jacobian():
    model = gs.GPDINGARCH(priors=gs.Priors.paper(alpha0_sd=5))
    posterior = IngarchPosterior(model, Observations.of([3, -4, 0, 9]))
    u, named = np.array([0.7, -1, 0.2, -0.3, 2]), posterior.constrain
    alpha0, alpha, beta, lam, phi = named(u[None])[0]
    expected = stats.norm.logpdf(alpha0, 0, 5) + stats.dirichlet.logpdf([alpha, beta], [4, 3, 3])
    expected += stats.gamma.logpdf(phi - (1 - lam) ** -2, 5, scale=5)
    steps = 1e-6 * np.eye(5)
    expected += np.linalg.slogdet((named(u + steps) - named(u - steps)) / 2e-6)[1]
    expected += posterior.conditionals(named(u[None])).logpmf(posterior.z).sum()
    assert posterior.log_density(u[None])[0] == pytest.approx(expected, abs=1e-6)


def test_the_log_link_is_the_log_linear_model_written_out():
    z, params = [3, 0, np.nan, 9, 1], {"alpha0": 0.4, "alpha": 0.7, "beta": -0.2}
    previous = log_mean = 0.4 / (1 - 0.7 + 0.2)
    means = []
    for value in z:
        log_mean = 0.4 + 0.7 * previous - 0.2 * log_mean
        means.append(np.exp(log_mean))
        previous = np.log1p(means[-1] if np.isnan(value) else value)
    posterior = IngarchPosterior(gs.GPDINGARCH(family="poisson", link="log"), Observations.of(z))
    found = posterior.conditionals(posterior.checked_values(params)).logpmf(posterior.z)[0]
    np.testing.assert_allclose(found, stats.poisson.logpmf(z, means), rtol=1e-10)


@pytest.mark.parametrize("name", VARIANTS)
def test_coordinates_are_one_to_one_and_always_valid(name):
    posterior, _ = posterior_at_truth(name, 60)
    points = np.random.default_rng(1).normal(0, 1.5, (50, len(posterior.names)))
    values = posterior.constrain(points)
    np.testing.assert_allclose(posterior.unconstrain(values), points, atol=1e-7)
    for row in values:
        posterior.checked_values(dict(zip(posterior.names, row, strict=True)))


@pytest.mark.parametrize("name", VARIANTS)
def test_simulated_values_are_calibrated_under_the_filter(name):
    posterior, truth = posterior_at_truth(name, 1500)
    conditionals, z = posterior.conditionals(truth), posterior.z
    uniform = conditionals.cdf(z)[0] - np.random.default_rng(2).random(z.size) * np.exp(
        conditionals.logpmf(z)[0]
    )
    assert stats.kstest(uniform[~np.isnan(z)], "uniform").pvalue > 1e-3


def test_default_priors_follow_the_scale():
    for phi in (1.5, 1000):
        model = gs.GPDINGARCH(family="skellam")
        z = model.simulate(600, {"alpha0": 40, "alpha": 0.05, "beta": 0.3, "phi": phi}, seed=1)
        row = model.fit(z, method="importance", seed=1).summary().loc["phi"]
        assert abs(row["mean"] - phi) < 3 * row["sd"] < phi


def test_prior_draws_have_the_priors_moments():
    posterior, _ = posterior_at_truth("order (2, 2), paper priors", 60)
    rows = posterior.table.prior_draws(np.random.default_rng(1), 20_000)
    draws = pd.DataFrame(rows, columns=posterior.names)
    np.testing.assert_allclose(draws.iloc[:, 1:5].mean(), np.array([4, 4, 3, 3]) / 17, atol=0.004)
    assert (draws["phi"] - (1 - draws["lam"]) ** -2).median() == pytest.approx(
        stats.gamma.median(5, scale=5), rel=0.02
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"p": 0}, "at least 1"),
        ({"p": 1000}, "limited to"),
        ({"p": [1, 1]}, "different lags"),
        ({"q": 1.5}, "whole number"),
        ({"family": "normal"}, "must be one of"),
        ({"family": "gp", "signed": True}, "positive mean"),
        ({"family": "poisson", "variance": "garch"}, "positive mean"),
        ({"link": "log"}, "is for counts"),
        ({"family": "gp", "link": "log", "fixed": {"alpha": 0.9, "beta": 0.3}}, "unit circle"),
        ({"season": 1.5}, "at least 2"),
        ({"harmonics": 2}, "needs a season"),
        ({"fixed": {"gamma": 1}}, "no parameter"),
        ({"fixed": {"lam": 0.7, "phi": 3}}, "11.11"),
        ({"fixed": {"alpha": 0.6, "beta": 0.5}}, "sum to less than 1"),
        ({"family": "skellam", "fixed": {"lam": 0.2}}, "no parameter"),
        ({"signed": True, "fixed": {"alpha": 0.2}}, "constrained jointly"),
        ({"signed": True, "fixed": {"alpha": 0.9, "beta": 0.3}}, "unit circle"),
    ],
)
def test_senseless_models_are_refused_when_made(options, message):
    with pytest.raises(gs.InputError, match=message):
        gs.GPDINGARCH(**options)


def test_a_model_is_an_immutable_value():
    model = gs.GPDINGARCH(p=[1, 7], fixed={"alpha0": 1.05}, priors=gs.Priors.paper(alpha0_sd=5))
    assert {model} == {pickle.loads(pickle.dumps(model))}
    assert eval(repr(model), {"GPDINGARCH": gs.GPDINGARCH, "Priors": gs.Priors}) == model
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.p = 2
    with pytest.raises(TypeError):
        model.fixed["alpha0"] = 2


def test_simulate_needs_every_parameter_and_repeats_with_a_seed():
    model = gs.GPDINGARCH()
    assert model.simulate(50, LOW_PERSISTENCE, seed=1).equals(
        model.simulate(50, pd.Series(LOW_PERSISTENCE), seed=1)
    )
    with pytest.raises(gs.InputError, match="no value was given for lam, phi"):
        model.simulate(50, {"alpha0": 1, "alpha": 0.1, "beta": 0.1})


def test_effects_act_on_the_levels_when_the_changes_are_modelled():
    rng = np.random.default_rng(1)
    dates = pd.date_range("2024-01-01", periods=300)
    x = pd.Series(rng.integers(0, 5, 300), dates, name="x")
    walk = (rng.poisson(2, 300) - rng.poisson(2, 300)).cumsum()
    y = walk + 4 * x + 30 * (dates >= "2024-06-01")
    model = gs.GPDINGARCH(q=0, signed=True, variance="affine", level_shifts=["2024-06-01"])
    summary = model.fit(
        y, diff=1, exog=x.sample(frac=1, random_state=1), method="importance", seed=1
    ).summary()
    effects = summary.loc[["exog[x]", "shift[2024-06-01]"]]
    assert (abs(effects["mean"] - [4, 30]) < 3.5 * effects["sd"]).all()
    assert effects["sd"].iloc[0] < 0.2


def test_effects_that_cannot_be_estimated_are_refused(counts):
    with pytest.raises(gs.InputError, match="not a step of the series"):
        gs.GPDINGARCH(pulses=["1999-01-01"]).fit(counts)
    with pytest.raises(gs.InputError, match="cannot be told from alpha0"):
        gs.GPDINGARCH(season=7).fit(counts, diff=7)
    with pytest.raises(gs.InputError, match="is for counts"):
        gs.GPDINGARCH(family="gp").fit(counts, diff=1)
