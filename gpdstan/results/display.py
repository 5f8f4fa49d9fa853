"""One look for every result: a heading over a table, as text or in a notebook."""

import html
from collections.abc import Callable
from typing import Any

import pandas as pd

from gpdstan.series.calendar import label

# Columns that are read by their differences, or whose further digits would be noise.
_DECIMALS = {"log_evidence": 2, "elpd_loo": 1, "ess_bulk": 0, "ess_tail": 0}
_MOST_ROWS = 30


def _number(value: float) -> str:
    """Write four significant digits, without an exponent on everyday sizes."""
    return f"{value:,.0f}" if value == 0 or 999.95 <= abs(value) < 1e15 else f"{value:#.4g}"


def _writer(column: pd.Series) -> Callable[[Any], str]:
    if column.name in ("median", "lower", "upper") and column.dtype.kind == "i":
        return "{:,}".format  # other integers are labels, such as steps
    if column.name in _DECIMALS and column.dtype.kind == "f":
        return f"{{:,.{_DECIMALS[str(column.name)]}f}}".format
    if column.dtype.kind != "f":
        return label
    return "{:,.0f}".format if (column.dropna() % 1 == 0).all() else _number


def _column_text(column: pd.Series) -> list[str]:
    write = _writer(column)
    return ["" if pd.isna(cell) else write(cell) for cell in column.astype(object)]


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    """Write every cell for people."""
    cells = dict(enumerate(_column_text(column) for _, column in table.items()))
    return pd.DataFrame(cells, table.index, dtype=object).set_axis(table.columns, axis="columns")


class Displayed:
    """Gives a class its `repr` and its notebook table."""

    def _display(self) -> tuple[str, pd.DataFrame]:
        raise NotImplementedError

    def __repr__(self) -> str:
        heading, table = self._display()
        return f"{heading}\n{as_text(table).to_string(max_rows=_MOST_ROWS)}"

    def _repr_html_(self) -> str:
        heading, table = self._display()
        lines = html.escape(heading).replace("\n", "<br>")
        return f"<p>{lines}</p>{as_text(table).to_html(max_rows=_MOST_ROWS)}"
