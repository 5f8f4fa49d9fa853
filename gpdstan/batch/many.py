"""`forecast_many`."""

import os
from collections.abc import Iterator
from contextlib import closing
from typing import Any

import pandas as pd

from gpdstan.batch.job import Job, forecast_one
from gpdstan.batch.tables import split_table
from gpdstan.engines.choice import get_engine
from gpdstan.errors import ConvergenceWarning, DataWarning, InputError, warn
from gpdstan.estimator import GPDINGARCH, sampler_settings
from gpdstan.evaluate.auto import AutoGPDINGARCH
from gpdstan.results.forecast import check_level
from gpdstan.runtime.journal import Journal
from gpdstan.runtime.processes import Task, run_tasks
from gpdstan.runtime.progress import showing_progress, task
from gpdstan.runtime.seeds import resolve_seed
from gpdstan.runtime.threads import core_count
from gpdstan.series.calendar import Gaps, continuation
from gpdstan.series.limits import MAX_HORIZON
from gpdstan.series.observations import as_series, whole_number

_TYPES = {
    "mean": float,
    "median": "Int64",
    "lower": "Int64",
    "upper": "Int64",
    "converged": "boolean",
}


def forecast_many(
    frame: Any,
    model: GPDINGARCH | AutoGPDINGARCH,
    *,
    horizon: int,
    group: str = "unique_id",
    date_column: str = "ds",
    column: str = "y",
    diff: int | None = None,
    level: float = 0.9,
    method: str | None = None,
    engine: str = "auto",
    seed: int | None = None,
    gaps: Gaps = "missing",
    workers: int | None = None,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Fit and forecast each series of a table on its own.

    A series' seed comes from `seed` and its name, so its forecast depends on neither the
    workers nor the other series.

    Parameters
    ----------
    frame : pandas or Polars DataFrame, or dict of series
        Long, with the three columns below; or wide, with a column for each series.
    model : GPDINGARCH or AutoGPDINGARCH
    horizon : int
    group, date_column, column : str
        The columns of series names, dates and values. The defaults are statsforecast's.
    level : float
        The probability between ``lower`` and ``upper``.
    method : {"nuts", "gibbs", "importance"}, optional
        By default importance sampling, and NUTS wherever that fails its checks.
    diff, engine, seed, gaps, progress
        As in `GPDINGARCH.fit`.
    workers : int, optional
        Local processes, each on one core; by default one for each core.
    client : distributed.Client, optional
        Run on this Dask cluster instead. Its workers need gpdstan installed.
    checkpoint : path-like, optional
        A file that receives each result as it finishes. A later run reuses those whose
        series and settings are unchanged.

    Returns
    -------
    pandas.DataFrame
        A row for each series and step: the name, the date, ``mean``, ``median``, ``lower``,
        ``upper``, ``converged``, ``model`` and ``error``. A series that failed has one row,
        with the reason in ``error``. ``attrs["seed"]`` repeats the run.
    """
    horizon = whole_number("horizon", horizon, 1, MAX_HORIZON)
    diff = None if diff is None else whole_number("diff", diff, 0)
    sampler_settings(method or "importance", {})
    count, members = split_table(frame, group, date_column, column)
    if not count:
        raise InputError("the table is empty")
    workers = min(whole_number("workers", core_count() if workers is None else workers, 1), count)
    journal = Journal(checkpoint, {"seed": resolve_seed(seed)})
    seed = journal.settings["seed"] if seed is None else resolve_seed(seed)
    job = Job(model, horizon, diff, method, get_engine(engine).name, check_level(level), seed)
    entries: list[
        tuple[Any, pd.Index | None, str]
    ] = []  # a name, and its dates and key or its error

    def tasks() -> Iterator[Task]:
        for name, values in members:
            try:
                if isinstance(values, InputError):
                    raise values
                series = as_series(values, gaps)
                dates = continuation(series.index, horizon) if len(series) > 1 else None
            except InputError as error:
                entries.append((name, None, str(error)))
                continue
            if dates is None:
                entries.append((name, None, "the series has only one value"))
                continue
            key = job.fingerprint(str(name), series)
            entries.append((name, dates, key))
            if key not in journal.results:
                yield key, (job, str(name), series)

    finished = closing(run_tasks(forecast_one, tasks(), workers, client))
    with showing_progress(progress), task("Series", count) as report, finished as results:
        for key, result in results:
            journal.record(key, result)
            report(min(len(journal.results), count))
    table = _assembled(entries, journal.results, group, date_column)
    table.attrs["seed"] = seed
    return table


def _assembled(
    entries: list[tuple[Any, pd.Index | None, str]],
    results: dict[str, Any],
    group: str,
    date_column: str,
) -> pd.DataFrame:
    rows, failed, doubtful = [], 0, 0
    for name, dates, key in entries:
        result: dict[str, Any] = {"error": key} if dates is None else results[key]
        if dates is None or "error" in result:
            rows.append({group: name, "error": result["error"]})
            failed += 1
            continue
        doubtful += not result["converged"]
        shared = {group: name, "converged": result["converged"], "model": result["model"]}
        for step, date in enumerate(dates):
            rows.append(
                shared | {date_column: date} | {k: v[step] for k, v in result["columns"].items()}
            )
    if failed:
        warn(f"{failed} of {len(entries)} series failed: see the column 'error'", DataWarning)
    if doubtful:
        warn(
            f"{doubtful} of {len(entries)} fits did not converge: see 'converged'",
            ConvergenceWarning,
        )
    table = pd.DataFrame(rows, columns=[group, date_column, *_TYPES, "model", "error"]).astype(
        _TYPES
    )
    return table.astype({date_column: "Int64"}) if table[date_column].dtype.kind == "f" else table
