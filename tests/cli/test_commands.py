import io
import sys

import distributed
import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import ROOT

import gpdstan as gs

QUICK = ["--family", "gp", "--method", "importance", "--seed", "1", "--engine", "embedded"]


def test_fit_then_forecast_matches_python(gpdstan, data_file, counts):
    fitted = gpdstan("fit", data_file, *QUICK, "--save", "fit.nc")
    assert fitted.table()["parameter"].tolist() == ["alpha0", "alpha[1]", "beta[1]", "lam"]
    saved = gpdstan("forecast", "fit.nc", "--horizon", 3)
    direct = gpdstan("forecast", data_file, *QUICK, "--horizon", 3)
    assert "--level-shift cannot be used" in gpdstan("forecast", "fit.nc", "--level-shift", 3).err
    assert (saved.status, saved.out) == (0, direct.out)
    expected = (
        gs.GPDINGARCH(family="gp")
        .fit(counts, method="importance", seed=1, engine="embedded")
        .forecast(3, seed=1)
    )
    assert saved.table()["date"].tolist() == ["2002-01-01", "2002-01-02", "2002-01-03"]
    assert saved.table()["mean"].tolist() == pytest.approx(expected.summary()["mean"].tolist())
    above = [f"--above={k}" for k in (4, 1_234_567, 1_234_568)]
    names = gpdstan("forecast", "fit.nc", *above, "--hdi").table().columns[-3:]
    assert list(names) == ["prob_above_4", "prob_above_1234567", "prob_above_1234568"]


@pytest.mark.parametrize(
    ("command", "length", "options", "method"),
    [
        ("forecast", 700, [], "importance"),
        ("forecast", 100, [], "nuts"),
        ("forecast", 700, ["--chains", 2], "nuts"),
        ("fit", 700, [], "nuts"),
    ],
)
def test_only_a_forecast_leaves_nuts_and_only_where_it_is_slow(
    gpdstan, command, length, options, method
):
    gs.datasets.load("wildlife_strikes")[:length].to_csv("part.csv")
    run = ["--family", "gp", "--seed", 1, "--engine", "embedded"]
    assert f": {method} " in gpdstan(command, "part.csv", *run, *options).err.lower()


def test_without_model_options_the_model_is_chosen_with_the_dates_season(gpdstan, data_file):
    result = gpdstan("forecast", data_file, "--seed", 1, "--engine", "embedded", "--save", "fit.nc")
    assert (result.status, len(result.table())) == (0, 14)
    assert "importance sampling in numba" in result.err
    assert gs.load("fit.nc").model == gs.StructuralINGARCH()
    paper = gpdstan("forecast", data_file, "--model", "paper", *QUICK[2:])
    assert paper.err.startswith("GPDINGARCH(p=1, q=1):")


def test_simulate_pipes_into_read(gpdstan, monkeypatch):
    values = ["alpha0=1", "alpha=0.2,0.1", "beta=0.3", "lam=0.2", "phi=5"]
    made = gpdstan(
        "simulate", "--p", 2, "-n", 30, "--seed", 1, *(x for v in values for x in ("--param", v))
    )
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(made.out.encode())))
    read = gpdstan("read", "-")
    assert (read.out, len(read.table())) == (made.out, 30)
    assert "value column: value" in read.err


def test_regressors_run_on_past_the_series(gpdstan, counts, tmp_path):
    frame = counts.to_frame().assign(price=[0.5, 1.25] * 100)
    frame.iloc[-2:, 0] = None
    frame.to_csv(tmp_path / "x.csv")
    arguments = ["forecast", "x.csv", "--column", "strikes", "--exog", "price", *QUICK, "--horizon"]
    assert gpdstan(*arguments, 2).table()["date"].tolist() == ["2001-12-30", "2001-12-31"]
    assert "'price' has no value for 2002-01-01" in gpdstan(*arguments, 3).err


