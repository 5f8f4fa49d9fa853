"""One look for every result: a heading over a table, as text or in a notebook."""

import html
from collections.abc import Callable
from typing import Any

import pandas as pd

from gpdstan.series.calendar import label

# Columns that are read by their differences, or whose further digits would be noise.
_DECIMALS = {"log_evidence": 2, "elpd_loo": 1, "elpd_lfo": 1, "ess_bulk": 0, "ess_tail": 0}
_PROSE = ["prior", "meaning"]  # columns that read better from the left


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

    _most_rows: int | None = 30  # of a longer table, the middle is left out

    def _display(self) -> tuple[str, pd.DataFrame]:
        raise NotImplementedError

    def __repr__(self) -> str:
        heading, table = self._display()
        cells = as_text(table)
        for name in cells.columns.intersection(_PROSE):
            cells[name] = cells[name].str.ljust(cells[name].str.len().max())
        lines = cells.to_string(max_rows=self._most_rows).splitlines()
        return "\n".join(
            [heading, *(line.rstrip() if "meaning" in cells else line for line in lines)]
        )

    def _repr_html_(self) -> str:
        heading, table = self._display()
        lines = html.escape(heading).replace("\n", "<br>")
        return f"<p>{lines}</p>{as_text(table).to_html(max_rows=self._most_rows)}"
