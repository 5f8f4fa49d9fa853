"""Simulation-based calibration of the structural model, for counts and for signed values.

Usage: python benchmarks/calibration_structural.py [REPLICATIONS [METHOD]]

Each replication draws the parameters and the effects from their priors, and simulates 120 values
with a drifting weekly season, a regressor, outliers and runs of zeros. None is old enough to be
discounted. The sampler is given those priors, so the truth's ranks are uniform if it is right.
"""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd
from measuring import print_ranks

import gpdstan as gs
from gpdstan.model.effects import Regressors
from gpdstan.model.structural.drift import Drift
from gpdstan.model.structural.dynamics import Scales
from gpdstan.model.structural.first_stage import FirstStage
from gpdstan.model.structural.joint import JointEffects
from gpdstan.model.structural.parameters import StructuralPriors, default_normals
from gpdstan.model.structural.posterior import StructuralPosterior
from gpdstan.model.structural.terms import Cycle
from gpdstan.runtime.processes import run_tasks
from gpdstan.runtime.threads import core_count, using_cores
from gpdstan.samplers.choice import sample
from gpdstan.series.observations import Observations

LENGTH, RANKS, EFFECTS = 120, 40, 7
MODEL = gs.StructuralINGARCH(season=7)
# The likelihood has no bound on the level, so the simulation's is put out of reach.
SCALES = {
    True: Scales(10.0, 10.0, 0.5, 10.0, 1e6, robust=1.0, period=7.0, slots=7.0),
    False: Scales(0.0, 0.0, 1.0, 1.0, 1e6, robust=1.0, period=7.0, slots=7.0),
}


def simulated(counts: bool, rng: np.random.Generator) -> tuple[StructuralPosterior, np.ndarray]:
    """Return the posterior of a new series, and the truth."""
    normals = default_normals(counts=counts, drifts=True)
    normals["omega"] = (0.0 if counts else 2.0, 1.0)
    priors = StructuralPriors(normals, SCALES[counts], True, 1.0, MODEL.memory)
    effects, sd = [Cycle(7), Regressors(["x1"], LENGTH)], 0.15 if counts else 0.7
    nothing = np.zeros((EFFECTS, EFFECTS + 1))
    joint = JointEffects(list(range(EFFECTS)), np.tile([0, sd], (EFFECTS, 1)), nothing, nothing)
    stage = FirstStage(
        counts,
        effects,
        [7],
        Drift(7),
        mean=np.zeros(EFFECTS),
        factor=sd * np.eye(EFFECTS),
        joint=joint,
    )
    data = Observations.of(np.zeros(LENGTH), exog=rng.normal(size=LENGTH))
    empty = StructuralPosterior(MODEL, data, stage, priors)
    truth = empty.table.prior_draws(rng, 1)
    y = pd.Series(empty.simulated(truth, rng)[0])
    return StructuralPosterior(MODEL, replace(data, y=y), stage, priors), truth[0]


def replication(counts: bool, method: str, seed: int) -> dict:
    """Return the truth's ranks."""
    posterior, truth = simulated(counts, np.random.default_rng([seed, counts]))
    with using_cores(1):
        options = {"draws": 150} if method == "nuts" else {"ess": 300, "checks": "weights"}
        draws = sample(posterior, method, "embedded", seed, **options)[0].spread_rows(RANKS - 1)
    ranks = dict(zip(posterior.names, (draws < truth).sum(axis=0), strict=True))
    return {"kind": "counts" if counts else "signed"} | ranks


def main(count: int = 300, method: str = "importance") -> None:
    """Print a test of uniformity, and the 90% coverage, of each parameter."""
    tasks = (
        (seed, (counts, method, seed)) for counts in (True, False) for seed in range(int(count))
    )
    rows = [row for _, row in run_tasks(replication, tasks, core_count())]
    print_ranks(pd.DataFrame(rows).groupby("kind"), RANKS)


if __name__ == "__main__":
    main(*sys.argv[1:])
