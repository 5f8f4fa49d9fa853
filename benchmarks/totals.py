"""Score the total over the horizon, where the loss of single steps cannot see a wild mean.

Usage: python benchmarks/totals.py alone|pooled [COLLECTION ...]

The series are read as in real_collections.py. The simple rules take the totals of all the past, or
of its last three horizons.
"""

import sys
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from real_collections import scoring, tasks

import gpdstan as gs

SPARSE = ["raf_spares", "online_orders", "m5_daily", "burglary_monthly"]


def scores(collection: str, *, pool: bool) -> Iterator[tuple[str, str, float, float]]:
    """Yield, for each series and each forecaster, the total's pinball loss and its mean's error."""
    for task, truth in tasks.tasks(collection):
        series = {name: task.history[name] for name in task.scored}
        options = {"horizon": task.horizon, "pool": pool, "workers": 1, "seed": 1}
        found = gs.forecast_many(series, gs.AutoGPDINGARCH(), output="forecasts", **options)
        for name, forecast in found.items():
            past = series[name].rolling(task.horizon).sum().dropna().to_numpy()
            unit, came = past.std() + past.mean() / 10 + 1, truth[name].sum(keepdims=True)
            rivals = {"all": past, "latest": past[-3 * task.horizon :]}
            for who, totals in {"ours": forecast.paths.sum(axis=1), **rivals}.items():
                loss = tasks.pinball(came, np.quantile(totals, tasks.LEVELS)[None])
                yield who, collection, loss / unit, abs(came[0] - totals.mean()) / unit


def main(how: str, *collections: str) -> None:
    """Print our scores over the better rule's."""
    rows = [x for name in collections or SPARSE for x in scores(name, pool=how == "pooled")]
    table = pd.DataFrame(rows, columns=["who", "collection", "pinball", "error of the mean"])
    means = table.groupby(["who", "collection"]).mean()
    ratios = means.loc["ours"] / np.minimum(means.loc["all"], means.loc["latest"])
    print(
        ratios.round(3), f"Geometric mean: {scoring.geometric_mean(ratios.stack()):.3f}", sep="\n"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(*sys.argv[1:])
