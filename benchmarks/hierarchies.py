"""Hierarchies: how accurate and how well calibrated each level is, and how the cost grows.

Usage: python benchmarks/hierarchies.py [accuracy|earlier|scale|stored ...]

The real series and the peers' scores are read as in real_collections.py. "earlier" is "accuracy"
from the origins that were studied.
"""

import sys
import tempfile
import warnings
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import in_fresh_process, measure, show, sized
from real_collections import tasks

import gpdstan as gs

hierarchy = import_module("hierarchy")
AUTO = gs.AutoGPDINGARCH()


def held(paths: np.ndarray, came: np.ndarray) -> tuple[float, float]:
    """Give the share of values in their 90% intervals, and that with the ends counted in part.

    An interval of whole numbers holds more than 90%. The second share is 90% if all is well.
    """
    lower, upper = np.quantile(paths, [0.05, 0.95], axis=0, method="inverted_cdf")
    below, through = (paths < came).mean(axis=0), (paths <= came).mean(axis=0) + 1e-9
    inside = (np.minimum(through, 0.95) - np.maximum(below, 0.05)).clip(0) / (through - below)
    return ((lower <= came) & (came <= upper)).mean(), inside.mean()


def scored_nodes(collection: str, *, earlier: bool) -> pd.DataFrame:
    """Give a row for each origin, and each sum and scored series."""
    (keys, nodes), series, rows = hierarchy.members(collection), tasks.read(collection), []
    group, names = list(keys), {name: tuple(row) for name, row in keys.iterrows()}
    for task, _ in tasks.tasks(collection, earlier):
        past = {names[name]: y for name, y in task.history.items()}
        options = {"group": group, "total": True, "subtotals": group, "pool": True, "seed": 1}
        found = gs.forecast_many(past, AUTO, horizon=task.horizon, output="forecasts", **options)
        for node, parts in nodes.items():
            level = node.split("/")[0]
            if level == "series" and parts[0] not in task.scored:
                continue
            key = zip(group, names[parts[0]], strict=True)
            forecast = found[tuple(x if level in (name, "series") else "total" for name, x in key)]
            came = sum(series[x].to_numpy() for x in parts)[-task.origin :][: task.horizon]
            loss = tasks.pinball(came, forecast.quantile(tasks.LEVELS).T)
            loss /= tasks.scale(forecast.history.to_numpy())
            whole = held(forecast.paths.sum(axis=1), came.sum())[0]
            rows.append((level, loss, *held(forecast.paths, came), whole))
    return pd.DataFrame(rows, columns=["level", "loss", "held", "held in part", "sum held"])


def accuracy(*, earlier: bool = False) -> None:
    """Print each level's loss and coverage, and the mean loss over the best peer's."""
    peers = pd.read_csv(tasks.FOLDER / "hierarchy_scores.csv").groupby("collection")["loss"].min()
    for collection, best in list(peers.items())[sized(0, -1) :]:
        levels = scored_nodes(collection, earlier=earlier).groupby("level", sort=False).mean()
        print(f"{collection}\n{levels.round(3)}", flush=True)
        if not earlier:
            print(f"Over the best peer: {levels['loss'].mean() / best:.3f}", flush=True)


def cost(items: int) -> tuple[float, float]:
    """Return the seconds and the peak memory, for 100 shops in 10 regions, over 60 days."""
    warnings.simplefilter("ignore")
    rng, days = np.random.default_rng(1), pd.date_range("2024-01-01", periods=60)
    count = sized(100, 2) * items
    common = np.exp(0.3 * np.sin(2 * np.pi * np.arange(60) / 7) + rng.normal(0, 0.03, 60).cumsum())
    y = rng.poisson(np.outer(rng.lognormal(0.5, 1, count), common)).ravel()
    shop, item = np.divmod(np.arange(count).repeat(60), items)
    keys = {"region": shop // 10, "shop": shop, "item": item}
    frame = pd.DataFrame(keys | {"ds": np.tile(days, count), "y": y})
    sums = {"group": list(keys), "total": True, "subtotals": ["region", ["region", "shop"]]}
    options = {"horizon": 14, "pool": True, "seed": 1, "workers": 1}
    timed = measure(lambda _: gs.forecast_many(frame, AUTO, **sums, **options))
    assert timed.result["error"].isna().all()
    return timed.seconds, timed.megabytes


def scale() -> None:
    """Compare 10,000 pooled series with 1,000, each under 110 subtotals and a total."""
    seconds, memory = np.transpose(
        [in_fresh_process(cost, items) for items in sized((100, 10), (2, 1))]
    )
    show("10,000 series / 1,000", *seconds, "s", "≤ 12, in under 2 GB", memory[0])


def stored() -> None:
    """Time what is done with a saved pool of 100 daily series, against its fit."""
    rng, days = np.random.default_rng(1), pd.date_range("2023-01-01", periods=380)
    promo = rng.random((100, 380)) < 0.1
    common = np.exp(
        0.3 * np.sin(2 * np.pi * np.arange(380) / 7) + rng.normal(0, 0.02, 380).cumsum()
    )
    y = rng.poisson(np.outer(rng.lognormal(1.5, 1, 100), common) * 1.6**promo)
    columns = {"unique_id": np.arange(100).repeat(380), "ds": np.tile(days, 100), "y": y.ravel()}
    frame = pd.DataFrame(columns | {"promo": promo.ravel()})
    frame = frame[frame["unique_id"] < sized(100, 3)]
    past, day = frame[frame["ds"] < days[365]], frame[frame["ds"] == days[365]]
    plans = [frame[frame["ds"].isin(days[n : n + 14])].drop(columns="y") for n in (365, 366)]
    options = {"exog": "promo", "pool": True, "seed": 1, "workers": 1}
    gs.fit_many(past[past["unique_id"] < 3], AUTO, **options).forecast(14, exog=plans[0][:42])
    fitted = measure(lambda _: gs.fit_many(past, AUTO, **options))
    with tempfile.TemporaryDirectory() as folder:
        fitted.result.save(Path(folder) / "pool.nc")
        panel = gs.load(Path(folder) / "pool.nc")
    planned = measure(lambda _: panel.forecast(14, exog=plans[0]), 3)
    updated = measure(lambda _: panel.update(day).forecast(14, exog=plans[1]), 3)
    show("a new plan / the fit", planned.seconds, fitted.seconds, "s", "≤ 0.1", planned.megabytes)
    times = updated.seconds, fitted.seconds
    show("a new day and a forecast / the fit", *times, "s", "≤ 0.25", updated.megabytes)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    AUTO.fit(np.arange(30) % 4, seed=1, engine="embedded").forecast(1)  # compile
    sections = {"accuracy": accuracy, "earlier": partial(accuracy, earlier=True), "scale": scale}
    sections["stored"] = stored
    for name in sys.argv[1:] or ["accuracy", "scale", "stored"]:
        sections[name]()
