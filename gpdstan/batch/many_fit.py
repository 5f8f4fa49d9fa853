"""`ManyFit`."""

import os
import time
from collections.abc import Hashable, Iterable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gpdstan.batch import describing
from gpdstan.batch.collection import Collection
from gpdstan.batch.forecasters import PATHS, Fitted, forecaster_for
from gpdstan.batch.forecasting import Fits, fit_panel, forecast_panel, laid_out
from gpdstan.batch.job import Failure
from gpdstan.batch.panel import Panel, Rows
from gpdstan.batch.pooling import Pool, request_of
from gpdstan.batch.running import Runner
from gpdstan.batch.sources import Source, under_plans
from gpdstan.errors import ConvergenceWarning, DataWarning, InputError, held_notices, warn
from gpdstan.estimators.panel import converting
from gpdstan.estimators.panel.building import Request
from gpdstan.results import storage
from gpdstan.results.display import Displayed
from gpdstan.results.export import write_files
from gpdstan.results.fit import Fit
from gpdstan.results.forecast import check_level
from gpdstan.results.paths import check_size
from gpdstan.results.periods import Period
from gpdstan.results.questions import Questions
from gpdstan.results.tables import draws_table
from gpdstan.runtime.flat import Flat
from gpdstan.runtime.progress import reporting_progress
from gpdstan.runtime.records import SavedRecord
from gpdstan.runtime.seeds import derive_seed
from gpdstan.runtime.threads import using_cores
from gpdstan.samplers.draws import Draws

if TYPE_CHECKING:
    from distributed import Client

COLLECTION = "collection"  # the entry of a file's description that marks it as one


