"""`StatsForecastModel`."""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
import pandas as pd

from gpdstan.batch.adapter_intervals import Conformal, conformal_intervals, intervals, window_count
from gpdstan.batch.checkpoint import fingerprint
from gpdstan.batch.forecasters import PATHS, Fitted, SeriesForecast, forecaster_for
from gpdstan.errors import ConvergenceWarning, InputError, warn
from gpdstan.estimators.auto import AutoGPDINGARCH
from gpdstan.estimators.base import AnyModel
from gpdstan.results.fit import Fit
from gpdstan.results.paths import check_size
from gpdstan.results.seasons import missed_period
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.seeds import derive_seed, resolve_seed, stream
from gpdstan.runtime.threads import using_cores
from gpdstan.samplers.choice import sampler_settings
from gpdstan.series.inputs import SeriesLike
from gpdstan.series.observations import Observations
from gpdstan.series.values import as_series

_FITTED_DRAWS = 250


class StatsForecastModel:
    """Any of our models, as one of the ``models`` of statsforecast's ``StatsForecast``.

    It is fitted as in `forecast_many`. statsforecast passes no dates, so there can be no
    holidays, and an automatic season is looked for in the values: it is safer to state it.

    Parameters
    ----------
    model : any model, optional
        By default ``AutoGPDINGARCH()``.
    alias : str
        The name of its columns.
    diff, method, seed
        As in `forecast_many`.
    prediction_intervals : statsforecast.utils.ConformalIntervals, optional
        Take the intervals from the errors at past origins, and not from the model. statsforecast
        sets this from its own argument of that name.

    Examples
    --------
    >>> model = gs.StatsForecastModel(gs.AutoGPDINGARCH(season=7), seed=1)
    >>> list(model.forecast(gs.datasets.load("wildlife_strikes"), h=7, level=[90]))
    ['mean', 'lo-90', 'hi-90']
    """

    uses_exog = True

    def __init__(
        self,
        model: AnyModel | None = None,
        *,
        alias: str = "GPDStan",
        diff: int | None = None,
        method: str | None = None,
        seed: int | None = None,
        prediction_intervals: Conformal | None = None,
    ) -> None:
        self.model: AnyModel = AutoGPDINGARCH() if model is None else model
        if self.model.holidays:
            raise InputError("statsforecast passes no dates: give holidays as a regressor instead")
        self.alias = alias
        self.diff = diff
        self.method = method
        self.seed = resolve_seed(seed)
        self.prediction_intervals = prediction_intervals
        sampler_settings(method or "importance", {})
        self._past: tuple[Floats, np.ndarray | None] | None = None

    def __repr__(self) -> str:
        return self.alias

    def new(self) -> Self:
        """Return a copy.

        Returns
        -------
        StatsForecastModel
        """
        return copy.copy(self)

    def fit(self, y: SeriesLike, X: np.ndarray | None = None) -> Self:
        """Check and keep a series. It is sampled with each forecast, so this object stays small.

        Whatever can be foreseen is raised here, where statsforecast tries its ``fallback_model``.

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
        data = self._observations(y, X, None)
        forecaster = forecaster_for(data, self._alone(data))
        if isinstance(forecaster, Fitted):
            with using_cores(1):
                forecaster.check(data)
        if self.prediction_intervals is not None:
            window_count(self.prediction_intervals, len(data.y))
        self._past = data.y.to_numpy(), None if X is None else np.array(X)
        return self

    def predict(
        self, h: int, X: np.ndarray | None = None, level: Sequence[float] | None = None
    ) -> dict[str, Floats]:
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

    def predict_in_sample(self, level: Sequence[float] | None = None) -> dict[str, Floats]:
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
        data = self._observations(y, past, None if past is None else past[-1:])
        return self._in_sample(self._forecast(data, 1, self.seed).fit, data.y, level)

    def _kept(self) -> tuple[Floats, np.ndarray | None]:
        if self._past is None:
            raise InputError("call fit first")
        return self._past

    def _observations(
        self, y: SeriesLike, X: np.ndarray | None, X_future: np.ndarray | None
    ) -> Observations:
        series = as_series(np.asarray(y))
        exog = None
        if not series.count():
            raise InputError("the series has no values")
        if X is not None:
            rows = np.vstack([X] if X_future is None else [X, X_future])
            names = [f"x{j + 1}" for j in range(rows.shape[1])]
            exog = pd.DataFrame(rows, columns=names, dtype=float)
        return Observations(series, self.diff or 0, exog, self.diff is not None)

    def _alone(self, data: Observations) -> Fitted:
        return Fitted(self._seasonal(data.y), self.method, "auto")

    def _forecast(self, data: Observations, horizon: int, seed: int) -> SeriesForecast:
        with using_cores(1):
            found = forecaster_for(data, self._alone(data)).forecast(data, horizon, seed)
        if found.fit is not None and not found.fit.converged:
            problems = "; ".join(found.fit.problems[:2])
            warn(f"a fit did not converge: {problems}", ConvergenceWarning)
        return found

    def _past_errors(self, settings: Conformal, data: Observations, horizon: int) -> Floats:
        """Give the means' absolute errors, with a row for each of the last origins."""
        if horizon > settings.h:
            raise InputError(f"prediction_intervals has h={settings.h}, but h={horizon} is wanted")
        errors = []
        for back in range(1, window_count(settings, len(data.y)) + 1):
            origin = len(data.y) - back * settings.h
            paths = self._forecast(data.window(0, origin), horizon, self.seed).paths
            errors.append(abs(paths.mean(axis=0) - data.y.to_numpy()[origin : origin + horizon]))
        return np.array(errors)

    def _seasonal(self, y: pd.Series) -> AnyModel:
        steps = np.diff(y.to_numpy())  # which takes a trend out
        scale = float(np.nanstd(steps)) if np.isfinite(steps).any() else 0.0
        return self.model.with_automatic_season(missed_period(steps / scale, []) if scale else None)

    def forecast(
        self,
        y: SeriesLike,
        h: int,
        X: np.ndarray | None = None,
        X_future: np.ndarray | None = None,
        level: Sequence[float] | None = None,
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
        data = self._observations(y, X, X_future)
        found = self._forecast(data, h, self.seed)
        result = {"mean": found.paths.mean(axis=0)}
        if level is not None and len(level) and (settings := self.prediction_intervals) is not None:
            errors = self._past_errors(settings, data, h)
            result |= conformal_intervals(result["mean"], errors, level, settings.method)
        else:
            result |= intervals(found.paths.astype(float), level)
        if fitted:
            result |= self._in_sample(found.fit, data.y, level)
        return result

    def simulate(
        self,
        h: int,
        n_paths: int,
        y: SeriesLike | None = None,
        X: np.ndarray | None = None,
        X_future: np.ndarray | None = None,
        seed: int | None = None,
        error_distribution: str = "normal",
        error_params: Mapping[str, float] | None = None,
    ) -> Floats:
        """Draw whole futures.

        Parameters
        ----------
        h, n_paths : int
            The horizon, and the number of paths.
        y, X, X_future : array_like, optional
            As in `forecast`. Without `y`, the series is the one that was given to `fit`.
        seed : int, optional
            By default one is made from the model's own seed and the series.
        error_distribution, error_params
            Only statsforecast's defaults are taken, since the errors are the model's own.

        Returns
        -------
        numpy.ndarray
            A row for each path.
        """
        if error_distribution != "normal" or error_params:
            raise InputError("the paths follow the model's own distribution, and take no other")
        h, n_paths = check_size(h, n_paths)
        if y is None:
            y, X = self._kept()
        data = self._observations(y, X, X_future)
        # Series with one seed would have correlated paths.
        seed = derive_seed(self.seed, fingerprint(data)) if seed is None else resolve_seed(seed)
        rounds = range(math.ceil(n_paths / PATHS))
        paths = np.vstack([self._forecast(data, h, derive_seed(seed, n)).paths for n in rounds])
        return stream(seed, "simulate").choice(paths, n_paths, replace=False).astype(float)

    forward = forecast  # statsforecast's way to forecast a longer series, which we fit again

    def _in_sample(
        self, fit: Fit | None, y: pd.Series, level: Sequence[float] | None
    ) -> dict[str, Floats]:
        if fit is None:  # a constant series
            return {"fitted": y.to_numpy()} | intervals(y.to_numpy()[None], level, "fitted-")
        least = 0 if fit.posterior.data.nonnegative else -np.inf
        draws = fit.one_step.replicates(stream(self.seed, "fitted"), _FITTED_DRAWS, least)
        # A member that cannot predict a step takes the others' draws there.
        draws = pd.DataFrame(draws).ffill().bfill().to_numpy().clip(max=fit.posterior.capacity)
        found = {"fitted": fit.fitted()["mean"].to_numpy()} | intervals(draws, level, "fitted-")
        return {name: np.append(np.full(fit.diff, np.nan), x) for name, x in found.items()}
