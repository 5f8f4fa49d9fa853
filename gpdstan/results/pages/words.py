"""Samplers and table headings, in plain words."""

import pandas as pd

from gpdstan.model.describing import counted
from gpdstan.series.calendar import moment

SAMPLERS = {
    "nuts": "NUTS",
    "gibbs": "Gibbs",
    "importance": "importance sampling",
    "laplace": "Laplace's approximation",
}


def small_probability(chance: float) -> str:
    """Write a probability without more digits than a tail deserves."""
    return "under 0.0001" if chance < 1e-4 else f"{chance:.2g}"


def span(y: pd.Series) -> str:
    """Say how long a series is."""
    return f"{counted(y.count(), 'value')}, from {moment(y.index[0])} to {moment(y.index[-1])}"


def statistic(name: str) -> str:
    """Spell out a row of the samplers' table, such as ``q05_nuts``."""
    measure, _, whose = name.rpartition("_")
    measures = {
        "q05": "5% quantile",
        "q95": "95% quantile",
        "ess": "effective draws",
        "ess_per_second": "effective draws/s",
    }
    return f"{measures.get(measure, measure)}, {SAMPLERS.get(whose, whose)}"
