"""The first stage of a structural fit: choose the effects, and estimate them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gpdstan.errors import InputError
from gpdstan.model.effect_priors import Group, PriorContext
from gpdstan.model.effects import Design, Effect, LevelShift, Pulse, Regressors
from gpdstan.model.structural.closures import find_closures
from gpdstan.model.structural.drift import Drift
from gpdstan.model.structural.events import Events, event_columns, events_of
from gpdstan.model.structural.first_stage import FirstStage
from gpdstan.model.structural.joint import joint_effects, sampled_positions
from gpdstan.model.structural.loan import Loan
from gpdstan.model.structural.parameters import likelihood_weights
from gpdstan.model.structural.recurring import Rule, days_that_stand_out
from gpdstan.model.structural.regression import Regression, regress, robust_sd
from gpdstan.model.structural.spec import StructuralSpec
from gpdstan.model.structural.terms import Cycle, DaysOff, FoundDays, Holidays
from gpdstan.model.structural.zero_runs import idle_zeros, least_noise
from gpdstan.runtime.arrays import Floats
from gpdstan.series.calendar import named_seasons, steps_a_day, wall_clock
from gpdstan.series.limits import MAX_EVENTS, MIN_LENGTH
from gpdstan.series.observations import Observations

LEAST_CYCLES = 1.1  # of a season: with any less, nothing tells it from the level's own movement
_HELD_WITHIN = 1e-7  # of its size: the regression's prior sd for a fixed coefficient
_WORTH_A_NOTICE = 6.0  # standard deviations, of an outlier or a jump


def wanted_periods(spec: StructuralSpec, index: pd.Index) -> list[float]:
    """List the periods that the model states or the dates suggest, the shortest first."""
    if spec.season == "auto":
        return list(named_seasons(index).values())
    if isinstance(spec.season, tuple):
        return list(spec.season)
    return [spec.season] if spec.season else []


def cycles_of(wanted: list[float], length: float) -> list[Cycle]:
    """Make the seasons that a series of this length can show."""
    cycles: list[Cycle] = []
    for period in wanted:
        cycle = Cycle(period, tuple(cycles))
        if length >= LEAST_CYCLES * period and cycle.harmonics:
            cycles.append(cycle)
    return cycles


def _days_off(
    cycles: list[Cycle], wanted: list[float], data: Observations, public: Events
) -> list[DaysOff]:
    day = steps_a_day(data.y.index)
    if 7 * day not in wanted or data.z.size < 7 * day:
        return []
    return [DaysOff(cycle, public) for cycle in cycles if cycle.period == day]


def _holidays(spec: StructuralSpec, data: Observations, *, counts: bool) -> list[Holidays]:
    if not spec.holidays:
        return []
    events = events_of(spec.holidays, data.y.index)
    seen = event_columns(events, data.y.index, getattr(data.y.index, "freq", None))
    if len(seen) > MAX_EVENTS:
        raise InputError(f"{len(seen)} kinds of event are over the limit of {MAX_EVENTS}")
    place = spec.holidays if isinstance(spec.holidays, str) else None
    return [Holidays(place, events, sorted(seen), differenced=not counts)]


def stated_effects(spec: StructuralSpec, data: Observations, loan: Loan | None) -> list[Effect]:
    """List the effects that need no dates: a pool's, the regressors and the interventions."""
    effects: list[Effect] = [loan] if loan else []
    if data.regressor_names:
        effects.append(Regressors(data.regressor_names, len(data.y)))
    return [*effects, *map(LevelShift, spec.level_shifts), *map(Pulse, spec.pulses)]


def given_priors(
    spec: StructuralSpec, loan: Loan | None, size: float
) -> dict[str, tuple[float, float]]:
    """Give the means and sds that a pool or the user has set, for effects of about this `size`."""
    given = dict(loan.priors) if loan else {}
    given |= {name: law.as_normal() for name, law in spec.priors.items()}
    return given | {name: (x, _HELD_WITHIN * (abs(x) or size)) for name, x in spec.fixed.items()}


def _prior_groups(
    stage: FirstStage, spec: StructuralSpec, data: Observations, z: Floats
) -> list[list[Group]]:
    """Ask each effect for the priors of its columns."""
    size = 1.0 if stage.counts else max(float(np.nanstd(z)), 1.0)
    given = given_priors(spec, stage.loan, size)
    context = PriorContext(stage.counts, ~np.isnan(z), size, given)
    designs = [Design.of([effect], data) for effect in stage.effects]
    return [
        effect.prior_groups(design.names, design.matrix, context)
        for effect, design in zip(stage.effects, designs, strict=True)
    ]


