"""Posterior draws."""

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d
from scipy.stats import rankdata

from gpdstan.plots.canvas import COLOURS, GREY, AxesArray, grid, literal
from gpdstan.runtime.arrays import Floats

_RANK_BINS = 12


def _density(draws: Floats, edges: Floats, blur: float) -> Floats:
    """Smooth a histogram, reflecting at its ends, which are often a parameter's bounds."""
    counts = np.histogram(draws, edges)[0] / draws.size / np.diff(edges)
    result: Floats = gaussian_filter1d(counts, blur, mode="reflect")
    return result


def densities(
    posteriors: dict[str, pd.DataFrame], priors: pd.DataFrame | None, axes: AxesArray | None
) -> AxesArray:
    """Overlay each parameter's density under several sets of draws, and under its prior."""
    names = list(next(iter(posteriors.values())).columns)
    axes = grid(
        len(names),
        axes,
        columns=3 if len(names) < 10 else 4,
        size=(2.9, 2),
        title="Posterior densities",
    )
    for ax, name in zip(axes, names, strict=True):
        ends = np.array([np.quantile(draws[name], [0.001, 0.999]) for draws in posteriors.values()])
        edges = np.linspace(ends.min(), ends.max() + 1e-12, 121)
        middles = (edges[1:] + edges[:-1]) / 2
        for colour, (label, draws) in zip(COLOURS, posteriors.items(), strict=False):
            density = _density(draws[name].to_numpy(), edges, 4)
            ax.fill_between(middles, density, color=colour, alpha=0.15, linewidth=0)
            ax.plot(middles, density, color=colour, label=label)
        if priors is not None:
            known = priors[name].notna().all()
            density = _density(priors[name].to_numpy(), edges, 8) if known else np.nan * middles
            ax.plot(
                middles,
                density,
                color=GREY,
                linestyle="--",
                label="prior" if known else "prior (flat)",
            )
        ax.set(xlabel=literal(name), yticks=[], ylim=(0, None))
        ax.locator_params(axis="x", nbins=5)
        ax.spines["left"].set_visible(False)
    axes[0].legend(
        loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, fontsize="small"
    )
    return axes


def traces(names: list[str], values: Floats, axes: AxesArray | None) -> AxesArray:
    """Draw each parameter's chains, and beside them the spread of each chain's ranks."""
    axes = grid(
        2 * len(names), axes, columns=2, size=(4.5, 1.5), title="The chains and their ranks"
    )
    for (trace, ranks), name, chains in zip(
        axes.reshape(-1, 2), names, np.moveaxis(values, -1, 0), strict=True
    ):
        edges = np.linspace(0, 1, _RANK_BINS + 1)
        scaled = (rankdata(chains).reshape(chains.shape) - 0.5) / chains.size
        for c, chain in enumerate(chains):
            colour = COLOURS[c % len(COLOURS)]
            trace.plot(chain, color=colour, linewidth=0.4, alpha=0.7)
            ranks.stairs(
                np.histogram(scaled[c], edges, density=True)[0], edges, baseline=None, color=colour
            )
        ranks.axhline(1, color=GREY, linestyle="--")
        ranks.set_ylim(0, max(2, ranks.get_ylim()[1]))
        trace.set_ylabel(literal(name))
    axes[-2].set_xlabel("draw")
    axes[-1].set_xlabel("rank among all chains (level if they mix)")
    return axes
