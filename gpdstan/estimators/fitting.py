"""Fit any model, by any method."""

import json
import math
import time
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import asdict, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import pandas as pd

from gpdstan.engines.base import as_json
from gpdstan.engines.choice import get_engine
from gpdstan.errors import (
    ConvergenceWarning,
    DataWarning,
    InputError,
    ModelWarning,
    SamplingError,
    warn,
)
from gpdstan.model.forecast_origin import ForecastOrigin
from gpdstan.model.interface import Posterior
from gpdstan.results.fit import Fit
from gpdstan.results.paths import check_size
from gpdstan.results.run import Run
from gpdstan.runtime.progress import showing_progress, task
from gpdstan.runtime.records import Record
from gpdstan.runtime.seeds import resolve_seed
from gpdstan.runtime.threads import using_cores
from gpdstan.samplers.gibbs.run import GibbsSettings, sample_gibbs
from gpdstan.samplers.importance import ImportanceSettings, sample_importance
from gpdstan.samplers.nuts import NutsSettings, sample_nuts
from gpdstan.samplers.reweighting import reweighted
from gpdstan.series.calendar import Gaps
from gpdstan.series.coverage import DatedBy
from gpdstan.series.extending import extended
from gpdstan.series.inputs import SeriesLike, TableLike
from gpdstan.series.observations import Observations
from gpdstan.version import __version__

if TYPE_CHECKING:
    from gpdstan.estimators.auto import AutoGPDINGARCH

Method = Literal["nuts", "gibbs", "importance"]
FitMethod = Method | Literal["auto"]

_SETTINGS = {"nuts": NutsSettings, "gibbs": GibbsSettings, "importance": ImportanceSettings}
ROUGH_OPTIONS: Record = {"ess": 150, "checks": "weights"}  # enough to rank two models
_ADVICE = {
    "nuts": "raise draws or target_accept",
    "gibbs": "raise max_sweeps, or use method='nuts'",
    "importance": "use method='nuts'",
}


def sampler_settings(
    method: str, options: Mapping[str, object]
) -> NutsSettings | GibbsSettings | ImportanceSettings:
    """Check a method's name and options."""
    if method not in _SETTINGS:
        raise InputError(f"method must be 'nuts', 'gibbs' or 'importance', not {method!r}")
    known = [field.name for field in fields(_SETTINGS[method])]
    if unknown := [name for name in options if name not in known]:
        raise InputError(
            f"method={method!r} has no option {unknown[0]!r}; it has {', '.join(known)}"
        )
    settings: NutsSettings | GibbsSettings | ImportanceSettings = _SETTINGS[method](**options)
    return settings


def asks_for_nuts(options: Mapping[str, object]) -> bool:
    """Say whether a user who named no method gave an option that importance sampling lacks."""
    return bool(set(options) - {field.name for field in fields(ImportanceSettings)})


def fit_posterior(
    posterior: Posterior, method: str, engine: str, seed: int, **options: object
) -> Fit:
    """Sample by one method, leaving it to the caller to warn of problems."""
    started = time.perf_counter()
    settings = sampler_settings(method, options)
    if not posterior.names:
        raise InputError("every parameter is fixed, so there is nothing to fit: use simulate")
    stan = get_engine(engine)
    with using_cores(None):
        if isinstance(settings, NutsSettings):
            draws = sample_nuts(posterior, settings, seed, stan)
        elif isinstance(settings, GibbsSettings):
            draws = sample_gibbs(posterior, settings, seed)
        else:
            draws = sample_importance(posterior, settings, seed)
    seconds = time.perf_counter() - started
    # A saved or updated fit does not write to the folder again.
    kept = {name: x for name, x in asdict(settings).items() if name != "output_dir"}
    run = Run(method, stan.name, stan.version, seed, seconds, kept, __version__)
    return Fit(posterior, draws, run)


def warn_if_unconverged(fit: Fit) -> None:
    """Give the one warning of a fit that has not converged."""
    if not fit.converged:
        advice = _ADVICE[fit.method]
        if fit.posterior.variance_can_vanish:
            advice += ". Where the mean changes sign, variance='affine' is far easier to sample"
        warn(
            f"the fit has not converged, so do not rely on it: {'; '.join(fit.problems[:4])}."
            f" To mend it, {advice}",
            ConvergenceWarning,
        )


