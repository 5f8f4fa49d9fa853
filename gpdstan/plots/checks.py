"""Checks of a fit, or of a backtest, against the data."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.special import ndtr

from gpdstan.plots.canvas import COLOURS, GREY, INK, AxesArray, grid, single, time_axis
from gpdstan.runtime.arrays import Floats


def pit_bars(density: Floats, ax: Axes | None) -> Axes:
    """Draw a histogram of the probability integral transform, which should be level."""
    ax = single(ax, "Where the values fell in their forecasts", (4.5, 3))
    ax.bar(
        (np.arange(density.size) + 0.5) / density.size,
        density,
        0.92 / density.size,
        color=COLOURS[0],
    )
    ax.axhline(1, color=INK, linestyle="--", linewidth=1)
    ax.set(xlabel="PIT (level if calibrated)", ylabel="density")
    return ax


def rootogram(counts: pd.DataFrame, ax: Axes) -> Axes:
    """Hang the roots of the observed counts from those of the expected ones."""
    observed, expected = np.sqrt(counts["observed"]), np.sqrt(counts["expected"])
    width = 0.85 * (counts.index[1] - counts.index[0] if len(counts) > 1 else 1)
    ax.bar(
        counts.index,
        observed,
        width,
        bottom=expected - observed,
        color=COLOURS[0],
        label="observed",
    )
    ax.plot(counts.index, expected, color=COLOURS[1], marker=".", label="expected")
    ax.axhline(0, color=INK, linewidth=1)
    ax.set(xlabel="value (bars should end at 0)", ylabel="√count")
    ax.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
    ax.use_sticky_edges = False
    ax.legend(frameon=False, fontsize="small")
    return ax


def residual_panels(
    residuals: pd.Series, acf: pd.Series, counts: pd.DataFrame, axes: AxesArray | None
) -> AxesArray:
    """Draw quantile residuals over time, an autocorrelation function, the PIT and a rootogram."""
    axes = grid(4, axes, columns=2, size=(4.4, 2.8), title="Checks of the one-step errors")
    over_time, correlations, pit, roots = axes
    over_time.plot(
        time_axis(over_time, residuals.index), residuals, ".", color=COLOURS[0], markersize=3
    )
    over_time.set_ylabel("quantile residual")
    correlations.bar(acf.index, acf, 0.6, color=COLOURS[0])
    correlations.axhline(0, color=INK, linewidth=1)
    correlations.set(xlabel="lag", ylabel=acf.name)
    correlations.xaxis.set_major_locator(MaxNLocator(integer=True))
    for sign in (-1, 1):
        over_time.axhline(1.96 * sign, color=GREY, linestyle="--")
        correlations.axhline(1.96 * sign / np.sqrt(residuals.count()), color=GREY, linestyle="--")
    pit_bars(np.histogram(ndtr(residuals.dropna()), np.linspace(0, 1, 11), density=True)[0], pit)
    rootogram(counts, roots)
    return axes
