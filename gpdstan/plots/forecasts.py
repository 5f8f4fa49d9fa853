"""Forecasts against the series."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.ticker import MaxNLocator

from gpdstan.plots.canvas import COLOURS, INK, literal, single, time_axis
from gpdstan.plots.components import mark_anomalies
from gpdstan.runtime.arrays import Ints

_MOST_BARS = 120
_MOST_DOTS = 40


def fan(
    history: pd.Series,
    centre: pd.Series,
    bands: dict[float, pd.DataFrame],
    ax: Axes | None,
    title: str,
    paths: Iterable[Ints] = (),
    anomalies: pd.DataFrame | None = None,
    events: Mapping[str, pd.Index] | None = None,
    unsettled: pd.Index | None = None,
) -> Axes:
    """Draw a series, and a forecast's centre and some paths inside its bands, the widest first."""
    ax = single(ax, title)
    past, future = time_axis(ax, history.index), time_axis(ax, centre.index)
    marker, width = (".", 0.9) if len(past) <= 5 * _MOST_DOTS else ("", 0.4)
    ax.plot(
        past, history.to_numpy(float), marker=marker, ms=3, lw=width, color=INK, label="observed"
    )
    # The bands reach a little past both ends, so that one step alone still shows.
    places = np.append(past, future)
    margin = abs(np.diff(places[:2])) / 3 if places.size > 1 else 0 * (future - future)
    edges = np.concatenate([future[:1] - margin, future, future[-1:] + margin])
    for shade, (level, band) in enumerate(bands.items()):
        lower, upper = (np.pad(band[end].to_numpy(float), 1, "edge") for end in ("lower", "upper"))
        # Opaque, or stacked bands would be darker than their swatches in the legend.
        tint = 1 - (0.16 + 0.16 * shade) * (1 - np.array(to_rgb(COLOURS[0])))
        ax.fill_between(edges, lower, upper, color=tint, lw=0, label=f"{level:.0%}")
    for n, path in enumerate(paths):
        faint = 0.35 if len(future) <= _MOST_DOTS else 0.12
        ax.plot(future, path, color=INK, alpha=faint, lw=0.6, label=None if n else "a path")
    marker = "." if len(future) <= _MOST_DOTS else ""
    ax.plot(
        future, centre.to_numpy(), marker=marker, color=COLOURS[1], ms=4, label=str(centre.name)
    )
    if unsettled is not None and len(unsettled):
        values = history[unsettled].to_numpy(float)
        ax.plot(time_axis(ax, unsettled), values, "o", ms=4, mfc="w", color=INK, label="nowcast")
    mark_anomalies(ax, anomalies, history.index)
    for row, (name, steps) in enumerate((events or {}).items()):
        ax.plot(
            time_axis(ax, steps), np.full(len(steps), 0.97 - 0.05 * row), "v", ms=6,
            color=COLOURS[2 + row % 2], label=literal(name), transform=ax.get_xaxis_transform(),
        )  # fmt: skip
    ax.set_ylabel(literal(history.name or "value"))
    ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    ax.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=8 if ax.bbox.width > 5 * ax.figure.dpi else 4,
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
    ax = single(ax, "The forecast's distribution", (6, 3.2))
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
        ylabel="probability" + (f" per {width:,} values" if width > 1 else ""),
    )
    ax.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
    return ax
