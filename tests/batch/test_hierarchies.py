"""Several keys, and sums that are reconciled with their series."""

import numpy as np
import pandas as pd
import pytest
from support import case_file

import gpdstan as gs

pytestmark = pytest.mark.filterwarnings("ignore::gpdstan.errors.DataWarning")
AUTO = gs.AutoGPDINGARCH()
OPTIONS = {"seed": 1, "workers": 1}
NAMES = {"date_column": "date", "column": "value"}
KEYS = ["shop", "item"]


def case(name):
    return pd.read_csv(case_file(name))


def keyed(values, keys):
    """Give each column of values its key."""
    days = pd.date_range("2024-01-01", periods=len(values))
    return {key: pd.Series(x, days) for key, x in zip(keys, np.transpose(values), strict=True)}


def test_two_keys_give_a_series_each():
    table = gs.forecast_many(case("two_keys"), AUTO, horizon=14, group=KEYS, **NAMES, **OPTIONS)
    assert list(table)[:4] == ["shop", "item", "date", "mean"]
    means = table.groupby(KEYS, sort=False)["mean"].mean()
    assert means.tolist() == pytest.approx([2, 5, 1, 20, 50, 10], rel=0.2)


def test_nested_and_crossed_paths_add_up_and_the_table_describes_them():
    keys = [(region, shop, item) for region, shop in ["Na", "Nb", "Sc"] for item in (1, 2)]
    series = keyed(np.random.default_rng(1).poisson([0.2, 1, 3, 8, 20, 0.5], (50, 6)), keys)
    options = {"group": ["region", "shop", "item"], "horizon": 4, "total": True} | OPTIONS
    options["subtotals"] = ["region", ["region", "shop"], ["item", "region"]]
    found = gs.forecast_many(series, AUTO, output="forecasts", **options)
    assert len(found) == 6 + 2 + 3 + 4 + 1
    for name, forecast in found.items():
        parts = [x for x in keys if all(a in (b, "total") for a, b in zip(name, x, strict=True))]
        assert (forecast.paths == sum(found[x].paths for x in parts)).all()
        assert (forecast.history == sum(series[x] for x in parts)).all()
        assert (forecast.paths.dtype, forecast.paths.min() >= 0) == (np.int64, True)
    table = gs.forecast_many(series, AUTO, **options)
    expected = pd.concat(x.summary() for x in found.values())
    np.testing.assert_allclose(table[list(expected)].astype(float), expected)


@pytest.mark.parametrize("pool", [False, True])
def test_a_total_keeps_the_dependence_over_time_and_across_series(pool):
    frame = case("shared_walk")
    options = {"group": "item", "total": True, "output": "forecasts", "pool": pool}
    found = gs.forecast_many(frame, AUTO, horizon=14, **options, **NAMES, **OPTIONS)
    total = found.pop("total")
    assert (total.paths == sum(x.paths for x in found.values())).all()
    direct = AUTO.fit(total.history, seed=1).forecast(14, seed=1)
    ours, theirs = (x.cumulative().paths[:, -1].std() for x in (total, direct))
    assert ours == pytest.approx(theirs, rel=0.25)


def test_sums_are_as_wide_as_the_truth_at_each_level():
    """Shops' items move together, and shops do not."""
    rng, keys = np.random.default_rng(1), [(shop, item) for shop in "abc" for item in range(6)]
    values = rng.poisson(np.repeat(rng.lognormal(2.5, 0.3, (20_000, 3)), 6, axis=1))
    options = {"group": KEYS, "total": True, "subtotals": KEYS, "horizon": 2}
    table = gs.forecast_many(keyed(values[:200], keys), AUTO, **options, **OPTIONS)
    widths = (table["upper"] - table["lower"]).groupby([table[x] == "total" for x in KEYS]).mean()
    for summed, columns in [
        ((False, False), [0]),
        ((False, True), slice(6)),
        ((True, False), slice(None, None, 6)),
        ((True, True), slice(None)),
    ]:
        truth = np.ptp(np.quantile(values[:, columns].sum(axis=1), [0.05, 0.95]))
        assert widths[summed] == pytest.approx(truth, rel=0.15)


