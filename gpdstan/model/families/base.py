"""What a family provides.

Every function takes the same three arguments: the `mean`; the `extra` variance that the
dynamics add to the family's own, which is 0 for counts; and the family's `shape` parameter,
which is 0 if it has none.
"""

from abc import ABC, abstractmethod

import numpy as np

from gpdstan.model.parameters.blocks import Block
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.dispatch import Dispatching


class Family(Dispatching, ABC):
    """A distribution on the integers, in numba and in Stan."""

    counts: bool  # whether it has no negative values, and needs a positive mean
    shape_name: str | None = None
    in_words: str  # completes "The values are ..."
    variance_in_words = "is proportional to the size of the mean"

    # Stan expressions in {z}, {mean} and {extra}, which may use the shape by its name.
    stan_draw: str
    # Only for counts, since differences sum over their latent counts in ways of their own.
    stan_distribution: str  # follows a `~`
    stan_log_pmfs: str  # for vectors

    def typical_shape(self, mean: float, variance: float) -> float | None:
        """Guess the shape from a series' mean, and its variance given the past."""
        return None

    def shape_block(self, median: float, log_sd: float) -> Block | None:
        """Give the shape's constraint and prior; the arguments are for one that is log-normal."""
        return None

    @staticmethod
    @abstractmethod
    def logpmf(z: float, mean: float, extra: float, shape: float, tolerance: float) -> float:
        """Compute log P(z), leaving out at most the share `tolerance` of it. Compiled."""

    @staticmethod
    @abstractmethod
    def draw(rng: np.random.Generator, mean: float, extra: float, shape: float) -> float:
        """Draw a value, or return infinity if it would be too large. Compiled."""

    @abstractmethod
    def cdf(self, z: Floats, mean: Floats, extra: Floats, shape: Floats) -> Floats:
        """Compute P(Z ≤ z) along vectors of one length."""

    @abstractmethod
    def variance(self, mean: Floats, extra: Floats, shape: Floats) -> Floats:
        """Compute the variance."""

    @abstractmethod
    def tail_length(self, mean: Floats, shape: Floats) -> Floats:
        """Give the distance over which the far tail falls by a factor of e."""
