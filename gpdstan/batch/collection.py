"""The forecasts of a whole panel, and the tables and warnings that come of them."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpdstan.batch.grouping import Grouping, Level
from gpdstan.batch.hierarchy import Hierarchy
from gpdstan.batch.job import Failure, Job, SeriesResult
from gpdstan.batch.reconciling import summed
from gpdstan.errors import (
    ConvergenceWarning,
    DataWarning,
    InputError,
    held_notices,
    warn,
    warn_of_each,
)
from gpdstan.results.forecast import Forecast
from gpdstan.results.periods import SPAN_COLUMNS
from gpdstan.results.questions import Questions
from gpdstan.runtime.arrays import Ints
from gpdstan.series.calendar import continuation
from gpdstan.series.keys import Key

_WHOLE_COLUMNS = ["median", "lower", "upper"]
_MOST_NOTICES = 3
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

    def reported(
        self, date_column: str, output: str, questions: Questions
    ) -> pd.DataFrame | dict[Hashable, Forecast]:
        """Warn of any problems, and give the `table` or the `forecasts`."""
        self.warn_of_problems()
        if output == "table":
            return self.table(date_column, questions)
        answers = self._answers(self.entries, questions)
        return {self.grouping.name(k): x for k, x in answers if isinstance(x, Forecast)}

    def _forecast(self, entry: Forecasted) -> Forecast:
        paths, y, job = self.paths.of(entry.key), entry.y, self.job
        nonnegative = bool(paths.min() >= 0 and not (y < 0).any())
        return Forecast(
            paths,
            continuation(y.index, job.horizon),
            y,
            job.paths_seed,
            nonnegative,
            dated_by=job.model.dated_by,
            checks=entry.result.findings,
        )

    def forecasts_by_key(self) -> dict[Key, Forecast]:
        """Give the paths of each series and sum that has some."""
        return {x.key: self._forecast(x) for x in self.entries if isinstance(x, Forecasted)}

    def forecasts(self) -> dict[Hashable, Forecast]:
        """Give those by the names that users know."""
        return {self.grouping.name(key): x for key, x in self.forecasts_by_key().items()}

    def _answers(
        self, entries: list[Entry], questions: Questions
    ) -> Iterator[tuple[Key, Forecast | Failure]]:
        """Yield what the questions are about. A notice that many series share is given once."""
        said, refusals = dict[str, None](), list[InputError]()
        forecasted = [entry for entry in entries if isinstance(entry, Forecasted)]
        for entry in forecasted:
            try:
                with held_notices() as notices:
                    subject = questions.subject(self._forecast(entry))
            except InputError as error:
                refusals.append(error)
                yield entry.key, Failure(str(error))
            else:
                said |= dict.fromkeys(notices)
                yield entry.key, subject
        if refusals and len(refusals) == len(forecasted):
            raise refusals[0]
        if refusals:
            said[f"{len(refusals):,} series have no total: {refusals[0]}"] = None
        for notice in list(said)[-_MOST_NOTICES:]:
            warn(notice, DataWarning)

    def _figures(
        self, entries: list[Entry], questions: Questions
    ) -> dict[Key, pd.DataFrame | Failure]:
        """Give each entry's rows, by date."""
        found: dict[Key, pd.DataFrame | Failure]
        found = {x.key: x.failure for x in entries if isinstance(x, Failed)}
        if not questions:
            return found | {x.key: self.summary(x) for x in entries if isinstance(x, Forecasted)}
        for key, subject in self._answers(entries, questions):
            if isinstance(subject, Failure):
                found[key] = subject
            else:
                rows = pd.DataFrame(
                    self.job.summary(subject.paths), subject.index, self.job.columns
                )
                found[key] = rows.join(questions.further_columns(subject))
        return found

    def table(self, date_column: str, questions: Questions, *, sums: bool = True) -> pd.DataFrame:
        """Give a row for each series and step, and one for each series that failed."""
        entries = self.entries if sums else self.series
        job, figures = self.job, self._figures(entries, questions)
        facts: list[tuple[bool | str | None, ...]] = []
        dates, counts, parts = list[Hashable](), [], []
        for entry in entries:
            note, rows = "; ".join(entry.notes) or None, figures[entry.key]
            if isinstance(rows, Failure):
                facts.append((None, None, rows.reason, note, "bad", None))
                dates.append(None)
                counts.append(1)
                continue
            assert isinstance(entry, Forecasted)
            result, verdict = entry.result, entry.result.verdict
            doubts = " ".join(verdict.doubts) or None
            facts.append((result.converged, result.model, None, note, verdict.grade, doubts))
            parts.append(rows.set_axis(range(len(dates), len(dates) + len(rows))))
            dates.extend(rows.index)
            counts.append(len(rows))
        owners = np.repeat(np.arange(len(entries)), counts)
        table = pd.concat(parts) if parts else pd.DataFrame(columns=job.columns, dtype=float)
        table = table.reindex(range(len(dates)))
        table.insert(0, date_column, pd.Series(dates))
        described = pd.DataFrame(facts, columns=_FACTS)
        table = table.join(described.take(owners).reset_index(drop=True))
        table = table.astype(dict.fromkeys(_WHOLE_COLUMNS, "Int64") | {"converged": "boolean"})
        for name in table.columns.intersection([date_column, *SPAN_COLUMNS]):
            if table[name].dtype.kind == "f":  # counted steps, beside a failure's gap
                table = table.astype({name: "Int64"})
        table.insert(len(_WHOLE_COLUMNS) + 2, "converged", table.pop("converged"))
        table = self.grouping.beside([entries[i].key for i in owners], table)
        table.attrs = {"seed": job.paths_seed, "level": job.level}
        return table
