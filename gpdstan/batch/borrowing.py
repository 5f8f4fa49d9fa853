"""What one series gets from its pool."""

from dataclasses import dataclass, replace

import pandas as pd

from gpdstan.errors import InputError
from gpdstan.estimators.panel.fit import Estimate, Lender
from gpdstan.estimators.panel.placed import Placed
from gpdstan.model.describing import counted, listed
from gpdstan.model.structural.estimation import LEAST_CYCLES
from gpdstan.results.fit import Fit
from gpdstan.series.observations import Observations


def unvaried(data: Observations) -> list[str]:
    """Name the regressors that had only one value beside the series' values."""
    if data.exog is None:
        return []
    table = data.exog.reindex(data.y.dropna().index)
    return [name for name in data.regressor_names if table[name].nunique() == 1]


def placed(label: str, data: Observations, start: int) -> Placed:
    """Give a series to the panel model, which describes the values and never their changes."""
    return Placed(label, replace(data, diff=0), start, len(data.y))


@dataclass(frozen=True, eq=False)
class Borrowed:
    """The panel model's part in a series' forecast."""

    lender: Lender
    label: str
    start: int
    estimate: Estimate | None
    weight: float  # beside the series' own model
    enough_alone: int  # the fewest values of a series that is not new to the collection

    def why_wholly(self, data: Observations) -> str | None:
        """Say why a series' own past cannot be trusted beside the pool, if it cannot."""
        population = self.lender.population
        if not (count := int(data.y.count())):
            return "a new series, with no values"
        if count < self.enough_alone:
            return f"a short series, of {counted(count, 'value')}"
        if not data.y.any():
            return "it has had no event"
        stated = self.lender.model.priors
        known = [x for x in population.layout.regressors if f"exog[{x}]" not in stated]
        if unknown := [name for name in unvaried(data) if name in known]:
            return f"its past says nothing of {listed(unknown)}"
        if len(data.y) < LEAST_CYCLES * population.calendar.longest_season:
            return "it is too short to show the collection's seasons"
        return None

    def fit(self, data: Observations) -> Fit:
        """Give the series' part of the panel's fit."""
        population, capacity = self.lender.population, self.lender.model.capacity
        if capacity is not None and data.y.max() > capacity:
            raise InputError(
                f"the series reaches {data.y.max():.0f}, above its capacity of {capacity}"
            )
        if data.exog is not None and not data.y.count():  # its regressors need a past to be read by
            names = population.layout.regressors
            usual = pd.DataFrame([population.typical_regressors] * len(data.y), data.y.index, names)
            data = replace(data, exog=usual.combine_first(data.exog)[data.exog.columns])
        return self.lender.fit_of(placed(self.label, data, self.start), self.estimate)
