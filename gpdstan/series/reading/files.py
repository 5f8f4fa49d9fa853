"""`read_series`."""

from collections.abc import Mapping, Sequence

import pandas as pd

from gpdstan.series.calendar import Gaps
from gpdstan.series.reading.formats import Source
from gpdstan.series.reading.reader import Reading


def read_series(
    source: Source,
    *,
    column: str | None = None,
    date_column: str | Sequence[str] | None = None,
    sheet: str | int | None = None,
    where: Mapping[str, object] | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    timezone: str | None = None,
    gaps: Gaps = "missing",
    period: str | None = None,
    aggregate: str | None = None,
    every: str | None = None,
    wrapped: bool = False,
) -> pd.Series:
    """Read a series of whole numbers from CSV, TSV, plain text, JSON, xlsx or Parquet.

    What is not given is inferred. Where a file could be read in two ways, the error names
    the option that settles it.

    Parameters
    ----------
    source : str, Path or file
        "-" is standard input.
    column, date_column : str, optional
        Names, in any case and with or without accents; a first word is enough. Without a
        header, columns are "1", "2" and so on. A date in several columns is a list of names.
    sheet : str or int, optional
        A workbook's sheet, by name or counted from 1.
    where : dict, optional
        Keep the rows with these values, such as ``{"region": "Wien"}``.
    day_first : bool, optional
        Whether 01/02/2024 is the first of February.
    decimal : {".", ","}, optional
        The decimal mark. The other one then separates thousands.
    separator, encoding : str, optional
        Of a text file, such as ";" and "cp1252". By default they are guessed.
    timezone : str, optional
        The zone of the times, such as "Europe/Paris".
    gaps : {"missing", "zero", "ignore"}
        What an absent date means; "ignore" takes the rows in order, without dates.
    period : {"month", "quarter", "week", "epiweek"}, optional
        What the number beside a year counts. A week is ISO's, and an epiweek the US one.
    aggregate : {"count", "sum"}, optional
        Count the rows, or add up their values, in each period. An empty one is 0.
    every : {"hour", "day", "week", "month", "quarter", "year"}, optional
        That period. Each is dated by its start, and weeks start on Monday.
    wrapped : bool
        Whether the values run along each line and on to the next.

    Returns
    -------
    pandas.Series
        Integers, nullable if any is missing, on a regular index. ``attrs["inferred"]`` lists
        what was inferred.

    Examples
    --------
    >>> gs.datasets.load("wildlife_strikes").to_csv("strikes.csv", sep=";")
    >>> gs.read_series("strikes.csv", aggregate="sum", every="year").size
    2
    """
    reading = Reading(
        column=column,
        date_column=date_column,
        sheet=sheet,
        where=where,
        day_first=day_first,
        decimal=decimal,
        separator=separator,
        encoding=encoding,
        timezone=timezone,
        gaps=gaps,
        period=period,
        aggregate=aggregate,
        every=every,
        wrapped=wrapped,
    )
    series, _ = reading.one(source)
    series.attrs["inferred"] = reading.notes
    return series
