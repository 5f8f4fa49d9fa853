"""What a collection's series do together: an index of them, its seasons, and its future paths.

A series gets the index's seasons, and the slow and fast parts of the rest, as regressors. Its
own share is taken out of the past, or it would seem tied to its own noise.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from gpdstan.batch.panel import Member
from gpdstan.batch.ranks import in_order_of
from gpdstan.errors import GpdstanError
from gpdstan.estimators.structural import StructuralINGARCH
from gpdstan.model.effects import Design
from gpdstan.model.structural.pooled_prior import CLOSED, COMMON_PATHS, FAST, SLOW, PooledPrior
from gpdstan.model.structural.posterior import StructuralPosterior
from gpdstan.results.fit import Fit
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.seeds import stream
from gpdstan.samplers.choice import sample
from gpdstan.series.calendar import continuation
from gpdstan.series.covariates import EXPOSURE
from gpdstan.series.limits import MIN_LENGTH
from gpdstan.series.observations import Observations

_SLOW = 0.2  # the weight of a new value in the slow part
_FINE = 30.0  # whole numbers to a standard deviation, in an index of signed values
_LARGEST = 1e5  # mean of an index of counts, past which rounding costs nothing
_LEAST_SEASON = 0.01  # the sd of an effect that is worth a column
_STRATUM = 10  # paths of the index, for each one that is kept
_LARGEST_SCORE = 8  # standard deviations, so that one series' outlier does not move the index
_WHEN_CLOSED = -8.0  # the log effect of a step at which the index is always 0
_INDEX_ESS = 1000  # one fit serves every series, and so does its error
_LEAST_SERIES = 3
_STEPS_A_SERIES = 100  # a long series knows more of itself than a few others can tell it


def noise_sd(z: Floats) -> float:
    """Measure a series' noise by its steps."""
    steps = np.diff(z[~np.isnan(z)])
    return max(float(np.sqrt((steps**2).mean() / 2)), 0.3) if steps.size else 1.0


@dataclass(frozen=True)
class _Share:
    """What a series adds to the index's sums, and to their sizes, over its `steps`."""

    steps: slice
    sums: Floats
    sizes: Floats


def _share(data: Observations, start: int, counts: bool) -> _Share:
    z = data.z
    steps = slice(start + data.diff, start + len(data.y))
    if counts:
        z[z < 0] = np.nan  # corrections
    seen = ~np.isnan(z)
    mean = np.nanmean(z)
    sd = noise_sd(z)
    if counts:  # weighed by its precision, so that neither the largest nor the wildest rules
        precision = min(mean / sd**2, 1)
        exposure = np.where(seen, data.exposure()[data.diff :], 0.0)
        return _Share(steps, precision * np.nan_to_num(z), exposure)
    scores = np.nan_to_num((z - mean) / sd).clip(-_LARGEST_SCORE, _LARGEST_SCORE)
    return _Share(steps, _FINE * scores, seen.astype(float))


def _added(shares: list[_Share], length: int) -> tuple[Floats, Floats]:
    sums, sizes = np.zeros((2, length))
    for share in shares:
        sums[share.steps] += share.sums
        sizes[share.steps] += share.sizes
    return sums, sizes


def _sized(shares: list[_Share], length: int, scale: float) -> list[_Share]:
    """Fit counts as a level for each series times one for each date, as series come and go."""
    common = np.ones(length)
    for _ in range(4):
        shares = [
            replace(x, sizes=x.sizes * x.sums.sum() / max(x.sizes @ common[x.steps], 1e-300))
            for x in shares
        ]
        sums, sizes = _added(shares, length)
        common = sums / np.maximum(sizes, 1e-300)
    factor = min(scale, _LARGEST) / sums.mean()
    return [_Share(x.steps, factor * x.sums, factor * x.sizes) for x in shares]


def _mean_regressors(members: list[Member], shares: list[_Share], index: pd.Index) -> pd.DataFrame:
    """Average the regressors, lest the index take for its own what they explain."""
    names = members[0].data.regressor_names
    totals = np.zeros((len(index), len(names)))
    weights = np.zeros((len(index), 1))
    for member, share in zip(members, shares, strict=True):
        if member.data.exog is None or not names:
            continue
        table = member.data.exog[names].reindex(index).replace([np.inf, -np.inf], np.nan)
        totals += share.sizes.mean() * np.nan_to_num(table - table.iloc[share.steps].mean())
        weights[table.notna().any(axis=1).to_numpy()] += share.sizes.mean()
    return pd.DataFrame(totals / np.maximum(weights, 1e-300), index, names)


def _smoothed(x: Floats, first: float) -> Floats:
    before = np.full((*x.shape[:-1], 1), (1 - _SLOW) * first)
    result: Floats = lfilter([_SLOW], [1, _SLOW - 1], x, zi=before)[0]
    return result


def _departures(sums: Floats, sizes: Floats, expected: Floats, counts: bool) -> Floats:
    """Give the index less its known effects, on the scale of the link."""
    if counts:
        result: Floats = np.log(
            (np.maximum(sums, 0) + 1) / (np.maximum(sizes, 0) * np.exp(expected) + 1)
        )
        return result
    return np.where(sizes > 0.5, sums / np.maximum(sizes, 1) - expected, 0) / _FINE


