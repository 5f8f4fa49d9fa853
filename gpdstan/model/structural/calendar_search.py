"""Choose calendar effects, and what a date marks, by the first stage's evidence.

Each candidate is screened against the residuals of the regression in hand, which costs little.
Only one that passes is fitted, so a series without any is left exactly as it was.
"""

import math
from collections.abc import Mapping, Sequence

from gpdstan.model.effects import Effect
from gpdstan.model.structural.calendar_effects import CALENDAR_EFFECTS
from gpdstan.model.structural.fitted_effects import FittedEffects
from gpdstan.series.calendar import wall_clock
from gpdstan.series.coverage import DatedBy, coverage
from gpdstan.series.observations import Observations

# Probabilities. A regression takes an effect that it lacks for outliers, so the screen is lenient.
_WORTH_FITTING = 0.5
_CONFIRMED = 0.9
_ODDS_OF_THE_USUAL_DATING = 10


def calendar_candidates(data: Observations, dated_by: DatedBy, *, counts: bool) -> list[Effect]:
    """List the calendar effects that a series could show."""
    if wall_clock(data.y.index) is None:
        return []
    steps = coverage(data.y.index, dated_by)
    return [
        effect
        for kind in CALENDAR_EFFECTS
        for effect in kind.candidates(steps, dated_by, differenced=not counts)
    ]


def likeliest_dating(fitted: FittedEffects, effects: Mapping[DatedBy, Sequence[Effect]]) -> DatedBy:
    """Choose the dating whose `effects` would explain most. The first is the usual one."""
    totals = {
        dated_by: sum(evidence.log_factor for evidence in fitted.screened(own))
        for dated_by, own in effects.items()
    }
    totals[next(iter(effects))] += math.log(_ODDS_OF_THE_USUAL_DATING)
    return max(totals, key=lambda dated_by: totals[dated_by])


def with_calendar_effects(fitted: FittedEffects, candidates: Sequence[Effect]) -> FittedEffects:
    """Add the best supported candidate, for as long as one is confirmed by a fit."""
    remaining = list(candidates)
    while remaining:
        screened = zip(fitted.screened(remaining), remaining, strict=True)
        passed = [pair for pair in screened if pair[0].probability > _WORTH_FITTING]
        if not passed:
            break
        _, best = max(passed, key=lambda pair: pair[0].log_factor)
        remaining.remove(best)
        larger = fitted.adding([best])
        if larger.probability_of(best) > _CONFIRMED:
            fitted = larger
    return fitted
