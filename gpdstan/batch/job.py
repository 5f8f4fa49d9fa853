"""One series' work, as plain functions with results that can be sent back and kept."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from gpdstan.batch.borrowing import Borrowed
from gpdstan.batch.forecasters import OWN, PANEL, Fitted, forecaster_for, only_value
from gpdstan.batch.ranks import thinned
from gpdstan.batch.stored import Stored
from gpdstan.errors import GpdstanError
from gpdstan.estimators.base import AnyModel
from gpdstan.estimators.panel.spec import PanelSpec
from gpdstan.model.effects import Design, Regressors
from gpdstan.results.baselines import rps_scale
from gpdstan.results.fit import Fit
from gpdstan.results.verdicts.grading import Finding, Verdict, graded
from gpdstan.results.verdicts.outlook import without_a_fit
from gpdstan.results.weighing import TrackRecord
from gpdstan.runtime.arrays import Floats, Ints
from gpdstan.runtime.interrupts import interrupt_behind, stop_if_asked
from gpdstan.runtime.seeds import derive_seed, stream
from gpdstan.runtime.threads import using_cores
from gpdstan.samplers.choice import Options
from gpdstan.series.observations import Observations

KEPT_ERRORS = 100
MEMBERS = [OWN, PANEL]
_LARGEST_ERROR = 6  # standard deviations, so that one outlier does not set a correlation
_RECENT = 14  # steps, or the horizon's if they are more
_TRIAL_PATHS = 1200
_EFFECT_DRAWS = 100
_LARGEST_LOG_EFFECT = 20
# An update only reweights a fit's draws until a series has grown by this share, if it is not short.
_SLIGHT_GROWTH, _SHORT = 0.03, 30


@dataclass(frozen=True)
class Given:
    """What a series has beside its own data."""

    borrowed: Borrowed | None = None
    stored: Stored | None = None
    paths: Ints | None = None


@dataclass(frozen=True)
class Job:
    """What every series shares: the fits' settings, and from `horizon` on a forecast's."""

    model: AnyModel
    own: AnyModel | None  # the part of it that is fitted to each series alone
    shared: PanelSpec | None  # and the part that is fitted to them all
    method: str | None
    shared_method: str | None
    options: Options  # of that
    engine: str
    seed: int
    horizon: int = 0
    level: float = 0.9
    quantiles: tuple[float, ...] = ()
    paths_seed: int = 0
    kept_paths: int = 0

    def for_fitting(self, horizon: int = 0) -> "Job":
        """Leave out what a forecast adds, so that a checkpoint's fits serve any."""
        return replace(self, horizon=horizon, level=0.9, quantiles=(), paths_seed=0, kept_paths=0)

    def fitted(self, given: Given) -> Fitted:
        """Give its way to fit one series."""
        return Fitted(self.own, self.method, self.engine, given.borrowed, given.stored, given.paths)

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
Work = Callable[[Job, str, Observations, Given], Result]  # the text is the series' name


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
    old_notes: list[str] = field(default_factory=list)  # those that need no attention now

    @property
    def verdict(self) -> Verdict:
        return graded(self.findings)


@dataclass(frozen=True)
class Trial:
    """A `TrackRecord.products` for each step ahead, on the series' own scale; 0 with no value."""

    products: Floats


def _explained(fit: Fit, horizon: int) -> Floats | None:
    """Give the mean that a series would have if only its regressors and exposure moved it."""
    posterior, data = fit.posterior, fit.posterior.data
    if data.exog is None or not data.y.count():
        return None
    coefficients = posterior.effect_draws(fit.sample.spread_rows(_EFFECT_DRAWS)).mean(axis=0)
    by_name = dict(zip(Design.of(posterior.effects, data).names, coefficients, strict=True))
    index = data.index(horizon)
    seen = np.flatnonzero(data.y.notna())
    effect = np.zeros(len(index))
    for name, column in Regressors(data.regressor_names, len(data.y)).columns(index, data).items():
        effect += by_name.get(name, 0.0) * column
    mean = float(data.y.mean())
    if not posterior.family.counts or data.diff:
        return mean + effect - float(effect[seen].mean())
    factors: Floats = data.exposure(horizon) * np.exp(np.minimum(effect, _LARGEST_LOG_EFFECT))
    return factors * mean / max(float(factors[seen].mean()), 1e-300)


