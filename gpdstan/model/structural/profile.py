"""The first stage of a structural fit: its effects, and the values that are set aside."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from gpdstan.errors import InputError
from gpdstan.model.describing import checked_moments
from gpdstan.model.effects import Design, Effect, LevelShift, Pulse, Regressors
from gpdstan.model.structural.closures import Closures, find_closures
from gpdstan.model.structural.events import Events, event_columns, events_of
from gpdstan.model.structural.extremes import (
    gross_outliers,
    gross_shifts,
    lumpiness,
    recurring_spikes,
)
from gpdstan.model.structural.loan import Loan, loading_prior
from gpdstan.model.structural.recurring import Rule, days_that_stand_out
from gpdstan.model.structural.regression import Group, Regression, regress, robust_sd
from gpdstan.model.structural.spec import StructuralSpec
from gpdstan.model.structural.terms import Cycle, DaysOff, FoundDays, Holidays
from gpdstan.model.structural.zero_runs import idle_zeros, least_noise, usual_moves
from gpdstan.runtime.arrays import Floats
from gpdstan.series.calendar import named_seasons, steps_a_day, wall_clock
from gpdstan.series.limits import MAX_EVENTS
from gpdstan.series.observations import Observations

LEAST_CYCLES = 2


def wanted_periods(spec: StructuralSpec, index: pd.Index) -> list[float]:
    """List the periods that the model states or the dates suggest, the shortest first."""
    if spec.season == "auto":
        return list(named_seasons(index).values())
    return (
        list(spec.season) if isinstance(spec.season, tuple) else [spec.season] * bool(spec.season)
    )


@dataclass(frozen=True, eq=False)
class Profile:
    """Which effects a series has, and the normal posterior of their coefficients."""

    counts: bool
    periods: list[float]
    days_off: bool
    holidays: list[str]
    closures: Closures
    loan: Loan | None = None
    events: Events = ()
    rules: list[Rule] = field(default_factory=list)
    outliers: list[int] = field(default_factory=list)  # positions in z
    shifts: list[int] = field(default_factory=list)  # likewise
    chances: list[float] = field(default_factory=list)  # that each period has a season
    offset: float = 0.0  # added to the effects' sum
    mean: Floats = field(default_factory=lambda: np.empty(0))
    factor: Floats = field(default_factory=lambda: np.empty((0, 0)))  # of the covariance
    centres: Floats = field(default_factory=lambda: np.zeros(1))  # of the columns
    log_spread: Floats = field(default_factory=lambda: np.empty(0))  # for the first columns

    def effects(self, spec: StructuralSpec, data: Observations) -> list[Effect]:
        """List the effects of the fitted `data`, the seasons first."""
        cycles: list[Cycle] = []
        for period in self.periods:
            cycles.append(Cycle(period, tuple(cycles)))
        public = self.events if isinstance(spec.holidays, str) else ()
        day = [x for x in cycles if self.days_off and x.period == steps_a_day(data.y.index)]
        return [
            *cycles,
            *(DaysOff(x, public) for x in day),
            *(
                [Holidays(spec.holidays, self.events, self.holidays, not self.counts)]
                if spec.holidays
                else []
            ),
            *([FoundDays(self.rules)] if self.rules else []),
            *([self.loan] if self.loan else []),
            *([Regressors(data.regressor_names, len(data.y))] if data.regressor_names else []),
            *map(LevelShift, spec.level_shifts + checked_moments(data.y.index[self.shifts])),
            *map(Pulse, spec.pulses),
        ]

    def exposure(self, data: Observations, ahead: int = 0) -> Floats:
        """Give the exposure over z and `ahead` more steps, which is 0 where it is closed."""
        return (data.exposure(ahead) * self.closures.is_open(data.index(ahead)))[data.diff :]

    def record(self) -> dict[str, Any]:
        """Describe it in plain numbers, lists, text and arrays."""
        return asdict(self)

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Profile":
        """Invert `record`."""
        parts: dict[str, Any] = record | {"rules": [Rule(**rule) for rule in record["rules"]]}
        parts["closures"] = Closures(parts["closures"]["period"], tuple(parts["closures"]["steps"]))
        parts["events"] = tuple(map(tuple, parts["events"]))
        return cls(**parts)


def _groups(
    effect: Effect, names: list[str], columns: Floats, z: Floats, profile: Profile
) -> list[Group]:
    """Give the priors of one effect's columns, in their order."""
    counts, lent = profile.counts, profile.loan.priors if profile.loan else {}
    if isinstance(effect, Cycle | DaysOff):
        return [Group(columns, effect.ranks)]
    ones, size = np.ones(len(names)), 1.0 if counts else max(float(np.nanstd(z)), 1.0)
    if isinstance(effect, Holidays):
        return [
            Group(columns[:, :2], ones[:2], sds=size * np.array([0.5, 0.3])),
            Group(columns[:, 2:], ones[2:], chance=0.9, typical=1.0),
        ]
    if isinstance(effect, FoundDays):
        own = len(effect.rules)
        days = Group(columns[:, :own], ones[:own], sds=2 * size * ones[:own])
        return [days] + [Group(columns[:, own:], ones[own:])] * (own < len(names))
    seen, priors = ~np.isnan(z), []
    for name, column in zip(names, columns.T, strict=True):
        if name in lent or isinstance(effect, Loan):
            priors.append(lent.get(name, loading_prior(name)))
            continue
        if effect.is_constant(column[seen]):
            raise InputError(
                f"{name} is constant over the observed steps, after any differencing, so its"
                " effect cannot be told from the level: leave it out, or change diff"
            )
        priors.append((0.0, size * effect.prior_scale(column[seen], logarithmic=counts)))
    means, sds = np.reshape(priors, (-1, 2)).T
    return [Group(columns, ones, sds=sds, means=means)]


