"""Models, samplers and table headings, in plain words."""

import numbers
from collections.abc import Sequence

import pandas as pd

from gpdstan.model.spec import ModelSpec
from gpdstan.series.calendar import label

SAMPLERS = {"nuts": "NUTS", "gibbs": "Gibbs", "importance": "importance sampling"}
_FAMILIES = {
    "gpd": "differences of two generalized Poisson counts",
    "skellam": "differences of two Poisson counts",
    "gp": "generalized Poisson counts",
    "poisson": "Poisson counts",
}
_VARIANCES = {
    "proportional": "Their variance is proportional to the size of the mean.",
    "affine": "Their variance has a floor, and grows with the size of the mean.",
    "garch": "Their variance rises after large errors.",
}


def counted(count: int, noun: str) -> str:
    """Write a number with its noun."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def moment(when: object) -> str:
    """Name a date, or a step of a series that has none."""
    return f"step {when}" if isinstance(when, numbers.Integral) else label(when)


def span(y: pd.Series) -> str:
    """Say how long a series is."""
    return f"{counted(y.count(), 'value')}, from {moment(y.index[0])} to {moment(y.index[-1])}"


def _listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def model(spec: ModelSpec, diff: int, regressors: Sequence[str]) -> str:
    """Describe a model in two sentences."""
    subject = "The values" if not diff else f"The changes over {counted(diff, 'step')}"
    causes = ["the recent past"]
    if spec.season:
        causes.append(f"a season of {spec.season:g} steps")
    causes += regressors
    causes += [f"a lasting change at {moment(x)}" for x in spec.level_shifts]
    causes += [f"a one-off at {moment(x)}" for x in spec.pulses]
    zeros = " with extra zeros" if spec.zero_inflated else ""
    return (
        f"{subject} are {_FAMILIES[spec.family]}{zeros}, whose"
        f" mean depends on {_listed(causes)}. {_VARIANCES[spec.variance]}"
    )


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
