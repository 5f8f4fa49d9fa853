"""A forecast: whole paths, and what can be read from them."""

import numbers
import os
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gpdstan.errors import InputError
from gpdstan.model.forecast_origin import ForecastOrigin
from gpdstan.results.checks import some_values
from gpdstan.results.components import future_components, planned_events
from gpdstan.results.display import Displayed
from gpdstan.results.hubverse import HUB_LEVELS, to_hubverse
from gpdstan.results.periods import SPAN_COLUMNS, Period, check_summable, period_totals
from gpdstan.results.verdicts.grading import Finding, Verdict, graded
from gpdstan.results.verdicts.outlook import without_a_fit
from gpdstan.runtime.arrays import Floats, Ints
from gpdstan.runtime.paths import atomic_path
from gpdstan.series.calendar import label, labelled_like, moment
from gpdstan.series.coverage import DatedBy
from gpdstan.series.inputs import Moment

if TYPE_CHECKING:
    from gpdstan.plots.canvas import Axes
    from gpdstan.results.pages.forecasts import ShownFit
    from gpdstan.results.pages.layout import Source

_WIDEST_FULL_PMF = 100_000
_COMPONENT_DRAWS = 400


class Basis(NamedTuple):
    """The fit that a forecast came from, and its lead's origin under the plan."""

    fit: "ShownFit"
    future: ForecastOrigin


def check_level(level: float, name: str = "level") -> float:
    """Refuse an interval's level unless it is a probability."""
    if not isinstance(level, numbers.Real) or not 0 < level < 1:
        raise InputError(f"{name} is a probability between 0 and 1, such as 0.9, not {level!r}")
    return float(level)


def check_quantiles(levels: ArrayLike | None) -> tuple[float, ...]:
    """Return quantiles' levels without repeats, refusing any that is not a probability."""
    given = [] if levels is None else np.ravel(np.array(levels, dtype=object)).tolist()
    if bad := [x for x in given if not (isinstance(x, numbers.Real) and 0 < float(x) < 1)]:
        raise InputError(f"quantiles are probabilities between 0 and 1, not {bad[0]!r}")
    return tuple({f"{level:g}": float(level) for level in given}.values())


def _shortest_interval(draws: Ints, level: float) -> tuple[int, int]:
    """Find the shortest interval with `level` of the draws; of equals, the fullest."""
    values, counts = np.unique(draws, return_counts=True)
    through = counts.cumsum()
    ends = np.searchsorted(through, through - counts + level * draws.size - 1e-9)
    starts = np.flatnonzero(ends < values.size)
    held = through[ends[starts]] - (through - counts)[starts]
    best = starts[np.lexsort((-held, values[ends[starts]] - values[starts]))[0]]
    return values[best], values[ends[best]]