def _fitted(
    profile: Profile, spec: StructuralSpec, data: Observations, z: Floats, trusted: np.ndarray
) -> tuple[Regression, list[Group], np.ndarray]:
    """Regress; also return the groups, and the values that are not to be clipped."""
    effects = profile.effects(spec, data)
    design, groups, first = Design.of(effects, data), [], 0
    for effect in effects:
        stop = first + sum(owner is effect for owner in design.owners)
        columns = design.matrix[:, first:stop]
        groups += _groups(effect, design.names[first:stop], columns, z, profile)
        if not isinstance(effect, Cycle | DaysOff):
            # A rare indicator's values are meant to be far out.
            unusual = columns != np.median(columns, axis=0)
            trusted = trusted | unusual[:, unusual.mean(axis=0) < 0.15].any(axis=1)
        first = stop
    least = lumpiness(z, profile.periods) if profile.counts else None
    offsets = np.log(np.maximum(data.exposure()[data.diff :], 1e-300))
    return regress(z, groups, offsets, lumpiness=least, trusted=trusted), groups, trusted


def _outside_zero_runs(z: Floats, groups: list[Group], trusted: np.ndarray) -> Regression | None:
    """Regress a signed series again without its runs of zeros, if it has any."""
    idle = idle_zeros(z, np.hstack([group.columns for group in groups])) & ~trusted
    if not idle.any():
        return None
    z, offsets = np.where(idle, np.nan, z), np.zeros(z.size)
    return regress(z, groups, offsets, lumpiness=None, trusted=trusted, least=least_noise(z))


def _has_years_of_days(data: Observations) -> bool:
    clock = wall_clock(data.z_index)
    return (
        clock is not None and steps_a_day(data.y.index) >= 1 and (clock[-1] - clock[0]).days >= 365
    )


