"""The structural model in Stan and in numba, and both against a recursion in plain Python."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import stanli
from reference.structural import likelihood
from scipy import stats
from support import every_term, goodness_of_fit, log_slope

import gpdstan as gs
from gpdstan.model.forecast_origin import ForecastOrigin
from gpdstan.model.stan_source import without_comments
from gpdstan.model.structural.dynamics import Parameters, Scales, Slot, State
from gpdstan.results.paths import quick_paths, stan_paths
from gpdstan.samplers.regions import Regions
from gpdstan.samplers.sinh_arcsinh import SinhArcsinh
from gpdstan.samplers.stan_target import sampler_data
from gpdstan.series.observations import Observations

KINDS = ["counts", "counts with zeros", "signed", "signed with zeros", "changes"]
KINDS += ["priors by name", "signed, around a value"]
LENGTH, HORIZON = 60, 4


def example(kind):
    """A model, and the arguments of a series with a season, a regressor and missing values."""
    rng, t = np.random.default_rng(1), np.arange(LENGTH + HORIZON)
    dates = pd.date_range("2024-01-01", periods=t.size)
    x, exposure = rng.normal(size=t.size), rng.uniform(1, 2, t.size)
    y = rng.negative_binomial(8, 8 / (8 + 6 * exposure * np.exp(np.sin(t * 2 * np.pi / 7) / 2)))
    y = y - rng.poisson(9, t.size) if "signed" in kind else y
    y = np.where(("zeros" in kind) & (t % 25 > 18), 0.0, y)
    # An outlier, a new level, and a day of the week that changes.
    y[8], y[40:] = 70, 3 * y[40:]
    y[23::7] += 40
    around = 500 * ("around" in kind)
    y += around
    y[[11, LENGTH - 1] if "zeros" in kind else [11]] = np.nan
    arguments = {"y": pd.Series(y, dates)[:LENGTH], "exog": pd.DataFrame({"x": x}, dates)}
    arguments["diff"] = int(kind == "changes")
    arguments["exposure"] = pd.Series(exposure, dates) if "counts" in kind else None
    options = {"family": "gpd" if "signed" in kind or kind == "changes" else "gp", "memory": 30}
    options |= {
        "zero_runs": "zeros" in kind,
        "sample_seasons": "zeros" not in kind,
        "around": around,
    }
    if kind == "priors by name":
        options["priors"] = {"alpha": stats.beta(2, 5), "exog[x]": stats.laplace(0, 0.2)}
        options["fixed"] = {"trend": 0, "kappa": 1, "sin[7, 2]": 0.1}
    return gs.StructuralINGARCH(**options), arguments


def on_cmdstan_only(*kinds):
    """The kinds, of which CmdStan's usual tests compile the programs of only these."""
    return [x if x in kinds else pytest.param(x, marks=pytest.mark.own_program) for x in KINDS]


def test_stan_reads_and_writes_each_field_under_its_name():
    code = without_comments((gs.stan_include_path() / "structural_step.stan").read_text("utf-8"))
    slot = ["drift", *(f"slot_{name}" for name in Slot._fields[1:])]
    fields = {
        "p": Parameters._fields,
        "scales": Scales._fields,
        "state": State._fields,
        "slot": slot,
    }
    uses = re.findall(r"^.*\b(?:p|scales|state|slot)\[\d+\].*$", code, re.MULTILINE)
    assert len(uses) > 50
    for line in uses:
        sides = line.strip().removeprefix("real ").rstrip("; ").split(" = ")
        name, entry = sorted(sides, key=lambda side: "[" in side)
        vector, position = re.fullmatch(r"(\w+)\[(\d+)\]", entry).groups()
        assert fields[vector][int(position) - 1] == name, line
    first, updated = (re.findall(r"\w+", x) for x in re.findall(r"\[(level, [^\]]*)\]'", code))
    assert updated == [*State._fields, *slot]
    assert all(x in ("0", name) for x, name in zip(first, State._fields, strict=True))


def posterior_and_points(kind):
    model, arguments = example(kind)
    posterior = model.posterior(Observations.of(**arguments))
    return posterior, np.random.default_rng(2).normal(0, 0.8, (20, len(posterior.names)))


