import numpy as np
import pandas as pd
import polars as pl
import pytest

import gpdstan as gs
from gpdstan.series.calendar import continuation, named_seasons
from gpdstan.series.observations import Observations
from gpdstan.series.values import as_series


@pytest.mark.parametrize(
    "y",
    [
        [5, 2, 250],
        (5.0, 2.0, 250.0),
        np.array([5, 2, 250], np.uint8),
        pd.Series([5, 2, 250], dtype="UInt64"),
        pd.DataFrame({"a": [5, 2, 250]}),
        pl.Series([5, 2, 250], dtype=pl.UInt8),
    ],
)
def test_containers_are_widened_before_differencing(y):
    assert Observations.of(y, 1).z.tolist() == [-3, 248]


@pytest.mark.parametrize(
    "y",
    [
        [5, None, 3],
        pd.Series([5, pd.NA, 3], dtype="Int8"),
        pl.Series([5, None, 3]),
        np.ma.masked_equal([5, 0, 3], 0),
    ],
)
def test_missing_values(y):
    assert as_series(y).isna().tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("y", "message"),
    [
        ([], "empty"),
        ([1, 2, 3], "has 3 usable values"),
        ([4] * 30, "constant: every value is 4"),
        ([0] * 30, "constant: every value is 0"),
        ([None] * 30, "0 usable"),
        ([1, 2.5] * 10, "value 2 .* is 2.5, not a whole number"),
        ([1, "2"] * 10, "not a number"),
        ([1, np.inf] * 10, "beyond the limit"),
        ([1, 10**30] * 10, "beyond the limit"),
        (np.zeros((10, 2)), "one series"),
        ("data.csv", "read_series"),
        (np.zeros(200_001), "limit is 200,000"),
    ],
)
def test_unusable_series_are_explained(y, message):
    with pytest.raises(gs.InputError, match=message):
        gs.GPDINGARCH().fit(y)


def test_a_series_of_nearly_all_zeros_gets_a_sensible_forecast():
    fit = gs.AutoGPDINGARCH().fit([0] * 20 + [1] + [0] * 19, method="importance", seed=1)
    assert (fit.forecast(3, seed=1).summary()["median"] == 0).all()


@pytest.mark.parametrize(
    ("freq", "start", "tz", "season"),
    [
        ("MS", "2020-01-01", None, 12),
        ("ME", "2020-01-31", None, 12),
        ("BME", "2020-01-31", None, 12),
        ("QE", "2020-03-31", None, 4),
        ("YS", "1750-01-01", None, None),
        (pd.DateOffset(months=1), "2020-01-15", None, 12),
        ("W-TUE", "2020-01-07", None, 52.178571),
        ("B", "2020-01-01", None, 5),
        (pd.offsets.CDay(weekmask="Mon Tue Wed Thu Fri Sat"), "2020-01-01", None, 6),
        ("D", "2024-02-15 09:00", "Europe/Paris", 7),
        ("h", "2024-03-29 06:00", "Europe/Paris", 24),
        ("h", "2024-11-01 06:00", "America/New_York", 24),
    ],
)
def test_forecast_dates_continue_the_calendar_despite_a_gap(freq, start, tz, season):
    dates = pd.date_range(start, periods=50, freq=freq, tz=tz)
    given = pd.DatetimeIndex(list(dates[:40].delete(7)))[::-1]
    with pytest.warns(gs.DataWarning, match="1 of 40"):
        index = as_series(pd.Series(1, given)).index
    assert list(continuation(index, 10)) == list(dates[40:])
    assert next(iter(named_seasons(index).values()), None) == season


def test_an_uneven_index_of_numbers_is_taken_in_order_with_a_notice():
    with pytest.warns(gs.DataWarning, match="consecutive steps"):
        assert as_series(pd.Series([1, 2, 3], [0, 1, 5])).tolist() == [1, 2, 3]


@pytest.mark.parametrize("length", [13, 20, 48, 170])
@pytest.mark.parametrize(("freq", "year"), [("QS", 4), ("QE", 4), ("6MS", 2), ("13W", 4.013736)])
def test_quarters_are_not_taken_for_thirteen_weeks(freq, year, length):
    assert named_seasons(pd.date_range("2005-01-01", periods=length, freq=freq)) == {"yearly": year}
