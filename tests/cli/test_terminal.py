import numpy as np
import pandas as pd

from gpdstan.cli.terminal import print_table


def printed(table, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "40")
    print_table(table)
    return capsys.readouterr().out


def test_a_wide_table_is_split_into_blocks_that_each_name_their_rows(capsys, monkeypatch):
    figures = {f"column_{j}": [j + 0.25, -j - 0.5] for j in range(7)}
    table = pd.DataFrame({"name": ["a", "b\x1b"]} | figures | {"log_evidence": [-1197.89, 0]})
    text = printed(table, capsys, monkeypatch)
    assert max(map(len, text.splitlines())) <= 40
    blocks = [np.array([row.split() for row in x.splitlines()]) for x in text.split("\n\n")]
    assert [block[:, 0].tolist() for block in blocks] == [["name", "a", "b"]] * 3
    cells = np.hstack([block[:, 1:] for block in blocks])
    assert cells[0].tolist() == list(table.columns[1:])
    numbers = np.char.replace(cells[1:], ",", "").astype(float)
    np.testing.assert_array_equal(numbers, table.iloc[:, 1:])


def test_each_series_model_or_error_is_said_once_below(capsys, monkeypatch):
    table = pd.DataFrame(
        {
            "series": ["a", "a", "b", "c"],
            "median": pd.array([1000, 2, 3, None], "Int64"),
            "model": ["M", "M", "M", None],
            "error": [None, None, None, "constant"],
        }
    )
    rows, *remarks = printed(table, capsys, monkeypatch).split("\n\n")
    assert rows.split() == ["series", "median", "a", "1,000", "a", "2", "b", "3", "c"]
    assert remarks == ["model of a, b: M", "error of c: constant\n"]
