"""An intervention's effect: what happened, against a forecast made from the time before it."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gpdstan.errors import InputError
from gpdstan.estimators.base import AnyModel, Estimator
from gpdstan.results.display import Displayed
from gpdstan.results.fit import Fit
from gpdstan.results.forecast import Forecast, check_level
from gpdstan.runtime.arrays import Floats
from gpdstan.series.calendar import Gaps, moment
from gpdstan.series.covariates import EXPOSURE
from gpdstan.series.inputs import Moment, SeriesLike, TableLike
from gpdstan.series.limits import MIN_LENGTH
from gpdstan.series.observations import Observations
from gpdstan.series.spans import steps_between

if TYPE_CHECKING:
    from gpdstan.plots.canvas import AxesArray

_COLUMNS = ["mean", "lower", "upper"]


def _summarised(draws: Floats, level: float) -> Floats:
    """Give a row of `_COLUMNS` for each column of draws."""
    ends = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0, method="inverted_cdf")
    return np.column_stack([draws.mean(axis=0), *ends])


class Impact(Displayed):
    """The effect of an intervention. `impact` makes one.

    Attributes
    ----------
    actual : pandas.Series
        The values from its start.
    counterfactual : Forecast
        What they would have been without it. Its ``verdict`` is the estimate's too.
    fit : Fit
        Of the values before it.

    Examples
    --------
    >>> y = gs.datasets.load("wildlife_strikes")
    >>> list(gs.impact(gs.AutoGPDINGARCH(), y, start="2001-12-01", seed=1).summary().index)
    ['actual', 'expected', 'total', 'relative']
    """

    def __init__(self, actual: pd.Series, counterfactual: Forecast, fit: Fit) -> None:
        self.actual, self.counterfactual, self.fit = actual, counterfactual, fit

    @property
    def _effects(self) -> Floats:
        result: Floats = self.actual.to_numpy() - self.counterfactual.paths
        return result

    def by_step(self, level: float = 0.9, *, cumulative: bool = False) -> pd.DataFrame:
        """Give the effect at each step.

        Parameters
        ----------
        level : float
            The probability between ``lower`` and ``upper``.
        cumulative : bool
            Give the running total instead, to which a missing value adds nothing.

        Returns
        -------
        pandas.DataFrame
            The ``actual`` value, the ``expected`` one, and the effect's ``mean`` and interval.
        """
        effects = np.nancumsum(self._effects, axis=1) if cumulative else self._effects
        actual = self.actual.fillna(0).cumsum() if cumulative else self.actual
        table = pd.DataFrame(_summarised(effects, check_level(level)), actual.index, _COLUMNS)
        table.insert(0, "actual", actual)
        table.insert(1, "expected", actual - table["mean"])
        return table

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """Give the effect over all the steps that have values.

        Parameters
        ----------
        level : float
            The probability between ``lower`` and ``upper``.

        Returns
        -------
        pandas.DataFrame
            Rows for the ``actual`` sum, the ``expected`` one, the ``total`` effect, and that as a
            ``relative`` share of the expected. A share is NaN if the expected sum may be negative.
        """
        actual = float(self.actual.sum())
        expected = actual - np.nansum(self._effects, axis=1, keepdims=True)
        ((mean, low, high),) = _summarised(expected, check_level(level))
        totals = actual - np.array([mean, high, low])
        with np.errstate(divide="ignore", invalid="ignore"):
            shares = totals / [mean, high, low] if low >= 0 else np.full(3, np.nan)
        rows = {"actual": [actual] * 3, "expected": [mean, low, high], "total": totals}
        table = pd.DataFrame(rows | {"relative": shares}, _COLUMNS).T
        return table.rename_axis("effect")

    def plot(self, axes: "AxesArray | None" = None, *, level: float = 0.9) -> "AxesArray":
        """Draw the values against the counterfactual, the effect by step, and its running total.

        Parameters
        ----------
        axes : array of matplotlib.axes.Axes, optional
            By default a new figure's.
        level : float
            The probability of the bands.

        Returns
        -------
        array of matplotlib.axes.Axes
        """
        from gpdstan.plots.outcomes import impact_panels

        past = self.counterfactual.history.iloc[-max(3 * len(self.actual), 50) :]
        tables = self.by_step(level), self.by_step(level, cumulative=True)
        expected = self.counterfactual.summary(level)
        return impact_panels(pd.concat([past, self.actual]), expected, *tables, level, axes)

    def _display(self) -> tuple[str, pd.DataFrame]:
        first, last = map(moment, self.actual.index[[0, -1]])
        return f"The effect from {first} to {last}, with 90% intervals", self.summary()


def _as_regressors(controls: pd.DataFrame, y: pd.Series) -> pd.DataFrame:
    """Take logarithms beside counts, whose regressors multiply them."""
    logged = controls.copy()
    for name, x in controls.items():
        if not ((y < 0).any() or (x < 0).any()):
            logged[name] = np.log(x + (x[x > 0].min() / 2 if (x == 0).any() else 0))
    return logged


def impact(
    model: AnyModel,
    y: SeriesLike,
    *,
    start: Moment,
    end: Moment | None = None,
    controls: TableLike | None = None,
    exog: TableLike | None = None,
    exposure: SeriesLike | None = None,
    gaps: Gaps = "missing",
    paths: int = 4000,
    **options: Any,
) -> Impact:
    """Estimate an intervention's effect, against what would have happened without it.

    The model sees only the values before `start`. Anything else that changed then, and that no
    regressor shows, is taken for the effect too.

    Parameters
    ----------
    model : any model, such as AutoGPDINGARCH
    y : pandas or Polars series, or array_like
        The values before and after.
    start, end : date or index label
        The first step that it could affect, and the last to count: by default the series' last.
    controls : pandas.DataFrame or array_like, optional
        Series that move with `y`, and that the intervention did not touch. They become regressors:
        as logarithms, where neither they nor `y` are ever negative.
    exog, exposure, gaps
        As in `GPDINGARCH.fit`, over the whole time. These regressors are taken as they are.
    paths : int
        The number of counterfactual paths.
    **options
        Any others of `GPDINGARCH.fit`, such as ``seed``.

    Returns
    -------
    Impact

    Examples
    --------
    >>> y = gs.datasets.load("wildlife_strikes")
    >>> y["2001-12-01":] += 10
    >>> found = gs.impact(gs.AutoGPDINGARCH(), y, start="2001-12-01", seed=1).summary()
    >>> bool(found.loc["total", "lower"] > 200)
    True
    """
    if not isinstance(model, Estimator):
        raise InputError(f"give a model, such as gs.AutoGPDINGARCH(), not {model!r}")
    data = Observations.of(y, 0, exog, gaps, exposure)
    during = np.flatnonzero(steps_between(data.y, start, end))
    if not data.y.iloc[during].count() or data.y.iloc[: during[0]].count() < MIN_LENGTH:
        raise InputError(
            f"an impact needs {MIN_LENGTH} values before its start and one after, and the series"
            f" runs from {moment(data.y.index[0])} to {moment(data.y.index[-1])}"
        )
    past, actual = data.y.iloc[: during[0]], data.y.iloc[during]
    tables = [] if data.exog is None else [data.exog]
    if controls is not None and (own := Observations.of(y, 0, controls, gaps).exog) is not None:
        tables.append(_as_regressors(own, past))
    table = pd.concat([pd.DataFrame(index=data.y.index), *tables], axis=1).reindex(data.y.index)
    if data.has_exposure:
        options["exposure"] = table.pop(EXPOSURE)
    fit = model.fit(past, exog=table if table.shape[1] else None, **options)
    counterfactual = fit.forecast(len(actual), paths=paths, seed=fit.seed)
    return Impact(actual.set_axis(counterfactual.index), counterfactual, fit)
