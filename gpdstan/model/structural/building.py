"""Join a structural model to a series: choose its parts, estimate its effects, scale its priors."""

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from gpdstan.errors import InputError
from gpdstan.model.effects import Design
from gpdstan.model.structural.corrections import check_family, is_counts
from gpdstan.model.structural.drift import Drift
from gpdstan.model.structural.estimation import estimate, stated_effects
from gpdstan.model.structural.first_stage import FirstStage
from gpdstan.model.structural.fitted_effects import given_priors
from gpdstan.model.structural.joint import JointEffects
from gpdstan.model.structural.lumps import is_lumpy
from gpdstan.model.structural.migration import from_format_2, is_format_2, with_a_bound
from gpdstan.model.structural.parameters import (
    OF_DRIFT,
    StructuralPriors,
    scaled_priors,
    short_priors,
)
from gpdstan.model.structural.posterior import StructuralPosterior
from gpdstan.model.structural.spec import StructuralSpec
from gpdstan.model.structural.step_design import StepDesign
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.records import SavedRecord
from gpdstan.series.calendar import label
from gpdstan.series.limits import MIN_LENGTH
from gpdstan.series.observations import Observations

_MANY_ZEROS = 0.03  # the share from which runs of zeros are worth two more parameters


def _check(spec: StructuralSpec, data: Observations) -> None:
    if spec.around and data.diff:
        raise InputError("around is for the values themselves, so it cannot be used with diff")
    if spec.capacity is not None and (above := (data.y > spec.capacity).to_numpy()).any():
        at = int(above.argmax())
        raise InputError(
            f"the series is {data.y.iloc[at]:.0f} at {label(data.y.index[at])}, above its capacity"
            f" of {spec.capacity}"
        )
    if (wrong := (data.exposure()[data.diff :] == 0) & (data.z > 0)).any():
        raise InputError(f"the exposure is 0 at {label(data.z_index[wrong.argmax()])}, but not y")


def _centred(stage: FirstStage, data: Observations) -> tuple[FirstStage, Floats, Floats]:
    """Make a level that of an average step. Also return z, and each step's effect."""
    design = StepDesign.of(stage, data)
    seen = ~np.isnan(design.z)
    effects = design.means
    if stage.counts:
        stage = replace(stage, offset=float(np.log(seen.sum()) - logsumexp(effects[seen])))
        effects = np.exp(effects + stage.offset)
    weights = np.where(seen, effects if stage.counts else 1.0, 0.0)
    return replace(stage, centres=weights @ design.columns / weights.sum()), design.z, effects


def build_posterior(
    spec: StructuralSpec, data: Observations, *, seasons_apart: bool = False
) -> StructuralPosterior:
    """Make the posterior, or explain why the series cannot be fitted.

    With `seasons_apart`, they are sampled only if the model insists.
    """
    data = spec.without_ignored(data)
    _check(spec, data)
    data.check_fittable(MIN_LENGTH, zeros_will_do=True)
    check_family(spec.family, data)
    counts = is_counts(spec.family, data)
    sample_seasons = spec.sample_seasons
    if seasons_apart and sample_seasons == "auto":
        sample_seasons = False
    stage, errors = estimate(spec, data, counts=counts, sample_seasons=sample_seasons)
    stage, z, effects = _centred(stage, data)
    many_zeros = bool((z == 0).sum() >= _MANY_ZEROS * (~np.isnan(z)).sum())
    zero_runs = many_zeros if spec.zero_runs == "auto" else bool(spec.zero_runs)
    lumpy = counts and zero_runs and is_lumpy(z, effects, stage.drift.period)
    if lumpy and {*spec.priors, *spec.fixed}.isdisjoint(OF_DRIFT):
        stage = replace(stage, drift=Drift())
    priors = scaled_priors(
        z, effects, errors, stage, zero_runs=zero_runs, memory=spec.memory, lumpy=lumpy
    )
    return StructuralPosterior(spec, data, stage, priors)


def build_short_posterior(spec: StructuralSpec, data: Observations) -> StructuralPosterior:
    """Do without the regression, on a short series: its effects come from the user."""
    data = spec.without_ignored(data)
    if not data.y.count():
        raise InputError("every value of the series is ignored")
    _check(spec, data)
    check_family(spec.family, data)
    counts = is_counts(spec.family, data)
    effects = stated_effects(spec, data)
    names = Design.of(effects, data).names
    known = given_priors(spec, 1.0)
    moments = np.reshape([known[name] for name in names], (-1, 2))
    named = [j for j, name in enumerate(names) if name in spec.priors or name in spec.fixed]
    nothing = np.zeros((len(named), len(named) + 1))  # that a regression would have said of them
    stage = FirstStage(
        counts,
        effects,
        around=spec.around,
        chances=[1.0] * len(effects),
        mean=moments[:, 0],
        factor=np.diag(moments[:, 1]),
        joint=JointEffects(named, moments[named], nothing, nothing),
    )
    stage, z, factors = _centred(stage, data)
    return StructuralPosterior(spec, data, stage, short_priors(z, factors, stage))


def restore_posterior(
    spec: StructuralSpec, data: Observations, record: SavedRecord
) -> StructuralPosterior:
    """Invert `StructuralPosterior.prior_record`."""
    if is_format_2(record):
        stage, priors = from_format_2(spec, data, record)
    else:
        stage, priors = FirstStage.from_record(record), StructuralPriors.from_record(record)
    return StructuralPosterior(spec, data, stage, with_a_bound(priors, stage, data))
