"""The ways to forecast one series of a panel."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from gpdstan.engines.choice import for_many_fits
from gpdstan.errors import TooLittleError
from gpdstan.estimators.base import AnyModel, Candidate
from gpdstan.estimators.ensemble import fitted_candidates
from gpdstan.estimators.structural import StructuralINGARCH
from gpdstan.model.description import Description
from gpdstan.model.structural.building import build_short_posterior, suitable_pooled_prior
from gpdstan.model.structural.corrections import is_counts
from gpdstan.model.structural.pooled_prior import COMMON_PATHS, PooledPrior, season_column
from gpdstan.model.structural.posterior import StructuralPosterior
from gpdstan.results.averaged import AveragedFit
from gpdstan.results.fit import Fit
from gpdstan.results.verdicts.forecasts import Grounds
from gpdstan.results.weighing import TrackRecord, best_weights
from gpdstan.runtime.arrays import Ints
from gpdstan.runtime.seeds import stream
from gpdstan.samplers.choice import ROUGH, sample
from gpdstan.series.calendar import moment
from gpdstan.series.limits import MIN_LENGTH
from gpdstan.series.observations import Observations

PATHS = 10 * COMMON_PATHS
# Usual weights, which did best on real collections: of the pooled model, which shares 1 with the
# series' own; and of any other member.
_USUALLY_POOLED, _USUALLY_OTHER = 0.7, 2 / 3


@dataclass(frozen=True)
class SeriesForecast:
    """Paths as (draw, step), what any fit made them from, and what the user should know."""

    paths: Ints
    fit: Fit | None = None
    grounds: Grounds | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Pooling:
    """What a series gets from its pool."""

    prior: PooledPrior
    enough_alone: int  # the fewest values of a series that is not new to the collection
    records: list[TrackRecord]  # of some of the pool's series, which were fitted at past origins


def unvaried(data: Observations) -> list[str]:
    """Name the regressors that had only one value beside the series' values."""
    if data.exog is None:
        return []
    table = data.exog.reindex(data.y.dropna().index)
    return [name for name in data.regressor_names if table[name].nunique() == 1]


def _without_unknown(
    data: Observations, suspects: list[str], model: Description, pooled_prior: PooledPrior | None
) -> tuple[Observations, tuple[str, ...]]:
    """Leave out those `suspects` whose effects neither the pool nor the user gives."""
    known = {*(pooled_prior.priors if pooled_prior else ()), *model.given_parameters()}
    unknown = [name for name in suspects if f"exog[{name}]" not in known]
    if data.exog is None or not unknown:
        return data, ()
    rest = data.exog.drop(columns=unknown)
    note = f"its past says nothing of {', '.join(unknown)}, which the forecast leaves out"
    return replace(data, exog=rest if rest.shape[1] else None), (note,)


def _drawn(
    fit: Fit, notes: tuple[str, ...], horizon: int, seed: int, engine: str
) -> SeriesForecast:
    paths, grounds = fit.quick_forecast(horizon, PATHS, seed, for_many_fits(engine))
    return SeriesForecast(paths, fit, grounds, notes)


