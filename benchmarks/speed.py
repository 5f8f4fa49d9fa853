"""Every speed figure of docs/performance.md, each as a ratio measured side by side.

Usage: python benchmarks/speed.py [SECTION ...]

The real series are read from ../shared/data, or from the folder in GPDSTAN_BENCHMARK_DATA.
"""

import compileall
import json
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from measuring import DATA, Measured, in_fresh_process, measure, resident_megabytes, show, sized
from scipy import stats
from scipy.special import logit

import gpdstan as gs
from gpdstan.engines.base import NutsRun
from gpdstan.engines.embedded import Embedded, build
from gpdstan.runtime.threads import using_cores
from gpdstan.samplers.draws import convergence_table
from gpdstan.samplers.nuts import NODE_TOLERANCE
from gpdstan.samplers.regions import run_chain_pilot
from gpdstan.samplers.sinh_arcsinh import SinhArcsinh
from gpdstan.samplers.stan_target import plan_for, sampler_data
from gpdstan.series.observations import Observations

HERE = Path(__file__).parent
BASELINE = (HERE / "baseline.stan").read_text("utf-8")
# By default stanli records a loop anew whenever its length changes, which is at every step of
# a sampler and ten times slower. The baseline gets the better setting.
FOR_BASELINE = mock.patch.dict(os.environ, STANLI_STRUCTURED_LOOPS="0")
PEER_SCRIPT = """
import sys, pandas
from statsforecast import StatsForecast
from statsforecast.models import AutoETS
frame = pandas.read_csv(sys.argv[1], names=["ds", "y"], header=0, parse_dates=["ds"])
StatsForecast([AutoETS(season_length=7)], "D").forecast(14, frame.assign(unique_id=1), level=[90])
"""
PAPER = gs.GPDINGARCH(presample="zero", priors=gs.Priors.paper(alpha0_sd=5))
DEFAULT = gs.GPDINGARCH()
TRUTH = {"alpha0": 2, "alpha": 0.25, "beta": 0.23, "lam": 0.4, "phi": 8}


def changes(name: str) -> np.ndarray:
    """Read a real series' first differences."""
    return np.diff(gs.read_series(DATA / f"{name}.csv").to_numpy())[: sized(None, 20)]


def simulated(setting: str) -> np.ndarray:
    """Read the reference series of one of the paper's settings."""
    path = HERE.parent / "tests" / "reference" / "posteriors" / f"simulated_{setting}.json"
    return np.array(json.loads(path.read_text("utf-8"))["z"])[: sized(None, 20)]


def baseline_starts(fit: gs.Fit, count: int) -> np.ndarray:
    """Turn posterior draws into the baseline's parameters."""
    alpha0, alpha, beta, lam, phi = fit.draws.sample(count, random_state=1).to_numpy().T
    shares = logit([alpha, beta / (1 - alpha), lam])
    return np.column_stack([alpha0, *shares, np.log(phi - (1 - lam) ** -2)])


def gradient_seconds(model: gs.GPDINGARCH, z: np.ndarray) -> tuple[float, float]:
    """Time one gradient of the program that a default fit samples; also return the memory."""
    posterior = model.posterior(Observations.of(z))
    with using_cores(None):
        found = run_chain_pilot(posterior, 1, 2000)
    pilot, regions, program = found.pilot, found.regions, posterior.tuned_program(named=False)
    weights = regions.weights_within(pilot)[0]
    rng = np.random.default_rng(1)
    plan = plan_for(posterior, pilot.points, weights, 0.01, NODE_TOLERANCE, rng)
    transform = SinhArcsinh.none(len(posterior.names))
    bound = build(
        program.code, program.data | sampler_data(posterior, plan, 0.01, regions, 0, transform)
    )
    points = np.random.default_rng(1).normal(0, 0.5, (1000, len(posterior.names)))
    timed = measure(lambda n: bound.log_prob_grad(points[n - 1]), len(points))
    return timed.seconds, timed.megabytes


def kernel() -> None:
    """Time `gs.gpd.logpmf` on 100,000 points."""
    rng = np.random.default_rng(1)

    def logpmf(rate: float, lam: float) -> tuple:
        first, second = rate + np.sqrt(rate) * rng.uniform(-0.5, 0.5, (2, sized(100_000, 100)))
        shapes = first - second, first + second, lam
        z = gs.gpd.rvs(*shapes, random_state=rng)
        return measure(lambda _: gs.gpd.logpmf(z, *shapes), 7), (z, first, second)

    ours, arguments = logpmf(10, 0)
    scipy = measure(lambda _: stats.skellam.logpmf(*arguments), 7)
    show("logpmf / SciPy's Skellam", ours.seconds, scipy.seconds, "s", "≤ 1", scipy.megabytes)
    (large, _), (small, _) = logpmf(1e6, 0.5), logpmf(10, 0.5)
    show("logpmf, rates 1e6 / 10", large.seconds, small.seconds, "s", "≤ 3", large.megabytes)


