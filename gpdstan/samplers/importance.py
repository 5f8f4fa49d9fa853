"""``method="importance"``: the pilot, run to a wanted size and resampled."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from gpdstan.errors import InputError
from gpdstan.model.interface import Posterior
from gpdstan.runtime.seeds import derive_seed, stream
from gpdstan.samplers.draws import (
    Draws,
    as_named,
    convergence_table,
    mixing_problems,
    weight_details,
    weight_problems,
)
from gpdstan.samplers.pilot import (
    WeightedSample,
    extended,
    readapted,
    run_pilot,
    run_recycling,
    systematic_indices,
)
from gpdstan.series.limits import MAX_DRAWS, whole_number

_MOST_RETRIES = 6
_MOST_PATIENCE = 3
# The weights' ESS over that wanted of each parameter, which is lower where its tails hold the
# large weights: at first, its growth at each retry, and at most.
_FIRST_MARGIN, _GROWTH, _LAST_MARGIN = 1.7, 1.5, 9
_CHAINS = 4  # independent draws have none, but ArviZ and the diagnostics expect some


@dataclass(frozen=True, kw_only=True)
class ImportanceSettings:
    """The options of importance sampling; `GPDINGARCH.fit` documents them."""

    ess: int = 1000
    checks: Literal["all", "weights"] = "all"

    def __post_init__(self) -> None:
        whole_number("ess", self.ess, 10, MAX_DRAWS // 20)
        if self.checks not in ("all", "weights"):
            raise InputError(f"checks must be 'all' or 'weights', not {self.checks!r}")


def _resampled(
    posterior: Posterior, sample: WeightedSample, settings: ImportanceSettings, seed: int
) -> Draws:
    """Turn a weighted sample into equally weighted draws, and judge them."""
    ess, size = settings.ess, sample.ess
    # Copies stay next to each other, so the usual ESS of chains counts them as one.
    chosen = systematic_indices(stream(seed, "resample"), sample.weights, _CHAINS * ess)
    distinct, copy_of = np.unique(chosen, return_inverse=True)
    values = as_named(posterior, sample.points[distinct])[copy_of].reshape(_CHAINS, ess, -1)
    table = np.full((values.shape[2], 3), np.nan)
    problems = weight_problems(sample.log_weights)
    if settings.checks == "all":
        table = convergence_table(values)
        problems += mixing_problems(posterior.names, table, 1.0)
        size = min(size, table[:, 0].min())
    if not size >= ess:
        problems.append(f"the effective size is {size:.0f} (needs {ess})")
    details = weight_details(sample.log_weights) | {
        "ess": sample.ess,
        "proposals": len(sample.points),
    }
    return Draws(values, table, {}, details, problems)


def _attempt(posterior: Posterior, settings: ImportanceSettings, seed: int, patience: int) -> Draws:
    """Sample to the wanted effective size; adapt again if the weights' tail is heavy."""
    if settings.checks == "weights":
        sample = run_recycling(posterior, seed, settings.ess, patience)
        return _resampled(posterior, sample, settings, seed)
    wanted = _FIRST_MARGIN * settings.ess
    rng = stream(seed, "more")
    sample = run_pilot(posterior, seed, wanted, patience)
    for _ in range(_MOST_RETRIES):
        draws = _resampled(posterior, sample, settings, seed)
        if not draws.problems:
            return draws
        if weight_problems(sample.log_weights) or sample.ess < wanted:
            sample = readapted(posterior, sample, wanted, rng)
        else:
            wanted = min(_GROWTH * wanted, _LAST_MARGIN * settings.ess)
            sample = extended(posterior, sample, wanted, rng)
    return _resampled(posterior, sample, settings, seed)


def sample_importance(posterior: Posterior, settings: ImportanceSettings, seed: int) -> Draws:
    """Sample and, if that fails, search for the modes again: adapting cannot find a missed one."""
    draws = _attempt(posterior, settings, seed, patience=1 if settings.checks == "all" else 0)
    if not draws.problems or posterior.variance_can_vanish:  # where walls, not modes, are at fault
        return draws
    return _attempt(posterior, settings, derive_seed(seed, "again"), _MOST_PATIENCE)
