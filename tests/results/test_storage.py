import json
import pickle
import subprocess
import sys
import warnings
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from support import ROOT

import gpdstan as gs

FIXTURES = ROOT / "tests" / "fixtures"


@pytest.fixture
def saved(nuts_fit, tmp_path):
    nuts_fit.save(tmp_path / "fit é.nc")
    return tmp_path / "fit é.nc"


def test_a_loaded_fit_is_whole_and_forecasts_in_a_new_process(nuts_fit, saved):
    loaded = gs.load(saved)
    assert (loaded.model, loaded.priors, loaded.diagnostics) == (
        nuts_fit.model,
        nuts_fit.priors,
        nuts_fit.diagnostics,
    )
    assert repr(loaded) == repr(nuts_fit)
    assert loaded.to_arviz().sample_stats.equals(nuts_fit.to_arviz().sample_stats)
    code = "import sys, gpdstan as gs; print(gs.load(sys.argv[1]).forecast(3, seed=1).paths.sum())"
    output = subprocess.run(
        [sys.executable, "-c", code, saved], capture_output=True, text=True, check=True
    )
    assert int(output.stdout) == nuts_fit.forecast(3, seed=1).paths.sum()
    with xr.open_dataset(saved, engine="h5netcdf") as plain:
        assert plain["draws"].dims == ("chain", "draw", "parameter")


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2024-03-29 23:00", periods=40, freq="h", tz="Europe/Paris"),
        pd.date_range("2024-03-29 23:00", periods=40, freq="h", tz="dateutil/Europe/Paris"),
        pd.date_range("2024-03-29 23:00+05:30", periods=40, freq="15min"),
        pd.date_range("2020-01-15", periods=40, freq=pd.DateOffset(months=1)),
        pd.bdate_range("2024-01-01", periods=40, freq="C", holidays=["2024-02-27"]),
        pd.period_range("2001Q1", periods=40, freq="Q"),
        pd.RangeIndex(1900, 2100, 5),
    ],
)
def test_calendars_survive(counts, tmp_path, index):
    fit = gs.GPDINGARCH(q=0, family="poisson").fit(
        counts.iloc[:40].set_axis(index), method="importance", seed=1
    )
    fit.save(tmp_path / "fit.nc")
    before, after = (
        x.forecast(30, seed=1, paths=10).summary() for x in (fit, gs.load(tmp_path / "fit.nc"))
    )
    assert before.to_csv() == after.to_csv()


def gain_from_floored_outliers(fit):
    """The mean log-likelihood with format 3's outliers, whose mean was too high, less today's."""
    z = fit.posterior.z
    now = fit.posterior.conditionals(fit.sample.rows)
    mean, _, lam, _, chance, scale = now.arguments
    variance = mean / (1 - lam) ** 2
    law = stats.t(4, mean, scale * np.sqrt(variance / (variance + 1)))
    wide = law.cdf(z + 0.5) - law.cdf(z - 0.5) * (z > 0)
    before = (1 - chance) * np.exp(now.without_outliers().logpmf(z)) + chance * wide
    return np.nanmean(np.log(before) - now.logpmf(z))


@pytest.mark.parametrize("name", sorted(x.stem for x in FIXTURES.glob("*.nc")))
@pytest.mark.filterwarnings("ignore:ArviZ's LOO would be too low")
def test_every_format_still_opens_whole_and_forecasts(name):
    """These files are never regenerated: every later version must read them."""
    fit, expected = (
        gs.load(FIXTURES / f"{name}.nc"),
        json.loads((FIXTURES / f"{name}.json").read_text()),
    )
    assert fit.summary()["mean"].to_dict() == pytest.approx(expected["means"], rel=1e-12)
    assert (fit.y.sum(), fit.seed, fit.diff, fit.converged) == (
        expected["sum"],
        1,
        expected["diff"],
        True,
    )
    assert getattr(fit, "weights", None) == expected["weights"]
    log_likelihood = fit.to_arviz().log_likelihood["z"].values.mean()
    if name == "format_3":
        log_likelihood += gain_from_floored_outliers(fit)
    assert log_likelihood == pytest.approx(expected["log_likelihood"], rel=1e-7)
    forecast = fit.forecast(5, seed=2, paths=20_000)
    assert str(forecast.index[0].date()) == expected["first_date"]
    np.testing.assert_allclose(forecast.paths.mean(axis=0), expected["forecast_means"], atol=0.1)


@pytest.mark.parametrize("name", ["format_2_shifted", "format_2_signed"])
def test_a_structural_fit_of_format_2_keeps_its_words_and_can_be_saved_and_updated(name, tmp_path):
    fit, expected = gs.load(FIXTURES / f"{name}.nc"), (FIXTURES / f"{name}.json").read_text()
    assert fit.posterior.in_words() == json.loads(expected)["words"]
    fit.save(tmp_path / "again.nc")
    again = gs.load(tmp_path / "again.nc")
    np.testing.assert_array_equal(again.forecast(5, seed=1).paths, fit.forecast(5, seed=1).paths)
    with warnings.catch_warnings(action="ignore", category=gs.DataWarning):
        assert "outlier_prob" in fit.update([fit.y.iloc[-1]]).summary().index


def test_truncated_altered_foreign_and_newer_files_are_explained(saved, tmp_path):
    content, other = saved.read_bytes(), tmp_path / "other.nc"

    def refused(message):
        with pytest.raises(gs.InputError, match=message):
            gs.load(other)

    refused("no such file")
    other.write_bytes(content[: len(content) // 2])
    refused("truncated or damaged")
    xr.Dataset({"x": ("n", [1])}).to_netcdf(other, engine="h5netcdf")
    refused("not a fit saved by gpdstan")
    other.write_bytes(content)
    with h5py.File(other, "r+") as file:
        file["draws"][0, 0, 0] += 1
    refused("checksum")
    with h5py.File(other, "r+") as file:
        file.attrs["format_version"] += 1
    refused("newer gpdstan")


def test_loading_runs_no_code(tmp_path):
    class Payload:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    (tmp_path / "fit.nc").write_bytes(pickle.dumps(Payload()))
    with pytest.raises(gs.InputError, match="not a fit"):
        gs.load(tmp_path / "fit.nc")
    assert not (tmp_path / "ran").exists()


def test_a_failed_save_leaves_the_old_file_and_nothing_else(nuts_fit, saved, monkeypatch):
    def fail_halfway(path, _):
        path.write_text("half")
        raise OSError("disk full")

    before = saved.read_bytes()
    monkeypatch.setattr(type(saved), "write_bytes", fail_halfway)
    with pytest.raises(OSError, match="disk full"):
        nuts_fit.save(saved)
    assert (saved.read_bytes(), list(saved.parent.iterdir())) == (before, [saved])


def test_a_killed_save_leaves_the_old_file(saved):
    code = """
import os, pathlib, sys, gpdstan as gs
fit = gs.load(sys.argv[1])
pathlib.Path.write_bytes = lambda path, _: (path.write_text("half"), os._exit(9))
fit.save(sys.argv[1])
"""
    before = saved.read_bytes()
    assert subprocess.run([sys.executable, "-c", code, saved]).returncode == 9
    assert saved.read_bytes() == before
