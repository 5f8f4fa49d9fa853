import numpy as np
import pandas as pd
import pytest
from support import shared_file

from gpdstan.cli.main import run
from gpdstan.paper import applications, study


@pytest.mark.slow
def test_figures_and_a_small_study_that_resumes(tmp_path, monkeypatch):
    monkeypatch.setattr(study, "_LENGTH", 80)
    for setting, truth in study.SETTINGS.items():  # far from the walls, so that fits are quick
        monkeypatch.setitem(
            study.SETTINGS, setting, truth | {"alpha0": 9, "alpha[1]": 0.1, "phi": 7}
        )
    arguments = ["replicate", str(tmp_path), "--part=study", "--series=2", "--sweeps=5000"]
    arguments += ["--cores=1"]
    assert run([*arguments, "--part", "figures"]) == 0
    assert len(list(tmp_path.glob("*.png"))) == 6
    table = pd.read_csv(tmp_path / "study.csv", index_col=[0, 1, 2])
    lag_one = table["acf_1"].unstack("sampler")
    assert (lag_one["Gibbs"] > lag_one["Gibbs, thinned"]).all()
    journal = tmp_path / "study_journal.jsonl"
    journal.write_text("".join(journal.read_text().splitlines(keepends=True)[:-1]))
    redone, real = [], study._one_series
    monkeypatch.setattr(study, "_one_series", lambda *args: redone.append(args[0]) or real(*args))
    assert run(arguments) == 0
    assert redone == ["high"]
    assert pd.read_csv(tmp_path / "study.csv", index_col=[0, 1, 2])["bias"].equals(table["bias"])


@pytest.mark.slow
def test_schiphol_tables(tmp_path):
    data = shared_file("authors")
    assert run(["replicate", str(tmp_path), "--part=schiphol", f"--data={data}"]) == 0
    factors = pd.read_csv(tmp_path / "schiphol_log_bayes_factors.csv", index_col=0)
    assert factors.loc["M1", "M4"] == pytest.approx(-1197.89 + 1201.82, abs=0.2)
    fit = pd.read_csv(tmp_path / "schiphol_log_likelihoods.csv", index_col=0).loc["M1"]
    assert fit["mean_over_our_draws"] - fit["best_at_published_means"] > 100


@pytest.mark.slow
def test_cyber_tables_and_figures(tmp_path, monkeypatch):
    # A stand-in for the authors' file, which ends three days into the sequential forecasts.
    days = pd.date_range("2017-08-01", "2018-11-03", name="date")
    attacks = pd.Series(np.random.default_rng(1).poisson(3 * np.arange(days.size) ** 0.5), days)
    monkeypatch.setattr(applications.datasets, "load", lambda *_, **__: attacks)
    monkeypatch.setattr(applications, "_CYBER_CLASSES", ("total",))
    assert run(["replicate", str(tmp_path), "--part=cyber"]) == 0
    for lag in (1, 365):
        forecasts = pd.read_csv(tmp_path / f"cyber_forecasts_diff{lag}.csv")
        assert forecasts["observed"].tolist() == attacks.diff(lag).iloc[-3:].tolist()
        assert (tmp_path / f"cyber_forecasts_diff{lag}.png").read_bytes().startswith(b"\x89PNG")
