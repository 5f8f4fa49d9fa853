"""Do some work on each series of a panel: here, on processes or on Dask."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from gpdstan.batch.checkpoint import digest, fingerprint, keep, recall
from gpdstan.batch.job import Failure, Given, Job, Result, Work, guarded, worker_died
from gpdstan.batch.panel import Member
from gpdstan.engines.choice import check_engine_name, get_engine
from gpdstan.errors import InputError
from gpdstan.estimators.base import AnyModel, Estimator, model_from_record, model_record
from gpdstan.estimators.panel.fit import LAPLACE
from gpdstan.estimators.panel.model import PanelINGARCH
from gpdstan.estimators.panel.spec import PanelSpec
from gpdstan.results.forecast import check_level, check_quantiles
from gpdstan.runtime.journal import Journal
from gpdstan.runtime.processes import run_tasks
from gpdstan.runtime.progress import task
from gpdstan.runtime.records import Record, SavedRecord
from gpdstan.runtime.seeds import resolve_seed
from gpdstan.runtime.threads import core_count
from gpdstan.samplers.choice import Options, sampler_settings
from gpdstan.series.limits import MAX_HORIZON, whole_number

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True)
class Sharing:
    """What series are given beside their data. Each one's is made when needed, to save memory."""

    given: Callable[[Member], Given] = lambda member: Given()
    identity: str = ""  # of everything that it was learnt from


_NOTHING_SHARED = Sharing()
_LIGHT_WORK = 300  # series


def _methods(
    method: str | None, options: Options, own: AnyModel | None, shared: PanelSpec | None
) -> tuple[str | None, str | None]:
    """Give the method of the series' own fits, and that of the panel's."""
    if method != LAPLACE:
        sampler_settings(method or "importance", {})
    elif shared is None:
        raise InputError(f"method={LAPLACE!r} is for the panel model")
    if method == "gibbs" and shared:
        raise InputError("method='gibbs' cannot fit the panel model, which pooling needs")
    if options and (shared is None or method not in (None, "nuts")):
        raise InputError(f"{next(iter(options))!r} is no option here: only a panel's NUTS has any")
    sampler_settings("nuts", options)
    if method == "nuts" or options:
        return method, "nuts"
    return None if method == LAPLACE else method, LAPLACE if own or method else None


@dataclass(frozen=True)
class Runner:
    """A job, and where it is done and kept."""

    job: Job
    workers: int
    client: "Client | None"
    journal: Journal

    @classmethod
    def of(
        cls,
        model: AnyModel,
        *,
        pool: bool = False,
        method: str | None = None,
        engine: str = "auto",
        seed: int | None = None,
        workers: int | None = None,
        client: "Client | None" = None,
        checkpoint: str | os.PathLike[str] | None = None,
        options: Options | None = None,
    ) -> "Runner":
        """Check the options, so that a bad one fails once and not for each series."""
        if not isinstance(model, Estimator):
            raise InputError(f"give a model, such as gs.AutoGPDINGARCH(), not {model!r}")
        own, shared = model.split()
        if pool and own and not shared:
            shared = PanelINGARCH.beside(own)
        own_method, shared_method = _methods(method, options or {}, own, shared)
        check_engine_name(engine)
        if client is None:
            get_engine(engine)
        workers = whole_number("workers", core_count() if workers is None else workers, 1)
        journal = Journal(checkpoint, {"seed": resolve_seed(seed)})
        seed = journal.settings["seed"] if seed is None else resolve_seed(seed)
        job = Job(model, own, shared, own_method, shared_method, options or {}, engine, seed)
        return cls(job, workers, client, journal)

    def forecasting(
        self,
        horizon: int,
        level: float = 0.9,
        quantiles: ArrayLike | None = None,
        seed: int | None = None,
    ) -> "Runner":
        """Check a forecast's options. Its paths have the fits' seed, unless they are given one."""
        job = replace(
            self.job,
            horizon=whole_number("horizon", horizon, 1, MAX_HORIZON),
            level=check_level(level),
            quantiles=check_quantiles(quantiles),
            paths_seed=self.job.seed if seed is None else resolve_seed(seed),
        )
        return self.doing(job)

    def quickly(self) -> "Runner":
        """Take the quick approximation of a panel model, unless the user has named a method."""
        return self.doing(replace(self.job, shared_method=self.job.shared_method or LAPLACE))

    def at(self, workers: int | None, client: "Client | None", count: int) -> "Runner":
        """Move it, for light work on this many series. A few are done before processes start."""
        if workers is None:
            workers = self.workers if count > _LIGHT_WORK else 1
        return replace(self, workers=whole_number("workers", workers, 1), client=client)

    def without_checkpoint(self) -> "Runner":
        """Give the one that a fit keeps, which outlives a cluster and a checkpoint."""
        return replace(self, job=self.job.for_fitting(), client=None, journal=Journal(None, {}))

    def with_model(self, model: AnyModel) -> "Runner":
        """Give it a model that ignores other values."""
        job = self.job
        own, shared = (
            x and x.ignoring(model.ignore, model.ignore_last) for x in (job.own, job.shared)
        )
        return self.doing(replace(job, model=model, own=own, shared=shared))  # type: ignore[arg-type]

    def record(self) -> Record:
        """Describe what it fits, and how, in plain numbers, lists and text."""
        job = self.job
        return {
            "model": model_record(job.model),
            "pool": job.shared is not None,
            **{name: getattr(job, name) for name in ("method", "shared_method", "engine", "seed")},
            "options": {name: x for name, x in job.options.items() if name != "output_dir"},  # type: ignore[misc]
        }

    @classmethod
    def from_record(cls, record: SavedRecord) -> "Runner":
        """Invert `record`. An engine that was named may not be installed here."""
        found = cls.of(model_from_record(record["model"]), pool=record["pool"], seed=record["seed"])
        settings = {name: record[name] for name in ("method", "shared_method", "options")}
        engine = "embedded" if record["engine"] == "embedded" else "auto"
        return found.doing(replace(found.job, engine=engine, **settings))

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
        tasks = ((x, (job, x.label, x.data, sharing.given(x))) for x in missing)
        workers = min(self.workers, len(missing))
        running = run_tasks(partial(guarded, work), tasks, workers, self.client, worker_died)
        with task(title, len(members)) as report, closing(running) as results:
            for done, (member, result) in enumerate(results, len(members) - len(missing) + 1):
                if not isinstance(result, Failure):  # which a later run tries again
                    keep(journal, identities[member], result)
                report(done)
                yield member, result
