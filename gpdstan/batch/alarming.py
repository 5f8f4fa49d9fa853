"""`alarms`: score each value against a forecast from some steps before, which it cannot move."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gpdstan.batch.collection import Failed
from gpdstan.batch.forecasting import forecast_panel
from gpdstan.batch.grouping import Columns, Grouping
from gpdstan.batch.panel import Member, Panel, Rows, panel_of
from gpdstan.batch.running import Runner
from gpdstan.batch.scoring import as_table
from gpdstan.batch.tables import split_table
from gpdstan.errors import DataWarning, InputError, warn
from gpdstan.estimators.base import AnyModel
from gpdstan.evaluate.outcomes import by_paths, run_alarms
from gpdstan.results.forecast import check_level
from gpdstan.runtime.progress import reporting_progress
from gpdstan.series.calendar import Gaps
from gpdstan.series.frames import as_pandas
from gpdstan.series.inputs import Moment
from gpdstan.series.keys import Key, in_words
from gpdstan.series.limits import MIN_LENGTH, whole_number
from gpdstan.series.spans import steps_between

_USUAL_STEPS = 12  # the latest, which are judged by default
_BLOCK = 4  # steps that share a baseline


def _first_step(panel: Panel, start: Moment | None, gap: int) -> int:
    if panel.calendar is None:
        reason = next(iter(panel.refusals.values()), "alarms need series that follow one calendar")
        raise InputError(reason)
    length = len(panel.calendar)
    if start is None:
        return max(length - _USUAL_STEPS, MIN_LENGTH + gap)
    first = length - int(steps_between(pd.Series(0.0, panel.calendar), start, None).sum())
    if not MIN_LENGTH + gap <= first < length:
        raise InputError(
            f"start must lie within the series, after its first {MIN_LENGTH + gap} steps"
        )
    return first


def _without_outbreaks(member: Member, rows: list[pd.DataFrame]) -> Member:
    """Make missing each run of values above their medians that has had an alarm."""
    if not rows:
        return member
    table, y = pd.concat(rows), member.data.y
    is_high = table["actual"] > table["median"]
    is_outbreak = is_high & table["alarm"].groupby((~is_high).cumsum()).transform("any")
    return member.with_y(y.mask(y.index.isin(table.index[is_outbreak])))


def rolling_alarms(
    panel: Panel, runner: Runner, start: Moment | None, gap: int, level: float, alpha: float
) -> list[tuple[Key, pd.DataFrame]]:
    """Judge each block of steps in turn. An outbreak is missing in later baselines."""
    gap, alpha = whole_number("gap", gap, 0), check_level(alpha, "alpha")
    first, grouping = _first_step(panel, start, gap), Grouping(("series",), True)
    assert panel.calendar is not None
    length = len(panel.calendar)
    values = {x.key: x.data.y for x in panel.members}
    found: dict[Key, list[pd.DataFrame]] = {x.key: [] for x in panel.members}
    failures = dict(panel.refusals)
    for block in range(first, length, _BLOCK):
        past = panel.before(length - block + gap)
        past = replace(past, members=[_without_outbreaks(x, found[x.key]) for x in past.members])
        steps = panel.calendar[block : block + _BLOCK]
        forecasting = runner.forecasting(gap + len(steps), level)
        collection = forecast_panel(past, grouping, forecasting, paths=None)
        failures |= {x.key: x.failure.reason for x in collection.series if isinstance(x, Failed)}
        for key, forecast in collection.forecasts_by_key().items():
            actual = values[key].reindex(forecast.index).to_numpy()
            rows = by_paths(forecast, actual, level, alpha)
            rows["alarm"] = run_alarms(forecast.paths, actual, alpha)
            found[key].append(rows[rows.index.isin(steps)].dropna(subset="actual"))
    if failures:
        key, reason = next(iter(failures.items()))
        said = f"{len(failures):,} series could not always be judged"
        warn(f"{said}: for {in_words(key)!r}, {reason}", DataWarning)
    return [(key, pd.concat(rows)) for key, rows in found.items() if rows]


def alarms(
    model: AnyModel,
    data: Any,
    *,
    start: Moment | None = None,
    gap: int = 8,
    alpha: float = 0.025,
    level: float = 0.9,
    group: Columns = "unique_id",
    date_column: str = "ds",
    column: str = "y",
    exog: str | Sequence[str] | None = None,
    exposure: str | None = None,
    gaps: Gaps = "missing",
    seed: int | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Mark the values that are far above a baseline which an outbreak cannot drag up.

    The model is fitted again for each four steps, without the `gap` before them, and without any
    outbreak since `start`. A step has an alarm if it, or its sum with the last few, is too high.

    Parameters
    ----------
    model : any model, such as AutoGPDINGARCH
    data : series, dict of series, or table
        One series, or many as in `forecast_many`.
    start : date or index label, optional
        The first step to judge: by default the twelfth from the end.
    gap : int
        The steps that a baseline leaves out. More will show a slower rise.
    alpha, level
        As in `score`.
    group, date_column, column, exog, exposure, gaps, seed, workers, progress
        As in `forecast_many`.

    Returns
    -------
    pandas.DataFrame
        As `score` does.

    Examples
    --------
    >>> y = gs.datasets.load("wildlife_strikes")
    >>> y.iloc[-3:] += 25
    >>> gs.alarms(gs.AutoGPDINGARCH(), y, seed=1)["alarm"].tolist()[-3:]
    [True, True, True]
    """
    grouping = Grouping.of(group)
    runner = Runner.of(model, seed=seed, workers=workers).quickly()
    is_one = not isinstance(data, Mapping) and np.ndim(data := as_pandas(data)) == 1
    if is_one and (exog or exposure):
        raise InputError("regressors and exposure need a table, with a column for each")
    with reporting_progress(progress):
        names = date_column, column, exog, exposure
        rows = [Rows(("series",), data)] if is_one else split_table(data, grouping, *names, gaps)
        panel = panel_of(rows, gaps, None, 0, None, model.ignore, trim=True)
        parts = rolling_alarms(panel, runner, start, gap, level, alpha)
    if is_one:
        return as_table(parts, [], "date" if panel.dated else "t", None)
    return as_table(parts, list(grouping.columns), date_column, None)
