"""How a fit would have forecast its latest values, at the user's horizon, beside a simple rule.

The parameters are the fit's own, and only the recursion is stopped at each origin. So the record
flatters the model a little, and a model that still loses is plainly at fault.
"""

import numpy as np
import pandas as pd

from gpdstan.model.effects import position_of
from gpdstan.results.baselines import RecentRule, paths_rps, usual_lag
from gpdstan.results.verdicts.findings import recent_skill
from gpdstan.results.verdicts.grading import Finding
from gpdstan.results.verdicts.judged import JudgedFit
from gpdstan.results.weighing import past_paths, usable_origins
from gpdstan.runtime.arrays import Ints
from gpdstan.series.limits import MIN_LENGTH
from gpdstan.series.observations import Observations
from gpdstan.series.spans import Span, span_between, span_in_words

_ORIGINS = 8
_PATHS = 512
_MEDIAN_TO_SD = 1.48  # a normal's standard deviation over its median absolute deviation
_ODD = 3.0  # robust standard deviations from the latest level, past which a value is in an episode


def _origins(fit: JudgedFit, horizon: int) -> list[int]:
    """Take the latest ones, from the series' second half and after any intervention."""
    length = len(fit.y)
    stated = (*fit.posterior.model.level_shifts, *fit.posterior.model.pulses)
    earliest = max([length // 2, MIN_LENGTH, *(position_of(x, fit.y.index) + 1 for x in stated)])
    spacing = max(min(horizon // 2, length // (4 * _ORIGINS)), 1)
    origins = range(length - horizon, earliest - 1, -spacing)
    members = [posterior for posterior, _, _ in fit.one_step.members]
    return usable_origins(origins, members, fit.y.notna().to_numpy(), horizon)[:_ORIGINS]


def _model_paths(fit: JudgedFit, origins: list[int], horizon: int, nonnegative: bool) -> list[Ints]:
    """Give the members' mixture from each origin."""
    each = [
        past_paths(
            posterior,
            sample,
            origins,
            horizon,
            max(round(weight * _PATHS), 1),
            fit.seed,
            floor=nonnegative,
        )
        for posterior, sample, weight in fit.one_step.members
    ]
    return [np.vstack(paths) for paths in zip(*each, strict=True)]


def _suspect(y: pd.Series, lag: int, start: int) -> Span:
    """Find the oddest stretch before position `start`, or else suspect all that came before."""
    x = np.arcsinh(y)  # logarithmic, but safe for zeros and negative values
    x = x - x.groupby(np.arange(len(x)) % lag).transform("median")
    distances = (x - x.iloc[start:].median()).abs()
    sd = max(_MEDIAN_TO_SD * distances.median(), 1e-9)
    # The stretch with the greatest sum of excesses. Each is capped, so that length counts too.
    excesses = (distances.iloc[:start] / sd - _ODD).clip(upper=_ODD).fillna(0).to_numpy()
    sums = np.append(0, excesses.cumsum())
    stop = int((sums - np.minimum.accumulate(sums)).argmax())
    first = int(sums[: stop + 1].argmin())
    if sums[stop] - sums[first] > 2 * _ODD:
        return span_between(y.index[first], y.index[stop - 1])
    return span_between(None, y.index[start - 1])


def against_recent_rule(fit: JudgedFit, horizon: int, *, nonnegative: bool) -> list[Finding]:
    """Score both from the latest origins, if the series is long enough to have a few."""
    y = fit.y.mask(fit.y < 0) if fit.posterior.family.counts else fit.y
    horizon = min(horizon, max(len(y) // 4, 1))
    if len(origins := _origins(fit, horizon)) < _ORIGINS // 2:
        return []
    values = y.to_numpy()
    lag = usual_lag(y.index, fit.missed_season() or fit.posterior.model.season)
    model, rules = [], []
    for origin, drawn in zip(
        origins, _model_paths(fit, origins, horizon, nonnegative), strict=True
    ):
        past = Observations(y.iloc[:origin])
        coming = values[origin : origin + horizon]
        model.append(np.nanmean(paths_rps(drawn, coming)))
        by_rule = (RecentRule(x).paths(past, horizon) for x in {1, lag})
        rules.append([np.nanmean(paths_rps(paths, coming)) for paths in by_rule])
    best = np.mean(rules, axis=0).argmin()
    remedy = "Try the automatic model (--model auto)"
    if fit.posterior.model.has_option("ignore"):
        span = span_in_words(_suspect(y, lag, origins[-1]))
        remedy = f"Try leaving out the past that may mislead it: --ignore {span}"
    return [recent_skill(np.array(model), np.array(rules)[:, best], horizon, remedy)]
