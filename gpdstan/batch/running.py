"""Do some work on each series of a panel: here, on processes or on Dask."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from gpdstan.batch.checkpoint import digest, fingerprint, keep, recall
from gpdstan.batch.forecasters import Pooling
from gpdstan.batch.job import Failure, Job, Result, Work, guarded, worker_died
from gpdstan.batch.panel import Member
from gpdstan.engines.choice import check_engine_name, for_many_fits, get_engine
from gpdstan.errors import InputError
from gpdstan.estimators.base import AnyModel
from gpdstan.results.forecast import check_level, check_quantiles
from gpdstan.runtime.journal import Journal
from gpdstan.runtime.processes import run_tasks
from gpdstan.runtime.progress import task
from gpdstan.runtime.seeds import resolve_seed
from gpdstan.runtime.threads import core_count
from gpdstan.samplers.choice import sampler_settings
from gpdstan.series.limits import MAX_HORIZON, whole_number

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True)
class Sharing:
    """What series get from each other. Each one's is made when needed, so memory stays flat."""

    pooling: Callable[[Member], Pooling | None] = lambda member: None
    identity: str = ""  # of everything that it was learnt from


_NOTHING_SHARED = Sharing()


@dataclass(frozen=True)
class Runner:
    """A job, and where it is done and kept."""

    job: Job
    pool: bool
    workers: int
    client: "Client | None"
    journal: Journal

    @classmethod
    def of(
        cls,
        model: AnyModel,
        horizon: int,
        *,
        level: float = 0.9,
        quantiles: ArrayLike | None = None,
        pool: bool = False,
        method: str | None = None,
        engine: str = "auto",
        seed: int | None = None,
        workers: int | None = None,
        client: "Client | None" = None,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> "Runner":
        """Check the options, so that a bad one fails once and not for each series."""
        horizon = whole_number("horizon", horizon, 1, MAX_HORIZON)
        sampler_settings(method or "importance", {})
        check_engine_name(engine)
        if pool and not model.can_pool:
            raise InputError("only the automatic and structural models can be pooled")
        if pool and method == "gibbs":
            raise InputError("method='gibbs' cannot fit the structural model, which pooling needs")
        if client is None:
            get_engine(for_many_fits(engine))
        workers = whole_number("workers", core_count() if workers is None else workers, 1)
        level, levels = check_level(level), check_quantiles(quantiles)
        journal = Journal(checkpoint, {"seed": resolve_seed(seed)})
        seed = journal.settings["seed"] if seed is None else resolve_seed(seed)
        job = Job(model, horizon, method, engine, level, levels, seed)
        return cls(job, bool(pool), workers, client, journal)

    def doing(self, job: Job) -> "Runner":
        """Do another job in the same place."""
        return replace(self, job=job)

    def each(
        self,
        title: str,
        work: Work[Result],
        kind: type[Result],
        members: Sequence[Member],
        sharing: Sharing = _NOTHING_SHARED,
    ) -> Iterator[tuple[Member, Result | Failure]]:
        """Yield results in any order: those that the journal has, and the rest as they finish."""
        job = self.job
        journal = self.journal
        # A model's text leaves out the dates of its events.
        holidays = job.model.holidays
        # Nor is a result of an earlier version reused, if it lacks a field.
        settings = digest(title, job, holidays, sharing.identity, list(kind.__annotations__))
        identities = dict.fromkeys(members, "")
        if journal.path is not None:
            identities = {x: digest(settings, x.label, fingerprint(x.data)) for x in members}
        missing = []
        for member, identity in identities.items():
            if identity in journal.results:
                yield member, recall(journal, identity, kind)
            else:
                missing.append(member)
        tasks = ((x, (job, x.label, x.data, sharing.pooling(x))) for x in missing)
        workers = min(self.workers, len(missing))
        running = run_tasks(partial(guarded, work), tasks, workers, self.client, worker_died)
        with task(title, len(members)) as report, closing(running) as results:
            for done, (member, result) in enumerate(results, len(members) - len(missing) + 1):
                if not isinstance(result, Failure):  # which a later run tries again
                    keep(journal, identities[member], result)
                report(done)
                yield member, result
