"""Join a structural model to a series: choose its parts, estimate its effects, scale its priors."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import logsumexp

from gpdstan.errors import InputError
from gpdstan.model.effects import Design
from gpdstan.model.structural.corrections import check_family, is_counts
from gpdstan.model.structural.estimation import estimate, stated_effects
from gpdstan.model.structural.first_stage import FirstStage
from gpdstan.model.structural.fitted_effects import given_priors
from gpdstan.model.structural.joint import JointEffects
from gpdstan.model.structural.layout import Layout
from gpdstan.model.structural.loan import Loan, loading_prior
from gpdstan.model.structural.migration import from_format_2, is_format_2
from gpdstan.model.structural.parameters import StructuralPriors, scaled_priors, short_priors
from gpdstan.model.structural.posterior import StructuralPosterior
from gpdstan.model.structural.spec import StructuralSpec
from gpdstan.runtime.arrays import Floats
from gpdstan.series.calendar import label
from gpdstan.series.limits import MIN_LENGTH
from gpdstan.series.observations import Observations
from gpdstan.series.spans import without_spans

_MANY_ZEROS = 0.03


def _check(spec: StructuralSpec, data: Observations) -> None:
    if spec.capacity is not None and (above := (data.y > spec.capacity).to_numpy()).any():
        at = int(above.argmax())
        raise InputError(
            f"the series is {data.y.iloc[at]:.0f} at {label(data.y.index[at])}, above its capacity"
            f" of {spec.capacity}"
        )
    if (wrong := (data.exposure()[data.diff :] == 0) & (data.z > 0)).any():
        raise InputError(f"the exposure is 0 at {label(data.z_index[wrong.argmax()])}, but not y")


def suitable_loan(loan: Loan | None, data: Observations, counts: bool) -> Loan | None:
    """Keep a loan only if it is on this series' scale."""
    return loan if loan and (loan.counts, loan.diff) == (counts, data.diff) else None


def _centred(stage: FirstStage, data: Observations) -> tuple[FirstStage, Floats, Floats]:
    """Make a level that of an average step. Also return z, and each step's effect."""
    layout = Layout.of(stage, data)
    seen, effects = ~np.isnan(layout.z), layout.means
    if stage.counts:
        stage = replace(stage, offset=float(np.log(seen.sum()) - logsumexp(effects[seen])))
        effects = np.exp(effects + stage.offset)
    weights = seen * (effects if stage.counts else 1.0)
    return replace(stage, centres=weights @ layout.columns / weights.sum()), layout.z, effects


def joined(
    spec: StructuralSpec, data: Observations, loan: Loan | None, *, seasons_apart: bool = False
) -> StructuralPosterior:
    """Make the posterior, or explain why the series cannot be fitted.

    With `seasons_apart`, they are sampled only if the model insists.
    """
    data = without_spans(data, spec.ignore)
    _check(spec, data)
    data.check_fittable(MIN_LENGTH, zeros_will_do=True)
    check_family(spec.family, data)
    counts = is_counts(spec.family, data)
    loan = suitable_loan(loan, data, counts)
    sample_seasons = (
        False if seasons_apart and spec.sample_seasons == "auto" else spec.sample_seasons
    )
    stage, errors = estimate(spec, data, loan, counts=counts, sample_seasons=sample_seasons)
    stage, z, effects = _centred(stage, data)
    many_zeros = bool((z == 0).sum() >= _MANY_ZEROS * (~np.isnan(z)).sum())
    zero_runs = many_zeros if spec.zero_runs == "auto" else bool(spec.zero_runs)
    priors = scaled_priors(z, effects, errors, stage, zero_runs=zero_runs, memory=spec.memory)
    return StructuralPosterior(spec, data, stage, priors.moved(loan.priors if loan else {}))


def joined_short(
    spec: StructuralSpec, data: Observations, loan: Loan | None
) -> StructuralPosterior:
    """Join to a series too short for a regression: its effects come from a `loan` or the user."""
    _check(spec, data)
    check_family(spec.family, data)
    counts = is_counts(spec.family, data)
    loan = suitable_loan(loan, data, counts)
    effects, lent = stated_effects(spec, data, loan), loan.priors if loan else {}
    names = Design.of(effects, data).names
    known = {name: loading_prior(name) for name in (loan.shared if loan else ())}
    known |= given_priors(spec, loan, 1.0)
    moments = np.reshape([known[name] for name in names], (-1, 2))
    named = [j for j, name in enumerate(names) if name in spec.priors or name in spec.fixed]
    nothing = np.zeros((len(named), len(named) + 1))  # that a regression would have said of them
    stage = FirstStage(
        counts,
        effects,
        loan=loan,
        chances=[1.0] * len(effects),
        mean=moments[:, 0],
        factor=np.diag(moments[:, 1]),
        joint=JointEffects(named, moments[named], nothing, nothing),
    )
    stage, z, factors = _centred(stage, data)
    priors = short_priors(z, factors, stage, loan.noise if loan else None)
    moves = {name: prior for name, prior in lent.items() if name not in ("start", "omega", "lam")}
    return StructuralPosterior(spec, data, stage, priors.moved(moves))


def rejoined(
    spec: StructuralSpec, data: Observations, record: dict[str, Any]
) -> StructuralPosterior:
    """Invert `StructuralPosterior.prior_record`."""
    if is_format_2(record):
        return StructuralPosterior(spec, data, *from_format_2(spec, data, record))
    stage, priors = FirstStage.from_record(record), StructuralPriors.from_record(record)
    return StructuralPosterior(spec, data, stage, priors)
