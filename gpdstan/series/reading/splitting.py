"""Which rows of a table are which series, alike for a file and for a DataFrame."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from gpdstan.errors import DataWarning, InputError, warn
from gpdstan.series.keys import Key, check_series_count, rows_by_key
from gpdstan.series.reading.numbers import is_number
from gpdstan.series.reading.text import plain

_TOTAL = re.compile(
    r"(grand |sub)?(total|sum|summe|gesamt|insgesamt|totaal|totale|totalt|mean|average)s?\b"
)
_MARGIN = ["all"]  # a pivot table's in pandas, which has no other label


def is_total(cells: Iterable[object]) -> bool:
    """Say whether the cells call their row, or their column, a sum of others."""
    words = [plain(cell) for cell in cells if isinstance(cell, str) and cell]
    return words == _MARGIN or any(map(_TOTAL.match, words))


def ends_in_total(rows: Sequence[Sequence[object]]) -> bool:
    """Say whether the last row is one. A word that ordinary rows have too is only a category."""
    stop = len(rows)
    while stop > 1 and is_total(rows[stop - 1]):
        stop -= 1
    if stop == len(rows):
        return False
    usual = {(j, str(cell)) for row in rows[:stop] for j, cell in enumerate(row)}
    return is_total(cell for j, cell in enumerate(rows[-1]) if (j, str(cell)) not in usual)


def rows_before_totals(labels: pd.DataFrame, undated: np.ndarray) -> int:
    """Count the rows above any last ones that are called totals and have no date of their own."""
    rows, stop = labels.to_numpy(object).tolist(), len(labels)
    while stop > 1 and undated[stop - 1] and ends_in_total(rows[:stop]):
        stop -= 1
    if stop < len(labels):
        name = " ".join(x for x in rows[stop] if isinstance(x, str)).strip()
        warn(f"the last row, {name!r}, is taken as a total and left out", DataWarning)
    return stop


def _text(cell: object) -> str:
    return "" if pd.isna(cell) is True else str(cell).strip()  # type: ignore[call-overload]


def series_rows(keys: pd.DataFrame, valued: np.ndarray) -> dict[Key, np.ndarray]:
    """Give the positions of each key's rows. Those with neither key nor value are no series."""
    return {
        key: rows
        for key, rows in rows_by_key(keys.reset_index(drop=True)).items()
        if any(map(_text, key)) or valued[rows].any()
    }


def _row_names(labels: Sequence[Sequence[str]], count: int) -> list[str]:
    """Name each row by the first column that tells them all apart, or else by several."""
    if not labels:
        return [str(n) for n in range(1, count + 1)]
    worded = [x for x in labels if not all(is_number(cell) or not cell for cell in x)]
    for column in worded or labels:
        if len(set(column)) == count and all(column):
            return list(column)
    for columns in (worded, labels):
        for width in range(2, len(columns) + 1):
            names = [" / ".join(filter(None, row)) for row in zip(*columns[:width], strict=True)]
            if len(set(names)) == count:
                return names
    raise InputError(
        "some rows have the same labels: name the series with --group, and add up those that share"
        " a name with --aggregate sum"
    )


def series_across(
    labels: pd.DataFrame, valued: np.ndarray, group: Sequence[str]
) -> dict[Key, np.ndarray]:
    """Do `series_rows` where the dates are columns. With no `group`, each row is a series."""
    stop = rows_before_totals(labels, np.ones(len(labels), bool))
    labels, valued = labels.iloc[:stop], valued[:stop]
    if group:
        return series_rows(labels[list(group)], valued)
    texts = labels.astype(object).map(_text).to_numpy()
    rows = np.flatnonzero(valued | (texts != "").any(axis=1))
    check_series_count(rows.size)
    names = _row_names(texts[rows].T.tolist(), rows.size)
    return {(name,): np.array([row]) for name, row in zip(names, rows, strict=True)}
