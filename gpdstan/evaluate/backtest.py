"""Forecast from rolling origins, and score the forecasts against what came."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import logsumexp, stdtr

from gpdstan.engines.base import Engine
from gpdstan.engines.choice import get_engine
from gpdstan.errors import InputError
from gpdstan.estimators.base import AnyModel
from gpdstan.evaluate.origins import Prediction, predictions
from gpdstan.evaluate.predictive import Predictive
from gpdstan.evaluate.scoring import (
    SCORES,
    SIMPLE_SCORES,
    OriginForecast,
    score_table,
    warn_of_unconverged,
)
from gpdstan.model.effects import position_of
from gpdstan.results.baselines import usual_lag
from gpdstan.results.display import Displayed
from gpdstan.results.fit import Fit
from gpdstan.results.forecast import check_level
from gpdstan.runtime.progress import showing_progress, task
from gpdstan.runtime.seeds import derive_seed, resolve_seed
from gpdstan.runtime.threads import using_cores
from gpdstan.samplers.diagnostics import long_run_variance
from gpdstan.series.calendar import Gaps
from gpdstan.series.inputs import SeriesLike, TableLike
from gpdstan.series.limits import MAX_HORIZON, MIN_LENGTH, whole_number
from gpdstan.series.observations import Observations

if TYPE_CHECKING:
    from gpdstan.plots.canvas import Axes

_ORIGINS_AT_ONCE = 2000  # bounds the memory of the filtered rates


@dataclass(frozen=True)
class PairedTest:
    """Diebold and Mariano's test that two models forecast equally well.

    Attributes
    ----------
    difference : float
        The mean of the first model's score less the second's: negative if the first is better.
    standard_error : float
        Allowing for autocorrelation, with Harvey, Leybourne and Newbold's correction.
    p_value : float
        Two-sided.
    n : int
        The number of forecasts compared.
    """

    difference: float
    standard_error: float
    p_value: float
    n: int


class Backtest(Displayed):
    """Out-of-sample forecasts and their scores. `backtest` makes one.

    Attributes
    ----------
    scores : pandas.DataFrame
        A row for each horizon, with the mean ranked probability (``rps``), ``log_score`` and
        Dawid-Sebastiani (``dss``) scores, the median's absolute error (``mae``) and the mean's
        squared error (``mse``), all better when lower; the intervals' ``coverage`` and
        ``width``; the same as ``naive_*`` for a random walk; the count ``n``; and the
        ``seasonal_naive_rps`` and ``own_quantiles_rps`` of two more simple forecasts.
    forecasts : pandas.DataFrame
        A row for each forecast: its ``horizon`` and ``date``, the ``observed`` value, its
        ``mean``, ``median``, ``lower`` and ``upper``, and its scores.
    level : float
        The intervals' probability.
    y : pandas.Series
        The whole series.
    models : list of str
        What each fit was.
    converged : bool
        Whether every fit did.
    seed : int
        Repeats the backtest, also if none was given.

    Examples
    --------
    >>> y = gs.datasets.load("wildlife_strikes")
    >>> result = gs.backtest(gs.GPDINGARCH(family="gp"), y, test_size=30, seed=1)
    >>> result.compare(score="rps").n
    30
    """

    last_fit: Fit  # which a report describes

    def __init__(
        self,
        forecasts: pd.DataFrame,
        y: pd.Series,
        level: float,
        models: list[str],
        converged: bool,
        seed: int,
    ) -> None:
        self.forecasts, self.y, self.level = forecasts, y, level
        self.models, self.converged, self.seed = models, converged, seed
        by_horizon = forecasts.groupby("horizon")
        self.scores = by_horizon[SCORES + [f"naive_{name}" for name in SCORES]].mean()
        self.scores["n"] = by_horizon.size()
        self.scores = self.scores.join(
            by_horizon[list(forecasts.columns.intersection(SIMPLE_SCORES))].mean()
        )

    def _at(self, horizon: int) -> pd.DataFrame:
        if horizon not in self.scores.index:
            raise InputError(f"this backtest has horizons 1 to {self.scores.index.max()}")
        return self.forecasts[self.forecasts["horizon"] == horizon].set_index("date")

    def pit(self, horizon: int = 1, bins: int = 10) -> pd.Series:
        """Return the non-randomised PIT histogram of Czado, Gneiting and Held.

        Parameters
        ----------
        horizon, bins : int
            How many steps ahead the forecasts are, and the number of bins.

        Returns
        -------
        pandas.Series
            Densities by the bins' middles; all 1 for calibrated forecasts.
        """
        rows = self._at(horizon)
        edges = np.linspace(0, 1, whole_number("bins", bins, 1) + 1)
        low = rows["pit_low"].to_numpy().clip(0, 1 - 1e-9)
        high = np.clip(rows["pit_high"].to_numpy(), low + 1e-9, 1)
        cumulative = np.clip((edges[:, None] - low) / (high - low), 0, 1).mean(axis=1)
        middles = pd.Index((edges[1:] + edges[:-1]) / 2, name="pit")
        return pd.Series(np.diff(cumulative) * bins, index=middles, name="density")

    def compare(
        self, other: "Backtest | None" = None, *, score: str = "rps", horizon: int = 1
    ) -> PairedTest:
        """Test this model's scores against another's, forecast by forecast.

        Parameters
        ----------
        other : Backtest, optional
            On the same values. By default, the naive forecast.
        score : {"rps", "log_score", "dss", "mae", "mse"}
            The column of `scores` to test.
        horizon : int
            How many steps ahead the compared forecasts are.

        Returns
        -------
        PairedTest
        """
        if score not in SCORES[:5]:
            raise InputError(f"score must be one of {', '.join(SCORES[:5])}")
        own = self._at(horizon)
        theirs = own if other is None else other._at(horizon)
        if not own["observed"].equals(theirs["observed"]):
            raise InputError("the two backtests did not forecast the same values")
        column = f"naive_{score}" if other is None else score
        differences = (own[score] - theirs[column]).to_numpy()
        n = differences.size
        if n <= 2 * horizon or not np.isfinite(differences).all():
            raise InputError(
                f"the test needs more than {2 * horizon} forecasts, with finite scores"
            )
        variance = long_run_variance(differences, min(horizon - 1 + int(n ** (1 / 3)), n - 1))
        error = math.sqrt(variance / (n + 1 - 2 * horizon + horizon * (horizon - 1) / n))
        if error > 0:
            p_value = 2 * stdtr(n - 1, -abs(differences.mean()) / error)
        else:
            p_value = 0.0 if differences.any() else 1.0
        return PairedTest(float(differences.mean()), error, float(p_value), n)

    def plot(self, ax: "Axes | None" = None, *, horizon: int = 1) -> "Axes":
        """Draw the forecasts at one horizon, with their intervals, over the values that came.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default a new figure's.
        horizon : int
            How many steps ahead.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from gpdstan.plots.forecasts import fan

        rows = self._at(horizon)
        shown = self.y.iloc[-(len(rows) * 5 // 4 + horizon + 2) :]
        return fan(
            shown,
            rows["median"],
            {self.level: rows},
            ax,
            "Past forecasts, and the values that came",
        )

    def plot_pit(self, ax: "Axes | None" = None, *, horizon: int = 1) -> "Axes":
        """Draw the `pit` histogram.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default a new figure's.
        horizon : int
            How many steps ahead.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from gpdstan.plots.checks import pit_bars

        return pit_bars(self.pit(horizon).to_numpy(), ax)

    def _display(self) -> tuple[str, pd.DataFrame]:
        heading = (
            f"Backtest from {self.scores['n'].iloc[0]:,} origins, with {self.level:.0%} intervals"
        )
        shown = ["rps", "naive_rps", *SIMPLE_SCORES, "log_score", "mae", "coverage", "width"]
        return heading, self.scores.filter(shown)


def _averaged(parts: list[Prediction], weights: list[float]) -> Prediction:
    mixture = Predictive.mixture([distribution for distribution, _ in parts], weights)
    return Prediction(mixture, float(logsumexp([x.log_probability for x in parts], b=weights)))


def _rolled(
    fit: Fit, data: Observations, origins: range, horizon: int, engine: Engine
) -> Iterator[OriginForecast]:
    """Forecast from each origin with one fit, whose series starts where `data` does."""
    members, weights = zip(*fit.weighted_members, strict=True)
    # A season that the model missed is the one on which a simple rule will beat it.
    season = fit.missed_season() or fit.model.season
    lag = usual_lag(fit.y.index, season)
    for first in origins[::_ORIGINS_AT_ONCE]:
        block = range(first, min(first + _ORIGINS_AT_ONCE, origins.stop))
        streams = [predictions(x, data, block, horizon, engine, x.seed) for x in members]
        for origin, found in enumerate(zip(*streams, strict=True), first):
            by_step = {h: _averaged([x[h] for x in found], list(weights)) for h in sorted(found[0])}
            coming = data.y.iloc[origin : origin + horizon]
            yield OriginForecast(data.window(0, origin), coming, by_step, lag)


def _to_score(model: AnyModel, data: Observations, first: int) -> Observations:
    """Make missing the values that the model is not meant to forecast, and check its dates."""
    for when in (*model.level_shifts, *model.pulses):
        position_of(when, data.y.index)
    return replace(data, y=model.values_to_score(data, first))


def backtest(
    model: AnyModel,
    y: SeriesLike,
    *,
    test_size: int,
    horizon: int = 1,
    refit_every: int | None = None,
    window: int | None = None,
    diff: int | None = None,
    exog: TableLike | None = None,
    exposure: SeriesLike | None = None,
    nonnegative: bool | None = None,
    level: float = 0.9,
    method: str | None = None,
    engine: str = "embedded",
    seed: int | None = None,
    gaps: Gaps = "missing",
    cores: int | None = None,
    progress: bool = False,
) -> Backtest:
    """Forecast each of a series' last values from those before it, and score the forecasts.

    Priors, parameters and an ensemble's weights use only the values before an origin.
    Between refits, each new value enters the recursion. Regressors are taken as known ahead.
    A level shift or a pulse counts only in the fits whose values include it. Values that the
    model ignores, and corrections among counts that had some before, are not scored.

    Parameters
    ----------
    model : any model
        The model to test.
    y : series
        Whole numbers, best with dates as their index.
    test_size : int
        How many of the last values are forecast.
    horizon : int
        Score from 1 to this many steps ahead. One step uses the exact predictive pmf, and
        later steps 2,000 paths from Stan.
    refit_every : int, optional
        Refit after this many origins. By default the model is fitted once.
    window : int, optional
        Fit to only this many of the latest values. By default the window expands.
    level : float
        The intervals' probability.
    method : {"nuts", "gibbs", "importance"}, optional
        By default importance sampling, and NUTS wherever that fails its checks.
    engine : {"embedded", "cmdstan", "auto"}
        Starting CmdStan for each origin is slow, so it is not the default here.
    diff, exog, exposure, nonnegative, seed, gaps, cores, progress
        As in `GPDINGARCH.fit`. Scores are on the scale of `y`, whatever `diff` is.

    Returns
    -------
    Backtest

    Examples
    --------
    >>> y = gs.datasets.load("wildlife_strikes")
    >>> result = gs.backtest(gs.GPDINGARCH(family="gp"), y, test_size=30, seed=1)
    >>> result.scores["n"].tolist()
    [30]
    """
    data = Observations.of(y, diff, exog, gaps, exposure, nonnegative)
    first = len(data.y) - whole_number("test_size", test_size, 1)
    data = _to_score(model, data, first)
    seed, level = resolve_seed(seed), check_level(level)
    values = data.y.to_numpy()
    stan = get_engine(engine)
    if first < MIN_LENGTH:
        raise InputError(f"test_size={test_size} leaves too few of the {values.size} values to fit")
    horizon = whole_number("horizon", horizon, 1, min(MAX_HORIZON, test_size))
    interval = test_size if refit_every is None else whole_number("refit_every", refit_every, 1)
    length = values.size if window is None else whole_number("window", window, MIN_LENGTH)
    models, converged, latest = list[str](), list[bool](), list[Fit]()

    def forecasts(report: Callable[[float], None]) -> Iterator[OriginForecast]:
        for refit in range(first, values.size, interval):
            start = max(0, refit - length)
            stop = min(refit + interval, values.size)
            past = data.window(start, refit)
            shown = model.within(past.y.index)[0]
            fit = shown.fit_observations(past, method, engine, derive_seed(seed, refit))
            models.append(fit.description)
            converged.append(fit.converged)
            latest[:] = [fit]
            origins = range(refit - start, stop - start)
            rolled = _rolled(fit, data.window(start, values.size), origins, horizon, stan)
            for done, forecast in enumerate(rolled, refit - first + 1):
                yield forecast
                report(done)

    with using_cores(cores), showing_progress(progress), task("Backtest", test_size) as report:
        table = score_table(forecasts(report), level)
    if table.empty:
        raise InputError("every value in the test period is missing")
    if not all(converged):
        warn_of_unconverged()
    result = Backtest(table, data.y, level, models, all(converged), seed)
    result.last_fit = latest[0]
    return result
