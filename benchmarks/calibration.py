"""Simulation-based calibration (Talts and others, 2018) of the three samplers.

Usage: python benchmarks/calibration.py [REPLICATIONS [METHOD ...]] [--first SEED]

Each replication draws parameters from the prior, simulates 100 values and fits them. If a
sampler is right, the truth's rank among its draws is uniform. Fits that did not converge count.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from measuring import print_ranks

import gpdstan as gs
from gpdstan.runtime.processes import run_tasks
from gpdstan.runtime.progress import showing_progress, task
from gpdstan.runtime.threads import core_count

MODEL = gs.GPDINGARCH(presample="zero", priors=gs.Priors.paper(alpha0_sd=1))
OPTIONS = {
    "nuts": {"draws": 250},
    "gibbs": {"chains": 2, "draws": 200, "thin": 100},
    "importance": {},
}
RANKS = 40


def replication(seed: int, methods: list[str]) -> list[dict]:
    """Return the truth's ranks under each sampler."""
    rng = np.random.default_rng(seed)
    (_, alpha, beta), lam = rng.dirichlet([3, 4, 3]), rng.random()
    phi = (1 - lam) ** -2 + rng.gamma(5, 5)
    truth = pd.Series(
        {"alpha0": rng.normal(), "alpha[1]": alpha, "beta[1]": beta, "lam": lam, "phi": phi}
    )
    z = MODEL.simulate(100, truth, seed=seed)
    if z.nunique() == 1:  # leaving out series by what they hold keeps the ranks uniform
        return []
    rows = []
    for method in methods:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", gs.GpdstanWarning)
            draws = MODEL.fit(z, method=method, seed=seed, cores=1, **OPTIONS[method]).draws
        spaced = draws.iloc[np.linspace(0, len(draws) - 1, RANKS - 1).astype(int)]
        rows.append({"method": method} | dict((spaced < truth).sum()))
    return rows


def main(count: int, methods: list[str], first: int) -> None:
    """Print, for each sampler and parameter, a test of uniformity and the 90% coverage."""
    rows, tasks = [], ((seed, (seed, methods)) for seed in range(first, first + count))
    with showing_progress(True), task("Replications", count) as report:
        for done, (_, found) in enumerate(run_tasks(replication, tasks, core_count()), 1):
            rows += found
            report(done)
    ranks = pd.DataFrame(rows).groupby("method", sort=False)
    print(f"{ranks.size().iloc[0]} of {count} series were not constant.")
    print_ranks(ranks, RANKS)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", nargs="?", type=int, default=600)
    parser.add_argument("methods", nargs="*", default=list(OPTIONS))
    parser.add_argument("--first", type=int, default=10_000, help="the first replication's seed")
    main(**vars(parser.parse_args()))