def gradients() -> None:
    """Time one Stan gradient, at a new point each time as a sampler would."""
    z = simulated("high")
    points = baseline_starts(PAPER.fit(z, method="importance", seed=1), 100)
    with FOR_BASELINE:
        bound = build(BASELINE, {"T": z.size, "z": z})
        slow = measure(lambda n: bound.log_prob_grad(points[n - 1]), len(points))
    fast, memory = gradient_seconds(PAPER, z)
    show("gradient, baseline / ours", 1e3 * slow.seconds, 1e3 * fast, "ms", "≥ 20", memory)
    series = changes("bike_rentals_daily"), changes("schiphol_accidents")
    bike, schiphol = (1e6 * gradient_seconds(DEFAULT, z)[0] / z.size for z in series)
    show("gradient an observation, bikes / Schiphol", bike, schiphol, "µs", "≤ 5", memory)


def nuts() -> None:
    """Compare effective draws a second, of the worst parameter, with all set-up counted."""
    nuts_against_baseline("Schiphol", changes("schiphol_accidents"))
    for setting in ("low", "high"):
        nuts_against_baseline(setting, simulated(setting))


def nuts_against_baseline(name: str, z: np.ndarray) -> None:
    """Start the baseline at draws of our fit, with a chain on each of two cores."""
    fits = [
        measure(lambda _, s=seed: PAPER.fit(z, seed=s, engine="embedded"))
        for seed in sized(range(5), [0])
    ]
    fast = np.median([fit.result.summary()["ess_bulk"].min() / fit.seconds for fit in fits])
    starts = [{"unconstrained": point} for point in baseline_starts(fits[0].result, 2)]
    run = NutsRun(starts, *sized((150, 500), (10, 10)), 1, 0.8, 8, "diag_e")
    with FOR_BASELINE:
        slow = measure(
            lambda _: Embedded().sample(BASELINE, {"T": z.size, "z": z}, run, print).values
        )
    ess, _, r_hat = convergence_table(slow.result).T
    rate = ess.min() / slow.seconds
    show(f"NUTS on {name}, ours / baseline", fast, rate, "ESS/s", "≥ 25", fits[-1].megabytes)
    print(f"  the baseline: {slow.seconds:.0f} s, ESS {ess.min():.0f}, R-hat {r_hat.max():.3f}")
    best = slow.result[..., 0].size / slow.seconds
    print(f"  had its draws been independent: {fast:.3g} / {best:.3g} ESS/s = {fast / best:.3g}")


def peers() -> None:
    """Time fits of Schiphol against statsforecast's AutoARIMA, as means over seeds."""
    from statsforecast.models import AutoARIMA

    y = gs.read_series(DATA / "schiphol_accidents.csv")[: sized(None, 30)]
    auto = gs.AutoGPDINGARCH()
    arima = measure(lambda _: AutoARIMA(season_length=7).fit(y.to_numpy(float)), 3)
    auto.fit(y[:30], seed=1, engine="embedded").forecast(1)  # compile
    calls = {
        ("NUTS", "≤ 0.25"): lambda n: DEFAULT.fit(y, diff=1, seed=n, engine="embedded"),
        ("importance", "≤ 0.03"): lambda n: DEFAULT.fit(y, diff=1, seed=n, method="importance"),
        ("the default fit and forecast", "≤ 1"): lambda n: auto.fit(
            y, seed=n, engine="embedded"
        ).forecast(14, seed=n),
    }
    timed = {key: measure(call, 10) for key, call in calls.items()}
    for (name, aim), ours in timed.items():
        show(f"{name} / AutoARIMA", np.mean(ours.times), arima.seconds, "s", aim, ours.megabytes)
        print(f"  from {min(ours.times):.3g} to {max(ours.times):.3g} s")
    fit = timed["NUTS", "≤ 0.25"]
    paths = measure(lambda seed: fit.result.forecast(14, paths=2000, seed=seed), 5)
    show("2,000 paths of 14 / NUTS", paths.seconds, fit.seconds, "s", "≤ 1/3", paths.megabytes)


