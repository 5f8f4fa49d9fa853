"""What every way of forecasting one series has in common."""

from dataclasses import dataclass
from typing import Protocol

from gpdstan.results.fit import Fit
from gpdstan.runtime.arrays import Ints
from gpdstan.series.observations import Observations


@dataclass(frozen=True)
class SeriesForecast:
    """Paths as (draw, step), any fit behind them, and what the user should know."""

    paths: Ints
    fit: Fit | None = None
    notes: tuple[str, ...] = ()


class Forecaster(Protocol):
    """A model with its options, or a mixture of two."""

    def forecast(self, data: Observations, horizon: int, seed: int) -> SeriesForecast:
        """Continue a series. The same seed gives the same paths."""
