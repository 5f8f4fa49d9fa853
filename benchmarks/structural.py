"""The structural model's agreement between methods, and how its time grows.

Usage: python benchmarks/structural.py [SECTION ...]

The real series are read as in speed.py.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from measuring import DATA, ROOT, measure, show, sized

import gpdstan as gs

AUTO = gs.AutoGPDINGARCH()
LEVELS = [0.05, 0.25, 0.5, 0.75, 0.95]
CASES = [
    "one_outlier", "outlier_last", "single_sale", "growth", "yearly_and_weekly", "hourly_weekend",
    "thanksgiving", "opening_hours",
]  # fmt: skip


def read(name: str) -> pd.Series:
    """Read a real series."""
    y = gs.read_series(DATA / f"{name}.csv", column="total" if "cyber" in name else "value")
    return y[: sized(None, 60)]


def agreement() -> None:
    """Compare importance sampling with NUTS, on the last 300 values of ten real series."""
    names = ["schiphol_accidents", "cyber_daily", "campy", "polio", "seatbelts_van_killed"]
    names += ["bike_rentals_daily", "covid_germany_daily", "sweden_population_growth"]
    series = {name: read(name) for name in [*names, "ibm_ticks_1990"]}
    series["us_employment_change"] = gs.datasets.load("us_employment_change")
    for name, y in list(series.items())[: sized(None, 1)]:
        methods = {"nuts": {"draws": sized(500, 10)}, "importance": {}}
        fits = [
            AUTO.fit(y[-300:], method=x, seed=1, engine="embedded", **own)
            for x, own in methods.items()
        ]
        first, second = (fit.draws for fit in fits)
        means = (abs(first.mean() - second.mean()) / first.std()).max()
        first, second = (fit.forecast(14, paths=20_000, seed=1).quantile(LEVELS) for fit in fits)
        apart = abs(first - second) / np.maximum(first[-1] - first[0], 1)
        print(
            f"{name}: means {means:.2f} sd apart; quantiles {apart.mean():.1%} of the interval on"
            f" average, at most {apart.max():.1%} ({abs(first - second).flat[apart.argmax()]:.0f}"
            f" units); converged {[fit.problems or True for fit in fits]},"
            f" {fits[0].seconds:.1f} and {fits[1].seconds:.2f} s",
            flush=True,
        )


def samplers() -> None:
    """Time NUTS against importance sampling, on 144 monthly counts."""
    y, model = read("seatbelts_van_killed")[:144], gs.StructuralINGARCH(season=12)
    options = {"engine": "embedded", "cores": 1}
    model.fit(y, method="nuts", draws=10, warmup=10, chains=1, **options)  # compile
    nuts = measure(
        lambda n: model.fit(y, method="nuts", seed=n, draws=sized(None, 10), **options), 3
    )
    quick = measure(lambda n: model.fit(y, method="importance", seed=n, **options), 3)
    show("NUTS / importance sampling", nuts.seconds, quick.seconds, "s", "≤ 40", nuts.megabytes)
    print(f"  converged: {nuts.result.converged}, {quick.result.converged}")


def forecast_seconds(y: pd.Series, repeats: int = 1) -> tuple[float, float]:
    """Time the default fit and forecast; also return the memory."""
    timed = measure(lambda n: AUTO.fit(y, seed=n, engine="embedded").forecast(14, seed=n), repeats)
    return timed.seconds, timed.megabytes


def cases() -> None:
    """Time the awkward series of the tests against an ordinary one."""
    usual = forecast_seconds(read("schiphol_accidents"), 3)[0]
    for name in CASES[: sized(None, 1)]:
        y = gs.read_series(ROOT / "tests" / "cases" / f"{name}.csv", gaps="zero")
        seconds, memory = forecast_seconds(y)
        show(f"{name} / Schiphol", seconds, usual, "s", "≤ 3", memory)


def length() -> None:
    """Compare 15,000 hourly values with 1,500."""
    rng, hours = np.random.default_rng(1), pd.date_range("2022-01-01", periods=15_000, freq="h")
    daily = np.sin(2 * np.pi * hours.hour.to_numpy() / 24) * np.where(hours.day_of_week < 5, 1, 0.4)
    means = 30 * np.exp(daily + rng.normal(0, 0.01, hours.size).cumsum())
    y = pd.Series(rng.negative_binomial(20, 20 / (20 + means)), hours)
    (long, memory), (short, _) = (
        forecast_seconds(y.iloc[:n], 3) for n in sized((15_000, 1500), (90, 60))
    )
    show("15,000 hours / 1,500", long, short, "s", "≤ 12", memory)


def updates() -> None:
    """Time 30 updates by one value each, refreshes included, against the default fit."""
    count = sized(30, 1)
    for label, model, y, diff in [
        ("Schiphol, the paper's model", gs.GPDINGARCH(), read("schiphol_accidents"), 1),
        ("Schiphol, the automatic model", AUTO, read("schiphol_accidents"), None),
        ("bike rentals, by importance sampling", AUTO, read("bike_rentals_daily")[:-2], None),
    ]:
        fits = [model.fit(y[:-count], diff=diff, seed=1, method="importance")]
        timed = measure(lambda _, f=fits, y=y: f.extend(f[-1].update(x) for x in y[-count:]))
        fresh = model.fit(y, diff=diff, seed=2, engine="embedded")
        show(
            f"an update / a fit of {label}",
            timed.seconds / count,
            fresh.seconds,
            "s",
            "≤ 0.1",
            timed.megabytes,
        )
        gap = (abs(fits[-1].draws.mean() - fresh.draws.mean()) / fresh.draws.std()).max()
        drawn = sum("reweighted" not in fit.diagnostics for fit in fits[1:])
        print(f"  means within {gap:.2f} sd of the fresh fit's; drawn afresh {drawn} times")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    AUTO.fit(np.arange(30) % 4, seed=1, engine="embedded").forecast(1)  # compile
    sections = {f.__name__: f for f in (agreement, samplers, cases, length, updates)}
    for name in sys.argv[1:] or sections:
        sections[name]()
