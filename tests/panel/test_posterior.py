"""The panel's posterior, against a plain sampler of the manual's formulas, and its two forms."""

import json

import numpy as np
import pandas as pd
import pytest
from panels import long_table, shop
from scipy import stats
from support import MEAN_LIMIT, REFERENCE, reference_gaps

import gpdstan as gs

VARYING = gs.PanelINGARCH(varying=["x"])
QUICK = {"exog": "x", "method": "laplace", "seed": 1, "workers": 1}


def panel_case(name):
    case = json.loads((REFERENCE / "panel_posteriors" / f"{name}.json").read_text())
    return long_table(np.array(case["y"]), x=np.array(case["x"])), case


@pytest.mark.slow
@pytest.mark.parametrize("name", ["counts", "signed"])
def test_nuts_finds_the_reference_posterior(name, engine):
    frame, case = panel_case(name)
    fit = gs.fit_many(frame, VARYING, **QUICK | {"method": "nuts", "engine": engine.name})
    mean_gap, sd_gap = reference_gaps(fit, case)
    assert fit.converged
    assert mean_gap < MEAN_LIMIT
    assert sd_gap < 0.2


@pytest.mark.parametrize("name", ["counts", "signed"])
def test_the_approximation_is_near_the_reference_posterior(name):
    frame, case = panel_case(name)
    mean_gap, _ = reference_gaps(gs.fit_many(frame, VARYING, **QUICK), case)
    assert mean_gap < 0.5  # the manual's bound


@pytest.mark.slow
def test_compare_samplers_checks_the_approximation_against_nuts():
    frame, _ = panel_case("counts")
    result = gs.compare_samplers(VARYING, frame, exog="x", engine="embedded", seed=1)
    assert result.verdict == "agree"
    other = gs.fit_many(frame.eval("x = x / 2"), VARYING, **QUICK)
    assert gs.compare_samplers(gs.fit_many(frame, VARYING, **QUICK), other).verdict != "agree"


@pytest.mark.parametrize("method", ["laplace", pytest.param("nuts", marks=pytest.mark.slow)])
def test_priors_by_name_hold_their_parameters(method):
    frame, _ = panel_case("counts")
    priors = {"exog[x]": stats.norm(0.4, 0.01), "shock_sd": stats.uniform(0.5, 0.1)}
    model = gs.PanelINGARCH(varying=["x"], priors=priors)
    fit = gs.fit_many(frame, model, **QUICK | {"method": method, "engine": "embedded"})
    assert fit.draws["exog[x]"].mean() == pytest.approx(0.4, abs=0.01)
    assert fit.draws["shock_sd"].between(0.5, 0.6).all()
    assert fit.draws["sd[x]"].mean() > 0.4  # the series' own effects are near -0.3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"exog[z]": stats.norm()}}, r"no parameter 'exog\[z\]'"),
        ({"priors": {"shock_sd": stats.norm()}}, "shock_sd"),
        ({"varying": ["z"]}, "varying names 'z'"),
    ],
)
def test_a_name_or_a_prior_that_cannot_apply_is_refused(options, message):
    with pytest.raises(gs.InputError, match=message):
        gs.fit_many(panel_case("counts")[0], gs.PanelINGARCH(**options), **QUICK)


def test_arviz_has_the_draws_and_a_likelihood_for_each_value():
    frame, _ = panel_case("counts")
    fit = gs.fit_many(frame, VARYING, **QUICK)
    found = fit.to_arviz()
    effect = found.posterior["series_exog"].sel(series="4").mean()
    assert float(effect) == pytest.approx(fit.summary().loc["exog[x][4]", "mean"])
    seen, again = found.observed_data["z"], found.posterior_predictive["z"]
    assert seen.values.tolist() == frame.loc[frame["ds"] >= 3, "y"].tolist()
    # The chance of a value is how often it is drawn again.
    chances = np.exp(found.log_likelihood["z"]).mean()
    assert float((again == seen).mean()) == pytest.approx(float(chances), rel=0.05)


@pytest.mark.slow
def test_an_exported_program_gives_the_fits_posterior_and_forecast(tmp_path):
    frame, _ = shop(4, 42)
    model = gs.PanelINGARCH(varying=["promo"])
    fit = gs.fit_many(frame, model, exog="promo", engine="embedded", seed=1, workers=1)
    assert fit.method == "nuts"
    fit.export(tmp_path, horizon=7)
    again = gs.fit_exported(tmp_path, engine="embedded", seed=2)
    assert gs.compare_samplers(fit, again).verdict == "agree"
    assert pd.read_csv(tmp_path / "series.csv")["series"].tolist() == list(fit)
    drawn = again.variables["forecast"].mean(axis=(0, 1)).ravel()
    assert drawn == pytest.approx(fit.forecast(7)["mean"].to_numpy(), rel=0.05)
