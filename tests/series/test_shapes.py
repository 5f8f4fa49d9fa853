"""The shapes in which people keep counts: split dates, events, opening hours, repeats, words."""

import datetime
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from support import case_file, read

import gpdstan as gs
from gpdstan.series.calendar import continuation, named_seasons
from gpdstan.series.observations import Observations
from gpdstan.series.reading.reader import Reading
from gpdstan.series.values import as_series


@pytest.mark.parametrize(
    ("name", "start", "step"),
    [
        ("year_and_week", "2019-01-07", "W-MON"),
        ("year_week_joined", "2019-01-07", "W-MON"),
        ("year_and_month", "2018-01-01", "MS"),
        ("date_and_time", "2023-05-01", "h"),
    ],
)
def test_dates_in_parts(name, start, step):
    values, y = (
        pd.read_csv(case_file(name)).iloc[:, -1],
        gs.read_series(case_file(name)),
    )
    assert y.to_dict() == dict(
        zip(pd.date_range(start, periods=len(values), freq=step), values, strict=True)
    )


@pytest.mark.parametrize("named", ["WEEK", "YEAR", ["WEEK", "YEAR"]])
@pytest.mark.parametrize("gaps", ["missing", "ignore"])
def test_naming_a_part_of_the_date_never_reorders_the_rows(named, gaps):
    y = gs.read_series(case_file("year_and_week"), column="CASES", date_column=named, gaps=gaps)
    assert y.tolist() == pd.read_csv(case_file("year_and_week"))["CASES"].tolist()
    weeks = "week,n\n51,1\n52,5\n1,2\n2,9\n51,3\n"
    assert read(weeks, date_column="week", gaps="ignore").tolist() == [1, 5, 2, 9, 3]


def test_week_53_tells_us_weeks_from_iso_ones():
    assert read("year,week,n\n2014,52,1\n2014,53,5\n2015,1,2\n").index[1] == pd.Timestamp(
        "2014-12-28"
    )
    assert read("year,week,n\n2015,52,1\n2015,53,5\n2016,1,2\n").index[1] == pd.Timestamp(
        "2015-12-28"
    )
    assert read("when,n\n2015W51,1\n2015W52,5\n2016W01,2\n").index[2] == pd.Timestamp("2016-01-03")
    with pytest.raises(gs.InputError, match="row 3: '2017 53' is not a date"):
        read("year,week,n\n2017,52,1\n2017,53,5\n2018,1,2\n")


def test_transactions():
    path, rows = (
        case_file("transactions"),
        pd.read_csv(case_file("transactions"), parse_dates=["placed_at"]),
    )
    days = rows.resample("D", on="placed_at")["quantity"]
    counted = gs.read_series(path, aggregate="count", every="day")
    assert (len(counted), (counted == 0).sum(), counted.to_dict()) == (45, 2, days.size().to_dict())
    assert (
        gs.read_series(path, aggregate="sum", every="day", column="quantity").to_dict()
        == days.sum().to_dict()
    )
    with pytest.raises(gs.InputError, match=r"--aggregate count or sum with --every"):
        gs.read_series(path)
    with pytest.warns(gs.DataWarning, match="the last week, from 2023-02-13, seems to lack"):
        gs.read_series(path, aggregate="count", every="week")
    by_product = {
        name: y
        for (name,), y, _ in Reading(aggregate="count", every="day").many(
            path, ["product"], [], None
        )
    }
    assert {name: y.sum() for name, y in by_product.items()} == rows[
        "product"
    ].value_counts().to_dict()
    assert {y.index[-1] for y in by_product.values()} == {counted.index[-1]}


