"""Rolling alarms on Colombo's dengue, and a place in the FluSight contest of 2023-24.

Usage: python benchmarks/surveillance.py alarms | alone|pooled|panel [releases]

The series and the scoring code are read as in real_collections.py.
"""

import sys
import time
import warnings
from importlib import import_module

import pandas as pd
from measuring import sized
from real_collections import tasks

import gpdstan as gs

flusight = import_module("flusight")


def colombo() -> None:
    """Say when the epidemic of 2017 passed the old record, and when it had alarms."""
    y = tasks.read("dengue_weekly")["colombo"]
    passed = (y["2017"] > y[:"2016"].max()).idxmax()
    rows = gs.alarms(
        gs.AutoGPDINGARCH(), y[:"2017"], start=sized("2016-01-01", "2017-12-01"), seed=1
    )
    print(f"the record was passed on {passed:%Y-%m-%d}")
    print(rows.loc[rows["alarm"], ["date", "actual", "median", "upper"]].to_string())


def contest(who: str, *, with_releases: bool) -> None:
    """Print the contest's score. Each round may also have the releases up to its own."""
    vintages = flusight.read("vintages").rename(columns={"reference_date": "as_of"})
    vintages[["ds", "as_of"]] = vintages[["ds", "as_of"]].apply(pd.to_datetime)
    model = gs.PanelINGARCH() if who == "panel" else gs.AutoGPDINGARCH()
    rounds = iter(sorted(vintages["as_of"].unique()))
    options = {"pool": who == "pooled", "output": "forecasts", "workers": 1, "seed": 1}

    def forecaster(task: object) -> dict[str, object]:
        series = dict(list(task.history.items())[: sized(None, 2)])
        known = vintages[(vintages["as_of"] <= next(rounds)) & vintages["unique_id"].isin(series)]
        releases = known if with_releases else None
        found = gs.forecast_many(series, model, horizon=4, releases=releases, **options)
        return {name: x.quantile(tasks.LEVELS).T for name, x in found.items()}

    started = time.process_time()
    table = flusight.leaderboard(flusight.forecasts(forecaster))
    print(f"{time.process_time() - started:.0f} s. Relative WIS:\n{table.head().round(3)}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    what, *options = sys.argv[1:]
    colombo() if what == "alarms" else contest(what, with_releases="releases" in options)
