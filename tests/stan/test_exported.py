"""Exported folders: run as they are, and after a user's edits."""

import json
import os
import re
import subprocess
import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import MEAN_LIMIT, reference_case, structural_case

import gpdstan as gs
from gpdstan.cli.main import run
from gpdstan.engines import installation

MODEL = gs.GPDINGARCH(q=0, family="gp")


@pytest.fixture(scope="module")
def fit(counts):
    y = counts.iloc[:60].astype(float)
    return MODEL.fit(y.mask(y.index == y.index[7]), method="importance", seed=1)


@pytest.fixture
def folder(fit, tmp_path):
    fit.export(tmp_path / "a folder", horizon=5)
    return tmp_path / "a folder"


def edit(folder, old, new, name="model.stan"):
    text = (folder / name).read_text()
    assert text.count(old) == 1
    (folder / name).write_text(text.replace(old, new))


def test_an_unedited_program_has_the_fits_posterior_forecast_and_tools(fit, folder):
    found = gs.fit_exported(folder, engine="embedded", seed=1)
    assert (found.converged, found.edited) == (True, False)
    assert list(found.summary().index) == list(fit.summary().index)
    comparison = gs.compare_samplers(fit, found)
    assert (comparison.verdict, list(comparison.fits)) == ("agree", ["importance", "exported"])
    theirs, ours = found.forecast(3).summary(), fit.forecast(3, seed=1).summary()
    assert theirs.index.equals(ours.index)
    np.testing.assert_allclose(theirs["mean"], ours["mean"], rtol=0.06)
    assert found.forecast(paths=10, seed=1).paths.shape == (10, 5)
    with pytest.raises(gs.InputError, match="forecasts 5 steps, not 6"):
        found.forecast(6)
    data, expected = found.to_arviz(), fit.to_arviz()
    for group in ("log_likelihood", "posterior_predictive"):
        assert data[group]["z"].time.equals(expected[group]["z"].time)
        assert float(data[group]["z"].mean()) == pytest.approx(
            float(expected[group]["z"].mean()), rel=0.02
        )
    assert data.posterior["mu"].shape == (4, 500, 60)


def test_a_tightened_prior_shows_in_the_result(engine, fit, folder):
    edit(folder, "lam ~ uniform(0, 1);", "lam ~ normal(0.6, 0.002);")
    found = gs.fit_exported(folder, engine=engine.name, seed=1)
    lam = found.summary().loc["lam"]
    assert (found.converged, found.edited, found.engine) == (True, True, engine.name)
    assert fit.summary().loc["lam", "upper"] < 0.5
    assert lam["mean"] == pytest.approx(0.6, abs=0.002)
    assert lam["sd"] == pytest.approx(0.002, rel=0.15)
    assert gs.compare_samplers(found, fit).verdict == "disagree"
    assert found.forecast().paths.var() > 1.5 * fit.forecast(5, seed=1).paths.var()


@pytest.mark.own_program
def test_new_parameters_constraints_and_included_files_work(engine, folder):
    (folder / "mine.stan").write_text("to_vector(extra) ~ normal([1, 2, 3, 4, 5, 6]', 0.1);\n")
    edit(
        folder,
        "real<lower=0, upper=1> lam;",
        "matrix[2, 3] extra;\n real<lower=0.7, upper=0.8> lam;",
    )
    edit(folder, "model {", "model {\n#include mine.stan")
    found = gs.fit_exported(folder, engine=engine.name, seed=1)
    assert found.draws["lam"].between(0.7, 0.8).all()
    assert found.summary().loc["extra[2,1]", "mean"] == pytest.approx(2, abs=0.02)
    np.testing.assert_allclose(
        found.variables["extra"].mean(axis=(0, 1)), [[1, 3, 5], [2, 4, 6]], atol=0.02
    )


def test_a_compile_error_has_stancs_own_message(engine, folder, capsys):
    edit(folder, "lam ~ uniform(0, 1);", "lamb ~ uniform(0, 1);")
    line = (folder / "model.stan").read_text().partition("lamb ~")[0].count("\n") + 1
    with pytest.raises(gs.EngineError, match=rf"(?s)line {line},.*lamb.* not in scope"):
        gs.fit_exported(folder, engine=engine.name)
    assert (
        run(["run", str(folder), "--engine", "embedded" if engine.name == "embedded" else "auto"])
        == 2
    )
    printed = capsys.readouterr().err
    assert re.search(r"lamb ~ uniform\(0, 1\);\n +\^", printed)
    assert "warning" not in printed


