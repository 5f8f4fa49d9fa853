"""What all the plots share: axes, colours, and labels that stay text."""

import io
import math
import warnings
from collections.abc import Callable
from contextvars import ContextVar

import numpy as np
import pandas as pd
from matplotlib.axes import Axes as Axes  # for the types of other folders
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from numpy.typing import NDArray

from gpdstan.errors import InputError

INK, GREY = "#222222", "#999999"
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7")  # distinct under colour blindness

_PHONE_INCHES = 4.2
# Each tick carries its whole date. One year in a corner, the last tick's, misdates the others.
_DATE_FORMATS = ["%Y", "%b\n%Y", "%d %b\n%Y", "%H:%M\n%d %b", "%H:%M\n%d %b", "%H:%M:%S"]

AxesArray = NDArray[np.object_]
Drawing = Callable[[], Axes | AxesArray]

_file_width: ContextVar[float | None] = ContextVar("file_width", default=None)  # its limit


def _flat(axes: Axes | AxesArray) -> AxesArray:
    return np.array(axes, dtype=object).ravel()


def drawn(draw: Drawing, file_format: str, *, narrow: bool = False) -> bytes:
    """Render a plot without pyplot: no window opens, and there is nothing to close."""
    token = _file_width.set(_PHONE_INCHES if narrow else math.inf)
    try:
        with warnings.catch_warnings(), io.BytesIO() as buffer:
            warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
            _flat(draw())[0].figure.savefig(buffer, format=file_format, dpi=190 if narrow else 130)
            return buffer.getvalue()
    finally:
        _file_width.reset(token)


def literal(text: object) -> str:
    """Keep a user's name from being read as mathematics."""
    return str(text).replace("$", r"\$")


def grid(
    count: int,
    given: Axes | AxesArray | None = None,
    *,
    columns: int = 3,
    size: tuple[float, float] = (3.2, 2.3),
    title: str = "",
) -> AxesArray:
    """Return a flat array of `count` axes: those given, or a new figure's, with a `title`."""
    if given is not None:
        if (axes := _flat(given)).size < count:
            raise InputError(f"this plot needs {count} axes, and {axes.size} were given")
        return axes[:count]
    columns = min(columns, count)
    widest = _file_width.get()
    width = size[0] * columns
    height = size[1]
    if widest and width > widest:
        columns = 2 if size[0] < 3 and count > 1 else 1
        width = widest
        height = min(0.8 * height, 2.8)
    rows = math.ceil(count / columns)
    if widest:
        figure = Figure((width, height * rows), layout="constrained")
    else:
        import matplotlib.pyplot as plt

        figure = plt.figure(figsize=(width, height * rows), layout="constrained")
    if title:
        figure.suptitle(literal(title), x=0.01, horizontalalignment="left", wrap=True)
    axes = np.array([figure.add_subplot(rows, columns, i + 1) for i in range(count)])
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return axes


def single(ax: Axes | None, title: str, size: tuple[float, float] = (8.5, 3.8)) -> Axes:
    """Return the axes given, or a new figure's."""
    only: Axes = grid(1, ax, size=size, title=title)[0]
    return only


def time_axis(ax: Axes, index: pd.Index) -> np.ndarray:
    """Label the x axis for an index; return the positions to plot at."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex):
        return index.to_numpy()
    wide = ax.bbox.width > 5 * ax.figure.dpi
    locator = AutoDateLocator(minticks=3 if wide else 2, maxticks=9 if wide else 6)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(
        ConciseDateFormatter(
            locator, formats=_DATE_FORMATS, zero_formats=_DATE_FORMATS, show_offset=False
        )
    )
    return index.tz_localize(None).to_numpy()
