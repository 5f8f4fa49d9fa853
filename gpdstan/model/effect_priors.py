"""The priors that effects give their coefficients, in a structural model's first stage."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gpdstan.runtime.arrays import Floats


@dataclass(frozen=True)
class PriorContext:
    """What an effect may know of a series, to scale its prior."""

    counts: bool
    seen: np.ndarray  # the steps that were observed
    size: float  # of a large effect: 1 on the log scale of counts, and else the series' sd
    given: Mapping[str, tuple[float, float]]  # means and sds, from the user


@dataclass(frozen=True)
class Group:
    """Columns that share a prior, whose variance falls as a power of their `ranks`.

    The evidence decides its size, of which `typical` is a first guess, and that power. `chance`
    is the prior probability of any effect at all. With `sds`, the prior is just that, about
    `means`.
    """

    columns: Floats
    ranks: Floats
    chance: float = 0.5
    typical: float = 0.3
    sds: Floats | None = None
    means: Floats | float = 0.0

    @classmethod
    def normal(cls, columns: Floats, sds: Floats, means: Floats | float = 0.0) -> "Group":
        """Give each column a known normal prior."""
        return cls(columns, np.ones(sds.size), sds=sds, means=means)
