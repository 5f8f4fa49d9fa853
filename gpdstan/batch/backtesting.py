"""`backtest_many`."""

import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gpdstan.batch.collection import Collection, Failed, Forecasted
from gpdstan.batch.forecasting import forecast_panel
from gpdstan.batch.grouping import Columns, Grouping
from gpdstan.batch.panel import Panel, panel_of
from gpdstan.batch.running import Runner
from gpdstan.batch.tables import split_table
from gpdstan.errors import DataWarning, InputError, warn, warn_of_each
from gpdstan.estimators.base import AnyModel
from gpdstan.evaluate.origins import Prediction
from gpdstan.evaluate.predictive import Predictive
from gpdstan.evaluate.scoring import (
    SIMPLE_SCORES,
    OriginForecast,
    score_table,
    warn_of_unconverged,
)
from gpdstan.results.baselines import rps_scale, usual_lag
from gpdstan.results.display import Displayed
from gpdstan.runtime.progress import reporting_progress, task
from gpdstan.series.calendar import Gaps, continuation
from gpdstan.series.keys import Key, in_words
from gpdstan.series.limits import whole_number
from gpdstan.series.observations import Observations

if TYPE_CHECKING:
    from distributed import Client

    from gpdstan.plots.canvas import Axes

OVERALL = "overall"
RPS_COLUMNS = ["rps", "naive_rps", *SIMPLE_SCORES]
_SCORES = [*RPS_COLUMNS, *(f"scaled_{name}" for name in RPS_COLUMNS), "mae", "coverage", "width"]
_FORECAST = ["origin", "horizon", "date", "observed", "mean", "median", "lower", "upper"]


@dataclass(frozen=True, repr=False, eq=False)
class ManyBacktest(Displayed):
    """Out-of-sample forecasts of many series, from `backtest_many`.

    Attributes
    ----------
    scores : pandas.DataFrame
        A row for each series, one for each sum, and last one named "overall", which covers
        the series. Several keys make a MultiIndex. ``n`` values were scored. Beside the model's
        mean ranked probability score ``rps`` are ``naive_rps``, ``seasonal_naive_rps`` and
        ``own_quantiles_rps``; each has a ``scaled_`` form, in which every series counts alike.
        Then ``mae``, ``coverage`` and ``width``.
    forecasts : pandas.DataFrame
        A row for each series, ``origin`` (1 is the earliest) and ``horizon``, with the value
        ``observed``, the forecast, its scores, and ``is_sum``.
    level : float
        The probability of the intervals.
    converged : bool
        Whether every fit passed its checks.
    seed : int
        Repeats the backtest, also if none was given.

    Examples
    --------
    >>> y = gs.datasets.load("wildlife_strikes").to_numpy()
    >>> halves, auto = {"early": y[:60], "late": y[-60:]}, gs.AutoGPDINGARCH()
    >>> result = gs.backtest_many(halves, auto, horizon=2, origins=2, seed=1, workers=1)
    >>> len(result.forecasts)
    8
    """

    scores: pd.DataFrame
    forecasts: pd.DataFrame
    level: float
    converged: bool
    seed: int

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each series' scaled score against that of the best simple forecast.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default a new figure's.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from gpdstan.plots.collections import scores_against

        own, *simple = (self.scores[f"scaled_{name}"].iloc[:-1] for name in RPS_COLUMNS)
        return scores_against(pd.concat(simple, axis=1).min(axis=1), own, ax)

    def _display(self) -> tuple[str, pd.DataFrame]:
        heading = f"Backtest from {self.forecasts['origin'].max()} origins"
        shown = self.scores[["n", *RPS_COLUMNS, "mae", "coverage"]]
        return f"{heading}, with {self.level:.0%} intervals", shown


@dataclass
class _Rolling:
    """Forecasts a panel from one origin after another, and remembers what went wrong."""

    panel: Panel
    grouping: Grouping
    runner: Runner
    failures: dict[Key, str] = field(default_factory=dict)
    notices: dict[Key, str] = field(default_factory=dict)
    sums: dict[Key, None] = field(default_factory=dict)  # in order
    converged: bool = True

    def _values_to_score(self, cut: int) -> dict[Key, pd.Series]:
        model = self.runner.job.model
        return {
            x.key: model.values_to_score(x.data, max(len(x.data.y) - cut, 0))
            for x in self.panel.members
        }

    def _forecast(
        self, entry: Forecasted, found: Collection, values: dict[Key, pd.Series], origin: int
    ) -> OriginForecast:
        job, hierarchy = found.job, found.paths.hierarchy
        is_sum = entry.key not in hierarchy.columns
        dates = continuation(entry.y.index, job.horizon)
        paths = found.paths.of(entry.key)
        # A sum is of those series that had begun.
        parts = hierarchy.parts(entry.key) if is_sum else [entry.key]
        coming = pd.Series(sum(values[x].reindex(dates).to_numpy() for x in parts), dates)
        predictions = {
            int(step) + 1: Prediction(Predictive.of_sample(paths[:, step]), math.nan)
            for step in np.flatnonzero(coming.notna())
        }
        past = entry.y if is_sum else values[entry.key].iloc[: len(entry.y)]
        labels = {"key": entry.key, "origin": origin, "is_sum": is_sum, "scale": rps_scale(past)}
        lag = usual_lag(past.index, job.model.season)
        return OriginForecast(Observations(past), coming, predictions, lag, labels)

    def forecasts(self, cuts: range) -> Iterator[OriginForecast]:
        """Refit everything with each number of steps cut from the end."""
        for origin, cut in enumerate(cuts, 1):
            if not (past := self.panel.before(cut)).members:
                raise InputError(f"no series has values {cut} steps back: use fewer origins")
            found = forecast_panel(past, self.grouping, self.runner, paths=None)
            self.notices |= found.paths.hierarchy.notices
            self.sums |= dict.fromkeys(x.key for level in found.sums.values() for x in level)
            values = self._values_to_score(cut)
            with task("Scoring", len(found.entries)) as report:
                for done, entry in enumerate(found.entries):
                    report(done)
                    if isinstance(entry, Failed):
                        self.failures[entry.key] = entry.failure.reason
                    elif not entry.y.count():
                        self.failures[entry.key] = "its series have no date in common"
                    else:
                        self.converged &= entry.result.converged
                        yield self._forecast(entry, found, values, origin)


