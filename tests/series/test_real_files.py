"""Files as offices, ticket systems and data libraries write them."""

import io

import pandas as pd
import pytest
from support import case_file, read

import gpdstan as gs
from gpdstan.cli.main import run

DAYS = pd.date_range("2024-01-01", periods=12)
VALUES = [3, 1, 4, 1, 5, 9, 2, 6, 5, 3, 5, 8]


def assert_is_truth(series, name):
    truth = pd.read_csv(case_file(f"{name}.truth"), index_col=0, parse_dates=True)["value"]
    assert dict(series.dropna()) == dict(truth)


def test_tickets_with_quoted_text_of_many_lines():
    options = {"date_column": "Created", "aggregate": "count", "every": "week"}
    assert_is_truth(gs.read_series(case_file("ticket_export"), **options), "ticket_export")


@pytest.mark.parametrize(
    "note",
    ["a;b\nc;d\ne;f\n" * 40, "x\ty\n" * 500, "w " * 100_000, '# says "hi", twice\n\n#'],
    ids=["semicolons", "tabs", "long", "hash"],
)
@pytest.mark.parametrize("separator", [",", ";"])
def test_a_valid_table_is_read_whatever_its_quotes_hold(note, separator):
    frame = pd.DataFrame({"note": note, "date": DAYS, "sold": VALUES})
    assert read(frame.to_csv(index=False, sep=separator)).tolist() == VALUES


def test_a_quote_that_never_ends_is_refused():
    rows = [f"{day:%Y-%m-%d},{value},fine" for day, value in zip(DAYS, VALUES, strict=True)]
    rows[8] = rows[8].replace("fine", '"so-so')
    with pytest.raises(gs.InputError, match="line 10 cannot be split"):
        read("\n".join(["date,sold,note", *rows]))


@pytest.mark.filterwarnings("ignore:.*without a value at the start")
def test_eurostats_flags_and_colons():
    file = case_file("eurostat_tsv").with_suffix(".tsv")
    with pytest.warns(gs.DataWarning, match="flags of values"):
        series = gs.read_series(file, where={"freq,unit,geo\\TIME_PERIOD": "M,NR,BB"})
    assert_is_truth(series, "eurostat_tsv")


def test_flags_are_ignored_but_a_multiple_is_no_flag():
    with pytest.warns(gs.DataWarning, match="flags"):
        found = read("year,n\n2001,5 p\n2002,[x]\n2003,7 [r]\n2004,: c\n2005,9 ep\n2006,4\n")
    assert found.fillna(0).tolist() == [5, 0, 7, 0, 9, 4]
    with pytest.raises(gs.InputError, match="'5 k'"):
        read("year,n\n2001,5 k\n2002,6\n2003,7\n2004,8\n")


def test_values_below_a_threshold_are_missing_and_said_to_be_the_small_ones():
    with pytest.warns(gs.DataWarning, match="'<5'.*the small ones"):
        assert_is_truth(gs.read_series(case_file("below_threshold")), "below_threshold")


def test_months_are_picked_from_among_years_and_quarters():
    with pytest.warns(gs.DataWarning, match="mixes years, quarters"):
        found = gs.read_series(case_file("years_quarters_months"))
    assert_is_truth(found, "years_quarters_months")


@pytest.mark.parametrize("form", ["s", "ms", "us", "ns", "%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S"])
def test_times_as_plain_numbers(form):
    hours = pd.date_range("2024-03-01 05:00", periods=12, freq="h")
    numbers = hours.strftime(form) if "%" in form else hours.as_unit(form).asi8
    found = read(pd.DataFrame({"time": numbers, "n": VALUES}).to_csv(index=False))
    assert (list(found.index), found.tolist()) == (list(hours), VALUES)


def through_parquet(frame):
    return gs.read_series(io.BytesIO(frame.to_parquet()))


def test_parquets_index_of_years_list_column_and_repeated_index():
    years = pd.DataFrame({"n": VALUES}, pd.RangeIndex(2001, 2013, name="year"))
    assert list(through_parquet(years).index.year) == list(range(2001, 2013))
    frame = pd.DataFrame({"date": DAYS, "n": VALUES})
    for table in (frame.assign(tags=[["a", "b"]] * 12), frame.set_index("date", drop=False)):
        found = through_parquet(table)
        assert (list(found.index), found.tolist()) == (list(DAYS), VALUES)


def tables():
    wide = pd.DataFrame({"a": VALUES, "b": VALUES[::-1]}, DAYS.strftime("%Y-%m-%d").rename("ds"))
    long = wide.reset_index().melt("ds", var_name="unique_id", value_name="y")
    across = wide.T.rename_axis("unique_id").rename_axis(columns=None)
    return {
        "across": (across.to_csv() + ",".join(["Total", *map(str, wide.sum(axis=1))]), "--wide"),
        "margins": (
            long.pivot_table("y", "unique_id", "ds", "sum", margins=True).to_csv(),
            "--wide",
        ),
        "wide": (wide.to_csv() + "Total,52,52\n", "--wide"),
        "long": (long.to_csv(index=False) + ",Total,104\n", "--group=unique_id"),
        "blank": (long.to_csv(index=False) + "2024-01-05,,\n,,\n", "--group=unique_id"),
    }


@pytest.mark.filterwarnings("ignore:the last row")
@pytest.mark.parametrize("layout", list(tables()))
def test_a_file_and_its_dataframe_have_the_same_series(layout, tmp_path):
    text, option = tables()[layout]
    file, output = tmp_path / "table.csv", tmp_path / "out.csv"
    file.write_text(text)
    assert run(["forecast", str(file), option, "--seed=1", "--cores=1", f"--output={output}"]) == 0
    ours = gs.forecast_many(pd.read_csv(file), gs.AutoGPDINGARCH(), horizon=14, seed=1, workers=1)
    assert list(ours["unique_id"].unique()) == ["a", "b"]
    assert ours["mean"].tolist() == pytest.approx(pd.read_csv(output)["mean"].tolist())


@pytest.mark.parametrize("ages", [["all"], ["total"], ["young", "all"], ["young", "total"]])
def test_a_category_that_sounds_like_a_total_loses_no_row(ages):
    keys = pd.MultiIndex.from_product([["a", "b", "c"], ages], names=["place", "age"])
    across = pd.DataFrame([VALUES] * len(keys), keys, DAYS.strftime("%Y-%m-%d")).reset_index()
    summed = read(across.to_csv(index=False), aggregate="sum", every="day")
    assert summed.tolist() == [len(keys) * x for x in VALUES]
    options = {"group": ["place", "age"], "horizon": 1, "workers": 1, "seed": 1}
    assert len(gs.forecast_many(across, gs.AutoGPDINGARCH(), **options)) == len(keys)
    yearly = [f"{2001 + n},{age},{x}" for n, x in enumerate(VALUES) for age in ages]
    found = read("\n".join(["year,age,n", *yearly]), where={"age": ages[-1]})
    assert found.tolist() == VALUES


def test_a_total_is_still_left_out_beside_such_a_category():
    labels = {"place": ["a", "b", "total"], "age": "total"}
    across = pd.DataFrame([VALUES, VALUES, [2 * x for x in VALUES]], columns=DAYS.date)
    text = pd.DataFrame(labels).join(across).to_csv(index=False)
    with pytest.warns(gs.DataWarning, match="the last row, 'total total'"):
        summed = read(text, aggregate="sum", every="day")
    assert summed.tolist() == [2 * x for x in VALUES]
