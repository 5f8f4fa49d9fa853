"""Mixtures of two forecasts of one series, with weights that a collection's record sets."""

from dataclasses import dataclass, replace

import numpy as np

from gpdstan.batch.forecaster import Forecaster, SeriesForecast
from gpdstan.batch.forecasters import PATHS, TENTHS, Constant, Fitted, only_value, unvaried
from gpdstan.errors import GpdstanError
from gpdstan.estimators.auto import AutoGPDINGARCH, structural_part
from gpdstan.model.structural.pooled_prior import COMMON_PATHS, PooledPrior, season_column
from gpdstan.results.fit import Fit
from gpdstan.runtime.arrays import Ints
from gpdstan.series.limits import MIN_LENGTH
from gpdstan.series.observations import Observations

# A model of the changes is tried only where it could do well. On longer series it is also slow.
_LONGEST_FOR_CHANGES = 400
_LEAST_AUTOCORRELATION = 0.3
_LARGEST_CHANGES = 0.4  # of a count's mean: where they are larger, they grow and shrink with it


def mixed(first: Ints, second: Ints, tenths: int, *, crosswise: bool = False) -> Ints:
    """Take that many tenths of whole paths from the `first`.

    The rows are the same for every series, so paths stay joint. Each common path gets the same
    share, as does each block of them. A `crosswise` choice is independent of the other.
    """
    repeat, common_path = np.divmod(np.arange(PATHS), COMMON_PATHS)
    turn = common_path // TENTHS if crosswise else common_path
    return np.where(((repeat + turn) % TENTHS < tenths)[:, None], first, second)


@dataclass(frozen=True)
class Pooling:
    """What a series gets from its pool, and how far the pool is trusted."""

    pooled_prior: PooledPrior
    tenths: int  # of the paths that are pooled
    enough_alone: int  # the fewest values of a series that is not new to the collection


@dataclass(frozen=True)
class Pooled:
    """A mixture of a series' pooled forecast and its own, in case the common one is wrong."""

    alone: Fitted
    pooling: Pooling

    def _could_stand_alone(self, data: Observations, fit: Fit) -> bool:
        """Say whether its own past shows every season and regressor that the pool gave it."""
        seasons = set(map(season_column, fit.posterior.periods))
        long_enough = data.y.count() >= self.pooling.enough_alone
        return long_enough and self.pooling.pooled_prior.seasons() <= seasons and not unvaried(data)

    def parts(
        self, data: Observations, horizon: int, seed: int
    ) -> tuple[SeriesForecast, Ints | None]:
        """Return the pooled forecast, and the series' own paths if they are to be mixed in."""
        pooled_prior = self.pooling.pooled_prior
        pooled = replace(self.alone, pooled_prior=pooled_prior).forecast(data, horizon, seed)
        wanted = self.pooling.tenths < TENTHS and bool(pooled_prior.deviations)
        if not (wanted and pooled.fit and self._could_stand_alone(data, pooled.fit)):
            return pooled, None
        own = self.alone.forecast(data, horizon, seed)
        return pooled, own.paths if own.fit and own.fit.converged else None

    def forecast(self, data: Observations, horizon: int, seed: int) -> SeriesForecast:
        pooled, own = self.parts(data, horizon, seed)
        if own is None:
            return pooled
        return replace(pooled, paths=mixed(pooled.paths, own, self.pooling.tenths))


def could_model_changes(data: Observations, alone: Fitted) -> bool:
    """Say whether a series wanders in small steps, and the user has left its model open."""
    left_open = isinstance(alone.model, AutoGPDINGARCH) and not data.diff_stated
    if not left_open or data.has_exposure or data.y.tail(2).isna().any():
        return False
    changes = data.y.diff().dropna()
    if not 2 * MIN_LENGTH <= len(changes) <= _LONGEST_FOR_CHANGES or changes.nunique() == 1:
        return False
    mean_square = (changes**2).mean()
    wanders = mean_square < 2 * (1 - _LEAST_AUTOCORRELATION) * data.y.var()
    return bool(wanders and (data.signed or mean_square < (_LARGEST_CHANGES * data.y.mean()) ** 2))


def paths_by_changes(alone: Fitted, data: Observations, horizon: int, seed: int) -> Ints | None:
    """Forecast by a model of the changes, if that can be fitted."""
    try:
        found = alone.forecast(replace(data, diff=1, diff_stated=True), horizon, seed)
    except GpdstanError:
        return None
    return found.paths if found.fit and found.fit.converged and found.fit.diff else None


@dataclass(frozen=True)
class WithChanges:
    """A forecast mixed with that of a model of the changes, which keeps a trend for longer."""

    usual: Forecaster
    alone: Fitted
    tenths: int

    def forecast(self, data: Observations, horizon: int, seed: int) -> SeriesForecast:
        found = self.usual.forecast(data, horizon, seed)
        if (paths := paths_by_changes(self.alone, data, horizon, seed)) is None:
            return found
        return replace(found, paths=mixed(paths, found.paths, self.tenths, crosswise=True))


def forecaster_for(
    data: Observations, alone: Fitted, pooling: Pooling | None = None, tenths_by_changes: int = 0
) -> Forecaster:
    """Choose how to forecast a series."""
    if (value := only_value(data)) is not None:
        structural = structural_part(alone.model)
        capacity = structural.capacity if structural else None
        # A fit reports a value over the capacity, and a pool knows how rare a first event is.
        too_large = capacity is not None and value > capacity
        pool_knows = pooling is not None and bool(pooling.pooled_prior.priors) and value == 0
        if not (too_large or pool_knows):
            return Constant(capacity)
    usual: Forecaster = alone if pooling is None else Pooled(alone, pooling)
    if tenths_by_changes and could_model_changes(data, alone):
        return WithChanges(usual, alone, tenths_by_changes)
    return usual
