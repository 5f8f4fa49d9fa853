"""Join a structural model to a series: choose its parts, estimate its effects, scale its priors."""

from dataclasses import fields, replace
from typing import Any

import numpy as np
from scipy.special import logsumexp

from gpdstan.errors import InputError
from gpdstan.model.effects import Design
from gpdstan.model.structural.closures import Closures
from gpdstan.model.structural.layout import Layout
from gpdstan.model.structural.loan import Loan, loading_prior
from gpdstan.model.structural.parameters import StructuralPriors, scaled_priors, short_priors
from gpdstan.model.structural.posterior import StructuralPosterior
from gpdstan.model.structural.profile import Profile, find_profile
from gpdstan.model.structural.spec import StructuralSpec
from gpdstan.runtime.arrays import Floats
from gpdstan.series.calendar import label
from gpdstan.series.limits import MIN_LENGTH
from gpdstan.series.observations import Observations

_MANY_ZEROS = 0.03


def _is_counts(spec: StructuralSpec, data: Observations) -> bool:
    negative = data.first_negative()
    if negative and spec.family == "gp":
        raise InputError(f"family='gp' is for counts, but {negative}: use family='gpd'")
    counts = spec.family == "gp" or (spec.family == "auto" and not data.signed)
    if data.has_exposure and not counts:
        raise InputError(f"exposure is for counts{f', but {negative}' if negative else ''}")
    return counts


def _check(spec: StructuralSpec, data: Observations) -> None:
    if spec.capacity is not None and (above := (data.y > spec.capacity).to_numpy()).any():
        at = int(above.argmax())
        raise InputError(
            f"the series is {data.y.iloc[at]:.0f} at {label(data.y.index[at])}, above its capacity"
            f" of {spec.capacity}"
        )
    if (wrong := (data.exposure()[data.diff :] == 0) & (data.z > 0)).any():
        raise InputError(f"the exposure is 0 at {label(data.z_index[wrong.argmax()])}, but not y")


def _suitable(loan: Loan | None, data: Observations, counts: bool) -> Loan | None:
    return loan if loan and (loan.counts, loan.diff) == (counts, data.diff) else None


def _centred(
    spec: StructuralSpec, data: Observations, profile: Profile
) -> tuple[Profile, Floats, Floats]:
    """Make a level that of an average step. Also return z, and each step's effect."""
    layout = Layout.of(profile, profile.effects(spec, data), data)
    seen, effects = ~np.isnan(layout.z), layout.means
    if profile.counts:
        profile = replace(profile, offset=float(np.log(seen.sum()) - logsumexp(effects[seen])))
        effects = np.exp(effects + profile.offset)
    weights = seen * (effects if profile.counts else 1.0)
    return replace(profile, centres=weights @ layout.columns / weights.sum()), layout.z, effects


def joined(spec: StructuralSpec, data: Observations, loan: Loan | None) -> StructuralPosterior:
    """Make the posterior, or explain why the series cannot be fitted."""
    _check(spec, data)
    data.check_fittable(MIN_LENGTH, zeros_will_do=True)
    counts = _is_counts(spec, data)
    loan = _suitable(loan, data, counts)
    profile, expected = find_profile(spec, data, loan, counts=counts)
    profile, z, effects = _centred(spec, data, profile)
    many_zeros = bool((z == 0).sum() >= _MANY_ZEROS * (~np.isnan(z)).sum())
    zero_runs = many_zeros if spec.zero_runs == "auto" else bool(spec.zero_runs)
    priors = scaled_priors(z, effects, expected, counts=counts, zero_runs=zero_runs)
    return StructuralPosterior(spec, data, profile, priors.moved(loan.priors if loan else {}))


def joined_short(
    spec: StructuralSpec, data: Observations, loan: Loan | None
) -> StructuralPosterior:
    """Join to a series too short for a regression: its only effects are those of a `loan`."""
    _check(spec, data)
    counts = _is_counts(spec, data)
    loan = _suitable(loan, data, counts)
    profile, lent = Profile(counts, [], False, [], Closures(), loan), loan.priors if loan else {}
    names = Design.of(profile.effects(spec, data), data).names
    means, sds = np.reshape([lent.get(name, loading_prior(name)) for name in names], (-1, 2)).T
    profile, z, effects = _centred(spec, data, replace(profile, mean=means, factor=np.diag(sds)))
    priors = short_priors(z, effects, loan.noise if loan else None, counts=counts)
    moves = {name: prior for name, prior in lent.items() if name not in ("start", "omega", "lam")}
    return StructuralPosterior(spec, data, profile, priors.moved(moves))


def rejoined(
    spec: StructuralSpec, data: Observations, record: dict[str, Any]
) -> StructuralPosterior:
    """Invert `StructuralPosterior.prior_record`."""
    profile = Profile.from_record({item.name: record[item.name] for item in fields(Profile)})
    return StructuralPosterior(spec, data, profile, StructuralPriors.from_record(record))
