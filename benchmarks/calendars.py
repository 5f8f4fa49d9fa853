"""How often calendar effects are reported: falsely, and where one was planted.

python benchmarks/calendars.py [SERIES]
"""

import sys

import numpy as np
import pandas as pd
from dateutil.easter import easter

import gpdstan as gs
from gpdstan.model.structural.calendar_effects import CalendarEffect
from gpdstan.series.observations import Observations

LENGTHS = {"D": (200, 1200), "W": (110, 400), "MS": (36, 240)}
YEAR = {"D": 365.25, "W": 52.18, "MS": 12}


def simulate(rng: np.random.Generator, frequency: str, planted: str | None = None) -> pd.Series:
    """Draw a series with seasons, a wandering level, overdispersion and a few outliers."""
    start = pd.Timestamp("1995-01-01") + pd.Timedelta(days=int(rng.integers(3650)))
    dates = pd.date_range(start, periods=int(rng.integers(*LENGTHS[frequency])), freq=frequency)
    turns = 2 * np.pi * np.arange(len(dates)) / YEAR[frequency]
    logs = np.cumsum(rng.normal(0, rng.choice([0, 0.005, 0.02]), len(dates)))
    logs += rng.choice([0, 0.3]) * np.sin(turns + rng.uniform(0, 2 * np.pi))
    if frequency == "D":
        logs += rng.normal(0, rng.choice([0, 0.3]), 7)[dates.day_of_week]
    if frequency == "MS":
        logs += rng.normal(0, rng.choice([0, 0.1]), 12)[dates.month - 1]
    logs += rng.normal(0, rng.choice([0, 0.05, 0.15]), len(dates))
    logs += np.where(rng.random(len(dates)) < 0.01, rng.normal(0, 1, len(dates)), 0)
    means = np.exp(logs + rng.uniform(np.log(2), np.log(2000)))
    if planted:
        means *= PLANTED[planted][1](dates)
    signed = rng.random() < 0.25
    counts = rng.poisson(means)
    if signed:
        counts -= rng.poisson(means.mean(), len(dates))
    return pd.Series(counts, dates)


def holds_easter(dates: pd.DatetimeIndex) -> np.ndarray:
    return np.array([easter(x.year).month == x.month for x in dates])


def week_of_easter(dates: pd.DatetimeIndex) -> np.ndarray:
    return np.array([0 <= (x.date() - easter(x.year)).days < 7 for x in dates])


def working_days(dates: pd.DatetimeIndex) -> np.ndarray:
    firsts = dates.to_numpy().astype("datetime64[M]")
    return np.busday_count(firsts.astype("datetime64[D]"), (firsts + 1).astype("datetime64[D]"))


PLANTED = {
    "the 25th, up by half": ("D", lambda dates: np.where(dates.day == 25, 1.5, 1)),
    "the first ten days, up by a fifth": ("D", lambda dates: np.where(dates.day <= 10, 1.2, 1)),
    "Easter's week, up by half": ("W", lambda dates: np.where(week_of_easter(dates), 1.5, 1)),
    "Easter's month, up by half": ("MS", lambda dates: np.where(holds_easter(dates), 1.5, 1)),
    "totals of working days": ("MS", lambda dates: working_days(dates) / 21.7),
}


def reported(y: pd.Series) -> bool:
    """Say whether the automatic model takes any calendar effect."""
    posterior = gs.AutoGPDINGARCH().posterior(Observations.of(y, None))
    return any(isinstance(effect, CalendarEffect) for effect in posterior.effects)


def main(count: int) -> None:
    rng = np.random.default_rng(1)
    rows = [(f"none, in steps of {x}", x, None) for x in LENGTHS]
    rows += [(name, frequency, name) for name, (frequency, _) in PLANTED.items()]
    for title, frequency, planted in rows:
        share = np.mean([reported(simulate(rng, frequency, planted)) for _ in range(count)])
        print(f"{title:36} reported in {share:6.1%} of {count} series", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