def gibbs() -> None:
    """Time a sweep, and compare the two settings' effective draws a second."""
    rates = {}
    for proposals in ("adaptive", "paper"):
        options = {"method": "gibbs", "proposals": proposals, "seed": 1}
        PAPER.fit(simulated("high"), thin=1, draws=10, **options)  # compile
        short, long = (
            PAPER.fit(simulated("high"), chains=1, thin=thin, **options).seconds
            for thin in (1, sized(101, 2))
        )
        print(f"Gibbs, {proposals}: {10 * (long - short):.1f} µs a sweep at T = 400 (aim < 50)")
        timed = measure(
            lambda _, o=options: PAPER.fit(changes("schiphol_accidents"), thin=sized(128, 1), **o)
        )
        rates[proposals] = timed.result.summary()["ess_bulk"].min() / timed.seconds
    show("Gibbs on Schiphol, adaptive / paper", *rates.values(), "ESS/s", "≥ 5", timed.megabytes)
    bikes, schiphol = (
        measure(lambda seed, z=z: DEFAULT.fit(z, method="gibbs", seed=seed, thin=sized(None, 1)), 3)
        for z in map(changes, ("bike_rentals_daily", "schiphol_accidents"))
    )
    show("Gibbs, bikes / Schiphol", bikes.seconds, schiphol.seconds, "s", "≤ 5", bikes.megabytes)


def fit_cost(length: int, options: dict) -> tuple[float, float, float]:
    """Return a fit's seconds, the process's peak memory, and how much of it the fit added."""
    warm_up()
    DEFAULT.fit(DEFAULT.simulate(50, TRUTH, seed=1), seed=1, engine="embedded", **options)
    before, z = resident_megabytes(), DEFAULT.simulate(length, TRUTH, seed=1)
    timed = measure(lambda seed: DEFAULT.fit(z, seed=seed, engine="embedded", **options), 5)
    return timed.seconds, timed.megabytes, timed.megabytes - before


def scaling() -> None:
    """Compare T = 4,000 with T = 400, at the same number of iterations."""
    lengths = sized((4000, 400), (40, 30))
    for method, options in {
        "importance": {},
        "gibbs": {"thin": 4, "warmup": 1000},
        "nuts": {"draws": 500},
    }.items():
        seconds, peaks, added = np.transpose(
            [in_fresh_process(fit_cost, T, options | {"method": method}) for T in lengths]
        )
        show(f"{method}, T = 4,000 / 400", *seconds, "s", "≤ 12", peaks[0])
        show(f"{method}, memory", *peaks, "MB", "≤ 12", peaks[0])
        print(f"  of which the fits added {added[0]:.0f} / {added[1]:.0f} MB")


def many() -> None:
    """Forecast 200 series of 200 values."""
    series = [(n, DEFAULT.simulate(200, TRUTH, seed=n)) for n in range(200)]
    few, two, one = (
        measure(
            lambda _, c=count, w=workers: gs.forecast_many(
                dict(series[:c]), DEFAULT, horizon=7, workers=w, seed=1, engine="embedded"
            )
        )
        for count, workers in sized(((20, 2), (200, 2), (200, 1)), [(1, 1)] * 3)
    )
    show("one worker / two", one.seconds, two.seconds, "s", "≥ 1.7", two.megabytes)
    show("memory, 200 series / 20", two.megabytes, few.megabytes, "MB", "about 1", two.megabytes)


def aggregate_cost(count: int) -> tuple[float, float]:
    """Return the seconds and the peak memory of adding up a file of transactions by day."""
    with tempfile.TemporaryDirectory() as folder:
        path, rng = Path(folder) / "sales.csv", np.random.default_rng(1)
        with path.open("w") as file:
            file.write("order_id,placed_at,product,quantity\n")
            for day, ids in enumerate(np.array_split(np.arange(count), 1000)):
                times = (
                    np.datetime64("2021-01-01T00:00:00")
                    + 86_400 * day
                    + np.sort(rng.integers(86_400, size=ids.size))
                )
                file.writelines(
                    f"{n},{when},item {n % 500},{n % 4 + 1}\n"
                    for n, when in zip(ids, times, strict=True)
                )
        timed = measure(
            lambda _: gs.read_series(path, column="quantity", aggregate="sum", every="day")
        )
    assert timed.result.sum() == 2.5 * count
    return timed.seconds, timed.megabytes


def events() -> None:
    """Compare two million transactions with 200,000."""
    seconds, memory = np.transpose(
        [in_fresh_process(aggregate_cost, n) for n in sized((2_000_000, 200_000), (2000, 1000))]
    )
    show("2,000,000 transactions / 200,000", *seconds, "s", "≤ 12, under 2 GB", memory[0])


