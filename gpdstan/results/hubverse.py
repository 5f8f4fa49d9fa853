"""Forecasts as the long tables that hubverse forecast hubs take."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gpdstan.errors import InputError
from gpdstan.series.calendar import label
from gpdstan.series.observations import whole_number

if TYPE_CHECKING:
    from gpdstan.results.forecast import Forecast

HUB_LEVELS = (0.01, 0.025, *(n / 20 for n in range(1, 20)), 0.975, 0.99)
_OUTPUT = ["output_type", "output_type_id", "value"]


def _outputs(
    forecast: "Forecast", output_type: str, levels: Any, samples: int, before: int
) -> list[pd.Series]:
    """Give each step's values, by their ids. Samples are numbered on from `before`."""
    steps = range(len(forecast.index))
    if output_type == "quantile":
        table = forecast.quantile_table(levels)
        ids = [float(name[1:]) for name in table]
        return [pd.Series(row, ids).sort_index() for row in table.to_numpy()]
    if output_type == "sample":
        whole_number("samples", samples, 1, len(forecast.paths))
        numbers = before + 1 + np.arange(samples)
        return [pd.Series(forecast.paths[:samples, step], numbers) for step in steps]
    if output_type == "pmf":
        return [forecast.pmf(step + 1).rename(index=str) for step in steps]
    raise InputError(f"output_type is 'quantile', 'sample' or 'pmf', not {output_type!r}")


def _day(when: Any) -> Any:
    if isinstance(when, pd.Period):
        return when.end_time.strftime("%Y-%m-%d")
    return label(when) if isinstance(when, pd.Timestamp) else when


def _keys(name: Hashable, columns: list[str]) -> dict[str, Hashable]:
    values = name if isinstance(name, tuple) else (name,)
    if columns and len(values) != len(columns):
        raise InputError(f"group must name a column for each part of the series' name {name!r}")
    return dict(zip(columns, values, strict=False))


def to_hubverse(
    forecasts: Mapping[Any, "Forecast"],
    output_type: str = "quantile",
    *,
    quantiles: Any = HUB_LEVELS,
    samples: int = 100,
    group: str | Sequence[str] | None = "location",
    joint: bool = False,
    **task_ids: Any,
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
    **task_ids
        Constant columns that the hub wants, such as ``target="wk inc flu hosp"``. These replace
        ours of the same name, and None removes one.

    Returns
    -------
    pandas.DataFrame
        ``origin_date`` (that of the last value), ``target``, ``horizon`` (from 1), the `group`,
        ``target_end_date``, ``output_type``, ``output_type_id`` and ``value``.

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
    tables = []
    for n, (name, forecast) in enumerate(forecasts.items()):
        outputs = _outputs(forecast, output_type, quantiles, samples, 0 if joint else n * samples)
        sizes, values = [len(x) for x in outputs], pd.concat(outputs)
        ids = {
            "origin_date": _day(forecast.history.index[-1]),
            "target": str(forecast.history.name or "value"),
            "horizon": np.repeat(np.arange(len(sizes)) + 1, sizes),
            **_keys(name, columns),
            "target_end_date": np.repeat([_day(x) for x in forecast.index], sizes),
        } | task_ids
        output = dict(zip(_OUTPUT, (output_type, values.index, values.to_numpy()), strict=True))
        tables.append(pd.DataFrame({k: v for k, v in ids.items() if v is not None} | output))
    return pd.concat(tables, ignore_index=True)
