"""What a collection's calendar does to all its series: seasons, special days and closures."""

from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.ndimage import median_filter

from gpdstan.model.effects import Design, Effect, effect_from_record
from gpdstan.model.structural.closures import Closures
from gpdstan.model.structural.terms import Cycle, DaysOff
from gpdstan.runtime.arrays import Floats, Ints
from gpdstan.runtime.records import Record, SavedRecord
from gpdstan.series.calendar import season_word
from gpdstan.series.index_records import index_from, index_record
from gpdstan.series.observations import Observations

_CLEAR_SEASON = 0.05  # the sd of its effect, on the log scale or in units of a series' noise
_OUTAGE_WINDOW = 7  # steps, of which an outage is the minority
_OUTAGE_DEPTH = 4  # times the index's larger steps, and at least a half
_BANDS_AN_OCTAVE = 1.5  # of harmonics, whose departures from the index's share a variance


class Columns(NamedTuple):
    """Over some steps. Those of signed values are in units of a series' noise."""

    shared: dict[str, Floats]  # what each component adds to the index
    harmonics: Floats  # of its seasons, by which a series can depart from them
    is_open: np.ndarray


@dataclass(frozen=True, eq=False)
class SharedCalendar:
    """The index's effects, with their coefficients, and the `rest` of its past movement."""

    counts: bool
    steps: pd.Index
    effects: list[Effect]
    coefficients: Floats
    closures: Closures
    rest: Floats
    _known: list[Columns] = field(default_factory=list, repr=False)  # the longest so far

    @property
    def periods(self) -> list[float]:
        return [x.period for x in self.effects if isinstance(x, Cycle)]

    @property
    def _seasons(self) -> list[Cycle | DaysOff]:
        return [x for x in self.effects if isinstance(x, Cycle | DaysOff)]

    @property
    def ranks(self) -> Floats:
        """The harmonic of each of the `Columns.harmonics`."""
        return np.concatenate([np.empty(0), *(x.ranks for x in self._seasons)])

    @property
    def bands(self) -> Ints:
        """Number those columns by their season, and by groups of neighbouring harmonics."""
        seasons = np.repeat(range(len(self._seasons)), [x.ranks.size for x in self._seasons])
        pairs = np.column_stack([seasons, np.floor(_BANDS_AN_OCTAVE * np.log2(self.ranks))])
        return np.unique(pairs, axis=0, return_inverse=True)[1].ravel()

    @cached_property
    def longest_season(self) -> float:
        """The longest period whose effect is large enough to matter, or 0."""
        shared = self.columns(0, len(self.steps)).shared
        sds = {x: shared[season_word(x, self.steps)].std() for x in self.periods}
        return max((period for period, sd in sds.items() if sd >= _CLEAR_SEASON), default=0)

    @cached_property
    def outages(self) -> Ints:
        """The steps at which an index of counts fell far below those on both sides.

        Taken for common shocks, a few of them would widen every forecast many times over.
        """
        if not self.counts:
            return np.empty(0, int)
        falls = median_filter(self.rest, _OUTAGE_WINDOW, mode="nearest") - self.rest
        larger_step = np.quantile(abs(np.diff(self.rest)), 0.8)
        return np.flatnonzero(falls > max(_OUTAGE_DEPTH * larger_step, np.log(2)))

    @cached_property
    def harmonics_by_component(self) -> dict[str, Ints]:
        """Which of those columns each component has."""
        names = [y for x in self._seasons for y in [x.component("", self.steps)] * x.ranks.size]
        return {name: np.flatnonzero(np.array(names) == name) for name in dict.fromkeys(names)}

    def columns(self, start: int, stop: int) -> Columns:
        """Cover any steps of the calendar, or of its future."""
        if not self._known or self._known[0].is_open.size < stop:
            self._known[:] = [self._over(max(stop - len(self.steps), 0))]
        whole, own = self._known[0], slice(start, stop)
        shared = {name: x[own] for name, x in whole.shared.items()}
        return Columns(shared, whole.harmonics[own], whole.is_open[own])

    def _over(self, ahead: int) -> Columns:
        data = Observations(pd.Series(0.0, self.steps))
        design = Design.of(self.effects, data, ahead)
        shared = dict[str, Floats]()
        terms = (design.matrix * self.coefficients).T
        for owner, name, term in zip(design.owners, design.names, terms, strict=True):
            component = owner.component(name, self.steps)
            shared[component] = shared.get(component, 0) + term
        harmonics = design.matrix[:, : self.ranks.size]  # seasons come first
        return Columns(shared, harmonics, self.closures.is_open(data.index(ahead)))

    def record(self) -> Record:
        """Describe it in plain numbers, lists, text and arrays."""
        return {
            "counts": self.counts,
            "steps": index_record(self.steps),
            "effects": [effect.record() for effect in self.effects],
            "coefficients": self.coefficients,
            "closures": asdict(self.closures),
            "rest": self.rest,
        }

    @classmethod
    def from_record(cls, record: SavedRecord) -> Self:
        """Invert `record`."""
        return cls(
            record["counts"],
            index_from(*record["steps"]),
            [effect_from_record(effect) for effect in record["effects"]],
            record["coefficients"],
            Closures.from_record(record["closures"]),
            record["rest"],
        )
