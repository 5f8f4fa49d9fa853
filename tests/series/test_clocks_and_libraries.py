"""UTC offsets, named weeks, pandas' periods, and the tables of Polars and Arrow."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from support import QUICK, poisson_series

import gpdstan as gs
from gpdstan.series.observations import Observations

MANY = {"horizon": 2, "seed": 1, "workers": 1}


@pytest.mark.parametrize("zone", ["Europe/Lisbon", "America/Denver", "America/Santiago"])
def test_offsets_give_a_zone_with_the_same_clock_changes(zone):
    hours = pd.date_range("2024-03-01", "2024-12-01", freq="h", tz=zone)
    past = pd.Series(1, hours[:1500].astype(str))
    datetimes = past.set_axis(pd.Index([pd.Timestamp(x) for x in past.index], object))
    for y in (gs.read_series(io.StringIO(past.to_csv())), past, datetimes):
        continued = Observations.of(y).index(len(hours) - len(past))
        assert continued.astype(str).tolist() == hours.astype(str).tolist()


def test_an_update_across_a_clock_change_keeps_to_the_local_clock():
    hours = pd.date_range("2024-03-20", "2024-04-02", freq="h", tz="Europe/Paris", inclusive="left")
    y = poisson_series(10 + 200 * (hours.hour == 8)).set_axis(hours)
    winter = gs.read_series(io.StringIO(y[:"2024-03-30"].to_csv()))
    summer = gs.read_series(io.StringIO(y["2024-03-31":].to_csv()))
    fit = gs.AutoGPDINGARCH().fit(winter, **QUICK).update(summer)
    assert str(fit.forecast(24, seed=1).summary()["mean"].idxmax()) == "2024-04-02 08:00:00+02:00"


@pytest.mark.parametrize(
    ("header", "first"),
    [
        ("MMWR year,week", "2020-11-29"),
        ("year,MMWRweek", "2020-11-29"),
        ("iso_year,iso_week", "2020-11-30"),
    ],
)
def test_a_header_that_names_its_weeks_is_believed(header, first):
    """2014 has 53 US weeks and 52 ISO ones, and 2015 the reverse: week 53 is absent from both."""
    year = 2014 if "MMWR" in header else 2015
    rows = [(year, week) for week in range(45, 53)] + [(year + 1, week) for week in range(1, 9)]
    text = f"{header},cases\n" + "".join(f"{a},{b},{b + 100}\n" for a, b in rows)
    with pytest.warns(gs.DataWarning, match="1 of 17 dates have no row"):
        y = gs.read_series(io.StringIO(text))
    assert y.index[0].day_name() == pd.Timestamp(first).day_name()


@pytest.mark.parametrize("frequency", ["15min", "2W", "3D", "6M"])
def test_periods_of_several_units_are_a_calendar(frequency):
    periods = pd.period_range("2020-01-06", periods=42, freq=frequency)
    y = pd.Series(np.random.default_rng(1).poisson(9, 40), periods[:40])
    with pytest.warns(gs.DataWarning, match="1 of 40 dates have no row"):
        fit = gs.AutoGPDINGARCH().fit(y.drop(periods[9]), **QUICK)
    assert fit.forecast(2, seed=1).index.tolist() == periods[40:].tolist()


def test_lazy_frames_and_arrow_dictionaries_give_what_pandas_does():
    frame = pd.concat(
        pd.DataFrame({"unique_id": name, "ds": y.index, "y": y.to_numpy()})
        for name, y in (("a", poisson_series([5] * 30)), ("b", poisson_series([50] * 30)))
    ).assign(weather=["sun", "sun", "rain"] * 20)
    frame = frame.assign(y=frame["y"].where(frame["ds"] < "2021-01-29")).reset_index(drop=True)
    arrow = pa.Table.from_pandas(frame.astype({"unique_id": "category", "weather": "category"}))
    found = [
        gs.forecast_many(table, gs.AutoGPDINGARCH(), exog=["weather"], **MANY).to_csv()
        for table in (
            frame,
            pl.from_pandas(frame).lazy(),
            arrow,
            arrow.to_pandas(types_mapper=pd.ArrowDtype),
        )
    ]
    assert found[1:] == found[:1] * 3


def test_names_that_differ_only_in_case_or_spaces_get_a_notice():
    series = dict.fromkeys(["New York", "Ohio", "new  york"], poisson_series([5] * 12))
    with pytest.warns(gs.DataWarning, match="'New York' and 'new  york' differ only in case"):
        table = gs.forecast_many(series, gs.AutoGPDINGARCH(), **MANY)
    assert table["unique_id"].nunique() == 3
