"""The forecasts of a whole panel, as one table."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gpdstan.batch.job import Job, packed, unpacked
from gpdstan.batch.panel import Member, Panel
from gpdstan.batch.running import Results, Runner
from gpdstan.batch.totals import shared_error, total_paths
from gpdstan.errors import ConvergenceWarning, DataWarning, InputError, warn, warn_of_each
from gpdstan.results.forecast import Forecast
from gpdstan.series.calendar import continuation, moment
from gpdstan.series.observations import Observations

TOTAL = "total"
_TYPES = {
    "mean": float,
    "median": "Int64",
    "lower": "Int64",
    "upper": "Int64",
    "converged": "boolean",
}
_WORTH_POOLING = 0.03  # the correlation between series' errors
_MANY, _FEW_EVENTS = 20, 100


@dataclass(frozen=True)
class Entry:
    """One series' past and its forecast, or the reason that it has none."""

    name: Any
    y: pd.Series | None
    result: dict[str, Any]
    notes: tuple[str, ...] = ()

    @property
    def error(self) -> str | None:
        return self.result.get("error")


def _lateness(panel: Panel, member: Member, *, through: bool) -> tuple[str, ...]:
    if not (panel.calendar is not None and (panel.dated or through) and panel.lag(member)):
        return ()
    then = "it is forecast through the gap" if through else "its forecast starts there"
    ends = f"it ends at {moment(member.data.y.index[-1])}, before {moment(panel.calendar[-1])}"
    return (f"{ends}, and {then}; if no row means zero, use --gaps zero (gaps='zero')",)


def _total(panel: Panel, results: Results, job: Job) -> Entry:
    failed = [*panel.refusals, *(x.key for x, result in results.items() if "error" in result)]
    if failed or panel.calendar is None:
        return Entry(TOTAL, None, {"error": f"it needs {failed[0]!r}, which has no forecast"})
    past = np.zeros(len(panel.calendar))
    for member in results:
        past[-len(member.data.y) :] += member.data.y.to_numpy()
    notes: tuple[str, ...] = ()
    for member in results if len(results) > 2 and np.nansum(abs(past)) else ():
        if len(y := member.data.y) == past.size and not (abs(2 * y - past) > 0).any():
            notes = (f"{member.key!r} is already the sum of the others, and is not counted twice",)
            past, results = (
                past / 2,
                {x: result for x, result in results.items() if x is not member},
            )
            break
    paths = total_paths({x.key: result for x, result in results.items()}, job.horizon, job.seed)
    means = sum(
        np.array(results[x]["columns"]["mean"]) for x in sorted(results, key=lambda x: x.key)
    )
    result = {
        "columns": job.columns(paths) | {"mean": np.asarray(means).tolist()},
        "converged": all(result["converged"] for result in results.values()),
        "model": f"sum of {len(results):,} series",
        "paths": packed(paths),
        "parts": [member.key for member in results],
    }
    return Entry(TOTAL, pd.Series(past, panel.calendar, name=TOTAL), result, notes)


def _would_gain(panel: Panel, results: Results) -> bool:
    """Say whether the series err together, or are many and each know little."""
    fitted: dict[Observations, str] = {
        x.data: result["errors"]
        for x, result in results.items()
        if "errors" in result and not panel.lag(x)
    }
    correlation, error = shared_error(fitted.values(), np.ones(len(fitted)))
    thin = len(fitted) >= _MANY and np.median([x.y.abs().sum() for x in fitted]) < _FEW_EVENTS
    return bool(thin or (len(fitted) >= 5 and correlation > max(_WORTH_POOLING, 4 * error)))


@dataclass(frozen=True)
class Collection:
    """Every series' entry, in the order given, and the total's if that was asked for."""

    entries: list[Entry]
    total: Entry | None
    job: Job
    pooled: bool
    would_gain: bool  # from pooling

    @classmethod
    def of(cls, given: Panel, runner: Runner, *, total: bool) -> "Collection":
        """Forecast a panel. For a `total` the runner must keep paths."""
        if total and TOTAL in map(str, given.names):
            raise InputError(f"a series is already named {TOTAL!r}: leave it out, or rename it")
        panel = given.aligned() if total else given
        results = runner.results(panel)
        found = {key: Entry(key, None, {"error": text}) for key, text in panel.refusals.items()}
        for original, member in zip(given.members, panel.members, strict=True):
            notes = *member.notes, *_lateness(given, original, through=total)
            notes += tuple(results[member].get("notes", ()))
            found[member.key] = Entry(member.name, member.data.y, results[member], notes)
        entries = [
            Entry(x, found[str(x)].y, found[str(x)].result, found[str(x)].notes)
            for x in panel.names
        ]
        summed = _total(panel, results, runner.job) if total else None
        return cls(
            entries,
            summed,
            runner.job,
            runner.pool,
            not runner.pool and _would_gain(panel, results),
        )

    def warn_of_problems(self) -> None:
        """Give one warning of each kind."""
        noted = ([self.total] if self.total else []) + self.entries
        warn_of_each({entry.name: list(entry.notes) for entry in noted})
        share = f"of {len(self.entries)}"
        if failed := sum(bool(entry.error) for entry in self.entries):
            warn(f"{failed} {share} series failed: see the column 'error'", DataWarning)
        if doubtful := sum(not entry.result.get("converged", True) for entry in self.entries):
            warn(f"{doubtful} {share} fits did not converge: see 'converged'", ConvergenceWarning)

    def forecasts(self) -> dict[Any, Forecast]:
        """Give the paths of each series that has some."""
        found, job = {}, self.job
        for entry in self.entries + ([self.total] if self.total else []):
            if entry.y is not None and not entry.error:
                paths = unpacked(entry.result["paths"]).reshape(-1, job.horizon)
                dates, floor = (
                    continuation(entry.y.index, job.horizon),
                    not (entry.y < 0).any() and paths.min() >= 0,
                )
                found[entry.name] = Forecast(paths, dates, entry.y, job.seed, bool(floor))
        return found

    def table(self, group: str, date_column: str, *, total: bool = True) -> pd.DataFrame:
        """Give a row for each series and step, and one for each series that failed."""
        rows = []
        for entry in self.entries + ([self.total] if total and self.total else []):
            shared = {
                group: entry.name,
                "error": entry.error,
                "note": "; ".join(entry.notes) or None,
            }
            if entry.y is None or entry.error:
                rows.append(shared)
                continue
            shared |= {name: entry.result[name] for name in ("converged", "model")}
            for step, date in enumerate(continuation(entry.y.index, self.job.horizon)):
                figures = {name: column[step] for name, column in entry.result["columns"].items()}
                rows.append(shared | {date_column: date} | figures)
        types = _TYPES | {f"q{level:g}": float for level in self.job.quantiles}
        names = [group, date_column, *types, "model", "error", "note"]
        table = pd.DataFrame(rows, columns=names).astype(types)
        if table[date_column].dtype.kind == "f":
            table = table.astype({date_column: "Int64"})
        table.attrs["seed"] = self.job.seed
        return table
