"""One series' work, as plain functions with results that can be sent back and kept."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from gpdstan.batch.forecasters import Fitted, Pooling, forecaster_for, only_value
from gpdstan.batch.ranks import thinned
from gpdstan.engines.choice import for_many_fits
from gpdstan.errors import GpdstanError
from gpdstan.estimators.base import AnyModel
from gpdstan.estimators.ensemble import fitted_candidates
from gpdstan.model.effects import Design, Regressors
from gpdstan.results.baselines import rps_scale
from gpdstan.results.fit import Fit
from gpdstan.results.verdicts.grading import Finding, Verdict, graded
from gpdstan.results.verdicts.outlook import without_a_fit
from gpdstan.results.weighing import TrackRecord
from gpdstan.runtime.arrays import Floats, Ints
from gpdstan.runtime.seeds import derive_seed, stream
from gpdstan.runtime.threads import using_cores
from gpdstan.samplers.choice import ROUGH
from gpdstan.samplers.search import find_modes
from gpdstan.series.observations import Observations

KEPT_ERRORS = 100
_LARGEST_ERROR = 6  # standard deviations, so that one outlier does not set a correlation
_TRIAL_PATHS = 1200
_EFFECT_DRAWS = 100
_LARGEST_LOG_EFFECT = 20


@dataclass(frozen=True)
class Job:
    """The settings that every series shares."""

    model: AnyModel
    horizon: int
    method: str | None
    engine: str
    level: float
    quantiles: tuple[float, ...]
    seed: int
    kept_paths: int = 0

    def fitted(self, pooling: Pooling | None = None) -> Fitted:
        """Give its way to fit one series."""
        return Fitted(self.model, self.method, self.engine, pooling)

    @property
    def columns(self) -> list[str]:
        """The names of a `summary`'s columns."""
        return ["mean", "median", "lower", "upper", *(f"q{x:g}" for x in self.quantiles)]

    def summary(self, paths: Ints) -> Floats:
        """Give a row for each step."""
        levels = 0.5, (1 - self.level) / 2, (1 + self.level) / 2, *self.quantiles
        quantiles = np.quantile(paths, levels, axis=0, method="inverted_cdf")
        return np.column_stack([paths.mean(axis=0), *quantiles])


Result = TypeVar("Result")
Work = Callable[[Job, str, Observations, Pooling | None], Result]  # the text is the series' name


@dataclass(frozen=True)
class Failure:
    """Why a series has no result."""

    reason: str


@dataclass(frozen=True)
class SeriesResult:
    """A series' forecast, without its fit."""

    summary: Floats
    model: str  # in a few words
    converged: bool
    notes: list[str]
    errors: Floats  # the latest one-step ones, in standard deviations
    findings: list[Finding]
    paths: Ints | None = None  # the job's `kept_paths`, until they join the panel's
    explained: Floats | None = None  # its mean by its covariates alone, through the horizon

    @property
    def verdict(self) -> Verdict:
        return graded(self.findings)


@dataclass(frozen=True)
class PilotEstimates:
    """What a pool learns from a series' posterior mode: means and variances, by name."""

    names: list[str]
    moments: Floats
    noise: float


def _explained(fit: Fit, horizon: int) -> Floats | None:
    """Give the mean that a series would have if only its regressors and exposure moved it."""
    posterior, data = fit.posterior, fit.posterior.data
    if data.exog is None:
        return None
    coefficients = posterior.effect_draws(fit.sample.spread_rows(_EFFECT_DRAWS)).mean(axis=0)
    by_name = dict(zip(Design.of(posterior.effects, data).names, coefficients, strict=True))
    index = data.index(horizon)
    seen = np.flatnonzero(data.y.notna())
    effect = np.zeros(len(index))
    for name, column in Regressors(data.regressor_names, len(data.y)).columns(index, data).items():
        effect += by_name[name] * column
    mean = float(data.y.mean())
    if not posterior.family.counts or data.diff:
        return mean + effect - float(effect[seen].mean())
    factors: Floats = data.exposure(horizon) * np.exp(np.minimum(effect, _LARGEST_LOG_EFFECT))
    return factors * mean / max(float(factors[seen].mean()), 1e-300)


