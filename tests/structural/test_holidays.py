"""The holidays package's calendars, and the user's own events in files and tables."""

import copy
import pickle

import holidays
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from support import QUICK, poisson_series

import gpdstan as gs
from gpdstan.series.observations import Observations


def events_in(given, year):
    """Give a model's events for a series of one year, as names by date."""
    y = poisson_series([20] * 360, f"{year}-01-01")
    posterior = gs.StructuralINGARCH(holidays=given, season=None).posterior(Observations.of(y))
    found = {}
    for date, name in posterior.effects[0].events:
        if date.startswith(str(year)):
            found.setdefault(date, []).append(name)
    return found


@pytest.mark.parametrize("given", ["AE", holidays.country_holidays("AE")], ids=["name", "object"])
def test_an_estimated_eid_keeps_its_effect(given):
    names = holidays.country_holidays("AE", years=range(2018, 2045), language="en_US")
    eids = sorted(day for day, name in names.items() if name.startswith("Eid al-Fitr"))
    estimated = next(day for day in eids if day.year > 2024 and "estimated" in names[day])
    days = pd.date_range(end=estimated, periods=1200)
    y = poisson_series(50 + 250 * days.isin(pd.to_datetime(eids)), days[0])[:-3]
    fit = gs.AutoGPDINGARCH(holidays=given).fit(y, **QUICK)
    assert fit.forecast(3, seed=1).summary()["mean"].iloc[-1] == pytest.approx(300, rel=0.15)


def test_a_day_off_in_a_holidays_place_has_its_effect():
    assert events_in("US", 2021)["2021-07-05"] == [
        "Independence Day",
        "Independence Day (observed)",
    ]


def with_changes():
    calendar = holidays.US(years=2021)
    calendar.append({"2021-03-03": "Founders' Day"})
    calendar.pop("2021-10-11" if "2021-10-11" in calendar else "2021-11-11")
    return calendar


@pytest.mark.parametrize(
    "calendar",
    [
        holidays.US(observed=False),
        holidays.NYSE(),
        holidays.US() + holidays.CA(),
        holidays.DE(subdiv="BY", language="de"),
        holidays.US(categories=("public", "unofficial")),
        with_changes(),
    ],
    ids=["unobserved", "market", "sum", "region", "categories", "changed"],
)
def test_an_objects_own_days_are_kept(calendar):
    before, asked = dict(calendar), copy.deepcopy(calendar)
    days = [day for day in pd.date_range("2021-01-01", "2021-12-31").date if day in asked]
    assert list(events_in(calendar, 2021)) == [day.isoformat() for day in days]
    assert dict(calendar) == before


def test_a_fit_with_a_calendar_object_is_saved_and_sent_to_workers(tmp_path):
    model = gs.StructuralINGARCH(holidays=holidays.NYSE())
    model.fit(poisson_series([20] * 100), **QUICK).save(tmp_path / "fit.nc")
    assert gs.load(tmp_path / "fit.nc").model == model == pickle.loads(pickle.dumps(model))
    assert holidays.NYSE().market in repr(model)