def test_other_data_lose_the_dates_and_a_bare_folder_still_runs(folder):
    data = json.loads((folder / "data.json").read_text())
    data["z"] = [3 * value for value in data["z"]]
    (folder / "data.json").write_text(json.dumps(data))
    found = gs.fit_exported(folder, engine="embedded", seed=1)
    assert list(found.forecast(2).index) == [60, 61]
    assert found.y.sum() == sum(data["z"])
    for path in [*folder.glob("init_*"), folder / "about.json", folder / "metric.json"]:
        path.unlink()
    bare = gs.fit_exported(folder, engine="embedded", seed=2)
    assert list(bare.draws) == ["alpha0", "shares[1]", "shares[2]", "lam"]
    assert gs.compare_samplers(found, bare).agree
    (folder / "data.json").write_text("{")
    with pytest.raises(gs.InputError, match="not valid JSON"):
        gs.fit_exported(folder)
    with pytest.raises(gs.InputError, match=r"has no model\.stan"):
        gs.fit_exported(folder / "absent")


def test_a_short_run_says_that_it_has_not_converged(folder):
    with pytest.warns(gs.ConvergenceWarning, match="ESS"):
        assert not gs.fit_exported(folder, engine="embedded", seed=1, draws=20).converged


def test_the_command_writes_the_summary_the_forecast_and_the_draws(folder, tmp_path):
    files = {name: tmp_path / f"{name}.csv" for name in ("output", "forecast")}
    options = [f"--{name}={path}" for name, path in files.items()]
    assert (
        run(
            [
                "run",
                str(folder),
                "--seed=1",
                "--engine=embedded",
                f"--output-dir={tmp_path / 'draws'}",
                *options,
            ]
        )
        == 0
    )
    assert list(pd.read_csv(files["output"])["parameter"]) == ["alpha0", "alpha[1]", "lam"]
    assert len(pd.read_csv(files["forecast"])) == 5
    assert len(list((tmp_path / "draws").glob("*.csv"))) == 4


def reference_fit(case):
    """Return a fit, and the options that export it."""
    if case.startswith("default"):
        model, y, _, _ = reference_case(case)
        return model.fit(y, seed=1, method="importance", ess=4000), {}
    model, y, exog, _ = structural_case(case)
    fit = model.fit(y, exog=exog, seed=1, method="importance", ess=4000)
    return fit, {"exog": exog and {"x": np.zeros(14)}}


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        "default_affine",
        "default_far_from_zero",
        pytest.param("regressor", marks=pytest.mark.exhaustive),
    ],
)
def test_an_exported_program_gives_our_posterior(case, tmp_path):
    fit, options = reference_fit(case)
    fit.export(tmp_path, **options)
    found = gs.fit_exported(tmp_path, engine="embedded", seed=1)
    assert found.converged
    assert (abs(found.draws.mean() - fit.draws.mean()) / fit.draws.std()).max() < MEAN_LIMIT


@pytest.mark.parametrize("engine", ["cmdstan"], indirect=True)
@pytest.mark.parametrize("case", ["default_far_from_zero", "regressor"])
def test_the_exported_script_runs_on_cmdstan(engine, case, tmp_path):
    fit, options = reference_fit(case)
    fit.export(tmp_path, **options)
    command = installation.in_its_environment(
        engine.home, [sys.executable, str(tmp_path / "run.py")]
    )
    printed = subprocess.check_output(
        command, env=os.environ | {"CMDSTAN": str(engine.home)}, text=True
    )
    means = dict(re.findall(r"^(\S+) +(-?\d\S*)", printed, re.MULTILINE))
    for name, column in fit.posterior.table.stan_columns().items():
        assert (
            abs(float(means[column]) - fit.draws[name].mean()) < MEAN_LIMIT * fit.draws[name].std()
        )
    assert "forecast[14]" in means
    assert "the checks passed" in printed
    assert len(list((tmp_path / "draws").glob("*.csv"))) == 4


def test_an_error_cites_the_users_own_file_and_line_past_any_includes(folder):
    (folder / "mine.stan").write_text("// mine\nreal twice(real x) { return 2 * x; }\n")
    edit(folder, "functions {", "functions {\n#include negbin.stan\n#include mine.stan")
    edit(folder, "lam ~ uniform", "lamb ~ uniform")
    line = (folder / "model.stan").read_text().partition("lamb ~")[0].count("\n") + 1
    with pytest.raises(gs.EngineError, match=rf"model\.stan', line {line},"):
        gs.fit_exported(folder, engine="embedded")
    edit(folder, "2 * x", "2 * y", "mine.stan")
    with pytest.raises(gs.EngineError, match=r"mine\.stan', line 2,"):
        gs.fit_exported(folder, engine="embedded")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("real middle = quantile(mu, 0.5);", "need CmdStan.*quantile"),
        ("real noise = normal_rng(0, lam - 0.15);", r"failed in [\d,]+ of 2,000 draws"),
    ],
)
def test_the_embedded_engine_loses_nothing_in_silence(folder, line, message):
    edit(folder, "generated quantities {", f"generated quantities {{\n{line}")
    with pytest.raises(gs.EngineError, match=message):
        gs.fit_exported(folder, engine="embedded", seed=1)