def test_sparse_series_learn_a_season_from_their_total():
    rng = np.random.default_rng(1)
    truth = np.outer(np.tile([0.6, 0.7, 0.8, 1, 1.3, 2, 0.6], 7), rng.uniform(0.3, 1, 25))
    series = keyed(rng.poisson(truth[:-7]), range(25))
    alone, reconciled = (
        gs.forecast_many(series, AUTO, horizon=7, total=x, **OPTIONS)["mean"][:175].to_numpy()
        for x in (False, True)
    )
    direct = AUTO.fit(sum(series.values()), seed=1).forecast(7, seed=1).paths.mean(axis=0)
    before, after = (x.reshape(25, 7).sum(axis=0) for x in (alone, reconciled))
    assert abs(direct - before).max() > 6
    assert after == pytest.approx((before + direct) / 2, abs=1)
    assert abs(reconciled - truth[-7:].T.ravel()).mean() < abs(alone - truth[-7:].T.ravel()).mean()


def test_a_series_that_starts_late_puts_no_step_into_the_totals_forecast():
    series = keyed(np.random.default_rng(1).poisson([20, 30, 25], (120, 3)), "abc")
    series["c"] = series["c"].iloc[-12:]
    total = gs.forecast_many(series, AUTO, horizon=5, total=True, **OPTIONS).iloc[-5:]
    assert total["mean"].tolist() == pytest.approx([75] * 5, rel=0.06)
    assert (total["upper"] - total["lower"] < 45).all()  # Poisson's is 28


@pytest.mark.parametrize("signed", [False, True])
def test_a_promotion_in_one_series_is_not_smoothed_away_by_the_total(signed):
    rng, days = np.random.default_rng(1), pd.date_range("2024-01-01", periods=103)
    promo = rng.random((103, 3)) < 0.15
    promo[100:] = np.eye(3) * [1, 0, 0]
    truth = np.array([20, 30, 40]) * 4.0**promo - 30 * signed
    y = rng.poisson(truth + 30 * signed) - 30.0 * signed
    y[100:] = np.nan
    frame = pd.concat(
        pd.DataFrame({"unique_id": n, "ds": days, "y": y[:, n], "promo": promo[:, n]})
        for n in range(3)
    )
    table = gs.forecast_many(frame, AUTO, horizon=3, exog="promo", total=True, **OPTIONS)
    total = table.iloc[-3:]
    assert total["mean"].tolist() == pytest.approx(truth[100:].sum(axis=1), abs=8)
    assert (total["upper"] - total["lower"] < 65).all()  # Poisson's is at most 40


def test_a_chance_match_on_one_date_does_not_lose_a_series():
    frame = case("total_loses_a_series")
    table = gs.forecast_many(frame, AUTO, horizon=1, group="item", total=True, **NAMES, **OPTIONS)
    assert table["mean"].iloc[-1] == pytest.approx(60, rel=0.15)
    assert not table["note"].fillna("").str.contains("sum of").any()


@pytest.mark.parametrize(
    ("length", "total", "notice"), [(40, 60, "not counted twice"), (5, 120, "only 5 dates")]
)
def test_a_series_that_is_the_sum_of_the_others_gets_a_notice(length, total, notice):
    series = keyed(np.random.default_rng(1).poisson(20, (length, 3)), "abc")
    series["country"] = sum(series.values())
    with pytest.warns(gs.DataWarning) as caught:
        table = gs.forecast_many(series, AUTO, horizon=1, total=True, **OPTIONS)
    assert any("'country'" in str(x.message) and notice in str(x.message) for x in caught)
    assert table["median"].iloc[-1] == pytest.approx(total, rel=0.15)
    assert notice in table["note"].iloc[3]


def test_given_sums_along_both_keys_are_not_counted_twice():
    keys = [(shop, item) for shop in "ab" for item in "xy"]
    series = keyed(np.random.default_rng(1).poisson(10, (40, 4)), keys)
    series |= {("all", item): series["a", item] + series["b", item] for item in "xy"}
    series |= {(shop, "all"): series[shop, "x"] + series[shop, "y"] for shop in ("a", "b", "all")}
    options = {"group": KEYS, "total": True, "subtotals": ["item"], "output": "forecasts"}
    found = gs.forecast_many(series, AUTO, horizon=2, **options, **OPTIONS)
    for name in (("total", "total"), ("all", "all"), ("total", "all")):
        assert (found[name].paths == sum(found[key].paths for key in keys)).all()
    assert (found["total", "x"].paths == found["a", "x"].paths + found["b", "x"].paths).all()


def test_a_failed_series_fails_only_its_own_sums():
    keys = [(shop, item) for shop in "ab" for item in "xy"]
    series = keyed(np.random.default_rng(1).poisson(10, (30, 4)) + np.array([0, 0, 0, 0.5]), keys)
    table = gs.forecast_many(series, AUTO, horizon=1, group=KEYS, subtotals="shop", **OPTIONS)
    assert table["mean"].notna().tolist() == [True, True, True, False, True, False]
    assert table["error"].iloc[-1] == "it needs 'b / y', which has no forecast"


