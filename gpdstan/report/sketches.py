"""Fans that are small enough for a row of a table, as SVG paths."""

import numpy as np
import pandas as pd

from gpdstan.runtime.arrays import Floats

WIDTH, HEIGHT = 140, 32
_POINTS = 45  # the most in each of its two parts
_LEAST_PAST = 24


def _line(xs: Floats, heights: Floats) -> str:
    """Draw through the points, lifting the pen at gaps."""
    parts, pen_is_down = [], False
    for x, height in zip(xs, heights, strict=True):
        if not np.isnan(height):
            point = f"{x:.0f} {height:.1f}"
            parts.append(f" L{point}" if pen_is_down else f"M{point}h0")  # h0 shows a lone point
        pen_is_down = not np.isnan(height)
    return "".join(parts)


def sketch(y: pd.Series, summary: pd.DataFrame) -> dict[str, str]:
    """Give the paths of the past, the interval and the mean."""
    steps = len(summary)
    past = y.to_numpy()[-min(max(3 * steps, _LEAST_PAST), _POINTS) :]
    kept = np.linspace(0, steps - 1, min(max(steps, 2), _POINTS)).round().astype(int)
    lower, mean, upper = summary[["lower", "mean", "upper"]].to_numpy()[kept].T
    every = np.concatenate([past, lower, mean, upper])
    low = np.nanmin(every)
    span = max(np.nanmax(every) - np.nanmin(every), 1)
    xs = np.linspace(1, WIDTH - 1, max(past.size, _LEAST_PAST) + kept.size)
    before, ahead = xs[: -kept.size][-past.size :], xs[-kept.size :]

    def heights(values: Floats) -> Floats:
        result: Floats = HEIGHT - 2 - (HEIGHT - 4) * (values - low) / span
        return result

    return {
        "past": _line(before, heights(past)),
        "band": _line(np.append(ahead, ahead[::-1]), heights(np.append(upper, lower[::-1]))),
        "mean": _line(ahead, heights(mean)),
    }
