"""A series with what stands out in it, and the parts of its mean."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gpdstan.plots.canvas import COLOURS, GREY, INK, AxesArray, grid, literal, single, time_axis

_CYCLES_SHOWN = 3
_WEEK = 7


def mark_anomalies(ax: Axes, anomalies: pd.DataFrame | None, shown: pd.Index) -> None:
    """Ring the outliers, and draw a line at the shifts, that fall on the dates shown."""
    if anomalies is None:
        return
    rows = anomalies[anomalies.index.isin(shown)]
    places = time_axis(ax, rows.index)
    outlying = (rows["kind"] == "outlier").to_numpy()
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
    ax = single(ax, "What was unusual")
    ax.plot(time_axis(ax, y.index), y.to_numpy(float), color=INK, lw=0.8, label="observed")
    mark_anomalies(ax, anomalies, y.index)
    ax.set_ylabel(literal(y.name or "value"))
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, fontsize="small")
    return ax


def _adjusted(y: pd.Series, table: pd.DataFrame) -> pd.Series:
    """Take every part but the level out of the values."""
    others = table[table.attrs["parts"][1:]]
    if table.attrs["combine"] == "multiply":
        factors = others.prod(axis=1)
        return y.div(factors.where(factors > 0))
    return y.sub(others.sum(axis=1))


def _last_week(table: pd.DataFrame, name: str, period: float) -> pd.DataFrame | None:
    """Give the last seven days' rows from Monday on, if the part is a daily series' week."""
    if name != "weekly" or period > _WEEK or not isinstance(table.index, pd.DatetimeIndex):
        return None
    rows = table.iloc[-round(period) :]
    return rows.iloc[np.argsort(pd.DatetimeIndex(rows.index).day_of_week)]


def _draw_part(ax: Axes, table: pd.DataFrame, name: str, period: float) -> None:
    if (rows := _last_week(table, name, period)) is not None:
        places = np.arange(len(rows))
        ax.set_xticks(places, [day[:3] for day in pd.DatetimeIndex(rows.index).day_name()])
        marker = "o"
    else:
        rows = table.iloc[-round(_CYCLES_SHOWN * period) :]
        places = time_axis(ax, rows.index)
        marker = ""
    if f"{name}_lower" in rows:
        ends = rows[f"{name}_lower"], rows[f"{name}_upper"]
        ax.fill_between(places, *ends, color=COLOURS[0], alpha=0.25, lw=0)
    ax.plot(places, rows[name].to_numpy(), color=COLOURS[0], lw=1.2, marker=marker, ms=4)


def component_panels(
    table: pd.DataFrame,
    y: pd.Series,
    periods: dict[str, float],
    anomalies: pd.DataFrame | None,
    level: float,
    axes: AxesArray | None,
) -> AxesArray:
    """Draw the level over the adjusted values, then each other part; of a season, the latest."""
    parts = table.attrs["parts"]
    multiplies = table.attrs["combine"] == "multiply"
    size = 8.5, 2.1 if len(parts) > 1 else 3.8
    title = f"The parts of the mean, with {level:.0%} intervals"
    axes = grid(len(parts), axes, columns=1, size=size, title=title)
    first = axes[0]
    adjusted = _adjusted(y, table)
    label = "values, with the other parts taken out" if len(parts) > 1 else "values"
    first.plot(time_axis(first, y.index), adjusted, ".", ms=2.5, color=GREY, label=label)
    _draw_part(first, table, "level", len(table))
    first.set_ylabel("level")
    if anomalies is not None and "earlier value" not in table:
        mark_anomalies(first, anomalies.assign(value=adjusted.reindex(anomalies.index)), y.index)
    first.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, fontsize="small")
    for ax, name in zip(axes[1:], parts[1:], strict=True):
        _draw_part(ax, table, name, periods.get(name, len(table)))
        ax.axhline(1 if multiplies else 0, color=GREY, lw=0.7, zorder=0)
        ax.set_ylabel(f"{'×' if multiplies else '+'} {literal(name)}")
    return axes