@pytest.mark.parametrize(
    ("model", "diff"), [(AUTO, 1), (gs.StructuralINGARCH(family="gpd"), None), (AUTO, None)]
)
def test_a_short_series_in_a_pool_stays_near_its_values(model, diff):
    options = {"group": "item", "exog": ["price"], "pool": True, "diff": diff, "horizon": 3}
    table = gs.forecast_many(case("short_with_price"), model, **options, **NAMES, **OPTIONS)
    assert table.loc[table["item"] == "new", "mean"].between(10, 40).tolist() == [True] * 3


def test_a_short_series_keeps_the_users_priors():
    frame = pd.DataFrame(
        {"unique_id": "a", "ds": range(6), "y": [20, 21, 19, 20, None, None], "x": [0] * 5 + [1]}
    )
    model = gs.StructuralINGARCH(fixed={"exog[x]": np.log(3)})
    usual, raised = gs.forecast_many(frame, model, horizon=2, exog="x", **OPTIONS)["median"]
    assert raised / usual == pytest.approx(3, rel=0.2)


def test_a_backtest_scores_each_level_and_leaves_sums_out_of_the_overall_row():
    options = {"group": KEYS, "total": True, "subtotals": ["shop"], "horizon": 3, "origins": 2}
    frame = case("two_keys")
    result = gs.backtest_many(frame, AUTO, **options, **NAMES, **OPTIONS)
    scores, rows = result.scores, result.forecasts
    assert (scores.index.names, scores["n"].tolist()) == (KEYS, [6] * 9 + [36])
    assert scores.loc[("overall", "overall"), "rps"] == pytest.approx(scores["rps"][:6].mean())
    came = rows.loc[(rows[KEYS] == "total").all(axis=1), "observed"]
    assert came.tolist() == frame.groupby("date")["value"].sum()[-6:].tolist()


def test_a_backtest_does_not_score_corrections():
    y = np.random.default_rng(1).poisson(50, 120)
    y[[30, -2]] = -400
    scores = gs.backtest_many({"a": y}, AUTO, horizon=3, origins=1, **OPTIONS).scores
    assert (scores.loc["a", "n"], scores.loc["a", "rps"] < 15) == (2, True)


def test_a_hubs_table_has_a_column_for_each_key_and_joint_samples():
    options = {"group": KEYS, "subtotals": ["shop"], "output": "forecasts", "horizon": 1}
    found = gs.forecast_many(case("two_keys"), AUTO, **options, **NAMES, **OPTIONS)
    table = gs.to_hubverse(found, "sample", samples=20, group=KEYS, joint=True)
    sums = table.groupby([table["item"] == "total", "shop", "output_type_id"])["value"].sum()
    assert (len(sums[True]), sums[True].equals(sums[False])) == (40, True)
    with pytest.raises(gs.InputError, match="a column for each part"):
        gs.to_hubverse(found)


def test_missing_keys_and_a_key_with_the_name_of_a_result():
    frame = case("two_keys").rename(columns={"item": "model"})
    frame["shop"] = frame["shop"].where(frame["shop"] != "Harbour")
    options = {"group": ["shop", "model"], "subtotals": ["shop"], "horizon": 1}
    with pytest.warns(gs.DataWarning, match="that key is called 'model_key'"):
        table = gs.forecast_many(frame, AUTO, **options, **NAMES, **OPTIONS)
    means = table.loc[table["shop"].isna()].set_index("model_key")["mean"]
    assert (len(means), means["total"]) == (4, pytest.approx(means.drop("total").sum()))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"group": ["shop", "shop"]}, "twice"),
        ({"group": []}, "name of a column"),
        ({"group": ["shop", "aisle"]}, "no column 'aisle'"),
        ({"group": KEYS, "subtotals": ["region"]}, "'region' is not one"),
        ({"group": KEYS, "subtotals": True}, "subtotals is a list"),
        ({"group": KEYS, "subtotals": ["shop"]}, "already named 'total' in 'item'"),
    ],
)
def test_what_cannot_be_summed_is_refused(options, message):
    frame = case("two_keys").replace("kettle", "total")
    with pytest.raises(gs.InputError, match=message):
        gs.forecast_many(frame, AUTO, horizon=1, **options, **NAMES)
