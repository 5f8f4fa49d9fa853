"""Many series at a glance."""

from collections.abc import Mapping, Sequence

import pandas as pd
from matplotlib.axes import Axes

from gpdstan.plots.canvas import COLOURS, GREY, AxesArray, grid, literal, single
from gpdstan.plots.components import series_with_anomalies
from gpdstan.plots.forecasts import fan

Fan = tuple[str, pd.Series, pd.DataFrame]  # a name, a past, and a forecast's summary
_LONGEST_TITLE = 34
MOST_PANELS = 12


def _named(ax: Axes, name: str) -> None:
    title = name if len(name) <= _LONGEST_TITLE else name[: _LONGEST_TITLE - 1] + "…"
    ax.set_title(literal(title), loc="left", fontsize="medium")
    ax.set_ylabel("")
    ax.legend().remove()


def fans(series: Sequence[Fan], level: float, of: int) -> AxesArray:
    """Draw a small fan for each of some series, out `of` that many."""
    axes = grid(len(series), size=(3.8, 2.4) if len(series) > 1 else (8.5, 3.8))
    for ax, (name, past, summary) in zip(axes, series, strict=True):
        fan(past, summary["mean"], {level: summary}, ax, name)
        _named(ax, name)
    shown = f"Forecasts of {len(series)} of {of:,} series" if len(series) < of else "Forecasts"
    handles = axes[0].get_legend_handles_labels()
    axes[0].figure.legend(*handles, loc="outside upper center", ncols=3, frameon=False, title=shown)
    return axes


def flagged_series(series: Mapping[str, pd.Series], anomalies: pd.DataFrame) -> AxesArray:
    """Draw the series with the most striking anomalies, or some others if none has any."""
    names = list(dict.fromkeys(anomalies.sort_values("probability")["series"])) or list(series)
    axes = grid(min(len(names), MOST_PANELS), size=(3.8, 2.4), title="What was unusual")
    for ax, name in zip(axes, names, strict=False):
        series_with_anomalies(
            series[name], anomalies[anomalies["series"] == name].set_index("date"), ax
        )
        _named(ax, str(name))
    return axes


def scores_against(simple: pd.Series, own: pd.Series, ax: Axes | None) -> Axes:
    """Draw a dot for each series, which is under the line where the model did better."""
    ax = single(ax, "Each series against a simple forecast", (5, 4.5))
    ax.axline((0, 0), slope=1, color=GREY, lw=1)
    ax.scatter(simple, own, s=16, color=COLOURS[0], alpha=0.7, lw=0)
    top = 1.05 * max(simple.max(), own.max(), 0.1)
    ax.set(xlabel="scaled RPS of the better simple forecast", ylabel="scaled RPS of the model")
    ax.set(xlim=(0, top), ylim=(0, top))
    return ax
