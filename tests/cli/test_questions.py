"""The commands and options that answer questions of a forecast."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from panels import shop
from support import case_file, case_truth, mean_error, poisson_series

QUICK = ["--seed", 1, "--cores", 1]


def test_the_cases_that_are_known_late(gpdstan):
    options = ["--column", "admitted", "--exog", "cases", "--lag", "cases=7", "--horizon", 7]
    table = gpdstan("forecast", case_file("leading_indicator"), *options, *QUICK).table()
    assert mean_error(table["mean"], case_truth("leading_indicator")) < 0.12
    late = ["forecast", case_file("late_reports"), "--as-of", "as_of", *QUICK]
    table = gpdstan(*late, "--horizon", 4, "--save", "fit.nc").table()
    assert table["date"][0] == "2024-04-20"
    assert mean_error(table["mean"], case_truth("late_reports")) < 0.07
    nowcast = gpdstan("forecast", "fit.nc", "--nowcast").table()
    assert nowcast["mean"][-3:].tolist() == pytest.approx([300] * 3, rel=0.15)


def test_releases_of_several_series_and_their_update(gpdstan):
    table = pd.read_csv(case_file("late_reports"))
    both = pd.concat([table.assign(place="a"), table.assign(place="b").eval("cases = 2 * cases")])
    both.query("as_of < '2024-04-13'").to_csv("old.csv", index=False)
    both.query("as_of == '2024-04-13'").to_csv("new.csv", index=False)
    gpdstan("fit", "old.csv", "--group", "place", "--as-of", "as_of", "--save", "fit.nc", *QUICK)
    result = gpdstan("update", "fit.nc", "new.csv", "--as-of", "as_of", "--horizon", 1)
    assert result.table()["mean"].tolist() == pytest.approx([300, 600], rel=0.07)
    assert "twice" in gpdstan("forecast", "old.csv", "--as-of", "as_of").err


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "json", "parquet"])
def test_totals_of_many_series_are_written_and_later_scored(gpdstan, suffix):
    frame = shop(2, 63)[0].dropna().astype({"y": int}).drop(columns="promo")
    frame = frame.replace({"s0": "06", "s1": "=x"})
    frame[frame["ds"] < "2024-02-26"].to_csv("old.csv", index=False)
    frame.to_csv("new.csv", index=False)
    options = ["--horizon", 7, "--totals-by", "week", "--above", 100, "-o", f"weeks.{suffix}"]
    assert gpdstan("forecast", "old.csv", "--group", "unique_id", *options, *QUICK).status == 0
    result = gpdstan("score", f"weeks.{suffix}", "new.csv", "--group", "unique_id")
    came = frame[frame["ds"] >= "2024-02-26"].groupby("unique_id")["y"].sum()
    assert result.table()["actual"].tolist() == came.tolist(), result.err


def test_one_series_thresholds_components_and_scores(gpdstan, counts):
    counts[:-3].to_csv("old.csv")
    counts.to_csv("new.csv")
    options = ["--horizon", 3, "--above", "0,1000,0", "--components", "-o", "next.csv"]
    gpdstan("forecast", "old.csv", *options, *QUICK)
    table = pd.read_csv("next.csv")
    assert (table["prob_above"] > 0.5).tolist() == [True, False, True]
    assert table.loc[:, "level":].prod(axis=1).tolist() == pytest.approx(table["mean"].tolist())
    summary = gpdstan("score", "next.csv", "new.csv", "--by-series").table()
    assert summary["bias"][0] == pytest.approx(table["mean"].mean() - counts[-3:].mean())
    assert gpdstan("score", "new.csv", "new.csv").status == 2


def test_alarms_and_an_impact(gpdstan):
    frame = (
        poisson_series(np.where(np.arange(100) < 94, 30, 90)).rename_axis("date").to_frame("cases")
    )
    frame.assign(near=poisson_series(np.full(100, 30), seed=2)).to_csv("cases.csv")
    alarms = gpdstan("alarms", "cases.csv", "--column", "cases", *QUICK).table()
    assert alarms["alarm"].tolist() == [False] * 6 + [True] * 6
    assert len(gpdstan("alarms", "cases.csv", "--wide", *QUICK).table()) == 24
    options = ["--column", "cases", "--control", "near", "--start", "2021-04-05", "--plot", "a.png"]
    effect = gpdstan("impact", "cases.csv", *options, *QUICK).table().set_index("effect")
    assert (
        effect.loc["total", "lower"]
        < frame["cases"][-6:].sum() - 180
        < effect.loc["total", "upper"]
    )
    assert Path("a.png").stat().st_size > 5000


def test_only_a_recent_outlier_needs_attention(gpdstan):
    frame = pd.DataFrame(
        {x: poisson_series(np.full(200, 30), seed=n) for n, x in enumerate(["old", "new"])}
    )
    frame.iloc[40, 0] = frame.iloc[-4, 1] = 400
    frame.rename_axis("date").to_csv("both.csv")
    table = gpdstan("forecast", "both.csv", "--wide", "--report", "page.html", *QUICK).table()
    assert table["note"].str.contains("outlier").all()
    page = Path("page.html").read_text("utf-8")
    assert "<li>new: the value 400 at 2021-07-16 is an outlier" in page
    assert "2021-02-10" not in page
