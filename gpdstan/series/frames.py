"""Take the tables of Polars and Arrow as pandas' own."""

from typing import Any

import pandas as pd


def _decoded(column: pd.Series) -> pd.Series:
    """Give an Arrow column an ordinary type, since much of pandas cannot work with Arrow's."""
    if not isinstance(column.dtype, pd.ArrowDtype):
        return column
    import pyarrow

    plain = pyarrow.array(column).to_pandas(date_as_object=False)
    return pd.Series(plain.array, column.index, name=column.name)


def as_pandas(table: Any) -> Any:
    """Convert a Polars or Arrow table, and any Arrow columns. Return anything else as it is."""
    library = type(table).__module__.partition(".")[0]
    kind = type(table).__name__
    if (library, kind) == ("polars", "LazyFrame"):
        table = table.collect().to_pandas()
    elif library in ("polars", "pyarrow") and kind in ("DataFrame", "Table", "RecordBatch"):
        table = table.to_pandas()
    if not isinstance(table, pd.Series | pd.DataFrame):
        return table
    if isinstance(table.index.dtype, pd.ArrowDtype):
        table = table.set_axis(pd.Index(_decoded(table.index.to_series())))
    if isinstance(table, pd.Series):
        return _decoded(table)
    table = table.copy(deep=False)
    for position, dtype in enumerate(table.dtypes):
        if isinstance(dtype, pd.ArrowDtype):
            table.isetitem(position, _decoded(table.iloc[:, position]).array)
    return table