@dataclass(frozen=True, eq=False)
class CommonFactor:
    """An index over the longest series' steps and the horizon."""

    counts: bool
    shares: dict[str, _Share]
    sums: Floats
    sizes: Floats
    seasons: dict[str, Floats]
    expected: Floats  # the sum of its known effects
    paths: Floats  # of its departures from that

    def pooled_prior(self, member: Member) -> PooledPrior:
        """Cut the columns for a series that ends when the index does."""
        data, length = member.data, self.sums.size
        sums, sizes = self.sums.copy(), self.sizes.copy()
        if share := self.shares.get(member.label):
            sums[share.steps] -= share.sums
            sizes[share.steps] -= share.sizes
        past, whole = (
            _departures(*x, self.expected[:length], self.counts)
            for x in ((sums, sizes), (self.sums, self.sizes))
        )
        slow = _smoothed(past, past[:MIN_LENGTH].mean())
        paths = self.paths + slow[-1] - _smoothed(whole, whole[:MIN_LENGTH].mean())[-1]
        slow_paths = _smoothed(paths, slow[-1])
        parts = {SLOW: (slow, slow_paths), FAST: (past - slow, paths - slow_paths)}
        unit = 1.0 if self.counts else noise_sd(data.z)
        own = slice(length - len(data.y), None)
        shared = {name: unit * x[own] for name, x in self.seasons.items()}
        deviations = {}
        for name, (before, after) in parts.items():
            shared[name] = unit * (np.append(before, after.mean(axis=0))[own] - before[own].mean())
            deviations[name] = unit * (after - after.mean(axis=0))
        return PooledPrior(self.counts, data.diff, shared, deviations)


def _known_effects(
    posterior: StructuralPosterior, horizon: int
) -> tuple[dict[str, Floats], Floats]:
    """Return the index's seasons and days, by name, and their sum with its regressors'."""
    stage, data = posterior.stage, posterior.data
    design = Design.of(posterior.effects, data, horizon)
    seasons = dict[str, Floats]()
    total = np.zeros(len(design.matrix))
    for owner, column in zip(design.owners, (design.matrix * stage.mean).T, strict=True):
        if name := owner.pooled_as:
            seasons[name] = seasons.get(name, 0) + column
        total += column
    if not (is_open := stage.closures.is_open(data.index(horizon))).all():
        seasons = {name: np.where(is_open, x, 0.0) for name, x in seasons.items()}
        seasons[CLOSED] = np.where(is_open, 0.0, _WHEN_CLOSED)
        total = np.where(is_open, total, _WHEN_CLOSED)
    return seasons, total


def _indexed(sums: Floats, sizes: Floats, table: pd.DataFrame, counts: bool) -> Observations:
    seen = sizes > 0
    calendar = table.index[: sums.size]
    values = np.where(seen, sums if counts else sums / np.maximum(sizes, 1), np.nan).round()
    table = table.loc[:, table.iloc[: sums.size][seen].std() > 1e-9 * table.abs().max()]
    if counts:
        future = np.full(len(table) - sums.size, sizes[seen][-1])
        table = table.assign(**{EXPOSURE: np.append(sizes, future)})
    return Observations(pd.Series(values, calendar), 0, table if table.shape[1] else None)


def representative_paths(paths: Floats) -> Floats:
    """Keep one path from each stratum of their sums, and give each step the quantiles of all.

    Every series follows these few, so their Monte Carlo error would not average out.
    """
    middles = slice(_STRATUM // 2, None, _STRATUM)
    kept = paths[np.argsort(paths.sum(axis=1), kind="stable")[middles]]
    return in_order_of(kept, np.sort(paths, axis=0)[middles])


def find_common_factor(
    members: list[Member], model: StructuralINGARCH, horizon: int, seed: int
) -> CommonFactor | None:
    """Fit the index of series of `model`'s family that end together, if it can be done."""
    counts = model.family == "gp"
    found = {}
    calendar = max((member.data.y.index for member in members), key=len)
    for member in sorted(members, key=lambda x: x.label):
        z = member.data.z
        start = len(calendar) - len(member.data.y)
        try:
            if np.unique(z[~np.isnan(z)]).size > 1:
                found[member] = _share(member.data, start, counts)
        except GpdstanError:  # its own fit will report that
            continue
    if len(found) < max(_LEAST_SERIES, len(calendar) / _STEPS_A_SERIES):
        return None
    shares = list(found.values())
    length = len(calendar)
    if counts:
        shares = _sized(shares, length, sum(float(np.nansum(x.data.z)) for x in found) / length)
    sums, sizes = _added(shares, length)
    whole = calendar.append(continuation(calendar, horizon))
    data = _indexed(sums, sizes, _mean_regressors(list(found), shares, whole), counts)
    data = replace(data, y=data.y.set_axis(calendar))
    try:
        posterior = model.posterior(data)
        options = {"ess": _INDEX_ESS, "checks": "weights"}
        fit = Fit(posterior, *sample(posterior, "importance", "embedded", seed, **options))
        drawn, _ = fit.quick_forecast(horizon, _STRATUM * COMMON_PATHS, seed, "embedded", counts)
    except GpdstanError:
        return None
    if not fit.converged:
        return None
    seasons, expected = _known_effects(posterior, horizon)
    if counts:
        expected += np.log(sums.sum() / (sizes @ np.exp(expected[:length])))
    future_sizes = data.exposure(horizon)[length:]
    paths = _departures(drawn.astype(float), future_sizes, expected[length:], counts)
    seasons = {name: x / (1 if counts else _FINE) for name, x in seasons.items()}
    return CommonFactor(
        counts,
        {member.label: share for member, share in zip(found, shares, strict=True)},
        sums,
        sizes,
        {name: x for name, x in seasons.items() if x.std() > _LEAST_SEASON},
        expected,
        stream(seed, "order").permutation(representative_paths(paths)),
    )
