"""Check that a plan's rows, the regressors' future values, fall on the series' steps."""

import pandas as pd

from gpdstan.errors import DataWarning, InputError, warn
from gpdstan.series.calendar import continuation, label, moment


def _rows(labels: pd.Index) -> str:
    return f"{len(labels):,} row(s) of the plan, from {moment(labels.min())},"


def check_plan(rows: pd.Index, past: pd.Index, steps: pd.Index, *, for_forecast: bool) -> None:
    """Refuse a forecast's plan that misses all its `steps`, and name any rows that go unused.

    A plan may also cover the `past`, and run on beyond the steps.
    """
    if for_forecast and not rows.isin(steps).any():
        given = f"runs from {label(rows.min())} to {label(rows.max())}" if len(rows) else "is empty"
        raise InputError(
            f"the plan {given}, and none of its rows is at a step of the forecast, which runs from"
            f" {label(steps[0])} to {label(steps[-1])}: check the year and the time of day"
        )
    coming = continuation(past, len(steps) + len(rows))
    between = rows[(rows > past[-1]) & (rows < coming[-1]) & ~rows.isin(coming)]
    if len(between):
        warn(f"{_rows(between)} lie between the series' steps, and are not used", DataWarning)
    outside = rows[~rows.isin(steps) & ~rows.isin(between)]
    if for_forecast and len(outside) and not steps.isin(rows).all():
        warn(
            f"{_rows(outside)} lie outside the forecast and are not used, while it has no row for"
            f" {moment(steps[~steps.isin(rows)][0])}",
            DataWarning,
        )
