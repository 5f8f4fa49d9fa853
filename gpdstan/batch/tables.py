"""Split a long or wide table into its series."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from gpdstan.errors import InputError
from gpdstan.series.observations import time_index


def split_table(
    frame: Any, group: str, date_column: str, column: str
) -> tuple[int, Iterator[tuple[Any, Any]]]:
    """Count a table's series, and yield each one's key and values as it is needed."""
    if isinstance(frame, Mapping):
        return len(frame), iter(frame.items())
    if type(frame).__module__.startswith("polars"):
        frame = frame.to_pandas()
    if not isinstance(frame, pd.DataFrame) or not frame.columns.is_unique:
        raise InputError("give a DataFrame without repeated column names, or a dict of series")
    if date_column in frame:
        frame = frame.set_index(date_column)
        dates = time_index(frame.index)
        frame = frame if dates is None else frame.set_axis(dates)
    elif date_column != "ds":
        raise InputError(f"the table has no column {date_column!r}")
    if group not in frame:
        if group != "unique_id" or any(dtype.kind not in "iufb" for dtype in frame.dtypes):
            raise InputError(
                f"the table has no column {group!r}: name the column that tells its series apart"
                " with group=, or give a wide table with only numbers beside the dates"
            )
        # Series in a wide table may start and end at different dates.
        spans = (
            (key, x.loc[x.first_valid_index() : x.last_valid_index()]) for key, x in frame.items()
        )
        return frame.shape[1], spans
    if column not in frame:
        raise InputError(f"the table has no column {column!r}: name the values with column=")
    timed = frame.index.name == date_column or time_index(frame.index) is not None
    groups = frame.groupby(group, sort=False, dropna=False, observed=True)[column]
    ordered = (
        (key, x.sort_index(kind="stable") if timed else x.reset_index(drop=True))
        for key, x in groups
    )
    return groups.ngroups, ordered
