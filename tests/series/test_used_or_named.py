"""What a user gives is used, or named."""

import io

import numpy as np
import pandas as pd
import pytest
from support import QUICK, case_file, poisson_series

import gpdstan as gs

MANY = {"seed": 1, "workers": 1}


def under_reported(y, count):
    return y.where(np.arange(len(y)) < len(y) - count, y // 10)


def test_an_open_span_ends_where_the_fit_did_so_that_new_values_count(tmp_path):
    y = poisson_series([20] * 80 + [60] * 30)
    gs.AutoGPDINGARCH(ignore=[("2021-03-18", None)]).fit(y[:80], **QUICK).save(tmp_path / "a.nc")
    with pytest.warns(gs.DataWarning) as notices:
        fit = gs.load(tmp_path / "a.nc").update(y[80:])
    assert "now ends at 2021-03-21" in str(notices[0].message)
    assert fit.y[80:].tolist() == y[80:].tolist()
    assert fit.y.isna().sum() == 4
    assert fit.forecast(3, seed=1).paths.mean() == pytest.approx(60, rel=0.15)
    assert fit.update([61]).y.iloc[-1] == 61


@pytest.mark.parametrize("span", [("2021-03-25", None), ("2021-03-25", "2021-03-27")])
def test_new_values_in_a_span_to_ignore_are_named(span):
    y = poisson_series([20] * 86)
    fit = gs.AutoGPDINGARCH(ignore=[span]).fit(y[:80], **QUICK)
    with pytest.warns(gs.DataWarning, match=r"3 new value\(s\) from 2021-03-25 lie in a span"):
        fit.update(y[80:])


def test_ignore_last_moves_on_with_each_update(tmp_path):
    y = poisson_series([50] * 90)
    fit = gs.AutoGPDINGARCH(ignore_last=2).fit(under_reported(y[:80], 2), **QUICK)
    assert fit.forecast(3, seed=1).paths.mean() == pytest.approx(50, rel=0.1)
    assert fit.forecast(3, seed=1).index[0] == y.index[80]
    fit.save(tmp_path / "a.nc")
    # The two are revised, which needs no notice, and then come back though not given again.
    fit = gs.load(tmp_path / "a.nc").update(y[78:81])
    fit.save(tmp_path / "a.nc")
    fit = gs.load(tmp_path / "a.nc").update(y[81:85].tolist())
    np.testing.assert_array_equal(fit.y, [*y[:83], np.nan, np.nan])


@pytest.mark.parametrize("options", [{}, {"pool": True, "total": True}])
def test_ignore_last_for_many_series(options):
    series = {n: under_reported(poisson_series([50] * 60, seed=n), 3) for n in range(4)}
    table = gs.forecast_many(series, gs.AutoGPDINGARCH(ignore_last=3), horizon=2, **options, **MANY)
    assert table["mean"][:8].tolist() == pytest.approx([50] * 8, rel=0.1)
    assert table["ds"].min() == pd.Timestamp("2021-03-02")


def test_a_backtest_ignores_the_last_values_at_each_origin():
    y = poisson_series([20] * 70 + [200] * 10)
    knowing, late = (
        gs.backtest(gs.AutoGPDINGARCH(ignore_last=n), y, test_size=10, seed=1).forecasts["median"]
        for n in (0, 5)
    )
    assert late[5] < 30 < 100 < knowing[5]


@pytest.fixture(scope="module", params=[None, "Europe/Paris"])
def promoted(request):
    """A fit that was given a future without promotions, and the dates of that."""
    days = pd.date_range("2024-01-01", periods=87, tz=request.param)
    promo = pd.DataFrame({"promo": (np.arange(87) % 5 == 0) & (np.arange(87) < 80)}, days)
    y = pd.Series(np.random.default_rng(1).poisson(10 + 30 * promo["promo"]), days)
    return gs.AutoGPDINGARCH().fit(y[:80], exog=promo, **QUICK), days[80:].tz_localize(None)


def planned(fit, dates):
    return fit.forecast(7, exog=pd.DataFrame({"promo": 1}, dates), seed=1).paths.mean(axis=0)


@pytest.mark.parametrize(
    "dated",
    [lambda x: x, lambda x: x.tz_localize("Europe/Paris"), pd.DatetimeIndex.to_period],
    ids=["plain", "zoned", "periods"],
)
def test_a_plan_is_used_however_its_dates_are_written(promoted, dated):
    fit, days = promoted
    assert planned(fit, dated(pd.DatetimeIndex(days, freq="D"))) == pytest.approx(40, rel=0.15)


@pytest.mark.parametrize("shift", [{"years": -1}, {"years": 1}, {"hours": 9}])
def test_a_plan_that_matches_no_step_is_refused(promoted, shift):
    fit, days = promoted
    with pytest.raises(gs.InputError, match="none of its rows is at a step"):
        planned(fit, days + pd.DateOffset(**shift))


@pytest.mark.parametrize("shift", [{"years": -1}, {"years": 1}, {"hours": 9}])
def test_one_stray_row_of_a_plan_is_named(promoted, shift):
    fit, days = promoted
    stray = days[3] + pd.DateOffset(**shift)
    with pytest.warns(gs.DataWarning, match=rf"1 row\(s\) of the plan, from {stray.date()}"):
        means = planned(fit, days[:2].append(pd.DatetimeIndex([stray])))
    assert means == pytest.approx([40, 40, 10, 10, 10, 10, 10], rel=0.15)


@pytest.mark.parametrize("shape", ["long", "regressors", "wide", "dates across"])
def test_blank_values_at_a_series_end_are_missing_where_others_have_values(shape):
    wide = pd.DataFrame({name: poisson_series([9] * 43) for name in "ab"}, dtype=float)
    wide.loc["2021-02-05":, "b"] = wide.loc["2021-02-10":, "a"] = np.nan
    long = wide.melt(var_name="unique_id", value_name="y", ignore_index=False).rename_axis("ds")
    frame, options = {
        "long": (long[long.index < "2021-02-10"].reset_index(), {}),
        "regressors": (long.assign(x=np.arange(86) % 3).reset_index(), {"exog": "x"}),
        "wide": (wide, {}),
        "dates across": (wide.T, {}),
    }[shape]
    table = gs.forecast_many(frame, gs.AutoGPDINGARCH(), horizon=3, **options, **MANY)
    assert (table.groupby("unique_id")["ds"].min() == "2021-02-10").all()


def test_a_series_that_ends_early_with_only_its_own_future_still_has_a_forecast():
    def rows(name, count):
        y = poisson_series([9] * (count + 3)).rename_axis("ds").rename("y").astype(float)
        y.iloc[count:] = np.nan
        return y.reset_index().assign(unique_id=name, x=np.arange(count + 3) % 3)

    frame = pd.concat([rows("a", 40), rows("b", 30)])
    with pytest.warns(gs.DataWarning, match="'b', it ends at 2021-01-30"):
        table = gs.forecast_many(frame, gs.AutoGPDINGARCH(), horizon=3, exog="x", **MANY)
    assert table["error"].isna().all()


@pytest.mark.parametrize(("column", "cell"), [("closes", "2024-02-06"), ("prior_scale", "10")])
def test_a_column_of_events_that_is_not_understood_is_named(column, cell, tmp_path):
    (tmp_path / "e.csv").write_text(f"name,start,{column},empty\nsale,2024-02-03,{cell},\n")
    with pytest.warns(gs.DataWarning, match=f"unused columns of the events: '{column}'\\."):
        gs.AutoGPDINGARCH(holidays=tmp_path / "e.csv")


def test_days_that_became_weeks_are_named_and_not_to_be_relied_on():
    with pytest.warns(gs.DataWarning, match="from 2023-05-07 the values come only once a week"):
        y = gs.read_series(case_file("daily_then_weekly"))
    verdict = gs.GPDINGARCH(family="gp").fit(y, **QUICK).forecast(4, seed=1).verdict
    assert verdict.grade == "bad"
    assert "once a week" in str(verdict)


@pytest.mark.parametrize(
    ("first", "second", "said"),
    [
        (("2023-01-01", 200, "D"), ("2023-07-31", 5, "ME"), "from 2023-07-31 .* once a month"),
        (("2023-01-01", 8, "W"), ("2023-02-20", 90, "D"), "until 2023-02-12 .* once a week"),
        (("2023-01-01", 240, "h"), ("2023-01-12", 6, "D"), "from 2023-01-12 .* once a day"),
        (("2023-01-01", 30, "D"), ("2023-02-05", 40, "W"), "from 2023-02-05 .* once a week"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_other_changes_of_step(first, second, said):
    dates = [
        pd.date_range(start, periods=count, freq=freq) for start, count, freq in (first, second)
    ]
    text = pd.Series(5, dates[0].append(dates[1]), name="y").rename_axis("date").to_csv()
    with pytest.raises((gs.DataWarning, gs.InputError), match=said):
        gs.read_series(io.BytesIO(text.encode()))
