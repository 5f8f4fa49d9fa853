"""Tables with a row for each series and a column for each date."""

import io

import numpy as np
import pandas as pd
import pytest
from support import case_file

import gpdstan as gs
from gpdstan.cli.main import run
from gpdstan.series.reading.reader import Reading

MONTHS = pd.date_range("2022-01-01", periods=14, freq="MS")
VALUES = np.random.default_rng(1).poisson([[5], [1500], [40]], (3, 14))
LABELS = pd.DataFrame(
    {"Région": ["", "Île", "Île"], "Item": ["nut", "nut", "bolt"], "Lat": [1.5, 2.25, 2.5]}
)


def table(names):
    return LABELS.join(pd.DataFrame(VALUES, columns=names))


def read_many(content, group=(), **options):
    found = Reading(**options).many(io.BytesIO(content), group, (), None)
    return {key: values for key, values, _ in found}


def test_the_case_gives_a_series_for_each_row(capsys):
    arguments = ["--wide", "--seed", "1", "--cores", "1"]
    assert run(["forecast", str(case_file("dates_across")), *arguments]) == 0
    found = pd.read_csv(io.StringIO(capsys.readouterr().out))
    means = found.groupby("series")["mean"].mean()
    assert (len(means), found["date"].min()) == (12, "2025-01-01")
    np.testing.assert_allclose(means, means.index.str.removeprefix("valve-").astype(int), rtol=0.25)


@pytest.mark.parametrize(
    "spelling", ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%y", "%b %Y", "%Y%m", "%Y-%m", "X%m.%d.%y"]
)
@pytest.mark.parametrize(
    ("separator", "encoding", "case"),
    [(",", "utf-8", str), (";", "cp1252", str.upper), ("\t", "utf-16", str.title)],
)
def test_any_spelling_reads_the_same(spelling, separator, encoding, case):
    text = table(MONTHS.strftime(spelling)).rename(columns=case).to_csv(index=False, sep=separator)
    found = read_many(text.encode(encoding))
    assert list(found) == [("nut",), ("Île / nut",), ("Île / bolt",)]
    for series, values in zip(found.values(), VALUES, strict=True):
        assert (series.index.tolist(), series.tolist()) == (MONTHS.tolist(), values.tolist())


@pytest.mark.filterwarnings("ignore:the last row, 'Grand Total'")
def test_a_pivot_tables_title_and_totals_are_left_out(tmp_path):
    pivot = pd.DataFrame(VALUES, ["a", "b", "c"], MONTHS.to_pydatetime()).rename_axis("Row Labels")
    pivot["Grand Total"] = pivot.sum(axis=1)
    pivot.loc["Grand Total"] = pivot.sum()
    pivot.to_excel(tmp_path / "pivot.xlsx", startrow=2)
    found = read_many((tmp_path / "pivot.xlsx").read_bytes())
    assert [x.tolist() for x in found.values()] == VALUES.tolist()


@pytest.mark.parametrize(
    ("names", "last"),
    [([f"d_{n}" for n in range(1, 15)], 14), (range(2001, 2015), pd.Timestamp("2014-01-01"))],
)
def test_numbered_days_and_years(names, last):
    series = read_many(table(names).to_csv(index=False).encode(), ["region", "item"])["Île", "bolt"]
    assert (series.index[-1], series.tolist()) == (last, VALUES[2].tolist())


def test_rows_are_chosen_or_added_up_only_when_asked():
    content = table(MONTHS.strftime("%F")).to_csv(index=False).encode()
    one = gs.read_series(io.BytesIO(content), where={"item": "bolt"})
    assert one.tolist() == VALUES[2].tolist()
    sums = read_many(content, ["item"], aggregate="sum", every="month")
    assert sums["nut",].tolist() == VALUES[:2].sum(axis=0).tolist()
    with pytest.raises(gs.InputError, match="each of the 3 rows is a series"):
        gs.read_series(io.BytesIO(content))
    with pytest.raises(gs.InputError, match="several rows are named 'nut'"):
        read_many(content, ["item"])


@pytest.mark.parametrize(
    "text",
    [
        "date,2021,2022,2023\n" + "".join(f"2024-01-{n:02},1,2,{n % 3}\n" for n in range(1, 11)),
        "2021,2022,2023\n" + "1990,2040,2000\n" * 9,
    ],
)
def test_columns_that_are_only_named_like_years_stay_series(text):
    assert [len(x) for x in read_many(text.encode()).values()] == [10, 10, 10]


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame(VALUES, pd.Index(["a", "b", "c"], name="item"), MONTHS),
        pd.DataFrame(VALUES, columns=MONTHS.strftime("%m/%d/%Y")).assign(item=["a", "b", "c"]),
    ],
)
def test_a_pivot_table_in_python(frame):
    options = {"horizon": 1, "seed": 1, "workers": 1, "output": "forecasts"}
    found = gs.forecast_many(frame, gs.AutoGPDINGARCH(), **options)
    assert {name: x.history.tolist() for name, x in found.items()} == dict(
        zip("abc", VALUES.tolist(), strict=True)
    )
    assert found["a"].index[0] == pd.Timestamp("2023-03-01")
