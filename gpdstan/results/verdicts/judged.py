"""What a verdict asks of a fit."""

from typing import Protocol

import pandas as pd

from gpdstan.model.interface import Posterior
from gpdstan.results.checks import OneStep
from gpdstan.runtime.arrays import Floats


class JudgedFit(Protocol):
    """The members of `Fit` that the checks use."""

    y: pd.Series
    diff: int
    seed: int
    converged: bool
    problems: list[str]
    posterior: Posterior

    @property
    def one_step(self) -> OneStep: ...

    def missed_season(self, errors: Floats | None = None) -> float | None: ...
