"""The figures of the distribution, of simulated paths, and of the priors."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from gpdstan.distributions.families import gpd
from gpdstan.estimators.ingarch import GPDINGARCH
from gpdstan.paper.folder import write_figure
from gpdstan.plots.canvas import COLOURS, AxesArray, grid
from gpdstan.runtime.seeds import derive_seed

_LOW, _HIGH = {"alpha": 0.23, "beta": 0.25}, {"alpha": 0.32, "beta": 0.59}
# The paper's last panel has φ = 3, below its own bound of 11.1 at λ = 0.7.
_PANELS = [
    persistence | {"alpha0": alpha0, "lam": lam, "phi": phi}
    for persistence, alpha0, lam, phi in [
        (_LOW, 1.55, 0.4, 3),
        (_HIGH, 1.55, 0.4, 3),
        (_LOW, -1.55, 0.4, 3),
        (_HIGH, -1.55, 0.4, 3),
        (_LOW, 1.55, 0.1, 3),
        (_HIGH, 1.55, 0.7, 12),
    ]
]
_LAGS = 20


def _distributions() -> AxesArray:
    panels = {
        "σ² = 10": [(2, 10, 0.2), (8, 10, 0.2), (-4, 10, 0.2), (2, 10, 0.5)],
        "μ = 2": [(2, 10, 0.2), (2, 4, 0.2), (2, 30, 0.2), (2, 10, 0)],
        "μ = −4, σ² = 8": [(-4, 8, lam) for lam in (-0.3, 0, 0.2, 0.4)],
        "μ = 4, σ² = 8": [(4, 8, lam) for lam in (-0.3, 0, 0.2, 0.4)],
    }
    axes = grid(4, columns=2, size=(5, 3.2), title="The generalized Poisson difference")
    k = np.arange(-25, 26)
    for ax, (title, shapes) in zip(axes, panels.items(), strict=True):
        for colour, shape in zip(COLOURS, shapes, strict=True):
            label = "GPD({}, {}, {})".format(*shape)
            ax.plot(k, gpd.pmf(k, *shape), ".-", color=colour, markersize=3, label=label)
        ax.set(title=title, xlabel="z", ylabel="probability")
        ax.legend(frameon=False, fontsize="small")
    return axes


def _panel_axes(title: str) -> AxesArray:
    axes = grid(len(_PANELS), columns=2, size=(5, 2.3), title=title)
    for ax, letter, params in zip(axes, "abcdef", _PANELS, strict=True):
        text = "α0 = {alpha0}, α = {alpha}, β = {beta}, λ = {lam}, φ = {phi}".format(**params)
        ax.set_title(f"({letter}) {text}", fontsize="medium")
    return axes


def _paths(series: list[pd.Series]) -> AxesArray:
    axes = _panel_axes("Simulated series")
    for ax, z in zip(axes, series, strict=True):
        ax.plot(z.iloc[:400], color=COLOURS[0], linewidth=0.7)
    return axes


def _autocorrelations(series: list[pd.Series]) -> AxesArray:
    axes = _panel_axes("Autocorrelations of the simulated series")
    lags = np.arange(_LAGS + 1)
    for ax, z, params in zip(axes, series, _PANELS, strict=True):
        ax.bar(
            lags, [z.autocorr(int(lag)) for lag in lags], 0.6, color=COLOURS[0], label="simulated"
        )
        exact = GPDINGARCH().process(params).autocorrelations(_LAGS)["z"]
        ax.plot(lags, exact, ".", color=COLOURS[1], label="exact")
        ax.set(xlabel="lag", xticks=lags[::5])
    axes[0].legend(frameon=False)
    return axes


def _histograms(series: list[pd.Series]) -> AxesArray:
    axes = _panel_axes("Histograms of the simulated values")
    for ax, z in zip(axes, series, strict=True):
        low, high = z.quantile([0.001, 0.999]).round()
        ax.hist(z, np.arange(low, high + 2) - 0.5, density=True, color=COLOURS[0])
    return axes


def _priors() -> AxesArray:
    axes = grid(2, size=(4.6, 3.8), title="The paper's priors")
    alpha, beta = np.meshgrid(*[np.linspace(0.002, 0.998, 200)] * 2)
    inside = alpha + beta < 1
    log_density = np.full(alpha.shape, np.nan)
    log_density[inside] = stats.dirichlet.logpdf([alpha[inside], beta[inside]], [4, 3, 3])
    lines = axes[0].contour(alpha, beta, log_density, [-2, 0, 1, 1.5, 2], colors=COLOURS[0])
    axes[0].clabel(lines, fontsize="small")
    axes[0].set(xlabel="α", ylabel="β", title="log prior: Dirichlet(3, 4, 3)")
    lam, phi = np.meshgrid(np.linspace(0, 0.9, 200), np.linspace(1, 100, 200))
    log_density = np.ma.masked_invalid(stats.gamma.logpdf(phi - (1 - lam) ** -2, 5, scale=5))
    lines = axes[1].contour(lam, phi, log_density, [-9, -7, -5, -4, -3.5], colors=COLOURS[0])
    axes[1].clabel(lines, fontsize="small")
    axes[1].set(xlabel="λ", ylabel="φ", title="log prior: uniform and shifted gamma")
    return axes


def write_figures(folder: Path, seed: int) -> Iterator[Path]:
    """Write each figure."""
    series = [
        GPDINGARCH().simulate(20_000, x, seed=derive_seed(seed, n)) for n, x in enumerate(_PANELS)
    ]
    yield write_figure(folder, "distribution", _distributions)
    for name, draw in (
        ("paths", _paths),
        ("autocorrelations", _autocorrelations),
        ("histograms", _histograms),
    ):
        yield write_figure(folder, name, partial(draw, series))
    yield write_figure(folder, "priors", _priors)
