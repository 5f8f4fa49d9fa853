"""What users can do with every model."""

import json
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, Literal, TypeAlias, TypeVar

from gpdstan.engines.base import as_json
from gpdstan.errors import DataWarning, InputError, ModelWarning, warn
from gpdstan.estimators.panel.spec import PanelSpec
from gpdstan.model.description import Description
from gpdstan.model.forecast_origin import ForecastOrigin
from gpdstan.model.interface import Model, Posterior
from gpdstan.model.structural.spec import StructuralSpec
from gpdstan.results.fit import Fit, warn_if_unconverged
from gpdstan.results.paths import check_size
from gpdstan.results.priors import prior_series
from gpdstan.runtime.arrays import Ints
from gpdstan.runtime.progress import reporting_progress, task
from gpdstan.runtime.records import Record, SavedRecord
from gpdstan.runtime.seeds import resolve_seed, stream
from gpdstan.runtime.threads import using_cores
from gpdstan.samplers.choice import DEFAULT, QUICK, Method, sample, sampler_settings
from gpdstan.series.calendar import Gaps
from gpdstan.series.inputs import SeriesLike, TableLike
from gpdstan.series.limits import MAX_POINTWISE_VALUES, whole_number
from gpdstan.series.observations import Observations
from gpdstan.series.releases import release_rows

Fit_co = TypeVar("Fit_co", bound=Fit, covariant=True)


@dataclass(frozen=True)
class Candidate:
    """A model that an ensemble may use for one series."""

    name: str
    posterior: Callable[[], Posterior]  # which may take long, or fail
    usual: float = 1.0  # its weight before any record, beside the others'
    unasked: bool = False  # if so, it only forecasts: the user's method is not for it


