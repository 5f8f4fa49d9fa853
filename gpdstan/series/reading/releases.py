"""Read a table of releases, which has a row for each date and each time it was reported."""

from collections.abc import Sequence

import pandas as pd

from gpdstan.errors import DataWarning, InputError, held_notices, warn
from gpdstan.series.calendar import moment, on_calendar
from gpdstan.series.keys import Key
from gpdstan.series.reading.across import dates_of_header
from gpdstan.series.reading.formats import Source
from gpdstan.series.reading.reader import Reading, Rows
from gpdstan.series.releases import AS_OF


def _latest(releases: dict[pd.Timestamp, Rows], column: str) -> tuple[Rows, pd.DataFrame | None]:
    """Join one series' releases, which are in order, into its last word on each date."""
    key, listed = next(iter(releases.values()))[0][:-1], []
    for issued, (_, values, covariates) in releases.items():
        if isinstance(values, InputError):
            return (key, values, None), None
        if not values.index.is_unique:
            date = moment(values.index[values.index.duplicated()][0])
            error = (
                f"the release of {moment(issued)} has {date} twice: for several series use --group"
            )
            return (key, InputError(error), None), None
        rows = pd.DataFrame(covariates, values.index).add_prefix(" ")  # apart from our own names
        listed.append(rows.assign(as_of=issued, y=values.to_numpy()))
    table = pd.concat(listed).rename_axis("ds")
    last = table.drop(columns=AS_OF).groupby(level=0).last().rename_axis(None)
    values = last.pop("y").rename(column)
    covariates = last.rename(columns=lambda name: name[1:]) if last.shape[1] else None
    return (key, values, covariates), table[[AS_OF, "y"]].dropna().reset_index()


def read_releases(
    reading: Reading,
    source: Source,
    as_of: str,
    group: Sequence[str],
    regressors: Sequence[str],
    exposure: str | None,
) -> list[tuple[Rows, pd.DataFrame | None]]:
    """Give each series as it now stands, with its `release_rows`."""
    if reading.gaps == "ignore" or reading.aggregate:
        raise InputError("a table of releases needs its dates, and cannot be aggregated")
    found = reading.many(source, [*group, as_of], regressors, exposure)
    if "dates: none" in " ".join(reading.notes):
        raise InputError(f"a table of releases needs a column of dates, beside {as_of!r}")
    cells = list(dict.fromkeys(key[-1] for key, _, _ in found))
    try:
        with held_notices():
            times = dates_of_header(cells, 1, reading.day_first, None, reading.timezone, [])
    except InputError as error:
        raise InputError(
            f"the column {as_of!r} must give each row's release, by its date: {error}"
        ) from None
    issued = dict(zip(cells, times, strict=True))
    by_series = dict[Key, dict[pd.Timestamp, Rows]]()
    for rows in sorted(found, key=lambda x: issued[x[0][-1]]):
        by_series.setdefault(rows[0][:-1], {})[issued[rows[0][-1]]] = rows
    said = (x.partition("value column: ")[2] for x in reading.notes)
    name = next(filter(None, said), "value")
    order = dict.fromkeys(key[:-1] for key, _, _ in found)
    return [_latest(by_series[key], name) for key in order]


def one_with_releases(
    reading: Reading, source: Source, as_of: str, regressors: Sequence[str], exposure: str | None
) -> tuple[pd.Series, pd.DataFrame | None, pd.DataFrame | None]:
    """Give what `Reading.one` does, and the series' `release_rows`."""
    (((_, values, covariates), releases),) = read_releases(
        reading, source, as_of, (), regressors, exposure
    )
    if isinstance(values, InputError):
        raise values
    if not values.count():
        raise InputError(f"the column {values.name!r} has no values")
    if blank := int(values.ffill().isna().sum()):
        warn(f"{blank} date(s) without a value at the start were left out", DataWarning)
    values = values.loc[values.first_valid_index() : values.last_valid_index()]
    axis = "date" if isinstance(values.index, pd.DatetimeIndex) else "t"
    series = on_calendar(values, reading.gaps).rename_axis(axis).astype("Int64")
    return series, None if covariates is None else covariates.rename_axis(axis), releases
