"""Score forecasts from past origins, of one series or of many, beside simple forecasts."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gpdstan.errors import ConvergenceWarning, warn
from gpdstan.evaluate.origins import Prediction, naive_prediction
from gpdstan.results.baselines import OwnQuantiles, SeasonalNaive, paths_rps
from gpdstan.series.observations import Observations

SCORES = ["rps", "log_score", "dss", "mae", "mse", "coverage", "width"]
SIMPLE_SCORES = ["seasonal_naive_rps", "own_quantiles_rps"]
_REMEMBERED = 2000  # values from which those two forecasts are made


@dataclass(frozen=True)
class OriginForecast:
    """One series' forecast from one origin, and what came."""

    past: Observations
    coming: pd.Series
    predictions: Mapping[int, Prediction]  # by steps ahead, for the values that are to be scored
    lag: int  # of the seasonal naive forecast
    labels: Mapping[str, Hashable] = field(default_factory=dict)  # further columns of its rows


def _scores(prediction: Prediction, value: float, level: float) -> dict[str, float]:
    return prediction.distribution.scores(value, level) | {"log_score": -prediction.log_probability}


def _simple_scores(origin: OriginForecast) -> dict[str, list[float]]:
    seen = np.flatnonzero(origin.past.y.notna())
    start = seen[-max(_REMEMBERED, 3 * origin.lag) :][0]
    recent = origin.past.window(start, len(origin.past.y))
    coming = origin.coming.to_numpy()
    rules: list[SeasonalNaive | OwnQuantiles] = [SeasonalNaive(origin.lag), OwnQuantiles()]
    return {
        name: paths_rps(rule.paths(recent, coming.size), coming).tolist()
        for name, rule in zip(SIMPLE_SCORES, rules, strict=True)
    }


def score_table(origins: Iterable[OriginForecast], level: float) -> pd.DataFrame:
    """Give a row for each prediction: its `SCORES`, a random walk's, and the `SIMPLE_SCORES`."""
    rows = []
    for origin in origins:
        past = origin.past.y.to_numpy()
        simple = _simple_scores(origin)
        nonnegative = origin.past.nonnegative
        for h, prediction in origin.predictions.items():
            date, value = origin.coming.index[h - 1], origin.coming.iloc[h - 1]
            naive = _scores(naive_prediction(past, h, value, nonnegative), value, level)
            rows.append(
                {**origin.labels, "horizon": h, "date": date, "observed": value}
                | _scores(prediction, value, level)
                | {f"naive_{name}": naive[name] for name in SCORES}
                | {name: scores[h - 1] for name, scores in simple.items()}
            )
    return pd.DataFrame(rows)


def warn_of_unconverged() -> None:
    """Give a backtest's one warning about its fits."""
    message = "a fit in the backtest did not converge, so its scores are approximate"
    warn(message, ConvergenceWarning)
