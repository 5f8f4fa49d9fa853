"""Tell a series' extreme values apart: lumps of demand, a season's spikes, outliers and shifts."""

import math

import numpy as np

from gpdstan.model.structural.regression import Regression, ceiling
from gpdstan.runtime.arrays import Floats

_OUTLYING = 6.0  # standard deviations
_LARGE = 3.0
_NEIGHBOURS = 5
_STRETCH = 30  # on each side of a shift
_MOST_SHIFTS = 2


def lumpiness(z: Floats, periods: list[float]) -> float:
    """Bound a count's variance over its mean from below, by the values that lie between zeros.

    Without this a few lumps of demand would be taken for a huge season.
    """
    z = np.nan_to_num(z).clip(max=ceiling(z))
    quiet = np.pad(z == 0, 1, constant_values=True)
    lone = quiet[:-2] & quiet[2:] & (z > 1)
    for lag in (round(period) for period in periods if z.size >= 3 * period):
        cycles = np.pad(z, (0, -z.size % lag), constant_values=np.nan).reshape(-1, lag)
        lone &= z > 4 * np.resize(np.nanmedian(cycles, axis=0), z.size)
    # Where most of the total comes otherwise, these say little.
    total = z[quiet[:-2] & quiet[2:]].sum()
    return 1 + float(z[lone] @ (z[lone] - 1)) / max(total, z.sum() / 5, 1)


def recurring_spikes(residuals: Floats, periods: list[float]) -> np.ndarray:
    """Mark the large residuals that have their like in most cycles: a season, and no outliers."""
    signs = np.where(abs(residuals) > _LARGE, np.sign(residuals), 0)
    marked = np.zeros(signs.size, bool)
    for lag in {f(period) for period in periods for f in (math.floor, math.ceil)}:
        for first in np.unique(np.flatnonzero(signs[lag:] * signs[:-lag] > 0) % lag):
            same = signs[first::lag]
            if abs(same.sum()) >= same.size / 2 - (lag not in periods):
                marked[first::lag] |= same != 0
    return marked


def _is_an_edge(levels: Floats, at: int) -> bool:
    """Say whether a value is of a piece with those on one side of it, as at a change of level."""
    sides = levels[max(at - _NEIGHBOURS, 0) : at], levels[at + 1 : at + 1 + _NEIGHBOURS]
    gaps = [abs(np.nanmedian(x) - levels[at]) for x in sides if np.isfinite(x).any()]
    if at == levels.size - 1:  # two in a row at the end may be a new level
        gaps.append(abs(levels[-2] - levels[-1]))
    return not gaps or bool(min(gaps) < max(gaps) / 2)


def gross_outliers(found: Regression, trusted: np.ndarray) -> list[int]:
    """Find the values that are far out even for this series' own tails."""
    sizes = np.nan_to_num(abs(found.residuals)) * ~trusted
    tail = np.sort(sizes)[-min(max(4, sizes.size // 30), sizes.size)]
    far = np.flatnonzero(sizes > max(_OUTLYING, 2.5 * tail)).tolist()
    return [at for at in far if not _is_an_edge(found.levels, at)]


def _is_abrupt(before: Floats, after: Floats, least_sd: float) -> bool:
    """Say whether two steady stretches are so far apart that no value near the join is in doubt."""
    sds = [max(math.sqrt((np.diff(x) ** 2).mean() / 2), least_sd) for x in (before, after)]
    before, after = before[-_NEIGHBOURS:], after[:_NEIGHBOURS]
    gap = np.median(after) - np.median(before)
    apart = min(np.sign(gap) * after) - max(np.sign(gap) * before)
    return bool(abs(gap) > 2.5 * sum(sds) and apart > max(abs(gap) / 3, 2 * max(sds)))


def gross_shifts(levels: Floats, least_sds: Floats) -> list[int]:
    """Find where a steady level moved at once, by far more than its noise, and stayed.

    The recursion would take many steps to follow, and its variance would never recover. Where
    such moves are many, or come undone, they are the series' habit and are left to it.
    """
    seen = np.flatnonzero(~np.isnan(levels))
    x = levels[seen]
    steps = abs(np.diff(x, prepend=x[0]))
    large = np.flatnonzero(steps > 2.5 * np.sqrt((steps**2).mean()))
    found = []
    for at in large[(large >= 2 * _NEIGHBOURS) & (large <= x.size - _NEIGHBOURS)]:
        before, after = x[max(at - _STRETCH, 0) : at], x[at : at + _STRETCH]
        if _is_abrupt(before, after, float(np.median(least_sds[seen[at - 3 : at + 3]]))):
            old, new = np.median(before[-_NEIGHBOURS:]), np.median(after[:_NEIGHBOURS])
            earlier, later = (abs(part - new) < abs(part - old) for part in (x[:at], x[at:]))
            found.append(
                int(seen[at]) if later[: 2 * _STRETCH].mean() > 0.9 > 18 * earlier.mean() else -1
            )
    return found if len(found) <= _MOST_SHIFTS and -1 not in found else []