class Estimator(Description, ABC, Generic[Fit_co]):
    """The base of every model that users hold. All but `fit` is for the package's own use."""

    @property
    @abstractmethod
    def checked_by(self) -> str:
        """The method against which `compare_samplers` checks NUTS."""

    @abstractmethod
    def candidates(self, data: Observations) -> list[Candidate]:
        """List the models that it would fit to a series. The first is the one that users see."""

    @abstractmethod
    def fit_observations(
        self, data: Observations, method: str | None, engine: str, seed: int, **options: object
    ) -> Fit_co:
        """Fit quietly. The `method` may be anything that `samplers.choice` can be asked for."""

    def split(self) -> "tuple[AnyModel | None, PanelSpec | None]":
        """Give what it fits to each series alone, and what to a whole collection."""
        return self, None

    def for_short_series(self, data: Observations) -> StructuralSpec | None:
        """Give those of its options that still hold without a regression, if it has any."""
        return None

    def fit(
        self,
        y: SeriesLike,
        *,
        diff: int | None = None,
        exog: TableLike | None = None,
        exposure: SeriesLike | None = None,
        lags: Mapping[str, int] | None = None,
        releases: TableLike | None = None,
        nonnegative: bool | None = None,
        method: Method | Literal["auto"] | None = None,
        engine: str = "auto",
        seed: int | None = None,
        gaps: Gaps = "missing",
        cores: int | None = None,
        progress: bool | None = None,
        **options: Any,
    ) -> Fit_co:
        """Sample the posterior.

        Parameters
        ----------
        y : pandas or Polars series, or array_like
            Whole numbers, with NaN or None where one is missing.
        diff : int, optional
            Model the differences at this lag. Forecasts return to the scale of `y`. With 0,
            `AutoGPDINGARCH` keeps to the values themselves, as the other models do by default.
        exog : pandas.DataFrame or array_like, optional
            Regressors, by date or row by row. They act on `y`, centred on their means.
            Rows after the end of `y` are kept for forecasts. Yes and no, and categories, become
            indicators, and a few missing values are filled in, with a notice.
        exposure : pandas.Series or array_like, optional
            For a structural model of counts: what they are proportional to, such as a
            population. It is given as `exog` is.
        lags : dict, optional
            The steps after which some regressors act, by name. Their future is forecast too, past
            what is known. The series' first values, which they do not reach, are left out.
            A count that leads counts acts by its logarithm.
        releases : pandas or Polars DataFrame, optional
            What was reported when, in the columns ``ds``, ``as_of`` and ``y``. The latest values
            of the series, which is the last release, are then nowcast.
        nonnegative : bool, optional
            False for a series that can be negative, but seldom or never has been: an automatic
            family is then the signed one, and forecasts are not floored at zero. With True, it
            takes every negative value as a correction of earlier counts, and leaves it out.
        method : {"nuts", "gibbs", "importance", "auto"}, optional
            Stan; the paper's data-augmented sampler; or adaptive importance sampling.
            docs/fitting.md says which is taken by default, and which by "auto".
        engine : {"auto", "cmdstan", "embedded"}
            "auto" is the faster for the program, of those that are installed.
        seed : int, optional
            The same one repeats the result.
        gaps : {"missing", "zero", "ignore"}
            What an absent date means; "ignore" takes the values in order, without dates.
        cores : int, optional
            By default all. The draws do not depend on it.
        progress : bool, optional
            Show bars on a terminal or in a notebook, and elsewhere a line now and then, on standard
            error. By default only NUTS has a bar.
        **options
            For "nuts": ``chains`` (4), ``warmup`` (100), ``draws`` a chain (500, doubled up to
            three times until the checks pass), and cmdstanpy's ``adapt_delta`` (0.9, or 0.8
            for a structural model; also called ``target_accept``), ``max_treedepth`` (8, and 10 if
            that is often reached) and ``output_dir``, a folder that keeps Stan's CSV files.

            For "gibbs": ``proposals`` ("adaptive" or "paper"), ``chains`` (4), ``warmup``
            (4,000 sweeps), ``draws`` kept a chain (1,000) and ``keep_latent``. The run doubles
            until the bulk ESS is ``ess`` (500) or a chain would pass ``max_sweeps``
            (1,024,000); with ``thin``, it is exactly ``draws * thin`` sweeps.

            For "importance": ``ess`` (1,000); and ``checks``, which as "weights" skips those of
            each parameter, as a forecast can.

        Returns
        -------
        Fit
            An `AveragedFit`, for `AutoGPDINGARCH` and an `Ensemble`.

        Warns
        -----
        ConvergenceWarning
            Once, if ``fit.converged`` is false.
        ModelWarning
            If the series has a season, or a negative autocorrelation, that the model lacks.
        DataWarning
            If a structural model met a correction, an outlier or an abrupt change of level.
        """
        data = Observations.of(y, diff, exog, gaps, exposure, nonnegative).with_lags(lags)
        data = data.with_releases(release_rows(releases, data.y.index.name, data.y.name))
        if method not in (None, QUICK):
            sampler_settings(method, options)
        started = time.perf_counter()
        with using_cores(cores), reporting_progress(progress), task("Fitting"):
            fit = self.fit_observations(
                data, method or DEFAULT, engine, resolve_seed(seed), **options
            )
            misfits = fit.misfits()
        fit.seconds = time.perf_counter() - started
        fit.run = replace(fit.run, seconds=fit.seconds)
        warn_if_unconverged(fit)
        for message in fit.posterior.notices():
            warn(message, DataWarning)
        for message in misfits:
            warn(message, ModelWarning)
        return fit

    def prior_predictive(
        self,
        y: SeriesLike,
        *,
        draws: int = 1000,
        diff: int | None = None,
        exog: TableLike | None = None,
        exposure: SeriesLike | None = None,
        nonnegative: bool | None = None,
        seed: int | None = None,
        gaps: Gaps = "missing",
    ) -> Ints:
        """Draw whole series from the priors, before any fit.

        Parameters
        ----------
        y : pandas or Polars series, or array_like
            Gives the length and the dates, and what `fit` would take from it: the default priors'
            scales, and any effects that are estimated apart.
        draws : int
            The number of series. Each has its own draw of the parameters.
        diff, exog, exposure, nonnegative, seed, gaps
            As in `fit`. With `diff`, each series starts from the first values of `y`.

        Returns
        -------
        numpy.ndarray
            A row for each draw and a column for each step, on the scale of `y`. Of several
            members, the first is drawn.
        """
        data = Observations.of(y, diff, exog, gaps, exposure, nonnegative)
        count = whole_number("draws", draws, 1, MAX_POINTWISE_VALUES // len(data.y))
        posterior = self.candidates(data)[0].posterior()
        if posterior.flat_prior:
            raise InputError("a flat prior has no draws: use Priors.paper(alpha0_sd=...)")
        rng = stream(resolve_seed(seed), "prior")
        return prior_series(posterior, posterior.table.prior_draws(rng, count), rng, as_y=True)


AnyModel: TypeAlias = Estimator[Fit]


def model_record(model: AnyModel) -> Record:
    """Describe any model, with its kind."""
    return {"kind": model.kind, "options": model.record()}


def model_from_record(record: SavedRecord) -> AnyModel:
    """Invert `model_record`, among the models that have been imported."""
    kinds = Estimator.__subclasses__()
    for kind in kinds:
        kinds.extend(kind.__subclasses__())
    found = next(x for x in kinds if getattr(x, "kind", None) == record["kind"])
    return found.from_record(record["options"])


class SingleModel(Model, Estimator[Fit]):
    """An estimator that is one model."""

    @property
    def checked_by(self) -> str:
        return self.samplers.checked_by

    def candidates(self, data: Observations) -> list[Candidate]:
        return [Candidate(self.kind, partial(self.posterior, data))]

    def fit_observations(
        self, data: Observations, method: str | None, engine: str, seed: int, **options: object
    ) -> Fit:
        posterior = self.posterior(data)
        return Fit(posterior, *sample(posterior, method, engine, seed, **options))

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