def fit_with_warnings(
    model: "Estimator | AutoGPDINGARCH",
    data: Observations,
    method: str | None,
    engine: str,
    seed: int | None,
    cores: int | None,
    progress: bool,
    options: Mapping[str, object],
) -> Fit:
    """Do the work of a public ``fit``."""
    if method is None or method == "auto":
        longest = model._longest_for_quick_nuts if method else model._longest_for_default_nuts
        method = "nuts" if len(data.y) <= longest or asks_for_nuts(options) else None
    sampler_settings("importance" if method is None else method, options)
    started = time.perf_counter()
    with using_cores(cores), showing_progress(progress), task("Fitting"):
        fit = model.fit_observations(data, method, engine, resolve_seed(seed), **options)
        misfits = fit.misfits()
    fit.seconds = time.perf_counter() - started
    fit.run = replace(fit.run, seconds=fit.seconds)
    warn_if_unconverged(fit)
    for message in fit.posterior.notices():
        warn(message, DataWarning)
    for message in misfits:
        warn(message, ModelWarning)
    return fit


def _carried(old: Fit, data: Observations, revised: bool) -> Fit:
    """Reweight one model's draws if they will bear it, and else draw afresh."""
    started = time.perf_counter()
    model = old.model._after_update(old.y.index, data.y)
    posterior = model._posterior_after(old.posterior, data)
    engine = "embedded" if old.engine == "embedded" else "auto"
    if revised:
        return model.fit_with_fallback(posterior, old.method, engine, old.seed, **old.run.options)
    if (draws := reweighted(old.posterior, old.sample, posterior, old.seed)) is None:
        options = old.run.options if old.method == "importance" else {}
        return model.fit_with_fallback(posterior, None, engine, old.seed, **options)
    run = replace(old.run, seconds=time.perf_counter() - started, version=__version__)
    return Fit(posterior, draws, run)


