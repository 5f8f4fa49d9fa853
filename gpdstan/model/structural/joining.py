"""Join a structural model to a series: choose its parts, estimate its effects, scale its priors."""

from dataclasses import fields, replace
from typing import Any

import numpy as np
from scipy.special import logsumexp

from gpdstan.errors import InputError
from gpdstan.model.structural.layout import Layout
from gpdstan.model.structural.parameters import StructuralPriors, scaled_priors
from gpdstan.model.structural.posterior import StructuralPosterior
from gpdstan.model.structural.profile import Profile, find_profile
from gpdstan.model.structural.spec import StructuralSpec
from gpdstan.series.calendar import label
from gpdstan.series.limits import MIN_LENGTH
from gpdstan.series.observations import Observations

_MANY_ZEROS = 0.03


def _is_counts(spec: StructuralSpec, data: Observations) -> bool:
    negative = data.first_negative()
    if negative and spec.family == "gp":
        raise InputError(f"family='gp' is for counts, but {negative}: use family='gpd'")
    counts = spec.family == "gp" or (spec.family == "auto" and not negative)
    if data.has_exposure and not counts:
        raise InputError(f"exposure is for counts{f', but {negative}' if negative else ''}")
    return counts


def _check(spec: StructuralSpec, data: Observations) -> None:
    data.check_fittable(MIN_LENGTH, zeros_will_do=True)
    if spec.capacity is not None and (above := (data.y > spec.capacity).to_numpy()).any():
        at = int(above.argmax())
        raise InputError(
            f"the series is {data.y.iloc[at]:.0f} at {label(data.y.index[at])}, above its capacity"
            f" of {spec.capacity}"
        )
    if (wrong := (data.exposure()[data.diff :] == 0) & (data.z > 0)).any():
        raise InputError(f"the exposure is 0 at {label(data.z_index[wrong.argmax()])}, but not y")


def joined(spec: StructuralSpec, data: Observations) -> StructuralPosterior:
    """Make the posterior, or explain why the series cannot be fitted."""
    _check(spec, data)
    counts = _is_counts(spec, data)
    profile, expected = find_profile(spec, data, counts=counts)
    layout = Layout.of(profile, profile.effects(spec, data), data)
    seen, effects = ~np.isnan(layout.z), layout.means
    if counts:  # so that a level is that of an average step
        profile = replace(profile, offset=float(np.log(seen.sum()) - logsumexp(effects[seen])))
        effects = np.exp(effects + profile.offset)
    weights = seen * (effects if counts else 1.0)
    profile = replace(profile, centres=weights @ layout.columns / weights.sum())
    many_zeros = bool((layout.z == 0).sum() >= _MANY_ZEROS * seen.sum())
    zero_runs = many_zeros if spec.zero_runs == "auto" else bool(spec.zero_runs)
    priors = scaled_priors(layout.z, effects, expected, counts=counts, zero_runs=zero_runs)
    return StructuralPosterior(spec, data, profile, priors)


def rejoined(
    spec: StructuralSpec, data: Observations, record: dict[str, Any]
) -> StructuralPosterior:
    """Invert `StructuralPosterior.prior_record`."""
    profile = Profile.from_record({item.name: record[item.name] for item in fields(Profile)})
    return StructuralPosterior(spec, data, profile, StructuralPriors.from_record(record))