class ManyFit(Displayed):
    """The fit of a collection of series. `fit_many` and `load` make one.

    ``panel[name]`` is one series' `Fit`, and iterating gives the names.

    Attributes
    ----------
    model : any model
        The one that was given.
    weight : float
        The panel model's share of a series' forecast: 1 for a `PanelINGARCH`, and 0 without a pool.
    method : str or None
        How the panel model was sampled, "nuts" or "laplace", if there is one.
    converged : bool
        Whether every fit passed its checks.
    problems : list of str
        The panel model's checks that failed.
    errors : dict
        Why a series has no fit, by its name.
    seed : int
        Repeats the fit, also if none was given.
    seconds : float
        The time that the fit, or its last update, took.

    Examples
    --------
    >>> strikes = gs.datasets.load("strikes_by_state")
    >>> names = {"group": "state", "date_column": "date", "column": "strikes"}
    >>> panel = gs.fit_many(strikes, gs.AutoGPDINGARCH(), workers=1, seed=1, **names)
    >>> len(panel), len(panel.forecast(6))
    (12, 72)
    """

    def __init__(self, source: Source, runner: Runner, fits: Fits, seconds: float) -> None:
        self.source, self.runner, self.fits = source, runner, fits  # for the package's own use
        self.model, self.seed, self.seconds = runner.job.model, runner.job.seed, seconds
        pool = fits.pool
        self.weight = pool.weight if pool else 0.0
        self.method = pool.fit.lender.run.method if pool else None
        self.problems = pool.fit.sample.problems if pool else []
        own = (x for x in fits.series.values() if not isinstance(x, Failure))
        self.converged = not self.problems and all(x.converged for x in own)

    @classmethod
    def of(cls, source: Source, runner: Runner, old: "ManyFit | None" = None) -> Self:
        """Fit, or carry an `old` fit over; for the package's own use."""
        started = time.perf_counter()
        panel = source.panel(runner.job)
        for member in old.panel.members if old else ():
            if reason := panel.refusals.get(member.key):
                raise InputError(f"for {member.label!r}, {reason}")
        fits = fit_panel(panel, source.grouping, runner, old.fits if old else None)
        found = cls(source, runner.without_checkpoint(), fits, time.perf_counter() - started)
        found.panel = panel
        found.warn_of_problems()
        return found

    @cached_property
    def panel(self) -> Panel:
        """The series as they were understood; for the package's own use."""
        with held_notices():
            return self.source.panel(self.runner.job)

    @cached_property
    def _series(self) -> Panel:
        return laid_out(self.panel, self.source.grouping, self.runner.job)[2]

    @cached_property
    def errors(self) -> dict[Hashable, str]:
        found = dict(self._series.refusals)
        for member in self._series.members:
            if isinstance(fit := self.fits.series.get(member.label), Failure):
                found[member.key] = fit.reason
        return {self.source.grouping.name(key): reason for key, reason in found.items()}

    def warn_of_problems(self) -> None:
        """Give one warning of each kind; for the package's own use."""
        if self.errors:
            name, reason = next(iter(self.errors.items()))
            failed = f"{len(self.errors):,} of {len(self):,} series failed"
            warn(f"{failed}: for {name!r}, {reason}", DataWarning)
        if self.problems:
            said = "; ".join(self.problems[:4])
            advice = (
                "raise draws or target_accept" if self.method == "nuts" else "use method='nuts'"
            )
            warn(
                f"the panel model has not converged, so do not rely on it: {said}."
                f" To mend it, {advice}",
                ConvergenceWarning,
            )
        elif not self.converged:
            warn("some series' fits did not converge: see their forecasts", ConvergenceWarning)

    def __len__(self) -> int:
        return len(self.source.rows)

    def __iter__(self) -> Iterator[Hashable]:
        return (self.source.grouping.name(x.key) for x in self.source.rows)

    def __getitem__(self, name: Hashable) -> Fit:
        key = self.source.key_of(name)
        if reason := self.errors.get(self.source.grouping.name(key)):
            raise InputError(f"{name!r} has no fit: {reason}")
        if (member := next((x for x in self._series.members if x.key == key), None)) is None:
            raise InputError(f"{name!r} is the sum of other series, and has no fit of its own")
        fitted = forecaster_for(member.data, self.runner.job.fitted(self.fits.of_series(member)))
        if not isinstance(fitted, Fitted):
            raise InputError(f"{name!r} is constant, and is forecast without a fit")
        with using_cores(1):
            return fitted.fit(member.data, derive_seed(self.seed, member.label))[0]

    @property
    def pool(self) -> Pool:
        """That which it must have, for what is asked; for the package's own use."""
        if self.fits.pool is None:
            raise InputError(
                "these series were fitted apart, and share no posterior: ask one's own fit, as in"
                " panel[name], or fit with pool=True or a PanelINGARCH"
            )
        return self.fits.pool

    @property
    def description(self) -> str:
        """The model, in a line."""
        is_pooled = self.fits.pool and self.runner.job.own and not self.model.split()[1]
        return f"{self.model!r}, pooled" if is_pooled else repr(self.model)

    @property
    def sample(self) -> Draws:
        """The `draws`, by chain; for the package's own use."""
        return self.pool.fit.reported

    @property
    def draws(self) -> pd.DataFrame:
        """The panel model's draws, but for its common movement's, indexed by chain and draw."""
        values = self.sample.values
        return draws_table(self.pool.fit.names[: values.shape[-1]], values)

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """Summarise the posterior.

        Parameters
        ----------
        level : float
            The probability between ``lower`` and ``upper``.

        Returns
        -------
        pandas.DataFrame
            With the columns of `Fit.summary`. For a pool or a `PanelINGARCH`, the rows are the
            panel model's: first what the series share, such as ``exog[price]`` and ``sd[price]``,
            and then each one's own, such as ``exog[price][b4_1]``. Otherwise they are each
            series' parameters, with its name added likewise.
        """
        level = check_level(level)
        with using_cores(1):
            if self.fits.pool is None:
                return describing.own_summaries(self._series, self.fits, level)
            return describing.pool_summary(self._series, self.pool, level)

    def _request(self, series: Panel) -> Request:
        return request_of(series, self.pool.fit.lender.model, alone=self.runner.job.own is None)

    def to_arviz(self, *, pointwise: bool = True) -> Any:
        """Convert the panel model's posterior to ArviZ.

        ``posterior`` has the shared parameters, ``series_exog``, ``series_dispersion`` and the
        common ``movement``. Of a large collection, it covers the series in the sample.

        Parameters
        ----------
        pointwise : bool
            Whether to include ``log_likelihood`` and ``posterior_predictive``, for each value
            that counts in the likelihood. Both are given the common movement at its step.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            Whichever the installed ArviZ uses.
        """
        with using_cores(None):
            return converting.to_arviz(
                self.pool.fit, self._request(self._series), pointwise=pointwise
            )

    def _planned(self, plans: list[Rows] | None, horizon: int, *, aligned: bool) -> Panel:
        if plans is None:
            return self.panel
        return under_plans(self.panel, plans, horizon, aligned=aligned)

    def export(
        self,
        folder: str | os.PathLike[str],
        *,
        horizon: int = 14,
        exog: Any = None,
        overwrite: bool = False,
    ) -> None:
        """Write the panel model as a plain Stan program, to edit and to run by `fit_exported`.

        Its generated quantity ``forecast`` has a row for each series that ``series.csv`` lists.

        Parameters
        ----------
        folder : str or Path
            It is made if need be.
        horizon : int
            The number of steps that the program forecasts.
        exog : pandas or Polars DataFrame, optional
            As in `forecast`.
        overwrite : bool
            Whether to replace files that differ from the new ones.
        """
        horizon, _ = check_size(horizon, 1)
        fit, request = self.pool.fit, self._request(self._series)
        planned = self._planned(
            None if exog is None else self.source.plans(exog), horizon, aligned=True
        )
        series = laid_out(planned, self.source.grouping, self.runner.job)[2]
        with using_cores(None):
            files = converting.stan_files(
                fit, request, {x.label: x.data for x in series.members}, horizon
            )
        write_files(folder, files, overwrite=overwrite)

    def collection(
        self,
        runner: Runner,
        plans: list[Rows] | None,
        paths: int | None = 0,
        *,
        pictured: bool = False,
    ) -> Collection:
        """Forecast; this and the next are for the package's own use."""
        grouping = self.source.grouping
        panel = self._planned(plans, runner.job.horizon, aligned=bool(grouping.levels))
        return forecast_panel(panel, grouping, runner, self.fits, paths=paths, pictured=pictured)

    def with_rows(
        self, rows: Iterable[Rows], withdrawn: Iterable[Hashable], runner: Runner
    ) -> Self:
        """Update."""
        source = self.source.updated(rows, withdrawn)
        if self.model.ignore and (old := self.panel.calendar) is not None:
            with held_notices():
                steps = source.panel(runner.job).calendar
            if steps is not None:  # a span that ran to the end must not take the new values too
                runner = runner.with_model(self.model.after_update(old, pd.Series(0.0, steps)))
        return self.of(source, runner, self)

    def forecast(
        self,
        horizon: int,
        *,
        exog: Any = None,
        level: float = 0.9,
        quantiles: ArrayLike | None = None,
        totals_by: Period | None = None,
        cumulative: bool = False,
        above: ArrayLike | None = None,
        output: Literal["table", "forecasts"] = "table",
        seed: int | None = None,
        workers: int | None = None,
        client: "Client | None" = None,
        progress: bool = False,
    ) -> Any:
        """Forecast every series and sum, without fitting again.

        Parameters
        ----------
        horizon : int
            The number of steps.
        exog : pandas or Polars DataFrame, optional
            A plan: a long table of keys, dates and future regressors or exposure, under their
            names in the fit. It replaces those that were given before, and need have only the
            ones that change. Without key columns it is the plan of every series.
        level, quantiles, totals_by, cumulative, above, output, progress
            As in `forecast_many`.
        seed : int, optional
            By default the fit's own.
        workers, client : optional
            As in `forecast_many`. By default a small collection is forecast in this process.

        Returns
        -------
        pandas.DataFrame or dict of Forecast
            As `forecast_many` does.
        """
        questions = Questions.of(totals_by, cumulative=cumulative, above=[above])
        paths = paths_for(output, questions)
        runner = self.runner.at(workers, client, len(self)).forecasting(
            horizon, level, quantiles, seed
        )
        with reporting_progress(progress):
            collection = self.collection(
                runner, None if exog is None else self.source.plans(exog), paths
            )
        return collection.reported(self.source.date_column, output, questions)

    def update(
        self,
        rows: Any = None,
        *,
        releases: Any = None,
        withdraw: Iterable[Hashable] = (),
        workers: int | None = None,
        client: "Client | None" = None,
        progress: bool = False,
    ) -> "ManyFit":
        """Return the fit of the changed collection, at a fraction of the cost of fitting it.

        A series that has gained only a few values has its draws reweighted, and any other is
        fitted again. So is the panel model, by the method that it had.

        Parameters
        ----------
        rows : pandas or Polars DataFrame, or dict of series
            A table like the one that was fitted, with new dates, revised values or new series.
            It may repeat old rows. A blank cell changes nothing.
        releases : pandas or Polars DataFrame, optional
            Further ones of the series in `rows`, as in `forecast_many`.
        withdraw : list, optional
            The names of series to take out. One that merely has no new rows stays.
        workers, client, progress
            As in `forecast`.

        Returns
        -------
        ManyFit
        """
        names = [withdraw] if isinstance(withdraw, str) else list(withdraw)
        with reporting_progress(progress):
            new = [] if rows is None else self.source.split(rows, releases)
            return self.with_rows(new, names, self.runner.at(workers, client, len(self)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, the series and all their fits to one netCDF file, for `gpdstan.load`.

        Parameters
        ----------
        path : str or Path
            An old file there is replaced only once the new one is whole.
        """
        parts = {"source": self.source, "runner": self.runner, "fits": self.fits}
        flat = Flat.of({name: part.record() for name, part in parts.items()})  # type: ignore[attr-defined]
        text = np.frombuffer(flat.text.encode(), np.uint8)
        arrays = {"text": text, "floats": flat.floats, "integers": flat.integers}
        variables = {name: ([f"{name}_entry"], x) for name, x in arrays.items()}
        storage.write(path, {COLLECTION: {"seconds": self.seconds}, "variables": variables})

    @classmethod
    def from_saved(cls, description: SavedRecord, arrays: dict[str, np.ndarray]) -> Self:
        """Invert `save`; for the package's own use."""
        record = Flat(
            arrays["text"].tobytes().decode(), arrays["floats"], arrays["integers"]
        ).record()
        source, runner = Source.from_record(record["source"]), Runner.from_record(record["runner"])
        return cls(
            source, runner, Fits.from_record(record["fits"]), description[COLLECTION]["seconds"]
        )

    def heading(self) -> str:
        """Say what was fitted, and how; for the package's own use."""
        state = "converged" if self.converged else "NOT converged"
        lines = [self.description, f"{len(self):,} series, seed {self.seed}: {state}"]
        if self.errors:
            lines[1] += f"; {len(self.errors):,} failed"
        if self.fits.pool:
            lines.append(describing.pool_in_words(self.pool, alone=self.runner.job.own is None))
        return "\n".join(lines)

    def _display(self) -> tuple[str, pd.DataFrame]:
        if self.fits.pool is None:
            return self.heading(), describing.models_table(self.fits)
        return self.heading(), describing.shared_summary(self.pool, 0.9)


def paths_for(output: str, questions: Questions) -> int | None:
    """Give the number of paths that this kind of result needs, as `forecast_panel` takes it."""
    if output not in ("table", "forecasts"):
        raise InputError(f"output must be 'table' or 'forecasts', not {output!r}")
    if output == "forecasts":
        return PATHS
    return None if questions else 0
