"""A series with what stands out in it, and the parts of its mean."""

import pandas as pd
from matplotlib.axes import Axes

from gpdstan.plots.canvas import COLOURS, GREY, INK, AxesArray, grid, literal, single, time_axis

_CYCLES_SHOWN = 3


def mark_anomalies(ax: Axes, anomalies: pd.DataFrame | None, shown: pd.Index) -> None:
    """Ring the outliers, and draw a line at the shifts, that fall on the dates shown."""
    if anomalies is None:
        return
    rows = anomalies[anomalies.index.isin(shown)]
    places, outlying = time_axis(ax, rows.index), (rows["kind"] == "outlier").to_numpy()
    if outlying.any():
        values = rows["value"][outlying]
        ax.plot(
            places[outlying],
            values,
            "o",
            ms=9,
            mfc="none",
            mew=1.5,
            color=COLOURS[3],
            label="outlier",
        )
    for n, place in enumerate(places[~outlying]):
        ax.axvline(place, color=COLOURS[3], ls="--", lw=1.3, label=None if n else "shift")


def series_with_anomalies(y: pd.Series, anomalies: pd.DataFrame, ax: Axes | None) -> Axes:
    """Draw the whole series, with its anomalies marked."""
    ax = single(ax)
    ax.plot(time_axis(ax, y.index), y.to_numpy(float), color=INK, lw=0.8, label="observed")
    mark_anomalies(ax, anomalies, y.index)
    ax.set_ylabel(literal(y.name or "value"))
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, fontsize="small")
    return ax


def component_panels(
    table: pd.DataFrame,
    y: pd.Series,
    periods: dict[str, float],
    anomalies: pd.DataFrame | None,
    axes: AxesArray | None,
) -> AxesArray:
    """Draw the series and its level, and then each other part; of a season, its last cycles."""
    parts, factors = table.attrs["parts"], table.attrs["combine"] == "multiply"
    axes = grid(len(parts), axes, columns=1, size=(8.5, 2.1 if len(parts) > 1 else 3.8))
    axes[0].plot(time_axis(axes[0], y.index), y.to_numpy(float), ".", ms=2.5, color=GREY)
    for ax, name in zip(axes, parts, strict=True):
        rows = table.iloc[-round(_CYCLES_SHOWN * periods.get(name, len(table))) :]
        places = time_axis(ax, rows.index)
        if f"{name}_lower" in rows:
            ends = rows[f"{name}_lower"], rows[f"{name}_upper"]
            ax.fill_between(places, *ends, color=COLOURS[0], alpha=0.25, lw=0)
        ax.plot(places, rows[name].to_numpy(), color=COLOURS[0], lw=1.2)
        if name != "level":
            ax.axhline(float(factors), color=GREY, lw=0.7, zorder=0)
        ax.set_ylabel(("" if name == "level" else "× " if factors else "+ ") + literal(name))
    if "earlier value" not in table:
        mark_anomalies(axes[0], anomalies, y.index)
    return axes
