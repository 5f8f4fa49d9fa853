"""What every sampler returns, and how the chains of separate modes become one set."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import softmax

from gpdstan.model.posterior import Posterior
from gpdstan.runtime.arrays import Floats
from gpdstan.samplers.diagnostics import convergence, pareto_k, weights_ess
from gpdstan.samplers.pilot import WeightedSample, systematic_indices

MAX_R_HAT = 1.01
MIN_ESS = 400
MAX_PARETO_K = 0.7
MINOR_SHARE = 0.1  # a lighter mode moves no summary much, and is held to the limits below
SLIGHT_SHARE = 0.02  # of a lighter one still only the place and the mass matter: it is not judged
_MINOR_R_HAT = 1.05
_MINOR_ESS = 100


@dataclass(frozen=True)
class Draws:
    """Equally weighted draws of the exact posterior."""

    values: Floats  # (chain, draw, free parameter)
    convergence: Floats  # bulk ESS, tail ESS and R-hat of each parameter
    statistics: dict[str, np.ndarray]  # each (chain, draw, ...)
    details: dict[str, Any]  # plain numbers, lists and text
    problems: list[str]


@dataclass(frozen=True)
class ModeDraws:
    """One mode's chains, already resampled to equal weights."""

    values: Floats
    convergence: Floats
    statistics: dict[str, np.ndarray]
    details: dict[str, Any]
    problems: list[str]


def convergence_table(values: Floats) -> Floats:
    """Compute the bulk ESS, tail ESS and R-hat of each parameter."""
    return np.array([convergence(values[..., j]) for j in range(values.shape[-1])])


def mixing_problems(names: list[str], table: Floats, share: float) -> list[str]:
    """Say where the `convergence_table` of a mode with this share of the mass falls short."""
    ess, _, r_hat = np.nan_to_num(table, nan=0.0, posinf=np.inf).T
    most, least = (MAX_R_HAT, MIN_ESS) if share >= MINOR_SHARE else (_MINOR_R_HAT, _MINOR_ESS)
    problems: list[str] = []
    if share < SLIGHT_SHARE:
        return problems
    if r_hat.max() > most:
        problems.append(f"R-hat of {names[r_hat.argmax()]} is {r_hat.max():.3f} (limit {most})")
    if ess.min() < least:
        problems.append(f"bulk ESS of {names[ess.argmin()]} is {ess.min():.0f} (needs {least})")
    return problems


def weight_details(log_weights: Floats) -> dict[str, float]:
    """Measure importance weights."""
    return {
        "efficiency": weights_ess(log_weights) / log_weights.size,
        "pareto_k": pareto_k(log_weights),
    }


def weight_problems(log_weights: Floats) -> list[str]:
    """Say if a few draws carry too much of the weight."""
    # Weights that are all nearly equal can have a tail of any shape, and do no harm.
    uneven = softmax(log_weights).max() * log_weights.size > 5
    if uneven and not (k := pareto_k(log_weights)) <= MAX_PARETO_K:
        return [f"Pareto k of the importance weights is {k:.2f} (limit {MAX_PARETO_K})"]
    return []


def pilot_problems(
    names: list[str], mode: ModeDraws, pilot_values: Floats, pilot_weights: Floats
) -> list[str]:
    """Say if chains missed mass that the pilot saw, which R-hat cannot show."""
    weights = pilot_weights / pilot_weights.sum()
    pooled, ess = mode.values.reshape(-1, len(names)), mode.convergence[:, 0]
    for j, name in enumerate(names):
        for level in (0.05, 0.5, 0.95):
            below = pilot_values[:, j] <= np.quantile(pooled[:, j], level)
            found = weights @ below
            variance = weights**2 @ (below - found) ** 2 + 2 * level * (1 - level) / ess[j]
            if abs(found - level) > 0.03 + 4 * np.sqrt(variance):
                return [f"the {level:.0%} quantile of {name} has {found:.0%} of the pilot below it"]
    return []


def as_named(posterior: Posterior, points: Floats) -> Floats:
    """Turn coordinates, in an array of any shape, into the parameters that users see."""
    with np.errstate(all="ignore"):  # a proposal's wildest points, whose weight is zero
        values = posterior.layout.unpack(posterior.values(points.reshape(-1, posterior.size)))
    return values.reshape(points.shape)


def pilot_details(pilot: WeightedSample) -> dict[str, float]:
    """Record what the pilot found."""
    return {"pilot_ess": pilot.ess, "pilot_draws": len(pilot.points)}


def merged(
    modes: list[ModeDraws], shares: Floats, details: dict[str, Any], rng: np.random.Generator
) -> Draws:
    """Interleave the modes' chains at random, in proportion to their masses, keeping order."""
    chains, length, _ = modes[0].values.shape
    origins = rng.permutation(systematic_indices(rng, shares, chains * length))
    origins = origins.reshape(chains, length)
    positions = np.zeros((chains, length), int)
    for chain, m in np.ndindex(chains, len(modes)):
        count = (origins[chain] == m).sum()
        positions[chain, origins[chain] == m] = (
            np.arange(count) * modes[m].values.shape[1] // max(count, 1)
        )

    def gather(arrays: list[np.ndarray]) -> np.ndarray:
        result = np.empty_like(arrays[0])
        for m, array in enumerate(arrays):
            result[origins == m] = array[np.nonzero(origins == m)[0], positions[origins == m]]
        return result

    statistics = {
        name: gather([mode.statistics[name] for mode in modes]) for name in modes[0].statistics
    }
    judged = [m for m in range(len(modes)) if m == 0 or shares[m] >= MINOR_SHARE]
    tables = np.array([modes[m].convergence for m in judged])
    where = [f" in mode {m + 1} of {len(modes)}" * (len(modes) > 1) for m in range(len(modes))]
    listed = [{"share": float(x)} | mode.details for x, mode in zip(shares, modes, strict=True)]
    return Draws(
        gather([mode.values for mode in modes]),
        np.column_stack([tables[..., :2].min(axis=0), tables[..., 2].max(axis=0)]),
        statistics | {"mode": origins},
        details | {"modes": listed},
        [text + place for mode, place in zip(modes, where, strict=True) for text in mode.problems],
    )
