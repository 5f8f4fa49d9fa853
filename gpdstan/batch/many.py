"""`forecast_many`."""

import os
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import pandas as pd

from gpdstan.batch.job import Job, forecast_one, worker_died
from gpdstan.batch.tables import split_table
from gpdstan.engines.choice import check_engine_name, for_many_fits, get_engine
from gpdstan.errors import (
    ConvergenceWarning,
    DataWarning,
    InputError,
    held_notices,
    warn,
    warn_of_each,
)
from gpdstan.estimators.fitting import Estimator, sampler_settings
from gpdstan.evaluate.auto import AutoGPDINGARCH
from gpdstan.results.forecast import check_level, check_quantiles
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


@dataclass(frozen=True)
class _Entry:
    """A series' forecast dates and the key of its result, or why it could not be tried."""

    name: Any
    dates: pd.Index | None = None
    key: str = ""
    refusal: str | None = None


def _checked(values: Any, gaps: Gaps) -> pd.Series:
    if isinstance(values, InputError):  # from reading a file
        raise values
    if len(series := as_series(values, gaps)) < 2:
        raise InputError("the series has only one value")
    return series


def forecast_many(
    frame: Any,
    model: Estimator | AutoGPDINGARCH,
    *,
    horizon: int,
    group: str = "unique_id",
    date_column: str = "ds",
    column: str = "y",
    diff: int | None = None,
    level: float = 0.9,
    quantiles: Any = None,
    pool: bool = False,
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
    quantiles : list of float, optional
        Further levels, each of which gets a column such as ``q0.05``.
    pool : bool
        Only False: each series is fitted alone.
    method : {"nuts", "gibbs", "importance"}, optional
        By default importance sampling, and NUTS wherever that fails its checks.
    engine : {"auto", "cmdstan", "embedded"}
        Each worker finds its own. Here "auto" is the embedded one, which is faster for many fits.
    diff, seed, gaps, progress
        As in `GPDINGARCH.fit`.
    workers : int, optional
        Local processes, each on one core; by default one for each core.
    client : distributed.Client, optional
        Run on this Dask cluster instead. Its workers need gpdstan installed.
    checkpoint : path-like, optional
        A file that receives each result as it finishes. A later run reuses those whose
        series and settings are unchanged, and tries those that failed again.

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
    check_engine_name(engine)
    if pool:
        raise InputError("each series is fitted alone, so pool must be False")
    if client is None:
        get_engine(for_many_fits(engine))  # fail once, and not for each series
    count, members = split_table(frame, group, date_column, column)
    if not count:
        raise InputError("the table is empty")
    workers = min(whole_number("workers", core_count() if workers is None else workers, 1), count)
    journal = Journal(checkpoint, {"seed": resolve_seed(seed)})
    seed = journal.settings["seed"] if seed is None else resolve_seed(seed)
    job = Job(
        model, horizon, diff, method, engine, check_level(level), check_quantiles(quantiles), seed
    )
    entries: list[_Entry] = []
    notices: dict[Any, list[str]] = {}
    running: set[str] = set()

    def tasks() -> Iterator[Task]:
        for name, values in members:
            try:
                with held_notices() as notices[name]:
                    series = _checked(values, gaps)
                dates = continuation(series.index, horizon)
            except InputError as error:
                entries.append(_Entry(name, refusal=str(error)))
                continue
            key = job.fingerprint(str(name), series)
            entries.append(_Entry(name, dates, key))
            if "columns" not in journal.results.get(key, {}):
                running.add(key)
                yield key, (job, str(name), series)

    finished = closing(run_tasks(forecast_one, tasks(), workers, client, worker_died))
    with showing_progress(progress), task("Series", count) as report, finished as results:
        for key, result in results:
            journal.record(key, result)
            running.discard(key)
            report(len(entries) - len(running))
    for entry in entries:
        notices[entry.name] += journal.results.get(entry.key, {}).get("notices", [])
    warn_of_each(notices)
    table = _assembled(entries, journal.results, group, date_column, job.quantiles)
    table.attrs["seed"] = seed
    return table


def _assembled(
    entries: list[_Entry],
    results: dict[str, Any],
    group: str,
    date_column: str,
    quantiles: tuple[float, ...],
) -> pd.DataFrame:
    rows, failed, doubtful = [], 0, 0
    for entry in entries:
        result = results.get(entry.key, {"error": entry.refusal})
        if entry.dates is None or "error" in result:
            rows.append({group: entry.name, "error": result["error"]})
            failed += 1
            continue
        doubtful += not result["converged"]
        shared = {group: entry.name, "converged": result["converged"], "model": result["model"]}
        for step, date in enumerate(entry.dates):
            figures = {name: column[step] for name, column in result["columns"].items()}
            rows.append(shared | {date_column: date} | figures)
    share = f"of {len(entries)}"
    if failed:
        warn(f"{failed} {share} series failed: see the column 'error'", DataWarning)
    if doubtful:
        warn(f"{doubtful} {share} fits did not converge: see 'converged'", ConvergenceWarning)
    types = _TYPES | {f"q{level:g}": float for level in quantiles}
    table = pd.DataFrame(rows, columns=[group, date_column, *types, "model", "error"]).astype(types)
    return table.astype({date_column: "Int64"}) if table[date_column].dtype.kind == "f" else table
