"""How well a fit describes its own series."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from gpdstan.model.conditionals import Conditionals
from gpdstan.model.interface import Posterior
from gpdstan.runtime.arrays import Floats
from gpdstan.samplers.diagnostics import autocovariance
from gpdstan.samplers.draws import Draws


def autocorrelations(x: Floats, lags: int) -> Floats:
    """Compute the autocorrelations at lags 0 to `lags`, with missing values at the mean."""
    covariances = autocovariance(np.where(np.isnan(x), np.nanmean(x), x))
    return covariances[: lags + 1] / covariances[0]


def some_values(posterior: Posterior, sample: Draws, most: int) -> Floats:
    """Take at most this many draws, and fewer if the series is long."""
    return sample.spread_rows(min(most, max(20, 2_000_000 // posterior.z.size)))


def some_conditionals(posterior: Posterior, sample: Draws, most: int) -> Conditionals:
    """Filter the series under `some_values`."""
    return posterior.conditionals(some_values(posterior, sample, most))


def fitted_moments(posterior: Posterior, conditionals: Conditionals) -> pd.DataFrame:
    """Tabulate each step's value, and its mean and variance given the past, on the scale of y."""
    data, (mean, variance) = posterior.data, conditionals.moments()
    observed = data.y.to_numpy()
    base = observed[: -data.diff] if data.diff else 0
    columns = {"observed": observed[data.diff :], "mean": base + mean, "variance": variance}
    return pd.DataFrame(columns, index=data.z_index)


def cdf_steps(conditionals: Conditionals, z: Floats) -> Floats:
    """Return the predictive cdf just below each value, and at it, as two rows."""
    top = conditionals.cdf(z).mean(axis=0)
    return np.array([top - np.exp(conditionals.logpmf(z)).mean(axis=0), top])


def quantile_residuals(steps: Floats, rng: np.random.Generator) -> Floats:
    """Place each value at random within its `cdf_steps`, on a normal scale (Dunn and Smyth)."""
    uniform = steps[1] - rng.random(steps.shape[1]) * (steps[1] - steps[0])
    return ndtri(np.clip(uniform, 1e-15, 1 - 1e-15))


def rootogram_table(z: Floats, replicates: Floats) -> pd.DataFrame:
    """Count the values seen and expected in at most 41 bins of equal whole width."""
    seen = ~np.isnan(z)
    low, high = np.quantile(z[seen], [0.002, 0.998], method="nearest")
    width = np.ceil((high - low + 1) / 41)
    edges = np.arange(low, high + width + 1, width) - 0.5
    counts = {
        "observed": np.histogram(z[seen], edges)[0],
        "expected": np.histogram(replicates[:, seen], edges)[0] / len(replicates),
    }
    return pd.DataFrame(counts, index=edges[:-1] + width / 2)