def forecast_one(job: Job, label: str, data: Observations, given: Given) -> SeriesResult:
    """Forecast, from the stored fit or else from one that is made now and not kept."""
    own_seed, seed = derive_seed(job.seed, label), derive_seed(job.paths_seed, label)
    found = forecaster_for(data, job.fitted(given)).forecast(data, job.horizon, own_seed, seed)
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
        old_notes=fit.posterior.old_notices(max(job.horizon, _RECENT)),
        errors=np.nan_to_num(errors[-KEPT_ERRORS:]).clip(-_LARGEST_ERROR, _LARGEST_ERROR),
        findings=grounds.quick_findings(paths, job.level, fit.missed_season(errors)),
        explained=_explained(fit, job.horizon) if job.kept_paths else None,
    )


def _continues(old: Observations, new: Observations) -> bool:
    """Say whether a series has only gained values, and has the regressors that it had."""
    length, seen = len(old.y), old.y.notna().to_numpy()
    if not new.y.index[:length].equals(old.y.index) or old.nonnegative != new.nonnegative:
        return False
    tables = [x.y.to_frame() if x.exog is None else x.exog.reindex(x.y.index) for x in (old, new)]
    before, after = (x.iloc[:length][seen] for x in tables)
    return before.equals(after) and new.y.iloc[:length][seen].equals(old.y[seen])


def _carried(stored: Stored, fitted: Fitted, data: Observations) -> Fit | None:
    """Carry a stored fit over to a series that has hardly changed."""
    growth = data.y.count() - stored.count
    if not stored.text or stored.count < _SHORT or growth > max(_SLIGHT_GROWTH * stored.count, 1):
        return None
    old, (_, data, notes) = stored.fit(), fitted.prepared(data)
    if list(notes) != stored.notes or not _continues(old.posterior.data, data):
        return None
    return old.carried_to(data)


def fit_one(job: Job, label: str, data: Observations, given: Given) -> Stored:
    """Fit, or update the stored fit."""
    fitted = forecaster_for(data, job.fitted(Given(given.borrowed)))
    if not isinstance(fitted, Fitted):
        return Stored(model="constant")
    old, is_wholly_pooled = given.stored, given.borrowed and given.borrowed.why_wholly(data)
    if old and not is_wholly_pooled and (own := _carried(old, fitted, data)):
        stored = Stored.of(own, old.notes, old.count)
    else:
        own, notes = fitted.own_fit(data, derive_seed(job.seed, label))
        stored = Stored(notes=list(notes))
        if own is not None:
            stored = Stored.of(own, list(notes), int(data.y.count()))
    if not job.kept_paths or data.exog is None:
        return stored
    return replace(stored, explained=_explained(own or fitted.with_pool(None, data), 0))


def try_pool(job: Job, label: str, data: Observations, given: Given) -> Trial:
    """Forecast a series' last values from those before, by its own model and by the panel's."""
    assert given.borrowed is not None
    past, seed = data.window(0, -job.horizon), derive_seed(job.seed, label, "trial")
    fits = Fitted(job.own, None, job.engine).fit(past, seed)[0], given.borrowed.fit(past)
    paths = [fit.quick_forecast(job.horizon, _TRIAL_PATHS, seed, job.engine)[0] for fit in fits]
    values = job.model.values_to_score(data, len(past.y)).to_numpy()[-job.horizon :]
    products = np.zeros((job.horizon, len(MEMBERS), len(MEMBERS)))
    for step in np.flatnonzero(~np.isnan(values)):
        at = [int(step)]
        products[step] = TrackRecord.of(MEMBERS, [x[:, at] for x in paths], values[at]).products
    return Trial(products / rps_scale(past.y))


def guarded(
    work: Work[Result], job: Job, label: str, data: Observations, given: Given
) -> Result | Failure:
    """Work on one core. A failure is a result too, but an interrupt is not."""
    stop_if_asked()
    try:
        with using_cores(1):
            return work(job, label, data, given)
    except GpdstanError as error:
        return Failure(str(error))
    except Exception as error:  # a fault of ours on one series must not lose the others
        stop_if_asked()
        if interrupt := interrupt_behind(error):
            raise interrupt from None
        return Failure(f"unexpected {type(error).__name__}: {error}")


def worker_died() -> Failure:
    """Stand in for the result of a series whose process died each time."""
    return Failure("its worker process died more than once, perhaps for lack of memory")
