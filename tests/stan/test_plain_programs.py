"""The programs that users get, run with nothing of ours but their data and starting values."""

import json
import os
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import stanli
from support import MEAN_LIMIT, ROOT, log_slope, reference_case
from variants import VARIANTS, simulated

import gpdstan as gs
from gpdstan.cli.main import run
from gpdstan.model.future import Future
from gpdstan.series.observations import Observations


def outside_functions(code):
    return re.sub(r"^functions \{$.*?^\}\n", "", code, flags=re.DOTALL | re.MULTILINE)


def test_the_papers_program_is_short_named_and_warns_of_its_walls():
    code = gs.GPDINGARCH().stan_code()
    assert len(outside_functions(code).splitlines()) < 60
    assert re.findall(r"(\S+) ~ ", outside_functions(code))[:3] == ["alpha0", "shares", "lam"]
    assert "plain NUTS fails" in " ".join(code.split("functions {")[0].replace("//", "").split())
    assert not re.search(
        r"#include|whitened|\bgarch_|omega|zero_prob|effects|latent_sum_fixed", code
    )


def test_a_count_model_has_no_latent_sum_and_no_warning():
    assert not re.search("gpd_|WARNING|phi", gs.GPDINGARCH(family="gp").stan_code())


def plain_model(model, y, exog, horizon):
    dates = pd.RangeIndex(len(y) + horizon, name="t")
    table = None if exog is None else exog.set_axis(dates)
    data = model.stan_data(y.rename_axis("t"), exog=table, horizon=horizon, nonnegative=False)
    posterior = model.posterior(Observations.of(y.rename_axis("t"), 0, table))
    code = model.stan_code(exog=exog is not None)
    return stanli.Model(stan_code=code, data=json.loads(json.dumps(data))), posterior


@pytest.mark.parametrize("name", VARIANTS)
def test_density_log_lik_and_forecast_are_ours(name):
    model, truth, y, exog = simulated(name, 53)
    y = y.iloc[:50].mask(name.endswith("missing") & (np.arange(50) == 49))
    program, posterior = plain_model(model, y, exog, 3)
    values = posterior.checked_values(truth)
    noise = np.random.default_rng(1).normal(0, 0.05, (4, values.size))
    points = posterior.unconstrain(values) + noise

    def in_stans_coordinates(points):
        starts = posterior.initial_values(posterior.constrain(points))
        return np.array([program.unconstrain(start) for start in starts])

    # `~` drops constants, so the densities may differ by one, but by no more.
    theirs = [program.log_prob_grad(x)[0] for x in in_stans_coordinates(points)]
    gaps = theirs + log_slope(in_stans_coordinates, points) - posterior.log_density(points)
    assert np.ptp(gaps) < 1e-5

    start = program.unconstrain(posterior.initial_values(values)[0])
    still = {"warmup": 0, "adapt_engaged": False, "step_size": 1e-14, "max_depth": 1}
    fit = program.sample(chains=1, samples=150, inits=start, seed=1, refresh=0, **still)
    expected = np.nan_to_num(posterior.conditionals(values).logpmf(posterior.z)[0])
    np.testing.assert_allclose(fit["log_lik"][0], expected, atol=1e-7)
    future = posterior.forecast_program(values, Future(posterior.data, 3, False))
    np.testing.assert_allclose(fit["state"][0], future.data["states"][0], atol=1e-7)
    assert fit["forecast"].shape == (150, 3)


def test_regressors_are_never_dropped_in_silence():
    model, _, y, exog = simulated("regressor", 40)
    data = model.stan_data(y.iloc[:30].rename_axis("t"), exog=exog.rename_axis("t"), horizon=10)
    with pytest.raises(RuntimeError, match="R"):
        stanli.Model(stan_code=model.stan_code(), data=data)


def test_the_forecast_is_on_the_scale_of_the_series(counts):
    model, y = gs.GPDINGARCH(q=0, signed=True, variance="affine"), counts.iloc[:40] + 1000
    data = model.stan_data(y, diff=1, horizon=2)
    fit = stanli.Model(stan_code=model.stan_code(), data=data).sample(
        chains=1, warmup=60, samples=150, seed=1, refresh=0, init_radius=0.5
    )
    ours = model.fit(y, diff=1, method="importance", seed=1).forecast(2, seed=1).paths
    assert abs(fit["forecast"].mean(axis=0) - ours.mean(axis=0)).max() < 0.3 * ours.std()


def exported(case, folder):
    model, y, _, _ = reference_case(case)
    fit = model.fit(y, seed=1, engine="embedded", draws=2000)
    fit.save(folder / "fit.nc")
    assert run(["export", str(folder / "fit.nc"), str(folder / "out")]) == 0
    return fit, folder / "out"


EXPORTED = ["default_gp", "default_affine", "default_far_from_zero"]


@pytest.mark.slow
@pytest.mark.parametrize("case", EXPORTED)
def test_an_exported_program_gives_our_posterior(case, tmp_path, record_property):
    fit, folder = exported(case, tmp_path)
    program = stanli.Model(stan_file=folder / "model.stan", data=str(folder / "data.json"))
    starts = [
        program.unconstrain(json.loads((folder / f"init_{c}.json").read_text())) for c in "12"
    ]
    theirs = program.sample(
        chains=2,
        warmup=300,
        samples=700,
        inits=np.array(starts),
        metric="dense_e",
        seed=1,
        refresh=0,
    )
    gaps = [abs(theirs[x].mean() - ours.mean()) / ours.std() for x, ours in fit.draws.items()]
    record_property("gaps", list(map(float, gaps)))
    assert max(gaps) < MEAN_LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["cmdstan"], indirect=True)
@pytest.mark.parametrize("case", EXPORTED)
def test_the_exported_script_runs_on_cmdstan(engine, case, tmp_path, record_property):
    fit, folder = exported(case, tmp_path)
    environment = os.environ | {"CMDSTAN": str(engine.home)}
    printed = subprocess.check_output(
        [sys.executable, folder / "run.py"], env=environment, text=True
    )
    means = dict(re.findall(r"^(\S+) +(-?\d\S*)", printed, re.MULTILINE))
    gaps = [abs(float(means[x]) - ours.mean()) / ours.std() for x, ours in fit.draws.items()]
    record_property("gaps", list(map(float, gaps)))
    assert max(gaps) < MEAN_LIMIT
    assert "forecast[14]" in means


def test_export_writes_the_models_own_code_and_data_and_keeps_a_users_edits(tmp_path, capsys):
    file, folder = ROOT / "data" / "wildlife_strikes.csv", tmp_path / "new" / "folder"
    command = [
        "export",
        str(file),
        str(folder),
        "--family",
        "gp",
        "--season",
        "7",
        "--horizon",
        "5",
    ]
    assert run(command) == 0
    model = gs.GPDINGARCH(family="gp", season=7)
    assert (folder / "model.stan").read_text() == model.stan_code()
    assert json.loads((folder / "data.json").read_text()) == model.stan_data(
        gs.read_series(file), horizon=5
    )
    assert len((folder / "run.py").read_text().splitlines()) == 10
    (folder / "model.stan").write_text("// mine")
    assert (run(command), (folder / "model.stan").read_text()) == (2, "// mine")
    assert "--overwrite" in capsys.readouterr().err
    assert run([*command, "--overwrite"]) == 0
