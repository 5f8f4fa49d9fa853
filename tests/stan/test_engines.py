"""Whole fits on each engine, and how an engine is found."""

import os
import re
from functools import partial
from importlib import metadata

import distributed
import numpy as np
import pandas as pd
import pytest
from support import MEAN_LIMIT, reference_case, reference_gaps

import gpdstan as gs
from gpdstan.cli.main import run
from gpdstan.engines import installation
from gpdstan.engines.choice import get_engine
from gpdstan.engines.cmdstan import cmdstanpy_fit


def test_fit_meets_a_reference_and_repeats_on_any_number_of_cores(engine, capfd):
    model, y, _, case = reference_case("simulated_high")
    fit = model.fit(y, engine=engine.name, seed=1)
    assert (fit.converged, fit.engine) == (True, engine.name)
    mean_gap, sd_gap = reference_gaps(fit, case)
    assert mean_gap < MEAN_LIMIT
    assert sd_gap < 0.2
    again = model.fit(y, engine=engine.name, seed=1, cores=1)
    assert fit.draws.equals(again.draws)
    np.testing.assert_array_equal(fit.forecast(3, seed=2).paths, again.forecast(3, seed=2).paths)
    assert capfd.readouterr() == ("", "")


@pytest.mark.own_program
def test_bad_data_for_a_program_is_an_engine_error(engine):
    with pytest.raises(gs.EngineError):
        engine.generate("data { int T; } generated quantities { int n = T; }", {"H": 1}, 1, 1)


def test_cmdstanpys_options_reach_the_sampler_and_its_files_are_kept(
    engine, signed_series, tmp_path
):
    options = {"adapt_delta": 0.8, "max_treedepth": 2, "output_dir": tmp_path / "new", "draws": 100}
    with pytest.warns(gs.ConvergenceWarning, match="To mend it, raise max_treedepth"):
        fit = gs.GPDINGARCH().fit(signed_series, engine=engine.name, seed=1, chains=2, **options)
    files = sorted((tmp_path / "new").glob("*mode1*.csv"))
    chains = pd.concat(pd.read_csv(file, comment="#") for file in files)
    assert (len(files), len(chains), chains["treedepth__"].max()) == (2, 200, 2)
    assert np.isin(fit.draws["lam"].round(9), chains["lam"].round(9)).all()
    assert fit.diagnostics["modes"][0]["target_accept"] == 0.8
    loaded = cmdstanpy_fit(tmp_path / "new")
    assert loaded.stan_variable("lam").tolist() == pytest.approx(chains["lam"].tolist())
    fit.save(tmp_path / "fit.nc")
    assert "output_dir" not in gs.load(tmp_path / "fit.nc").run.options


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"adapt_delta": 1.5}, "adapt_delta must be between"),
        ({"adapt_delta": 0.8, "target_accept": 0.7}, "only one"),
        ({"max_treedepth": 0}, "max_treedepth"),
        ({"output_dir": __file__}, "must be a folder"),
    ],
)
def test_bad_options_of_nuts_are_refused(counts, options, message):
    with pytest.raises(gs.InputError, match=message):
        gs.GPDINGARCH(family="gp").fit(counts, **options)


def fake_cmdstan(folder, version, built=True):
    (folder / "bin").mkdir(parents=True)
    (folder / "makefile").write_text(f"CMDSTAN_VERSION := {version}\n")
    if built:
        (folder / "bin" / "stanc").touch()
    return folder


@pytest.mark.parametrize(
    ("prepare", "cause"),
    [
        (lambda folder: None, "not a folder"),
        (lambda folder: folder.mkdir(), "lacks CmdStan's makefile"),
        (lambda folder: fake_cmdstan(folder, "2.38.0", built=False), "not built"),
        (lambda folder: fake_cmdstan(folder, "2.30.1"), "2.35 or newer"),
    ],
)
def test_a_bad_cmdstan_setting_is_reported_with_its_cause(tmp_path, monkeypatch, prepare, cause):
    prepare(tmp_path / "cmdstan")
    monkeypatch.setenv("CMDSTAN", str(tmp_path / "cmdstan"))
    with pytest.raises(gs.EngineError, match=f"{cause}.*install_cmdstan"):
        get_engine("cmdstan")
    assert get_engine("auto").name == "embedded"


def test_the_engine_is_the_newest_cmdstan_that_cmdstanpy_can_run(tmp_path, monkeypatch):
    monkeypatch.delenv("CMDSTAN", raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))
    assert get_engine("auto").name == "embedded"
    for version in ("2.9.0", "2.36.0"):
        fake_cmdstan(tmp_path / ".cmdstan" / f"cmdstan-{version}", version)
    monkeypatch.setattr(installation, "version", lambda _: "1.3.0")
    assert get_engine("cmdstan").version.startswith("CmdStan 2.36.0")
    monkeypatch.setattr(installation, "version", lambda _: "2.0.0")
    with pytest.raises(gs.EngineError, match=r"2\.37"):
        get_engine("cmdstan")


