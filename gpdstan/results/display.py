"""One look for every result: a heading over a table, as text or in a notebook."""

import html

import pandas as pd

from gpdstan.series.calendar import label


def short_number(value: float) -> str:
    """Write four significant digits, without an exponent on everyday sizes."""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    """Write every cell for people."""

    def text(cell: object) -> str:
        if pd.isna(cell):
            return ""
        return short_number(cell) if isinstance(cell, float) else label(cell)

    return table.astype(object).map(text)


class Displayed:
    """Gives a class its `repr` and its notebook table."""

    def _display(self) -> tuple[str, pd.DataFrame]:
        raise NotImplementedError

    def __repr__(self) -> str:
        heading, table = self._display()
        return f"{heading}\n{table.to_string(float_format=short_number, max_rows=30)}"

    def _repr_html_(self) -> str:
        heading, table = self._display()
        lines = html.escape(heading).replace("\n", "<br>")
        return f"<p>{lines}</p>{table.to_html(float_format=short_number, max_rows=30)}"
