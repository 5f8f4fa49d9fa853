"""Make of a sum a series that can be forecast directly, though its parts come, go and have gaps."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpdstan.batch.panel import Member
from gpdstan.estimators.auto import AutoGPDINGARCH
from gpdstan.estimators.base import AnyModel
from gpdstan.runtime.arrays import Floats, Ints
from gpdstan.series.covariates import EXPOSURE
from gpdstan.series.keys import Key
from gpdstan.series.observations import Observations

_MOST_FILLED = 0.1  # the share of a sum that may be interpolated, unless gaps are commoner
_OVER_THE_USUAL, _EVER_FILLED = 1.5, 0.5  # then: times a usual date's share, and at the very most
_LEAST_SIZE = 0.01  # so that a series of zeros has some weight


def model_of_sums(model: AnyModel) -> AutoGPDINGARCH:
    """Keep what a model says of the calendar. Its priors and limits are those of one series."""
    return AutoGPDINGARCH(
        season=model.season,
        holidays=model.holidays,
        dated_by=model.dated_by,
        level_shifts=model.level_shifts,
        pulses=model.pulses,
    )


@dataclass(frozen=True, eq=False)
class Part:
    """A series as its sums need it. Positions are in the panel's calendar."""

    member: Member
    values: Floats  # from its start, without corrections
    first: int
    last: int
    size: float
    signed: bool
    explained: Floats | None

    @classmethod
    def of(cls, member: Member, model: AnyModel, length: int, explained: Floats | None) -> "Part":
        """Describe a series that runs to the end of a calendar of this `length`."""
        data = member.data
        y = model.values_to_score(data, len(data.y))
        values = y.to_numpy() if y.count() else data.y.to_numpy()
        seen = length - values.size + np.flatnonzero(~np.isnan(values))
        size = max(float(np.nanmean(abs(values))), _LEAST_SIZE)
        signed = bool((values < 0).any()) or data.floor is False
        return cls(member, values, int(seen[0]), int(seen[-1]), size, signed, explained)


def established(parts: list[Part]) -> list[Part]:
    """Leave out the series that start late or end early, which would put steps into the sum."""
    by_end = sorted(parts, key=lambda x: x.last)
    sizes = np.cumsum([x.size for x in by_end])
    end = by_end[int(np.searchsorted(sizes, sizes[-1] / 2, "right"))].last
    by_start = sorted((x for x in parts if x.last >= end), key=lambda x: x.first)
    # A later start holds more of the sum, and a shorter past is worth less.
    lengths = np.array([max(end + 1 - x.first, 0) for x in by_start])
    worth = np.log1p(lengths) * np.cumsum([x.size for x in by_start])
    start = by_start[int(worth.argmax())].first
    return [x for x in parts if x.first <= start and x.last >= end]


def _filled_sum(parts: list[Part], length: int) -> Floats:
    """Add the latest `length` steps, across small gaps."""
    steps = np.arange(-length, 0)
    total = np.zeros(length)
    missing = np.zeros(length)
    for part in parts:
        own_steps = np.arange(-part.values.size, 0)
        seen = ~np.isnan(part.values)
        total += np.interp(steps, own_steps[seen], part.values[seen])
        missing[~seen[-length:]] += part.size
    shares = missing / sum(x.size for x in parts)
    # Where every series has many gaps, nearly every date lacks a few.
    usual = min(_OVER_THE_USUAL * float(np.median(shares)), _EVER_FILLED)
    return np.where(shares > max(_MOST_FILLED, usual), np.nan, total.round())


def _explained_sum(parts: list[Part], length: int) -> Floats | None:
    """Add the series' means by their covariates alone, if any has some."""
    if all(x.explained is None for x in parts):
        return None
    total = np.zeros(length)
    for part in parts:
        total += np.nanmean(part.values) if part.explained is None else part.explained[-length:]
    return total


@dataclass(frozen=True, eq=False)
class DirectSum:
    """The sum of some series as one more. Its forecast lacks the `offset` at each step."""

    member: Member
    parts: list[Key]
    offset: Ints

    @classmethod
    def of(cls, key: Key, parts: list[Part], calendar: pd.Index, horizon: int) -> "DirectSum":
        """Add `established` series. Their covariates act on it as they do on them."""
        index = calendar[max(x.first for x in parts) :]
        first = parts[0].member.data
        y = pd.Series(_filled_sum(parts, len(index)), index)
        signed = any(x.signed for x in parts)
        offset = np.zeros(len(index) + horizon, np.int64)
        explained = _explained_sum(parts, offset.size)
        exposure = None
        if explained is not None:
            could_be_exposure = (explained[: len(y)][y > 0] > 0).all()
            if could_be_exposure and not signed and not first.diff:
                steps = Observations(y).index(horizon)
                exposure = pd.DataFrame(
                    {EXPOSURE: explained / max(explained[: len(y)].mean(), 1e-300)}, steps
                )
            else:
                offset = (explained - explained[: len(y)].mean()).round().astype(np.int64)
                signed = True
        floor = False if signed else None
        data = Observations(y - offset[: len(y)], first.diff, exposure, first.diff_stated, floor)
        return cls(Member(key, data), [x.member.key for x in parts], offset[len(y) :])


def direct_sums(
    sums: Mapping[Key, list[Part]], calendar: pd.Index, horizon: int
) -> dict[Key, DirectSum | None]:
    """Give each sum of several series its direct form, if any. Equal ones share theirs."""
    by_parts: dict[tuple[Part, ...], DirectSum] = {}
    found: dict[Key, DirectSum | None] = {}
    for key, parts in sums.items():
        if len(parts) < 2:
            continue
        kept = tuple(established(parts))
        if len(kept) > 1 and kept not in by_parts:
            by_parts[kept] = DirectSum.of(key, list(kept), calendar, horizon)
        found[key] = by_parts.get(kept)
    return found
