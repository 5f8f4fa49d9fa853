"""The commands with --group, and their pages as a browser shows them."""

import re

import numpy as np
import pandas as pd
import pytest
from support import case_file, in_browser, poisson_series, shared_file

import gpdstan as gs
from gpdstan.batch import panel
from gpdstan.runtime import progress
from gpdstan.series import keys

QUICK = ["--seed", 1, "--cores", 1]
NAME = "<img src=x onerror=document.title='run'>"
USE_THE_TABLE = """
const shown = () => [...page.querySelectorAll("#series tbody tr")].filter(row => !row.hidden);
const names = () => shown().map(row => row.cells[0].textContent);
const first = names()[0], sort = page.querySelectorAll("#series button")[1];
sort.click(); sort.click();
const largest = names().slice(0, 2), search = page.querySelector("#search");
search.value = "ITEM 99"; search.dispatchEvent(new Event("input"));
return {
  first, largest, found: names().length, title: page.title,
  fans: [...page.querySelectorAll("#series svg")].length,
  drawn: shown()[0].querySelector(".past").getBBox().width,
  overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  order: ["img", ".verdict", "#series"].map(x => page.querySelector(x).getBoundingClientRect().top),
};
"""


def test_the_three_panels_from_files(gpdstan):
    def forecast(name, *options):
        result = gpdstan("forecast", case_file(f"panel_{name}"), *options, *QUICK)
        assert (result.status, "left out" in result.err) == (0, False)
        return result.table().set_index("series")

    sales = forecast("sales_only", "--group", "item", "--gaps", "zero")
    assert (sales["date"].min(), sales.loc["stopped", "mean"].max() < 1) == ("2023-05-02", True)
    options = ["--column", "y", "--exog", "promo", "--horizon", 7, "--total", "--quantiles", 0.99]
    total = forecast("promotions", "--group", "unique_id", *options).loc["total"]
    assert total["mean"].tolist() == pytest.approx([40, 120, 40, 40, 120, 40, 40], rel=0.1)
    assert (total["q0.99"] > total["upper"]).all()
    awkward = forecast("awkward", "--group", "unique_id", "--pool", "--horizon", 1)
    assert awkward.loc[["never", "always_five"], "median"].tolist() == [0, 5]


@pytest.mark.parametrize("shock", [0, 0.3])
def test_pooling_is_suggested_only_where_series_move_together(gpdstan, tmp_path, shock):
    rng = np.random.default_rng(1)
    values = rng.poisson(np.outer(rng.lognormal(2, shock, 80), np.ones(8)))
    pd.DataFrame(values).add_prefix("shop").to_csv(tmp_path / "wide.csv", index=False)
    assert ("try --pool" in gpdstan("forecast", "wide.csv", "--wide", *QUICK).err) == bool(shock)


@pytest.mark.slow
def test_a_page_of_a_thousand_series_sorts_searches_and_keeps_names_as_text(gpdstan, tmp_path):
    table = pd.DataFrame({f"item {n}": [n] * 12 for n in range(999)})  # constant ones are quick
    table[NAME] = np.random.default_rng(1).poisson(5000, 12) * ([1] * 11 + [50])
    table.set_axis(pd.date_range("2024-01-01", periods=12)).to_csv(tmp_path / "wide.csv")
    result = gpdstan(
        "forecast", "wide.csv", "--wide", "--report", "page.html", "--plot", "fans.png", *QUICK
    )
    assert (result.status, result.table()["series"].nunique()) == (0, 1000)
    assert (tmp_path / "fans.png").read_bytes().startswith(b"\x89PNG")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert len(page) < 2e6
    assert not re.search(r'(src|srcset|href)="(?!data:)|<link', page)
    for width in (1280, 375):
        seen = in_browser(page, width, USE_THE_TABLE, tmp_path)
        assert (seen["first"], seen["largest"]) == (NAME, [NAME, "item 998"])
        assert (seen["title"], seen["found"], seen["fans"]) == ("Forecasts of wide", 10, 1000)
        assert (seen["overflow"], seen["order"], seen["drawn"] > 20) == (
            0,
            sorted(seen["order"]),
            True,
        )


def test_a_backtest_of_groups(gpdstan, tmp_path):
    arguments = [
        "backtest",
        case_file("panel_promotions"),
        "--group",
        "unique_id",
        "--column",
        "y",
    ]
    arguments += ["--horizon", 7, "--origins", 2, *QUICK]
    scores = (
        gpdstan(*arguments, "--exog", "promo", "--report", "page.html").table().set_index("series")
    )
    assert scores["n"].to_dict() == {"north": 14, "south": 14, "overall": 28}
    assert (scores["rps"] < 0.7 * scores["own_quantiles_rps"]).all()
    assert "It beat every simple forecast" in (tmp_path / "page.html").read_text("utf-8")
    assert "cannot be used with several series" in gpdstan(*arguments, "--window", 9).err


