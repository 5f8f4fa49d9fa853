"""Whole fits on each engine, and how an engine is found."""

import numpy as np
import pytest
from support import reference_case, reference_gaps

import gpdstan as gs
from gpdstan.engines import cmdstan
from gpdstan.engines.base import program
from gpdstan.engines.choice import get_engine


def test_fit_meets_a_reference_and_repeats_on_any_number_of_cores(engine, capfd):
    model, y, _, case = reference_case("simulated_high")
    fit = model.fit(y, engine=engine.name, seed=1)
    assert (fit.converged, fit.engine) == (True, engine.name)
    mean_gap, sd_gap = reference_gaps(fit, case)
    assert mean_gap < 0.2
    assert sd_gap < 0.2
    again = model.fit(y, engine=engine.name, seed=1, cores=1)
    assert fit.draws.equals(again.draws)
    np.testing.assert_array_equal(fit.forecast(3, seed=2).paths, again.forecast(3, seed=2).paths)
    assert capfd.readouterr() == ("", "")


def test_bad_data_for_a_program_is_an_engine_error(engine):
    with pytest.raises(gs.EngineError):
        engine.generate(program("forecast.stan"), {"H": 1}, 1, 1)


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
    with pytest.warns(gs.GpdstanWarning, match=cause):
        assert get_engine("auto").name == "embedded"


def test_auto_takes_the_newest_cmdstan_that_cmdstanpy_can_run(tmp_path, monkeypatch):
    monkeypatch.delenv("CMDSTAN", raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))
    assert get_engine("auto").name == "embedded"
    for version in ("2.9.0", "2.36.0"):
        fake_cmdstan(tmp_path / ".cmdstan" / f"cmdstan-{version}", version)
    monkeypatch.setattr(cmdstan, "version", lambda _: "1.3.0")
    assert get_engine("auto").version.startswith("CmdStan 2.36.0")
    monkeypatch.setattr(cmdstan, "version", lambda _: "2.0.0")
    assert get_engine("auto").name == "embedded"
