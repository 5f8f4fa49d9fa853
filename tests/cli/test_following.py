"""The commands `update` and `anomalies`, and what a forecast's page explains."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import ROOT, poisson_series

import gpdstan as gs

QUICK = ["--method", "importance", "--seed", 1, "--engine", "embedded"]
WORDS = ["--column", "sold", "--exog", "promo", "--exog", "weather", "--exog", "warmth"]


def test_update_reads_the_fits_regressors_and_a_failure_leaves_the_file(
    gpdstan, tmp_path, monkeypatch
):
    whole = ROOT / "tests" / "cases" / "word_regressors.csv"
    pd.read_csv(whole)[:115].to_csv(tmp_path / "old.csv", index=False)
    assert (
        gpdstan("fit", "old.csv", *WORDS, "--model", "auto", *QUICK, "--save", "fit.nc").status == 0
    )
    before = (tmp_path / "fit.nc").read_bytes()
    (tmp_path / "bad.csv").write_text("date,sold,promo,weather,warmth\n2023-04-27,9,no,hail,3\n")
    assert "'hail'" in gpdstan("update", "fit.nc", "bad.csv").err
    with monkeypatch.context() as patch:
        patch.setattr(
            xr.Dataset, "to_netcdf", lambda _, path, **__: (path.write_bytes(b"half"), 1 / 0)
        )
        assert gpdstan("update", "fit.nc", whole).status == 2
    assert (tmp_path / "fit.nc").read_bytes() == before
    result = gpdstan("update", "fit.nc", whole, "--horizon", 7)
    assert ("5 new step(s), to 2023-05-01" in result.err, "left out" in result.err) == (True, False)
    means = result.table()["mean"]  # promoted in the sun, in the sun, and in the rain
    assert (means[0] / means[1], means[4] / means[5]) == pytest.approx((2, 0.5), rel=0.2)
    assert len(gs.load(tmp_path / "fit.nc").y) == 120


@pytest.fixture
def shops(tmp_path):
    dates = pd.date_range("2024-01-01", periods=98, name="date")
    means = np.where(dates.day_of_week == 5, 30, 50)[:, None] * np.ones(3)
    means[90, 0], means[60:, 1] = 120, 1.6 * means[60:, 1]
    values = np.random.default_rng(1).poisson(means)
    values = values.clip(max=means + 3 * means**0.5).astype(int)  # so that only ours is far out
    table = pd.DataFrame(values, dates, ["spike", "shift", "calm"])
    table.to_csv(tmp_path / "shops.csv")


def test_anomalies_of_one_series_and_of_many(gpdstan, shops, tmp_path):
    one = gpdstan(
        "anomalies", "shops.csv", "--column", "spike", "--seed", 1, "--plot", "one.svg"
    ).table()
    assert one[["date", "kind"]].to_numpy().tolist() == [["2024-03-31", "outlier"]]
    assert "outlier" in (tmp_path / "one.svg").read_text()
    many = gpdstan(
        "anomalies", "shops.csv", "--wide", "--seed", 1, "--cores", 1, "--plot", "many.png"
    ).table()
    assert many[["series", "date", "kind"]].to_numpy().tolist() == [
        ["spike", "2024-03-31", "outlier"],
        ["shift", "2024-03-01", "shift"],
    ]


def test_the_page_explains_the_forecast(gpdstan, shops, tmp_path):
    result = gpdstan(
        "forecast",
        "shops.csv",
        "--column",
        "spike",
        *QUICK,
        "--cumulative",
        "--report",
        "page.html",
    )
    assert result.table()["mean"].iloc[-1] == pytest.approx(2 * (6 * 50 + 30), rel=0.05)
    page = (tmp_path / "page.html").read_text("utf-8")
    assert int(
        page.partition("Saturdays are ")[2].partition("% below the average day")[0]
    ) == pytest.approx(36, abs=6)
    assert "<td>2024-03-31</td>" in page.partition("What was unusual")[2]


@pytest.mark.parametrize("late", [["--ignore-last", 2], ["--ignore", "2021-03-20:"]])
def test_an_update_keeps_new_values_after_late_ones_were_ignored(gpdstan, tmp_path, late):
    y = poisson_series([20] * 78 + [2] * 2 + [60] * 30).rename_axis("date")
    y[:80].to_csv(tmp_path / "old.csv")
    y[80:].to_csv(tmp_path / "new.csv")
    first = gpdstan("forecast", "old.csv", *late, *QUICK, "--save", "fit.nc")
    assert first.table()["mean"][0] == pytest.approx(20, rel=0.15)
    second = gpdstan("update", "fit.nc", "new.csv", "--horizon", 3)
    assert second.table()["mean"].tolist() == pytest.approx([60] * 3, rel=0.15)
    assert gs.load(tmp_path / "fit.nc").y.count() == 108
