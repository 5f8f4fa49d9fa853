"""Rolling alarms on Colombo's dengue, and FluSight's score with and without its releases.

Usage: python benchmarks/surveillance.py alarms | alone|pooled|panel

The series and the scoring code are read as in real_collections.py.
"""

import sys
import warnings
from importlib import import_module

import pandas as pd
from real_collections import tasks

import gpdstan as gs

flusight = import_module("flusight")


def colombo() -> None:
    """Say when the epidemic of 2017 passed the old record, and when it had alarms."""
    y = tasks.read("dengue_weekly")["colombo"]
    passed = (y["2017"] > y[:"2016"].max()).idxmax()
    rows = gs.alarms(gs.AutoGPDINGARCH(), y[:"2017"], start="2016-01-01", seed=1)
    print(f"the record was passed on {passed:%Y-%m-%d}")
    print(rows.loc[rows["alarm"], ["date", "actual", "median", "upper"]].to_string())


def with_releases(who: str) -> None:
    """Print the contest's score, when each round also has the releases up to its own."""
    vintages = flusight.read("vintages").rename(columns={"reference_date": "as_of"})
    vintages[["ds", "as_of"]] = vintages[["ds", "as_of"]].apply(pd.to_datetime)
    model = gs.PanelINGARCH() if who == "panel" else gs.AutoGPDINGARCH()
    rounds = iter(sorted(vintages["as_of"].unique()))

    def forecaster(task: object) -> dict[str, object]:
        releases = vintages[vintages["as_of"] <= next(rounds)]
        options = {"pool": who == "pooled", "output": "forecasts", "workers": 1, "seed": 1}
        found = gs.forecast_many(task.history, model, horizon=4, releases=releases, **options)
        return {name: x.quantile(tasks.LEVELS).T for name, x in found.items()}

    table = flusight.leaderboard(flusight.forecasts(forecaster))
    print(f"relative WIS {table['ours']:.3f}, place {table.index.get_loc('ours') + 1}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    colombo() if sys.argv[1] == "alarms" else with_releases(sys.argv[1])
