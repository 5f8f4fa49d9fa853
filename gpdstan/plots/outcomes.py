"""What happened, against a forecast of it."""

import pandas as pd
from matplotlib.axes import Axes

from gpdstan.plots.canvas import COLOURS, GREY, INK, AxesArray, grid, literal, time_axis


def _band(ax: Axes, table: pd.DataFrame, name: str) -> None:
    places = time_axis(ax, table.index)
    ax.fill_between(places, table["lower"], table["upper"], color=COLOURS[0], alpha=0.25, lw=0)
    marker = "." if len(table) < 40 else ""
    ax.plot(places, table["mean"].to_numpy(), color=COLOURS[0], marker=marker, label=name)


def impact_panels(
    y: pd.Series,
    expected: pd.DataFrame,
    effects: pd.DataFrame,
    totals: pd.DataFrame,
    level: float,
    axes: AxesArray | None,
) -> AxesArray:
    """Draw the values over the counterfactual, and under them the effect and its running total."""
    title = f"The effect of the intervention, with {level:.0%} intervals"
    axes = grid(3, axes, columns=1, size=(8.5, 2.2), title=title)
    first = axes[0]
    _band(first, expected, "expected without it")
    first.plot(time_axis(first, y.index), y.to_numpy(float), color=INK, lw=0.9, label="observed")
    first.set_ylabel(literal(y.name or "value"))
    first.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, fontsize="small")
    for ax, table, name in zip(
        axes[1:], (effects, totals), ("effect", "running total"), strict=True
    ):
        _band(ax, table, name)
        ax.axhline(0, color=GREY, lw=0.7, zorder=0)
        ax.set(ylabel=name, xlim=first.get_xlim())
    for ax in axes:
        ax.axvline(time_axis(ax, expected.index)[0], color=GREY, ls="--", lw=1)
    return axes
