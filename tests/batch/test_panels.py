"""Panels as shops and health offices have them."""

import numpy as np
import pandas as pd
import pytest
from support import case_file

import gpdstan as gs

AUTO = gs.AutoGPDINGARCH()
OPTIONS = {"seed": 1, "workers": 1}
pooled_or_not = pytest.mark.parametrize("pool", [False, True])


def case(name):
    return pd.read_csv(case_file(f"panel_{name}"))


def means(table, group="unique_id"):
    return {name: rows.to_numpy() for name, rows in table.groupby(group)["mean"]}


@pooled_or_not
def test_rows_only_for_sales(pool):
    names = {"group": "item", "date_column": "date", "column": "sold"}
    table = gs.forecast_many(
        case("sales_only"), AUTO, horizon=7, gaps="zero", pool=pool, **names, **OPTIONS
    )
    assert (table.groupby("item")["date"].min() == "2023-05-02").all()
    found = means(table, "item")
    assert found["stopped"].max() < 1
    assert found["late"] == pytest.approx([4] * 7, abs=0.7)


def test_an_item_that_sold_only_on_mondays_is_still_daily():
    days = pd.date_range("2024-01-01", periods=70)
    series = {
        "daily": pd.Series(np.random.default_rng(1).poisson(4, 70), days),
        "mondays": pd.Series(5, days[::7]),
    }
    table = gs.forecast_many(series, AUTO, horizon=7, gaps="zero", **OPTIONS)
    assert means(table)["mondays"] == pytest.approx([5, 0, 0, 0, 0, 0, 0], abs=1)


@pooled_or_not
def test_promotions(pool):
    table = gs.forecast_many(
        case("promotions"), AUTO, horizon=7, exog=["promo"], pool=pool, **OPTIONS
    )
    north = np.array([10, 30, 10, 10, 30, 10, 10])
    assert means(table)["north"] == pytest.approx(north, rel=0.15)
    assert means(table)["south"] == pytest.approx(3 * north, rel=0.15)
    assert table["ds"].min() == pd.Timestamp("2023-06-01")


def test_an_unused_column_gets_a_notice_and_a_missing_future_an_error():
    with pytest.warns(gs.DataWarning, match="unused columns: 'promo'"):
        gs.forecast_many(case("promotions").dropna(), AUTO, horizon=1, **OPTIONS)
    with pytest.warns(gs.DataWarning, match="2 of 2"):
        table = gs.forecast_many(case("promotions"), AUTO, horizon=8, exog="promo", **OPTIONS)
    assert table["error"].str.contains("'promo' has no value for 2023-06-08").all()


@pytest.mark.parametrize(("model", "pool"), [(AUTO, False), (AUTO, True), (gs.GPDINGARCH(), False)])
def test_constant_and_short_series(model, pool):
    with pytest.warns(gs.DataWarning, match="'never', every value is 0"):
        table = gs.forecast_many(case("awkward"), model, horizon=3, pool=pool, **OPTIONS)
    assert (table["ds"].min(), len(table), table["error"].isna().all()) == (
        pd.Timestamp("2023-03-03"),
        15,
        True,
    )
    rows = table.set_index("unique_id")
    for name, value in (("never", 0), ("always_five", 5)):
        assert rows.loc[name, ["mean", "lower", "upper"]].to_numpy() == pytest.approx(
            value, abs=0.02
        )
    for name in ("new", "newest"):
        assert rows.loc[name, "note"].str.contains("short").all()
        assert (rows.loc[name, "upper"] - rows.loc[name, "lower"] > 10).all()  # Poisson(7)'s is 9
    assert rows.loc["ordinary", "note"].isna().all()
    assert table["model"].str.len().max() < 30


def test_short_signed_series_and_undated_ones():
    series = {"signed": [3, -4], "one": [0], "flat": [-2] * 9}
    with pytest.warns(gs.DataWarning):
        table = gs.forecast_many(series, AUTO, horizon=1, **OPTIONS).set_index("unique_id")
    assert table["ds"].tolist() == [2, 1, 9]
    assert table.loc["signed", "lower"] < -4 < 3 < table.loc["signed", "upper"]
    assert table.loc["one", "upper"] >= 1
    assert table.loc["flat", "median"] == -2


def test_exposure_by_row():
    rng, people = np.random.default_rng(1), np.append(np.linspace(1, 2, 80), [10, 0])
    y = np.append(rng.poisson(20 * people[:80]), [np.nan] * 2)
    frame = pd.DataFrame({"unique_id": "a", "ds": np.arange(82), "y": y, "people": people})
    table = gs.forecast_many(frame, AUTO, horizon=2, exposure="people", **OPTIONS)
    assert table["mean"].tolist() == pytest.approx([200, 0], rel=0.08)


def test_a_series_that_ends_early_says_so_and_a_total_runs_it_on():
    days, rng = pd.date_range("2024-01-01", periods=40), np.random.default_rng(1)
    series = {
        "a": pd.Series(rng.poisson(9, 40), days),
        "b": pd.Series(rng.poisson(9, 35), days[:35]),
    }
    for total, first in ((False, "2024-02-05"), (True, "2024-02-10")):
        with pytest.warns(gs.DataWarning, match="'b', it ends at 2024-02-04"):
            table = gs.forecast_many(series, AUTO, horizon=1, total=total, **OPTIONS)
        assert table["ds"][1] == pd.Timestamp(first)


@pytest.mark.parametrize(
    ("series", "options", "message"),
    [
        ({"total": [1, 2]}, {"total": True}, "already named"),
        ({"a": [1, 2], "b": [1, 2, 3]}, {"total": True}, "one calendar"),
        ({1: [1, 2], "1": [1, 2]}, {}, "two series are named"),
        ({"a": [1, 2]}, {"exog": ["x"]}, "need a table"),
        ({"a": [1, 2]}, {"pool": True, "method": "gibbs"}, "pooling needs"),
    ],
)
def test_what_cannot_be_done_is_refused(series, options, message):
    with pytest.raises(gs.InputError, match=message):
        gs.forecast_many(series, AUTO, horizon=1, **options)
