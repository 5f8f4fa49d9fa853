"""Draw a series from a structural model, at known parameters."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from gpdstan.errors import InputError
from gpdstan.model.describing import named_values
from gpdstan.model.effects import Design
from gpdstan.model.structural.building import build_posterior
from gpdstan.model.structural.drift import Drift
from gpdstan.model.structural.estimation import cycles_of, stated_effects, wanted_periods
from gpdstan.model.structural.first_stage import FirstStage
from gpdstan.model.structural.joint import JointEffects
from gpdstan.model.structural.parameters import (
    StructuralPriors,
    count_scales,
    default_normals,
    signed_scales,
)
from gpdstan.model.structural.posterior import StructuralPosterior
from gpdstan.model.structural.spec import StructuralSpec, open_parts
from gpdstan.model.structural.step_design import StepDesign
from gpdstan.model.whole_values import simulated_series
from gpdstan.runtime.seeds import resolve_seed, stream
from gpdstan.series.inputs import ParameterValues, SeriesLike, TableLike
from gpdstan.series.observations import Observations

_USUAL_COUNT = 10.0
_USUAL_SIGNED_VARIANCE = 10.0
# With no past to go by, `Scales.top` is this many times a count's level, or a signed value's sd.
_LEVELS_OF_ROOM, _SDS_OF_ROOM = 10, 100


def _without_history(
    spec: StructuralSpec, data: Observations, given: dict[str, float], level: float | None
) -> StructuralPosterior:
    """Take the model's constants from a level alone. Its effects are 0 until they are named."""
    if spec.holidays:
        raise InputError("holidays need dates: give a history to continue from")
    named = {*given, *spec.fixed, *spec.priors}
    counts, zero_runs = open_parts(spec)
    if counts is None:
        counts = "lam" not in named and (level is None or level > 0)
    if zero_runs is None:
        zero_runs = bool({"zero_enter", "zero_stay"} & named)
    if level is None:
        level = _USUAL_COUNT if counts else float(spec.around)
    if not math.isfinite(level) or (counts and level <= 0):
        raise InputError(f"level must be finite, and positive for counts, not {level!r}")

    cycles = cycles_of(wanted_periods(spec, data.y.index), None, counts=counts)
    drift = Drift(int(cycles[0].period)) if cycles and cycles[0].is_whole else Drift()
    effects = [*cycles, *stated_effects(spec, data)]
    size = len(Design.of(effects, data).names)
    nothing = np.zeros((size, size + 1))
    joint = JointEffects(list(range(size)), np.tile([0.0, 1.0], (size, 1)), nothing, nothing)
    stage = FirstStage(
        counts,
        effects,
        drift=drift,
        around=spec.around,
        mean=np.zeros(size),
        factor=np.eye(size),
        joint=joint,
    )
    normals = default_normals(counts=counts, drifts=drift.period > 1)
    if counts:
        scales = count_scales(drift, level, level, max(level, 1.0), _LEVELS_OF_ROOM * (level + 1))
    else:
        level -= spec.around
        variance = abs(level) + abs((given | dict(spec.fixed)).get("omega", _USUAL_SIGNED_VARIANCE))
        scales = signed_scales(drift, level, level, 1.0, _SDS_OF_ROOM * math.sqrt(variance))
        normals["omega"] = math.log(_USUAL_SIGNED_VARIANCE), normals["omega"][1]
    priors = StructuralPriors(normals, scales, zero_runs, 1.0, None)
    return StructuralPosterior(spec, replace(data, y=data.y * np.nan), stage, priors)


def simulate(
    spec: StructuralSpec,
    n: int,
    params: ParameterValues | None,
    level: float | None,
    seed: int | None,
    history: SeriesLike | None,
    exog: TableLike | None,
) -> pd.Series:
    """Do the work of `StructuralINGARCH.simulate`."""
    data = Observations.to_simulate(n, history, exog)
    known = len(data.y) - n
    given = named_values({} if params is None else params, {})
    if history is None:
        posterior = _without_history(spec, data, given, level)
    elif level is None:
        posterior = build_posterior(spec, data.window(0, known))
        data = replace(data, y=pd.concat([posterior.data.y, data.y.iloc[known:]]))
    else:
        raise InputError("a history sets the level: give one or the other")
    # A coordinate of 0 is a prior's median, or an effect's estimate.
    middle = posterior.constrain(np.zeros((1, len(posterior.names))))[0]
    defaults = dict(zip(posterior.names, middle, strict=True))
    values, deviations = posterior.completed(defaults | given)
    rng = stream(resolve_seed(seed), "simulate")
    design = StepDesign.of(posterior.stage, data)
    drawn = posterior.simulated(values, rng, design, known, deviations)[0]
    return simulated_series(drawn, data.y.index[known:])
