"""How a fit's one-step forecasts would have done on its own series.

Unlike in `Fit.residuals`, the mass below zero is moved to zero if the forecast's was.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gpdstan.results import checks
from gpdstan.results.verdicts.judged import JudgedFit
from gpdstan.runtime.seeds import stream
from gpdstan.runtime.threads import using_cores

if TYPE_CHECKING:
    from gpdstan.plots.canvas import AxesArray

_LATEST = 5000  # values that are judged: older ones cost time, and say little of the forecast
_LATEST_ROUGHLY = 300


@dataclass(frozen=True)
class InSampleErrors:
    """Quantile residuals, and each value's lesser tail probability."""

    fit: JudgedFit
    nonnegative: bool
    residuals: pd.Series
    tails: pd.Series

    @classmethod
    def of(cls, fit: JudgedFit, *, nonnegative: bool) -> "InSampleErrors":
        with using_cores(None):
            steps = fit.one_step.cdf_steps(_LATEST)
            seen = fit.one_step.observed.iloc[-_LATEST:]
        if nonnegative:
            steps[0, seen.to_numpy() == 0] = 0
        residuals = checks.quantile_residuals(steps, stream(fit.seed, "in sample"))
        tails = pd.Series(np.minimum(steps[1], 1 - steps[0]), seen.index)
        return cls(fit, nonnegative, pd.Series(residuals, seen.index), tails)

    @classmethod
    def roughly(cls, fit: JudgedFit, *, nonnegative: bool) -> "InSampleErrors":
        """Rank the latest values among a few replicates, which cannot show a far tail."""
        rng = stream(fit.seed, "in sample")
        steps = fit.one_step.rank_steps(rng, _LATEST_ROUGHLY, 0 if nonnegative else -np.inf)
        index = fit.one_step.observed.index[-_LATEST_ROUGHLY:]
        residuals = pd.Series(checks.quantile_residuals(steps, rng), index)
        return cls(fit, nonnegative, residuals, pd.Series(dtype=float))

    def counts(self) -> pd.DataFrame:
        """Count the values seen and expected, for a rootogram on the scale of the series."""
        least = 0 if self.nonnegative else -np.inf
        rng = stream(self.fit.seed, "replicates")
        return self.fit.one_step.rootogram(rng, least, of_changes=False)

    def autocorrelations(self) -> pd.Series:
        """Return those of the residuals from lag 1, as far as the series' length supports."""
        lags = max(1, min(14, self.residuals.count() // 4))
        found = checks.autocorrelations(self.residuals.to_numpy(), lags)
        return pd.Series(found, name="their autocorrelation").iloc[1:]

    def plot(self) -> "AxesArray":
        """Draw the four panels of `Fit.plot_checks`."""
        from gpdstan.plots.checks import residual_panels

        return residual_panels(self.residuals, self.autocorrelations(), self.counts(), None)