def _regression(
    stage: FirstStage, spec: StructuralSpec, data: Observations
) -> tuple[Regression, list[list[Group]]]:
    """Fit the stage's effects; also return their priors."""
    z, least = stage.modelled(data), 0.0
    by_effect = _prior_groups(stage, spec, data, z)
    groups = [group for own in by_effect for group in own]
    if groups and not stage.counts and spec.zero_runs is not False:
        idle = idle_zeros(z, np.hstack([group.columns for group in groups]))
        if idle.any():
            z = np.where(idle, np.nan, z)
            least = least_noise(z)
    offsets = np.log(np.maximum(data.exposure()[data.diff :], 1e-300))
    return regress(z, groups, offsets, counts=stage.counts, least=least), by_effect


def _years_of_days(data: Observations) -> pd.DatetimeIndex | None:
    """Give each step's day, if steps are no longer than days and they cover a year."""
    clock = wall_clock(data.z_index)
    if clock is None or steps_a_day(data.y.index) < 1 or (clock[-1] - clock[0]).days < 365:
        return None
    return clock.normalize()


def _special_days(days: pd.DatetimeIndex, residuals: Floats) -> list[Rule]:
    if not days.is_unique:
        daily = pd.Series(residuals, days).groupby(level=0).mean()
        days, residuals = daily.index, (daily / max(robust_sd(daily.to_numpy()), 1e-9)).to_numpy()
    return days_that_stand_out(days, residuals)


def _foreseeable(stage: FirstStage) -> FirstStage:
    """Leave out a pool's movement, which explains past special days but cannot foresee them."""
    if (loan := stage.loan) is None or not loan.gaps:
        return stage
    known = replace(loan, shared={k: x for k, x in loan.shared.items() if k not in loan.gaps})
    return replace(stage, effects=[known if x is loan else x for x in stage.effects], loan=known)


def _log_spread(residuals: Floats, seasons: list[Group]) -> Floats:
    """Estimate the season of signed values' variance."""
    # Half a squared normal has about the mean and variance of a Poisson count.
    return regress(residuals**2 / 2, seasons, np.zeros(residuals.size), counts=True).mean


def _far_out(sizes: Floats, z: Floats) -> list[int]:
    """List the steps whose size is great, also beside those of the series' other moves."""
    sizes = np.nan_to_num(abs(sizes))
    moves = sizes[abs(z) > 0]
    usual = np.quantile(moves, 0.97, method="lower") if moves.size else 0.0
    return np.flatnonzero(sizes > max(_WORTH_A_NOTICE, 2.5 * usual)).tolist()


def _is_a_new_level(z: Floats, at: int) -> bool:
    """Say whether a jump has had time to show itself, and is not the edge of a run of zeros."""
    return z.size - at >= MIN_LENGTH / 2 and bool(np.all(z[at - 1 : at + 1] != 0))


def estimate(
    spec: StructuralSpec,
    data: Observations,
    loan: Loan | None,
    *,
    counts: bool,
    sample_seasons: bool | str,
) -> tuple[FirstStage, Floats]:
    """Estimate the effects. Also return each value's error, given all the other values."""
    wanted = wanted_periods(spec, data.y.index)
    cycles, holidays = cycles_of(wanted, data.z.size), _holidays(spec, data, counts=counts)
    public = holidays[0].events if isinstance(spec.holidays, str) else ()
    days_off = _days_off(cycles, wanted, data, public)
    seasons: list[Effect] = [*cycles, *days_off]
    stated, periods = stated_effects(spec, data, loan), [cycle.period for cycle in cycles]
    stage = FirstStage(counts, [*seasons, *holidays, *stated], periods, loan=loan)
    if cycles and cycles[0].is_whole:
        stage = replace(stage, drift=Drift(int(periods[0]), weekends=bool(days_off)))
    if counts and not data.diff:
        stage = replace(stage, closures=find_closures(stage.modelled(data), data.z_index, periods))

    found, groups = _regression(stage, spec, data)
    if spec.holidays is not False and (days := _years_of_days(data)) is not None:
        plain = _foreseeable(stage)
        residuals = (found if plain is stage else _regression(plain, spec, data)[0]).residuals
        if rules := _special_days(days, residuals):
            stage = replace(stage, effects=[*seasons, *holidays, FoundDays(rules), *stated])
            found, groups = _regression(stage, spec, data)
    if seasons and not counts:
        seasonal = [group for own in groups[: len(seasons)] for group in own]
        stage = replace(stage, log_spread=_log_spread(found.residuals, seasonal))

    z, firsts = stage.modelled(data), np.cumsum([0, *map(len, groups)])[:-1]
    named, design = [*spec.priors, *spec.fixed], Design.of(stage.effects, data)
    sampled = sampled_positions(design, sample_seasons, named)
    stage = replace(
        stage,
        joint=joint_effects(found, sampled, likelihood_weights(z, spec.memory)),
        chances=[found.probabilities[first] for first in firsts],
        outliers=_far_out(found.residuals, z),
        jumps=[at for at in _far_out(found.jumps, z) if _is_a_new_level(z, at)],
        mean=found.mean,
        factor=found.factor,
    )
    return stage, np.where(np.isnan(found.residuals), np.nan, z - found.expected)
