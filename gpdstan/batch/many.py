"""`forecast_many`."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

from numpy.typing import ArrayLike

from gpdstan.batch.forecasters import PATHS
from gpdstan.batch.forecasting import forecast_panel
from gpdstan.batch.grouping import Columns, Grouping
from gpdstan.batch.panel import panel_of
from gpdstan.batch.running import Runner
from gpdstan.batch.tables import split_table
from gpdstan.errors import InputError
from gpdstan.estimators.base import AnyModel
from gpdstan.runtime.progress import reporting_progress
from gpdstan.series.calendar import Gaps

if TYPE_CHECKING:
    from distributed import Client


def forecast_many(
    frame: Any,
    model: AnyModel,
    *,
    horizon: int,
    group: Columns = "unique_id",
    date_column: str = "ds",
    column: str = "y",
    exog: str | Sequence[str] | None = None,
    exposure: str | None = None,
    diff: int | None = None,
    nonnegative: bool | None = None,
    level: float = 0.9,
    quantiles: ArrayLike | None = None,
    pool: bool = False,
    total: bool = False,
    subtotals: Sequence[Columns] | None = None,
    output: Literal["table", "forecasts"] = "table",
    method: str | None = None,
    engine: str = "auto",
    seed: int | None = None,
    gaps: Gaps = "missing",
    workers: int | None = None,
    client: "Client | None" = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> Any:
    """Fit and forecast each series of a table.

    A series' seed comes from `seed` and its name, so its forecast never depends on the
    workers, nor on the other series unless they are pooled or summed.

    Parameters
    ----------
    frame : pandas or Polars DataFrame, or dict of series
        Long, with the columns below; or wide, with a column for each series.
    model : any model, such as AutoGPDINGARCH
        Fitted to each series.
    horizon : int
        The number of steps.
    group : str or list of str
        The column of series names, or several key columns, such as ``["shop", "item"]``. With a
        list, a series' name is a tuple.
    date_column, column : str
        The columns of dates and values. The three defaults are statsforecast's.
    exog : list of str, optional
        The columns of regressors. Rows without a value, after a series' last, give their future.
    exposure : str, optional
        The column of what the counts are proportional to, likewise.
    level : float
        The probability between ``lower`` and ``upper``.
    quantiles : list of float, optional
        Further levels, each of which gets a column such as ``q0.05``.
    pool : bool
        Let the series share priors, seasons, regressors' effects and their common movement.
    total : bool
        Add the sum of all series. Sums are forecast too, and reconciled with the series, so that
        every path adds up. All forecasts then start together.
    subtotals : list, optional
        Add the sums by each of these key columns, or lists of them. A column that was summed
        over holds "total".
    output : {"table", "forecasts"}
        "forecasts" returns a dict of `Forecast`, with their paths, of the series that have one.
    method : {"nuts", "gibbs", "importance"}, optional
        By default a rough importance sample; docs/fitting.md has the rule.
    engine : {"auto", "cmdstan", "embedded"}
        Each worker finds its own. Here "auto" is the embedded one, which is faster for many fits.
    diff, nonnegative, seed, gaps
        As in `GPDINGARCH.fit`. With ``gaps="zero"`` every series runs to the table's last date.
    workers : int, optional
        Local processes, each on one core; by default one for each core.
    client : distributed.Client, optional
        Run on this Dask cluster instead. Its workers need gpdstan installed.
    checkpoint : str or Path, optional
        A file that receives each result as it finishes. A later run reuses those whose
        series and settings are unchanged, and tries those that failed again.
    progress : bool
        Show bars on a terminal or in a notebook, and elsewhere write a line now and then.

    Returns
    -------
    pandas.DataFrame
        A row for each series and step: the keys, the date, ``mean``, ``median``, ``lower``,
        ``upper``, ``converged``, ``model``, ``error``, ``note``, the ``verdict`` ("good",
        "doubtful" or "bad") and the ``doubts`` behind it. A series that failed has one row, with
        the reason in ``error``. ``attrs["seed"]`` repeats the run.

    Examples
    --------
    >>> panel = gs.datasets.load("strikes_by_state")
    >>> names = {"group": "state", "date_column": "date", "column": "strikes"}
    >>> table = gs.forecast_many(panel, gs.AutoGPDINGARCH(), horizon=6, workers=1, seed=1, **names)
    >>> len(table)  # twelve states
    72
    """
    if output not in ("table", "forecasts"):
        raise InputError(f"output must be 'table' or 'forecasts', not {output!r}")
    grouping = Grouping.of(group, total=total, subtotals=subtotals)
    runner = Runner.of(
        model, horizon, level=level, quantiles=quantiles, pool=pool, method=method, engine=engine,
        seed=seed, workers=workers, client=client, checkpoint=checkpoint,
    )  # fmt: skip
    with reporting_progress(progress):
        rows = split_table(frame, grouping, date_column, column, exog, exposure, gaps)
        panel = panel_of(rows, gaps, diff, horizon, nonnegative, model.ignore)
        paths = PATHS if output == "forecasts" else 0
        collection = forecast_panel(panel, grouping, runner, paths=paths)
    collection.warn_of_problems()
    return collection.table(date_column) if output == "table" else collection.forecasts()
