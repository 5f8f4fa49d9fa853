"""Each value's place in a forecast that was made before it, from paths or from a few quantiles."""

import re

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata

from gpdstan.results.forecast import Forecast
from gpdstan.results.hubverse import HUB_LEVELS
from gpdstan.runtime.arrays import Floats, Ints

SUMMARY_COLUMNS = ["mean", "median", "lower", "upper"]
_LUMPY = 0.4  # of the highest quantile: more mean than a light tail gives, if the median is 0
_RUNS = (1, 2, 4, 8)  # steps
_QUANTILE = re.compile(r"q(0\.\d+|\de-\d+)")


def _judged(
    summary: pd.DataFrame,
    actual: Floats,
    chances: tuple[Floats, Floats],
    quantiles: dict[float, Floats],
    alpha: float,
) -> pd.DataFrame:
    """`chances` are those of a lower value, and of one that is no higher."""
    levels = np.array(list(quantiles))[:, None]
    errors = actual - np.array(list(quantiles.values()))
    summary = summary[SUMMARY_COLUMNS].astype(float)
    table = summary.assign(
        pit=np.mean(chances, axis=0),
        inside=(summary["lower"] <= actual) & (actual <= summary["upper"]),
        alarm=1 - chances[0] <= alpha * (1 + 1e-9),
        wis=2 * np.maximum(levels * errors, (levels - 1) * errors).mean(axis=0),
    )
    table.insert(0, "actual", actual)
    return table


def by_paths(forecast: Forecast, actual: Floats, level: float, alpha: float) -> pd.DataFrame:
    """Give a row for each step."""
    chances = (forecast.paths < actual).mean(axis=0), (forecast.paths <= actual).mean(axis=0)
    quantiles = dict(zip(HUB_LEVELS, forecast.quantile(HUB_LEVELS), strict=True))
    return _judged(forecast.summary(level), actual, chances, quantiles, alpha)


def run_alarms(paths: Ints, actual: Floats, alpha: float) -> np.ndarray:
    """Mark the steps above their median that end a run whose sum is far too high.

    The most striking of the `_RUNS` is judged against each path's, so `alpha` covers them all.
    """
    every = np.vstack([actual, paths]) * ~np.isnan(actual)
    running = np.pad(np.nancumsum(every, axis=1), [(0, 0), (1, 0)])
    stops = np.arange(1, actual.size + 1)
    sums = [running[:, stops] - running[:, np.maximum(stops - run, 0)] for run in _RUNS]
    rarest = rankdata(np.negative(sums), "max", axis=1).min(axis=0)
    alarms: np.ndarray = (rarest <= rarest[0]).mean(axis=0) <= alpha
    alarms &= actual > np.median(paths, axis=0)
    return alarms


def _cdf(x: float, levels: Floats, quantiles: Floats, mean: float) -> float:
    """Interpolate between a row's quantiles. Beyond them the tails are exponential."""
    # A whole number is spread over its unit, so that equal quantiles still rise.
    points = quantiles + levels - 0.5
    if points[0] <= x <= points[-1]:
        return float(ndtr(np.interp(x, points, ndtri(levels))))
    middle = float(np.interp(0.5, levels, points))
    if x < points[0]:
        scale = (middle - points[0] + 0.5) / np.log(0.5 / levels[0])
        return float(levels[0] * np.exp((x - points[0]) / scale))
    beyond = 1 - levels[-1]
    scale = (points[-1] - middle + 0.5) / np.log(0.5 / beyond)
    if (
        middle < 0.5 and quantiles[0] >= 0 and mean > _LUMPY * quantiles[-1]
    ):  # its mean lies in the tail
        scale = max(scale, mean / beyond)
    return float(1 - beyond * np.exp((points[-1] - x) / scale))


def by_quantiles(table: pd.DataFrame, actual: Floats, level: float, alpha: float) -> pd.DataFrame:
    """Do the same from a table's median, its interval at this `level`, and any other quantiles."""
    names = {round((1 - level) / 2, 9): "lower", 0.5: "median", round((1 + level) / 2, 9): "upper"}
    names |= {float(x[1]): x[0] for x in map(_QUANTILE.fullmatch, map(str, table)) if x}
    quantiles = {x: table[names[x]].to_numpy(float) for x in sorted(names)}
    levels, rows = np.array(list(quantiles)), np.sort(np.transpose(list(quantiles.values())))
    below, through = (
        np.array(
            [
                _cdf(x, levels, *own)
                for x, *own in zip(actual + half, rows, table["mean"], strict=True)
            ]
        )
        for half in (-0.5, 0.5)
    )
    return _judged(table, actual, (below, through), quantiles, alpha)


def overall(rows: pd.DataFrame) -> dict[str, float]:
    """Sum up some rows. The bias is positive where forecasts were too high."""
    return {
        "n": len(rows),
        "bias": (rows["mean"] - rows["actual"]).mean(),
        "coverage": rows["inside"].mean(),
        "wis": rows["wis"].mean(),
        "alarms": int(rows["alarm"].sum()),
    }
