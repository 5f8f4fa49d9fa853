"""Forecasts against the series."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.ticker import MaxNLocator

from gpdstan.plots.canvas import COLOURS, INK, literal, single, time_axis

_MOST_BARS = 120


def fan(
    history: pd.Series, centre: pd.Series, bands: dict[float, pd.DataFrame], ax: Axes | None
) -> Axes:
    """Draw a series, and a forecast's centre inside its intervals, the widest first."""
    ax = single(ax)
    past, future = time_axis(ax, history.index), time_axis(ax, centre.index)
    ax.plot(past, history.to_numpy(float), ".-", color=INK, lw=0.9, ms=3, label="observed")
    # Each step owns the half step on either side, so that one step alone still shows.
    half = (past[-1] - past[-2]) / 2
    edges = np.concatenate(
        [future[:1] - half, future[:-1] + np.diff(future) / 2, future[-1:] + half]
    )
    for shade, (level, band) in enumerate(bands.items()):
        lower, upper = (np.append(band[end], band[end].iloc[-1]) for end in ("lower", "upper"))
        # Opaque, or stacked bands would be darker than their swatches in the legend.
        tint = 1 - (0.2 + 0.2 * shade) * (1 - np.array(to_rgb(COLOURS[0])))
        ax.fill_between(edges, lower, upper, step="post", color=tint, lw=0, label=f"{level:.0%}")
    ax.plot(future, centre.to_numpy(), ".-", color=COLOURS[1], ms=4, label=str(centre.name))
    ax.set_ylabel(literal(history.name or "value"))
    ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    ax.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=5,
        handlelength=1.2,
        handletextpad=0.4,
        borderaxespad=0,
        frameon=False,
        fontsize="small",
        columnspacing=1,
    )
    return ax


def pmf_bars(pmf: pd.Series, ax: Axes | None) -> Axes:
    """Draw a pmf, in bins of equal whole width if it has too many values for a bar each."""
    ax = single(ax, (6, 3.2))
    values = pmf.index.to_numpy()
    width = -(-(values[-1] - values[0] + 1) // _MOST_BARS)
    heights = np.bincount((values - values[0]) // width, pmf.to_numpy())
    ax.bar(
        values[0] + width * np.arange(heights.size) + (width - 1) / 2,
        heights,
        0.85 * width,
        color=COLOURS[0],
    )
    ax.set(
        xlabel=f"value at {pmf.name}",
        ylabel="probability" + f" per {width:,} values" * int(width > 1),
    )
    ax.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
    return ax
