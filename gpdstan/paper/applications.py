"""The two applications: accidents near Schiphol, and cyber attacks."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gpdstan.errors import ConvergenceWarning, ModelWarning
from gpdstan.estimators.ingarch import GPDINGARCH
from gpdstan.evaluate.models import compare_models
from gpdstan.model.priors import Priors
from gpdstan.paper.folder import write_figure, write_table
from gpdstan.plots.canvas import COLOURS, AxesArray, grid, time_axis
from gpdstan.plots.forecasts import fan
from gpdstan.results.fit import Fit
from gpdstan.runtime import progress
from gpdstan.runtime.seeds import derive_seed
from gpdstan.series import datasets

_M1 = GPDINGARCH(presample="zero", priors=Priors.paper(alpha0_sd=5))
SCHIPHOL_MODELS = {
    "M1": _M1,
    "M2": replace(_M1, family="skellam"),
    "M3": replace(_M1, q=0),
    "M4": replace(_M1, q=0, family="skellam"),
}
PUBLISHED_MEANS = {
    "M1": {"alpha[1]": 0.3920, "beta[1]": 0.4753, "lam": 0.5892, "phi": 179.7905},
    "M2": {"alpha[1]": 0.1121, "beta[1]": 0.1798, "phi": 94.9340},
    "M3": {"alpha[1]": 0.2286, "lam": 0.5682, "phi": 218.6333},
    "M4": {"alpha[1]": 0.1013, "phi": 104.4131},
}
_CYBER_MODEL = replace(_M1, fixed={"alpha0": 1.05})
_CYBER_CLASSES = ("total", "crime", "espionage", "warfare", "hacktivism")


def _fit(model: GPDINGARCH, y: pd.Series, **options: Any) -> Fit:
    """Fit without the warning, known here, that the paper's model misses the autocorrelation."""
    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        return model.fit(y, **options)


def _series(series: dict[str, pd.Series], title: str) -> AxesArray:
    axes = grid(len(series), columns=1, size=(9, 1.8), title=title)
    for ax, (name, y) in zip(axes, series.items(), strict=True):
        ax.plot(time_axis(ax, y.index), y, color=COLOURS[0], linewidth=0.7)
        ax.set_ylabel(name)
    return axes


def _likelihood_check(fit: Fit, published: dict[str, float]) -> dict[str, float]:
    """Set our posterior beside the published means, with whichever α0 suits them best."""
    theirs = [published | {"alpha0": alpha0} for alpha0 in np.linspace(-3, 3, 1200)]
    return {
        "best_at_published_means": max(map(fit.log_likelihood, theirs)),
        "at_our_means": fit.log_likelihood(fit.draws.mean()),
        "mean_over_our_draws": fit.draws.apply(fit.log_likelihood, axis="columns").mean(),
    }


def schiphol(folder: Path, data: str | None, seed: int) -> Iterator[Path]:
    """Fit M1 to M4 to the daily changes, and compare them."""
    y = pd.Series(datasets.load("schiphol", folder=data))
    series = {"accidents": y, "daily change": y.diff()}
    yield write_figure(folder, "schiphol_series", partial(_series, series, "Schiphol's accidents"))
    fits = {name: _fit(model, y, diff=1, seed=seed) for name, model in SCHIPHOL_MODELS.items()}
    summaries = {
        x: fit.summary(0.95).assign(published_mean=pd.Series(PUBLISHED_MEANS[x]))
        for x, fit in fits.items()
    }
    yield write_table(folder, "schiphol_posteriors", pd.concat(summaries, names=["model"]))
    yield write_figure(folder, "schiphol_posterior", fits["M1"].plot)
    comparison = compare_models(fits)
    yield write_table(folder, "schiphol_models", comparison.table)
    yield write_table(folder, "schiphol_log_bayes_factors", comparison.log_bayes_factors)
    checks = {name: _likelihood_check(fit, PUBLISHED_MEANS[name]) for name, fit in fits.items()}
    yield write_table(
        folder, "schiphol_log_likelihoods", pd.DataFrame(checks).T.rename_axis("model")
    )


def _sequential_forecasts(z: pd.Series, seed: int) -> pd.DataFrame:
    """Refit before each day of November and December 2018, and forecast that day."""
    days, rows = z.loc["2018-11-01":].index, []
    with progress.task("Sequential forecasts", len(days)) as report:
        for day in days:
            refit = partial(_fit, _CYBER_MODEL, z.loc[:day].iloc[:-1], seed=derive_seed(seed, day))
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                fit = refit(method="importance")
            fit = fit if fit.converged else refit(method="nuts")
            rows.append(fit.forecast(1, seed=fit.seed).summary(0.95, kind="hdi"))
            report(len(rows))
    return pd.concat(rows).assign(observed=z.astype(int))


def cyber(folder: Path, data: str | None, seed: int) -> Iterator[Path]:
    """Fit each class's changes over a day and over a year; forecast the total's."""
    series = {
        name: pd.Series(datasets.load("cyber", column=name, folder=data)) for name in _CYBER_CLASSES
    }
    yield write_figure(folder, "cyber_series", partial(_series, series, "Daily cyber attacks"))
    fits = {
        (name, lag): _fit(_CYBER_MODEL, y, diff=lag, seed=seed)
        for name, y in series.items()
        for lag in (1, 365)
    }
    summaries = {
        key: fit.summary(0.95).assign(converged=fit.converged) for key, fit in fits.items()
    }
    yield write_table(folder, "cyber_posteriors", pd.concat(summaries, names=["class", "diff"]))
    for lag in (1, 365):
        title = f"change in attacks over {lag} day{'s' if lag > 1 else ''}"
        z = series["total"].diff(lag).iloc[lag:].rename(title)
        table = _sequential_forecasts(z, seed)
        yield write_figure(folder, f"cyber_posterior_diff{lag}", fits["total", lag].plot)
        yield write_table(folder, f"cyber_forecasts_diff{lag}", table)
        heading = "Each day's forecast from the days before"
        draw = partial(fan, z.loc["2018-09-15":], table["mean"], {0.95: table}, None, heading)
        yield write_figure(folder, f"cyber_forecasts_diff{lag}", draw)