def test_an_edited_fit_is_saved_plotted_and_compared(fit, folder, tmp_path):
    same = gs.fit_exported(folder, engine="embedded", seed=1)
    edit(folder, "lam ~ uniform(0, 1);", "lam ~ normal(0.7, 0.002);")
    files = [f"--save={tmp_path / 'edited.nc'}", f"--plot={tmp_path / 'edited.png'}"]
    assert run(["run", str(folder), "--seed=1", "--engine=embedded", *files]) == 0
    edited, again = gs.load(tmp_path / "edited.nc"), gs.fit_exported(folder, seed=1)
    assert repr(edited) == repr(again)
    assert edited.forecast().summary().equals(again.forecast().summary())
    assert edited.to_arviz().sample_stats.equals(again.to_arviz().sample_stats)
    assert (len(edited.plot()), len(edited.plot_trace())) == (3, 6)
    plt.close("all")
    comparison = gs.compare_models({"ours": fit, "same": same, "edited": edited})
    assert comparison.table["elpd_diff"].tolist()[:2] == pytest.approx([0, 0], abs=0.4)
    assert comparison.table.loc["edited", "elpd_diff"] < -10
    assert comparison.probabilities.isna().all()
    assert run(["forecast", str(tmp_path / "edited.nc")]) == 2


def test_z_may_have_two_dimensions(tmp_path):
    z = np.random.default_rng(1).poisson([[2], [9]], (2, 30))
    (tmp_path / "data.json").write_text(json.dumps({"z": z.tolist()}))
    (tmp_path / "model.stan").write_text("""
    data { array[2, 30] int z; }
    parameters { vector<lower=0>[2] rate; }
    model { for (n in 1:2) z[n] ~ poisson(rate[n]); }
    generated quantities {
      matrix[2, 30] log_lik;
      for (n in 1:2) for (t in 1:30) log_lik[n, t] = poisson_lpmf(z[n, t] | rate[n]);
      vector[2] forecast = to_vector(poisson_rng(rate));
    }""")
    gs.fit_exported(tmp_path, engine="embedded", seed=1).save(tmp_path / "fit.nc")
    found = gs.load(tmp_path / "fit.nc")
    assert found.draws.mean().tolist() == pytest.approx((z.sum(axis=1) + 1) / 30, rel=0.02)
    first = found.to_arviz().log_likelihood["z"].values[0, 0]
    assert first == pytest.approx(stats.poisson.logpmf(z, found.draws.values[0, :, None]).ravel())
    assert found.forecast().summary()["mean"].tolist() == pytest.approx(z.mean(axis=1), rel=0.08)


@pytest.mark.filterwarnings("ignore::gpdstan.ConvergenceWarning")
@pytest.mark.parametrize("model", [MODEL, gs.StructuralINGARCH(season=None, holidays=False)])
def test_an_edit_to_an_effect_reaches_the_forecast(model, tmp_path):
    x = np.r_[np.random.default_rng(1).normal(size=40), 1.5, 1.5]
    y = np.random.default_rng(2).poisson(30 * np.exp(0.4 * x[:40]))
    fit = model.fit(y, exog={"x": x}, method="importance", seed=1)
    fit.export(tmp_path, horizon=2)
    edit(tmp_path, "all_regressors * effects", "2 * all_regressors * effects")
    found = gs.fit_exported(tmp_path, engine="embedded", seed=1, chains=1, draws=150, warmup=150)
    assert found.draws["exog[x]"].mean() == pytest.approx(0.2, abs=0.04)
    assert found.forecast().paths.mean() == pytest.approx(30 * np.exp(0.6), rel=0.12)


def test_export_warns_where_the_mean_changes_sign(tmp_path):
    y = np.random.default_rng(1).poisson(8, 60) * np.repeat([1, -1], 30)
    with warnings.catch_warnings(action="ignore"):
        fit = gs.GPDINGARCH().fit(y, method="importance", seed=1)
    with pytest.warns(gs.ModelWarning, match="mean changes sign"):
        fit.export(tmp_path)
