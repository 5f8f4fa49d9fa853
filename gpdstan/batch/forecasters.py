"""The ways to forecast one series of a panel by a single model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from gpdstan.batch.forecaster import SeriesForecast
from gpdstan.engines.choice import for_many_fits
from gpdstan.errors import TooLittleError
from gpdstan.estimators.auto import AnyModel, structural_part
from gpdstan.estimators.ingarch import GPDINGARCH
from gpdstan.estimators.structural import StructuralINGARCH
from gpdstan.model.effects import is_effect_name
from gpdstan.model.interventions import within_series
from gpdstan.model.structural.building import build_short_posterior, suitable_pooled_prior
from gpdstan.model.structural.corrections import is_counts
from gpdstan.model.structural.pooled_prior import COMMON_PATHS, PooledPrior
from gpdstan.model.structural.posterior import StructuralPosterior
from gpdstan.results.fit import Fit
from gpdstan.runtime.seeds import stream
from gpdstan.series.calendar import moment
from gpdstan.series.limits import MIN_LENGTH
from gpdstan.series.observations import Observations

Value = TypeVar("Value")

TENTHS = 10  # a pool's weight is a number of these, so that each common path gets the same share
PATHS = TENTHS * COMMON_PATHS


def unvaried(data: Observations) -> list[str]:
    """Name the regressors that had only one value beside the series' values."""
    if data.exog is None:
        return []
    table = data.exog.reindex(data.y.dropna().index)
    return [name for name in data.regressor_names if table[name].nunique() == 1]


def _without_unknown(
    data: Observations, suspects: list[str], model: AnyModel, pooled_prior: PooledPrior | None
) -> tuple[Observations, tuple[str, ...]]:
    """Leave out those `suspects` whose effects neither the pool nor the user gives."""
    known = set(pooled_prior.priors if pooled_prior else ())
    if isinstance(model, StructuralINGARCH):
        known |= {*model.priors, *model.fixed}
    unknown = [name for name in suspects if f"exog[{name}]" not in known]
    if data.exog is None or not unknown:
        return data, ()
    rest = data.exog.drop(columns=unknown)
    note = f"its past says nothing of {', '.join(unknown)}, which the forecast leaves out"
    return replace(data, exog=rest if rest.shape[1] else None), (note,)


def _drawn(
    fit: Fit, notes: tuple[str, ...], horizon: int, seed: int, engine: str
) -> SeriesForecast:
    paths = fit.quick_forecast(horizon, PATHS, seed, for_many_fits(engine)).paths
    return SeriesForecast(paths, fit, notes)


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

    def _simpler(self, data: Observations) -> StructuralINGARCH:
        """Keep those of the user's options that still mean the same."""
        own = structural_part(self.model)
        if own is None or data.diff:
            return StructuralINGARCH(capacity=own.capacity if own else None)
        regressors = {f"exog[{name}]" for name in data.regressor_names}

        def kept(given: Mapping[str, Value]) -> dict[str, Value]:
            return {k: x for k, x in given.items() if k in regressors or not is_effect_name(k)}

        return replace(
            own, level_shifts=(), pulses=(), priors=kept(own.priors), fixed=kept(own.fixed)
        )

    def posterior(self, data: Observations) -> tuple[StructuralPosterior, tuple[str, ...]]:
        """Return the posterior, and its notes."""
        model = self._simpler(data)
        data = replace(data, diff=0)
        pooled_prior = suitable_pooled_prior(self.pooled_prior, data, is_counts(model.family, data))
        data, notes = _without_unknown(data, data.regressor_names, model, pooled_prior)
        return build_short_posterior(model, data, pooled_prior), notes

    def fit(self, data: Observations, seed: int) -> tuple[Fit, tuple[str, ...]]:
        """Return the fit, and its notes."""
        posterior, notes = self.posterior(data)
        model = posterior.model
        pooled_prior = posterior.stage.pooled_prior
        engine = for_many_fits(self.engine)
        fit = model.fit_with_fallback(posterior, None, engine, seed, **model.options_for_many)
        source = "the other series" if pooled_prior and pooled_prior.priors else "wide priors"
        return fit, (*notes, f"{self.reason}: the forecast leans on {source}")

    def forecast(self, data: Observations, horizon: int, seed: int) -> SeriesForecast:
        return _drawn(*self.fit(data, seed), horizon, seed, self.engine)


@dataclass(frozen=True)
class Fitted:
    """The user's model, with any `pooled_prior`; and `Short` where that cannot be fitted."""

    model: AnyModel
    method: str | None
    engine: str
    pooled_prior: PooledPrior | None = None

    def prepared(self, data: Observations) -> tuple[AnyModel, Observations, tuple[str, ...]]:
        """Leave out the interventions and regressors that this series cannot show, with notes."""
        model, absent = within_series(self.model, data.y.index)
        notes = [f"the intervention at {moment(x)} is outside it, and is left out" for x in absent]
        data, more = _without_unknown(data, unvaried(data), model, self.pooled_prior)
        return model, data, (*notes, *more)

    def check(self, data: Observations) -> None:
        """Raise what `fit` would before it samples."""
        model, data, _ = self.prepared(data)
        try:
            model.posterior(data)
        except TooLittleError as error:
            Short(model, self.engine, self.pooled_prior, str(error)).posterior(data)

    def _fit(self, model: AnyModel, data: Observations, seed: int) -> Fit:
        engine = for_many_fits(self.engine)  # here, since a worker may not have the driver's
        options = {} if self.method else model.options_for_many
        if self.pooled_prior is None or isinstance(model, GPDINGARCH):
            return model.fit_observations(data, self.method, engine, seed, **options)
        posterior = model.posterior(data, self.pooled_prior)
        return posterior.model.fit_with_fallback(posterior, self.method, engine, seed, **options)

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