@dataclass(frozen=True)
class Constant:
    """Repeat a series' one value, but for the chance of another that Jeffreys' prior leaves."""

    capacity: int | None

    def forecast(self, data: Observations, horizon: int, seed: int) -> SeriesForecast:
        rng = stream(seed, "constant")
        value = int(data.y.max())
        shape = (PATHS // 2, horizon)
        changes = rng.random(shape) < 0.5 / (data.y.count() + 1)
        steps = np.where(changes, 1 + rng.poisson(abs(value) ** 0.5 / 2, shape), 0)
        paths = value + np.hstack([steps, -steps]).reshape(PATHS, -1)
        if data.nonnegative:
            paths = np.maximum(paths, 0)
        if self.capacity is not None:
            paths = np.minimum(paths, self.capacity)
        return SeriesForecast(paths)


@dataclass(frozen=True)
class Short:
    """A structural model of the levels with no regression, for too few values to fit `model`."""

    model: AnyModel
    engine: str
    pooled_prior: PooledPrior | None
    reason: str

    def posterior(self, data: Observations) -> tuple[StructuralPosterior, tuple[str, ...]]:
        """Return the posterior, and its notes."""
        model = self.model.for_short_series(data) or StructuralINGARCH(capacity=self.model.capacity)
        data = replace(data, diff=0)
        pooled_prior = suitable_pooled_prior(self.pooled_prior, data, is_counts(model.family, data))
        data, notes = _without_unknown(data, data.regressor_names, model, pooled_prior)
        return build_short_posterior(model, data, pooled_prior), notes

    def fit(self, data: Observations, seed: int) -> tuple[Fit, tuple[str, ...]]:
        """Return the fit, and its notes."""
        posterior, notes = self.posterior(data)
        pooled_prior = posterior.stage.pooled_prior
        fit = Fit(posterior, *sample(posterior, ROUGH, for_many_fits(self.engine), seed))
        source = "the other series" if pooled_prior and pooled_prior.priors else "wide priors"
        return fit, (*notes, f"{self.reason}: the forecast leans on {source}")

    def forecast(self, data: Observations, horizon: int, seed: int) -> SeriesForecast:
        return _drawn(*self.fit(data, seed), horizon, seed, self.engine)


@dataclass(frozen=True)
class Fitted:
    """The user's model, alone or in a pool; and `Short` where that cannot be fitted."""

    model: AnyModel
    method: str | None
    engine: str
    pooling: Pooling | None = None

    @property
    def pooled_prior(self) -> PooledPrior | None:
        return self.pooling.prior if self.pooling else None

    def prepared(self, data: Observations) -> tuple[AnyModel, Observations, tuple[str, ...]]:
        """Leave out the interventions and regressors that this series cannot show, with notes."""
        model, absent = self.model.within(data.y.index)
        notes = [f"the intervention at {moment(x)} is outside it, and is left out" for x in absent]
        data, more = _without_unknown(data, unvaried(data), model, self.pooled_prior)
        return model, data, (*notes, *more)

    def check(self, data: Observations) -> None:
        """Raise what `fit` would before it samples."""
        model, data, _ = self.prepared(data)
        try:
            model.candidates(data)[0].posterior()
        except TooLittleError as error:
            Short(model, self.engine, self.pooled_prior, str(error)).posterior(data)

    def pooled_candidates(self, model: AnyModel, data: Observations) -> list[Candidate]:
        """List the pooled model and, in case the pool misleads it, the series' own."""
        assert self.pooling is not None
        prior = self.pooling.prior
        posterior = model.pooled_posterior(data, prior)
        pooled = Candidate("pooled", lambda: posterior)
        # Its own past must show every season and regressor that the pool gave it.
        has_seasons = prior.seasons() <= set(map(season_column, posterior.periods))
        stands_alone = has_seasons and data.y.count() >= self.pooling.enough_alone
        if not stands_alone or unvaried(data) or posterior.stage.pooled_prior is None:
            return [pooled]
        own, *others = model.candidates(data)
        others = [replace(x, usual=_USUALLY_OTHER) for x in others if not x.standby]
        if not prior.deviations:  # the pool then lends only priors
            return [pooled, *others]
        own = replace(own, name="own", usual=1 - _USUALLY_POOLED)
        return [replace(pooled, usual=_USUALLY_POOLED), own, *others]

    def _fit(self, model: AnyModel, data: Observations, seed: int) -> Fit:
        engine = for_many_fits(self.engine)  # here, since a worker may not have the driver's
        asked = self.method or ROUGH
        if self.pooling is None:
            return model.fit_observations(data, asked, engine, seed)
        candidates = self.pooled_candidates(model, data)
        # The common movement was read off the values, so a series' own record would flatter it.
        records = self.pooling.records if self.pooling.prior.deviations else None
        if records is not None:
            weights = best_weights(
                [x.name for x in candidates], [x.usual for x in candidates], records
            )
            candidates = [candidates[0], *compress(candidates[1:], weights[1:])]
        return AveragedFit.weighed(*fitted_candidates(candidates, asked, engine, seed, {}), records)

    def fit(self, data: Observations, seed: int) -> tuple[Fit, tuple[str, ...]]:
        """Return the fit, and its notes."""
        model, data, notes = self.prepared(data)
        try:
            return self._fit(model, data, seed), notes
        except TooLittleError as error:
            reason = str(error)
        if (count := int(data.y.count())) < MIN_LENGTH:
            reason = f"a short series, of {count} {'value' if count == 1 else 'values'}"
        fit, more = Short(model, self.engine, self.pooled_prior, reason).fit(data, seed)
        return fit, (*notes, *more)

    def forecast(self, data: Observations, horizon: int, seed: int) -> SeriesForecast:
        return _drawn(*self.fit(data, seed), horizon, seed, self.engine)


def only_value(data: Observations) -> float | None:
    """Give a constant series' value, unless it is too short to be called so."""
    values = data.y.dropna()
    return float(values.iloc[0]) if len(values) >= MIN_LENGTH and values.nunique() == 1 else None


def forecaster_for(data: Observations, fitted: Fitted) -> Constant | Fitted:
    """Choose how to forecast a series."""
    if (value := only_value(data)) is None:
        return fitted
    capacity, prior = fitted.model.capacity, fitted.pooled_prior
    # A fit reports a value over the capacity, and a pool knows how rare a first event is.
    too_large = capacity is not None and value > capacity
    pool_knows = prior is not None and bool(prior.priors) and value == 0
    return fitted if too_large or pool_knows else Constant(capacity)
