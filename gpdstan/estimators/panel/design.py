"""What one series brings to the panel's regression: its values, and the columns of its past."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from gpdstan.estimators.panel.calendar import SharedCalendar
from gpdstan.estimators.panel.own_effects import MOST_LOG_EFFECT, OwnEffects
from gpdstan.estimators.panel.parameters import Layout
from gpdstan.estimators.panel.placed import HEADROOM, Placed, noise_sd, reaches, tamed
from gpdstan.estimators.panel.recursion import filter_series, first_state
from gpdstan.runtime.arrays import Floats, Ints

_FIRST_VALUES = 8  # which give the level that the running means start from
_UNSCORED = 3  # of the first values, which only start them
_SIGHTINGS = 30  # of a regressor away from its usual value, which are used however old they are
_NUDGE = 1e-4  # of a large effect, for derivatives


class Past(NamedTuple):
    """A row for each step of a series' past, and one for the next."""

    levels: Floats  # the slowest running mean, on the scale of the link
    moves: Floats  # from each running mean to the next faster one, times the smoothness
    volatilities: Floats
    absorbed: Floats  # how far the running means fall back as each regressor's effect grows
    state: Floats  # after the last


class Rows(NamedTuple):
    """Values, and their columns. The effects of `regressors` are counted from 0."""

    z: Floats
    steps: Ints  # of the calendar
    offsets: Floats
    moves: Floats
    regressors: Floats
    volatilities: Floats
    loadings: Floats  # on the drift and the common movement


def rank_of(size: Floats | float, layout: Layout) -> Floats:
    """Place a series between the smallest, at -1/2, and the largest."""
    result: Floats = np.tanh((size - layout.centre) / layout.spread) / 2
    return result


def own_weights(values: Floats, size: Floats | float, layout: Layout) -> Floats:
    """Give the weights of the `Past.moves` of a series of this size, under rows of values."""
    named = layout.by_variable(values)
    return named["own"] + named["by_size"] * rank_of(size, layout)[..., None]