@pytest.mark.parametrize("kind", KINDS)
def test_the_density_is_the_manuals(kind):
    (model, arguments), (posterior, points) = example(kind), posterior_and_points(kind)
    data, seen = model.stan_data(**arguments, horizon=HORIZON), ~np.isnan(posterior.z)
    assert data["slot"] == [1 + (t + arguments["diff"]) % 7 for t in range(seen.size)]
    ages = np.array([seen[t:].sum() for t in range(seen.size)])
    weights, values = (
        np.minimum(1, (30 / np.maximum(ages, 1)) ** 2),
        posterior.constrain(points[:3]),
    )
    expected = log_slope(posterior.constrain, points[:3])
    expected += sum(posterior.table.log_priors(values, points[:3]).values())
    for i, row in enumerate(values):
        named = dict(zip(posterior.names, row, strict=True)) | dict(model.fixed)
        effects = np.array([named[name] for name in posterior.table.variables["effects"]])
        gap = effects - data["estimate"]
        expected[i] += weights @ likelihood(data)(named, effects)
        expected[i] += gap @ data["score"] - gap @ data["information"] @ gap / 2
    np.testing.assert_allclose(posterior.log_density(points)[:3], expected, atol=1e-4)


@pytest.mark.parametrize("kind", on_cmdstan_only("signed with zeros"))
def test_the_tuned_program_has_numbas_density_and_gradient(engine, kind):
    posterior, points = posterior_and_points(kind)
    size = len(posterior.names)
    regions = Regions(np.zeros((1, size)), np.eye(size)[None], np.ones(1))
    program = posterior.tuned_program(named=engine.name == "cmdstan")
    data = program.data | sampler_data(
        posterior, every_term(posterior), 0.0, regions, 0, SinhArcsinh.none(size)
    )
    value, gradient = engine.log_density(program.code, data, points[0])
    steps = 1e-3 * np.eye(size)
    above, below = (posterior.log_density(points[0] + x) for x in (steps, -steps))
    constants = sum(np.log(x.scaling[1]) for x in posterior.table.stated)  # which Stan leaves out
    assert value + constants == pytest.approx(posterior.log_density(points[:1])[0], abs=1e-4)
    np.testing.assert_allclose(gradient, (above - below) / 2e-3, atol=2e-3, rtol=1e-3)


@pytest.mark.parametrize(
    ("kind", "open_ended"), [(x, False) for x in KINDS] + [("counts", True), (KINDS[3], True)]
)
def test_the_plain_program_has_our_density_and_forecast(kind, open_ended):
    (model, arguments), (posterior, points) = example(kind), posterior_and_points(kind)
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
    replicates = posterior.conditionals(values.repeat(300, axis=0)).draw(np.random.default_rng(1))
    assert stats.ks_2samp(fit["y_rep"].sum(axis=1), replicates.sum(axis=1)).pvalue > 1e-3
    future, rng = ForecastOrigin.of(posterior.data, HORIZON), np.random.default_rng(1)
    ours = posterior.compiled_paths(values.repeat(400, axis=0), future, 4000, rng)
    assert stats.ks_2samp(fit["forecast"].sum(axis=1), ours.sum(axis=1)).pvalue > 1e-3


@pytest.mark.parametrize("kind", KINDS)
def test_stans_paths_and_numbas_have_one_distribution(engine, kind):
    posterior, points = posterior_and_points(kind)
    # Each draws the effects for itself, once for each row, so there must be many rows.
    values = posterior.constrain(points).repeat(20, axis=0)
    future = ForecastOrigin.of(posterior.data, HORIZON)
    stan, numba = (f(engine, posterior, values, future, 6000, 1) for f in (stan_paths, quick_paths))
    for summary in (lambda x: x[:, 0], lambda x: x[:, -1], lambda x: x.sum(axis=1)):
        assert stats.ks_2samp(summary(stan), summary(numba)).pvalue > 1e-3


@pytest.mark.parametrize("kind", ["counts", "signed"])
def test_the_first_step_follows_the_filters_exact_pmf(engine, kind):
    posterior, points = posterior_and_points(kind)
    values, data = posterior.constrain(points), posterior.data
    longer = Observations(data.y.reindex(data.index(1)), 0, data.exog)
    step, k = posterior.conditionals(values, longer, start=LENGTH), np.arange(-600, 600)
    pmf = [np.exp(step.logpmf(np.array([float(x)]))).mean() for x in k]
    paths = stan_paths(engine, posterior, values, ForecastOrigin.of(data, 1), 8000, 1)
    assert goodness_of_fit(paths[:, 0], k, pmf) > 1e-3
