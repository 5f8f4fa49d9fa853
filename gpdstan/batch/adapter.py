"""`StatsForecastModel`."""

import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from gpdstan.batch.forecasters import Fitted
from gpdstan.batch.mixtures import forecaster_for
from gpdstan.errors import ConvergenceWarning, InputError, warn
from gpdstan.evaluate.auto import AutoGPDINGARCH
from gpdstan.results.checks import some_conditionals
from gpdstan.results.seasons import missed_period
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.seeds import resolve_seed, stream
from gpdstan.runtime.threads import using_cores
from gpdstan.series.observations import Observations, as_series


def _intervals(draws: Floats, level: Any, prefix: str = "") -> dict[str, Floats]:
    """Give the ends in statsforecast's order, which it relies on: from the lowest up."""
    levels = sorted(level or [])
    if not all(0 < x < 100 for x in levels):
        raise InputError(f"levels are percentages, such as [80, 95], not {level!r}")
    ends = {f"lo-{x}": 0.5 - x / 200 for x in levels[::-1]} | {
        f"hi-{x}": 0.5 + x / 200 for x in levels
    }
    return {
        prefix + k: np.quantile(draws, q, axis=0, method="inverted_cdf") for k, q in ends.items()
    }


class StatsForecastModel:
    """Any of our models, as one of the ``models`` of statsforecast's ``StatsForecast``.

    It is fitted as in `forecast_many`. statsforecast passes no dates, so there can be no
    holidays, and an automatic season is looked for in the values: it is safer to state it.

    Parameters
    ----------
    model : AutoGPDINGARCH, StructuralINGARCH or GPDINGARCH, optional
        By default ``AutoGPDINGARCH()``.
    alias : str
        The name of its columns.
    diff, method, seed
        As in `forecast_many`.

    Examples
    --------
    >>> model = gs.StatsForecastModel(gs.AutoGPDINGARCH(season=7), seed=1)
    >>> list(model.forecast(gs.datasets.load("wildlife_strikes"), h=7, level=[90]))
    ['mean', 'lo-90', 'hi-90']
    """

    uses_exog = True

    def __init__(
        self,
        model: Any = None,
        *,
        alias: str = "GPDStan",
        diff: int | None = None,
        method: str | None = None,
        seed: int | None = None,
    ) -> None:
        self.model = AutoGPDINGARCH() if model is None else model
        if getattr(self.model, "holidays", None):
            raise InputError("statsforecast passes no dates: give holidays as a regressor instead")
        self.alias, self.diff, self.method, self.seed = alias, diff, method, resolve_seed(seed)
        self._past: tuple[Any, Any] | None = None

    def __repr__(self) -> str:
        return self.alias

    def new(self) -> Self:
        """Return a copy.

        Returns
        -------
        StatsForecastModel
        """
        return copy.copy(self)

    def fit(self, y: Any, X: Any = None) -> Self:
        """Check and keep a series. It is fitted with each forecast, so this object stays small.

        Parameters
        ----------
        y : array_like
            The series' values, in order.
        X : array_like, optional
            Regressors, a row a step.

        Returns
        -------
        StatsForecastModel
        """
        self._past = as_series(np.asarray(y)).to_numpy(), None if X is None else np.array(X)
        return self

    def predict(self, h: int, X: Any = None, level: Any = None) -> dict[str, Floats]:
        """Forecast the series that was given to `fit`.

        Parameters
        ----------
        h : int
            The horizon.
        X : array_like, optional
            The regressors' future.
        level : list of float, optional
            The intervals' percentages.

        Returns
        -------
        dict
            As from `forecast`.
        """
        y, past = self._kept()
        return self.forecast(y, h, past, X, level)

    def predict_in_sample(self, level: Any = None) -> dict[str, Floats]:
        """Give the one-step means of the series that was given to `fit`, and their intervals.

        Parameters
        ----------
        level : list of float, optional
            The intervals' percentages.

        Returns
        -------
        dict
            ``fitted``, ``fitted-lo-90`` and so on.
        """
        y, past = self._kept()
        found = self.forecast(y, 1, past, None if past is None else past[-1:], level, fitted=True)
        return {name: x for name, x in found.items() if name.startswith("fitted")}

    def _kept(self) -> tuple[Any, Any]:
        if self._past is None:
            raise InputError("call fit first")
        return self._past

    def _seasonal(self, y: pd.Series) -> Any:
        if getattr(self.model, "season", None) != "auto":
            return self.model
        steps = np.diff(y.to_numpy())  # which takes a trend out
        scale = float(np.nanstd(steps)) if np.isfinite(steps).any() else 0.0
        return replace(self.model, season=missed_period(steps / scale, []) if scale else None)

    def forecast(
        self,
        y: Any,
        h: int,
        X: Any = None,
        X_future: Any = None,
        level: Any = None,
        fitted: bool = False,
    ) -> dict[str, Floats]:
        """Fit and forecast.

        Parameters
        ----------
        y : array_like
            The series' values, in order.
        h : int
            The horizon.
        X, X_future : array_like, optional
            Regressors, a row a step.
        level : list of float, optional
            The intervals' percentages.
        fitted : bool
            Whether to add the one-step forecasts of `y`.

        Returns
        -------
        dict
            Arrays named ``mean``, ``lo-90``, ``hi-90`` and so on, and any ``fitted``.
        """
        series, exog = as_series(np.asarray(y)), None
        if X is not None:
            exog = pd.DataFrame(
                np.vstack([X, *([] if X_future is None else [X_future])]), dtype=float
            )
            exog.columns = [f"x{j + 1}" for j in exog.columns]
        data = Observations(series, self.diff or 0, exog, self.diff is not None)
        alone = Fitted(self._seasonal(series), self.method, "auto")
        with using_cores(1):
            found = forecaster_for(data, alone).forecast(data, h, self.seed)
            fit, paths = found.fit, found.paths
            if fit is not None and not fit.converged:
                warn(f"a fit did not converge: {'; '.join(fit.problems[:2])}", ConvergenceWarning)
            result = {"mean": paths.mean(axis=0)} | _intervals(1.0 * paths, level)
            return result | (self._in_sample(fit, series, level) if fitted else {})

    forward = forecast  # statsforecast's way to forecast a longer series, which we fit again

    def _in_sample(self, fit: Any, y: pd.Series, level: Any) -> dict[str, Floats]:
        if fit is None:  # a constant series
            return {"fitted": y.to_numpy()} | _intervals(y.to_numpy()[None], level, "fitted-")
        conditionals = some_conditionals(fit.posterior, fit.sample, 1000)
        draws = conditionals.draw(stream(self.seed, "fitted"))
        draws += y.to_numpy()[: -fit.diff] if fit.diff else 0
        draws = draws.clip(0 if fit.posterior.data.nonnegative else None, fit.posterior.capacity)
        found = {"fitted": fit.fitted()["mean"].to_numpy()} | _intervals(draws, level, "fitted-")
        return {name: np.append(np.full(fit.diff, np.nan), x) for name, x in found.items()}