def start() -> None:
    """Time the command's help, and its forecast with an empty cache and a full one."""
    command = [sys.executable, "-X", "importtime", "-m", "gpdstan", "--help"]
    helped = measure(
        lambda _: subprocess.run(command, capture_output=True, text=True, check=True), 3
    )
    libraries = "numba", "arviz", "matplotlib", "stanli", "cmdstanpy"
    heavy = [name for name in libraries if f" {name}\n" in helped.result.stderr]
    print(f"--help: {helped.seconds:.2f} s, heavy imports: {heavy or 'none'}")
    # As installing does, and as the peer's install did.
    compileall.compile_dir(Path(gs.__file__).parent, quiet=1)
    file = str(DATA / "schiphol_accidents.csv")
    ours = [sys.executable, "-m", "gpdstan", "forecast", file, "--engine", "embedded", "--seed"]
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | sized({"GPDSTAN_CACHE": cache}, {})
        run = partial(subprocess.run, capture_output=True, check=True, env=environment)
        cold, warm = (measure(lambda seed: run([*ours, str(seed)]), count) for count in (1, 5))
        peer = measure(lambda _: run([sys.executable, "-c", PEER_SCRIPT, file]), 5)
    show(
        "the command / AutoETS's script", warm.seconds, peer.seconds, "s", "≤ 1.25", warm.megabytes
    )
    show("the same with empty caches", cold.seconds, peer.seconds, "s", "≤ 5", cold.megabytes)


def weekly_counts(size: float, length: int, seed: int = 1) -> pd.Series:
    """Simulate daily counts near `size`, with a weekly season and 10% noise besides Poisson's."""
    rng, dates = np.random.default_rng(seed), pd.date_range("2015-01-01", periods=length)
    season = np.array([1, 0.95, 0.95, 1, 1.15, 1.3, 0.65])[dates.day_of_week]
    return pd.Series(rng.poisson(size * season * rng.gamma(100, 0.01, length)), dates)


def sizes() -> None:
    """Time the automatic model on larger counts, a longer series, and more series."""
    auto = gs.AutoGPDINGARCH()

    def one(size: float, length: int) -> Measured:
        y = weekly_counts(size, sized(length, 30))
        return measure(lambda n: auto.fit(y, seed=n, engine="embedded").forecast(60, seed=n), 5)

    def panel(count: int) -> Measured:
        series = {n: weekly_counts(30, 200, n) for n in range(sized(count, 1))}
        return measure(lambda _: gs.forecast_many(series, auto, horizon=14, workers=1, seed=1))

    panel(2)  # compile
    usual, large, long = one(300, 547), one(3e7, 547), one(300, 5470)
    show("counts near 30 million / 300", large.seconds, usual.seconds, "s", "≤ 2", large.megabytes)
    show("5,470 values / 547", long.seconds, usual.seconds, "s", "≤ 12", long.megabytes)
    few, more = panel(20), panel(200)
    show("200 series / 20", more.seconds, few.seconds, "s", "≤ 12", more.megabytes)


def horizons() -> None:
    """Time 600 steps of each model's forecast in Stan, against 60."""
    y = gs.datasets.load("wildlife_strikes")[-200:]
    lumps = y * (np.arange(len(y)) % 3 == 0)
    for model, series in [
        (gs.StructuralINGARCH(), y),
        (gs.StructuralINGARCH(), y - 9),
        (gs.GPDINGARCH(family="gp"), y),
        (gs.GPDINGARCH(variance="affine"), y - 9),
        (gs.IntermittentINGARCH(), lumps),
    ]:
        fit = model.fit(series, method="importance", seed=1, engine="embedded")
        fit.forecast(1)
        long, short = (
            measure(lambda n, h=h, f=fit: f.forecast(h, seed=n), 3)
            for h in sized((600, 60), (2, 1))
        )
        name = f"{fit.in_brief()}, 600 steps / 60"
        show(name, long.seconds, short.seconds, "s", "≤ 12", long.megabytes)


def warm_up() -> None:
    """Load every library and all the compiled code of a default fit."""
    warnings.simplefilter("ignore")
    DEFAULT.fit(DEFAULT.simulate(50, TRUTH, seed=1), seed=1, engine="embedded").forecast(1)


def run_section(section: Callable[[], None]) -> None:
    """Print one section's figures."""
    warm_up()
    section()


if __name__ == "__main__":
    every = kernel, gradients, scaling, gibbs, many, nuts, peers, events, start, sizes, horizons
    sections = {f.__name__: f for f in every}
    for name in sys.argv[1:] or sections:
        in_fresh_process(run_section, sections[name])
