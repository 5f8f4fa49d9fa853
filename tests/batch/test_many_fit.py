"""A collection's fit: read, planned, updated and saved."""

import json

import distributed
import numpy as np
import pandas as pd
import pytest
from panels import WEEK, shop
from support import ROOT

import gpdstan as gs

AUTO, PANEL = gs.AutoGPDINGARCH(), gs.PanelINGARCH(varying=["promo"])
KINDS = {
    "apart": (AUTO, {}),
    "pooled": (AUTO, {"pool": True, "total": True}),
    "panel": (PANEL, {"method": "laplace", "total": True}),
}
FRAME, TRUTH = shop(4, 70)
NEXT_DAY = FRAME[FRAME["ds"] == "2024-03-11"].assign(y=TRUTH[:, 0].round())
FIXTURES = ROOT / "tests" / "fixtures" / "collections"
# The simulated noise of this series has a strong line at 5.2 days.
CHANCE_SEASON = pytest.mark.filterwarnings("ignore:in the series 's3', the series has a season")


def fitted(kind, frame=FRAME, **more):
    model, options = KINDS[kind]
    return gs.fit_many(frame, model, **{"exog": "promo", "seed": 1, "workers": 1} | options | more)


def until(day, frame=FRAME):
    """Blank the values after a day, and keep the plan."""
    return frame.assign(y=frame["y"].where(frame["ds"] <= day))


def means(table, name):
    return table.loc[table["unique_id"] == name, "mean"].to_numpy()


@pytest.fixture(scope="module", params=KINDS)
def kind(request):
    return request.param


@pytest.fixture(scope="module")
def fit(kind):
    return fitted(kind)


def test_its_forecast_is_that_of_forecast_many_and_near_the_truth(kind, fit):
    model, options = KINDS[kind]
    table = fit.forecast(7)
    direct = gs.forecast_many(FRAME, model, horizon=7, exog="promo", seed=1, workers=1, **options)
    pd.testing.assert_frame_equal(table, direct)
    assert table["mean"][:28].to_numpy() == pytest.approx(TRUTH.ravel(), rel=0.25)


def test_each_series_has_its_fit_and_its_rows_in_the_summary(fit):
    assert list(fit) == ["s0", "s1", "s2", "s3"]
    assert fit["s3"].forecast(7, seed=1).paths.mean(axis=0) == pytest.approx(TRUTH[3], rel=0.15)
    assert fit.summary().loc["exog[promo][s3]", "mean"] == pytest.approx(np.log(2), abs=0.1)
    with pytest.raises(KeyError):
        fit["s9"]


def test_a_plan_changes_only_the_series_and_days_that_it_names(fit):
    days = pd.date_range("2024-03-11", periods=7)
    none = fit.forecast(7, exog=pd.DataFrame({"ds": days, "promo": 0}))
    plan = pd.DataFrame({"ds": days, "promo": [0, 0, 1, 0, 0, 0, 0]})
    every = pd.concat([plan.assign(unique_id=x, promo=plan["promo"] * (x == "s3")) for x in fit])
    one = fit.forecast(7, exog=every)
    assert means(one, "s3") / means(none, "s3") == pytest.approx(1 + plan["promo"], rel=0.1)
    assert means(one, "s2") == pytest.approx(means(none, "s2"), rel=0.05)
    with pytest.raises(gs.InputError, match="'s9', which the fit lacks"):
        fit.forecast(7, exog=plan.assign(unique_id="s9"))