@pytest.fixture
def broken_cmdstan(tmp_path, monkeypatch):
    """A CmdStan that looks whole, but cannot compile."""
    monkeypatch.setenv("CMDSTAN", str(fake_cmdstan(tmp_path / "cmdstan", "2.38.0")))
    monkeypatch.setenv("CXX", "absent")
    (tmp_path / "cmdstan" / "bin" / "stanc").chmod(0o755)
    with (tmp_path / "cmdstan" / "makefile").open("a") as makefile:
        makefile.write("$(error this toolchain is broken)\n")
    monkeypatch.setattr(installation, "cache_folder", lambda: tmp_path / "cache")


def test_auto_does_not_wait_for_cmdstan_and_still_gives_its_object(broken_cmdstan, counts):
    model = gs.GPDINGARCH(q=0, family="gp")
    fit = model.fit(counts, seed=1)  # trying CmdStan would warn, and here warnings are errors
    assert fit.engine == "embedded"
    assert fit.stan_fit.stan_variable("lam").mean() == pytest.approx(fit.draws["lam"].mean(), 0.02)
    assert fit.forecast(2, seed=1).paths.shape == (4000, 2)
    assert model.fit(counts, seed=1, engine="embedded").stan_fit is None
    with pytest.raises(gs.EngineError, match="toolchain is broken"):
        model.fit(counts, seed=1, engine="cmdstan")


@pytest.mark.filterwarnings("ignore::gpdstan.ConvergenceWarning")
def test_auto_compiles_a_full_latent_sum_or_says_why_not(broken_cmdstan, signed_series, tmp_path):
    model = gs.GPDINGARCH(variance="affine")
    model.fit(signed_series[:30], method="importance", seed=1).export(tmp_path / "signed")
    with pytest.warns(gs.GpdstanWarning, match="could not compile.*toolchain is broken"):
        fit = gs.fit_exported(tmp_path / "signed", seed=1, draws=10, warmup=10, chains=1)
    assert fit.engine == "embedded"


@pytest.mark.skipif(os.name == "nt", reason="there it is an error that names the cause")
def test_a_conda_cmdstan_is_compiled_in_its_own_environment(tmp_path, monkeypatch):
    home = fake_cmdstan(tmp_path / "env" / "bin" / "cmdstan", "2.38.0")
    (home / "bin" / "stanc").chmod(0o755)
    with (home / "makefile").open("a") as makefile:
        makefile.write("$(error the compiler is $(CXX))\n")
    for folder in ("conda-meta", "etc/conda/activate.d"):
        (tmp_path / "env" / folder).mkdir(parents=True)
    (tmp_path / "env/etc/conda/activate.d/gxx.sh").write_text("export CXX=condas-own\n")
    monkeypatch.setenv("CMDSTAN", str(home))
    monkeypatch.delenv("CONDA_PREFIX", raising=False)
    with pytest.raises(gs.EngineError, match="the compiler is condas-own"):
        get_engine("cmdstan").try_out("")
    monkeypatch.setattr(installation.shutil, "which", lambda _: None)
    with pytest.raises(gs.EngineError, match="conda activate"):
        get_engine("cmdstan")


def test_doctor_compiles(broken_cmdstan, capsys):
    assert run(["doctor"]) == 0
    printed = capsys.readouterr().out
    assert re.search("cmdstan: not usable.*toolchain is broken", printed)
    assert "'auto' takes: embedded" in printed


def test_many_series_never_wait_for_cmdstan_under_auto(broken_cmdstan, counts):
    # Trying it would warn, and here warnings are errors.
    table = gs.forecast_many({"a": counts}, gs.GPDINGARCH(family="gp"), horizon=1, seed=1)
    assert table["error"].isna().all()


def test_each_dask_worker_finds_its_own_engine(counts, tmp_path, monkeypatch):
    monkeypatch.setenv("CMDSTAN", str(tmp_path / "absent"))
    options = {"n_workers": 1, "processes": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(**options) as client:
        many = partial(gs.forecast_many, {"a": counts}, gs.GPDINGARCH(family="gp"), horizon=1)
        with pytest.warns(gs.DataWarning, match="1 of 1 series failed"):
            # It is the worker that looks for CmdStan, and reports on it.
            assert "not a folder" in many(client=client, engine="cmdstan")["error"][0]
        assert many(client=client, seed=1)["error"].isna().all()


# The series' second half mirrors its first, which looks like a season.
@pytest.mark.filterwarnings("ignore:the series has a season")
@pytest.mark.parametrize("engine", ["cmdstan"], indirect=True)
def test_cmdstanpys_objects_have_named_parameters_and_keep_their_files(engine, tmp_path):
    model, y, _, _ = reference_case("simulated_two_modes")
    fit = model.fit(y, engine="cmdstan", seed=1)
    with pytest.warns(gs.GpdstanWarning, match="2 modes"):
        assert fit.stan_fit is fit.stan_fits[0]
    signs = [np.sign(x.stan_variable("alpha0")).mean() for x in fit.stan_fits]
    assert sorted(signs) == [-1, 1]
    save = "save_csvfiles" if metadata.version("cmdstanpy") < "2" else "save_output_files"
    getattr(fit.stan_fits[1], save)(str(tmp_path))
    assert len(list(tmp_path.glob("*.csv"))) == 4
