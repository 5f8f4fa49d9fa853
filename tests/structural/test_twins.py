"""The structural model in Stan and in numba, and both against a recursion in plain Python."""

import json

import numpy as np
import pandas as pd
import pytest
import stanli
from scipy import stats
from support import every_term, goodness_of_fit, log_slope

import gpdstan as gs
from gpdstan.model.future import Future
from gpdstan.results.paths import quick_paths, stan_paths
from gpdstan.samplers.bends import Bends
from gpdstan.samplers.regions import Regions
from gpdstan.samplers.stan_target import sampler_data
from gpdstan.series.observations import Observations

KINDS = ["counts", "counts with zeros", "signed", "signed with zeros", "changes"]
LENGTH, HORIZON = 60, 4


def example(kind):
    """A model, and the arguments of a series with a season, a regressor and missing values."""
    rng, t = np.random.default_rng(1), np.arange(LENGTH + HORIZON)
    dates = pd.date_range("2024-01-01", periods=t.size)
    x, exposure = rng.normal(size=t.size), rng.uniform(1, 2, t.size)
    y = rng.negative_binomial(8, 8 / (8 + 6 * exposure * np.exp(np.sin(t * 2 * np.pi / 7) / 2)))
    y = y - rng.poisson(9, t.size) if "signed" in kind else y
    y = np.where(("zeros" in kind) & (t % 25 > 18), 0.0, y)
    y[[11, LENGTH - 1] if "zeros" in kind else [11]] = np.nan
    arguments = {"y": pd.Series(y, dates)[:LENGTH], "exog": pd.DataFrame({"x": x}, dates)}
    arguments["diff"] = int(kind == "changes")
    arguments["exposure"] = pd.Series(exposure, dates) if "counts" in kind else None
    family = "gp" if "counts" in kind else "gpd"
    return gs.StructuralINGARCH(family=family, zero_runs="zeros" in kind), arguments


def joined(kind):
    model, arguments = example(kind)
    posterior = model.posterior(Observations.of(**arguments))
    return posterior, np.random.default_rng(2).normal(0, 0.8, (20, len(posterior.names)))


def by_the_manual(posterior, p):
    """The log-likelihood, from the formulas of docs/structural.md."""
    first, centre, unit, typical, top = posterior.priors.scales
    counts, enter, stay = posterior.counts, p.get("zero_enter", 0), p.get("zero_stay", 0)
    m = slow = first * np.exp(unit * p["start"]) if counts else first + unit * p["start"]
    g, h, q, total = 0, 1, enter / (enter + 1 - stay), 0
    for z, r, w in zip(posterior.z, posterior.layout.means, posterior.layout.spreads, strict=True):
        if counts:
            s = np.exp(r)
            mu = m * s
            v = mu * (1 + p["omega"] * h * (1 + p["kappa"] * (min(mu, top) / typical - 1)))
            law = gs.genpoisson(mu * np.sqrt(mu / v), 1 - np.sqrt(mu / v))
            rough_zero = law.pmf(0)
        else:
            mu, lam = m + r, p["lam"]
            v = np.hypot(mu / (1 - lam) ** 2, p["omega"] * w * h)
            law = gs.gpd(mu * (1 - lam), v * (1 - lam) ** 3, lam)
            rough_zero = np.exp(-np.pi * mu**2 / (1 + 2 * np.pi * v)) / np.sqrt(1 + 2 * np.pi * v)
        off, k, e = q, 0, 0
        if not np.isnan(z):
            total += np.log(q * (z == 0) + (1 - q) * law.pmf(z))
            off = q / (q + (1 - q) * rough_zero) if z == 0 else 0
            k, e = 1 - off, np.clip(z - mu, -3.5 * np.sqrt(v + 1), 3.5 * np.sqrt(v + 1))
        m = slow + p["rho"] / max(1, 1 - p["alpha"]) * (m - slow)
        fast, d = (
            k * a * ((mu + e - x * s) / (a * s + 1 - a) if counts else mu + e - r - x)
            for a, x in ((p["alpha"], m), (p["alpha_slow"], slow))
        )
        g = p["damping"] * g + p["trend"] * d / (slow + d + 1 if counts else 1)
        m, slow = m + fast, (1 - p["pull"]) * (slow + d) + p["pull"] * centre
        m, slow = (x + g * (min(x, top) if counts else 1) for x in (m, slow))
        b = p["shock"] + (1 - p["shock"]) * p["shock_memory"]
        h = 1 - b + h * (b + k * p["shock"] * (e**2 - v) / (v + 0.01))
        q = enter + off * (stay - enter)
    return total