def _scores(table: pd.DataFrame, order: list[Key], grouping: Grouping) -> pd.DataFrame:
    """Average the scores of each series and sum, and last those of all the series."""
    positions = {key: n for n, key in enumerate(order)}
    by_key = table[_SCORES].groupby([positions[key] for key in table["key"]])
    scores = by_key.mean().assign(n=by_key.size())
    keys = [*(order[n] for n in scores.index), (OVERALL,) * len(grouping.columns)]
    series = table.loc[~table["is_sum"], _SCORES]
    scores.loc[len(order)] = [*series.mean(), len(series)]
    index = pd.Index([grouping.name(key) for key in keys], tupleize_cols=grouping.names_are_tuples)
    scores = scores.set_axis(index.set_names(list(grouping.columns)))
    return scores[["n", *_SCORES]].astype({"n": int})


def backtest_panel(
    panel: Panel, grouping: Grouping, runner: Runner, origins: int, step: int | None
) -> ManyBacktest:
    """Do the work of `backtest_many`."""
    job = runner.job
    step = job.horizon if step is None else whole_number("step", step, 1)
    earliest = job.horizon + step * (whole_number("origins", origins, 1) - 1)
    if any(set(map(str, key)) == {OVERALL} for key in panel.keys):
        raise InputError(f"a series is named {OVERALL!r}, as the last row of scores is: rename it")
    warn_of_each({grouping.name(x.key): list(x.notes) for x in panel.members})
    aligned = panel.aligned() if grouping.levels else panel
    rolling = _Rolling(aligned, grouping, runner, dict(panel.refusals))
    table = score_table(rolling.forecasts(range(earliest, job.horizon - 1, -step)), job.level)

    warn_of_each({grouping.name(key): [notice] for key, notice in rolling.notices.items()})
    failures = rolling.failures
    why = "".join(f": for {in_words(key)!r}, {failures[key]}" for key in list(failures)[:1])
    if table.empty:
        raise InputError(f"no value could be scored{why}")
    if failures:
        message = f"{len(failures)} series failed at some origin, and are not scored there{why}"
        warn(message, DataWarning)
    if not rolling.converged:
        warn_of_unconverged()

    for name in RPS_COLUMNS:
        table[f"scaled_{name}"] = table[name] / table["scale"]
    table = table.astype(dict.fromkeys(["median", "lower", "upper"], np.int64))
    forecasts = grouping.beside(list(table["key"]), table[[*_FORECAST, *_SCORES, "is_sum"]])
    scores = _scores(table, [*panel.keys, *rolling.sums], grouping)
    return ManyBacktest(scores, forecasts, job.level, rolling.converged, job.seed)


def backtest_many(
    frame: Any,
    model: AnyModel,
    *,
    horizon: int,
    origins: int = 4,
    step: int | None = None,
    group: Columns = "unique_id",
    date_column: str = "ds",
    column: str = "y",
    exog: str | Sequence[str] | None = None,
    exposure: str | None = None,
    diff: int | None = None,
    nonnegative: bool | None = None,
    level: float = 0.9,
    pool: bool = False,
    total: bool = False,
    subtotals: Sequence[Columns] | None = None,
    method: str | None = None,
    engine: str = "auto",
    seed: int | None = None,
    gaps: Gaps = "missing",
    workers: int | None = None,
    client: "Client | None" = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> ManyBacktest:
    """Forecast many series from earlier dates, and score them beside three simple forecasts.

    At each origin everything, the pool included, is fitted to the values before it. Regressors
    are taken as known ahead. Series without dates are cut from their own ends.

    Parameters
    ----------
    frame, model, horizon
        As in `forecast_many`.
    origins : int
        How many. The last leaves `horizon` values.
    step : int, optional
        The steps between origins; by default `horizon`.
    group, date_column, column, exog, exposure, diff, nonnegative, level, pool, total, subtotals
        As in `forecast_many`.
    method, engine, seed, gaps, workers, client, checkpoint, progress
        Likewise.

    Returns
    -------
    ManyBacktest

    Examples
    --------
    >>> y = gs.datasets.load("wildlife_strikes").to_numpy()
    >>> halves, auto = {"early": y[:60], "late": y[-60:]}, gs.AutoGPDINGARCH()
    >>> result = gs.backtest_many(halves, auto, horizon=2, origins=2, seed=1, workers=1)
    >>> list(result.scores.index)
    ['early', 'late', 'overall']
    """
    grouping = Grouping.of(group, total=total, subtotals=subtotals)
    runner = Runner.of(
        model, pool=pool, method=method, engine=engine, seed=seed, workers=workers, client=client,
        checkpoint=checkpoint,
    ).forecasting(horizon, level).quickly()  # fmt: skip
    with reporting_progress(progress):
        rows = split_table(frame, grouping, date_column, column, exog, exposure, gaps)
        panel = panel_of(rows, gaps, diff, horizon, nonnegative, model.ignore, trim=True)
        return backtest_panel(panel, grouping, runner, origins, step)
