"""The simulation study: the paper's Gibbs sampler, and NUTS, on series of known parameters."""

import warnings
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from gpdstan.errors import GpdstanWarning
from gpdstan.estimators.ingarch import GPDINGARCH
from gpdstan.model.priors import Priors
from gpdstan.paper.folder import write_figure, write_table
from gpdstan.plots.canvas import COLOURS, INK, AxesArray, grid
from gpdstan.runtime import progress
from gpdstan.runtime.journal import Journal
from gpdstan.runtime.processes import run_tasks
from gpdstan.runtime.records import Record
from gpdstan.runtime.seeds import derive_seed
from gpdstan.version import __version__

MODEL = GPDINGARCH(presample="zero", priors=Priors.paper())
# The paper gives no α0. Its authors' program has -0.002, at which nearly every value is 0.
SETTINGS = {
    "low": {"alpha0": -0.2, "alpha[1]": 0.25, "beta[1]": 0.23, "lam": 0.4, "phi": 22.78},
    "high": {"alpha0": -0.2, "alpha[1]": 0.53, "beta[1]": 0.25, "lam": 0.6, "phi": 26.25},
}
SIZES = {"quick": (4, 50_000), "full": (50, 1_000_000)}  # series in a setting, and sweeps
_LENGTH, _BURN_IN, _THINNING = 400, 10_000, 250


def _one_series(setting: str, sweeps: int, seed: int) -> list[Record]:
    """Return a row for each sampler and parameter."""
    truth = pd.Series(SETTINGS[setting])
    z = MODEL.simulate(_LENGTH, truth, seed=seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GpdstanWarning)  # the table records convergence
        fit = partial(MODEL.fit, z, seed=seed, cores=1)
        gibbs = fit(
            method="gibbs", proposals="paper", chains=1, warmup=_BURN_IN, draws=sweeps, thin=1
        )
        nuts = fit()
    samples = {
        "Gibbs": (gibbs, 1),
        "Gibbs, thinned": (gibbs, min(_THINNING, sweeps // 100)),
        "NUTS": (nuts, 1),
    }
    rows = []
    for sampler, (source, thin) in samples.items():
        draws = source.draws.iloc[::thin]
        table = source.chain_diagnostics(thin=thin)
        table = table.assign(
            setting=setting,
            sampler=sampler,
            estimate=draws.mean(),
            error=draws.mean() - truth,
            covered=(draws.quantile(0.025) <= truth) & (truth <= draws.quantile(0.975)),
            ess_per_second=table["relative_ess"] * len(draws) / source.seconds,
            converged=source.converged,
        )
        for row in table.reset_index().to_dict("records"):
            rows.append({str(name): value for name, value in row.items()})
    return rows


def _estimates(rows: pd.DataFrame) -> AxesArray:
    names = list(SETTINGS["low"])
    title = "Posterior means of each simulated series; + is the truth"
    axes = grid(2 * len(names), columns=len(names), size=(2.5, 2.5), title=title)
    for ax, (setting, name) in zip(axes, product(SETTINGS, names), strict=True):
        own = rows[(rows["setting"] == setting) & (rows["parameter"] == name)]
        gibbs, nuts = (
            own.loc[own["sampler"] == x, "estimate"].to_numpy() for x in ("Gibbs", "NUTS")
        )
        truth = SETTINGS[setting][name]
        ax.axline((truth, truth), slope=1, color=INK, linewidth=0.5)
        ax.plot(nuts, gibbs, ".", color=COLOURS[0])
        ax.plot(truth, truth, "+", color=COLOURS[1], markersize=14, markeredgewidth=2)
        ax.set(title=f"{name}, {setting}", xlabel="NUTS", ylabel="Gibbs")
    return axes


def run_study(folder: Path, count: int, sweeps: int, seed: int, workers: int) -> Iterator[Path]:
    """Run the series that the folder's journal lacks, and write the tables."""
    journal = Journal(folder / "study_journal.jsonl", {})
    tasks = {}
    for n, setting in product(range(count), SETTINGS):
        key = f"{setting} {n} {sweeps} {seed} {__version__}"
        tasks[key] = setting, sweeps, derive_seed(seed, setting, n)
    found = dict(journal.results)
    missing = [task for task in tasks.items() if task[0] not in found]
    with (
        progress.task("Simulation study", len(tasks)) as report,
        closing(run_tasks(_one_series, missing, workers)) as results,
    ):
        for done, (key, result) in enumerate(results, len(tasks) - len(missing) + 1):
            journal.record(key, result)
            found[key] = result
            report(done)
    rows = pd.DataFrame([row for key in tasks for row in found[key]])
    groups = rows.groupby(["setting", "sampler", "parameter"], sort=False)
    summary = groups.mean().rename(columns={"error": "bias", "covered": "coverage_95"})
    summary["bias_se"] = groups["error"].std() / np.sqrt(count)
    yield write_table(folder, "study_series", rows.rename_axis("row"))
    yield write_table(folder, "study", summary.assign(series=count, sweeps=sweeps))
    yield write_figure(folder, "study", partial(_estimates, rows))
