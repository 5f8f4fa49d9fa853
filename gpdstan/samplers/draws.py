"""What every sampler returns, and the checks of it."""

from dataclasses import dataclass, field, replace
from typing import TypedDict

import numpy as np
from scipy.special import softmax

from gpdstan.model.interface import Posterior
from gpdstan.runtime.arrays import Floats, Ints
from gpdstan.samplers.diagnostics import convergence, pareto_k, weights_ess

MAX_R_HAT = 1.01
MIN_ESS = 400
MAX_PARETO_K = 0.7
MINOR_SHARE = 0.1  # a lighter mode moves no summary much, and is held to the limits below
SLIGHT_SHARE = 0.02  # of a lighter one still only the place and the mass matter: it is not judged
_MINOR_R_HAT = 1.05
_MINOR_ESS = 100
_EVEN_ENOUGH = 5  # the largest weight over the mean one
_QUANTILE_SLACK, _QUANTILE_ERRORS = 0.03, 4  # wide, since every parameter is tested thrice


class Diagnostics(TypedDict, total=False):
    """`Fit.diagnostics`. Each sampler gives its own few of these."""

    # Importance weights: of the method itself, of NUTS's correction, or of an update.
    efficiency: float
    pareto_k: float
    ess: float
    reweighted: int  # the updates since the draws were made
    proposals: int | str  # importance sampling's count of them, or the kind that Gibbs used
    # The pilot of a Markov chain method, and the modes that it found.
    pilot_ess: float
    pilot_draws: int
    modes: list["Diagnostics"]
    share: float  # of a mode
    # NUTS.
    transitions: int
    divergences: int
    max_depth: int
    at_max_depth: int
    e_bfmi: float
    gradients: int
    draws: int
    target_accept: float
    smoothing: float
    nodes: int
    moving_rows: int
    # Gibbs.
    sweeps: int
    thin: int
    acceptance: dict[str, float]


@dataclass(frozen=True)
class Draws:
    """Equally weighted draws of the exact posterior."""

    values: Floats  # (chain, draw, free parameter)
    convergence: Floats  # bulk ESS, tail ESS and R-hat of each parameter
    statistics: dict[str, np.ndarray]  # each (chain, draw, ...)
    details: Diagnostics
    problems: list[str]
    stan_files: list[dict[str, bytes]] = field(default_factory=list)  # CmdStan's, for each mode

    @property
    def rows(self) -> Floats:
        """The values of all the chains, one after another."""
        return self.values.reshape(-1, self.values.shape[-1])

    def spread_rows(self, most: int) -> Floats:
        """Keep at most this many `rows`, evenly spaced, with each mode in proportion."""
        order = np.argsort(self.modes, axis=None, kind="stable")
        places = np.linspace(0, order.size - 1, min(most, order.size)).astype(int)
        result: Floats = self.rows[order[places]]
        return result

    @property
    def modes(self) -> Ints:
        """The mode that each draw is from."""
        return self.statistics.get("mode", np.zeros(self.values.shape[:2], int))


def picked(draws: Draws, positions: Ints) -> Draws:
    """Take the `Draws.rows` at these positions, which have the result's chains and draws.

    A divergence is not lost with its draw: the nearest draw that is kept takes its mark.
    """
    statistics = {
        name: array.reshape(-1, *array.shape[2:])[positions]
        for name, array in draws.statistics.items()
    }
    if "diverging" in statistics:
        marks = statistics["diverging"].ravel()
        kept = positions.ravel()
        lost = np.setdiff1d(np.flatnonzero(draws.statistics["diverging"]), kept)
        for position in lost[: (~marks).sum()]:
            marks[np.where(marks, np.inf, abs(kept - position)).argmin()] = True
        statistics["diverging"] = marks.reshape(positions.shape)
    return replace(draws, values=draws.rows[positions], statistics=statistics)


def convergence_table(values: Floats) -> Floats:
    """Compute the bulk ESS, tail ESS and R-hat of each parameter."""
    size = max(1, 100_000 // values[..., :1].size) if values.size else 1  # bounds the memory
    by_parameter = np.ascontiguousarray(np.moveaxis(values, -1, 0))
    parts = [convergence(by_parameter[j : j + size]) for j in range(0, len(by_parameter), size)]
    return np.hstack([np.empty((3, 0)), *parts]).T


def mixing_problems(names: list[str], table: Floats, share: float) -> list[str]:
    """Say where the `convergence_table` of a mode with this share of the mass falls short."""
    ess, tail, r_hat = np.nan_to_num(table, nan=0.0, posinf=np.inf).T
    most, least = (MAX_R_HAT, MIN_ESS) if share >= MINOR_SHARE else (_MINOR_R_HAT, _MINOR_ESS)
    problems: list[str] = []
    if share < SLIGHT_SHARE:
        return problems
    if r_hat.max() > most:
        problems.append(f"R-hat of {names[r_hat.argmax()]} is {r_hat.max():.3f} (limit {most})")
    for kind, sizes in (("bulk", ess), ("tail", tail)):
        if sizes.min() < least:
            worst = names[sizes.argmin()]
            problems.append(f"{kind} ESS of {worst} is {sizes.min():.0f} (needs {least})")
    return problems


def weight_details(log_weights: Floats) -> Diagnostics:
    """Measure importance weights."""
    return {
        "efficiency": weights_ess(log_weights) / log_weights.size,
        "pareto_k": pareto_k(log_weights),
    }


def weight_problems(log_weights: Floats) -> list[str]:
    """Say if a few draws carry too much of the weight."""
    # Weights that are all nearly equal can have a tail of any shape, and do no harm.
    uneven = softmax(log_weights).max() * log_weights.size > _EVEN_ENOUGH
    if uneven and not (k := pareto_k(log_weights)) <= MAX_PARETO_K:
        return [f"Pareto k of the importance weights is {k:.2f} (limit {MAX_PARETO_K})"]
    return []


def pilot_problems(
    names: list[str], mode: Draws, pilot_values: Floats, pilot_weights: Floats
) -> list[str]:
    """Say if chains missed mass that the pilot saw, which R-hat cannot show."""
    weights = pilot_weights / pilot_weights.sum()
    pooled, ess = mode.rows, mode.convergence[:, 0]
    for j, name in enumerate(names):
        for level in (0.05, 0.5, 0.95):
            below = pilot_values[:, j] <= np.quantile(pooled[:, j], level)
            found = weights @ below
            variance = weights**2 @ (below - found) ** 2 + 2 * level * (1 - level) / ess[j]
            if abs(found - level) > _QUANTILE_SLACK + _QUANTILE_ERRORS * np.sqrt(variance):
                return [f"the {level:.0%} quantile of {name} has {found:.0%} of the pilot below it"]
    return []


def as_named(posterior: Posterior, points: Floats) -> Floats:
    """Turn coordinates, in an array of any shape, into the parameters that users see."""
    return posterior.constrain(points.reshape(-1, points.shape[-1])).reshape(points.shape)
