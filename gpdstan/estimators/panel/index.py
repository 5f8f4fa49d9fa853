"""Read a collection's shared calendar off an index of its series.

The index gets the structural model's first stage, and so its seasons, holidays, special days and
closures. In it a noisy series counts for less, and series may come and go.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gpdstan.errors import TooLittleError
from gpdstan.estimators.panel.calendar import SharedCalendar
from gpdstan.estimators.panel.placed import Placed, noise_sd
from gpdstan.estimators.structural import StructuralINGARCH
from gpdstan.model.description import Description
from gpdstan.model.effects import Design, Regressors
from gpdstan.model.structural.estimation import estimate
from gpdstan.model.structural.first_stage import FirstStage
from gpdstan.runtime.arrays import Floats
from gpdstan.series.covariates import EXPOSURE
from gpdstan.series.limits import MIN_LENGTH
from gpdstan.series.observations import Observations

_FINE = 30.0  # whole numbers to a standard deviation, in an index of signed values
_LARGEST = 1e5  # mean of an index of counts, past which rounding costs nothing
_LARGEST_SCORE = 8  # standard deviations, so that one series' outlier does not move the index


@dataclass(frozen=True)
class _Share:
    """What a series adds to the index's sums, and to their sizes, over its `steps`."""

    steps: slice
    sums: Floats
    sizes: Floats


def _share(series: Placed, counts: bool) -> _Share:
    z = series.tame_values(counts)
    seen, mean, sd = ~np.isnan(z), np.nanmean(z), noise_sd(z)
    steps = slice(series.start, series.stop)
    if counts:  # weighed by its precision, so that neither the largest nor the wildest rules
        precision = min(mean / sd**2, 1)
        return _Share(steps, precision * np.nan_to_num(z), seen * series.data.exposure())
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
    factor = min(scale, _LARGEST) / max(sums.mean(), 1e-300)
    return [_Share(x.steps, factor * x.sums, factor * x.sizes) for x in shares]


def _mean_regressors(
    sample: list[Placed], shares: list[_Share], names: list[str], steps: pd.Index
) -> pd.DataFrame:
    """Average the regressors that then vary, lest the index take for its own what they explain."""
    totals, weights = np.zeros((len(steps), len(names))), np.zeros((len(steps), 1))
    for series, share in zip(sample, shares, strict=True):
        totals[share.steps] += share.sizes[:, None] * series.regressors(names)
        weights[share.steps] += share.sizes[:, None]
    table = pd.DataFrame(totals / np.maximum(weights, 1e-300), steps, names)
    sizes = np.max([abs(x.regressors(names)).max(axis=0) for x in sample], axis=0)
    varies = table.loc[weights[:, 0] > 0].std().to_numpy() > 1e-9 * sizes
    return table.filter(table.columns[varies])


def _index_of(
    sample: list[Placed], steps: pd.Index, regressors: list[str], counts: bool
) -> Observations:
    shares = [_share(series, counts) for series in sample]
    if counts:
        total = sum(float(np.nansum(x.values(counts))) for x in sample)
        shares = _sized(shares, len(steps), total / len(steps))
    sums, sizes = _added(shares, len(steps))
    values = np.where(sizes > 0, sums if counts else sums / np.maximum(sizes, 1), np.nan)
    table = _mean_regressors(sample, shares, regressors, steps)
    table = table.assign(**{EXPOSURE: sizes}) if counts else table
    return Observations(pd.Series(values.round(), steps), 0, table if table.shape[1] else None)


def _first_stage(model: Description, index: Observations, counts: bool) -> FirstStage:
    try:
        index.check_fittable(MIN_LENGTH)
    except TooLittleError:
        return FirstStage(counts, [])
    spec = StructuralINGARCH(
        season=model.season,
        holidays=model.holidays,
        dated_by=model.dated_by,
        level_shifts=model.level_shifts,
        pulses=model.pulses,
        zero_runs=False,
    )
    return estimate(spec, index, counts=counts, sample_seasons=False)[0]


def shared_calendar_of(
    model: Description, sample: list[Placed], steps: pd.Index, regressors: list[str], counts: bool
) -> SharedCalendar:
    """Estimate it from some series."""
    index = _index_of(sample, steps, regressors, counts)
    stage = _first_stage(model, index, counts)
    design = Design.of(stage.effects, index)
    z, explained = stage.modelled(index), design.matrix @ stage.mean
    if counts:
        expected = index.exposure() * np.exp(explained)
        expected *= np.nansum(z) / expected[~np.isnan(z)].sum()
        rest = np.log((z + 1) / (expected + 1))
    else:
        rest = z - explained
    unit = 1 if counts else _FINE
    dated = [not isinstance(owner, Regressors) for owner in design.owners]
    effects = [x for x in stage.effects if not isinstance(x, Regressors)]
    coefficients = stage.mean[np.array(dated, bool)] / unit
    return SharedCalendar(
        counts, steps, effects, coefficients, stage.closures, np.nan_to_num(rest) / unit
    )
