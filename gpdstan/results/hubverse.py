"""Forecasts as the long tables that hubverse forecast hubs take."""

import datetime
import numbers
from collections.abc import Hashable, Mapping, Sequence
from typing import Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gpdstan.errors import DataWarning, InputError, warn
from gpdstan.results.hub_dates import HubSteps, Moment, as_moment
from gpdstan.results.hub_types import Tasks, with_hubs_types
from gpdstan.runtime.arrays import Ints
from gpdstan.series.coverage import DatedBy
from gpdstan.series.limits import whole_number

HUB_LEVELS = (0.01, 0.025, *(n / 20 for n in range(1, 20)), 0.975, 0.99)
_OUTPUT = ["output_type", "output_type_id", "value"]
_ORIGINS = ("reference_date", "origin_date")  # the names that hubs give to the date of a round

TaskId = str | int | float | datetime.date | ArrayLike | None


class Paths(Protocol):
    """What a hub's table needs of a `Forecast`."""

    paths: Ints
    index: pd.Index
    history: pd.Series
    _dated_by: DatedBy

    def quantile_table(self, levels: ArrayLike) -> pd.DataFrame: ...

    def pmf(self, step: int) -> pd.Series: ...


def _outputs(
    forecast: Paths, output_type: str, levels: ArrayLike, samples: int, before: int
) -> list[pd.Series]:
    """Give each step's values, by their ids. Samples are numbered on from `before`."""
    steps = range(len(forecast.index))
    if output_type == "quantile":
        table = forecast.quantile_table(levels)
        ids = [float(name[1:]) for name in table.columns]
        return [pd.Series(row, ids).sort_index() for row in table.to_numpy()]
    if output_type == "sample":
        whole_number("samples", samples, 1, len(forecast.paths))
        sample_ids = before + 1 + np.arange(samples, dtype=np.int32)
        return [pd.Series(forecast.paths[:samples, step], sample_ids) for step in steps]
    if output_type == "pmf":
        return [forecast.pmf(step + 1).rename(index=str) for step in steps]
    raise InputError(f"output_type is 'quantile', 'sample' or 'pmf', not {output_type!r}")


def _keys(name: Hashable, columns: list[str]) -> dict[str, TaskId]:
    values = name if isinstance(name, tuple) else (name,)
    if columns and len(values) != len(columns):
        raise InputError(f"group must name a column for each part of the series' name {name!r}")
    return {column: str(value) for column, value in zip(columns, values, strict=False)}


def _origin(steps: Sequence[HubSteps], task_ids: Mapping[str, TaskId]) -> Moment:
    """Take the date of the round that the user gave, or else that of the latest value."""
    if len({type(x.last_value) for x in steps}) > 1:
        raise InputError("one table needs series with the same kind of dates")
    given = [name for name in _ORIGINS if task_ids.get(name) is not None]
    if given and steps[0].dated:
        origin = as_moment(given[0], task_ids[given[0]], like=steps[0].last_value)
        if not steps[0].position(origin).is_integer():
            warn(
                f"no step ends at the {given[0]}, {origin}, so the horizons count from the last"
                " one to end before it",
                DataWarning,
            )
        return origin
    latest = max(x.last_value for x in steps)
    if steps[0].dated and any(x.last_value != latest for x in steps):
        warn(
            f"the series end at different dates, so the horizons count from the latest, {latest}:"
            " one that ends earlier starts at a horizon of 0 or less, and lacks the last ones",
            DataWarning,
        )
    return latest


def _typed(name: str, value: TaskId) -> TaskId:
    """Give a task id the type that a hub's schema has for it."""
    if name.endswith("_date") and isinstance(value, str | datetime.date):
        return as_moment(name, value, like=None)
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return str(value) if name == "location" else np.int32(value)
    return value


def to_hubverse(
    forecasts: Mapping[Hashable, Paths],
    output_type: str = "quantile",
    *,
    quantiles: ArrayLike = HUB_LEVELS,
    samples: int = 100,
    group: str | Sequence[str] | None = "location",
    joint: bool = False,
    tasks: Tasks | None = None,
    **task_ids: TaskId,
) -> pd.DataFrame:
    """Lay out many series' forecasts as a hub's model output.

    Parameters
    ----------
    forecasts : dict of Forecast
        By the series' names, such as ``forecast_many(..., output="forecasts")`` returns.
    output_type : {"quantile", "sample", "pmf"}
        The hub's name for the kind of rows.
    quantiles : list of float
        By default the 23 levels that the epidemic hubs use.
    samples : int
        Paths for each series. An id is one path, which is joint across horizons.
    group : str, list of str or None
        The column for the series' names, or a column for each part of names that are tuples.
    joint : bool
        Give every series the same sample ids, for paths that were drawn together: those of
        `forecast_many` with a pool or with sums.
    tasks : path or dict, optional
        The hub's ``tasks.json``. Each column then has the hub's type, as its Parquet files must,
        and a location such as 6 has the hub's spelling, "06".
    **task_ids
        Constant columns that the hub wants, such as ``target="wk inc flu hosp"``. These replace
        ours of the same name, and None removes one. A ``reference_date`` takes the place of
        ``origin_date``, and ``horizon`` counts the steps from whichever there is.

    Returns
    -------
    pandas.DataFrame
        ``origin_date`` (by default that of the latest value), ``target``, ``horizon``, the `group`,
        ``target_end_date``, ``output_type``, ``output_type_id`` and ``value``. A week is dated by
        its Saturday, and a month or a quarter by its last day.

    Examples
    --------
    >>> y = gs.datasets.load("wildlife_strikes")
    >>> fit = gs.GPDINGARCH(family="gp").fit(y, method="importance", seed=1)
    >>> table = gs.to_hubverse({"US": fit.forecast(4, seed=1)}, quantiles=[0.1, 0.5, 0.9])
    >>> len(table)
    12
    """
    if not isinstance(forecasts, Mapping) or not forecasts:
        raise InputError("give a dict of forecasts, as from forecast_many(..., output='forecasts')")
    columns = [group] if isinstance(group, str) else list(group or ())
    if taken := set(_OUTPUT) & {*columns, *task_ids}:
        raise InputError(f"{taken.pop()} is a column of the output, and not a task id")
    steps = {
        name: HubSteps.of(x.history.index, x.index, x._dated_by) for name, x in forecasts.items()
    }
    origin = _origin(list(steps.values()), task_ids)
    origin_name = "origin_date" if task_ids.get("reference_date") is None else "reference_date"
    given = {name: _typed(name, value) for name, value in task_ids.items()}
    tables = []
    for n, (name, forecast) in enumerate(forecasts.items()):
        outputs = _outputs(forecast, output_type, quantiles, samples, 0 if joint else n * samples)
        sizes = [len(x) for x in outputs]
        values = pd.concat(outputs)
        ids: dict[str, object] = {
            origin_name: origin if steps[name].dated else steps[name].last_value,
            "target": str(forecast.history.name or "value"),
            "horizon": np.repeat(steps[name].horizons(origin), sizes),
            **_keys(name, columns),
            "target_end_date": pd.Series(steps[name].ends).repeat(sizes).array,
        }
        table = {column: x for column, x in (ids | given).items() if x is not None}
        table["output_type"] = output_type
        table["output_type_id"] = values.index
        table["value"] = values.to_numpy(float)
        tables.append(pd.DataFrame(table))
    whole = pd.concat(tables, ignore_index=True)
    return whole if tasks is None else with_hubs_types(whole, tasks)
