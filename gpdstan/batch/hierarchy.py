"""Which series each sum holds, as a summing matrix."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from gpdstan.batch.grouping import Grouping, Level
from gpdstan.batch.panel import Member, Panel
from gpdstan.runtime.arrays import Floats
from gpdstan.series.keys import Key, in_words

# Dates on which a series equals the sum of others, and is not 0. Small counts do so by chance.
_SURELY_A_SUM, _PERHAPS_A_SUM = 8, 3


def summing_matrix(rows: Sequence[Sequence[int]], width: int) -> csr_array:
    """Make a matrix with ones at the listed positions of each row."""
    starts = np.cumsum([0, *map(len, rows)])
    columns = np.array([j for row in rows for j in row], np.int64)
    return csr_array((np.ones(columns.size, np.int64), columns, starts), shape=(len(rows), width))


def added(members: Iterable[Member], length: int) -> Floats:
    """Add series that end together. Each is 0 before its start, and a gap makes the sum unknown."""
    total = np.zeros(length)
    for member in members:
        if not member.is_new:
            total[-len(member.data.y) :] += member.data.y.to_numpy()
    return total


def _sum_among(members: list[Member]) -> tuple[Member, int] | None:
    """Find a series that is the sum of the others, and count the dates that show it."""
    total = added(members, max(len(x.data.y) for x in members))
    for member in members:
        y = member.data.y.to_numpy()
        common = ~np.isnan(total[-y.size :])
        if (2 * y[common] == total[-y.size :][common]).all():
            dates = int(np.count_nonzero(y[common]))
            # Two equal series, beside any that are always 0, are not a sum and its parts.
            if dates and sum(bool(x.data.y.any()) for x in members) > 2:
                return member, dates
    return None


def _siblings(members: list[Member], width: int) -> Iterator[list[Member]]:
    """Yield the sets of series whose keys differ in only one column."""
    for j in range(width):
        sets: dict[Key, list[Member]] = {}
        for member in members:
            sets.setdefault(member.key[:j] + member.key[j + 1 :], []).append(member)
        yield from sets.values()


def _given_sums(panel: Panel, width: int) -> tuple[dict[Key, set[Key]], dict[Key, str]]:
    """Find the series that are sums of others. Return each one's parts, and notices."""
    parts: dict[Key, set[Key]] = {}
    notices: dict[Key, str] = {}

    def look_among(members: list[Member]) -> None:
        if len(members) < 3 or (found := _sum_among(members)) is None:
            return
        whole, dates = found
        name = repr(found[0].label)
        if dates >= _SURELY_A_SUM:
            parts[whole.key] = {x.key for x in members if x is not whole}
            notices[whole.key] = (
                f"{name} is already the sum of {len(members) - 1:,} other series, on all"
                f" {dates:,} dates that could show it, and is not counted twice"
            )
        elif dates >= _PERHAPS_A_SUM and whole.key not in parts:
            notices[whole.key] = (
                f"{name} equals the sum of other series, but on only {dates} dates, so it is"
                " counted as one of them: if it is their sum, leave it out"
            )

    for members in _siblings(panel.members, width):
        look_among(members)
    if width > 1:
        look_among([x for x in panel.members if x.key not in parts])
    return parts, notices


def _expanded(keys: set[Key], parts: dict[Key, set[Key]], depth: int) -> set[Key]:
    """Replace sums by their parts, which may be sums along another key."""
    for _ in range(depth):
        keys = keys.difference(parts).union(*(parts[key] for key in keys.intersection(parts)))
    return keys.difference(parts)


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """Series, and the sums of them. Both are sorted by name, so that no result hangs on order."""

    series: list[Key]
    sums: list[Key]
    matrix: csr_array  # a row for each sum, and a column for each series
    levels: dict[Level, list[Key]]  # the sums that were asked for, in the order of the table
    notices: dict[Key, str]

    @classmethod
    def of(cls, panel: Panel, grouping: Grouping) -> "Hierarchy":
        """Lay out a panel whose series end together, if there are to be any sums."""
        width = len(grouping.columns)
        given, notices = _given_sums(panel, width) if grouping.levels else ({}, {})
        parts = dict(given)
        levels = {}
        for level in grouping.levels:
            found: dict[Key, set[Key]] = {}
            for key in panel.keys:
                found.setdefault(grouping.sum_key(key, level), set()).add(key)
            levels[level] = list(found)
            parts |= found
        series = sorted((key for key in panel.keys if key not in given), key=in_words)
        sums = sorted(parts, key=in_words)
        positions = {key: j for j, key in enumerate(series)}
        rows = [
            sorted(positions[x] for x in _expanded(parts[key], given, width + 1)) for key in sums
        ]
        return cls(series, sums, summing_matrix(rows, len(series)), levels, notices)

    @cached_property
    def columns(self) -> dict[Key, int]:
        """Each series' position."""
        return {key: j for j, key in enumerate(self.series)}

    @cached_property
    def rows(self) -> dict[Key, int]:
        """Each sum's position."""
        return {key: i for i, key in enumerate(self.sums)}

    def parts(self, key: Key) -> list[Key]:
        """List the series that a sum holds."""
        start, stop = self.matrix.indptr[self.rows[key] :][:2]
        return [self.series[j] for j in self.matrix.indices[start:stop]]
