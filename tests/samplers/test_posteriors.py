"""Each method against the reference posteriors, simulated truth, and one another."""

import warnings

import numpy as np
import pandas as pd
import pytest
from support import CASES, MEAN_LIMIT, reference_case, reference_gaps, shared_file
from variants import VARIANTS, simulated

import gpdstan as gs
from gpdstan.model.families.differences import Difference
from gpdstan.samplers.gibbs import adaptive, paper
from gpdstan.series.observations import Observations

pytestmark = pytest.mark.filterwarnings("ignore::gpdstan.errors.ModelWarning")
SD_LIMITS = {"nuts": 0.2, "importance": 0.2, "gibbs": 0.25}
QUICK = {("nuts", "simulated_two_modes"), ("gibbs", "simulated_low"), ("gibbs", "simulated_high")}


def runs():
    for method in SD_LIMITS:
        for name in CASES:
            if method == "gibbs" and "negbin" in name:
                continue
            for seed in (1,) if method == "gibbs" else (1, 2, 3):
                quick = seed == 1 and (method == "importance" or (method, name) in QUICK)
                tier = pytest.mark.slow if seed == 1 else pytest.mark.exhaustive
                yield pytest.param(method, name, seed, marks=[] if quick else [tier])


@pytest.mark.parametrize(("method", "name", "seed"), list(runs()))
def test_reference_posterior_and_evidence(method, name, seed, record_property):
    model, y, diff, case = reference_case(name)
    fit = model.fit(y, diff=diff, method=method, engine="embedded", seed=seed)
    gaps, evidence_gap = reference_gaps(fit, case), fit.log_evidence().value - case["log_evidence"]
    record_property("gaps", [float(gap) for gap in (*gaps, abs(evidence_gap))])
    assert fit.converged
    assert gaps[0] < MEAN_LIMIT
    assert gaps[1] < SD_LIMITS[method]
    assert abs(evidence_gap) < 0.15
    assert fit.summary()["ess_bulk"].min() >= 400
    assert fit.summary()["r_hat"].max() <= 1.01


@pytest.mark.parametrize("name", VARIANTS)
def test_each_option_recovers_its_truth(name):
    model, truth, y, exog = simulated(name, 1000)
    fit = model.fit_observations(Observations.of(y, 0, exog), None, "embedded", 1)
    posterior, summary = fit.posterior, fit.summary()
    # Walls make posteriors far from normal, so distances in sds mislead: the truth must lie in
    # the 99.9% highest-density region instead.
    values = np.vstack([truth[summary.index], fit.draws])
    heights = posterior.log_density(posterior.unconstrain(values))
    assert fit.converged
    assert heights[0] > np.quantile(heights[1:], 0.001)
    assert summary["sd"].filter(like="alpha[").max() < 0.1


OF_EACH_KIND = ["paper", "affine", "loglinear", "negbin", "missing", "priors by name"]


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(x, marks=pytest.mark.slow if x in OF_EACH_KIND else pytest.mark.exhaustive)
        for x in VARIANTS
    ],
)
def test_nuts_and_gibbs_agree_on_each_option(name):
    model, _, y, exog = simulated(name, 150)
    if model.family == "negbin":  # which Gibbs refuses
        fits = (model.fit(y, method=x, seed=1, engine="embedded") for x in ("nuts", "importance"))
        result = gs.compare_samplers(*fits)
    else:
        result = gs.compare_samplers(model, y, exog=exog, seed=1, engine="embedded")
    assert result.agree, result.reason


@pytest.mark.slow
@pytest.mark.parametrize("name", ["schiphol_m1", "simulated_low", "simulated_high"])
def test_nuts_and_gibbs_agree_on_the_papers_series(name):
    model, y, diff, _ = reference_case(name)
    result = gs.compare_samplers(model, y, diff=diff, seed=2, engine="embedded")
    assert result.agree, result.reason


def test_poisson_ingarch_agrees_with_tscount(record_property):
    y = gs.read_series(shared_file("campy.csv"))
    summary = gs.GPDINGARCH(family="poisson").fit(y, seed=1, engine="embedded").summary()
    gaps = abs(summary["mean"] - [2.3890, 0.5183, 0.2693]) / summary["sd"]
    record_property("gaps", gaps.tolist())
    assert gaps.max() < 1


@pytest.mark.slow
def test_a_hard_series_gives_finite_results_and_a_truthful_flag():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", gs.ConvergenceWarning)
        fit = gs.GPDINGARCH().fit(
            gs.read_series(shared_file("covid_germany_daily.csv")),
            diff=1,
            seed=1,
            engine="embedded",
        )
    summary = fit.summary()
    assert np.isfinite(summary).all(axis=None)
    assert fit.forecast(14, seed=1).paths.min() >= 0
    assert len(caught) == (not fit.converged)
    assert not fit.converged or (
        summary["r_hat"].max() <= 1.01 and summary["ess_bulk"].min() >= 400
    )


