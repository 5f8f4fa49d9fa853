"""The commands on a collection's saved fit."""

from pathlib import Path

import pandas as pd
import pytest
from panels import shop

import gpdstan as gs

FRAME, TRUTH = shop(3, 56)
PAST = FRAME.dropna().astype({"y": int})
COLUMNS = ["--group", "unique_id", "--column", "y", "--exog", "promo"]
QUICK = ["--seed", 1, "--cores", 1]
PANEL = ["--model", "panel", "--varying", "promo", "--method", "laplace"]


@pytest.mark.parametrize("model", [[], ["--pool"], PANEL], ids=["apart", "pooled", "panel"])
def test_fit_update_and_forecast_under_a_plan(gpdstan, model):
    PAST[PAST["ds"] < "2024-02-24"].to_csv("old.csv", index=False)
    PAST[PAST["ds"] >= "2024-02-24"].to_csv("new.csv", index=False)
    FRAME[FRAME["y"].isna()].drop(columns="y").to_csv("plan.csv", index=False)
    fitted = gpdstan("fit", "old.csv", *COLUMNS, *model, "--total", "--save", "fit.nc", *QUICK)
    assert fitted.status == 0, fitted.err
    effect = fitted.table().set_index("parameter").loc["exog[promo][s2]"]
    assert effect["mean"] == pytest.approx(0.69, abs=0.15)
    updated = gpdstan("update", "fit.nc", "new.csv", "--withdraw", "s0")
    assert (updated.status, list(gs.load("fit.nc"))) == (0, ["s1", "s2"]), updated.err
    table = gpdstan("forecast", "fit.nc", "--horizon", 7, "--plan", "plan.csv")
    assert (table.status, "'s0', which the fit lacks" in table.err) == (2, True)
    pd.read_csv("plan.csv").query("unique_id != 's0'").to_csv("plan.csv", index=False)
    table = gpdstan("forecast", "fit.nc", "--horizon", 7, "--plan", "plan.csv").table()
    assert table["date"].iloc[0] == "2024-02-26"
    assert table["mean"].tolist() == pytest.approx([*TRUTH[1:].flat, *TRUTH[1:].sum(0)], rel=0.25)


def test_a_forecast_that_saves_is_the_one_that_does_not_and_its_file_repeats_it(gpdstan):
    FRAME.to_csv("sales.csv", index=False)
    options = ["forecast", "sales.csv", *COLUMNS, "--pool", "--horizon", 3, *QUICK]
    plain, saving = gpdstan(*options), gpdstan(*options, "--save", "fit.nc")
    assert len(plain.table()) == 9
    assert plain.out == saving.out == gpdstan("forecast", "fit.nc", "--horizon", 3).out


def test_a_new_item_is_on_the_page_and_a_panel_is_exported(gpdstan):
    new = FRAME[FRAME["y"].isna()][:7].assign(unique_id="launch")
    pd.concat([FRAME, new]).to_csv("sales.csv", index=False)
    outputs = ["--save", "fit.nc", "--report", "page.html", "--plot", "plot.png"]
    result = gpdstan("forecast", "sales.csv", *COLUMNS, *PANEL, "--horizon", 7, *outputs, *QUICK)
    assert result.status == 0, result.err
    assert "a new series, with no values" in Path("page.html").read_text("utf-8")
    assert gpdstan("export", "fit.nc", "stan", "--horizon", 7).status == 0
    assert "sd ~ normal" in Path("stan/model.stan").read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "sales.csv", "--column", "y", "--where", "unique_id=s0", *PANEL[:2]], "--group"),
        (["fit", "sales.csv", *COLUMNS, "--method", "laplace"], "for the panel model"),
        (["fit", "sales.csv", *COLUMNS, "--varying", "price", "--model", "panel"], "'price'"),
        (["anomalies", "fit.nc"], "series"),
    ],
)
def test_what_cannot_be_done_is_one_line(gpdstan, arguments, message):
    PAST.to_csv("sales.csv", index=False)
    gs.fit_many(
        PAST[["unique_id", "ds", "y"]], gs.PanelINGARCH(), method="laplace", workers=1
    ).save("fit.nc")
    result = gpdstan(*arguments)
    assert (result.status, message in result.err.splitlines()[-1]) == (2, True), result.err