@dataclass(frozen=True, eq=False)
class SeriesDesign:
    """A series, with the effects that its running means are taken under."""

    series: Placed
    calendar: SharedCalendar
    own: OwnEffects
    regressors: list[str]
    window: int

    @property
    def counts(self) -> bool:
        return self.calendar.counts

    def with_slopes(self, slopes: Floats) -> Self:
        """Give the regressors other effects."""
        return replace(self, own=replace(self.own, slopes=slopes))

    def known_parts(self, ahead: int = 0) -> dict[str, Floats]:
        """Give what the calendar adds to the mean's link, by component."""
        series, calendar = self.series, self.calendar
        columns = calendar.columns(series.start, series.stop + ahead)
        pairs = zip(columns.shared.items(), self.own.following, strict=True)
        parts = {name: following * column for (name, column), following in pairs}
        for name, own in calendar.harmonics_by_component.items():
            parts[name] = parts[name] + columns.harmonics[:, own] @ self.own.harmonics[own]
        return parts

    def exposure(self, ahead: int = 0) -> Floats:
        """Give the exposure, which is 0 where a count is closed."""
        series = self.series
        is_open = self.calendar.columns(series.start, series.stop + ahead).is_open
        if self.own.closures:
            is_open = is_open & self.own.closures.is_open(series.data.index(ahead))
        return np.where(is_open, series.data.exposure(ahead), 0.0)

    def effects(self, ahead: int = 0) -> Floats:
        """Give all that is known of each step, as the recursion takes it."""
        total = self.series.regressors(self.regressors, ahead) @ self.own.slopes
        for part in self.known_parts(ahead).values():
            total = total + part
        if not self.counts:
            return total
        result: Floats = self.exposure(ahead) * np.exp(
            total.clip(-MOST_LOG_EFFECT, MOST_LOG_EFFECT)
        )
        return result

    @cached_property
    def past_effects(self) -> Floats:
        return self.effects()

    @cached_property
    def z(self) -> Floats:
        """The values, with NaN also where it is closed, and in the collection's outages."""
        steps = np.arange(self.series.start, self.series.stop)
        counted = (self.exposure() > 0) & ~np.isin(steps, self.calendar.outages)
        return np.where(counted, self.series.values(self.counts), np.nan)

    @cached_property
    def _fed(self) -> Floats:
        """The values as the running means take them."""
        return tamed(self.z, self.past_effects, self.counts)

    @cached_property
    def _seen(self) -> Ints:
        return np.flatnonzero(~np.isnan(self.z))

    @cached_property
    def _latest(self) -> Ints:
        """The positions of the values in the series' last `window` steps."""
        return self._seen[self._seen > self._seen[-1:] - self.window]

    @property
    def count(self) -> int:
        """The number of its values."""
        return self._seen.size

    @property
    def is_new(self) -> bool:
        return not self.count

    @cached_property
    def size(self) -> float:
        """The logarithm of a count's mean, or of a signed value's squared noise."""
        z, effects = self._fed[self._latest], self.past_effects[self._latest]
        if self.counts:
            return math.log((z.sum() + 0.5) / max(z.size, 1))
        return 2 * math.log(noise_sd(z - effects))

    @cached_property
    def smoothness(self) -> float:
        """The share of its counts that do not follow a zero, which scales its weights and shape.

        The rest come in lumps. A lump's size says little of the next steps, and a higher mean
        brings more lumps: were it to bring larger ones, the values would say almost nothing of it.
        """
        z = self._fed[self._latest]
        return 1 - float(z[1:][z[:-1] == 0].sum() / max(z.sum(), 1)) if self.counts else 1.0

    def _level_of(self, positions: Ints, effects: Floats) -> float:
        z, effects = self._fed[positions], effects[positions]
        return float((z.sum() + 0.5) / effects.sum() if self.counts else (z - effects).mean())

    @property
    def latest_level(self) -> float:
        return self._level_of(self._seen[-_FIRST_VALUES:], self.past_effects)

    @cached_property
    def ceiling(self) -> float:
        """The most that the level of a path can be."""
        sizes, least = reaches(self._fed, self.past_effects, self.counts)
        return float(HEADROOM * np.nanmax(sizes) + least)

    def ceilings(self, effects: Floats) -> Floats:
        """Give the `ceiling` at each step that has one of these effects.

        A few counts out of season show a vast level, which must not meet the season's peak.
        """
        if not self.counts:
            return np.full(effects.shape, self.ceiling)
        seen = self.past_effects[self._seen].max()
        largest = HEADROOM * (np.nanmax(self._fed) + 1)
        result: Floats = np.minimum(self.ceiling, largest / effects.clip(1e-300, seen))
        return result

    def _filtered(self, effects: Floats, stop: int) -> tuple[Floats, Floats, Floats]:
        first = self._level_of(self._seen[:_FIRST_VALUES], effects) if self._seen.size else 1.0
        z, state = self._fed[:stop], first_state(first)
        return filter_series(self.counts, z, effects[:stop], self.size, state)

    def past(self, layout: Layout, values: Floats, stop: int | None = None) -> Past:
        """Filter the values before position `stop`, under one row of the shared values."""
        stop = self.z.size if stop is None else stop
        weights = self.smoothness * own_weights(values, self.size, layout)
        effects = self.past_effects
        levels, volatilities, state = self._filtered(effects, stop)
        absorbed = np.empty((stop + 1, len(self.regressors)))
        columns = self.series.regressors(self.regressors).T
        for j, (column, scale) in enumerate(zip(columns, layout.scales.values(), strict=True)):
            nudge = _NUDGE * scale
            nudged = effects * np.exp(nudge * column) if self.counts else effects + nudge * column
            falls = (levels - self._filtered(nudged, stop)[0]) / nudge
            absorbed[:, j] = falls[:, 0] + np.diff(falls) @ weights
        moves = self.smoothness * np.diff(levels)
        return Past(levels[:, 0], moves, volatilities, absorbed, state)

    def loadings(self, sizes: Floats | float, volatilities: Floats) -> Floats:
        """Give those on the common movement, which moves signed values by their present noise."""
        result: Floats = self.own.loading * np.exp((sizes + volatilities) / 2) ** (not self.counts)
        return result

    def rows_at(self, positions: Ints, past: Past) -> Rows:
        """Linearise the regressors' effects about their `slopes`, at some steps."""
        effects = self.past_effects[positions]
        known = np.log(np.maximum(effects, 1e-300)) if self.counts else effects
        x = self.series.regressors(self.regressors)[positions] - past.absorbed[positions]
        offsets = known + past.levels[positions] - x @ self.own.slopes
        steps, moves = self.series.start + positions, past.moves[positions]
        volatilities = past.volatilities[positions]
        loadings = self.loadings(self.size, volatilities)
        return Rows(self.z[positions], steps, offsets, moves, x, volatilities, loadings)

    @cached_property
    def scored(self) -> Ints:
        """The positions of the values that count in the likelihood.

        They are the latest, and earlier ones that show a regressor which is seldom at work.
        """
        found = [self._latest]
        for column in self.series.regressors(self.regressors).T:
            usual = np.median(column[self._latest]) if self._latest.size else 0.0
            found.append(self._seen[column[self._seen] != usual][-_SIGHTINGS:])
        return np.setdiff1d(np.concatenate(found), self._seen[:_UNSCORED])

    def rows(self, layout: Layout, values: Floats) -> Rows:
        """Give `rows_at` those."""
        return self.rows_at(self.scored, self.past(layout, values))
