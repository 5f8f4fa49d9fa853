import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import read, shared_file

import gpdstan as gs
from gpdstan.series.reading import formats


def days(values, start="2024-01-13"):
    dates = pd.date_range(start, periods=len(values)).strftime("%Y-%m-%d")
    return "date,value\n" + "".join(f"{d},{v}\n" for d, v in zip(dates, values, strict=True))


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("montreal_bikes.csv", {"column": "Berri 1"}, (310, "2012-01-01", "2012-11-05", 925_365)),
        ("google_trends_fr.csv", {"column": "gym"}, (29, "2021-04-23", "2021-05-21", 1678)),
        (
            "austria_covid_timeline.csv",
            {"column": "AnzahlFaelle", "where": {"Bundesland": "Wien"}},
            (277, "2020-02-26", "2020-11-28", 58_789),
        ),
        (
            "sweden_covid.xlsx",
            {"column": "Totalt_antal_fall"},
            (60, "2020-02-04", "2020-04-03", 6078),
        ),
    ],
)
def test_real_files(name, options, expected):
    y = gs.read_series(shared_file(f"raw/{name}"), **options)
    assert (len(y), str(y.index[0].date()), str(y.index[-1].date()), y.sum()) == expected


RECORDS = [{"date": f"2024-01-0{n}", "n": n} for n in (1, 2, 3)]
DATE_FORMATS = [
    "%Y-%m-%d",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%y",
    "%d %b %Y",
    "%B %d, %Y",
    "%Y%m%d",
    "%Y-%m-%dT%H:%M:%S",
]
NUMBER_STYLES = [
    str,
    lambda x: f"{x:+d}",
    lambda x: f"{x}.0",
    lambda x: f"{x},00",
    lambda x: f"{x:,}",
    lambda x: f"{x:,}".replace(",", "."),
    lambda x: f"{x:,}".replace(",", "\u00a0").replace("-", "\u2013"),
    lambda x: f"{x:,.2f}".translate(str.maketrans(",.", ".,")),
]


@pytest.mark.parametrize("seed", range(300))
def test_a_series_in_a_random_dialect_reads_back(seed):
    rng = np.random.default_rng(seed)

    def pick(options):
        return options[rng.integers(len(options))]

    dates = pd.date_range(
        "2019-01-01", periods=rng.integers(30, 60), freq=pick(["D", "B", "W-WED", "MS", "ME"])
    )
    values = rng.integers(-900, 3000, len(dates)) * pick([1, 1, 1000]) + rng.integers(
        0, 9, len(dates)
    )
    separator, style, date_format, pad = (
        pick(",;\t|"),
        pick(NUMBER_STYLES),
        pick(DATE_FORMATS),
        pick(["", " "]),
    )
    rows = [[d.strftime(date_format), style(int(v))] for d, v in zip(dates, values, strict=True)][
        :: pick([1, -1])
    ]
    has_header = rng.random() < 0.8
    if has_header:
        rows = [["Date", pick(["Entrées", "ENTREES", "entrees"])], *rows]
    lines = [
        separator.join(f'"{c}"' if separator in c else f"{pad}{c}{pad}" for c in row)
        for row in rows
    ]
    if rng.random() < 0.3:
        lines.insert(rng.integers(1, len(lines)), pick(["", separator]))
    if has_header and rng.random() < 0.4:
        lines = ["Rapport annuel", "", *lines]
    lines += pick([[], [], ["", "Source: somewhere"], [f"Total{separator}{values.sum()}"]])
    text = pick(["\n", "\r\n", "\r"]).join(lines) + pick(["", "\n"])
    encoding = pick(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
    try:
        y = read(text, encoding, column="entrées" if has_header and rng.random() < 0.5 else None)
    except gs.InputError as error:
        # The only true doubt is a single mark that could be either.
        assert "--decimal" in str(error)
        assert abs(values).max() < 1e6
        y = read(text, encoding, decimal="." if "," in style(1234) else ",")
    assert y.tolist() == values.tolist()
    assert list(y.index) == list(dates)


@pytest.mark.parametrize(
    ("text", "first"),
    [
        ("month,n\n2023-11,1\n2023-12,2\n2024-01,3\n", "2023-11-01"),
        ("year,n\n1999,1\n2000,2\n2001,3\n", "1999-01-01"),
        ("mois;n\njanv. 2024;1\nfévr. 2024;2\nmars 2024;3\n", "2024-01-01"),
        ("quarter,n\n2024 Q1,1\n2024 Q2,2\n2024 Q3,3\n", "2024-01-01"),
        ("date,n\n45292,1\n45293,2\n45294,3\n", "2024-01-01"),
        ("2024-01-01 1\n2024-01-02 2\n2024-01-03 3\n", "2024-01-01"),
        (
            json.dumps(RECORDS),
            "2024-01-01",
        ),
        ('{"2024-01-01": 1, "2024-01-02": 2, "2024-01-03": 3}', "2024-01-01"),
        (
            "\n".join(map(json.dumps, RECORDS)),
            "2024-01-01",
        ),
        ("date,n\n,(cases)\n2024-01-01,1\n2024-01-02,2\n2024-01-03,3\n", "2024-01-01"),
        ("```json\n// counts\n[1, 2, 3]\n```", None),
        ("1\n2\n3\n", None),
        ("count\n1\n2,0\n+3\n", None),
        ("1, 2, 3", None),
        ("[1, 2, 3]", None),
    ],
)
def test_other_shapes(text, first):
    y = read(text)
    assert y.tolist() == [1, 2, 3]
    assert y.index[0] == (pd.Timestamp(first) if first else 0)


@pytest.mark.parametrize("orient", ["records", "split", "index", "columns", "table"])
def test_what_pandas_writes(counts, tmp_path, orient):
    frame = counts.reset_index() if orient == "records" else counts.to_frame()
    frame.to_json(tmp_path / "y.json", orient=orient, date_format="iso")
    frame.to_parquet(tmp_path / "y.parquet")
    frame.to_excel(tmp_path / "y.xlsx")
    frame.to_csv(tmp_path / "y.csv")
    for path in tmp_path.iterdir():
        assert gs.read_series(path).to_dict() == counts.to_dict()


def test_the_unicode_minus_and_a_legacy_code_page():
    assert read(days(["−4", "(5)", "1e2"])).tolist() == [-4, -5, 100]
    text = "дата;случаи;другое\n13.01.2024;1;5\n14.01.2024;2;5\n"
    assert read(text, "cp1251", column="Случаи").tolist() == [1, 2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("date,value\n", "no rows"),
        (days([1, 2.5, 3]), "row 3: '2.5' in column 'value' is not a whole number"),
        (days(["many", 2, 3, 4, 5]), "row 2: 'many'"),
        (days([1, 2, 3, 4, "12 or so"]), "row 6: '12 or so'"),
        ("value\n1\n2\n3\n4\nabc\n", "row 6: 'abc'"),
        (days([1, 2, 3e12]), "beyond the limit"),
        (days([12, 13, "12.345", 14]), "--decimal"),
        (days(["1.234", "2.345", "3.456"]), "--decimal"),
        (days([987, "1,234", 800]), "row 3 has 3 cells"),
        (days([1, 2, 3]) + "2024-02-31,4\n", "row 5: '2024-02-31' is not a date"),
        (days([1, 2, 3]) + "2024-01-15,4\n", "2024-01-15 is repeated.*--group"),
        ("date,n\n01/02/2024,1\n01/03/2024,2\n01/04/2024,3\n", "--day-first"),
        ("date,n\n13/01/2024,1\n01/14/2024,2\n15/01/2024,3\n", "row 3: '01/14/2024' is not a date"),
        ("date,a,b\n2024-01-01,1,5\n2024-01-02,7,2\n", "--column from 'a', 'b'"),
        ("start,end,n\n2024-01-01,2024-01-05,1\n2024-01-02,2024-01-06,7\n", "--date-column"),
        (
            "date,n\n2024-01-01,1\n2024-01-09,2\n2024-02-22,3\n",
            "irregular.*--gaps zero.*--gaps ignore",
        ),
        ("PK\x03\x04 and no more", "not a whole xlsx"),
        ("\x01\x02\x03binary", "not CSV"),
        ('{"a": [1, 2', "JSON"),
    ],
)
def test_doubtful_files_name_the_cause(text, message):
    with pytest.raises(gs.InputError, match=message):
        read(text)


