"""Join the panel model to a collection: choose its sample, and estimate what is estimated apart."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd

from gpdstan.errors import InputError, TooLittleError
from gpdstan.estimators.panel.design import SeriesDesign
from gpdstan.estimators.panel.index import shared_calendar_of
from gpdstan.estimators.panel.laplace import CLOSELY, ROUGHLY, Approximation, as_normal
from gpdstan.estimators.panel.own_effects import OwnPrior, sample_effects
from gpdstan.estimators.panel.parameters import Layout
from gpdstan.estimators.panel.placed import Placed, noise_sd
from gpdstan.estimators.panel.posterior import PanelPosterior
from gpdstan.estimators.panel.spec import PanelSpec
from gpdstan.runtime.seeds import derive_seed

# Of the sample. More would hardly move what the series share, and the work grows with the cube.
MOST_SERIES, _MOST_OWN_PARAMETERS = 200, 600
_FEWEST_VALUES = 4  # of a series in it
_LARGE_LOG_EFFECT, _LARGE_EFFECT = 2.0, 8.0  # of a regressor's extent; the second in units of noise
_LARGE_SHOCK, _ENOUGH_WITNESSES = 0.4, 5
_LEAST_SPREAD = 0.5  # of the sizes, or series that are all alike would be told apart by chance


@dataclass(frozen=True)
class Request:
    """A model, and the series that it is to describe, which lie within the calendar's `steps`."""

    model: PanelSpec
    counts: bool
    steps: pd.Index
    series: Sequence[Placed]


def _fault_of(series: Placed) -> str | None:
    try:
        series.regressors(series.data.regressor_names)
        series.data.exposure()
    except InputError as error:
        return f"for {series.label!r}, {error}"
    return None


def _sample_of(request: Request) -> list[Placed]:
    """Choose among the series that vary, by their names alone."""
    able = []
    for series in request.series:
        values = series.data.y.to_numpy()
        values = values[values >= (0 if request.counts else -np.inf)]
        if values.size >= _FEWEST_VALUES and np.ptp(values) > 0:
            able.append(series)
    if not able:
        raise TooLittleError(
            f"no series has {_FEWEST_VALUES} values that vary, and the panel model needs one"
        )
    own = 1 + sum(map(request.model.varies, able[0].data.regressor_names))
    able.sort(key=lambda x: (derive_seed(0, x.label), x.label))
    sound = (x for x in able if not _fault_of(x))  # the others' forecasts will report their faults
    if not (chosen := list(islice(sound, min(MOST_SERIES, _MOST_OWN_PARAMETERS // own)))):
        raise InputError(str(_fault_of(able[0])))
    return sorted(chosen, key=lambda x: x.label)


def _effect_scales(sample: list[Placed], counts: bool, model: PanelSpec) -> dict[str, float]:
    """Give the size of a large effect of each regressor that a series or the user tells of."""
    names = sample[0].data.regressor_names
    tables = [x.regressors(names)[x.data.y.notna().to_numpy()] for x in sample]
    varied = np.any([np.ptp(table, axis=0) > 0 for table in tables], axis=0)
    columns = np.vstack([table - table.mean(axis=0) for table in tables]).T
    noise = float(np.median([noise_sd(x.tame_values(counts)) for x in sample]))
    scales = {}
    for name, column, varies in zip(names, columns, varied, strict=True):
        if varies:
            # By its larger departures: a rare flag's sd is tiny, and would allow absurd factors.
            extent = math.sqrt((column**4).sum() / (column**2).sum())
            scales[name] = (_LARGE_LOG_EFFECT if counts else _LARGE_EFFECT * noise) / extent
        elif law := model.priors.get(f"exog[{name}]"):
            scales[name] = as_normal(law)[1]
    sources = sample[0].data.regressor_sources
    if not isinstance(model.varying, bool) and (absent := set(model.varying) - {*names, *sources}):
        raise InputError(
            f"varying names {min(absent)!r}, which is not among the regressors in exog"
        )
    return scales


def _shock_scale(designs: list[SeriesDesign]) -> float:
    """Give the size of a large common shock.

    Where a step has a count in only a series or two, a shock could stand in for the size of a lump.
    It would then be fed back in the paths, and raise their means.
    """
    steps = np.concatenate([x.series.start + x.scored[x.z[x.scored] != 0] for x in designs])
    if not (designs[0].counts and steps.size):
        return _LARGE_SHOCK
    witnesses = float(np.bincount(steps)[steps].mean())  # of an event's step, with its own series
    return _LARGE_SHOCK * min(witnesses / _ENOUGH_WITNESSES, 1) ** 2


def _common_scale(count: int) -> float:
    """Give the sd of the movement's weights. In a few series it would rival their own dynamics."""
    return float(np.clip(0.02 * count, 0.2, 0.5))


def approximated(request: Request) -> tuple[Approximation, OwnPrior]:
    """Build the posterior of a sample of series, and find its mode. No chance enters."""
    model, counts, sample = request.model, request.counts, _sample_of(request)
    scales = _effect_scales(sample, counts, model)
    regressors = list(scales)
    calendar = shared_calendar_of(model, sample, request.steps, regressors, counts)
    own_prior, effects = sample_effects(sample, calendar, scales)
    designs = [
        design
        for series, own in zip(sample, effects, strict=True)
        if (design := SeriesDesign(series, calendar, own, regressors, model.window)).scored.size
    ]
    sizes = np.array([design.size for design in designs])
    spread = max(float(sizes.std()), _LEAST_SPREAD)
    varying = [name for name in regressors if model.varies(name)]
    first = min(x.series.start + int(x.scored[0]) for x in designs)
    stop = max(x.series.start + int(x.scored[-1]) for x in designs) + 1
    steps = range(max(first, stop - model.window), stop)
    layout = Layout(
        counts, scales, varying, float(sizes.mean()), spread,
        _shock_scale(designs), _common_scale(len(designs)), model.priors,
    )  # fmt: skip
    pilot = np.array([as_normal(law)[0] for law in layout.laws.values()])
    found = Approximation.start(PanelPosterior(layout, designs, steps, pilot))
    found.refine(2, ROUGHLY)
    found.posterior = found.posterior.about(found.x)
    found.refine(2, CLOSELY)
    return found, own_prior