def _rules(data: Observations, residuals: Floats) -> list[Rule]:
    days = wall_clock(data.z_index).normalize()  # type: ignore[union-attr]
    if not days.is_unique:
        daily = pd.Series(residuals, days).groupby(level=0).mean()
        days, residuals = daily.index, (daily / max(robust_sd(daily.to_numpy()), 1e-9)).to_numpy()
    return days_that_stand_out(days, residuals)


def _seen_holidays(events: Events, data: Observations) -> list[str]:
    found = event_columns(events, data.y.index, getattr(data.y.index, "freq", None))
    if len(found) > MAX_EVENTS:
        raise InputError(f"{len(found)} kinds of event are over the limit of {MAX_EVENTS}")
    return sorted(found)


def find_profile(
    spec: StructuralSpec, data: Observations, loan: Loan | None, *, counts: bool
) -> tuple[Profile, Floats]:
    """Estimate the effects. Also return what the other values predict for each one."""
    wanted, day = wanted_periods(spec, data.y.index), steps_a_day(data.y.index)
    periods: list[float] = []
    for period in wanted:
        cycle = Cycle(period, tuple(map(Cycle, periods)))
        periods += [period] * (data.z.size >= LEAST_CYCLES * period and bool(cycle.harmonics))
    days_off = day in periods and 7 * day in wanted and data.z.size >= 7 * day
    closures = find_closures(data.z, data.z_index, periods * (counts and not data.diff))
    events = events_of(spec.holidays, data.y.index)
    profile = Profile(
        counts, periods, days_off, _seen_holidays(events, data), closures, loan, events
    )
    z = np.where(profile.exposure(data) > 0, data.z, np.nan)
    found, groups, trusted = _fitted(profile, spec, data, z, np.zeros(z.size, bool))
    spikes = recurring_spikes(found.residuals, periods) & ~trusted
    rules = []
    if spec.holidays is not False and _has_years_of_days(data):
        plain = found
        if loan and loan.gaps:  # which explains past special days, but cannot foresee them
            fixed = {name: x for name, x in loan.shared.items() if name not in loan.gaps}
            seasonal = replace(profile, loan=replace(loan, shared=fixed))
            plain = _fitted(seasonal, spec, data, z, trusted)[0]
        rules = _rules(data, plain.residuals)
    if rules or spikes.any():
        profile = replace(profile, rules=rules)
        found, groups, trusted = _fitted(profile, spec, data, z, spikes)
    spared = np.zeros(z.size, bool) if counts else usual_moves(z)
    if outliers := [at for at in gross_outliers(found, trusted) if not spared[at]]:
        z = z.copy()
        z[outliers] = np.nan
        found, groups, trusted = _fitted(profile, spec, data, z, trusted)
    least_sds = 1 / np.sqrt(found.expected + 0.5) if counts else np.full(z.size, 0.5)
    if not data.diff and (shifts := gross_shifts(found.levels, least_sds)):
        profile = replace(profile, shifts=shifts)
        found, groups, trusted = _fitted(profile, spec, data, z, trusted)
    log_spread: Floats = np.empty(0)
    if periods and not counts:
        # Half a squared normal has about the mean and variance of a Poisson count.
        squares, seasons = np.minimum(found.residuals**2, 16) / 2, groups[: len(periods) + days_off]
        log_spread = regress(
            squares, seasons, 0.0 * trusted, lumpiness=1, trusted=~np.isnan(z)
        ).mean
    expected = found.expected
    if groups and not counts and spec.zero_runs is not False:
        found = _outside_zero_runs(z, groups, trusted) or found
    sds = np.sqrt(np.diag(found.covariance))
    correlations = found.covariance / np.outer(sds, sds) + 1e-9 * np.eye(sds.size)
    chances = found.probabilities[: len(periods) + days_off]
    factor = sds[:, None] * np.linalg.cholesky(correlations)
    profile = replace(profile, outliers=outliers, chances=chances, log_spread=log_spread)
    return replace(profile, mean=found.mean, factor=factor), expected