def test_a_regular_series_is_summed_and_its_part_periods_are_pointed_out():
    text = (
        pd.Series(1, pd.date_range("2024-01-02", "2024-04-30"), name="n")
        .drop("2024-02-10")
        .to_csv()
    )
    assert read(
        text.replace("2024-03-05,1", "2024-03-05,"), aggregate="sum", every="month"
    ).tolist() == [30, 28, pd.NA, 30]
    with pytest.warns(gs.DataWarning, match="the first month, from 2024-01-01"):
        read(text + "2024-02-10,1\n", aggregate="sum", every="month")


def test_repeated_rows():
    with pytest.warns(gs.DataWarning, match=r"10 row\(s\) that repeat"):
        y = gs.read_series(case_file("repeated_rows"))
    assert (
        y.tolist() == pd.read_csv(case_file("repeated_rows")).drop_duplicates()["riders"].tolist()
    )
    with pytest.warns(gs.DataWarning, match=r"3 row\(s\) that repeat"):
        assert as_series(pd.concat([y, y[-3:]])).tolist() == y.tolist()
    for other in ("a,5", "b,4"):  # another value, or the same one for another shop
        with pytest.raises(gs.InputError, match=r"2024-01-02 is repeated.*--aggregate"):
            read(
                f"date,shop,n\n2024-01-01,a,1\n2024-01-02,a,4\n2024-01-02,{other}\n2024-01-03,a,2\n"
            )


def test_wrapped_values():
    text = (case_file("wrapped_values").with_suffix(".txt")).read_text()
    with pytest.warns(gs.DataWarning, match="64 numbers are read as one series, row by row"):
        assert read(text).tolist() == [int(x) for x in text.split()[2:]]
    y = read("Year Q1 Q2 Q3 Q4\n1990 5 6 7 8\n1991 1 2 3 4\n1992 9 9\n", wrapped=True)
    assert (y.index[-1], y.tolist()) == (pd.Timestamp("1992-04-01"), [5, 6, 7, 8, 1, 2, 3, 4, 9, 9])


def test_opening_hours_are_a_calendar_with_its_seasons(tmp_path):
    y = gs.read_series(case_file("opening_hours"))
    assert (len(y), y.hasnans, list(named_seasons(y.index).values())[:2]) == (270, False, [9, 54])
    gs.AutoGPDINGARCH().fit(y, method="importance", seed=1).save(tmp_path / "fit.nc")
    means = gs.load(tmp_path / "fit.nc").forecast(63, seed=1).summary()["mean"]
    days = [10, 11, 12, 13, 14, 15, 17]
    assert list(means.index) == [pd.Timestamp(2023, 4, d, h) for d in days for h in range(9, 18)]
    np.testing.assert_allclose(means[:9], y.groupby(y.index.hour).mean(), rtol=0.08)


def test_hours_that_are_missing_at_random_are_not_opening_hours():
    hours, rng = pd.date_range("2024-01-01", periods=24 * 15, freq="h"), np.random.default_rng(1)
    for share in (0.02, 0.1, 0.3):
        with pytest.warns(gs.DataWarning, match="have no row"):
            assert as_series(pd.Series(1, hours[rng.random(hours.size) > share])).index.freq == "h"


@pytest.mark.parametrize("start", ["2023-08-01", "2023-08-20"])
def test_a_clock_change_at_midnight(start, tmp_path):
    """Santiago had no 2023-09-03 00:00, which is after the first series and within the second."""
    days = pd.date_range(start, periods=40)
    text = pd.Series(np.random.default_rng(1).poisson(9, 30), days[:30], name="n").to_csv()
    fit = gs.GPDINGARCH(family="gp").fit(
        read(text, timezone="America/Santiago"), method="importance", seed=1
    )
    fit.save(tmp_path / "fit.nc")
    for each, first in ((fit, 30), (gs.load(tmp_path / "fit.nc"), 30), (fit.update([7] * 5), 35)):
        assert list(each.forecast(40 - first, seed=1).index.date) == list(days[first:].date)


