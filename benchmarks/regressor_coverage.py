"""How often a regressor's 90% interval holds its true effect, when the level wanders.

Usage: python benchmarks/regressor_coverage.py [SERIES]

The series do not come from the model: their level is a random walk, which the recursion can only
approximate. Counts are Poisson, with a mean of 20 exp(walk + 0.3 x). Signed values are Skellam,
with a mean of 20 (walk + 0.3 x), and so about the same signal and noise.
"""

import itertools
import sys
import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import gpdstan as gs
from gpdstan.runtime.processes import run_tasks
from gpdstan.runtime.threads import core_count

LENGTH, SIZE, EFFECT = 150, 20, 0.3
KINDS, STEP_SDS, AUTOCORRELATIONS = ("counts", "signed"), (0.05, 0.1), (0.0, 0.95)


def replication(kind: str, step_sd: float, autocorrelation: float, seed: int) -> dict:
    """Fit one series, and say where the truth fell."""
    setting = [KINDS.index(kind), STEP_SDS.index(step_sd), AUTOCORRELATIONS.index(autocorrelation)]
    rng = np.random.default_rng([seed, *setting])
    shocks = rng.normal(size=LENGTH)
    shocks[1:] *= np.sqrt(1 - autocorrelation**2)
    x = lfilter([1], [1, -autocorrelation], shocks)
    signal = rng.normal(0, step_sd, LENGTH).cumsum() + EFFECT * x
    if kind == "counts":
        y, truth = rng.poisson(SIZE * np.exp(signal)), EFFECT
    else:
        up, down = SIZE * (0.5 + np.maximum([signal, -signal], 0))
        y, truth = rng.poisson(up) - rng.poisson(down), SIZE * EFFECT
    model = gs.StructuralINGARCH(family="gp" if kind == "counts" else "gpd")
    with warnings.catch_warnings(action="ignore", category=gs.GpdstanWarning):
        fit = model.fit(
            y, exog={"x": x}, method="importance", ess=300, checks="weights", seed=seed, cores=1
        )
    effect = fit.summary(0.9).loc["exog[x]"]
    return {
        "kind": kind,
        "step sd": step_sd,
        "autocorrelation": autocorrelation,
        "covered": effect["lower"] <= truth <= effect["upper"],
        "mean error in sds": (effect["mean"] - truth) / effect["sd"],
        "converged": fit.converged,
    }


def main(count: int = 400) -> None:
    """Print each setting's coverage."""
    for setting in itertools.product(KINDS, STEP_SDS, AUTOCORRELATIONS):
        tasks = ((seed, (*setting, seed)) for seed in range(int(count)))
        rows = pd.DataFrame(row for _, row in run_tasks(replication, tasks, core_count()))
        means = rows.groupby(["kind", "step sd", "autocorrelation"]).mean()
        print(means.round(3).to_string(), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
