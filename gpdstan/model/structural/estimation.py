"""The first stage of a structural fit: choose the effects, and estimate them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gpdstan.model.effect_priors import Group
from gpdstan.model.effects import Design, Effect, LevelShift, Pulse, Regressors
from gpdstan.model.structural.calendar_search import (
    calendar_candidates,
    likeliest_dating,
    with_calendar_effects,
)
from gpdstan.model.structural.closures import find_closures
from gpdstan.model.structural.drift import Drift
from gpdstan.model.structural.events import Events
from gpdstan.model.structural.first_stage import FirstStage
from gpdstan.model.structural.fitted_effects import FittedEffects
from gpdstan.model.structural.joint import joint_effects, sampled_positions
from gpdstan.model.structural.parameters import likelihood_weights
from gpdstan.model.structural.recurring import Rule, days_that_stand_out
from gpdstan.model.structural.regression import regress, robust_sd
from gpdstan.model.structural.seasonal_week import seasonal_weeks
from gpdstan.model.structural.sparse_days import shrunk_days
from gpdstan.model.structural.spec import StructuralSpec
from gpdstan.model.structural.terms import Cycle, DaysOff, FoundDays, Holidays
from gpdstan.runtime.arrays import Floats
from gpdstan.series.calendar import named_seasons, steps_a_day, wall_clock
from gpdstan.series.coverage import DatedBy, possible_datings
from gpdstan.series.limits import MIN_LENGTH
from gpdstan.series.observations import Observations

LEAST_CYCLES = 1.1  # of a season: with any less, nothing tells it from the level's own movement
_REPEATS_A_HARMONIC, _FEWEST_HARMONICS = 2, 3
_WORTH_A_NOTICE = 6.0  # standard deviations, of an outlier or a jump
# A series that often moves far gets a notice only of a move this many times its usual large one.
_UNUSUAL, _LARGE_MOVE = 2.5, 0.97


def wanted_periods(spec: StructuralSpec, index: pd.Index) -> list[float]:
    """List the periods that the model states or the dates suggest, the shortest first."""
    if spec.season == "auto":
        return list(named_seasons(index).values())
    if isinstance(spec.season, int | float):
        return [spec.season]
    return list(spec.season or ())


def cycles_of(wanted: list[float], length: int | None, *, counts: bool) -> list[Cycle]:
    """Make the seasons that a series of this length, if it is known, can show."""
    cycles: list[Cycle] = []
    for period in wanted:
        if length is not None and length < LEAST_CYCLES * period:
            continue
        # Only steps that repeat tell a season from noise, which for signed values has no floor.
        finest = None
        if length is not None and not counts:
            finest = max(int((length - period) // _REPEATS_A_HARMONIC), _FEWEST_HARMONICS)
        if (cycle := Cycle(period, tuple(cycles), finest)).harmonics:
            cycles.append(cycle)
    return cycles


def _days_off(
    cycles: list[Cycle], wanted: list[float], data: Observations, public: Events
) -> list[DaysOff]:
    day = steps_a_day(data.y.index)
    if 7 * day not in wanted or data.z.size < 7 * day:
        return []
    return [DaysOff(cycle, public) for cycle in cycles if cycle.period == day]


def _holidays(
    spec: StructuralSpec, data: Observations, dated_by: DatedBy, *, counts: bool
) -> list[Holidays]:
    if not spec.holidays:
        return []
    return [Holidays.of(spec.holidays, data.y.index, dated_by, differenced=not counts)]


def stated_effects(spec: StructuralSpec, data: Observations) -> list[Effect]:
    """List the effects that need no dates: the regressors and the interventions."""
    effects: list[Effect] = []
    if data.regressor_names:
        effects.append(Regressors(data.regressor_names, len(data.y)))
    return [*effects, *map(LevelShift, spec.level_shifts), *map(Pulse, spec.pulses)]


def _years_of_days(data: Observations) -> pd.DatetimeIndex | None:
    """Give each step's day, if steps are no longer than days and they cover a year."""
    clock = wall_clock(data.z_index)
    if clock is None or steps_a_day(data.y.index) < 1:
        return None
    return clock.normalize() if (clock[-1] - clock[0]).days >= 365 else None


def _special_days(days: pd.DatetimeIndex, residuals: Floats) -> list[Rule]:
    if not days.is_unique:
        daily = pd.Series(residuals, days).groupby(level=0).mean()
        days = pd.DatetimeIndex(daily.index)
        means = daily.to_numpy()
        residuals = means / max(robust_sd(means), 1e-9)
    return days_that_stand_out(days, residuals)