@CHANCE_SEASON
def test_a_saved_fit_is_itself(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = gs.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(fit)
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    pd.testing.assert_frame_equal(loaded.forecast(3, seed=2), fit.forecast(3, seed=2))
    pd.testing.assert_frame_equal(
        loaded.update(NEXT_DAY).forecast(3), fit.update(NEXT_DAY).forecast(3)
    )


def test_one_series_fit_can_be_saved_and_updated_alone(fit, tmp_path):
    fit["s3"].save(tmp_path / "one.nc")
    before, after = (x.forecast(3, seed=1) for x in (fit["s3"], gs.load(tmp_path / "one.nc")))
    assert (before.paths == after.paths).all()
    later = gs.load(tmp_path / "one.nc").update(NEXT_DAY.set_index("ds")["y"][-1:])
    assert later.forecast(6, seed=1).paths.mean(axis=0) == pytest.approx(TRUTH[3, 1:], rel=0.15)


@pytest.mark.parametrize("last", ["2024-03-09", "2024-02-25"])
def test_an_update_agrees_with_a_refit(kind, fit, last):
    new = FRAME[(FRAME["ds"] > last) & FRAME["y"].notna()]
    updated, refitted = fitted(kind, until(last)).update(new).forecast(7), fit.forecast(7)
    assert updated["ds"].equals(refitted["ds"])
    sds = (refitted["upper"] - refitted["lower"]) / 3.29
    assert (abs(updated["mean"] - refitted["mean"]) / sds).max() < 0.25


def test_an_update_takes_revised_values_new_series_and_withdrawn_ones(kind, fit):
    revised = FRAME[(FRAME["unique_id"] == "s1") & FRAME["y"].notna()].eval("y = 3 * y")
    new = FRAME[FRAME["unique_id"] == "s2"].assign(unique_id="copy")
    with pytest.warns(gs.DataWarning, match="70 value.* revised"):
        updated = fit.update(pd.concat([revised, new]), withdraw=["s0"])
    table = updated.forecast(7)
    assert (list(updated), len(fit)) == (["s1", "s2", "s3", "copy"], 4)
    assert means(table, "s1") == pytest.approx(3 * means(fit.forecast(7), "s1"), rel=0.15)
    assert means(table, "copy") == pytest.approx(TRUTH[2], rel=0.2)
    with pytest.raises(gs.InputError, match="no series 's9' to withdraw"):
        fit.update(withdraw=["s9"])


@pytest.mark.parametrize("pooled", ["pooled", "panel"])
def test_a_new_item_is_forecast_from_the_pool_and_counts_in_the_total(pooled):
    future = FRAME[(FRAME["unique_id"] == "s0") & FRAME["y"].isna()]
    frame = pd.concat([FRAME, future.assign(unique_id="new", promo=0.0)])
    with pytest.warns(gs.DataWarning, match="'new', a new series"):
        table = fitted(pooled, frame).forecast(7)
    own = table[table["unique_id"] == "new"]
    assert table["error"].isna().all()
    assert own["note"].str.contains("a new series, with no values").all()
    assert (own["verdict"] != "good").all()
    assert (own["mean"] / own["mean"].mean()).to_numpy() == pytest.approx(WEEK, rel=0.15)
    assert (own["lower"] < 12 * WEEK).all()  # it could be like any of them, from 10 to 60
    assert (own["upper"] > 50 * WEEK).all()
    assert means(table, "total") == pytest.approx(
        sum(means(table, x) for x in set(frame["unique_id"]))
    )


def test_days_without_a_sale_are_zeros_in_an_update_too():
    sales = pd.DataFrame({"unique_id": "a", "ds": pd.date_range("2024-01-01", periods=40), "y": 3})
    frame = pd.concat([sales.assign(y=np.arange(40) % 4 + 1), sales[::3].assign(unique_id="b")])
    fit = gs.fit_many(frame, AUTO, gaps="zero", seed=1, workers=1)
    updated = fit.update(pd.DataFrame({"unique_id": ["a"], "ds": ["2024-02-12"], "y": [2]}))
    assert updated["a"].y.iloc[-3:].tolist() == [0, 0, 2]
    assert updated["b"].y.iloc[-4:].tolist() == [3, 0, 0, 0]


def test_a_failing_series_is_named_and_the_rest_are_fitted(tmp_path):
    frame = FRAME.assign(y=FRAME["y"] + 0.5 * (FRAME["unique_id"] == "s1"))
    with pytest.warns(gs.DataWarning, match="1 of 4 series failed"):
        fitted("apart", frame).save(tmp_path / "fit.nc")
    fit = gs.load(tmp_path / "fit.nc")
    assert list(fit.errors) == ["s1"]
    assert fit["s0"].converged
    with pytest.raises(gs.InputError, match="'s1' has no fit"):
        fit["s1"]


def test_an_ensemble_can_hold_the_panel_model():
    both = gs.Ensemble({"own": gs.StructuralINGARCH(), "shared": PANEL})
    fit = gs.fit_many(FRAME, both, exog="promo", seed=1, workers=1)
    assert 0 <= fit.weight <= 1
    assert fit.summary().loc["exog[promo]", "mean"] == pytest.approx(np.log(2), abs=0.1)
    assert fit.forecast(7)["mean"].to_numpy() == pytest.approx(TRUTH.ravel(), rel=0.25)


@pytest.mark.slow
@CHANCE_SEASON
def test_results_are_identical_serially_on_processes_and_on_dask():
    def results(**where):
        fit = fitted("pooled", **where)
        return (
            fit.summary(),
            fit.forecast(3, **where),
            fit.update(NEXT_DAY, **where).forecast(3, **where),
        )

    settings = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with distributed.Client(host="127.0.0.1", **settings) as client:
        found = results(workers=1), results(workers=2), results(client=client)
    for serial, *others in zip(*found, strict=True):
        assert all(serial.equals(x) for x in others)


@pytest.mark.parametrize("name", ["format_4_pooled", "format_4_panel"])
def test_every_format_of_a_collection_still_opens_whole(name):
    fit, then = (
        gs.load(FIXTURES / f"{name}.nc"),
        json.loads((FIXTURES / f"{name}.json").read_text()),
    )
    assert (repr(fit.model), list(fit), fit.weight) == (
        then["model"],
        then["series"],
        then["weight"],
    )
    assert fit.summary()["mean"].to_dict() == pytest.approx(then["means"])
    assert fit.forecast(3)["mean"].tolist() == pytest.approx(then["forecast"], rel=0.05)
    assert len(fit.update(withdraw=then["series"][:1])) == len(fit) - 1
