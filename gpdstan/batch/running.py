"""Run a panel's fits: on their own, or in the two passes of a pool."""

import hashlib
import os
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from gpdstan.batch.job import Job, forecast_one, survey_one, worker_died
from gpdstan.batch.panel import Member, Panel
from gpdstan.batch.pooling import Pool, pools_of, structural_part
from gpdstan.engines.choice import check_engine_name, for_many_fits, get_engine
from gpdstan.errors import InputError
from gpdstan.estimators.fitting import sampler_settings
from gpdstan.results.forecast import check_level, check_quantiles
from gpdstan.runtime.journal import Journal
from gpdstan.runtime.processes import Task, run_tasks
from gpdstan.runtime.progress import showing_progress, task
from gpdstan.runtime.seeds import resolve_seed
from gpdstan.runtime.threads import core_count, using_cores
from gpdstan.series.limits import MAX_HORIZON
from gpdstan.series.observations import whole_number

Results = dict[Member, dict[str, Any]]


@dataclass(frozen=True)
class Runner:
    """A job, and where it is done and kept."""

    job: Job
    pool: bool
    workers: int
    client: Any
    journal: Journal
    progress: bool

    @classmethod
    def of(
        cls,
        model: Any,
        horizon: int,
        *,
        level: float = 0.9,
        quantiles: Any = None,
        pool: bool = False,
        kept_paths: int = 0,
        method: str | None = None,
        engine: str = "auto",
        seed: int | None = None,
        workers: int | None = None,
        client: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
        progress: bool = False,
    ) -> "Runner":
        """Check the options, so that a bad one fails once and not for each series."""
        horizon = whole_number("horizon", horizon, 1, MAX_HORIZON)
        sampler_settings(method or "importance", {})
        check_engine_name(engine)
        if pool and structural_part(model) and method == "gibbs":
            raise InputError("method='gibbs' cannot fit the structural model, which pooling needs")
        if client is None:
            get_engine(for_many_fits(engine))
        workers = whole_number("workers", core_count() if workers is None else workers, 1)
        level, levels = check_level(level), check_quantiles(quantiles)
        journal = Journal(checkpoint, {"seed": resolve_seed(seed)})
        seed = journal.settings["seed"] if seed is None else resolve_seed(seed)
        job = Job(model, horizon, method, engine, level, levels, seed, kept_paths)
        return cls(job, bool(pool), workers, client, journal, progress)

    def each(
        self,
        title: str,
        work: Callable[..., Any],
        keys: dict[Member, str],
        pools: dict[Member, Pool],
    ) -> Results:
        """Do what the journal lacks. Loans are cut as they are needed, so memory stays flat."""
        kept = self.journal.results
        missing = [x for x, key in keys.items() if "error" in kept.get(key, {"error": ""})]
        tasks: Iterator[Task] = (
            (keys[x], (self.job, x.key, x.data, pools[x].loan(x) if pools else None))
            for x in missing
        )
        workers = min(self.workers, len(missing))
        finished = closing(run_tasks(work, tasks, workers, self.client, worker_died))
        with showing_progress(self.progress), task(title, len(keys)) as report, finished as results:
            for done, (key, result) in enumerate(results, len(keys) - len(missing) + 1):
                self.journal.record(key, result)
                report(done)
        return {member: kept[key] for member, key in keys.items()}

    def results(self, panel: Panel) -> Results:
        """Forecast every member."""
        keys = {x: self.job.fingerprint(x.key, x.data) for x in panel.members}
        if not self.pool:
            return self.each("Series", forecast_one, keys, {})
        with using_cores(1):
            parts = list(pools_of(panel, self.job.model, self.job.horizon, self.job.seed))
        pools = {member: part for part in parts for member in part.members}
        # A pooled result depends on every series, and on what was learnt from them.
        everything = _digest(sorted(keys.values()))
        surveyed = {x: _digest(keys[x], everything) for part in parts for x in part.surveyed()}
        summaries = self.each("Learning from the series", survey_one, surveyed, pools)
        for part in parts:
            part.learn(
                {x: got for x, got in summaries.items() if "estimates" in got and pools[x] is part}
            )
        learnt = _digest(
            everything, sorted(x.key for x, got in summaries.items() if "error" in got)
        )
        return self.each(
            "Series", forecast_one, {x: _digest(key, learnt) for x, key in keys.items()}, pools
        )


def _digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]
