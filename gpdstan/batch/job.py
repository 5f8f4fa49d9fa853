"""One series' work, as plain functions with results that can be sent back and kept."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from gpdstan.batch.forecasters import TENTHS, Fitted, only_value
from gpdstan.batch.mixtures import Pooled, Pooling, forecaster_for, mixed, paths_by_changes
from gpdstan.batch.ranks import thinned
from gpdstan.errors import GpdstanError
from gpdstan.estimators.auto import AnyModel
from gpdstan.estimators.ingarch import GPDINGARCH
from gpdstan.model.effects import Design, Regressors
from gpdstan.results.baselines import paths_rps, rps_scale
from gpdstan.results.fit import Fit
from gpdstan.results.verdicts.grading import Finding, Verdict, graded
from gpdstan.results.verdicts.outlook import without_a_fit
from gpdstan.runtime.arrays import Floats, Ints
from gpdstan.runtime.seeds import derive_seed, stream
from gpdstan.runtime.threads import using_cores
from gpdstan.samplers.search import find_modes
from gpdstan.series.observations import Observations

KEPT_ERRORS = 100
_LARGEST_ERROR = 6  # standard deviations, so that one outlier does not set a correlation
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
    tenths_by_changes: int = 0

    @property
    def alone(self) -> Fitted:
        return Fitted(self.model, self.method, self.engine)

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


@dataclass(frozen=True)
class Trial:
    """The scaled score of a series' last values, under each mixture of two forecasts."""

    scores: Floats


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
    forecaster = forecaster_for(data, job.alone, pooling, job.tenths_by_changes)
    found = forecaster.forecast(data, job.horizon, seed)
    paths = found.paths
    fit = found.fit
    notes = list(found.notes)
    if (value := only_value(data)) is not None:
        notes.insert(0, f"every value is {value:,.0f}")
    result = SeriesResult(job.summary(paths), "constant", True, notes, np.zeros(0), [])
    if job.kept_paths:
        result = replace(result, paths=thinned(paths, job.kept_paths, stream(seed, "thinning")))
    if fit is None:
        return replace(result, findings=without_a_fit(paths, data.y))
    errors = fit.rough_errors()
    grounds = fit.grounds(job.horizon)
    return replace(
        result,
        model=fit.posterior.in_brief(),
        converged=fit.converged,
        notes=[*notes, *fit.posterior.notices(), *fit.misfits(errors), *grounds.surprises],
        errors=np.nan_to_num(errors[-KEPT_ERRORS:]).clip(-_LARGEST_ERROR, _LARGEST_ERROR),
        findings=grounds.quick_findings(paths, job.level, fit.missed_season(errors)),
        explained=_explained(fit, job.horizon) if job.kept_paths else None,
    )


def pilot_one(job: Job, label: str, data: Observations, pooling: Pooling | None) -> PilotEstimates:
    """Find the mode, and return the few numbers that the pool learns from."""
    assert pooling is not None
    model, data, _ = replace(job.alone, pooled_prior=pooling.pooled_prior).prepared(data)
    assert not isinstance(model, GPDINGARCH)
    posterior = model.posterior(data, pooling.pooled_prior)
    if posterior.stage.pooled_prior is None:
        raise GpdstanError("it is not modelled on the pool's scale")
    mode = find_modes(posterior, stream(job.seed, label, "survey"), patience=0)[0]
    estimates = posterior.estimates(mode.centre, np.diag(mode.covariance))
    moments = np.reshape(list(estimates.values()), (-1, 2))
    return PilotEstimates(list(estimates), moments, posterior.priors.noise)


def _trial(first: Ints | None, second: Ints | None, data: Observations, horizon: int) -> Trial:
    if first is None or second is None:
        raise GpdstanError("there are not two forecasts to compare")
    past = data.y.iloc[:-horizon]
    coming = data.y.to_numpy()[-horizon:]
    mixtures = (mixed(first, second, tenths) for tenths in range(TENTHS + 1))
    scores = np.array([np.nanmean(paths_rps(paths, coming)) for paths in mixtures])
    return Trial(scores / rps_scale(past))


def try_pool(job: Job, label: str, data: Observations, pooling: Pooling | None) -> Trial:
    """Forecast a series' last values from those before, pooled and alone."""
    assert pooling is not None
    past = data.window(0, -job.horizon)
    seed = derive_seed(job.seed, label, "trial")
    pooled, own = Pooled(job.alone, pooling).parts(past, job.horizon, seed)
    return _trial(pooled.paths, own, data, job.horizon)


def try_changes(job: Job, label: str, data: Observations, _: Pooling | None) -> Trial:
    """Forecast them by a model of the changes, and by the usual one."""
    past = data.window(0, -job.horizon)
    seed = derive_seed(job.seed, label, "trial")
    by_changes = paths_by_changes(job.alone, past, job.horizon, seed)
    return _trial(by_changes, job.alone.forecast(past, job.horizon, seed).paths, data, job.horizon)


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