def _with_found_days(fitted: FittedEffects, candidates: list[Effect]) -> FittedEffects:
    """Add the calendar effects, and then the days of the year, that the series shows."""
    days = _years_of_days(fitted.data)
    if days is None and not candidates:
        return fitted
    fitted = with_calendar_effects(fitted, candidates)
    rules = [] if days is None else _special_days(days, fitted.regression.residuals)
    return fitted.adding([FoundDays(rules)] if rules else [])


def _fitted_effects(
    spec: StructuralSpec, data: Observations, *, counts: bool
) -> tuple[FittedEffects, int]:
    """Choose the effects and fit them. Also return how many of the first are seasons."""
    datings = possible_datings(data.y.index, spec.dated_by)
    holidays = {x: _holidays(spec, data, x, counts=counts) for x in datings}
    candidates = {
        x: [] if spec.holidays is False else calendar_candidates(data, x, counts=counts)
        for x in datings
    }
    dated_by = datings[0]

    wanted = wanted_periods(spec, data.y.index)
    cycles = cycles_of(wanted, data.z.size, counts=counts)
    public = next((x.events for x in holidays[dated_by] if x.place), ())
    days_off = _days_off(cycles, wanted, data, public)
    seasons: list[Effect] = [*cycles, *days_off]
    stated = stated_effects(spec, data)
    periods = [cycle.period for cycle in cycles]
    stage = FirstStage(counts, [*seasons, *stated], periods, around=spec.around)
    if cycles and cycles[0].is_whole:
        stage = replace(stage, drift=Drift(int(periods[0]), weekends=bool(days_off)))
    if counts and not data.diff:
        stage = replace(stage, closures=find_closures(stage.modelled(data), data.z_index, periods))

    if len(datings) == 1:
        stage = replace(stage, effects=[*seasons, *holidays[dated_by], *stated])
        fitted = FittedEffects.of(stage, spec, data)
    else:
        undated = FittedEffects.of(stage, spec, data)
        dated_by = likeliest_dating(undated, {x: [*holidays[x], *candidates[x]] for x in datings})
        fitted = undated.adding(holidays[dated_by])
    if spec.holidays is not False:
        fitted = _with_found_days(fitted, [*candidates[dated_by], *seasonal_weeks(stage, data)])
    return fitted, len(seasons)


def _log_spread(residuals: Floats, seasons: list[Group]) -> Floats:
    """Estimate the season of signed values' variance."""
    # Half a squared normal has about the mean and variance of a Poisson count.
    return regress(residuals**2 / 2, seasons, np.zeros(residuals.size), counts=True).mean


def _far_out(sizes: Floats, z: Floats) -> list[int]:
    """List the steps whose size is great, also beside those of the series' other moves."""
    sizes = np.nan_to_num(abs(sizes))
    moves = sizes[abs(z) > 0]
    usual = np.quantile(moves, _LARGE_MOVE, method="lower") if moves.size else 0.0
    return np.flatnonzero(sizes > max(_WORTH_A_NOTICE, _UNUSUAL * usual)).tolist()


def _is_a_new_level(z: Floats, at: int) -> bool:
    """Say whether a jump has had time to show itself, and is not the edge of a run of zeros."""
    return z.size - at >= MIN_LENGTH / 2 and bool(np.all(z[at - 1 : at + 1] != 0))


def estimate(
    spec: StructuralSpec, data: Observations, *, counts: bool, sample_seasons: bool | str
) -> tuple[FirstStage, Floats]:
    """Estimate the effects. Also return each value's error, given all the other values."""
    fitted, season_count = _fitted_effects(spec, data, counts=counts)
    stage, found = fitted.stage, fitted.regression
    if season_count and not counts:
        seasonal = [group for own in fitted.groups[:season_count] for group in own]
        stage = replace(stage, log_spread=_log_spread(found.residuals, seasonal))

    z = stage.modelled(data)
    named = [*spec.priors, *spec.fixed]
    design = Design.of(stage.effects, data)
    sampled = sampled_positions(design, sample_seasons, named)
    exposure = stage.exposure(data)
    stage = replace(
        stage,
        joint=joint_effects(found, sampled, likelihood_weights(z, spec.memory)),
        chances=fitted.probabilities,
        outliers=_far_out(found.residuals, z),
        jumps=[at for at in _far_out(found.jumps, z) if _is_a_new_level(z, at)],
        mean=shrunk_days(found, design, z, exposure, sampled) if counts else found.mean,
        factor=found.factor,
    )
    return stage, np.where(np.isnan(found.residuals), np.nan, z - found.expected)
