"""Find the steps of a cycle, or the parts of the year, at which a count is always 0.

Smooth seasons can only come near 0, and pay for it with uncertainty about the other steps.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import ndimage

from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.records import SavedRecord
from gpdstan.series.calendar import (
    YEAR,
    day_of_year_in_words,
    days_of_year,
    phases,
    season_word,
    wall_clock,
    within_days_of_year,
)

_LEAST_CYCLES = 3
_LEAST_BESIDE = 3  # the median next to a closure, so that a quiet night is not taken for one
_BESIDE = 3  # steps on each side of a yearly closure, which a dying epidemic does not fill
_SHORTEST_OF_A_YEAR = 14  # days: single days off are special days
# The share of a year's run of zeros that was also 0 in every other year. Two stock-outs can
# overlap by chance, so two years must agree more closely than three.
_SHARED_BY_TWO, _SHARED_BY_MORE = 0.9, 0.6

DaySpan = tuple[int, int]  # the first and the last, as `days_of_year` numbers them


@dataclass(frozen=True)
class Closures:
    """The closed `steps` of each `period`, counted from the series' first, and of each year."""

    period: int = 1
    steps: tuple[int, ...] = ()
    yearly: tuple[DaySpan, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.steps or self.yearly)

    def is_open(self, index: pd.Index) -> np.ndarray:
        """Mark the other steps, on an index that starts where the series does."""
        closed = np.zeros(len(index), bool)
        if self.steps:
            closed |= np.isin(phases(index, self.period), self.steps)
        if self.yearly and (clock := wall_clock(index)) is not None:
            closed |= np.any([within_days_of_year(clock, *span) for span in self.yearly], axis=0)
        return ~closed

    def in_words(self) -> list[str]:
        """Give a sentence for each closure."""
        said = [f"At {len(self.steps)} of each {self.period} steps they are always 0."]
        spans = (" to ".join(map(day_of_year_in_words, span)) for span in self.yearly)
        return said * bool(self.steps) + [f"From {span} they are always 0." for span in spans]

    @classmethod
    def from_record(cls, record: SavedRecord) -> Self:
        """Rebuild them from their fields. Formats 2 and 3 have no yearly ones."""
        yearly = tuple((first, last) for first, last in record.get("yearly", ()))
        return cls(record["period"], tuple(record["steps"]), yearly)


def _of_a_cycle(y: Floats, index: pd.Index, periods: list[float]) -> Closures:
    """Search the longest whole period that the series covers often enough."""
    whole = [int(x) for x in periods if x % 1 == 0 and y.size >= _LEAST_CYCLES * x]
    if not whole:
        return Closures()
    period = max(whole)
    by_phase = pd.Series(y).groupby(phases(index, period))
    medians = by_phase.median().to_numpy()
    zeros = by_phase.max().to_numpy() == 0
    closed: list[int] = []
    others = np.flatnonzero(~zeros)
    for before, after in zip(others, np.append(others[1:], others[:1] + period), strict=True):
        steps = np.arange(before + 1, after) % period
        busy = np.minimum(medians[before], medians[after % period]) >= _LEAST_BESIDE
        if steps.size and busy and by_phase.count().to_numpy()[steps].min() >= _LEAST_CYCLES:
            closed += steps.tolist()
    return Closures(period, tuple(closed))


def _spans_without_events(days: pd.DatetimeIndex, totals: Floats) -> list[DaySpan]:
    """List the long parts of the year that were 0 whenever they were seen.

    A day of the year that no step fell on, as among weeks, goes with the nearest that one did.
    """
    numbers = days_of_year(days)
    busy = np.unique(numbers[totals > 0])
    spans = []
    for before, after in zip(busy, np.append(busy[1:], busy[:1] + YEAR), strict=True):
        if after - before <= _SHORTEST_OF_A_YEAR:
            continue
        unrolled = before + (numbers - before) % YEAR
        if (zeros := unrolled[(unrolled > before) & (unrolled < after)]).size:
            first, last = (before + zeros.min()) // 2 + 1, (zeros.max() + after - 1) // 2
            spans.append((int(first % YEAR), int(last % YEAR)))
    return spans


def _is_a_closure(inside: np.ndarray, totals: Floats) -> bool:
    """Say whether the zeros `inside` a span start and stop abruptly, at about its dates."""
    runs = ndimage.label(totals == 0)[0]
    shares, before, after = [], [], []
    for run in np.unique(runs[inside]):
        steps = np.flatnonzero(runs == run)
        shares.append(inside[steps].mean())
        before += totals[: steps[0]][-_BESIDE:].tolist()
        after += totals[steps[-1] + 1 :][:_BESIDE].tolist()
    # Each end must have been seen twice, so a series that merely stopped has no closure.
    if min(len(before), len(after)) <= _BESIDE:
        return False
    needed = _SHARED_BY_TWO if len(shares) == 2 else _SHARED_BY_MORE
    busy = min(np.median(before), np.median(after)) >= _LEAST_BESIDE
    return bool(busy and np.median(shares) >= needed)


def _of_the_year(y: Floats, clock: pd.DatetimeIndex) -> tuple[DaySpan, ...]:
    seen = ~np.isnan(y)
    by_day = pd.Series(y[seen]).groupby(clock[seen].normalize()).sum()
    days, totals = pd.DatetimeIndex(by_day.index), by_day.to_numpy()
    spans = _spans_without_events(days, totals)
    return tuple(x for x in spans if _is_a_closure(within_days_of_year(days, *x), totals))


def find_closures(y: Floats, index: pd.Index, periods: list[float]) -> Closures:
    """Find those of the model's `periods` that the counts show."""
    if (y == 0).sum() < _LEAST_CYCLES:
        return Closures()
    yearly: tuple[DaySpan, ...] = ()
    has_dated_year = any(x % 1 and season_word(x, index) == "yearly" for x in periods)
    if has_dated_year and (clock := wall_clock(index)) is not None:
        regular = _of_a_cycle(y, index, periods)
        yearly = _of_the_year(np.where(regular.is_open(index), y, np.nan), clock)
    # Within the open part of the year, some day of the week may be closed too.
    y = np.where(Closures(yearly=yearly).is_open(index), y, np.nan)
    found = _of_a_cycle(y, index, periods)
    return Closures(found.period, found.steps, yearly)