@pytest.mark.slow
def test_a_real_panel_gets_its_page(gpdstan, tmp_path):
    path = shared_file("raw/austria_covid_timeline.csv")
    options = ["--group", "Bundesland", "--column", "AnzahlFaelle", "--report", "page.html"]
    result = gpdstan("forecast", path, *options, "--seed", 1)
    assert (result.status, len(result.table())) == (0, 140)
    assert "Kärnten" in (tmp_path / "page.html").read_text("utf-8")


def test_several_keys_in_each_command(gpdstan, tmp_path):
    groups, file = ["--group", "shop", "--group", "item"], case_file("two_keys")
    sums = ["--total", "--subtotal", "Shop", "--subtotal", "item", "--horizon", 2]
    table = gpdstan("forecast", file, *groups, *sums, "--report", "page.html", *QUICK).table()
    means = table.groupby(["shop", "item"], sort=False)["mean"].mean()
    assert means.iloc[6:].tolist() == pytest.approx([8, 80, 22, 55, 11, 88], rel=0.2)
    assert list(means.index[[6, 8, 11]]) == [
        ("Harbour", "total"),
        ("total", "kettle"),
        ("total", "total"),
    ]
    page = (tmp_path / "page.html").read_text("utf-8")
    assert re.findall("<h2>(.*)</h2>", page)[:3] == ["By shop", "By item", "The series"]
    scores = gpdstan("backtest", file, *groups, *sums, "--origins", 1, *QUICK).table()
    assert (list(scores)[:3], len(scores)) == (["shop", "item", "n"], 13)
    frame = pd.read_csv(file)
    frame.loc[130, "value"] = 90
    frame.to_csv(tmp_path / "odd.csv", index=False)
    found = gpdstan("anomalies", "odd.csv", *groups, *QUICK).table()
    assert frame.loc[130].tolist() in found[list(frame)].to_numpy().tolist()
    assert "needs several keys" in gpdstan("forecast", file, *groups[:2], *sums).err


def test_a_picture_does_not_change_the_table(gpdstan):
    arguments = ["forecast", case_file("shared_walk"), "--group", "item", "--horizon", 2, *QUICK]
    assert gpdstan(*arguments).out == gpdstan(*arguments, "--plot", "fans.png").out


def test_a_long_run_reports_progress_without_a_terminal(gpdstan, monkeypatch):
    monkeypatch.setattr(progress, "_FIRST_LINE", 0.01)
    monkeypatch.setattr(progress, "_LONGEST_SILENCE", 0.01)
    result = gpdstan("forecast", case_file("shared_walk"), "--group", "item", *QUICK)
    assert re.search(r"^progress: Series, [1-7] of 8, \d+ s$", result.err, re.MULTILINE)


def test_too_many_series_are_refused_before_any_is_looked_at(gpdstan, monkeypatch):
    monkeypatch.setattr(keys, "MAX_SERIES", 7)
    monkeypatch.setattr(panel, "_valued", None)
    file, message = case_file("shared_walk"), "there are 8 series, and the limit is 7"
    assert message in gpdstan("forecast", file, "--group", "item").err
    frame, auto = pd.read_csv(file, parse_dates=["date"]), gs.AutoGPDINGARCH()
    wide = frame.pivot(index="date", columns="item", values="value")
    for table in (frame.set_axis(["unique_id", "ds", "y"], axis=1), wide, dict(wide)):
        with pytest.raises(gs.InputError, match=message):
            gs.forecast_many(table, auto, horizon=1)


@pytest.mark.parametrize("shape", [["--wide"], ["--group", "item"]])
def test_blank_values_at_a_series_end_do_not_move_its_forecast(gpdstan, tmp_path, shape):
    table = pd.DataFrame({name: poisson_series([9] * 40) for name in "ab"}, dtype="Int64")
    table.loc["2021-02-05":, "b"] = pd.NA
    if "--group" in shape:
        table = table.melt(var_name="item", ignore_index=False)
    table.rename_axis("date").to_csv(tmp_path / "sales.csv")
    found = gpdstan("forecast", "sales.csv", *shape, "--horizon", 2, *QUICK).table()
    assert found["date"].tolist() == ["2021-02-10", "2021-02-11"] * 2
