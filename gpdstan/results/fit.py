"""A fitted model: what it forecasts and explains."""

import os
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from gpdstan.engines.choice import get_engine
from gpdstan.errors import ModelWarning, warn
from gpdstan.model.future import Future
from gpdstan.results import checks, storage
from gpdstan.results.anomalies import find_anomalies
from gpdstan.results.components import components
from gpdstan.results.export import plain_stan_files, write_files
from gpdstan.results.forecast import Forecast, check_level
from gpdstan.results.paths import MOST_DRAWS, check_size, quick_paths, stan_paths
from gpdstan.results.sampled import Sampled
from gpdstan.runtime.arrays import Ints
from gpdstan.runtime.progress import showing_progress
from gpdstan.runtime.seeds import derive_seed, resolve_seed, stream
from gpdstan.runtime.threads import using_cores
from gpdstan.samplers.pilot import systematic_indices
from gpdstan.series.calendar import Gaps, continuation, season_word
from gpdstan.series.observations import with_covariates


class Fit(Sampled):
    """Posterior draws of a model for one series. `GPDINGARCH.fit` and `load` make one.

    Attributes
    ----------
    model : GPDINGARCH or StructuralINGARCH
        The model that was fitted.
    y : pandas.Series
        The series as it was understood, with NaN where it is missing.
    diff : int
        The lag at which `y` was differenced, or 0.
    method, engine : str
        The sampler, and the Stan engine that sampled or that forecasts by default.
    seed : int
        Repeats the fit, also if none was given.
    seconds : float
        The time that the fit took, set-up included.
    converged : bool
        Whether every check of the sampler passed.
    problems : list of str
        The checks that failed.
    diagnostics : dict
        The sampler's own figures: divergences, tree depth, E-BFMI, the importance weights'
        efficiency and Pareto k, acceptance rates, and each mode's share.
    selection : Selection or None
        What `AutoGPDINGARCH` found, if it chose the model.

    Examples
    --------
    >>> y = gs.datasets.load("wildlife_strikes")
    >>> fit = gs.GPDINGARCH(family="gp").fit(y, method="importance", seed=1)
    >>> fit.converged
    True
    >>> len(fit.update([9, 4]).y) - len(fit.y)
    2
    """

    def _choice_record(self) -> dict[str, Any] | None:
        return None

    def forecast(
        self,
        horizon: int,
        *,
        seed: int | None = None,
        paths: int = 4000,
        exog: Any = None,
        exposure: Any = None,
        nonnegative: bool | None = None,
        engine: str | None = None,
    ) -> Forecast:
        """Simulate the series' future in Stan, from the stored draws.

        Parameters
        ----------
        horizon : int
            The number of steps.
        seed : int, optional
            The same one repeats the result.
        paths : int
            Each takes one posterior draw at random.
        exog : pandas.DataFrame or array_like, optional
            The regressors' future values, by date or one row a step, unless they were
            given with the fit.
        exposure : number, pandas.Series or array_like, optional
            The exposure's future values, likewise.
        nonnegative : bool, optional
            Whether a value below zero is set to zero, and the path goes on from there. By
            default it is when the series has no negative value.
        engine : {"auto", "cmdstan", "embedded"}, optional
            By default the fit's own, if it is installed.

        Returns
        -------
        Forecast
            On the scale of the series that was given, whatever `diff` was.
        """
        horizon, count = check_size(horizon, paths)
        futures = [
            Future.of(
                with_covariates(
                    x.posterior.data, exog, exposure, continuation(self.y.index, horizon)
                ),
                horizon,
                nonnegative,
            )
            for x, _ in self.weighted_members
        ]
        if (
            nonnegative is False
            and self.posterior.family.counts
            and getattr(self.model, "family", "") == "auto"
        ):
            warn(
                "this fit is of counts, which are never negative: give nonnegative=False to fit",
                ModelWarning,
            )
        for caveat in self.posterior.caveats(horizon):
            if caveat.surprising:
                warn(caveat.text, ModelWarning)
        engine = engine or ("embedded" if self.engine == "embedded" else "auto")
        return self._forecast(futures, count, resolve_seed(seed), engine, stan_paths)

    def update(
        self,
        values: Any,
        *,
        exog: Any = None,
        exposure: Any = None,
        gaps: Gaps = "missing",
        progress: bool = False,
    ) -> "Fit":
        """Return the fit of a longer series, at a fraction of the cost of fitting it.

        The draws are reweighted, and drawn afresh by importance sampling once the weights
        wear out. The model stays the same, and so does any automatic choice of `diff`.

        Parameters
        ----------
        values : number, array_like or pandas.Series
            Without dates they are the next steps. With dates they may overlap the series:
            equal values are skipped, and a revised one means a whole new fit, with a notice.
        exog, exposure : optional
            Their values at the new steps, and at any later ones, unless the fit has them.
        gaps : {"missing", "zero", "ignore"}
            What a date between the old values and the new ones means.
        progress : bool
            Show progress on standard error.

        Returns
        -------
        Fit
        """
        with showing_progress(progress):
            return self.model.updated(self, values, exog, exposure, gaps)

    def with_members(self, members: list["Fit"]) -> "Fit":
        """Return a fit like this one, of other members; for the package's own use."""
        return members[0]

    def components(self, level: float = 0.9) -> pd.DataFrame:
        """Take each step's one-step mean apart.

        Parameters
        ----------
        level : float
            The probability between each ``_lower`` and ``_upper``.

        Returns
        -------
        pandas.DataFrame
            A row a date: the ``mean`` of `fitted`; the ``level``, in the series' units; and each
            season, the ``special days`` and each regressor. For counts these multiply the level,
            and otherwise they are added to it: ``attrs["combine"]`` says which, and
            ``attrs["parts"]`` names them. With `diff`, the ``earlier value`` is added last.
        """
        values = checks.some_values(self.posterior, self.sample, 1000)
        conditionals = self.posterior.conditionals(values)
        return self._labelled(components(self.posterior, values, conditionals, check_level(level)))

    def anomalies(self, alpha: float = 0.05, *, seed: int | None = None) -> pd.DataFrame:
        """Find outliers, and lasting shifts of the level.

        Parameters
        ----------
        alpha : float
            The chance that a series without any gets a flag, however long it is.
        seed : int, optional
            By default the fit's own.

        Returns
        -------
        pandas.DataFrame
            A row a date: its ``value``; what was ``expected``; the ``probability`` that chance
            alone gives something as striking at any date; and the ``kind``, "outlier" or "shift".
            The dates can be a model's `pulses` and `level_shifts`.
        """
        alpha, seed = check_level(alpha, "alpha"), self._own_seed(seed)
        with using_cores(None):
            return self._labelled(find_anomalies(self.posterior, self.sample, alpha, seed))

    def quick_forecast(
        self, horizon: int, paths: int, seed: int, engine: str, nonnegative: bool | None = None
    ) -> Forecast:
        """Forecast in numba where the model has that twin; for the package's own use."""
        futures = [
            Future.of(x.posterior.data, horizon, nonnegative) for x, _ in self.weighted_members
        ]
        return self._forecast(futures, paths, seed, engine, quick_paths)

    def _forecast(
        self, futures: list[Future], count: int, seed: int, engine: str, draw: Callable[..., Ints]
    ) -> Forecast:
        (fits, weights), horizon = zip(*self.weighted_members, strict=True), futures[0].horizon
        stan, rng = get_engine(engine), stream(seed, "members")
        drawn = np.empty((count, horizon), np.int64)
        owners = rng.permutation(systematic_indices(rng, np.array(weights), count))
        for member in np.unique(owners):
            fit, own = fits[member], owners == member
            values, own_seed = fit.sample.spread_rows(MOST_DRAWS), derive_seed(seed, member)
            drawn[own] = draw(
                stan, fit.posterior, values, futures[member], int(own.sum()), own_seed
            )
        dates = continuation(self.y.index, horizon)
        return Forecast(
            drawn, dates, self.y, seed, futures[0].nonnegative, dated_by=self.model.dated_by
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, the series and the draws to one netCDF file, for `gpdstan.load`.

        Parameters
        ----------
        path : path-like
            An old file there is replaced only once the new one is whole.
        """
        parts = [(fit.posterior, fit.sample, asdict(fit.run)) for fit, _ in self.weighted_members]
        storage.write(path, parts, self._choice_record())

    def export(
        self,
        folder: str | os.PathLike[str],
        *,
        horizon: int = 14,
        exog: Any = None,
        exposure: Any = None,
        nonnegative: bool | None = None,
        overwrite: bool = False,
    ) -> None:
        """Write the model as a plain Stan program, to edit and to run by `gpdstan.fit_exported`.

        Beside it go its data, starting values and metric, and a script for cmdstanpy.

        Parameters
        ----------
        folder : path-like
            It is made if need be.
        horizon : int
            The number of steps that the program forecasts.
        exog, exposure, nonnegative : optional
            As in `forecast`.
        overwrite : bool
            Whether to replace files that differ from the new ones.
        """
        horizon, _ = check_size(horizon, 1)
        dates = continuation(self.y.index, horizon)
        data = with_covariates(self.posterior.data, exog, exposure, dates)
        future = Future.of(data, horizon, nonnegative)
        files = plain_stan_files(self.posterior, self.sample, future, self.seed)
        write_files(folder, files, overwrite=overwrite)

    def plot_components(self, axes: Any = None, *, anomalies: pd.DataFrame | None = None) -> Any:
        """Draw the `components`.

        Parameters
        ----------
        axes : array of matplotlib.axes.Axes, optional
            By default a new figure's.
        anomalies : pandas.DataFrame, optional
            Dates to mark, from `Fit.anomalies`.

        Returns
        -------
        array of matplotlib.axes.Axes
        """
        from gpdstan.plots.components import component_panels

        periods = {season_word(x, self.y.index): x for x in self.posterior.periods}
        z = pd.Series(self.posterior.data.z, self.posterior.data.z_index)
        return component_panels(self.components(), z, periods, anomalies, axes)
