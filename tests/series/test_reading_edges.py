"""Small files at the edges of the reader's rules."""

import io

import pandas as pd
import pytest
from support import read

import gpdstan as gs
from gpdstan.cli.main import run


def test_a_spreadsheets_line_that_declares_the_separator():
    rows = "".join(f"2024-01-{n:02}~{3 * n}\n" for n in range(1, 11))
    y = read(f"sep=~\ndate~value\n{rows}")
    assert (y.name, y.index[0], y.tolist()) == ("value", pd.Timestamp("2024"), [*range(3, 31, 3)])


def test_a_clock_that_changes_by_half_an_hour():
    hours = pd.date_range("2024-10-05 20:00", periods=12, freq="h", tz="Australia/Lord_Howe")
    text = "time,value\n" + "".join(f"{t.isoformat()},{n}\n" for n, t in enumerate(hours))
    assert read(text).index.astype(str).tolist() == hours.astype(str).tolist()
    with pytest.raises(
        gs.DataWarning, match="as no time zone's does"
    ):  # these tests raise warnings
        read(text.replace("2024-10", "2024-09"))
    y = read(text, timezone="Australia/Lord_Howe")
    assert y.tolist() == [*range(12)]
    assert y.index.tolist() == hours.tolist()


def test_a_stated_date_column_whose_name_says_nothing():
    rows = "".join(f"{2020 + n // 12},{n % 12 + 1},1,{50 + n}\n" for n in range(30))
    y = read(f"year,b,day,value\n{rows}", date_column=["year", "b", "day"], column="value")
    assert y.index.tolist() == pd.date_range("2020", periods=30, freq="MS").tolist()


def test_dates_in_parts_beside_an_empty_column():
    rows = "".join(f"{x:%Y,%B},\n" for x in pd.date_range("2020", periods=30, freq="MS"))
    with pytest.raises(gs.InputError, match=r"no .*column holds numbers"):
        read(f"Year,Month,Claims\n{rows}")


def test_a_regressor_stays_with_its_row_when_dates_are_ignored(tmp_path, capsys):
    promo = [int(n % 5 == 2 or n % 7 == 0) for n in range(62)] + [0, 1]
    values = ["", "", *(5 + n % 3 + 60 * promo[n] for n in range(2, 62)), "", ""]
    days = pd.date_range("2024-01-01", periods=64, name="date")
    pd.DataFrame({"value": values, "promo": promo}, days).to_csv(tmp_path / "y.csv")
    options = "--column value --exog promo --gaps ignore --horizon 2 --family poisson"
    options += " --method importance --seed 1"
    assert run(["forecast", str(tmp_path / "y.csv"), *options.split()]) == 0
    means = pd.read_csv(io.StringIO(capsys.readouterr().out))["mean"]
    assert means.tolist() == pytest.approx([6, 66], rel=0.15)


@pytest.mark.parametrize("encoding", ["koi8-r", "cp866", "cp1251"])
def test_a_stated_encoding_is_not_guessed(encoding):
    content = io.BytesIO("день\n1\n2\n3\n".encode(encoding))
    assert gs.read_series(content, encoding=encoding).name == "день"