@pytest.mark.parametrize(
    ("method", "options"),
    [("nuts", {"draws": 20}), ("gibbs", {"draws": 50, "thin": 1}), ("importance", {"ess": 10})],
)
def test_a_short_run_is_not_converged_and_warns_once(signed_series, method, options):
    with pytest.warns(gs.ConvergenceWarning, match="To mend it") as caught:
        fit = gs.GPDINGARCH().fit(
            signed_series, method=method, seed=1, engine="embedded", **options
        )
    assert (len(caught), fit.converged, caught[0].filename) == (1, False, __file__)


def test_a_failed_importance_fit_falls_back_to_nuts_where_the_package_chose_it(
    signed_series, monkeypatch
):
    monkeypatch.setattr(
        "gpdstan.samplers.importance.weight_problems", lambda _: ["Pareto k is high"]
    )
    result = gs.forecast_many(
        {"a": signed_series}, gs.GPDINGARCH(), horizon=1, seed=1, engine="embedded"
    )
    assert result["converged"].all()
    with pytest.warns(gs.ConvergenceWarning, match="Pareto k"):
        gs.GPDINGARCH().fit(signed_series, method="importance", seed=1)


def test_a_panel_reports_a_failed_structural_fit_and_does_not_wait_for_nuts(counts, monkeypatch):
    monkeypatch.setattr(
        "gpdstan.samplers.importance.weight_problems", lambda _: ["Pareto k is high"]
    )
    with pytest.warns(gs.ConvergenceWarning, match="did not converge"):
        result = gs.forecast_many({"a": counts[:60]}, gs.AutoGPDINGARCH(), horizon=1, seed=1)
    assert not result["converged"].any()
    assert result["mean"].notna().all()


def test_recycled_draws_agree_with_fresh_ones():
    model, y, _, _ = reference_case("simulated_low")
    full = model.fit(y, method="importance", seed=1, ess=4000).draws
    rough = model.fit(y, method="importance", seed=2, checks="weights").draws
    assert (abs(rough.mean() - full.mean()) < 0.15 * full.std()).all()
    assert (abs(rough.std() / full.std() - 1) < 0.1).all()


@pytest.mark.parametrize("proposals", ["adaptive", "paper"])
def test_gibbs_weighs_mirrored_modes_and_keeps_latent_counts(proposals):
    model, y, _, case = reference_case("simulated_two_modes")
    with pytest.warns(gs.ConvergenceWarning):
        fit = model.fit(
            y,
            method="gibbs",
            proposals=proposals,
            draws=300,
            thin=3,
            warmup=500,
            keep_latent=True,
            seed=1,
        )
    assert (fit.draws["alpha0"] > 0).mean() == pytest.approx(0.49, abs=0.06)
    x, y_latent = fit.latent
    assert x.shape == (4, 300, len(case["z"]))
    assert ((x - y_latent == y) & (np.minimum(x, y_latent) >= 0)).all()
    assert all(0 < rate < 1 for rate in fit.diagnostics["acceptance"].values())


def test_a_sampler_that_cannot_fit_a_model_says_so(counts):
    with pytest.raises(gs.InputError, match=r"Gibbs sampler cannot fit.*negbin.*method='nuts'"):
        gs.compare_samplers(gs.GPDINGARCH(family="negbin"), counts)
    with pytest.raises(gs.InputError, match="paper's proposals cover only its own model"):
        gs.GPDINGARCH(family="gp", link="log").fit(counts, method="gibbs", proposals="paper")


def test_gibbs_mixes_where_the_latent_counts_are_large():
    # Moving the parameters only with the counts held still would take millions of sweeps.
    model, _, y, _ = simulated("order (2, 2), paper priors", 150)
    assert model.fit(y, method="gibbs", max_sweeps=256_000, seed=1).converged


def compiled_callees(function):
    """Name every compiled function that a compiled function can reach."""
    source = function.py_func
    called = [source.__globals__.get(name) for name in source.__code__.co_names]
    return {source.__name__}.union(*(compiled_callees(x) for x in called if hasattr(x, "py_func")))


def test_gibbs_updates_never_use_the_marginal_sum():
    sums = {"gpd_logpmf", "_sum_block", "_sum_powers"}
    assert sums <= compiled_callees(Difference.logpmf)
    for sweeps in (adaptive.adaptive_sweeps, paper.paper_sweeps):
        assert compiled_callees(sweeps) & (sums | {"update_latent"}) == {"update_latent"}


@pytest.mark.parametrize(("method", "options"), [("gibbs", {"family": "gp"}), ("importance", {})])
def test_draws_do_not_depend_on_the_cores_and_an_unseeded_fit_records_its_seed(
    counts, method, options
):
    model = gs.GPDINGARCH(**options)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gs.ConvergenceWarning)
        first = model.fit(counts, method=method)
        pd.testing.assert_frame_equal(
            first.draws,
            model.fit(counts, method=method, seed=first.seed, cores=1).draws,
            check_exact=True,
        )
