"""Simulation-based calibration of the intermittent model.

Usage: python benchmarks/calibration_intermittent.py [REPLICATIONS [METHOD]]

Each replication draws the parameters from fixed priors, and simulates 120 values with a season of
4 steps and a regressor. The sampler is given those priors, so the truth's ranks are uniform if it
is right.
"""

import sys
from dataclasses import asdict, replace

import numpy as np
import pandas as pd
from measuring import print_ranks

import gpdstan as gs
from gpdstan.runtime.processes import run_tasks
from gpdstan.runtime.threads import core_count, using_cores
from gpdstan.samplers.choice import sample
from gpdstan.series.observations import Observations

LENGTH, RANKS = 120, 40
MODEL = gs.IntermittentINGARCH(season=4)


def replication(method: str, seed: int) -> dict:
    """Return the truth's ranks."""
    rng = np.random.default_rng(seed)
    data = Observations.of(np.resize([0, 0, 4, 0, 15], LENGTH), exog=rng.normal(size=LENGTH))
    scaled = MODEL.posterior(data)
    truth = scaled.table.prior_draws(rng, 1)
    y = pd.Series(scaled.simulated(truth, rng)[0])
    posterior = MODEL.restored(replace(data, y=y), asdict(scaled.priors))
    options = {"draws": 150} if method == "nuts" else {"ess": 300, "checks": "weights"}
    with using_cores(1):
        draws = sample(posterior, method, "embedded", seed, **options)[0].spread_rows(RANKS - 1)
    return {"method": method} | dict(zip(posterior.names, (draws < truth).sum(axis=0), strict=True))


def main(count: int = 300, method: str = "nuts") -> None:
    """Print a test of uniformity, and the 90% coverage, of each parameter."""
    tasks = ((seed, (method, seed)) for seed in range(int(count)))
    rows = [row for _, row in run_tasks(replication, tasks, core_count())]
    print_ranks(pd.DataFrame(rows).groupby("method"), RANKS)


if __name__ == "__main__":
    main(*sys.argv[1:])
