"""Tables of draws."""

import math

import numpy as np
import pandas as pd
from scipy.special import ndtr

from gpdstan.model.describing import listed
from gpdstan.model.interface import Posterior
from gpdstan.runtime.arrays import Floats
from gpdstan.samplers.diagnostics import autocovariance, geweke, inefficiency
from gpdstan.series.limits import whole_number


def draws_table(names: list[str], values: Floats) -> pd.DataFrame:
    """Lay out (chain, draw, parameter) with a column for each parameter."""
    index = pd.MultiIndex.from_product(
        [range(n) for n in values.shape[:2]], names=["chain", "draw"]
    )
    return pd.DataFrame(np.concatenate(values), index, names)


def posterior_table(draws: pd.DataFrame, level: float) -> pd.DataFrame:
    """Give each column's mean, standard deviation and equal-tailed interval."""
    lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
    columns = {"mean": draws.mean(), "sd": draws.std(), "lower": lower, "upper": upper}
    return pd.DataFrame(columns).rename_axis("parameter")


def chain_diagnostics(names: list[str], values: Floats, lags: tuple[int, ...]) -> pd.DataFrame:
    """Do the work of `Fit.chain_diagnostics`, on (chain, draw, parameter)."""
    for lag in lags:
        whole_number("a lag", lag, 0, values.shape[1] - 1)
    rows = []
    for chains in np.moveaxis(values, -1, 0):
        covariances = autocovariance(chains).mean(axis=0)
        factor = inefficiency(chains)
        statistic = sum(geweke(chain) for chain in chains) / math.sqrt(len(chains))
        row = {f"acf_{lag}": covariances[lag] / covariances[0] for lag in lags}
        row |= {"inefficiency": factor, "relative_ess": 1 / factor}
        rows.append(row | {"geweke": statistic, "geweke_p": 2 * ndtr(-abs(statistic))})
    return pd.DataFrame(rows, index=pd.Index(names, name="parameter"))


def summary_table(draws: pd.DataFrame, convergence: Floats, level: float) -> pd.DataFrame:
    """Summarise draws. Columns beyond the rows of their `convergence` table were not sampled."""
    table = posterior_table(draws, level)
    unsampled = draws.shape[1] - len(convergence)
    table[["ess_bulk", "ess_tail", "r_hat"]] = np.vstack(
        [convergence, np.full((unsampled, 3), np.nan)]
    )
    return table


def sampling_notices(posterior: Posterior) -> list[str]:
    """Say which effects no sampler was given, and which values count for less."""
    effects = posterior.first_stage_in_words()
    apart = f"Estimated apart by a regression, and so with no R-hat or ESS: {listed(effects)}."
    return list(filter(None, [apart if effects else "", posterior.tempering()]))