def test_regressors_in_words():
    y, exog = Reading(column="sold").one(
        case_file("word_regressors"), ["promo", "weather", "warmth"]
    )
    with pytest.warns(gs.DataWarning, match="filled in: 2 of 'warmth'"):
        table = Observations.of(y, 0, exog).exog
    assert list(table) == ["promo", "weather=snow (vs rain)", "weather=sun (vs rain)", "warmth"]
    raw = pd.read_csv(case_file("word_regressors"))
    assert table["promo"].tolist() == (raw["promo"] == "yes").tolist()
    assert table["warmth"].tolist() == pytest.approx(raw["warmth"].interpolate().tolist())


@pytest.mark.parametrize("kind", [object, "category", "string"])
def test_categories_in_python_and_one_that_is_new(kind):
    rng = np.random.default_rng(1)
    exog = pd.DataFrame(
        {
            "sky": pd.Series(rng.choice(["Sun", "rain", "None"], 100), dtype=kind),
            "open": rng.random(100) < 0.8,
        }
    )
    y = rng.poisson(40 * np.where(exog["sky"] == "rain", 0.5, 1) * np.where(exog["open"], 1, 0.25))
    fit = gs.GPDINGARCH(q=0, family="gp").fit(y, exog=exog, method="importance", seed=1)
    future = pd.DataFrame({"open": ["yes", "no"], "sky": ["RAIN", "sun"]})
    assert fit.forecast(2, exog=future, seed=1).paths.mean(axis=0) == pytest.approx(
        [20, 10], rel=0.2
    )
    with pytest.raises(gs.InputError, match="'sky' is 'hail' at step 101"):
        fit.forecast(2, exog=future.assign(sky=["sun", "hail"]))
    with pytest.raises(gs.InputError, match="'sky' is 'hail' at step 101"):
        Observations.of(
            y, 0, pd.concat([exog, future.assign(sky=["sun", "hail"])], ignore_index=True)
        )


def epi_week(day):
    """The year and number of a US week, which belongs to the year of its Wednesday."""
    wednesday = day + datetime.timedelta(3)
    return wednesday.year, (wednesday.day_of_year - 1) // 7 + 1


GERMAN = [
    "Januar",
    "Februar",
    "März",
    "April",
    "Mai",
    "Juni",
    "Juli",
    "August",
    "September",
    "Oktober",
    "November",
    "Dezember",
]
# Each shape's step, and its columns for a date, given the spelling of whole dates.
SHAPES = {
    "year, week": ("W-MON", lambda d, _: {"Year": d.isocalendar()[0], "Week no.": d.week}),
    "year, US week": (
        "W-SUN",
        lambda d, _: dict(zip(["MMWR year", "MMWR week"], epi_week(d), strict=True)),
    ),
    "year, period of weeks": ("W-MON", lambda d, _: {"Year": d.isocalendar()[0], "Period": d.week}),
    "year, period of months": ("MS", lambda d, _: {"Year": d.year, "Period": d.month}),
    "month's name, year": ("MS", lambda d, _: {"Monat": GERMAN[d.month - 1], "Jahr": d.year}),
    "year, quarter": ("QS", lambda d, _: {"Année": d.year, "Trimestre": f"Q{d.quarter}"}),
    "day, month, year": ("D", lambda d, _: {"Day": d.day, "Month": d.month, "Year": d.year}),
    "down to the hour": (
        "h",
        lambda d, _: {"yr": d.year, "mo": d.month, "day": d.day, "hr": d.hour},
    ),
    "date, hour": ("h", lambda d, form: {"Date": d.strftime(form), "Hour": d.hour}),
    "date, time": (
        "30min",
        lambda d, form: {"Day": d.strftime(form), "Start": d.strftime("%I:%M %p")},
    ),
    "joined weeks": ("W-MON", lambda d, _: {"YearWeek": d.strftime("%G%V")}),
    "joined months": ("MS", lambda d, _: {"YearMonth": d.strftime("%Y%m")}),
    "2024W05": ("W-MON", lambda d, _: {"When": d.strftime("%GW%V")}),
    "2024M03": ("MS", lambda d, _: {"When": d.strftime("%YM%m")}),
    "opening hours": ("h", lambda d, form: {"When": d.strftime(f"{form} %H:%M")}),
    "events": ("D", lambda d, form: {"When": d.strftime(f"{form} %H:%M:%S")}),
    "repeats": ("D", lambda d, form: {"When": d.strftime(form)}),
    "wrapped": ("D", None),
}


