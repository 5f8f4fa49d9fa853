"""Score the default forecast on 21 collections of real series, against recorded peers.

Usage: python benchmarks/real_collections.py alone|pooled [COLLECTION ...]

The series cannot be redistributed. They, the scoring code and the peers' scores are read from
../shared/benchmark, or from the folder in GPDSTAN_BENCHMARK. "alone" also times AutoETS.
"""

import os
import sys
import warnings
from functools import partial
from importlib import import_module

import numpy as np
import pandas as pd
from measuring import ROOT

import gpdstan as gs

sys.path.insert(0, os.environ.get("GPDSTAN_BENCHMARK", str(ROOT.parent / "shared" / "benchmark")))
tasks, scoring, peers = map(import_module, ["tasks", "score", "peers"])


def scores(names: list[str], *, pool: bool) -> None:
    """Print each collection's loss, tails and time for a series."""
    ours, warm = partial(scoring.ours, pool=pool), np.arange(40) % 5
    gs.forecast_many({1: warm, 2: warm - 2}, gs.AutoGPDINGARCH(season=7), horizon=1, workers=1)
    rows, others = [], {}
    for name in names:
        rows.append(tasks.score(ours, name))
        if pool:  # the time then covers the series that are not scored too
            rows[-1]["seconds"] *= rows[-1]["unique_id"].nunique() / len(tasks.read(name))
        else:
            others[name] = tasks.score(peers.PEERS["AutoETS"], name)["seconds"].mean()
    every = pd.concat(rows)
    table = scoring.beside_peers(every)
    table = table if pool else table.assign(over_autoets=table["seconds"] / pd.Series(others))
    print(table.round(3).to_string())
    for past, rows_of in table.loc[:, "ratio":].groupby(tasks.PLAN["past"]):
        print(f"Geometric means, {past}:", np.exp(np.log(rows_of).mean()).round(3).to_dict())
    for how, found in (("by collection", table), ("by series", every)):
        print(f"Tails {how}:", found[["below_5", "above_95"]].mean().round(3).to_dict())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    what, *chosen = sys.argv[1:]
    scores(chosen or list(tasks.PLAN.index), pool={"alone": False, "pooled": True}[what])
