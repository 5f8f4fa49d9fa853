"""The checks behind a verdict. Each says in a sentence whether it passed.

A long series makes any departure significant, so a check fails only if the departure is also
large enough to matter. Where one is made at several horizons, they share its false alarms.
"""

import math

import numpy as np
import pandas as pd
from scipy.special import betainc, chdtrc, kolmogorov, ndtr, stdtr

from gpdstan.model.describing import counted
from gpdstan.results.verdicts.grading import DOUBTFUL, GRAVE, PASSED, Finding
from gpdstan.runtime.arrays import Floats
from gpdstan.samplers.diagnostics import long_run_variance
from gpdstan.series.calendar import moment

SIMPLE_FORECASTS = {
    "naive_rps": "repeating the last value",
    "seasonal_naive_rps": "repeating the last season",
    "own_quantiles_rps": "drawing a past value at random",
}
_SURPRISE = 0.01  # a check fails when its p-value is below this
_PROBABILITY_ERROR = 0.05  # of the predictive cdf
_LEAST_SHIFT = 0.1  # of a forecast's mean PIT from a half, about a third of an sd
_IMPOSSIBLE = 1e-5  # the chance of as wild a value anywhere in the series
_WORSE, _FAR_WORSE = 1.05, 1.5  # ratios of scores
_RECENT = (8, 30)
_LATELY_WORSE = 1.25  # a few recent origins are noisier than a backtest
_WORSE_EVEN_BY_CHANCE = 2.0  # so large a ratio deserves a doubt, however few the forecasts
_GRAVE_EXCESS = 4  # times too many values outside their intervals
_LEAST_GRAVE_SHARE = 0.2  # or a few strays outside 99% intervals would be grave
_SLIGHT_SCORE = 0.1  # added to both, lest a run of zeros make any doubt seem a fault
_OFTEN_WORSE = 0.75  # of the recent origins, so that one bad stretch cannot decide
_NOTABLE_CORRELATION = 0.1  # a long series shows weaker ones, which do not matter


def _ahead(horizon: int) -> str:
    return "One step ahead" if horizon == 1 else f"{horizon} steps ahead"


def _beside(ratio: float) -> str:
    if not (gap := round(100 * abs(ratio - 1))):
        return "as large as"
    return f"{gap:,}% {'larger' if ratio > 1 else 'smaller'} than"


def coverage(shares: dict[int, tuple[float, float]], level: float) -> Finding:
    """Check the share inside the intervals, given at each horizon with its effective count."""
    chances = {}
    for horizon, (share, count) in shares.items():
        inside = share * count
        outside = (1 - share) * count
        fewer = betainc(outside, inside + 1, 1 - level) if outside > 0 else 1.0
        more = betainc(inside, outside + 1, level) if inside > 0 else 1.0
        matters = abs(share - level) > (1 - level) / 4
        chances[horizon] = 2 * len(shares) * min(fewer, more) if matters else 1.0
    horizon = min(chances, key=lambda h: chances[h])
    failed = chances[horizon] < _SURPRISE
    horizon = horizon if failed else min(shares)
    share = shares[horizon][0]
    fault = f"so they are too {'narrow' if share < level else 'wide'}"
    held = f"the {level:.0%} intervals held {share:.0%} of the values"
    if not failed:
        return Finding(PASSED, f"{_ahead(horizon)}, {held}, which is close enough.")
    grave = 1 - share > max(_GRAVE_EXCESS * (1 - level), _LEAST_GRAVE_SHARE)
    return Finding(GRAVE if grave else DOUBTFUL, f"{_ahead(horizon)}, {held}, {fault}.")


def bias(places: dict[int, tuple[float, float]]) -> Finding:
    """Check the mean PIT, given at each horizon with its effective count."""
    for horizon, (place, count) in places.items():
        chance = 2 * len(places) * ndtr(-abs(place - 0.5) * math.sqrt(12 * count))
        if chance < _SURPRISE / 2 and abs(place - 0.5) > _LEAST_SHIFT:
            side = "low" if place > 0.5 else "high"
            typical = f"on average, a value was above {place:.0%} of its forecast's paths"
            return Finding(DOUBTFUL, f"{_ahead(horizon)}, forecasts were too {side}: {typical}.")
    return Finding(PASSED, "Forecasts were neither too high nor too low.")


def missed_season(period: float | None) -> list[Finding]:
    """Name any season that is left in the errors."""
    if period is None:
        return []
    text = f"The series has a season of about {period:g} steps, which the model lacks."
    return [Finding(DOUBTFUL, text)]


def recent_level(residuals: pd.Series) -> Finding:
    """Check that the latest values, from which the forecast starts, were foreseen."""
    for count in (x for x in _RECENT if x <= residuals.size):
        mean = residuals.to_numpy()[-count:].clip(-3, 3).mean()
        if 2 * len(_RECENT) * ndtr(-abs(mean) * math.sqrt(count)) < _SURPRISE:
            side = "low" if mean > 0 else "high"
            return Finding(DOUBTFUL, f"Forecasts of the last {count} values were too {side}.")
    return Finding(PASSED, "The latest values were at the level forecast.")