def test_regressors_stay_with_their_rows_without_dates(gpdstan, counts, tmp_path):
    price = np.random.default_rng(1).integers(2, size=200)
    frame = pd.DataFrame({"sold": counts.to_numpy() + 50.0 * price, "price": price})
    frame.iloc[[0, -2, -1], 0], frame.iloc[-2:, 1] = None, [1, 0]
    frame.to_csv(tmp_path / "undated.csv", index=False)
    events = frame.assign(date=counts.index[::4].repeat(4))  # ties, listed newest first
    events.iloc[::-1].to_csv(tmp_path / "events.csv", index=False)
    common = ["--column", "sold", "--exog", "price", "--horizon", 2, *QUICK]
    for source in (["undated.csv"], ["events.csv", "--gaps", "ignore"]):
        dear, cheap = gpdstan("forecast", *source, *common).table()["mean"]
        assert dear - cheap == pytest.approx(50, abs=5)


def test_groups_run_on_a_scheduler_as_they_do_here(gpdstan, counts, tmp_path):
    counts.reset_index().assign(half=[1] * 100 + [2] * 100).to_csv(tmp_path / "g.csv", index=False)
    arguments = ["forecast", "g.csv", "--group", "half", "--horizon", 2, *QUICK]
    here = gpdstan(*arguments, "--cores", 1)
    settings = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": None}
    with distributed.LocalCluster(host="127.0.0.1", **settings) as cluster:
        there = gpdstan(*arguments, "--scheduler", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks == 2
    assert (there.status, there.out, len(here.table())) == (0, here.out, 4)


def test_the_status_of_compare_samplers_follows_the_verdict(gpdstan, data_file):
    common = ["compare-samplers", data_file, "--family", "gp", "--seed", 1, "--engine", "embedded"]
    assert gpdstan(*common).status == 0
    assert gpdstan(*common, "--draws", 20, "--max-sweeps", 20).status == 3
    gpdstan("fit", data_file, *QUICK, "--save", "a.nc")
    gpdstan("fit", data_file, *QUICK, "--alpha0-sd", 0.05, "--save", "b.nc")
    assert gpdstan("compare-samplers", "a.nc", "b.nc").status == 1
    assert gpdstan("compare-models", "a.nc", "b.nc").table()["model"].tolist() == ["a", "b"]


def test_compare_models_and_backtest(gpdstan, data_file):
    table = gpdstan(
        "compare-models", data_file, *QUICK, "--candidate", "gp=", "--candidate", "short=--q 0"
    ).table()
    assert table["log_bf_short"][0] == pytest.approx(
        table["log_evidence"][0] - table["log_evidence"][1], abs=1e-5
    )
    scores = gpdstan("backtest", data_file, *QUICK, "--test-size", 6, "--horizon", 2).table()
    assert scores["n"].tolist() == [6, 5]


def test_doctor(gpdstan, monkeypatch):
    monkeypatch.setenv("CMDSTAN", "/no/such/folder")
    result = gpdstan("doctor")
    assert result.status == 0
    assert all(
        text in result.out for text in ("not a folder", "install_cmdstan", "takes: embedded")
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["forecast", "absent.csv"], "cannot read"),
        (["forecast", "."], "cannot read"),
        (["forecast", "counts.csv", "--column", "x"], "no column 'x'"),
        (["forecast", "counts.csv", "--horizon", "0"], "--horizon"),
        (["forecast", "counts.csv", "--horizon", "9000"], "limited to"),
        (["forecast", "counts.csv", "--level", "90"], "between 0 and 1"),
        (["forecast", "counts.csv", "--p", "x"], "neither an order"),
        (["forecast", "counts.csv", "--model", "auto", "--signed"], "chooses the model itself"),
        (["forecast", "counts.csv", "--output", "./counts.csv"], "overwrite the input"),
        (["fit", "counts.csv", "--save", "counts.csv"], "overwrite the input"),
        (["fit", "counts.csv", "--save", "no/fit.nc"], "folder that exists"),
        (["fit", "counts.csv", "--diff", "500"], "0 usable"),
        (["fit", "counts.csv", "--proposals", "paper"], "no option"),
        (["simulate", "--param", "alpha0=1"], "no value was given"),
        (["nonsense"], "No such command"),
    ],
)
def test_bad_input_gets_one_line(gpdstan, data_file, arguments, message):
    before = data_file.read_bytes()
    result = gpdstan(*arguments)
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
    assert message in result.err
    assert data_file.read_bytes() == before


