"""What one series borrows from a collection: columns that all share, and priors."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gpdstan.model.effect_priors import Group, PriorContext
from gpdstan.model.effects import Effect
from gpdstan.runtime.arrays import Floats
from gpdstan.series.observations import Observations

COMMON_PATHS = 400
SLOW, FAST = "shared[slow]", "shared[fast]"
DAYS, CLOSED = "shared[days]", "shared[closed]"


def season_column(period: float) -> str:
    """Name the shared column of a season."""
    return f"shared[{period:g}]"


def loading_prior(name: str) -> tuple[float, float]:
    """Give the mean and sd of a shared column's weight, until the pool has better ones.

    The seasons are the series' own average. Their movement may be nothing but noise.
    """
    return (0.5 if name in (SLOW, FAST) else 1.0), 0.6


@dataclass(frozen=True, eq=False)
class PooledPrior(Effect):
    """The `shared` columns cover y and the horizon, over which some are only the mean of paths."""

    counts: bool
    diff: int
    shared: dict[str, Floats] = field(default_factory=dict)
    # Of those paths from their mean, as (path, step).
    deviations: dict[str, Floats] = field(default_factory=dict)
    # Means and sds: of coefficients, and of the recursion's parameters in their own priors' sds.
    priors: dict[str, tuple[float, float]] = field(default_factory=dict)
    noise: float | None = None  # a typical `StructuralPriors.noise`, for a series too short to tell
    prefixes = ("shared",)
    differenced = reported = False

    def columns(self, index: pd.Index, data: Observations) -> dict[str, Floats]:
        return {name: column[: len(index)] for name, column in self.shared.items()}

    def prior_groups(self, names: list[str], columns: Floats, context: PriorContext) -> list[Group]:
        priors = [context.given.get(name, loading_prior(name)) for name in names]
        means, sds = np.reshape(priors, (-1, 2)).T
        return [Group.normal(columns, sds, means)]

    def seasons(self) -> set[str]:
        """Name the shared columns that are seasons."""
        return set(self.shared) - {SLOW, FAST, DAYS, CLOSED}

    def in_words(self) -> list[str]:
        return ["the other series"] if self.shared else []
