"""What all the plots share: axes, colours, and labels that stay text."""

import io
import math
import warnings
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from gpdstan.errors import InputError

INK, GREY = "#222222", "#999999"
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7")  # distinct under colour blindness

_for_file: ContextVar[bool] = ContextVar("for_file", default=False)


def drawn(draw: Callable[[], Any], file_format: str) -> bytes:
    """Render a plot without pyplot: no window opens, and there is nothing to close."""
    token = _for_file.set(True)
    try:
        with warnings.catch_warnings(), io.BytesIO() as buffer:
            warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
            np.ravel(draw())[0].figure.savefig(buffer, format=file_format, dpi=130)
            return buffer.getvalue()
    finally:
        _for_file.reset(token)


def literal(text: object) -> str:
    """Keep a user's name from being read as mathematics."""
    return str(text).replace("$", r"\$")


def grid(
    count: int, given: Any = None, *, columns: int = 3, size: tuple[float, float] = (3.2, 2.3)
) -> Any:
    """Return a flat array of `count` axes: those given, or a new figure's."""
    if given is not None:
        if np.size(given) < count:
            raise InputError(f"this plot needs {count} axes, and {np.size(given)} were given")
        return np.ravel(given)[:count]
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    options: dict[str, Any] = {
        "figsize": (size[0] * columns, size[1] * rows),
        "layout": "constrained",
    }
    if _for_file.get():
        figure = Figure(**options)
    else:
        import matplotlib.pyplot as plt

        figure = plt.figure(**options)
    axes = np.array([figure.add_subplot(rows, columns, i + 1) for i in range(count)])
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return axes


def single(ax: Axes | None, size: tuple[float, float] = (8.5, 3.8)) -> Axes:
    """Return the axes given, or a new figure's."""
    return grid(1, ax, size=size)[0]


def time_axis(ax: Axes, index: pd.Index) -> Any:
    """Label the x axis for an index; return the positions to plot at."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex):
        return index.to_numpy()
    locator = AutoDateLocator(minticks=3, maxticks=9)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    return index.tz_localize(None).to_numpy()