def written(shape, rng):
    """Return a random series, its file, and the options that a message may name."""
    (step, columns), size = SHAPES[shape], int(rng.choice([9, 30, 130]))
    start = pd.Timestamp("2008-01-01") + pd.Timedelta(days=int(rng.integers(5000)))
    size = {"h": 500 if "opening" in shape else size + 30, "30min": size + 60}.get(step, size)
    y = pd.Series(
        rng.integers(1, 400 if shape != "events" else 6, size),
        pd.date_range(start, periods=size, freq=step),
    )
    separator, form = rng.choice(list(",;\t|")), rng.choice(["%Y-%m-%d", "%d.%m.%Y", "%d %b %Y"])
    answers = {
        "--period": {"period": "week" if "W" in step else "month"},
        "--day-first": {"day_first": True},
    }
    answers |= {
        "--wrapped": {"wrapped": True},
        "--aggregate": {"aggregate": "count", "every": "day"},
    }
    if shape == "wrapped":
        lines = np.split(y.astype(str).to_numpy(), range(0, size, int(rng.choice([3, 5, 8])))[1:])
        return (
            y.reset_index(drop=True),
            "\n".join(map(str(rng.choice([separator, "  "])).join, lines)),
            answers,
        )
    if shape == "opening hours":
        y = y[(y.index.hour >= 8) & (y.index.hour < np.where(y.index.day_of_week == 5, 12, 18))]
    rows = y
    if shape == "events":
        y.iloc[size // 2] = 0
        times = y.index.repeat(y) + pd.to_timedelta(rng.integers(86_400, size=y.sum()), "s")
        rows = pd.Series("sale", times.sort_values())
    elif shape == "repeats":
        rows = pd.concat([y, y.sample(3, random_state=rng)]).sort_index()
    table = pd.DataFrame([columns(day, str(form)) | {"Fälle": x} for day, x in rows.items()])
    return (
        y,
        rng.choice([str, str.upper, str.lower])(table.to_csv(index=False, sep=str(separator))),
        answers,
    )


@pytest.mark.parametrize("shape", SHAPES)
def test_any_series_in_any_shape_reads_back_or_names_the_option_that_reads_it(shape):
    for seed in range(12):
        rng, options = np.random.default_rng([seed, len(shape)]), {}
        (y, text, answers), encoding = (
            written(shape, rng),
            rng.choice(["utf-8", "utf-16", "cp1252"]),
        )
        while True:
            try:
                with warnings.catch_warnings(action="ignore", category=gs.DataWarning):
                    found = read(text, encoding, **options)
                break
            except gs.InputError as error:
                named = [x for x in re.findall(r"--[a-z-]+", str(error)) if x in answers]
                assert named, (seed, str(error))
                options |= answers.pop(named[0])
        assert found.to_dict() == y.to_dict(), seed
        if shape != "opening hours":
            assert list(continuation(found.index, 3)) == list(continuation(y.index, 3))


def test_split_dates_with_a_row_of_units_or_a_bad_cell():
    rows = "2019,1,5\n2019,2,9\n2019,3,4\n2019,4,7\n"
    assert read(f"Year,Week,Cases\n,ISO,people\n{rows}").index[0] == pd.Timestamp("2018-12-31")
    with pytest.raises(gs.InputError, match="row 6: 'n/a' in column 'Year' is not a year"):
        read(f"Year,Week,Cases\n{rows}n/a,5,3\n")
