"""How often the answers to questions hold the truth: totals, impacts, nowcasts and alarms.

Usage: python benchmarks/questions.py [SERIES [totals|impacts|nowcasts|alarms ...]]

The series do not come from the model. They are negative binomial, about a level whose logarithm is
an autoregression, and their sizes range from 5 to 500.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import gpdstan as gs
from gpdstan.runtime.processes import run_tasks
from gpdstan.runtime.threads import core_count

AUTO = gs.AutoGPDINGARCH()
QUICK = {"cores": 1, "engine": "embedded"}


def wandering(rng: np.random.Generator, length: int) -> np.ndarray:
    """Give factors about 1."""
    return np.exp(lfilter([1], [1, -0.97], rng.normal(0, rng.uniform(0, 0.04), length)))


def counts(rng: np.random.Generator, factors: np.ndarray, freq: str) -> pd.Series:
    """Draw a series that ends on 30 June 2024."""
    means, size = 5 * 100 ** rng.random() * factors, rng.uniform(10, 100)
    dates = pd.date_range(end="2024-06-30", periods=factors.size, freq=freq)
    return pd.Series(rng.negative_binomial(size, size / (size + means)), dates, name="y")


def week(rng: np.random.Generator, length: int) -> np.ndarray:
    """Give a weekly pattern's factors."""
    return np.resize(rng.lognormal(0, 0.2, 7), length)


def totals(rng: np.random.Generator, seed: int) -> dict[str, float]:
    """Forecast June's total, from up to ten days into it."""
    y, horizon = counts(rng, wandering(rng, 250) * week(rng, 250), "D"), rng.integers(20, 31)
    fit = AUTO.fit(y[:-horizon], seed=seed, **QUICK)
    month = fit.forecast(horizon, seed=seed, paths=2000).resample("MS").interval(0.9).iloc[0]
    return {"held": month["lower"] <= y["2024-06"].sum() <= month["upper"]}


def impacts(rng: np.random.Generator, seed: int) -> dict[str, float]:
    """Take away a fifth of four weeks' counts. Every other series has a control."""
    common = wandering(rng, 200) * week(rng, 200)
    y, control = counts(rng, common, "D"), counts(rng, common, "D")
    lost = rng.binomial(y[-28:], 0.2)
    y.iloc[-28:] -= lost
    options = {"controls": control if seed % 2 else None, "paths": 2000, "seed": seed} | QUICK
    total = gs.impact(AUTO, y, start=y.index[-28], **options).summary(0.9).loc["total"]
    return {"held": total["lower"] <= -lost.sum() <= total["upper"]}


def nowcasts(rng: np.random.Generator, seed: int) -> dict[str, float]:
    """Report weeks with delays that vary from week to week, in 10 to 40 releases."""
    finals = counts(rng, wandering(rng, 100), "W")
    shares = rng.dirichlet(60 * rng.dirichlet([8, 6, 4, 2]) + 0.1, finals.size)
    stood = rng.multinomial(finals, shares).cumsum(axis=1)
    ends = range(finals.size - rng.integers(10, 41), finals.size)
    rows = [(t, end, stood[t, min(end - t, 3)]) for end in ends for t in range(end + 1)]
    table = pd.DataFrame(rows, columns=["ds", "as_of", "y"])
    fit = AUTO.fit(table.groupby("ds")["y"].last(), releases=table, seed=seed, **QUICK)
    ends, came = fit.nowcast().interval(0.9).tail(3), finals.to_numpy()[-3:]
    held = (ends["lower"] <= came[-len(ends) :]) & (came[-len(ends) :] <= ends["upper"])
    return {"held": held.iloc[-1], "held, of the last three": held.mean()}


def alarms(rng: np.random.Generator, seed: int) -> dict[str, float]:
    """Judge twelve ordinary weeks, at stated rates of 1% and, if rolling, 2.5%."""
    y = counts(rng, wandering(rng, 150), "W")
    found = gs.forecast_many(
        {0: y[:-12]}, AUTO, horizon=12, output="forecasts", seed=seed, workers=1
    )[0]
    return {
        "false alarms, by paths": gs.score(found, y)["alarm"].mean(),
        "by a table": gs.score(found.summary(), y)["alarm"].mean(),
        "rolling": gs.alarms(AUTO, y, seed=seed, workers=1)["alarm"].mean(),
    }


QUESTIONS = {x.__name__: x for x in (totals, impacts, nowcasts, alarms)}


def replication(name: str, seed: int) -> dict[str, float]:
    """Ask one question of one series."""
    with warnings.catch_warnings(action="ignore", category=gs.GpdstanWarning):
        return QUESTIONS[name](np.random.default_rng([seed, len(name)]), seed)


def main(count: int = 300, *names: str) -> None:
    """Print each question's shares."""
    for name in names or QUESTIONS:
        tasks = ((seed, (name, seed)) for seed in range(int(count)))
        rows = pd.DataFrame(row for _, row in run_tasks(replication, tasks, core_count()))
        print(name, rows.mean().round(4).to_dict(), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