def pattern(correlations: pd.Series, count: int) -> Finding:
    """Check the residuals' autocorrelations, by Ljung and Box's test."""
    ljung_box = count * (count + 2) * (correlations**2 / (count - correlations.index)).sum()
    significant = chdtrc(correlations.size, ljung_box) < _SURPRISE
    if not significant or correlations.abs().max() < _NOTABLE_CORRELATION:
        return Finding(PASSED, "Past errors show no pattern that the model has missed.")
    gap = counted(int(correlations.index[int(correlations.abs().argmax())]), "step")
    return Finding(
        DOUBTFUL, f"Errors tend to follow those {gap} before, so the model misses a pattern."
    )


def shape(uniforms: Floats) -> Finding:
    """Check that values fell evenly over their forecasts, by Kolmogorov and Smirnov's test."""
    count = uniforms.size
    gap = float(abs(np.sort(uniforms) - (np.arange(count) + 0.5) / count).max() + 0.5 / count)
    if kolmogorov(gap * math.sqrt(count)) > _SURPRISE or gap < _PROBABILITY_ERROR:
        return Finding(PASSED, "Low and high values came about as often as forecast.")
    return Finding(
        DOUBTFUL,
        f"Low and high values did not come as often as forecast: a stated chance was out by"
        f" up to {100 * gap:.0f} percentage points.",
    )


def impossible_values(tails: pd.Series, *, out_of_sample: bool) -> list[Finding]:
    """Check for values that the forecasts all but ruled out, given their tail probabilities."""
    wild = tails[tails * tails.count() < _IMPOSSIBLE]
    if wild.empty:
        return []
    dates = wild.index.unique()
    more = f", as did {counted(dates.size - 1, 'other')}" if dates.size > 1 else ""
    none = out_of_sample and wild.min() == 0
    chance = "no chance at all" if none else "almost no chance"
    return [
        Finding(
            GRAVE if none else DOUBTFUL, f"The value at {moment(wild.idxmin())} had {chance}{more}."
        )
    ]


def recent_skill(model: Floats, rule: Floats, horizon: int, remedy: str) -> Finding:
    """Check the model's score at each recent origin against a simple recent rule's."""
    ratio = (model.mean() + _SLIGHT_SCORE) / (rule.mean() + _SLIGHT_SCORE)
    text = (
        f"Lately its errors, up to {counted(horizon, 'step')} ahead, were"
        f" {_beside(ratio)} those of a simple rule that repeats"
        " recent values"
    )
    if ratio <= _LATELY_WORSE or np.mean(model > rule) < _OFTEN_WORSE:
        return Finding(PASSED, f"{text}.")
    return Finding(GRAVE if ratio > _FAR_WORSE else DOUBTFUL, f"{text}. {remedy}.")


def _chance_of_as_bad(excesses: Floats, lags: int) -> float:
    """Test one-sidedly that the mean gap in score is above 0, as Diebold and Mariano do."""
    count = excesses.size / (1 + lags)
    if count < 3:
        return 1.0
    variance = long_run_variance(
        excesses, min(lags + int(excesses.size ** (1 / 3)), excesses.size - 1)
    )
    if not variance > 0:
        return float(excesses.mean() <= 0)
    return float(stdtr(count - 1, -excesses.mean() / math.sqrt(variance / excesses.size)))


def _gravity_of_loss(ratio: float, *, clear: bool) -> int:
    """Grade a score by its ratio to a simple forecast's, and by whether chance is ruled out."""
    if clear and ratio > _FAR_WORSE:
        return GRAVE
    return DOUBTFUL if ratio > (_WORSE if clear else _WORSE_EVEN_BY_CHANCE) else PASSED


def skill(scores: pd.DataFrame, *, overlapping: bool) -> Finding:
    """Check each ``horizon``'s ``rps`` against that of its best simple forecast."""
    simple = [name for name in SIMPLE_FORECASTS if name in scores]
    rows = []
    for horizon in map(int, sorted(scores["horizon"].unique())):
        at = scores[scores["horizon"] == horizon]
        best = str(at[simple].mean().idxmin())
        excess = (at["rps"] - at[best]).to_numpy()
        lags = horizon - 1 if overlapping else 0
        ratio = (at["rps"].mean() + 1e-3) / (at[best].mean() + 1e-3)
        clear = _chance_of_as_bad(excess, lags) * scores["horizon"].nunique() < 2 * _SURPRISE
        rows.append((_gravity_of_loss(ratio, clear=clear), ratio, horizon, best))
    gravity, ratio, horizon, best = max(rows)
    against = f"{_beside(ratio)} those of {SIMPLE_FORECASTS[best]}"
    if gravity:
        return Finding(gravity, f"{_ahead(horizon)}, its errors were {against}, so it did worse.")
    outcome = (
        "beat every simple forecast" if ratio < 1 else "was not clearly beaten by a simple forecast"
    )
    at_worst = f"at worst, {_ahead(horizon).lower()}, " if len(rows) > 1 else ""
    return Finding(PASSED, f"It {outcome}: {at_worst}its errors were {against}.")
