"""How often the panel model's 90% intervals hold a varying effect's mean, spread and own effects.

Usage: python benchmarks/panel_coverage.py [PANELS [METHOD [KIND]]]

The panels do not come from the model. Each series' level is a random walk of its own, plus a
common autoregression. Counts are negative binomial, and signed values are Skellam.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import gpdstan as gs
from gpdstan.runtime.processes import run_tasks
from gpdstan.runtime.threads import core_count

SERIES, LENGTH = 10, 50
SIGNED_UNIT = 10  # what 1 on the log scale of counts is worth


def simulated(kind: str, rng: np.random.Generator) -> tuple[pd.DataFrame, dict[str, float]]:
    """Return a long table, and the truth by the names of its summary."""
    shape = SERIES, LENGTH
    mean, spread = rng.normal(0, 0.3), rng.uniform(0.05, 0.3)
    effects, x = rng.normal(mean, spread, SERIES), rng.normal(size=shape)
    common = lfilter([1], [1, -0.7], rng.normal(0, 0.1, LENGTH))
    signal = rng.normal(0, 0.03, shape).cumsum(axis=1) + common + effects[:, None] * x
    if kind == "counts":
        means = rng.lognormal(2.5, 1, (SERIES, 1)) * np.exp(signal)
        y, unit = rng.negative_binomial(15, 15 / (15 + means)), 1
    else:
        up, down = rng.poisson(SIGNED_UNIT * (0.5 + np.maximum([signal, -signal], 0)))
        y, unit = up - down, SIGNED_UNIT
    series, steps = np.indices(shape).reshape(2, -1)
    frame = pd.DataFrame({"unique_id": series, "ds": steps, "y": y.ravel(), "x": x.ravel()})
    truth = {"exog[x]": mean, "sd[x]": spread} | {f"exog[x][{n}]": b for n, b in enumerate(effects)}
    return frame, {name: unit * value for name, value in truth.items()}


def replication(kind: str, method: str, seed: int) -> dict[str, float]:
    """Fit one panel, and say where the truth fell."""
    frame, truth = simulated(kind, np.random.default_rng(seed))
    model = gs.PanelINGARCH(varying=["x"])
    with warnings.catch_warnings(action="ignore", category=gs.GpdstanWarning):
        fit = gs.fit_many(frame, model, exog="x", method=method, seed=seed, workers=1)
    summary, values = fit.summary(0.9).loc[list(truth)], pd.Series(truth)
    held = values.between(summary["lower"], summary["upper"])
    return {
        "mean": held.iloc[0],
        "spread": held.iloc[1],
        "own effects": held.iloc[2:].mean(),
        "converged": fit.converged,
    }


def main(count: int = 200, method: str = "nuts", kind: str = "counts") -> None:
    """Print the shares held."""
    tasks = ((seed, (kind, method, seed)) for seed in range(int(count)))
    rows = pd.DataFrame(row for _, row in run_tasks(replication, tasks, core_count()))
    print(f"{kind}, by {method}:\n{rows.mean().round(3).to_string()}")


if __name__ == "__main__":
    main(*sys.argv[1:])
