"""The programs that users get, run with nothing of ours but their data and starting values."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import stanli
from support import ROOT, log_slope
from variants import VARIANTS, simulated

import gpdstan as gs
from gpdstan.cli.main import run
from gpdstan.model.forecast_origin import ForecastOrigin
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
    future = posterior.forecast_program(values, ForecastOrigin(posterior.data, 3, False))
    np.testing.assert_allclose(fit["state"][0], future.data["states"][0], atol=1e-7)
    assert fit["forecast"].shape == (150, 3)
    mean, variance = posterior.conditionals(values).moments()
    varies = variance > 0  # the paper's model has no variance where its mean is exactly 0
    errors = (fit["y_rep"] - mean)[:, varies] / np.sqrt(variance[varies])
    assert abs(errors.mean()) < 0.06
    assert errors.var() == pytest.approx(1, abs=0.25)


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
    (folder / "model.stan").write_text("// mine")
    assert (run(command), (folder / "model.stan").read_text()) == (2, "// mine")
    assert "--overwrite" in capsys.readouterr().err
    assert run([*command, "--overwrite"]) == 0
