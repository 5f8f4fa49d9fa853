"""`fit_many` and `forecast_many`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

from numpy.typing import ArrayLike

from gpdstan.batch.forecasting import forecast_panel
from gpdstan.batch.grouping import Columns, Grouping
from gpdstan.batch.many_fit import ManyFit, paths_for
from gpdstan.batch.panel import panel_of
from gpdstan.batch.running import Runner
from gpdstan.batch.sources import Source
from gpdstan.batch.tables import split_table, with_releases
from gpdstan.estimators.base import AnyModel
from gpdstan.results.periods import Period
from gpdstan.results.questions import Questions
from gpdstan.runtime.progress import reporting_progress
from gpdstan.series.calendar import Gaps
from gpdstan.series.lags import checked_lags

if TYPE_CHECKING:
    from distributed import Client


def fit_many(
    frame: Any,
    model: AnyModel,
    *,
    group: Columns = "unique_id",
    date_column: str = "ds",
    column: str = "y",
    exog: str | Sequence[str] | None = None,
    exposure: str | None = None,
    lags: Mapping[str, int] | None = None,
    releases: Any = None,
    diff: int | None = None,
    nonnegative: bool | None = None,
    pool: bool = False,
    total: bool = False,
    subtotals: Sequence[Columns] | None = None,
    method: str | None = None,
    engine: str = "auto",
    seed: int | None = None,
    gaps: Gaps = "missing",
    workers: int | None = None,
    client: "Client | None" = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
    **options: Any,
) -> ManyFit:
    """Fit a collection of series, to read, forecast, update and save.

    Parameters
    ----------
    frame, model, group, date_column, column, exog, exposure, lags, releases, diff, nonnegative
        As in `forecast_many`. The regressors' future can wait for `ManyFit.forecast`.
    pool, total, subtotals, engine, seed, gaps, workers, client, checkpoint, progress
        Likewise.
    method : {"nuts", "gibbs", "importance", "laplace"}, optional
        Likewise, but a `PanelINGARCH` is sampled by NUTS if that takes under about a minute.
    **options
        Those of NUTS in `GPDINGARCH.fit`, for a panel model.

    Returns
    -------
    ManyFit

    Examples
    --------
    >>> strikes = gs.datasets.load("strikes_by_state")
    >>> names = {"group": "state", "date_column": "date", "column": "strikes"}
    >>> panel = gs.fit_many(strikes, gs.AutoGPDINGARCH(), workers=1, seed=1, **names)
    >>> panel["Texas"].converged
    True
    """
    grouping = Grouping.of(group, total=total, subtotals=subtotals)
    runner = Runner.of(
        model, pool=pool, method=method, engine=engine, seed=seed, workers=workers, client=client,
        checkpoint=checkpoint, options=options,
    )  # fmt: skip
    with reporting_progress(progress):
        table = split_table(frame, grouping, date_column, column, exog, exposure, gaps)
        rows = list(with_releases(table, releases, grouping, date_column, column))
        names = [exog] if isinstance(exog, str) else list(() if exog is None else exog)
        source = Source(grouping, date_column, column, names, exposure, diff, nonnegative, gaps)
        return ManyFit.of(replace(source, lags=lags).with_rows(rows), runner)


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
    lags: Mapping[str, int] | None = None,
    releases: Any = None,
    diff: int | None = None,
    nonnegative: bool | None = None,
    level: float = 0.9,
    quantiles: ArrayLike | None = None,
    totals_by: Period | None = None,
    cumulative: bool = False,
    above: ArrayLike | None = None,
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

    It gives what `fit_many` and then `ManyFit.forecast` do, but keeps no fit, and by default takes
    the quick approximation of a panel model. A series' seed comes from `seed` and its name, so its
    forecast never depends on the workers, nor on the other series unless they are pooled or summed.

    Parameters
    ----------
    frame : pandas or Polars DataFrame, or dict of series
        Long, with the columns below; or wide, with a column for each series.
    model : any model, such as AutoGPDINGARCH
        Fitted to each series, or if it is a `PanelINGARCH` to them all.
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
    lags : dict, optional
        As in `GPDINGARCH.fit`.
    releases : pandas or Polars DataFrame, optional
        Likewise, with the key columns too. Each series learns from its own.
    level : float
        The probability between ``lower`` and ``upper``.
    quantiles : list of float, optional
        Further levels, each of which gets a column such as ``q0.05``.
    totals_by : str or int, optional
        Forecast totals, by any period of `Forecast.resample`, such as "MS" or "horizon". The
        columns ``from``, ``to`` and ``steps`` then say what each covers.
    cumulative : bool
        Forecast running totals.
    above : float or array_like, optional
        Add the probability of exceeding this, as `Forecast.prob_above` gives it.
    pool : bool
        Add a `PanelINGARCH` to each series' model, with the weight that it earns. The series then
        share dynamics, seasons, regressors' effects and their common movement.
    total : bool
        Add the sum of all series. Sums are forecast too, and reconciled with the series, so that
        every path adds up. All forecasts then start together.
    subtotals : list, optional
        Add the sums by each of these key columns, or lists of them. A column that was summed
        over holds "total".
    output : {"table", "forecasts"}
        "forecasts" returns a dict of `Forecast`, with their paths, of the series that have one.
    method : {"nuts", "gibbs", "importance", "laplace"}, optional
        By default a rough importance sample of each series' own model. A panel model is sampled
        by "nuts", or else by "laplace". docs/fitting.md has the rule.
    engine : {"auto", "cmdstan", "embedded"}
        Each worker finds its own.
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
    questions = Questions.of(totals_by, cumulative=cumulative, above=[above])
    paths = paths_for(output, questions)
    grouping = Grouping.of(group, total=total, subtotals=subtotals)
    runner = Runner.of(
        model, pool=pool, method=method, engine=engine, seed=seed, workers=workers, client=client,
        checkpoint=checkpoint,
    ).forecasting(horizon, level, quantiles).quickly()  # fmt: skip
    with reporting_progress(progress):
        rows = split_table(frame, grouping, date_column, column, exog, exposure, gaps)
        rows = with_releases(rows, releases, grouping, date_column, column)
        lags = checked_lags(
            lags, [exog] if isinstance(exog, str) else list(map(str, [] if exog is None else exog))
        )
        settings = gaps, diff, horizon, nonnegative, model.ignore
        panel = panel_of(rows, *settings, pooled=runner.job.shared is not None, lags=lags)
        collection = forecast_panel(panel, grouping, runner, paths=paths)
    return collection.reported(date_column, output, questions)
