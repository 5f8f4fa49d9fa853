"""How a fit's one-step forecasts would have done on its own series.

`Fit.residuals` describes one model. A report vouches for the forecast itself, so here the
members are averaged, and the mass below zero is moved to zero if the forecast's was.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gpdstan.plots.checks import residual_panels
from gpdstan.results import checks
from gpdstan.results.fit import Fit
from gpdstan.runtime.seeds import stream

_REPLICATES = 200


@dataclass(frozen=True)
class InSampleErrors:
    """Quantile residuals, and the counts of a rootogram on the scale of the series."""

    residuals: pd.Series
    counts: pd.DataFrame

    @classmethod
    def of(cls, fit: Fit, *, nonnegative: bool) -> "InSampleErrors":
        y, rng = fit.y.to_numpy(), stream(fit.seed, "in sample")
        start = max(member.diff for member, _ in fit.weighted_members)
        steps, replicates = np.zeros((2, y.size - start)), []
        for member, weight in fit.weighted_members:
            under = partial(checks.some_conditionals, member.posterior, member.sample)
            z, kept = member.posterior.z, slice(start - member.diff, None)
            steps += weight * checks.cdf_steps(under(50), z)[:, kept]
            drawn = under(max(1, round(_REPLICATES * weight))).draw(rng)
            replicates.append((y[member.diff :] - z + drawn)[:, kept])
        seen = np.where(np.isnan(steps[1]), np.nan, y[start:])
        if nonnegative:
            steps[0, seen == 0] = 0
        values = np.vstack(replicates).clip(0 if nonnegative else -np.inf)
        residuals = pd.Series(checks.quantile_residuals(steps, rng), fit.y.index[start:])
        return cls(residuals, checks.rootogram_table(seen, values))

    def autocorrelations(self) -> pd.Series:
        """Return those of the residuals from lag 1, as far as the series' length supports."""
        lags = max(1, min(14, self.residuals.count() // 4))
        found = checks.autocorrelations(self.residuals.to_numpy(), lags)
        return pd.Series(found, name="their autocorrelation").iloc[1:]

    def plot(self) -> Any:
        """Draw the four panels of `Fit.plot_checks`."""
        return residual_panels(self.residuals, self.autocorrelations(), self.counts, None)