@pytest.mark.parametrize("kind", KINDS)
def test_the_density_is_the_manuals(kind):
    posterior, points = joined(kind)
    rows = [dict(zip(posterior.names, x, strict=True)) for x in posterior.constrain(points[:3])]
    expected = np.array([by_the_manual(posterior, row) for row in rows])
    expected += stats.norm.logpdf(points[:3]).sum(axis=1)
    np.testing.assert_allclose(posterior.log_density(points)[:3], expected, atol=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_the_tuned_program_has_numbas_density_and_gradient(engine, kind):
    posterior, points = joined(kind)
    size = len(posterior.names)
    regions = Regions(np.zeros((1, size)), np.eye(size)[None], np.ones(1))
    program = posterior.sampling_program(named=engine.name == "cmdstan")
    data = program.data | sampler_data(
        posterior, every_term(posterior), 0.0, regions, 0, Bends.none(size)
    )
    value, gradient = engine.log_density(program.code, data, points[0])
    steps = 1e-3 * np.eye(size)
    above, below = (posterior.log_density(points[0] + x) for x in (steps, -steps))
    assert value == pytest.approx(posterior.log_density(points[:1])[0], abs=1e-4)
    np.testing.assert_allclose(gradient, (above - below) / 2e-3, atol=2e-3, rtol=1e-3)


@pytest.mark.parametrize(
    ("kind", "open_ended"), [(x, False) for x in KINDS] + [("counts", True), (KINDS[3], True)]
)
def test_the_plain_program_has_our_density_and_forecast(kind, open_ended):
    (model, arguments), (posterior, points) = example(kind), joined(kind)
    data = json.loads(json.dumps(model.stan_data(**arguments, horizon=HORIZON)))
    code = (gs.StructuralINGARCH() if open_ended else model).stan_code()
    program = stanli.Model(stan_code=code, data=data)
    unused = dict.fromkeys(["kappa", "lam", "zero_enter", "zero_stay"] * open_ended, 0.5)

    def in_stans_coordinates(points):
        starts = posterior.initial_values(posterior.constrain(points))
        return np.array([program.unconstrain(unused | start) for start in starts])

    def free(points):
        return in_stans_coordinates(points)[:, moved]

    moved = np.ptp(in_stans_coordinates(points), axis=0) > 0
    theirs = [program.log_prob_grad(x)[0] for x in in_stans_coordinates(points[:4])]
    assert np.ptp(theirs + log_slope(free, points[:4]) - posterior.log_density(points[:4])) < 1e-4

    still = {"warmup": 0, "adapt_engaged": False, "step_size": 1e-14, "max_depth": 1}
    start, values = in_stans_coordinates(points[:1])[0], posterior.constrain(points[:1])
    fit = program.sample(chains=1, samples=300, inits=start, seed=1, refresh=0, **still)
    expected = np.nan_to_num(posterior.conditionals(values).logpmf(posterior.z)[0])
    np.testing.assert_allclose(fit["log_lik"][0], expected, atol=1e-6)
    future, rng = Future.of(posterior.data, HORIZON), np.random.default_rng(1)
    ours = posterior.compiled_paths(values.repeat(400, axis=0), future, 4000, rng)
    assert stats.ks_2samp(fit["forecast"].sum(axis=1), ours.sum(axis=1)).pvalue > 1e-3


@pytest.mark.parametrize("kind", KINDS)
def test_stans_paths_and_numbas_have_one_distribution(engine, kind):
    posterior, points = joined(kind)
    values, future = posterior.constrain(points), Future.of(posterior.data, HORIZON)
    stan, numba = (f(engine, posterior, values, future, 6000, 1) for f in (stan_paths, quick_paths))
    for summary in (lambda x: x[:, 0], lambda x: x[:, -1], lambda x: x.sum(axis=1)):
        assert stats.ks_2samp(summary(stan), summary(numba)).pvalue > 1e-3


@pytest.mark.parametrize("kind", ["counts", "signed"])
def test_the_first_step_follows_the_filters_exact_pmf(engine, kind):
    posterior, points = joined(kind)
    values, data = posterior.constrain(points), posterior.data
    longer = Observations(data.y.reindex(data.index(1)), 0, data.exog)
    step, k = posterior.conditionals(values, longer, start=LENGTH), np.arange(-150, 150)
    pmf = [np.exp(step.logpmf(np.array([float(x)]))).mean() for x in k]
    paths = stan_paths(engine, posterior, values, Future.of(data, 1), 8000, 1)
    assert goodness_of_fit(paths[:, 0], k, pmf) > 1e-3