class Forecast(Displayed):
    """Simulated futures of a series, on its own scale and dates. `Fit.forecast` makes one.

    Attributes
    ----------
    paths : numpy.ndarray
        Integers, with a row for each path and a column for each step.
    index : pandas.Index
        The steps' dates or positions.
    history : pandas.Series
        The series that the paths continue.
    seed : int
        Repeats the forecast.
    nonnegative : bool
        Whether values that would have been negative were set to 0.
    spans : pandas.DataFrame or None
        If it is of totals: the steps that each runs ``from`` and ``to``, and how many ``steps``.

    Examples
    --------
    >>> y = gs.datasets.load("wildlife_strikes")
    >>> fit = gs.GPDINGARCH(family="gp").fit(y, method="importance", seed=1)
    >>> forecast = fit.forecast(7, seed=1)
    >>> list(forecast.summary(0.8))
    ['mean', 'median', 'lower', 'upper']
    >>> weeks_total = forecast.cumulative().quantile(0.95)[-1]
    """

    def __init__(
        self,
        paths: Ints,
        index: pd.Index,
        history: pd.Series,
        seed: int,
        nonnegative: bool,
        *,
        dated_by: DatedBy = "auto",
        checks: Callable[[float], list[Finding]] | list[Finding] | None = None,
        basis: Basis | None = None,
        spans: pd.DataFrame | None = None,
    ) -> None:
        self._dated_by, self._basis, self._verdicts = dated_by, basis, dict[float, Verdict]()
        # The findings, or how to make them for intervals of any level.
        self._checks = checks or partial(without_a_fit, paths, history)
        self.paths, self.history, self.seed, self.nonnegative = paths, history, seed, nonnegative
        dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
        self.index = index.rename("date" if dated else "t")
        self.spans = None if spans is None else spans.set_axis(self.index)

    @property
    def verdict(self) -> Verdict:
        """Whether the forecast can be trusted: its ``grade``, ``sentence`` and ``reasons``.

        The checks look at the paths, the regressors' future and the fit's errors on its own past.
        They are made when this is first read.
        """
        return self.verdict_at(0.9)

    def verdict_at(self, level: float) -> Verdict:
        """Return the `verdict`, with the past's intervals checked at another level than 90%.

        Parameters
        ----------
        level : float
            The intervals' probability. A forecast of many series keeps the level that it had.

        Returns
        -------
        Verdict
        """
        if (level := check_level(level)) not in self._verdicts:
            checks = self._checks
            self._verdicts[level] = graded(checks(level) if callable(checks) else checks)
        return self._verdicts[level]

    def quantile(self, q: ArrayLike) -> Floats:
        """Return each step's quantiles, which are whole numbers.

        Parameters
        ----------
        q : float or array_like
            Probabilities.

        Returns
        -------
        numpy.ndarray
            Its last axis is the steps.
        """
        result: Floats = np.quantile(self.paths, np.asarray(q), axis=0, method="inverted_cdf")
        return result

    def quantile_table(self, levels: ArrayLike) -> pd.DataFrame:
        """Return the quantiles with a row for each step, in columns such as ``q0.05``.

        Parameters
        ----------
        levels : array_like
            Probabilities.

        Returns
        -------
        pandas.DataFrame
        """
        levels = check_quantiles(levels)
        return pd.DataFrame(self.quantile(levels).T, self.index, [f"q{x:g}" for x in levels])

    def interval(
        self, level: float = 0.9, *, kind: Literal["equal-tailed", "hdi"] = "equal-tailed"
    ) -> pd.DataFrame:
        """Return each step's prediction interval.

        Parameters
        ----------
        level : float
            The least probability inside, both ends included.
        kind : {"equal-tailed", "hdi"}
            "hdi" is the shortest such interval.

        Returns
        -------
        pandas.DataFrame
            Columns ``lower`` and ``upper``.
        """
        level = check_level(level)
        if kind == "hdi":
            ends = np.array([_shortest_interval(step, level) for step in self.paths.T])
        elif kind == "equal-tailed":
            ends = self.quantile([(1 - level) / 2, (1 + level) / 2]).T
        else:
            raise InputError(f"kind must be 'equal-tailed' or 'hdi', not {kind!r}")
        return pd.DataFrame(ends, index=self.index, columns=["lower", "upper"])

    def summary(
        self, level: float = 0.9, *, kind: Literal["equal-tailed", "hdi"] = "equal-tailed"
    ) -> pd.DataFrame:
        """Return ``mean``, ``median`` and the `interval`, with a row for each step.

        Parameters
        ----------
        level, kind
            As in `interval`.

        Returns
        -------
        pandas.DataFrame
        """
        centre = {"mean": self.paths.mean(axis=0), "median": self.quantile(0.5)}
        return pd.DataFrame(centre, index=self.index).join(self.interval(level, kind=kind))

    def _column(self, step: Moment) -> int:
        if isinstance(step, numbers.Integral):
            if 1 <= int(step) <= len(self.index):
                return int(step) - 1
        elif step in self.index and isinstance(position := self.index.get_loc(step), int):
            return position
        raise InputError(f"step is a number from 1 to {len(self.index)} or a date of the forecast")

    def pmf(self, step: Moment = 1) -> pd.Series:
        """Return the probability of each value at one step.

        Parameters
        ----------
        step : int or date
            1 is the first step ahead.

        Returns
        -------
        pandas.Series
            Shares of the paths, by value. Over a range wider than 100,000, values that no
            path took are left out.
        """
        column = self._column(step)
        shares = pd.Series(self.paths[:, column]).value_counts(normalize=True).sort_index()
        if shares.index[-1] - shares.index[0] < _WIDEST_FULL_PMF:
            shares = shares.reindex(range(shares.index[0], shares.index[-1] + 1), fill_value=0.0)
        return shares.rename_axis("value").rename(label(self.index[column]))

    def prob_above(self, k: ArrayLike) -> pd.Series:
        """Return the probability that each step is strictly greater than `k`.

        Parameters
        ----------
        k : float, array_like or pandas.Series
            The threshold, on the scale of the series: one for all steps, or one for each, in order
            or by date.

        Returns
        -------
        pandas.Series
        """
        if isinstance(k, numbers.Real):
            text = f"{k:g}" if float(f"{k:g}") == k else f"{k:.15g}"
            return pd.Series((self.paths > k).mean(axis=0), self.index, name=f"prob_above_{text}")
        if isinstance(k, pd.Series) and not isinstance(k.index, pd.RangeIndex):
            k = k.set_axis(labelled_like(k.index, self.index)).reindex(self.index)
        thresholds = pd.to_numeric(np.ravel(k), errors="coerce").astype(float)
        if thresholds.size not in (1, len(self.index)) or np.isnan(thresholds).any():
            raise InputError(
                f"give one threshold, or one for each of the {len(self.index)} steps from"
                f" {moment(self.index[0])}"
            )
        return pd.Series((self.paths > thresholds).mean(axis=0), self.index, name="prob_above")

    def _of_totals(self, paths: Ints, history: pd.Series, spans: pd.DataFrame) -> "Forecast":
        return Forecast(
            paths, spans.index, history, self.seed, self.nonnegative,
            dated_by=self._dated_by, checks=self._checks, basis=self._basis, spans=spans,
        )  # fmt: skip

    def cumulative(self) -> "Forecast":
        """Return the forecast of the running total: at step h, the sum of the first h values.

        Returns
        -------
        Forecast
        """
        check_summable(self.paths)
        name = f"running total of {self.history.name or 'the series'}"
        start = pd.Series([np.nan, 0][-len(self.history) :], self.history.index[-2:], name=name)
        spans = self.spans
        if spans is None:
            spans = pd.DataFrame(
                dict(zip(SPAN_COLUMNS, (self.index, self.index, 1), strict=True)), self.index
            )
        spans = spans.assign(**{"from": spans["from"].iloc[0], "steps": spans["steps"].cumsum()})
        return self._of_totals(self.paths.cumsum(axis=1), start.tail(len(self.history)), spans)

    def resample(self, period: Period) -> "Forecast":
        """Return the forecast of each period's total, as whole paths.

        A period that has begun includes what was observed. One that the horizon does not finish
        is left out, with a notice. A step belongs to the period that holds its date.

        Parameters
        ----------
        period : str or int
            A pandas frequency, such as "W", "MS" or "QS", or "week", "month", "quarter" or "year";
            a number of steps, counted from the forecast's first; or "horizon", for them all.

        Returns
        -------
        Forecast
            Labelled as pandas labels those periods, or else by their last steps.
        """
        if self.spans is not None:
            raise InputError("this forecast is already of totals: resample the one by step")
        latest = None
        if self._basis and (each := self._basis.future.scenarios):  # which may differ in their past
            rows = np.array([x.y.to_numpy() for x in each])
            first = np.argmax(np.append(np.ptp(rows, axis=0) > 0, True))
            latest = rows[np.arange(len(self.paths)) % len(each), first:]
        totals = period_totals(self.paths, self.index, self.history, latest, period)
        return self._of_totals(totals.paths, totals.history, totals.spans)

    def _components(self, basis: Basis, level: float) -> pd.DataFrame:
        posterior = basis.fit.posterior
        values = some_values(posterior, basis.fit.sample, _COMPONENT_DRAWS)
        return future_components(posterior, values, basis.future, self.paths.mean(axis=0), level)

    def components(self, level: float = 0.9) -> pd.DataFrame:
        """Take each step's mean apart, as `Fit.components` does for the past.

        Parameters
        ----------
        level : float
            The probability between each effect's ``_lower`` and ``_upper``.

        Returns
        -------
        pandas.DataFrame
            A row a step. The ``level`` is what the effects leave of the paths' ``mean``.
        """
        if self._basis is None or self.spans is not None:
            raise InputError(
                "only a fit's forecast by step has components: for one of many series, take"
                " gs.fit_many(...)[name].forecast(...)"
            )
        table = self._components(self._basis, check_level(level)).iloc[-len(self.index) :]
        return table.set_axis(self.index)

    def headline(self, level: float) -> str:
        """Say it in a few sentences; this and the next are for the package's own use."""
        from gpdstan.results.pages.forecasts import headline

        is_running = self.spans is not None and self.spans["from"].duplicated().any()
        return headline(self.paths, self.index, level, is_running=bool(is_running))

    def page(self, table: pd.DataFrame, level: float, source: "Source") -> str:
        """Write its page, with this summary."""
        from gpdstan.results.pages.forecasts import forecast_page

        return forecast_page(self, self._basis and self._basis.fit, table, level, source)

    def report(self, path: str | os.PathLike[str], *, level: float = 0.9) -> None:
        """Write a self-contained HTML page: the forecast, its verdict, and what drives it.

        Parameters
        ----------
        path : str or Path
            An old file there is replaced only once the new one is whole.
        level : float
            The probability of every interval on the page.
        """
        from gpdstan.results.pages.layout import Source

        source = Source("the series", {"Forecast": f"{len(self.paths):,} paths, seed {self.seed}"})
        page = self.page(self.summary(level), level, source)
        with atomic_path(path) as scratch:
            scratch.write_text(page, "utf-8")

    def to_hubverse(
        self,
        output_type: str = "quantile",
        *,
        quantiles: ArrayLike = HUB_LEVELS,
        samples: int = 100,
        **task_ids: Any,
    ) -> pd.DataFrame:
        """Lay the forecast out as a hub's model output.

        Parameters
        ----------
        output_type, quantiles, samples, **task_ids
            As in `gpdstan.to_hubverse`, whose ``tasks`` can be given too.

        Returns
        -------
        pandas.DataFrame
        """
        return to_hubverse(
            {0: self}, output_type, quantiles=quantiles, samples=samples, group=None, **task_ids
        )

    def _smooth_band(self, level: float) -> pd.DataFrame:
        """Spread each whole number over its unit, so that an edge does not jump between two."""
        ordered = np.sort(self.paths, axis=0)
        count = len(self.paths)
        ends = {}
        for name, share in (("lower", (1 - level) / 2), ("upper", (1 + level) / 2)):
            value = ordered[int(share * count)]
            below = (ordered < value).sum(axis=0)
            equal = (ordered == value).sum(axis=0)
            ends[name] = np.clip(value - 0.5 + (share * count - below) / equal, *ordered[[0, -1]])
        return pd.DataFrame(ends, self.index)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        history: int | None = None,
        paths: int = 0,
        level: float | None = None,
        anomalies: pd.DataFrame | None = None,
    ) -> "Axes":
        """Draw the latest values, and the mean in its bands.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default a new figure's.
        history : int, optional
            How many past values to show.
        paths : int
            How many simulated futures to show.
        level : float, optional
            The probability of one band, to draw in place of those of 50%, 80% and 95%.
        anomalies : pandas.DataFrame, optional
            Dates to mark, from `Fit.anomalies`. Planned events, such as promotions, always are.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from gpdstan.plots.forecasts import fan

        shown = self.history.iloc[-(history or max(5 * len(self.index), 50)) :]
        levels = (0.95, 0.8, 0.5) if level is None else (check_level(level),)
        bands = {x: self._smooth_band(x) for x in levels}
        title = f"Forecast of {self.history.name}" if self.history.name else "Forecast"
        events, unsettled = {}, shown.index[:0]
        if self._basis and self.spans is None:
            events = planned_events(self._components(self._basis, 0.9), len(self.index))
            if (reports := self._basis.future.data.reports) and reports.nowcast.sds.any():
                unsettled = reports.nowcast.steps.intersection(shown.index)
        means = self.summary()["mean"]
        return fan(shown, means, bands, ax, title, self.paths[:paths], anomalies, events, unsettled)

    def plot_pmf(self, step: Moment = 1, ax: "Axes | None" = None) -> "Axes":
        """Draw one step's `pmf` as bars.

        Parameters
        ----------
        step : int or date
            As in `pmf`.
        ax : matplotlib.axes.Axes, optional
            By default a new figure's.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from gpdstan.plots.forecasts import pmf_bars

        return pmf_bars(self.pmf(step), ax)

    def _display(self) -> tuple[str, pd.DataFrame]:
        heading = (
            f"Forecast of {len(self.index)} steps from {len(self.paths):,} paths, 90% intervals"
        )
        return heading, self.summary()
