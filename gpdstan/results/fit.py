"""`Fit`: the public face of a posterior's draws. The modules beside it do the work."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from gpdstan.engines.choice import get_engine, same_if_installed
from gpdstan.errors import (
    ConvergenceWarning,
    DataWarning,
    GpdstanError,
    InputError,
    ModelWarning,
    warn,
)
from gpdstan.model.forecast_origin import ForecastOrigin
from gpdstan.model.interface import Caveat, Posterior
from gpdstan.results import checks, storage
from gpdstan.results.anomalies import find_anomalies
from gpdstan.results.components import components
from gpdstan.results.display import Displayed
from gpdstan.results.evidence import Evidence, log_evidence
from gpdstan.results.export import plain_stan_files, write_files
from gpdstan.results.extrapolation import leaves_its_past, within_reach
from gpdstan.results.forecast import Basis, Forecast, check_level
from gpdstan.results.paths import (
    MOST_DRAWS,
    by_scenario,
    check_size,
    mixed,
    quick_paths,
    stan_paths,
)
from gpdstan.results.priors import FittedPriors, fitted_priors
from gpdstan.results.scenarios import Scenarios
from gpdstan.results.seasons import missed_period, missed_season_advice
from gpdstan.results.selection import Selection
from gpdstan.results.stan_files import StanFiles
from gpdstan.results.tables import (
    chain_diagnostics,
    draws_table,
    posterior_table,
    sampling_notices,
    summary_table,
)
from gpdstan.results.updating import only_reweighted, updated
from gpdstan.results.verdicts.forecasts import Grounds
from gpdstan.results.weighing import Roles
from gpdstan.runtime.arrays import Floats, Ints
from gpdstan.runtime.progress import showing_progress
from gpdstan.runtime.records import Record
from gpdstan.runtime.seeds import derive_seed, resolve_seed, stream
from gpdstan.runtime.threads import using_cores
from gpdstan.samplers.choice import Run
from gpdstan.samplers.draws import Draws
from gpdstan.samplers.modes import as_run
from gpdstan.series.calendar import Gaps, continuation, season_word, steps_a_day
from gpdstan.series.extending import extended
from gpdstan.series.inputs import ParameterValues, SeriesLike, TableLike
from gpdstan.series.limits import MAX_HORIZON, whole_number
from gpdstan.series.observations import Observations, with_covariates
from gpdstan.series.releases import release_rows

if TYPE_CHECKING:
    from gpdstan.engines.cmdstan import CmdStanMCMC
    from gpdstan.plots.canvas import AxesArray


_ROUGH_DRAWS = 16
_DAYS_A_MONTH = 365.25 / 12
_PRIOR_DRAWS = 200_000  # few fall where a narrow posterior lies, and its plot shows only those


_ADVICE = {
    "nuts": "raise draws or target_accept",
    "gibbs": "raise max_sweeps, or use method='nuts'",
    "importance": "use method='nuts'",
    "laplace": "use method='nuts'",
}


def warn_if_unconverged(fit: "Fit") -> None:
    """Give the one warning of a fit that has not converged."""
    if not fit.converged:
        advice = _ADVICE[fit.method]
        if any("max_treedepth" in problem for problem in fit.problems):
            advice = "raise max_treedepth, and then draws"
        if fit.posterior.variance_can_vanish:
            advice += ". Where the mean changes sign, variance='affine' is far easier to sample"
        warn(
            f"the fit has not converged, so do not rely on it: {'; '.join(fit.problems[:4])}."
            f" To mend it, {advice}",
            ConvergenceWarning,
        )


class Fit(Displayed):
    """Posterior draws of a model for one series. `GPDINGARCH.fit` and `load` make one.

    Attributes
    ----------
    model : GPDINGARCH, StructuralINGARCH, IntermittentINGARCH or PanelINGARCH
        The model that was fitted.
    y : pandas.Series
        The series as it was understood, with NaN where it is missing, and any `nowcast`'s medians.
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

    _most_rows = 60
    selection: Selection | None = None

    def __init__(self, posterior: Posterior, draws: Draws, run: Run) -> None:
        self.posterior, self.sample, self.run = posterior, draws, run  # for the package's own use
        self.model = posterior.model
        self.y, self.diff = posterior.data.y, posterior.data.diff
        self.method, self.engine, self.seed = run.method, run.engine, run.seed
        self.seconds, self.diagnostics = run.seconds, draws.details
        self.problems, self.converged = draws.problems, not draws.problems
        self._stan_files = StanFiles(draws.stan_files)

    @cached_property
    def priors(self) -> FittedPriors:
        """The priors, with the scales that were taken from the series.

        They print as their ``table``: each parameter's ``prior``, its ``median``, ``lower`` and
        ``upper`` on its own scale, and its ``meaning``.
        """
        return fitted_priors(self.posterior)

    @property
    def description(self) -> str:
        """The model and any differencing, in a line."""
        return f"{self.model!r} with diff={self.diff}" if self.diff else repr(self.model)

    def in_brief(self) -> str:
        """Name the model in a few words; for the package's own use."""
        return self.posterior.in_brief()

    @property
    def lead(self) -> "Fit":
        """The fit whose parameters are shown; for the package's own use."""
        return self

    @property
    def lead_weight(self) -> float:
        """The `lead`'s share of the forecast; for the package's own use."""
        return dict(self.weighted_members).get(self.lead, 0.0)

    @property
    def weighted_members(self) -> list[tuple["Fit", float]]:
        """The fits whose forecasts are averaged, with their weights."""
        return [(self, 1.0)]

    def as_ensemble(self) -> tuple[list["Fit"], list[float], Roles]:
        """Give its members, their weights and their roles; for the package's own use."""
        return [self], [1.0], Roles([self.model.kind], [1.0])

    @property
    def one_step(self) -> checks.OneStep:
        """Their forecasts of the past; for the package's own use."""
        members = [(x.posterior, x.sample, weight) for x, weight in self.weighted_members]
        return checks.OneStep(members, self.y.iloc[self.diff :])

    def _labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        """Say whose parameters a table describes, which for an average is its lead's."""
        table.attrs["model"] = self.lead.description
        return table

    def _own_seed(self, seed: int | None) -> int:
        return self.seed if seed is None else resolve_seed(seed)

    @property
    def stan_fits(self) -> list["CmdStanMCMC"]:
        """A ``cmdstanpy.CmdStanMCMC`` for each mode, heaviest first, if CmdStan is installed.

        These are the chains as Stan ran them, before the correction to the exact posterior.
        There are none under ``engine="embedded"``.
        Their ``save_output_files(folder)`` keeps the CSVs, which `save` does not. Before
        cmdstanpy 2.0 its name is ``save_csvfiles``.
        """
        return self._stan_files.fits()

    @property
    def stan_fit(self) -> "CmdStanMCMC | None":
        """The first of `stan_fits`, with a warning if there are others, or else None."""
        return self._stan_files.first()

    @property
    def draws(self) -> pd.DataFrame:
        """The draws, with a column for each free parameter, indexed by chain and draw."""
        apart = self.posterior.first_stage_draws(self.sample.rows)
        rows = np.column_stack([self.sample.rows, *apart.values()])
        values = rows.reshape(*self.sample.values.shape[:2], -1)
        return self._labelled(draws_table([*self.posterior.names, *apart], values))

    @property
    def latent(self) -> tuple[Floats, Floats]:
        """Gibbs draws of X_t and Y_t, each (chain, draw, step), if ``keep_latent`` was set."""
        if "latent" not in self.sample.statistics:
            raise InputError("latent counts are kept only by method='gibbs' with keep_latent=True")
        smaller, z = self.sample.statistics["latent"], self.posterior.z
        return smaller + np.maximum(z, 0), smaller + np.maximum(-z, 0)

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """Summarise the posterior.

        Parameters
        ----------
        level : float
            The probability between ``lower`` and ``upper``, which have equal tails.

        Returns
        -------
        pandas.DataFrame
            A row for each free parameter, with ``mean``, ``sd``, ``lower``, ``upper``,
            ``ess_bulk``, ``ess_tail`` and ``r_hat``. With several modes, the last three are
            the worst among those that hold a tenth of the mass. They are NaN for an effect that
            was estimated apart, and not sampled; ``attrs["estimated_apart"]`` lists those rows.
        """
        table = summary_table(self.draws, self.sample.convergence, check_level(level))
        table.attrs["estimated_apart"] = list(table.index[len(self.posterior.names) :])
        return self._labelled(table)

    def chain_diagnostics(
        self, lags: tuple[int, ...] = (1, 10, 30), *, thin: int = 1
    ) -> pd.DataFrame:
        """Return the paper's measures of mixing, for each parameter.

        Parameters
        ----------
        lags : tuple of int
            Where the draws' autocorrelation is reported.
        thin : int
            Measure only one draw in this many.

        Returns
        -------
        pandas.DataFrame
            ``acf_<lag>``, ``inefficiency`` and ``relative_ess`` of the kept draws; and
            ``geweke``, the first tenth of each chain against its last half, combined over
            the chains, with ``geweke_p``.
        """
        values = as_run(self.sample).values
        thin = whole_number("thin", thin, 1, max(1, values.shape[1] // 8))
        return chain_diagnostics(self.posterior.names, values[:, ::thin], lags)

    def rough_errors(self) -> Floats:
        """Give Pearson residuals from a few draws; this and the next two are for the package."""
        one_step = self.one_step
        _, mean, variance = one_step.moments(_ROUGH_DRAWS).to_numpy().T
        with np.errstate(divide="ignore", invalid="ignore"):
            errors: Floats = (one_step.modelled - mean) / np.sqrt(variance)
        return errors

    @property
    def _periods(self) -> list[float]:
        return sorted({period for x, _ in self.weighted_members for period in x.posterior.periods})

    def missed_season(self, errors: Floats | None = None) -> float | None:
        """Give the period of any season that is left in the errors."""
        errors = self.rough_errors() if errors is None else errors
        return missed_period(errors, self._periods)

    def misfits(self, errors: Floats | None = None) -> list[str]:
        """Say what the series shows that the model cannot express."""
        if (period := self.missed_season(errors)) is None:
            return self.posterior.misfits()
        return [missed_season_advice(period, self._periods), *self.posterior.misfits()]

    def log_likelihood(self, params: ParameterValues) -> float:
        """Compute the exact log-likelihood of the modelled series at any parameter values.

        Parameters
        ----------
        params : dict or pandas.Series
            A value for each free parameter, such as ``fit.draws.mean()``.

        Returns
        -------
        float
        """
        z = self.posterior.z
        return float(self.posterior.conditionals_at(params).logpmf(z)[0, ~np.isnan(z)].sum())

    def log_evidence(self, *, seed: int | None = None) -> Evidence:
        """Estimate the log marginal likelihood, by Geyer's reverse logistic regression.

        Parameters
        ----------
        seed : int, optional
            By default the fit's own.

        Returns
        -------
        Evidence
            With ``value`` and ``standard_error``.
        """
        if self.posterior.has_first_stage:
            warn(
                "this evidence takes what the model's first stage estimated as known, so make no"
                " Bayes factor of it: use gs.compare_models",
                ModelWarning,
            )
        if self.posterior.flat_prior:
            raise InputError(
                "alpha0's prior is flat, so the evidence has an arbitrary constant: use"
                " Priors.paper(alpha0_sd=...), or gs.compare_models if every model shares it"
            )
        return log_evidence(self.posterior, self.sample, self._own_seed(seed))

    def persistence(self) -> pd.Series:
        """Return the draws of Σα + Σβ, or of a structural model's ``rho``.

        Returns
        -------
        pandas.Series
            Indexed by chain and draw.
        """
        total = self.posterior.persistence(self.sample.rows)
        return pd.Series(total, index=self.draws.index, name="persistence")

    def implied_acf(self, lags: int = 20, level: float = 0.9) -> pd.DataFrame:
        """Summarise the posterior of the modelled series' autocorrelations, effects aside.

        Parameters
        ----------
        lags : int
            The last lag.
        level : float
            The probability between ``lower`` and ``upper``.

        Returns
        -------
        pandas.DataFrame
            A row for each lag from 1, with ``mean``, ``sd``, ``lower`` and ``upper``.
        """
        lags = whole_number("lags", lags, 1, MAX_HORIZON)
        draws = pd.DataFrame(self.posterior.autocorrelations(self.sample.spread_rows(2000), lags))
        return posterior_table(draws.iloc[:, 1:], check_level(level)).rename_axis("lag")

    def fitted(self) -> pd.DataFrame:
        """Return each step's ``observed`` value, and its ``mean`` and ``variance`` given the past.

        They are on the scale of the series that was given, and averaged over the posterior.

        Returns
        -------
        pandas.DataFrame
            A row a date.
        """
        return self.one_step.moments()

    def residuals(
        self, kind: Literal["pearson", "quantile"] = "pearson", *, seed: int | None = None
    ) -> pd.Series:
        """Return one-step residuals.

        Parameters
        ----------
        kind : {"pearson", "quantile"}
            Errors over their standard deviations, or randomised quantile residuals, which
            are standard normal if the model is right.
        seed : int, optional
            For the randomisation; by default the fit's own.

        Returns
        -------
        pandas.Series
        """
        if kind == "pearson":
            table = self.fitted()
            values = (table["observed"] - table["mean"]) / np.sqrt(table["variance"])
        elif kind == "quantile":
            rng = stream(self._own_seed(seed), "residuals")
            values = checks.quantile_residuals(self.one_step.cdf_steps(), rng)
        else:
            raise InputError(f"kind must be 'pearson' or 'quantile', not {kind!r}")
        return pd.Series(np.asarray(values), index=self.one_step.observed.index, name=kind)

    def residual_acf(
        self, lags: int = 20, kind: Literal["pearson", "quantile"] = "pearson"
    ) -> pd.Series:
        """Return the autocorrelations of the `residuals`, from lag 1.

        Parameters
        ----------
        lags : int
            The last lag.
        kind : {"pearson", "quantile"}
            As in `residuals`.

        Returns
        -------
        pandas.Series
        """
        found = checks.autocorrelations(
            self.residuals(kind).to_numpy(), whole_number("lags", lags, 1)
        )
        return pd.Series(found[1:], index=pd.RangeIndex(1, found.size, name="lag"), name="acf")

    def to_arviz(self, *, pointwise: bool = True) -> Any:
        """Convert to ArviZ.

        With several modes each chain goes through them in turn, so R-hat is large where they
        differ: no chain crossed between them. ``sample_stats`` has each draw's ``mode``.

        The groups ``prior`` and ``log_prior`` serve ArviZ's prior checks and power-scaling.
        Effects that were not sampled are in a group of their own, ``estimated_apart``.

        Parameters
        ----------
        pointwise : bool
            Whether to include ``log_likelihood``, ``posterior_predictive`` and
            ``prior_predictive``, which have a value for each draw and observed step of ``z``, the
            series after differencing. The posterior's draws are one step ahead of the real past,
            and the prior's are whole new series. A flat prior has no draws.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            Whichever the installed ArviZ uses.
        """
        from gpdstan.results.inference_data import to_arviz

        if pointwise and (tempering := self.posterior.tempering()):
            warn(
                "ArviZ's LOO would be too low for these draws: gs.compare_models draws afresh for"
                f" it. {tempering}",
                ModelWarning,
            )
        return to_arviz(self.posterior, as_run(self.sample), self.seed, pointwise=pointwise)

    def plot(self, axes: "AxesArray | None" = None) -> "AxesArray":
        """Draw each parameter's posterior over its prior.

        Parameters
        ----------
        axes : array of matplotlib.axes.Axes, optional
            By default a new figure's.

        Returns
        -------
        array of matplotlib.axes.Axes
        """
        from gpdstan.plots.posteriors import densities

        drawn = self.posterior.table.prior_draws(stream(self.seed, "prior"), _PRIOR_DRAWS)
        priors = pd.DataFrame(drawn, columns=self.posterior.names)
        return densities({"posterior": self.draws[self.posterior.names]}, priors, axes)

    def plot_trace(self, axes: "AxesArray | None" = None) -> "AxesArray":
        """Draw each parameter's trace and ranks by chain.

        Parameters
        ----------
        axes : array of matplotlib.axes.Axes, optional
            By default a new figure's.

        Returns
        -------
        array of matplotlib.axes.Axes
        """
        from gpdstan.plots.posteriors import traces

        return traces(self.posterior.names, as_run(self.sample).values, axes)

    def plot_checks(self, axes: "AxesArray | None" = None) -> "AxesArray":
        """Draw residuals, their autocorrelation, the PIT and a rootogram, on four axes.

        Parameters
        ----------
        axes : array of matplotlib.axes.Axes, optional
            By default a new figure's.

        Returns
        -------
        array of matplotlib.axes.Axes
        """
        from gpdstan.plots.checks import residual_panels

        counts = self.one_step.rootogram(stream(self.seed, "replicates"), -np.inf, of_changes=True)
        acf = self.residual_acf().rename("Pearson residuals' ACF")
        return residual_panels(self.residuals("quantile"), acf, counts, axes)

    def _choice_record(self, *, brief: bool = False) -> Record | None:
        return None

    def packed(self) -> Record:
        """Describe it as its file does; this and the next are for the package's own use."""
        return storage.packed(self._parts(), self._choice_record(brief=True))

    def carried_to(self, data: Observations) -> "Fit | None":
        """Only reweight its draws for a few more values, if that will do."""
        parts = [only_reweighted(part, data) for part in self._parts()]
        fits = [Fit(*part) for part in parts if part is not None]
        return self._with_same_weights(fits) if len(fits) == len(parts) else None

    def _with_same_weights(self, members: list["Fit"]) -> "Fit":
        return members[0]

    def futures(
        self,
        horizon: int,
        exog: TableLike | None = None,
        exposure: SeriesLike | None = None,
        nonnegative: bool | None = None,
    ) -> tuple[dict["Fit", ForecastOrigin], Grounds]:
        """Give each member's origin under a plan, and a verdict's grounds; for the package."""
        posterior = self.posterior
        dates = posterior.data.index(horizon)[-horizon:]
        planned = with_covariates(posterior.data, exog, exposure, dates, for_forecast=True)
        scenarios = Scenarios.of(planned, horizon, self.seed)
        futures = {}
        caveats = list[Caveat]()
        for fit in dict.fromkeys([self.lead, *(x for x, _ in self.weighted_members)]):
            own = planned if fit.diff == self.diff else replace(planned, diff=fit.diff)
            held = partial(within_reach, fit.posterior, fit.sample, ahead=dates)
            data, of_regressors = held(scenarios.applied(own))
            each = tuple(held(scenarios.applied(own, n))[0] for n in range(scenarios.count))
            futures[fit] = replace(ForecastOrigin.of(data, horizon, nonnegative), scenarios=each)
            # Each would name the same regressors.
            caveats += of_regressors if fit is self.lead else []
            values = checks.some_values(fit.posterior, fit.sample, 400)
            caveats += fit.posterior.caveats(values, horizon)
        lead = futures[self.lead]
        has_cause = leaves_its_past(posterior, lead.data, dates)
        return futures, Grounds(self, lead.nonnegative, list(dict.fromkeys(caveats)), has_cause)

    def forecast(
        self,
        horizon: int,
        *,
        seed: int | None = None,
        paths: int = 4000,
        exog: TableLike | None = None,
        exposure: SeriesLike | None = None,
        nonnegative: bool | None = None,
        engine: str | None = None,
    ) -> Forecast:
        """Simulate the series' future in Stan, from the stored draws.

        Parameters
        ----------
        horizon : int
            The number of steps.
        seed : int, optional
            The same one repeats the result. Two plans under one seed share their random numbers,
            so the difference of their paths is the effect of the plan.
        paths : int
            Each takes a posterior draw at random: one of up to 4,000, or for a structural model
            one of 400.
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
        futures, grounds = self.futures(horizon, exog, exposure, nonnegative)
        if nonnegative is False and self.posterior.family.counts and self.model.family == "auto":
            warn(
                "this fit is of counts, which are never negative: give nonnegative=False to fit",
                ModelWarning,
            )
        grounds.warn()
        engine = engine or same_if_installed(self.engine)
        seed = resolve_seed(seed)
        drawn = self._paths(futures, count, seed, engine, stan_paths)
        return Forecast(
            drawn,
            continuation(self.y.index, horizon),
            self.y,
            seed,
            grounds.nonnegative,
            dated_by=self.model.dated_by,
            checks=partial(grounds.findings, drawn),
            basis=Basis(self, futures[self.lead]),
        )

    def nowcast(self, *, seed: int | None = None, paths: int = 4000) -> Forecast:
        """Simulate what the latest values will become, once they are fully reported.

        Parameters
        ----------
        seed : int, optional
            By default the fit's own.
        paths : int
            The number of draws.

        Returns
        -------
        Forecast
            Of the steps that may still be revised, by the `releases` that the fit was given.
        """
        data = self.posterior.data.with_withheld_values()
        if data.reports is None:
            raise InputError("a nowcast needs a table of releases: give releases= to fit (--as-of)")
        law, seed = data.reports.nowcast, self._own_seed(seed)
        if not (known := ~np.isnan(law.means)).any():
            raise InputError("the latest values have not been reported at all: forecast them")
        drawn = law.draw(stream(seed, "nowcast"), check_size(len(law.steps), paths)[1])[:, known]
        history = data.y[data.y.index < law.steps[0]]
        options = seed, data.nonnegative
        return Forecast(
            drawn.astype(np.int64),
            law.steps[known],
            history,
            *options,
            dated_by=self.model.dated_by,
        )

    def update(
        self,
        values: SeriesLike,
        *,
        exog: TableLike | None = None,
        exposure: SeriesLike | None = None,
        releases: TableLike | None = None,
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
        releases : table, optional
            Further ones, as in `GPDINGARCH.fit`. If the fit has any, `values` count as one more.
        gaps : {"missing", "zero", "ignore"}
            What a date between the old values and the new ones means.
        progress : bool
            Show progress on standard error.

        Returns
        -------
        Fit
        """
        rows = release_rows(releases, self.y.index.name, self.y.name)
        data, revised = extended(self.posterior.data, values, exog, exposure, gaps, rows)
        with showing_progress(progress), using_cores(None):
            parts = updated(self._parts(), data, revised=revised)
            fit = self._with_members([x if isinstance(x, GpdstanError) else Fit(*x) for x in parts])
        warn_if_unconverged(fit)
        said = self.posterior.notices()
        for message in fit.posterior.notices():
            if message not in said:
                warn(message, DataWarning)
        return fit

    def _parts(self) -> list[storage.Part]:
        return [(self.posterior, self.sample, self.run)]

    def _with_members(self, members: list["Fit | GpdstanError"]) -> "Fit":
        assert isinstance(members[0], Fit)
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
        alpha = check_level(alpha, "alpha")
        seed = self._own_seed(seed)
        with using_cores(None):
            return self._labelled(find_anomalies(self.posterior, self.sample, alpha, seed))

    def quick_forecast(
        self, horizon: int, paths: int, seed: int, engine: str
    ) -> tuple[Ints, Grounds]:
        """Draw paths in numba where the model has that twin; for the package's own use."""
        futures, grounds = self.futures(horizon)
        return self._paths(futures, paths, seed, engine, quick_paths), grounds

    def _paths(
        self,
        futures: dict["Fit", ForecastOrigin],
        count: int,
        seed: int,
        engine: str,
        draw: Callable[..., Ints],
    ) -> Ints:
        stan = get_engine(engine)

        def of_member(n: int, rows: Ints) -> Ints:
            fit = self.weighted_members[n][0]
            values = fit.sample.spread_rows(MOST_DRAWS)
            drawing = partial(draw, stan, fit.posterior, values)
            return by_scenario(drawing, futures[fit], rows, derive_seed(seed, n))

        return mixed(of_member, [weight for _, weight in self.weighted_members], count)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, the series and the draws to one netCDF file, for `gpdstan.load`.

        Parameters
        ----------
        path : str or Path
            An old file there is replaced only once the new one is whole.
        """
        storage.write(path, storage.packed(self._parts(), self._choice_record()))

    def export(
        self,
        folder: str | os.PathLike[str],
        *,
        horizon: int = 14,
        exog: TableLike | None = None,
        exposure: SeriesLike | None = None,
        nonnegative: bool | None = None,
        overwrite: bool = False,
    ) -> None:
        """Write the model as a plain Stan program, to edit and to run by `gpdstan.fit_exported`.

        Beside it go its data, starting values and metric, and a script for cmdstanpy.

        Parameters
        ----------
        folder : str or Path
            It is made if need be.
        horizon : int
            The number of steps that the program forecasts.
        exog, exposure, nonnegative : optional
            As in `forecast`.
        overwrite : bool
            Whether to replace files that differ from the new ones.
        """
        horizon, _ = check_size(horizon, 1)
        futures, grounds = self.futures(horizon, exog, exposure, nonnegative)
        grounds.warn()
        if futures[self.lead].scenarios:
            warn(
                "the program takes any nowcast, or forecast of a regressor, as known", ModelWarning
            )
        files = plain_stan_files(self.posterior, self.sample, futures[self.lead], self.seed)
        write_files(folder, files, overwrite=overwrite)
        if self.posterior.variance_can_vanish:
            mean = self.posterior.conditionals(self.sample.spread_rows(100)).spread()[0]
            if mean.min() < 0 < mean.max():
                warn(
                    "this series' mean changes sign, where plain NUTS fails: see model.stan",
                    ModelWarning,
                )

    def plot_components(
        self,
        axes: "AxesArray | None" = None,
        *,
        anomalies: pd.DataFrame | None = None,
        level: float = 0.9,
    ) -> "AxesArray":
        """Draw the `components`.

        Parameters
        ----------
        axes : array of matplotlib.axes.Axes, optional
            By default a new figure's.
        anomalies : pandas.DataFrame, optional
            Dates to mark, from `Fit.anomalies`.
        level : float
            The probability of the bands.

        Returns
        -------
        array of matplotlib.axes.Axes
        """
        from gpdstan.plots.components import component_panels

        periods = {season_word(x, self.y.index): x for x in self.posterior.periods}
        if (daily := steps_a_day(self.y.index)) >= 1:
            periods["day of the month"] = _DAYS_A_MONTH * daily
        z = pd.Series(self.posterior.data.z, self.posterior.data.z_index)
        return component_panels(self.components(level), z, periods, anomalies, level, axes)

    def _display(self) -> tuple[str, pd.DataFrame]:
        state = "converged" if self.converged else f"NOT converged: {'; '.join(self.problems)}"
        lines = [
            self.description,
            f"{len(self.y):,} values, {self.method}, seed {self.seed}: {state}",
        ]
        if (weight := self.lead_weight) < 1:
            lines.append(
                f"Parameters of {self.lead.description}, which has {weight:.0%} of the weight. The"
                " summary, draws, priors, components, ArviZ data and export are its alone:"
            )
        return "\n".join(lines + sampling_notices(self.posterior)), self.summary()
