"""How often `Fit.anomalies` cries wolf, and how much it finds.

Usage: python benchmarks/anomalies.py [SERIES]

Each series has 150 days, and is fitted by the automatic model. Sizes are in standard deviations
of the whole series, and an anomaly falls anywhere but in the first and last 15 steps.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from measuring import DATA

import gpdstan as gs
from gpdstan.runtime.processes import run_tasks
from gpdstan.runtime.threads import core_count

LENGTH = 150
KINDS = {
    "counts": (gs.GPDINGARCH(family="gp"), {"alpha0": 8, "alpha": 0.25, "beta": 0.3, "lam": 0.15}),
    "sparse": (gs.GPDINGARCH(family="poisson"), {"alpha0": 0.4, "alpha": 0.1, "beta": 0.3}),
    "signed": (
        gs.GPDINGARCH(signed=True, variance="affine"),
        {"alpha0": 0.2, "alpha": 0.25, "beta": 0.2, "lam": 0.1, "phi": 1.5, "omega": 12},
    ),
}


def flags(y: np.ndarray) -> pd.DataFrame:
    """Find a series' anomalies, by position."""
    series = pd.Series(y, pd.date_range("2024-01-01", periods=y.size))
    fit = gs.AutoGPDINGARCH().fit(
        series, method="importance", ess=200, checks="weights", seed=1, cores=1
    )
    table = fit.anomalies()
    return table.set_axis(series.index.get_indexer(table.index))


def trial(seed: int) -> dict:
    """Try one series as it is, with an outlier, and with a shift."""
    warnings.simplefilter("ignore")
    kind, rng = list(KINDS)[seed % 3], np.random.default_rng(seed)
    y = KINDS[kind][0].simulate(LENGTH, KINDS[kind][1], seed=seed).to_numpy()
    at, sign = rng.integers(15, LENGTH - 15), rng.choice([-1, 1]) if kind == "signed" else 1
    steps = np.arange(LENGTH)
    outlier = flags(np.where(steps == at, round(y.mean() + 6 * sign * y.std()), y))
    size = 3 * y.std()
    rounded_at_random = int(size) + rng.binomial(1, size % 1, LENGTH)
    shift = flags(np.where(steps >= at, y + sign * rounded_at_random, y))
    return {
        "kind": kind,
        "any false flag": len(flags(y)) > 0,
        "6 sd outlier found": at in outlier.index[outlier["kind"] == "outlier"],
        "3 sd shift dated": (abs(shift.index[shift["kind"] == "shift"] - at) <= 3).any(),
    }


if __name__ == "__main__":
    tasks = ((seed, (seed,)) for seed in range(int(sys.argv[1]) if sys.argv[1:] else 201))
    trials = pd.DataFrame([row for _, row in run_tasks(trial, tasks, core_count())]).set_index(
        "kind"
    )
    print(pd.concat([trials.groupby("kind").mean(), trials.mean().to_frame("all").T]).round(3))
    for name, season in (("campy", 13), ("seatbelts_van_killed", 12)):
        if (path := DATA / f"{name}.csv").exists():
            fit = gs.AutoGPDINGARCH(season=season).fit(
                gs.read_series(path, column="value"), method="importance", seed=1
            )
            print(f"{name}:\n{fit.anomalies()}")