def forecast_one(job: Job, label: str, data: Observations, pooling: Pooling | None) -> SeriesResult:
    """Fit and forecast."""
    seed = derive_seed(job.seed, label)
    found = forecaster_for(data, job.fitted(pooling)).forecast(data, job.horizon, seed)
    paths, fit, grounds = found.paths, found.fit, found.grounds
    notes = list(found.notes)
    if (value := only_value(data)) is not None:
        notes.insert(0, f"every value is {value:,.0f}")
    result = SeriesResult(job.summary(paths), "constant", True, notes, np.zeros(0), [])
    if job.kept_paths:
        result = replace(result, paths=thinned(paths, job.kept_paths, stream(seed, "thinning")))
    if fit is None or grounds is None:
        return replace(result, findings=without_a_fit(paths, data.y))
    errors = fit.rough_errors()
    return replace(
        result,
        model=fit.in_brief(),
        converged=fit.converged,
        notes=[*notes, *fit.posterior.notices(), *fit.misfits(errors), *grounds.surprises],
        errors=np.nan_to_num(errors[-KEPT_ERRORS:]).clip(-_LARGEST_ERROR, _LARGEST_ERROR),
        findings=grounds.quick_findings(paths, job.level, fit.missed_season(errors)),
        explained=_explained(fit, job.horizon) if job.kept_paths else None,
    )


def pilot_one(job: Job, label: str, data: Observations, pooling: Pooling | None) -> PilotEstimates:
    """Find the mode, and return the few numbers that the pool learns from."""
    assert pooling is not None
    model, data, _ = job.fitted(pooling).prepared(data)
    posterior = model.pooled_posterior(data, pooling.prior)
    if posterior.stage.pooled_prior is None:
        raise GpdstanError("it is not modelled on the pool's scale")
    mode = find_modes(posterior, stream(job.seed, label, "survey"), patience=0)[0]
    estimates = posterior.estimates(mode.centre, np.diag(mode.covariance))
    moments = np.reshape(list(estimates.values()), (-1, 2))
    return PilotEstimates(list(estimates), moments, posterior.priors.noise)


def try_pool(job: Job, label: str, data: Observations, pooling: Pooling | None) -> TrackRecord:
    """Forecast a series' last values from those before, by each of its members."""
    fitted = job.fitted(pooling)
    model, past, _ = fitted.prepared(data.window(0, -job.horizon))
    seed = derive_seed(job.seed, label, "trial")
    engine = for_many_fits(job.engine)
    if len(candidates := fitted.pooled_candidates(model, past)) < 2:
        raise GpdstanError("there are not two forecasts to compare")
    fits, roles = fitted_candidates(candidates, ROUGH, engine, seed, {})
    paths = [fit.quick_forecast(job.horizon, _TRIAL_PATHS, seed, engine)[0] for fit in fits]
    record = TrackRecord.of(roles.names, paths, data.y.to_numpy()[-job.horizon :])
    return replace(record, products=record.products / rps_scale(past.y), refitted=True)


def guarded(
    work: Work[Result], job: Job, label: str, data: Observations, pooling: Pooling | None
) -> Result | Failure:
    """Work on one core. A failure is a result too."""
    try:
        with using_cores(1):
            return work(job, label, data, pooling)
    except GpdstanError as error:
        return Failure(str(error))
    except Exception as error:  # a fault of ours on one series must not lose the others
        return Failure(f"unexpected {type(error).__name__}: {error}")


def worker_died() -> Failure:
    """Stand in for the result of a series whose process died each time."""
    return Failure("its worker process died more than once, perhaps for lack of memory")
