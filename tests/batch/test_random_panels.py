"""Awkward little panels, under random mixes of the options."""

import itertools
import os

import numpy as np
import pandas as pd
import pytest

import gpdstan as gs

pytestmark = pytest.mark.filterwarnings("ignore::gpdstan.errors.GpdstanWarning")
KEYS, HORIZON = ["shop", "item"], 3
KINDS = ["plain", "plain", "short", "rising", "constant", "late", "withdrawn", "signed", "gappy"]


def random_series(rng, kind, length):
    """Give values through the horizon, NaN where there are none, and the first step with a row."""
    size = rng.choice([0.4, 4, 40])
    y = rng.poisson(size, length + HORIZON).astype(float)
    first = {
        "short": length - rng.integers(1, 8),
        "rising": length - rng.integers(2, 12),
        "late": length // 2,
    }.get(kind, 0)
    if kind == "rising":  # its changes are never negative
        y[first:length].sort()
    elif kind == "constant":
        y[:] = rng.choice([0, 7])
    elif kind == "withdrawn":
        y[length - rng.integers(1, 10) :] = np.nan
    elif kind == "signed":
        y -= rng.poisson(size, y.size)
    elif kind == "gappy":
        y[1:][rng.random(y.size - 1) < 0.25] = np.nan
    y[length:] = np.nan
    return y, first


def random_run(rng):
    length = rng.integers(20, 45)
    days, tables = pd.date_range("2024-01-01", periods=length + HORIZON), []
    for shop, item in itertools.product("ab", range(rng.integers(2, 4))):
        y, first = random_series(rng, rng.choice(KINDS), length)
        columns = {"shop": shop, "item": item, "ds": days, "y": y}
        columns |= {"price": rng.normal(50, 2, y.size), "hours": rng.uniform(8, 10, y.size)}
        tables.append(pd.DataFrame(columns)[first:])
    choices = {
        "pool": [False, True],
        "total": [False, True],
        "subtotals": [None, ["shop"], KEYS],
        "diff": [None, None, 0, 1],
        "exog": [None, ["price"]],
        "exposure": [None, None, "hours"],
    }
    options = {name: values[rng.integers(len(values))] for name, values in choices.items()}
    family = rng.choice([None, "auto", "gp", "gpd"])
    model = gs.StructuralINGARCH(family=family) if family else gs.AutoGPDINGARCH()
    return pd.concat(tables), model, options


@pytest.mark.parametrize("seed", range(int(os.environ.get("GPDSTAN_RANDOM_PANELS", "16"))))
def test_every_series_gets_a_near_forecast_or_a_named_error_and_paths_add_up(seed, tmp_path):
    frame, model, options = random_run(np.random.default_rng(seed))
    options |= {"group": KEYS, "horizon": HORIZON, "seed": 1, "workers": 1}
    options |= {"checkpoint": tmp_path / "journal"}
    found = gs.forecast_many(frame, model, output="forecasts", **options)
    series = dict(list(frame.groupby(KEYS)["y"]))
    if series.keys() - found.keys():
        errors = gs.forecast_many(frame, model, **options).set_index(KEYS)["error"].dropna()
        assert series.keys() - found.keys() <= set(errors.index)
        # These options rule out some series, and nothing else may fail.
        assert errors.str.contains("is for counts|it needs .* has no forecast").all(), list(errors)
    for name, forecast in found.items():
        parts = [x for x in series if all(a in (b, "total") for a, b in zip(name, x, strict=True))]
        assert (forecast.paths == sum(found[x].paths for x in parts)).all()
        if name in series:
            y = series[name].dropna()
            margin = 3 + np.ptp(y) + abs(y).mean() / 2
            medians = forecast.quantile(0.5)
            assert (medians > y.min() - margin).all() and (medians < y.max() + margin).all(), name
            assert forecast.paths.min() >= 0 or (y < 0).any()