def test_flags_settle_doubts():
    text = "date,n\n01/02/2024,1.234\n01/03/2024,2.345\n01/04/2024,3.456\n"
    y = read(text, day_first=True, decimal=",")
    assert (y.index[1], y.iloc[1]) == (pd.Timestamp("2024-03-01"), 2345)
    assert read(text, day_first=False, decimal=",").index[1] == pd.Timestamp("2024-01-03")


def test_a_gap_is_never_one_step():
    text = "date,n\n2024-01-01,1\n2024-01-02,2\n2024-01-04,4\n"
    with pytest.warns(gs.DataWarning, match="2024-01-03"):
        assert read(text).tolist() == [1, 2, pd.NA, 4]
    assert read(text, gaps="zero").tolist() == [1, 2, 0, 4]
    assert read(text + "2024-01-04,5\n", gaps="ignore").tolist() == [1, 2, 4, 5]
    assert read(days([1, "NA", "", 4])).isna().sum() == 2


def test_hours_across_a_clock_change():
    hours = pd.date_range("2024-10-27", periods=6, freq="h", tz="Europe/Paris")
    for stamps in (hours.tz_localize(None), hours):
        text = "time,n\n" + "".join(f"{stamp},{n % 4}\n" for n, stamp in enumerate(stamps))
        assert list(read(text, timezone="Europe/Paris").index) == list(hours)
    with pytest.raises(gs.InputError, match="time zone"):
        read(text, timezone="Mars/Olympus")


def test_several_sheets_are_listed(tmp_path):
    book = openpyxl.Workbook()
    for name, offset in (("North", 0), ("South", 10)):
        sheet = book.create_sheet(name)
        for row in [
            ["A title"],
            [],
            ["day", "n"],
            *([pd.Timestamp(2024, 1, d), offset + d % 3] for d in range(1, 9)),
        ]:
            sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(gs.InputError, match="--sheet from 'North', 'South'"):
        gs.read_series(tmp_path / "book.xlsx")
    assert gs.read_series(tmp_path / "book.xlsx", sheet="south").iloc[0] == 11


def test_files_past_the_limits_are_refused(monkeypatch):
    with pytest.raises(gs.InputError, match="limited to 200,000"):
        read(json.dumps([1, 2] * 100_001))
    monkeypatch.setattr(formats, "MAX_FILE_BYTES", 100)
    with pytest.raises(gs.InputError, match="larger than the limit"):
        read("1\n" * 100)


def test_a_number_with_an_exponent_has_no_thousands_separator():
    assert read(days(["2.923E+03", "3.589E+03", "4.403E+03"])).tolist() == [2923, 3589, 4403]