@pytest.mark.parametrize(
    ("name", "calendar"),
    [
        ("NZ-South Canterbury", holidays.NZ(subdiv="South Canterbury")),
        ("us new york", holidays.US(subdiv="NY")),
        ("United Kingdom/sct", holidays.GB(subdiv="SCT")),
        ("nyse", holidays.NYSE()),
        ("US + CA", holidays.US() + holidays.CA()),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_a_place_by_name(name, calendar):
    assert list(events_in(name, 2021)) == list(events_in(calendar, 2021))


def test_unknown_years_are_named_only_where_they_are_reached():
    """These tests raise our warnings, and the package's own must not get out either."""
    model = gs.StructuralINGARCH(holidays=holidays.US(years=[2020, 2021], expand=False))
    fit = model.fit(poisson_series([20] * 90, "2021-09-25"), **QUICK)
    fit.forecast(5, seed=1)
    with pytest.warns(gs.ModelWarning, match="not all known for 2022"):
        fit.forecast(15, seed=1)
    with pytest.warns(gs.DataWarning, match="not all known for 1700"):
        gs.StructuralINGARCH(holidays="US").fit(poisson_series([20] * 90, "1700-06-01"), **QUICK)


@pytest.mark.filterwarnings("error::UserWarning")
def test_indias_limits_are_not_warned_of_within_them():
    assert "2021-08-15" in events_in("IN", 2021)


EVENTS = (
    ("2024-01-20", "Fête -1"),
    ("2024-01-21", "Fête"),
    ("2024-02-03", "Sale"),
    ("2024-02-04", "Sale +1"),
    ("2024-02-05", "Sale +2"),
)
PLAIN = "ds,holiday,lower_window,upper_window\n2024-01-21,Fête,-1,0\n2024-02-03,Sale,0,2\n"
GERMAN = "Datum;Name;Lower_Window;Upper Window\r\n21.01.2024;Fête;-1;\r\n03.02.2024;Sale;;2,0\r\n"
TITLED = (
    "Our events\n\nEVENT\tDATE\tLOWER_WINDOW\tUPPER_WINDOW\n"
    "Fête\t21/01/2024\t-1\tNA\nSale\t3/2/2024\t0\t2\n"
)
WORDED = 'name,date,lower_window,upper_window\nFête,"Jan 21, 2024",-1,0\nSale,"Feb 3, 2024",0,2\n'


@pytest.mark.parametrize("text", [PLAIN, GERMAN, TITLED, WORDED])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
def test_an_events_file_reads_the_same_however_it_was_saved(text, encoding, tmp_path):
    (tmp_path / "events.csv").write_bytes(text.encode(encoding))
    assert gs.StructuralINGARCH(holidays=tmp_path / "events.csv").holidays == EVENTS


@pytest.mark.parametrize(
    ("text", "events"),
    [
        ("2024-01-21,fair\n2024-02-03,sale\n", ["2024-01-21 fair", "2024-02-03 sale"]),
        ("fair;21/01/2024\n", ["2024-01-21 fair"]),
        ("2024-01-21\n", ["2024-01-21 event"]),
        ("date\n21 January 2024\n3 March 2024\n", ["2024-01-21 event", "2024-03-03 event"]),
        ("date,name\n20240704,4th of July\n", ["2024-07-04 4th of July"]),
        ("name,start,end\nfair,2024-01-31,2024-02-01\n", ["2024-01-31 fair", "2024-02-01 fair"]),
    ],
)
def test_an_events_file_needs_no_header_and_may_be_short(text, events, tmp_path):
    (tmp_path / "events.csv").write_text(text)
    found = gs.StructuralINGARCH(holidays=str(tmp_path / "events.csv")).holidays
    assert [" ".join(event) for event in found] == events


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,name\n01/02/2024,a\n03/04/2024,b\n", "day or the month first"),
        ("date,name\n2024-01-21,a\nsoon,b\n2024-03-01,c\n", "row 3: 'soon' is not a date"),
        ("date,name\n2024-01-21,a\n2024-03-01,c\nEaster 2025,b\n", "row 4: 'Easter 2025' is not"),
        ("ds,lower_window\n2024-01-21,2\n", "row 2: lower_window"),
    ],
)
def test_a_doubtful_events_file_is_refused(text, message, tmp_path):
    (tmp_path / "events.csv").write_text(text)
    with pytest.raises(gs.InputError, match=message):
        gs.StructuralINGARCH(holidays=tmp_path / "events.csv")


TABLE = pd.DataFrame(
    {
        "what": ["Fête", "Sale"],
        "when": pd.to_datetime(["2024-01-21", "2024-02-03"]),
        "Lower_Window": pd.array([-1, None], "Int64"),
        "upper_window": [None, 2],
    }
)


@pytest.mark.parametrize(
    "table",
    [
        TABLE,
        TABLE.set_index("when"),
        TABLE.astype({"what": "category"}),
        TABLE.convert_dtypes(dtype_backend="pyarrow"),
        pa.Table.from_pandas(TABLE),
        pl.from_pandas(TABLE).lazy(),
    ],
    ids=["pandas", "indexed", "categories", "arrow columns", "arrow", "lazy"],
)
def test_a_table_of_events_with_missing_windows(table):
    assert gs.StructuralINGARCH(holidays=table).holidays == EVENTS


def test_the_united_kingdoms_calendar_says_what_it_lacks():
    y = pd.Series(np.arange(60) % 5 + 3, pd.date_range("2024-03-01", periods=60))
    with pytest.warns(gs.DataWarning, match="lacks England's Easter Monday"):
        gs.StructuralINGARCH(holidays="GB", season=5).fit(y, method="importance", seed=1)
    gs.StructuralINGARCH(holidays="GB-ENG", season=5).fit(y, method="importance", seed=1)
