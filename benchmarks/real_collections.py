"""Score the automatic model on 27 collections of real series, against recorded peers.

Usage: python benchmarks/real_collections.py alone|pooled [COLLECTION ...]

The series cannot be redistributed. They, the scoring code and the peers' scores are read from
../shared/benchmark, or from the folder in GPDSTAN_BENCHMARK. "alone" also times AutoETS.
"""

import os
import sys
import time
import warnings
from functools import partial
from importlib import import_module
from unittest import mock

import numpy as np
import pandas as pd
from measuring import ROOT, TINY

import gpdstan as gs
from gpdstan.batch import forecasting, job

sys.path.insert(0, os.environ.get("GPDSTAN_BENCHMARK", str(ROOT.parent / "shared" / "benchmark")))
tasks, scoring, peers = map(import_module, ["tasks", "score", "peers"])
if TINY:
    tasks.PLAN["scored"], tasks.PLAN["origins"] = 2, tasks.PLAN["origins"].str.split().str[0]


def timed_scores(name: str, *, pool: bool) -> tuple[pd.DataFrame, list[float]]:
    """Score one collection, and give the seconds that each series took at each origin."""
    seconds = []

    def timed(*arguments: object) -> object:
        started = time.perf_counter()
        result = job.forecast_one(*arguments)
        seconds.append(time.perf_counter() - started)
        return result

    with mock.patch.object(forecasting, "forecast_one", timed):
        return tasks.score(partial(scoring.ours, pool=pool), name), seconds


def warm_up() -> None:
    """Load the libraries and the compiled code, both ours and AutoETS's."""
    y = pd.Series(np.arange(60) % 5, pd.date_range("2000", periods=60, freq="MS"))
    gs.forecast_many({1: y, 2: y - 2}, gs.AutoGPDINGARCH(), horizon=1, workers=1)
    tasks.score(peers.PEERS["AutoETS"], "net_migration")


def scores(names: list[str], *, pool: bool) -> None:
    """Print each collection's loss, tails and time for a series."""
    warm_up()
    rows, autoets, slowest = [], {}, {}
    for name in names:
        scored, seconds = timed_scores(name, pool=pool)
        slowest[name] = max(seconds) / np.median(seconds)
        if pool:  # the time then covers the series that are not scored too
            scored["seconds"] *= scored["unique_id"].nunique() / len(tasks.read(name))
        else:
            autoets[name] = tasks.score(peers.PEERS["AutoETS"], name)["seconds"].mean()
        rows.append(scored)
    every = pd.concat(rows)
    table = scoring.beside_peers(every).assign(slowest_over_median=pd.Series(slowest))
    if not pool:
        table["over_autoets"] = table["seconds"] / pd.Series(autoets)
    print(table.round(3).to_string())
    ratios = table.loc[:, "ratio":]
    for past, own in [*ratios.groupby(tasks.PLAN["past"]), ("all", ratios)]:
        print(f"Geometric means, {past}:", np.exp(np.log(own).mean()).round(3).to_dict())
    print("Worst:", ratios.max().round(3).to_dict())
    for how, found in (("by collection", table), ("by series", every)):
        print(f"Tails {how}:", found[["below_5", "above_95"]].mean().round(3).to_dict())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    what, *chosen = sys.argv[1:]
    scores(chosen or list(tasks.PLAN.index), pool={"alone": False, "pooled": True}[what])
