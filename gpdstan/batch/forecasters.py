"""The ways to forecast one series of a panel."""

from dataclasses import dataclass, replace

import numpy as np

from gpdstan.batch.borrowing import Borrowed, unvaried
from gpdstan.batch.stored import Stored
from gpdstan.errors import InputError, TooLittleError
from gpdstan.estimators.base import AnyModel
from gpdstan.estimators.structural import StructuralINGARCH
from gpdstan.model.describing import counted
from gpdstan.model.description import Description
from gpdstan.model.structural.building import build_short_posterior
from gpdstan.model.structural.posterior import StructuralPosterior
from gpdstan.results.averaged import AveragedFit
from gpdstan.results.fit import Fit
from gpdstan.results.verdicts.forecasts import Grounds
from gpdstan.runtime.arrays import Ints
from gpdstan.runtime.seeds import stream
from gpdstan.samplers.choice import ROUGH, sample
from gpdstan.series.calendar import moment
from gpdstan.series.limits import MIN_LENGTH
from gpdstan.series.observations import Observations

PATHS = 4000
OWN, PANEL = "own", "panel"  # the names of a pool's two members


@dataclass(frozen=True)
class SeriesForecast:
    """Paths as (draw, step), what any fit made them from, and what the user should know."""

    paths: Ints
    fit: Fit | None = None
    grounds: Grounds | None = None
    notes: tuple[str, ...] = ()


def _without_unknown(
    data: Observations, suspects: list[str], model: Description
) -> tuple[Observations, tuple[str, ...]]:
    """Leave out those `suspects` whose effects the user does not give."""
    known = model.given_parameters()
    unknown = [name for name in suspects if f"exog[{name}]" not in known]
    if data.exog is None or not unknown:
        return data, ()
    rest = data.exog.drop(columns=unknown)
    note = f"its past says nothing of {', '.join(unknown)}, which the forecast leaves out"
    return replace(data, exog=rest if rest.shape[1] else None), (note,)


@dataclass(frozen=True)
class Constant:
    """Repeat a series' one value, but for the chance of another that Jeffreys' prior leaves."""

    capacity: int | None

    def forecast(
        self, data: Observations, horizon: int, seed: int, paths_seed: int | None = None
    ) -> SeriesForecast:
        rng = stream(seed if paths_seed is None else paths_seed, "constant")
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
    reason: str

    def posterior(self, data: Observations) -> tuple[StructuralPosterior, tuple[str, ...]]:
        """Return the posterior, and its notes."""
        model = self.model.for_short_series(data) or StructuralINGARCH(capacity=self.model.capacity)
        data, notes = _without_unknown(replace(data, diff=0), data.regressor_names, model)
        return build_short_posterior(model, data), notes

    def fit(self, data: Observations, seed: int) -> tuple[Fit, tuple[str, ...]]:
        """Return the fit, and its notes."""
        posterior, notes = self.posterior(data)
        fit = Fit(posterior, *sample(posterior, ROUGH, self.engine, seed))
        return fit, (*notes, f"{self.reason}: the forecast leans on wide priors")


@dataclass(frozen=True)
class Fitted:
    """The user's model, a pool's, or both; and `Short` where neither can be fitted."""

    model: AnyModel | None
    method: str | None
    engine: str
    borrowed: Borrowed | None = None
    stored: Stored | None = None  # its own fit, if that has been made
    paths: Ints | None = None  # likewise, if they were drawn together with other series'

    def prepared(self, data: Observations) -> tuple[AnyModel, Observations, tuple[str, ...]]:
        """Leave out the interventions and regressors that this series cannot show, with notes."""
        if self.model is None:
            raise InputError(
                f"the panel model is of counts on one calendar, but {data.first_negative()}"
                if data.first_negative()
                else "its dates do not follow the calendar of the other series"
            )
        if not data.y.count():
            raise InputError("the series has no values, and no pool to be forecast from")
        model, absent = self.model.within(data.y.index)
        notes = [f"the intervention at {moment(x)} is outside it, and is left out" for x in absent]
        data, more = _without_unknown(data, unvaried(data), model)
        return model, data, (*notes, *more)

    def check(self, data: Observations) -> None:
        """Raise what `fit` would before it samples."""
        model, data, _ = self.prepared(data)
        try:
            model.candidates(data)[0].posterior()
        except TooLittleError as error:
            Short(model, self.engine, str(error)).posterior(data)

    def own_fit(self, data: Observations, seed: int) -> tuple[Fit | None, tuple[str, ...]]:
        """Return the fit of the series alone, unless the pool has all the say; and the notes."""
        if self.borrowed and (why := self.borrowed.why_wholly(data)):
            return None, (f"{why}: the forecast leans on the other series",)
        if self.borrowed and self.model is None:
            return None, ()
        if self.stored and self.stored.text:
            return self.stored.fit(data.exog), tuple(self.stored.notes)
        model, data, notes = self.prepared(data)
        try:
            return model.fit_observations(data, self.method or ROUGH, self.engine, seed), notes
        except TooLittleError as error:
            reason = str(error)
        if (count := int(data.y.count())) < MIN_LENGTH:
            reason = f"a short series, of {counted(count, 'value')}"
        fit, more = Short(model, self.engine, reason).fit(data, seed)
        return fit, (*notes, *more)

    def with_pool(self, own: Fit | None, data: Observations) -> Fit:
        """Add the pool's member, if there is one, to an `own_fit`."""
        if self.borrowed is None:
            assert own is not None
            return own
        shared = self.borrowed.fit(data)
        return (
            shared if own is None else AveragedFit.joined(own, shared, PANEL, self.borrowed.weight)
        )

    def fit(self, data: Observations, seed: int) -> tuple[Fit, tuple[str, ...]]:
        """Return the whole fit, and its notes."""
        own, notes = self.own_fit(data, seed)
        return self.with_pool(own, data), notes

    def forecast(
        self, data: Observations, horizon: int, seed: int, paths_seed: int | None = None
    ) -> SeriesForecast:
        """Fit with one seed, and draw the paths with it too unless they have their own."""
        fit, notes = self.fit(data, seed)
        if self.paths is not None:
            return SeriesForecast(self.paths, fit, fit.futures(horizon)[1], notes)
        seed = seed if paths_seed is None else paths_seed
        paths, grounds = fit.quick_forecast(horizon, PATHS, seed, self.engine)
        return SeriesForecast(paths, fit, grounds, notes)


def only_value(data: Observations) -> float | None:
    """Give a constant series' value, unless it is too short to be called so."""
    values = data.y.dropna()
    return float(values.iloc[0]) if len(values) >= MIN_LENGTH and values.nunique() == 1 else None


def forecaster_for(data: Observations, fitted: Fitted) -> Constant | Fitted:
    """Choose how to forecast a series."""
    if (value := only_value(data)) is None:
        return fitted
    model = fitted.model or (fitted.borrowed and fitted.borrowed.lender.model)
    capacity = model.capacity if model else None
    # A fit reports a value over the capacity, and a pool knows how rare a first event is.
    too_large = capacity is not None and value > capacity
    pool_knows = fitted.borrowed is not None and value == 0
    return fitted if too_large or pool_knows else Constant(capacity)