def test_users_text_stays_text(gpdstan, counts, tmp_path):
    names = ["=1+1", "../../up", "[red]x\x1b[0m", "NA"]
    pd.concat(counts.iloc[:40].reset_index().assign(shop=name) for name in names).to_csv(
        tmp_path / "g.csv", index=False
    )
    arguments = ["forecast", "g.csv", "--group", "shop", "--horizon", 1, "--cores", 1, *QUICK]
    lines = gpdstan(*arguments, "--checkpoint", "kept").out.splitlines()
    assert [line.split(",")[0] for line in lines[1:]] == ["'=1+1", "../../up", "[red]x [0m", "NA"]
    gpdstan(*arguments, "--checkpoint", "kept", "--output", "out.xlsx")
    cell = openpyxl.load_workbook(tmp_path / "out.xlsx").active["A2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["g.csv", "kept", "out.xlsx"]
    counts.rename(r"$\bad{$ cost").to_csv(tmp_path / "m.csv")
    assert gpdstan("forecast", "m.csv", *QUICK, "--plot", "m.svg").status == 0
    assert r"$\bad{$ cost" in (tmp_path / "m.svg").read_text()


@pytest.mark.parametrize(
    "options",
    [
        "--level-shift 2020-04-01 --level-shift 2020-07-01 --level-shift 2021-06-01",
        "--ignore 2020-04-01:2021-05-01 --pulse 2018-03-01",
    ],
)
def test_interventions_and_ignored_spans_keep_the_automatic_model(gpdstan, options):
    cases = ROOT / "tests" / "cases"
    truth = pd.read_csv(cases / "lockdown_monthly.truth.csv").iloc[:, -1]
    arguments = cases / "lockdown_monthly.csv", "--horizon", 12, "--seed", 1, *options.split()
    result = gpdstan("forecast", *arguments)
    assert "a yearly season" in result.err
    assert abs(result.table()["mean"] - truth).mean() < 0.05 * truth.mean()


def test_ignore_is_refused_where_it_would_do_nothing(gpdstan, data_file):
    assert "paper's model" in gpdstan("fit", data_file, "--model", "paper", "--ignore", "3").err
    assert "not a date" in gpdstan("forecast", data_file, "--ignore", "spring").err


def test_compare_samplers_checks_the_structural_model_against_importance_sampling(gpdstan, counts):
    counts[:20].to_csv("short.csv")
    held = [
        f"--fix={name}=0" for name in ("trend", "shock", "outlier_prob", "jump", "pull", "kappa")
    ]
    options = [
        "--model",
        "structural",
        "--season",
        1,
        "--prior",
        "omega=gamma(4, scale=0.1)",
        *held,
    ]
    result = gpdstan("compare-samplers", "short.csv", *options, "--seed", 1, "--engine", "embedded")
    assert result.status == 0
    assert "nuts and importance, on StructuralINGARCH(" in result.err
    assert "'omega': gamma(4, scale=0.1)" in result.err
    table = result.table().set_index("parameter")
    assert table.notna().all(axis=None)
    assert "trend" not in table.index
    assert "such as 'lam=beta(2, 5)'" in gpdstan("fit", "short.csv", "--prior", "lam=exit()").err


def test_the_intermittent_model_by_name(gpdstan, tmp_path):
    y = gs.IntermittentINGARCH().simulate(90, {"chance": 0.2, "size": 9}, seed=1)
    y.to_frame("units").to_csv(tmp_path / "orders.csv", index=False)
    options = ["orders.csv", "--model", "intermittent", "--method", "importance", "--seed", 1]
    found = gpdstan("forecast", *options, "--fix", "size_gain=0", "--report", "page.html")
    assert found.table()["mean"].mean() == pytest.approx(y.mean(), rel=0.25)
    assert "orders that come now and then" in (tmp_path / "page.html").read_text("utf-8")
    assert "--capacity" in gpdstan("fit", *options, "--capacity", 50).err
