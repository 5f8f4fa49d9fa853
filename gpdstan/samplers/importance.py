"""``method="importance"``: the pilot, run to a wanted size and resampled."""

from dataclasses import dataclass

import numpy as np

from gpdstan.model.interface import Posterior
from gpdstan.runtime.seeds import stream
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
    systematic_indices,
)
from gpdstan.series.limits import MAX_DRAWS
from gpdstan.series.observations import whole_number

_CHAINS = 4  # independent draws have none, but ArviZ and the diagnostics expect some


@dataclass(frozen=True, kw_only=True)
class ImportanceSettings:
    """The options of importance sampling; `GPDINGARCH.fit` documents them."""

    ess: int = 1000

    def __post_init__(self) -> None:
        whole_number("ess", self.ess, 10, MAX_DRAWS // 20)


def _resampled(posterior: Posterior, sample: WeightedSample, ess: int, seed: int) -> Draws:
    """Turn a weighted sample into equally weighted draws, and judge them."""
    # Copies stay next to each other, so the usual ESS of chains counts them as one.
    chosen = systematic_indices(stream(seed, "resample"), sample.weights, _CHAINS * ess)
    distinct, copy_of = np.unique(chosen, return_inverse=True)
    values = as_named(posterior, sample.points[distinct])[copy_of].reshape(_CHAINS, ess, -1)
    table, problems = convergence_table(values), weight_problems(sample.log_weights)
    problems += mixing_problems(posterior.names, table, 1.0)
    if not (size := min(sample.ess, table[:, 0].min())) >= ess:
        problems.append(f"the effective size is {size:.0f} (needs {ess})")
    details = weight_details(sample.log_weights) | {
        "ess": sample.ess,
        "proposals": len(sample.points),
    }
    return Draws(values, table, {}, details, problems)


def sample_importance(posterior: Posterior, settings: ImportanceSettings, seed: int) -> Draws:
    """Sample to the wanted effective size; adapt again if the weights' tail is heavy."""
    # A parameter's ESS is below the weights' where its tails hold the large weights.
    wanted, rng = 1.7 * settings.ess, stream(seed, "more")
    sample = run_pilot(posterior, seed, wanted, patience=1)
    for _ in range(4):
        draws = _resampled(posterior, sample, settings.ess, seed)
        if not draws.problems:
            return draws
        if weight_problems(sample.log_weights) or sample.ess < wanted:
            sample = readapted(posterior, sample, wanted, rng)
        else:
            wanted *= 1.5
            sample = extended(posterior, sample, wanted, rng)
    return _resampled(posterior, sample, settings.ess, seed)
