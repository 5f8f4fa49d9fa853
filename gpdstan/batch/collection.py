"""The forecasts of a whole panel, and the tables and warnings that come of them."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpdstan.batch.grouping import Grouping, Level
from gpdstan.batch.hierarchy import Hierarchy
from gpdstan.batch.job import Failure, Job, SeriesResult
from gpdstan.batch.reconciling import summed
from gpdstan.errors import ConvergenceWarning, DataWarning, warn, warn_of_each
from gpdstan.results.forecast import Forecast
from gpdstan.runtime.arrays import Ints
from gpdstan.series.calendar import continuation
from gpdstan.series.keys import Key

_WHOLE_COLUMNS = ["median", "lower", "upper"]
_FACTS = ["converged", "model", "error", "note", "verdict", "doubts"]


@dataclass(frozen=True)
class Forecasted:
    """A series or a sum, with its past and its forecast."""

    key: Key
    y: pd.Series
    result: SeriesResult
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Failed:
    """A series or a sum, with the reason that it has no forecast."""

    key: Key
    failure: Failure
    notes: tuple[str, ...] = ()


Entry = Forecasted | Failed


@dataclass(frozen=True)
class JointPaths:
    """Paths as (series, draw, step). A sum's are never kept, so they always add up."""

    hierarchy: Hierarchy
    values: Ints

    def of(self, key: Key) -> Ints:
        """Give the paths of a series or a sum."""
        hierarchy = self.hierarchy
        if key in hierarchy.columns:
            return self.values[hierarchy.columns[key], :, :]
        return summed(hierarchy.matrix[[hierarchy.rows[key]]], self.values)[0, :, :]


@dataclass(frozen=True)
class Collection:
    """Every series' entry, in the order given, and each level's sums."""

    grouping: Grouping
    series: list[Entry]
    sums: dict[Level, list[Entry]]
    paths: JointPaths  # of no draws, unless they were wanted
    job: Job
    pooled: bool

    @property
    def entries(self) -> list[Entry]:
        return [*self.series, *(entry for level in self.sums.values() for entry in level)]

    @property
    def any_failed(self) -> bool:
        return any(isinstance(entry, Failed) for entry in self.series)

    def summary(self, entry: Forecasted) -> pd.DataFrame:
        """Give an entry's figures, by date."""
        dates = continuation(entry.y.index, self.job.horizon)
        return pd.DataFrame(entry.result.summary, dates, self.job.columns)

    def warn_of_problems(self) -> None:
        """Give one warning of each kind."""
        # Sums come first, since only the first series' notices are given in full.
        noted = [*self.entries[len(self.series) :], *self.series]
        notices = self.paths.hierarchy.notices
        for key in list(notices)[:1]:
            others = f"; see the notes of {len(notices) - 1:,} more" if len(notices) > 1 else ""
            warn(notices[key] + others, DataWarning)
        warn_of_each(
            {
                self.grouping.name(x.key): [n for n in x.notes if n != notices.get(x.key)]
                for x in noted
            }
        )
        share = f"of {len(self.series)}"
        if failed := sum(isinstance(entry, Failed) for entry in self.series):
            warn(f"{failed} {share} series failed: see the column 'error'", DataWarning)
        forecasted = [entry for entry in self.series if isinstance(entry, Forecasted)]
        if unconverged := sum(not entry.result.converged for entry in forecasted):
            warn(
                f"{unconverged} {share} fits did not converge: see 'converged'", ConvergenceWarning
            )

    def reported(self, date_column: str, output: str) -> pd.DataFrame | dict[Hashable, Forecast]:
        """Warn of any problems, and give the `table` or the `forecasts`."""
        self.warn_of_problems()
        return self.table(date_column) if output == "table" else self.forecasts()

    def forecasts(self) -> dict[Hashable, Forecast]:
        """Give the paths of each series and sum that has some."""
        found = {}
        for entry in self.entries:
            if isinstance(entry, Forecasted):
                paths = self.paths.of(entry.key)
                y = entry.y
                nonnegative = bool(paths.min() >= 0 and not (y < 0).any())
                dates = continuation(y.index, self.job.horizon)
                forecast = Forecast(
                    paths,
                    dates,
                    y,
                    self.job.paths_seed,
                    nonnegative,
                    dated_by=self.job.model.dated_by,
                    checks=entry.result.findings,
                )
                found[self.grouping.name(entry.key)] = forecast
        return found

    def table(self, date_column: str, *, sums: bool = True) -> pd.DataFrame:
        """Give a row for each series and step, and one for each series that failed."""
        entries = self.entries if sums else self.series
        job = self.job
        facts: list[tuple[bool | str | None, ...]] = []
        dates = list[Hashable]()
        figures = []
        for entry in entries:
            note = "; ".join(entry.notes) or None
            if isinstance(entry, Failed):
                facts.append((None, None, entry.failure.reason, note, "bad", None))
                dates.append(None)
                figures.append(np.full((1, len(job.columns)), np.nan))
            else:
                result, verdict = entry.result, entry.result.verdict
                doubts = " ".join(verdict.doubts) or None
                facts.append((result.converged, result.model, None, note, verdict.grade, doubts))
                dates.extend(continuation(entry.y.index, job.horizon))
                figures.append(entry.result.summary)
        owners = np.repeat(np.arange(len(entries)), list(map(len, figures)))
        table = pd.DataFrame(np.vstack(figures), columns=job.columns)
        table.insert(0, date_column, pd.Series(dates))
        described = pd.DataFrame(facts, columns=_FACTS)
        table = table.join(described.take(owners).reset_index(drop=True))
        table = table.astype(dict.fromkeys(_WHOLE_COLUMNS, "Int64") | {"converged": "boolean"})
        if table[date_column].dtype.kind == "f":  # counted steps, beside a failure's gap
            table = table.astype({date_column: "Int64"})
        table.insert(len(_WHOLE_COLUMNS) + 2, "converged", table.pop("converged"))
        table = self.grouping.beside([entries[i].key for i in owners], table)
        table.attrs["seed"] = job.paths_seed
        return table