class Estimator:
    """What users can do with every model."""

    ignore: Any = ()  # the spans that count as missing
    ignore_last: int = 0
    dated_by: DatedBy = "auto"
    options_for_many: ClassVar[Record] = {}  # of importance sampling, in `forecast_many`
    # The lengths of series up to which NUTS is the default; is the fallback of importance
    # sampling; and takes no more than about three seconds.
    _longest_for_default_nuts = math.inf
    longest_for_nuts = math.inf
    _longest_for_quick_nuts = 500
    most_nuts_steps = math.inf  # the series' length times the iterations

    @abstractmethod
    def posterior(self, data: Observations) -> Posterior:
        """Join the model to checked observations. This and the next four are for the package."""

    def fit_with_fallback(
        self, posterior: Posterior, method: str | None, engine: str, seed: int, **options: object
    ) -> Fit:
        """Fit quietly: without a method, by importance sampling, and by NUTS if that fails.

        A rough fit, as of one series among many, has no such fallback: it would take as long as
        hundreds of the others.
        """
        if method in (None, "importance"):
            fit = fit_posterior(posterior, "importance", engine, seed, **options)
            if method or fit.converged:
                return fit
            if options.get("checks") == "weights" or posterior.z.size > self.longest_for_nuts:
                fit.problems.append("NUTS was not tried, since it would take far longer")
                return fit
            method, options = "nuts", {}
        settings = sampler_settings(str(method), options)
        iterations = settings.iterations if isinstance(settings, NutsSettings) else 0
        if iterations * posterior.z.size > self.most_nuts_steps:
            raise SamplingError(
                f"NUTS would take most of an hour, or more, on {posterior.z.size:,} values of this"
                " model: use method='importance', fewer draws, or only the latest values"
            )
        return fit_posterior(posterior, str(method), engine, seed, **options)

    def fit_observations(
        self, data: Observations, method: str | None, engine: str, seed: int, **options: object
    ) -> Fit:
        """Do `fit_with_fallback` on checked observations."""
        return self.fit_with_fallback(self.posterior(data), method, engine, seed, **options)

    def updated(
        self,
        fit: Fit,
        values: SeriesLike,
        exog: TableLike | None,
        exposure: SeriesLike | None,
        gaps: Gaps,
    ) -> Fit:
        """Do the work of `Fit.update`."""
        data, revised = extended(fit.posterior.data, values, exog, exposure, gaps)
        with using_cores(None):
            members = [
                _carried(x, replace(data, diff=x.diff), revised) for x, _ in fit.weighted_members
            ]
        result = fit.with_members(members)
        said = fit.posterior.notices()
        warn_if_unconverged(result)
        for message in result.posterior.notices():
            if message not in said:
                warn(message, DataWarning)
        return result

    def _after_update(self, old: pd.Index, y: pd.Series) -> Self:
        """Give the model for a series that has grown from the `old` steps."""
        return self

    def _posterior_after(self, old: Posterior, data: Observations) -> Posterior:
        """Join the model to a longer series than the `old` posterior had."""
        return self.posterior(data)

    def fit_roughly(self, data: Observations, engine: str, seed: int) -> Fit:
        """Fit well enough to compare with another model."""
        return self.fit_observations(data, "importance", engine, seed, **ROUGH_OPTIONS)

    def fit(
        self,
        y: SeriesLike,
        *,
        diff: int = 0,
        exog: TableLike | None = None,
        exposure: SeriesLike | None = None,
        nonnegative: bool | None = None,
        method: FitMethod | None = None,
        engine: str = "auto",
        seed: int | None = None,
        gaps: Gaps = "missing",
        cores: int | None = None,
        progress: bool = False,
        **options: Any,
    ) -> Fit:
        """Sample the posterior.

        Parameters
        ----------
        y : pandas or Polars series, or array_like
            Whole numbers, with NaN or None where one is missing.
        diff : int
            Model the differences at this lag. Forecasts return to the scale of `y`.
        exog : pandas.DataFrame or array_like, optional
            Regressors, by date or row by row. They act on `y`, centred on their means.
            Rows after the end of `y` are kept for forecasts. Yes and no, and categories, become
            indicators, and a few missing values are filled in, with a notice.
        exposure : pandas.Series or array_like, optional
            For a structural model of counts: what they are proportional to, such as a
            population. It is given as `exog` is.
        nonnegative : bool, optional
            False for a series that can be negative, but seldom or never has been: an automatic
            family is then the signed one, and forecasts are not floored at zero. With True, it
            takes every negative value as a correction of earlier counts, and leaves it out.
        method : {"nuts", "gibbs", "importance", "auto"}, optional
            Stan; the paper's data-augmented sampler; or adaptive importance sampling. The
            default is "nuts", but a structural model of over 200 values is first tried by
            importance sampling. "auto" first tries that wherever NUTS would take over about
            three seconds.
        engine : {"auto", "cmdstan", "embedded"}
            "auto" is CmdStan where a usable one is installed.
        seed : int, optional
            The same one repeats the result.
        gaps : {"missing", "zero", "ignore"}
            What an absent date means; "ignore" takes the values in order, without dates.
        cores : int, optional
            By default all. The draws do not depend on it.
        progress : bool
            Show progress bars, on a terminal or in a notebook.
        **options
            For "nuts": ``chains`` (4), ``warmup`` (100), ``draws`` a chain (500, doubled up to
            three times until the checks pass), and cmdstanpy's ``adapt_delta`` (0.9, also called
            ``target_accept``), ``max_treedepth`` (8, and 10 if that is often reached) and
            ``output_dir``, a folder that keeps Stan's CSV files.

            For "gibbs": ``proposals`` ("adaptive" or "paper"), ``chains`` (4), ``warmup``
            (4,000 sweeps), ``draws`` kept a chain (1,000) and ``keep_latent``. The run doubles
            until the bulk ESS is ``ess`` (500) or a chain would pass ``max_sweeps``
            (1,024,000); with ``thin``, it is exactly ``draws * thin`` sweeps.

            For "importance": ``ess`` (1,000); and ``checks``, which as "weights" skips those of
            each parameter, as a forecast can.

        Returns
        -------
        Fit

        Warns
        -----
        ConvergenceWarning
            Once, if ``fit.converged`` is false.
        ModelWarning
            If the series has a season, or a negative autocorrelation, that the model lacks.
        DataWarning
            If a structural model met a correction, an outlier or an abrupt change of level.
        """
        data = Observations.of(y, diff, exog, gaps, exposure, nonnegative)
        return fit_with_warnings(self, data, method, engine, seed, cores, progress, options)

    def stan_data(
        self,
        y: SeriesLike,
        *,
        diff: int = 0,
        horizon: int = 14,
        exog: TableLike | None = None,
        exposure: SeriesLike | None = None,
        nonnegative: bool | None = None,
        gaps: Gaps = "missing",
    ) -> dict[str, Any]:
        """Return the data of `stan_code`.

        Parameters
        ----------
        y, diff, gaps
            As in `fit`.
        horizon : int
            The number of steps that the program forecasts.
        exog, exposure : optional
            As in `fit`, for the series and the forecast.
        nonnegative : bool, optional
            As in `Fit.forecast`.

        Returns
        -------
        dict
            Plain numbers and lists, ready for JSON. The priors' scales are those of `fit`.
        """
        data = Observations.of(y, diff, exog, gaps, exposure, nonnegative)
        future = ForecastOrigin.of(data, check_size(horizon, 1)[0], nonnegative)
        program = self.posterior(data).plain_program(future)
        plain: dict[str, Any] = json.loads(as_json(program.data))
        return plain
